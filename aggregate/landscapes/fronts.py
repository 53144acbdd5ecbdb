"""Sparing the solver the vanishingly few animals that run far ahead of a front.

A patch k links from the nearest animals fills as time to the power k. To follow that closely takes
very short steps, and to no purpose, since later immigrants swamp any error. So such a *forerunner*
has an absolute tolerance. Any other patch is followed closely, however few its animals are.
"""

import numpy as np
from numpy.typing import NDArray

from aggregate.kernels.layout import Arrays
from ecosystem.landscapes.occupancy import species_members
from ecosystem.landscapes.patches import Array
from ecosystem.model import Ecosystem

# A forerunner is followed as if it had this share of the animals of the fullest patch.
_FEW = 1e-6
# Immigration, less emigration, adds at least this share to it in each step; or it is still empty.
_SWAMPING = 0.01


class Fronts:
    """Finds the forerunners of one landscape."""

    def __init__(self, model: Ecosystem, arrays: Arrays) -> None:
        self._shape = len(model.network.compartments), len(model.patches)
        self._members = species_members(model.structure)
        first_leg = len(model.network.channels) * len(model.patches)
        moves = arrays.moves[arrays.moves["channel"] >= first_leg]
        self._flows = len(arrays.compartments) + moves["channel"].astype(np.intp)
        self._moved = moves["compartment"].astype(np.intp)
        self._signs = np.where(arrays.registers[moves["change"]] < 0, -1.0, 1.0)

    def __bool__(self) -> bool:
        return bool(len(self._flows))

    def sizes(self, state: Array, derivative: Array, step: float) -> tuple[Array, bool]:
        """The size to measure each compartment's error by, or 0 for its own.

        Also whether any that are so few are on the rise.
        """
        size = self._shape[0] * self._shape[1]
        amounts, changes = (each[:size].reshape(self._shape) for each in (state, derivative))
        net = np.bincount(self._moved, self._signs * derivative[self._flows], size)
        is_ahead: NDArray[np.bool_] = np.zeros(self._shape, bool)
        for members in self._members:
            present = amounts[members].sum(axis=0)
            gained = net.reshape(self._shape)[members].sum(axis=0)
            is_ahead[members] = np.where(
                present > 0, gained * step >= _SWAMPING * present, gained == 0
            )
        is_pool = np.ones(len(amounts), bool)
        is_pool[[index for members in self._members for index in members]] = False
        is_ahead[is_pool] = (is_ahead & (amounts > 0)).any(axis=0) | (amounts[is_pool] == 0)
        few = _FEW * amounts.max(axis=1, keepdims=True)
        return (is_ahead * few).ravel(), bool(((amounts < few) & (changes > 0)).any())
