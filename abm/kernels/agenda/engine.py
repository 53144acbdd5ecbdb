"""What both engines do for the agenda, each on its own kind of world."""

import math
from typing import Any

from abm.kernels.agenda.following import follow
from abm.kernels.agenda.layout import (
    FEMALE_SHARE,
    FIRST_NUMBER,
    IDLE,
    NOW,
    REGISTER,
    SECOND_NUMBER,
    Agenda,
    Follower,
)
from abm.kernels.layout import FIXED, LOGNORMAL, NORMAL, POISSON, UNIFORM, Distribution, Status
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel
from ecosystem.kernels.times import margin

AnyWorld = Any

# Work is counted in plain events of `exact`. This much takes about a twentieth of a second.
BUDGET = 4_000_000
_ATTENDING_WORK = 10
# A run has stalled if so much work gains so small a share of its length.
STALL_WORK, STALL_SHARE = 60 * BUDGET, 1e-5


@hot
def is_finished(agenda: Agenda) -> bool:
    """Whether the run has nothing left to do until Python gives it more."""
    clock = agenda.clock[0]
    has_more = clock.requested or clock.unscheduled or clock.time >= clock.horizon
    is_waiting = clock.phase == IDLE and not clock.interrupted
    return is_waiting and (clock.failure != 0 or not has_more)


@hot
def work_done(world: AnyWorld, agenda: Agenda) -> int:
    """By engine and agenda, since this was last asked. It bears only on when a kernel returns."""
    clock = agenda.clock[0]
    work = clock.work + world.clock[0].work - clock.counted_work
    clock.work, clock.counted_work = 0, world.clock[0].work
    return work + _ATTENDING_WORK + len(agenda.amounts) // 8


@kernel
def take_constants(world: AnyWorld, agenda: Agenda) -> None:
    """Give the engine its new numbers. An impossible distribution or share stops the run."""
    stay_compact()
    clock = agenda.clock[0]
    are_possible = agenda.registers[NOW, clock.draws_are_possible] == 1
    for link in agenda.links:
        value, index = agenda.registers[NOW, link.source], link.index
        if link.kind == REGISTER:
            world.registers[index] = world.lows[index] = world.highs[index] = value
        elif link.kind == FEMALE_SHARE:
            world.gains[index].female_share = value
        elif link.kind == FIRST_NUMBER:
            world.distributions[index].a = value
        elif link.kind == SECOND_NUMBER:  # which follows the first
            world.distributions[index].b = value
            are_possible &= _is_possible(world.distributions[index])
        else:
            world.distributions[index].noise = value
    if not are_possible:
        clock.failure, clock.phase = Status.BAD_CONSTANTS.value, IDLE
    clock.new_constants = False


@hot
def _is_possible(distribution: Distribution) -> bool:
    family, a, b = distribution.family, distribution.a, distribution.b
    if not (math.isfinite(a) and math.isfinite(b)):
        return False
    if family in (NORMAL, LOGNORMAL, UNIFORM):
        return b >= (a if family == UNIFORM else 0.0)
    return family == FIXED or (a >= 0 if family == POISSON else a > 0 and b > 0)


@kernel
def hand_back(
    world: AnyWorld, agenda: Agenda, follower: Follower, status: int, time: float
) -> bool:
    """Tell the agenda how far the engine has got, and why. True if Python should see the run."""
    stay_compact()
    engine, clock = world.clock[0], agenda.clock[0]
    if len(follower.watches):
        follow(follower, world.trace, engine.trace_rows, clock.scale)
        clock.work += engine.trace_rows * len(follower.watches)
        engine.trace_rows = 0
    clock.time, clock.has_arrived = time, status == Status.ARRIVED.value
    if status == Status.RULE_CHANGED.value:
        # The engine looks just past the present moment, as a gate such as time > 5 needs.
        clock.time = clock.stop = min(time + 2 * margin(time), clock.stop)
        clock.has_arrived = True
    if time - clock.stall_time > STALL_SHARE * clock.span:
        clock.stall_time, clock.stall_work = time, engine.work
    if status >= Status.EXPLODED.value:
        clock.failure = status
    elif engine.work > clock.work_limit:
        clock.failure = Status.OUT_OF_WORK.value
    elif engine.work - clock.stall_work > STALL_WORK:
        clock.failure = Status.STALLED.value
    is_due = clock.has_arrived and clock.time >= clock.stop
    return (clock.pauses and is_due) or 4 * engine.trace_rows > len(world.trace)
