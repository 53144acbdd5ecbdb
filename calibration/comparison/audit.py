"""Watching a stretch of a run, to tally its events against the rates of the equations.

A stretch starts at a time fixed beforehand and ends when an allowance of work is spent. Nothing
that happens in it decides whether it counts, so the tally is fair.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from abm.exact import ExactRun
from aggregate.rates import change_matrix, channel_rates
from calibration.comparison.glances import Glances, GoTo, suits_glances
from calibration.comparison.held_rates import HeldRates, split_rates
from calibration.comparison.tally import Tally
from ecosystem.model import Ecosystem
from ecosystem.moments import margin
from ecosystem.run import Array, Run
from ecosystem.streams import random_stream
from ecosystem.structure import Structure

_EVENTS_A_STRETCH = 16_000
_EVENTS_BY_GLANCES = 18_000  # more, to make up for the width of their bounds
_STEPS_A_STRETCH = 128
_LOOKS_A_RUN = 4096  # at rates that change with time, where events are too far apart
CELLS_AT_ONCE = 400_000  # small enough for the processor's cache

# A step of the leap engine turns over about this share of any stock, or one animal.
TURNOVER = 0.05
ABRUPT = 10.0  # a rate that could change this many times over in a step cannot be followed


def auditor_of(run: Run) -> "EventAuditor | StepAuditor":
    """The auditor that suits a run of individuals."""
    return EventAuditor(run) if isinstance(run, ExactRun) else StepAuditor(run)


def needs_steps(model: Ecosystem, engine: str) -> bool:
    """Whether a run must be stopped again and again to be followed, which is slow."""
    pools = {stock.name for stock in model.network.stocks if stock.continuous}
    is_traced = engine == "exact" and not model.landscape
    return not (is_traced and pools.isdisjoint(read_by_events(model.structure)))


@lru_cache(maxsize=32)
def read_by_events(structure: Structure) -> set[str]:
    """The names that decide how often whole animals are moved."""
    parts, leaves = structure.network.compartments, structure.definitions.leaves
    names: set[str] = set()
    for channel in structure.network.channels:
        if not channel.continuous:
            names |= leaves(channel.rate) | {parts[index].name for index, _ in channel.needs}
    return names


def _pools(model: Ecosystem) -> NDArray[np.bool_]:
    return np.array([part.stock.continuous for part in model.network.compartments], dtype=bool)


def about(step: float, run: Run, rng: np.random.Generator) -> float:
    """A time about one step ahead. Steps are uneven, so that no cycle can hide between them."""
    return run.time + max(step * rng.uniform(0.6, 1.6), 8 * margin(run.time))


def _inside(times: Array, first: Array | float, last: Array | float) -> Array:
    """Times kept just clear of the ends of their stretch, where a rate may jump."""
    clear = margin(float(np.abs(times).max()))
    return np.minimum(np.maximum(times, first + 2 * clear), last - 2 * clear)


class EventAuditor:
    """Follows the exact engine event by event. That does not change the run."""

    def __init__(self, run: ExactRun) -> None:
        model = run.model
        self.tally = Tally.empty(model)
        self._run = run
        self._pools = _pools(model)
        self._stepping = needs_steps(model, run.engine)
        self._steady = not self._stepping and "time" not in read_by_events(model.structure)
        self._rng = random_stream(run.seed, run.replicate, "audit")
        looks = 0 if self._steady or self._stepping else _LOOKS_A_RUN
        self._looks = np.sort(self._rng.uniform(model.settings.start, model.until, looks))
        self._fired: Array | None = None
        self._allowance, self._settled = 0, False
        self._kept: list[tuple[Array, ...]] = []  # intervals, all under `_constants`
        self._constants: dict[str, float] = {}
        self._held, (_, self._others) = HeldRates(model), split_rates(model.structure)
        self._glances = Glances(run, self.tally) if self._steady and suits_glances(model) else None

    def watch(self, end: float, go_to: GoTo) -> None:
        """Follow one stretch, from now until the allowance is spent or the run is at `end`."""
        run = self._run
        step = (end - run.time) / _STEPS_A_STRETCH if self._stepping else np.inf
        owed = self._glances.watch(end, go_to, _EVENTS_BY_GLANCES) if self._glances else 1
        self._allowance = round(owed * _EVENTS_A_STRETCH)
        self.tally.stretches += 1
        while self._allowance > 0 and run.time < end and not run.failure:
            self._open(settled=True)
            go_to(min(about(step, run, self._rng), end), self._on_pause)
        if self._fired is not None:
            run.end_trace()
            self._fired = None
        self._integrate_kept()

    def finish(self) -> Tally:
        """The tally of all the stretches."""
        self._integrate_held()
        if self._glances:
            self._glances.integrate()
        return self.tally

    def _open(self, *, settled: bool) -> None:
        self._run.start_trace()
        self._fired, self._settled = self._run.fired(), settled

    def _on_pause(self) -> None:
        if self._fired is None:
            return
        times, states = self._run.end_trace()
        self.tally.events += self._run.fired() - self._fired
        self._fired = None
        if self._settled:  # the engine's own first row has the pools as they were at its last event
            states[np.ix_(times == times[0], self._pools)] = states[0, self._pools]
        self._keep(*self._with_looks(times, states))
        self._allowance -= max(len(times), _EVENTS_A_STRETCH // _STEPS_A_STRETCH)
        if self._allowance > 0:
            self._open(settled=False)

    def _with_looks(self, times: Array, states: Array) -> tuple[Array, Array]:
        looks = self._looks[(self._looks > times[0]) & (self._looks < times[-1])]
        if not len(looks):
            return times, states
        places = np.searchsorted(times, looks, side="right")
        return np.insert(times, places, looks), np.insert(states, places, states[places - 1], 0)

    def _keep(self, times: Array, states: Array) -> None:
        """Between two rows the animals stand still, while time and the pools move on."""
        if self._constants != self._run.constants:
            self._integrate_kept()
            self._integrate_held()
            self._constants = {**self._run.constants}
        self._held.add(np.diff(times), states[:-1])
        if self._others.numbers:
            moments, read = _inside(times, times[0], times[-1]), self._others.read
            states = states[:, read]
            later = np.where(self._pools[read], states[1:], states[:-1])
            self._kept.append((np.diff(times), moments[:-1], moments[1:], states[:-1], later))

    def _integrate_held(self) -> None:
        integrals = self._held.integrate(self._constants)
        self.tally.least += integrals
        self.tally.most += integrals

    def _integrate_kept(self) -> None:
        """Rates are far cheaper to work out for many intervals at once."""
        if not self._kept:
            return
        lengths, starts, ends, before, after = map(np.concatenate, zip(*self._kept, strict=True))
        self._kept = []
        channels = self._others.numbers
        rates = partial(self._others.at, self._run.model, self._constants, individuals=True)
        size = CELLS_AT_ONCE // max(len(channels), before.shape[1]) + 1
        for start in range(0, len(lengths), size):
            rows = slice(start, start + size)
            first = rates(starts[rows], before[rows].T).T
            last = first if self._steady else rates(ends[rows], after[rows].T).T
            self.tally.expect(lengths[rows], first, last, channels)


class _Step(NamedTuple):
    start: float
    end: float
    before: Array
    after: Array
    fired: Array
    constants: dict[str, float]


class StepAuditor:
    """Follows the leap engine, which has no single events, in steps so short that little changes.

    That shortens the engine's own steps. So it tests the engine's rates, not its choice of step.
    """

    def __init__(self, run: Run) -> None:
        self.tally = Tally.empty(run.model)
        self._run = run
        changes = change_matrix(run.model, run.constants)
        by_chance = [not channel.continuous for channel in run.model.network.channels]
        self._moved, self._largest_gains = (
            sparse.csr_array(np.abs(changes).T),
            changes[by_chance].max(axis=0, initial=0),
        )
        self._rng = random_stream(run.seed, run.replicate, "audit")
        self._steps: list[_Step] = []

    def watch(self, end: float, go_to: GoTo) -> None:
        """Follow one stretch, from now until the allowance is spent or the run is at `end`."""
        run = self._run
        longest = (end - run.time) / _STEPS_A_STRETCH
        length = longest / 4096
        steps: list[_Step] = []
        while len(steps) < _STEPS_A_STRETCH and run.time < end and not run.failure:
            steps.append(step := self._step(min(about(length, run, self._rng), end), go_to))
            sizes = np.maximum(np.abs(step.before), 1 / TURNOVER)
            turnover = np.max(self._moved @ np.abs(step.fired) / sizes) / TURNOVER
            length = min(length / max(turnover, 1 / 2), longest)
        if steps:
            self.tally.stretches += 1
            self._steps += steps
        if len(self._steps) * len(self.tally.events) > CELLS_AT_ONCE:
            self._count()

    def finish(self) -> Tally:
        """The tally of all the stretches."""
        if self._steps:
            self._count()
        return self.tally

    def _step(self, stop: float, go_to: GoTo) -> _Step:
        """Run on to `stop`, and return what happened up to the first pause."""
        run = self._run
        start, before, fired = run.time, run.state(), run.fired()
        pauses: list[_Step] = []

        def on_pause() -> None:
            happened = run.fired() - fired
            pauses.append(_Step(start, run.time, before, run.state(), happened, {**run.constants}))

        go_to(stop, on_pause)
        return pauses[0]

    def _count(self) -> None:
        model, steps, self._steps = self._run.model, self._steps, []
        starts, ends, before, after, fired = map(np.array, list(zip(*steps, strict=True))[:5])
        constants = {
            name: np.array([step.constants[name] for step in steps]) for name in steps[0].constants
        }
        first, last = (
            channel_rates(model, constants, _inside(times, starts, ends), states, individuals=True)
            for times, states in ((starts, before), (ends, after))
        )
        smooth = self._is_smooth(constants | {"time": _inside(starts, starts, ends)}, before)
        self.tally.events += np.where(smooth, fired, 0).sum(axis=0)
        self.tally.expect(ends - starts, np.where(smooth, first, 0), np.where(smooth, last, 0))

    def _is_smooth(self, given: dict[str, Array], states: Array) -> Array:
        """For each step and channel, judging by its start alone: is no threshold within reach?"""
        model = self._run.model
        reach = TURNOVER * np.abs(states) + 2 * ~_pools(model)
        above = states + np.maximum(reach, self._largest_gains)  # a flock may come at any moment
        nearby = np.stack([np.where(states < 0, states, (states - reach).clip(0)), above])
        parts = model.network.compartments
        densities = {part.name: nearby[..., i] / model.scale for i, part in enumerate(parts)}
        scope = model.scope(given | densities)
        shape = (2, len(states))
        rates = np.array(
            [np.broadcast_to(scope.value(each.rate), shape) for each in model.network.channels]
        )
        highest, lowest = rates.max(axis=1), rates.min(axis=1)
        return (np.isfinite(highest) & (highest <= ABRUPT * lowest)).T
