"""The checks that depend on a model's values, so that a bad one is refused before any run."""

import math
from collections.abc import Iterator, Sequence

from ecosystem.distributions import Distribution
from ecosystem.environment import Weather
from ecosystem.evaluation import Scope
from ecosystem.expressions import Expr, Name
from ecosystem.kernels.precision import CHANCE_SLACK, FUZZ, MAX_CLUTCH
from ecosystem.landscapes.landscape import Route
from ecosystem.namespace import STEP
from ecosystem.parts import Action, Effect, Flow
from ecosystem.positions import Position
from ecosystem.structure import Structure, year_length_of
from ecosystem.transitions import Transition

MAX_ACTIONS = 10_000_000


def check_values(structure: Structure, start: Scope, span: float) -> None:
    """Refuse values that no run of length `span` could use."""
    for tree, place, least in structure.names.at_least:
        if not (value := start.number(tree)) >= least:
            raise place.error(f"should be {least:g} or more, not {value:g}.")
    for stock in structure.stocks.values():
        low = -math.inf if stock.can_be_negative else 0
        _require(start, Name(stock.name), stock.place, f"the start of {stock.name}", low)
    for tree, place in structure.names.shares:
        _require(start, tree, place, "this share", 0, 1)
    for tree, place in structure.names.sums_of_chances:
        if abs((whole := start.number(tree)) - 1) > 0.02:
            raise place.error(f"the chances should add up to 1, not {whole:g}.")
    for opens, closes, place in structure.names.windows:
        first, last = start.number(opens), start.number(closes)
        if not first <= last:
            raise place.error(f"the window ends ({last:g}) before it starts ({first:g}).")
        _check_length(first, last, place)
    _check_seasons(structure, start, span)
    for distribution in _distributions(structure):
        distribution.numbers(start)
    _check_individuals(structure, start)
    for flow in structure.flows:
        _check_flow(flow, structure, start)
    for action in structure.actions:
        _check_action(action, structure, start, span)
    for route in structure.landscape.routes if structure.landscape else ():
        _check_route(route, structure, start)
    for weather in Weather.groups(structure.variations, start):
        _check_frequency(span / weather.every, weather.variations[0].distribution.place)


def check_draws(structure: Structure, scope: Scope) -> None:
    """Refuse an impossible clutch, wait or sex ratio. Triggers and the weather can change these."""
    for flow in structure.flows:
        _check_flow_draws(flow, scope)
    for name, species in structure.species.items():
        if species.female_share:
            place = structure.root / "species" / name / "female_share"
            _require(scope, species.female_share, place, "this share", 0, 1)


def _check_flow_draws(flow: Flow, scope: Scope) -> None:
    if flow.clutch:
        _require(scope, flow.clutch.mean, flow.clutch.place, "the clutch", 0, MAX_CLUTCH)
    if flow.timer:
        _require(scope, flow.timer.distribution.mean, flow.place, "the wait", 0)


def rate_problem(flow: Flow, rate: float) -> str | None:
    """What is wrong with a rate, if anything."""
    if math.isnan(rate):
        return "undefined"
    if rate < 0 and not flow.two_way:
        return f"negative ({rate:g})"
    if math.isinf(rate) and (flow.kind in ("flow", "dispersal") or not flow.inputs):
        return "infinite"
    return None


def amount_problem(effect: Effect, amount: float, structure: Structure) -> str | None:
    """What is wrong with the amount of an action's effect, if anything."""
    if effect.kind == "cull":
        return None if 0 <= amount <= 1 else f"a share of {amount:g}, not between 0 and 1"
    if not math.isfinite(amount) or (amount < 0 and not may_be_negative(effect, structure)):
        return f"an amount of {amount:g} for {effect.target}"
    return None


