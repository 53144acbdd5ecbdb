"""Which patches hold each species: now, since when, and how fast that has spread."""

import math
from dataclasses import dataclass

import numpy as np

from ecosystem.errors import InputError
from ecosystem.expressions import Call, Expr, Name
from ecosystem.landscapes.patches import Array, Patches
from ecosystem.structure import Structure

OCCUPIED = "occupied:"  # before the name of a species; no file can spell it
# The equations are never quite without a species, so it counts as there from this many animals.
ONE_ANIMAL = 1 - 1e-9


@dataclass(frozen=True)
class Presence:
    """The history of each species in each patch. Each array has a row for each patch.

    A patch holds a species while it has at least one animal of any stage.

    Attributes:
        arrival: When it first did; the start of the run if it did then, and infinity for never.
        first_loss: When it first ceased to; infinity for never.
        losses: How often it has.
        time_held: For how long it has held it, in all.
    """

    arrival: Array
    first_loss: Array
    losses: Array
    time_held: Array

    def distances_from_first(self, patches: Patches, species: int) -> Array:
        """How far each patch is from the nearest of those that held a species first."""
        arrival = self.arrival[:, species]
        if not patches.has_positions or np.isinf(arrival).all():
            return np.full(len(patches), math.nan)
        is_first = arrival == arrival.min()
        return patches.distances(
            np.arange(len(patches)), patches.nearest_of(np.flatnonzero(is_first))
        )

    def rate_of_spread(self, patches: Patches, species: int, start: float, end: float) -> float:
        """The gain in the distance to the furthest patch reached, for each unit of time.

        It is taken from `start` to `end`, or to when the furthest patch of all was reached, since
        the species could then go no further. It is NaN if that was before `start`.
        """
        distances, arrival = self.distances_from_first(patches, species), self.arrival[:, species]
        if np.isnan(distances).any():
            return math.nan
        start = max(start, arrival.min())
        end = min(end, arrival[distances == distances.max()].min())
        before, after = (distances[arrival <= time].max(initial=0) for time in (start, end))
        return float((after - before) / (end - start)) if end > start else math.nan


def species_members(structure: Structure) -> list[list[int]]:
    """The compartments of each species."""
    members = structure.network.members
    return [
        [i for stock in each.stocks for i in members[stock]] for each in structure.species.values()
    ]


def with_occupancy(tree: Expr, structure: Structure) -> tuple[Expr, dict[str, Expr]]:
    """A parsed expression with a name for each `occupied(species)`, and what those names mean."""
    local: dict[str, Expr] = {}

    def named(node: Expr) -> Expr:
        if not isinstance(node, Call):
            return node
        if node.function != "occupied" or "occupied" in structure.names.curves:
            return Call(node.function, tuple(map(named, node.arguments)))
        if not structure.landscape:
            raise InputError("occupied() counts patches, and this model has no [landscape].")
        match node.arguments:
            case (Name(species),) if species in structure.species:
                return local.setdefault(OCCUPIED + species, Name(OCCUPIED + species))
        raise InputError(f"occupied() takes the name of a species: {', '.join(structure.species)}.")

    return named(tree), local
