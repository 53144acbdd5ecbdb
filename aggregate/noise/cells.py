"""The matrices that take a covariance across a cell of time, and the cells that can share them."""

import math

import numpy as np
from numpy.typing import NDArray

from ecosystem.run import Array

_AT_REST = 1e-5  # the relative change in every flow and stock under which any cells are alike
_MOST_DRIFTING = 8  # cells in a row that share their matrices though they are not at rest
_ROWS_AT_ONCE = 100  # few enough for the processor's cache


def firsts_of_alike(
    edges: Array, marks: Array, reports: Array, *, drift: float
) -> NDArray[np.intp]:
    """The first of each row of cells that can share their matrices.

    Args:
        edges: The times between the cells.
        marks: For each cell, its stocks and flows.
        reports: Edges at which the covariance is wanted. A quick stock's follows the last few cells
            alone, so those share only at rest.
        drift: The relative change in any mark that a few cells in a row may span.
    """
    lengths, numbers = np.diff(edges), np.arange(len(marks))
    if len(numbers) < 2:
        return numbers
    firsts = range(0, len(marks) - 1, _ROWS_AT_ONCE)
    steps = np.concatenate([_largest_changes(marks[i : i + _ROWS_AT_ONCE + 1]) for i in firsts])
    travelled = np.append(0, np.nan_to_num(steps, nan=1).cumsum())
    opens = np.ones(len(marks), dtype=bool)
    opens[1:] = np.abs(np.diff(lengths)) > 1e-7 * lengths[1:]
    may_open = numbers % _MOST_DRIFTING == 0 if drift else np.ones_like(opens)
    for last in np.searchsorted(edges, reports):
        may_open[max(last - _MOST_DRIFTING, 0) : last] = True
    for cells, change in ((numbers[may_open], _AT_REST), (numbers, drift or np.inf)):
        opens[cells[1:]] |= np.diff(travelled[cells] // change) > 0
    return np.flatnonzero(opens)


def _largest_changes(marks: Array) -> Array:
    """The largest relative change from each row to the next."""
    sizes = np.maximum(np.abs(marks[1:]), np.abs(marks[:-1]))
    with np.errstate(all="ignore"):
        return (np.abs(np.diff(marks, axis=0)) / np.where(sizes, sizes, 1)).max(axis=1, initial=0)


def across_cells(jacobians: Array, sources: Array, lengths: Array) -> tuple[Array, Array]:
    """Taylor series over a sliver of each cell, then doubled up to its whole length.

    What carries a deviation is worked out as its transpose, so that no product has a transposed
    view on its right. OpenBLAS is slower at those, and wakes threads for them that then spin.
    """
    reach = (np.abs(jacobians).sum(axis=2).max(axis=1) * lengths).max()
    doublings = math.ceil(math.log2(min(max(reach * 16, 1), 2.0**60)))
    slivers = (lengths / 2**doublings)[:, None, None]
    step, term = (np.multiply(each, slivers, order="C") for each in (jacobians.mT, sources))
    power, carry, added = step, step + np.eye(step.shape[1]), term.copy()
    for order in range(2, 6):
        term = term @ (part := step / order)
        term = term + term.mT
        added += term
        if order < 5:
            power = power @ part
            carry += power
    for _ in range(doublings):
        added += carry.mT @ added @ carry
        carry = carry @ carry
    return carry.mT, added
