"""Timers, ages and traits. These animals live independently, so each life is drawn whole."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.differential.features.populations import species
from benchmarks.differential.model import Effect, Flow, Model, even, number

Stays = Callable[[Generator, tuple[int, int]], Any]


def one_animal(model: Model, changes: dict[str, float]) -> Effect:
    """The effect of what befalls a single animal."""
    return lambda s: s.update({name: s[name] + by / model.scale for name, by in changes.items()})


@dataclass(frozen=True)
class Cohort:
    """The schedule of animals that start in or arrive at one stock, and go to a second or die."""

    model: Model
    stocks: list[str]
    inflow: float
    risk: float
    stays: Stays

    def lives(self, draws: Generator, runs: int) -> tuple[Any, Any, Any, Any]:
        """The times of arrivals; and for each life its start, its end, and if it was whole."""
        model = self.model
        waits = draws.exponential(1 / (self.inflow * model.scale), (runs, 140))
        founders = np.zeros((runs, round(model.starts[self.stocks[0]] * model.scale)))
        entries = model.start + np.hstack([founders, waits.cumsum(axis=1)])
        stay = self.stays(draws, entries.shape)
        accident = draws.exponential(1 / self.risk, entries.shape)
        return entries[:, -140:], entries, entries + np.minimum(stay, accident), stay < accident

    def __call__(self, draws: Generator, runs: int) -> list[tuple[Any, Effect]]:
        arrivals, _, ends, is_whole = self.lives(draws, runs)
        first, onward = self.stocks[0], dict(zip(self.stocks, (-1.0, 1.0), strict=False))
        return [
            (arrivals, one_animal(self.model, {first: 1})),
            (np.where(is_whole, ends, np.inf), one_animal(self.model, onward)),
            (np.where(is_whole, np.inf, ends), one_animal(self.model, {first: -1})),
        ]


def _cohort(model: Model, rng: Random, stocks: list[str], stays: Stays, stand_in: float) -> None:
    """Animals that start in or arrive at the first stock, and go to the second or die.

    `stays` draws how long each would stay if nothing else killed it, and `stand_in` is the rate
    at which the equations take them.
    """
    first, inflow, risk = stocks[0], number(rng, 2, 8), number(rng, 0.1, 0.5)
    onward = dict(zip(stocks, (-1.0, 1.0), strict=False))
    model.marks.add("lives")
    model.section("arrival", {"of": first, "rate": inflow})
    model.section("death", {"of": first, "rate": risk, "cause": "accident"})
    model.flows += [
        Flow(lambda s: inflow, {first: 1}, stand_in=True),
        Flow(lambda s: risk * s[first], {first: -1}, stand_in=True),
        Flow(lambda s: stand_in * s[first], onward, stand_in=True),
    ]

    model.schedules.append(Cohort(model, stocks, inflow, risk, stays))


def timed_stage(model: Model, rng: Random) -> None:
    stocks = species(model, 0, young=even(rng, 10, 30), adult=0)
    after = rng.choice([0.43, 0.77, 1.31])  # never at a stop: a schedule has no place in its order
    log_sd = math.sqrt(math.log(1 + 0.4**2))
    forms: list[tuple[dict[str, Any], Stays]] = [
        ({"distribution": "fixed"}, lambda draws, n: np.full(n, after)),
        (
            {"distribution": "gamma", "shape": 2.5},
            lambda draws, n: draws.gamma(2.5, after / 2.5, n),
        ),
        (
            {"distribution": "lognormal", "cv": 0.4},
            lambda draws, n: after * draws.lognormal(-(log_sd**2) / 2, log_sd, n),
        ),
    ]
    keys, stays = rng.choice(forms)
    model.section("maturation", {"from": stocks[0], "to": stocks[1], "after": after} | keys)
    _cohort(model, rng, stocks, stays, 1 / after)


def greatest_age(model: Model, rng: Random) -> None:
    stocks, age = species(model, even(rng, 10, 30)), number(rng, 1, 3)
    model.settings[f"species.{stocks[0]}"]["starting_ages"] = [0, 1]
    model.section("death", {"of": stocks[0], "at_age": age})
    _cohort(model, rng, stocks, lambda draws, n: age - draws.random(n), 1 / age)


def weibull_ages(model: Model, rng: Random) -> None:
    stocks, scale = species(model, even(rng, 10, 30)), number(rng, 0.7, 3)
    ages = {"distribution": "weibull", "shape": 3, "scale": scale}
    model.section("death", {"of": stocks[0], "at_age": ages})
    median = scale * math.log(2) ** (1 / 3)
    _cohort(model, rng, stocks, lambda draws, n: scale * draws.weibull(3, n), 1 / median)


def rate_by_age(model: Model, rng: Random) -> None:
    stocks, slope = species(model, even(rng, 10, 30)), number(rng, 0.3, 2)
    model.section("death", {"of": stocks[0], "rate": f"{slope} * age", "ode_rate": 0.6})
    _cohort(model, rng, stocks, lambda draws, n: np.sqrt(2 * draws.exponential(1 / slope, n)), 0.6)


def rate_by_trait(model: Model, rng: Random) -> None:
    stocks, rate = species(model, even(rng, 10, 30)), number(rng, 0.3, 2)
    trait = {"distribution": "gamma", "mean": 1, "shape": 2}
    model.settings[f"species.{stocks[0]}"]["traits"] = {"frailty": trait}
    model.section("death", {"of": stocks[0], "rate": f"{rate} * frailty"})
    _cohort(model, rng, stocks, lambda d, n: d.exponential(1 / (rate * d.gamma(2, 0.5, n))), rate)


FEATURES = [timed_stage, greatest_age, weibull_ages, rate_by_age, rate_by_trait]
