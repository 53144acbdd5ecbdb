"""Whole runs on the exact engine, one after another: its main loop, in turn with the agenda."""

import math

from abm.kernels.agenda.attend import attend, report
from abm.kernels.agenda.engine import hand_back, is_finished, take_constants, work_done
from abm.kernels.agenda.layout import FIRED, Agenda, Follower, Order
from abm.kernels.by_reference import at_offset, by_reference
from abm.kernels.exact.fates import draw_fates
from abm.kernels.exact.individuals import BLANK, HELD, add_newcomer, copy_animal, leave
from abm.kernels.exact.layout import BLOCK, World
from abm.kernels.exact.loop import HISTORY_BATCH, advance, find_next_release
from abm.kernels.layout import NONE, Status
from abm.kernels.random_numbers import bits, pick
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import entry_point, hot, kernel


@entry_point
def run(
    worlds: World,
    agendas: Agenda,
    followers: Follower,
    first: int,
    last: int,
    stride: int,
    budget: int,
) -> int:
    """Go on with some runs, `stride` bytes apart. Returns the first that is not finished."""
    work = 0
    for number in range(first, last):
        world = at_offset(by_reference(worlds), number * stride)
        agenda = at_offset(by_reference(agendas), number * stride)
        follower = at_offset(by_reference(followers), number * stride)
        clock = world.clock[0]
        find_next_release(clock, world.channels)
        while not is_finished(agenda):
            if work >= budget or agenda.clock[0].is_showing:
                return number
            if agenda.clock[0].interrupted and not obey(world, agenda):
                return number
            work += work_done(world, agenda)
            tell(world, agenda)
            if attend(agenda, follower):
                # Each stretch has a whole budget, so that other runs cannot move where it ends.
                status = _run_stretch(world, agenda, budget)
                time = clock.time
                if status < Status.EXPLODED.value:
                    time = max(max(time, clock.seen), agenda.clock[0].time)
                clock.needs_room = status == Status.NEEDS_ROOM.value
                is_wanted = hand_back(world, agenda, follower, status, time)
                if is_wanted or clock.needs_room or clock.histories >= HISTORY_BATCH:
                    return number
    return last


@hot
def _run_stretch(world: World, agenda: Agenda, budget: int) -> int:
    """Run towards the next stop. A report on the way needs nothing else of the agenda."""
    clock, asked = world.clock[0], agenda.clock[0]
    allowed = clock.work + budget
    while True:
        status = advance(world, asked.pause, allowed - clock.work)
        if status != Status.ARRIVED.value or asked.pause >= asked.stop:
            return status
        tell(world, agenda)
        asked.time = asked.pause
        report(agenda)
        asked.pause = min(agenda.times[asked.rows], asked.stop)


@hot
def tell(world: World, agenda: Agenda) -> None:
    """Give the agenda the amounts, and whatever its running totals need."""
    scale = world.clock[0].scale
    for index in range(len(agenda.amounts)):
        part = world.compartments[index]
        agenda.amounts[index] = part.count + part.level_now * scale
    for term in agenda.terms:
        if term.kind == FIRED:
            channel = world.channels[term.index]
            term.fired = channel.fired + channel.carried_now * scale


@kernel
def obey(world: World, agenda: Agenda) -> bool:
    """Come to the agenda's moment, and carry out its orders. False if Python must help first."""
    stay_compact()
    clock, asked = world.clock[0], agenda.clock[0]
    # The next candidate is dropped, since waits have no memory.
    clock.time = clock.seen = clock.pool_time = asked.time
    clock.stale, clock.immediate, clock.horizon = True, NONE, asked.horizon
    for index in range(len(world.compartments) if clock.has_pools else 0):
        world.compartments[index].level = world.compartments[index].level_now
    for number in range(len(world.channels) if clock.has_pools else 0):
        world.channels[number].carried = world.channels[number].carried_now
    if clock.unseeded:
        seed_block(world)
    if asked.new_constants:
        take_constants(world, agenda)
        _measure_room(world)
    find_next_release(clock, world.channels)
    while asked.obeyed < asked.orders:
        order = agenda.orders[asked.obeyed]
        asked.work += (
            0 if world.compartments[order.compartment].continuous else 2 * int(abs(order.change))
        )
        if not _carry_out(world, order):
            return False
        asked.obeyed += 1
    asked.interrupted = not draw_fates(world, agenda)
    return not asked.interrupted


@hot
def _carry_out(world: World, order: Order) -> bool:
    clock, part = world.clock[0], world.compartments[order.compartment]
    if part.continuous:
        level = part.level + order.change / clock.scale
        part.level = part.level_now = level if part.can_be_negative else max(level, 0.0)
        return True
    clock.needs_room = order.change > 0 and part.count + order.change >= part.capacity
    copy_animal(world, BLANK, HELD)
    while order.change > 0 and not clock.needs_room:
        add_newcomer(world, order.compartment, order.change > 0, order.cause)
        order.change -= 1
    while order.change < 0 and clock.histories < HISTORY_BATCH:
        index, _ = pick(bits(world.rng), part.count)
        leave(world, order.compartment, index, order.cause, world.animals[BLANK].id)
        order.change += 1
    return order.change == 0


@hot
def seed_block(world: World) -> None:
    """Start the generators of the block of random numbers."""
    block = world.random_block[0]
    for word in (block.a, block.b, block.c, block.counter):
        for lane in range(BLOCK):
            word[lane] = bits(world.second_rng)
    world.clock[0].drawn, world.clock[0].unseeded = BLOCK, False


@hot
def _measure_room(world: World) -> None:
    """Work out the most animals that one event can add to each compartment."""
    parts = world.compartments
    for index in range(len(parts) - 1):
        parts[index].room = 2
    for channel in world.channels:
        litter = 1
        if channel.clutch != NONE:
            mean = world.distributions[channel.clutch].a
            litter = math.ceil(mean + 12 * math.sqrt(mean) + 30) if 0 < mean < 1e9 else 30
        for place in range(channel.first_gain, channel.last_gain):
            gain = world.gains[place]
            for index in (gain.compartment, max(gain.males, gain.compartment)):
                parts[index].room = max(parts[index].room, gain.number * litter + 1)
