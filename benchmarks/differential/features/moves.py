"""Dispersal at a rate and at set times, young that are sent away, and translocations."""

from itertools import product
from random import Random
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.differential.features import lives, rates
from benchmarks.differential.features.chances import (
    ONE,
    WITH_AT,
    Quantity,
    Timing,
    dependence,
    per_animal,
    set_times,
)
from benchmarks.differential.features.herds import any_stock, newcomers
from benchmarks.differential.features.lives import Cohort, one_animal
from benchmarks.differential.features.local import by_place
from benchmarks.differential.features.routes import (
    Movers,
    any_movers,
    destinations,
    mortality,
    settlement,
)
from benchmarks.differential.groups import Group, Species
from benchmarks.differential.landscape import Landscape, Site
from benchmarks.differential.model import (
    Changes,
    Effect,
    Event,
    Factor,
    Flow,
    Formula,
    Model,
    State,
    even,
    number,
)
from benchmarks.differential.moving import Move


def _any_factor(model: Model, rng: Random) -> Factor:
    if rng.random() < 0.6:
        return rng.choice(rates.FACTORS)(model, rng, rng.choice(model.drivers))
    stock = rng.choice(model.drivers)
    size = model.size(stock)
    return Factor(f"2 * {stock} / ({size} + {stock})", lambda s: 2 * s[stock] / (size + s[stock]))


def _setting_out(
    land: Landscape, rng: Random, movers: Movers, usual: float
) -> tuple[dict[str, Any], Any, Quantity, list[list[Factor]]]:
    """The keys, the rate from each patch to each, how it follows age, and each patch's factors."""
    shapes = [land.in_each(rng, _any_factor)] if rng.random() < 0.6 else []
    usual = float(f"{usual * (shapes[0][0].boost if shapes else 1):.2g}")
    shapes += [by_place(land, rng)] if rng.random() < 0.3 else []
    keys, links = destinations(land, rng, "rate", usual)
    by_age, event = per_animal(land.patch, rng, movers.species, 1), Event(keys, [])
    texts = [] if by_age.text == 1 else [Factor(by_age.text, ONE.text)]
    for factor in texts + [each[0] for each in shapes]:
        if factor.key == "rate":
            keys.setdefault("rate", 1)
        event.multiply(factor)
    factors = [[site.factor(each[i]) for each in shapes] for i, site in enumerate(land.sites)]
    return movers.keys | keys, links, by_age, factors


def _stream(rate: Formula, changes: Changes, factors: list[Factor], chance: Formula) -> Flow:
    return Flow(lambda s: rate(s) * chance(s), changes, factors)


def _per_capita(site: Site, ages: dict[str, int], by_age: Quantity) -> Formula:
    named = site.names(ages)
    return lambda s: sum(by_age.value(s, age) * s[name] for name, age in named.items())


def _weighted(weights: Any, chances: list[Formula], base: float = 0) -> Formula:
    """`base`, and the sum of some chances with a weight for each."""
    terms = [(weight, each) for weight, each in zip(weights, chances, strict=True) if weight]
    return lambda s: base + sum(weight * chance(s) for weight, chance in terms)


def _fate(rng: Random, keys: dict[str, Any]) -> bool:
    """Whether those that do not settle are back at home, which is put in `keys`."""
    if "settlement" in keys and rng.random() < 0.5:
        keys["unsettled"] = "die"
    return "unsettled" not in keys


def dispersal_at_a_rate(land: Landscape, rng: Random) -> None:
    movers = any_movers(land, rng)
    keys, links, by_age, factors = _setting_out(land, rng, movers, number(rng, 0.3, 1.5))
    alive, settles = links * (1 - mortality(land, rng, keys)), settlement(land, rng, keys)
    returns = _fate(rng, keys)
    land.sections.append(("dispersal", keys))
    for (i, home), (part, age) in product(enumerate(land.sites), movers.ages.items()):
        rate, leaves = _per_capita(home, {part: age}, by_age), {home.name(part): -1}
        for j in np.flatnonzero(alive[i]):
            arrives = leaves | {land.sites[j].name(part): 1}
            chance = _weighted([alive[i, j]], [settles[j]])
            land.flows.append(_stream(rate, arrives, factors[i], chance))
        if returns and "mortality" in keys:
            dies = _weighted([], [], (links[i] - alive[i]).sum())
            land.flows.append(_stream(rate, leaves, factors[i], dies))
        elif not returns:
            dies = _weighted(-alive[i], settles, links[i].sum() * (1 + 1e-15))
            land.flows.append(_stream(rate, leaves, factors[i], dies))


