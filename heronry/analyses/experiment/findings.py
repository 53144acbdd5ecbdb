"""From each run's numbers to estimates, paired differences and risk curves."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration import intervals
from calibration.intervals import Estimate
from calibration.patch_summaries import PresenceSummary
from ecosystem.landscapes.occupancy import Presence
from ecosystem.run import Array
from heronry.analyses.experiment.arms import Arm, Case
from heronry.analyses.experiment.designs import rounded
from heronry.analyses.experiment.outcomes import Outcome
from heronry.analyses.experiment.plan import Plan
from heronry.analyses.experiment.store import Runs, Store

PROBABILITY, MEAN = "probability", "mean"
MEDIAN_TIME, MEAN_TIME = "median time", "restricted mean time"

_MOST_ARMS_ALL_PAIRED = 6
_CURVE_TIMES = 200  # what a risk curve is filled out towards, where the reports are few


class Difference(NamedTuple):
    """One case less another, and the shares of the pairs in which it was lower and higher."""

    estimate: Estimate
    share_lower: float
    share_higher: float


def statistics_of(outcome: Outcome) -> tuple[str, ...]:
    """What is estimated of an outcome, the main thing first."""
    if outcome.is_timed:
        return PROBABILITY, MEDIAN_TIME, MEAN_TIME
    return (PROBABILITY,) if outcome.is_chance else (MEAN,)


def counted_values(arm: Arm, outcomes: Array, position: int) -> tuple[Array, NDArray[np.bool_]]:
    """One outcome's column, and which runs count towards it, going by its `given`."""
    values, given = outcomes[:, position], arm.outcomes[position].given
    if given is None:
        return values, np.ones(len(values), bool)
    condition = arm.outcomes[given].happened(outcomes[:, given])
    return np.where(np.isnan(condition), np.nan, values), condition != 0


def _subdivided(times: Array, most_parts: int) -> Array:
    """Some times, with each gap cut into a round number of equal parts."""
    parts = next((each for each in (100, 50, 20, 10, 5, 2) if each <= most_parts), 1)
    between = times[:-1, None] + np.diff(times)[:, None] * np.arange(1, parts) / parts
    return np.union1d(times, rounded(between.ravel()))


@dataclass(frozen=True, eq=False)
class Findings:
    """What the first `replicates` runs of some cases show. Outcomes are named by position."""

    plan: Plan
    store: Store
    solutions: Store
    cases: Sequence[Case]
    replicates: int

    @cached_property
    def failed(self) -> int:
        """How many runs stopped early."""
        return sum(int(self.store[c.key].failed[: self.replicates].sum()) for c in self.cases)

    def undefined(self, position: int) -> int:
        """How many runs finished, and yet have no number for an outcome."""
        kept, stored = slice(self.replicates), (self.store[case.key] for case in self.cases)
        gaps = (np.isnan(r.outcomes[kept, position]) & (r.done & ~r.failed)[kept] for r in stored)
        return sum(int(each.sum()) for each in gaps)

    def estimate(self, case: Case, position: int, statistic: str) -> Estimate:
        """One figure of one case."""
        values, counts = self._values(case, position, statistic)
        if statistic == MEDIAN_TIME:
            earliest = case.arm.outcomes[position].start
            return self._settled(intervals.median_time(values[counts], earliest))
        estimator = intervals.chance if statistic == PROBABILITY else intervals.mean
        return self._settled(estimator(values[counts]))

    def difference(self, case: Case, baseline: Case, position: int, statistic: str) -> Difference:
        """One case less another, replicate by replicate, where the replicate counts in both.

        The two share their random numbers, which is the method of common random numbers.
        """
        values, counts = self._values(case, position, statistic)
        others, others_count = self._values(baseline, position, statistic)
        gaps = (values - others)[counts & others_count]
        estimator = intervals.chance_difference if statistic == PROBABILITY else intervals.mean
        estimate = self._settled(estimator(gaps))
        pairs = estimate.runs or math.nan
        return Difference(
            estimate, float((gaps < 0).sum() / pairs), float((gaps > 0).sum() / pairs)
        )

    def pairs(self) -> Iterator[tuple[Case, Case]]:
        """Each case with each earlier one of its group; among many, with the first alone."""
        by_group = sorted(self.cases, key=lambda case: case.group)
        for _, members in itertools.groupby(by_group, lambda case: case.group):
            group = list(members)
            for baseline, case in itertools.combinations(group, 2):
                if baseline is group[0] or len(group) <= _MOST_ARMS_ALL_PAIRED:
                    yield case, baseline

    def curve(self, case: Case, position: int, *, most: int) -> tuple[Array, Array, Array, Array]:
        """About `most` times, with the chance that a timed outcome has come, and its interval."""
        outcome, times = case.arm.outcomes[position], case.arm.readings
        times = times[(times >= outcome.start) & (times <= outcome.end)]
        times = np.union1d(times[:: math.ceil(len(times) / most)], [outcome.end])
        if self.plan.follows_outcomes:
            times = _subdivided(times, min(most, _CURVE_TIMES) // len(times))
        values, counts = self._values(case, position, MEDIAN_TIME)
        known = np.sort(values[counts & ~np.isnan(values)])
        reached = np.searchsorted(known, times, side="right")
        share = reached / (len(known) or math.nan)
        if not self.plan.is_random:
            return times, share, share, share
        unknown = int(counts.sum()) - len(known)
        return times, share, *intervals.chance_bounds(reached, len(known), unknown)

    def paths(self, case: Case) -> Array:
        """The paths that were kept: replicates × `watched` × `path_rows`."""
        kept = [
            path for n, path in sorted(self.store[case.key].paths.items()) if n < self.replicates
        ]
        return np.reshape(kept, (len(kept), len(case.arm.watched), len(case.arm.path_rows)))

    @cached_property
    def equations(self) -> dict[Case, Runs]:
        """The ODE's run of each case that has one stored."""
        solved = (case for case in self.cases if not self.solutions.lacking([case], 1))
        return {case: self.solutions[case.key] for case in solved}

    @cached_property
    def presence(self) -> dict[Case, PresenceSummary]:
        """What became of each patch, for each case that kept that of some finished runs."""
        summaries: dict[Case, PresenceSummary] = {}
        for case in self.cases:
            model, histories = case.arm.model, self.store[case.key].histories
            shape = -1, len(model.patches), len(model.structure.species)
            if kept := [each for number, each in histories.items() if number < self.replicates]:
                summaries[case] = PresenceSummary.empty(model)
                for history in kept:
                    summaries[case].add(Presence(*history.reshape(shape)))
        return summaries

    def _values(self, case: Case, position: int, statistic: str) -> tuple[Array, NDArray[np.bool_]]:
        outcome, runs = case.arm.outcomes[position], self.store[case.key]
        values, counts = counted_values(case.arm, runs.first(self.replicates), position)
        counts &= runs.done[: self.replicates]
        if statistic == PROBABILITY:
            return outcome.happened(values), counts
        return np.minimum(values, outcome.end) if statistic == MEAN_TIME else values, counts

    def _settled(self, figure: Estimate) -> Estimate:
        """Where nothing is left to chance, there is no doubt to show."""
        if self.plan.is_random:
            return figure
        return figure._replace(lower=figure.estimate, upper=figure.estimate)
