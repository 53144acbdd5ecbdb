"""Moves between patches, as far as both engines share them: how many go, where, and who settles."""

import math

import numpy as np

from abm.kernels.agenda.attend import next_due
from abm.kernels.agenda.conditions import holds, read_at_instant
from abm.kernels.agenda.layout import NOW, Agenda
from abm.kernels.agenda.timeline import schedule
from abm.kernels.landscape.attend import is_move_due
from abm.kernels.landscape.layout import Land, Route
from abm.kernels.landscape.records import fail
from abm.kernels.landscape.tournament import set_time
from abm.kernels.layout import NONE, Status
from abm.kernels.random_numbers import binomial, hypergeometric, uniform
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel
from ecosystem.kernels.precision import CHANCE_SLACK

U = np.uint64

FEW = 16  # to count among so few is quicker than to search, which the processor cannot foresee
_CLAIMED, _UNSPENT = range(2)  # the rows of `claims`


@hot
def pick_link(land: Land, route: Route, origin: int, level: float) -> int:
    """The link that an animal takes, at a uniform level."""
    link = land.first_links[U(route.ways), U(origin)]
    size = land.first_links[U(route.ways), U(origin + 1)] - link
    if route.is_even:
        return link + int(level * size)
    while size > FEW:
        half = size >> 1
        link, size = link + half * (land.links[U(link + half - 1)].up_to <= level), size - half
    passed = 0
    for place in range(link, link + size - 1):
        passed += land.links[U(place)].up_to <= level
    return link + passed


@kernel
def read_settlement(land: Land, agenda: Agenda, number: int, patch: int, time: float) -> float:
    """The chance of settling by some route in a patch, whose agenda has just been told."""
    stay_compact()
    route = land.routes[number]
    read_at_instant(agenda, route.first_step, route.last_step, time)
    return checked_settlement(land, agenda.registers[NOW, route.settlement], number, patch)


@kernel
def checked_settlement(land: Land, chance: float, route: int, patch: int) -> float:
    """The chance; or 0, and the run stops, if it is none."""
    stay_compact()
    if -CHANCE_SLACK <= chance <= 1 + CHANCE_SLACK:
        return min(max(chance, 0.0), 1.0)
    _refuse(land, route, patch, chance, Status.BAD_SETTLEMENT.value)
    return 0.0


@hot
def _refuse(land: Land, route: int, patch: int, value: float, status: int) -> None:
    clock = land.clock[0]
    if not clock.failure:
        clock.route, clock.bad_value = route, value
        fail(land, patch, status)


@kernel
def plan_moves(land: Land, agenda: Agenda, number: int) -> None:
    """Draw how many leave a patch by the actions that are due. Its agenda must just have been told.

    Every patch is planned in turn before any animal moves.
    """
    stay_compact()
    clock = land.clock[0]
    for route in land.routes:
        route.chance = 0.0
    while is_move_due(land, agenda):
        series = agenda.clock[0].next_series
        _read_chances(land, agenda, agenda.series[series].action, number)
        agenda.series[series].count += 1
        schedule(agenda, series, next_due(agenda))
    fail(land, number, agenda.clock[0].failure)
    if clock.failure:
        return
    _draw_leavers(land, agenda, number)
    agenda.clock[0].horizon, land.patches[number].is_parked = -math.inf, False
    set_time(land.stops, number, clock.time)
    clock.work += 4 * len(land.routes)
    clock.parked, clock.is_moving, clock.patch, clock.route = 0, True, 0, 0


@hot
def _read_chances(land: Land, agenda: Agenda, number: int, patch: int) -> None:
    """Of one action's routes, in one patch."""
    asked, action, group = agenda.clock[0], agenda.actions[number], 0.0
    is_open = action.gate == NONE or holds(agenda, number, asked.time)
    read_at_instant(agenda, action.first_step, action.last_step, asked.time)
    for route in land.routes:
        group += agenda.amounts[route.source] if route.action == number else 0.0
    for index in range(len(land.routes)):
        route = land.routes[index]
        if route.action != number:
            continue
        is_free = route.settlement == NONE
        land.settling[patch, index] = 1.0 if is_free else agenda.registers[NOW, route.settlement]
        if is_open and agenda.amounts[route.source] > 0:
            amount = agenda.registers[NOW, route.amount]
            if not 0 <= amount <= (1e300 if route.by_number else 1 + CHANCE_SLACK):
                _refuse(land, index, patch, amount, Status.BAD_MOVE.value)
            route.chance = amount * asked.scale / group if route.by_number else amount


@hot
def _draw_leavers(land: Land, agenda: Agenda, patch: int) -> None:
    """Numbers are taken first, and then shares of those that are left."""
    routes, claims, left = land.routes, land.claims, agenda.amounts
    for index in range(len(left)):
        claims[_CLAIMED, index], claims[_UNSPENT, index] = 0.0, 1.0
        land.unsent[patch, index] = left[index]
    for route in routes:
        claims[_CLAIMED, route.source] += route.chance
    for route in routes:
        route.chance /= max(claims[_CLAIMED, route.source], 1.0)
    first = 0
    while first < len(routes):
        last = first + 1
        while last < len(routes) and routes[last].action == routes[first].action:
            last += 1
        if routes[first].by_number:
            _take_number(land, agenda, patch, first, last)
        first = last
    for index in range(len(routes)):
        route = routes[index]
        if route.chance > 0 and not route.by_number:
            share = _share_of_rest(route.chance, claims[_UNSPENT, route.source])
            _send(land, agenda, patch, index, binomial(land.rng, left[route.source], share))


@hot
def _take_number(land: Land, agenda: Agenda, patch: int, first: int, last: int) -> None:
    wanted, present = 0.0, 0.0
    for index in range(first, last):
        route = land.routes[index]
        present += agenda.amounts[route.source]
        if land.claims[_CLAIMED, route.source] > 1:  # so that the last claim takes all that is left
            share = _share_of_rest(route.chance, land.claims[_UNSPENT, route.source])
            wanted += share * agenda.amounts[route.source]
        else:
            wanted += route.chance * land.unsent[patch, route.source]
    going = np.floor(wanted + 1e-9)
    going = min(going + (wanted - going > 1e-9 and uniform(land.rng) < wanted - going), present)
    for index in range(first, last):
        own = agenda.amounts[land.routes[index].source]
        present -= own
        taken = hypergeometric(land.rng, own, present, going)
        _send(land, agenda, patch, index, taken)
        going -= taken


@hot
def _share_of_rest(chance: float, unspent: float) -> float:
    return 1.0 if chance > 0 and chance >= unspent - 1e-15 else chance / max(unspent, 1e-300)


@hot
def _send(land: Land, agenda: Agenda, patch: int, number: int, animals: float) -> None:
    route = land.routes[number]
    land.sent[patch, number] = animals
    agenda.amounts[route.source] -= animals
    land.claims[_UNSPENT, route.source] -= route.chance
