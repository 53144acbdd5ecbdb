"""The main loop of `leap` on a landscape: the patches leap in turn, in sweeps there and back.

Each patch runs through the time of a sweep with its own steps, as a single one would. Its emigrants
are then put in their destinations, which are either at the start of that time or at its end. The
sweep back reverses which, so the errors of the first order cancel. This is the symmetric splitting
of Strang (1968), by patches, as in the fractional steps of Arampatzis and others (2012).
"""

import math

import numpy as np

from abm.kernels.agenda.attend import next_due
from abm.kernels.agenda.engine import BUDGET
from abm.kernels.agenda.layout import NOW, Agenda
from abm.kernels.by_reference import at_offset, by_reference
from abm.kernels.landscape.attend import (
    attend_to,
    begin_visit,
    end_visit,
    has_room_to_trace,
    next_task,
)
from abm.kernels.landscape.layout import (
    FINISHED,
    MOVE,
    PLAN_MOVES,
    REPORT,
    VISIT,
    Land,
    Route,
    Sweeps,
)
from abm.kernels.landscape.moves import checked_settlement, pick_link, plan_moves, read_settlement
from abm.kernels.landscape.records import (
    count_heads,
    end_report,
    fail,
    report_patch,
    retally,
    trace,
)
from abm.kernels.landscape.tournament import set_time
from abm.kernels.layout import NONE, Status
from abm.kernels.leap.bounds import is_safe_in_time
from abm.kernels.leap.lanes import load, unload
from abm.kernels.leap.layout import Lanes, LeapWorld
from abm.kernels.leap.loop import advance, check_counts, check_rules, end_leaps
from abm.kernels.leap.rates import usable_propensities
from abm.kernels.leap.runs import obey
from abm.kernels.leap.steps import leap
from abm.kernels.random_numbers import binomial, uniform
from abm.kernels.vectors import zeros
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import entry_point, hot, kernel
from ecosystem.kernels.times import margin

U = np.uint64

_SHORTEST = 1e-5  # of the run: for a pair of sweeps, however quickly the rates change with time
_CLOSING = 3  # a pair of sweeps is at most a third of the time left to a pause, or else very short


@entry_point
def run(
    whole_land: Land, all_sweeps: Sweeps, world: LeapWorld, agenda: Agenda, lane: Lanes, budget: int
) -> int:
    """Go on with the run, given the world and agenda of its first patch. Returns why it stopped."""
    land, sweeps, lanes = by_reference(whole_land), by_reference(all_sweeps), by_reference(lane)
    worlds, agendas = by_reference(world), by_reference(agenda)
    clock = land.clock[0]
    allowed = clock.work + budget
    while True:
        task = next_task(land, agendas, allowed)
        if task >= FINISHED:
            return task
        if task == VISIT:
            _visit(land, worlds, agendas, clock.patch, clock.time)
        elif task in (PLAN_MOVES, REPORT):
            _show_patches(land, worlds, agendas, task)
        elif task == MOVE:
            _move(land, worlds, agendas)
        else:
            _sweep(land, sweeps, lanes, worlds, agendas, allowed)


@kernel
def _tell(world: LeapWorld, agenda: Agenda) -> None:
    stay_compact()
    for index in range(len(agenda.amounts)):
        agenda.amounts[index] = world.compartments[index].count


@hot
def _show_patches(land: Land, worlds: LeapWorld, agendas: Agenda, task: int) -> None:
    """Each in turn, for a report or for the plan of the moves."""
    for number in range(len(land.patches)):
        if land.patches[number].is_awake:
            offset = number * land.clock[0].stride
            world, agenda = at_offset(worlds, offset), at_offset(agendas, offset)
            _tell(world, agenda)
            if task == REPORT:
                report_patch(land, agenda, number)
            else:
                plan_moves(land, agenda, number)
    if task == REPORT:
        end_report(land)


@kernel
def _visit(land: Land, worlds: LeapWorld, agendas: Agenda, number: int, time: float) -> None:
    """Do all that is due in a patch."""
    stay_compact()
    offset = number * land.clock[0].stride
    world, agenda = at_offset(worlds, offset), at_offset(agendas, offset)
    begin_visit(land, world, agenda, number, time)
    world.clock[0].time, goes_on = time, True
    while goes_on:
        if agenda.clock[0].interrupted:
            obey(world, agenda)
        _tell(world, agenda)
        goes_on = attend_to(land, agenda, number)
    end_visit(land, agenda, number)
    if not land.patches[number].is_parked:
        _take_stock(land, world, agenda, number, time)


