"""Laying a model's weather, actions, rules and reports out as the arrays of its agenda."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from abm.action_arrays import ActionArrays, trees_of
from abm.kernels.agenda import layout
from abm.kernels.agenda.layout import Agenda
from abm.kernels.layout import NONE
from abm.model_arrays import ModelArrays, Row
from ecosystem.breakpoints import switches_of
from ecosystem.expressions import ONE, Expr, Name, call
from ecosystem.kernels.evaluate import Records
from ecosystem.kernels.instructions import Op
from ecosystem.kernels.precision import MAX_CLUTCH
from ecosystem.landscapes.following import variables_of
from ecosystem.ledger import share_in_total
from ecosystem.parts import ACTOR, PULSE_SIZE, SUBJECT, Action
from ecosystem.program import Listing, compile_program
from ecosystem.shapes import JUMPS
from ecosystem.trajectory import animals_moved


class AgendaArrays:
    """The parts of an agenda that no value changes. Runs of one model share them.

    Attributes:
        actions: The rows of the actions.
        variables: The register of each quantity of the weather, and of each parameter that is set.
        lines: The action's name and kind, and the stock, for each line of the ledger.
        register_of: The register of each expression that it works out.
        settlement_steps: The instructions for the chance of settling, of each dispersal at a rate.
        template: An agenda with no series, and with nothing in it that depends on values.
    """

    def __init__(self, arrays: ModelArrays) -> None:
        self._structure = structure = arrays.structure
        network, leaves = structure.network, structure.definitions.leaves
        names = variables_of(structure)
        inputs = [*(part.name for part in network.compartments), "time", PULSE_SIZE]
        self.variables = {name: register for register, name in enumerate(names, len(inputs))}
        switches = [switch.tree for switch in switches_of(structure, True)]
        amounts = [tree for action in structure.actions for tree in trees_of(action, structure)]
        settlements = [
            f.dispersal.settlement
            for f in structure.flows
            if f.dispersal and f.dispersal.settlement
        ]
        amounts += settlements
        read = {name for tree in {*switches, *amounts} for name in leaves(tree)}
        traits = {name for name in read if name.startswith((SUBJECT, ACTOR))}
        links = list(self._links(arrays))
        shares = [entrance.female_share for entrance in network.entrances.values()]
        constants = [
            *(tree for _, _, tree in links),
            *shares,
            possible := self._draws_are_possible(),
        ]
        gates = [action.gate for action in structure.actions if action.gate]
        derived = [Name(name) for name in structure.reported if name in structure.spec.derived]
        trees = [*constants, *switches, *gates, *derived, *amounts, ONE]
        self.program = program = compile_program(
            structure.definitions, [*inputs, *names, *sorted(traits)], trees
        )
        self.register_of = dict(zip(trees, program.outputs.tolist(), strict=True))
        self._listing = Listing(program)
        self.actions = rows = ActionArrays(
            structure, self.register_of, self.variables, self._listing
        )
        self.lines = rows.lines
        self.settlement_steps = {tree: self._span("step", tree) for tree in settlements}
        clock = {
            **self._span("constant_step", *constants),
            **self._span("switch_step", *switches),
            **self._span("derived_step", *derived),
            "draws_are_possible": self.register_of[possible],
            "first_variable": len(inputs),
            "last_variable": len(inputs) + len(names),
            "instants": 3 if any("time" in leaves(tree) for tree in gates + amounts) else 1,
            "has_rules": any(action.waits_on_gate for action in structure.actions),
            "rules_follow_time": any(
                a.waits_on_gate and a.gate and "time" in leaves(a.gate) for a in structure.actions
            ),
            "has_derived": bool(derived),
            "left_instant": -1e300,
            "next_series": NONE,
            "work_limit": math.inf,
        }
        size = len(network.compartments)
        registers = np.zeros((4, len(program.template)))
        registers[layout.SLOPE, :size], registers[layout.SLOPE, size] = math.nan, 1.0
        registers[layout.SLOPE, clock["last_variable"] :][: len(traits)] = math.nan
        self.template = Agenda(
            clock=layout.Clock.array([clock]),
            series=layout.Series.zeros(0),
            streams=np.zeros((1, 4), np.uint64),
            variations=layout.Variation.zeros(0),
            mixings=np.zeros(0),
            quantiles=np.zeros((0, layout.PANELS, layout.TERMS)),
            actions=layout.Action.array(rows.actions),
            effects=layout.Effect.array(rows.effects),
            orders=layout.Order.zeros(max([size, *map(self._most_orders, structure.actions)])),
            ledger=np.full(len(self.lines), math.nan),
            registers=registers,
            code=self._listing.code,
            timed=self._timed_jumps(),
            targets=layout.Target.array(rows.targets),
            transitions=layout.Transition.array(rows.transitions),
            branches=layout.Branch.array(rows.branches),
            attributes=layout.Attribute.array(rows.attributes),
            is_animal=np.array([not part.stock.continuous for part in network.compartments], bool),
            links=layout.Link.array(
                [{"kind": k, "index": i, "source": self.register_of[tree]} for k, i, tree in links]
            ),
            special=layout.Special.zeros(1),
            amounts=np.zeros(size),
            times=np.zeros(0),
            terms=layout.Term.zeros(0),
            table=np.zeros((1, 0, 0)),
        )
        self._terms: dict[tuple[str, ...], Records] = {}

    def terms(self, totals: tuple[str, ...]) -> Records:
        """What makes up each column of the results, and then each of some running totals."""
        if totals not in self._terms:
            self._terms[totals] = np.array(list(self._term_rows(totals)), layout.Term.dtype)
        return self._terms[totals].copy()

    def _term_rows(self, totals: tuple[str, ...]) -> Iterator[tuple[int, int, int, float, float]]:
        structure, network = self._structure, self._structure.network
        for column, name in enumerate(structure.reported):
            if name in network.members:
                yield from ((column, layout.AMOUNT, i, 1, 0) for i in network.members[name])
            else:
                yield column, layout.DERIVED, self.register_of[Name(name)], 1, 0
        columns = {name: column for column, name in enumerate(totals, len(structure.reported))}
        for number, channel in enumerate(network.channels):
            if (name := channel.flow.name) in columns and (weight := animals_moved(channel, name)):
                yield columns[name], layout.FIRED, number, weight, 0
        for (name, kind, _), line in self.lines.items():
            if name in columns:
                yield columns[name], layout.ACTED, line, share_in_total(structure, name, kind), 0

    def _varies(self, tree: Expr) -> bool:
        return not self.variables.keys().isdisjoint(self._structure.definitions.leaves(tree))

    def _links(self, arrays: ModelArrays) -> Iterator[tuple[int, int, Expr]]:
        if not self.variables:
            return
        for register, tree in arrays.program.constants:
            if self._varies(tree):
                yield layout.REGISTER, register, tree
        for index, gain in enumerate(arrays.all_gains):
            if self._varies(gain.female_share):
                yield layout.FEMALE_SHARE, index, gain.female_share
        for index, (distribution, noise) in enumerate(arrays.all_distributions):
            if self._varies(distribution.first) or self._varies(distribution.second):
                yield layout.FIRST_NUMBER, index, distribution.first
                yield layout.SECOND_NUMBER, index, distribution.second
            if noise and self._varies(noise):
                yield layout.NOISE, index, noise

    def _draws_are_possible(self) -> Expr:
        """As `check_draws`, for those that can change."""
        flows = self._structure.flows
        means = [(flow.clutch.mean, float(MAX_CLUTCH)) for flow in flows if flow.clutch]
        means += [(flow.timer.distribution.mean, 1e308) for flow in flows if flow.timer]
        species = self._structure.species.values()
        means += [(each.female_share, 1.0) for each in species if each.female_share]
        tests = [
            call("<=", *sides)
            for mean, most in means
            if self._varies(mean)
            for sides in ((0, mean), (mean, most))
        ]
        return call("*", *tests) if tests else ONE

    def _span(self, name: str, *trees: Expr) -> Row:
        return self._listing.span(name, *(self.register_of[tree] for tree in trees))

    def _most_orders(self, action: Action) -> int:
        members = self._structure.network.members
        return sum(len(members.get(effect.target, ())) for effect in action.effects)

    def _timed_jumps(self) -> Records:
        program, size = self.program, len(self._structure.network.compartments)
        by_time_alone = program.following([size]) - program.following(range(size))
        timed = np.zeros(len(program.template), bool)
        for op, out, _ in program.instructions:
            timed[out] = out in by_time_alone and op in (*JUMPS, Op.EQUAL)
        return timed


@lru_cache(maxsize=32)
def agenda_arrays_of(arrays: ModelArrays) -> AgendaArrays:
    """The shared arrays of a model's agenda, linked to those of its engine."""
    return AgendaArrays(arrays)
