"""A generated model in both its forms: a model file, and plain Python for the references.

All amounts here are densities, as in a model file.
"""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum, auto
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.differential.groups import Species

FINEST_EVERY = 0.125
OUTCOMES = ("mean", "minimum", "maximum", "passage")

# What each of some compartments gains.
Changes = dict[str, Any]


class Order(IntEnum):
    """The order of what is due at one moment."""

    WEATHER = auto()
    BIRTHDAY = auto()
    BIRTH = auto()
    DEATH = auto()
    MATURATION = auto()
    MATRIX_OF_MALES = auto()
    MATRIX = auto()
    HARVEST = auto()
    RELEASE = auto()
    TRIGGER = auto()
    CATASTROPHE = auto()
    MOVE = auto()
    CEILING = auto()


class State(dict[str, Any]):
    """The amounts by name: numbers in the equations, or arrays with an entry for each run.

    Whatever is left to chance has its expected value here, and is drawn for individuals.

    Attributes:
        time: The present time.
        stretch: A time that stands for the present stretch between two stops, or for the present
            instant. Whatever jumps in time reads this, so it never meets its own edge.
    """

    time: Any
    stretch: float
    rng: Generator
    outside: Callable[[str], Any] | None = None

    def __init__(self, model: "Model", amounts: Iterable[tuple[str, Any]]) -> None:
        super().__init__(amounts)
        self.model = model

    def __missing__(self, name: str) -> Any:
        if self.outside and name not in self.model.sums:
            return self.outside(name)
        return self.total(self.model.sums[name])

    def part(self, model: "Model", outside: Callable[[str], Any]) -> "State":
        """A state of the same kind for one patch, which asks `outside` for what it has not set."""
        part = type(self).__new__(type(self))
        part.__dict__.update(self.__dict__, model=model, outside=outside)
        return part

    def total(self, names: Iterable[str]) -> Any:
        """The sum of some amounts."""
        return sum(self[name] for name in names)

    def above(self, name: str, level: float, *, or_at: bool = False) -> Any:
        """1 where an amount is above a level, and otherwise 0."""
        return 1.0 * (self[name] >= level if or_at else self[name] > level)

    def any_left(self, *names: str) -> Any:
        """1 where some stocks are not all empty."""
        return self.total(names) > 0

    def others(self, name: str) -> Any:
        """The density of its own kind that one animal meets."""
        return self[name]

    def breeding(self, species: str) -> Any:
        """The share of a species' breeding that this year's catastrophes leave."""
        return math.prod(1 - cut(self) for name, cut in self.model.breeding_cuts if name == species)

    def some(self, animals: Any, chance: Any) -> Any:
        """Those of some animals to which a chance falls."""
        return animals * chance

    def poisson(self, mean: Any) -> Any:
        """A Poisson number of animals."""
        return mean

    def whole(self, mothers: Any, clutch: Any) -> Any:
        """The young of some mothers, where a clutch of 2.5 means 2 or 3."""
        return mothers * (clutch // 1) + self.some(mothers, clutch % 1)

    def split(self, animals: Any, chances: list[Any]) -> list[Any]:
        """Those of some animals that take each of several ways, which exclude each other."""
        ways, chance_left = [], 1.0
        for chance in chances:
            ways.append(self.some(animals, chance / np.maximum(chance_left, chance + 1e-300)))
            animals, chance_left = animals - ways[-1], chance_left - chance
        return ways

    def sample(self, amounts: list[Any], wanted: Any) -> list[Any]:
        """What a fair sample takes from each of some amounts, as far as they go."""
        share = min(wanted / max(sum(amounts), 1e-300), 1)
        return [amount * share for amount in amounts]

    def change(self, changes: Changes) -> None:
        """Make some changes, which were all worked out beforehand."""
        for name, amount in changes.items():
            self.add(name, amount)

    def cull(self, name: str, share: Any) -> None:
        """Kill each animal with some chance."""
        for part in self.model.parts(name):
            self[part] = self.some(self[part], 1 - share)

    def add(self, name: str, amount: Any) -> None:
        """Add to a stock, or take from it as far as it goes."""
        self[name] = np.maximum(self[name] + amount, 0.0)


Formula = Callable[[State], Any]
Effect = Callable[[State], None]
# For some number of runs: effects, each with a row of times for each run.
Schedule = Callable[[Generator, int], list[tuple[Any, Effect]]]


@dataclass(frozen=True)
class Shock:
    """The schedule of a pulse or catastrophe, whose `size` is exponential with a mean of 1."""

    name: str
    start: float
    rate: float
    effect: Effect

    def __call__(self, draws: Generator, runs: int) -> list[tuple[Any, Effect]]:
        def with_size(s: State) -> None:
            s["size"] = s.rng.exponential(size=len(s.time))
            self.effect(s)

        waits = draws.exponential(1 / self.rate, (runs, 30))
        return [(self.start + waits.cumsum(axis=1), with_size)]


class Factor(NamedTuple):
    """Something that a rate is multiplied by.

    Attributes:
        text: As the file has it: an expression, or the value of `key`.
        ceiling: A bound over the present stretch, if it can change while no animal does.
        boost: What the rate must be raised by to matter, if the factor is mostly near 0.
    """

    text: Any
    value: Formula
    ceiling: Formula | None = None
    key: str = "rate"
    boost: float = 1.0


@dataclass
class Flow:
    """A stream of events.

    Attributes:
        changes: What one event does, on average.
        outcome: What some amount of events do, where that is left to chance.
        stand_in: Whether it is for the equations alone, since individuals follow a `Schedule`.
    """

    rate: Formula
    changes: dict[str, float]
    factors: list[Factor] = field(default_factory=list)
    outcome: Callable[[State, Any], Changes] | None = None
    stand_in: bool = False

    @classmethod
    def by_chance(
        cls, model: "Model", rate: Formula, outcome: Callable[[State, Any], Changes]
    ) -> "Flow":
        """A flow whose events differ in what they do."""
        return cls(rate, outcome(State(model, ()), 1.0), outcome=outcome)

    def ceiling(self, state: State) -> Any:
        """A bound on its value over the present stretch, while no animal changes."""
        rate = self.rate(state)
        for factor in self.factors:
            rate = rate * (factor.ceiling or factor.value)(state)
        return rate

    def value(self, state: State) -> Any:
        """Events per unit time."""
        rate = self.rate(state)
        for factor in self.factors:
            rate = rate * factor.value(state)
        return rate


class Event(NamedTuple):
    """A section of the file, and the flows that it means."""

    keys: dict[str, Any]
    flows: list[Flow]

    def multiply(self, factor: Factor) -> None:
        """Put a factor into both forms."""
        if factor.key == "rate":
            pace = "rate" if "rate" in self.keys else "total_rate"
            self.keys[pace] = f"{self.keys[pace]} * {factor.text}"
        else:
            self.keys[factor.key] = factor.text
        for flow in self.flows:
            flow.factors.append(factor)


class Answer(NamedTuple):
    """What some runs gave, in densities.

    Attributes:
        stocks: By run, report time and stock.
        outcomes: By run and each of `OUTCOMES`, for the first stock. A passage that never comes
            is put at the end of the run.
        followed: Whether the outcomes were taken.
    """

    stocks: Any
    outcomes: Any
    followed: bool = True


class Model:
    """What the features add to.

    Attributes:
        starts: The start of every compartment, pool, and parameter that can change.
        sums: The compartments of each name that stands for several.
        stocks: The names that are compared.
        columns: For those that Heronry does not report unasked, the derived quantity that does.
        herds: The species that may have sexes and age classes.
        plain: The animal stocks of one compartment, on which any feature may act.
        drivers: The animal stocks that any rate may read.
        managed: The stocks that a rule resets when they pass a threshold.
        censuses: For each delayed census, the stock that it starts equal to.
        counted: The effects that harvest a number, and not a share.
        stops: The times at which something jumps, kinks or is due.
        timed: What is due at known times, as the time, the place in the order, and the effect.
        rules: Conditions, and what happens when each turns true.
        shocks: The effect of each pulse and catastrophe, by name.
        lots: The names of the `[[matrix]]` sections. Each also names a uniform draw, which picks
            one of the section's matrices.
        breeding_cuts: Species, each with the share of its breeding that a catastrophe now takes.
        schedules: What comes to individuals at times that can be drawn beforehand.
        marks: What changes how it is judged: "switch", "quota", "lives" or "pool rule".
        kinks: How many corners there are in the rates that follow a stock.
        area: The size of the whole habitat.
    """

    area = 1.0

    def __init__(self, start: float, span: float, scale: float) -> None:
        self.start, self.until, self.scale = start, start + span, scale
        self.settings: dict[str, Any] = {"format": 1, "run.start": start, "run.until": self.until}
        self.settings["run.scale"] = scale
        self.sections: list[tuple[str, dict[str, Any]]] = []
        self.starts: dict[str, float] = {}
        self.sums: dict[str, list[str]] = {}
        self.stocks: list[str] = []
        self.columns: dict[str, str] = {}
        self.herds: list[Species] = []
        self.plain: list[str] = []
        self.drivers: list[str] = []
        self.pools: list[str] = []
        self.flows: list[Flow] = []
        self.events: list[Event] = []
        self.stops = set(self.times(FINEST_EVERY).tolist()[::8]) | {self.until}
        self.timed: list[tuple[float, float, Effect]] = []
        self.rules: list[tuple[Formula, Effect]] = []
        self.shocks: dict[str, Effect] = {}
        self.lots: set[str] = set()
        self.breeding_cuts: list[tuple[str, Formula]] = []
        self.schedules: list[Schedule] = []
        self.marks: set[str] = set()
        self.managed: set[str] = set()
        self.censuses: dict[str, str] = {}
        self.counted: set[Effect] = set()
        self.kinks = 0
        self.passage_level = 0.0
        self._levels: set[tuple[str, int]] = set()
        self._names = 0

    def name(self, stem: str) -> str:
        """A name that is not yet taken."""
        self._names += 1
        return f"{stem}{self._names}"

    def parts(self, name: str) -> list[str]:
        """The compartments of a stock."""
        return self.sums.get(name, [name])

    def processes(self) -> list[list[int]]:
        """The places of the flows that are to be nudged together."""
        return [[index] for index in range(len(self.flows))]

    def size(self, name: str) -> float:
        """A stock's start, or 10 if that is more."""
        return max(sum(self.starts[part] for part in self.parts(name)), 10)

    def level(self, name: str, rng: Random, low: float = 0.6, high: float = 1.4) -> int:
        """A new threshold, at some multiple of a stock's start.

        It is odd, while stocks are only ever set to even numbers. On a threshold, or on two at
        once, the equations would have no single answer.
        """
        level = int(self.size(name) * rng.uniform(low, high)) | 1
        while (name, level) in self._levels:
            level += 2
        self._levels.add((name, level))
        return level

    def times(self, every: float) -> Any:
        """The report times."""
        return np.arange(self.start, self.until + every / 2, every)

    def moment(self, rng: Random) -> float:
        """A time in the run, which is often that of a report."""
        step = rng.choice([1, 0.5, 0.1])
        return round(self.start + step * rng.randrange(round((self.until - self.start) / step)), 9)

    def repeats(self, first: float, every: float) -> list[float]:
        """The times in the run that are whole periods from `first`. They become stops."""
        counts = range(int((self.start - first) // every), int((self.until - first) // every) + 2)
        return self.stop_at(*(first + count * every for count in counts))

    def stop_at(self, *times: float) -> list[float]:
        """Make stops of those times that are in the run, and return them."""
        within = [time for time in np.round(times, 9).tolist() if self.start <= time <= self.until]
        self.stops.update(within)
        return within

    def due(self, times: Iterable[float], order: float, effect: Effect) -> None:
        """Make an effect due at some stops, in its `Order`, or some way after that."""
        self.timed += [(time, order, effect) for time in times]

    def due_at(self, time: float) -> list[Effect]:
        """What is due at a stop, in order."""
        due = [each for each in self.timed if each[0] == time]
        return [effect for _, _, effect in sorted(due, key=lambda each: each[1])]

    def section(self, kind: str, keys: dict[str, Any], *flows: Flow) -> Event:
        """Add a section to the file, and its flows to the references."""
        self.sections.append((kind, keys))
        self.flows += flows
        for flow in flows if kind == "birth" else ():
            flow.factors.append(Factor("", lambda s: s.breeding(keys["parent"].partition(".")[0])))
        event = Event(keys, list(flows))
        if flows and not flows[0].stand_in and keys.keys() & {"rate", "total_rate"}:
            self.events.append(event)
        return event

    def text(self) -> str:
        """The model file."""
        blocks = [_lines(self.settings)]
        blocks += [f"[[{kind}]]\n{_lines(keys)}" for kind, keys in self.sections]
        return "\n".join(blocks)


def _lines(keys: dict[str, Any]) -> str:
    return "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{json.dumps(k) if '.' in k else k} = {_toml(v)}" for k, v in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value).replace("Infinity", "inf")


def merged(*changes: Changes) -> Changes:
    """The sum of some changes."""
    total: Changes = {}
    for each in changes:
        for name, amount in each.items():
            total[name] = total.get(name, 0) + amount
    return total


def number(rng: Random, low: float, high: float) -> float:
    """A number of two figures, evenly spread in its logarithm."""
    return float(f"{low * (high / low) ** rng.random():.2g}")


def even(rng: Random, low: int, high: int) -> int:
    """An even number, which is whole animals at each scale that is generated."""
    return 2 * rng.randint(low // 2, high // 2)