def fate_problem(
    transition: Transition, chances: Sequence[float], numbers: Sequence[float], structure: Structure
) -> tuple[Position, str] | None:
    """What is wrong with the chances of a transition's branches or their young, and where."""
    part = structure.network.compartments[transition.source]
    whom = part.stock.name + (f".{part.sex}" if part.sex else "")
    whom += "" if part.age is None else f" of age {part.age}"
    fates = [branch.fate for branch in transition.branches]
    is_matrix = fates[0].place.path[0] == "matrix"
    for fate, chance, number in zip(fates, chances, numbers, strict=True):
        what = f'"{fate.name}" gives {whom}'
        if not (chance >= -CHANCE_SLACK and (len(fates) > 1 or chance <= 1 + CHANCE_SLACK)):
            return fate.place, f"{what} a chance of {chance:g}, not between 0 and 1"
        if chance > 0 and not 0 <= number <= MAX_CLUTCH:
            place = fate.young.place if fate.young else fate.place
            return place, f"{what} {number:g} young, not between 0 and {MAX_CLUTCH:,}"
    if (whole := sum(chances)) <= 1 + CHANCE_SLACK:
        return None
    events = " and ".join(dict.fromkeys(f'"{fate.name}"' for fate in fates))
    if transition.is_birth:
        return fates[0].place, f"{events} gives {whom} a chance of {whole:g}, not between 0 and 1"
    what = "survivals" if is_matrix else "chances"
    return fates[0].place, f"the {what} of {whom} in {events} add up to {whole:g}, which is over 1"


def may_be_negative(effect: Effect, structure: Structure) -> bool:
    """Whether the amount of an action's effect may be."""
    stock = structure.stocks.get(structure.names.stocks_in(effect.target)[0])
    is_signed = (
        stock is None or stock.can_be_negative or (stock.continuous and effect.kind == "add")
    )
    return is_signed and effect.kind != "cull"


def _distributions(structure: Structure) -> Iterator[Distribution]:
    candidates = [
        *structure.priors.values(),
        *[stock.starting_ages for stock in structure.stocks.values()],
        *[t.distribution for species in structure.species.values() for t in species.traits],
        *[flow.clutch or (flow.timer and flow.timer.distribution) for flow in structure.flows],
        *[action.size for action in structure.actions],
        *[variation.distribution for variation in structure.variations],
    ]
    return (candidate for candidate in candidates if candidate)


def _check_length(opens: float, closes: float, place: Position) -> None:
    """Refuse a window that no engine would see. One of no length, to rounding, is just shut."""
    shortest = FUZZ * max(abs(opens), 1)
    if 4 * math.ulp(opens) < closes - opens <= shortest:
        raise place.error(
            f"this window lasts {closes - opens:.2g}, and needs to last over {shortest:.2g} to be "
            'seen. For one moment, use a [[harvest]], [[release]] or [[trigger]] with "at".'
        )


def _check_seasons(structure: Structure, start: Scope, span: float) -> None:
    edges = [each for each in structure.names.shares if each[1].path[-1] == "season"]
    if edges and structure.spec.year_length and span / structure.spec.year_length > MAX_ACTIONS:
        raise (structure.root / "year_length").error(
            f"the run would have {span / structure.spec.year_length:.3g} years of seasons; the "
            f"limit is {MAX_ACTIONS:,}. Give the number of time units in a year."
        )
    year = year_length_of(structure.spec) or 1.0
    for (opens, place), (closes, _) in zip(edges[::2], edges[1::2], strict=True):
        _check_length(year * start.number(opens), year * start.number(closes), place)


def _check_individuals(structure: Structure, start: Scope) -> None:
    for stock in structure.stocks.values():
        if ages := stock.starting_ages:
            youngest = ages.first if ages.family == "uniform" else ages.mean
            _require(start, youngest, ages.place, "a starting age", 0)
    for species in structure.species.values():
        for trait in species.traits:
            if trait.inheritance_noise:
                place = trait.distribution.place / "inheritance_noise"
                _require(start, trait.inheritance_noise, place, "the noise", 0)


