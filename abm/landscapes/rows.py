"""Filling in every patch's world and agenda at once, from the values that differ among them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.agenda import new_agenda
from abm.agenda_arrays import agenda_arrays_of
from abm.kernels.agenda.layout import NOW, SLOPE, Agenda
from abm.kernels.layout import NONE
from abm.memory import repeated, views_of
from abm.model_arrays import arrays_of
from abm.starting import check_start
from ecosystem.evaluation import Scope
from ecosystem.functions import Value
from ecosystem.kernels.evaluate import Records
from ecosystem.model import Ecosystem
from ecosystem.moments import rounded
from ecosystem.parts import Action
from ecosystem.program import Program
from ecosystem.timeline import causes_of
from ecosystem.trajectory import Array

AnyWorld = Any


@dataclass(frozen=True, eq=False)
class FreshRows:
    """The patches as they are at the start. Runs of one model share them, and copy what they need.

    Attributes:
        rows: The bytes of each patch.
        parts: The world and the agenda that each row is laid out like.
        causes: The action of each series of an agenda. The weather is drawn apart.
        is_awake: The patches that have animals; or all, if anything can happen in an empty one.
    """

    rows: Any
    parts: tuple[AnyWorld, Agenda]
    causes: Mapping[str, Action]
    constants: Mapping[str, Value]
    is_awake: Any


def fresh_rows(model: Ecosystem, world: AnyWorld, limit: float) -> FreshRows:
    """The rows of a model, given an empty world of some engine for one patch."""
    assert model.landscape
    arrays, start, by_patch = arrays_of(model.structure), model.settings.start, model.by_patch
    causes = {name: each for name, each in causes_of(model).items() if isinstance(each, Action)}
    agenda = new_agenda(agenda_arrays_of(arrays), model, causes)
    constants = model.constants() | by_patch.constants
    constants |= {v.name: by_patch.each(v.distribution.mean) for v in model.structure.variations}
    first = Scope(
        model.structure.definitions,
        {n: np.ravel(v)[0] for n, v in constants.items()},
        by_patch.start_of(0),
    )
    world.gains[:], world.distributions[:] = arrays.gains(first), arrays.distributions(first)
    world.registers[:] = world.lows[:] = world.highs[:] = arrays.program.template
    agenda.registers[:SLOPE] = agenda_arrays_of(arrays).program.template
    world.clock["time"] = start
    world.clock["limit"] = agenda.clock["limit"] = limit
    agenda.clock["horizon"], agenda.clock["unscheduled"] = -math.inf, True
    rows = repeated((world, agenda), len(model.patches))
    worlds, agendas = views_of(rows, (world, agenda))
    scales = model.scale * model.landscape.patches.areas[:, None]
    worlds.clock["scale"] = agendas.clock["scale"] = scales
    worlds.channels["per_scale"] = scales ** (
        1.0 - (world.channels["last_per"] - world.channels["first_per"])
    )
    load_constants(model, worlds, agendas, constants)
    _pace_releases(model, worlds.channels, scales[:, 0])
    _time_series(model, agendas.series, list(causes.values()))
    counts = starting_counts(model, limit)
    orders = agendas.orders[:, : counts.shape[1]]
    orders["compartment"] = np.arange(counts.shape[1])
    orders["change"] = counts
    orders["cause"] = NONE
    agendas.clock["orders"] = counts.shape[1]
    return FreshRows(
        rows, (world, agenda), causes, constants, counts.any(axis=1) | _needs_no_animals(model)
    )


def load_constants(
    model: Ecosystem, worlds: AnyWorld, agendas: Agenda, constants: Mapping[str, Value]
) -> None:
    """Give every patch its values. They are taken up when it is next visited."""
    arrays, scope = arrays_of(model.structure), model.by_patch.scope(constants)
    of_agenda = agenda_arrays_of(arrays)
    for registers in (worlds.registers, worlds.lows, worlds.highs):
        _fill(registers, arrays.program, scope)
    for instant in range(SLOPE):
        _fill(agendas.registers[:, instant], of_agenda.program, scope)
    for name, register in of_agenda.variables.items():
        agendas.registers[:, NOW, register] = constants[name]
    for number, gain in enumerate(arrays.all_gains):
        worlds.gains["female_share"][:, number] = scope.value(gain.female_share)
    for number, (distribution, noise) in enumerate(arrays.all_distributions):
        each = worlds.distributions[:, number]
        each["a"], each["b"] = scope.value(distribution.first), scope.value(distribution.second)
        each["noise"] = scope.value(noise) if noise else math.nan
    agendas.clock["horizon"], agendas.clock["new_constants"] = -math.inf, True


def starting_counts(model: Ecosystem, limit: float) -> Array:
    """By patch and compartment. Fractions of animals are carried on, so that each stock adds up."""
    assert model.landscape
    amounts = model.by_patch.densities * model.scale * model.landscape.patches.areas[:, None]
    animals = 0.0
    for stock in (name for name, each in model.structure.stocks.items() if not each.continuous):
        members = model.network.members[stock]
        parts = amounts[:, members]
        wanted = parts.sum(axis=1, keepdims=True)
        whole = np.floor(wanted + 1e-9)
        whole[:, 0] += np.diff(np.floor(np.cumsum(wanted - whole) + 0.5 + 1e-9), prepend=0)
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(np.cumsum(parts, axis=1) / wanted)
        # Where a sex or an age has half an animal, the patches take turns to have it.
        turns = (0.5 + np.arange(len(whole))[:, None] * (math.sqrt(5) - 1) / 2) % 1
        so_far = np.minimum(np.floor(shares * whole * (1 + 1e-15) + turns), whole)
        amounts[:, members] = np.diff(so_far, prepend=0)
        animals += whole.sum()
    check_start(model, animals, limit)
    return amounts


def _fill(registers: Array, program: Program, scope: Scope) -> None:
    for register, tree in program.constants:
        registers[:, register] = scope.value(tree)


def _needs_no_animals(model: Ecosystem) -> bool:
    """Whether anything can happen in a patch that is empty."""
    structure = model.structure
    has_pools = any(stock.continuous for stock in structure.stocks.values())
    is_unprompted = any(not channel.needs for channel in structure.network.channels)
    return bool(structure.actions or structure.variations or has_pools or is_unprompted)


def _pace_releases(model: Ecosystem, channels: Records, scales: Array) -> None:
    for number, channel in enumerate(model.network.channels):
        if pace := channel.flow.pace:
            start, end, animals = map(model.by_patch.each, (pace.start, pace.end, pace.number))
            each = channels[:, number]
            each["paced"] = is_paced = animals > 0
            each["spacing"] = is_paced * (end - start) / np.where(is_paced, animals * scales, 1)
            each["opens"], each["last_due"] = np.maximum(start, model.settings.start), end


def _time_series(model: Ecosystem, series: Records, actions: list[Action]) -> None:
    """As `grid_of`, for the actions whose times or rates differ by patch."""
    start, value = model.settings.start, model.by_patch.start.value
    for number, action in enumerate(actions):
        each = series[:, number]
        if action.rate:
            each["rate"] = value(action.rate)
        elif action.at and any(np.ndim(value(t)) for t in filter(None, [action.at, action.every])):
            times, places = np.unique(model.by_patch.each(action.at), return_inverse=True)
            exact = (start, model.until)
            each["first"] = first = np.array([t if t in exact else rounded(t) for t in times])[
                places
            ]
            each["every"] = every = value(action.every) if action.every else math.inf
            missed = np.maximum(np.ceil((start - first) / every - 1e-9), 0)
            each["missed"] = np.where(np.isinf(every), first < start, missed)
