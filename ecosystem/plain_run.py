"""The rules of a run, in plain Python: what is due when, in what order, and what is reported.

The equations run on these. The stochastic engines have them compiled, in `abm.kernels.agenda`, and
the tests hold the two together.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby

import numpy as np

from ecosystem.breakpoints import Breakpoints
from ecosystem.evaluation import Scope
from ecosystem.expected import effect_changes, expected_fates, fate_changes
from ecosystem.following import Follower, Watch
from ecosystem.functions import Value, anywhere
from ecosystem.instants import InstantScope
from ecosystem.kernels.precision import MOST_RULES_AT_ONCE
from ecosystem.ledger import ActionChanges
from ecosystem.model import Ecosystem
from ecosystem.moments import margin
from ecosystem.parts import Action, Effect
from ecosystem.run import Run
from ecosystem.timeline import Timeline
from ecosystem.trajectory import Array, Report, Trajectory

LARGEST_AMOUNT = 1e100


class PlainRun(Run):
    """A run of real numbers, whose engine only integrates from one stop to the next.

    Attributes:
        horizon: The next breakpoint. Rates are smooth in time until then.
    """

    def __init__(self, model: Ecosystem, *, seed: int = 0, replicate: int = 0) -> None:
        super().__init__(model, seed=seed, replicate=replicate)
        self._timeline = self._start_timeline()
        self._breakpoints = Breakpoints(model, self._local_constants())
        self.horizon = self._breakpoints.after(self.time)
        self._rules = [action for action in model.structure.actions if action.waits_on_gate]
        self._rule_holds: list[Value] = [False] * len(self._rules)
        leaves = model.structure.definitions.leaves
        self._rules_follow_time = any(r.gate and "time" in leaves(r.gate) for r in self._rules)
        self._left_instant = -math.inf
        self._follower: Follower | None = None

    @abstractmethod
    def _integrate(self, stop: float, times: Array, states: Array, fired: Array) -> int:
        """Move `time` towards `stop`, and return how many of `times` were passed.

        Each time passed gets a row of `states`, and of `fired` if that has any columns. All
        `times` are before `stop`, which is no later than `horizon`. Return early to let Ctrl-C
        through, after `_fail`, or when the gate of a threshold rule changes. While `_trace` is a
        list, give `_keep_trace` rows of the time and the compartments in `_traced`, at each change.
        """

    @abstractmethod
    def _adjust(self, changes: Array) -> None:
        """Add an amount to each compartment."""

    @abstractmethod
    def _restart(self, *, new_constants: bool) -> None:
        """Forget whatever assumed the old state, `horizon` or `constants`."""

    def apply(self, action: Action, drawn: Mapping[str, float] | None = None) -> None:
        if self._witness:
            self._witness(action)
        if not action.fates:
            super().apply(action, drawn)
            return
        constants, time = self.constants | dict(drawn or {}), self._time_of_state()
        self._meet_fates(action, InstantScope(self.model, constants, self._densities(), time))
        self._resume({})

    def follow(self, watches: Sequence[Watch]) -> None:
        self._follower = Follower(self.model, watches, one_by_one=self.keeps_individuals)
        self.start_trace(self._follower.compartments)
        self._trace = []  # what is due at this moment comes first

    def outcomes(self) -> Array:
        assert self._follower is not None
        return self._follower.outcomes(
            math.nextafter(self.time, -math.inf) if self.failure else self.time
        )

    def _advance(
        self, times: Array, totals: tuple[str, ...], heartbeat: Callable[[float], None] | None
    ) -> Trajectory:
        report = Report(self.model, times, totals)
        while True:
            self._settle()
            if self.failure:
                break
            self._pass_on_trace()
            due = np.searchsorted(times, self.time, side="right") - report.rows
            if due > 0:
                self._report_present(report, int(due))
            if report.rows == len(times):
                break
            self._leave_instant()
            self._pass_on_trace()
            stop = min(times[-1], self._next_due(), self.horizon)
            if not self.failure:
                rows = slice(report.rows, np.searchsorted(times, stop))
                passed = self._integrate(stop, times[rows], report.states[rows], report.fired[rows])
                report.accept(passed, self.constants, self._moved_by_actions())
                self._pass_on_trace()
                if heartbeat:
                    heartbeat(self.time)
        return report.trajectory(self.failure)

    def _report_present(self, report: Report, count: int) -> None:
        rows = slice(report.rows, report.rows + count)
        report.states[rows] = self.state()
        if report.fired.shape[1]:
            report.fired[rows] = self.fired()
        report.accept(count, self.constants, self._moved_by_actions())

    def _moved_by_actions(self) -> ActionChanges:
        """What the running totals count."""
        return self._action_changes

    def _local_constants(self) -> Mapping[str, Value]:
        """The constants as rates read them, which in a landscape is patch by patch."""
        return self.constants

    def _start_timeline(self) -> Timeline:
        return Timeline(self.model, self.seed, self.replicate)

    def _next_due(self) -> float:
        """When the next thing on the timeline takes effect."""
        return self._timeline.next_time

    def _settle(self) -> None:
        """Apply whatever is due at this moment."""
        if self.time >= self.horizon:
            self._resume({})
        while self._next_due() <= self.time and not self.failure:
            self._apply_next()
        self._apply_rules(self._moment())

    def _apply_next(self) -> None:
        action, drawn = self._timeline.take()
        if action is None:
            self._resume(drawn)
        elif action.gate is None or self._holds(action, self._moment()):
            self.apply(action, drawn)

    def _apply_rule(self, rule: Action, turned_true: Value) -> None:
        self.apply(rule)

    def _leave_instant(self) -> None:
        """Once a moment has been reported, apply what holds just after it, such as `time > 5`."""
        if self._rules_follow_time:
            self._left_instant = self.time
            self._apply_rules(self._moment())

    def _moment(self) -> float:
        """The time at which conditions are read."""
        return max(self.time, self._left_instant + 2 * margin(self._left_instant))

    def _apply_rules(self, moment: float) -> None:
        """Fire each threshold rule whose condition has turned true, and any that those set off."""
        for _ in range(MOST_RULES_AT_ONCE):
            before = self._rule_holds
            self._rule_holds = [self._holds(rule, moment) for rule in self._rules]
            turns = zip(self._rules, before, self._rule_holds, strict=True)
            due = [(rule, now > then) for rule, then, now in turns if anywhere(now > then)]
            if self.failure or not due:
                return
            for rule, turned_true in due:
                self._apply_rule(rule, turned_true)
        self._fail_on_endless(rule)

    def _pass_on_trace(self) -> None:
        if self._follower and self._trace is not None:
            self._follower.add(np.concatenate([*self._trace, self._trace_row()]), self.constants)
            self._trace.clear()

    def _holds(self, action: Action, moment: float) -> Value:
        assert action.gate is not None
        scope = InstantScope(self.model, self.constants, self._densities(), moment)
        value = scope.number(action.gate)
        if np.isnan(value):
            self._fail_on_condition(action)
        return bool(value != 0) and not self.failure

    def _take_up(self, constants: Mapping[str, Value]) -> None:
        self.constants |= constants

    def _resume(self, new_constants: Mapping[str, Value]) -> None:
        if new_constants:
            self._take_up(new_constants)
            self._breakpoints = Breakpoints(self.model, self._local_constants())
        self.horizon = self._breakpoints.after(self.time)
        self._restart(new_constants=bool(new_constants))
        if new_constants:
            self._check_constants(new_constants)

    def _change_stock(self, effect: Effect, amount: float, action: Action) -> None:
        changes = effect_changes(self.model, effect, amount, self.state(), self.scope())
        self._adjust(changes)
        members = self.model.network.members
        for stock in self.model.structure.names.stocks_in(effect.target):
            self._action_changes[action.name, action.kind, stock] += changes[members[stock]].sum()

    def _meet_fates(self, action: Action, scope: Scope) -> None:
        state, parts = self.state(), self.model.network.compartments
        if action.mated and not (mated := scope.number(action.mated)) >= 0:
            self._fail_on_mates(action, mated)
        expected = expected_fates(self.model, action, state, scope)
        for _, rivals in groupby(expected, key=lambda each: id(each.transition)):
            transitions, _, _, chances, numbers, _ = zip(*rivals, strict=True)
            self._check_fates(transitions[0], chances, numbers)
        if self.failure:
            return
        self._adjust(fate_changes(expected, state))
        for each in expected:
            fate = each.branch.fate
            for index, change in each.changes() if fate.kind != "ageing" else ():
                self._action_changes[fate.name, fate.kind, parts[index].stock.name] += change
        self._check_population()

    def _check_population(self) -> None:
        parts = self.model.network.compartments
        limit = self.model.settings.max_population or LARGEST_AMOUNT
        if not sum(self.state()[[not part.stock.continuous for part in parts]]) <= limit:
            self._fail_on_explosion(limit)
