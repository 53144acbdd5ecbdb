"""Shortening a planned leap until it cannot pass over a switch, a kink or a threshold unawares.

A plan sees the rates only where the run is. Here they are bounded, by interval arithmetic, over
all that a step can reach in time, drift and noise. A rate that is straight over that box has bounds
that grow in proportion to the box. So the second difference of the bounds, over a point, half the
box and the whole, measures whatever the plan could not foresee, wherever in the box it lies and
however it is written. Times the step, that is an error in animals, which the tolerance limits.

Noise counts only for stocks that are `sharp`. It cannot carry the others over a feature unseen.

Near a switch the step shrinks until the stocks that decide it have under two events in one. Those
events are then taken singly, which is exact, while other stocks go on leaping.
"""

import math

from abm.kernels.leap.layout import Change, Channel, LeapWorld
from abm.kernels.leap.plan import DRIFT, find_moments, mark_critical
from abm.kernels.leap.rates import combinations, finest_share
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel
from ecosystem.kernels.intervals import bound, may_jump
from ecosystem.kernels.times import inside

# The error allowed in a step, as a share of the stock that it falls on. At a jump it is the
# `finest_share`. At a bend it is the first of these times the tolerance, and the second times the
# stock's own noise in the step.
_AT_A_BEND, _IN_THE_NOISE = 0.25, 2.0
# How many standard deviations a step may reach, and how many the run may stray between checks.
_REACH, _STRAY = 5.0, 2.0
# The box also has room for the run to roam, for between these many steps.
_LEAST_ROAM, _MOST_ROAM = 0.5, 64.0
# What a step costs, and each try at a safe one, in passes over all the propensities.
_STEP_COST, _TRY_COST = 5.0, 10.0
_PLANS_IN_A_STRETCH = 40.0  # events are taken singly for this many times the cost of planning
_FEW_IN_A_STOCK = 2.0
_SHORTEST_STEP = 1e-11
_SIGN_CHECK = 1e-3  # of the run: the longest step in which a rate may turn negative unseen


@kernel
def is_steady(world: LeapWorld, stop: float) -> bool:
    """Whether no rate or condition changes with time before `stop`, whatever the stocks do."""
    stay_compact()
    _bound_rates(world, stop - world.clock[0].time, 0.0)
    steady = True
    for register in world.signals:
        steady &= world.lows[register] == world.highs[register]
    return steady


@kernel
def check_step(world: LeapWorld) -> None:
    """Set `safe_step`, the box in which it holds, and which events are to be taken singly."""
    stay_compact()
    clock = world.clock[0]
    step, roam, tries = min(clock.step, 2 * clock.safe_step), min(2 * clock.roam, _MOST_ROAM), 1
    roam = roam if clock.steady else _LEAST_ROAM  # time calls for a check at each step
    for part in world.compartments:
        part.singly = False
    if roam == _LEAST_ROAM or not _passes(world, step, roam):
        while not _passes(world, step, _LEAST_ROAM):
            tries += 1
            if not _single_out(world, step):
                step /= 2
        while clock.steady and not _passes(world, step, roam):
            tries += 1
            roam = max(roam / 4, _LEAST_ROAM)
    events, critical, passes = 0.0, 0.0, 0.0
    for channel in world.channels:
        events += channel.propensity
        critical += channel.propensity if channel.critical else 0.0
        passes += channel.propensity * channel.work / clock.pass_work
    # A critical event moves its stock out of the box, so it calls for another check.
    cost = _STEP_COST + _TRY_COST * tries * min(1 / max(roam, 1.0) + critical * step, 1.0)
    is_cheaper = passes * min(step, 1 / critical) < cost
    clock.one_by_one = clock.steady and not clock.has_pools and is_cheaper
    clock.safe_steps = (
        int(max(roam, 1.0)) if step < 2 * clock.safe_step or step == clock.step else 1
    )
    if clock.one_by_one:
        in_a_pass = events / passes if passes > 0 else 0.05  # an empty world may soon be filled
        clock.safe_steps = clock.steps_left = int(_PLANS_IN_A_STRETCH * cost * in_a_pass) + 1
    clock.safe_step, clock.roam = step, roam


