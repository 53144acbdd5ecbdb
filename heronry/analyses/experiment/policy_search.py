"""The search for the cheapest policy that keeps a risk under a limit.

A cost is known without running anything, so policies are tried from the cheapest up. That assumes
nothing about how risk responds, which matters: in the pond, some control is worse than none. A poor
policy is dropped as soon as it is clearly over the limit, and one near the limit gets more runs.

The first policy to pass may have been lucky. Only fresh seeds decide, by an exact binomial test.
The error rate is shared among the attempts and their looks, so Bonferroni's inequality bounds it.

A stored search is reported by replaying it on its runs, so a released method must never change.
Add another to `METHODS`: new experiments take the last, and a manifest says which was its own.
"""

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from calibration.intervals import TAIL, most_misses
from heronry.analyses.experiment.arms import Case, starting_value
from heronry.analyses.experiment.designs import Point, rounded
from heronry.analyses.experiment.findings import counted_values
from heronry.analyses.experiment.goals import Goal
from heronry.analyses.experiment.runner import Runner, run_nothing
from heronry.shared.settings import MAX_REPLICATES

UNCHANGED, POLICY = "no change", "policy"
FELL_SHORT, TOO_CLOSE = "fell short", "too close to tell"
SCREENED, CONFIRMED = "passed the screen", "confirmed"

_SIDE_BY_SIDE = 8  # policies whose first runs are made together, to keep the workers busy
_FIRST_RUNS = 4
_CONFIRMING_LOOKS = (1, 2, 4)  # times the goal's `confirm`


class Trial(NamedTuple):
    """One test of one policy. A run that failed counts as a miss."""

    stage: Literal["screen", "confirm"]
    point: Point
    cost: float
    seed: int
    runs: int
    misses: int
    passed: bool


@dataclass(frozen=True)
class Search:
    """What was tried, and the trial that confirmed a policy if one did.

    Attributes:
        cases: What to report on: the model as it was, then that policy.
        replicates: How many runs of each of them there are.
        is_finished: False for a replay that came to the end of the stored runs.
    """

    trials: list[Trial]
    found: Trial | None
    cases: list[Case]
    replicates: int
    is_finished: bool

    def verdicts(self, goal: Goal) -> dict[str, list[Trial]]:
        """The last trial of each policy that had runs which count, by what it showed."""
        verdicts: dict[str, list[Trial]] = {
            name: [] for name in (FELL_SHORT, TOO_CLOSE, SCREENED, CONFIRMED)
        }
        for trial in {trial.point: trial for trial in self.trials if trial.runs}.values():
            if trial.passed:
                verdicts[SCREENED if trial.stage == "screen" else CONFIRMED].append(trial)
            else:
                is_over = goal.rules_out(trial.runs, trial.misses)
                verdicts[FELL_SHORT if is_over else TOO_CLOSE].append(trial)
        return verdicts


class RunsMissingError(Exception):
    """The search needs runs that were never made."""


def search(goal: Goal, runner: Runner, method: int) -> Search:
    """Search, confirm, and run the unchanged model on the same seed for comparison."""
    searcher, plan = METHODS[method](goal, runner), runner.plan
    try:
        found, is_finished = searcher.find(), True
    except RunsMissingError:
        found, is_finished = None, False
    as_it_was = tuple(starting_value(goal.model, name) for name in goal.bounds)
    seed, count = plan.file.seed, plan.replicates
    if found:
        seed, count = found.seed, searcher.goal.confirm
    cases = [Case(replace(plan.arms[0], name=UNCHANGED), as_it_was, seed, keeps_paths=True)]
    if found:
        cases.append(Case(searcher.arm, found.point, seed, keeps_paths=True))
    runner.fill(cases, count)
    return Search(searcher.trials, found, cases, count, is_finished)


