"""What happens in an instant: timed actions, triggers, the weather and other shocks."""

import math
from random import Random
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.differential.features.populations import any_event, open_population, pool
from benchmarks.differential.features.rates import phase
from benchmarks.differential.model import (
    Effect,
    Factor,
    Flow,
    Model,
    Order,
    Shock,
    State,
    even,
    number,
)


def _timed(model: Model, rng: Random, order: Order, effect: Effect) -> dict[str, Any]:
    """Make an effect due once or again and again, and return the keys that say so."""
    at, every = model.moment(rng), rng.choice([0, 0, 0.7, 1])
    times = model.repeats(at, every) if every else model.stop_at(at)
    model.due([time for time in times if time >= at], order, effect)
    return {"at": at, "every": every} if every else {"at": at}


def _change(model: Model, rng: Random) -> tuple[dict[str, Any], Effect]:
    """What a trigger sets."""
    stock, amount = rng.choice(model.plain), even(rng, 4, 20)
    if rng.random() < 0.3:
        return {stock: amount}, lambda s: s.update({stock: amount})
    return {stock: f"{stock} + {amount}"}, lambda s: s.add(stock, amount)


def _parameter(model: Model, rng: Random) -> str:
    """A parameter that starts at 0, and that some event's rate is multiplied by."""
    name = model.name("effort")
    model.settings[f"parameters.{name}"] = model.starts[name] = 0
    any_event(model, rng, rng.choice(model.plain), 1).multiply(Factor(name, lambda s: s[name]))
    return name


def timed_harvest(model: Model, rng: Random) -> None:
    stock, count, share = rng.choice(model.plain), even(rng, 2, 16), number(rng, 0.1, 0.8)

    def take(s: State) -> None:
        s.add(stock, -count)

    if rng.random() < 0.5:
        keys = {"number": count} | _timed(model, rng, Order.HARVEST, take)
        model.counted.add(take)
    else:
        keys = {"share": share} | _timed(model, rng, Order.HARVEST, lambda s: s.cull(stock, share))
    model.section("harvest", {"of": stock} | keys)


def timed_release(model: Model, rng: Random) -> None:
    stock, count = rng.choice(model.plain), even(rng, 2, 30)
    keys = _timed(model, rng, Order.RELEASE, lambda s: s.add(stock, count))
    model.section("release", {"of": stock, "number": count} | keys)


def paced_release(model: Model, rng: Random) -> None:
    stock, count, length = rng.choice(model.plain), even(rng, 2, 30), rng.choice([0.05, 0.7, 2])
    opens = model.moment(rng)
    shuts = round(opens + length, 9)
    model.stop_at(opens, shuts)
    flow = Flow(lambda s: count / length * (opens <= s.stretch < shuts), {stock: 1}, stand_in=True)
    model.section("release", {"of": stock, "number": count, "during": [opens, shuts]}, flow)

    def schedule(draws: Generator, runs: int) -> list[tuple[Any, Effect]]:
        animals = round(count * model.scale)
        times = opens + (np.arange(animals) + draws.random((runs, 1))) * length / animals
        return [(times, lambda s: s.add(stock, 1 / model.scale))]

    model.schedules.append(schedule)


def trigger_at_a_time(model: Model, rng: Random) -> None:
    sets, effect = _change(model, rng)
    model.section("trigger", _timed(model, rng, Order.TRIGGER, effect) | {"set": sets})


def trigger_on_time(model: Model, rng: Random) -> None:
    at, period = model.moment(rng), rng.choice([0.6, 1, 2])
    model.stop_at(at)
    model.repeats(0, period)
    model.repeats(period / 2, period)
    conditions = {
        f"time >= {at}": lambda s: s.stretch >= at,
        f"time > {at}": lambda s: s.stretch > at,
        f"time == {at}": lambda s: s.stretch == at,
        f"mod(time, {period}) == 0": lambda s: phase(s.stretch, period) == 0,
        f"mod(time, {period}) >= {period / 2}": lambda s: phase(s.stretch, period) >= 0.5,
    }
    (text, holds), (sets, effect) = rng.choice(list(conditions.items())), _change(model, rng)
    model.section("trigger", {"when": text, "set": sets})
    model.rules.append((holds, effect))


def _unmanaged(model: Model, rng: Random) -> str:
    """A stock that no rule resets yet, since two such rules could set each other off for ever."""
    if model.managed.issuperset(model.plain):
        open_population(model, rng)
    stock = rng.choice([name for name in model.plain if name not in model.managed])
    model.managed.add(stock)
    return stock


def trigger_on_a_stock(model: Model, rng: Random) -> None:
    stock = _unmanaged(model, rng)
    if rng.random() < 0.5:
        level = model.level(stock, rng, 1.1, 1.6)
        text, target, holds = f"{stock} > {level}", level // 4 * 2, lambda s: s[stock] > level
    else:
        level = model.level(stock, rng, 0.4, 0.8)
        text, target, holds = f"{stock} <= {level}", level * 2, lambda s: s[stock] <= level
    model.section("trigger", {"when": text, "set": {stock: target}})
    model.rules.append((holds, lambda s: s.update({stock: target})))


