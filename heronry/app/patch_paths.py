"""Every patch's counts through a run that is being watched, in a bounded amount of memory."""

import math

import numpy as np

from ecosystem.landscapes.run import LandscapeRun, counted_columns
from ecosystem.model import Ecosystem
from ecosystem.run import Array, Run

MOST_NUMBERS = 8_000_000


class PatchPaths:
    """The counts at every row, or at evenly spaced rows if those would be too many.

    Attributes:
        columns: The headings of what is counted.
        stride: From one kept row to the next.
        densest: For each column, the most that there has yet been in a unit of area.
    """

    def __init__(self, model: Ecosystem, rows: int) -> None:
        assert model.landscape
        self._members = counted_columns(model)
        self._areas = model.landscape.patches.areas
        self.columns = list(self._members)
        shape = len(self._areas), len(self.columns)
        self.stride = max(math.ceil(rows * math.prod(shape) / MOST_NUMBERS), 1)
        self.densest = np.zeros(len(self.columns))
        self._kept = np.zeros((math.ceil(rows / self.stride), *shape), np.float32)

    def counts(self, run: Run) -> Array:
        """Those of a run now: a row for each patch, and a column for each of `columns`."""
        assert isinstance(run, LandscapeRun)
        state = run.patch_state()
        counts = np.zeros(self._kept.shape[1:])
        for column, members in enumerate(self._members.values()):
            counts[:, column] = state[:, members].sum(axis=1)
        return counts

    def keep(self, row: int, run: Run) -> None:
        """Note a run that is at some row, if that is one to be kept."""
        if not row % self.stride:
            counts = self.counts(run)
            with np.errstate(over="ignore"):
                self._kept[row // self.stride] = counts
            densities = counts / self._areas[:, None]
            self.densest = np.fmax(self.densest, densities.max(axis=0))

    def path(self, patch: int, column: int, row: int) -> Array:
        """One count at each kept row, up to some row."""
        return self._kept[: row // self.stride + 1, patch, column].astype(float)
