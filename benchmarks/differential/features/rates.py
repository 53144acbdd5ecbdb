"""The ways in which a rate can follow a stock or the time."""

import functools
import math
from collections.abc import Callable
from random import Random

import numpy as np

from benchmarks.differential.features.populations import any_event, pool
from benchmarks.differential.model import Factor, Flow, Model, State, number

Feature = Callable[[Model, Random], None]
FEATURES: list[Feature] = []
FACTORS: list[Callable[[Model, Random, str], Factor]] = []


def shapes_a_rate(make: Callable[[Model, Random, str], Factor]) -> Feature:
    """Make a feature of a function that gives a factor, which may read the stock it is passed."""

    @functools.wraps(make)
    def feature(model: Model, rng: Random) -> None:
        stock = rng.choice(model.plain)
        factor = make(model, rng, stock if rng.random() < 0.7 else rng.choice(model.drivers))
        free = [e for e in model.events if factor.key == "rate" or factor.key not in e.keys]
        if free and factor.boost == 1 and rng.random() < 0.35:
            rng.choice(free).multiply(factor)
        else:
            any_event(model, rng, stock, factor.boost).multiply(factor)

    FEATURES.append(feature)
    FACTORS.append(make)
    return feature


def phase(time: float, period: float = 1) -> float:
    """The share of a period that has passed, as exact arithmetic would have it."""
    return round(time / period % 1, 9) % 1


def _written(rng: Random, condition: str, value: Callable[[State], float], boost: float) -> Factor:
    """A condition in one of the three places where people put it."""
    text, key = rng.choice(
        [(condition, "when"), (f"({condition})", "rate"), (f"if({condition}, 1, 0)", "rate")]
    )
    return Factor(text, value, key=key, boost=boost)


@shapes_a_rate
def threshold(model: Model, rng: Random, stock: str) -> Factor:
    level, sign = model.level(stock, rng), rng.choice([">", ">=", "<", "<="])
    model.marks.add("switch")

    def holds(s: State) -> float:
        above = s.above(stock, level, or_at=sign in (">=", "<"))
        return above if ">" in sign else 1 - above

    return _written(rng, f"{stock} {sign} {level}", holds, rng.choice([1, 1, 3]))


@shapes_a_rate
def band(model: Model, rng: Random, stock: str) -> Factor:
    low, high = sorted([model.level(stock, rng), model.level(stock, rng, 1, 1.6)])
    model.marks.add("switch")
    middle, half = (low + high) // 2, (high - low) // 2
    text = rng.choice(
        [f"{stock} > {low} and {stock} < {high}", f"abs({stock} - {middle}) < {half}"]
    )
    return _written(rng, text, lambda s: s.above(stock, low) - s.above(stock, high, or_at=True), 1)


@shapes_a_rate
def stepped_table_of_a_stock(model: Model, rng: Random, stock: str) -> Factor:
    low, high = sorted([model.level(stock, rng), model.level(stock, rng, 1, 1.6)])
    name, (a, b, c) = model.name("table"), rng.sample([0, 0.3, 1, 1.5], 3)
    model.settings[f"curves.{name}"] = {
        "x": [0, low, high],
        "y": [a, b, c],
        "interpolation": "step",
    }
    model.marks.add("switch")

    def value(s: State) -> float:
        past_low, past_high = (s.above(stock, level, or_at=True) for level in (low, high))
        return a * (1 - past_low) + b * (past_low - past_high) + c * past_high

    return Factor(f"{name}({stock})", value)


@shapes_a_rate
def kink(model: Model, rng: Random, stock: str) -> Factor:
    level, parts = model.level(stock, rng), model.parts(stock)
    model.kinks += 1
    forms = {
        f"min(1, {stock} / (initial({stock}) + 3))": lambda s: np.minimum(
            1, s[stock] / (sum(model.starts[part] for part in parts) + 3)
        ),
        f"min(1, {stock} / {level})": lambda s: np.minimum(1, s[stock] / level),
        f"max(0, 1 - {stock} / {level})": lambda s: np.maximum(0, 1 - s[stock] / level),
        f"min(2, abs({stock} / {level} - 1))": lambda s: np.minimum(2, abs(s[stock] / level - 1)),
    }
    return Factor(*rng.choice(list(forms.items())))


