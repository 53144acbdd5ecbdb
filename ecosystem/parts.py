"""The parts of a checked model, as its file declares them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from ecosystem.distributions import Distribution
from ecosystem.expressions import ZERO, Expr, Name, call
from ecosystem.positions import Position

if TYPE_CHECKING:
    from ecosystem.landscapes.links import Links

# How a rate refers to the individuals that it concerns, once it is checked: `subject:age`,
# `actor:size`. No file can spell these. The subject is taken or moved; the actor is the parent
# or predator.
SUBJECT, ACTOR = "subject:", "actor:"
AGE = "age"
PULSE_SIZE = "pulse:size"
DISTANCE = "link:distance"


@dataclass(frozen=True)
class Stock:
    """One stage of one species, or a continuous pool (whose `species` is its own name)."""

    name: str
    species: str
    stage: str
    continuous: bool
    place: Position
    unit: str = ""
    can_be_negative: bool = False
    starting_ages: Distribution | None = None


@dataclass(frozen=True)
class Trait:
    """A number that each animal carries. With `inheritance_noise`, the young get the parent's."""

    name: str
    distribution: Distribution
    inheritance_noise: Expr | None


@dataclass(frozen=True)
class AgeClasses:
    """Whole-year ages from 0 to `oldest`. All of a species have their birthday together.

    Attributes:
        plus_group: Whether the oldest class keeps its animals. If not, they die on leaving it.
        year: The length of a year.
        birthday: The share of each year at which it comes.
    """

    oldest: int
    plus_group: bool
    year: float
    birthday: float
    place: Position

    def birthdays(self, born: float, time: float) -> int:
        """How many an animal has had by some time. One at the moment of its birth came before."""
        first, last = (math.floor(t / self.year - self.birthday + 1e-10) for t in (born, time))
        return last - first


@dataclass(frozen=True)
class Species:
    """A kind of animal. It has two sexes if it has a `female_share`."""

    name: str
    stocks: tuple[str, ...]
    female_share: Expr | None
    traits: tuple[Trait, ...]
    age_classes: AgeClasses | None = None

    def typical_attributes(self, stock: Stock) -> dict[str, Expr]:
        """The age and traits of the one animal that stands for all of a stock in the equations."""
        ages = stock.starting_ages
        traits = {trait.name: trait.distribution.mean for trait in self.traits}
        return {AGE: ages.mean if ages else ZERO} | traits


@dataclass(frozen=True)
class Group:
    """Some animals of one species: those of some stocks, and perhaps of one sex or some ages.

    Events name their animals by groups, such as `deer.adult`, `deer.male` or `deer.female[2-10]`.
    """

    species: str
    stocks: tuple[str, ...]
    sex: str | None = None
    ages: range | None = None


@dataclass(frozen=True)
class Timer:
    """A wait that each individual draws: from entering the stage, or from birth."""

    distribution: Distribution
    from_birth: bool


@dataclass(frozen=True)
class Pace:
    """A known number of animals, evenly spaced over a window."""

    number: Expr
    start: Expr
    end: Expr


@dataclass(frozen=True, eq=False)
class Dispersal:
    """What becomes of the animals that a flow or an action sends out of their patch.

    Attributes:
        of: The group that sets out, or whose young do.
        kernel: The shape and the mean of a kernel, by which the links' weights are multiplied.
        mortality: The chance of dying on the way, which may follow `DISTANCE`.
        settlement: The chance of settling, which is read in the destination. With None, all do.
        returns: Whether one that does not settle stays at home. If not, it dies.
        offspring: The stock of the young that are sent, if the animals themselves stay.
        share: For an action, each animal's chance of setting out.
        number: Or else the density that does.
    """

    of: str
    place: Position
    links: "Links"
    kernel: tuple[str, Expr] | None = None
    mortality: Expr = ZERO
    settlement: Expr | None = None
    returns: bool = True
    offspring: str | None = None
    share: Expr | None = None
    number: Expr | None = None


