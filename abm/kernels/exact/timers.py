"""A binary heap of the animals that are waiting for a set time, soonest first.

Each animal's details hold its place in the heap, so that one that dies first can be taken out.
"""

from abm.kernels.exact.layout import Clock, Detail, Timer
from abm.kernels.layout import NONE
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel
from ecosystem.kernels.records import Rows


@kernel
def settle(timers: Rows[Timer], size: int, place: int, details: Rows[Detail]) -> None:
    """Put the timer that is just past the end of the heap in order, starting from `place`."""
    stay_compact()
    due = timers[size].due
    while place > 0 and timers[(place - 1) // 2].due > due:
        _move(timers, (place - 1) // 2, place, details)
        place = (place - 1) // 2
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            child += timers[child + 1].due < timers[child].due
        if timers[child].due >= due:
            break
        _move(timers, child, place, details)
        place = child
    _move(timers, size, place, details)


@hot
def cancel(timers: Rows[Timer], clock: Clock, slot: int, details: Rows[Detail]) -> None:
    """Take out an animal's timer, if it has one."""
    place = details[slot].timer
    if place != NONE:
        clock.timers -= 1
        if place < clock.timers:
            settle(timers, clock.timers, place, details)
        details[slot].timer = NONE


@hot
def _move(timers: Rows[Timer], old: int, new: int, details: Rows[Detail]) -> None:
    timers[new] = timers[old]
    details[timers[new].base + timers[new].index].timer = new