@shapes_a_rate
def linear_curve(model: Model, rng: Random, stock: str) -> Factor:
    name, x = model.name("curve"), sorted(model.level(stock, rng, 0.3, 2) for _ in range(3))
    y = rng.sample([0, 0.2, 1, 1.5], 3)
    model.settings[f"curves.{name}"] = {"x": x, "y": y}
    model.kinks += 3
    return Factor(f"{name}({stock})", lambda s: np.interp(s[stock], x, y))


@shapes_a_rate
def steep_ramp(model: Model, rng: Random, stock: str) -> Factor:
    level, width, power = model.level(stock, rng), number(rng, 0.05, 2), rng.choice([4, 12, 30])
    model.kinks += 2
    past = f"({stock} - {level}) / {width}"
    forms = {
        f"clamp({past}, 0, 1)": lambda s: np.minimum(np.maximum((s[stock] - level) / width, 0), 1),
        f"(1 - tanh({past})) / 2": lambda s: (1 - np.tanh((s[stock] - level) / width)) / 2,
        f"1 / (1 + exp(-{past}))": lambda s: (1 + np.tanh((s[stock] - level) / width / 2)) / 2,
        f"1 / (1 + ({stock} / {level})^{power})": lambda s: 1 / (1 + (s[stock] / level) ** power),
    }
    return Factor(*rng.choice(list(forms.items())))


@shapes_a_rate
def season(model: Model, rng: Random, stock: str) -> Factor:
    opens, length = rng.randrange(20) / 20, rng.choice([0.02, 0.1, 0.25, 0.5])
    shuts = round(opens + length - (opens + length > 1), 9)
    model.repeats(opens, 1)
    model.repeats(shuts, 1)

    def value(s: State) -> float:
        return float(phase(s.stretch - opens) < length)

    boost = 0.5 / length
    if rng.random() < 0.5:
        return Factor([opens, shuts], value, key="season", boost=boost)
    year = rng.choice(["mod(time, 1)", "time - floor(time)"])
    joint = "and" if opens < shuts else "or"
    return _written(rng, f"{year} >= {opens} {joint} {year} < {shuts}", value, boost)


@shapes_a_rate
def window(model: Model, rng: Random, stock: str) -> Factor:
    opens, length = model.moment(rng), rng.choice([0.01, 0.1, 1, math.inf])
    shuts, boost = round(opens + length, 9), max(1 / length, 1)
    model.stop_at(opens, shuts)

    def value(s: State) -> float:
        return float(opens <= s.stretch < shuts)

    if rng.random() < 0.5:
        return Factor([opens, shuts], value, key="during", boost=boost)
    return _written(rng, f"time >= {opens} and time < {shuts}", value, boost)


@shapes_a_rate
def monthly_table(model: Model, rng: Random, stock: str) -> Factor:
    name, month, y = model.name("monthly"), rng.randrange(1, 10), [0.0] * 12
    y[month : month + 2] = 1, rng.choice([0, 0.5])
    for edge in range(month - 1, month + 3):
        model.repeats(edge / 12, 1)
    kind, x = rng.choice(["step", "linear"]), list(range(12))
    model.settings[f"curves.{name}"] = {"x": x, "y": y, "interpolation": kind}
    text = f"{name}({rng.choice(['mod(time, 1) * 12', 'mod(12 * time, 12)'])})"
    if kind == "step":
        return Factor(text, lambda s: y[int(12 * phase(s.stretch))], boost=8)
    return Factor(
        text,
        lambda s: np.interp(s.time % 1 * 12, x, y),
        lambda s: float(month - 1 < 12 * phase(s.stretch) < month + 2),
        boost=8,
    )


