"""The `exact` engine on a landscape."""

import math
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from abm.exact import ExactRun, detailed_species, name_causes, number_of_cause
from abm.exact_world import new_world
from abm.histories import DEFAULT_LIMIT, Histories, Journal
from abm.kernels.agenda.engine import BUDGET
from abm.kernels.exact import layout as exact_layout
from abm.kernels.exact.individuals import BLANK, SPARE_SLOTS, admit, dismiss
from abm.kernels.exact.layout import BLOCK, World
from abm.kernels.landscape import layout
from abm.kernels.landscape.exact import relocate, run, widen
from abm.kernels.landscape.layout import NEEDS_ROOM, Lottery
from abm.kernels.landscape.tickets import MOST_TICKETS
from abm.kernels.layout import NONE
from abm.landscapes.land import new_tournament
from abm.landscapes.rows import FreshRows, fresh_rows
from abm.landscapes.stochastic import StochasticLandscape
from abm.memory import aligned_zeros, row_of, views_of
from abm.model_arrays import arrays_of
from ecosystem.errors import InputError
from ecosystem.functions import Value
from ecosystem.kernels.evaluate import Records
from ecosystem.kernels.records import copied
from ecosystem.landscapes.patches import Indices
from ecosystem.model import Ecosystem
from ecosystem.parts import Action, Effect
from ecosystem.trajectory import Array

Address = tuple[int, int, int]  # a patch, a compartment, and an index in it

_COUNTERS = ("next_id", "timers", "histories")


