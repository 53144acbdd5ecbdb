"""Phrases for what happens in an instant. Expressions stay as the file wrote them."""

from collections.abc import Iterator
from typing import Any

from ecosystem import schema
from ecosystem.expressions import Expr, names_in
from ecosystem.model import Ecosystem
from ecosystem.parts import Action, Effect, Species
from ecosystem.timeline import values_at_start
from heronry.model_files.landscapes import departure_text
from heronry.model_files.phrases import (
    brood_text,
    distribution_text,
    expression_text,
    group_text,
    limits_text,
    mates_text,
    table_at,
    written,
)
from heronry.shared.listing import Listing


def actions(model: Ecosystem) -> Listing:
    """What happens in an instant, in the order that it would at one moment."""
    rows = [row for action in in_order(model) for row in _rows(model, action)]
    for table in model.spec.catastrophe:
        if not table.kills:
            comes = f"in any year with chance {written(table.chance or 0)}"
            comes += _extent(model, table)
            name = table.name or "catastrophe"
            rows.append([name, "catastrophe", comes, limits_text(table), "; ".join(_cuts(table))])
    return Listing.of("Instant events", ["event", "kind", "comes", "only", "effect"], rows)


def in_order(model: Ecosystem) -> list[Action]:
    """The actions, with the threshold rules last, where they come at one moment."""
    return sorted(model.structure.actions, key=lambda action: action.waits_on_gate)


def event_names(action: Action) -> list[str]:
    """Its name, or those of the maturations that it joins in one draw."""
    return list(dict.fromkeys(fate.name for fate in action.fates)) or [action.name]


def matrices(model: Ecosystem) -> Iterator[Listing]:
    """Each stage matrix, from the stage of a column to that of a row."""
    for action in (each for each in model.structure.actions if each.kind == "matrix"):
        table, stocks = table_at(model, action.place), _species(model, action).stocks
        stages = [model.structure.stocks[name].stage for name in stocks]
        for label, entries in _alternatives(table).items():
            for key in ("survival", "fecundity", "projection"):
                if (rows := getattr(entries, key)) is not None:
                    cells = [
                        [to, *map(written, row)] for to, row in zip(stages, rows, strict=False)
                    ]
                    title = ", ".join(filter(None, [action.name, label]))
                    yield Listing(f"{title}: {key}", ["to \\ from", *stages], cells)


def _alternatives(table: schema.MatrixSection) -> dict[str, schema.EntriesSection]:
    labelled: dict[str, schema.EntriesSection] = {}
    for number, each in enumerate(table.one_of or (), start=1):
        chance = "" if each.chance is None else f", chance {written(each.chance)}"
        labelled[f"no. {number}{f' ({each.name})' if each.name else ''}{chance}"] = each
    return labelled or {"": table}


def _rows(model: Ecosystem, action: Action) -> Iterator[list[str]]:
    comes = _timing(model, action)
    if action.kind == "ageing":
        yield [action.name, action.kind, comes, "", _ageing(model, action)]
    elif action.kind == "maturation":
        for fate in action.fates:
            table = table_at(model, fate.place)
            move = f"moves each {group_text(model, fate.of)} to {fate.to}"
            effect = f"{move} with chance {written(table.share)}"
            yield [fate.name, action.kind, comes, limits_text(table), effect]
    else:
        table = table_at(model, action.place)
        effects = _fates(model, action, table) if action.fates else _effects(model, action, table)
        effect = departure_text(model, action.dispersal) if action.dispersal else "; ".join(effects)
        yield [action.name, action.kind, comes + _extent(model, table), limits_text(table), effect]


def _extent(model: Ecosystem, table: Any) -> str:
    if not (model.landscape and hasattr(table, "extent")):
        return ""
    return ", in each patch by itself" if table.extent == "local" else ", in all patches at once"


def _timing(model: Ecosystem, action: Action) -> str:
    def text(time: Expr) -> str:
        if "time" not in names_in(time):
            return expression_text(time)
        times = values_at_start(model, time)  # one interval after the start
        return " to ".join(dict.fromkeys(f"{each:.10g}" for each in (times.min(), times.max())))

    if action.rate:
        return f"at random, at rate {text(action.rate)}"
    if not action.at:
        return "each time its condition turns true"
    timing = f"at {text(action.at)}" + (
        f", then every {text(action.every)}" if action.every else ""
    )
    if action.kind == "catastrophe":
        timing += f", in any year with chance {written(table_at(model, action.place).chance)}"
    return timing


def _species(model: Ecosystem, action: Action) -> Species:
    return model.structure.species[model.structure.names.groups[action.fates[0].of].species]


def _ageing(model: Ecosystem, action: Action) -> str:
    species = _species(model, action)
    assert species.age_classes
    oldest = species.age_classes.oldest
    end = f"up to {oldest} and over" if species.age_classes.plus_group else f"or dies if {oldest}"
    return f"each {species.name} turns a year older, {end}"


def _fates(model: Ecosystem, action: Action, table: Any) -> Iterator[str]:
    fate = action.fates[0]
    who = group_text(model, fate.of)
    if action.kind == "birth":
        who = group_text(model, fate.of, mothers=True)
        share = "" if table.share is None else f" with chance {written(table.share)}"
        yield f"each {who} gives birth to {fate.to}{share}"
        yield from filter(None, [brood_text(table), mates_text(table)])
    elif action.kind == "matrix":
        count = len(table.one_of or ())
        matrix = (
            f"one of the {count} matrices below, drawn each time" if count else "the matrix below"
        )
        yield f"each {table.of} moves, dies and has young by {matrix}"
    elif action.kind == "ceiling":
        most = written(table.number if table.animals is None else table.animals)
        where = " in a patch" if model.landscape and table.animals is not None else ""
        yield f"if N {who}{where} are more than K = {most}, keeps each with chance K / N"
    else:
        verb = "takes" if action.kind == "harvest" else "kills"
        yield f"{verb} each {who} with chance {written(table.share)}"


def _effects(model: Ecosystem, action: Action, table: Any) -> Iterator[str]:
    if action.kind == "catastrophe" and table.chance is not None:
        yield from (f"takes each {who} with chance {written(p)}" for who, p in table.kills.items())
        yield from _cuts(table)
    elif model.landscape and getattr(table, "animals", None) is not None:
        verb = "adds" if action.kind == "release" else "takes"
        who = group_text(model, action.effects[0].target)
        yield f"{verb} {written(table.animals)} {who} in each patch"
    else:
        yield from (_effect(model, effect) for effect in action.effects)
    if action.size:
        yield f"size is {distribution_text(table.size)}"


def _cuts(table: schema.CatastropheSection) -> Iterator[str]:
    for species, cut in table.cuts_breeding.items():
        yield f"cuts that year's breeding of {species} by a share of {written(cut)}"


def _effect(model: Ecosystem, effect: Effect) -> str:
    amount, target = expression_text(effect.amount), group_text(model, effect.target)
    return {
        "set": f"sets {target} to {amount}",
        "add": f"adds {amount} to {target}",
        "remove": f"takes {amount} from {target}",
        "cull": f"takes each {target} with chance {amount}",
    }[effect.kind]
