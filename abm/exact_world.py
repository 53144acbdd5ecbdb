"""Building the exact engine's world, and giving it more room as populations grow."""

import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from abm.kernels import layout
from abm.kernels.exact import layout as exact_layout
from abm.kernels.exact.individuals import SPARE_SLOTS
from abm.kernels.exact.layout import World
from abm.kernels.exact.loop import HISTORY_BATCH
from abm.kernels.layout import NONE
from abm.model_arrays import ModelArrays, Row
from ecosystem.kernels.evaluate import Floats, Records
from ecosystem.network import Channel

_BOX_COST = 40.0


def new_world(arrays: ModelArrays, detailed_species: Collection[str]) -> World:
    """An empty world. Species that need details have them, as do those asked for."""
    compartments, channels, attributes = _templates(arrays, frozenset(detailed_species))
    clock = arrays.clock_row | {"next_id": 1, "immediate": NONE, "window": 1.0, "pool_step": 1e-3}
    clock["box_cost"] = _BOX_COST
    if clock["has_pools"] or any(attribute.name == "age" for attribute in arrays.attributes):
        clock["follows_time"] = True
    most_taken = max([sum(n for _, n in c.takes) for c in arrays.structure.network.channels] or [0])
    detailed = bool(compartments["detailed"].any())
    registers = len(arrays.program.template)
    animals = exact_layout.Animal.zeros(SPARE_SLOTS)
    return World(
        clock=exact_layout.Clock.array([clock]),
        rng=np.zeros(4, np.uint64),
        second_rng=np.zeros(4, np.uint64),
        compartments=compartments.copy(),
        channels=channels.copy(),
        members=arrays.members,
        gains=layout.Gain.zeros(arrays.gain_count),
        distributions=layout.Distribution.zeros(arrays.distribution_count),
        rules=arrays.rules.copy(),
        attributes=attributes,
        alias_table=exact_layout.AliasColumn.zeros(len(channels)),
        code=arrays.code,
        registers=np.zeros(registers),
        lows=np.zeros(registers),
        highs=np.zeros(registers),
        random_block=exact_layout.RandomBlock.zeros(1),
        moves=exact_layout.Move.zeros(exact_layout.BLOCK),
        animals=animals,
        packed=animals.view(exact_layout.PackedAnimal.dtype),
        details=exact_layout.Detail.zeros(SPARE_SLOTS * detailed),
        timers=exact_layout.Timer.zeros(2),
        histories=exact_layout.History.zeros((HISTORY_BATCH + most_taken) * detailed),
        trace=np.zeros((4, 1)),
        traced=np.zeros(0, np.int64),
    )


def with_room(world: World, extra: Floats | int = 0) -> World:
    """The world, with room for each compartment to take `extra` more and then grow by half."""
    parts = world.compartments[:-1]
    counts = parts["count"] + np.asarray(extra, dtype=np.int64)
    needed = counts + counts // 2 + parts["room"] + 1
    if (needed <= parts["capacity"]).all():
        return world
    # Pages that are never written cost no memory, so there is no need to be sparing.
    capacities = np.maximum(2 * needed + 256, parts["capacity"])
    bases = SPARE_SLOTS + np.cumsum(capacities) - capacities
    slots = SPARE_SLOTS + capacities.sum()
    animals = exact_layout.Animal.zeros(slots)
    details = exact_layout.Detail.zeros(slots if len(world.details) else 0)
    for part, base in zip(parts, bases, strict=True):
        old, new = (
            slice(part["base"], part["base"] + part["count"]),
            slice(base, base + part["count"]),
        )
        animals[new] = world.animals[old]
        if part["detailed"]:
            details[new] = world.details[old]
    parts["base"], parts["capacity"] = bases, capacities
    timers = exact_layout.Timer.zeros(
        2 + capacities[parts["first_timer"] < parts["last_timer"]].sum()
    )
    waiting = world.clock["timers"][0]
    timers[:waiting] = world.timers[:waiting]
    timers["base"][:waiting] = bases[timers["compartment"][:waiting]]
    packed = animals.view(exact_layout.PackedAnimal.dtype)
    return world._replace(animals=animals, packed=packed, details=details, timers=timers)