@kernel
def _take_stock(land: Land, world: LeapWorld, agenda: Agenda, number: int, time: float) -> None:
    stay_compact()
    count_heads(land, world, number, time)
    if len(land.tallies):
        _tell(world, agenda)
        retally(land, agenda, number)


@hot
def _sweep(
    land: Land, sweeps: Sweeps, lanes: Lanes, worlds: LeapWorld, agendas: Agenda, allowed: int
) -> None:
    """Go on with a pair of sweeps, or begin one."""
    clock, sweep, count = land.clock[0], sweeps.clock[0], len(land.patches)
    if not clock.is_running:
        _plan_sweeps(land, sweeps, worlds)
    while sweep.done < 2 * count:
        is_back = sweep.done >= count
        number = 2 * count - 1 - sweep.done if is_back else sweep.done
        start, end = (sweep.end, sweep.last) if is_back else (sweep.start, sweep.end)
        patch = land.patches[U(number)]
        if patch.is_awake and not patch.is_still and start < end:
            if clock.work >= allowed or clock.failure or not has_room_to_trace(land):
                return
            if not _run_patch(land, lanes, worlds, agendas, number, start, end):
                continue
            _send_emigrants(land, worlds, agendas, number, start, end)
            turnover = _turnover(land, sweeps, at_offset(worlds, number * clock.stride), number)
            sweep.fastest = max(sweep.fastest, turnover)
            if clock.has_new_tallies and sweep.traces_turns:  # as if spread through the sweep
                trace(land, start + (end - start) * (sweep.done % count + 1) / count)
        sweep.done += 1
    _meet_latecomers(land, sweeps, worlds, agendas)
    if clock.failure:
        return
    clock.time, clock.is_running, clock.work = sweep.last, False, clock.work + count // 2
    if len(land.tallies):
        trace(land, clock.time)


@hot
def _meet_latecomers(land: Land, sweeps: Sweeps, worlds: LeapWorld, agendas: Agenda) -> None:
    """Let each patch answer the immigrants that have come since its last turn."""
    clock, sweep = land.clock[0], sweeps.clock[0]
    for number in range(len(land.patches) if len(sweeps.pacers) else 0):
        offset, patch = number * clock.stride, land.patches[number]
        world = at_offset(worlds, offset)
        if not patch.is_awake or patch.is_still or world.clock[0].rates_are_known:
            continue
        if _find_rates(land, world, number, sweep.last):
            _take_stock(land, world, at_offset(agendas, offset), number, sweep.last)
            sweep.fastest_ever = max(sweep.fastest_ever, _turnover(land, sweeps, world, NONE))
            if sweep.last == clock.pause and check_rules(world) == Status.RULE_CHANGED.value:
                set_time(land.stops, number, clock.pause)


@kernel
def _find_rates(land: Land, world: LeapWorld, number: int, time: float) -> bool:
    """Between a patch's turns, with any deaths at an infinite rate. False if a rate is bad.

    The patch meets that rate again in its next turn, unless what is due mends it.
    """
    stay_compact()
    own = world.clock[0]
    own.time = max(own.time, time)
    is_usable = usable_propensities(world, own.time) == Status.GOING.value
    own.culprit = NONE
    for route in land.routes:
        if route.channel != NONE and world.channels[route.channel].fired > 0:
            own.culprit, own.bad_value = route.channel, math.inf
            fail(land, number, Status.BAD_RATE.value)
    return is_usable


@hot
def _plan_sweeps(land: Land, sweeps: Sweeps, worlds: LeapWorld) -> None:
    clock, sweep = land.clock[0], sweeps.clock[0]
    for number in range(len(land.patches) if clock.is_disturbed else 0):
        if land.patches[number].is_awake and not land.patches[number].is_still:
            world = at_offset(worlds, number * clock.stride)
            if len(sweeps.pacers) and not world.clock[0].rates_are_known:
                _find_rates(land, world, number, clock.time)
            sweep.fastest = max(sweep.fastest, _turnover(land, sweeps, world, NONE))
    length = max(min(sweep.pace / sweep.fastest, sweep.longest), 1e-12 * max(abs(clock.time), 1.0))
    remaining = clock.pause - clock.time
    if sweep.follows_time:
        length = _foreseen(land, worlds, min(2 * length, remaining)) / 2
    sweep.fastest_ever = max(sweep.fastest_ever, sweep.fastest)
    if len(sweeps.pacers):  # what is seen at a pause owes most to the migrants just before it
        shortest = max(sweep.pace / sweep.fastest_ever, _SHORTEST * clock.span)
        length = min(length, max(shortest, remaining / (2 * _CLOSING)))
    pairs = np.ceil(remaining / (2 * length))
    sweep.start = clock.time
    sweep.last = clock.time + remaining / pairs if pairs > 1 else clock.pause
    sweep.end = (sweep.start + sweep.last) / 2 if len(sweeps.pacers) else sweep.last
    sweep.done, sweep.fastest, clock.is_disturbed, clock.is_running = 0, 0.0, False, True


