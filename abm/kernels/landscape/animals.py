"""Single animals in a landscape on `exact`: room for them, and their journeys.

All the patches' animals are in one array. A compartment that outgrows its slice of it gets a larger
one at the end, and Python closes up the gaps when the array is full.
"""

import numpy as np

from abm.kernels.agenda.layout import NOW, Agenda
from abm.kernels.by_reference import at_offset
from abm.kernels.exact.individuals import BLANK, HELD, add_newcomer, copy_animal, count_in, leave
from abm.kernels.exact.layout import Compartment, World
from abm.kernels.exact.pools import bring_pools_to, commit_pools
from abm.kernels.exact.timers import settle
from abm.kernels.landscape.boxes import room_needed
from abm.kernels.landscape.layout import Land, Lottery, Route
from abm.kernels.landscape.records import fail
from abm.kernels.layout import NONE
from abm.kernels.random_numbers import uniform
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel


@kernel
def enter(land: Land, lottery: Lottery, world: World) -> None:
    """Bring a patch to the present, and lend it the counters that all the patches share."""
    stay_compact()
    own, shared, time = world.clock[0], lottery.clock[0], land.clock[0].time
    own.next_id, own.timers, own.histories = shared.next_id, shared.timers, shared.histories
    if own.has_pools and own.pool_time < time:
        fail(land, own.patch, bring_pools_to(world, time))
        land.clock[0].work += 10 * own.pool_tries
        own.time = time
        commit_pools(world)
    own.time = time


@hot
def hand_back(lottery: Lottery, world: World) -> None:
    """Take the counters back from a patch."""
    own, shared = world.clock[0], lottery.clock[0]
    shared.next_id, shared.timers, shared.histories = own.next_id, own.timers, own.histories


@kernel
def make_room(lottery: Lottery, world: World, part: Compartment, extra: int) -> bool:
    """For a compartment to take some more animals, and then fill its box. False if Python must."""
    stay_compact()
    clock, needed = lottery.clock[0], room_needed(part.count + extra)
    if needed <= part.capacity:
        return True
    capacity = needed + needed // 2
    if clock.slots + capacity > len(world.animals):
        clock.slots_wanted = capacity
        return False
    for index in range(part.count):
        copy_animal(world, part.base + index, clock.slots + index)
        if part.first_timer < part.last_timer:
            world.timers[world.details[part.base + index].timer].base = clock.slots
    part.base, part.capacity, clock.slots = clock.slots, capacity, clock.slots + capacity
    return True


@kernel
def make_room_in(lottery: Lottery, world: World) -> bool:
    """For each compartment of a patch to fill its box."""
    stay_compact()
    has_room = True
    for index in range(len(world.compartments) - 1):
        has_room = has_room and make_room(lottery, world, world.compartments[index], 0)
    return has_room


@kernel
def make_room_for(lottery: Lottery, there: World, route: Route) -> bool:
    """For one animal to arrive by a route."""
    stay_compact()
    parts = there.compartments
    males = route.sink if route.males == NONE else route.males
    return make_room(lottery, there, parts[route.sink], 1) and make_room(
        lottery, there, parts[males], 1
    )


@kernel
def travel(
    land: Land,
    lottery: Lottery,
    worlds: World,
    agendas: Agenda,
    route: Route,
    origin: int,
    index: int,
    link: int,
    survives: bool,
    settlement: float,
) -> None:
    """Send one animal, or one of its young, along a link. The destination has room."""
    stay_compact()
    stride, destination = land.clock[0].stride, land.destinations[link]
    here, there = at_offset(worlds, origin * stride), at_offset(worlds, destination * stride)
    arrives = survives and (settlement == 1 or uniform(land.rng) < settlement)
    is_lost = not arrives and not (survives and route.returns)
    route.set_out += 1
    route.arrived += arrives
    route.lost += is_lost
    if len(land.link_counts):
        land.link_counts[link] += 1
    enter(land, lottery, here)
    cause = (
        route.channel
        if route.action == NONE
        else at_offset(agendas, origin * stride).actions[route.action].cause
    )
    if is_lost and not route.sends_young:
        leave(here, route.source, index, cause, here.animals[BLANK].id)
    hand_back(lottery, here)
    if arrives and route.sends_young:
        slot = here.compartments[route.source].base + index
        here.animals[slot].offspring += 1
        copy_animal(here, slot, HELD)
        females = at_offset(agendas, origin * stride).registers[NOW, route.female_share]
        is_male = route.males != NONE and uniform(land.rng) >= females
        enter(land, lottery, there)
        add_newcomer(there, route.males if is_male else route.sink, False, cause)
        hand_back(lottery, there)
    elif arrives:
        carry(land, lottery, here, there, route.source, index)


@kernel
def carry(land: Land, lottery: Lottery, here: World, there: World, number: int, index: int) -> None:
    """Move an animal to the same compartment of another patch, with any wait that it has drawn."""
    stay_compact()
    old, new = here.compartments[number], there.compartments[number]
    slot, has_timer = new.base + new.count, old.first_timer < old.last_timer
    copy_animal(here, old.base + index, slot)
    timer = here.timers[here.details[slot].timer if has_timer else 0]
    channel, due = timer.channel, timer.due
    enter(land, lottery, here)
    leave(here, number, index, int(np.int64(NONE)), here.animals[BLANK].id)
    hand_back(lottery, here)
    enter(land, lottery, there)
    count_in(there, new)
    if has_timer:
        clock = there.clock[0]
        timer = there.timers[clock.timers + 1]
        timer.compartment, timer.base, timer.index = number, new.base, slot - new.base
        timer.patch, timer.channel, timer.due = clock.patch, channel, due
        clock.timers += 1
        settle(there.timers, clock.timers, clock.timers - 1, there.details)
    hand_back(lottery, there)


@hot
def swap(world: World, part: Compartment, one: int, other: int) -> None:
    """Exchange the places of two animals of a compartment."""
    copy_animal(world, part.base + one, HELD)
    copy_animal(world, part.base + other, part.base + one)
    copy_animal(world, HELD, part.base + other)
    if part.first_timer < part.last_timer:
        world.timers[world.details[part.base + one].timer].index = one
        world.timers[world.details[part.base + other].timer].index = other
