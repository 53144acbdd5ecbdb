"""The least and most that each rate can be, while every count stays between two bounds."""

from collections.abc import Mapping
from functools import lru_cache, reduce

import numpy as np

from ecosystem.expressions import Call, Expr, Name, Number
from ecosystem.functions import PRIMITIVES, Value
from ecosystem.model import Ecosystem
from ecosystem.run import Array
from ecosystem.structure import Structure

# With no negative argument, each rises with them all, apart from a divisor. None of them can
# cancel or jump, so bounds on counts that are close give bounds on rates that are close.
_GENTLE = ("+", "*", "/", "min", "max")


def can_be_bounded(model: Ecosystem, constants: Mapping[str, float]) -> bool:
    """Whether every rate of animals is made of counts and constants in gentle ways alone."""
    ones = np.ones((len(model.network.compartments), 2, 1))
    bounds = _Bounds(model, constants, ones)
    with np.errstate(all="ignore"):
        return all(np.isfinite(bounds.of(tree)).all() for tree in _by_rate(model.structure))


def bounded_integrals(
    model: Ecosystem, constants: Mapping[str, float], lengths: Array, amounts: Array
) -> Array:
    """A lower and an upper sum for each channel of animals, where its rate `can_be_bounded`.

    Args:
        model: With the scale in its settings.
        constants: The parameters and the environment.
        lengths: Those of some intervals.
        amounts: By compartment: its least in each interval, and then its most.
    """
    channels, scale = model.network.channels, model.scale
    bounds, least = _Bounds(model, constants, amounts), amounts.min(axis=(1, 2)).tolist()
    integrals = np.zeros((2, len(channels)))
    with np.errstate(all="ignore"):
        for tree, numbers in _by_rate(model.structure).items():
            weights = np.broadcast_to(bounds.of(tree) * lengths, amounts.shape[1:])
            for number in numbers:
                per, factors = channels[number].per, [weights]
                for place, index in enumerate(per):
                    chosen = per[:place].count(index)
                    factors.append((amounts[index] - chosen).clip(0) if chosen else amounts[index])
                for index, needed in channels[number].needs:
                    if least[index] < needed:
                        factors = [np.where(amounts[index] < needed, 0, each) for each in factors]
                last = factors.pop() if len(factors) > 1 else np.ones(len(lengths))
                sums = np.vecdot(reduce(np.multiply, factors), last)
                integrals[:, number] = sums * scale ** (1 - len(per))
    return integrals


@lru_cache(maxsize=32)
def _by_rate(structure: Structure) -> dict[Expr, list[int]]:
    numbers: dict[Expr, list[int]] = {}
    for number, channel in enumerate(structure.network.channels):
        if not channel.continuous:
            numbers.setdefault(channel.rate, []).append(number)
    return numbers


class _Bounds:
    """Interval arithmetic. What follows a count has a row for each bound; NaN is for no bound."""

    def __init__(self, model: Ecosystem, constants: Mapping[str, float], amounts: Array) -> None:
        names = [part.name for part in model.network.compartments]
        self._definitions, self._moving = model.structure.definitions, {"time", *names}
        self._scope = model.scope(constants)
        self._known = dict(zip(names, amounts / model.scale, strict=True)) | {"time": np.nan}

    def of(self, tree: Expr) -> Value:
        if isinstance(tree, Number):
            return tree.value if tree.value >= 0 else np.nan
        if isinstance(tree, Call) and tree.function in _GENTLE:
            values = [self.of(each) for each in tree.arguments]
            if tree.function == "/" and np.ndim(values[1]):
                values[1] = values[1][::-1]
            return PRIMITIVES[tree.function](*values)
        if isinstance(tree, Name) and tree.name in self._known:
            return self._known[tree.name]
        if self._moving.isdisjoint(self._definitions.leaves(tree)):
            return self.of(Number(self._scope.number(tree)))
        if isinstance(tree, Call):
            return np.nan
        self._known[tree.name] = self.of(self._definitions.expressions[tree.name])
        return self._known[tree.name]