@dataclass(frozen=True)
class Flow:
    """A stream of events, or a continuous flow between pools.

    Wherever it names animals, it gives the name of a `Group`.

    Attributes:
        kind: The name of its section, which ledgers and tables show. A few kinds also behave in
            their own way. A "flow" moves pools; a "birth" has a female parent; a "maturation" may
            have sub-stages; a "predation" is a meal; and on the `fixed` engine a "harvest" takes no
            more than is there. Any other kind only takes its `inputs` and gives its `outputs`.
        rate: The rate for each combination of the animals in `per`, or the total if it is empty.
            Stocks in it are densities: animals divided by the scale.
        individual_rate: The rate where it depends on age or traits; `rate` is then a stand-in.
        class_rate: The same where it depends on an age class, with any traits at their means.
        gate: The flow runs only while this is true.
        actor: The parent or predator, which is needed and not taken.
        inputs: What each event takes, by stock.
        outputs: What each event gives, by stock. A clutch multiplies it.
        continuing: The animals that are among both: the stock that each is taken from, the stock
            that it goes to, and how many. They keep their identity, age, sex and traits.
        litters: Each size of clutch with its chance, if they are listed. `clutch` is their mean.
        mates: The males of whom one must be alive.
        handling: The time that a predator spends on this prey, for each unit spent searching.
        phases: Equal sub-stages that make the wait gamma-distributed, in every engine.
        timer: A wait that only individuals can have; `rate` is then a stand-in.
        dispersal: Where its animals go. In their own patch they are only taken.
    """

    name: str
    kind: str
    cause: str
    place: Position
    rate: Expr
    per: tuple[str, ...] = ()
    inputs: tuple[tuple[str, int], ...] = ()
    outputs: tuple[tuple[str, int], ...] = ()
    continuing: tuple[tuple[str, str, int], ...] = ()
    actor: str | None = None
    gate: Expr | None = None
    individual_rate: Expr | None = None
    class_rate: Expr | None = None
    clutch: Distribution | None = None
    litters: tuple[tuple[int, Expr], ...] = ()
    mates: str | None = None
    handling: Expr | None = None
    phases: int = 1
    timer: Timer | None = None
    pace: Pace | None = None
    two_way: bool = False
    dispersal: Dispersal | None = None

    def gated(self, rate: Expr) -> Expr:
        """A rate that is zero while the gate is shut."""
        return rate if self.gate is None else call("if", self.gate, rate, ZERO)

    @property
    def total_rate(self) -> Expr:
        """Events per unit time in the equations, with no regard to sex or sub-stages."""
        rate = self.gated(self.rate)
        return call("*", rate, *map(Name, self.per)) if self.per else rate


@dataclass(frozen=True)
class Effect:
    """One change that an action makes to a group, a pool or a parameter.

    `cull` takes each animal with chance `amount`.
    """

    kind: Literal["set", "add", "remove", "cull"]
    target: str
    amount: Expr


@dataclass(frozen=True)
class Fate:
    """What may befall each animal of a group when an action comes.

    All the fates of an action are drawn at once, for the animals that were there before it. An
    animal meets at most one of those that end its stay, and one for each stock of young.

    Attributes:
        chance: It may follow the animal's own age and traits, as may the number of `young`.
        kind: For the ledger: "birth", "maturation", "death" or "harvest". An "ageing" has no line.
        to: The stock that the young enter, or else the animal itself. With None, it dies.
        young: How many it has, if this is a birth.
        name: For the ledger. It is the action's unless several were joined into one.
    """

    of: str
    chance: Expr
    kind: str
    cause: str
    place: Position
    to: str | None = None
    young: Distribution | None = None
    name: str = ""


@dataclass(frozen=True)
class Action:
    """Something that happens in an instant.

    It comes `at` a time (and `every` so often after), or at random at a `rate`, in both cases
    only if its `gate` is true; or, with neither, whenever its `gate` turns true. It has either
    `effects`, `fates` or a `dispersal`.

    Attributes:
        size: Drawn afresh each time. Its expressions know the value as `PULSE_SIZE`.
        stream: Actions that have the same one draw the same sizes. By default each has its own.
        mated: The density of animals that find a mate, and so may meet its fates, if not all do.
        local: Whether each patch of a landscape draws its own times and sizes.
    """

    name: str
    kind: str
    place: Position
    effects: tuple[Effect, ...]
    gate: Expr | None = None
    at: Expr | None = None
    every: Expr | None = None
    rate: Expr | None = None
    size: Distribution | None = None
    fates: tuple[Fate, ...] = ()
    mated: Expr | None = None
    stream: str = ""
    local: bool = False
    dispersal: Dispersal | None = None

    @property
    def waits_on_gate(self) -> bool:
        """Whether this is a threshold rule, which engines must watch for."""
        return self.at is None and self.rate is None


@dataclass(frozen=True)
class Variation:
    """A quantity of the environment, drawn afresh `every` so often.

    One that stands `apart` has its own stream of random numbers, so it disturbs no other. One with
    `between_patches` is drawn for each patch, with that correlation, which falls away over the
    `correlation_distance` if it has one.
    """

    name: str
    distribution: Distribution
    every: float
    autocorrelation: Expr
    correlation: Mapping[str, Expr]
    apart: bool = False
    between_patches: Expr | None = None
    correlation_distance: Expr | None = None
