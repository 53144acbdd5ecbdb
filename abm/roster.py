"""Which animals have agents, and telling those agents what the kernel has done to them.

Most agents are built only when asked for. Those of an *active* class, which steps, has hooks or
lives in a space, are built at set moments, so that asking cannot change what they do.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from abm.agents import Animal, has_hooks
from abm.census import Census, Sighting
from abm.life_events import Change, LifeEvent, read_journal
from abm.living import parts_of, places_of, read, world_of
from abm.spaces import is_spatial, leave_older_spaces, leave_own_space

if TYPE_CHECKING:
    from abm.mesa_model import EcosystemModel


class Roster:
    """The agents of one model's animals.

    Attributes:
        agents: By id.
        hooked: The species whose every animal is in the run's journal.
        started: Whether time has begun to pass. Until then a subclass may still be building the
            model, so even active agents wait to be asked for.
    """

    def __init__(self, model: "EcosystemModel") -> None:
        self.agents: dict[int, Animal] = {}
        self.hooked = {name for name, kind in model.agent_classes.items() if has_hooks(kind)}
        self.started = self._awake = False
        self._model = model
        self._complete: set[str] = set()  # species in which every living animal has its agent
        self._departed: list[Animal] = []
        self._untold: deque[Change] = deque()
        self._behind: Counter[int] = Counter()  # how many of those concern each animal
        self._as_it_was: dict[int, Sighting] = {}
        self._telling: float | None = None  # the time of the change whose hook is running

    def wake(self) -> None:
        """Build the first active agents, if that has not been done."""
        if self._awake:
            return
        self._awake = True
        changes = read_journal(self._model._run)
        self._queue(changes)
        newborn = {change.identity for change in changes if change.before is None}
        for species in filter(self._is_active, self._model.agent_classes):
            ids = set(self._living_ids(self._stocks_of(species)))
            ids |= {i for i, seen in self._as_it_was.items() if self._species(seen) == species}
            for identity in sorted(ids - newborn):
                self._agent(species, identity)
        self._tell()
        self._clear_older_spaces()

    def start(self) -> None:
        """Call this before time passes."""
        self.wake()
        self.started = True

    def build(self, species: str) -> None:
        """Give every living animal of a species its agent."""
        self.wake()
        if species not in self._complete and species not in self.hooked:
            self._complete.add(species)
            self.of_stocks(self._stocks_of(species))

    def of_stocks(self, stocks: list[str], sex: str | None = None) -> list[Animal]:
        """The agents in some stocks of one species, or those of one sex, in order of id."""
        self.wake()
        species = self._model.ecosystem.structure.stocks[stocks[0]].species
        if species in self.hooked and self._telling is not None:
            agents = (agent for _, agent in sorted(self.agents.items()))
            return [each for each in agents if each.stock in stocks and sex in (None, each.sex)]
        return [self._agent(species, identity) for identity in self._living_ids(stocks, sex)]

    def of_patch(self, patch: int) -> list[Animal]:
        """The agents in one patch, in order of id."""
        return [self._agent(species, identity) for identity, species in self._in_patch(patch)]

    def count_in(self, patch: int) -> int:
        """How many agents `of_patch` would give."""
        if self._telling is not None:
            return len(self._in_patch(patch))
        return int(parts_of(self._model._run)["count"][patch].sum())

    def find(self, identity: int) -> Animal | None:
        """The agent of one animal, or None if it is not alive."""
        self.wake()
        if identity not in self.agents and (address := self._model._animal_index.find(identity)):
            species = self._model.ecosystem.network.compartments[address[0]].stock.species
            return None if species in self.hooked else self._agent(species, identity)
        return self.agents.get(identity)

    def acting(self) -> list[Animal]:
        """The agents that have a `step` of their own."""
        self.wake()
        return [agent for agent in self.agents.values() if type(agent).step is not Animal.step]

    def sighting(self, identity: int) -> Sighting:
        """A living agent's animal. One whose hooks are still to come is shown as it then was."""
        if identity in self._as_it_was:
            seen = self._as_it_was[identity]
        else:
            address = self._model._animal_index.find(identity)
            assert address is not None
            seen = self._model._animal_index.sighting(address)
        return seen if self._telling is None else replace(seen, time=max(self._telling, seen.born))

    def catch_up(self, before: Census | None) -> None:
        """Follow whatever the kernel has done. `before` is its census, if there were agents."""
        self._complete.clear()
        changes = read_journal(self._model._run) if self._awake else []
        self._queue(changes)
        if before:
            known = np.fromiter(self.agents, np.int64, len(self.agents))
            living = self._model._animal_index.census().ids
            dead = np.sort(known[~np.isin(known, living, assume_unique=True)])
            for identity, row in zip(dead.tolist(), before.ids.searchsorted(dead), strict=True):
                if identity not in self._behind:
                    leave_own_space(self._strike_off(identity, before.sighting(row)))
        self._clear_older_spaces()
        if self._awake:
            for species in filter(self._is_active, self._model.agent_classes):
                self.build(species)
        self._tell()
        self._clear_older_spaces()

    def report(self, change: Change, setup: Callable[[], None] | None = None) -> None:
        """Follow one change that was made through an agent. A new agent gives its `setup`."""
        model, seen = self._model, change.before or change.after
        assert seen is not None
        model._has_changed(seen.patch)
        if self._species(seen) in self.hooked:
            model._run.journal.clear(model._run.next_id)
            self._queue([change])
        elif change.after is None:
            leave_own_space(self._strike_off(change.identity, seen))
        if setup:
            setup()
        self._tell()

    def report_move(self, identity: int, origin: int, destination: int) -> None:
        """Follow an animal that has been moved to another patch through its agent."""
        if identity in self._as_it_was:
            self._as_it_was[identity] = replace(self._as_it_was[identity], patch=destination)
        self._model._has_changed(origin)
        self._model._has_changed(destination)

    def _in_patch(self, patch: int) -> list[tuple[int, str]]:
        """Ids and species. An animal whose hooks are still to come is where `sighting` has it."""
        self.wake()
        run, parts = self._model._run, self._model.ecosystem.network.compartments
        places = places_of(run, patch=patch)
        ids = world_of(run).animals["id"][places.slots].tolist()
        found = [
            (identity, parts[compartment].stock.species)
            for identity, compartment in zip(ids, places.compartments.tolist(), strict=True)
            if identity not in self._as_it_was
            if identity in self.agents or identity not in self._behind
        ]
        found += [
            (identity, self._species(seen))
            for identity, seen in self._as_it_was.items()
            if seen.patch == patch and identity in self.agents
        ]
        return sorted(found)

    def _queue(self, changes: list[Change]) -> None:
        for change in changes:
            self._behind[change.identity] += 1
            if change.before:
                self._as_it_was.setdefault(change.identity, change.before)
        self._untold += changes

    def _tell(self) -> None:
        """Call the hooks in order. Whatever they change joins the end of the queue."""
        if self._telling is not None:
            return
        while self._untold:
            self._clear_older_spaces()
            change = self._untold.popleft()
            identity, self._telling = change.identity, change.time
            try:
                self._call_hook(change)
            finally:
                self._telling = None
                self._behind[identity] -= 1
                if not self._behind[identity]:
                    del self._behind[identity]
                    self._as_it_was.pop(identity, None)

    def _call_hook(self, change: Change) -> None:
        identity, before, after = change.identity, change.before, change.after
        parts = self._model.ecosystem.network.compartments
        old, new = (
            parts[seen.compartment].stock.stage if seen else None for seen in (before, after)
        )
        event = LifeEvent(change.time, change.cause, old, new, change.killer)
        with self._own_chance(f"{identity} {old} {new}") if not self.started else nullcontext():
            if after:
                self._as_it_was[identity] = after
                agent = self._agent(self._species(after), identity)
                if before is None:
                    agent.on_birth(event)
                elif old != new:
                    agent.on_stage_change(event)
            elif before:
                agent = self._agent(self._species(before), identity)
                self._strike_off(identity, before)
                try:
                    agent.on_death(event)
                finally:
                    leave_own_space(agent)

    def _agent(self, species: str, identity: int) -> Animal:
        if identity in self.agents:
            return self.agents[identity]
        kind = self._model.agent_classes[species]
        agent = kind.__new__(kind)
        agent._attach(self._model, identity)
        if kind.setup is not Animal.setup:
            at_a_set_moment = self.started and self._is_active(species)
            with nullcontext() if at_a_set_moment else self._own_chance(str(identity)):
                agent.setup()
        return agent

    @contextmanager
    def _own_chance(self, key: str) -> Iterator[None]:
        """Lend the model other random numbers, for what happens whenever somebody first looks."""
        model = self._model
        random, state, rng = model.random, model.random.getstate(), model.rng
        random.seed(f"{model._run.seed} {model._run.replicate} {key}")  # spaces share this object
        model.rng = np.random.default_rng(random.getrandbits(128))
        try:
            yield
        finally:
            random.setstate(state)
            model.rng = rng

    def _strike_off(self, identity: int, last_seen: Sighting) -> Animal:
        agent = self.agents.pop(identity)
        agent._last_seen = last_seen
        self._model._withdraw(agent)
        self._departed.append(agent)
        return agent

    def _clear_older_spaces(self) -> None:
        """This is not done in `remove`, after which Mesa's users take an agent off a grid."""
        departed, self._departed = self._departed, []
        if placed := [agent for agent in departed if getattr(agent, "pos", None) is not None]:
            leave_older_spaces(self._model, placed)

    def _is_active(self, species: str) -> bool:
        kind = self._model.agent_classes[species]
        return kind.step is not Animal.step or species in self.hooked or is_spatial(kind)

    def _stocks_of(self, species: str) -> list[str]:
        return list(self._model.ecosystem.structure.species[species].stocks)

    def _species(self, seen: Sighting) -> str:
        return self._model.ecosystem.network.compartments[seen.compartment].stock.species

    def _living_ids(self, stocks: list[str], sex: str | None = None) -> list[int]:
        run, network = self._model._run, self._model.ecosystem.network
        parts = (index for stock in stocks for index in network.members[stock])
        chosen = [i for i in parts if sex in (None, network.compartments[i].sex)]
        return np.sort(read(run, "id", chosen)).tolist()
