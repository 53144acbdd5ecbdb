"""One patch's equations, laid out for every patch and link as the arrays of one large model.

Compartment c of patch p is number c × patches + p, and channels and gates are numbered likewise.
After the patches' channels come the *legs* of journeys. Each leg itself takes from the origin, so
no rationing can make or lose an animal. A dispersal's own channel only has its rate checked.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from aggregate.equations import Equations, Form, equations_of
from aggregate.kernels import layout
from aggregate.kernels.layout import WORK_ROWS
from ecosystem.errors import InputError
from ecosystem.evaluation import Scope
from ecosystem.expressions import ZERO, Expr
from ecosystem.kernels.evaluate import Floats
from ecosystem.kernels.instructions import Instruction, Op
from ecosystem.kernels.records import Record
from ecosystem.landscapes.landscape import Route
from ecosystem.landscapes.patches import Indices
from ecosystem.landscapes.values import Ways
from ecosystem.model import Ecosystem
from ecosystem.parts import Dispersal
from ecosystem.structure import Structure

MAX_BYTES = 10**9
# A rate this far below zero is only rounding, as in the kernels.
ROUNDING = 1e-15
# The solver's own error may carry a chance that tends to 0 or 1 just past it.
SETTLEMENT_SLACK = 1e-6

Ending = Literal["arrived", "unsettled", "lost"]


class Leg(NamedTuple):
    """The channels of those who end a route in one way: one for each link, or patch if lost.

    Attributes:
        route: Its number in the landscape.
        weights: The registers of each one's part of those who set out.
    """

    route: int
    ending: Ending
    channels: slice
    weights: Indices
    origins: Indices
    destinations: Indices


class Guard(NamedTuple):
    """The registers that make a rate undefined, in any patch where it is below `lowest`.

    The adaptive loop would otherwise weigh each negative flow against every compartment in turn.
    """

    rates: Indices
    lowest: int


@dataclass(frozen=True)
class TiledEquations(Equations):
    """The equations of a landscape. `program` is still that of one patch.

    Attributes:
        constants: The registers of each constant, by patch.
        rates: Those of each channel's rate, before any guard.
        settlements: Those of each route's chance of settling, if it has one.
        guards: Of the rates that follow the stocks or the time.
        steady_guards: The registers of each other rate, and of the copy that is guarded.
        ways: Those of the model whose values the links are to have.
    """

    constants: tuple[tuple[Indices, Expr], ...] = ()
    rates: tuple[Indices, ...] = ()
    settlements: Mapping[int, Indices] = field(default_factory=dict)
    legs: tuple[Leg, ...] = ()
    guards: tuple[Guard, ...] = ()
    steady_guards: tuple[tuple[Indices, Indices], ...] = ()
    ways: Mapping[int, Ways] = field(default_factory=dict)

    def registers(self, scope: Scope, scale: float, ramp_width: float = 0.0) -> Floats:
        registers, size = self.template.registers.copy(), len(self.template.compartments)
        registers[size + 1 : size + 3] = scale, ramp_width
        for places, tree in self.constants:
            registers[places] = scope.value(tree)
        for rates, guarded in self.steady_guards:
            registers[guarded] = np.where(registers[rates] < -ROUNDING, math.nan, registers[rates])
        for leg in self.legs:
            ways = self.ways[leg.route]
            weights: Any = ways.shares * ways.survival
            if leg.ending == "lost":
                weights = np.bincount(ways.links.origins, ways.shares - weights, len(leg.origins))
            registers[leg.weights] = weights
        return registers


def tiled_equations(model: Ecosystem, form: Form) -> TiledEquations:
    """A landscape's equations, in the form that one engine needs."""
    assert model.landscape
    ways = [model.by_patch.ways[route.dispersal] for route in model.landscape.routes]
    return replace(tiling_of(model.structure, form), ways=dict(enumerate(ways)))


@lru_cache(maxsize=4)
def tiling_of(structure: Structure, form: Form) -> TiledEquations:
    """The same without the values of the links. Every run of the model shares it."""
    return _Tiler(structure, form).equations()


