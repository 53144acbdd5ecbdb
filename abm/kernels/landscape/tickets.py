"""Choosing the patch of the next candidate in constant time, however many patches there are.

Each patch holds enough tickets to cover the bound on the rate of its events, and a candidate is a
draw among all the tickets (as in the discrete buckets of Rajasekaran and Ross 1993). A ticket that
is no longer needed is thrown away when it is next drawn, so no patch has to know where its own are.
"""

import math

import numpy as np

from abm.kernels.landscape.layout import Lottery, LotteryClock
from abm.kernels.layout import NONE
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel

U = np.uint64

# The mean tickets of a patch that has any. With few, rounding up wastes candidates.
_FEWEST, _USUAL, MOST_TICKETS = 4, 6, 12


@kernel
def add_tickets(lottery: Lottery, number: int) -> None:
    """Give a patch enough to cover its bound."""
    stay_compact()
    clock, patch = lottery.clock[0], lottery.holders[U(number)]
    if clock.tickets == 0:
        clock.ticket_rate, clock.chosen = max(patch.upper / _USUAL, 1e-300), 0
    clock.holders += patch.tickets == 0
    others = clock.tickets - patch.tickets
    while others + patch.upper / clock.ticket_rate > MOST_TICKETS * clock.holders:
        _halve(lottery)
        others = clock.tickets - patch.tickets
    while patch.tickets * clock.ticket_rate < patch.upper:
        lottery.tickets[U(clock.tickets)] = number
        clock.tickets, patch.tickets = clock.tickets + 1, patch.tickets + 1
    _fit_draws(clock)


@hot
def after_idle_draw(lottery: Lottery, place: int) -> None:
    """Throw away a ticket that has given no candidate, if its patch can do without it."""
    clock, patch = lottery.clock[0], lottery.holders[lottery.tickets[U(place)]]
    if (patch.tickets - 1) * clock.ticket_rate >= patch.upper:
        _discard(lottery, place)
    if clock.tickets < _FEWEST * clock.holders and patch.upper > 1e-290:
        _double(lottery)
    _fit_draws(clock)


@hot
def _discard(lottery: Lottery, place: int) -> None:
    clock, patch = lottery.clock[0], lottery.holders[lottery.tickets[U(place)]]
    clock.tickets, patch.tickets = clock.tickets - 1, patch.tickets - 1
    clock.holders, patch.version = clock.holders - (patch.tickets == 0), patch.version + 1
    lottery.tickets[U(place)] = lottery.tickets[U(clock.tickets)]
    lottery.tickets[U(clock.tickets)] = NONE


@hot
def _fit_draws(clock: LotteryClock) -> None:
    """Some blanks keep the number of draws steady, so that a draw can be looked up ahead."""
    if not clock.draws - clock.draws // 16 <= clock.tickets <= clock.draws:
        clock.draws, clock.chosen = clock.tickets + clock.tickets // 32, 0
    clock.mean_wait = 1 / (clock.draws * clock.ticket_rate) if clock.draws else math.inf


@kernel
def _halve(lottery: Lottery) -> None:
    stay_compact()
    clock = lottery.clock[0]
    clock.ticket_rate, clock.chosen = 2 * clock.ticket_rate, 0
    for place in range(clock.tickets - 1, -1, -1):
        patch = lottery.holders[lottery.tickets[place]]
        if (patch.tickets - 1) * clock.ticket_rate >= patch.upper:
            _discard(lottery, place)


@kernel
def _double(lottery: Lottery) -> None:
    stay_compact()
    clock = lottery.clock[0]
    for place in range(clock.tickets):
        lottery.tickets[clock.tickets + place] = lottery.tickets[place]
        lottery.holders[lottery.tickets[place]].tickets += 1
    clock.tickets, clock.ticket_rate, clock.chosen = 2 * clock.tickets, clock.ticket_rate / 2, 0
