"""The food web as a diagram.

In a small web the stocks stand in a ring, each species together and the top predator highest. A
life cycle then runs round the outside and meals cross the inside, so no link passes through a
stock. A large web stands in rows, by trophic level.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from ecosystem.errors import InputError
from ecosystem.model import Ecosystem
from ecosystem.parts import Flow
from heronry.shared.figures import style
from heronry.shared.figures.trophic_levels import Band, clearest_bend, place_by_level

MOST_STOCKS = 100

_RING_STOCKS, _RING_SPECIES = 16, 6  # the most that a ring holds, if they have trophic levels
_BOLD_MEALS = 25  # more meals than this are drawn finer

# In inches.
_BOX_WIDTH, _BOX_HEIGHT, _SPACING = 1.05, 0.44, 1.5
_GAP_BETWEEN_SPECIES = 0.25  # as a share of the spacing

_EATEN, _MATURES, _BREEDS = "is eaten by", "matures into", "gives birth to"
_BECOMES, _AFFECTS = "flows or turns into", "affects"
LINK_STYLES: dict[str, dict[str, Any]] = {
    _EATEN: {"linewidth": 1.8},
    _MATURES: {"linewidth": 1.1, "color": style.INK},
    _BREEDS: {"linewidth": 0.9, "color": style.MUTED, "linestyle": (0, (4, 2))},
    _BECOMES: {"linewidth": 1.3, "color": style.MUTED},
    _AFFECTS: {"linewidth": 1.0, "color": style.MUTED, "linestyle": (0, (1, 2))},
}


class _Link(NamedTuple):
    source: str
    target: str
    kind: str


class WebLink(NamedTuple):
    """An arrow. `kind` is its words in the key, and `bend` how far it bows to its right."""

    source: str
    target: str
    kind: str
    flows: tuple[str, ...]
    bend: float

    @property
    def is_predation(self) -> bool:
        """Whether it runs from prey to predator."""
        return self.kind == _EATEN


class WebLayout(NamedTuple):
    """Each stock's place, in inches from the middle, and the arrows. A ring has no `bands`."""

    places: dict[str, complex]
    links: list[WebLink]
    bands: list[Band]


def web_layout(model: Ecosystem, *, across: int | None = None) -> WebLayout:
    """Where `plot_food_web` puts things, for drawing the same web by other means.

    Args:
        model: Its structure alone counts.
        across: The most stocks in a row; by default, what suits their number.
    """
    links = _links(model)
    owners = {name: stock.species for name, stock in model.structure.stocks.items()}
    pairs = {link[:2] for link in links}
    meals = [link[:2] for link in links if link.kind == _EATEN]
    is_small = len(owners) <= _RING_STOCKS and len(set(owners.values())) <= _RING_SPECIES
    if is_small or not meals:
        angles, radius = _ring(model, links)
        places = {name: cmath.rect(radius, angle) for name, angle in angles.items()}
        bends = {k: _bend(k, angles, returned=k[1::-1] in pairs) for k in links}
        return WebLayout(places, [WebLink(*k, tuple(links[k]), bends[k]) for k in links], [])
    across = across or max(math.ceil(1.4 * math.sqrt(len(owners))), 6)
    places, bands = place_by_level(owners, meals, across)
    # Nearly every species breeds its own kind, and so many loops would hide the cannibals'.
    kept = [link for link in links if link.source != link.target or link.kind == _EATEN]
    arrows = [WebLink(*k, tuple(links[k]), _bend_in_rows(k, places, links)) for k in kept]
    return WebLayout(places, arrows, bands)


def plot_food_web(model: Ecosystem) -> Figure:
    """Draw who eats whom, with arrows from prey to predator in the predator's colour."""
    stocks = model.structure.stocks
    if len(stocks) > MOST_STOCKS:
        raise InputError(
            f"{model.name}: a diagram holds at most {MOST_STOCKS} stocks, not {len(stocks):,}."
        )
    (places, links, bands), colours = web_layout(model), style.stock_colours(model)
    figure, axes = _canvas(places, bands)
    boxes = {name: _draw_stock(axes, model, name, at, colours[name]) for name, at in places.items()}
    fineness = min(_BOLD_MEALS / max(sum(link.is_predation for link in links), 1), 1)
    for link in links:
        look = {"color": colours[link.target], **LINK_STYLES[link.kind]}
        if link.is_predation and link.source != link.target:
            look |= {"linewidth": look["linewidth"] * fineness**0.4, "alpha": fineness**0.2}
        start, end, bend = places[link.source], places[link.target], link.bend
        ends: dict[str, Any] = {"patchA": boxes[link.source], "patchB": boxes[link.target]}
        if link.source == link.target:
            start, end, bend = *_loop(start, in_ring=not bands), 1.6
            ends = {"zorder": 2}
        arrow = FancyArrowPatch(
            (start.real, start.imag),
            (end.real, end.imag),
            arrowstyle="-|>",
            mutation_scale=9 + 1.5 * look["linewidth"],
            connectionstyle=f"arc3,rad={bend}",
            joinstyle="miter",
            **ends,
            **look,
        )
        axes.add_artist(arrow)
    _annotate(figure, model.spec.title or model.label, {link.kind for link in links})
    return figure


