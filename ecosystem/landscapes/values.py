"""The values that differ among a landscape's patches and links, and the checks on them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ecosystem.errors import InputError
from ecosystem.evaluation import Definitions, Scope
from ecosystem.expressions import Expr, Name, Number, names_in
from ecosystem.functions import Value
from ecosystem.landscapes.links import Links, shares_of
from ecosystem.landscapes.patches import Array
from ecosystem.landscapes.reading import check_not_degrees, check_sexes, name_given_by
from ecosystem.parts import DISTANCE, Dispersal
from ecosystem.schema import SEXES
from ecosystem.structure import Structure

# For a parameter or a start, and a patch, as in "K@North".
ByPatch = Mapping[tuple[str, str], float]


@dataclass(frozen=True, eq=False)
class Ways:
    """The links of one dispersal, at a model's values.

    Attributes:
        shares: Each link's part of those who set out from its origin.
        survival: The chance of living through it.
        distances: NaN if the patches have no positions.
    """

    links: Links
    shares: Array
    survival: Array
    distances: Array


class PatchValues:
    """What each patch of a model starts with.

    Args:
        file_values: The parameters, any new starts, the time and the step, as for a single patch.
        changed: Values that have been set for single patches.

    Attributes:
        constants: An array for each constant that may differ among the patches.
        start: Every name's value at the start, in densities: a number, or else an array.
    """

    def __init__(
        self, structure: Structure, file_values: Mapping[str, float], changed: ByPatch
    ) -> None:
        assert structure.landscape
        self._structure, self._file_values = structure, file_values
        self._patches = patches = structure.landscape.patches
        given = {name: column.copy() for name, column in patches.given.items()}
        for (name, patch), value in (_displaced(structure, changed) | dict(changed)).items():
            if value < 0 and name in structure.names.sex_counts:
                raise InputError(f"the start of {name}@{patch} should be 0 or more, not {value:g}.")
            if name in given or not math.isnan(value):
                column = given.setdefault(name, np.full(len(patches), math.nan))
                column[patches.numbers[patch]] = value
        check_sexes(patches, given, structure.names)
        self.constants = dict(structure.landscape.constants)
        for name in given.keys() & structure.spec.parameters.keys():
            column = given.pop(name)
            self.constants[name] = np.where(np.isnan(column), file_values[name], column)
        self._starts = self._densities({name: each / patches.areas for name, each in given.items()})
        self.start = self._scope_at_start(self.constants | self._starts)

    def each(self, tree: Expr) -> Array:
        """An expression's value in each patch at the start."""
        return np.broadcast_to(self.start.value(tree), len(self._patches))

    @cached_property
    def densities(self) -> Array:
        """At the start: a row for each patch, and a column for each compartment."""
        columns = [self.each(Name(part.name)) for part in self._structure.network.compartments]
        return np.array(columns, float).reshape(-1, len(self._patches)).T

    @cached_property
    def mean_constants(self) -> dict[str, float]:
        """Those of `constants`, as means over the whole area."""
        return {name: self.mean(column) for name, column in self.constants.items()}

    def mean(self, values: Value) -> float:
        """Over the whole area. A value that all patches have is kept to the last digit."""
        first = float(np.ravel(values)[0])
        return first if np.all(values == first) else float((values * self._patches.shares).sum())

    def mean_start(self) -> Scope:
        """The start of the whole landscape, as if it were one patch."""
        network = self._structure.network
        counted = [*network.members, *(part.name for part in network.compartments)]
        means = {name: self.mean(self.start.value(Name(name))) for name in counted}
        return self._scope_at_start(self.mean_constants | means)

    def start_of(self, patch: int) -> Scope:
        """The start of one patch."""
        own = self.constants | self._starts
        return self._scope_at_start({name: float(each[patch]) for name, each in own.items()})

    def scope(self, given: Mapping[str, Value]) -> Scope:
        """Every name's value in each patch, given the constants and, as needed, the rest."""
        return Scope(self._structure.definitions, given, self.start)

    @cached_property
    def ways(self) -> dict[Dispersal, Ways]:
        """Those of each dispersal."""
        assert self._structure.landscape
        return {each: self._ways(each) for each in self._structure.landscape.dispersals}

    def check(self, check_one: Callable[[Scope], None]) -> None:
        """Check the patches that have the least or greatest of any value that a check reads."""
        structure, patches = self._structure, self._patches
        for tree, place in structure.names.regional:
            if np.ptp(self.each(tree)) > 0:
                raise place.error("must be the same in every patch.")
        read = _Noting(structure.start_definitions, self.start_of(0))
        first = _fault_in(read, check_one)
        columns = [value for tree in read.trees if np.ndim(value := self.start.value(tree))]
        extremes = {int(end(each)) for each in columns for end in (np.argmin, np.argmax)}
        faults = {0: first} | {n: _fault_in(self.start_of(n), check_one) for n in extremes - {0}}
        is_alike = set(faults.values()) == {first}
        if first and is_alike and not np.ndim(self.start.value(read.latest)):
            raise InputError(first)  # the value is the file's, and no patch is to blame
        for patch in sorted(filter(faults.get, faults)):
            where = f", from {patches.place_of(patch)}" if patches.rows[patch] >= 0 else ""
            raise InputError(
                f'{faults[patch]} That is in the patch "{patches.names[patch]}"{where}.'
            )
        reaches = [
            self.each(v.correlation_distance)[0]
            for v in structure.variations
            if v.correlation_distance
        ]
        for dispersal in self.ways:
            reaches += self._distances_in(dispersal)
        if reaches and structure.spec.landscape:
            check_not_degrees(structure.spec.landscape, patches, max(reaches))

    def _distances_in(self, dispersal: Dispersal) -> list[float]:
        """Any that it is given, or 0 if it only measures them."""
        kind, number = dispersal.place.path
        kernel = getattr(getattr(self._structure.spec, str(kind))[number], "kernel", None)
        found = [0.0] if DISTANCE in names_in(dispersal.mortality) else []
        found += [kernel.cutoff] if kernel and kernel.cutoff else []
        return found + ([self.each(dispersal.kernel[1])[0]] if dispersal.kernel else [])

    def _scope_at_start(self, given: Mapping[str, Value]) -> Scope:
        return Scope(self._structure.start_definitions, {**self._file_values, **given})

    def _densities(self, given: Mapping[str, Array]) -> dict[str, Array]:
        """The starts that any patch gives, with the file's in the other patches."""
        sexed = {
            name.rpartition(".")[0] for name in given.keys() & self._structure.names.sex_counts
        }
        settled: dict[str, Array] = {}
        for stock in self._in_order({*given.keys() - self._structure.names.sex_counts, *sexed}):
            usual = self._scope_at_start(self.constants | settled)
            own = given.get(stock, np.full(len(self._patches), math.nan))
            settled[stock] = np.where(np.isnan(own), usual.value(Name(stock)), own)
            sexes = [f"{stock}.{sex}" for sex in SEXES]
            if stock in sexed or sexes[0] in self._file_values:
                values = {n: v for n, v in self._file_values.items() if n not in sexes}
                shared = Scope(self._structure.start_definitions, values | self.constants | settled)
                both = sum(self._file_values.get(name, 0.0) for name in sexes)
                for name in sexes:
                    # Sexes that have been set keep their proportions, as they do once stored.
                    part = (
                        own * self._file_values[name] / both if both else shared.value(Name(name))
                    )
                    default = np.where(np.isnan(own), usual.value(Name(name)), part)
                    column = given.get(name, default)
                    settled[name] = np.where(np.isnan(column), default, column)
                settled[stock] = settled[sexes[0]] + settled[sexes[1]]
        return settled

    def _in_order(self, stocks: set[str]) -> list[str]:
        """A start that follows another comes after it."""
        definitions = self._structure.start_definitions.expressions

        def needs(name: str, seen: set[str]) -> set[str]:
            for other in set(names_in(definitions[name])) & definitions.keys() - seen:
                needs(other, seen)
                seen.add(other)
            return seen

        return sorted(stocks, key=lambda stock: (len(needs(stock, set())), stock))

    def _ways(self, dispersal: Dispersal) -> Ways:
        links, patches = dispersal.links, self._patches
        distances = np.full(len(links.origins), math.nan)
        if patches.has_positions:
            distances = patches.distances(links.origins, links.destinations)
        shape, tree = dispersal.kernel or (None, Number(1.0))
        if not 0 < (mean := float(self.each(tree)[0])) < math.inf:
            raise (dispersal.place / "kernel" / "mean").error(f"should be above 0, not {mean:g}.")
        at_origins = {
            name: each[links.origins] for name, each in (self.constants | self._starts).items()
        }
        mortality = self._scope_at_start(at_origins | {DISTANCE: distances}).value(
            dispersal.mortality
        )
        mortality = np.broadcast_to(mortality, len(distances))
        if (wrong := ~((mortality >= 0) & (mortality <= 1))).any():
            link = wrong.argmax()
            ends = (patches.names[each[link]] for each in (links.origins, links.destinations))
            raise (dispersal.place / "mortality").error(
                f"should be between 0 and 1, not {mortality[link]:g}, from {' to '.join(ends)}."
            )
        return Ways(links, shares_of(links, distances, shape, mean), 1 - mortality, distances)


