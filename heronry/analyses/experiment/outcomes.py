"""What an experiment measures in each run. Every outcome is one number a run."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecosystem.errors import suggest
from ecosystem.expressions import COMPARISONS, Call, Expr, Name, call, names_in, walk
from ecosystem.following import Watch, counted_names
from ecosystem.landscapes.following import SPREAD
from ecosystem.landscapes.occupancy import OCCUPIED
from ecosystem.model import Ecosystem
from ecosystem.positions import Position
from ecosystem.run import Array
from ecosystem.schema import SEXES
from heronry.analyses.experiment.schema import Measure, OutcomeSection, located

_PASSAGES = {"extinction": "falls to", "recovery": "rises to", "arrival": "rises to"}
_CHANCES = (*_PASSAGES, "establishment")
_AT_A_MOMENT = ("establishment", "value")
_IN_A_PATCH = re.compile(r"(?<![\w.])([\w.]+)@(\w+(?: \w+)*)")
_TRACE = 1e-9  # of an animal


@dataclass(frozen=True)
class Outcome:
    """One thing to measure.

    A run's number is NaN if it is not known. For extinction, recovery and arrival it is the time
    at which that first happened, or infinity for never.
    For establishment it is 1 or 0.

    Attributes:
        of: An expression; empty for a harvest, which has `events`.
        start: The start of the window. Until `fitted_to` a model, either end may be infinite.
        given: The position of an outcome that must have happened, for a run to count.
        patch: The one that it is about; by default, the whole of any landscape.
    """

    name: str
    measure: Measure
    of: str
    events: tuple[str, ...]
    level: float | str
    start: float
    end: float
    given: int | None
    patch: str | None = None

    @property
    def is_timed(self) -> bool:
        """Whether it has a time, as well as a chance."""
        return self.measure in _PASSAGES

    @property
    def is_chance(self) -> bool:
        """Whether it either happens or does not."""
        return self.measure in _CHANCES

    @property
    def is_at_a_moment(self) -> bool:
        """Whether it is read at one time, and not over a window."""
        return self.measure in _AT_A_MOMENT

    def happened(self, values: Array) -> Array:
        """For an outcome that `is_chance`: 1, 0 or NaN for each of some runs' numbers."""
        return np.where(np.isnan(values), np.nan, values < math.inf) if self.is_timed else values

    def watch(self, model: Ecosystem) -> Watch | None:
        """What a run must follow. A harvest needs nothing, nor does a moment's reported value."""
        if self.measure == "harvest":
            return None
        of, level = self._trees(model)
        if self.is_timed:
            return Watch(_PASSAGES[self.measure], of, self.start, self.end, level, self.patch)
        if self.measure not in _AT_A_MOMENT:
            return Watch(self.measure, of, self.start, self.end, patch=self.patch)
        excess = call("-", of, level)
        is_reported = {"time", *model.structure.reported}.issuperset(names_in(excess))
        is_reported &= all(
            each.function != "initial" for each in walk(excess) if isinstance(each, Call)
        )
        if is_reported and self.patch is None:
            return None
        return Watch("value", excess, self.start, self.end, patch=self.patch)

    def numbers(self, found: Array) -> Array:
        """Some runs' numbers, from those of its watch or else from `of` less `level`."""
        if self.is_timed:
            return found
        return np.where(np.isfinite(found), found > 0 if self.is_chance else found, math.nan)

    def turns_on_none_left(self, model: Ecosystem) -> bool:
        """Whether it tells no animals from the least trace of some, which equations always keep."""
        if self.measure not in ("extinction", "establishment"):
            return False
        amounts = {
            part.name: model.start.number(Name(part.stock.name))
            if part.stock.continuous
            else np.array([0, _TRACE])
            for part in model.network.compartments
        }
        amounts |= {OCCUPIED + name: 0.0 for name in model.structure.species}
        scope = model.scope(model.constants() | amounts | {"time": self.end})
        with_none, with_trace = np.broadcast_to(scope.value(call(">", *self._trees(model))), 2)
        return bool(with_trace > with_none)

    def waits_for_a_condition_to_fail(self, model: Ecosystem) -> bool:
        """Whether it is an extinction of, say, `deer < 5`, which is 0 while the deer are many."""
        if self.measure != "extinction":
            return False
        of = model.structure.definitions.spelt_out(model.expression(self.of))
        return isinstance(of, Call) and of.function in (*COMPARISONS, "and", "or", "not")

    def averaged_over_patches(self, model: Ecosystem) -> list[str]:
        """The names that it reads for a whole landscape, though each patch has its own value."""
        if not (model.landscape and self.of) or self.patch is not None:
            return []
        structure, counted = model.structure, counted_names(model.structure)
        local = {*counted, *model.by_patch.constants}
        names = dict.fromkeys(name for tree in self._trees(model) for name in names_in(tree))
        return [
            name
            for name in names
            if name not in counted
            and not local.isdisjoint(structure.definitions.leaves(Name(name)))
        ]

    def densities_beside_heads(self, model: Ecosystem) -> list[str]:
        """The parameters that it sets against a patch's head count, though they are densities."""
        if not (model.landscape and self.of and self.patch):
            return []
        patches = model.landscape.patches
        names = {name for tree in self._trees(model) for name in names_in(tree)}
        if patches.areas[patches.numbers[self.patch]] == 1 or "patch.area" in names:
            return []
        if names.isdisjoint(counted_names(model.structure)):
            return []
        return sorted(names & _densities(model))

    def _trees(self, model: Ecosystem) -> tuple[Expr, Expr]:
        return model.expression(self.of), model.expression(str(self.level))

    def fitted_to(self, model: Ecosystem, place: Position) -> "Outcome":
        """The outcome checked against one scenario, with its window inside that one's span."""
        first, last = model.settings.start, model.until
        ends = {-math.inf: first, math.inf: last}
        start, end = ends.get(self.start, self.start), ends.get(self.end, self.end)
        if not first <= start <= end <= last:
            raise (place / ("at" if self.measure in _AT_A_MOMENT else "during")).error(
                f"is outside the run of {model.label}, from {first:g} to {last:g}. "
                'Change it, or "until" under [run].'
            )
        is_species = len(model.structure.names.stocks_of.get(self.of, ())) > 1
        of = f"total({self.of})" if is_species else self.of
        self._check_landscape(model, place)
        is_sought = self.measure == "arrival" and self.level == 1 and model.landscape
        if self.measure == SPREAD or (is_sought and self.of in model.structure.species):
            of = f"occupied({self.of})"
        if self.measure != "harvest":
            with located(place / "of"):
                model.expression(of)
        with located(place / "level"):
            model.expression(str(self.level))
        events = tuple(event for event in self.events if event in events_of(model))
        return replace(self, of=of, events=events, start=start, end=end)

    def _check_landscape(self, model: Ecosystem, place: Position) -> None:
        landscape, species = model.landscape, model.structure.species
        for key, text in {"of": self.of, "level": str(self.level)}.items():
            if landscape and (found := _IN_A_PATCH.search(text)):
                raise (place / key).error(
                    f'an outcome names its patch apart. Write "{found[1]}" in place of '
                    f'"{found[0]}", and add patch = "{found[2]}".'
                )
        if self.patch is not None:
            if not landscape:
                raise (place / "patch").error(f"{model.label} has no [landscape].")
            landscape.patches.find(self.patch, place / "patch")
        if self.measure == SPREAD:
            if not (landscape and landscape.patches.has_positions):
                cause = f"needs patches that have positions, and {model.label} has none."
                raise (place / "measure").error(cause)
            if self.of not in species:
                raise (place / "of").error(f'no species "{self.of}". {suggest(self.of, species)}')


