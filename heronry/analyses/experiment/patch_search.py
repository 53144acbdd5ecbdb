"""The search for the best patches to treat within a budget.

Where the choices are few, all are tried. Otherwise patches are added one at a time, by their gain
for their cost, and the result must beat every single patch: the modified greedy method of Khuller,
Moss and Naor (1999), Information Processing Letters 70, 39-45.

Choices are compared on common random numbers, in a race (Maron and Moore 1994, Advances in Neural
Information Processing Systems 6, 59-66): one is dropped once it is clearly behind the leader. A
winner tends to have been lucky, so all that is reported comes from a fresh seed.

A stored search is reported by replaying it on its runs, so a released method must never change.
"""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from calibration import intervals
from ecosystem.run import Array
from heronry.analyses.experiment.arms import Case, CaseKey
from heronry.analyses.experiment.budgets import Budget, Choice
from heronry.analyses.experiment.policy_search import UNCHANGED, RunsMissingError
from heronry.analyses.experiment.runner import Runner, run_nothing

CHOSEN, TOO_CLOSE, DROPPED = "chosen", "too close to tell", "dropped"

_FIRST_RUNS = 8
_FALSE_DROPS = 0.01  # at each comparison with the leader
_TIE = 1e-6  # of the outcome's size; the equations are solved no better
_SIDE_BY_SIDE = 32  # choices whose models are held at once


class Entry(NamedTuple):
    """How one choice did in one race. `estimate` is from `runs`, and leaves out the `unknown`."""

    stage: str
    choice: Choice
    runs: int
    unknown: int
    estimate: float
    verdict: str


class Step(NamedTuple):
    """A candidate to treat, and those that were too close to tell from it at that point."""

    patch: int
    rivals: Choice


@dataclass(frozen=True)
class Treatment:
    """What the search chose.

    Attributes:
        steps: In the order of treatment.
        rivals: Whole choices that were too close to tell from this one.
        cases: What to report on: the model as it was, and then after each step.
        is_finished: False for a replay that came to the end of the stored runs.
    """

    entries: list[Entry]
    steps: list[Step]
    rivals: list[Choice]
    cases: list[Case]
    is_finished: bool

    @property
    def choice(self) -> Choice:
        """The candidates, in the order of treatment."""
        return tuple(step.patch for step in self.steps)


def choose_patches(budget: Budget, runner: Runner) -> Treatment:
    """Search, and then run each step of the choice on a fresh seed."""
    searcher, plan = _Searcher(budget, runner), runner.plan
    try:
        (steps, rivals), is_finished = searcher.find(), True
    except RunsMissingError:
        steps, rivals, is_finished = [], [], False
    order = tuple(step.patch for step in steps)
    cases = []
    for count in range(len(order) + 1):
        name = f"treat {budget.short_name(order[:count])}" if count else UNCHANGED
        case = searcher.case(order[:count], name, plan.file.seed + 1)
        cases.append(case._replace(keeps_paths=count in (0, len(order))))
    runner.fill(cases, budget.confirm)
    return Treatment(searcher.entries, steps, rivals, cases, is_finished)


