"""The maps of a run: for each species, a few moments, and beside them when it arrived."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calibration.patch_summaries import species_columns
from ecosystem.errors import InputError, suggest
from ecosystem.landscapes.run import counted_columns
from ecosystem.model import Ecosystem
from ecosystem.trajectory import Array
from heronry.analyses.simulate.patch_tables import summary_of_one_run, usual_arrivals
from heronry.shared.figures import style
from heronry.shared.figures.layout import add_heading
from heronry.shared.figures.map_layout import layout_of
from heronry.shared.figures.maps import TIMES, add_colour_bar, draw_map, seen_from_above
from heronry.shared.wording import shortened

if TYPE_CHECKING:
    from heronry.analyses.simulate.result import Result

MOST_STOCKS, MOST_MOMENTS = 12, 12
_USUAL_STOCKS = 6
_WIDE_SPREAD, _LONG_SPREAD = 10, 0.25  # in patches reached, and as a share of the run

# In inches.
_MARGIN, _HEADING, _WIDTH, _TALLEST = 0.35, 0.75, 9.6, 4.2
_GAP, _TITLE, _FOOT, _BAR, _BAR_ROOM, _SHORTEST_BAR = 0.15, 0.32, 0.4, 0.11, 0.95, 0.9


class _Stock(NamedTuple):
    """What is drawn of a species or a column. `moments` has a row for each time."""

    name: str
    moments: Array
    label: str
    is_chance: bool
    arrival: Array | None


class _Block(NamedTuple):
    """The room that a stock's maps take: its moments in rows and columns, and any arrival."""

    across: int
    down: int
    small: float  # the width of a moment
    large: float  # and of the arrival
    shape: float

    @classmethod
    def of(cls, stock: _Stock, shape: float) -> "_Block":
        count, is_beside = len(stock.moments), stock.arrival is not None
        across = 1 if shape < 0.2 else min(count, 2 if is_beside else 4)
        room = (_WIDTH - _BAR_ROOM) / 2 if is_beside else _WIDTH
        small = min((room + _GAP) / across - _GAP, _TALLEST / shape)
        large = min(room, _TALLEST / shape) if is_beside else 0.0
        if is_beside and across > 1 and count > 2:  # two rows of moments are as tall as it
            small = min(small, (_TALLEST - _TITLE) / 2 / shape)
        return cls(across, math.ceil(count / across), small, large, shape)

    @property
    def pitch(self) -> float:
        """From one moment to the next, with room for the title of a narrow one."""
        return max(self.small, 1.3) + _GAP

    @property
    def height(self) -> float:
        moments = self.down * (self.small * self.shape + _TITLE) - _TITLE
        return max(moments, self.large * self.shape, _SHORTEST_BAR)

    @property
    def moments_end(self) -> float:
        return _MARGIN + self.across * self.pitch - _GAP

    @property
    def width(self) -> float:
        return self.moments_end + _BAR_ROOM + (max(self.large, 2) + _BAR_ROOM if self.large else 0)


def plot_maps(
    result: "Result",
    details: str,
    stocks: Sequence[str] | None,
    times: Sequence[float] | None,
    show: str | None,
    arrival: bool,
) -> Figure:
    """The figure of `Result.plot_map`, with some details under its title."""
    model = result.model
    if not model.landscape:
        raise InputError(f"{model.label}: has no [landscape], so there is no map to draw.")
    if show not in (None, "animals", "occupied"):
        raise InputError(f'show should be "animals" or "occupied", not {show!r}.')
    if result.patches.empty:
        raise InputError(f"{model.label}: stopped before its first report, so there is no map.")
    usual = list(model.structure.species) or list(counted_columns(model))
    if not usual:
        raise InputError(f"{model.label}: reports no stock, so there is no map.")
    names = usual[:_USUAL_STOCKS] if stocks is None else _checked_stocks(model, stocks, show)
    if stocks is None and len(usual) > len(names):
        details += f"; the first {len(names)} of {len(usual)}"
    arrivals = {name: _arrival(result, name) for name in names}
    moments = _moments(result, times, [each for each in arrivals.values() if each is not None])
    shown = [_stock(result, n, moments, show, arrivals[n] if arrival else None) for n in names]
    if any(each.arrival is not None and np.isnan(each.arrival).any() for each in shown):
        how_often = "never reached" if result.replicates == 1 else "reached in under half the runs"
        details += f"; grey patches were {how_often}"
    if not model.landscape.patches.has_positions:
        details += "; the patches have no positions"
    shape = layout_of(model).shape
    blocks = [_Block.of(each, shape) for each in shown]
    top = sum(_TITLE + block.height + _FOOT for block in blocks)
    width = max(6.0, *(block.width for block in blocks))
    figure = style.new_figure(width, _HEADING + top, constrained=False)
    for stock, block in zip(shown, blocks, strict=True):
        _draw_moments(figure, model, stock, block, top - _TITLE, moments)
        _draw_arrival(figure, result, stock, block, top - _TITLE)
        top -= _TITLE + block.height + _FOOT
    return add_heading(figure, model.spec.title or model.label, details, {}, _MARGIN)


def _checked_stocks(model: Ecosystem, stocks: Sequence[str], show: str | None) -> list[str]:
    names = [stocks] if isinstance(stocks, str) else list(stocks)
    species = list(model.structure.species)
    known = species if show == "occupied" else [*species, *counted_columns(model)]
    for name in names:
        if name not in known:
            kind = "species" if show == "occupied" else "species or stock"
            raise InputError(f'no {kind} "{name}" to map. {suggest(str(name), known)}')
    if not 1 <= len(names) <= MOST_STOCKS:
        raise InputError(f"a figure maps from 1 to {MOST_STOCKS} stocks, not {len(names)}.")
    return names


