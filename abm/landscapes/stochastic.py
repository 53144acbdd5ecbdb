"""What the two stochastic engines share on a landscape, on the Python side."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from abm.agenda_arrays import agenda_arrays_of
from abm.failures import ExplainedRun
from abm.kernels.agenda.engine import BUDGET
from abm.kernels.agenda.layout import NOW, Agenda
from abm.kernels.landscape import layout
from abm.kernels.landscape.layout import FINISHED, NEEDS_WEATHER
from abm.kernels.layout import NONE, Status
from abm.landscapes.land import new_land, presence_of
from abm.landscapes.rows import AnyWorld, FreshRows, load_constants
from abm.memory import own_copy, row_of, views_of
from abm.model_arrays import arrays_of
from abm.stochastic import LARGEST_COUNT
from ecosystem.checks import amount_problem
from ecosystem.following import Watch
from ecosystem.functions import Value
from ecosystem.kernels.evaluate import Records
from ecosystem.landscapes.following import LandscapeFollower
from ecosystem.landscapes.occupancy import Presence
from ecosystem.landscapes.patches import Indices
from ecosystem.landscapes.run import SET_OUT, LandscapeRun, counted_columns
from ecosystem.landscapes.weather import PatchWeather, Seeding
from ecosystem.ledger import ActionChanges
from ecosystem.model import Ecosystem
from ecosystem.parts import Action, Effect
from ecosystem.run import TRACE_BATCH
from ecosystem.streams import random_stream, stream_states
from ecosystem.trajectory import Array, PatchReport, Report, Trajectory

_TALLY_KINDS = {"amount": layout.AMOUNT, "variable": layout.VARIABLE, "occupied": layout.OCCUPIED}


class StochasticLandscape(LandscapeRun, ExplainedRun):
    """A landscape whose patches are rows of memory, each with a world and an agenda.

    Attributes:
        land: All that the patches share.
        worlds: Theirs, with a first axis of patches. One that sleeps is all zeros.
        agendas: Likewise.
        seedings: Its seed and replicate, and those of any branches that it has made since.
    """

    stochastic = True
    default_limit: ClassVar[float]
    scratch: ClassVar[tuple[str, ...]]  # the arrays of a world that a run needs its own copy of

    def __init__(self, model: Ecosystem, *, seed: int = 0, replicate: int = 0) -> None:
        super().__init__(model, seed=seed, replicate=replicate)
        self.limit = min(model.settings.max_population or self.default_limit, LARGEST_COUNT)
        self._agenda_arrays = agenda_arrays_of(arrays_of(model.structure))
        self._fresh = fresh = self._fresh_rows()
        self._causes, self._steady = dict(fresh.causes), dict(fresh.constants)
        self._follower: LandscapeFollower | None = None
        self._earlier = np.zeros((2, len(model.network.channels)))  # events and young, if resumed
        self.land = new_land(model, fresh, self.limit)
        world, agenda = fresh.parts
        parts = (
            own_copy(world, *self.scratch),
            own_copy(agenda, "amounts", "targets", "transitions", "branches"),
        )
        self.worlds, self.agendas = views_of(self.land.rows.view(np.uint8), parts)
        self._first: tuple[AnyWorld, Agenda] = row_of(self.worlds, 0), row_of(self.agendas, 0)
        self._prepare()
        self.seedings = [Seeding(-math.inf, seed, replicate)]
        self._sow()
        self.visit(self.awake)

    @abstractmethod
    def _fresh_rows(self) -> FreshRows:
        """The model's, for this engine."""

    @abstractmethod
    def _prepare(self) -> None:
        """Lay out what this engine adds to the land."""

    @abstractmethod
    def _call(self) -> int:
        """Call the kernel once, see to what it alone needs, and return why it stopped."""

    @abstractmethod
    def _fired_in_patches(self) -> Array:
        """As `fired`, but for the dispersals."""

    @property
    def awake(self) -> Indices:
        """The patches that have rows."""
        return np.flatnonzero(self.land.patches["is_awake"])

    def wake(self, patches: Indices) -> None:
        """Give some patches their rows, if they sleep. They must then be visited."""
        asleep = patches[~self.land.patches["is_awake"][patches]]
        self.land.rows[asleep] = self.land.fresh_rows[asleep]
        self.land.patches["is_awake"][asleep] = True

    def visit(self, patches: Indices) -> None:
        """Have some patches go on from a change that Python has made in them."""
        self.wake(patches)
        self.agendas.clock["horizon"][patches] = -math.inf
        self.land = self.land._replace(wanted=np.array(patches[::-1], np.int64))
        self.land.clock["wanted"], self.land.clock["is_idle"] = len(patches), True
        self._work()

    def fired(self) -> Array:
        fired = self._fired_in_patches() + self._earlier[0]
        for route, set_out in zip(self.landscape.routes, self.journeys()[:, SET_OUT], strict=True):
            if route.channel is not None:
                fired[route.channel] = set_out
        return fired

    def born(self) -> Array:
        return self.worlds.channels["born"][self.awake].sum(axis=0) + self._earlier[1]

    def journeys(self) -> Array:
        return np.column_stack([self.land.routes[key] for key in ("set_out", "arrived", "lost")])

    def count_links(self) -> None:
        """From now on, count the animals that take each link. It does not change the run."""
        self.land = self.land._replace(link_counts=np.zeros(len(self.land.links)))

    def link_counts(self) -> list[Array]:
        """For each dispersal, how many have set out along each of its links since `count_links`."""
        return np.split(self.land.link_counts.copy(), self.land.first_links[1:, 0])

    def presence(self) -> Presence:
        return presence_of(self.land.stays, self.time)

    def patch_constants(self) -> dict[str, Array]:
        own = {name: value for name, value in self._steady.items() if np.ndim(value)}
        registers = self.agendas.registers[:, NOW]
        return own | {
            name: registers[:, at].copy() for name, at in self._agenda_arrays.variables.items()
        }

    def action_changes(self) -> ActionChanges:
        ledger, changes = self.agendas.ledger, {}
        if ledger.size:
            totals, has_happened = np.nansum(ledger, axis=0), ~np.isnan(ledger).all(axis=0)
            done = zip(self._agenda_arrays.lines, totals.tolist(), has_happened, strict=True)
            changes = {line: change for line, change, happened in done if happened}
        return changes | {k: changes.get(k, 0) + v for k, v in self._action_changes.items()}

    def follow(self, watches: Sequence[Watch]) -> None:
        self._follower = LandscapeFollower(self.model, watches, one_by_one=self.keeps_individuals)
        rows = [
            {"kind": _TALLY_KINDS[kind], "index": index, "patch": NONE if patch is None else patch}
            for kind, index, patch in self._follower.tallies
        ] or [{"kind": layout.AMOUNT, "patch": 0}]  # a watch of time alone still needs rows
        self.land = self.land._replace(
            tallies=layout.Tally.array(rows if self.model.network.compartments else []),
            tallied=np.zeros((len(self.land.patches), len(rows))),
            trace=np.empty((TRACE_BATCH, 1 + len(rows))),
        )
        self.land.clock["has_new_tallies"] = True
        self._retally()

    def outcomes(self) -> Array:
        assert self._follower
        return self._follower.outcomes(self._reached(), self.presence())

    def limit_work(self, most: float) -> None:
        """Stop the run once it has worked for about so many twentieths of a second."""
        self.land.clock["work_limit"] = self.land.clock["work"] + most * BUDGET

    def reseed(self, seed: int, replicate: int) -> None:
        """Make all that is left to chance follow another seed. The present weather stays."""
        self.seed, self.replicate = seed, replicate
        self.seedings.append(Seeding(self.time, seed, replicate))
        self._sow()
        self.visit(self.awake)

    def go_on_from(
        self,
        time: float,
        seedings: list[Seeding],
        constants: Mapping[str, Array],
        fired: Array,
        born: Array,
    ) -> None:
        """Put a new run at the time of a saved one. Its events from then on are drawn afresh."""
        self.time, self.seedings, self._earlier = time, seedings, np.array([fired, born])
        self.land.clock["time"] = self.land.clock["stall_time"] = time
        self._seed_events(Seeding(time, self.seed, self.replicate))
        self._restart_weather()
        if constants:
            self._take_constants(constants)

    def enter_changes(self, changes: ActionChanges) -> None:
        """Add to what actions have done."""
        for line, change in changes.items():
            self._action_changes[line] += change

    def apply_in(
        self, action: Action, patches: Indices, drawn: Mapping[str, float] | None = None
    ) -> None:
        model, count = self.model, len(self.land.patches)
        names = (part.name for part in model.network.compartments)
        densities = dict(zip(names, self.patch_state().T / self.land.patches["scale"], strict=True))
        constants = self._steady | self.patch_constants()
        scope = model.by_patch.scope({**constants, **(drawn or {}), **densities, "time": self.time})
        amounts = [np.broadcast_to(scope.value(e.amount), count)[patches] for e in action.effects]
        for effect, own in zip(action.effects, amounts, strict=True):
            for amount in (own.min(), own.max()) if len(own) else ():
                if amount_problem(effect, amount, model.structure):
                    self._fail_on_amount(action, effect, amount)
                    return
        changed = {}
        for effect, own in zip(action.effects, amounts, strict=True):
            if effect.target in model.network.members:
                self._change_stock_in(patches, effect, own, action)
            else:
                changed[effect.target] = self._column(effect.target)
                changed[effect.target][patches] = own
        if changed:
            self._resume(changed)

    def _change_stock(self, effect: Effect, amount: float, action: Action) -> None:
        self._change_stock_in(np.arange(len(self.land.patches)), effect, amount, action)

    def _change_stock_in(
        self, patches: Indices, effect: Effect, amounts: Value, action: Action
    ) -> None:
        """By the spare action of each of their agendas."""
        self.wake(patches)
        self.visit(patches[self.agendas.clock["unscheduled"][patches, 0]])
        spare, before = self.agendas.effects[:, -1], self.counts()
        row = self._agenda_arrays.actions.effect_row(
            effect, self._fresh.parts[1].effects["first_target"][-1]
        )
        for field, value in (row | {"amount": amounts}).items():
            spare[field][patches] = value
        targets = self.agendas.targets[row["first_target"] : row["last_target"]]
        targets["compartment"] = self.model.network.members[effect.target]
        self.agendas.clock["requested"][patches] = True
        self.visit(patches)
        after = self.counts()
        for stock in () if self.failure else self.model.structure.names.stocks_in(effect.target):
            self._action_changes[action.name, action.kind, stock] += after[stock] - before[stock]

    def _resume(self, new_constants: Mapping[str, Value]) -> None:
        self._take_constants(new_constants)
        self.visit(self.awake)

    def _take_constants(self, new_constants: Mapping[str, Value]) -> None:
        self.wake(np.arange(len(self.land.patches)))
        self._steady = self._steady | self.patch_constants() | dict(new_constants)
        load_constants(self.model, self.worlds, self.agendas, self._steady)
        self.constants = self.constants | {
            n: self.model.by_patch.mean(v) for n, v in new_constants.items()
        }

    def _sow(self) -> None:
        """Seed all that is left to chance."""
        _, seed, replicate = seeding = self.seedings[-1]
        rng = self._seed_events(seeding)
        for number, (name, action) in enumerate(self._fresh.causes.items()):
            if action.rate or action.size:
                stream = action.stream or name
                names = (
                    [f"{stream} in {each}" for each in self.model.patches]
                    if action.local
                    else [stream]
                )
                states = stream_states(seed, [replicate], [each + seeding.era for each in names])
                self.agendas.streams[:, number] = states[0]
        if self._causes:
            self.agendas.clock["unscheduled"] = True
        for number, channel in enumerate(self.model.network.channels):
            if channel.flow.pace:  # a release that has not begun has a random start
                each = self.worlds.channels[:, number]
                passed = np.clip(self.time - each["opens"], 0, each["spacing"])
                first = each["opens"] + passed + rng.random(len(each)) * (each["spacing"] - passed)
                each["first_due"] = np.where(each["released"], each["first_due"], first)
        self._restart_weather()

    def _seed_events(self, seeding: Seeding) -> np.random.Generator:
        """Each patch's own streams come from the land's."""
        rng = random_stream(
            seeding.seed, seeding.replicate, f"{self.engine} landscape{seeding.era}"
        )
        self.land.rng[:], self.land.patches["is_seeded"] = rng.bit_generator.random_raw(4), False
        self._seed_engine(rng)
        return rng

    def _restart_weather(self) -> None:
        has_begun = self.time > self.model.settings.start
        self._weather_had_until = self.time if has_begun else -math.inf
        self._weather = PatchWeather(self.model, self.seedings)
        self.land = self.land._replace(weather_times=np.zeros(0))
        self.land.clock["draw"] = 0

    def _seed_engine(self, rng: np.random.Generator) -> None:
        """Seed whatever else this engine keeps in hand."""

    def _retally(self) -> None:
        """Start the tallies from the present state."""
        land, state, tallies = self.land, self.patch_state(), self.land.tallies
        variables = self.agendas.registers[:, NOW, list(self._agenda_arrays.variables.values())]
        sources = {
            layout.AMOUNT: state,
            layout.VARIABLE: variables,
            layout.OCCUPIED: land.stays["is_held"],
        }
        for place, (kind, index, patch, _) in enumerate(tallies[:].tolist()):
            whole = land.patches["share"] if kind == layout.VARIABLE else 1.0
            weights = whole if patch == NONE else np.arange(len(state)) == patch
            land.tallied[:, place] = sources[kind][:, index] * weights
        tallies["total"] = land.tallied.sum(axis=0)[: len(tallies)]

    def _advance(
        self, times: Array, totals: tuple[str, ...], heartbeat: Callable[[float], None] | None
    ) -> Trajectory:
        model, variables = self.model, self._agenda_arrays.variables
        size = len(model.network.compartments)
        columns = counted_columns(model) if self.reports_patches else {}
        table = np.zeros((len(times), size + len(variables) + len(model.structure.species)))
        by_patch = np.zeros((len(times), len(self.land.patches), len(columns)))
        shown = [
            {"compartment": index, "column": column}
            for column, own in enumerate(columns.values())
            for index in own
        ]
        self.land = self.land._replace(shown=layout.Shown.array(shown))
        report = Report(model, times, totals)
        while report.rows < len(times) and not self.failure:
            # Running totals are read between calls, so the kernel then makes one report in each.
            rows = slice(report.rows, report.rows + 1 if totals else None)
            self.land = self.land._replace(
                times=times[rows], totals=table[rows], by_patch=by_patch[rows]
            )
            self.land.clock["rows"], self.land.clock["is_idle"] = 0, False
            self._work(heartbeat)
            rows = slice(report.rows, report.rows + int(self.land.clock["rows"][0]))
            report.states[rows] = table[rows, :size]
            if totals:
                report.fired[rows] = self.fired()
            means = dict(zip(variables, table[rows, size:].T, strict=False))
            report.accept(
                rows.stop - rows.start, self.constants | means, self._acted() if totals else {}
            )
        done, whole = report.rows, report.trajectory(self.failure)
        occupied = table[:done, size + len(variables) :]
        patches = PatchReport(
            by_patch[:done] if self.reports_patches else None, occupied, self.presence()
        )
        return Trajectory(whole.times, whole.values, whole.totals, whole.failure, patches)

    def _acted(self) -> ActionChanges:
        """As `action_changes`, with those that actions have sent to other patches."""
        acted = self.action_changes()
        for route, set_out in zip(self.landscape.routes, self.journeys()[:, SET_OUT], strict=True):
            if route.action is not None:
                acted[route.name, "dispersal", str(route.source)] = set_out
        return acted

    def _work(self, heartbeat: Callable[[float], None] | None = None) -> None:
        """Call the kernel until it has done all that it was given."""
        reason = FINISHED if self.failure else NONE
        while reason != FINISHED:
            reason, clock = self._call(), self.land.clock
            self.time = float(clock["time"][0])
            if reason == NEEDS_WEATHER:
                self._draw_weather()
            if self._follower and (rows := clock["trace_rows"][0]):
                trace = self.land.trace[:rows, : 1 + len(self._follower.tallies)]
                by_patch = {name: each for name, each in self._steady.items() if np.ndim(each)}
                self._follower.add(trace, self.constants, by_patch)
            clock["trace_rows"] = 0
            if heartbeat and not clock["failure"][0]:
                heartbeat(self.time)
        for name, at in self._agenda_arrays.variables.items():
            self.constants[name] = self.model.by_patch.mean(self.agendas.registers[:, NOW, at])
        if (status := self.land.clock["failure"][0]) and not self.failure:
            self._explain_patch(Status(status))

    def _draw_weather(self) -> None:
        """The next draws. After a branch, those that it already had are passed over."""
        times, values = self._weather.next_draws()
        self.land = self.land._replace(weather_times=times, weather=values)
        self.land.clock["draw"] = np.searchsorted(times, self._weather_had_until, side="right")

    def _explain_patch(self, status: Status) -> None:
        clock: Records = self.land.clock[0]
        is_local = status not in (Status.EXPLODED, Status.STALLED, Status.OUT_OF_WORK)
        self.world, self.agenda = (
            row_of(each, clock["patch"]) for each in (self.worlds, self.agendas)
        )
        self._blamed = int(clock["patch"]) if is_local else None
        if status == Status.BAD_MOVE:
            self._fail_on_move(self.landscape.routes[clock["route"]], clock["bad_value"])
        elif status == Status.BAD_SETTLEMENT:
            self._fail_on_settlement(self.landscape.routes[clock["route"]], clock["bad_value"])
        else:
            self._explain(status)