@kernel
def _passes(world: LeapWorld, step: float, roam: float) -> bool:
    stay_compact()
    if not world.clock[0].moments_are_known:
        mark_critical(world)
        find_moments(world)
    world.clock[0].moments_are_known = False
    _draw_box(world, step, roam)
    is_shortest = step <= _SHORTEST_STEP * max(abs(world.clock[0].time), 1.0)
    return (is_shortest and roam == _LEAST_ROAM) or _is_safe(world, step, roam)


@hot
def _draw_box(world: LeapWorld, step: float, roam: float) -> None:
    for part in world.compartments:
        noise = math.sqrt(part.variance * step) if part.sharp else 0.0
        # A stock that relaxes quickly drifts no further than to its balance.
        steps = 1 / max(-part.relaxation * step, 1 / roam)
        down, up = max(-part.drift * step, 0.0), max(part.drift * step, 0.0)
        stray = _STRAY * math.sqrt(steps) * noise
        part.safe_low = part.count - steps * down - stray if part.sharp else -math.inf
        part.safe_high = part.count + steps * up + stray if part.sharp else math.inf
        beyond = stray + _REACH * noise + (2 * part.jump if part.sharp else 0.0)
        part.reach_down, part.reach_up = (1 + steps) * down + beyond, (1 + steps) * up + beyond
        if not part.can_be_negative:  # rates divide by stocks, and the plan keeps them from nothing
            part.reach_down = min(part.reach_down, 0.75 * part.count)
        part.suspect = False


@kernel
def _bound_rates(world: LeapWorld, span: float, share: float) -> None:
    """Bound every register over a span of time from now, and over a share of the box."""
    stay_compact()
    clock, lows, highs = world.clock[0], world.lows, world.highs
    for index in range(len(world.compartments)):
        part = world.compartments[index]
        lows[index] = (part.count - share * part.reach_down) / clock.scale
        highs[index] = (part.count + share * part.reach_up) / clock.scale
    lows[clock.time_register] = inside(clock.time, clock.time, clock.horizon)
    highs[clock.time_register] = inside(clock.time + span, clock.time, clock.horizon)
    bound(world.code, clock.all_steps, lows, highs)


@hot
def _is_safe(world: LeapWorld, step: float, roam: float) -> bool:
    """Whether the errors that a step could make are allowed. If not, their causes are suspect."""
    clock, lows, highs = world.clock[0], world.lows, world.highs
    span = 0.0 if clock.steady else step
    if not clock.steady and not is_safe_in_time(world, step):
        return False
    if not clock.follows_stocks:
        return True
    if clock.steady:
        for channel in world.channels:
            channel.bend_low = channel.bend_high = world.registers[channel.rate]
    _find_bends(world, span)
    safe = True
    for change in world.changes:
        channel = world.channels[change.channel]
        if channel.first_read < channel.last_read:
            safe &= _is_foreseen(world, change, step, roam)
    for rule in world.rules:
        if not rule.idle and not _is_decided(lows[rule.gate], highs[rule.gate]):
            safe &= _is_pinned(world, rule.first_read, rule.last_read, True)
    return safe


@hot
def _find_bends(world: LeapWorld, span: float) -> None:
    """Turn each rate's bounds at this point into their second differences across the box.

    A narrow peak can cancel out of one, if half the box reaches half way up it. So where stocks are
    sharp, the nearer half is measured too, and the greater counts.
    """
    lows, highs, has_sharp = world.lows, world.highs, world.clock[0].has_sharp
    for channel in world.channels:
        channel.near_bend_low, channel.near_bend_high = channel.bend_low, channel.bend_high
    for share, near, whole in ((0.25, -2.0, 0.0), (0.5, 1.0, -2.0), (1.0, 0.0, 1.0)):
        if whole or has_sharp:
            _bound_rates(world, span, share)
            for channel in world.channels:
                low, high = lows[channel.rate], highs[channel.rate]
                if whole:
                    channel.bend_low += whole * low
                    channel.bend_high += whole * high
                if near:
                    channel.near_bend_low += near * low
                    channel.near_bend_high += near * high
    for channel in world.channels[: len(world.channels) if has_sharp else 0]:
        if abs(channel.near_bend_low) > abs(channel.bend_low):
            channel.bend_low = channel.near_bend_low
        if abs(channel.near_bend_high) > abs(channel.bend_high):
            channel.bend_high = channel.near_bend_high