def _densities(model: Ecosystem) -> set[str]:
    """The parameters that the model puts on a par with stocks, as in `newt / K` or `newt > K`."""
    counted, found = set(counted_names(model.structure)), set[str]()
    for tree, _ in model.structure.names.expressions:
        for node in walk(tree):
            if isinstance(node, Call) and node.function in ("/", "+", "-", *COMPARISONS):
                sides = [set(names_in(side)) for side in node.arguments]
                is_share = node.function == "/" and not counted.isdisjoint(sides[0])
                if is_share or any(side and side <= counted for side in sides):
                    found.update(*(side for side in sides if len(side) == 1))
    return found & set(model.parameters)


def events_of(model: Ecosystem) -> list[str]:
    """The names of everything whose total a run can report."""
    return model.structure.event_names()


def read_outcomes(
    tables: Sequence[OutcomeSection],
    place: Position,
    *,
    events: Collection[str],
    taken: Collection[str],
    models: Collection[Ecosystem],
) -> list[Outcome]:
    """The `[[outcome]]` tables, checked. `taken` holds the headings that they may not have."""
    names = [table.name or _default_name(table) for table in tables]
    chances = {n: i for i, n in enumerate(names) if tables[i].measure in _CHANCES}
    outcomes = []
    for position, (name, table) in enumerate(zip(names, tables, strict=True)):
        here = place / position
        if name in names[:position] or name in taken:
            raise (here / "name").error(f'the results already have a "{name}". Use another name.')
        _check_keys(table, here, events)
        if table.given is not None and table.given not in chances:
            raise (here / "given").error(no_such_chance(table.given, chances))
        is_harvest = table.measure == "harvest"
        start, end = _window(table, here)
        of = table.of[0].strip()
        if table.one_sex_left:
            of = _scarcer_sex(of, here / "of", models)
        outcomes.append(
            Outcome(
                name=name,
                measure=table.measure,
                of="" if is_harvest else of,
                events=tuple(dict.fromkeys(table.of)) if is_harvest else (),
                level=table.level or (1.0 if table.measure == "arrival" else 0.0),
                start=start,
                end=end,
                given=None if table.given is None else chances[table.given],
                patch=table.patch,
            )
        )
    return outcomes


