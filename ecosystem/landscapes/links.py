"""Which patches a dispersal links, and how its animals are shared among them."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ecosystem.landscapes.patches import Array, Indices, Patches
from ecosystem.positions import Position
from ecosystem.schema import LinkSection

MAX_LINKS = 2_000_000


@dataclass(frozen=True, eq=False)
class Links:
    """Ways from one patch to another, in order of their origins.

    Attributes:
        weights: Of the links from one patch, against each other.
        outflows: For each patch, what the rate or the share that sets out is multiplied by.
    """

    origins: Indices
    destinations: Indices
    weights: Array
    outflows: Array

    @classmethod
    def of(cls, origins: Indices, destinations: Indices, weights: Array, patches: int) -> "Links":
        """Those whose weights are themselves the outflows."""
        order = np.lexsort((destinations, origins))
        order = order[weights[order] > 0]
        outflows = np.bincount(origins[order], weights[order], patches).astype(float)
        return cls(origins[order], destinations[order], weights[order], outflows)

    @property
    def firsts(self) -> Indices:
        """Where each patch's links start, and then where the last one's end."""
        return np.searchsorted(self.origins, np.arange(len(self.outflows) + 1))


def to_neighbours(patches: Patches, *, diagonally: bool) -> Links:
    """Each direction is as likely as another. A move off the edge or into a gap does not happen."""
    grid = patches.grid
    assert grid
    steps = product(*[(-1, 0, 1) if length > 1 else (0,) for length in grid.shape])
    directions = [s for s in steps if any(s) and (diagonally or np.count_nonzero(s) == 1)]
    reached = grid.cells[:, None] + np.array(directions, int).reshape(-1, len(grid.shape))
    found = grid.patch_at[tuple(np.moveaxis(reached % grid.shape, -1, 0))]
    is_inside = ((reached >= 0) & (reached < grid.shape)).all(axis=-1) | grid.wraps
    origins, which = np.nonzero(is_inside & (found >= 0))
    links = Links.of(origins, found[origins, which], np.ones(len(origins)), len(patches))
    links.outflows[:] /= max(len(directions), 1)
    return links


def within(patches: Patches, cutoff: float | None, place: Position) -> Links:
    """Between all patches, or those no further apart than a cut-off. One with none sends nobody."""
    count = len(patches)
    if count * (count - 1) <= MAX_LINKS:
        origins, destinations = np.nonzero(~np.eye(count, dtype=bool))
    elif cutoff:
        origins, destinations = _near_pairs(patches, cutoff * (1 + 1e-6), place)
    else:
        raise _too_many(count * (count - 1), place, "Give a kernel with a cutoff.")
    weights = np.ones(len(origins))
    if cutoff:
        weights *= patches.distances(origins, destinations) <= cutoff * (1 + 1e-9)
    links = Links.of(origins, destinations, weights, count)
    links.outflows[:] = links.outflows > 0
    return links


def as_listed(patches: Patches, rows: list[LinkSection], key: str | None, place: Position) -> Links:
    """Those of a table, each with its own `rate` or `share`, or with no key 1."""
    if len(rows) > MAX_LINKS:
        raise _too_many(len(rows), place, "")
    weights: dict[tuple[int, int], float] = {}
    for number, row in enumerate(rows):
        at = place / number
        pair = patches.find(row.from_, at / "from"), patches.find(row.to, at / "to")
        if pair[0] == pair[1]:
            raise at.error(f'links "{row.to}" to itself. List only the moves between patches.')
        if pair in weights:
            raise at.error(f'the link from "{row.from_}" to "{row.to}" is already listed.')
        if key and (getattr(row, key) is None or None not in (row.rate, row.share)):
            raise at.error('each link needs a "rate", or else each needs a "share".')
        weights[pair] = getattr(row, key) if key else 1.0
    origins, destinations = np.array(list(weights)).T
    return Links.of(origins, destinations, np.array(list(weights.values())), len(patches))


def shares_of(links: Links, distances: Array, shape: str | None, mean: float) -> Array:
    """Each link's share of those who leave its origin, under a kernel of some shape."""
    weights = links.weights
    if shape:
        decay = distances / mean if shape == "exponential" else (distances / mean) ** 2 / math.pi
        least = np.full(len(links.outflows), math.inf)
        np.minimum.at(least, links.origins, decay)  # so that a lonely patch's do not all underflow
        weights = weights * np.exp(least[links.origins] - decay)
    return weights / np.bincount(links.origins, weights)[links.origins] if len(weights) else weights


def _near_pairs(patches: Patches, reach: float, place: Position) -> tuple[Indices, Indices]:
    tree = patches.tree_of(np.arange(len(patches)))
    if (count := int(tree.count_neighbors(tree, reach)) - len(patches)) > MAX_LINKS:
        raise _too_many(count, place, "Give the kernel a shorter cutoff.")
    ones, others = tree.query_pairs(reach, output_type="ndarray").T
    return np.concatenate([ones, others]), np.concatenate([others, ones])


def _too_many(count: int, place: Position, advice: str) -> Exception:
    return place.error(f"{count:,} links is over the limit of {MAX_LINKS:,}. {advice}".rstrip())
