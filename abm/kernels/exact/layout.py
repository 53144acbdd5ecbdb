"""The records of the exact engine. `abm.exact_world` builds them."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from abm.kernels.by_reference import PerRun
from abm.kernels.layout import BaseChannel, BaseClock, Distribution, Gain, Member, Rule
from ecosystem.kernels.evaluate import Floats, Records
from ecosystem.kernels.records import Record, Rows
from ecosystem.structure import MAX_TRAITS

NO_PARENT = 0  # ids start at 1
BLOCK = 128  # candidates whose random numbers are made together

_PerTrait = Annotated[Floats, (np.float64, (MAX_TRAITS,))]
_BlockOfBits = Annotated[Any, (np.uint64, (BLOCK,))]
_BlockOfFloats = Annotated[Floats, (np.float64, (BLOCK,))]


class Animal(Record):
    """One individual."""

    id: int  # never used again
    parent: int  # an id, or NO_PARENT
    born: float  # the time of its birth
    offspring: Annotated[int, np.int32]  # its young so far
    kills: Annotated[int, np.int32]  # its prey so far


class PackedAnimal(Record):
    """The bytes of an `Animal` as four whole words, which plain events copy and add."""

    id: int
    parent: int
    born: np.int64  # the bits of the float
    tallies: int  # offspring and kills


class Detail(Record):
    """Kept beside an `Animal` in species with timers, traits, rates by age or life histories."""

    species: int  # from 1; only a parent of the same species passes anything on
    founder: int  # the id of its first ancestor in the run
    origin: int  # the cause of its birth or arrival, or NONE; saved states leave it out
    timer: int  # its place in the heap of timers, or NONE
    entered: float  # when it entered its stage
    parent_age: float  # at its birth
    traits: _PerTrait  # in the order that its species declares them


class Timer(Record):
    """An event that is due to one animal at a set time."""

    compartment: int  # the animal's
    base: int  # that compartment's
    index: int  # its place there
    patch: int  # in a landscape
    channel: int  # the event
    due: float  # the time


class History(Record):
    """One finished stay in a stage."""

    compartment: int  # where the stay ended
    cause: int  # a channel or, from the number of channels up, an action
    killer: int  # an id, or NO_PARENT
    left: float  # when it ended
    patch: int  # in a landscape, where
    animal: Animal  # as it was then
    detail: Detail


class Attribute(Record):
    """A register that holds the age or a trait of an event's subject or actor."""

    register: int
    compartment: int  # where that animal is
    trait: int  # which of its traits, or NONE for its age
    of_actor: bool  # else of the subject


class AliasColumn(Record):
    """One column of the alias table from which a candidate's channel is picked."""

    next: int  # links the short columns, and the tall ones, while the table is built
    weight: float  # its height meanwhile
    threshold: np.uint64  # a draw that reaches this picks the second choice
    choices: Annotated[Any, (np.uint32, (2,))]  # two channels


class RandomBlock(Record):
    """The random numbers of a block of candidates, each from an SFC64 generator of its own."""

    a: _BlockOfBits  # the four words of the generators' states
    b: _BlockOfBits
    c: _BlockOfBits
    counter: _BlockOfBits
    for_channel: _BlockOfBits  # picks the channel
    for_animals: _BlockOfBits  # picks the subject and the actor
    wait: _BlockOfFloats  # exponential, for the time to the next candidate
    level: _BlockOfFloats  # uniform, to accept or reject
    channel: Annotated[Any, (np.uint32, (BLOCK,))]  # as picked from the present alias table


class Move(Record):
    """A plain event that has been counted, and whose animals are still to be moved."""

    subject: int  # the slot of the animal that leaves
    last: int  # the slot of the one that fills its place
    actor: int  # the slot of the parent or predator
    arrival: int  # the slot that the subject or the newborn goes to
    newborn_mask: int  # the channel's
    tally_gain: int  # the channel's
    time: float  # of the event
    channel: int


class Compartment(Record):
    """The animals or the pool in one compartment. A spare last one stands for none."""

    count: int  # its animals
    low: int  # the bounds on rates hold while low <= count <= high
    high: int
    base: int  # where its slice of `animals` starts
    capacity: int  # and how long that is
    width: int  # how far the count may usually stray before the rates are bounded again
    column: int  # its place in a row of `trace`, or 0 if it has none
    room: int  # the most that one event adds
    species: int  # from 1, or NONE for a pool
    first_timer: int  # the channels that its animals wait for
    last_timer: int
    first_trait: int  # its species' traits: a slice of `distributions`
    last_trait: int
    starting_age: int  # the distribution of ages of animals from outside, or NONE
    turnover: int  # arrivals and departures since `oldest` and the traits' ranges were measured
    flux: float  # the bound on the rate of its arrivals and departures, to tune `width`
    exposure: float  # the work that a wider box would waste, to tune `width`
    oldest: float  # no animal here was born earlier
    trait_low: _PerTrait  # no animal here has a lower value
    trait_high: _PerTrait  # or a higher
    sampled_below: np.uint64  # histories are kept for ids that hash below this
    level: float  # a pool's density at `clock.pool_time`
    level_now: float  # and at the moment last asked about
    trial: float  # and after the step being tried
    outflow: float  # what that step takes out
    error: float  # that step's estimated error
    drift_low: float  # bounds on a pool's rate of change within the box
    drift_high: float
    reach_down: float  # how far the box goes below its level
    reach_up: float  # and above
    padding: Annotated[Floats, (np.float64, (3,))]  # to a whole number of cache lines
    continuous: bool  # a pool
    can_be_negative: bool
    detailed: bool  # its animals have a `Detail`
    watched: bool  # some rate follows their ages or traits