def size_refusal(model: Ecosystem) -> InputError | None:
    """An error, if the arrays of one run would be too large."""
    assert model.landscape
    one, patches = equations_of(model.structure, "continuous").template, len(model.patches)
    legs = sum(
        patches if ending == "lost" else len(route.dispersal.links.origins)
        for route in model.landscape.routes
        if route.action is None
        for ending in _endings(route.dispersal)
    )
    entries = patches * (len(one.compartments) + len(one.channels)) + legs
    size = entries * (8 * WORK_ROWS + 200) + patches * len(one.code) * 120
    if size <= MAX_BYTES:
        return None
    return model.landscape.patches.place.error(
        f"the equations of {patches:,} patches and {legs:,} ways between them would take "
        f"{size / 1e9:.2f} GB; the limit is {MAX_BYTES / 1e9:g}. Use fewer, larger patches, "
        'or give a kernel a shorter "cutoff".'
    )


def _endings(dispersal: Dispersal) -> list[Ending]:
    endings: list[Ending] = ["arrived"]
    if dispersal.settlement:
        endings.append("unsettled")
    if dispersal.mortality != ZERO:
        endings.append("lost")
    return endings


class _Tiler:
    """Builds the arrays. A register that is the same in every patch is kept once."""

    def __init__(self, structure: Structure, form: Form) -> None:
        assert structure.landscape
        self._structure, self._landscape = structure, structure.landscape
        self._one, self._is_stepped = equations_of(structure, form), form == "stepped"
        self._patches = np.arange(len(self._landscape.patches))
        self._size = size = len(self._one.template.compartments)
        self._values = [np.zeros(size * len(self._patches)), self._one.program.template[size:]]
        self._register_count = sum(map(len, self._values))
        self._rows: dict[type[Record], list[Any]] = {
            kind: [kind.zeros(0)]
            for kind in (Instruction, layout.Channel, layout.Move, layout.Need)
        }
        self._counts = dict.fromkeys(self._rows, 0)
        self._tiles: dict[int, Indices] = {}
        self._positions: dict[int, Indices] = {}
        self._guarded: dict[int, Indices] = {}
        self._guards: list[Guard] = []
        self._steady_guards: list[tuple[Indices, Indices]] = []
        self._areas = self._allocate(self._landscape.patches.areas)
        self._unit, self._undefined = self._allocate([1.0]), self._allocate([math.nan])

    def equations(self) -> TiledEquations:
        one, program, patches = self._one.template, self._one.program, self._patches
        self._tiles |= {r: self._allocate(np.zeros(len(patches))) for r, _ in program.constants}
        self._tile_code()
        self._tile_channels()
        legs, settlements = self._add_journeys()
        rows: Any = {
            kind: np.concatenate(each, dtype=kind.dtype) for kind, each in self._rows.items()
        }
        gates = layout.Gate.zeros(len(one.gates) * len(patches))
        gates["register"] = np.ravel([self._each(each) for each in one.gates["register"].tolist()])
        template = one._replace(
            code=rows[Instruction],
            registers=np.concatenate(self._values),
            channels=rows[layout.Channel],
            moves=rows[layout.Move][np.argsort(rows[layout.Move]["channel"], kind="stable")],
            needs=rows[layout.Need],
            gates=gates,
            compartments=np.repeat(one.compartments, len(patches)),  # type: ignore[call-overload]
            to_resolve=self._tiled_positions(one.to_resolve),
            sums=self._tiled_positions(one.sums),
            bounds=np.zeros((len(one.bounds), self._register_count)),
        )
        return TiledEquations(
            program,
            template,
            self._one.has_thresholds,
            constants=tuple((self._tiles[register], tree) for register, tree in program.constants),
            rates=tuple(self._each(register) for register in one.channels["rate"].tolist()),
            settlements=settlements,
            legs=tuple(legs),
            guards=tuple(self._guards),
            steady_guards=tuple(self._steady_guards),
        )

    def _tile_code(self) -> None:
        """Sums of stocks come first, in animals, which lets the loop bound them by their paths."""
        code, sums = self._one.template.code.tolist(), self._one.template.sums.tolist()
        counted = {index: self._block(index) for index in range(self._size)}
        for position in sums:
            op, out, a, b, _ = code[position]
            counted[out] = self._step(op, counted[a], counted[b], position=position)
        if (self._landscape.patches.areas != 1).any():
            read = {each for _, _, operands in self._one.program.instructions for each in operands}
            read |= {
                *self._one.program.outputs.tolist(),
                *self._one.template.channels["second"].tolist(),
            }
            counted = {
                r: self._step(Op.DIVIDE, counted[r], self._areas) for r in counted if r in read
            }
        self._tiles |= counted
        for position, (op, out, a, b, c) in enumerate(code):
            if position not in self._positions:
                last = np.array([c]) if op in (Op.CURVE, Op.STEPS) else self._at(c)
                self._tiles[out] = self._step(op, self._at(a), self._at(b), last, position)

    def _tile_channels(self) -> None:
        one, channels = self._one.template, self._structure.network.channels
        for row in one.channels[:]:
            self._add_channels(row, self._rate(row), self._first(row), self._at(row["second"]))
        for channel, compartment, change in one.moves[:].tolist():
            if not channels[channel].flow.dispersal:
                self._add(
                    layout.Move, self._block(channel), self._block(compartment), self._at(change)
                )
        for channel, compartment, strict in one.needs[:].tolist():
            self._add(layout.Need, self._block(channel), self._block(compartment), strict)

    def _first(self, channel: Any) -> Indices:
        """A patch's flow is its area times that of a patch of area 1."""
        return self._block(channel["first"]) if channel["first"] < self._size else self._areas

    def _rate(self, channel: Any) -> Indices:
        register = int(channel["rate"])
        if self._is_stepped or channel["two_way"]:
            return self._at(register)
        if register not in self._guarded:
            rates = self._at(register)
            if register in self._one.program.following(range(self._size + 1)):
                lowest = self._allocate([-ROUNDING])
                self._guards.append(Guard(rates, int(lowest[0])))
                self._guarded[register] = self._undefined_if_less(rates, lowest, rates)
            else:
                self._guarded[register] = self._allocate(np.zeros(len(rates)))
                self._steady_guards.append((rates, self._guarded[register]))
        return self._guarded[register]

    def _add_journeys(self) -> tuple[list[Leg], dict[int, Indices]]:
        legs, settlements = [], {}
        routes = [each for each in enumerate(self._landscape.routes) if each[1].action is None]
        for (number, route), (settles, females) in zip(routes, self._one.routes, strict=True):
            own: Any = self._one.template.channels[route.channel]
            outflow = self._step(Op.MULTIPLY, self._at(own["rate"]), self._first(own))
            if own["second"] < self._size:
                outflow = self._step(Op.MULTIPLY, outflow, self._at(own["second"]))
            chances = dict.fromkeys(("arrived", "lost"), self._unit)
            if route.dispersal.settlement:
                chances["arrived"] = self._checked_chance(self._at(settles))
                chances["unsettled"] = self._step(Op.SUBTRACT, self._unit, chances["arrived"])
                settlements[number] = self._each(settles)
            for ending in _endings(route.dispersal):
                legs.append(self._add_leg(number, ending, outflow, chances[ending]))
                self._add_moves(route, legs[-1], self._at(females))
        return legs, settlements

    def _add_leg(self, number: int, ending: Ending, outflow: Indices, chance: Indices) -> Leg:
        route, first = self._landscape.routes[number], self._counts[layout.Channel]
        links, one = route.dispersal.links, self._one.template
        origins, destinations = links.origins, links.destinations
        if ending == "lost":
            origins = destinations = self._patches
        weights, own = self._allocate(np.zeros(len(origins))), one.channels[route.channel]
        channels = self._add_channels(
            own, outflow[origins], weights, self._pick(chance, destinations)
        )
        for _, compartment, strict in one.needs[one.needs["channel"] == route.channel].tolist():
            self._add(layout.Need, channels, self._block(compartment)[origins], strict)
        return Leg(
            number, ending, slice(first, first + len(origins)), weights, origins, destinations
        )

    def _add_moves(self, route: Route, leg: Leg, females: Indices) -> None:
        channels, gain = np.arange(leg.channels.start, leg.channels.stop), route.gain
        if gain.origin is not None and not (leg.ending == "unsettled" and route.dispersal.returns):
            self._add(
                layout.Move,
                channels,
                self._block(route.source)[leg.origins],
                self._allocate([-1.0]),
            )
        if leg.ending == "arrived":
            shares = {gain.compartment: self._unit}
            if gain.males is not None:
                males = self._step(Op.SUBTRACT, self._unit, females)
                shares = {gain.compartment: females, gain.males: males}
            for compartment, share in shares.items():
                arrivals = self._block(compartment)[leg.destinations]
                self._add(layout.Move, channels, arrivals, self._pick(share, leg.origins))

    def _checked_chance(self, chance: Indices) -> Indices:
        lowest = self._allocate([-SETTLEMENT_SLACK])
        highest = self._allocate([1 + SETTLEMENT_SLACK])
        within = self._step(Op.MIN, self._step(Op.MAX, chance, self._allocate([0.0])), self._unit)
        return self._undefined_if_less(
            highest, chance, self._undefined_if_less(chance, lowest, within)
        )

    def _undefined_if_less(self, low: Indices, high: Indices, otherwise: Indices) -> Indices:
        return self._step(Op.IF, self._step(Op.LESS, low, high), self._undefined, otherwise)

    def _add_channels(self, like: Any, rate: Indices, first: Indices, second: Indices) -> Indices:
        two_way = like["two_way"] or not self._is_stepped  # since the guards stop negative rates
        flags = (like[name] for name in ("limited", "can_be_instant", "may_spike"))
        return self._add(layout.Channel, rate, first, second, two_way, *flags)

    def _step(
        self, op: int, a: Indices, b: Indices, c: Indices | None = None, position: int | None = None
    ) -> Indices:
        """Add an instruction for each patch, which may be the one at a position in one patch's."""
        c = b if c is None else c
        out = self._allocate(np.zeros(max(len(a), len(b), len(c))))
        positions = self._add(Instruction, op, out, a, b, c)
        if position is not None:
            self._positions[position] = positions
        return out

    def _add(self, kind: type[Record], *columns: Any) -> Indices:
        """Add records, given each field in order, and return their numbers."""
        rows = kind.zeros(np.broadcast(*columns).size)
        for name, column in zip(rows.dtype.names, columns, strict=True):
            rows[name] = column
        self._rows[kind].append(rows)
        self._counts[kind] += len(rows)
        return np.arange(self._counts[kind] - len(rows), self._counts[kind])

    def _allocate(self, values: Any) -> Indices:
        self._values.append(np.asarray(values, float))
        self._register_count += len(values)
        return np.arange(self._register_count - len(values), self._register_count)

    def _block(self, number: int) -> Indices:
        """The numbers of one compartment or channel, by patch."""
        return int(number) * len(self._patches) + self._patches

    def _at(self, register: int) -> Indices:
        """Where one patch's register is for each patch, or for all of them at once."""
        shared = int(register) + self._size * (len(self._patches) - 1)
        return self._tiles.get(int(register), np.array([shared]))

    def _each(self, register: int) -> Indices:
        return self._pick(self._at(register), self._patches)

    def _pick(self, registers: Indices, patches: Indices) -> Indices:
        return np.broadcast_to(registers, len(self._patches))[patches]

    def _tiled_positions(self, positions: Indices) -> Indices:
        return np.concatenate(
            [positions[:0], *(self._positions[each] for each in positions.tolist())]
        )