class ExactLandscape(StochasticLandscape):
    """Identified individuals in every patch. The arguments are those of `ExactRun`."""

    engine, default_limit = ExactRun.engine, ExactRun.default_limit
    keeps_individuals = resumes = True
    scratch = ("alias_table", "random_block", "moves", "histories")

    def __init__(
        self,
        model: Ecosystem,
        *,
        seed: int = 0,
        replicate: int = 0,
        record: Sequence[str] = (),
        history_limit: int = DEFAULT_LIMIT,
        journal: Collection[str] = (),
    ) -> None:
        self.histories = Histories(model, record, history_limit)
        self.journal = Journal(model, journal)
        self.causes = [channel.flow.cause for channel in model.network.channels]
        self._detailed = detailed_species(model, self.histories, journal)
        super().__init__(model, seed=seed, replicate=replicate)
        self.journal.clear(self.next_id)

    @property
    def next_id(self) -> int:
        """The id that the next animal will get."""
        return int(self.lottery.clock["next_id"][0])

    def patch_state(self) -> Array:
        awake, state = self.awake, np.zeros(self.worlds.compartments[:, :-1].shape)
        state[awake] = self.state_of(awake)
        return state

    def state_of(self, patches: Indices) -> Array:
        """Some rows of `patch_state`."""
        parts = self.worlds.compartments[:, :-1]
        pools = parts["level_now"][patches] * self.land.patches["scale"][patches, None]
        return parts["count"][patches] + pools

    def born(self) -> Array:
        channels = self.lottery.channels
        return super().born() + np.where(channels["clutch"] == NONE, 0, channels["born"])

    def journeys(self) -> Array:
        journeys, channels = super().journeys(), self.lottery.channels
        for number, route in enumerate(self.landscape.routes):
            if route.channel is not None:  # a plain move is counted by its channel
                set_out, arrived = channels["fired"][route.channel], channels["born"][route.channel]
                journeys[number] += set_out, arrived, set_out - arrived
        return journeys

    def count_links(self) -> None:
        super().count_links()
        self.lottery.channels["plain"] &= self.lottery.route_of == NONE

    def addresses(self) -> tuple[Indices, Indices, Indices, Indices]:
        """Of every living animal: its patch, its compartment, its index there, and its slot."""
        awake, parts = self.awake, self.worlds.compartments[:, :-1]
        counts, bases = parts["count"][awake].ravel(), parts["base"][awake].ravel()
        places = np.repeat(np.arange(len(counts)), counts)
        indices = np.arange(len(places)) - (np.cumsum(counts) - counts)[places]
        rows, compartments = np.divmod(places, max(parts.shape[1], 1))
        return awake[rows], compartments, indices, bases[places] + indices

    def residents(self, patch: int, compartment: int) -> tuple[Records, Records]:
        """Views of the animals in one place, and of their details (empty if none are kept)."""
        part: Records = self.worlds.compartments[patch, compartment]
        slots = slice(part["base"], part["base"] + part["count"])
        return self.worlds.animals[slots], self.worlds.details[
            slots if part["detailed"] else slice(0)
        ]

    def needs_details(self) -> Records:
        """Which compartments would have details if there were no journal."""
        recorded = detailed_species(self.model, self.histories, ())
        return new_world(arrays_of(self.model.structure), recorded).compartments["detailed"][:-1]

    def use_causes(self, causes: Sequence[str]) -> None:
        """Go on from the `causes` of another run of this model, which begin as this one's do."""
        self.causes += causes[len(self.causes) :]

    def add_animal(
        self, patch: int, compartment: int, *, cause: str, age: float | None, parent: Address | None
    ) -> int:
        """Add one animal, perhaps as the young of another. Returns its id."""
        stock = self.model.network.compartments[compartment].stock
        if self.land.clock["living"][0] + 1 > self.limit:
            self._fail_on_too_many(stock.name, 1)
            raise InputError(self.failure.message if self.failure else "")
        world = self._entered(patch, compartment)
        slot = int(self.worlds.compartments["base"][parent[:2]] + parent[2]) if parent else BLANK
        admit(world, compartment, slot, math.nan if age is None else float(age), self._cause(cause))
        self._action_changes[cause, "release", stock.name] += 1
        self._leave(world, patch)
        return self.next_id - 1

    def remove_animal(self, address: Address, *, cause: str, sink: int = NONE) -> None:
        """Remove one animal, or move it to the compartment `sink` of its patch."""
        (patch, compartment, index), parts = address, self.model.network.compartments
        kind, world = "harvest" if sink == NONE else "maturation", self._entered(patch, sink)
        dismiss(world, compartment, int(index), self._cause(cause), sink)
        if sink != NONE:
            self._action_changes[cause, kind, parts[sink].stock.name] += 1
        self._action_changes[cause, kind, parts[compartment].stock.name] -= 1
        self._leave(world, patch)

    def move_animal(self, address: Address, destination: int, *, cause: str) -> None:
        """Move one animal to another patch, where it is then the last of its compartment."""
        patch, compartment, index = address
        if patch == destination:
            return
        there = self._entered(destination, compartment)
        relocate(
            self.land, self.lottery, row_of(self.worlds, patch), there, compartment, int(index)
        )
        stock = self.model.network.compartments[compartment].stock.name
        self._action_changes[cause, "emigration", stock] -= 1
        self._action_changes[cause, "immigration", stock] += 1
        self.visit(np.array([patch, destination]))

    def make_room(self, counts: Indices | None = None) -> None:
        """Close up the animals' slices, in arrays with room to spare; or lay out empty ones."""
        awake, parts, clock = self.awake, self.worlds.compartments[:, :-1], self.lottery.clock
        patches, compartments, indices, old = self.addresses()
        counts = parts["count"][awake] if counts is None else counts[awake]
        needed = np.maximum(counts + counts // 2, parts["high"][awake]) + 3
        capacities = np.clip(parts["capacity"][awake], needed, 4 * needed + 64)
        ends = SPARE_SLOTS + np.cumsum(capacities).reshape(capacities.shape)
        parts["base"][awake], parts["capacity"][awake] = ends - capacities, capacities
        clock["slots"] = used = ends.max(initial=SPARE_SLOTS)
        self._use_slots(
            2 * (used + clock["slots_wanted"][0]),
            old,
            parts["base"][patches, compartments] + indices,
        )
        timers = self.worlds.timers[: clock["timers"][0]]
        timers["base"] = parts["base"][timers["patch"], timers["compartment"]]
        clock["slots_wanted"] = 0

    def _use_slots(self, count: int, old: Indices, new: Indices) -> None:
        """New arrays for the animals, with those in some slots moved to others."""
        worlds, waiting = self.worlds, self.lottery.clock["timers"][0]
        animals = aligned_zeros((count,), exact_layout.Animal.dtype)
        details = exact_layout.Detail.zeros(count if len(worlds.details) else 0)
        has_timers = (self.lottery.channels["wait"] != NONE).any()
        timers = exact_layout.Timer.zeros(2 + count * has_timers)
        animals.view("V32")[new] = worlds.animals.view("V32")[old]
        timers[:waiting] = worlds.timers[:waiting]
        if len(details):
            details[new] = worlds.details[old]
        packed = animals.view(exact_layout.PackedAnimal.dtype)
        self.worlds = worlds._replace(
            animals=animals, packed=packed, details=details, timers=timers
        )
        self._first = row_of(self.worlds, 0), self._first[1]

    def _fresh_rows(self) -> FreshRows:
        return _fresh_rows(self.model, self.limit, self._detailed)

    def _prepare(self) -> None:
        model, (world, agenda), count = self.model, self._fresh.parts, len(self.land.patches)
        channels, route_of = copied(world.channels), np.full(len(world.channels), NONE)
        channels["per_scale"], channels["plain"] = 1.0, channels["nearly_plain"]
        for number, route in enumerate(self.landscape.routes):
            if route.channel is not None:
                route_of[route.channel], channels["sink"][route.channel] = number, route.source
                is_plain = not (route.dispersal.settlement or route.dispersal.offspring)
                channels["plain"][route.channel] &= is_plain
        clock = dict.fromkeys(("stale", "other_stale", "link"), NONE) | {
            "next_id": 1,
            "slots": SPARE_SLOTS,
            "mean_wait": math.inf,
            "all_steps": world.clock["all_steps"][0],
            "is_simple": _is_simple(world),
        }
        self.lottery = Lottery(
            clock=layout.LotteryClock.array([clock]),
            tickets=np.full(2 * MOST_TICKETS * (count + 1), NONE, np.int32),
            candidates=layout.Candidate.zeros(BLOCK),
            moving=np.zeros(BLOCK + 1, np.int64),
            holders=layout.Holder.zeros(count),
            bounds=aligned_zeros((count, len(channels)), layout.Bounds.dtype),
            channels=channels,
            route_of=route_of,
            appointments=new_tournament(count),
        )
        self.land.clock["waits_for_chance"] = True
        name_causes(model, copied(agenda.actions), self.agendas.branches, self.causes)
        start = model.by_patch.densities.sum() * model.scale * self.landscape.patches.areas.max()
        nobody = np.zeros(0, np.intp)
        self._use_slots(
            int(min(3 * start, 2**24)) + 8 * self.worlds.compartments.size + 1024, nobody, nobody
        )
        self.wake(np.arange(1))  # the first has the spare compartment that they all use
        if self._detailed:
            self.land = self.land._replace(fresh_rows=self.land.fresh_rows.copy())
            self.tell_histories()

    def _seed_engine(self, rng: np.random.Generator) -> None:
        block, words = self.worlds.random_block, rng.bit_generator.random_raw((4, BLOCK))
        block["a"], block["b"], block["c"], block["counter"] = words
        clock = self.lottery.clock
        clock["drawn"], clock["is_undrawn"], clock["wait"] = BLOCK, True, math.nan

    def _call(self) -> int:
        reason = run(self.land, self.lottery, *self._first, BUDGET)
        if reason == NEEDS_ROOM:
            self.make_room()
        if self.lottery.clock["histories"][0]:
            self._empty_buffers()
        return reason

    def _fired_in_patches(self) -> Array:
        awake, channels = self.awake, self.worlds.channels
        carried = channels["carried_now"][awake] * self.land.patches["scale"][awake, None]
        return (channels["fired"][awake] + carried).sum(axis=0) + self.lottery.channels["fired"]

    def _cause(self, name: str) -> int:
        return number_of_cause(self.model, self.causes, name)

    def _change_stock_in(
        self, patches: Indices, effect: Effect, amounts: Value, action: Action
    ) -> None:
        self.wake(patches)
        self.agendas.actions["cause"][patches, -1] = self._cause(action.name)
        super()._change_stock_in(patches, effect, amounts, action)

    def _entered(self, patch: int, compartment: int) -> World:
        """A patch's world, brought to the present, with room for one more in any compartment."""
        self.visit(np.array([patch]))
        while compartment != NONE and not widen(
            self.lottery, row_of(self.worlds, patch), compartment
        ):
            self.make_room()
        world = row_of(self.worlds, patch)
        for counter in _COUNTERS:
            world.clock[counter] = self.lottery.clock[counter]
        return world

    def _leave(self, world: World, patch: int) -> None:
        for counter in _COUNTERS:
            self.lottery.clock[counter] = world.clock[counter]
        self.visit(np.array([patch]))

    def _empty_buffers(self) -> None:
        batch = self.worlds.histories[: self.lottery.clock["histories"][0]]
        halvings = dict(self.histories.halvings)
        self.histories.take(batch)
        self.journal.take(batch)
        self.lottery.clock["histories"] = 0
        if halvings != self.histories.halvings:
            self.tell_histories()

    def tell_histories(self) -> None:
        """Tell the patches which animals to record. To wake one for that would change the run."""
        fresh, _ = views_of(self.land.fresh_rows.view(np.uint8), self._fresh.parts)
        for worlds in (self.worlds, fresh):
            self.histories.tell(worlds.compartments.T)
            self.journal.tell(worlds.compartments.T)


def _is_simple(world: World) -> bool:
    return not (world.clock["follows_time"][0] or len(world.rules) or len(world.attributes))


@lru_cache(maxsize=2)
def _fresh_rows(model: Ecosystem, limit: float, detailed: frozenset[str]) -> FreshRows:
    world = new_world(arrays_of(model.structure), detailed)
    world.clock["start"] = world.clock["pool_time"] = model.settings.start
    world.clock["unseeded"], world.clock["window_end"] = False, math.inf
    if _is_simple(world):  # a box is then cheap, and a candidate less so than on one patch
        world.clock["box_cost"] = 2 + (world.clock["all_steps"] + len(world.channels)) / 4
    fresh = fresh_rows(model, world, limit)
    worlds, agendas = views_of(fresh.rows, fresh.parts)
    worlds.clock["patch"][:, 0] = np.arange(len(fresh.rows))
    causes = [channel.flow.cause for channel in model.network.channels]
    name_causes(model, agendas.actions, fresh.parts[1].branches, causes)
    return fresh
