"""The living animals of an exact run, as arrays in order of id."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abm.landscapes.exact import Address
from abm.living import Individuals, Places, parts_of, places_of, world_of
from ecosystem.kernels.evaluate import Records


@dataclass(frozen=True)
class Sighting:
    """What is known of one animal at one time. `traits` may be longer than its species has."""

    compartment: int
    time: float
    born: float
    parent: int
    offspring: int
    kills: int
    traits: list[float]
    patch: int

    @classmethod
    def of(
        cls, animal: Records, traits: Records, patch: int, compartment: int, time: float
    ) -> "Sighting":
        """From the kernel's record of an animal."""
        _, parent, born, offspring, kills = animal.item()
        return cls(compartment, time, born, parent, offspring, kills, traits.tolist(), patch)

    @classmethod
    def at(cls, run: Individuals, address: Address) -> "Sighting":
        """The animal that is now at an address."""
        world, (patch, compartment, index) = world_of(run), address
        slot = parts_of(run)["base"][patch, compartment] + index
        traits = world.details["traits"][slot] if len(world.details) else np.zeros(0)
        return cls.of(world.animals[slot], traits, patch, compartment, run.time)


@dataclass(frozen=True)
class Census:
    """A copy of every living animal's record, and where in the kernel it is."""

    time: float
    animals: Records
    traits: NDArray[np.float64]
    ids: NDArray[np.int64]
    places: Places

    @classmethod
    def of(cls, run: Individuals) -> "Census":
        """Count a run as it stands."""
        world, parts, places = world_of(run), parts_of(run), places_of(run)
        order = np.argsort(world.animals["id"][places.slots])
        places = Places(*(column[order] for column in places))
        animals = world.animals[places.slots]
        width = (parts["last_trait"] - parts["first_trait"]).max(initial=0)
        traits = (
            world.details["traits"][places.slots, :width] if width else np.zeros((len(order), 0))
        )
        return cls(run.time, animals, traits, animals["id"].copy(), places)

    @property
    def compartments(self) -> NDArray[np.int64]:
        """The compartment of each animal."""
        return self.places.compartments

    @property
    def indices(self) -> NDArray[np.int64]:
        """Each animal's place in its compartment."""
        return self.places.indices

    def row(self, identity: int) -> int | None:
        """The row of an animal, or None if it is not among them."""
        row = int(self.ids.searchsorted(identity))
        return row if row < len(self.ids) and self.ids[row] == identity else None

    def sighting(self, row: int) -> Sighting:
        """The animal in one row."""
        patch, compartment, _ = self.places.address(row)
        return Sighting.of(self.animals[row], self.traits[row], patch, compartment, self.time)
