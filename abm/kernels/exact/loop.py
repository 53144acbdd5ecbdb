"""The main loop of the exact engine: Gillespie's stochastic simulation algorithm (Gillespie 1977).

It takes the form of the rejection-based SSA (Thanh, Priami and Zunino 2014): candidates come at
upper bounds on the propensities, which `rate_bounds` finds, and are thinned (Lewis and Shedler
1979). Timers and paced releases are appointments among the candidates.
"""

import math

from abm.kernels.exact.individuals import choose, fire
from abm.kernels.exact.layout import (
    Channel,
    Clock,
    World,
)
from abm.kernels.exact.plain_events import run_plain_events
from abm.kernels.exact.pools import bring_pools_to, commit_pools
from abm.kernels.exact.rate_bounds import bound_rates, check_room
from abm.kernels.exact.tracing import trace
from abm.kernels.layout import NONE, Status
from abm.kernels.random_numbers import bits
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel
from ecosystem.kernels.evaluate import evaluate
from ecosystem.kernels.records import Rows

HISTORY_BATCH = 8192
# What other work costs against the budget, in plain events.
_BOX_WORK, _STEP_WORK = 200, 10

GOING = Status.GOING.value
Event = tuple[int, int, int]  # a channel or NONE, and the indices of its subject and actor


@hot
def advance(world: World, pause: float, budget: int) -> int:
    """Run towards `pause`, and return a `Status`.

    The next candidate's time is kept across returns, so they do not change the run.
    """
    clock, status, allowed = world.clock[0], GOING, budget
    while status == GOING and budget > 0 and _buffers_have_room(world):
        budget -= _STEP_WORK
        if clock.stale and clock.immediate == NONE:
            status = check_room(world) or bound_rates(world)
            budget -= _BOX_WORK + len(world.channels)
            continue
        if clock.tracing:
            trace(world, clock.pools_at if clock.has_pools else clock.time)
        appointment = _next_appointment(world)
        by_chance = clock.candidate < min(pause, appointment)
        pausing = not by_chance and pause < appointment
        if by_chance:
            room = len(world.trace) - clock.trace_rows if clock.tracing else budget
            budget -= run_plain_events(world, min(pause, appointment), max(min(budget, room), 1))
            if clock.unfinished == NONE:
                continue
        elif pausing:
            clock.seen = pause
        else:
            clock.time = appointment
        if clock.has_pools:
            status = bring_pools_to(world, pause if pausing else clock.time)
            budget -= _STEP_WORK * clock.pool_tries
            if status == GOING and not pausing:
                commit_pools(world)
        if status == GOING and pausing:
            status = Status.ARRIVED.value
        elif status == GOING:
            number, subject, actor = _judge(world) if by_chance else keep_appointment(world)
            if number != NONE:
                fire(world, number, subject, actor)
            status = GOING if clock.culprit == NONE else Status.BAD_RATE.value
    clock.work += allowed - budget
    if clock.has_pools and status < Status.EXPLODED.value and status != Status.ARRIVED.value:
        status = bring_pools_to(world, max(clock.time, clock.seen)) or status
    return status


@hot
def _buffers_have_room(world: World) -> bool:
    clock = world.clock[0]
    return clock.histories < HISTORY_BATCH and 2 * clock.trace_rows < len(world.trace)


@hot
def _next_appointment(world: World) -> float:
    """When the next thing that is not left to chance is due."""
    clock = world.clock[0]
    if clock.immediate != NONE:
        return clock.time
    soonest = min(clock.window_end, clock.next_release)
    return min(soonest, world.timers[0].due) if clock.timers else soonest


@hot
def keep_appointment(world: World) -> Event:
    """The event that is due now, if it is not only the end of the window."""
    clock = world.clock[0]
    if clock.immediate != NONE:
        number, clock.immediate = clock.immediate, NONE
        subject, actor = choose(world, world.channels[number], bits(world.rng))
        return number, subject, actor
    if clock.timers and world.timers[0].due == clock.time:
        return world.timers[0].channel, world.timers[0].index, 0
    if clock.next_release == clock.time:
        number = clock.releasing
        world.channels[number].released += 1
        find_next_release(clock, world.channels)
        return number, 0, 0
    clock.stale, clock.window = True, min(2 * clock.window, 1e100)
    return NONE, 0, 0


@hot
def _judge(world: World) -> Event:
    """Finish a candidate that is not plain, or that only its true rate can decide."""
    clock = world.clock[0]
    number, channel = clock.unfinished, world.channels[clock.unfinished]
    subject, actor = choose(world, channel, world.random_block[0].for_animals[clock.drawn - 1])
    if clock.rate_to_beat < 0:
        return number, subject, actor
    rate = true_rate(world, channel, subject, actor)
    if not rate >= 0:
        clock.culprit, clock.bad_value = number, rate
    return (number if rate > clock.rate_to_beat else NONE), subject, actor


@kernel
def true_rate(world: World, channel: Channel, subject: int, actor: int) -> float:
    """A channel's rate at this moment, for some animals."""
    stay_compact()
    clock, parts, registers = world.clock[0], world.compartments, world.registers
    for place in range(channel.first_read, channel.last_read):
        index = world.members[place].index
        part = parts[index]
        registers[index] = part.level if part.continuous else part.count / clock.scale
    registers[clock.time_register] = max(clock.time, world.lows[clock.time_register])
    for attribute in world.attributes:
        if attribute.compartment == (channel.actor if attribute.of_actor else channel.source):
            slot = parts[attribute.compartment].base + (actor if attribute.of_actor else subject)
            if attribute.trait == NONE:
                registers[attribute.register] = clock.time - world.animals[slot].born
            else:
                registers[attribute.register] = world.details[slot].traits[attribute.trait]
    evaluate(world.code, channel.first_step, channel.last_step, registers)
    return registers[channel.rate]


@kernel
def find_next_release(clock: Clock, channels: Rows[Channel]) -> None:
    """Set which paced release is due first, and when."""
    stay_compact()
    clock.next_release = math.inf
    for number in range(len(channels)):
        channel = channels[number]
        due = channel.first_due + channel.released * channel.spacing
        if channel.paced and due < min(channel.last_due, clock.next_release):
            clock.next_release, clock.releasing = due, number
