"""Whole runs on the leap engine. Each lane takes the next run as soon as its own has finished."""

import math

from abm.kernels.agenda.attend import attend, report
from abm.kernels.agenda.engine import hand_back, is_finished, take_constants, work_done
from abm.kernels.agenda.fates import draw_counts
from abm.kernels.agenda.layout import FIRED, Agenda, Follower
from abm.kernels.by_reference import at_offset, by_reference
from abm.kernels.layout import NONE, Status
from abm.kernels.leap.lanes import load, unload
from abm.kernels.leap.layout import PAUSE, STEPS_LEFT, TIME, WIDTH, Lanes, LeapWorld
from abm.kernels.leap.loop import advance, end_leaps
from abm.kernels.leap.plan import size_changes
from abm.kernels.leap.steps import leap
from abm.kernels.random_numbers import bits, exponential
from abm.kernels.vectors import zeros
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import entry_point, hot, kernel


@entry_point
def run(
    worlds: LeapWorld,
    agendas: Agenda,
    followers: Follower,
    all_lanes: Lanes,
    first: int,
    last: int,
    stride: int,
    budget: int,
) -> int:
    """Go on with some runs, `stride` bytes apart. Returns the first that is not finished.

    Every lane is empty again by then, so that Python finds each run in its own world.
    """
    lanes, any_world = by_reference(all_lanes), by_reference(worlds)
    any_agenda, any_follower = by_reference(agendas), by_reference(followers)
    width, waiting, unfinished, work = len(lanes.offsets), first, last, 0
    due, leaping = (1 << width) - 1, 0  # sets of lanes
    lanes.offsets[:] = NONE
    while True:
        for lane in range(width):
            is_new = False  # the lane's registers lack its run's constants
            while due >> lane & 1:
                if lanes.offsets[lane] == NONE:
                    if waiting == last or work >= budget:
                        break
                    lanes.offsets[lane], waiting, is_new = waiting * stride, waiting + 1, True
                world = at_offset(any_world, lanes.offsets[lane])
                agenda = at_offset(any_agenda, lanes.offsets[lane])
                follower = at_offset(any_follower, lanes.offsets[lane])
                clock, status = world.clock[0], NONE
                if leaping >> lane & 1:
                    if _report_in_lane(lanes, lane, world, agenda):
                        break
                    status = end_leaps(world, unload(lanes, lane, world))
                    leaping ^= 1 << lane
                elif is_finished(agenda):
                    lanes.offsets[lane] = NONE
                elif work >= budget or agenda.clock[0].is_showing:
                    lanes.offsets[lane], unfinished = NONE, min(unfinished, agenda.clock[0].run)
                else:
                    is_new |= agenda.clock[0].new_constants
                    status = _next_stretch(world, agenda, follower, budget)
                work += work_done(world, agenda)
                if status != NONE and hand_back(world, agenda, follower, status, clock.time):
                    work = budget
                elif status == Status.LEAPING.value and not agenda.clock[0].failure:
                    load(lanes, lane, world, agenda.clock[0].pause, is_new)
                    leaping |= 1 << lane
                    break
        if not leaping:
            return min(unfinished, waiting)
        due = (
            leap(lanes, any_world, zeros(WIDTH)) if width > 1 else leap(lanes, any_world, zeros(1))
        )


@hot
def _report_in_lane(lanes: Lanes, lane: int, world: LeapWorld, agenda: Agenda) -> bool:
    """Spare a run from leaving its lane, if all that it needs is a report of its counts."""
    asked, time = agenda.clock[0], lanes.clock[TIME, lane]
    if lanes.clock[STEPS_LEFT, lane] <= 0 or time >= asked.stop or asked.has_totals:
        return False
    for rule in world.rules:
        if rule.idle and not rule.holds:  # a passage whose window may open now
            return False
    for index in range(len(agenda.amounts)):
        agenda.amounts[index] = lanes.counts[index, lane]
    asked.time = time
    report(agenda)
    lanes.clock[PAUSE, lane] = asked.pause = min(agenda.times[asked.rows], asked.stop)
    return True


@hot
def _next_stretch(world: LeapWorld, agenda: Agenda, follower: Follower, budget: int) -> int:
    """The `Status` of the engine's next work, or NONE if the agenda had something else to do."""
    asked = agenda.clock[0]
    if asked.interrupted:
        obey(world, agenda)
    for index in range(len(agenda.amounts)):
        agenda.amounts[index] = world.compartments[index].count
    for term in agenda.terms:
        if term.kind == FIRED:
            term.fired = world.channels[term.index].fired
    if not attend(agenda, follower):
        return NONE
    world.clock[0].time = asked.time
    return advance(world, asked.pause, asked.stop, budget)


@kernel
def obey(world: LeapWorld, agenda: Agenda) -> None:
    """Carry out the agenda's orders, and forget what they outdate."""
    stay_compact()
    clock, asked = world.clock[0], agenda.clock[0]
    clock.horizon, clock.known_until, clock.rates_are_known = asked.horizon, -math.inf, False
    clock.stale |= not clock.one_by_one  # which is exact whatever has changed
    for number in range(len(world.channels) if clock.unseeded else 0):
        world.channels[number].wait = exponential(world.rng)
    for word in range(len(world.leaping_rng) if clock.unseeded else 0):
        world.leaping_rng[word] = bits(world.second_rng)
    if asked.new_constants:
        take_constants(world, agenda)
        size_changes(world)
    for number in range(asked.obeyed, asked.orders):
        world.compartments[agenda.orders[number].compartment].count += agenda.orders[number].change
    if asked.transition < asked.last_transition:
        for index in range(len(agenda.amounts)):
            agenda.amounts[index] = world.compartments[index].count
        draw_counts(agenda)
        for index in range(len(agenda.amounts)):
            world.compartments[index].count = agenda.amounts[index]
    asked.obeyed, asked.interrupted, clock.unseeded = asked.orders, False, False
