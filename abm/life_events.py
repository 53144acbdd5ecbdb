"""Births, changes of stage and deaths, read in order of time from the journal of an exact run."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from abm.census import Sighting
from abm.kernels.exact.layout import NO_PARENT, History
from abm.living import Individuals, places_of, unfinished_stays, world_of
from ecosystem.kernels.evaluate import Records


@dataclass(frozen=True)
class LifeEvent:
    """What an agent's `on_birth`, `on_stage_change` or `on_death` is told.

    Attributes:
        time: When it happened, in the model's own time.
        cause: As the ledger names it.
        old_stage: The stage that the animal left, or None at its birth.
        new_stage: The stage that it entered, or None at its death.
        killer_id: The `unique_id` of the animal that killed it, if one did.
    """

    time: float
    cause: str
    old_stage: str | None
    new_stage: str | None
    killer_id: int | None = None


class Change(NamedTuple):
    """One event in one life. There is no `before` at a birth, and no `after` at a death."""

    time: float
    identity: int
    cause: str
    before: Sighting | None
    after: Sighting | None
    killer: int | None = None


def read_journal(run: Individuals) -> list[Change]:
    """Every change in the journal, which is then cleared. At one instant, births come first.

    The kernel records a stay when it ends. If the same animal has a later stay, or is still alive,
    it moved; otherwise it died. A new animal's first stay began with its birth.
    """
    journal = run.journal
    if not journal.compartments:
        return []
    ended = np.concatenate([History.zeros(0), *journal.stays], dtype=History.dtype)
    stays = np.concatenate([ended, _present_stays(run, ended)], dtype=History.dtype)
    ids = stays["animal"]["id"].tolist()
    seen = [
        Sighting.of(*stay)
        for stay in zip(
            stays["animal"],
            stays["detail"]["traits"],
            stays["patch"].tolist(),
            stays["compartment"].tolist(),
            stays["left"].tolist(),
            strict=True,
        )
    ]
    changes, following = [], dict[int, int]()  # the row of each animal's next stay
    causes, killers = ended["cause"].tolist(), ended["killer"].tolist()
    for row in reversed(range(len(stays))):
        if row < len(ended):
            after = seen[following[ids[row]]] if ids[row] in following else None
            if after and after.patch != seen[row].patch:  # it has dispersed since
                after = replace(after, patch=seen[row].patch)
            killer = None if killers[row] == NO_PARENT else killers[row]
            cause = run.causes[causes[row]]
            changes.append(Change(seen[row].time, ids[row], cause, seen[row], after, killer))
        following[ids[row]] = row
    entered, origins = stays["detail"]["entered"].tolist(), stays["detail"]["origin"].tolist()
    births = [
        Change(entered[row], identity, run.causes[origins[row]], None, seen[row])
        for identity, row in sorted(following.items())
        if identity >= journal.first_id
    ]
    journal.clear(run.next_id)
    return sorted([*births, *reversed(changes)], key=lambda change: change.time)


def _present_stays(run: Individuals, ended: Records) -> Records:
    """The unfinished stay of each animal that is new, or has moved."""
    places = places_of(run, run.journal.compartments)
    ids = world_of(run).animals["id"][places.slots]
    changed = (ids >= run.journal.first_id) | np.isin(ids, ended["animal"]["id"])
    return unfinished_stays(run, places, changed, left=run.time)
