"""Where the patches lie on the page's map, which is 1,000 units wide and measured from the top."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from ecosystem.landscapes.patches import Array, Indices, Patches
from ecosystem.model import Ecosystem
from heronry.shared.figures.map_layout import layout_of, strong_links
from heronry.shared.figures.maps import seen_from_above
from heronry.shared.wording import shortened

WIDTH = 1000
MOST_CIRCLES = 400

_PIXELS = 240  # along the longer side, for patches that are too many to be circles
_NEAR_MISS = 12
_MOST_NAMED, _LONGEST_NAME = 60, 14
_LETTER = 13, 28  # its width and height, on a map as small as a laptop's


@dataclass(frozen=True, eq=False)
class MapFrame:
    """A grid, or very many patches, is an image. Other patches are circles.

    Attributes:
        pixels: The patch that each shows, or -1, in rows from the top; or None for circles.
        links: The ends of each strong link between circles, and its strength.
        labels: The names of those circles that have room for them, by patch.
    """

    patches: Patches
    height: float
    centres: Array
    radii: Array
    pixels: Indices | None
    links: list[list[float]]
    labels: dict[int, str]

    def circle(self, patch: int) -> dict[str, float]:
        """Where one patch is, and how large."""
        x, y = self.centres[patch].round(1).tolist()
        return {"x": x, "y": y, "r": round(float(self.radii[patch]), 1)}

    def patch_at(self, across: float, down: float) -> int | None:
        """The patch at some shares of the width and the height, if there is one."""
        if self.pixels is not None:
            rows, columns = self.pixels.shape
            patch = self.pixels[
                min(int(down * rows), rows - 1), min(int(across * columns), columns - 1)
            ]
            return None if patch < 0 else int(patch)
        distances = np.hypot(*(self.centres - (across * WIDTH, down * self.height)).T)
        if (is_inside := distances <= self.radii).any():  # the smallest is drawn on top
            return int(np.where(is_inside, self.radii, np.inf).argmin())
        gaps = distances - self.radii
        return int(gaps.argmin()) if gaps.min() < _NEAR_MISS else None

    def from_above(self, values: Array) -> Array:
        """Each patch's value; in a grid of three axes, the mean of those above and below it."""
        grid = self.patches.grid
        if not grid or len(grid.shape) < 3:
            return values
        return seen_from_above(self.patches, values, "mean")[grid.cells[:, 1], grid.cells[:, 0]]


@lru_cache(maxsize=4)
def frame_of(model: Ecosystem) -> MapFrame:
    """That of a model with a landscape."""
    assert model.landscape
    patches, layout = model.landscape.patches, layout_of(model)
    (left, right, bottom, top), height = layout.limits, WIDTH * layout.shape
    scales = WIDTH / (right - left), height / (bottom - top)
    centres = (layout.centres - (left, top)) * scales
    radii = layout.radii * -scales[1]
    pixels, links, labels = None, [], {}
    if patches.grid:
        first = seen_from_above(patches, np.arange(len(patches)), "min")
        pixels = np.nan_to_num(first, nan=-1).astype(np.intp)[::-1]
        radii = np.full(len(patches), WIDTH / patches.grid.shape[0] / 2)
    elif len(patches) > MOST_CIRCLES:
        pixels = _nearest(centres, radii, height)
    else:
        pairs, strengths = strong_links(model)
        links = np.column_stack([centres[pairs].reshape(-1, 4), strengths]).round(2).tolist()
        labels = _labels(patches, centres, radii) if len(patches) <= _MOST_NAMED else {}
    return MapFrame(patches, height, centres, radii, pixels, links, labels)


def _labels(patches: Patches, centres: Array, radii: Array) -> dict[int, str]:
    """Each goes under its circle, unless it would cover the name of a larger one."""
    names = [shortened(name, _LONGEST_NAME) for name in patches.names]
    across, down = centres[:, 0], centres[:, 1] + radii
    halves = np.array([len(name) for name in names]) * _LETTER[0] / 2
    kept: list[int] = []
    for patch in np.argsort(-radii, kind="stable").tolist():
        is_level = np.abs(down[kept] - down[patch]) < _LETTER[1]
        if not (
            is_level & (np.abs(across[kept] - across[patch]) < halves[kept] + halves[patch])
        ).any():
            kept.append(patch)
    return {patch: names[patch] for patch in kept}


def _nearest(centres: Array, radii: Array, height: float) -> Indices:
    size = max(WIDTH, height) / _PIXELS
    rows, columns = np.indices((round(height / size), round(WIDTH / size)))
    distances, nearest = KDTree(centres).query(size * (np.dstack([columns, rows]) + 0.5))
    return np.where(distances <= np.maximum(radii[nearest], size), nearest, -1)
