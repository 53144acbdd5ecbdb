"""Where a landscape's patches go on a map, how large they are, and which links are worth drawing.

Nothing here draws, so any kind of map can use it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ecosystem.landscapes.patches import EARTH_RADIUS, Array, Indices, Patches
from ecosystem.model import Ecosystem

_MOST_ON_A_RING = 120
_MOST_LINKS, _LINKS_PER_PATCH = 1500, 2.5
_WEAKEST_LINK = 0.05  # of the strongest


@dataclass(frozen=True, eq=False)
class MapLayout:
    """A landscape seen from above.

    Attributes:
        centres: A row of x and y for each patch, in the model's own coordinates if it has any.
        radii: Of circles whose areas follow the patches', in units of y.
        aspect: How many times longer a unit of y is than one of x.
        unit: The length of a unit of x, in metres for degrees. NaN if places are made up.
        limits: The left, right, bottom and top of all that is drawn.
    """

    centres: Array
    radii: Array
    aspect: float
    unit: float
    limits: tuple[float, float, float, float]

    @property
    def shape(self) -> float:
        """The height of the map over its width."""
        left, right, bottom, top = self.limits
        return (top - bottom) * self.aspect / (right - left)


def layout_of(model: Ecosystem) -> MapLayout:
    """That of a model with a landscape. Patches with no positions go on a ring, or else in rows."""
    assert model.landscape
    patches = model.landscape.patches
    if patches.grid:
        return _of_cells(patches)
    aspect, unit = 1.0, 1.0
    if patches.has_positions:
        centres = _flat(patches.coordinates)
    else:
        centres, unit = _made_up_places(model), math.nan
    if patches.in_degrees:
        if np.ptp(centres[:, 0] % 360) < np.ptp(centres[:, 0]) - 1e-6:  # across the date line
            centres[:, 0] %= 360
        middle = (centres[:, 1].min() + centres[:, 1].max()) / 2
        aspect = 1 / max(math.cos(math.radians(middle)), 0.01)
        unit = math.radians(EARTH_RADIUS) / aspect
    even = centres / (aspect, 1)
    extent = float(np.ptp(even, axis=0).max()) or 1.0
    radii = _radii(even, patches.areas, extent)
    low, high = (even - radii[:, None]).min(axis=0), (even + radii[:, None]).max(axis=0)
    margin = np.maximum(0.07 * extent, (0.35 * extent - (high - low)) / 2)
    (left, bottom), (right, top) = (low - margin) * (aspect, 1), (high + margin) * (aspect, 1)
    return MapLayout(centres, radii, aspect, unit, (left, right, bottom, top))


def strong_links(model: Ecosystem) -> tuple[Indices, Array]:
    """The pairs of patches between which animals go most readily, and each one's strength, up to 1.

    A link's strength is its share of those who set out and live, against its dispersal's best.
    A dispersal that links all patches alike has none that stand out.
    """
    count = len(model.patches)
    pairs, strengths = [np.zeros(0, np.intp)], [np.zeros(0)]
    for ways in model.by_patch.ways.values():
        links = ways.links
        flows = links.outflows[links.origins] * ways.shares * ways.survival
        is_even = count > 5 and len(flows) == count * (count - 1) and not np.ptp(flows)
        if flows.any() and not is_even:
            ends = links.origins, links.destinations
            pairs.append(np.minimum(*ends) * count + np.maximum(*ends))
            strengths.append(flows / flows.max())
    pair, strength = np.concatenate(pairs), np.concatenate(strengths)
    order = np.argsort(-strength, kind="stable")
    kept = order[np.sort(np.unique(pair[order], return_index=True)[1])]
    kept = kept[strength[kept] >= _WEAKEST_LINK][: min(int(_LINKS_PER_PATCH * count), _MOST_LINKS)]
    return np.column_stack(np.divmod(pair[kept], count)), strength[kept]


def one_way(model: Ecosystem, pairs: Indices) -> Indices:
    """Those of some linked pairs that have no link back, each with its origin first."""
    count = len(model.patches)
    links = [ways.links for ways in model.by_patch.ways.values()]
    linked = np.concatenate([[], *(each.origins * count + each.destinations for each in links)])
    both_ways = np.vstack([pairs, pairs[:, ::-1]])
    return both_ways[~np.isin(both_ways[:, 1] * count + both_ways[:, 0], linked)]


def _flat(coordinates: Array) -> Array:
    """The first two axes, with y at 0 for a line."""
    centres = np.zeros((len(coordinates), 2))
    centres[:, : coordinates.shape[1]] = coordinates[:, :2]
    return centres


def _of_cells(patches: Patches) -> MapLayout:
    grid = patches.grid
    assert grid
    centres, size = _flat(patches.coordinates), grid.cell_size
    across, up = (*grid.shape, 1)[:2]
    left, bottom = centres[0] - (_flat(grid.cells[:1].astype(float))[0] + 0.5) * size
    limits = left, left + across * size, bottom, bottom + up * size
    aspect = max(across / 8, 1.0) if up == 1 else 1.0  # a line is a strip thick enough to see
    return MapLayout(centres, np.full(len(patches), size / 2), aspect, 1.0, limits)


def _made_up_places(model: Ecosystem) -> Array:
    count = len(model.patches)
    places = np.argsort(_in_order_of_links(model))
    if count > _MOST_ON_A_RING:
        rows, columns = np.divmod(places, math.ceil(math.sqrt(count)))
        return np.column_stack([columns, -rows]).astype(float)
    angles = 2 * math.pi * (places - 0.5) / count
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _in_order_of_links(model: Ecosystem) -> list[int]:
    """The patches, depth first along the strong links, so that linked ones tend to be adjacent."""
    count = len(model.patches)
    if count > _MOST_ON_A_RING:
        return list(range(count))
    pairs, _ = strong_links(model)
    order, waiting = list[int](), list(reversed(range(count)))
    while waiting:
        if (patch := waiting.pop()) not in order:
            order.append(patch)
            waiting += sorted(pairs[(pairs == patch).any(axis=1)].ravel().tolist(), reverse=True)
    return order


def _radii(centres: Array, areas: Array, extent: float) -> Array:
    """As large as lets most circles clear their neighbours, and never too small to see."""
    from scipy.spatial import KDTree

    sizes = np.sqrt(areas / areas.max())
    if len(centres) == 1:
        return np.array([0.1 * extent])
    distances, nearest = (each[:, 1] for each in KDTree(centres).query(centres, k=2))
    room = 0.85 * float(np.quantile(distances / (sizes + sizes[nearest]), 0.2))
    least = extent * min(0.03, 0.2 / math.sqrt(len(centres)))
    largest = min(max(room, least), 0.08 * extent)
    return np.maximum(largest * sizes, min(0.009 * extent, largest / 2))
