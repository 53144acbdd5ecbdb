"""Laying replicates side by side in memory, a row each, for a kernel to run together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from abm.kernels.by_reference import per_run_fields
from ecosystem.kernels.records import copied

_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], kind: DTypeLike) -> Any:
    """An array that starts on a line of the processor's cache."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    block = np.zeros(size + _CACHE_LINE, np.uint8)
    first = -block.ctypes.data % _CACHE_LINE
    return block[first : first + size].view(kind).reshape(shape)


def own_copy(template: Any, *scratch: str) -> Any:
    """A named tuple for one run, with copies of its `PerRun` arrays and of some others."""
    names = (*per_run_fields(template.__class__), *scratch)
    return template._replace(**{name: copied(getattr(template, name)) for name in names})


def row_bytes(parts: Sequence[Any]) -> int:
    """The size of the row of a replicate, which has some named tuples."""
    return len(_packed(parts))


def stacked(kinds: Sequence[Sequence[Any]], chosen: Sequence[int]) -> tuple[list[Any], int]:
    """Named tuples whose `PerRun` arrays have a first axis of replicates, and the size of a row.

    Args:
        kinds: The named tuples of each kind of replicate. Only their `PerRun` values differ.
        chosen: The kind of each replicate.
    """
    rows = np.stack([_packed(parts) for parts in kinds])[chosen]
    return views_of(rows, kinds[0]), rows.shape[1]


def repeated(parts: Sequence[Any], count: int) -> Any:
    """Some rows of bytes that are alike. Each is an odd number of cache lines, to spread them."""
    row = _packed(parts)
    rows = aligned_zeros((count, (-(-len(row) // _CACHE_LINE) | 1) * _CACHE_LINE), np.uint8)
    rows[:, : len(row)] = row
    return rows


def views_of(rows: Any, parts: Sequence[Any]) -> list[Any]:
    """Named tuples like `parts`, whose `PerRun` arrays are those of all of some rows of bytes."""
    first, stacks = 0, []
    for part in parts:
        arrays = {}
        for name in per_run_fields(part.__class__):
            like = getattr(part, name)
            strides = (rows.shape[1], *like.strides)
            arrays[name] = np.ndarray((len(rows), *like.shape), like.dtype, rows, first, strides)
            first += _padded(like.nbytes)
        stacks.append(part._replace(**arrays))
    return stacks


def row_of(stack: Any, row: Any) -> Any:
    """One replicate's named tuple, as views of a stack."""
    names = per_run_fields(stack.__class__)
    return stack._replace(**{name: getattr(stack, name)[row] for name in names})


def _packed(parts: Sequence[Any]) -> Any:
    arrays = [getattr(part, name) for part in parts for name in per_run_fields(part.__class__)]
    pieces = (
        array.view(np.uint8).tobytes().ljust(_padded(array.nbytes), b"\0") for array in arrays
    )
    return np.frombuffer(b"".join(pieces), np.uint8)


def _padded(size: int) -> int:
    return size + -size % _CACHE_LINE