def _arrival(result: "Result", name: str) -> Array | None:
    """When a species came to each patch, unless it was nowhere new."""
    times = usual_arrivals(result.presence, name).to_numpy(float)
    return times if (times > result.model.settings.start).any() else None


def _moments(result: "Result", asked: Sequence[float] | None, arrivals: list[Array]) -> Array:
    """The reports nearest to some times: by default, three during any spread, and the last."""
    reported = np.unique(result.populations["time"])
    first, last = reported[[0, -1]]
    if asked is None:
        settled = min(max((np.nanmax(each) for each in arrivals), default=last), last)
        is_wide = any((each > first).sum() >= _WIDE_SPREAD for each in arrivals)
        if not is_wide and settled - first < _LONG_SPREAD * (last - first):
            settled = last  # a few early arrivals say little about the run
        step = (max(settled, reported[:4][-1]) - first) / 3
        wanted = np.append(first + float(f"{step:.1g}") * np.arange(3), last)
    else:
        try:
            wanted = np.array(asked, float).ravel()
        except (TypeError, ValueError):
            raise InputError(f"times should be a list of numbers, not {asked!r}.") from None
        if not 1 <= len(wanted) <= MOST_MOMENTS:
            raise InputError(f"a figure maps from 1 to {MOST_MOMENTS} times, not {len(wanted)}.")
        for time in wanted[~((first <= wanted) & (wanted <= last))]:
            raise InputError(f"no map at {time:g}: the reports run from {first:g} to {last:g}.")
    return np.unique(reported[np.abs(reported - wanted[:, None]).argmin(axis=1)])


def _stock(
    result: "Result", name: str, moments: Array, show: str | None, arrival: Array | None
) -> _Stock:
    model, is_one = result.model, result.replicates == 1
    assert model.landscape
    stages, headings = species_columns(model), list(counted_columns(model))
    rows = _summary_at(result, moments)
    if name in stages and (show == "occupied" or not (show or is_one)):
        chances = rows[f"occupied({name})"].to_numpy(float).reshape(len(moments), -1)
        return _Stock(name, chances, "occupied" if is_one else "chance occupied", True, arrival)
    own = [headings[place] for place in stages[name]] if name in stages else [name]
    counts = rows[[f"mean({each})" for each in own]].to_numpy(float).sum(axis=1)
    counts = counts.reshape(len(moments), -1)
    pools = {model.structure.reported.get(pool) for pool in model.spec.pools}
    label = ("" if is_one else "mean ") + ("amount" if name in pools else "animals")
    if np.ptp(areas := model.landscape.patches.areas):
        counts, label = counts / areas, f"{label} per unit area"
    return _Stock(name, counts, label, False, arrival)


def _summary_at(result: "Result", moments: Array) -> pd.DataFrame:
    """Those rows of `patch_summary`, without making all the rest of a single run's."""
    if result.replicates == 1:
        rows = result.patches
        return summary_of_one_run(result.model, rows[rows["time"].isin(moments)])
    return result.patch_summary[result.patch_summary["time"].isin(moments)]


def _draw_moments(
    figure: Figure, model: Ecosystem, stock: _Stock, block: _Block, top: float, moments: Array
) -> None:
    assert model.landscape
    patches = model.landscape.patches
    how: dict[str, Any] = {"over_z": "mean" if stock.is_chance or np.ptp(patches.areas) else "sum"}
    seen = np.ravel([seen_from_above(patches, each, **how) for each in stock.moments])
    how["limits"] = np.nanmin(seen, initial=0), np.nanmax(seen, initial=float(stock.is_chance))
    how["root"] = not stock.is_chance and _is_mostly_faint(seen)
    height = block.small * block.shape
    for place, (time, values) in enumerate(zip(moments, stock.moments, strict=True)):
        down, across = divmod(place, block.across)
        left, upper = _MARGIN + across * block.pitch, top - down * (height + _TITLE)
        when = f"{model.spec.time_unit} {time:.6g}"
        drawn = draw_map(
            _add_axes(figure, left, upper, block.small, height),
            model,
            values,
            title=_title(stock.name, when, block.pitch - _GAP),
            colour_bar=False,
            scale_bar=not across and down == block.down - 1,
            names=not place and not block.large,
            **how,
        )
    bar = _add_axes(figure, block.moments_end + _GAP, top, _BAR, block.height)
    add_colour_bar(bar, drawn.colours, stock.label)


def _is_mostly_faint(values: Array) -> bool:
    """Whether a few large values would leave most of the others looking like none."""
    held = values[values >= min(1, np.nanmax(values) / 1000)]
    return bool(np.nanmin(values) >= 0 and np.median(held) < 0.25 * held.max())


def _draw_arrival(
    figure: Figure, result: "Result", stock: _Stock, block: _Block, top: float
) -> None:
    if stock.arrival is None:
        return
    model, left = result.model, block.moments_end + _BAR_ROOM
    what = "arrival" if result.replicates == 1 else "median arrival"
    drawn = draw_map(
        _add_axes(figure, left, top, block.large, block.large * block.shape),
        model,
        stock.arrival,
        title=_title(stock.name, what, max(block.large, 2) + _BAR_ROOM),
        limits=(model.settings.start, np.nanmax(stock.arrival)),
        colours=TIMES,
        over_z="min",
        colour_bar=False,
    )
    height = max(block.large * block.shape, _SHORTEST_BAR)
    bar = _add_axes(figure, left + max(block.large, 2) + _GAP, top, _BAR, height)
    add_colour_bar(bar, drawn.colours, model.spec.time_unit, times=True)


def _title(name: str, words: str, inches: float) -> str:
    return f"{shortened(name, max(int(inches * 13) - len(words), 8))}, {words}"


def _add_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, (top - height) / up, width / across, height / up))