class _Searcher:
    def __init__(self, budget: Budget, runner: Runner) -> None:
        self.budget, self.runner, self.plan = budget, runner, runner.plan
        self.entries: list[Entry] = []
        self._outcome = self.plan.arms[0].outcomes[budget.outcome]

    def find(self) -> tuple[list[Step], list[Choice]]:
        budget, everywhere = self.budget, range(len(self.budget.patches))
        if budget.is_exhaustive:
            best, *rivals = self._race("every choice", sorted(budget.choices(), key=budget.cost))
            return self._greedy(best, may_stop=False), rivals
        steps = self._greedy(everywhere, may_stop=True)
        found = tuple(sorted(step.patch for step in steps))
        if not found:
            return [], []
        singles = [(each,) for each in everywhere if budget.affords((each,)) and (each,) != found]
        best, *rivals = self._race("against single patches", [found, *singles])
        return steps if best == found else [Step(best[0], ())], rivals

    def case(self, choice: Choice, name: str, seed: int) -> Case:
        arm = self.plan.arms[0]
        model = arm.model.with_values(self.budget.values(choice))
        return Case(replace(arm, name=name, model=model), (), seed)

    def _greedy(self, candidates: Iterable[int], *, may_stop: bool) -> list[Step]:
        """Add whichever gains most for its cost, while any is affordable and, if asked, gains."""
        steps: list[Step] = []
        left = list(candidates)
        while True:
            so_far = tuple(sorted(step.patch for step in steps))
            left = [i for i in left if i not in so_far and self.budget.affords((*so_far, i))]
            if not left:
                return steps
            added = {tuple(sorted((*so_far, each))): each for each in left}
            field = [so_far, *added] if may_stop else list(added)
            best, *rivals = self._race(f"step {len(steps) + 1}", field, since=so_far)
            if best == so_far:
                return steps
            steps.append(Step(added[best], tuple(added[each] for each in rivals if each in added)))
            if self.runner.execute is not run_nothing:
                logging.getLogger("heronry").info("Next: %s.", self.budget.patches[added[best]])

    def _race(self, stage: str, field: list[Choice], since: Choice | None = None) -> list[Choice]:
        """The best, and then any that are too close to tell from it. Of equals, the first wins.

        They are judged by their outcome or, `since` a smaller choice, by their gain for its cost.
        """
        budget, most = self.budget, self.plan.replicates
        base = [] if since is None else [since]

        def weight(choice: Choice) -> float:
            extra = 0.0 if since is None else budget.cost(tuple(set(choice) - set(since)))
            return 1 / (extra or budget.costs.min())

        runs = min(_FIRST_RUNS, most)
        while True:
            self._fill([*base, *field], runs)
            values = {choice: self._values(choice, runs) for choice in (*base, *field)}
            before = 0.0 if since is None else values[since]
            scores = {c: budget.sign * (values[c] - before) * weight(c) for c in field}
            size = max(np.nanmax(np.abs(each), initial=0) for each in values.values())
            kept = self._level_with_leader(scores, weight, _TIE * size)
            is_over = runs == most or len(kept) == 1
            verdicts = dict.fromkeys(kept, TOO_CLOSE) | {kept[0]: CHOSEN}
            for choice in (each for each in field if is_over or each not in verdicts):
                mean, *_, known, unknown = intervals.mean(values[choice])
                verdict = verdicts.get(choice, DROPPED)
                self.entries.append(Entry(stage, choice, known, unknown, mean, verdict))
            if is_over:
                return kept
            field, runs = [each for each in field if each in verdicts], min(2 * runs, most)

    def _level_with_leader(
        self, scores: dict[Choice, Array], weight: Callable[[Choice], float], tie: float
    ) -> list[Choice]:
        """The leader, and from the best down those that a paired t test leaves beside it."""
        means = {c: intervals.mean(each).estimate for c, each in scores.items()}
        means = {c: -math.inf if math.isnan(mean) else mean for c, mean in means.items()}
        highest = max(means.values())
        leader = next(c for c, mean in means.items() if mean >= highest - tie * weight(c))
        is_chance = self._outcome.is_chance and not self.budget.is_about_time

        def is_behind(choice: Choice) -> bool:
            gaps, unit = scores[leader] - scores[choice], max(weight(leader), weight(choice))
            if not len(gaps := gaps[~np.isnan(gaps)]):
                return True
            if not self.plan.is_random:
                return bool(gaps.mean() > tie * unit)
            if is_chance:  # a pair that went each way, so that a few like runs prove nothing
                gaps = np.append(gaps, [unit, -unit])
            if len(gaps) < 2:
                return False
            error = gaps.std(ddof=1) / math.sqrt(len(gaps))
            margin = special.stdtrit(len(gaps) - 1, 1 - _FALSE_DROPS) * error
            return bool(gaps.mean() - margin > tie * unit)

        others = [choice for choice in scores if choice != leader and not is_behind(choice)]
        return [leader, *sorted(others, key=lambda choice: -means[choice])]

    def _key(self, choice: Choice) -> CaseKey:
        name = f"treat {self.budget.name(choice)}" if choice else UNCHANGED
        return name, (), self.plan.file.seed

    def _fill(self, choices: Sequence[Choice], runs: int) -> None:
        store, seed = self.runner.store, self.plan.file.seed
        lacking = [each for each in choices if len(store[self._key(each)].missing(runs))]
        if lacking and self.runner.execute is run_nothing:
            raise RunsMissingError
        for first in range(0, len(lacking), _SIDE_BY_SIDE):
            some = lacking[first : first + _SIDE_BY_SIDE]
            self.runner.fill([self.case(each, self._key(each)[0], seed) for each in some], runs)

    def _values(self, choice: Choice, runs: int) -> Array:
        values = self.runner.store[self._key(choice)].first(runs)[:, self.budget.outcome]
        if self.budget.is_about_time:
            return np.minimum(values, self._outcome.end)
        return self._outcome.happened(values)
