"""The Mesa model: the exact engine, with an agent for every animal that is asked about."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from numbers import Real
from typing import Any

import mesa
import numpy as np
import pandas as pd
from mesa.agent import AgentSet
from mesa.discrete_space import Cell

from abm.agent_sets import AgentsByType, place_in_order
from abm.agents import Animal, agent_class, check_amount
from abm.animal_index import AnimalIndex
from abm.appointments import Appointments, rounded
from abm.copying import Copyable
from abm.landscapes.exact import ExactLandscape
from abm.living import Individuals, start_individuals
from abm.own_step import Chores
from abm.patch_space import PatchCell, PatchSpace, space_of
from abm.roster import Roster
from ecosystem.errors import InputError, RunError, suggest
from ecosystem.evaluation import Scope
from ecosystem.expressions import Expr, Name, Number, call
from ecosystem.ledger import Entry
from ecosystem.model import Ecosystem
from ecosystem.parts import Action, Effect, Group
from ecosystem.trajectory import Array


class EcosystemModel(Copyable, mesa.Model):
    """A loaded model as a Mesa model. The public one, in `heronry`, reads the user's keywords."""

    def __init__(
        self,
        ecosystem: Ecosystem,
        *,
        seed: int,
        replicate: int = 0,
        agent_classes: Mapping[str, type[Animal]] | None = None,
    ) -> None:
        if type(self).step is not EcosystemModel.step:
            self.step = self._subclass_step  # type: ignore[method-assign]  # which Mesa wraps
        super().__init__(rng=seed)
        self._seed = seed  # for `reset_randomizer`; Mesa 3.3 keeps it only from `seed=`
        self.ecosystem = ecosystem
        self.agent_classes = {name: agent_class(name) for name in ecosystem.structure.species}
        for species, kind in (agent_classes or {}).items():
            if not (isinstance(kind, type) and issubclass(kind, Animal)):
                raise InputError(f"the class for {species} must be a subclass of Animal.")
            self.agent_classes[self._checked_species(species)] = kind
        self._roster = Roster(self)
        self._run = start_individuals(
            ecosystem, seed=seed, replicate=replicate, journal=self._roster.hooked
        )
        self._animal_index = AnimalIndex(self._run)
        self._others = AgentSet([], random=self.random)
        self._others_made = self._highest_id = 0
        self._in_order = True
        self._chores, self._appointments = Chores(), Appointments()
        self._times = ecosystem.report_times()
        self._row: dict[str, float] | None = None  # the present one, if it is known
        self._rows: dict[float, dict[str, float]] = {}  # by time, for the population chart
        # This form of reporter can be pickled, and every Mesa takes it.
        reporters = {name: [self._reported, [name]] for name in ("time", *ecosystem.columns)}
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self._collect()

    @property
    def now(self) -> float:
        """The time in the model, in its own units."""
        return self._run.time

    @property
    def counts(self) -> dict[str, float]:
        """The size of each stock. This builds no agents."""
        return self._whole(self._run.counts())

    @property
    def patch_counts(self) -> pd.DataFrame:
        """On a landscape, the size of each stock, in a row for each patch. It builds no agents."""
        stocks, state = self.ecosystem.structure.stocks, self._patch_state()
        table = pd.DataFrame(
            self.ecosystem.network.by_stock(state),
            index=pd.Index(self.ecosystem.patches, name="patch"),
            columns=list(stocks),
        )
        return table.astype({name: int for name, each in stocks.items() if not each.continuous})

    @cached_property
    def grid(self) -> Any:
        """The landscape as a grid or a network of Mesa's. A model with none may set its own."""
        if not self.ecosystem.landscape:
            raise AttributeError(f"{self.ecosystem.label} has no landscape, and so no grid.")
        return self._space

    @property
    def exact_run(self) -> Individuals:
        """The run in the kernel, for reading its arrays or copying its state without agents."""
        return self._run

    @property
    def ledger(self) -> pd.DataFrame:
        """What each kind of event has done to each stock so far."""
        return pd.DataFrame(self._run.ledger(), columns=list(Entry._fields))

    @property
    def agents(self) -> AgentSet:
        """An agent for every living animal, and any other agents that you have added."""
        for species in self.agent_classes:
            self._roster.build(species)
        self._put_in_order()
        return super().agents

    @property
    def agents_by_type(self) -> Mapping[type, AgentSet]:
        """The agents of each class. Looking up one class builds only its agents."""
        return AgentsByType(self, super().agents_by_type)

    @property
    def agent_types(self) -> list[type]:
        """The class of each species, and of any other agents."""
        return list(dict.fromkeys([*self.agent_classes.values(), *super().agents_by_type]))

    def animals(self, name: str) -> AgentSet:
        """The agents of one species, stock or sex, in order of id. This builds no others.

        Args:
            name: Such as `newt`, `newt.mature`, `deer.male` or `deer.adult.male`.

        Example:
            >>> len(heronry.EcosystemModel("pond", seed=1).animals("heron"))
            11
        """
        names = self.ecosystem.structure.names
        if name in names.stocks_of:
            group = Group(name, names.stocks_of[name])
        else:
            group = names.groups[self._checked_stock(name, stages=True)]
        return AgentSet(self._roster.of_stocks(list(group.stocks), group.sex), random=self.random)

    def animal(self, unique_id: int) -> Animal | None:
        """The agent of one animal, or None if it is not alive.

        Args:
            unique_id: Its id. They count from 1.

        Example:
            >>> heronry.EcosystemModel("pond", seed=1).animal(1).stock
            'heron.adolescent'
        """
        return self._roster.find(unique_id)

    def step(self) -> None:
        """Run to the next reporting time, call each agent's `step`, and collect the data.

        Raises:
            RunError: If the population explodes or a rate is bad.

        Example:
            >>> pond = heronry.EcosystemModel("pond", seed=1)
            >>> pond.step()
            >>> pond.steps, pond.now
            (1, 0.1)
        """
        self._advance(self._next_time())
        acting = self._acting()
        acting.sort(key=lambda agent: agent.unique_id)  # not in the order that they were looked at
        self.random.shuffle(acting)
        for agent in acting:
            if agent.alive if isinstance(agent, Animal) else agent in self._others:
                self._chores.step(agent)
        self._collect()

    def advance(self) -> None:
        """Run to the next reporting time, and leave the agents and the collecting to you.

        It is for the `step` of a subclass. Hooks and the functions of `call_at` are still called.

        Example:
            >>> class Pond(heronry.EcosystemModel):
            ...     def step(self):
            ...         self.advance()
            ...         self.datacollector.collect(self)
            >>> pond = Pond(seed=1)
            >>> pond.step()
            >>> pond.datacollector.model_vars["time"]
            [0.0, 0.1]
        """
        self._advance(self._next_time())

    def run_to(self, time: float) -> None:
        """Step until `now` is a given time, or `running` turns false.

        A time between two reports is reached without ending the step, which the next `step` does.

        Args:
            time: In the model's own units, from `now` to `until`.

        Example:
            >>> pond = heronry.EcosystemModel("pond", seed=1)
            >>> pond.run_to(0.25)
            >>> pond.steps, pond.now
            (2, 0.25)
        """
        self._check_time(time, self.ecosystem.until)
        while self.running and (ahead := self._next_time()) <= time:
            self.step()
            if self.now < ahead:
                raise InputError("time stands still: this model's step should call self.advance().")
        if self.running and self.now < time:
            self._advance(time)

    def call_at(
        self, time: float, function: Callable[[], object], *, every: float | None = None
    ) -> None:
        """Have the run stop at a time, even within a step, to call a function.

        Args:
            time: In the model's own units, from `now` on.
            function: It takes no arguments, and may look at the model or change it.
            every: The interval at which to call it again, if any.

        Example:
            >>> pond = heronry.EcosystemModel("pond", seed=1)
            >>> pond.call_at(0.03, lambda: print(pond.now), every=0.05)
            >>> pond.step()
            0.03
            0.08
        """
        self._check_time(time, math.inf)
        if not callable(function):
            raise InputError(f"call_at needs a function after the time, not {function!r}.")
        shortest = 1e-9 * max(abs(time), abs(self.ecosystem.until))
        if every is not None and not (isinstance(every, Real) and shortest < every < math.inf):
            raise InputError(f"every should be a number above {shortest:g}, not {every!r}.")
        self._appointments.add(float(time), function, every)

    def release(
        self,
        stock: str,
        number: float,
        *,
        cause: str = "released from Python",
        patch: str | Cell | tuple[int, ...] | None = None,
    ) -> None:
        """Add some animals now, as a `[[release]]` at this time would.

        Args:
            stock: Which kind: a stock, or one sex of it.
            number: How many. A fraction is rounded at random.
            cause: For the ledger.
            patch: On a landscape, its name, cell or coordinate. By default, each gets so many.

        Example:
            >>> pond = heronry.EcosystemModel("pond", seed=1)
            >>> pond.release("bullfrog.mature", 5)
            >>> pond.counts["bullfrog.mature"]
            5
        """
        self._apply(cause, patch, Effect("add", self._checked_stock(stock), self._density(number)))

    def harvest(
        self,
        stock: str,
        number: float | None = None,
        *,
        share: float | None = None,
        cause: str = "harvested from Python",
        patch: str | Cell | tuple[int, ...] | None = None,
    ) -> None:
        """Take some animals at random, as a `[[harvest]]` at this time would.

        Args:
            stock: Which kind: a stock, one sex of it, or one sex of a species.
            number: How many, at most.
            share: In place of a number, the chance that each is taken.
            cause: For the ledger.
            patch: On a landscape, its name, cell or coordinate. By default, each loses so many.

        Example:
            >>> pond = heronry.EcosystemModel("pond", seed=1)
            >>> pond.harvest("trout.mature", 20)
            >>> pond.counts["trout.mature"]
            100
        """
        stock = self._checked_stock(stock, stages=True)
        if number is not None and share is None:
            self._apply(cause, patch, Effect("remove", stock, self._density(number)))
        elif number is None and isinstance(share, Real) and 0 <= share <= 1:
            self._apply(cause, patch, Effect("cull", stock, Number(share)))
        else:
            raise InputError("give either a number, or a share between 0 and 1.")

    def set_parameters(self, values: Mapping[str, float]) -> None:
        """Change parameters from now on, as a `[[trigger]]` at this time would.

        Args:
            values: A number for each parameter that is to change. On a landscape, `"K@Mill"` is
                one patch's, and a bare name is for the patches that have none of their own.

        Example:
            >>> pond = heronry.EcosystemModel("pond", seed=1)
            >>> pond.set_parameters({"eggs_per_newt": 0})
            >>> pond.exact_run.constants["eggs_per_newt"]
            0.0
        """
        with self._changing():
            self._run.set_parameters(values)

    def register_agent(self, agent: mesa.Agent) -> None:
        """Take in an agent that is not an animal. Mesa calls this when one is made.

        Args:
            agent: Its id will be negative, unlike any animal's.

        Example:
            >>> import mesa
            >>> class Pond(heronry.EcosystemModel):
            ...     def register_agent(self, agent):
            ...         super().register_agent(agent)
            ...         print(agent.unique_id)
            >>> ranger = mesa.Agent(Pond(seed=1))
            -1
        """
        if isinstance(agent, Animal):  # it would lose the id that ties it to the kernel
            name = type(agent).__name__
            raise InputError(f"{name} is an animal, so it should not call Mesa's own __init__.")
        super().register_agent(agent)
        self._others_made += 1
        agent.unique_id = -self._others_made
        self._others.add(agent)
        self._in_order &= not self._highest_id

    def deregister_agent(self, agent: mesa.Agent) -> None:
        """Drop an agent. Mesa calls this from the agent's `remove`.

        Args:
            agent: If it is an animal's, the animal leaves the kernel too.

        Example:
            >>> pond = heronry.EcosystemModel("pond", seed=1)
            >>> pond.deregister_agent(pond.animal(1))
            >>> pond.counts["heron.adolescent"]
            0
        """
        if isinstance(agent, Animal):
            agent.remove()
        else:
            super().deregister_agent(agent)
            self._others.discard(agent)

    def remove_all_agents(self) -> None:
        """Remove every animal and every other agent.

        Example:
            >>> pond = heronry.EcosystemModel("pond", seed=1, scale=0.01)
            >>> pond.remove_all_agents()
            >>> sum(pond.counts.values())
            0
        """
        for agent in list(self.agents):
            agent.remove()

    def _subclass_step(self, *args: Any, **kwargs: Any) -> None:
        with self._chores.watching(self, self._acting()):
            type(self).step(self, *args, **kwargs)

    def _acting(self) -> list[mesa.Agent]:
        return [*self._others, *self._roster.acting()]

    def _next_time(self) -> float:
        row = np.searchsorted(self._times, self.now, side="right")
        if row < len(self._times):
            return float(self._times[row])
        interval = self._times[1] - self._times[0] if len(self._times) > 1 else 1.0
        return rounded(self.now + (self.ecosystem.settings.every or interval))

    def _advance(self, time: float) -> None:
        self._roster.start()
        while (due := self._appointments.next_time) <= time:
            self._run_kernel(due)
            self._appointments.keep_next()
        self._run_kernel(time)

    def _run_kernel(self, time: float) -> None:
        with self._changing():
            for row in self._run.advance([max(time, self.now)]).values.tolist():
                columns = self.ecosystem.columns
                self._row = self._rows[self.now] = dict(zip(columns, row, strict=True))
        if self.now >= self.ecosystem.until:
            self.running = False

    def _collect(self) -> None:
        self._run_kernel(self.now)  # what the agents did may have set off a threshold rule
        self._chores.collect(self)

    def _reported(self, heading: str) -> float:
        if heading == "time":
            return self.now
        if self._row is None:  # something has changed since the kernel's last report
            counts, scope, state = self._run.counts(), self._run.scope(), self._run.state()
            for name in self.ecosystem.structure.reported_sexes:
                counts[name] = float(state[self.ecosystem.network.members[name]].sum())
            self._row = {
                each: counts[name] if name in counts else scope.number(Name(name))
                for name, each in self.ecosystem.structure.reported.items()
            }
        return self._row[heading]

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Around anything that changes the kernel other than through an agent."""
        before = self._animal_index.census() if self._roster.agents else None
        self._row = None
        try:
            yield
        finally:
            self._animal_index.forget()
            self._refresh_space()
            self._roster.catch_up(before)
        if self._run.failure:
            self.running = False
            raise RunError(self._run.failure.message)

    def _has_changed(self, patch: int) -> None:
        """After a change through an agent."""
        self._row = None
        self._refresh_space(patch)

    def _apply(
        self, cause: str, patch: str | Cell | tuple[int, ...] | None, effect: Effect
    ) -> None:
        root = self.ecosystem.structure.root
        action = Action(cause, "release" if effect.kind == "add" else "harvest", root, (effect,))
        number = None if patch is None else self._patch_number(patch)
        with self._changing():
            if number is None:
                self._run.apply(action)
            else:
                self._landscape_run.apply_in(action, np.array([number]))

    def _density(self, animals: float) -> Expr:
        check_amount("a number of animals", animals)
        density = Number(animals / self.ecosystem.scale)
        return call("/", density, Name("patch.area")) if self.ecosystem.landscape else density

    def _whole(self, sizes: Mapping[str, float]) -> dict[str, float]:
        stocks = self.ecosystem.structure.stocks
        return {name: n if stocks[name].continuous else int(n) for name, n in sizes.items()}

    @cached_property
    def _space(self) -> PatchSpace:
        return space_of(self)

    def _refresh_space(self, patch: int | None = None) -> None:
        if "_space" in vars(self):
            self._space.refresh(patch)

    @property
    def _landscape_run(self) -> ExactLandscape:
        if not isinstance(self._run, ExactLandscape):
            raise InputError(f"{self.ecosystem.label} has no landscape, and so no patches.")
        return self._run

    def _patch_state(self, patch: int | None = None) -> Array:
        run = self._landscape_run
        return run.patch_state() if patch is None else run.state_of(np.array([patch]))

    def _scope_in(self, patch: int) -> Scope:
        """For what follows only constants, such as a sex ratio."""
        if not isinstance(self._run, ExactLandscape):
            return self._run.scope()
        own = {name: float(each[patch]) for name, each in self._run.patch_constants().items()}
        given = self._run.constants | own
        return Scope(
            self.ecosystem.structure.definitions, given, self.ecosystem.by_patch.start_of(patch)
        )

    def _patch_number(self, patch: object) -> int:
        run = self._landscape_run
        if isinstance(patch, PatchCell) and patch.space.model is self:
            return patch.number
        if isinstance(patch, tuple) and run.landscape.patches.grid and self._space is not None:
            try:
                return int(self._space[patch].number)
            except KeyError as error:
                raise InputError(*error.args) from None
        if not isinstance(patch, str):
            raise InputError(f"a patch is a name, or a cell of this model's grid, not {patch!r}.")
        return int(run.patches_named([patch])[0])

    def _check_time(self, time: float, latest: float) -> None:
        if not (isinstance(time, Real) and math.isfinite(time) and self.now <= time <= latest):
            end = f"to {latest:g}, when the run ends" if latest < math.inf else "on"
            raise InputError(f"the time should be from {self.now:g} {end}, not {time!r}.")

    def _enrol(self, animal: Animal) -> None:
        identity = animal.unique_id
        super().register_agent(animal)
        animal.unique_id = identity  # Mesa 3.5 renumbers what it registers
        self._roster.agents[identity] = animal
        self._in_order &= identity > self._highest_id
        self._highest_id = max(identity, self._highest_id)

    def _withdraw(self, animal: Animal) -> None:
        super().deregister_agent(animal)

    def _put_in_order(self) -> None:
        """Mesa keeps agents in the order that they were built, which follows what was looked at."""
        if not self._in_order:
            for agents in (super().agents, *super().agents_by_type.values()):
                agents.sort(place_in_order, ascending=True, inplace=True)
            self._in_order = True

    def _checked_species(self, species: str) -> str:
        if species not in self.agent_classes:
            raise InputError(f'no species "{species}". {suggest(species, self.agent_classes)}')
        return species

    def _checked_stock(self, stock: str, *, stages: bool = False) -> str:
        structure = self.ecosystem.structure
        return structure.names.animals(stock, structure.root, stages=stages)
