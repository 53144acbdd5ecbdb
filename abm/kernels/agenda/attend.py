"""What comes next in a run: something that is due, a report, or a stretch of the engine's work.

An engine calls `attend` again and again. It carries out any orders between one call and the next,
and may return to Python there, so nothing here depends on when it does.
"""

import math

from abm.kernels.agenda.actions import apply, carry_out, restart
from abm.kernels.agenda.conditions import holds, read_state
from abm.kernels.agenda.following import follow_state
from abm.kernels.agenda.layout import (
    ACTED,
    AMOUNT,
    DERIVED,
    IDLE,
    LEAVING,
    NOW,
    RUNNING,
    SETTLING,
    Agenda,
    Follower,
)
from abm.kernels.agenda.timeline import draw, schedule
from abm.kernels.layout import NONE, Status
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel
from ecosystem.kernels.evaluate import evaluate
from ecosystem.kernels.precision import MOST_RULES_AT_ONCE
from ecosystem.kernels.times import margin


@kernel
def attend(agenda: Agenda, follower: Follower) -> bool:
    """Do the next thing. True if that is for the engine, which is then to run to `clock.pause`."""
    stay_compact()
    clock, times = agenda.clock[0], agenda.times
    if clock.phase != RUNNING and not clock.failure and do_what_is_due(agenda):
        return False
    if len(follower.watches) and clock.phase != IDLE:
        follow_state(follower, agenda)
    if clock.failure or clock.phase == IDLE:
        clock.phase = IDLE
        return False
    if clock.phase == RUNNING and clock.has_arrived and clock.time >= clock.stop:
        clock.phase = SETTLING
        return False
    if clock.phase == SETTLING or clock.has_arrived:
        report(agenda)
    if clock.rows == len(times):
        clock.phase = IDLE
        return False
    if clock.phase == SETTLING and clock.rules_follow_time:  # `time > 5` turns true only now
        clock.phase, clock.left_instant = LEAVING, clock.time
        return False
    if clock.phase != RUNNING:
        clock.phase, clock.stop = RUNNING, min(times[-1], min(next_due(agenda), clock.horizon))
    clock.pause, clock.has_arrived = min(times[clock.rows], clock.stop), False
    return True


@hot
def next_due(agenda: Agenda) -> float:
    """When the next of the series is."""
    number = agenda.clock[0].next_series
    return math.inf if number == NONE else agenda.series[number].due


@kernel
def do_what_is_due(agenda: Agenda) -> bool:
    """Do one thing that is due at this moment, in the manual's order. False if none is."""
    stay_compact()
    clock, actions = agenda.clock[0], agenda.actions
    if clock.unscheduled:
        for number in range(len(agenda.series)):
            schedule(agenda, number, clock.time)
        clock.unscheduled = False
    if clock.requested:
        clock.requested, clock.action = False, len(actions) - 1
        carry_out(agenda, actions[clock.action])
        return True
    if clock.time >= clock.horizon:
        restart(agenda, clock.new_constants)
        return True
    if clock.phase == IDLE:
        return False
    for number in range(len(actions) if clock.rounds else 0):
        if actions[number].is_due:
            actions[number].is_due = False
            apply(agenda, number)
            return True
    moment = max(clock.time, clock.left_instant + 2 * margin(clock.left_instant))
    if next_due(agenda) > clock.time:
        return clock.has_rules and _read_rules(agenda, moment)
    clock.series = clock.next_series
    series = agenda.series[clock.series]
    draw(agenda, clock.series)
    schedule(agenda, clock.series, series.due)
    clock.action = series.action
    if series.action == NONE:
        restart(agenda, True)
    elif actions[series.action].gate == NONE or holds(agenda, series.action, moment):
        apply(agenda, series.action)
    return True


@hot
def _read_rules(agenda: Agenda, moment: float) -> bool:
    """Mark each threshold rule whose condition has turned true. False if none has."""
    clock, last_due = agenda.clock[0], NONE
    for number in range(len(agenda.actions)):
        rule = agenda.actions[number]
        if rule.is_rule and not clock.failure:
            held, rule.holds = rule.holds, holds(agenda, number, moment)
            rule.is_due = rule.holds and not held
            last_due = number if rule.is_due else last_due
    clock.rounds = 0 if last_due == NONE else clock.rounds + 1
    if clock.rounds > MOST_RULES_AT_ONCE:
        clock.failure, clock.action = Status.ENDLESS_RULES.value, last_due
    return last_due != NONE


@kernel
def report(agenda: Agenda) -> None:
    """Fill the rows that are due by now."""
    clock = agenda.clock[0]
    while clock.rows < len(agenda.times) and agenda.times[clock.rows] <= clock.time:
        _fill_row(agenda)


@hot
def _fill_row(agenda: Agenda) -> None:
    clock, table = agenda.clock[0], agenda.table
    if clock.has_derived:
        read_state(agenda, agenda.times[clock.rows])
        evaluate(
            agenda.code, clock.first_derived_step, clock.last_derived_step, agenda.registers[NOW]
        )
    for column in range(table.shape[2]):
        table[clock.run, clock.rows, column] = 0.0
    for term in agenda.terms:
        value = term.fired
        if term.kind == AMOUNT:
            value = agenda.amounts[term.index]
        elif term.kind == DERIVED:
            value = agenda.registers[NOW, term.index]
        elif term.kind == ACTED:
            value = 0.0 if math.isnan(agenda.ledger[term.index]) else abs(agenda.ledger[term.index])
        table[clock.run, clock.rows, term.column] += term.weight * value
    clock.work += len(agenda.terms) // 2 + clock.last_derived_step - clock.first_derived_step
    clock.rows += 1
