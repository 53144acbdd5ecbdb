"""Reading the keys that several kinds of event share: who, when and how often."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ecosystem import schema
from ecosystem.distributions import Distribution, read_distribution
from ecosystem.expressions import ONE, TIME, Expr, Name, Number, call, names_in, with_names
from ecosystem.landscapes.patches import Patches
from ecosystem.namespace import Namespace
from ecosystem.parts import ACTOR, AGE, SUBJECT, Action, Flow, Species, Stock
from ecosystem.positions import Position
from ecosystem.validation import Section

RUN_START = call("initial", TIME)


@dataclass(frozen=True)
class KeyReader:
    """Knows a file's names and species, and reads parts of its events against them."""

    spec: schema.ModelFile
    root: Position
    names: Namespace
    stocks: Mapping[str, Stock]
    species: Mapping[str, Species]
    year_length: float | None
    patches: Patches | None

    def patches_for(self, place: Position) -> Patches:
        """The patches, for something that cannot do without them."""
        if self.patches is None:
            raise place.error("needs a [landscape].")
        return self.patches

    def number(self, table: Any, place: Position, *, fixed: bool = False) -> Expr:
        """The density that an event takes or gives: its `number`, or its `animals` in a patch."""
        key = one_of(table, place, "number", "animals")
        tree = (self.names.read_fixed if fixed else self.names.read)(
            getattr(table, key), place / key
        )
        return call("/", tree, Name("patch.area")) if key == "animals" and self.patches else tree

    def in_patches(self, table: schema.EventSection, place: Position) -> Expr | None:
        """What is 1 in the patches that an event is limited to, and 0 in the rest."""
        if table.patches is None:
            return None
        patches = self.patches_for(place / "patches")
        chosen = sorted({patches.find(name, place / "patches") for name in table.patches})
        is_chosen = np.isin(np.arange(len(patches)), chosen).astype(float)
        return self.names.give_by_patch(f"patches:{place.path[0]} {place.path[1]}", is_chosen)

    def species_of(self, group: str) -> Species:
        """The species that a group belongs to."""
        return self.species[self.names.groups[group].species]

    def of_ages(self, name: str, ages: list[float | str] | None, place: Position) -> str:
        """The part of a group that is between two whole-year ages, both included."""
        if ages is None:
            return name
        species = self.species_of(name)
        if not (classes := species.age_classes):
            raise place.error(f'this needs whole-year ages; give {species.name} a "max_age".')
        first, last = (math.inf if age == "inf" else age for age in ages)
        if isinstance(first, str) or isinstance(last, str) or first % 1 or last % 1 > 0:
            raise place.error("should be two whole numbers of years; the second may be inf.")
        if not 0 <= first <= min(last, classes.oldest):
            raise place.error(
                f"should be [first, last], with the first from 0 to {classes.oldest}."
            )
        if classes.plus_group and classes.oldest <= last < math.inf:
            raise place.error(
                f"ages from {classes.oldest} up are one group, so none of them can be the last. "
                'Write inf, or raise "plus_group".'
            )
        chosen = range(int(first), int(min(last, classes.oldest)) + 1)
        return self.names.name_of(replace(self.names.groups[name], ages=chosen))

    def attributes(self, group: str) -> dict[str, Expr]:
        """How an expression may refer to the age and traits of each animal of a group."""
        return {name: Name(SUBJECT + name) for name in self._typical_attributes(group)}

    def flow_at(self, table: schema.EventSection, place: Position, rate: Expr) -> Flow:
        """A flow that is still to be told whom it concerns."""
        kind = str(place.path[0])
        return Flow("", kind, kind, place, rate, gate=self.gate(table, place))

    def rated(
        self,
        table: schema.RatedSection,
        place: Position,
        *,
        subject: str | None = None,
        actor: str | None = None,
        rate_place: Position | None = None,
    ) -> Flow:
        """A flow whose rate is per subject and actor, or a total."""
        key = one_of(table, rate_place or place, "rate", "total_rate")
        roles = {role: group for role, group in ((ACTOR, actor), (SUBJECT, subject)) if group}
        prefixes = {ACTOR: "predator.", SUBJECT: "prey."} if len(roles) == 2 else {}
        local: dict[str, Expr] = {}
        typical: dict[str, Expr] = {}
        for role, group in roles.items() if key == "rate" else ():
            for attribute, value in self._typical_attributes(group).items():
                local[prefixes.get(role, "") + attribute] = Name(role + attribute)
                typical[role + attribute] = value
        rate = self.names.read(getattr(table, key), (rate_place or place) / key, local)
        read = typical.keys() & names_in(rate)
        classed = {r + AGE for r, group in roles.items() if self.species_of(group).age_classes}
        own = {name: typical[name] for name in read - classed}
        flow = replace(
            self.flow_at(table, place, with_names(rate, {name: typical[name] for name in read})),
            per=tuple(roles.values()) if key == "rate" else (),
            inputs=((subject, 1),) if subject else (),
            actor=actor,
            class_rate=with_names(rate, own) if read & classed else None,
        )
        if not own:
            reason = "is only for a rate that follows age or a trait, which the equations cannot"
            refuse(table, place, ("ode_rate",), reason)
            return flow
        stand_in = self.stand_in(table, place, flow.rate)
        class_rate = flow.class_rate and (flow.class_rate if table.ode_rate is None else stand_in)
        return replace(flow, rate=stand_in, individual_rate=rate, class_rate=class_rate)

    def stand_in(self, table: schema.RatedSection, place: Position, default: Expr) -> Expr:
        """The rate that the equations use for one that only individuals can have."""
        if table.ode_rate is None:
            return default
        return self.names.read(table.ode_rate, place / "ode_rate")

    def scheduled(self, action: Action, table: Any) -> Action:
        """The action with its times and limits."""
        place = action.place
        if table.at is None:
            refuse(table, place, ("every",), 'needs "at"')
        at, every = (
            None if value is None else self.names.read_fixed(value, place / key)
            for key, value in (("at", table.at), ("every", table.every))
        )
        return replace(action, at=at, every=every, gate=self.gate(table, place))

    def repeated(self, action: Action, table: Any, *, yearly: bool = False) -> Action:
        """As `scheduled`, but with no `at` it first comes one interval after the start.

        Args:
            yearly: Whether it comes each year unless it has an `every`.
        """
        every: Expr | None = None
        if table.every is not None:
            every = self.names.read_fixed(table.every, action.place / "every")
        elif yearly:
            every = Number(self.year(action.place, 'needs "every", or'))
        if table.at is not None:
            at = self.names.read_fixed(table.at, action.place / "at")
        elif every:
            at = call("+", RUN_START, every)
        else:
            raise action.place.error(
                '"share" is a chance at set times, so it needs "at", "every" or both. '
                'For a risk that runs all the time, use "rate".'
            )
        return replace(action, at=at, every=every, gate=self.gate(table, action.place))

    def year(self, place: Position, need: str) -> float:
        """The length of a year, for something that cannot do without it."""
        if self.year_length is None:
            raise place.error(f'{need} "year_length" at the top of the file.')
        return self.year_length

    def gate(self, table: schema.EventSection, place: Position) -> Expr | None:
        """The condition that an event's limits amount to."""
        conditions = [limit] if (limit := self.in_patches(table, place)) else []
        if table.during:
            start, end = (self.names.read_steady(edge, place / "during") for edge in table.during)
            self.names.windows.append((start, end, place / "during"))
            conditions += [call(">=", TIME, start), call("<", TIME, end)]
        if table.season:
            conditions.append(self._in_season(table.season, place / "season"))
        if table.when is not None:
            conditions.append(self.names.read(table.when, place / "when"))
        return reduce(lambda a, b: call("and", a, b), conditions) if conditions else None

    def drawn(
        self,
        table: schema.DistributionSection,
        place: Position,
        kinds: tuple[str, ...],
        local: Mapping[str, Expr] | None = None,
    ) -> Distribution:
        """A distribution of one of some kinds. It is steady, unless it has `local` names."""
        if table.distribution not in kinds:
            raise place.error(f"the distribution here is one of: {', '.join(kinds)}.")
        if local is None:
            return read_distribution(table, place, self.names.read_steady)
        return read_distribution(table, place, lambda text, at: self.names.read(text, at, local))

    def chances(
        self, written: Sequence[tuple[float | str, Position]], place: Position
    ) -> list[Expr]:
        """Chances of which exactly one comes about. Any error of rounding is shared out."""
        chances = [self.names.read_share(each, at) for each, at in written]
        self.names.sums_of_chances.append((whole := call("+", 0, *chances), place))
        return [call("/", chance, whole) for chance in chances]

    def _typical_attributes(self, group: str) -> dict[str, Expr]:
        return self.species_of(group).typical_attributes(
            self.stocks[self.names.stocks_in(group)[0]]
        )

    def _in_season(self, season: list[float | str], place: Position) -> Expr:
        year = self.year(place, "a season needs")
        start, end = (self.names.read_share(edge, place) for edge in season)
        length = call("+", call("-", end, start), call("<", end, start))
        since_start = call("mod", call("-", call("/", TIME, year), start), ONE)
        return call("<", since_start, length)


def next_in_each_year(time: Expr, year: Expr) -> Expr:
    """The first time after the start of the run that is a whole number of years from some time."""
    years = call("floor", call("+", call("/", call("-", RUN_START, time), year), 1 + 1e-9))
    return call("+", time, call("*", year, years))


def scaled(flow: Flow, factor: Expr, operator: str = "*") -> Flow:
    """A flow with each form of its rate multiplied or divided by a factor."""
    return replace(
        flow,
        rate=call(operator, flow.rate, factor),
        individual_rate=flow.individual_rate and call(operator, flow.individual_rate, factor),
        class_rate=flow.class_rate and call(operator, flow.class_rate, factor),
    )


def one_of(table: Section, place: Position, *keys: str) -> str:
    """Which of some keys that exclude each other is given."""
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) != 1:
        raise place.error(f"needs exactly one of: {', '.join(keys)}.")
    return given[0]


def refuse(table: Section, place: Position, keys: tuple[str, ...], reason: str) -> None:
    """Refuse any of some keys that is given."""
    for key in keys:
        if key in table.model_fields_set:
            raise (place / key).error(f'"{key}" {reason}.')
