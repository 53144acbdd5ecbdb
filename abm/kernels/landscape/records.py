"""What a landscape's run writes down: which patches are occupied, its trace, and its reports."""

from typing import Any

import numpy as np

from abm.kernels.agenda.layout import NOW, Agenda
from abm.kernels.landscape.layout import AMOUNT, VARIABLE, Land
from abm.kernels.layout import NONE, Status
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel

U = np.uint64
AnyWorld = Any


@hot
def fail(land: Land, patch: int, status: int) -> None:
    """Stop the run, if a status says that a patch has failed."""
    clock = land.clock[0]
    if status >= Status.EXPLODED.value and not clock.failure:
        clock.failure, clock.patch = status, patch


@kernel
def count_heads(land: Land, world: AnyWorld, number: int, time: float) -> None:
    """Note how many animals a patch has, and any species that has come or gone."""
    stay_compact()
    clock, patch, living = land.clock[0], land.patches[U(number)], 0.0
    for place in range(len(land.species)):
        species, stay, animals = land.species[place], land.stays[U(number), place], 0.0
        for index in range(species.first, species.last):
            animals += world.compartments[U(index)].count
        living += animals
        if animals > 0 and not stay.is_held:
            stay.since, stay.arrival = time, stay.arrival if stay.losses else time
            stay.is_held, species.occupied = True, species.occupied + 1
        elif animals == 0 and stay.is_held:
            stay.first_loss = stay.first_loss if stay.losses else time
            stay.losses, stay.time_held = stay.losses + 1, stay.time_held + time - stay.since
            stay.is_held, species.occupied = False, species.occupied - 1
    clock.living, patch.living = clock.living + living - patch.living, living
    if not clock.living <= clock.limit:
        fail(land, number, Status.EXPLODED.value)


@kernel
def retally(land: Land, agenda: Agenda, number: int) -> None:
    """Bring a patch's part in the tallies up to date. Its agenda must just have been told."""
    stay_compact()
    for place in range(len(land.tallies)):
        tally = land.tallies[place]
        if tally.patch != NONE and tally.patch != number:
            continue
        if tally.kind == AMOUNT:
            part = agenda.amounts[tally.index]
        elif tally.kind == VARIABLE:
            part = agenda.registers[NOW, agenda.clock[0].first_variable + tally.index]
            part *= land.patches[number].share if tally.patch == NONE else 1.0
        else:
            part = 1.0 * land.stays[number, tally.index].is_held
        if part != land.tallied[U(number), place]:
            tally.total = (tally.total - land.tallied[U(number), place]) + part
            land.tallied[U(number), place], land.clock[0].has_new_tallies = part, True


@kernel
def trace(land: Land, time: float) -> None:
    """Add a row to the trace."""
    stay_compact()
    clock = land.clock[0]
    land.trace[clock.trace_rows, 0] = time
    for place in range(len(land.tallies)):
        land.trace[clock.trace_rows, place + 1] = land.tallies[place].total
    clock.trace_rows, clock.has_new_tallies = clock.trace_rows + 1, False


@kernel
def report_patch(land: Land, agenda: Agenda, number: int) -> None:
    """Add a patch to the next row of the reports. Its agenda must just have been told."""
    stay_compact()
    clock, size = land.clock[0], len(agenda.amounts)
    for index in range(size):
        land.totals[clock.rows, index] += agenda.amounts[index]
    for index in range(land.totals.shape[1] - size - len(land.species)):
        value = agenda.registers[NOW, agenda.clock[0].first_variable + index]
        land.totals[clock.rows, size + index] += land.patches[number].share * value
    for shown in land.shown:
        land.by_patch[clock.rows, number, shown.column] += agenda.amounts[shown.compartment]
    retally(land, agenda, number)
    clock.work += 2 + size


@hot
def end_report(land: Land) -> None:
    """Finish that row."""
    clock, first = land.clock[0], land.totals.shape[1] - len(land.species)
    for place in range(len(land.species)):
        land.totals[clock.rows, first + place] = land.species[place].occupied
    clock.rows, clock.has_new_tallies = clock.rows + (not clock.failure), len(land.tallies) > 0
