"""Variation in the environment, correlated between quantities and from one draw to the next.

This is a Gaussian copula. Each quantity has a standard normal score that follows a first-order
autoregression. Its value is the matching quantile of its own distribution, so any distribution can
be correlated with any other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecosystem.evaluation import Scope
from ecosystem.expressions import to_text
from ecosystem.parts import Variation

Array = NDArray[np.float64]

MAX_CORRELATED = 3000  # the work grows with the cube of this


@dataclass(frozen=True)
class Weather:
    """The quantities that are drawn together. The mixings are of those that are `correlated`."""

    variations: tuple[Variation, ...]
    every: float
    autocorrelation: Array
    correlated: list[int]
    first_mixing: Array
    later_mixing: Array

    @classmethod
    def groups(cls, variations: Sequence[Variation], start: Scope) -> list["Weather"]:
        """One for each interval and pattern in space, and for each quantity that stands apart."""
        by_stream: dict[str, list[Variation]] = {}
        for each in variations:
            by_stream.setdefault(_stream_of(each), []).append(each)
        return [cls._of(together, start) for together in by_stream.values()]

    @property
    def stream(self) -> str:
        """The name of its stream of random numbers."""
        return _stream_of(self.variations[0])

    @classmethod
    def _of(cls, variations: list[Variation], start: Scope) -> "Weather":
        autocorrelation = np.array([start.number(each.autocorrelation) for each in variations])
        for each, value in zip(variations, autocorrelation, strict=True):
            if not -1 <= value <= 1:
                place = each.distribution.place / "autocorrelation"
                raise place.error(f"should be between -1 and 1, not {value:g}.")
        linked = {name for v in variations if v.correlation for name in (v.name, *v.correlation)}
        correlated = [number for number, each in enumerate(variations) if each.name in linked]
        rows = {variations[number].name: row for row, number in enumerate(correlated)}
        culprit = next((each for each in variations if each.correlation), variations[0])
        place = culprit.distribution.place / "correlation"
        if len(rows) > MAX_CORRELATED:
            raise place.error(
                f"{len(rows):,} correlated quantities is over the limit of {MAX_CORRELATED:,}."
            )
        pairs = tuple(
            (rows[each.name], rows[other], start.number(tree))
            for each in variations
            for other, tree in each.correlation.items()
        )
        first, later = _mixings(pairs, tuple(autocorrelation[correlated]))
        if first is None or later is None:
            raise place.error(
                f"no set of quantities has these correlations and autocorrelations "
                f"({', '.join(rows)}). Weaken them, or make the autocorrelations alike."
            )
        every = variations[0].every
        return cls(tuple(variations), every, autocorrelation, correlated, first, later)

    def next_scores(self, previous: Sequence[float], rng: np.random.Generator) -> list[float]:
        """The scores that follow `previous`, which is empty before the first draw."""
        noise = rng.standard_normal(len(self.variations))
        if not previous:
            noise[self.correlated] = self.first_mixing @ noise[self.correlated]
            return list(noise)
        fresh = np.sqrt(1 - self.autocorrelation**2) * noise
        fresh[self.correlated] = self.later_mixing @ noise[self.correlated]
        return list(self.autocorrelation * np.array(previous) + fresh)


def _stream_of(variation: Variation) -> str:
    in_space = filter(None, [variation.between_patches, variation.correlation_distance])
    name = f"weather {variation.name if variation.apart else variation.every}"
    return " ".join([name, *map(to_text, in_space)])


@lru_cache(maxsize=4)  # every check of a model's values, and every replicate, asks again
def _mixings(
    pairs: tuple[tuple[int, int, float], ...], autocorrelation: tuple[float, ...]
) -> tuple[Array | None, Array | None]:
    """What turns independent noise into the first scores, and into each later change."""
    correlation = np.eye(len(autocorrelation))
    for row, column, value in pairs:
        correlation[row, column] = correlation[column, row] = value
    # This much fresh noise keeps the correlations as stated at every draw.
    fresh = correlation * (1 - np.outer(autocorrelation, autocorrelation))
    first = _square_root(correlation)
    return first, _square_root(fresh) if any(autocorrelation) else first


def _square_root(covariance: Array) -> Array | None:
    if not np.isfinite(covariance).all():
        return None
    values, vectors = np.linalg.eigh(covariance)
    if (values < -1e-9).any():
        return None
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