def _check_flow(flow: Flow, structure: Structure, start: Scope) -> None:
    _check_flow_draws(flow, start)
    if flow.pace:
        _require(start, flow.pace.number, flow.place / "number", "the number", 0)
        if not 0 < start.number(flow.pace.end) - start.number(flow.pace.start) < math.inf:
            raise (flow.place / "during").error('needs a finite length; for one moment use "at".')
    if _is_constant(flow.rate, structure) or _is_running(flow, start):
        problem = rate_problem(flow, start.number(flow.rate))
        if problem:
            raise (flow.place / _rate_key(flow, structure)).error(
                f'the rate of "{flow.name}" is {problem} at the start.'
            )


def _is_running(flow: Flow, start: Scope) -> bool:
    needed = [*flow.per, *[stock for stock, _ in flow.inputs], *filter(None, [flow.actor])]
    is_open = flow.gate is None or start.number(flow.gate) != 0
    return is_open and all(start.number(Name(stock)) > 0 for stock in needed)


def _rate_key(flow: Flow, structure: Structure) -> str:
    section, index = flow.place.path
    tables = getattr(structure.spec, str(section))
    keys = ("after", "total_rate", "delay")
    return next((key for key in keys if getattr(tables[index], key, None) is not None), "rate")


def _check_action(action: Action, structure: Structure, start: Scope, span: float) -> None:
    if action.at:
        _require(start, action.at, action.place / "at", "the time")
    if action.every:
        if not (every := start.number(action.every)) > 0:
            raise (action.place / "every").error(f"should be above 0, not {every:g}.")
        _check_frequency(span / every, action.place / "every")
    if action.rate:
        _require(start, action.rate, action.place / "rate", "the rate", 0)
        _check_frequency(span * start.number(action.rate), action.place / "rate")
    for effect in action.effects:
        if _is_constant(effect.amount, structure):
            problem = amount_problem(effect, start.number(effect.amount), structure)
            if problem:
                raise action.place.error(f'"{action.name}" has {problem}.')
    for transition in structure.network.transitions.get(action.name, ()):
        pairs = [(branch.chance, branch.number) for branch in transition.branches]
        if all(_is_constant(tree, structure) for pair in pairs for tree in pair):
            chances, numbers = ([start.number(pair[k]) for pair in pairs] for k in (0, 1))
            if found := fate_problem(transition, chances, numbers, structure):
                raise found[0].error(f"{found[1]}.")


def _check_route(route: Route, structure: Structure, start: Scope) -> None:
    dispersal = route.dispersal
    if dispersal.settlement and _is_constant(dispersal.settlement, structure):
        _require(start, dispersal.settlement, dispersal.place / "settlement", "this chance", 0, 1)
    if route.amount and _is_constant(route.amount, structure):
        if dispersal.share:
            _require(
                start, route.amount, dispersal.place, "the share that leaves", 0, 1 + CHANCE_SLACK
            )
        else:
            _require(start, route.amount, dispersal.place, "the number", 0)


def _check_frequency(times: float, place: Position) -> None:
    if times > MAX_ACTIONS:
        raise place.error(f"this would come {times:.3g} times a run; the limit is {MAX_ACTIONS:,}.")


def _is_constant(tree: Expr, structure: Structure) -> bool:
    leaves = structure.definitions.leaves(tree)
    return all(
        leaf == STEP or structure.names.kinds.get(leaf) in ("parameters", "patch")
        for leaf in leaves
    )


def _require(
    scope: Scope,
    tree: Expr,
    place: Position,
    what: str,
    low: float = -math.inf,
    high: float = math.inf,
) -> None:
    value = scope.number(tree)
    if not (math.isfinite(value) and low <= value <= high):
        wanted = "a finite number" if low == -math.inf else f"{low:g} or more"
        wanted = f"between {low:g} and {high:,.0f}" if high < math.inf else wanted
        raise place.error(f"{what} should be {wanted}, not {value:g}.")
