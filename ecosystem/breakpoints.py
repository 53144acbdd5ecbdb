"""The times at which a rate or a condition jumps or kinks. Engines stop and restart there.

Windows, seasons, `time > 30`, tables by month and all that is built from them are straight lines in
time from one breakpoint to the next. So each part of an expression is followed as a value and a
slope, which say when a comparison will turn or a table reach its next point. What is curved in
time, or follows a stock, has no slope here: each engine finds its turns by interval arithmetic.
"""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ecosystem.evaluation import Definitions
from ecosystem.expressions import COMPARISONS, TIME, Call, Expr, Name, Number
from ecosystem.functions import PRIMITIVES, Value, in_primitives
from ecosystem.model import Ecosystem
from ecosystem.moments import margin, rounded
from ecosystem.namespace import STEP
from ecosystem.structure import Structure

_TURNING = (*COMPARISONS, "min", "max", "clamp", "abs", "mod", "floor", "ceil", "round")


class _Line(NamedTuple):
    """A value now, its slope in time, and how long they hold. A slope of NaN is unknown."""

    value: float
    slope: float = 0.0
    lasts: float = math.inf


class Breakpoints:
    """The breakpoints of a model while its parameters and environment hold some values.

    In a landscape a value may be an array, and the breakpoints are those of all the patches.
    """

    def __init__(
        self, model: Ecosystem, constants: Mapping[str, Value], *, of_rates: bool = True
    ) -> None:
        scope = model.by_patch.scope(constants) if model.landscape else model.scope(constants)
        self._switches = [
            (switch, values)
            for switch in switches_of(model.structure, of_rates)
            for values in _distinct([scope.value(tree) for tree in switch.steady])
        ]
        self._now = math.inf
        self._due: list[tuple[float, int]] = []  # a heap, of each one's next breakpoint

    def after(self, time: float) -> float:
        """The first breakpoint that is later than `time` by more than rounding, or infinity."""
        time += margin(time)
        if time < self._now:
            self._due = [(-math.inf, number) for number in range(len(self._switches))]
        self._now = time
        while self._due and self._due[0][0] <= time:
            _, number = self._due[0]
            heapq.heapreplace(self._due, (_next_turn(*self._switches[number], time), number))
        return self._due[0][0] if self._due else math.inf

    def cause_after(self, time: float) -> Expr:
        """The rate or condition that has the first breakpoint after `time`."""
        self.after(time)
        return self._switches[self._due[0][1]][0].root


def _distinct(values: list[Value]) -> list[tuple[float, ...]]:
    """The different sets of some values that the patches have."""
    if not any(isinstance(each, np.ndarray) for each in values):
        return [tuple(map(float, values))]
    rows = np.column_stack(np.broadcast_arrays(*values))
    rows = rows[:1] if (rows == rows[0]).all() else np.unique(rows, axis=0)
    return list(map(tuple, rows.tolist()))


@dataclass(frozen=True, eq=False)
class Switch:
    """A part of a rate or condition, `root`, that can jump or kink with time.

    Attributes:
        steady: The names and `initial` values in it that neither time nor the stocks change.
    """

    tree: Expr
    root: Expr
    steady: tuple[Expr, ...]
    definitions: Definitions


@lru_cache(maxsize=65_536)  # replicates, and the solutions of a fit, meet the same ones
def _next_turn(switch: Switch, values: tuple[float, ...], time: float) -> float:
    known = {tree: _Line(value) for tree, value in zip(switch.steady, values, strict=True)}
    with np.errstate(all="ignore"):
        line = _Lines(switch.definitions, known | {TIME: _Line(time, 1.0)}).of(switch.tree)
    return max(rounded(time + line.lasts), time + margin(time) / 4)


