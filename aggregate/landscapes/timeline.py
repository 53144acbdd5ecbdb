"""What happens to a landscape from outside, where and when. It draws as `Timeline` does."""

import math
from typing import NamedTuple

import numpy as np

from ecosystem.distributions import quantiles_at
from ecosystem.landscapes.patches import Array, Indices
from ecosystem.landscapes.weather import PatchWeather, Seeding
from ecosystem.model import Ecosystem
from ecosystem.moments import rounded
from ecosystem.parts import PULSE_SIZE, Action
from ecosystem.streams import stream_states
from ecosystem.timeline import causes_of, grid_from, streams_of


class Due(NamedTuple):
    """An action in some patches, or with None the new weather. `drawn` has every patch's values."""

    action: Action | None
    patches: Indices
    drawn: dict[str, Array]


class PatchTimeline:
    """The outside events of one run, in order."""

    def __init__(self, model: Ecosystem, seed: int, replicate: int) -> None:
        causes = causes_of(model)
        self._series: list[_Weather | _Actions] = [_Weather(model, seed, replicate)]
        self._series += [
            _Actions(model, cause, seed, replicate, stream)
            for stream, cause in zip(streams_of(causes), causes.values(), strict=True)
            if isinstance(cause, Action)
        ]

    @property
    def next_time(self) -> float:
        """When the next thing is due."""
        return min(series.due for series in self._series)

    def take(self) -> list[Due]:
        """The next thing; or all the moves between patches that are due together."""
        first = min(self._series, key=lambda series: series.due)
        together = [each for each in self._series if each.is_move and each.due == first.due]
        return [series.take() for series in (together if first.is_move else [first])]


class _Weather:
    is_move = False

    def __init__(self, model: Ecosystem, seed: int, replicate: int) -> None:
        self._weather = PatchWeather(model, [Seeding(-math.inf, seed, replicate)])
        self._patches = np.arange(len(model.patches))
        self._times, self._values = self._weather.next_draws()

    @property
    def due(self) -> float:
        return float(self._times[0]) if len(self._times) else math.inf

    def take(self) -> Due:
        drawn = dict(zip(self._weather.names, self._values[0], strict=True))
        self._times, self._values = self._times[1:], self._values[1:]
        if not len(self._times):
            self._times, self._values = self._weather.next_draws()
        return Due(None, self._patches, drawn)


class _Actions:
    """The times of one action. Patches that share their times and draws are of one *group*."""

    def __init__(
        self, model: Ecosystem, action: Action, seed: int, replicate: int, stream: str
    ) -> None:
        self._model, self._action, self.is_move = model, action, bool(action.dispersal)
        each, count = model.by_patch.each, len(model.patches)
        if action.at:
            every = each(action.every) if action.every else np.full(count, math.inf)
            timing = np.column_stack([each(action.at), every])
        else:
            assert action.rate
            timing = each(action.rate)[:, None]
        timings, kinds = np.unique(timing, axis=0, return_inverse=True)
        is_local = action.local and bool(action.rate or action.size)
        self._groups = np.arange(count) if is_local else kinds.ravel()
        if action.at:
            timings = np.array([grid_from(model, *row) for row in timings.tolist()])
        self._timings = timings[kinds.ravel()] if is_local else timings
        groups = np.arange(len(self._timings))
        if action.rate or action.size:
            names = (
                [f"{stream} in {name}" for name in model.patches]
                if is_local
                else [stream] * len(groups)
            )
            self._words = stream_states(seed, [replicate], names)[0]
            self._rng = np.random.Generator(np.random.SFC64(0))
        self._counts = np.zeros(len(groups), int)
        self._times = np.full(len(groups), model.settings.start, float)
        self._schedule(groups)

    def take(self) -> Due:
        is_due, drawn = self._times == self.due, {}
        groups = np.flatnonzero(is_due)
        if size := self._action.size:
            scores = np.zeros(len(self._times))
            scores[groups] = [self._draw(group, "standard_normal") for group in groups.tolist()]
            first, second = (self._model.by_patch.each(t)[0] for t in (size.first, size.second))
            scores[groups] = quantiles_at(size.family, first, second, scores[groups])
            drawn[PULSE_SIZE] = scores[self._groups]
        self._counts[groups] += 1
        self._schedule(groups)
        return Due(self._action, np.flatnonzero(is_due[self._groups]), drawn)

    def _schedule(self, groups: Indices) -> None:
        if self._action.rate:
            for group, rate in zip(groups.tolist(), self._timings[groups, 0].tolist(), strict=True):
                self._times[group] += self._draw(group, "exponential") / rate if rate else math.inf
        else:
            first, every, missed = self._timings[groups].T
            steps = missed + self._counts[groups]
            times, which = np.unique(first + steps * np.where(steps, every, 0), return_inverse=True)
            self._times[groups] = np.where(steps, np.take([*map(rounded, times)], which), first)
        self.due = float(self._times.min())

    def _draw(self, group: int, method: str) -> float:
        """One generator serves every group's stream, by taking on its four words."""
        bits = self._rng.bit_generator
        bits.state = {**bits.state, "state": {"state": self._words[group]}}
        drawn = getattr(self._rng, method)()
        self._words[group] = bits.state["state"]["state"]
        return drawn
