"""Where each dispersal should send its animals, worked out afresh from the model file.

None of this uses the tables that the engines are given, so it can show a fault in them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from ecosystem.landscapes.patches import Array, Grid, Indices, Patches
from ecosystem.model import Ecosystem
from ecosystem.parts import DISTANCE, Dispersal


@dataclass(frozen=True, eq=False)
class StatedWays:
    """One dispersal or translocation. An array has an entry for each link that the engines count.

    Attributes:
        routes: Its places among the landscape's.
        shares: The chance that one who leaves the origin takes this link.
        reverse_shares: The same for the way back.
        outflows: For each patch, what the file multiplies the dispersal's rate or share by.
    """

    name: str
    dispersal: Dispersal
    routes: list[int]
    origins: Indices
    destinations: Indices
    shares: Array
    reverse_shares: Array
    distances: Array
    survival: Array
    outflows: Array

    @property
    def correction(self) -> Array:
        """For each patch, `outflows` over what the network's own rates are multiplied by."""
        own = self.dispersal.links.outflows
        return self.outflows / np.where(own > 0, own, 1)


@lru_cache(maxsize=1)
def stated_ways(model: Ecosystem) -> list[StatedWays]:
    """Those of a landscape, in the order of its dispersals."""
    return list(_stated_ways(model))


def _stated_ways(model: Ecosystem) -> Iterator[StatedWays]:
    assert model.landscape
    patches, routes = model.landscape.patches, model.landscape.routes
    numbers = np.arange(len(patches))
    distances = np.zeros((len(patches), len(patches)))
    for patch in numbers if patches.has_positions else ():
        distances[patch] = patches.distances(np.full(len(patches), patch), numbers)
    # The patches' own values run along the last axis, which is to be that of the origins.
    scope = model.by_patch.scope(
        model.constants() | model.by_patch.constants | {DISTANCE: distances}
    )
    for dispersal, name in model.landscape.dispersals.items():
        kind, number = dispersal.place.path
        weights = _weights(model, dispersal, getattr(model.spec, str(kind))[number], distances)
        outflows = weights.sum(axis=1)
        shares = weights / np.where(outflows > 0, outflows, 1)[:, None]
        mortality = np.broadcast_to(scope.value(dispersal.mortality), distances.shape).T
        links = dispersal.links.origins, dispersal.links.destinations
        # On a torus that is two cells wide, two directions lead to one cell.
        pairs = np.ravel_multi_index(links, shares.shape)
        twins = np.bincount(pairs)[pairs]
        own = [place for place, route in enumerate(routes) if route.dispersal is dispersal]
        by_link = (
            shares[links] / twins,
            shares.T[links] / twins,
            distances[links],
            1 - mortality[links],
        )
        yield StatedWays(name, dispersal, own, *links, *by_link, outflows)


def _weights(model: Ecosystem, dispersal: Dispersal, section: Any, distances: Array) -> Array:
    """From each patch to each, what the dispersal's rate or share is multiplied by."""
    assert model.landscape
    patches = model.landscape.patches
    if dispersal.place.path[0] == "translocation":
        return _listed(patches, dispersal, [(section.from_, section.to, 1.0)])
    if section.links:
        rows = [(row.from_, row.to, row.rate or row.share or 0.0) for row in section.links]
        return _listed(patches, dispersal, rows)
    if patches.grid and not section.kernel:
        return _to_neighbours(patches.grid, diagonally=section.neighbours == 8)
    decay = np.zeros(distances.shape)
    if dispersal.kernel:
        shape, mean = dispersal.kernel
        reach = distances / model.by_patch.each(mean)[0]
        decay = reach if shape == "exponential" else reach**2 / np.pi
    if section.kernel and section.kernel.cutoff:
        decay[distances > section.kernel.cutoff * (1 + 1e-9)] = np.inf
    np.fill_diagonal(decay, np.inf)
    nearest = decay.min(axis=1, keepdims=True)
    weights = np.exp(np.where(np.isfinite(nearest), nearest, 0) - decay)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)


def _listed(patches: Patches, dispersal: Dispersal, rows: list[tuple[Any, Any, float]]) -> Array:
    weights = np.zeros((len(patches), len(patches)))
    for origin, destination, weight in rows:
        ends = patches.find(origin, dispersal.place), patches.find(destination, dispersal.place)
        weights[ends] = weight
    return weights


def _to_neighbours(grid: Grid, *, diagonally: bool) -> Array:
    steps = product(*([-1, 0, 1] if length > 1 else [0] for length in grid.shape))
    directions = [step for step in steps if 0 < np.abs(step).sum() <= (3 if diagonally else 1)]
    numbers = {tuple(cell): number for number, cell in enumerate(grid.cells.tolist())}
    weights = np.zeros((len(numbers), len(numbers)))
    for step in directions:
        reached = (grid.cells + step) % grid.shape if grid.wraps else grid.cells + step
        for origin, cell in enumerate(map(tuple, reached.tolist())):
            if cell in numbers:
                weights[origin, numbers[cell]] += 1 / len(directions)
    return weights
