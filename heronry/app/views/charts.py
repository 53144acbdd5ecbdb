"""The charts of populations through time, and the phase plot."""

from typing import Any

import numpy as np

from ecosystem.run import Array
from heronry.app.dashboard import Dashboard
from heronry.app.live_run import LiveRun
from heronry.app.views.axes import Axis, band, line
from heronry.app.views.rendering import render
from heronry.shared.figures.style import stock_colours

MOST_CHARTS = 24

_ROOM_FOR_A_MARK = 12  # in percent of the time axis


def populations(board: Dashboard) -> str:
    """A chart a column: the individuals over the equations, the published points and futures."""
    live, view = board.live, board.view
    columns = live.model.columns if view.every_stage else live.model.structure.leading_columns()
    time = Axis.of_time(live.times)
    counted, colours = _counted(live), stock_colours(live.model)
    charts = [
        _chart(board, column, time, counted) | {"colour": colours[column]}
        for column in columns[:MOST_CHARTS]
    ]
    return render(
        "charts",
        charts=charts,
        omitted=len(columns) - len(charts),
        time=time,
        time_unit=live.model.spec.time_unit,
        marks=time_marks(live, time),
        has_individuals=bool(live.counted),
        reliabilities=set(board.points["reliable"][board.points["stock"].isin(columns)]),
        outlook=board.futures and board.futures.outlook,
    )


def phase_plot(board: Dashboard) -> str:
    """One column against another, up to now."""
    live, view = board.live, board.view
    counted = _counted(live)
    axes, solved, paths = [], [], []
    for column in (view.across, view.up):
        index = live.model.columns.index(column)
        layers = [live.solved[:, index], counted[:, index]]
        axis = Axis.holding(layers, log=view.log, whole=_unit(live, index)[1])
        axes.append(axis)
        solved.append(axis.place(live.solved[: live.row + 1, index]))
        paths.append(axis.place(counted[:, index]))
    xs, ys = paths if live.counted else solved
    return render(
        "phase",
        across=axes[0],
        up=axes[1],
        view=view,
        colour=stock_colours(live.model)[view.up],
        equations=line(*solved),
        individuals=line(*paths),
        latest=_dots(xs[-1:], ys[-1:]),
    )


def _chart(board: Dashboard, column: str, time: Axis, counted: Array) -> dict[str, Any]:
    live, index = board.live, board.live.model.columns.index(column)
    solved, counts = live.solved[:, index], counted[:, index]
    when, stocks, values, reliable = (
        board.points[key].to_numpy() for key in ("time", "stock", "value", "reliable")
    )
    shown = stocks == column
    outlook = board.futures and board.futures.outlook
    bands = outlook.bands[:, :, index] if outlook else np.zeros((3, 0))
    unit, whole = _unit(live, index)
    layers = [solved, counts, values[shown], bands]
    axis = Axis.holding(layers, log=board.view.log, whole=whole)
    across = time.place(live.times)
    equations = np.array([across[: len(solved)], axis.place(solved)])
    ahead = time.place(outlook.times if outlook else [])
    low, median, high = axis.place(bands)
    places = _dots(time.place(when[shown]), axis.place(values[shown]))
    return {
        "title": column,
        "unit": unit,
        "axis": axis,
        "equations": line(*equations[:, : live.row + 1]),
        "equations_ahead": line(*equations[:, live.row :]),
        "individuals": line(across[: len(counts)], axis.place(counts)),
        "band": band(ahead, low, high),
        "median": line(ahead, median),
        "points": [(*at, bool(flag)) for at, flag in zip(places, reliable[shown], strict=False)],
    }


def _counted(live: LiveRun) -> Array:
    return np.array(live.counted).reshape(-1, len(live.model.columns))


def _dots(across: Array, up: Array) -> list[tuple[float, float]]:
    known = np.isfinite(across) & np.isfinite(up)
    return list(zip(across[known].round(2).tolist(), up[known].round(2).tolist(), strict=True))


def _unit(live: LiveRun, index: int) -> tuple[str, bool]:
    """A column's unit, and whether it is a count of animals."""
    spec, name = live.model.spec, list(live.model.structure.reported)[index]
    if table := spec.pools.get(name) or spec.derived.get(name):
        return table.unit, False
    structure = live.model.structure
    return structure.stocks[structure.names.stocks_in(name)[0]].unit or "animals", True


def time_marks(live: LiveRun, time: Axis) -> list[dict[str, Any]]:
    """A line for each intervention. Those too close to be numbered apart share one label."""
    marks: list[dict[str, Any]] = []
    labelled: dict[str, Any] = {}
    for count, each in enumerate(live.interventions, start=1):
        mark = {"at": round(float(time.place(each.time)), 2), "first": count, "label": ""}
        if labelled and mark["at"] - labelled["at"] < _ROOM_FOR_A_MARK:
            labelled["label"] = f"{labelled['first']}–{count}"
        else:
            labelled = mark
            mark["label"] = str(count)
        marks.append(mark)
    return marks
