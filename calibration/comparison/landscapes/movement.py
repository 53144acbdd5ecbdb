"""The audit of movement: who sets out, which way they go, and who dies or settles.

Given that an animal leaves a patch, its link and its fate on the way are draws of known chance.
So those are judged over whole runs, with no allowance on either engine.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aggregate.field import Mask
from calibration.comparison.broods import changing_names
from calibration.comparison.landscapes.ways import StatedWays, stated_ways
from calibration.comparison.sums import Sum
from calibration.comparison.tally import Bounded, Moves, Tally, reason_to_omit
from ecosystem.evaluation import Scope
from ecosystem.individuality import beyond_counts
from ecosystem.landscapes.patches import Indices
from ecosystem.landscapes.run import ARRIVED, LOST
from ecosystem.model import Ecosystem
from ecosystem.parts import Action
from ecosystem.run import Array

_MOST_LINKS = 12  # that each have a row
_GROUPS, _DISTANCE_CLASSES = 6, 4


class MovementCounts(NamedTuple):
    """Those whose means are known between bounds, and those whose means are known exactly."""

    bounded: list[Bounded]
    sums: list[Sum]


def movement_counts(model: Ecosystem, tally: Tally) -> MovementCounts:
    """All that can be judged of each dispersal and translocation."""
    counts = MovementCounts([], [])
    for ways, moves in zip(stated_ways(model) if tally.moves else (), tally.moves, strict=True):
        counts.bounded.extend(_bounded(model, ways, moves))
        counts.sums.extend(_links_taken(model, ways, moves))
        counts.sums.extend(_fates(model, ways, moves))
        if ways.dispersal.share:
            counted, mean, variance = moves.timed
            name = f"{ways.name}: setting out"
            counts.sums.append(Sum(name, counted, counted - mean, variance, mean, 1))
    return counts


def settlement_varies(model: Ecosystem, ways: StatedWays) -> bool:
    """Whether the chance of settling in a patch can change during a run."""
    structure, tree = model.structure, ways.dispersal.settlement
    moving = {"time", *changing_names(structure), *(p.name for p in model.network.compartments)}
    return tree is not None and not moving.isdisjoint(structure.definitions.leaves(tree))


def timed_departures(
    model: Ecosystem, actions: Sequence[Action], scope: Scope, state: Array
) -> Iterator[tuple[int, float, float]]:
    """For moves that are due together: each one's place, and the mean and variance of who goes.

    There are none if a number is asked for, or if a share turns at this very moment.

    Args:
        model: A landscape.
        actions: The moves.
        scope: With a row for just before the moment, at it, and just after.
        state: By patch and compartment, before any of the moves.
    """
    assert model.landscape
    gates = {action.dispersal: action.gate for action in actions}
    asked = {}
    for place, ways in enumerate(stated_ways(model)):
        if ways.dispersal not in gates:
            continue
        if not ways.dispersal.share:
            return
        gate, shares = gates[ways.dispersal], np.zeros((3, *state.shape))
        holds = scope.value(gate) != 0 if gate else True
        for route in (model.landscape.routes[each] for each in ways.routes):
            assert route.amount
            is_asked = holds & (state[:, route.source] > 0)
            shares[..., route.source] = np.where(is_asked, scope.value(route.amount), 0)
        if not np.ptp(shares, axis=0).max() < 1e-6:
            return
        asked[place] = shares[1] * ways.correction[:, None]
    in_all = np.maximum(sum(asked.values()), 1)
    for place, shares in asked.items():
        chances = shares / in_all
        yield place, (state * chances).sum(), (state * chances * (1 - chances)).sum()


def _bounded(model: Ecosystem, ways: StatedWays, moves: Moves) -> Iterator[Bounded]:
    """Those that set out from each group of patches at a rate, and those that settle."""
    is_timed = bool(ways.dispersal.share or ways.dispersal.number)
    is_personal = any(flow.name == ways.name for flow, _ in beyond_counts(model.structure))
    for label, patches in () if is_timed or is_personal else _groups(model):
        events, least, most = moves.departures[:, patches].sum(axis=1)
        if events or ways.outflows[patches].any():
            reason = reason_to_omit(events, most)
            yield Bounded(f"{ways.name}: from {label}", events, least, most, reason)
    if settlement_varies(model, ways):
        events, least, most = moves.settlers
        reason = "at set times" if is_timed else reason_to_omit(events, most)
        yield Bounded(f"{ways.name}: settling", events, least, most, reason)


def _links_taken(model: Ecosystem, ways: StatedWays, moves: Moves) -> Iterator[Sum]:
    """Those that took each class of links, given how many left each patch."""
    count = len(model.patches)
    left = np.bincount(ways.origins, moves.links, count).astype(float)
    for label, links in _classes(model, ways):
        chances = np.bincount(ways.origins[links], ways.shares[links], count).astype(float)
        if (chances[ways.origins[links]] < 1 - 1e-9).any():  # or else there was no choice
            yield _binomial(f"{ways.name}: {label}", moves.links[links].sum(), left, chances)


def _classes(model: Ecosystem, ways: StatedWays) -> Iterator[tuple[str, Mask]]:
    """Each link; or if there are many, those of each length, destination and direction."""
    names, numbers = model.patches, np.arange(len(ways.origins))
    if len(numbers) <= _MOST_LINKS:
        for link, origin, destination in zip(numbers, ways.origins, ways.destinations, strict=True):
            yield f"{names[origin]} to {names[destination]}", numbers == link
        return
    yield "by no stated link", ways.shares == 0
    yield "the likelier way between two patches", ways.shares > ways.reverse_shares * (1 + 1e-9)
    yield "to a later patch", ways.destinations > ways.origins
    for label, patches in _groups(model):
        yield f"to {label}", np.isin(ways.destinations, patches)
    levels = np.arange(1, _DISTANCE_CLASSES) / _DISTANCE_CLASSES
    weights = ways.shares + 1e-300
    reaches = np.quantile(ways.distances, levels, weights=weights, method="inverted_cdf")
    for text, reach in {f"{each:.4g}": each for each in reaches}.items():
        yield f"no further than {text}", ways.distances <= reach * (1 + 1e-9)


def _groups(model: Ecosystem) -> Iterator[tuple[str, Indices]]:
    """Runs of neighbours in the list of patches."""
    names = model.patches
    for each in np.array_split(np.arange(len(names)), min(len(names), _GROUPS)):
        yield " – ".join(dict.fromkeys([names[each[0]], names[each[-1]]])), each


def _fates(model: Ecosystem, ways: StatedWays, moves: Moves) -> Iterator[Sum]:
    """Those that died on the way, and those that settled by a steady chance."""
    tree = ways.dispersal.settlement
    if tree is None or ways.dispersal.returns:  # or else the lost include those turned away
        lost = moves.journeys[LOST]
        if lost or (ways.survival < 1).any():
            yield _binomial(f"{ways.name}: deaths on the way", lost, moves.links, 1 - ways.survival)
    if tree is not None and not settlement_varies(model, ways):
        chances = ways.survival * model.by_patch.each(tree)[ways.destinations]
        yield _binomial(f"{ways.name}: settling", moves.journeys[ARRIVED], moves.links, chances)


def _binomial(name: str, counted: float, trials: Array, chances: Array) -> Sum:
    chances = np.where(trials > 0, chances, 0).clip(0, 1)
    mean, variance = float(trials @ chances), float(trials @ (chances * (1 - chances)))
    return Sum(name, counted, counted - mean, variance, mean, 1)
