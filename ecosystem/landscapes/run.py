"""What every engine offers on a landscape, beyond what it offers on one patch."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ecosystem.landscapes.landscape import Landscape, Route
from ecosystem.landscapes.occupancy import Presence
from ecosystem.landscapes.patches import Array, Indices
from ecosystem.ledger import Entry, Line
from ecosystem.model import Ecosystem
from ecosystem.parts import Action
from ecosystem.positions import Source
from ecosystem.run import Run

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
        return self.patch_state().sum(axis=0)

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

    def _densities(self) -> dict[str, float]:
        names = (part.name for part in self.model.network.compartments)
        return dict(zip(names, self.state() / self.model.whole_scale, strict=True))

    def _reached(self) -> float:
        """How far the run is sound."""
        return math.nextafter(self.time, -math.inf) if self.failure else self.time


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
