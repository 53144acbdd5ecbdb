"""Probability distributions in a model file, reduced to a family and its two usual parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecosystem.evaluation import Scope
from ecosystem.expressions import ZERO, Expr, Name, parse, substitute
from ecosystem.functions import Value
from ecosystem.positions import Position
from ecosystem.schema import DistributionSection

# For each way to write one: the family, its two parameters, and its mean.
# Weibull and Gompertz have no elementary mean, so their median stands in.
_FORMS: dict[str, dict[tuple[str, ...], tuple[str, str, str, str]]] = {
    "fixed": {("value",): ("fixed", "value", "0", "value")},
    "normal": {("mean", "sd"): ("normal", "mean", "sd", "mean")},
    "lognormal": {
        ("mean", "sd"): (
            "lognormal",
            "log(mean) - log(1 + (sd / mean)^2) / 2",
            "sqrt(log(1 + (sd / mean)^2)) * if(sd < 0, -1, 1)",
            "mean",
        ),
        ("median", "log_sd"): ("lognormal", "log(median)", "log_sd", "median * exp(log_sd^2 / 2)"),
    },
    "gamma": {
        ("mean", "sd"): ("gamma", "(mean / sd)^2", "sd * abs(sd) / mean", "mean"),
        ("mean", "shape"): ("gamma", "shape", "mean / shape", "mean"),
    },
    "exponential": {("mean",): ("gamma", "1", "mean", "mean")},
    "uniform": {("low", "high"): ("uniform", "low", "high", "(low + high) / 2")},
    "beta": {
        ("mean", "sd"): (
            "beta",
            "mean * (mean * (1 - mean) / sd^2 - 1)",
            "(1 - mean) * (mean * (1 - mean) / sd^2 - 1)",
            "mean",
        )
    },
    "weibull": {("shape", "scale"): ("weibull", "shape", "scale", "scale * log(2)^(1 / shape)")},
    "gompertz": {
        ("initial_rate", "ageing_rate"): (
            "gompertz",
            "initial_rate",
            "ageing_rate",
            "log(1 + log(2) * ageing_rate / initial_rate) / ageing_rate",
        )
    },
    "poisson": {("mean",): ("poisson", "mean", "0", "mean")},
    "bernoulli": {("mean",): ("bernoulli", "mean", "0", "mean")},
}

FAMILIES = (
    *("fixed", "normal", "lognormal", "gamma", "uniform"),
    *("beta", "weibull", "gompertz", "poisson", "bernoulli"),
)

_BOTH_POSITIVE = (lambda a, b: a > 0 and b > 0, "needs its numbers above 0")
_REQUIREMENTS: dict[str, tuple[Callable[[float, float], bool], str]] = {
    "fixed": (lambda a, b: True, "needs a finite value"),
    "normal": (lambda a, b: b >= 0, "needs an sd of 0 or more"),
    "lognormal": (lambda a, b: b >= 0, "needs a centre above 0 and a spread of 0 or more"),
    "uniform": (lambda a, b: a <= b, "needs low to be no more than high"),
    "beta": (_BOTH_POSITIVE[0], "needs a mean between 0 and 1, and 0 < sd² < mean × (1 − mean)"),
    "poisson": (lambda a, b: a >= 0, "needs a mean of 0 or more"),
    "bernoulli": (lambda a, b: 0 <= a <= 1, "needs a mean between 0 and 1"),
}


@dataclass(frozen=True)
class Distribution:
    """A family and its parameters, which may be expressions of the model's parameters.

    The parameters are: fixed (value), normal (mean, sd), lognormal (mean and sd of the log),
    gamma (shape, scale), uniform (low, high), beta (α, β), weibull (shape, scale),
    gompertz (hazard at age 0, its rate of rise), poisson (mean) and bernoulli (mean).
    """

    family: str
    first: Expr
    second: Expr
    mean: Expr
    place: Position

    def numbers(self, scope: Scope) -> tuple[float, float]:
        """The two parameters, checked."""
        first, second = scope.number(self.first), scope.number(self.second)
        holds, requirement = _REQUIREMENTS.get(self.family, _BOTH_POSITIVE)
        if not (math.isfinite(first) and math.isfinite(second) and holds(first, second)):
            raise self.place.error(f"a {self.family} distribution {requirement}.")
        return first, second

    def at_score(self, scope: Scope, score: float) -> float:
        """The value that is as extreme as a standard normal `score`."""
        return float(quantiles_at(self.family, *self.numbers(scope), score))

    def frozen(self, scope: Scope) -> Any:
        """The SciPy distribution. One with no spread is a discrete one on a single value."""
        from scipy import stats

        a, b = self.numbers(scope)
        no_spread = b == (a if self.family == "uniform" else 0)
        if no_spread and self.family not in ("poisson", "bernoulli"):
            return stats.randint(0, 1, loc=scope.number(self.mean))
        return {
            "normal": lambda: stats.norm(a, b),
            "lognormal": lambda: stats.lognorm(b, scale=math.exp(a)),
            "gamma": lambda: stats.gamma(a, scale=b),
            "uniform": lambda: stats.uniform(a, b - a),
            "beta": lambda: stats.beta(a, b),
            "weibull": lambda: stats.weibull_min(a, scale=b),
            "gompertz": lambda: stats.gompertz(a / b, scale=1 / b),
            "poisson": lambda: stats.poisson(a),
            "bernoulli": lambda: stats.bernoulli(a),
        }[self.family]()


def quantiles_at(family: str, a: Value, b: Value, scores: Value) -> Value:
    """The values of a family, with two parameters, that are as extreme as some normal scores."""
    if family in ("fixed", "normal"):
        return a + b * scores
    if family == "lognormal":
        return np.exp(np.minimum(a + b * scores, 700))
    from scipy import special

    below, hazard = special.ndtr(scores), -special.log_ndtr(-scores)
    if family == "poisson":
        from scipy import stats

        return stats.poisson.ppf(below, a)
    quantiles: dict[str, Callable[[], Value]] = {
        "gamma": lambda: b * special.gammaincinv(a, below),
        "uniform": lambda: a + (b - a) * below,
        "beta": lambda: special.betaincinv(a, b, below),
        "weibull": lambda: b * hazard ** (1 / a),
        "gompertz": lambda: np.log1p(hazard * b / a) / b,
        "bernoulli": lambda: 1.0 * (special.ndtr(-scores) < a),
    }
    return quantiles[family]()


def distribution(kind: str, given: dict[str, Expr], place: Position) -> Distribution:
    """A distribution from the keys that describe it."""
    for keys, (family, *formulas) in _FORMS[kind].items():
        if set(keys) == given.keys():
            first, second, mean = (
                substitute(parse(text), lambda name: given.get(name, Name(name)))
                for text in formulas
            )
            return Distribution(family, first, second, mean, place)
    ways = ", or ".join(" and ".join(keys) for keys in _FORMS[kind])
    raise place.error(f"a {kind} distribution takes {ways}.")


def read_distribution(
    table: DistributionSection, place: Position, read: Callable[[float | str, Position], Expr]
) -> Distribution:
    """A distribution from its table, with `read` to check each expression."""
    given = {k: read(v, place if k == "value" else place / k) for k, v in table.numbers().items()}
    return distribution(table.distribution, given, place)


def fixed(value: Expr, place: Position) -> Distribution:
    """The distribution that always gives one value."""
    return Distribution("fixed", value, ZERO, value, place)
