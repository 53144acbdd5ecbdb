"""What comes next in a landscape: a visit to a patch that is due, moves, a report, or a run.

An engine may return to Python between any two tasks, or part of the way through one, so nothing
here depends on when it does.
"""

import math

import numpy as np

from abm.kernels.agenda.attend import do_what_is_due, next_due
from abm.kernels.agenda.engine import STALL_SHARE, STALL_WORK
from abm.kernels.agenda.layout import IDLE, NOW, SETTLING, Agenda
from abm.kernels.by_reference import at_offset
from abm.kernels.landscape.layout import (
    FINISHED,
    MOVE,
    NEEDS_WEATHER,
    PAUSED,
    PLAN_MOVES,
    REPORT,
    RUN,
    VISIT,
    Land,
)
from abm.kernels.landscape.records import AnyWorld, fail, trace
from abm.kernels.landscape.tournament import set_time, soonest
from abm.kernels.layout import NONE, Status
from abm.kernels.random_numbers import bits
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel
from ecosystem.kernels.times import margin

U = np.uint64

_VISIT_WORK = 10


@kernel
def next_task(land: Land, agendas: Agenda, allowed: int) -> int:
    """The next thing to do. A visit is to `clock.patch`, and a run is to `clock.pause`."""
    stay_compact()
    clock = land.clock[0]
    _check_progress(land)
    if clock.failure:
        return FINISHED
    if clock.work >= allowed or not has_room_to_trace(land):
        return PAUSED
    if clock.is_moving:
        return MOVE
    if clock.is_running:
        return RUN
    if clock.is_idle:
        clock.patch = land.wanted[clock.wanted - 1] if clock.wanted else NONE
        return VISIT if clock.wanted else FINISHED
    if clock.draw < len(land.weather_times) and land.weather_times[clock.draw] <= clock.time:
        _take_weather(land, agendas)
    if clock.has_weather and clock.draw == len(land.weather_times):
        return NEEDS_WEATHER
    if land.stops[1] <= clock.time:
        clock.patch = soonest(land.stops)
        return VISIT
    if clock.parked:
        return PLAN_MOVES
    if clock.has_new_tallies:
        trace(land, clock.time)
    if clock.rows == len(land.times):
        return FINISHED
    if land.times[clock.rows] <= clock.time:
        return REPORT
    clock.pause = min(land.times[clock.rows], land.stops[1])
    if clock.has_weather:
        clock.pause = min(clock.pause, land.weather_times[clock.draw])
    return RUN


@hot
def has_room_to_trace(land: Land) -> bool:
    """For a few more rows."""
    return land.clock[0].trace_rows + 4 < len(land.trace)


@hot
def _check_progress(land: Land) -> None:
    clock = land.clock[0]
    if clock.time - clock.stall_time > STALL_SHARE * clock.span:
        clock.stall_time, clock.stall_work = clock.time, clock.work
    if clock.work > clock.work_limit:
        fail(land, 0, Status.OUT_OF_WORK.value)
    elif clock.work - clock.stall_work > 10 * STALL_WORK:
        fail(land, 0, Status.STALLED.value)


@hot
def _take_weather(land: Land, agendas: Agenda) -> None:
    clock = land.clock[0]
    for number in range(len(land.patches)):
        agenda = at_offset(agendas, number * clock.stride)
        asked = agenda.clock[0]
        for index in range(land.weather.shape[1]):
            agenda.registers[NOW, asked.first_variable + index] = land.weather[
                clock.draw, index, number
            ]
        asked.horizon, asked.new_constants, asked.action = -math.inf, True, NONE
        set_time(land.stops, number, clock.time)
    clock.draw += 1


@kernel
def begin_visit(land: Land, world: AnyWorld, agenda: Agenda, number: int, time: float) -> None:
    """Bring a patch's agenda to some time, and wake the patch if it sleeps."""
    stay_compact()
    clock, patch = land.clock[0], land.patches[number]
    for word in range(0 if patch.is_awake else land.rows.shape[1]):
        land.rows[U(number), U(word)] = land.fresh_rows[U(number), U(word)]
    for word in range(0 if patch.is_seeded else 4):
        world.rng[word], world.second_rng[word] = bits(land.rng), bits(land.rng)
        agenda.streams[len(agenda.series), word] = bits(land.rng)
    patch.is_awake, patch.is_seeded, patch.is_still = True, True, False
    asked = agenda.clock[0]
    asked.time, asked.phase = time, IDLE if clock.is_idle else SETTLING
    clock.is_disturbed = True


@kernel
def attend_to(land: Land, agenda: Agenda, number: int) -> bool:
    """Do the next thing that is due in a patch. False if none is, or if it is a move."""
    stay_compact()
    asked = agenda.clock[0]
    if asked.failure:
        return False
    is_ready = not (asked.unscheduled or asked.requested or asked.time >= asked.horizon)
    if is_ready and asked.phase != IDLE and is_move_due(land, agenda):
        land.clock[0].parked += not land.patches[number].is_parked
        land.patches[number].is_parked = True
        return False
    return do_what_is_due(agenda)


@hot
def is_move_due(land: Land, agenda: Agenda) -> bool:
    """Whether that is the next thing in a patch's agenda, and its time has come."""
    asked = agenda.clock[0]
    return next_due(agenda) <= asked.time and land.is_move[agenda.series[asked.next_series].action]


@kernel
def end_visit(land: Land, agenda: Agenda, number: int) -> None:
    """Set when the patch is to be visited again."""
    stay_compact()
    clock, asked = land.clock[0], agenda.clock[0]
    fail(land, number, asked.failure)
    clock.work, asked.work = clock.work + asked.work + _VISIT_WORK, 0
    stop = asked.horizon
    for series in agenda.series:
        if clock.waits_for_chance or not series.at_random:
            stop = min(stop, series.due)
    if land.patches[number].is_parked:
        stop = math.inf
    elif clock.is_idle:
        stop, clock.wanted = asked.time, clock.wanted - 1
    elif asked.rules_follow_time and asked.time > asked.left_instant + 3 * margin(asked.time):
        # `time > 5` turns true only once this moment has been reported.
        stop, asked.left_instant = min(stop, asked.time + 2 * margin(asked.time)), asked.time
    set_time(land.stops, number, stop)