class _Noting(Scope):
    """A scope that notes what it is asked for."""

    def __init__(self, definitions: Definitions, scope: Scope) -> None:
        super().__init__(definitions, {})
        self._scope = scope
        self.trees: set[Expr] = set()
        self.latest: Expr = Number(0.0)

    def value(self, tree: Expr) -> Value:
        self.trees.add(tree)
        self.latest = tree
        return self._scope.value(tree)


def _fault_in(start: Scope, check_one: Callable[[Scope], None]) -> str:
    try:
        check_one(start)
    except InputError as error:
        return str(error)
    return ""


def _displaced(structure: Structure, changed: ByPatch) -> dict[tuple[str, str], float]:
    """NaN for the starts that new ones replace: a stock's sexes, or the stock of two sexes."""
    displaced = []
    for name, patch in changed:
        stock = name.rpartition(".")[0] if name in structure.names.sex_counts else name
        sexes = [(f"{stock}.{sex}", patch) for sex in SEXES]
        if name == stock:
            displaced += [each for each in sexes if each[0] in structure.names.sex_counts]
        elif all(each in changed for each in sexes):
            displaced.append((stock, patch))
    assert structure.spec.landscape
    # A layer cannot lose one cell, so a clash with one is refused.
    layers = {name_given_by(key, structure.names) for key in structure.spec.landscape.layers}
    return {each: math.nan for each in displaced if each[0] not in layers}


def with_patch_values(landscape: dict[str, Any], structure: Structure, changed: ByPatch) -> None:
    """Write the values that have been set for single patches into a file's `[landscape]`."""
    assert structure.landscape
    patches, names = structure.landscape.patches, structure.names
    rows, added = landscape.setdefault("patches", []), dict[str, dict[str, Any]]()
    for (name, patch), value in (_displaced(structure, changed) | dict(changed)).items():
        if (number := patches.rows[patches.numbers[patch]]) >= 0:
            row = rows[number]
        else:
            row = added.setdefault(patch, {"patch": patch})
        for key in row.keys() - patches.own_keys:
            if name_given_by(key, names) == name:
                del row[key]
        if not math.isnan(value):
            row[f"start.{name}" if name in patches.own_keys else name] = value
    rows += added.values()
