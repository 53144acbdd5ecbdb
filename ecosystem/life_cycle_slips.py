"""Warnings about yearly events, matrices and links that are valid, but probably not as meant."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

from ecosystem.expressions import COMPARISONS, ZERO, Call, Expr, Name, Number, walk
from ecosystem.model import Ecosystem
from ecosystem.moments import rounded
from ecosystem.parts import ACTOR, AGE, SUBJECT, Action, AgeClasses, Flow
from ecosystem.positions import Position
from ecosystem.schema import FeedingSection
from ecosystem.structure import Structure, year_length_of
from ecosystem.timeline import grid_from, values_at_start

Slips = Iterator[tuple[Position, str]]

_TIMES_COMPARED = 200


def life_cycle_slips(model: Ecosystem) -> Slips:
    """Each with its place."""
    yield from _maturations_in_a_row(model)
    yield from _males_counted_twice(model)
    yield from _times_that_look_like_others(model)
    yield from _doubtful_matrices(model.structure)
    yield from _ages_that_classes_hide(model.structure)
    yield from _keys_that_no_link_takes(model.structure)


def _maturations_in_a_row(model: Ecosystem) -> Slips:
    """Each maturation that comes just after another which has moved or taken the same animals."""
    members = model.network.members
    actions = [action for action in model.structure.actions if action.kind == "maturation"]
    for earlier, later in combinations(actions, 2):
        touched = {
            i for fate in earlier.fates for i in (*members[fate.of], *members[fate.to or ""])
        }
        shared = [fate for fate in later.fates if not touched.isdisjoint(members[fate.of])]
        if shared and (times := _shared_times(model, earlier, later)):
            yield (
                shared[0].place,
                f'at {min(times):g} this is drawn after "{earlier.name}", for the animals that are '
                'in the stage by then. For one draw, write "at" and "every" alike in both.',
            )


def _shared_times(model: Ecosystem, one: Flow | Action, other: Flow | Action) -> set[float]:
    """The first times at which two events come together in some patch. Two flows always do."""
    if not _share_a_patch(model, one, other):
        return set()
    if isinstance(one, Flow) or isinstance(other, Flow):
        return {math.inf} if isinstance(one, Flow) and isinstance(other, Flow) else set()
    if one.at is None or other.at is None:
        return set()
    trees = one.at, one.every or Number(math.inf), other.at, other.every or Number(math.inf)
    timings = dict.fromkeys(zip(*(values_at_start(model, t).tolist() for t in trees), strict=True))
    return {
        time
        for each in islice(timings, _TIMES_COMPARED)
        for time in _first_times(model, *each[:2]) & _first_times(model, *each[2:])
    }


def _share_a_patch(model: Ecosystem, one: Flow | Action, other: Flow | Action) -> bool:
    def named(event: Flow | Action) -> set[str]:
        fates = event.fates if isinstance(event, Action) else ()
        paths = [each.place.path for each in (event, *fates)]
        tables = [getattr(model.spec, str(path[0]))[path[1]] for path in paths]
        return {str(name) for table in tables for name in table.patches or model.patches}

    return not (model.landscape and named(one).isdisjoint(named(other)))


def _first_times(model: Ecosystem, at: float, every: float) -> set[float]:
    first, every, missed = grid_from(model, at, every)
    steps = range(missed, missed + _TIMES_COMPARED if every < math.inf else 1)
    times = (rounded(first + step * every) if step else first for step in steps)
    return {time for time in times if time <= model.until}


def _males_counted_twice(model: Ecosystem) -> Slips:
    structure = model.structure
    limited = [
        structure.root / "birth" / index
        for index, table in enumerate(structure.spec.birth)
        if table.females_per_male is not None
    ]
    leaves = structure.definitions.leaves
    births: list[tuple[Flow | Action, frozenset[str]]] = [
        (flow, leaves(Name(flow.mates)))
        for flow in structure.flows
        if flow.mates and flow.place in limited
    ]
    births += [
        (action, leaves(action.mated))
        for action in structure.actions
        if action.mated and action.place in limited
    ]
    parts = {part.name for part in model.network.compartments}
    for (one, males), (other, other_males) in combinations(births, 2):
        if males & other_males & parts and _shared_times(model, one, other):
            yield (
                other.place / "females_per_male",
                f'the males that mate in "{one.name}" are counted again here. To count them once, '
                'write one [[birth]], whose "share" or "rate" follows age.',
            )


def _times_that_look_like_others(model: Ecosystem) -> Slips:
    """A time on the clock that may be meant as a time since the start, or as a single year."""
    structure, start = model.structure, model.settings.start
    for action in structure.actions:
        if isinstance(action.at, Number) and isinstance(action.every, Number):
            at = action.at.value
            if action.every.value < at < min(model.until - start, start - action.every.value):
                yield (
                    action.place / "at",
                    f"{at:g} is before the run, so this repeats from its start in {start:g}. For "
                    f"{at:g} after the start, write {start + at:g}.",
                )
    year = year_length_of(structure.spec) or 1.0
    for index, table in enumerate(structure.spec.catastrophe):
        if (
            isinstance(table.at, int | float)
            and table.at > max(start, 0) + year
            and not table.during
        ):
            yield (
                structure.root / "catastrophe" / index / "at",
                'this is a time of year, and any year of the run may be struck. Give "during" to '
                "limit the years.",
            )


def _doubtful_matrices(structure: Structure) -> Slips:
    groups, network = structure.names.groups, structure.network
    mortal = {i for c in network.channels if not c.flow.dispersal for i, _ in c.takes}
    for route in structure.landscape.routes if structure.landscape else ():
        is_risky = route.dispersal.mortality != ZERO or not route.dispersal.returns
        mortal |= {route.source} if is_risky and not route.dispersal.offspring else set()
    for action in structure.actions:
        deaths = (fate for fate in action.fates if fate.kind in ("death", "harvest"))
        mortal |= {i for fate in deaths for i in network.members[fate.of]}
    for action in (each for each in structure.actions if each.kind == "matrix"):
        first = groups[action.fates[0].of]
        stocks = structure.species[first.species].stocks
        steps = [
            stocks.index(fate.to) - stocks.index(groups[fate.of].stocks[0])
            for fate in action.fates
            if fate.to and not fate.young
        ]
        if steps and min(steps) < 0 and max(steps) <= 0:
            yield (
                action.place,
                "no animal moves to a later stage, but some go back. A column is the stage that "
                "animals leave, so this matrix may be transposed.",
            )
        others = [
            index
            for stock in stocks
            for index in network.members[stock]
            if first.sex not in (None, network.compartments[index].sex)
        ]
        if others and mortal.isdisjoint(others):
            yield (
                action.place / "of",
                "this acts on one sex, and the other never dies. Give that one a matrix too, or "
                'for a model of females alone, leave out "female_share".',
            )


def _ages_that_classes_hide(structure: Structure) -> Slips:
    groups = structure.names.groups
    uses: list[tuple[Position, str, str | None, Expr]] = [
        (fate.place, SUBJECT, fate.of, tree)
        for action in structure.actions
        for fate in action.fates
        for tree in (fate.chance, *([fate.young.mean] if fate.young else []))
    ]
    moves = (action.dispersal for action in structure.actions if action.dispersal)
    uses += [(each.place / "share", SUBJECT, each.of, each.share) for each in moves if each.share]
    for flow in structure.flows:
        if flow.class_rate:
            subject = flow.inputs[0][0] if flow.inputs else None
            uses += [(flow.place / "rate", SUBJECT, subject, flow.class_rate)]
            uses += [(flow.place / "rate", ACTOR, flow.actor, flow.class_rate)]
    said: set[tuple[object, ...]] = set()
    for place, role, group, tree in uses:
        classes = structure.species[groups[group].species].age_classes if group else None
        for test in walk(tree) if classes and place.path not in said else ():
            if classes and (problem := _problem_with(test, Name(role + AGE), classes)):
                said.add(place.path)
                yield place, problem
                break


def _problem_with(test: Expr, age: Name, classes: AgeClasses) -> str | None:
    if not (isinstance(test, Call) and test.function in COMPARISONS and age in test.arguments):
        return None
    number = test.arguments[test.arguments[0] == age]
    if not isinstance(number, Number):
        return None
    years = number.value / classes.year
    if classes.year != 1 and 0 < years < 1:
        return f"age is in the model's time unit, of which a year has {classes.year:g}."
    if classes.plus_group and years > classes.oldest:
        return (
            f"age stops at the plus group, {classes.oldest}, so it never reaches {number.value:g}. "
            'Raise "plus_group".'
        )
    return None


def _keys_that_no_link_takes(structure: Structure) -> Slips:
    for index, table in enumerate(structure.spec.predation):
        for key in FeedingSection.model_fields if table.links else ():
            is_unused = all(getattr(link, key) is not None for link in table.links or ())
            if is_unused and getattr(table, key) is not None:
                yield (
                    structure.root / "predation" / index / key,
                    f'every link has its own "{key}", so this changes nothing.',
                )
