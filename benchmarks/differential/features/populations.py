"""Species, pools, and the events among them."""

import math
from random import Random
from typing import Any

from benchmarks.differential.model import Changes, Event, Factor, Flow, Model, State, even, number


def species(model: Model, start: int, **stages: int) -> list[str]:
    """Add a species of one stage, or of the stages given, and return its stocks."""
    name = model.name("animal")
    model.settings[f"species.{name}"] = {"stages": stages} if stages else {"start": start}
    starts = {f"{name}.{stage}": count for stage, count in stages.items()} or {name: start}
    model.starts |= starts
    model.stocks += starts
    model.drivers += starts
    if stages:
        model.sums[f"total({name})"] = list(starts)
    return list(starts)


def loss(model: Model, stock: str, rate: float, kind: str = "death") -> Event:
    """A death or a harvest, at a rate per animal."""
    flows = [_per_animal(part, rate, {part: -1}) for part in model.parts(stock)]
    return model.section(kind, {"of": stock, "rate": rate}, *flows)


def birth(model: Model, parent: str, young: str, rate: float) -> Event:
    """Births, at a rate per parent."""
    keys = {"parent": parent, "offspring": young, "rate": rate}
    return model.section("birth", keys, _per_animal(parent, rate, {young: 1}))


def any_event(model: Model, rng: Random, stock: str, boost: float) -> Event:
    """A gain or a loss that matters to a stock, in one of the ways of writing it."""
    rate = float(f"{number(rng, 0.3, 1.2) * boost:.2g}")
    total = float(f"{rate * model.size(stock):.2g}")
    match rng.choice(["death", "harvest", "birth", "arrival", "arrival", "quota", "total_rate"]):
        case "birth":
            return birth(model, stock, stock, rate / 4)
        case "arrival":
            flow = Flow(lambda s: total, {stock: 1})
            return model.section("arrival", {"of": stock, "rate": total}, flow)
        case "quota":
            model.marks |= {"switch", "quota"}
            flow = Flow(lambda s: total / 2 * s.any_left(stock), {stock: -1})
            return model.section("harvest", {"of": stock, "total_rate": total / 2}, flow)
        case "total_rate":
            keys = {"of": stock, "total_rate": f"{rate} * {stock}"}
            return model.section("death", keys, _per_animal(stock, rate, {stock: -1}))
        case kind:
            return loss(model, stock, rate, kind)


def _per_animal(part: str, rate: float, changes: dict[str, float]) -> Flow:
    return Flow(lambda s: rate * s[part], changes)


def _crowd(model: Model, stock: str, rate: float, capacity: float, by: str = "") -> None:
    crowd = by or stock
    factor = Factor(f"{crowd} / {capacity}", lambda s: s[crowd] / capacity)
    loss(model, stock, rate).multiply(factor)


def logistic(model: Model, rng: Random) -> None:
    (stock,) = species(model, even(rng, 4, 40))
    model.plain.append(stock)
    rate = number(rng, 0.3, 1.5)
    birth(model, stock, stock, rate)
    _crowd(model, stock, rate, even(rng, 20, 70))


def gains_and_losses_that_cancel(model: Model, rng: Random) -> None:
    (stock,) = species(model, even(rng, 4, 20))
    model.plain.append(stock)
    rate = number(rng, 0.5, 3)
    birth(model, stock, stock, rate)
    loss(model, stock, rate)
    model.events.pop()  # with its deaths turned down, it would explode
    model.events.pop()


def open_population(model: Model, rng: Random) -> None:
    (stock,) = species(model, even(rng, 0, 40))
    model.plain.append(stock)
    inflow = number(rng, 3, 25)
    model.section("arrival", {"of": stock, "rate": inflow}, Flow(lambda s: inflow, {stock: 1}))
    loss(model, stock, number(rng, 0.1, 1.5))


def nearly_at_rest(model: Model, rng: Random) -> None:
    """Nothing here keeps a solver's steps short."""
    (stock,) = species(model, even(rng, 0, 40))
    model.plain.append(stock)
    loss(model, stock, number(rng, 0.001, 0.05))


def at_capacity(model: Model, rng: Random) -> None:
    capacity, rate = even(rng, 10, 50), number(rng, 0.1, 0.8)
    (stock,) = species(model, capacity)
    model.plain.append(stock)
    birth(model, stock, stock, rate)
    _crowd(model, stock, rate, capacity)


def stages(model: Model, rng: Random) -> None:
    young, adult = species(model, 0, young=even(rng, 0, 30), adult=even(rng, 10, 30))
    model.plain += [young, adult]
    birth(model, adult, young, number(rng, 0.5, 1.5))
    after = number(rng, 0.05, 2)
    pace = rng.choice([{"after": after}, {"rate": 1 / after}])
    flow = _per_animal(young, 1 / after, {young: -1, adult: 1})
    model.section("maturation", {"from": young, "to": adult} | pace, flow)
    _crowd(model, adult, 0.7, even(rng, 30, 60), by=f"total({adult.partition('.')[0]})")


