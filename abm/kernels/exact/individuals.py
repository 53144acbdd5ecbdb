"""Births, moves and deaths in full generality: clutches, sexes, traits, timers and histories.

An animal that is between compartments, or whose young are being made, sits in the slot `HELD`.
"""

import math

import numpy as np

from abm.kernels.by_reference import by_reference
from abm.kernels.exact.layout import (
    NO_PARENT,
    Animal,
    Channel,
    Compartment,
    Detail,
    World,
)
from abm.kernels.exact.timers import cancel, settle
from abm.kernels.layout import NONE, NORMAL, UNIFORM, Distribution, Gain
from abm.kernels.random_numbers import bits, draw, lifespan, normal, pick, uniform, young
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import entry_point, hot, kernel
from ecosystem.kernels.records import Rows

# The first slots belong to no compartment: 0 stays blank and 1 is a bin, for `plain_events`.
BLANK, HELD, _PARENT, SPARE_SLOTS = 0, 2, 3, 4
# Multiplying by this spreads consecutive ids evenly, to sample histories without drawing anything.
SAMPLING_HASH = 0x9E3779B97F4A7C15


@hot
def choose(world: World, channel: Channel, random: np.uint64) -> tuple[int, int]:
    """The subject and the actor of an event, as indices in their compartments."""
    subject, rest = pick(random, world.compartments[channel.source].count)
    same = channel.actor == channel.source and channel.taken
    actor, _ = pick(rest, world.compartments[channel.actor].count - (1 if same else 0))
    return subject, actor + (1 if same and actor >= subject else 0)


@kernel
def fire(world: World, number: int, subject: int, actor: int) -> None:
    """Carry out one event of a channel."""
    stay_compact()
    channel = world.channels[number]
    channel.fired += 1
    actor_slot = world.compartments[channel.actor].base + actor
    subject_slot = world.compartments[channel.source].base + subject
    killer = world.animals[actor_slot].id
    litter = 1
    if channel.clutch != NONE:
        litter = int(young(world.rng, world.distributions[channel.clutch], 1.0))
        litter = min(litter, world.compartments[channel.sink].room)
        channel.born += litter
    world.animals[actor_slot].offspring += channel.offspring_gain * litter
    world.animals[actor_slot].kills += channel.kill_gain
    copy_animal(world, subject_slot if actor_slot == BLANK else actor_slot, _PARENT)
    gains = world.gains[channel.first_gain : channel.last_gain]
    cause = NONE if channel.internal else number
    for take in world.members[channel.first_take : channel.last_take]:
        compartment = world.compartments[take.index]
        for turn in range(take.number):
            if subject == NONE:
                subject, _rest = pick(bits(world.rng), compartment.count)
            sink = _destination(gains, take.index, turn)
            copy_animal(world, compartment.base + subject, HELD)
            leave(world, take.index, subject, cause, killer if sink == NONE else NO_PARENT)
            if sink != NONE:
                rejoin(world, sink, not channel.internal)
            subject = NONE
    copy_animal(world, _PARENT, HELD)
    for gain in gains:
        for _ in range(gain.number * litter if gain.origin == NONE else 0):
            male = gain.males != NONE and uniform(world.rng) >= gain.female_share
            entrance = gain.males if male else gain.compartment
            add_newcomer(world, entrance, channel.from_outside, number)


@hot
def _destination(gains: Rows[Gain], origin: int, turn: int) -> int:
    """Where the animal goes that is taken from a compartment at some turn; NONE if it dies."""
    for gain in gains:
        if gain.origin == origin:
            turn -= gain.number
            if turn < 0:
                return gain.compartment
    return NONE


@hot
def copy_animal(world: World, slot: int, to: int) -> None:
    """Copy an animal, with its details, to another slot."""
    world.animals[to] = world.animals[slot]
    if len(world.details):
        world.details[to] = world.details[slot]


@kernel
def leave(world: World, number: int, index: int, cause: int, killer: int) -> None:
    """Take an animal out of a compartment, and fill its slot with the last one."""
    stay_compact()
    clock, compartment = world.clock[0], world.compartments[number]
    compartment.count -= 1
    slot, last = compartment.base + index, compartment.base + compartment.count
    if compartment.detailed:
        hashed = np.uint64(world.animals[slot].id) * np.uint64(SAMPLING_HASH)
        if cause != NONE and hashed < compartment.sampled_below:
            history = world.histories[clock.histories]
            history.compartment, history.cause, history.killer = number, cause, killer
            history.left, history.patch = clock.time, clock.patch
            history.animal = world.animals[slot]
            history.detail = world.details[slot]
            clock.histories += 1
        cancel(world.timers, clock, slot, world.details)
        world.details[slot] = world.details[last]
        if world.details[slot].timer != NONE:
            world.timers[world.details[slot].timer].index = index
        compartment.turnover += 1
    world.animals[slot] = world.animals[last]
    clock.stale |= compartment.count < compartment.low


@kernel
def rejoin(world: World, number: int, new_stage: bool) -> None:
    """Put the held animal in a compartment."""
    compartment = world.compartments[number]
    slot = compartment.base + compartment.count
    world.animals[slot] = world.animals[HELD]
    if compartment.detailed:
        world.details[slot] = world.details[HELD]
        if new_stage:
            world.details[slot].entered = world.clock[0].time
    _settle_in(world, number)