def trigger_on_a_stock_in_season(model: Model, rng: Random) -> None:
    stock, opens = _unmanaged(model, rng), rng.choice([0.5, 0.8, 0.97])
    level = model.level(stock, rng)
    model.repeats(0, 1)
    model.repeats(opens, 1)
    sets, effect = {stock: level // 4 * 2}, lambda s: s.update({stock: level // 4 * 2})
    model.section(
        "trigger", {"when": f"{stock} > {level} and mod(time, 1) >= {opens}", "set": sets}
    )
    model.rules.append((lambda s: (s[stock] > level) & (phase(s.stretch) >= opens), effect))


def policy_that_turns_on_and_off(model: Model, rng: Random) -> None:
    name, stock = _parameter(model, rng), rng.choice(model.drivers + model.pools)
    low, high = sorted([model.level(stock, rng, 0.6, 0.9), model.level(stock, rng, 1.1, 1.4)])
    model.marks |= {"pool rule"} if stock in model.pools else set()
    model.section("trigger", {"when": f"{stock} > {high}", "set": {name: 1}})
    model.section("trigger", {"when": f"{stock} < {low}", "set": {name: 0}})
    model.rules.append((lambda s: s[stock] > high, lambda s: s.update({name: 1})))
    model.rules.append((lambda s: s[stock] < low, lambda s: s.update({name: 0})))


def yearly_decision(model: Model, rng: Random) -> None:
    name, stock = _parameter(model, rng), rng.choice(model.drivers)
    size = model.size(stock)
    keys = _timed(
        model, rng, Order.TRIGGER, lambda s: s.update({name: s[stock] / (size + s[stock])})
    )
    model.section("trigger", keys | {"set": {name: f"{stock} / ({size} + {stock})"}})


def shock(model: Model, rng: Random, kind: str, keys: dict[str, Any], effect: Effect) -> None:
    """A pulse or catastrophe, whose `size` is exponential with a mean of 1."""
    name, rate = model.name(kind), number(rng, 0.3, 1.2)
    model.section(kind, {"name": name, "rate": rate} | keys)
    model.shocks[name] = effect
    model.schedules.append(Shock(name, model.start, rate, effect))


def catastrophe(model: Model, rng: Random) -> None:
    split = [name for name in model.stocks if name in model.sums]
    stock, share = rng.choice(model.plain + split), number(rng, 0.2, 0.9)
    shock(model, rng, "catastrophe", {"kills": {stock: share}}, lambda s: s.cull(stock, share))


def pulse_of_animals(model: Model, rng: Random) -> None:
    stock, count = rng.choice(model.plain), even(rng, 4, 20)
    model.repeats(0, 0.5)
    keys = {"add": {stock: count}, "season": [0, 0.5]}
    shock(model, rng, "pulse", keys, lambda s: s.add(stock, count * (phase(s.stretch) < 0.5)))


def storms(model: Model, rng: Random) -> None:
    water, drying = pool(model, 10), number(rng, 0.3, 3)
    flow = Flow(lambda s: drying * s[water], {water: -1})
    model.section("flow", {"from": water, "rate": f"{drying} * {water}"}, flow)
    keys = {"size": {"distribution": "exponential", "mean": 1}, "add": {water: "10 * size"}}
    shock(model, rng, "pulse", keys, lambda s: s.add(water, 10 * s["size"]))
    wet = Factor(f"tanh({water} / 10)", lambda s: np.tanh(s[water] / 10), lambda s: 1.0)
    any_event(model, rng, rng.choice(model.plain), 1).multiply(wet)


def weather(model: Model, rng: Random) -> None:
    name, sd, memory = model.name("weather"), number(rng, 0.2, 0.6), rng.choice([0, 0.7])
    every, score = 0.5 if model.start % 1 else rng.choice([0.5, 1]), f"{name} score"
    keys = {"distribution": "lognormal", "mean": 1, "sd": sd, "autocorrelation": memory}
    model.settings[f"environment.{name}"] = keys | {"every": every}
    model.starts |= {name: 1, score: 0}
    log_sd = math.sqrt(math.log(1 + sd**2))

    def draw(s: State) -> None:
        kept = memory if s.stretch > model.start else 0
        s[score] = kept * s[score] + math.sqrt(1 - kept**2) * s.rng.normal(size=len(s.time))
        s[name] = np.exp(log_sd * s[score] - log_sd**2 / 2)

    model.due(model.repeats(model.start, every), Order.WEATHER, draw)
    any_event(model, rng, rng.choice(model.plain), 1).multiply(Factor(name, lambda s: s[name]))


FEATURES = [
    timed_harvest,
    timed_release,
    paced_release,
    trigger_at_a_time,
    trigger_on_time,
    trigger_on_a_stock,
    trigger_on_a_stock_in_season,
    policy_that_turns_on_and_off,
    yearly_decision,
    catastrophe,
    pulse_of_animals,
    storms,
    weather,
]
