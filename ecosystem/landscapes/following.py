"""Following outcomes through a landscape's run, for the whole or for single patches.

An engine traces *tallies*: sums over the patches, or the values of one. They go to the same
`Follower` as a single patch's path does.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ecosystem.expressions import Name
from ecosystem.following import Follower, Watch
from ecosystem.landscapes.occupancy import OCCUPIED, Presence
from ecosystem.landscapes.patches import Array
from ecosystem.model import Ecosystem
from ecosystem.structure import Structure

SPREAD = "spread"  # the measure of a `Watch` of `occupied(species)` that gives its rate of spread


class Tally(NamedTuple):
    """A column of a landscape's trace, for one patch or, with None, for all.

    It is the total of a compartment's animals, the mean over the area of one of `variables_of`, or
    the number of patches that hold a species. `index` says which.
    """

    kind: Literal["amount", "variable", "occupied"]
    index: int  # type: ignore[assignment]
    patch: int | None


def variables_of(structure: Structure) -> list[str]:
    """The constants that a run itself changes: the weather, and the parameters that actions set."""
    targets = (effect.target for action in structure.actions for effect in action.effects)
    parameters = dict.fromkeys(name for name in targets if name not in structure.network.members)
    return [*(each.name for each in structure.variations), *parameters]


class LandscapeFollower:
    """Takes in the trace of one run.

    Attributes:
        tallies: What the rows of that must hold after the time.
    """

    def __init__(self, model: Ecosystem, watches: Sequence[Watch], *, one_by_one: bool) -> None:
        assert model.landscape
        self._model, self._watches, patches = model, watches, model.landscape.patches
        variables, species = variables_of(model.structure), list(model.structure.species)
        stepwise = {name: Tally("variable", index, None) for index, name in enumerate(variables)}
        stepwise |= {OCCUPIED + name: Tally("occupied", i, None) for i, name in enumerate(species)}
        by_place: dict[int | None, list[int]] = {}
        for number, watch in enumerate(watches):
            if watch.measure != SPREAD:
                place = None if watch.patch is None else patches.numbers[watch.patch]
                by_place.setdefault(place, []).append(number)
        self.tallies: list[Tally] = []
        self._places: list[tuple[int | None, list[int], Follower, list[int]]] = []
        for patch, numbers in by_place.items():
            habitat = model.whole_scale, model.start
            if patch is not None:
                habitat = model.scale * patches.areas[patch], model.by_patch.start_of(patch)
            own = [watches[number] for number in numbers]
            follower = Follower(
                model, own, one_by_one=one_by_one, habitat=habitat, stepwise=list(stepwise)
            )
            first = 1 + len(self.tallies)
            self.tallies += [Tally("amount", index, patch) for index in follower.compartments]
            self.tallies += [stepwise[name]._replace(patch=patch) for name in follower.stepwise]
            self._places.append(
                (patch, numbers, follower, [0, *range(first, 1 + len(self.tallies))])
            )

    def add(
        self, rows: Array, constants: Mapping[str, float], by_patch: Mapping[str, Array]
    ) -> None:
        """Take the next rows, given the whole landscape's constants and those of each patch."""
        for patch, _, follower, columns in self._places:
            own = {} if patch is None else {name: each[patch] for name, each in by_patch.items()}
            steady = {n: v for n, v in {**constants, **own}.items() if n not in follower.stepwise}
            follower.add(rows[:, columns], steady)

    def outcomes(self, reached: float, presence: Presence) -> Array:
        """Each watch's number, for a run that is sound up to the time `reached`."""
        assert self._model.landscape
        outcomes = np.full(len(self._watches), math.nan)
        for _, numbers, follower, _ in self._places:
            outcomes[numbers] = follower.outcomes(reached)
        for number, watch in enumerate(self._watches):
            if watch.measure == SPREAD and watch.end <= reached:
                assert isinstance(watch.of, Name)
                species = list(self._model.structure.species).index(
                    watch.of.name.removeprefix(OCCUPIED)
                )
                patches = self._model.landscape.patches
                outcomes[number] = presence.rate_of_spread(patches, species, watch.start, watch.end)
        return outcomes
