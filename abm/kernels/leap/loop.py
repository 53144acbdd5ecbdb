"""The main loop of the leap engine, which is tau-leaping (Gillespie 2001).

This is what one replicate needs between leaps: checking its rates and rules, planning its step, and
taking events singly. `steps` takes the leaps.
"""

from abm.kernels.layout import NONE, Status
from abm.kernels.leap.bounds import check_step, is_steady
from abm.kernels.leap.layout import NO_WAIT, LeapWorld
from abm.kernels.leap.one_by_one import take_events
from abm.kernels.leap.plan import plan
from abm.kernels.leap.rates import jump, trace, usable_propensities
from abm.kernels.random_numbers import exponential
from ecosystem.kernels.compiling import hot, kernel

GOING = Status.GOING.value

_LARGEST_POOL = 1e100


@hot
def advance(world: LeapWorld, pause: float, stop: float, budget: int) -> int:
    """Run towards `pause`, or until it is time to leap. Nothing is due before `stop`."""
    clock = world.clock[0]
    if clock.follows_time and stop > clock.known_until:
        clock.steady, clock.known_until = is_steady(world, stop), stop
        clock.stale |= not (clock.steady and clock.one_by_one)
    allowed = clock.work + budget
    while clock.work < allowed and 2 * clock.trace_rows < len(world.trace):
        clock.work += 2 * len(world.channels) + 10
        status = GOING if clock.rates_are_known else usable_propensities(world, clock.time)
        clock.rates_are_known = status == GOING
        trace(world)
        if clock.time >= stop:  # a bad rate here may be mended by what is due
            clock.culprit = NONE
            return Status.ARRIVED.value
        status = status or check_rules(world)
        if status != GOING or clock.time >= pause:
            return status or Status.ARRIVED.value
        if clock.stale or clock.steps_left <= 0:
            plan(world)
            clock.moments_are_known = True
            clock.work += 12 * len(world.channels)
        if clock.safe_steps <= 0:
            check_step(world)
            clock.work += 8 * len(world.channels)
        clock.rates_are_known = False
        if not clock.one_by_one:
            return Status.LEAPING.value
        clock.rates_are_known = take_events(world, pause)
        if check_counts(world) != GOING:
            return Status.EXPLODED.value
    return GOING


@hot
def end_leaps(world: LeapWorld, winner: int) -> int:
    """Carry out the critical event that has ended some leaps, if one has."""
    if world.clock[0].culprit != NONE:
        return Status.BAD_RATE.value
    if winner != NONE:  # what is left on its clock goes towards the next
        channel = world.channels[winner]
        channel.wait = max(channel.wait + exponential(world.rng), NO_WAIT)
        channel.released += channel.paced
        jump(world, channel, 1.0)
    return check_counts(world)


@hot
def check_rules(world: LeapWorld) -> int:
    """Note which rules hold, by the registers, and say whether one has changed."""
    clock, status = world.clock[0], GOING
    for rule in world.rules:
        holds = world.registers[rule.gate] != 0
        if rule.passage:  # it matters from the opening of its window until it has happened
            was_idle, is_open = rule.idle, clock.time >= rule.opens
            rule.holds |= holds and is_open
            rule.idle = rule.holds or not is_open
            clock.stale |= was_idle != rule.idle
        elif holds != rule.holds:
            rule.holds, status = holds, Status.RULE_CHANGED.value
    return status


@kernel
def check_counts(world: LeapWorld) -> int:
    """Note whether the counts have left their boxes, and say whether they have exploded."""
    clock, living, strayed, unsafe, sound = world.clock[0], 0.0, False, False, True
    for part in world.compartments:
        living += 0.0 if part.continuous else part.count
        strayed |= not part.low <= part.count <= part.high
        unsafe |= not part.safe_low <= part.count <= part.safe_high
        sound &= abs(part.count) < _LARGEST_POOL
    if not clock.one_by_one:  # which is exact at any counts
        clock.stale |= strayed
        clock.safe_steps = 0 if unsafe else clock.safe_steps
    return GOING if sound and living <= clock.limit else Status.EXPLODED.value