def gamma_stages(model: Model, rng: Random) -> None:
    young, adult = species(model, 0, young=even(rng, 10, 30), adult=even(rng, 10, 20))
    model.plain.append(adult)
    shape, after = rng.randint(2, 4), number(rng, 0.4, 2)
    chain = model.sums[young] = [f"{young} {step}" for step in range(shape)]
    model.starts |= dict.fromkeys(chain, 0) | {chain[0]: model.starts.pop(young)}
    steps = zip(chain, [*chain[1:], adult], strict=True)
    flows = [_per_animal(a, shape / after, {a: -1, b: 1}) for a, b in steps]
    keys = {"from": young, "to": adult, "after": after, "distribution": "gamma", "shape": shape}
    model.section("maturation", keys, *flows)
    rate = number(rng, 0.4, 1)
    model.section("birth", {"parent": adult, "rate": rate}, _per_animal(adult, rate, {chain[0]: 1}))
    loss(model, young, number(rng, 0.1, 0.6))
    _crowd(model, adult, 0.6, 30)


def sexes(model: Model, rng: Random) -> None:
    start, share, rate = 8 * rng.randint(1, 4), rng.choice([0.25, 0.5, 0.75]), number(rng, 0.6, 2)
    (stock,) = species(model, start)
    model.settings[f"species.{stock}"]["female_share"] = share
    female, male = model.sums[stock] = [f"{stock}.female", f"{stock}.male"]
    del model.starts[stock]
    model.starts |= {female: start * share, male: start * (1 - share)}
    model.drivers.append(female)
    mate = rng.random() < 0.5
    flows = [
        _per_animal(female, rate * p, {sex: 1}) for sex, p in [(female, share), (male, 1 - share)]
    ]
    for flow in flows if mate else ():
        flow.factors.append(Factor("", lambda s: s.any_left(male)))
    model.section("birth", {"parent": stock, "rate": rate, "needs_mate": mate}, *flows)
    _crowd(model, stock, 0.8, even(rng, 16, 40))


def infection(model: Model, rng: Random) -> None:
    well, ill = species(model, 0, well=even(rng, 20, 50), ill=even(rng, 2, 8))
    model.plain += [well, ill]
    rate, recovery = number(rng, 0.02, 0.08), number(rng, 0.3, 1.5)
    keys = {"inputs": {well: 1, ill: 1}, "outputs": {ill: 2}, "per": [well, ill], "rate": rate}
    model.section("event", keys, Flow(lambda s: rate * s[well] * s[ill], {well: -1, ill: 1}))
    keys = {"inputs": {ill: 1}, "outputs": {well: 1}, "rate": f"{recovery} * {ill}"}
    keys |= rng.choice([{}, {"continues": {ill: well}}])
    model.section("event", keys, _per_animal(ill, recovery, {ill: -1, well: 1}))


def predator(model: Model, rng: Random) -> None:
    prey = rng.choice(model.plain)
    (hunter,) = species(model, even(rng, 4, 12))
    attack, half = number(rng, 0.02, 0.1), even(rng, 10, 60)
    flow = Flow(lambda s: attack * s[hunter] * s[prey], {prey: -1})
    eating = model.section("predation", {"predator": hunter, "prey": prey, "rate": attack}, flow)
    if rng.random() < 0.5:
        eating.multiply(Factor(f"1 / (1 + {prey} / {half})", lambda s: 1 / (1 + s[prey] / half)))
    fed = Factor(f"{prey} / ({half} + {prey})", lambda s: s[prey] / (half + s[prey]))
    birth(model, hunter, hunter, number(rng, 0.6, 1.5)).multiply(fed)
    loss(model, hunter, number(rng, 0.3, 0.8))


def cannibals(model: Model, rng: Random) -> None:
    stock, rate = rng.choice(model.plain), number(rng, 0.005, 0.05)
    flow = Flow(lambda s: rate * s[stock] * s.others(stock), {stock: -1})
    model.section("predation", {"predator": stock, "prey": stock, "rate": rate}, flow)


def hybrids(model: Model, rng: Random) -> None:
    stock, rate = rng.choice(model.plain), number(rng, 0.005, 0.03)
    (other,), (hybrid,) = species(model, even(rng, 6, 20)), species(model, 0)
    keys = {"inputs": {stock: 1, other: 1}, "outputs": {stock: 1, hybrid: 2}, "per": [stock, other]}
    flow = Flow(lambda s: rate * s[stock] * s[other], {other: -1, hybrid: 2})
    model.section("event", keys | {"rate": rate}, flow)