@hot
def _foreseen(land: Land, worlds: LeapWorld, span: float) -> float:
    """A span from now, shortened until time alone changes no patch's rates by much within it."""
    clock = land.clock[0]
    for number in range(len(land.patches)):
        if land.patches[number].is_awake and not land.patches[number].is_still:
            world = at_offset(worlds, number * clock.stride)
            world.clock[0].time = clock.time
            while span > _SHORTEST * clock.span and not is_safe_in_time(world, span):
                span /= 2
    return span


@kernel
def _turnover(land: Land, sweeps: Sweeps, world: LeapWorld, number: int) -> float:
    """The greatest rate at which an animal that moves, or is followed, changes its own stock.

    With the number of a patch that has just run, this also notes whether that is now still.
    """
    stay_compact()
    fastest, rate, compartment, own = 0.0, 0.0, NONE, world.clock[0]
    for pacer in sweeps.pacers:
        channel, count = world.channels[pacer.channel], world.compartments[pacer.compartment].count
        each = channel.propensity / count if count > 0 else 0.0
        if count == 0 and channel.last_per - channel.first_per == 1:  # it may soon have some
            each = world.registers[channel.rate]
        size = 1.0 if pacer.change == NONE else max(world.changes[pacer.change].size, 1.0)
        rate = rate if pacer.compartment == compartment else 0.0
        rate += pacer.weight * size * each if 0 < each < math.inf else 0.0
        fastest, compartment = max(fastest, rate), pacer.compartment
    if number != NONE:
        is_still = own.steady and own.rates_are_known and not (own.has_pools or len(world.rules))
        for channel in world.channels:
            is_still &= channel.propensity == 0 and not channel.paced
        land.patches[number].is_still = is_still and land.clock[0].waits_for_chance
    return fastest


@hot
def _run_patch(
    land: Land,
    lanes: Lanes,
    worlds: LeapWorld,
    agendas: Agenda,
    number: int,
    start: float,
    end: float,
) -> bool:
    """Take a patch some way from the start of a sweep. True if it has come to the end."""
    clock, offset = land.clock[0], number * land.clock[0].stride
    world, agenda = at_offset(worlds, offset), at_offset(agendas, offset)
    own, worked = world.clock[0], world.clock[0].work
    own.time = max(own.time, start)
    stop = min(next_due(agenda), agenda.clock[0].horizon)
    status = advance(world, min(stop, end), min(stop, land.times[-1]), BUDGET)
    if status == Status.LEAPING.value:
        lanes.offsets[0] = offset
        load(lanes, 0, world, min(stop, end), True)
        leap(lanes, world, zeros(1))
        status = end_leaps(world, unload(lanes, 0, world))
    clock.work += own.work - worked + 10
    if status >= Status.EXPLODED.value:
        fail(land, number, status)
        clock.time = max(own.time, clock.time)
    elif status == Status.RULE_CHANGED.value and own.time < stop:
        time = min(own.time + 2 * margin(own.time), min(stop, end))
        if time < clock.pause:
            _visit(land, worlds, agendas, number, time)
        else:  # with the others, once they have come this far
            set_time(land.stops, number, clock.pause)
    elif status == Status.ARRIVED.value and stop <= own.time < clock.pause:
        _visit(land, worlds, agendas, number, own.time)
        return False
    elif status == Status.ARRIVED.value and stop <= own.time:
        set_time(land.stops, number, clock.pause)
    return status == Status.ARRIVED.value


@hot
def _send_emigrants(
    land: Land, worlds: LeapWorld, agendas: Agenda, origin: int, start: float, end: float
) -> None:
    offset = origin * land.clock[0].stride
    world = at_offset(worlds, offset)
    for way in range(len(land.routes)):
        if land.routes[way].channel != NONE:
            channel = world.channels[land.routes[way].channel]
            if channel.fired > 0:
                _send(land, worlds, agendas, way, origin, channel.fired, start, (start + end) / 2)
            channel.fired = 0.0
    _take_stock(land, world, at_offset(agendas, offset), origin, (start + end) / 2)


