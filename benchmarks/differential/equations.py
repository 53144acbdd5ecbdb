"""The deterministic reference: SciPy's LSODA, started afresh at every stop and every rule.

A threshold is a very narrow smooth ramp, whose limit is the sliding motion of Filippov (1988).
"""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp

from benchmarks.differential.model import FINEST_EVERY, Answer, Model, Order, State

# A time, the name of a shock or None for the weather, and the values drawn.
Draw = tuple[float, str | None, dict[str, float]]

JUST_AFTER = 1e-7
_ROW_SPACING = FINEST_EVERY / 64
_MOST_CALLS = 8000  # for one stretch


class NoAnswer(Exception):
    """The reference could not solve a model."""


class Solution(NamedTuple):
    """The answer at the finest reports, and the times at which a stock set off a rule."""

    answer: Answer
    firings: list[float]


class _Smooth(State):
    ramp: float

    def above(self, name: str, level: float, *, or_at: bool = False) -> Any:
        return (1 + math.tanh((self[name] / level - 1) / self.ramp)) / 2

    def any_left(self, *names: str) -> Any:
        return math.tanh(self.total(names) / self.ramp)


def solve(
    model: Model,
    draws: Sequence[Draw],
    *,
    accuracy: float = 1e-9,
    nudge: tuple[list[int], float] = ([], 1),
) -> Solution:
    """Solve a model's equations.

    Args:
        model: The model.
        draws: The weather and the shocks of the run.
        accuracy: The solver's relative tolerance. Ramps are 100 times as wide.
        nudge: The places of some flows, and what their rates are multiplied by.
    """
    solver = _Solver(model, accuracy, nudge)
    state, reports = solver.state, {}
    stops = sorted(model.stops | {time for time, _, _ in draws})
    for now, following in zip(stops, [*stops[1:], None], strict=True):
        state.time = state.stretch = now
        for _, shock, values in (draw for draw in draws if draw[0] == now):
            state.update(values)
            if shock:
                model.shocks[shock](state)
        for time, order, effect in sorted(model.timed, key=lambda each: each[1]):
            if time == now and order != Order.WEATHER:
                effect(state)
        solver.apply_rules()
        reports[now] = solver.keep()
        if following is not None:
            state.stretch = now + min(JUST_AFTER, (following - now) / 2)
            solver.apply_rules()
            state.stretch = (now + following) / 2
            solver.cross(following)
    path = np.vstack(solver.path)
    reports = dict(zip(path[:, 0].tolist(), path, strict=True)) | reports
    stocks = np.array([reports[time][1:] for time in model.times(FINEST_EVERY).tolist()])
    outcomes = _outcomes(model, path[:, 0], path[:, 1])
    return Solution(Answer(stocks[None], outcomes[None]), solver.firings)