class _Searcher:
    def __init__(self, goal: Goal, runner: Runner) -> None:
        self.goal, self.runner, self.plan = goal, runner, runner.plan
        self.arm = replace(self.plan.arms[0], name=POLICY)
        self.trials: list[Trial] = []
        self._screened: set[Point] = set()

    def find(self) -> Trial | None:
        for attempt, point in enumerate(self._promising(), start=1):
            # These errors add up to under 5%, however many attempts there are.
            tail = 2 * TAIL / (attempt * (attempt + 1))
            if self._allowed(self.goal.confirm, tail) < 0:
                break  # not even a perfect record would do now
            if self.runner.execute is not run_nothing:
                logging.getLogger("heronry").info("Confirming %s.", self.plan.design.label(point))
            if (trial := self._confirm(point, self.plan.file.seed + attempt, tail)).passed:
                return trial
        return None

    def _promising(self) -> Iterator[Point]:
        """Each policy on the grid that passes the screen, after any cheaper ones close to it."""
        goal = self.goal
        levels = [np.linspace(low, high, goal.points) for low, high in goal.bounds.values()]
        for coarse in self._passing(list(itertools.product(*map(rounded, levels)))):
            chain = [coarse]
            for halvings in range(1, goal.refinements + 1):
                chain += itertools.islice(self._passing(self._cheaper_near(chain[-1], halvings)), 1)
            yield from reversed(chain)

    def _cheaper_near(self, point: Point, halvings: int) -> list[Point]:
        goal = self.goal
        reach = 2 if len(point) <= 3 else 1
        levels = []
        for value, (low, high) in zip(point, goal.bounds.values(), strict=True):
            steps = (goal.points - 1) * 2**halvings
            here = round((value - low) / (high - low) * steps)
            near = np.arange(max(here - reach, 0), min(here + reach, steps) + 1)
            levels.append(rounded(low + near * ((high - low) / steps)))
        points = list(itertools.product(*levels))
        return list(itertools.compress(points, goal.costs(points) < goal.costs([point])))

    def _passing(self, points: Sequence[Point]) -> Iterator[Point]:
        """Those that pass the screen, from the cheapest. None is screened twice."""
        ranked = [points[i] for i in np.argsort(self.goal.costs(points), kind="stable")]
        count = self.plan.replicates
        first_runs = self._stages(count, self._screen_allows(count))[0]
        for start in range(0, len(ranked), _SIDE_BY_SIDE):
            cases = [Case(self.arm, p, self.plan.file.seed) for p in ranked[start:][:_SIDE_BY_SIDE]]
            self.runner.fill(cases, first_runs)
            for case in cases:
                if case.point not in self._screened and self._screen(case).passed:
                    yield case.point

    def _screen(self, case: Case) -> Trial:
        self._screened.add(case.point)
        count = self.plan.replicates
        runs, misses = self._tally(case, count, self._screen_allows(count))
        return self._noted("screen", case, runs, misses, self._screen_allows(runs))

    def _screen_allows(self, runs: int) -> int:
        """The screen passes the share of misses that a confirmation would."""
        return runs * self._allowed(self.goal.confirm, TAIL) // self.goal.confirm

    def _confirm(self, point: Point, seed: int, tail: float) -> Trial:
        case, count = Case(self.arm, point, seed, keeps_paths=True), self.goal.confirm
        runs, misses = self._tally(case, count, self._allowed(count, tail))
        return self._noted("confirm", case, runs, misses, self._allowed(runs, tail))

    def _allowed(self, runs: int, tail: float) -> int:
        return most_misses(runs, self.goal.limit, tail) if self.plan.is_random else 0

    def _tally(self, case: Case, count: int, allowed: int) -> tuple[int, int]:
        """The runs that count and the misses among them, stopping once there are too many."""
        for stage in self._stages(count, allowed):
            self.runner.fill([case], stage)
            if self.runner.store.lacking([case], stage):
                raise RunsMissingError
            outcomes = self.runner.store[case.key].first(stage)
            values, counts = counted_values(self.arm, outcomes, self.goal.outcome)
            happened = self.arm.outcomes[self.goal.outcome].happened(values[counts])
            misses = int((happened != self.goal.is_wanted).sum())
            if misses > allowed:
                break
        return len(happened), misses

    @staticmethod
    def _stages(count: int, allowed: int) -> list[int]:
        stages = [min(max(allowed + 1, _FIRST_RUNS), count)]
        while stages[-1] < count:
            stages.append(min(2 * stages[-1], count))
        return stages

    def _noted(
        self, stage: Literal["screen", "confirm"], case: Case, runs: int, misses: int, allowed: int
    ) -> Trial:
        cost = float(self.goal.costs([case.point])[0])
        passed = runs > 0 and misses <= allowed
        self.trials.append(Trial(stage, case.point, cost, case.seed, runs, misses, passed))
        return self.trials[-1]