@hot
def _move(land: Land, worlds: LeapWorld, agendas: Agenda) -> None:
    """Move the animals that actions have sent."""
    clock = land.clock[0]
    for origin in range(len(land.patches)):
        for way in range(len(land.routes)):
            animals, land.sent[origin, way] = land.sent[origin, way], 0.0
            if animals > 0:
                at_offset(worlds, origin * clock.stride).compartments[
                    land.routes[way].source
                ].count -= animals
                _send(land, worlds, agendas, way, origin, animals, clock.time, clock.time)
    clock.is_moving = False


@kernel
def _send(
    land: Land,
    worlds: LeapWorld,
    agendas: Agenda,
    way: int,
    origin: int,
    animals: float,
    start: float,
    time: float,
) -> None:
    """Share out some animals that have left a patch at about some time, in a sweep from `start`."""
    stay_compact()
    route, stride = land.routes[way], land.clock[0].stride
    route.set_out += animals
    for place in range(_form_parties(land, route, origin, animals)):
        party = land.parties[place]
        link, destination = land.links[party.link], land.destinations[party.link]
        if len(land.link_counts):
            land.link_counts[party.link] += party.size
        alive = party.size if link.survival == 1 else binomial(land.rng, party.size, link.survival)
        if alive > 0 and not land.patches[destination].is_awake:
            _visit(land, worlds, agendas, destination, start)
        there = at_offset(worlds, destination * stride)
        are_first, settled = there.compartments[route.sink].count == 0, 0.0
        if alive > 0:
            settled = _settle(land, worlds, agendas, way, origin, destination, alive, time)
        if settled > 0 and route.action == NONE:
            if are_first and destination != origin:  # they may die at once, and so never arrive
                _find_rates(land, there, destination, start)
            _take_stock(land, there, at_offset(agendas, destination * stride), destination, time)
        home = alive - settled if route.returns else 0.0
        route.arrived += settled
        route.lost += party.size - settled - home
        if home > 0:
            _add(land, at_offset(worlds, origin * stride), origin, route.source, home)
        land.clock[0].work += 10


@hot
def _form_parties(land: Land, route: Route, origin: int, animals: float) -> int:
    """Fill `parties` by a multinomial draw, and say how many there are."""
    first, last = land.first_links[route.ways, origin], land.first_links[route.ways, origin + 1]
    parties, spent = 0, 0.0
    if animals <= last - first:
        for parties in range(int(animals)):
            party = land.parties[parties]
            party.link, party.size = pick_link(land, route, origin, uniform(land.rng)), 1.0
        return int(animals)
    for link in range(first, last):
        up_to = land.links[link].up_to
        size = animals if up_to >= 1 else binomial(land.rng, animals, (up_to - spent) / (1 - spent))
        land.parties[parties].link, land.parties[parties].size = link, size
        parties, animals, spent = parties + (size > 0), animals - size, up_to
    return parties


@hot
def _settle(
    land: Land,
    worlds: LeapWorld,
    agendas: Agenda,
    way: int,
    origin: int,
    number: int,
    animals: float,
    time: float,
) -> float:
    """Put in a patch those of some animals that settle there, and say how many they are."""
    route, stride = land.routes[way], land.clock[0].stride
    world = at_offset(worlds, number * stride)
    agenda = at_offset(agendas, number * stride)
    settled = 0.0
    while animals > 0:
        coming, chance = animals, 1.0
        if route.action != NONE:
            chance = checked_settlement(land, land.settling[number, way], way, number)
        elif route.settlement != NONE:
            _tell(world, agenda)
            chance = read_settlement(land, agenda, way, number, time)
            if route.is_crowded and chance > 0:  # so few at a time that the chance hardly changes
                few = 0.25 * world.clock[0].tolerance * world.compartments[route.sink].count
                coming = min(max(np.floor(few / chance), 1.0), animals)
        staying = coming if chance == 1 else binomial(land.rng, coming, chance)
        females = staying
        if route.males != NONE:
            share = at_offset(agendas, origin * stride).registers[NOW, route.female_share]
            females = binomial(land.rng, staying, share)
            _add(land, world, number, route.males, staying - females)
        _add(land, world, number, route.sink, females)
        animals, settled = animals - coming, settled + staying
    return settled


@kernel
def _add(land: Land, world: LeapWorld, number: int, compartment: int, animals: float) -> None:
    stay_compact()
    world.compartments[compartment].count += animals
    world.clock[0].rates_are_known = land.patches[number].is_still = False
    check_counts(world)
