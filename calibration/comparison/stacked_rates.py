"""The NumPy rates of a wide web at a few moments, for a solver that asks again and again.

There the cost is in the number of calls to NumPy, and not in the sums. So every part of every rate
has a row in one table, and all the parts with the same function and depth take a single call.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse

from calibration.comparison.solved_path import Points
from ecosystem.expressions import TIME, Call, Expr, Name, call
from ecosystem.functions import PRIMITIVES, Value, in_primitives
from ecosystem.run import Array


class StackedRates:
    """Gives what `points.moved(states, times).rates()` does."""

    def __init__(self, points: Points) -> None:
        model = points.model
        parts, channels = model.network.compartments, model.network.channels
        self._scale, self._definitions = model.scale, model.structure.definitions
        self._scope, self._functions = model.scope(points.constants), {**PRIMITIVES}
        self._functions |= self._definitions.curves
        inputs = [TIME, *(Name(part.name) for part in parts)]
        self._moving = {each.name for each in inputs}
        self._rows: dict[Expr, int] = {each: row for row, each in enumerate(inputs)}
        self._depths = [0] * len(inputs)
        self._fixed: dict[int, Value] = {}
        # By depth, function and number of arguments: each call's row, and those of its arguments.
        self._calls: dict[tuple[int, str, int], list[list[int]]] = defaultdict(list)
        self._outputs = [
            self._row(call("*", each.rate, model.scale, *(inputs[1 + i] for i in each.per)))
            for each in channels
        ]
        self._steps = [
            (self._functions[function], np.transpose(rows))
            for (_, function, _), rows in sorted(self._calls.items())
        ]
        self._table = np.empty((len(self._depths), len(points.times)))
        for row, value in self._fixed.items():
            self._table[row] = value
        needs = np.zeros((len(channels), len(parts)), dtype=bool)
        for needed, channel in zip(needs, channels, strict=True):
            needed[[i for i, _ in channel.needs if not parts[i].stock.can_be_negative]] = True
        self._needs = sparse.csr_array(needs)
        self._two_way = np.array([each.flow.two_way for each in channels], dtype=bool)[:, None]

    def at(self, times: Array, states: Array) -> Array:
        """A row for each moment and a column for each channel."""
        table = self._table
        table[0], table[1 : 1 + states.shape[1]] = times, states.T / self._scale
        with np.errstate(all="ignore"):
            for function, (rows, *arguments) in self._steps:
                table[rows] = function(*(table[each] for each in arguments))
        rates = table[self._outputs]
        if not states.all():
            rates[(self._needs @ (states.T == 0)) & ~(self._two_way & (rates < 0))] = 0
        return rates.T

    def _row(self, tree: Expr) -> int:
        if tree not in self._rows:
            self._rows[tree] = self._new_row(tree)
        return self._rows[tree]

    def _new_row(self, tree: Expr) -> int:
        if self._moving.isdisjoint(self._definitions.leaves(tree)):
            self._fixed[len(self._depths)] = self._scope.value(tree)
            self._depths.append(0)
            return len(self._depths) - 1
        if not isinstance(tree, Call):
            return self._row(self._definitions.spelt_out(tree))
        rows = [self._row(each) for each in tree.arguments]
        if tree.function not in self._functions:
            # A shorthand may use an argument twice, which would double the work at each level.
            names = tuple(Name(f"(row {row})") for row in rows)
            self._rows |= zip(names, rows, strict=True)
            self._moving.update(each.name for each in names)
            return self._row(in_primitives(Call(tree.function, names)))
        depth = 1 + max(self._depths[row] for row in rows)
        self._calls[depth, tree.function, len(rows)].append([len(self._depths), *rows])
        self._depths.append(depth)
        return len(self._depths) - 1
