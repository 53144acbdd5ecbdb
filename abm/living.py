"""Reading the living animals of an exact run. One with no landscape is read as a single patch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.exact import ExactRun
from abm.kernels.exact.layout import Animal, History, World
from abm.kernels.layout import NONE
from abm.landscapes.exact import Address, ExactLandscape
from ecosystem.kernels.evaluate import Records
from ecosystem.landscapes.patches import Indices
from ecosystem.model import Ecosystem

Individuals = ExactRun | ExactLandscape


class Places(NamedTuple):
    """Where some animals are. An index is within a patch's compartment, and a slot is among all."""

    patches: Indices
    compartments: Indices
    indices: Indices
    slots: Indices

    def address(self, row: int) -> Address:
        """That of one of them."""
        return int(self.patches[row]), int(self.compartments[row]), int(self.indices[row])


def start_individuals(model: Ecosystem, **options: Any) -> Individuals:
    """A run of the `exact` engine, with the options of `ExactRun`."""
    return (ExactLandscape if model.landscape else ExactRun)(model, **options)


def world_of(run: Individuals) -> World:
    """The one whose `animals` and `details` the slots point into."""
    return run.worlds if isinstance(run, ExactLandscape) else run.world


def parts_of(run: Individuals) -> Records:
    """The kernel's compartments, with a row for each patch."""
    parts: Records = world_of(run).compartments
    return np.atleast_2d(parts)[:, :-1]


def places_of(
    run: Individuals, compartments: Sequence[int] | None = None, patch: int | None = None
) -> Places:
    """Those of the animals in some compartments of one patch; by default, of all."""
    parts = parts_of(run) if patch is None else parts_of(run)[patch : patch + 1]
    chosen = np.array(range(parts.shape[1]) if compartments is None else compartments, np.intp)
    counts = parts["count"][:, chosen]
    rows, columns = np.nonzero(counts)
    counts, columns = counts[rows, columns], chosen[columns]
    indices = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return Places(
        np.repeat(rows + (patch or 0), counts),
        np.repeat(columns, counts),
        indices,
        np.repeat(parts["base"][rows, columns], counts) + indices,
    )


def read(
    run: Individuals, field: str, compartments: Sequence[int], patch: int | None = None
) -> Records:
    """One field of the animals in some compartments, or of their details, as `places_of` orders."""
    world = world_of(run)
    records = world.animals if field in (Animal.dtype.names or ()) else world.details
    return records[field][places_of(run, compartments, patch).slots]


def unfinished_stays(run: Individuals, places: Places, kept: Records, *, left: float) -> Records:
    """A `History` with no cause, for each of the animals in some places that a mask keeps."""
    world, slots = world_of(run), places.slots[kept]
    stays = History.zeros(len(slots))
    stays["patch"], stays["compartment"] = places.patches[kept], places.compartments[kept]
    stays["animal"], stays["detail"] = world.animals[slots], world.details[slots]
    stays["cause"], stays["left"] = NONE, left
    return stays