def winter_kill(model: Model, rng: Random) -> None:
    (stock,), inflow = species(model, even(rng, 0, 20)), number(rng, 5, 20)
    opens, shuts = rng.choice([(0.7, 0.9), (0.31, 0.32)])
    model.repeats(opens, 1)
    model.repeats(shuts, 1)
    model.drivers.remove(stock)  # in the references, newcomers live for a moment
    model.section("arrival", {"of": stock, "rate": inflow}, Flow(lambda s: inflow, {stock: 1}))
    model.section("death", {"of": stock, "rate": math.inf, "season": [opens, shuts]})
    model.flows.append(
        Flow(lambda s: 1e7 * s[stock] * (opens <= s.stretch % 1 < shuts), {stock: -1})
    )


def clutches(model: Model, rng: Random) -> None:
    stock, mean, poisson = rng.choice(model.plain), rng.choice([2, 2.5, 6, 12]), rng.random() < 0.5
    rate = round(number(rng, 0.2, 0.5) / mean, 3)

    def litter(s: State, mothers: Any) -> Changes:
        return {stock: s.poisson(mothers * mean) if poisson else s.whole(mothers, mean)}

    clutch = {"distribution": "poisson", "mean": mean} if poisson else mean
    keys = {"parent": stock, "offspring": stock, "rate": rate, "clutch": clutch}
    model.section("birth", keys, Flow.by_chance(model, lambda s: rate * s[stock], litter))


def plain_event(model: Model, rng: Random) -> None:
    any_event(model, rng, rng.choice(model.plain), 1)


def pool(model: Model, start: float, **keys: Any) -> str:
    """Add a pool."""
    name = model.name("pool")
    model.settings[f"pools.{name}"] = keys or {"start": start}
    model.starts[name] = start
    model.stocks.append(name)
    model.pools.append(name)
    return name


def _feel(model: Model, rng: Random, name: str) -> None:
    """Make some event follow a pool, smoothly or at a threshold."""
    level = model.level(name, rng)
    smooth = Factor(f"{name} / ({level} + {name})", lambda s: s[name] / (level + s[name]))
    sharp = Factor(f"{name} > {level}", lambda s: s.above(name, level), key="when")
    factor = rng.choice([smooth, sharp])._replace(ceiling=lambda s: 1.0)
    model.marks |= {"switch"} if factor.key == "when" else set()
    any_event(model, rng, rng.choice(model.plain), 1).multiply(factor)


def grazed_pool(model: Model, rng: Random) -> None:
    grazer, food = rng.choice(model.drivers), pool(model, even(rng, 10, 60))
    growth, bite = number(rng, 5, 30), number(rng, 0.01, 0.05)
    model.section("flow", {"to": food, "rate": growth}, Flow(lambda s: growth, {food: 1}))
    flow = Flow(lambda s: bite * s[food] * s[grazer], {food: -1})
    model.section("flow", {"from": food, "rate": f"{bite} * {food} * {grazer}"}, flow)
    _feel(model, rng, food)


def pool_that_runs_dry(model: Model, rng: Random) -> None:
    source, sink = pool(model, even(rng, 10, 30)), pool(model, 0)
    inflow, draw = number(rng, 2, 8), number(rng, 10, 20)
    model.marks.add("switch")
    model.section("flow", {"to": source, "rate": inflow}, Flow(lambda s: inflow, {source: 1}))
    flow = Flow(lambda s: draw * s.any_left(source), {source: -1, sink: 1})
    model.section("flow", {"from": source, "to": sink, "rate": draw}, flow)
    _feel(model, rng, sink)


def two_way_flow(model: Model, rng: Random) -> None:
    lake, marsh, rate = pool(model, even(rng, 0, 20)), pool(model, 24), number(rng, 0.2, 2)
    keys = {"from": lake, "to": marsh, "rate": f"{rate} * ({lake} - {marsh})", "two_way": True}
    model.section("flow", keys)
    model.flows.append(Flow(lambda s: rate * (s[lake] - s[marsh]), {lake: -1, marsh: 1}))
    _feel(model, rng, lake)


def delayed_census(model: Model, rng: Random) -> None:
    stock, delay = rng.choice(model.plain), number(rng, 0.2, 2)
    census = pool(model, model.starts[stock], follows=stock, delay=delay)
    model.censuses[census] = stock
    model.flows.append(Flow(lambda s: (s[stock] - s[census]) / delay, {census: 1}))
    _feel(model, rng, census)


FOUNDATIONS = [
    nearly_at_rest,
    nearly_at_rest,
    at_capacity,
    logistic,
    gains_and_losses_that_cancel,
    open_population,
    stages,
    gamma_stages,
    infection,
]
FEATURES = [
    logistic,
    sexes,
    predator,
    cannibals,
    hybrids,
    winter_kill,
    clutches,
    two_way_flow,
    plain_event,
    grazed_pool,
    pool_that_runs_dry,
    delayed_census,
]
