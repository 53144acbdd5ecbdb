"""Keeping the history of each species in each patch, from the path that an engine traces."""

import math
from typing import NamedTuple

import numpy as np

from ecosystem.landscapes.occupancy import ONE_ANIMAL, Presence, species_members
from ecosystem.landscapes.patches import Array, Indices
from ecosystem.model import Ecosystem


class Crossings(NamedTuple):
    """Each time that a species came to a patch (a change of 1) or was lost from it (-1)."""

    times: Array
    species: Indices
    patches: Indices
    changes: Indices


class PresenceLog:
    """Takes in states, each with a row of patches for each compartment, from the first onwards.

    Attributes:
        held: By species and patch, whether it is there at the last of them.
    """

    def __init__(self, model: Ecosystem, time: float, state: Array) -> None:
        self._members = species_members(model.structure)
        self._time, self._totals = time, self.totals(state[None])[0]
        self.held = self._totals >= ONE_ANIMAL
        self._arrival = np.where(self.held, time, math.inf)
        self._first_loss = np.full(self.held.shape, math.inf)
        self._losses = np.zeros(self.held.shape)
        self._lost_less_gained = np.where(self.held, -time, 0.0)  # the sum of those times

    def totals(self, states: Array) -> Array:
        """The animals by state, species and patch."""
        totals = np.zeros((len(states), len(self._members), states.shape[2]))
        for species, members in enumerate(self._members):
            for compartment in members:
                totals[:, species] += states[:, compartment]
        return totals

    def add(self, times: Array, states: Array) -> Crossings:
        """Take the next states. The path between two of them is a straight line."""
        times = np.maximum.accumulate(np.append(self._time, times))
        totals = self.totals(states)
        held = np.concatenate([self.held[None], totals >= ONE_ANIMAL])
        rows, species, patches = np.unravel_index(
            np.flatnonzero(held[1:] != held[:-1]), totals.shape
        )
        after = totals[rows, species, patches]
        before = np.where(rows, totals[rows - 1, species, patches], self._totals[species, patches])
        when = times[rows] + (ONE_ANIMAL - before) / (after - before) * np.diff(times)[rows]
        when, came = np.where(np.isnan(when), times[rows], when), after >= ONE_ANIMAL
        self._time, self._totals, self.held = times[-1], totals[-1].copy(), held[-1].copy()
        if len(when):
            np.minimum.at(self._arrival, (species, patches), np.where(came, when, math.inf))
            np.minimum.at(self._first_loss, (species, patches), np.where(came, math.inf, when))
            np.add.at(self._losses, (species, patches), ~came)
            np.add.at(self._lost_less_gained, (species, patches), np.where(came, -when, when))
        return Crossings(when, species, patches, np.where(came, 1, -1))

    def presence(self) -> Presence:
        """The history up to the last state."""
        time_held = self._lost_less_gained + self.held * self._time
        arrays = (self._arrival, self._first_loss, self._losses, time_held)
        return Presence(*(each.T.copy() for each in arrays))