@kernel
def add_newcomer(world: World, number: int, from_outside: bool, origin: int) -> None:
    """Add the young of the held animal, or an animal from outside if that is blank."""
    stay_compact()
    clock, compartment = world.clock[0], world.compartments[number]
    slot = compartment.base + compartment.count
    animal, parent = world.animals[slot], world.animals[HELD]
    animal.id, animal.parent, animal.born = clock.next_id, parent.id, clock.time
    animal.offspring, animal.kills = 0, 0
    clock.next_id += 1
    if from_outside and compartment.starting_age != NONE:
        animal.born -= max(draw(world.rng, world.distributions[compartment.starting_age]), 0.0)
    if compartment.detailed:
        detail, inherited = world.details[slot], world.details[HELD]
        # A parent of another species, as in a hybridisation, passes nothing on.
        kin = parent.id != NO_PARENT and inherited.species == compartment.species
        detail.species, detail.entered, detail.origin = compartment.species, clock.time, origin
        detail.founder = inherited.founder if kin else animal.id
        detail.parent_age = clock.time - parent.born if kin else math.nan
        for trait in range(compartment.last_trait - compartment.first_trait):
            distribution = world.distributions[compartment.first_trait + trait]
            if kin and not math.isnan(distribution.noise):
                detail.traits[trait] = _inherit(
                    inherited.traits[trait], distribution, normal(world.rng)
                )
            else:
                detail.traits[trait] = draw(world.rng, distribution)
    _settle_in(world, number)


@hot
def _inherit(value: float, distribution: Distribution, score: float) -> float:
    """Noise is added, or for a trait that is always positive, multiplied. It has no bias."""
    if distribution.family == NORMAL or distribution.family == UNIFORM:
        return value + distribution.noise * score
    return value * math.exp(distribution.noise * score - distribution.noise**2 / 2)


@hot
def count_in(world: World, compartment: Compartment) -> None:
    """Count the animal that has just been written past the end of a compartment."""
    clock, slot = world.clock[0], compartment.base + compartment.count
    compartment.count += 1
    clock.stale |= compartment.count > compartment.high
    if compartment.watched:
        clock.stale |= widen_ranges(compartment, world.animals[slot], world.details[slot])
        compartment.turnover += 1


@kernel
def _settle_in(world: World, number: int) -> None:
    """Count in an animal that is new to a compartment, and draw any wait that it has there."""
    stay_compact()
    clock, compartment = world.clock[0], world.compartments[number]
    index = compartment.count
    count_in(world, compartment)
    if not compartment.detailed:
        return
    slot = compartment.base + index
    world.details[slot].timer = NONE
    if compartment.first_timer == compartment.last_timer:
        return
    timer = world.timers[clock.timers + 1]
    timer.compartment, timer.base, timer.index = number, compartment.base, index
    timer.patch, timer.due = clock.patch, math.inf
    born = world.animals[slot].born
    for member in world.members[compartment.first_timer : compartment.last_timer]:
        channel = world.channels[member.index]
        distribution = world.distributions[channel.wait]
        if channel.from_birth:
            due = max(born + lifespan(world.rng, distribution, clock.time - born), clock.time)
        else:
            due = clock.time + draw(world.rng, distribution)
        if due <= timer.due:
            timer.due, timer.channel = due, member.index
    clock.timers += 1
    settle(world.timers, clock.timers, clock.timers - 1, world.details)


@kernel
def widen_ranges(compartment: Compartment, animal: Animal, detail: Detail) -> bool:
    """Make a compartment's ranges of age and traits cover an animal. True if they did not."""
    stay_compact()
    outside = animal.born < compartment.oldest
    compartment.oldest = min(compartment.oldest, animal.born)
    for trait in range(compartment.last_trait - compartment.first_trait):
        value = detail.traits[trait]
        outside |= not compartment.trait_low[trait] <= value <= compartment.trait_high[trait]
        compartment.trait_low[trait] = min(compartment.trait_low[trait], value)
        compartment.trait_high[trait] = max(compartment.trait_high[trait], value)
    return outside


@entry_point
def admit(whole: World, compartment: int, parent_slot: int, age: float, cause: int) -> None:
    """Add an animal from Python. An `age` of NaN means newborn, or else a starting age."""
    world = by_reference(whole)
    copy_animal(world, parent_slot, HELD)
    usual = world.compartments[compartment].starting_age
    if not math.isnan(age):
        world.distributions[-1].a = age  # the spare one, which is fixed
        world.compartments[compartment].starting_age = len(world.distributions) - 1
    add_newcomer(world, compartment, parent_slot == BLANK or not math.isnan(age), cause)
    world.compartments[compartment].starting_age = usual
    world.animals[parent_slot].offspring += parent_slot != BLANK


@entry_point
def dismiss(whole: World, compartment: int, index: int, cause: int, sink: int) -> None:
    """Remove an animal from Python, or move it to the compartment `sink`."""
    world = by_reference(whole)
    copy_animal(world, world.compartments[compartment].base + index, HELD)
    leave(world, compartment, index, cause, world.animals[BLANK].id)
    if sink != NONE:
        rejoin(world, sink, sink != compartment)