def shared_room(worlds: World, roomy: World) -> World:
    """A world or a stack of them, with the room that one of them has been given."""
    for field in ("base", "capacity"):
        worlds.compartments[field] = roomy.compartments[field]
    return worlds._replace(
        animals=roomy.animals, packed=roomy.packed, details=roomy.details, timers=roomy.timers
    )


@lru_cache(maxsize=32)
def _templates(arrays: ModelArrays, asked_for: frozenset[str]) -> tuple[Records, Records, Records]:
    structure = arrays.structure
    parts, species = structure.network.compartments, list(structure.species)
    watched = {attribute.compartment for attribute in arrays.attributes}
    detailed = set(asked_for) | {parts[index].stock.species for index in watched}
    detailed |= {name for name, each in structure.species.items() if each.traits}
    detailed |= {structure.names.groups[f.per[0]].species for f in structure.flows if f.timer}
    rows = [
        row
        | {
            "species": NONE if part.stock.continuous else 1 + species.index(part.stock.species),
            "detailed": part.stock.species in detailed,
            "watched": index in watched,
            "oldest": math.inf,
            "trait_low": math.inf,
            "trait_high": -math.inf,
        }
        for index, (part, row) in enumerate(zip(parts, arrays.compartment_rows, strict=True))
    ]
    spare = {"count": 1, "capacity": SPARE_SLOTS, "low": 1, "high": 1, "starting_age": NONE}
    compartments = exact_layout.Compartment.array([*rows, spare])
    channel_rows = [
        row | _move(channel, compartments)
        for channel, row in zip(structure.network.channels, arrays.channel_rows, strict=True)
    ]
    return compartments, exact_layout.Channel.array(channel_rows), _attributes(arrays)


def _move(channel: Channel, compartments: Records) -> Row:
    flow, spare = channel.flow, len(compartments) - 1
    source = channel.takes[0][0] if channel.takes else spare
    sink = channel.gives[0].compartment if channel.gives else spare
    actor = spare if channel.actor is None else channel.actor
    taken, given = sum(n for _, n in channel.takes), sum(gain.number for gain in channel.gives)
    moved = sum(gain.number for gain in channel.gives if gain.origin is not None)
    newborn = given > moved
    from_outside = newborn and source == actor == spare
    is_meal_and_birth = taken == given == 1 and actor != spare and sink != source
    plain = (
        (taken + given - moved <= 1 or is_meal_and_birth)
        and not (flow.individual_rate or compartments["continuous"].any())
        and not compartments["detailed"][[source, sink]].any()
        and all(gain.males is None for gain in channel.gives)
        and (source != actor or source == spare)
        and not (from_outside and compartments["starting_age"][sink] != NONE)
    )
    needed = sorted(index for index, number in channel.needs for _ in range(min(number, 2)))
    tallies = (given - moved, taken - moved) if actor != spare else (0, 0)
    return {
        "source": source,
        "sink": sink,
        "actor": actor,
        "taken": min(taken, 1),
        "given": min(given, 1),
        "newborn_mask": -int(newborn),
        "offspring_gain": tallies[0],
        "kill_gain": tallies[1],
        "tally_gain": np.array(tallies, np.int32).view(np.int64)[0],
        "plain": plain and not flow.clutch,
        "nearly_plain": plain and (not flow.clutch or flow.clutch.family == "fixed"),
        "per_pair": sorted(channel.per) == sorted({source, actor} - {spare}) == needed,
        "individual": channel.individual_rate is not None,
        "internal": channel.internal,
        "from_birth": bool(flow.timer and flow.timer.from_birth),
        "from_outside": from_outside,
    }


def _attributes(arrays: ModelArrays) -> Records:
    structure, rows = arrays.structure, []
    for each in arrays.attributes:
        species = structure.species[structure.network.compartments[each.compartment].stock.species]
        traits = [trait.name for trait in species.traits]
        trait = NONE if each.name == "age" else traits.index(each.name)
        rows.append((each.register, each.compartment, trait, each.of_actor))
    return np.array(rows, exact_layout.Attribute.dtype)
