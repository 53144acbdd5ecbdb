"""The layout of a landscape's Jacobian, by sparse matrices, which serve for many compartments."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from aggregate.equations import equations_of
from aggregate.kernels.layout import Slope
from aggregate.landscapes.tiling import tiling_of
from aggregate.sparsity import Sparsity, colours_of, filled_in, followed, laid_out, members_of
from ecosystem.structure import Structure

# Beyond these the layout would take some hundreds of megabytes, and its steps would seldom pay.
_MOST_TERMS, _MOST_FILLED = 4_000_000, 3_000_000


@lru_cache(maxsize=2)
def landscape_sparsity(structure: Structure, drained: tuple[int, ...]) -> Sparsity | None:
    """The layout, if it is not too large. Some compartments may be kept empty, in any patch."""
    assert structure.landscape
    arrays, patches = tiling_of(structure, "continuous").template, len(structure.landscape.patches)
    size = len(arrays.compartments)
    moves = np.column_stack([arrays.moves["channel"], arrays.moves["compartment"]]).astype(int)
    moved = _pattern([moves.T], (len(arrays.channels), size))
    follows = _follows(structure, drained, moved)
    if follows is None or np.diff(follows.indptr)[moves[:, 0]].sum() > _MOST_TERMS:
        return None
    if (later := _eliminated(moved.T @ follows)) is None:
        return None
    counts = np.diff(follows.indptr)
    slopes = Slope.zeros(follows.nnz)
    slopes["channel"] = np.repeat(np.arange(len(counts)), counts)
    slopes["compartment"] = follows.indices
    several = follows[np.flatnonzero(counts > 1)]
    colours = colours_of(size, np.split(several.indices, several.indptr[1:-1]))
    kept_empty = np.add.outer(np.array(drained, int) * patches, np.arange(patches))
    return laid_out(slopes, moves, colours, *filled_in(later), kept_empty)


def _follows(structure: Structure, drained: tuple[int, ...], moved: Any) -> Any:
    """A row for each channel, of the compartments that its flow follows; or None for too many."""
    assert structure.landscape
    network, patches = structure.network, np.arange(len(structure.landscape.patches))
    one_moves = equations_of(structure, "continuous").template.moves[["channel", "compartment"]]
    local = [each for each in one_moves.tolist() if not network.channels[each[0]].flow.dispersal]
    read = [members_of(bits) for bits in followed(structure, local, drained)]
    blocks = [(number * len(patches) + patches, each, patches) for number, each in enumerate(read)]
    for leg in tiling_of(structure, "continuous").legs:
        route, channels = structure.landscape.routes[leg.route], np.r_[leg.channels]
        assert route.channel is not None
        blocks.append((channels, read[route.channel], leg.origins))
        if route.dispersal.settlement and leg.ending != "lost":
            names = structure.definitions.leaves(route.dispersal.settlement)
            settling = np.flatnonzero([part.name in names for part in network.compartments])
            blocks.append((channels, settling, leg.destinations))
    if sum(len(channels) * len(parts) for channels, parts, _ in blocks) > _MOST_TERMS:
        return None
    follows = _pattern(
        [(channels, part * len(patches) + at) for channels, parts, at in blocks for part in parts],
        moved.shape,
    )
    # What drains an empty stock gets what comes in, and so also follows the journeys to it.
    drains = [
        (number * len(patches) + patches, index * len(patches) + patches)
        for number, index in local
        if index in drained and index in dict(network.channels[number].takes)
    ]
    return (follows + _pattern(drains, moved.shape) @ moved.T @ follows).tocsr()


def _pattern(pairs: list[Any], shape: tuple[int, int]) -> Any:
    rows, columns = np.concatenate([np.zeros((2, 0), int), *map(np.array, pairs)], axis=1)
    return sparse.csr_matrix((np.ones(len(rows), np.float32), (rows, columns)), shape)


def _eliminated(entries: Any) -> dict[int, Any] | None:
    """Each compartment in turn, with itself and those still linked to it; or None for too many.

    The order is SuperLU's multiple minimum degree (Liu 1985), for which it need keep no factors.
    """
    linked = (entries + entries.T).astype(float)
    dominant = (linked + sparse.diags(np.ravel(linked.sum(axis=0)) + 1)).tocsc()
    factors = spilu(
        dominant,
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        options={"SymmetricMode": True},
    )
    order = np.argsort(factors.perm_c)
    above = sparse.triu(dominant[order][:, order], format="csr")
    later, inherited, filled = {}, dict[int, set[int]](), 0
    for place, compartment in enumerate(order.tolist()):
        places = inherited.pop(place, set())
        places.update(above.indices[above.indptr[place] : above.indptr[place + 1]].tolist())
        later[compartment] = order[list(places)]
        if (filled := filled + len(places)) > _MOST_FILLED:
            return None
        places.remove(place)
        if places:  # the first of them to go is linked to all the rest
            inherited.setdefault(min(places), set()).update(places)
    return later
