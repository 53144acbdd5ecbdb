"""Following a landscape in short steps, to tally its events against the rates in every patch.

A step ends just short of whatever is due, and few animals meet any event within it. So in each
patch a rate's integral lies, on average, between those of its values at the two ends. A step's
length is chosen before it is taken, so the tally is fair.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.landscapes.stochastic import StochasticLandscape
from aggregate.landscapes.timeline import Due, PatchTimeline
from aggregate.rates import Rates
from calibration.comparison.audit import ABRUPT, CELLS_AT_ONCE, TURNOVER, about, read_by_events
from calibration.comparison.broods import changing_names
from calibration.comparison.glances import GoTo
from calibration.comparison.landscapes.movement import settlement_varies, timed_departures
from calibration.comparison.landscapes.ways import stated_ways
from calibration.comparison.tally import Moves, Tally
from ecosystem.breakpoints import Breakpoints
from ecosystem.evaluation import Scope
from ecosystem.functions import Value
from ecosystem.landscapes.run import ARRIVED, SET_OUT
from ecosystem.model import Ecosystem
from ecosystem.moments import margin
from ecosystem.run import Array
from ecosystem.streams import random_stream

_MOST_STEPS, _FEWEST_STEPS = 48, 6  # in a stretch
_CELLS_A_STRETCH = 100_000
_STEPS_A_PACE = 16
_SHARE = TURNOVER / 2  # of the animals of any patch and compartment, that meet an event in a step
_CLEAR = 4  # how many margins short of a stop a step ends


class _Look(NamedTuple):
    """A run at one moment."""

    time: float
    state: Array
    constants: dict[str, Array]
    fired: Array
    links: list[Array]
    journeys: Array


def whole_journeys(run: StochasticLandscape) -> Tally:
    """The links that were taken, and what came of it, in a run that counted them from its start."""
    tally, journeys, links = _empty_tally(run.model), run.journeys(), run.link_counts()
    for ways, moves, taken in zip(stated_ways(run.model), tally.moves, links, strict=False):
        moves.links[:], moves.journeys[:] = taken, journeys[ways.routes].sum(axis=0)
    return tally


def _empty_tally(model: Ecosystem) -> Tally:
    moves = [Moves.empty(len(model.patches), len(ways.origins)) for ways in stated_ways(model)]
    return replace(Tally.empty(model), moves=moves)


class PatchAuditor:
    """Follows either engine. That does not change a run on `exact`, but shortens `leap`'s steps."""

    def __init__(self, run: StochasticLandscape) -> None:
        model, channels = run.model, run.model.network.channels
        self._run, self._model, self._ways = run, model, stated_ways(model)
        self.tally = _empty_tally(model)
        self._rates = Rates(model.structure, range(len(channels)))
        self._steady = {**model.constants(), **model.by_patch.constants}
        self._changing = changing_names(model.structure)
        self._follows_time = "time" in read_by_events(model.structure)
        self._losses = np.zeros((len(model.network.compartments), len(channels)))
        for number, channel in enumerate(channels):
            for compartment, _ in channel.needs if channel.flow.dispersal else channel.takes:
                self._losses[compartment, number] = 1
        self._size = len(model.patches) * sum(self._losses.shape)
        self._size += sum(len(ways.origins) for ways in self._ways) // 8
        self._timeline = PatchTimeline(model, run.seed, run.replicate)
        self._rng = random_stream(run.seed, run.replicate, "audit")
        self._steps: list[tuple[_Look, _Look]] = []
        run.count_links()

    def watch(self, end: float, go_to: GoTo) -> None:
        """Follow one stretch, from now until the allowance is spent or the run is at `end`."""
        run = self._run
        left = int(np.clip(_CELLS_A_STRETCH // self._size, _FEWEST_STEPS, _MOST_STEPS))
        longest = (end - run.time) / left
        self.tally.stretches += 1
        while left > 0 and run.time < end - _CLEAR * margin(end) and not run.failure:
            go_to(run.time + 2 * margin(run.time))  # clear of whatever has just turned
            look = self._look()
            stop, length = self._next_stop(look), min(self._pace(look), longest)
            last = min(stop, end) - _CLEAR * margin(min(stop, end))
            for _ in range(min(_STEPS_A_PACE, left)):
                if run.time >= last or run.failure:
                    break
                go_to(min(about(length, run, self._rng), last))
                self._keep(look, look := self._look())
                left -= 1
            if run.time >= last and not run.failure:
                self._cross(min(stop, end), go_to)
                left -= 1

    def finish(self) -> Tally:
        """The tally of all the stretches."""
        self._count()
        return self.tally

    def _look(self) -> _Look:
        run = self._run
        state = run.patch_state()
        constants = {n: each for n, each in run.patch_constants().items() if n in self._changing}
        return _Look(run.time, state, constants, run.fired(), run.link_counts(), run.journeys())

    def _constants(self, own: Mapping[str, Array]) -> dict[str, Value]:
        return {**self._steady, **own}

    def _next_stop(self, look: _Look) -> float:
        """When something is next due, or a rate next jumps with time."""
        while self._timeline.next_time <= look.time:
            self._timeline.take()
        turn = Breakpoints(self._model, self._constants(look.constants)).after(look.time)
        return min(self._timeline.next_time, turn)

    def _pace(self, look: _Look) -> float:
        """A length of step that suits the most fleeting animal that could be in any patch."""
        if not self._losses.size:
            return np.inf
        present = np.maximum(look.state, 2)
        rates = self._rates_at(self._constants(look.constants), look.time, present[None])[:, 0]
        hazards = self._losses @ np.where(np.isfinite(rates), np.abs(rates), 0) / present.T
        return _SHARE / max(hazards.max(), 1e-300)

    def _cross(self, stop: float, go_to: GoTo) -> None:
        """Go on to a stop. If only moves are due there, tally those that set out."""
        before, due = self._look(), list[Due]()
        while self._timeline.next_time <= stop:
            due += self._timeline.take()
        go_to(stop)
        actions = [each.action for each in due if each.action and each.action.dispersal]
        if not due or len(actions) < len(due) or self._run.failure:
            return
        constants, set_out = self._constants(before.constants), self._run.journeys()[:, SET_OUT]
        times = stop + margin(stop) * np.array([[-2], [0], [2]])
        scope = self._scope(constants, times, before.state)
        for place, mean, variance in timed_departures(self._model, actions, scope, before.state):
            counted = (set_out - before.journeys[:, SET_OUT])[self._ways[place].routes].sum()
            self.tally.moves[place].timed[:] += counted, mean, variance

    def _keep(self, before: _Look, after: _Look) -> None:
        if not self._run.failure:
            self._steps.append((before, after))
        if 8 * len(self._steps) * self._size > CELLS_AT_ONCE:
            self._count()

    def _count(self) -> None:
        steps, self._steps = self._steps, []
        if not steps:
            return
        lengths = np.array([after.time - before.time for before, after in steps])
        readings = list(self._readings(*zip(*steps, strict=True)))
        if self._losses.size:
            self._count_flows(steps, lengths, readings)
        for place, ways in enumerate(self._ways):
            if (tree := ways.dispersal.settlement) and settlement_varies(self._model, ways):
                shape = len(steps), len(self._model.patches)
                chances = [np.broadcast_to(self._scope(*r).value(tree), shape) for r in readings]
                self._count_settlers(place, steps, *_bounds(chances))

    def _readings(
        self, firsts: tuple[_Look, ...], lasts: tuple[_Look, ...]
    ) -> Iterator[tuple[dict[str, Value], Array, Array]]:
        """Constants, times and states by step: just below and above the start, then on the path."""
        ends = [
            (
                self._constants(
                    {n: np.array([e.constants[n] for e in looks]) for n in looks[0].constants}
                ),
                np.array([[each.time] for each in looks]),
                np.array([each.state for each in looks]),
            )
            for looks in (firsts, lasts)
        ]
        (constants, starts, states), (_, stops, _) = ends
        reach = (TURNOVER * np.abs(states) + 2) * (states > 0)
        yield constants, starts, np.maximum(states - reach, np.minimum(states, 1))
        yield constants, starts, states + reach
        yield from ends
        for share in (1 / 3, 2 / 3) if self._follows_time else ():
            yield constants, starts + share * (stops - starts), states

    def _count_flows(
        self,
        steps: list[tuple[_Look, _Look]],
        lengths: Array,
        readings: list[tuple[dict[str, Value], Array, Array]],
    ) -> None:
        lowest, highest = _bounds([self._rates_at(*each) for each in readings])
        constants, times, states = readings[2]
        # An infinite rate leaves nobody to be seen, so it is looked for as if there were some.
        highest[np.isinf(self._rates_at(constants, times, np.maximum(states, 2)))] = np.inf
        with np.errstate(invalid="ignore"):
            least, most = lengths @ lowest, lengths @ highest  # by channel and patch
        self.tally.events += sum(after.fired - before.fired for before, after in steps)
        self.tally.least += least.sum(axis=1)
        self.tally.most += most.sum(axis=1)
        routes = self._run.landscape.routes
        for place, (ways, moves) in enumerate(zip(self._ways, self.tally.moves, strict=True)):
            if channels := [c for r in ways.routes if (c := routes[r].channel) is not None]:
                taken = sum(after.links[place] - before.links[place] for before, after in steps)
                moves.departures[0] += np.bincount(ways.origins, taken, len(ways.outflows))
                with np.errstate(invalid="ignore"):
                    moves.departures[1] += least[channels].sum(axis=0) * ways.correction
                    moves.departures[2] += most[channels].sum(axis=0) * ways.correction

    def _count_settlers(
        self, place: int, steps: list[tuple[_Look, _Look]], lowest: Array, highest: Array
    ) -> None:
        ways = self._ways[place]
        for (before, after), low, high in zip(steps, lowest, highest, strict=True):
            alive = (after.links[place] - before.links[place]) * ways.survival
            coming = np.bincount(ways.destinations, alive, len(low))
            arrived = (after.journeys - before.journeys)[ways.routes, ARRIVED].sum()
            is_read = coming > 0
            bounds = (coming[is_read] @ each[is_read].clip(0, 1) for each in (low, high))
            self.tally.moves[place].settlers[:] += arrived, *bounds

    def _rates_at(self, constants: Mapping[str, Value], times: Value, states: Array) -> Array:
        """By channel, step and patch; from states by step, patch and compartment."""
        amounts = np.moveaxis(states, -1, 0)[self._rates.read]
        return self._rates.at(self._model, constants, times, amounts, individuals=True)

    def _scope(self, constants: Mapping[str, Value], times: Array, states: Array) -> Scope:
        model = self._model
        densities = np.moveaxis(states, -1, 0) / (model.scale * self._run.landscape.patches.areas)
        names = (part.name for part in model.network.compartments)
        return model.by_patch.scope(
            {**constants, **dict(zip(names, densities, strict=True)), "time": times}
        )


def _bounds(values: list[Array]) -> tuple[Array, Array]:
    """The least and most on the path; or of all the readings, where a threshold is within reach."""
    below, above, *on_path = values
    lowest, highest = np.minimum.reduce(on_path), np.maximum.reduce(on_path)
    low, high = np.fmin(below, above).clip(0), np.fmax(below, above)
    is_abrupt = high > ABRUPT * low
    return np.where(is_abrupt, np.minimum(lowest, low), lowest), np.where(
        is_abrupt, np.maximum(highest, high), highest
    )
