"""Bounding the rates of one patch on `exact`. No other patch's rates follow its animals."""

import math

import numpy as np

from abm.kernels.exact.layout import Channel, World
from abm.kernels.exact.rate_bounds import bound_rates, draw_box, most_combinations
from abm.kernels.landscape.layout import Bounds, Land, Lottery
from abm.kernels.landscape.records import count_heads, fail
from abm.kernels.landscape.tickets import add_tickets
from abm.kernels.landscape.tournament import set_time
from abm.kernels.layout import NONE, Status
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel
from ecosystem.kernels.intervals import bound
from ecosystem.kernels.times import margin

U = np.uint64

_BOXES_PER_TUNING = 64
_BOX_WORK = 20
# For rounding outwards to single precision.
_DOWN, _UP, _LEAST = 1 - 2.0**-22, 1 + 2.0**-22, 1e-37
_LEAST_WIDTH = 2  # a count that was small when it was tuned may not be now


@kernel
def bound_quickly(land: Land, lottery: Lottery, world: World, number: int, time: float) -> bool:
    """Bound rates that follow only the counts. False if that needs more care, or more room."""
    clock, patch, parts = land.clock[0], land.patches[U(number)], world.compartments
    is_tuned = patch.boxes & (min(patch.boxes, _BOXES_PER_TUNING) - 1)  # as at 0, 1, 2, 4, 8...
    if not (lottery.clock[0].is_simple and is_tuned):
        return False
    size, living, has_flipped, is_cramped = len(parts) - 1, 0, False, False
    for index in range(size):
        part = parts[U(index)]
        has_flipped |= (part.high == 0) != (part.count == 0)
        is_cramped |= room_needed(part.count) > part.capacity
        living += part.count
    if is_cramped:
        return False
    clock.living, patch.living = clock.living + living - patch.living, living
    if has_flipped or clock.living > clock.limit:
        count_heads(land, world, number, time)
    lows, highs, scale = world.lows, world.highs, patch.scale
    for index in range(size):
        part = parts[U(index)]
        part.width = max(part.width, _LEAST_WIDTH)
        draw_box(part)
        lows[U(index)], highs[U(index)] = part.low / scale, part.high / scale
    bound(world.code, lottery.clock[0].all_steps, lows, highs)
    upper, is_sound, inverse = 0.0, True, 1 / scale
    for index in range(len(lottery.channels)):
        channel = lottery.channels[U(index)]
        factor = per_scale(channel, scale, inverse)
        most = most_combinations(channel, parts, world.members) * channel.by_chance
        low, high = lows[U(channel.rate)] * factor, highs[U(channel.rate)] * factor
        is_sound &= (most == 0) | (low >= 0)
        bounds = lottery.bounds[U(number), U(index)]
        upper = _set_bounds(bounds, channel, low, high, upper, most * high if most > 0 else 0.0)
    if not (is_sound and upper < math.inf and not clock.failure):
        world.clock[0].stale = True  # the counts are within this box, but it has no bounds
        return False
    patch.boxes += 1
    _set_upper(lottery, number, upper)
    return True


@hot
def _set_bounds(
    bounds: Bounds, channel: Channel, low: float, high: float, below: float, upper: float
) -> float:
    """From a channel's bounds for each pair, and in all. Returns the next one's `below`."""
    bounds.below, bounds.surely = below, low * _DOWN * (channel.per_pair & (low > _LEAST))
    bounds.possibly = high * _UP + _LEAST if channel.per_pair else math.inf
    return float(np.float32(((below + upper) * _UP + _LEAST) if upper > 0 else below + upper))


@hot
def _set_upper(lottery: Lottery, number: int, upper: float) -> None:
    holder = lottery.holders[U(number)]
    holder.upper, holder.version = upper, holder.version + 1
    if upper > holder.tickets * lottery.clock[0].ticket_rate:
        add_tickets(lottery, number)


@hot
def per_scale(channel: Channel, scale: float, inverse: float) -> float:
    """What turns a rate, times the counts that it is per, into a propensity at some scale."""
    factor = scale if channel.first_per == channel.last_per else 1.0
    for _ in range(channel.first_per + 1, channel.last_per):
        factor *= inverse
    return factor


@hot
def room_needed(count: int) -> int:
    """The slots that a compartment must have, to fill its box and take one more animal."""
    return count + count // 2 + 3


@kernel
def bound_patch(land: Land, lottery: Lottery, world: World, number: int) -> None:
    """Bound a patch's rates, whatever they follow. It has been entered, and has room."""
    stay_compact()
    clock, own, patch = land.clock[0], world.clock[0], land.patches[number]
    clock.work += _BOX_WORK + len(lottery.channels)
    count_heads(land, world, number, clock.time)
    lottery.holders[number].version += 1
    for index in range(len(lottery.channels)):
        clutch = lottery.channels[index].clutch
        lottery.bounds[number, index].young = (
            1.0 if clutch == NONE else world.distributions[clutch].a
        )
    if own.immediate == NONE and bound_quickly(land, lottery, world, number, clock.time):
        own.stale = False
    elif own.immediate == NONE:
        own.boxes = 0 if lottery.clock[0].is_simple else own.boxes  # at 0, it tunes the widths
        status = bound_rates(world)
        fail(land, number, status)
        if status == Status.RULE_CHANGED.value:
            # Just past the present moment, as a gate such as time > 5 needs.
            stop = land.stops[len(land.stops) // 2 + number]
            set_time(land.stops, number, min(clock.time + 2 * margin(clock.time), stop))
        patch.boxes += 1
        if not (own.stale or clock.failure):
            _copy_bounds(land, lottery, world, number)


@hot
def _copy_bounds(land: Land, lottery: Lottery, world: World, number: int) -> None:
    upper = 0.0
    for index in range(len(lottery.channels)):
        channel, bounds = world.channels[index], lottery.bounds[number, index]
        low = channel.lowest_rate * channel.per_scale
        high = world.highs[channel.rate] * channel.per_scale
        upper = _set_bounds(bounds, channel, low, high, upper, channel.upper)
    if upper < math.inf:
        _set_upper(lottery, number, upper)
    else:
        fail(land, number, Status.STALLED.value)
