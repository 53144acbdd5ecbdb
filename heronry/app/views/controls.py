"""The controls that a model calls for, as plain data for page.vue."""

import math
from typing import Any

import numpy as np

from ecosystem.expressions import Name
from ecosystem.landscapes.run import LandscapeRun, has_own_value
from ecosystem.model import Ecosystem
from ecosystem.parts import Stock
from ecosystem.schema import SEXES
from heronry.app.dashboard import SPEEDS, Dashboard, can_change_in_a_run
from heronry.app.downloads import purpose, repeat_command
from heronry.app.futures import FUTURES, why_no_futures
from heronry.shared.figures.style import MUTED, stock_colours

_OTHER = "other"


def controls(board: Dashboard) -> dict[str, Any]:
    """Everything but the panels that change with each frame."""
    setup, live, spec = board.setup, board.live, board.setup.model.spec
    structure = live.model.structure
    return {
        "title": spec.title or live.model.name,
        "description": spec.description,
        "time_unit": spec.time_unit,
        "sources": sorted(board.sources),
        "source": setup.source,
        "scenarios": list(setup.model.scenarios),
        "scenario": setup.model.scenario if setup.model.scenarios else None,
        "scenario_is_optional": not setup.has_default_scenario,
        "scenario_description": setup.model.scenarios.get(setup.model.scenario or "", ""),
        "seed": str(setup.seed),
        "scale": _text(live.model.scale),
        "until": _text(live.model.until),
        "individuals": setup.individuals,
        "has_animals": bool(live.animals),
        "playing": board.playing,
        "finished": live.finished,
        "speeds": SPEEDS,
        "speed": board.speed,
        "message": board.message,
        "notices": list(live.notices.values()),
        "stocks": [
            each
            for name, stock in structure.stocks.items()
            for each in (() if stock.continuous else (name, *_sexes(live.model, name)))
        ],
        "owners": list(dict.fromkeys(stock.species for stock in structure.stocks.values())),
        "columns": live.model.columns,
        "has_stages": any(len(species.stocks) > 1 for species in structure.species.values()),
        "view": dict(vars(board.view)),
        "policies": [
            {"name": name, "description": policy.description, "on": name in board.policies}
            for name, policy in spec.policies.items()
        ],
        "history": [
            f"{spec.time_unit} {each.time:.6g}: {each.label}" for each in live.interventions
        ],
        "landscape": _landscape(board) if live.model.landscape else None,
        "groups": _groups(board),
        "has_changes": bool(setup.values),
        "futures": {
            "count": FUTURES,
            "possible": not why_no_futures(live),
            "shown": board.futures is not None,
        },
        "purpose": purpose(live),
        "command": repeat_command(live),
    }


def parameter_groups(model: Ecosystem) -> dict[str, list[str]]:
    """Each stock's start and each parameter, by its `group` or else the species that it acts on."""
    structure = model.structure
    groups: dict[str, list[str]] = {}
    for name, stock in structure.stocks.items():
        table = model.spec.species.get(stock.species)
        is_by_sex = table and isinstance((table.stages or {}).get(stock.stage, table.start), dict)
        groups.setdefault(stock.species, []).extend(_sexes(model, name) if is_by_sex else [name])
    uses = [
        (flow.total_rate, stock)
        for flow in structure.flows
        for stock in [flow.actor, *dict(flow.inputs), *dict(flow.outputs)]
        if stock
    ]
    for action in structure.actions:
        uses += [(fate.chance, fate.of) for fate in action.fates]
        uses += [(fate.young.mean, fate.of) for fate in action.fates if fate.young]
        uses += [(e.amount, e.target) for e in action.effects if e.target in structure.names.groups]
    owners: dict[str, str] = {}
    for tree, stock_name in [*uses, *((tree, name) for name, tree in structure.starts.items())]:
        for leaf in structure.definitions.leaves(tree):
            owners.setdefault(leaf, _stock(model, stock_name).species)
    for name, parameter in model.spec.parameters.items():
        groups.setdefault(parameter.group or owners.get(name, _OTHER), []).append(name)
    return groups


def _landscape(board: Dashboard) -> dict[str, Any]:
    """What can be mapped, the chosen patch, and the parameters that can be changed in it."""
    live, patch, values = board.live, board.patch, {}
    assert live.patch_paths
    if patch is not None:
        run = live.present
        assert isinstance(run, LandscapeRun)
        values = run.constants | {name: each[patch] for name, each in run.patch_constants().items()}
    return {
        "columns": live.patch_paths.columns,
        "patch": "" if patch is None else live.model.patches[patch],
        "parameters": [
            {"name": name, "value": _text(values[name])}
            for name in live.model.parameters
            if name in values and can_change_in_a_run(live.model, name)
        ],
    }


def _groups(board: Dashboard) -> list[dict[str, Any]]:
    model, colours = board.setup.configured(), stock_colours(board.live.model)
    groups = []
    for group, names in parameter_groups(board.setup.model).items():
        fields = [_field(board, model, name) for name in names]
        groups.append({"name": group, "colour": colours.get(group, MUTED), "fields": fields})
    return groups


def _field(board: Dashboard, model: Ecosystem, name: str) -> dict[str, Any]:
    """A parameter or a start. `model` has the values that the next reset will use."""
    held, chosen = board.held_by_policies(), _file_value(model, name)
    table = model.spec.parameters.get(name)
    is_changed = chosen != _file_value(board.live.model, name)
    waits = is_changed and not can_change_in_a_run(model, name)
    note = "Takes effect at the next reset." if waits else ""
    own = has_own_value(model, name) if model.landscape else np.zeros(1, bool)
    if own.any():
        note = f"{own.sum():,} of {len(own):,} patches have their own, which stays. {note}".strip()
    field = {
        "name": name,
        "label": name if table else f"{name} at the start",
        "value": _text(held.get(name, chosen)),
        "unit": table.unit if table else _stock(model, name).unit,
        "description": table.description if table else "",
        "changed": name in board.setup.values,
        "held": name in held or bool(own.all()),
        "note": "Set by a policy." if name in held else note,
        "slider": None,
    }
    if table and table.range:
        low, high = table.range
        step = 10.0 ** math.floor(math.log10(min(high - low, 1e300)) - 2)
        field["slider"] = {"low": _text(low), "high": _text(high), "step": _text(step)}
    return field


def _file_value(model: Ecosystem, name: str) -> float:
    """On a landscape, that of the patches with none of their own; their mean, if they differ."""
    if not model.landscape:
        return model.start.number(Name(name))
    values, is_usual = model.by_patch.each(Name(name)), ~has_own_value(model, name)
    return float(values[is_usual].mean() if is_usual.any() else model.by_patch.mean(values))


def _sexes(model: Ecosystem, stock: str) -> list[str]:
    return [name for sex in SEXES if (name := f"{stock}.{sex}") in model.structure.names.sex_counts]


def _stock(model: Ecosystem, name: str) -> Stock:
    """A stock, or the first that a group is drawn from."""
    return model.structure.stocks[model.structure.names.stocks_in(name)[0]]


def _text(value: float) -> str:
    return f"{value:.12g}"