class _SequentialSearcher(_Searcher):
    """Doubles a policy's runs for as long as they leave it in doubt, up to a bound."""

    def __init__(self, goal: Goal, runner: Runner) -> None:
        super().__init__(goal, runner)
        multiples = _CONFIRMING_LOOKS if goal.is_random else (1,)
        self._looks = sorted({min(each * goal.confirm, MAX_REPLICATES) for each in multiples})
        self._most_misses = max(self._allowed(self._looks[-1], TAIL), 0)

    def find(self) -> Trial | None:
        for attempt, point in enumerate(self._promising(), start=1):
            # These errors add up to under 5%, over every look of however many attempts.
            tail = 2 * TAIL / (attempt * (attempt + 1) * len(self._looks))
            if self._allowed(self._looks[-1], tail) < 0:
                break  # not even a perfect record would do now
            if self.runner.execute is not run_nothing:
                logging.getLogger("heronry").info("Confirming %s.", self.plan.design.label(point))
            if (trial := self._confirm(point, self.plan.file.seed + attempt, tail)).passed:
                return trial
        return None

    def _promising(self) -> Iterator[Point]:
        levels = [
            np.linspace(low, high, self.goal.points) for low, high in self.goal.bounds.values()
        ]
        for coarse in self._passing(list(itertools.product(*map(rounded, levels)))):
            yield from self._refined(coarse, 1)

    def _refined(self, point: Point, halvings: int) -> Iterator[Point]:
        """A policy that passed the screen, after the cheaper ones that pass on each finer grid."""
        if halvings > self.goal.refinements:
            yield point
            return
        for cheaper in self._passing(self._cheaper_near(point, halvings)):
            yield from self._refined(cheaper, halvings + 1)
        yield from self._refined(point, halvings + 1)

    def _screen(self, case: Case) -> Trial:
        self._screened.add(case.point)
        fewest = self.plan.replicates
        sizes = self._stages(fewest, self._screen_allows(fewest))
        while sizes[-1] < self.goal.confirm:
            sizes.append(min(2 * sizes[-1], self.goal.confirm))
        for size in sizes:
            runs, misses = self._tally(case, size, allowed=size)
            is_promising = size >= fewest and misses <= self._screen_allows(runs)
            if is_promising or self.goal.rules_out(runs, misses):
                break
        allowed = self._screen_allows(runs) if is_promising else -1
        return self._noted("screen", case, runs, misses, allowed)

    def _screen_allows(self, runs: int) -> int:
        """The screen passes the share of misses that the longest confirmation might."""
        return runs * self._most_misses // self._looks[-1]

    def _confirm(self, point: Point, seed: int, tail: float) -> Trial:
        case = Case(self.arm, point, seed, keeps_paths=True)
        for size in self._looks:
            runs, misses = self._tally(case, size, allowed=size)
            allowed = self._allowed(runs, tail)
            if misses <= allowed or misses >= runs * self.goal.limit:
                break
        trial = self._noted("confirm", case, runs, misses, allowed)
        if trial.passed:
            self.goal = replace(self.goal, confirm=size)  # the results rest on all of these runs
        return trial


METHODS = {1: _Searcher, 2: _SequentialSearcher}
