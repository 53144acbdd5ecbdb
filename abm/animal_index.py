"""Looking up and changing single animals of an exact run, by id, between its steps."""

from abm.census import Census, Sighting
from abm.kernels.layout import NONE
from abm.landscapes.exact import Address, ExactLandscape
from abm.living import Individuals, parts_of, world_of


class AnimalIndex:
    """Keeps track of where each animal is, so that each change costs the same however many live."""

    def __init__(self, run: Individuals) -> None:
        self._run = run
        self._census: Census | None = None
        self._changed: dict[int, Address | None] = {}

    def forget(self) -> None:
        """Call this whenever the run has changed by any other way."""
        self._census, self._changed = None, {}

    def census(self) -> Census:
        """Everyone who is alive now."""
        if self._census is None or self._changed:
            self._census, self._changed = Census.of(self._run), {}
        return self._census

    def find(self, identity: int) -> Address | None:
        """Where an animal is, or None if it is dead."""
        if identity in self._changed:
            return self._changed[identity]
        census = self.census() if self._census is None else self._census
        row = census.row(identity)
        return None if row is None else census.places.address(row)

    def sighting(self, address: Address) -> Sighting:
        """The animal at an address."""
        return Sighting.at(self._run, address)

    def add(
        self, patch: int, compartment: int, *, cause: str, age: float | None, parent: Address | None
    ) -> int:
        """Add an animal, and return its id."""
        run = self._run
        if isinstance(run, ExactLandscape):
            identity = run.add_animal(patch, compartment, cause=cause, age=age, parent=parent)
        else:
            identity = run.add_animal(
                compartment, cause=cause, age=age, parent=parent[1:] if parent else None
            )
        self._changed[identity] = self._last(patch, compartment)
        return identity

    def remove(self, address: Address, *, cause: str, sink: int = NONE) -> None:
        """Remove an animal, or move it to another compartment."""
        run, identity = self._run, self._vacate(address)
        if isinstance(run, ExactLandscape):
            run.remove_animal(address, cause=cause, sink=sink)
        else:
            run.remove_animal(*address[1:], cause=cause, sink=sink)
        self._changed[identity] = None if sink == NONE else self._last(address[0], sink)

    def move(self, address: Address, patch: int, *, cause: str) -> None:
        """Move an animal to another patch."""
        assert isinstance(self._run, ExactLandscape)
        identity = self._vacate(address)
        self._run.move_animal(address, patch, cause=cause)
        self._changed[identity] = self._last(patch, address[1])

    def _vacate(self, address: Address) -> int:
        """The id of an animal that is about to leave. The last one there will fill the gap."""
        self._changed[self._id_at(self._last(*address[:2]))] = address
        return self._id_at(address)

    def _last(self, patch: int, compartment: int) -> Address:
        return patch, compartment, int(parts_of(self._run)["count"][patch, compartment]) - 1

    def _id_at(self, address: Address) -> int:
        slot = parts_of(self._run)["base"][address[:2]] + address[2]
        return int(world_of(self._run).animals["id"][slot])