class Channel(BaseChannel):
    """A reaction channel, with the bounds that settle its candidates."""

    fired: int  # events so far
    source: int  # the compartment that the subject leaves, or the spare one
    sink: int  # the compartment that gains, or the spare one
    actor: int  # the compartment of the parent or predator, or the spare one
    taken: int  # 1 if the source loses an animal, else 0
    given: int  # 1 if the sink gains one, else 0
    newborn_mask: int  # all ones if that animal is new, else 0
    tally_gain: int  # the next two, packed as in `PackedAnimal.tallies`
    offspring_gain: int  # what an event adds to the actor's offspring
    kill_gain: int  # and to its kills
    # A candidate at a uniform level is surely an event if there are more than level times the
    # first of these pairs of subject and actor, and surely not if fewer than with the second.
    pairs_to_be_sure: float
    pairs_to_be_possible: float
    lowest_rate: float  # the lower bound on its rate within the box
    upper: float  # the upper bound on its propensity
    wait: int  # the distribution of a timer, or NONE
    carried: float  # what a flow has carried by `clock.pool_time`, as a density
    carried_now: float  # and by the moment last asked about
    moved: float  # what it carries in the step being tried
    stage_rates: Annotated[Floats, (np.float64, (4,))]  # its rate at each stage of that step
    plain: bool  # `plain_events` can carry it out
    nearly_plain: bool  # or could, but for a fixed clutch
    per_pair: bool  # its propensity is its rate for each pair of subject and actor
    individual: bool  # its rate follows an animal's age or traits
    internal: bool  # a move between sub-stages
    from_birth: bool  # its timer is an age, not a wait from entering the stage
    from_outside: bool  # its newcomers have no parent


class Clock(BaseClock):
    """The state of the run as a whole."""

    candidate: float  # when the next candidate comes
    mean_wait: float  # between candidates
    drawn: int  # how much of the block of random numbers is used
    chosen: int  # and how much has channels from the present alias table; NONE if that is new
    unfinished: int  # the channel of a candidate that `plain_events` left to be judged, or NONE
    rate_to_beat: float  # what its true rate must exceed; negative if it surely does
    next_id: int  # for the next animal
    patch: int  # in a landscape, which this is
    columns: int  # in use in the alias table
    boxes: int  # how often the rates have been bounded
    timers: int  # in the heap
    histories: int  # in the buffer
    immediate: int  # a channel whose infinite rate makes it fire now, or NONE
    releasing: int  # the paced release that is due next
    next_release: float  # and when
    box_cost: float  # of bounding them, in rejected candidates
    window: float  # the length of time that the bounds are made for
    window_end: float  # when they lapse
    start: float  # of the run
    seen: float  # the last time reported
    pool_time: float  # how far the pools have been taken for good
    pools_at: float  # the moment last asked about
    pool_step: float  # their next step from there
    pool_step_now: float  # and from the moment last asked about
    pool_tries: int  # steps tried in getting there
    is_anonymous: bool  # nothing will ever read the animals' records, so plain events leave them
    needs_room: bool  # Python must give the animals more


class World(NamedTuple):
    """Everything about one `exact` run. Replicates run in turn, and so share the animals' room."""

    clock: PerRun[Rows[Clock]]  # just one
    rng: PerRun[Any]  # the four words of an SFC64 generator
    second_rng: PerRun[Any]  # and of one that seeds the block's
    compartments: PerRun[Rows[Compartment]]
    channels: PerRun[Rows[Channel]]
    members: Rows[Member]
    gains: PerRun[Rows[Gain]]
    distributions: PerRun[Rows[Distribution]]
    rules: PerRun[Rows[Rule]]
    attributes: Rows[Attribute]
    alias_table: Rows[AliasColumn]
    code: Records  # the program of the rates
    registers: PerRun[Floats]  # its values
    lows: PerRun[Floats]  # and their bounds within the box
    highs: PerRun[Floats]
    random_block: Rows[RandomBlock]  # just one
    moves: Rows[Move]
    animals: Rows[Animal]
    packed: Rows[PackedAnimal]  # the same memory
    details: Rows[Detail]
    timers: Rows[Timer]  # a binary heap
    histories: Rows[History]
    trace: Floats  # rows of the time and the compartments in `traced`
    traced: Any
