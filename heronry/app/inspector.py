"""Following one animal. It is looked up in the kernel's arrays, so no agents are built."""

from dataclasses import dataclass

import numpy as np

from abm.census import Sighting
from abm.living import Individuals, places_of, read, world_of
from ecosystem.errors import InputError
from heronry.app.live_run import LiveRun


@dataclass
class Inspection:
    """An animal as it was last seen."""

    identity: int
    seen: Sighting
    alive: bool = True

    @classmethod
    def of(cls, live: LiveRun, identity: int) -> "Inspection":
        """Start to follow a living animal."""
        if not (seen := find(_animals(live), identity)):
            raise InputError("that animal has just died. Pause the run, or pick another.")
        return cls(identity, seen)

    @classmethod
    def of_oldest(cls, live: LiveRun, stock: str, patch: int | None = None) -> "Inspection":
        """Start to follow the oldest animal of a stock, in one patch or in any."""
        run, members = _animals(live), live.model.network.members[stock]
        ids, born = (read(run, field, members, patch) for field in ("id", "born"))
        if not len(ids):
            where = "" if patch is None else f" in {live.model.patches[patch]}"
            raise InputError(f"there is no {stock} alive{where}.")
        return cls.of(live, int(ids[born.argmin()]))

    def look_again(self, run: Individuals) -> None:
        """Bring it up to date, unless it has died."""
        seen = find(run, self.identity, self.seen.patch) if self.alive else None
        self.seen, self.alive = seen or self.seen, seen is not None


def find(run: Individuals, identity: int, likely_patch: int = 0) -> Sighting | None:
    """An animal, if it is alive. To look in every patch is slow, so one is tried first."""
    for patch in (likely_patch, None) if run.model.landscape else (None,):
        places = places_of(run, patch=patch)
        for row in np.flatnonzero(world_of(run).animals["id"][places.slots] == identity).tolist():
            return Sighting.at(run, places.address(row))
    return None


def _animals(live: LiveRun) -> Individuals:
    if not live.animals:
        raise InputError("only the equations are running, and they have no individuals.")
    return live.animals
