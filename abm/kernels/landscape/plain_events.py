"""The inner loop of `exact` on a landscape, for plain events and plain moves.

A candidate is a ticket, which gives its patch, and a level, which gives its channel and settles it
as on one patch. An emigration is one channel, however many places it leads to. With many patches
most of the time would go in waiting for memory, so each candidate's is fetched some turns ahead,
and the animals' records are moved afterwards.
"""

import numpy as np

from abm.kernels.agenda.layout import Agenda
from abm.kernels.by_reference import at_offset
from abm.kernels.exact.layout import BLOCK, Channel, World
from abm.kernels.exact.loop import true_rate
from abm.kernels.exact.plain_events import combinations_now, move_animals
from abm.kernels.exact.random_blocks import refill
from abm.kernels.exact.runs import tell
from abm.kernels.intrinsics import prefetch
from abm.kernels.landscape.boxes import bound_quickly
from abm.kernels.landscape.layout import Land, Lottery
from abm.kernels.landscape.moves import pick_link
from abm.kernels.landscape.records import retally, trace
from abm.kernels.landscape.tickets import after_idle_draw
from abm.kernels.layout import NONE
from abm.kernels.random_numbers import pick
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel

U = np.uint64

_AHEAD = 6
_MOST_FETCHED = 4  # compartments, and lines of bounds


@kernel
def run_plain_events(
    land: Land, lottery: Lottery, worlds: World, agendas: Agenda, until: float, most: int
) -> None:
    """Take candidates, until one needs more than this loop does, or a patch is left stale."""
    clock, stride, used = lottery.clock[0], land.clock[0].stride, 0
    while clock.candidate < until and used < most and not clock.is_undrawn:
        if clock.drawn == BLOCK:
            refill(worlds.random_block[0])
            clock.drawn = 0
        first = clock.drawn
        moves = _count_events(
            land, lottery, worlds, agendas, stride, until, min(BLOCK, first + most - used)
        )
        move_animals(worlds.packed, worlds.moves, moves, clock)
        used += clock.drawn - first
    land.clock[0].work += 4 * used


@hot
def _count_events(
    land: Land,
    lottery: Lottery,
    worlds: World,
    agendas: Agenda,
    stride: int,
    until: float,
    last: int,
) -> int:
    """Take candidates from the block, update the counts, and note which animals are to move."""
    clock, block, channels = lottery.clock[0], worlds.random_block[0], lottery.channels
    tickets, patches, noted, animals = lottery.tickets, land.patches, worlds.moves, worlds.packed
    time, candidate, drawn, moves = land.clock[0].time, clock.candidate, clock.drawn, 0
    is_tracing, lane = len(land.tallies) > 0, U(0)
    while drawn < last:
        if drawn > clock.drawn:
            candidate = time + block.wait[lane] * clock.mean_wait
        if not candidate < until:
            break
        lane, drawn, time = U(drawn), drawn + 1, candidate
        _fetch_ahead(land, lottery, worlds, stride, drawn)
        place, spare_bits = pick(block.for_channel[lane], clock.draws)
        if place >= clock.tickets:
            continue
        number = int(np.int64(tickets[U(place)]))
        patch = patches[U(number)]
        level = block.level[lane] * patch.tickets * clock.ticket_rate
        if level >= patch.upper:
            after_idle_draw(land, lottery, place)
            continue

        index, level = _pick_channel(lottery, number, level)
        channel, bounds = channels[U(index)], lottery.bounds[U(number), U(index)]
        world = at_offset(worlds, number * stride)
        parts = world.compartments
        source, sink, actors = (
            parts[U(channel.source)],
            parts[U(channel.sink)],
            parts[U(channel.actor)],
        )
        present, acting = source.count, actors.count
        if not level < bounds.surely * (present * acting):
            if level >= bounds.possibly * (present * acting):
                continue
            if channel.plain:
                propensity = _propensity(world, channel, time) * bounds.per_scale
                if level >= propensity >= 0:
                    continue
                clock.is_undrawn = not propensity >= 0
        subject, rest = pick(block.for_animals[lane], present)
        destination, given, way = number, channel.given, lottery.route_of[U(index)]
        if way != NONE and channel.plain and not clock.is_undrawn:
            route = land.routes[U(way)]
            link = land.links[U(pick_link(land, route, number, as_uniform(rest)))]
            if as_uniform(spare_bits) < link.survival:
                destination, given = link.destination, 1
                sink = at_offset(worlds, destination * stride).compartments[U(channel.source)]
            clock.is_undrawn = sink.capacity == 0  # it sleeps
            route.set_out += not clock.is_undrawn
            route.arrived += given * (not clock.is_undrawn)
            route.lost += 1 - given
        if clock.is_undrawn or not channel.plain:
            clock.unfinished, clock.patch, clock.level, clock.is_undrawn = (
                index,
                number,
                level,
                True,
            )
            break

        move, base, joined = noted[U(moves)], source.base, sink.count
        move.subject, move.last = base + subject, base + present - 1
        move.actor, move.arrival = actors.base + pick(rest, acting)[0], sink.base + joined
        move.newborn_mask, move.tally_gain, move.time = (
            channel.newborn_mask,
            channel.tally_gain,
            time,
        )
        prefetch(animals[U(move.subject)])
        prefetch(animals[U(move.last)])
        prefetch(animals[U(move.actor)])
        prefetch(animals[U(move.arrival)])
        moves += 1

        present, joined = present - channel.taken, joined + given
        source.count, sink.count = present, joined
        channel.fired += 1
        if present < source.low or joined > sink.high:
            has_fallen, has_risen = present < source.low, joined > sink.high
            one = number if has_fallen else destination
            other = destination if has_risen and one != destination else NONE
            _bound_or_leave(land, lottery, worlds, one, other, time)
        if is_tracing:
            _trace_event(land, lottery, worlds, agendas, number, destination, time)
        if clock.is_undrawn:
            break
    if drawn > clock.drawn:
        clock.wait, clock.candidate = block.wait[lane], time + block.wait[lane] * clock.mean_wait
    land.clock[0].time, clock.drawn = time, drawn
    return moves


