"""One arm of an experiment: a scenario with its outcomes, and all that a worker needs to run it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration.varying import can_vary, is_in_results, value_of
from ecosystem.following import Watch
from ecosystem.model import Ecosystem
from ecosystem.run import Array
from ecosystem.trajectory import Trajectories, Trajectory
from heronry.analyses.experiment.designs import Point
from heronry.analyses.experiment.outcomes import Outcome

Values = Mapping[str, float]

_MOST_WATCHED = 4
_MOST_PATH_TIMES = 500


@dataclass(frozen=True, eq=False)
class Arm:
    """A scenario, as one experiment runs it.

    Attributes:
        name: What the results call it.
        model: With its engine named, and the experiment's settings and values applied.
        outcomes: Fitted to the model.
        drawn: The parameters that take their values from the experiment's draws.
    """

    name: str
    model: Ecosystem
    outcomes: tuple[Outcome, ...]
    drawn: tuple[str, ...] = ()

    @cached_property
    def readings(self) -> Array:
        """The model's report times, and each window's ends."""
        edges = [edge for outcome in self.outcomes for edge in (outcome.start, outcome.end)]
        return np.union1d(self.model.report_times(), edges)

    @cached_property
    def times(self) -> Array:
        """The times at which a run reports."""
        return np.union1d(self.readings, self.fewest_times)

    @cached_property
    def fewest_times(self) -> Array:
        """Those that the outcomes need, and the end."""
        edges = [edge for outcome in self.outcomes for edge in (outcome.start, outcome.end)]
        eves = [self._eve(each) for each in self.outcomes if each.events]
        return np.unique([*edges, *(eve for eve in eves if eve is not None), self.model.until])

    @cached_property
    def events(self) -> tuple[str, ...]:
        """The events whose running totals are needed."""
        return tuple(dict.fromkeys(event for each in self.outcomes for event in each.events))

    @cached_property
    def watched(self) -> tuple[str, ...]:
        """The expressions whose paths are kept for the report. They come from reported rows."""
        written = dict.fromkeys(each.of for each in self.outcomes if each.of and not each.patch)
        known = (t for t in written if t in self._occupancies or is_in_results(self.model, t))
        return tuple(known)[:_MOST_WATCHED]

    @cached_property
    def _occupancies(self) -> list[str]:
        species = self.model.structure.species if self.model.landscape else ()
        return [f"occupied({name})" for name in species]

    @cached_property
    def path_rows(self) -> NDArray[np.intp]:
        """Which of `times` a kept path has."""
        count = len(self.times)
        return np.union1d(np.arange(0, count, math.ceil(count / _MOST_PATH_TIMES)), [count - 1])

    @cached_property
    def watches(self) -> dict[int, Watch]:
        """What each run follows, by the position of its outcome."""
        watches = (None if self._counts_patches(o) else o.watch(self.model) for o in self.outcomes)
        return {position: watch for position, watch in enumerate(watches) if watch}

    def measure(self, runs: Trajectories) -> Array:
        """The outcomes of runs that followed `watches`. What a failure cut short is NaN."""
        followed = dict(zip(self.watches, runs.outcomes.T, strict=True))
        numbers = np.empty((len(runs.replicates), len(self.outcomes)))
        for position, each in enumerate(self.outcomes):
            last = int(np.searchsorted(runs.times, each.end))
            if position in followed:
                found = followed[position]
            elif each.measure == "harvest":
                found = self._taken(each, runs)
            elif self._counts_patches(each):
                species = self._occupancies.index(each.of)
                counts = (report.occupied[last : last + 1, species] for report in runs.patches)
                found = np.array([count.sum() for count in counts]) - float(each.level)
            else:  # its expressions have only reported columns, so no value matters
                rows, times = runs.values[:, last], np.full(len(numbers), runs.times[last])
                of, level = (self._series(rows, times, text, {}) for text in (each.of, each.level))
                found = of - level
            numbers[:, position] = np.where(last < runs.rows, each.numbers(found), np.nan)
        return numbers

    def paths(self, trajectory: Trajectory, values: Values) -> Array:
        """A row for each of `watched`, with NaN after a failure."""
        paths = np.full((len(self.watched), len(self.path_rows)), np.nan)
        reached = self.path_rows[self.path_rows < len(trajectory.times)]
        rows, times = trajectory.values[reached], trajectory.times[reached]
        for path, written in zip(paths, self.watched, strict=True):
            if trajectory.patches and written in self._occupancies:
                series = trajectory.patches.occupied[reached, self._occupancies.index(written)]
            else:
                series = self._series(rows, times, written, values)
            path[: len(reached)] = series
        return paths

    def _counts_patches(self, outcome: Outcome) -> bool:
        """Whether it is one reported count of occupied patches, which is far dearer to follow."""
        is_plain = outcome.of in self._occupancies and not isinstance(outcome.level, str)
        return is_plain and outcome.is_at_a_moment and outcome.patch is None

    def _series(self, rows: Array, times: Array, written: str | float, values: Values) -> Array:
        """An expression, or a number, on some reported rows of a run that had some values."""
        if not isinstance(written, str):
            return np.full(len(times), written)
        table = dict(zip(self.model.columns, rows.T, strict=True)) | {"time": times}
        if heading := self.model.structure.reported.get(written):
            return table[heading]
        return (self.model.with_values(values) if values else self.model).evaluate(written, table)

    def _taken(self, outcome: Outcome, runs: Trajectories) -> Array:
        eve, last = self._eve(outcome), np.searchsorted(runs.times, outcome.end)
        taken = np.zeros(len(runs.replicates))
        for running in (runs.totals[event] for event in outcome.events):
            before = 0.0 if eve is None else running[:, np.searchsorted(runs.times, eve)]
            taken += running[:, last] - before
        return taken

    def _eve(self, outcome: Outcome) -> float | None:
        """A moment before a window opens, so that a cull at its first instant is counted."""
        settings = self.model.settings
        moment = max(1e-9 * (self.model.until - settings.start), 1e-6 * (settings.dt or 0))
        return outcome.start - moment if outcome.start - moment > settings.start else None


CaseKey = tuple[str, Point, int]


class Case(NamedTuple):
    """An arm at one set of values. Cases of the same `group` are compared, run for run."""

    arm: Arm
    point: Point
    seed: int
    group: int = 0
    keeps_paths: bool = False

    @property
    def key(self) -> CaseKey:
        """What tells its runs from any others in the same experiment."""
        return self.arm.name, self.point, self.seed


def starting_value(model: Ecosystem, name: str) -> float:
    """That of a parameter or a start, perhaps in one patch. NaN if the model has no one value."""
    bare, at, patch = name.partition("@")
    name = model.structure.names.aliases.get(bare, bare) + at + patch
    return value_of(model, name) if can_vary(model, name) else math.nan