class _Solver:
    def __init__(self, model: Model, accuracy: float, nudge: tuple[list[int], float]) -> None:
        self.model, self.accuracy, self.names = model, accuracy, list(model.starts)
        self.state = _Smooth(model, model.starts.items())
        self.state.ramp = 100 * accuracy
        changes = [[flow.changes.get(name, 0) for flow in model.flows] for name in self.names]
        self.changes = np.array(changes, float)
        if model.flows:
            self.changes[:, nudge[0]] *= nudge[1]
        self.held = [False] * len(model.rules)
        self.path: list[Any] = []
        self.firings: list[float] = []
        self.grid = model.times(_ROW_SPACING)

    def keep(self) -> Any:
        self.path.append(np.array([self.state.time, *(self.state[n] for n in self.model.stocks)]))
        return self.path[-1]

    def apply_rules(self) -> None:
        for _ in range(100):
            before, self.held = self.held, [bool(on(self.state)) for on, _ in self.model.rules]
            due = [r for r, a, b in zip(self.model.rules, before, self.held, strict=True) if b > a]
            if not due:
                return
            for _, effect in due:
                effect(self.state)
        raise NoAnswer("rules set each other off")

    def cross(self, end: float) -> None:
        """Integrate to the next stop, pausing wherever a rule's condition turns."""
        state = self.state
        for _ in range(200):
            self.keep()
            if end - state.time < 1e-11:
                return
            inner = self.grid[(self.grid > state.time + 1e-11) & (self.grid < end - 1e-11)]
            times = np.array([state.time, *inner, end])
            rows = self._integrate([state[name] for name in self.names], times)
            turn = self._first_turn(times, rows)
            along = self._along(times[:turn], rows[:turn])
            self.path.append(np.column_stack([along.time, *(along[n] for n in self.model.stocks)]))
            time, row = self._locate(times, rows, turn) if turn else (end, rows[-1])
            state.update(zip(self.names, row.tolist(), strict=True))
            state.time = time
            if not turn:
                return
            self.keep()
            self.firings.append(time)
            self.apply_rules()
        raise NoAnswer("a rule fires without end")

    def _locate(self, times: Any, rows: Any, turn: int) -> tuple[float, Any]:
        """The first time and state past a turn, to within 1e-7 of a time unit."""
        for _ in range(2):
            finer = np.linspace(times[turn - 1], times[turn], 200)
            refined = self._integrate(rows[turn - 1], finer)
            if not (found := self._first_turn(finer, refined)):
                break
            times, rows, turn = finer, refined, found
        return float(times[turn]), rows[turn]

    def _along(self, times: Any, rows: Any) -> State:
        along = State(self.model, zip(self.names, rows.T, strict=True))
        along.time, along.stretch = times, self.state.stretch
        return along

    def _first_turn(self, times: Any, rows: Any) -> int | None:
        along, turned = self._along(times, rows), np.zeros(len(times), bool)
        for (holds, _), held in zip(self.model.rules, self.held, strict=True):
            turned |= holds(along) != held
        return int(turned[1:].argmax()) + 1 if turned[1:].any() else None

    def _integrate(self, start: Any, times: Any) -> Any:
        trial, flows = _Smooth(self.model, ()), self.model.flows
        trial.stretch, trial.ramp = self.state.stretch, self.state.ramp

        def slopes(elapsed: float, amounts: Any) -> Any:
            if next(calls) > _MOST_CALLS:
                raise NoAnswer("the equations take too many steps")
            trial.update(zip(self.names, amounts.tolist(), strict=True))
            trial.time = times[0] + elapsed
            return self.changes @ [flow.value(trial) for flow in flows]

        elapsed, tolerances = times - times[0], {"rtol": self.accuracy, "atol": self.accuracy / 10}
        longest, calls = min(elapsed[-1] / 8, 0.05), count()
        limits = {"hmax": longest, "tcrit": elapsed[-1:], "mxstep": _MOST_CALLS}
        with (
            suppress(NoAnswer, ODEintWarning, OverflowError),
            warnings.catch_warnings(action="error", category=ODEintWarning),
        ):
            rows = odeint(slopes, start, elapsed, tfirst=True, **tolerances, **limits)
            if np.isfinite(rows).all():
                return rows
        calls = count()  # LSODA can fail to notice that a ramp is stiff
        span = (0, elapsed[-1])
        solved = solve_ivp(slopes, span, start, "Radau", elapsed, max_step=longest, **tolerances)
        if not solved.success or not np.isfinite(solved.y).all():
            raise NoAnswer(solved.message)
        return solved.y.T


def _outcomes(model: Model, times: Any, values: Any) -> Any:
    area = np.sum(np.diff(times) * (values[1:] + values[:-1]) / 2)
    passage, reached = model.until, values >= model.passage_level
    if reached.any():
        pair = slice(max(reached.argmax() - 1, 0), reached.argmax() + 1)
        passage = np.interp(model.passage_level, values[pair], times[pair])
    return np.array([area / (model.until - model.start), values.min(), values.max(), passage])
