"""Who moves between patches, where they go, and what befalls them on the way and on arrival."""

import math
from random import Random
from typing import Any, NamedTuple

import numpy as np

from benchmarks.differential.features.herds import any_ages, any_group
from benchmarks.differential.features.lives import Cohort
from benchmarks.differential.features.local import constant, own_values
from benchmarks.differential.groups import Species
from benchmarks.differential.landscape import Landscape
from benchmarks.differential.model import Factor, Formula, Model, number


class Movers(NamedTuple):
    """The keys that name some animals, and the whole-year age of each of their compartments."""

    keys: dict[str, Any]
    ages: dict[str, int]
    species: Species = Species("")


def any_movers(land: Landscape, rng: Random) -> Movers:
    """The more patches there are, the fewer compartments, since each needs a flow on every link."""
    tries = [_movers(land.patch, rng) for _ in range(4)]
    few = (each for each in tries if len(each.ages) * len(land.sites) ** 2 <= 64)
    return next(few, min(tries, key=lambda each: len(each.ages)))


def _movers(model: Model, rng: Random) -> Movers:
    if model.herds and rng.random() < 0.8:
        group = any_group(rng, rng.choice(model.herds))
        keys = {"of": group.name}
        return Movers(
            keys, {p.name: p.age for p in any_ages(rng, group, keys).parts}, group.species
        )
    drawn_whole = {each.stocks[0] for each in model.schedules if isinstance(each, Cohort)}
    names = [*model.drivers, *(name for name in model.sums if name.startswith("total("))]
    names = [name for name in names if drawn_whole.isdisjoint(model.parts(name))]
    name = names[0] if rng.random() < 0.4 else rng.choice(names)
    parts = [part for stock in model.parts(name) for part in model.parts(stock)]
    return Movers({"of": name.removeprefix("total(").removesuffix(")")}, dict.fromkeys(parts, 0))


def destinations(
    land: Landscape, rng: Random, pace: str, usual: float
) -> tuple[dict[str, Any], Any]:
    """The keys, with `pace` unless links make it needless; and its value on each link."""
    form = rng.random()
    if form < 0.3:
        return _links(land, rng, pace, usual)
    keys, chances = _kernel(land, rng) if form < 0.6 else rng.choice(land.layout.destinations)
    return keys | {pace: usual}, usual * chances


def _kernel(land: Landscape, rng: Random) -> tuple[dict[str, Any], Any]:
    distances = land.layout.distances
    apart = distances[distances > 0]
    shape, mean = rng.choice(["exponential", "gaussian", "uniform"]), apart.mean()
    mean = number(rng, mean / 3, mean)
    kernel: dict[str, Any] = {"shape": shape} | ({} if shape == "uniform" else {"mean": mean})
    weights = {
        "exponential": np.exp(-distances / mean),
        "gaussian": np.exp(-(distances**2) / (math.pi * mean**2)),
        "uniform": np.ones(distances.shape),
    }[shape] * (distances > 0)
    if shape == "uniform" or rng.random() < 0.5:
        kernel["cutoff"] = float(f"{1.013 * rng.choice(apart.tolist()):.5g}")
        weights *= distances <= kernel["cutoff"]
    return {"kernel": kernel}, weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def _links(land: Landscape, rng: Random, pace: str, usual: float) -> tuple[dict[str, Any], Any]:
    names = [place.name for place in land.layout.places]
    pairs = [(a, b) for a in range(len(names)) for b in range(len(names)) if a != b]
    pairs = rng.sample(pairs, rng.randint(1, min(len(pairs), len(names) + 2)))
    values, links = np.zeros((len(names), len(names))), []
    for a, b in pairs:
        siblings = sum(home == a for home, _ in pairs)
        values[a, b] = value = round(number(rng, 0.3, 1) * usual / siblings, 4)
        links.append({"from": names[a], "to": names[b], pace: value})
    if rng.random() < 0.5:
        return {"links": links}, values
    return {"links": links, pace: 0.8}, 0.8 * values


def mortality(land: Landscape, rng: Random, keys: dict[str, Any]) -> Any:
    """The chance of dying between each patch and each, which is put in `keys`."""
    distances, form = land.layout.distances, rng.random()
    if form < 0.4:
        return np.zeros(distances.shape)
    if form < 0.6:
        keys["mortality"] = number(rng, 0.1, 0.6)
        return np.full(distances.shape, keys["mortality"])
    reach = number(rng, distances.max() / 2, 2 * distances.max())
    keys["mortality"], chances = f"(1 - exp(-distance / {reach}))", 1 - np.exp(-distances / reach)
    if form < 0.8:
        return chances
    name, at_home = own_values(land, rng, 0.2, 1)
    keys["mortality"] += f" * {name}"
    return chances * np.array(at_home)[:, None]


def settlement(land: Landscape, rng: Random, keys: dict[str, Any]) -> list[Formula]:
    """The chance of settling in each patch, which is put in `keys`."""
    form = rng.random()
    if form < 0.4:
        return [lambda s: 1.0 for _ in land.sites]
    if form < 0.6:
        name, values = own_values(land, rng, 0.1, 1)
        factors = [constant(name, value) for value in values]
    else:
        factors = land.in_each(rng, _welcome)
    keys["settlement"] = factors[0].text
    return [site.formula(each.value) for site, each in zip(land.sites, factors, strict=True)]


def _welcome(model: Model, rng: Random) -> Factor:
    stock = rng.choice(model.drivers)
    level = model.level(stock, rng) + 0.123  # a share of an even number can be odd
    if rng.random() < 0.6:
        return Factor(f"{level} / ({level} + {stock})", lambda s: level / (level + s[stock]))
    model.marks.add("switch")
    return Factor(f"if({stock} > {level}, 0.2, 1)", lambda s: 1 - 0.8 * s.above(stock, level))
