"""What every engine offers on a landscape, beyond what it offers on one patch."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ecosystem.checks import check_draws
from ecosystem.errors import InputError, suggest
from ecosystem.evaluation import Scope
from ecosystem.landscapes.landscape import Landscape, Route
from ecosystem.landscapes.occupancy import Presence
from ecosystem.landscapes.patches import Array, Indices
from ecosystem.ledger import Entry, Line
from ecosystem.model import Ecosystem
from ecosystem.parts import Action
from ecosystem.positions import Source
from ecosystem.run import Run
from ecosystem.trajectory import FailureKind

# The columns of `journeys`. Whoever set out, and neither arrived nor was lost, returned.
SET_OUT, ARRIVED, LOST = range(3)


class LandscapeRun(Run):
    """One replicate of a landscape. `state`, `fired`, the ledger and the reports are its totals.

    Its `constants` are means over the whole area. A dispersal's channel fires for each animal that
    sets out. Every event has a running total, which for a dispersal is also those that set out.

    Attributes:
        reports_patches: Set this for each trajectory to have every patch's counts.
    """

    on_landscapes: ClassVar[bool] = True
    reports_patches = False
    _blamed: int | None = None  # the patch of a failure, while that is being described

    @property
    def landscape(self) -> Landscape:
        """The model's."""
        assert self.model.landscape
        return self.model.landscape

    @abstractmethod
    def patch_state(self) -> Array:
        """The animals now: a row for each patch, and a column for each compartment."""

    @abstractmethod
    def patch_constants(self) -> dict[str, Array]:
        """The present value in each patch of whichever constants may differ among them."""

    @abstractmethod
    def journeys(self) -> Array:
        """For each route, how many have `SET_OUT`, `ARRIVED` and been `LOST` so far."""

    @abstractmethod
    def presence(self) -> Presence:
        """The history of each species in each patch, up to now."""

    @abstractmethod
    def apply_in(
        self, action: Action, patches: Indices, drawn: Mapping[str, float] | None = None
    ) -> None:
        """Carry out the effects of an action now, in some patches."""

    def apply(self, action: Action, drawn: Mapping[str, float] | None = None) -> None:
        """In every patch."""
        self.apply_in(action, np.arange(len(self.landscape.patches)), drawn)

    def state(self) -> Array:
        """The totals; but while a failure is being described, the animals of its patch."""
        state = self.patch_state()
        return state.sum(axis=0) if self._blamed is None else state[self._blamed]

    def set_parameters(self, values: Mapping[str, float]) -> None:
        """Here "K@Mill" is one patch's, and "K" that of the patches with none of their own."""
        model, patches = self.model, self.landscape.patches
        fixed = model.structure.fixed_parameters()
        named = [(*written.partition("@")[::2], value) for written, value in values.items()]
        for name, _, _ in named:
            if name not in model.parameters:
                raise InputError(f'no parameter "{name}". {suggest(name, model.parameters)}')
            if name in fixed:
                raise fixed[name].error(f'this uses "{name}", which so cannot change in a run.')
        model.with_values(values)
        self._set_for_one.update({(name, patch) for name, patch, _ in named if patch})
        changed = {name: self._column(name) for name, _, _ in named}
        for name, patch, value in named:
            has_none = np.isnan(patches.given.get(name, np.full(len(patches), np.nan)))
            has_none[self.patches_named([p for n, p in self._set_for_one if n == name])] = False
            changed[name][patches.numbers[patch] if patch else has_none] = value
        self._resume(changed)

    def ledger(self) -> list[Entry]:
        lines: dict[Line, float] = defaultdict(float)
        for route, journeys in zip(self.landscape.routes, self.journeys().tolist(), strict=True):
            for line, change in _journey_lines(self.model, route, journeys):
                lines[line] += change
        return [*super().ledger(), *(Entry(*line, change + 0.0) for line, change in lines.items())]

    def patches_named(self, names: Sequence[str]) -> Indices:
        """The numbers of some patches."""
        place = Source(self.model.name).at()
        return np.array([self.landscape.patches.find(name, place) for name in names], np.intp)

    @cached_property
    def _set_for_one(self) -> set[tuple[str, str]]:
        return set(self.model.patch_values)

    def _column(self, name: str) -> Array:
        """A copy of a constant's value in each patch."""
        value = self.patch_constants().get(name, self.constants[name])
        return np.full(len(self.landscape.patches), value, float)

    def _densities(self) -> dict[str, float]:
        names = (part.name for part in self.model.network.compartments)
        return dict(zip(names, self.state() / self.model.whole_scale, strict=True))

    def _reached(self) -> float:
        """How far the run is sound."""
        return math.nextafter(self.time, -math.inf) if self.failure else self.time

    def _check_constants(self, changed: Iterable[str]) -> None:
        """The patches with the least or the most of a clutch, a wait or a sex ratio are checked."""
        structure, by_patch = self.model.structure, self.patch_constants()
        scope = self.model.by_patch.scope(self.constants | by_patch)
        trees = [flow.clutch.mean for flow in structure.flows if flow.clutch]
        trees += [flow.timer.distribution.mean for flow in structure.flows if flow.timer]
        trees += [each.female_share for each in structure.species.values() if each.female_share]
        for patch in {
            int(end(scope.value(tree))) for tree in trees for end in (np.argmin, np.argmax)
        }:
            own = {name: float(column[patch]) for name, column in by_patch.items()}
            start = self.model.by_patch.start_of(patch)
            try:
                check_draws(structure, Scope(structure.definitions, self.constants | own, start))
            except InputError as error:
                self._blamed = patch
                self._fail_on_constants(changed, error)

    def _fail(
        self, kind: FailureKind, subject: str, problem: str, source: Any = None, advice: str = ""
    ) -> None:
        if self._blamed is not None:
            problem = f'in the patch "{self.model.patches[self._blamed]}", {problem}'
        self._blamed = None
        super()._fail(kind, subject, problem, source, advice)

    def _fail_on_settlement(self, route: Route, chance: float) -> None:
        problem = f'"{route.name}" has a chance of settling of {chance:.7g}, not between 0 and 1'
        place = route.dispersal.place / "settlement"
        advice = "Keep it in range with clamp(...)."
        if math.isnan(chance):
            advice = "It may divide 0 by 0 there. Guard against that, as in if(K > 0, ..., 0)."
        self._fail("bad value", route.name, problem, place, advice)

    def _fail_on_move(self, route: Route, amount: float) -> None:
        what = (
            "a share of {:g}, not between 0 and 1" if route.dispersal.share else "a number of {:g}"
        )
        self._fail(
            "bad value",
            route.name,
            f'"{route.name}" has {what.format(amount)}',
            route.dispersal.place,
        )


