"""Following expressions through a run, so that an outcome never depends on the report times.

This is the plain statement of it; the stochastic engines have it compiled.

An engine traces its own path: every event on `exact`, every step on the others. That is boiled down
a piece at a time, so memory does not grow with the run. Between two rows, time and pools move in a
straight line, and so do the animals unless the engine takes them one by one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecosystem.evaluation import Scope
from ecosystem.expressions import ZERO, Expr, Name, call, names_in, substitute
from ecosystem.model import Ecosystem
from ecosystem.structure import Structure
from ecosystem.summaries import summarise

Array = NDArray[np.float64]

PASSAGES = {"falls to": "<=", "rises to": ">="}
EXTREMES = ("minimum", "maximum", "range")

_ROWS_AT_ONCE = 16_384
# An expression of time or pools is also read this often in its window, however long the steps.
READINGS = 2000


@dataclass(frozen=True)
class Watch:
    """One number to take from a run. It is NaN if undefined, or if the run stops before `end`.

    Attributes:
        measure: One of `SUMMARIES`; or one of `PASSAGES`, for the first time at which `of` is at
            or past `level`, which is infinity for never.
        of: An expression, with stocks in animals and derived quantities at densities.
        start: When the window opens. What is due at that moment has happened.
        end: When it closes. On `leap`, both should be among the times that the run reports.
        patch: In a landscape, the one patch that it is about. By default it is about the whole.
    """

    measure: str
    of: Expr
    start: float
    end: float
    level: Expr = ZERO
    patch: str | None = None

    @property
    def followed(self) -> Expr:
        """The expression; for a passage, how far that is from its level."""
        if self.measure not in PASSAGES:
            return self.of
        sides = (self.of, self.level)
        return call("-", *(sides if self.measure == "falls to" else reversed(sides)))

    def condition(self, model: Ecosystem) -> Expr:
        """For a passage, what turns true at it, with stocks as densities as in a model file."""
        counted = counted_names(model.structure)
        return substitute(
            call(PASSAGES[self.measure], self.of, self.level),
            lambda name: call("*", Name(name), model.scale) if name in counted else Name(name),
        )


class Follower:
    """Takes in the path of one run.

    Args:
        habitat: The scale and the start, if they are not the model's.
        stepwise: Names that only jump, and that the path is to hold if the watches read them.

    Attributes:
        compartments: Those that the watches read, which the rows of a path hold after the time.
        stepwise: The names that the rows hold after those.
    """

    def __init__(
        self,
        model: Ecosystem,
        watches: Sequence[Watch],
        *,
        one_by_one: bool,
        habitat: tuple[float, Scope] | None = None,
        stepwise: Sequence[str] = (),
    ) -> None:
        self._model, self._watches = model, watches
        self._scale, self._start = habitat or (model.scale, model.start)
        leaves = model.structure.definitions.leaves
        self._reads = [leaves(each.of) | leaves(each.level) for each in watches]
        self._read = frozenset().union(*self._reads)
        parts = model.network.compartments
        self.compartments = [i for i, part in enumerate(parts) if part.name in self._read]
        self._names = ["time", *(parts[i].name for i in self.compartments)]
        pools = [parts[i].stock.continuous for i in self.compartments]
        self._smooth = {"time", *np.compress(pools, self._names[1:])}
        self.stepwise = [name for name in stepwise if name in self._read]
        held = [one_by_one and name not in self._smooth for name in self._names]
        self._held = np.array(held + [True] * len(self.stepwise))
        self._rows: list[Array] = []
        self._waiting = 0
        self._constants: dict[str, float] = {}
        self._pieces: list[list[tuple[float, float]]] = [[] for _ in watches]

    def add(self, rows: Array, constants: Mapping[str, float]) -> None:
        """Take the next rows of the path, which were all made under some constants."""
        relevant = {name: constants[name] for name in self._read.intersection(constants)}
        if relevant != self._constants or self._waiting > _ROWS_AT_ONCE:
            self._boil_down(at_end=False)
            self._rows = self._rows if relevant == self._constants else []
            self._constants = relevant
        self._rows.append(rows)
        self._waiting += len(rows)

    def outcomes(self, reached: float) -> Array:
        """Each watch's number, for a run that is sound up to the time `reached`."""
        self._boil_down(at_end=True)
        return np.array(
            [
                _joined(watch, pieces) if pieces and watch.end <= reached else math.nan
                for watch, pieces in zip(self._watches, self._pieces, strict=True)
            ]
        )

    def _boil_down(self, *, at_end: bool) -> None:
        if not self._rows:
            return
        path = np.concatenate(self._rows)
        np.maximum.accumulate(path[:, 0], out=path[:, 0])  # a rule is located to rounding
        self._rows, self._waiting = [path[-1:]], 0
        for watch, reads, pieces in zip(self._watches, self._reads, self._pieces, strict=True):
            is_open = path[-1, 0] > watch.start or (at_end and path[-1, 0] == watch.start)
            is_settled = watch.measure in PASSAGES and pieces and pieces[-1][0] != math.inf
            if is_open and path[0, 0] <= watch.end and not is_settled:
                pieces += _pieces(watch, *self._polyline(watch, path, reads & self._smooth))

    def _polyline(self, watch: Watch, path: Array, smooth: frozenset[str]) -> tuple[Array, Array]:
        """The times and values within a window. A jump is two points at one time."""
        marks = np.linspace(watch.start, watch.end, READINGS if smooth else 2)
        marks = marks[(marks > path[0, 0]) & (marks < path[-1, 0])]
        if len(marks):
            after = np.searchsorted(path[:, 0], marks, side="right")
            earlier, later = path[after - 1], np.where(self._held, path[after - 1], path[after])
            between = (marks - earlier[:, 0]) / (later[:, 0] - earlier[:, 0])
            rows = earlier + between[:, None] * (later - earlier)
            rows[:, 0] = marks
            path = np.insert(path, after, rows, axis=0)
        first, last = np.searchsorted(path[:, 0], [watch.start, watch.end], side="right")
        path = path[max(first - 1, 0) : last]
        times, values = path[:, 0], self._values(watch, path)
        if not self._held.any():
            return times, values
        before = values[:-1]
        if smooth:
            before = self._values(watch, np.where(self._held, path[:-1], path[1:]))
        both = np.repeat(values, 2)[1:]
        both[1::2] = before
        return np.repeat(times, 2)[1:], both

    def _values(self, watch: Watch, path: Array) -> Array:
        """What a watch follows, on each row."""
        model, tree = self._model, watch.followed
        definitions = model.structure.definitions
        amounts = self._constants | dict(zip(self._names + self.stepwise, path.T, strict=True))
        in_animals = as_densities = Scope(definitions, amounts, self._start)
        if self._scale != 1:
            densities = {name: amounts[name] / self._scale for name in self._names[1:]}
            as_densities = Scope(definitions, amounts | densities, self._start)
        counted, now, at_start = counted_names(model.structure), {}, {}
        for name in names_in(tree):
            scope, scale = (in_animals, self._scale) if name in counted else (as_densities, 1)
            is_defined = name not in self.stepwise or name in model.structure.names.kinds
            at_start[name] = self._start.value(Name(name)) * scale if is_defined else math.nan
            if model.structure.definitions.leaves(Name(name)) <= self._read:  # not only initial()
                now[name] = scope.value(Name(name))
        value = Scope(definitions, now, Scope(definitions, at_start)).value(tree)
        return np.broadcast_to(value, len(path))


