"""The figures of a comparison."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, NullLocator

from calibration.comparison.broods import young_of
from calibration.comparison.tally import DISAGREES, SUB_STAGES, z_limit
from calibration.comparison.timed import timed_events
from ecosystem.model import Ecosystem
from heronry.analyses.compare.words import source_of
from heronry.shared.figures.populations import plot_populations
from heronry.shared.figures.style import (
    GRID,
    INK,
    LABEL_SIZE,
    MUTED,
    PALETTE,
    TICK_SIZE,
    new_figure,
    plain,
    stock_colours,
    style_axes,
)

if TYPE_CHECKING:
    from heronry.analyses.compare.result import Comparison

# Points within the first share of a run are hard to read, so they get the second share of its axis.
_CROWDED, _STRETCHED = 0.25, 0.5
_MOST_NAMED = 5


def plot_comparison(
    comparison: "Comparison", *, stocks: list[str] | None = None, log: bool | None = None
) -> Figure:
    """A panel for each stock with the runs, the equations and the points; and the audit, if the
    panels leave room for it.
    """
    model, runs, equations = comparison.model, comparison.populations, comparison.equations
    if equations["replicate"].nunique() > 1 and len(runs):  # each in its own environment
        equations = equations.groupby("time", as_index=False).mean()
    elif equations["replicate"].nunique() > 1:
        runs, equations = equations, runs
    window = _crowded_window(comparison)
    figure = plot_populations(
        model,
        runs=runs,
        equations=equations,
        points=comparison.points.assign(reliable=comparison.points["flag"] == ""),
        points_label=source_of(comparison.points),
        columns=stocks,
        log=log,
        subtitle=_subtitle(comparison),
    )
    for axes in figure.axes if window else ():
        _stretch(axes, window)
    if has_audit(comparison) and (room := _room_at_right(figure)):
        _draw_audit(figure.add_axes(room, label="audit of flows"), comparison, upright=True)
    return figure


def has_audit(comparison: "Comparison") -> bool:
    """Whether any flow was judged."""
    return bool(len(comparison.audit) and comparison.audit["z"].notna().any())


def plot_audit(comparison: "Comparison") -> Figure:
    """Each flow's z-score against its events: sound flows stay within the limit, however busy."""
    figure = new_figure(7.0, 3.2)
    _draw_audit(figure.add_subplot(), comparison, upright=False)
    return figure


def _subtitle(comparison: "Comparison") -> str:
    engines = " and ".join(reversed(comparison.engines.values()))
    details = [f"{engines} engines" if len(comparison.engines) > 1 else f"{engines} engine"]
    if "individuals" in comparison.engines or comparison.model.has_random_environment:
        details.append(f"seed {comparison.seed}")
    unit = comparison.model.spec.time_unit
    details += [
        f"after {unit} {row.absent_until:g} only the {row.established:,} runs with {row.Index}"
        for row in comparison.establishment.itertuples()
        if 0 < row.share < 1
    ]
    if _crowded_window(comparison):
        details.append("time stretched where shaded")
    return ", ".join(details)


def _crowded_window(comparison: "Comparison") -> tuple[float, ...]:
    """The stretch around the points, if they are too close together to read; or else nothing."""
    times, model = comparison.points["time"], comparison.model
    first, last = times.min(), times.max()
    if times.nunique() < 4 or last - first > _CROWDED * (model.until - model.settings.start):
        return ()
    spare = (last - first) / 10
    return max(first - spare, model.settings.start), min(last + spare, model.until)


def _stretch(axes: Axes, window: tuple[float, ...]) -> None:
    (start, end), (first, last) = axes.get_xlim(), window
    outside = end - start - (last - first)
    extra = outside * _STRETCHED / (1 - _STRETCHED) - (last - first)
    far = 10 * (end - start)
    times = np.array([start - far, first, last, end + far])
    places = times + np.array([0, 0, extra, extra])
    axes.set_xscale(
        "function",
        functions=(lambda t: np.interp(t, times, places), lambda x: np.interp(x, places, times)),
    )
    axes.axvspan(first, last, color=GRID, alpha=0.55, linewidth=0, zorder=0)
    inner = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(first, last)
    outer = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(start, end)
    clear = (end - start + extra) / 8  # room for a label
    ticks = [tick for tick in inner if first <= tick <= last]
    for tick in sorted(outer, key=lambda tick: min(tick - start, end - tick)):
        gaps = np.abs(np.interp([*ticks, np.inf], times, places) - np.interp(tick, times, places))
        if start <= tick <= end and gaps.min() >= clear:
            ticks.append(tick)
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xlim(start, end)


