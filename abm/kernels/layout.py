"""The records that both stochastic kernels read and write. `abm.model_arrays` fills them.

A pair of fields such as `first_need` and `last_need` is a slice of `members`, unless it says
otherwise. Each engine's own records are in its own `layout`.
"""

from enum import IntEnum

from ecosystem.distributions import FAMILIES
from ecosystem.kernels.records import Record

NONE = -1
FIXED, NORMAL, LOGNORMAL, GAMMA, UNIFORM, BETA, WEIBULL, GOMPERTZ, POISSON, BERNOULLI = range(
    len(FAMILIES)
)


class Status(IntEnum):
    """Why a kernel returned."""

    GOING = 0  # its budget of work ran out, or a buffer is full
    ARRIVED = 1
    RULE_CHANGED = 2
    NEEDS_ROOM = 3
    LEAPING = 4  # the next steps are ready to be taken
    EXPLODED = 5  # from here on, the run has failed
    BAD_RATE = 6
    UNBOUNDED = 7
    BAD_AMOUNT = 8
    BAD_CONDITION = 9
    BAD_CONSTANTS = 10
    TOO_MANY = 11  # an action would pass the limit on animals
    ENDLESS_RULES = 12
    STALLED = 13
    OUT_OF_WORK = 14
    BAD_CHANCE = 15
    BAD_MATES = 16
    BAD_MOVE = 17  # the share or number that is to leave a patch
    BAD_SETTLEMENT = 18


class Member(Record):
    """An entry in one of the lists that channels, rules and compartments have."""

    index: int  # a compartment or, in a list of timers, a channel
    number: int  # how many are needed or taken; in `per`, how many earlier picks to differ from


class Gain(Record):
    """Newcomers that one event gives to a stock."""

    compartment: int  # where they go; with two sexes, where the females go
    males: int  # where the males go, or NONE
    number: int  # how many come; with a clutch, for each of its young
    origin: int  # the compartment that they are taken from if they are not new, or NONE
    female_share: float  # the chance that one is female


class Distribution(Record):
    """A probability distribution, for a clutch, a wait, a starting age or a trait."""

    family: int  # one of `FAMILIES`
    a: float  # its first parameter, as `ecosystem.distributions` orders them
    b: float  # and its second
    noise: float  # for a trait, the noise in its inheritance; NaN if it is not inherited


class Rule(Record):
    """A threshold rule."""

    gate: int  # the register of its condition
    first_read: int  # the compartments that the condition follows
    last_read: int
    holds: bool  # whether the condition was true when last seen
    passage: bool  # it does nothing, but `leap` is to find the first time that it holds
    opens: float  # a passage is looked for from this time
    idle: bool  # it is not being looked for now


class BaseChannel(Record):
    """What both engines know of a reaction channel."""

    rate: int  # the register of its rate
    per_scale: float  # turns the rate, times the counts that it is per, into a propensity
    first_per: int  # the compartments whose counts multiply the rate
    last_per: int
    first_need: int  # what must be there for it to happen, beyond those
    last_need: int
    first_take: int  # what one event removes
    last_take: int
    first_gain: int  # what one event adds: a slice of `gains`
    last_gain: int
    first_read: int  # the compartments that its rate follows
    last_read: int
    first_step: int  # the instructions for its rate alone: a slice of `code`
    last_step: int
    clutch: int  # the distribution of a clutch's size, or NONE
    born: float  # the young that its clutches have held so far
    released: int  # how many of a paced release have been due
    opens: float  # when it starts, or the run if that is later
    first_due: float  # when the first of them is
    spacing: float  # the time between them
    last_due: float  # when the release ends
    by_chance: bool  # it fires at its propensity: it is no flow, timer or paced release
    continuous: bool  # a flow between pools
    two_way: bool  # a flow that may run backwards
    paced: bool  # a release at even intervals


class BaseClock(Record):
    """What both engines know of the run as a whole."""

    time: float  # of the last event or step
    horizon: float  # the next breakpoint
    scale: float  # animals for each unit of density
    limit: float  # on the number of living animals
    work: int  # done so far, in plain events of `exact` or what takes as long
    trace_rows: int  # filled in the buffer `trace`
    all_steps: int  # the instructions that work out every rate and condition
    time_register: int  # the register that holds the time
    culprit: int  # the channel that a failure is about, or NONE
    bad_value: float  # its rate
    unseeded: bool  # what it keeps in hand is still to be drawn from `second_rng`
    stale: bool  # the bounds or the step must be worked out again
    tracing: bool  # every change goes into `trace`
    has_pools: bool  # some compartment is continuous
    follows_time: bool  # some rate or condition can change between events
