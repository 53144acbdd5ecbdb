"""Events at a rate, counted harvests, releases and catastrophes, on a sex, an age or a species."""

from random import Random
from typing import Any

from benchmarks.differential.features.chances import WITH_AT, Quantity, per_animal, set_times
from benchmarks.differential.features.fates import any_route, destination, with_stages
from benchmarks.differential.features.herds import (
    any_ages,
    any_group,
    any_species,
    any_stock,
    newcomers,
)
from benchmarks.differential.features.instants import shock
from benchmarks.differential.groups import Part
from benchmarks.differential.model import Changes, Flow, Model, Order, State, even, number


def _leaving(part: Part, rate: Quantity, gains: Changes) -> Flow:
    return Flow(lambda s: rate.value(s, part.age) * s[part.name], {part.name: -1} | gains)


def selective_loss(model: Model, rng: Random) -> None:
    group = any_group(rng, any_species(model, rng))
    rate = per_animal(model, rng, group.species, number(rng, 0.2, 1))
    keys: dict[str, Any] = {"of": group.name, "rate": rate.text}
    flows = [_leaving(part, rate, {}) for part in any_ages(rng, group, keys).parts]
    if "ages" not in keys and not isinstance(rate.text, str) and rng.random() < 0.3:
        keys["total_rate"] = f"{keys.pop('rate')} * {group.total}"
    model.section(rng.choice(["death", "harvest"]), keys, *flows)


def selective_maturation(model: Model, rng: Random) -> None:
    source, target = any_route(rng, with_stages(model, rng))
    rate = per_animal(model, rng, source.species, number(rng, 0.3, 2))
    keys: dict[str, Any] = {"from": source.name, "to": target.name, "rate": rate.text}
    parts = any_ages(rng, source, keys).parts
    model.section(
        "maturation", keys, *(_leaving(p, rate, {destination(p, target): 1}) for p in parts)
    )


def selective_arrival(model: Model, rng: Random) -> None:
    stock, inflow = any_stock(rng, any_species(model, rng)), number(rng, 2, 10)
    age = stock.species.starting_age
    flow = Flow.by_chance(model, lambda s: inflow, lambda s, n: newcomers(s, stock, n, age))
    model.section("arrival", {"of": stock.name, "rate": inflow}, flow)


def selective_release(model: Model, rng: Random) -> None:
    stock, timing = any_stock(rng, any_species(model, rng)), set_times(model, rng, WITH_AT)
    count, age = even(rng, 2, 16), stock.species.starting_age
    model.section("release", {"of": stock.name, "number": count} | timing.keys)

    def release(s: State) -> None:
        s.change(newcomers(s, stock, count * timing.holds(s), age))

    model.due(timing.times, Order.RELEASE, release)


def counted_harvest(model: Model, rng: Random) -> None:
    group, timing = any_group(rng, any_species(model, rng)), set_times(model, rng)
    count = even(rng, 2, 12)
    keys = {"of": group.name, "number": count} | timing.keys
    names = any_ages(rng, group, keys).names
    model.section("harvest", keys)

    def take(s: State) -> None:
        taken = s.sample([s[name] for name in names], count * timing.holds(s))
        s.change({name: -each for name, each in zip(names, taken, strict=True)})

    model.due(timing.times, Order.HARVEST, take)
    model.counted.add(take)


def selective_catastrophe(model: Model, rng: Random) -> None:
    name, share = any_group(rng, any_species(model, rng)).name, number(rng, 0.2, 0.9)
    shock(model, rng, "catastrophe", {"kills": {name: share}}, lambda s: s.cull(name, share))


FEATURES = [
    selective_loss,
    selective_maturation,
    selective_arrival,
    selective_release,
    counted_harvest,
    selective_catastrophe,
]
