"""What a condition or an amount means at one instant: what it would in exact arithmetic.

`mod(time, 1) == 0.3` holds at 1.3, and a season that opens at 0.3 is open then, although rounding
says otherwise. So a comparison that follows time and no stock is also read just after the instant.
If its two sides meet within rounding of it, they are equal. Likewise `floor(12 * time)` is 1 at
1/12: what is within rounding of a jump is put on it.
"""

from collections.abc import Mapping

import numpy as np

from ecosystem.evaluation import Scope
from ecosystem.expressions import COMPARISONS, Call, Expr, Number
from ecosystem.functions import Value, where
from ecosystem.landscapes.patches import Indices
from ecosystem.model import Ecosystem
from ecosystem.moments import margin

_JUMPING = (*COMPARISONS, "floor", "ceil", "round", "mod")


class InstantScope(Scope):
    """Every name's value at `time`, given the constants and the densities."""

    def __init__(
        self,
        model: Ecosystem,
        constants: Mapping[str, float],
        densities: Mapping[str, float],
        time: float,
    ) -> None:
        times = time + margin(time) * np.array([0, 2, 4])
        given = {**constants, **densities, "time": times}
        super().__init__(model.structure.definitions, given, model.start)
        self._stocks = densities.keys()

    def number(self, tree: Expr) -> float:
        return float(np.ravel(self.value(tree))[0])

    def _value(self, tree: Expr) -> Value:
        if not isinstance(tree, Call) or not self._may_jump(tree):
            return super()._value(tree)
        first, *others = map(self._value, tree.arguments)
        if tree.function in COMPARISONS:
            arguments: list[Value] = [_difference(first - others[0], self._known["time"]), 0.0]
        else:
            first = np.array(np.broadcast_arrays(first, self._known["time"], *others)[0], float)
            periods = [np.broadcast_to(each, first.shape)[0] for each in others]
            jump = self._nearest_jump(tree.function, first[0], *periods)
            on_jump = 0.0 if tree.function == "mod" else jump
            first[0] = where(_meets_zero(first - jump), on_jump, first[0])
            arguments = [first, *others]
        return super()._value(Call(tree.function, tuple([Number(each) for each in arguments])))

    def _may_jump(self, tree: Call) -> bool:
        """Whether time alone can change a call's value in an instant."""
        curve = self._definitions.curves.get(tree.function)
        if not (curve.stepped if curve else tree.function in _JUMPING):
            return False
        leaves = self._definitions.leaves(tree)
        return "time" in leaves and leaves.isdisjoint(self._stocks)

    def _nearest_jump(self, function: str, at: Value, period: Value = 1.0) -> Value:
        if curve := self._definitions.curves.get(function):
            return np.take(curve.x, np.abs(np.subtract.outer(at, curve.x)).argmin(axis=-1))
        if function == "round":
            return np.floor(at) + 0.5
        return np.round(at / period) * period


class PatchInstantScope(InstantScope):
    """The same in a landscape. It is given a value for every patch, and `number` gives some."""

    def __init__(
        self,
        model: Ecosystem,
        constants: Mapping[str, Value],
        densities: Mapping[str, Value],
        time: float,
        patches: Indices | slice = slice(None),
    ) -> None:
        super().__init__(model, constants, densities, time)
        self._known["time"], self._start = self._known["time"][:, None], model.by_patch.start
        self._shape, self._patches = (3, len(model.patches)), patches

    def number(self, tree: Expr) -> Value:
        return np.broadcast_to(self.value(tree), self._shape)[0, self._patches]


def _difference(readings: Value, times: Value) -> Value:
    """One side of a comparison less the other, from its readings at an instant and just after."""
    if np.ndim(readings) != np.ndim(times) or len(readings) != len(times):
        readings = readings + np.zeros_like(times)
    now, soon, later = readings
    jumps_as_it_ends = abs(now - (2 * soon - later)) > abs(later - soon)
    return where(jumps_as_it_ends, now, where(_meets_zero(readings), 0.0, soon))


def _meets_zero(readings: Value) -> Value:
    now, soon, later = readings
    return (now == 0) | (abs(2 * soon - later) < abs(later - soon) / 2)
