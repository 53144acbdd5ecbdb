"""Auditing a wide web on `exact` by glances, since a trace costs every count at every event.

A report gives each count, and how many each flow has taken. Between two reports a count was no
lower than its first value less its losses, and no higher than its second plus them. So each rate
has sure bounds, and they are close if the reports are. Its losses are also its gains less its
change, so a web with fewer flows that give than flows that take reports those instead.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from abm.exact import ExactRun
from calibration.comparison.rate_bounds import bounded_integrals, can_be_bounded
from calibration.comparison.tally import Tally
from ecosystem.breakpoints import margin
from ecosystem.model import Ecosystem
from ecosystem.run import Array
from ecosystem.structure import Structure
from ecosystem.trajectory import Trajectory, animals_moved

_WIDE = 50  # compartments
_FEWEST_EACH, _FEWEST_IN_ALL = 10, 5000  # animals: with fewer, a glance would cover few events
_TURNOVER = 0.006  # the most of any stock that should be lost between two glances
_GLANCES_A_LEG = 64
_FIRST_STEP = 1e-6  # of the run
_MOST_GROWTH = 8  # of the step, from one leg to the next
# A leg is poor if it is cut short, or if some quick stock keeps it down to so few events.
_FEW_EVENTS, _MOST_POOR_LEGS = 1000, 3


class GoTo(Protocol):
    """Takes a run on to a time, and gives its reports on the way.

    The engine pauses before every action and breakpoint, so constants never change between two
    calls of `on_pause`. `glances` are further times to report at, with some running `totals`.
    """

    def __call__(
        self,
        stop: float,
        on_pause: Callable[[], None] = ...,
        glances: Array = ...,
        totals: tuple[str, ...] = ...,
    ) -> Trajectory: ...


class _Moment(NamedTuple):
    time: float
    state: Array
    fired: Array


def suits_glances(model: Ecosystem) -> bool:
    """Whether a web is wide, and its reports give every compartment as whole animals."""
    parts = model.network.compartments
    stocks = [part.stock.name for part in parts if not part.stock.continuous]
    return len(parts) >= _WIDE and stocks == list(model.structure.reported)[: len(parts)]


class Glances:
    """Adds to a tally whatever of a run can be audited by glances."""

    def __init__(self, run: ExactRun, tally: Tally) -> None:
        self._run, self._tally = run, tally
        self._step = _FIRST_STEP * (run.model.until - run.model.settings.start)
        self._constants: Mapping[str, float] | None = None
        self._is_bounded = False
        self._kept: list[tuple[Array, Array]] = []  # intervals, all under `_constants`

    def watch(self, end: float, go_to: GoTo, allowance: float) -> float:
        """Follow some events, up to `end` and while glances suit. Returns the share still owed."""
        seen, poor_legs = 0.0, 0
        self._step /= 2  # the run may have quickened since the last stretch
        while seen < allowance and poor_legs < _MOST_POOR_LEGS and self._suits_now(end):
            events, is_poor = self._leg(end, go_to)
            seen, poor_legs = seen + events, poor_legs + is_poor
        return 1 - seen / allowance

    def integrate(self) -> None:
        """Bring the tally's expected events up to date."""
        if self._kept and self._constants is not None:
            lengths, amounts = (np.concatenate(e, axis=-1) for e in zip(*self._kept, strict=True))
            least, most = bounded_integrals(self._run.model, self._constants, lengths, amounts)
            self._tally.least += least
            self._tally.most += most
        self._kept = []

    def _suits_now(self, end: float) -> bool:
        run, state = self._run, self._run.state()
        if run.time >= end or run.failure:
            return False
        if state.min() < _FEWEST_EACH or state.sum() < _FEWEST_IN_ALL:
            return False
        if self._constants != run.constants:
            self.integrate()
            self._constants = {**run.constants}
            self._is_bounded = can_be_bounded(run.model, run.constants)
        return self._is_bounded

    def _now(self) -> _Moment:
        run = self._run
        return _Moment(run.time, run.state(), run.fired())

    def _leg(self, end: float, go_to: GoTo) -> tuple[float, bool]:
        """Keep some glances, up to the first pause. Returns the events, and if the leg is poor."""
        first, pauses = self._now(), list[_Moment]()
        step = max(self._step, 8 * margin(first.time))
        glances = first.time + step * np.arange(1, _GLANCES_A_LEG + 1)
        stop = min(glances[-1], end)
        flows, totals, shares, are_gains = _movements(self._run.model.structure)
        path = go_to(stop, lambda: pauses.append(self._now()), glances[glances < stop], flows)
        last = pauses[0]
        rows = (first.time < path.times) & (path.times < last.time)
        times = np.concatenate([[first.time], path.times[rows], [last.time]])
        counts = np.column_stack([first.state, path.values[rows, : len(first.state)].T, last.state])
        moved = np.array([path.totals[flow] for flow in flows]).reshape(len(flows), len(rows))
        moved = np.column_stack([totals @ first.fired, moved[:, rows], totals @ last.fired])
        losses = np.diff(shares @ moved - counts if are_gains else shares @ moved)
        amounts = np.stack([(counts[:, :-1] - losses).clip(0), counts[:, 1:] + losses], axis=1)
        self._kept.append((np.diff(times), amounts))
        self._tally.events += last.fired - first.fired
        events = float((last.fired - first.fired).sum())
        turnover = (losses.sum(axis=1) / first.state).max() / losses.shape[1] / _TURNOVER
        if last.time < stop:  # an action or new weather may have quickened the run
            self._step = step / max(turnover, 2)
            return events, True
        self._step = step / max(turnover, 1 / _MOST_GROWTH)
        return events, bool(events < _FEW_EVENTS * turnover)


class _Movements(NamedTuple):
    """The flows that take animals, or else those that give them.

    Attributes:
        totals: Makes their totals from the channels' events.
        shares: Makes, from those, the most that each compartment can have lost, or gained.
    """

    flows: tuple[str, ...]
    totals: sparse.csr_array
    shares: sparse.csr_array
    are_gains: bool


@lru_cache(maxsize=32)
def _movements(structure: Structure) -> _Movements:
    channels = structure.network.channels
    taking = dict.fromkeys(channel.flow.name for channel in channels if channel.takes)
    giving = {channel.flow.name: channel.flow for channel in channels if channel.gives}
    # A total counts broods, and so does not tell how many young there were.
    are_gains = len(giving) < len(taking) and not any(flow.clutch for flow in giving.values())
    flows = tuple(giving if are_gains else taking)
    totals = np.zeros((len(flows), len(channels)))
    shares = np.zeros((len(structure.network.compartments), len(flows)))
    for number, channel in enumerate(channels):
        if channel.flow.name in flows:
            row, each = flows.index(channel.flow.name), np.zeros(len(shares))
            totals[row, number] = moved = animals_moved(channel, channel.flow.name)
            gains = ((gain.compartment, gain.number) for gain in channel.gives)
            for index, animals in gains if are_gains else channel.takes:
                each[index] += animals / moved
            shares[:, row] = np.maximum(shares[:, row], each)
    return _Movements(flows, sparse.csr_array(totals), sparse.csr_array(shares), are_gains)