def young_sent_away(land: Landscape, rng: Random) -> None:
    if land.patch.herds:
        species = rng.choice(land.patch.herds)
        young, parents = any_stock(rng, species)._replace(sex=""), any_stock(rng, species)
        mothers = parents._replace(sex=species.sexes[0])
        named = mothers if parents.sex else parents
        movers = Movers({"of": named.name}, {p.name: p.age for p in mothers.parts}, species)
    else:
        young = Group(Species(rng.choice(land.patch.plain)))
        movers = Movers({"of": young.name}, {young.name: 0})
    keys, links, by_age, factors = _setting_out(land, rng, movers, number(rng, 0.15, 0.5))
    alive, settles = links * (1 - mortality(land, rng, keys)), settlement(land, rng, keys)
    land.sections.append(("dispersal", keys | {"offspring": young.name}))
    for i, j in np.argwhere(alive):
        rate = _per_capita(land.sites[i], movers.ages, by_age)
        for part, share in newcomers(State(land, ()), young, 1.0, age=0).items():
            chance = _weighted([share * alive[i, j]], [settles[j]])
            land.flows.append(_stream(rate, {land.sites[j].name(part): 1}, factors[i], chance))


def _ends(movers: Movers, home: Site, there: Site) -> dict[str, str]:
    return {home.name(part): there.name(part) for part in movers.ages}


def _by_chance(home: Site, timing: Timing, share: Quantity, movers: Movers) -> list[Formula]:
    def chance(age: int) -> Formula:
        return home.formula(lambda s: timing.holds(s) * share.value(s, age))

    return [chance(age) for age in movers.ages.values()]


def _by_number(home: Site, timing: Timing, animals: int, movers: Movers) -> list[Formula]:
    names, holds = list(home.names(movers.ages)), home.formula(timing.holds)
    return [lambda s: holds(s) * animals / np.maximum(s.total(names), 1e-100)] * len(names)


def _make_due(land: Landscape, timing: Timing, move: Move) -> None:
    for time in timing.times:
        land.moves.setdefault(time, []).append(move)


def dispersal_at_set_times(land: Landscape, rng: Random) -> None:
    movers, timings = any_movers(land, rng), land.in_each(rng, set_times)
    keys, links = destinations(land, rng, "share", number(rng, 0.3, 0.9))
    shares = [ONE] * len(land.sites)
    if movers.species.name:
        shares = land.in_each(rng, lambda model, rng: dependence(model, rng, movers.species))
    if shares[0] is not ONE:
        keys["share"] = shares[0].times(keys.get("share", 1)).text
    dies, settles = mortality(land, rng, keys), settlement(land, rng, keys)
    returns = _fate(rng, keys)
    land.sections.append(("dispersal", movers.keys | keys | timings[0].keys))
    for i, j in np.argwhere(links):
        home, there = land.sites[i], land.sites[j]
        asked = _by_chance(home, timings[i], shares[i].times(links[i, j]), movers)
        move = Move(_ends(movers, home, there), asked, False, dies[i, j], settles[j], returns)
        _make_due(land, timings[i], move)


