"""The rate of every channel at many states at once, and what its events change on average.

This goes through NumPy and never through a compiled program, so that the audit of the stochastic
kernels has something independent to check them against.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ecosystem.compartments import Gain
from ecosystem.expressions import ONE, Expr, Number, call
from ecosystem.functions import Value
from ecosystem.model import Ecosystem
from ecosystem.network import Channel
from ecosystem.run import Array
from ecosystem.structure import Structure


def channel_rates(
    model: Ecosystem,
    constants: Mapping[str, Value],
    times: ArrayLike,
    states: ArrayLike,
    *,
    individuals: bool,
) -> Array:
    """Events per unit time: a row for each state and a column for each channel.

    A channel with nobody to act on has a rate of 0. Infinite, negative and undefined rates are
    returned as they are. A rate that follows age or a trait is given by its stand-in.

    Args:
        model: With the scale in its settings.
        constants: The parameters and the environment, as in `Run.constants`.
        times: One time, or one for each row.
        states: A row of compartments for each state, in animals.
        individuals: Count n(n − 1) pairs within a compartment, and need whole animals.
    """
    every = _every_rate(model.structure)
    amounts = np.array(states, dtype=float, ndmin=2).T[every.read]
    return every.at(model, constants, times, amounts, individuals=individuals).T


class Rates:
    """The rates of some channels, from only the compartments that they read.

    Attributes:
        numbers: The channels.
        read: The compartments.
    """

    def __init__(self, structure: Structure, numbers: Sequence[int]) -> None:
        parts, read = structure.network.compartments, compartments_read(structure)
        self.numbers = list(numbers)
        self.read = sorted({index for number in numbers for index in read[number]})
        self._parts = [parts[index] for index in self.read]
        rows = {index: row for row, index in enumerate(self.read)}
        channels = [structure.network.channels[number] for number in numbers]
        trees: dict[Expr, int] = {}
        # For each channel: its rate, the rows that multiply it, and the rows that it needs.
        self._terms = [
            (
                trees.setdefault(channel.rate, len(trees)),
                [(rows[i], channel.per[:place].count(i)) for place, i in enumerate(channel.per)],
                [(rows[index], number) for index, number in channel.needs],
                channel.flow.two_way,
            )
            for channel in channels
        ]
        self._trees = list(trees)

    def at(
        self,
        model: Ecosystem,
        constants: Mapping[str, Value],
        times: ArrayLike,
        amounts: Array,
        *,
        individuals: bool,
    ) -> Array:
        """As `channel_rates`, but with a row for each of `read`, and one for each of `numbers`.

        With a third axis, which is of a landscape's patches, each has its own area and start.
        """
        scale: Value = model.scale
        amounts, scope_of = np.ascontiguousarray(amounts), model.scope
        if model.landscape and amounts.ndim == 3:
            scale, scope_of = scale * model.landscape.patches.areas, model.by_patch.scope
        densities = list(amounts / scale)
        named = {part.name: each for part, each in zip(self._parts, densities, strict=True)}
        scope = scope_of({**constants, **named, "time": np.asarray(times, dtype=float)})
        least = np.fmin.reduce(amounts, axis=tuple(range(1, amounts.ndim)), initial=np.inf).tolist()
        rates = np.empty((len(self.numbers), *amounts.shape[1:]))
        with np.errstate(all="ignore"):
            values = [scope.value(tree) * scale for tree in self._trees]
            for rate, (tree, per, needs, two_way) in zip(rates, self._terms, strict=True):
                rate[:] = values[tree]
                for row, already_chosen in per:
                    is_fewer = individuals and already_chosen
                    rate *= (amounts[row] - already_chosen) / scale if is_fewer else densities[row]
                for row, number in needs:
                    stock = self._parts[row].stock
                    if individuals and not stock.continuous:
                        if least[row] < number:
                            rate[amounts[row] < number] = 0
                    elif least[row] <= 0 and not stock.can_be_negative:
                        is_empty = amounts[row] == 0
                        rate[is_empty & ~(rate < 0) if two_way else is_empty] = 0
        return rates


@lru_cache(maxsize=32)
def _every_rate(structure: Structure) -> Rates:
    return Rates(structure, range(len(structure.network.channels)))


@lru_cache(maxsize=32)
def compartments_read(structure: Structure) -> list[tuple[int, ...]]:
    """For each channel, the compartments that decide its rate."""
    network, leaves = structure.network, structure.definitions.leaves
    places = {part.name: index for index, part in enumerate(network.compartments)}
    named = {
        rate: {places[name] for name in leaves(rate) if name in places}
        for rate in {channel.rate for channel in network.channels}
    }
    return [tuple(sorted({*named[c.rate], *c.per, *dict(c.needs)})) for c in network.channels]


def change_matrix(model: Ecosystem, constants: Mapping[str, float]) -> Array:
    """What one event does on average: a row for each channel, a column for each compartment.

    So `channel_rates(...) @ change_matrix(...)` is the right-hand side of the equations.
    """
    network, scope = model.network, model.scope(constants)
    changes = np.zeros((len(network.channels), len(network.compartments)))
    for row, channel in zip(changes, network.channels, strict=True):
        for compartment, change in mean_changes(channel):
            row[compartment] += scope.number(change)
    return changes


def mean_changes(channel: Channel) -> Iterator[tuple[int, Expr]]:
    """Each compartment that an event changes, and by how much. One may come more than once."""
    for compartment, taken in channel.takes:
        yield compartment, Number(-float(taken))
    for gain in channel.gives:
        number = mean_number(channel, gain)
        if gain.males is None:
            yield gain.compartment, number
        else:
            yield gain.compartment, call("*", number, gain.female_share)
            yield gain.males, call("*", number, call("-", ONE, gain.female_share))


def mean_number(channel: Channel, gain: Gain) -> Expr:
    """How many newcomers one event brings, of both sexes."""
    clutch = channel.flow.clutch
    return clutch.mean if clutch else Number(float(gain.number))