@dataclass(frozen=True)
class _Lines:
    """Works out the parts of an expression as lines, at one time."""

    definitions: Definitions
    known: dict[Expr, _Line]

    def of(self, tree: Expr) -> _Line:
        if isinstance(tree, Number):
            return _Line(tree.value)
        if isinstance(tree, Name) or tree.function == "initial":
            if tree not in self.known:
                assert isinstance(tree, Name)
                is_timed = "time" in self.definitions.leaves(tree)
                spelt_out = self.definitions.expressions[tree.name] if is_timed else None
                self.known[tree] = self.of(spelt_out) if spelt_out else _Line(math.nan, math.nan)
            return self.known[tree]
        if tree.function not in PRIMITIVES and tree.function not in self.definitions.curves:
            return self.of(in_primitives(tree))
        lines = [self.of(argument) for argument in tree.arguments]
        value, slope, lasts = self._applied(tree.function, lines)
        return _Line(value, slope, min(lasts, *[each.lasts for each in lines]))

    def _applied(self, function: str, lines: list[_Line]) -> _Line:
        curve = self.definitions.curves.get(function)
        value = float((curve or PRIMITIVES[function])(*(line.value for line in lines)))
        first, last = lines[0], lines[-1]
        moving = [line for line in lines if line.slope != 0]
        if not moving:
            return _Line(value)
        if function == "if" and first.slope == 0:
            return lines[1 if first.value else 2]
        if function in ("<", "<=", "==", "min", "max"):
            lasts = min(
                _until([0.0], a.value - b.value, a.slope - b.slope)
                for a, b in combinations(lines, 2)
            )
            slope = next((line.slope for line in lines if line.value == value), 0.0)
            if any(math.isnan(line.slope) for line in lines):
                return _Line(value, math.nan, lasts)
            return _Line(value, slope if function in ("min", "max") else 0.0, lasts)
        if function in ("+", "-"):
            sign = 1 if function == "+" else -1
            return _Line(value, first.slope + sign * sum(line.slope for line in lines[1:]))
        if function == "*" and len(moving) == 1:
            steady = (line.value for line in lines if line.slope == 0)
            return _Line(value, math.prod(steady) * moving[0].slope)
        if function == "/" and last.slope == 0 and last.value != 0:
            return _Line(value, first.slope / last.value)
        if not math.isfinite(first.value + first.slope):
            return _Line(value, math.nan)
        if function == "abs":
            return _Line(value, np.sign(first.value) * first.slope, _until([0.0], *first[:2]))
        if function == "floor":
            return _Line(value, 0.0, _until([value, value + 1], *first[:2]))
        if function == "mod" and last.slope == 0:
            return _Line(value, first.slope, _until(sorted([0.0, last.value]), value, first.slope))
        if curve:
            lasts = _until(curve.x, *first[:2])
            is_flat = curve.stepped or lasts == math.inf
            rise = 0.0 if is_flat else float(curve(first.value + first.slope * lasts)) - value
            return _Line(value, rise and rise / lasts, lasts)
        return _Line(value, math.nan)


def _until(levels: list[float] | tuple[float, ...], value: float, slope: float) -> float:
    """How long a straight line takes to reach the next of some rising levels."""
    if slope == 0 or not math.isfinite(value + slope):
        return math.inf
    place = bisect_right(levels, value) if slope > 0 else bisect_left(levels, value) - 1
    return (levels[place] - value) / slope if 0 <= place < len(levels) else math.inf


@lru_cache(maxsize=32)
def switches_of(structure: Structure, of_rates: bool) -> list[Switch]:
    """Those of the threshold rules, and perhaps of the rates."""
    roots = [action.gate for action in structure.actions if action.waits_on_gate and action.gate]
    for channel in structure.network.channels if of_rates else ():
        roots += filter(None, [channel.rate, channel.individual_rate])
    for route in structure.landscape.routes if structure.landscape and of_rates else ():
        if route.action is None and route.dispersal.settlement:
            roots.append(route.dispersal.settlement)
    definitions = structure.definitions
    constants = {STEP, *structure.spec.parameters, *(each.name for each in structure.variations)}
    constants |= structure.names.by_patch.keys()

    def is_switch(tree: Expr) -> bool:
        return isinstance(tree, Call) and tree.function in (*_TURNING, *definitions.curves)

    def is_steady(tree: Expr) -> bool:
        is_whole = isinstance(tree, Name) or (isinstance(tree, Call) and tree.function == "initial")
        return is_whole and definitions.leaves(tree) <= constants

    found: dict[Expr, Switch] = {}
    for root in dict.fromkeys(root for root in roots if "time" in definitions.leaves(root)):
        for tree in _outermost(root, is_switch, definitions):
            if tree not in found and "time" in definitions.leaves(tree):
                steady = tuple(dict.fromkeys(_outermost(tree, is_steady, definitions)))
                found[tree] = Switch(tree, root, steady, definitions)
    return list(found.values())


def _outermost(
    root: Expr, is_wanted: Callable[[Expr], bool], definitions: Definitions
) -> Iterator[Expr]:
    """The wanted parts of an expression, and of the quantities in it that follow time."""
    pending, seen = [root], {TIME}
    while pending:
        if is_wanted(tree := pending.pop()):
            yield tree
        elif isinstance(tree, Call):
            pending += () if tree.function == "initial" else tree.arguments
        elif isinstance(tree, Name) and tree not in seen and "time" in definitions.leaves(tree):
            seen.add(tree)
            pending.append(definitions.expressions[tree.name])