def _links(model: Ecosystem) -> dict[_Link, list[str]]:
    """Each link, with the flows that make it."""
    structure = model.structure
    links: dict[_Link, list[str]] = {}
    for flow in structure.flows:
        for link in _between_stocks(model, _direct_links(flow)):
            links.setdefault(link, []).append(flow.name)
    for link in _between_stocks(model, _links_of_fates(model)):
        links.setdefault(link, [])
    # Some models have no [[predation]]: one species only appears in the rates of another.
    owner = {name: stock.species for name, stock in structure.stocks.items()}
    joined = {frozenset((owner[link.source], owner[link.target])) for link in links}
    for source, target in _influences(model):
        pair = frozenset((owner[source], owner[target]))
        if len(pair) == 2 and pair not in joined:
            links.setdefault(_Link(source, target, _AFFECTS), [])
    return links


def _influences(model: Ecosystem) -> Iterator[tuple[str, str]]:
    """Each stock that a change follows, with the stock that it changes.

    That a predator is kept busy by its other prey goes without saying.
    """
    structure, stocks_in = model.structure, model.structure.names.stocks_in
    diets: dict[str | None, set[str]] = defaultdict(set)
    for flow in structure.flows:
        if flow.kind == "predation":
            diets[flow.actor].update(stocks_in(flow.inputs[0][0]))
    changes = [
        (flow.total_rate, target, diets[flow.actor] if flow.kind == "predation" else set())
        for flow in structure.flows
        for target, _ in flow.inputs or flow.outputs
    ]
    for action in structure.actions:
        changes += [(effect.amount, effect.target, set()) for effect in action.effects]
        changes += [(fate.chance, fate.of, set()) for fate in action.fates]
        changes += [(f.young.mean, f.of, set()) for f in action.fates if f.young]
    for tree, target, other_prey in changes:
        leaves = structure.definitions.leaves(tree)
        read = dict.fromkeys(p.stock.name for p in model.network.compartments if p.name in leaves)
        yield from product((s for s in read if s not in other_prey), stocks_in(target))


def _between_stocks(model: Ecosystem, links: Iterable[_Link]) -> Iterator[_Link]:
    """An event may name one sex of a stock, or all the stages of a species."""
    stocks_in = model.structure.names.stocks_in
    for link in links:
        for source, target in product(stocks_in(link.source), stocks_in(link.target)):
            if source != target or link.kind in (_EATEN, _BREEDS):
                yield _Link(source, target, link.kind)


def _links_of_fates(model: Ecosystem) -> Iterator[_Link]:
    for fate in (fate for action in model.structure.actions for fate in action.fates):
        if fate.to:
            yield _Link(fate.of, fate.to, _BREEDS if fate.young else _MATURES)


def _direct_links(flow: Flow) -> Iterator[_Link]:
    if flow.dispersal:  # a move to another patch is no link, but the young that are sent are
        if flow.dispersal.offspring:
            yield _Link(flow.dispersal.of, flow.dispersal.offspring, _BREEDS)
    elif flow.kind == "predation" and flow.actor:
        yield _Link(flow.inputs[0][0], flow.actor, _EATEN)
        yield from (_Link(flow.actor, to, _BREEDS) for to, _ in flow.outputs if to != flow.actor)
    elif flow.kind == "birth" and flow.actor:
        yield _Link(flow.actor, flow.outputs[0][0], _BREEDS)
    else:
        kind = _MATURES if flow.kind == "maturation" else _BECOMES
        for source, _ in flow.inputs:
            yield from (_Link(source, to, kind) for to, _ in flow.outputs if to != source)


def _ring(model: Ecosystem, links: Mapping[_Link, object]) -> tuple[dict[str, float], float]:
    """Each stock's angle, clockwise in the order of the file, and the ring's radius."""
    owner = {name: stock.species for name, stock in model.structure.stocks.items()}
    order = {species: index for index, species in enumerate(dict.fromkeys(owner.values()))}
    steps = {n: i + _GAP_BETWEEN_SPECIES * order[owner[n]] for i, n in enumerate(owner)}
    if len(steps) < 2:
        return dict.fromkeys(steps, math.pi / 2), 0.0
    length = len(steps) + _GAP_BETWEEN_SPECIES * len(order)
    rank = dict.fromkeys(order, 0)
    for link in links:
        rank[owner[link.target]] += link.kind == _EATEN
        rank[owner[link.source]] -= link.kind == _EATEN
    top = [steps[name] for name in owner if owner[name] == max(rank, key=rank.__getitem__)]
    middle = sum(top) / len(top)
    angles = {n: math.pi / 2 - math.tau * (step - middle) / length for n, step in steps.items()}
    return angles, max(_SPACING / (2 * math.sin(math.pi / length)), 1.25)