@shapes_a_rate
def named_month(model: Model, rng: Random, stock: str) -> Factor:
    name, month = model.name("month"), rng.randint(1, 12)
    model.settings[f"derived.{name}"] = "floor(mod(time, 1) * 12) + 1"
    model.repeats((month - 1) / 12, 1)
    model.repeats(month / 12, 1)
    return _written(rng, f"{name} == {month}", lambda s: int(12 * phase(s.stretch)) + 1 == month, 8)


@shapes_a_rate
def table_of_years(model: Model, rng: Random, stock: str) -> Factor:
    name, x = model.name("record"), model.stop_at(*model.times(0.5) + 0.2)
    y = [rng.choice([0, 0, 0.5, 1.5]) for _ in x]
    model.settings[f"curves.{name}"] = {"x": x, "y": y}
    return Factor(f"{name}(time)", lambda s: np.interp(s.time, x, y), lambda s: 1.5)


@shapes_a_rate
def degree_days(model: Model, rng: Random, stock: str) -> Factor:
    """A pool that only time moves, and a short spell when it reaches some level."""
    warmth, level, width = pool(model, 0), number(rng, 3, 17), number(rng, 0.1, 1)
    model.kinks += 3
    model.section("flow", {"to": warmth, "rate": 10})
    model.flows.append(Flow(lambda s: 10, {warmth: 1}))
    model.stop_at(*(model.start + (level + edge) / 10 for edge in (-width, 0, width)))
    return Factor(
        f"max(0, 1 - abs({warmth} - {level}) / {width})",
        lambda s: np.maximum(0, 1 - abs(s[warmth] - level) / width),
        lambda s: float(abs(10 * (s.stretch - model.start) - level) < width),
        boost=5 / width,
    )


@shapes_a_rate
def wave(model: Model, rng: Random, stock: str) -> Factor:
    period, swing = rng.choice([0.25, 0.5, 1, 1, 3]), rng.choice([0.3, 0.8, 1])
    return Factor(
        f"(1 + {swing} * sin(2 * pi * time / {period}))",
        lambda s: 1 + swing * np.sin(2 * np.pi * s.time / period),
        lambda s: 1 + swing,
    )


@shapes_a_rate
def crest_of_a_wave(model: Model, rng: Random, stock: str) -> Factor:
    level = rng.choice([0, 0.9, 0.995])
    half = math.acos(level) / (2 * math.pi)
    model.repeats(0.25 - half, 1)
    model.repeats(0.25 + half, 1)

    def is_up(s: State) -> float:
        return float(math.sin(2 * math.pi * s.stretch) > level)

    if rng.random() < 0.5:
        return _written(rng, f"sin(2 * pi * time) > {level}", is_up, 0.25 / half)
    return Factor(
        f"max(0, sin(2 * pi * time) - {level})",
        lambda s: np.maximum(0, np.sin(2 * np.pi * s.time) - level),
        lambda s: is_up(s) * (1 - level),
        boost=0.4 / half / (1 - level),
    )


@shapes_a_rate
def bump(model: Model, rng: Random, stock: str) -> Factor:
    width, yearly = number(rng, 0.003, 0.06), rng.random() < 0.5
    centre = rng.choice([0.35, 0.5, 0.62]) + (0 if yearly else math.floor(model.until) - 1)
    period = 1 if yearly else 1e4
    model.repeats(centre - 5 * width, period)
    model.repeats(centre + 5 * width, period)

    def distance(time: float) -> float:
        return ((time % 1 if yearly else time) - centre) / width

    return Factor(
        f"exp(-(({'mod(time, 1)' if yearly else 'time'} - {centre}) / {width})^2)",
        lambda s: np.exp(-(distance(s.time) ** 2)),
        lambda s: 1.0 if abs(distance(s.stretch)) < 5 else math.exp(-25),
        boost=0.4 / width,
    )


# Those that are on so briefly that a long step could pass over them.
BRIEF = [season, window, monthly_table, named_month, degree_days, crest_of_a_wave, bump]