def _journey_lines(
    model: Ecosystem, route: Route, journeys: list[float]
) -> list[tuple[Line, float]]:
    """A move is on two lines, so a stock's lines still add up to its change."""
    name, kind = route.name, str(route.dispersal.place.path[0])
    stock = model.network.compartments[route.gain.compartment].stock.name
    if route.gain.origin is None:
        return [((name, "birth", kind, stock), journeys[ARRIVED])]
    return [
        ((name, "emigration", kind, stock), -journeys[ARRIVED]),
        ((name, "immigration", kind, stock), journeys[ARRIVED]),
        ((name, "death", kind, stock), -journeys[LOST]),
    ]


def has_own_value(model: Ecosystem, name: str) -> NDArray[np.bool_]:
    """Which patches have their own value of a parameter or a start, in place of the file's."""
    assert model.landscape
    patches = model.landscape.patches
    is_own = ~np.isnan(patches.given.get(name, np.full(len(patches), math.nan)))
    is_own[[patches.numbers[patch] for each, patch in model.patch_values if each == name]] = True
    return is_own


def counted_columns(model: Ecosystem) -> dict[str, list[int]]:
    """The heading of each column that is reported by patch, with the compartments that it adds."""
    structure = model.structure
    members = structure.network.members
    return {
        heading: members[name] for name, heading in structure.reported.items() if name in members
    }
