"""The patches of a landscape: their names, where they are, and how large."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecosystem.errors import suggest
from ecosystem.positions import Position
from ecosystem.tables.cells import quote

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

EARTH_RADIUS = 6_371_008.8  # the mean, in metres
MAX_PATCHES = 100_000
MAX_CELLS = 40 * MAX_PATCHES  # of a raster, most of which may be no patch
AXES = "xyz"
_FEW_PAIRS = 100_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells on one, two or three axes.

    Attributes:
        cells: A row for each patch, with its number on each axis. A cell may have no patch.
    """

    shape: tuple[int, ...]
    wraps: bool
    cell_size: float
    cells: Indices

    @cached_property
    def patch_at(self) -> Indices:
        """The patch in each cell, or -1."""
        patches = np.full(self.shape, -1)
        patches[tuple(self.cells.T)] = np.arange(len(self.cells))
        return patches


@dataclass(frozen=True, eq=False)
class Patches:
    """Each array has an entry for each patch.

    Attributes:
        coordinates: A column for each axis; none, if the patches have no positions.
        in_degrees: Whether those are longitude and latitude. Distances are then in metres.
        given: Values of parameters, and starts in animals. NaN where a patch has the file's.
        rows: The row of `landscape.patches` that describes it, or -1.
    """

    names: tuple[str, ...]
    coordinates: Array
    in_degrees: bool
    areas: Array
    given: Mapping[str, Array]
    grid: Grid | None
    place: Position
    rows: Indices

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each patch's place among them, by its name."""
        return {name: number for number, name in enumerate(self.names)}

    @property
    def has_positions(self) -> bool:
        """Whether there are distances between them."""
        return bool(self.coordinates.shape[1])

    @property
    def own_keys(self) -> tuple[str, ...]:
        """The keys of a row that describe the patch, even if the model has such a name."""
        return ("patch", "area", *(AXES if self.grid else AXES[:2]), "longitude", "latitude")

    @cached_property
    def shares(self) -> Array:
        """Of the whole area."""
        return self.areas / self.areas.sum()

    def find(self, name: str, place: Position) -> int:
        """The number of a patch that is named at some place."""
        if name not in self.numbers:
            hint = suggest(name, self.names[:2000])
            if self.grid:
                hint = f'The cells are named "{self.names[0]}" to "{self.names[-1]}".'
                hint += " Some are no patch." * (len(self) < self.grid.patch_at.size)
            elif same := [each for each in self.names if _as_number(each) == _as_number(name)]:
                hint = f'Did you mean "{same[0]}"? A name is matched as it is written.'
            raise place.error(f"no patch {quote(name)}. {hint}")
        return self.numbers[name]

    def place_of(self, number: int) -> Position:
        """Where a patch is described."""
        row = int(self.rows[number])
        return self.place if row < 0 else self.place / "patches" / row

    def distances(self, ones: Indices, others: Indices) -> Array:
        """Between pairs of patches: along the globe, or the short way round a grid that wraps."""
        here, there = self.coordinates[ones], self.coordinates[others]
        if self.in_degrees:  # the haversine formula
            here, there = np.radians(here), np.radians(there)
            east, north = np.moveaxis(np.sin((there - here) / 2) ** 2, -1, 0)
            chord = np.sqrt(north + east * np.cos(here[..., 1]) * np.cos(there[..., 1]))
            return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord, 1))
        gaps = np.abs(there - here)
        if self.grid and self.grid.wraps:
            gaps = np.minimum(gaps, np.multiply(self.grid.shape, self.grid.cell_size) - gaps)
        return np.sqrt((gaps**2).sum(axis=-1))

    @cached_property
    def spacing(self) -> float:
        """The median distance from a patch to the nearest other; 0 if there is only one."""
        everyone = np.arange(len(self))
        if len(self) ** 2 <= _FEW_PAIRS:
            nearest = self.distances(everyone[:, None], everyone).argsort(axis=1)[:, :2][:, -1]
        else:
            nearest = self.tree_of(everyone).query(self._points, k=2)[1][:, 1]
        return float(np.median(self.distances(everyone, nearest)))

    def nearest_of(self, chosen: Indices) -> Indices:
        """For each patch, the nearest of some."""
        if len(chosen) * len(self) <= _FEW_PAIRS:
            return chosen[self.distances(np.arange(len(self))[:, None], chosen).argmin(axis=1)]
        return chosen[self.tree_of(chosen).query(self._points)[1]]

    def tree_of(self, chosen: Indices) -> Any:
        """SciPy's k-d tree of some patches. On the globe it measures chords, which are shorter."""
        from scipy.spatial import KDTree

        grid = self.grid
        box = np.multiply(grid.shape, grid.cell_size) if grid and grid.wraps else None
        return KDTree(self._points[chosen], boxsize=box)

    @cached_property
    def _points(self) -> Array:
        if not self.in_degrees:
            return (
                self.grid.cells.astype(float) * self.grid.cell_size
                if self.grid
                else self.coordinates
            )
        east, north = self.coordinates.T * (np.pi / 180)
        across = np.cos(north)
        return EARTH_RADIUS * np.column_stack(
            [across * np.cos(east), across * np.sin(east), np.sin(north)]
        )


def _as_number(name: str) -> float | str:
    """A spreadsheet makes 7 of "007"."""
    return float(name) if name.replace(".", "", 1).isdecimal() else name


def cell_name(cell: list[int]) -> str:
    """As in "x3y4", which no spreadsheet takes for a number or a date."""
    return "".join(f"{axis}{number}" for axis, number in zip(AXES, cell, strict=False))
