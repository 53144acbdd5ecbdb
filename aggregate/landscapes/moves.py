"""What dispersal at set times and translocation do in the equations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecosystem.landscapes.landscape import Route
from ecosystem.landscapes.patches import Array
from ecosystem.landscapes.run import ARRIVED, LOST, SET_OUT
from ecosystem.model import Ecosystem


class Departure(NamedTuple):
    """A route that is due, with each patch's chance of setting out and of settling there."""

    route: Route
    chances: Array
    settlement: Array


def expected_moves(
    model: Ecosystem, departures: Sequence[Departure], state: Array
) -> tuple[Array, Array]:
    """The changes to a state, by compartment and patch, and each departure's row of `journeys`.

    All are made from the same state. Where they ask for more than is there, each is cut back.
    """
    asked, patches = np.zeros(state.shape), state.shape[1]
    for route, chances, _ in departures:
        asked[route.source] += chances
    changes, journeys = -state * np.minimum(asked, 1), np.zeros((len(departures), 3))
    for (route, chances, settlement), row in zip(departures, journeys, strict=True):
        ways = model.by_patch.ways[route.dispersal]
        origins, destinations = ways.links.origins, ways.links.destinations
        leaving = state[route.source] * chances / np.maximum(asked[route.source], 1)
        on_links = leaving[origins] * ways.shares
        survivors = on_links * ways.survival
        settlers = survivors * settlement[destinations]
        returning = (survivors - settlers) * route.dispersal.returns
        changes[route.source] += np.bincount(destinations, settlers, patches)
        changes[route.source] += np.bincount(origins, returning, patches)
        lost = on_links - survivors + (survivors - settlers - returning)
        row[[SET_OUT, ARRIVED, LOST]] = leaving.sum(), settlers.sum(), lost.sum()
    return changes, journeys
