"""What makes one patch unlike another: its own values, events, weather and catastrophes."""

from random import Random
from typing import Any

import numpy as np

from benchmarks.differential.features import breeding, fates, instants, matrices, selective
from benchmarks.differential.features.chances import WITH_AT, set_times
from benchmarks.differential.features.populations import any_event, clutches, plain_event
from benchmarks.differential.landscape import Landscape, Site
from benchmarks.differential.model import Factor, Model, Order, Shock, State, even, number

_LIMITABLE = [
    plain_event,
    clutches,
    instants.timed_harvest,
    instants.timed_harvest,
    instants.timed_release,
    instants.paced_release,
    instants.trigger_at_a_time,
    instants.trigger_on_time,
    instants.catastrophe,
    instants.pulse_of_animals,
    breeding.births_by_chance,
    matrices.matrix,
    selective.counted_harvest,
    *fates.FEATURES,
]


def _some_sites(land: Landscape, rng: Random) -> list[Site]:
    """At least one, and not all."""
    return rng.sample(land.sites, rng.randint(1, len(land.sites) - 1))


def own_values(land: Landscape, rng: Random, low: float, high: float) -> tuple[str, list[float]]:
    """A new parameter, and its value in each patch. Some or all of those are the patch's own."""
    name = land.in_each(rng, lambda model, _: model.name("quality"))[0]
    usual = land.settings[f"parameters.{name}"] = number(rng, low, high)
    for site in land.sites if rng.random() < 0.5 else _some_sites(land, rng):
        site.own[name] = number(rng, low, high)
    return name, [site.own.get(name, usual) for site in land.sites]


def by_place(land: Landscape, rng: Random) -> list[Factor]:
    """For each patch, something near 1 that follows a parameter, its area or its position."""
    places, form = land.layout.places, rng.random()
    if form < 0.2:
        text, values = "sqrt(patch.area)", [place.area**0.5 for place in places]
    elif form < 0.4 and "longitude" not in str(land.layout.written([{} for _ in places])):
        axis = rng.randrange(min(len(places[0].position), 2))
        text = f"(1 + cos(patch.{'xy'[axis]}) / 2)"
        values = [1 + np.cos(place.position[axis]) / 2 for place in places]
    else:
        text, values = own_values(land, rng, 0.2, 1.5)
    return [constant(text, value) for value in values]


def constant(text: Any, value: float) -> Factor:
    """A factor that never changes."""
    return Factor(text, lambda s: value)


def own_rates(land: Landscape, rng: Random) -> None:
    def event(model: Model, rng: Random) -> Any:
        if model.events and rng.random() < 0.6:
            return rng.choice(model.events)
        return any_event(model, rng, rng.choice(model.plain), 1)

    for each, factor in zip(land.in_each(rng, event), by_place(land, rng), strict=True):
        each.multiply(factor)


def own_starts(land: Landscape, rng: Random) -> None:
    """Head counts. A stock of several compartments is given a multiple of the file's start."""
    patch = land.patch
    stocks = [name for name in patch.stocks if name not in patch.columns | patch.censuses]
    stock = stocks[0] if rng.random() < 0.6 else rng.choice(stocks)
    for site in land.sites if rng.random() < 0.3 else _some_sites(land, rng):
        starts, parts = site.model.starts, patch.parts(stock)
        if stock in site.own:
            continue
        if len(parts) == 1:
            starts[parts[0]] = rng.choice([0, even(rng, 2, 40)])
        else:
            times = rng.choice([0, 2])
            starts |= {part: times * starts[part] for part in parts}
        site.own[stock] = sum(starts[part] for part in parts) * site.place.area
        starts |= {census: starts[followed] for census, followed in patch.censuses.items()}


def in_some_patches(land: Landscape, rng: Random) -> None:
    """An event that the other patches keep only the trappings of, such as a new herd."""
    feature, chosen, patch = rng.choice(_LIMITABLE), _some_sites(land, rng), land.patch
    flows, rules, timed = len(patch.flows), len(patch.rules), len(patch.timed)
    sections = len(patch.sections)
    before = [(len(site.model.schedules), set(site.model.shocks)) for site in land.sites]
    land.in_each(rng, feature)
    for _, keys in patch.sections[sections:]:
        keys["patches"] = [site.place.name for site in chosen]
    for site, (kept, shocks) in zip(land.sites, before, strict=True):
        model = site.model
        if any(site is each for each in chosen):
            continue
        for flow in model.flows[flows:]:
            flow.factors.append(constant("", 0))
        model.rules[rules:] = [(holds, _nothing) for holds, _ in model.rules[rules:]]
        model.timed[timed:] = [
            (time, order, effect if order <= Order.BIRTHDAY else _nothing)
            for time, order, effect in model.timed[timed:]
        ]
        model.shocks = {name: act for name, act in model.shocks.items() if name in shocks}
        model.schedules[kept:] = [s for s in model.schedules[kept:] if isinstance(s, Shock)]


def _nothing(s: State) -> None:
    pass


def head_count(land: Landscape, rng: Random) -> None:
    """A release or a harvest of as many `animals` in each patch, whatever its area."""
    kind, count = rng.choice(["release", "harvest"]), even(rng, 2, 12)

    def add(model: Model, rng: Random) -> None:
        stock, timing = rng.choice(model.plain), set_times(model, rng, WITH_AT)
        density = count * land.scale / model.scale * (1 if kind == "release" else -1)

        def change(s: State) -> None:
            s.add(stock, density * timing.holds(s))

        model.section(kind, {"of": stock, "animals": count} | timing.keys)
        model.due(timing.times, Order[kind.upper()], change)
        model.counted |= {change} if kind == "harvest" else set()

    land.in_each(rng, add)


def local_shock(land: Landscape, rng: Random) -> None:
    before = set(land.patch.shocks)
    land.in_each(
        rng, rng.choice([instants.catastrophe, instants.pulse_of_animals, instants.storms])
    )
    (name,) = set(land.patch.shocks) - before
    next(keys for _, keys in land.patch.sections if keys.get("name") == name)["extent"] = "local"
    land.local_shocks.add(name)


def _correlate(land: Landscape, correlations: Any) -> None:
    """Give them to the weather that was last added."""
    draws = [effect for _, order, effect in land.patch.timed if order == Order.WEATHER]
    land.correlations[draws[-1]] = correlations


def local_bad_years(land: Landscape, rng: Random) -> None:
    land.in_each(rng, breeding.bad_years)
    land.patch.sections[-1][1]["extent"] = "local"
    _correlate(land, np.eye(len(land.sites)))


def local_weather(land: Landscape, rng: Random) -> None:
    land.in_each(rng, instants.weather)
    *_, keys = (
        keys for name, keys in land.patch.settings.items() if name.startswith("environment")
    )
    distances, correlations = land.layout.distances, np.ones_like(land.layout.distances, float)
    if by_distance := rng.random() < 0.5:
        keys["correlation_distance"] = reach = number(rng, distances.max() / 3, distances.max())
        correlations *= np.exp(-distances / reach)
    if not by_distance or rng.random() < 0.5:
        keys["between_patches"] = rng.choice([0, 0.3, 0.7])
        correlations *= keys["between_patches"]
    np.fill_diagonal(correlations, 1)
    _correlate(land, correlations)


FEATURES = [
    own_rates,
    own_rates,
    own_starts,
    in_some_patches,
    in_some_patches,
    in_some_patches,
    head_count,
    local_shock,
    local_bad_years,
    local_weather,
]
