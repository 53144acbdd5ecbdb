"""Running what a model's published figures need, and measuring each one.

A figure is read as its source read it: at each step of the source's own grid, or else from the
equations at many even times. Neither depends on the model's report times.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from aggregate.equilibria import root_near
from calibration.engines import run_replicates
from ecosystem.model import Ecosystem
from ecosystem.published import Conditions, PublishedFigure, published_figures
from ecosystem.report_times import MAX_REPORT_TIMES
from ecosystem.run import Array
from ecosystem.summaries import summarise
from ecosystem.trajectory import Trajectory

Verdict = Literal["agrees", "disagrees", "unreliable", "misprint"]

# A stretch of the equations is looked at in this many steps.
_ODE_SAMPLES = 20_000
# Swings smaller than this share of a stock's size are the solver's noise, not a cycle.
_SMALLEST_SWING = 1e-6


@dataclass(frozen=True)
class Check:
    """A published figure beside what the model gives.

    Attributes:
        measured: None if there was nothing to measure, and then `problem` says why.
    """

    figure: PublishedFigure
    measured: float | None
    problem: str = ""

    @property
    def verdict(self) -> Verdict:
        """The figure's flag, if it has one; otherwise whether the model gives it."""
        figure = self.figure
        if figure.flag:
            return figure.flag
        close = self.measured is not None and abs(self.measured - figure.value) <= figure.tolerance
        return "agrees" if close else "disagrees"


def check_published(model: Ecosystem) -> list[Check]:
    """Measure each published figure of a model's scenario, in the order of `published_figures`.

    A figure is run on its own engine and step, at scale 1, for as long as it needs. Values set on
    the model stay in force unless the figure sets them too. Chance, if any, comes from seed 0.
    """
    figures = published_figures(model)
    by_conditions: dict[Conditions, list[PublishedFigure]] = defaultdict(list)
    for figure in figures:
        by_conditions[figure.conditions].append(figure)
    checks: dict[PublishedFigure, Check] = {}
    for conditions, sharing in by_conditions.items():
        prepared = conditions.applied_to(model)
        found = _check_run(prepared, [figure for figure in sharing if figure.span])
        found += _check_equilibria(prepared, [figure for figure in sharing if not figure.span])
        checks |= {check.figure: check for check in found}
    return [checks[figure] for figure in figures]


def rising_times(times: Array, values: Array, level: float) -> Array:
    """Each time at which a series climbs to a level, between its samples."""
    before = np.flatnonzero((values[:-1] < level) & (values[1:] >= level))
    share = (level - values[before]) / (values[before + 1] - values[before])
    return times[before] + share * (times[before + 1] - times[before])


def period(times: Array, values: Array) -> float | None:
    """The mean time between rises through the middle of a series' range, if it has two."""
    if np.ptp(values) <= _SMALLEST_SWING * np.abs(values).max():
        return None
    rises = rising_times(times, values, (values.min() + values.max()) / 2)
    return float(np.diff(rises).mean()) if len(rises) > 1 else None


def _check_run(model: Ecosystem, figures: Sequence[PublishedFigure]) -> list[Check]:
    if not figures:
        return []
    spans = {figure.span for figure in figures if figure.span}
    times = np.unique(np.concatenate([_sample_times(model, *span) for span in spans]))
    model = model.with_settings(until=times[-1])
    (trajectory,) = run_replicates(
        model, lambda _, reported: reported, replicates=range(1), seed=0, times=times, workers=1
    )
    columns = list(model.structure.reported)
    return [_measure(figure, trajectory, columns.index(figure.stock)) for figure in figures]


def _sample_times(model: Ecosystem, first: float, last: float) -> Array:
    step = model.settings.dt if model.settings.engine == "fixed" else None
    steps = math.ceil(min((last - first) / step, MAX_REPORT_TIMES)) if step else _ODE_SAMPLES
    return np.linspace(first, last, steps + 1 if last > first else 1)


def _measure(figure: PublishedFigure, trajectory: Trajectory, column: int) -> Check:
    assert figure.span is not None
    first, last = figure.span
    if trajectory.failure and last not in trajectory.times:
        return Check(figure, None, trajectory.failure.message)
    within = (trajectory.times >= first) & (trajectory.times <= last)
    times, values = trajectory.times[within], trajectory.values[within, column]
    if not np.isfinite(values).all():
        return Check(figure, None, f"{figure.stock} is undefined or infinite.")
    if figure.measure == "period":
        length = period(times, values)
        return Check(figure, length, "" if length else "There is no whole cycle in that stretch.")
    if figure.level is not None:
        rises = rising_times(times, values, figure.level)
        if not len(rises):
            return Check(figure, None, f"It does not climb to {figure.level:g} by {last:g}.")
        return Check(figure, float(rises[0]))
    return Check(figure, summarise(figure.measure, times, values))


def _check_equilibria(model: Ecosystem, figures: Sequence[PublishedFigure]) -> list[Check]:
    if model.landscape:
        return [Check(each, None, "Equilibria are not found for a landscape.") for each in figures]
    states = {tuple(figure.state.items()) for figure in figures}
    roots = {state: root_near(model, dict(state)) for state in states}
    checks = []
    for figure in figures:
        found = roots[tuple(figure.state.items())]
        missing = Check(figure, None, "The equations have no equilibrium near this one.")
        checks.append(Check(figure, found[figure.stock]) if found else missing)
    return checks