def _room_at_right(figure: Figure) -> tuple[float, float, float, float] | None:
    """The top of the last column of panels, if two or more rows stop short of it."""
    boxes = [axes.get_position() for axes in figure.axes]
    last = max(boxes, key=lambda box: (box.x0, box.y0))
    above = [box for box in boxes if box.y0 > last.y1]
    if len({box.y0 for box in above}) < 2:
        return None
    top = max(box.y1 for box in above)
    bottom = min(box.y0 for box in above) + 0.2 / figure.get_figheight()  # for its axis label
    return last.x0, bottom, last.width, top - bottom


def _draw_audit(axes: Axes, comparison: "Comparison", *, upright: bool) -> None:
    """`upright` puts the events up the side, for a tall panel."""
    judged = comparison.audit.dropna(subset="z")
    limit, wrong = z_limit(len(judged)), judged["verdict"] == DISAGREES
    events, z = judged["events"].abs().clip(lower=1), judged["z"]
    reach = 1.25 * max(limit, z.abs().max())
    z_label = f"z (the limit is ±{limit:.1f})"
    if upright:
        style_axes(axes, title="audit: events counted", x=z_label)
        axes.set(yscale="log", xlim=(-reach, reach))
    else:
        style_axes(axes, x="events audited", y=z_label)
        axes.set(xscale="log", ylim=(-reach, reach))
    for level, style in ((-limit, ":"), (0, "-"), (limit, ":")):
        (axes.axvline if upright else axes.axhline)(level, color=MUTED, lw=0.8, linestyle=style)
    along = axes.yaxis if upright else axes.xaxis
    along.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.9g}"))
    along.set_minor_locator(NullLocator())
    x, y = (z, events) if upright else (events, z)
    colours = _flow_colours(comparison.model)
    fills = [colours.get(name, MUTED) for name in judged.index]
    edges = [INK if each else "white" for each in wrong]
    axes.scatter(x, y, s=26, c=fills, edgecolors=edges, lw=0.5, zorder=3)
    for name in z[wrong].abs().nlargest(_MOST_NAMED).index:
        is_right = z[name] > 0 if upright else events[name] ** 2 > events.max() * events.min()
        axes.annotate(
            plain(name, longest=28 if upright else 50),
            (x[name], y[name]),
            xytext=(-6 if is_right else 6, 0),
            textcoords="offset points",
            ha="right" if is_right else "left",
            va="center",
            size=TICK_SIZE,
            color=INK,
        )


def _flow_colours(model: Ecosystem) -> dict[str, str]:
    """The colour of the species that each flow takes, or else gives; and that of each count."""
    colours, structure = stock_colours(model), model.structure
    stocks_in = structure.names.stocks_in
    return {
        name: next(
            (colours[stocks_in(group)[-1]] for group, _ in (*flow.inputs, *flow.outputs)), MUTED
        )
        for flow in structure.flows
        for name in (flow.name, flow.name + SUB_STAGES, young_of(flow.name))
    } | {
        count.name: colours[count.stock]
        for event in timed_events(structure).values()
        for count in event.counts
    }


def plot_scales(comparison: "Comparison") -> Figure:
    """The gap between the individuals' mean and the equations, against the scale."""
    table, figure = comparison.scales, new_figure(6.4, 4.2)
    axes = style_axes(
        figure.add_subplot(),
        title=f"{comparison.model.label}: distance from the equations, by scale",
        x="scale",
        y="root mean square, as a share of each stock's mean size",
    )
    lines = {
        "spread": ("spread among runs", PALETTE[1], "s-"),
        "gap": (f"gap of the mean of {comparison.replicates:,} runs", PALETTE[0], "o-"),
        "sampling": ("the gap that sampling alone would leave", MUTED, ":"),
    }
    for column, (label, colour, style) in lines.items():
        axes.plot(table["scale"], table[column], style, color=colour, label=label, markersize=5)
    axes.set_xscale("log")
    axes.set_yscale("log" if (table["gap"] > 0).any() else "linear")
    axes.set_xticks(table["scale"], [f"{scale:,g}" for scale in table["scale"]])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:,.3g}%"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if axes.get_yscale() == "log":  # whole decades, so that there are always two ticks to read
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.legend(frameon=False, fontsize=LABEL_SIZE)
    return figure
