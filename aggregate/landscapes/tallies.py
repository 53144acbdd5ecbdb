"""Boiling the path of every patch down to the tallies that a `LandscapeFollower` asks for."""

from collections.abc import Mapping, Sequence

import numpy as np

from aggregate.landscapes.presence import Crossings
from ecosystem.functions import Value
from ecosystem.landscapes.following import Tally, variables_of
from ecosystem.landscapes.patches import Array
from ecosystem.model import Ecosystem


class Tallier:
    """Turns each stretch of a path into rows of the time and some tallies."""

    def __init__(self, model: Ecosystem, tallies: Sequence[Tally]) -> None:
        self._model, self._tallies = model, tallies
        self._variables = variables_of(model.structure)
        self._counts_patches = any(tally.kind == "occupied" for tally in tallies)
        self._last = np.zeros((0, 1 + len(tallies)))

    def rows(
        self,
        times: Array,
        states: Array,
        held: Value,
        crossings: Crossings,
        constants: Mapping[str, Value],
    ) -> Array:
        """A row for each state, and for each crossing if any tally counts the patches held.

        Args:
            states: By time, compartment and patch.
            held: By species and patch, before the first of them.
        """
        rows = np.zeros((len(times), 1 + len(self._tallies)))
        rows[:, 0] = times
        for column, (kind, index, patch) in zip(rows.T[1:], self._tallies, strict=True):
            if kind == "amount":
                column[:] = (
                    states[:, index].sum(axis=1) if patch is None else states[:, index, patch]
                )
            elif kind == "variable":
                values = constants[self._variables[index]]
                is_whole = patch is None or not np.ndim(values)
                column[:] = self._model.by_patch.mean(values) if is_whole else values[patch]
        if self._counts_patches:
            rows = self._with_occupancy(rows, held, crossings)
        self._last = rows[-1:]
        return rows

    def _with_occupancy(self, rows: Array, held: Value, crossings: Crossings) -> Array:
        path = np.concatenate([self._last, rows])
        np.maximum.accumulate(path[:, 0], out=path[:, 0])
        rows, between = path[len(self._last) :], np.setdiff1d(crossings.times, path[:, 0])
        added = np.column_stack([np.interp(between, path[:, 0], column) for column in path.T])
        added[:, 0] = between
        rows = np.insert(rows, np.searchsorted(rows[:, 0], between), added, axis=0)
        places = np.minimum(np.searchsorted(rows[:, 0], crossings.times), len(rows) - 1)
        for column, (kind, species, patch) in zip(rows.T[1:], self._tallies, strict=True):
            if kind == "occupied":
                counted = (crossings.species == species) & (
                    patch is None or crossings.patches == patch
                )
                changes = np.bincount(places[counted], crossings.changes[counted], len(rows))
                column[:] = (
                    held[species].sum() if patch is None else held[species, patch]
                ) + changes.cumsum()
        return rows
