"""Which entries of a model's Jacobian can be other than zero, and a good order to factorise it in.

Sets of compartments are the bits of whole numbers, since a rate may follow thousands.
"""

import heapq
from functools import lru_cache, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from aggregate.kernels.layout import Row, Slope, Sparse, Term
from aggregate.rates import mean_changes
from ecosystem.structure import Structure


class Sparsity(NamedTuple):
    """The layout, and the arithmetic in one factorisation."""

    template: Sparse
    operations: int

    def arrays(self) -> Sparse:
        """Arrays for one run to work in."""
        names = ("slope_values", "jacobian", "factors", "scratch")
        return self.template._replace(
            **{n: np.empty_like(getattr(self.template, n)) for n in names}
        )


@lru_cache(maxsize=32)
def sparsity_of(structure: Structure | None, drained: tuple[int, ...] = ()) -> Sparsity:
    """That of a model, in which some compartments may be kept empty; or of none, with no rows."""
    channels = structure.network.channels if structure else ()
    size = len(structure.network.compartments) if structure else 0
    moves = [(n, index) for n, channel in enumerate(channels) for index, _ in mean_changes(channel)]
    follows = followed(structure, moves, drained) if structure else []
    members = {each: members_of(each) for each in set(follows)}
    colours = colours_of(size, list(members.values()))
    counts = np.array([len(members[each]) for each in follows], int)
    slopes = Slope.zeros(counts.sum())
    slopes["channel"] = np.repeat(np.arange(len(channels)), counts)
    slopes["compartment"] = np.concatenate([np.zeros(0), *(members[each] for each in follows)])
    rows, columns = _rows(size, [(index, follows[number]) for number, index in moves])
    return laid_out(slopes, np.array(moves, int).reshape(-1, 2), colours, rows, columns, drained)


def laid_out(
    slopes: Any, moves: Any, colours: Any, rows: Any, columns: Any, drained: Any
) -> Sparsity:
    """The layout, given slopes in order of their channels, and rows of a channel and a stock."""
    size, (movers, moved) = len(rows), moves.T
    counts = np.bincount(slopes["channel"], minlength=movers.max(initial=0) + 1)
    by_colour = np.argsort(colours[slopes["compartment"]], kind="stable")
    # A term for each move with each slope of its channel.
    lengths = counts[movers]
    terms = Term.zeros(lengths.sum())
    terms["move"] = np.repeat(np.arange(len(moves)), lengths)
    shifts = (np.cumsum(counts) - counts)[movers] - (np.cumsum(lengths) - lengths)
    own = np.arange(len(terms)) + np.repeat(shifts, lengths)
    terms["slope"] = np.argsort(by_colour)[own]
    order, widths = np.argsort(rows["compartment"]), (rows["last"] - rows["first"]).astype(int)
    entries = np.repeat(np.arange(size), widths) * size + columns
    wanted = order[moved[terms["move"]]] * size + order[slopes["compartment"][own]]
    terms["place"] = np.searchsorted(entries, wanted)
    template = Sparse(
        allows_drained=np.isin(np.arange(size), drained),
        colours=colours,
        colour_ends=np.cumsum(np.bincount(colours[slopes["compartment"]])),
        slopes=slopes[by_colour],
        terms=terms,
        rows=rows,
        columns=columns.astype(np.uint32),
        slope_values=np.zeros(len(slopes)),
        jacobian=np.zeros(len(columns)),
        factors=np.zeros(len(columns)),
        scratch=np.zeros(size),
    )
    return Sparsity(template, int(((rows["last"] - rows["diagonal"]).astype(int) ** 2).sum()))


def followed(
    structure: Structure, moves: list[tuple[int, int]], drained: tuple[int, ...]
) -> list[int]:
    """The compartments that each channel's flow follows."""
    network, leaves = structure.network, structure.definitions.leaves
    bits = {part.name: 1 << index for index, part in enumerate(network.compartments)}
    rates = {channel.rate for channel in network.channels}
    read = {rate: sum(bits.get(name, 0) for name in leaves(rate)) for rate in rates}
    follows = [read[c.rate] | sum(1 << index for index, _ in c.needs) for c in network.channels]
    # What drains an empty stock gets what comes in, and so follows all that its other flows do.
    touching = {index: [number for number, moved in moves if moved == index] for index in drained}
    while True:
        before = follows.copy()
        for index, numbers in touching.items():
            together = reduce(or_, (follows[number] for number in numbers), 0)
            for number in numbers:
                if network.channels[number].flow.two_way or index in dict(
                    network.channels[number].takes
                ):
                    follows[number] = together
        if follows == before:
            return follows


def members_of(bits: int) -> Any:
    packed = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))


def colours_of(size: int, together: list[Any]) -> Any:
    """For each compartment, the first colour that none has that some flow follows with it."""
    sets_of: list[list[int]] = [[] for _ in range(size)]
    for number, indices in enumerate(together):
        for index in indices.tolist():
            sets_of[index].append(number)
    used, colours = [0] * len(together), []
    for numbers in sets_of:
        taken = reduce(or_, (used[number] for number in numbers), 0)
        colours.append((~taken & (taken + 1)).bit_length() - 1)
        for number in numbers:
            used[number] |= 1 << colours[-1]
    return np.array(colours, np.int64)


def _rows(size: int, moved: list[tuple[int, int]]) -> tuple[Any, Any]:
    """The rows and their entries' columns, in order of least degree (Tinney and Walker 1967)."""
    linked = [1 << index for index in range(size)]
    movers: dict[int, int] = {}
    for index, follows in moved:
        linked[index] |= follows
        movers[follows] = movers.get(follows, 0) | 1 << index
    for follows, indices in movers.items():
        for index in members_of(follows).tolist():
            linked[index] |= indices
    heap = sorted((bits.bit_count(), index) for index, bits in enumerate(linked))
    later: dict[int, Any] = {}  # of each that is eliminated: itself and those still linked to it
    while heap:
        degree, index = heapq.heappop(heap)
        if index in later or degree != linked[index].bit_count():
            continue
        later[index] = members_of(linked[index])
        for other in later[index].tolist():
            if other != index:
                linked[other] = (linked[other] | linked[index]) ^ 1 << index
                heapq.heappush(heap, (linked[other].bit_count(), other))
    return filled_in(later)


def filled_in(later: dict[int, Any]) -> tuple[Any, Any]:
    """The rows and columns, given each compartment in turn with those linked to it as it goes."""
    size, order = len(later), np.argsort(list(later))
    ones = np.repeat(np.arange(size), [len(each) for each in later.values()])
    others = order[np.concatenate([np.zeros(0, int), *later.values()])]
    entries = np.union1d(ones * size + others, others * size + ones)
    rows = Row.zeros(size)
    rows["compartment"], starts = list(later), np.arange(size) * size
    for field, key in (("first", 0), ("diagonal", np.arange(size)), ("last", size)):
        rows[field] = np.searchsorted(entries, starts + key)
    return rows, entries % max(size, 1)