@hot
def as_uniform(random: np.uint64) -> float:
    """In [0, 1), from some random bits."""
    return float(np.int64(random >> U(11))) * 2.0**-53


@hot
def _fetch_ahead(land: Land, lottery: Lottery, worlds: World, stride: int, drawn: int) -> None:
    block, draws = worlds.random_block[0], lottery.clock[0].draws
    place, _ = pick(block.for_channel[U(min(drawn + _AHEAD, BLOCK - 1))], draws)
    number = np.int64(lottery.tickets[U(place)])
    prefetch(land.patches[U(number)])
    for index in range(0, min(lottery.bounds.shape[1], 2 * _MOST_FETCHED), 2):
        prefetch(lottery.bounds[U(number), U(index)])
    parts = at_offset(worlds, number * stride).compartments
    for index in range(min(len(parts), _MOST_FETCHED)):
        prefetch(parts[U(index)])


@hot
def _pick_channel(lottery: Lottery, patch: int, level: float) -> tuple[int, float]:
    """The channel at a level among all their bounds, and the level within its own."""
    bounds, index, size, below = lottery.bounds, 0, lottery.bounds.shape[1], 0.0
    while size > 1:
        half = size >> 1
        edge = bounds[U(patch), U(index + half - 1)].up_to
        index, size = index + half * (edge <= level), size - half
        below = max(below, edge * (edge <= level))
    return index, level - below


@kernel
def _propensity(world: World, channel: Channel, time: float) -> float:
    """At a scale of 1."""
    ways = combinations_now(world, channel)
    world.clock[0].time = time
    return ways * true_rate(world, channel, 0, 0) if ways > 0 else 0.0


@kernel
def _bound_or_leave(
    land: Land, lottery: Lottery, worlds: World, one: int, other: int, time: float
) -> None:
    """Bound the rates of one or two patches again, or else leave them stale."""
    clock, stride = lottery.clock[0], land.clock[0].stride
    if not bound_quickly(land, lottery, at_offset(worlds, one * stride), one, time):
        clock.stale, clock.other_stale, clock.is_undrawn = one, other, True
    elif other != NONE and not bound_quickly(
        land, lottery, at_offset(worlds, other * stride), other, time
    ):
        clock.stale, clock.is_undrawn = other, True


@kernel
def _trace_event(
    land: Land,
    lottery: Lottery,
    worlds: World,
    agendas: Agenda,
    origin: int,
    destination: int,
    time: float,
) -> None:
    stay_compact()
    number, stride = origin, land.clock[0].stride
    for _ in range(1 + (origin != destination)):
        agenda = at_offset(agendas, number * stride)
        tell(at_offset(worlds, number * stride), agenda)
        retally(land, agenda, number)
        number = destination
    if land.clock[0].has_new_tallies and not lottery.clock[0].is_undrawn:
        trace(land, time)
