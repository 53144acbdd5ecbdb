"""The approximation forgets a bottleneck once it is past, but a run that died out in it cannot."""

import numpy as np
from scipy.sparse import csr_array

from aggregate.field import Mask, VectorField
from ecosystem.model import Ecosystem
from ecosystem.parts import Effect
from ecosystem.run import Array

# Empty runs may add this share of a variance. While a species is still in its bottleneck their
# share is x·exp(−x), at most 0.37, and the approximation already counts them.
_MOST_FORGOTTEN = 0.5


class Bottlenecks:
    """A generous estimate, cell by cell, of the share of runs that have lost each species.

    The estimate rises to exp(−mean² / variance): exact for a Poisson count, and about the
    square root of the truth for a few founders. Only newcomers from outside bring it down again.

    Args:
        model: With its values in place.
        field: Its equations.
        edges: The times between the cells.
        states: The equations' path, in the middle of each cell.
    """

    def __init__(self, model: Ecosystem, field: VectorField, edges: Array, states: Array) -> None:
        owners = [part.stock.species for part in model.network.compartments]
        species = list(model.structure.species)
        groups = model.structure.names.groups
        self._rows = {name: species.index(group.species) for name, group in groups.items()}
        self._members = (np.array(species, str)[:, None] == owners).astype(float)
        # Each pair of compartments of one species, after that species.
        self._pairs = np.nonzero(self._members[:, :, None] * self._members[:, None])
        self._squares = (csr_array(self._members) @ states.T).T ** 2
        self._unvisited = np.ones_like(self._squares)
        entered = {  # by a channel that can act while the species is gone
            name
            for channel in model.network.channels
            for name in {owners[i] for i in channel.changed} - {owners[i] for i in channel.per}
        }
        for row, members in enumerate(self._members):
            if species[row] not in entered:
                continue
            flows = field.flows((edges[:-1] + edges[1:]) / 2, states * (1 - members))
            drift = np.einsum("tc,c->t", flows, field.changes @ members)
            newcomers = np.nan_to_num(drift).clip(0) * np.diff(edges)
            self._unvisited[:, row] = np.exp(-newcomers)
        self._lost = np.zeros(len(species))

    def follow(self, cell: int, covariance: Array) -> None:
        """Take in the next cell, given the covariance at its end."""
        variances = self._variances(covariance)
        now = np.exp(-self._squares[cell] / variances) * (variances > 1e-12)
        self._lost = np.fmax(self._lost * self._unvisited[cell], now)

    def after_effect(self, effect: Effect, animals: float) -> None:
        """A release gives the empty runs another chance."""
        if effect.kind == "add" and effect.target in self._rows:
            self._lost[self._rows[effect.target]] *= np.exp(-max(animals, 0))

    def forgotten(self, cell: int, covariance: Array) -> Mask:
        """The compartments of each species whose variance is too small to hold its empty runs."""
        allowed = _MOST_FORGOTTEN * self._variances(covariance).clip(0)
        return self._members[self._lost * self._squares[cell] > allowed].any(axis=0)

    def _variances(self, covariance: Array) -> Array:
        species, rows, columns = self._pairs
        return np.bincount(species, covariance[rows, columns], len(self._members)).astype(float)