def counted_names(structure: Structure) -> set[str]:
    """The names of stocks, and of their sexes."""
    return {*structure.network.totals, *(part.name for part in structure.network.compartments)}


def _pieces(watch: Watch, times: Array, values: Array) -> list[tuple[float, float]]:
    """Values, each with the time that it stands for, that give a stretch's part in the outcome."""
    if watch.measure in PASSAGES:
        return [(_passage(times, values), 0.0)]
    parts = ("minimum", "maximum") if watch.measure == "range" else (watch.measure,)
    with np.errstate(all="ignore"):
        length = times[-1] - times[0]
        return [
            (summarise(part, times, values) if length else values[-1], length) for part in parts
        ]


def _passage(times: Array, distances: Array) -> float:
    ended = ~(distances > 0)
    if not ended.any():
        return math.inf
    at = int(ended.argmax())
    if at == 0 or not np.isfinite(distances[at - 1 : at + 1]).all():
        return math.nan if np.isnan(distances[at]) else times[at]
    overshoot = distances[at] / (distances[at] - distances[at - 1])
    return times[at] - overshoot * (times[at] - times[at - 1])


def _joined(watch: Watch, pieces: list[tuple[float, float]]) -> float:
    values, lengths = np.array(pieces).T
    if watch.measure in PASSAGES:
        return values[-1]
    if not np.isfinite(values).all():
        return math.nan
    if watch.measure == "mean" and lengths.any():
        return float(np.average(values, weights=lengths))
    return summarise("value" if watch.measure == "mean" else watch.measure, lengths, values)