def _canvas(places: Mapping[str, complex], bands: list[Band]) -> tuple[Figure, Axes]:
    """A figure whose data are in inches, with room round the stocks for loops, title and key."""
    xs, ys = zip(*((at.real, at.imag) for at in [*places.values()] or [0j]), strict=True)
    half_width = max(max(map(abs, xs)) + (1.55 if bands else 1.15), 3.2)
    bottom, top = min(ys) - 1.35, max(ys) + 1.25
    figure = style.new_figure(2 * half_width, top - bottom, constrained=False)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-half_width, half_width), ylim=(bottom, top))
    axes.set_axis_off()
    for level, low, high in bands:
        axes.axhspan(low + 0.04, high - 0.04, color=style.GRID, alpha=0.4, linewidth=0, zorder=0)
        look: dict[str, Any] = {"size": style.LABEL_SIZE, "color": style.MUTED, "va": "center"}
        axes.text(0.15 - half_width, (low + high) / 2, f"level {level:g}", **look)
    return figure, axes


def _draw_stock(
    axes: Axes, model: Ecosystem, name: str, at: complex, colour: str
) -> FancyBboxPatch:
    stock, x, y = model.structure.stocks[name], at.real, at.imag
    red, green, blue = (0.18 * part + 0.82 for part in to_rgb(colour))
    box = FancyBboxPatch(
        (x - _BOX_WIDTH / 2, y - _BOX_HEIGHT / 2),
        _BOX_WIDTH,
        _BOX_HEIGHT,
        boxstyle="square,pad=0" if stock.continuous else "round,pad=0,rounding_size=0.14",
        facecolor=(red, green, blue),
        edgecolor=colour,
        linewidth=1.4,
        zorder=3,
    )
    axes.add_artist(box)
    first, second = _label_lines(name)
    for text, rise in ((first, 0.085 if second else 0), (second, -0.095)):
        is_bold = text is first or "." not in name
        size = min(style.LABEL_SIZE, max(style.LABEL_SIZE * 12 / max(len(text), 1), 6))
        look: dict[str, Any] = {"size": size, "weight": "bold" if is_bold else "normal"}
        label = style.plain(text, longest=18)
        axes.text(x, y + rise, label, ha="center", va="center", color=style.INK, **look)
    return box


def _label_lines(name: str) -> tuple[str, str]:
    """The species over its stage, or a long name split at an underscore near its middle."""
    species, _, stage = name.partition(".")
    breaks = [index for index, letter in enumerate(name) if letter == "_"]
    if stage or len(name) <= 12 or not breaks:
        return species, stage
    middle = min(breaks, key=lambda index: abs(index - len(name) / 2))
    return name[:middle], name[middle + 1 :]


def _bend(link: _Link, angles: Mapping[str, float], *, returned: bool) -> float:
    """How far an arrow bows to its right. Between near stocks, it bows into the ring."""
    turn = math.remainder(angles[link.source] - angles[link.target], math.tau)
    inwards = math.copysign(1, turn)
    are_neighbours = abs(turn) < 1.1 * math.tau / len(angles)
    if link.kind == _BREEDS:
        return (-0.6 if are_neighbours else 0.55) * inwards
    if link.kind == _MATURES and are_neighbours:
        return 0.0
    return 0.3 * (1 - abs(turn) / math.pi) * inwards + 0.14 * returned


def _bend_in_rows(link: _Link, places: Mapping[str, complex], links: Collection[_Link]) -> float:
    """A maturation runs straight, so what else joins the same two stocks must bow."""
    if link.source == link.target:
        return 0.0
    ways = [link[:2], link[1::-1]]
    is_shared = sum((*way, kind) in links for way in ways for kind in LINK_STYLES) > 1
    least = {_MATURES: 0, _BREEDS: 0.35}.get(link.kind, 0.2 * is_shared)
    return clearest_bend(places[link.source], places[link.target], places.values(), least)


def _loop(at: complex, *, in_ring: bool) -> tuple[complex, complex]:
    """The ends of a loop: on the side of a stock that faces out of the ring, or else on its top."""
    outwards = at / abs(at) if in_ring and abs(at) else 1j
    if abs(outwards.imag) > 0.5:
        side = math.copysign(1, outwards.imag)
        edge = at + 1j * side * _BOX_HEIGHT / 2 + (0 if in_ring else 0.28)
        return edge + 0.16 * side, edge - 0.16 * side
    side = math.copysign(1, outwards.real)
    edge = at + side * _BOX_WIDTH / 2
    return edge - 0.14j * side, edge + 0.14j * side


def _annotate(figure: Figure, title: str, kinds: set[str]) -> None:
    width, height = figure.get_size_inches()
    heading = style.plain(title, longest=int(width * 9))
    look: dict[str, Any] = {"size": style.TITLE_SIZE, "weight": "bold", "color": style.INK}
    figure.text(0.5, 1 - 0.35 / height, heading, ha="center", **look)
    key = {
        kind: Line2D([], [], **{"color": style.PALETTE[0], **look})
        for kind, look in LINK_STYLES.items()
        if kind in kinds
    }
    if key:
        figure.legend(
            key.values(), key, loc="lower center", ncols=3, frameon=False, fontsize=style.LABEL_SIZE
        )
