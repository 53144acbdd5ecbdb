"""A generated landscape: a model for each patch, joined into one that the references can run.

In the joined model `newt@Mill` is the animals in that patch at scale 1, and `newt` is their sum.
Whatever belongs to one patch still sees its own densities, through its `Site`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from random import Random
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from benchmarks.differential.model import (
    Changes,
    Effect,
    Factor,
    Flow,
    Formula,
    Model,
    Order,
    Schedule,
    Shock,
    State,
)
from benchmarks.differential.moving import Move, move_together

_Made = TypeVar("_Made")


class Place(NamedTuple):
    """A patch. Its area is a power of two, so that densities are exact."""

    name: str
    area: float
    position: tuple[float, ...]


class Layout(NamedTuple):
    """Where the patches lie.

    Attributes:
        distances: From each patch to each.
        destinations: By the keys that ask for them, the chances of going from each patch to each
            where there is neither a kernel nor links.
        written: Gives the keys of `[landscape]`, from each patch's own values.
    """

    places: list[Place]
    distances: Any
    destinations: list[tuple[dict[str, Any], Any]]
    written: Callable[[list[dict[str, Any]]], dict[str, Any]]


@dataclass
class Site:
    """One patch's model, and the way from its names and densities to those of the whole.

    Attributes:
        own: The values that the file gives for this patch alone.
    """

    place: Place
    model: Model
    own: dict[str, Any] = field(default_factory=dict)

    def name(self, name: str) -> str:
        """What the whole calls something of this patch."""
        return f"{name}@{self.place.name}"

    def names(self, changes: Changes) -> Changes:
        """Some changes, under the names of the whole."""
        return {self.name(name): amount for name, amount in changes.items()}

    @cached_property
    def _units(self) -> dict[str, tuple[str, float]]:
        """For each name, that of the whole, and the area if it is an amount and otherwise 1."""
        amounts = {part for stock in self.model.stocks for part in self.model.parts(stock)}
        return {
            name: (self.name(name), self.place.area if name in amounts else 1)
            for name in self.model.starts
        }

    def in_whole(self, values: dict[str, Any]) -> dict[str, Any]:
        """Some of its values, as the whole keeps them."""
        units = self._units
        return {units[name][0]: value * units[name][1] for name, value in values.items()}

    def view(self, whole: State) -> State:
        """The state of this patch."""
        units = self._units

        def outside(name: str) -> Any:
            key, unit = units.get(name) or (name, 1)
            return whole[key] if unit == 1 else whole[key] / unit

        return whole.part(self.model, outside)

    def formula(self, formula: Formula) -> Formula:
        """One that is read in this patch."""
        return lambda s: formula(self.view(s))

    def factor(self, factor: Factor) -> Factor:
        """One that is read in this patch."""
        ceiling = factor.ceiling and self.formula(factor.ceiling)
        return factor._replace(value=self.formula(factor.value), ceiling=ceiling)

    def effect(self, effect: Effect) -> Effect:
        """One that acts on this patch."""

        def act(s: State) -> None:
            effect(view := self.view(s))
            view.pop("size", None)
            s.update(self.in_whole(view))

        return act

    def flow(self, flow: Flow) -> Flow:
        """One that runs in this patch."""
        area, changes, outcome = self.place.area, self.names(flow.changes), flow.outcome
        whole = Flow(lambda s: area * flow.value(self.view(s)), changes, stand_in=flow.stand_in)
        if any(factor.ceiling for factor in flow.factors):
            whole.rate = lambda s: area
            whole.factors.append(self.factor(Factor("", flow.value, flow.ceiling)))
        if outcome:
            whole.outcome = lambda s, events: self.in_whole(outcome(self.view(s), events / area))
        return whole

    def schedule(self, schedule: Schedule) -> Schedule:
        """One that this patch draws for itself."""
        return lambda draws, runs: [
            (times, self.effect(effect)) for times, effect in schedule(draws, runs)
        ]


class Landscape(Model):
    """Patches that all have the same features, and what the features of a landscape add to.

    Attributes:
        patch: The model of the first patch, whose file is that of them all.
        moves: What is moved between patches at each of some times.
        local_shocks: The names of those that each patch draws for itself.
        correlations: For a draw of the first patch's weather, that of each patch with each. Any
            other draw is the same everywhere.
    """

    def __init__(
        self,
        start: float,
        span: float,
        scale: float,
        layout: Layout,
        patch_of: Callable[[float], Model],
    ) -> None:
        super().__init__(start, span, scale)
        self.layout = layout
        self.sites = [Site(place, patch_of(place.area)) for place in layout.places]
        self.patch = self.sites[0].model
        self.area = sum(place.area for place in layout.places)
        self.moves: dict[float, list[Move]] = {}
        self.local_shocks: set[str] = set()
        self.correlations: dict[Effect, Any] = {}
        self._movements: list[list[int]] = []

    def add(self, feature: "LandscapeFeature", rng: Random) -> None:
        """Add a feature of the landscape itself."""
        first = len(self.flows)
        feature(self, rng)
        if added := list(range(first, len(self.flows))):
            self._movements.append(added)

    def processes(self) -> list[list[int]]:
        """Each kind of movement, and each flow of a patch in all the patches."""
        first, count = sum(map(len, self._movements)), len(self.patch.flows)
        in_patches = [list(range(first + n, len(self.flows), count)) for n in range(count)]
        return self._movements + in_patches

    def in_each(self, rng: Random, make: Callable[[Model, Random], _Made]) -> list[_Made]:
        """Add the same thing to every patch, and return what it is in each."""
        seed = rng.getrandbits(32)
        return [make(site.model, Random(seed)) for site in self.sites]

    def join(self, rng: Random) -> None:
        """Take in all that the patches have. Nothing can be added after this."""
        self._join_files()
        self._join_names(rng)
        for site in self.sites:
            model = site.model
            self.flows += map(site.flow, model.flows)
            self.rules += [(site.formula(on), site.effect(act)) for on, act in model.rules]
            self.shocks |= {site.name(name): site.effect(act) for name, act in model.shocks.items()}
            self.schedules += [site.schedule(s) for s in model.schedules if not self._is_shared(s)]
            self.stops |= model.stops
        self.marks |= self.patch.marks
        self.lots, self.kinks = self.patch.lots, self.kinks + self.patch.kinks
        self.schedules += [self._regional(s) for s in self.patch.schedules if self._is_shared(s)]
        self._join_timed()

    def _join_files(self) -> None:
        self.settings = self.patch.settings | self.settings
        self.sections = self.patch.sections + self.sections
        for key, value in self.layout.written([site.own for site in self.sites]).items():
            self.settings[f"landscape.{key}"] = value
        for species in self.patch.herds:
            if species.female_share:
                self.settings[f"species.{species.name}"]["report_sexes"] = True

    def _join_names(self, rng: Random) -> None:
        """Each stock is compared in all and in each patch. The first, which is followed, varies."""
        patch, in_patches = self.patch, []
        for site in self.sites:
            self.starts |= site.in_whole(site.model.starts)
            self.pools += map(site.name, patch.pools)
            for stock in patch.stocks:
                parts = [site.name(part) for part in patch.parts(stock)]
                self.sums[site.name(stock)] = parts
                self.sums.setdefault(stock, []).extend(parts)
                in_patches.append(site.name(stock))
        self.columns, self.stocks = patch.columns, [*patch.stocks, *in_patches]
        if rng.random() < 0.5:
            followed = rng.choice(self.sites).name(patch.stocks[0])
            self.stocks.sort(key=lambda name: name != followed)

    def _is_shared(self, schedule: Schedule) -> bool:
        return isinstance(schedule, Shock) and schedule.name not in self.local_shocks

    def _regional(self, shock: Any) -> Shock:
        names = [name for site in self.sites if (name := site.name(shock.name)) in self.shocks]

        def strike(s: State) -> None:
            for name in names:
                self.shocks[name](s)

        return Shock(shock.name, shock.start, shock.rate, strike)

    def _join_timed(self) -> None:
        shares_first = any(kind == "harvest" and "patches" in keys for kind, keys in self.sections)
        for due in zip(*(site.model.timed for site in self.sites), strict=True):
            (time, order, first), effects = due[0], [effect for _, _, effect in due]
            if order == Order.WEATHER:
                self.due([time], order, self._weather(effects, self.correlations.get(first)))
                continue
            for site, effect in zip(self.sites, effects, strict=True):
                is_late = shares_first and effect in site.model.counted
                self.due([time], order + is_late / 2, site.effect(effect))
        for time, moves in self.moves.items():
            self.due([time], Order.MOVE, move_together(moves))

    def _weather(self, draws: list[Effect], correlations: Any) -> Effect:
        """Every patch's draw, from the same random numbers unless they have `correlations`."""

        def draw(s: State) -> None:
            rng, seed = s.rng, s.rng.integers(2**63)
            for place, (site, effect) in enumerate(zip(self.sites, draws, strict=True)):
                source: Any = np.random.default_rng(seed)
                if correlations is not None:
                    source = _Correlated(source, rng, np.linalg.cholesky(correlations)[place])
                s.rng = source
                site.effect(effect)(s)
            s.rng = rng

        return draw


class _Correlated(NamedTuple):
    """One patch's random numbers: normal scores that are mixed from shared ones, or its own."""

    shared: Generator
    own: Generator
    weights: Any

    def normal(self, size: int) -> Any:
        return self.weights @ self.shared.normal(size=(len(self.weights), size))

    def random(self, size: int) -> Any:
        return self.own.random(size)


LandscapeFeature = Callable[[Landscape, Random], None]
