"""Summaries by patch over the replicates of a landscape, in memory that does not grow with them.

`PresenceSummary` holds whole numbers alone, so any grouping or order of the runs gives the same
values. `CountSummary` has sums of fractions, so its runs are added in order of their numbers.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecosystem.landscapes.occupancy import ONE_ANIMAL, Presence
from ecosystem.landscapes.run import counted_columns
from ecosystem.model import Ecosystem
from ecosystem.trajectory import Array

Counts = NDArray[np.int64]

_TICKS = 2**40  # in a run. Those of a million runs still add up within 64 bits.
_MOST_BINS, _FEWEST_BINS, _ALL_BINS = 200, 10, 2_000_000


@dataclass(eq=False)
class PresenceSummary:
    """The history of each species in each patch, over some runs from `start` to `end`.

    Each array, and each result, has a row for each patch and a column for each species.

    Attributes:
        arrivals: On a third axis, the runs in which it was there at the start, and then those in
            which it arrived in each equal part of the time.
        arrival_ticks: The sum of the times of those arrivals.
        losses: The runs in which the patch lost it at least once.
        ticks_held: The sum of the times for which the patch held it.
    """

    start: float
    end: float
    runs: int
    arrivals: Counts
    arrival_ticks: Counts
    losses: Counts
    ticks_held: Counts

    @classmethod
    def empty(cls, model: Ecosystem) -> "PresenceSummary":
        """That of no runs, with 200 parts of the time, or fewer for a very large landscape."""
        shape = len(model.patches), len(model.structure.species)
        bins = min(max(_ALL_BINS // max(shape[0] * shape[1], 1), _FEWEST_BINS), _MOST_BINS)
        shapes = (*shape, 1 + bins), (*shape, 1 + bins), shape, shape
        return cls(model.settings.start, model.until, 0, *(np.zeros(s, np.int64) for s in shapes))

    def add(self, presence: Presence) -> None:
        """Take in one run."""
        reached = np.nonzero(np.isfinite(presence.arrival))
        ticks = self._ticks(presence.arrival[reached] - self.start)
        where = (*reached, -(-ticks * (self.arrivals.shape[2] - 1) // _TICKS))
        self.arrivals[where] += 1
        self.arrival_ticks[where] += ticks
        self.losses += presence.losses > 0
        self.ticks_held += self._ticks(presence.time_held)
        self.runs += 1

    def merge(self, other: "PresenceSummary") -> None:
        """Take in other runs of the same model."""
        self.arrivals += other.arrivals
        self.arrival_ticks += other.arrival_ticks
        self.losses += other.losses
        self.ticks_held += other.ticks_held
        self.runs += other.runs

    def chance_reached(self) -> Array:
        """The share of the runs in which the patch ever held the species."""
        return _ratio(self.arrivals.sum(axis=2), self.runs)

    def chance_lost(self) -> Array:
        """The share of all the runs in which the patch held the species and then lost it."""
        return _ratio(self.losses, self.runs)

    def share_occupied(self) -> Array:
        """The mean share of the time for which the patch held the species."""
        return _ratio(self.ticks_held, self.runs) / _TICKS

    def median_arrival(self) -> Array:
        """Among the runs that reached the patch; NaN if none did.

        Each arrival counts as the mean of those in its part of the time. So the error is less than
        one part, and there is none where the middle runs have their parts to themselves.
        """
        so_far = self.arrivals.cumsum(axis=2)
        middles = []
        for rank in ((so_far[..., -1:] + 1) // 2, so_far[..., -1:] // 2 + 1):
            part = (so_far >= rank).argmax(axis=2, keepdims=True)
            sums = (np.take_along_axis(a, part, 2) for a in (self.arrival_ticks, self.arrivals))
            middles.append(_ratio(*sums)[..., 0])
        return self.start + (middles[0] + middles[1]) / (2 * _TICKS) * (self.end - self.start)

    def _ticks(self, durations: Array) -> Counts:
        shares = np.clip(durations / ((self.end - self.start) or 1.0), 0, 1)
        return np.rint(shares * _TICKS).astype(np.int64)


class CountSummary:
    """What the patches held at each report. Each result is by time, patch, and column or species.

    Attributes:
        columns: The headings of the counts.
        species: Each with the places of its stages among the `columns`.
        runs: How many reported each time. One that failed counts until it did.
    """

    def __init__(self, model: Ecosystem, times: int) -> None:
        self.columns, self.species = list(counted_columns(model)), species_columns(model)
        self.runs = np.zeros(times, np.int64)
        shape = times, len(model.patches)
        self._sums, self._squares = np.zeros((2, *shape, len(self.columns)))
        self._held = np.zeros((*shape, len(self.species)), np.int32)

    def add(self, values: Array) -> None:
        """Take in the `values` of one run's `PatchReport`."""
        rows = slice(len(values))
        before = self.runs[rows, None, None]
        gaps = values - self._sums[rows] / np.maximum(before, 1)
        self._squares[rows] += gaps**2 * (before / (before + 1))  # Welford's update
        self._sums[rows] += values
        for place, own in enumerate(self.species.values()):
            self._held[rows, :, place] += values[..., own].sum(axis=2) >= ONE_ANIMAL
        self.runs[rows] += 1

    def mean(self) -> Array:
        """Of each column."""
        return _ratio(self._sums, self.runs[:, None, None])

    def sd(self) -> Array:
        """Of each column, among the runs. It is NaN for a single run."""
        return np.sqrt(_ratio(self._squares, self.runs[:, None, None] - 1))

    def chance_occupied(self) -> Array:
        """The share of the runs in which the patch held each of the `species`."""
        return _ratio(self._held, self.runs[:, None, None])


def species_columns(model: Ecosystem) -> dict[str, list[int]]:
    """The places among the counted columns that add up to each species."""
    structure = model.structure
    places = {heading: place for place, heading in enumerate(counted_columns(model))}
    return {
        name: [places[structure.reported[stock]] for stock in species.stocks]
        for name, species in structure.species.items()
    }


def _ratio(tops: NDArray[np.number], bottoms: Counts | int) -> Array:
    return np.divide(tops, bottoms, out=np.full(tops.shape, np.nan), where=np.greater(bottoms, 0))