def no_such_chance(name: str, chances: Collection[str]) -> str:
    """What to say of a name that should be that of an outcome with a probability."""
    return f'no outcome "{name}" that measures extinction, recovery or establishment. ' + suggest(
        name, chances
    )


def _default_name(table: OutcomeSection) -> str:
    whole = "either sex of " if table.one_sex_left else ""
    where = "" if table.patch is None else f" in {table.patch}"
    return f"{table.measure} of {whole}{' and '.join(table.of)}{where}"


def _scarcer_sex(animals: str, place: Position, models: Collection[Ecosystem]) -> str:
    """An expression for the number of whichever sex is fewer."""
    for model in models:
        names = model.structure.names
        whole = names.aliases.get(animals, animals)
        if not all(f"{whole}.{sex}" in names.sex_counts for sex in SEXES):
            sexed = [name.rpartition(".")[0] for name in sorted(names.sex_counts)]
            hint = suggest(animals, list(dict.fromkeys(sexed))) if sexed else ""
            raise place.error(
                f'"one_sex_left" needs a species or stock with two sexes, and {model.label} has no '
                f'such "{animals}". ' + (hint or "Give a species a female_share.")
            )
    return f"min({whole}.female, {whole}.male)"


def _check_keys(table: OutcomeSection, place: Position, events: Collection[str]) -> None:
    if table.measure == "harvest":
        for event in table.of:
            if event not in events:
                raise (place / "of").error(f'no event "{event}". {suggest(event, events)}')
    elif len(table.of) > 1:
        raise (place / "of").error('only a harvest takes a list. Add stocks up, as in "a + b".')
    if table.one_sex_left and table.measure != "extinction":
        raise (place / "one_sex_left").error('is only for measure = "extinction".')
    if table.patch is not None and table.measure == SPREAD:
        raise (place / "patch").error("a rate of spread is that of the whole landscape.")
    if table.patch is not None and table.measure == "harvest":
        raise (place / "patch").error(
            "an event has one total for the landscape. To count one patch, give it an event of "
            f'its own in the model, with patches = ["{table.patch}"].'
        )
    if table.level is None and table.measure == "recovery":
        raise place.error('needs "level", the number that counts as recovered.')
    if table.level is not None and table.measure not in _CHANCES:
        raise (place / "level").error(
            "is only for extinction, recovery and establishment, or arrival."
        )


def _window(table: OutcomeSection, place: Position) -> tuple[float, float]:
    if table.measure in _AT_A_MOMENT:
        if table.during:
            raise (place / "during").error(f'"{table.measure}" is read at one time. Use "at".')
        return (math.inf, math.inf) if table.at is None else (table.at, table.at)
    if table.at is not None:
        raise (place / "at").error(f'"{table.measure}" is read over a window. Use "during".')
    start, end = table.during or (-math.inf, math.inf)
    if not start <= end:
        raise (place / "during").error("should be two times, the earlier first.")
    return start, end