def translocations(land: Landscape, rng: Random) -> None:
    """Up to three at the same times, which often leave one patch, or leave where another ends."""
    timings = land.in_each(rng, lambda model, rng: set_times(model, rng, WITH_AT))
    movers, i = any_movers(land, rng), rng.randrange(len(land.sites))
    for _ in range(rng.randint(1, 3)):
        j = rng.choice([other for other in range(len(land.sites)) if other != i])
        home, there = land.sites[i], land.sites[j]
        keys: dict[str, Any] = {"from": home.place.name, "to": there.place.name}
        keys |= movers.keys | timings[0].keys
        if is_counted := rng.random() < 0.5:
            keys["animals"] = even(rng, 2, 16)
            asked = _by_number(home, timings[i], keys["animals"], movers)
        else:
            keys["share"] = number(rng, 0.2, 0.9)
            asked = _by_chance(home, timings[i], ONE.times(keys["share"]), movers)
        dies = mortality(land, rng, keys)[i, j]
        land.sections.append(("translocation", keys))
        move = Move(_ends(movers, home, there), asked, is_counted, dies, lambda s: 1.0)
        _make_due(land, timings[i], move)
        i = rng.choice([i, i, j])
        movers = movers if rng.random() < 0.7 else any_movers(land, rng)


def wandering_lives(land: Landscape, rng: Random) -> None:
    """Animals that take their timers, ages and traits with them. Each one's walk is drawn whole."""
    land.in_each(rng, rng.choice(lives.FEATURES))
    cohorts: list[Any] = [site.model.schedules[-1] for site in land.sites]
    for site, cohort in zip(land.sites, cohorts, strict=True):
        site.model.schedules[-1] = _Wandering(**vars(cohort))
    stocks = cohorts[0].stocks
    keys, links = destinations(land, rng, "rate", number(rng, 0.4, 1.2))
    land.sections.append(("dispersal", {"of": stocks[0]} | keys))
    names = [site.name(stocks[0]) for site in land.sites]
    for i, j in np.argwhere(links):
        rate = _per_capita(land.sites[i], {stocks[0]: 0}, ONE.times(links[i, j]))
        land.flows.append(Flow(rate, {names[i]: -1, names[j]: 1}, stand_in=True))

    def schedule(draws: Generator, runs: int) -> list[tuple[Any, Effect]]:
        drawn = [cohort.lives(draws, runs) for cohort in cohorts]
        arrivals, *each_life = zip(*drawn, strict=True)
        entries, ends, is_whole = map(np.hstack, each_life)
        homes = np.hstack([np.full(each[1].shape, i) for i, each in enumerate(drawn)])
        steps, where = _walks(draws, links, homes, entries, np.minimum(ends, land.until))
        due = [(times, {names[i]: -1.0, names[j]: 1.0}) for (i, j), times in steps.items()]
        for i, site in enumerate(land.sites):
            onward = site.names(dict(zip(stocks, (-1.0, 1.0), strict=False)))
            due.append((arrivals[i], {names[i]: 1}))
            due.append((np.where((where == i) & is_whole, ends, np.inf), onward))
            due.append((np.where((where == i) & ~is_whole, ends, np.inf), {names[i]: -1}))
        return [(times, one_animal(land, changes)) for times, changes in due]

    land.schedules.append(schedule)


class _Wandering(Cohort):
    """One whose lives the landscape draws."""

    def __call__(self, draws: Generator, runs: int) -> list[tuple[Any, Effect]]:
        return []


def _walks(
    draws: Generator, links: Any, where: Any, time: Any, ends: Any
) -> tuple[dict[tuple[int, int], Any], Any]:
    """For each link the times of its moves, with a row for each run; and where each walk ends."""
    steps: dict[tuple[int, int], list[Any]] = {(i, j): [] for i, j in np.argwhere(links)}
    tops = links.cumsum(axis=1)
    while (time < ends).any():
        rates = tops[where, -1]
        time = time + draws.standard_exponential(time.shape) / np.maximum(rates, 1e-100)
        to = ((draws.random(time.shape) * rates)[..., None] >= tops[where]).sum(axis=-1)
        to = np.where(time < ends, to, where)
        for (i, j), times in steps.items():
            taken = np.sort(np.where((where == i) & (to == j), time, np.inf))
            times.append(taken[:, np.isfinite(taken).any(axis=0)])
        where = to
    return {link: np.hstack(times) for link, times in steps.items()}, where


FEATURES = [
    *[dispersal_at_a_rate] * 4,
    *[dispersal_at_set_times] * 2,
    *[translocations] * 2,
    young_sent_away,
    wandering_lives,
]
