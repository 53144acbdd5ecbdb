"""Laying a model's channels out as the arrays that the compiled loops read."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from typing import Any, Literal

import numpy as np

from aggregate.kernels import layout
from aggregate.kernels.layout import FLOOR, Arrays
from aggregate.rates import mean_changes
from aggregate.smoothing import RAMP_WIDTH, Smoother
from ecosystem.evaluation import Scope
from ecosystem.expressions import ONE, Call, Expr, Name, call
from ecosystem.kernels.evaluate import Floats
from ecosystem.kernels.records import Record, Rows, copied
from ecosystem.network import Channel, ReactionNetwork
from ecosystem.program import Program, compile_program
from ecosystem.shapes import spiking, sums_of_stocks, to_resolve
from ecosystem.structure import Structure

# `smoothed` is `continuous` with its thresholds turned into steep ramps.
Form = Literal["continuous", "smoothed", "stepped"]

_SCALE = "run:scale"
_NEARLY_INSTANT = 1e4


@dataclass(frozen=True)
class Equations:
    """A model's equations without its values. Every run of the model shares them.

    Attributes:
        has_thresholds: Whether any rate jumps as the stocks change.
        routes: For each route of a landscape that has a rate, the registers of its chance of
            settling and of the share of females among those who arrive.
    """

    program: Program
    template: Arrays
    has_thresholds: bool
    routes: tuple[tuple[int, int], ...] = ()

    def registers(self, scope: Scope, scale: float, ramp_width: float = 0.0) -> Floats:
        """Fresh registers, with the constants of a scope."""
        registers = self.program.registers(scope)
        size = len(self.template.compartments)
        registers[size + 1 : size + 3] = scale, ramp_width
        return registers

    def arrays(self, registers: Floats) -> Arrays:
        """Tables for one run to work in."""
        shared = self.template
        return shared._replace(
            registers=registers,
            gates=copied(shared.gates),
            compartments=copied(shared.compartments),
            bounds=np.empty_like(shared.bounds),
        )


@lru_cache(maxsize=32)
def equations_of(structure: Structure, form: Form) -> Equations:
    """A model's equations, in the form that one engine needs."""
    network, definitions = structure.network, structure.definitions
    names = [part.name for part in network.compartments]
    smoother = Smoother(definitions, names)
    channels = network.channels
    if form != "stepped":
        channels = tuple(_tamed(channel, structure) for channel in channels)
    routes = (
        [r for r in structure.landscape.routes if r.action is None] if structure.landscape else []
    )
    rates = [_rate(channel, names) for channel in channels]
    rates += [route.dispersal.settlement or ONE for route in routes]
    smoothed = [smoother.smooth(rate) for rate in rates]
    if form == "smoothed":
        rates, definitions = smoothed, smoother.definitions()
    moves = [
        (index, compartment, change)
        for index, channel in enumerate(network.channels)
        for compartment, change in mean_changes(channel)
    ]
    gates = [rule.gate for rule in structure.actions if rule.waits_on_gate and rule.gate]
    females = [route.gain.female_share for route in routes]
    outputs = [ONE, *rates, *females, *(change for _, _, change in moves), *gates]
    program = compile_program(definitions, [*names, "time", _SCALE, RAMP_WIDTH], outputs)
    registers = iter(program.outputs.tolist())
    one = next(registers)
    rows = [_channel_row(each, next(registers), one, form) for each in network.channels]
    settlements, shares = (list(islice(registers, len(routes))) for _ in range(2))
    spiky = spiking(program, len(names))
    rows = [(*row, row[0] in spiky) for row in rows]
    template = Arrays(
        code=program.code,
        registers=program.template,
        channels=_records(layout.Channel, rows),
        moves=_records(layout.Move, [(index, part, next(registers)) for index, part, _ in moves]),
        needs=_records(layout.Need, _need_rows(network, form)),
        gates=_records(layout.Gate, [(register, False) for register in registers]),
        compartments=_compartment_rows(network),
        to_resolve=to_resolve(program, len(names), _clocks(structure)),
        may_spike=any(row[-1] for row in rows),
        sums=sums_of_stocks(program, len(names)),
        bounds=np.zeros((7, len(program.template))),
        trace=np.zeros((0, 1)),
        traced=np.zeros(0, np.int64),
    )
    return Equations(
        program, template, smoother.found_thresholds, tuple(zip(settlements, shares, strict=True))
    )


def starting_state(network: ReactionNetwork, start: Scope, scale: float) -> list[float]:
    """The animals in each compartment at the start."""
    return [start.number(Name(part.name)) * scale for part in network.compartments]


def _records(kind: type[Record], rows: Iterable[tuple[int, ...]]) -> Any:
    return np.array(list(rows), kind.dtype)


def _clocks(structure: Structure) -> set[int]:
    """The compartments that change, but only with time: a model may tell the time by them."""
    names = {part.name for part in structure.network.compartments}
    driven: dict[bool, set[int]] = {True: set(), False: set()}
    for channel in structure.network.channels:
        by_time = not channel.per and names.isdisjoint(structure.definitions.leaves(channel.rate))
        driven[by_time].update(index for index, _ in mean_changes(channel))
    return driven[True] - driven[False]


def _rate(channel: Channel, names: list[str]) -> Expr:
    """The kernel multiplies by the first two densities itself."""
    further = [Name(names[index]) for index in channel.per[2:]]
    return call("*", channel.rate, *further) if further else channel.rate


def _tamed(channel: Channel, structure: Structure) -> Channel:
    """Death now, but only while `n > 75`, must stop at 75. A finite rate lets the gate shut."""
    gate, parts = channel.flow.gate, structure.network.compartments
    read = structure.definitions.leaves(gate) if gate else frozenset()
    if not _can_be_instant(channel) or read.isdisjoint(
        parts[index].name for index, _ in channel.takes
    ):
        return channel
    assert isinstance(channel.rate, Call)
    _, rate, _ = channel.rate.arguments  # if(gate, rate, 0)
    finite = call("if", call("==", rate, math.inf), _NEARLY_INSTANT, rate)
    return replace(channel, rate=channel.flow.gated(finite))


def _can_be_instant(channel: Channel) -> bool:
    return bool(channel.takes) and not channel.continuous and not channel.flow.dispersal


def _is_limited(channel: Channel, form: Form) -> bool:
    return form != "stepped" or channel.flow.kind in ("harvest", "flow")


def _channel_row(channel: Channel, rate: int, one: int, form: Form) -> tuple[int | bool, ...]:
    first, second, *_ = (*channel.per, one, one)
    return (
        rate,
        first,
        second,
        channel.flow.two_way,
        _is_limited(channel, form),
        _can_be_instant(channel),
    )


def _need_rows(network: ReactionNetwork, form: Form) -> Iterator[tuple[int, int, bool]]:
    for index, channel in enumerate(network.channels):
        # In a whole step, a limited flow may take from an empty stock what comes into it.
        lenient = channel.flow.two_way or (form == "stepped" and _is_limited(channel, form))
        for compartment, _ in channel.needs:
            if not network.compartments[compartment].stock.can_be_negative:
                yield index, compartment, not lenient


def _compartment_rows(network: ReactionNetwork) -> Rows[layout.Compartment]:
    rows = layout.Compartment.zeros(len(network.compartments))
    rows["signed"] = [part.stock.can_be_negative for part in network.compartments]
    rows["animal"] = [not part.stock.continuous for part in network.compartments]
    rows["floor"] = FLOOR
    return rows
