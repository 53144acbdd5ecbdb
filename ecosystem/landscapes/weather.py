"""The weather of every patch, drawn ahead in arrays. All four engines read the same ones.

Weather that is the same everywhere has the draws of `ecosystem.timeline`. Any other has a normal
score for each patch, and those are correlated as the file says.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecosystem.distributions import quantiles_at
from ecosystem.environment import Weather
from ecosystem.landscapes.patches import Array, Patches
from ecosystem.model import Ecosystem
from ecosystem.moments import rounded
from ecosystem.streams import random_stream

_VALUES_AT_ONCE, _MOST_DRAWS = 2**19, 1024


class Seeding(NamedTuple):
    """The seed and replicate that chance follows after some time."""

    since: float
    seed: int
    replicate: int

    @property
    def era(self) -> str:
        """What keeps its streams apart from those of the past, at the end of their names."""
        return "" if self.since == -math.inf else f" from {float(self.since)!r}"


class PatchWeather:
    """The draws of one run, from its start.

    Args:
        seedings: The run's own, since minus infinity, and those of any branches from it.

    Attributes:
        names: Of the quantities.
    """

    def __init__(self, model: Ecosystem, seedings: Sequence[Seeding]) -> None:
        variations, start = model.structure.variations, model.settings.start
        self.names = [each.name for each in variations]
        self._groups = [
            _Group(each, model, seedings) for each in Weather.groups(variations, model.start)
        ]
        self._latest = np.full((len(self.names), len(model.patches)), math.nan)
        every = min((each.every for each in variations), default=math.inf)
        most = min(max(_VALUES_AT_ONCE // max(self._latest.size, 1), 1), _MOST_DRAWS)
        self._stretch = every * min(max((model.until - start) / every + 1, 8), most)

    def next_draws(self) -> tuple[Array, Array]:
        """The next few times at which anything is drawn, and all values by time, name and patch."""
        if not self._groups:
            return np.zeros(0), np.zeros((0, *self._latest.shape))
        end = min(group.due for group in self._groups) + self._stretch
        drawn = [group.draw_before(end) for group in self._groups]
        times = np.unique(np.concatenate([own for own, _ in drawn]))
        values = np.empty((len(times), *self._latest.shape))
        for own, by_name in drawn:
            latest = np.searchsorted(own, times, side="right")
            for name, each in by_name.items():
                row = self.names.index(name)
                values[:, row] = np.vstack([self._latest[row], each])[latest]
        self._latest = values[-1].copy()
        return times, values


class _Group:
    """The quantities that are drawn together."""

    def __init__(self, weather: Weather, model: Ecosystem, seedings: Sequence[Seeding]) -> None:
        self._weather, self._model = weather, model
        self._since = [each.since for each in seedings]
        self._streams = [
            random_stream(s.seed, s.replicate, weather.stream + s.era) for s in seedings
        ]
        self._count, self._scores = 0, np.zeros(0)

    @property
    def due(self) -> float:
        start = self._model.settings.start
        return rounded(start + self._count * self._weather.every) if self._count else start

    def draw_before(self, end: float) -> tuple[Array, dict[str, Array]]:
        """The times, and for each quantity a row of patches at each."""
        is_first, times = not self._count, []
        while (due := self.due) < end:
            times.append(due)
            self._count += 1
        if not times:
            return np.zeros(0), {
                each.name: np.zeros((0, len(self._model.patches)))
                for each in self._weather.variations
            }
        scores, start = self._scores_from(self._noise(times), is_first), self._model.by_patch.start
        values = {}
        for each, own in zip(self._weather.variations, np.moveaxis(scores, 1, 0), strict=True):
            drawn = each.distribution
            found = quantiles_at(
                drawn.family, start.value(drawn.first), start.value(drawn.second), own
            )
            values[each.name] = np.broadcast_to(found, (len(times), len(self._model.patches)))
        return np.array(times), values

    def _noise(self, times: list[float]) -> Array:
        """Standard normals by time, quantity and patch, or for all the patches as one."""
        model, pattern = self._model, self._weather.variations[0]
        width = len(model.patches) + 1 if pattern.between_patches else 1
        eras = np.bincount(np.searchsorted(self._since, times) - 1, minlength=len(self._streams))
        shape = len(self._weather.variations), width
        noise = np.concatenate(
            [rng.standard_normal((n, *shape)) for rng, n in zip(self._streams, eras, strict=True)]
        )
        if not pattern.between_patches:
            return noise
        common = noise[..., :1]
        own = noise[..., 1:]
        between = model.start.number(pattern.between_patches)
        if not pattern.correlation_distance:
            return math.sqrt(between) * common + math.sqrt(1 - between) * own
        assert model.landscape
        mixing = _mixing(
            model.landscape.patches, between, model.start.number(pattern.correlation_distance)
        )
        return np.einsum("tqk,pk->tqp", own, mixing)  # not with @, whose threads would spin

    def _scores_from(self, noise: Array, is_first: bool) -> Array:
        """As `Weather.next_scores`, for each time in turn."""
        weather, rows = self._weather, self._weather.correlated
        kept = weather.autocorrelation[:, None]
        scores = np.sqrt(1 - kept**2) * noise
        scores[:, rows] = np.einsum("qr,trp->tqp", weather.later_mixing, noise[:, rows])
        if is_first:
            scores[0] = noise[0]
            scores[0, rows] = np.einsum("qr,rp->qp", weather.first_mixing, noise[0, rows])
        for draw in range(int(is_first), len(scores) if kept.any() else 0):
            scores[draw] += kept * (scores[draw - 1] if draw else self._scores)
        self._scores = scores[-1].copy()
        return scores


@lru_cache(maxsize=4)
def _mixing(patches: Patches, between: float, distance: float) -> Array:
    """What turns independent noise into scores that are correlated by distance."""
    numbers = np.arange(len(patches))
    distances = np.array([patches.distances(np.array([one]), numbers) for one in numbers])
    correlation = between * np.exp(-distances / max(distance, 1e-300))
    np.fill_diagonal(correlation, 1.0)
    try:
        return np.linalg.cholesky(correlation).astype(float)
    except np.linalg.LinAlgError:  # patches in one place; or a torus, which cannot quite have these
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0))
        return root / np.linalg.norm(root, axis=1, keepdims=True)