@hot
def _is_foreseen(world: LeapWorld, change: Change, step: float, roam: float) -> bool:
    """Whether a channel's rate is straight enough over the box, for one stock that it changes."""
    tolerance = world.clock[0].tolerance
    channel, part = world.channels[change.channel], world.compartments[change.compartment]
    ways = combinations(channel, world.compartments, world.members)
    if ways <= 0:
        return True
    if not math.isfinite(channel.bend_low + channel.bend_high):
        return _is_pinned(world, channel.first_read, channel.last_read, False)
    error = max(abs(channel.bend_low), abs(channel.bend_high)) * ways * change.size * step
    allowed = _AT_A_BEND * tolerance * part.size + _IN_THE_NOISE * math.sqrt(part.variance * step)
    safe = error <= finest_share(world) * part.stock_size or (
        error <= allowed and not _may_switch(world, channel)
    )
    if channel.critical:  # its next event is timed by its present rate, so even a slope matters
        rise = (world.highs[channel.rate] - world.lows[channel.rate]) * ways / (1 + roam)
        safe &= rise * step / (1 + channel.propensity * step) ** 2 <= DRIFT * math.sqrt(tolerance)
    if not safe:
        _is_pinned(world, channel.first_read, channel.last_read, False)
    return safe


@hot
def is_safe_in_time(world: LeapWorld, step: float) -> bool:
    """Whether time alone changes no rule in a step, and no rate by much."""
    lows, highs = world.lows, world.highs
    _bound_rates(world, step, 0.0)
    share, safe = DRIFT * math.sqrt(world.clock[0].tolerance), True
    for channel in world.channels:
        channel.bend_low, channel.bend_high = lows[channel.rate], highs[channel.rate]
    for change in world.changes:
        channel, part = world.channels[change.channel], world.compartments[change.compartment]
        low, high = channel.bend_low, channel.bend_high
        if low != high and not high - low <= share * min(abs(low), abs(high)):
            ways = combinations(channel, world.compartments, world.members)
            error = (high - low) * ways * change.size * step
            may_be_wrong = (
                low < 0 and not channel.two_way and step > _SIGN_CHECK * world.clock[0].span
            )
            safe &= ways <= 0 or (error <= finest_share(world) * part.size and not may_be_wrong)
    for rule in world.rules:
        safe &= rule.idle or _is_decided(lows[rule.gate], highs[rule.gate])
    return safe


@hot
def _is_decided(low: float, high: float) -> bool:
    return low > 0 or high < 0 or low == high


@kernel
def _may_switch(world: LeapWorld, channel: Channel) -> bool:
    stay_compact()
    switches = False
    for step in world.code[channel.first_step : channel.last_step]:
        switches |= may_jump(step, world.lows, world.highs)
    return switches


@kernel
def _is_pinned(world: LeapWorld, first: int, last: int, exactly: bool) -> bool:
    """Whether some compartments can hardly move in the box. Those that can become suspect.

    With `exactly`, stocks of animals must not move at all.
    """
    stay_compact()
    pinned = True
    for member in world.members[first:last]:
        part = world.compartments[member.index]
        slack = 0.0 if exactly and not part.continuous else finest_share(world) * part.stock_size
        if max(part.reach_down, part.reach_up) > slack:
            part.suspect, pinned = True, False
    return pinned


@hot
def _single_out(world: LeapWorld, step: float) -> bool:
    """Take singly the events of suspects that have few in a step. False if there are none."""
    found = False
    for part in world.compartments:
        if part.suspect and 0 < part.variance * step < _FEW_IN_A_STOCK * part.jump**2:
            part.singly = found = True
    return found
