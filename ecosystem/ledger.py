"""The ledger of a run: what each kind of event has done to each stock."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecosystem.structure import Structure

Array = NDArray[np.float64]
Line = tuple[str, str, str, str]  # an `Entry` without its change
ActionChanges = dict[tuple[str, str, str], float]  # by the action's name and kind, and the stock


class Entry(NamedTuple):
    """One line of a ledger: what one kind of event has done to one stock."""

    event: str
    kind: str
    cause: str
    stock: str
    change: float


def action_line(structure: Structure, name: str, kind: str, stock: str) -> Line:
    """An action is its own cause, unless it is a fate that has another."""
    return name, kind, _causes(structure).get((name, kind), name), stock


def share_in_total(structure: Structure, name: str, kind: str) -> float:
    """What each animal on an action's lines adds to its running total. A move is on two lines."""
    if any(action.name == name and action.kind == "matrix" for action in structure.actions):
        return float(kind == "death")
    return 0.5 if kind == "maturation" else 1.0


def flow_ledger(structure: Structure, fired: Array, born: Array) -> tuple[list[Line], Array]:
    """The flows' lines and changes, from each channel's events and young, on the last axis."""
    lines, firsts, sources, weights = _terms(structure)
    terms = np.concatenate([fired, born], axis=-1)[..., sources] * weights
    return lines, (np.add.reduceat(terms, firsts, axis=-1) if lines else terms) + 0.0  # not -0.0


@lru_cache(maxsize=32)
def _causes(structure: Structure) -> dict[tuple[str, str], str]:
    return {(f.name, f.kind): f.cause for action in structure.actions for f in action.fates}


@lru_cache(maxsize=32)
def _terms(structure: Structure) -> tuple[list[Line], NDArray[np.intp], NDArray[np.intp], Array]:
    """The lines; where each one's terms start; and what each term counts, and how many times."""
    parts, channels = structure.network.compartments, structure.network.channels
    by_line: dict[Line, list[tuple[int, int]]] = {}
    for number, channel in enumerate(channels):
        flow = channel.flow
        moves = [(index, number, -taken) for index, taken in channel.takes]
        for gain in channel.gives:
            source, weight = (len(channels) + number, 1) if flow.clutch else (number, gain.number)
            moves.append((gain.compartment, source, weight))
        for index, source, weight in () if channel.internal or flow.dispersal else moves:
            line = flow.name, flow.kind, flow.cause, parts[index].stock.name
            by_line.setdefault(line, []).append((source, weight))
    firsts = np.cumsum([0, *map(len, by_line.values())])[:-1]
    terms = np.array([term for each in by_line.values() for term in each], np.intp).reshape(-1, 2)
    return list(by_line), firsts, terms[:, 0], terms[:, 1].astype(float)
