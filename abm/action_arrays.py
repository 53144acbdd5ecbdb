"""Laying a model's actions out as rows of its agenda: their effects, and their transitions."""

from collections.abc import Mapping

from abm.kernels.agenda import layout
from abm.kernels.layout import NONE
from abm.model_arrays import Row
from ecosystem.checks import may_be_negative
from ecosystem.compartments import Gain
from ecosystem.distributions import FAMILIES
from ecosystem.expressions import ONE, Expr, Name
from ecosystem.parts import AGE, SUBJECT, Action, Effect
from ecosystem.program import Listing
from ecosystem.structure import Structure
from ecosystem.transitions import Branch, Transition

_KINDS = {"set": layout.SET, "add": layout.ADD, "remove": layout.REMOVE, "cull": layout.CULL}


def trees_of(action: Action, structure: Structure) -> list[Expr]:
    """All that an action works out each time that it happens."""
    trees = [*(effect.amount for effect in action.effects), *filter(None, [action.mated])]
    for transition in structure.network.transitions.get(action.name, ()):
        trees += map(Name, transition.typical)
        trees += [tree for each in transition.branches for tree in (each.chance, each.number)]
    for route in structure.landscape.routes if structure.landscape and action.dispersal else ():
        if route.dispersal is action.dispersal:
            trees += filter(None, [route.amount, route.dispersal.settlement])
    return trees


class ActionArrays:
    """The rows of the actions and of all that they refer to.

    A spare last action and effect, with room for any targets, stand for what Python asks for.

    Args:
        registers: The register of each expression.
        variables: The register of each parameter that an action sets.

    Attributes:
        lines: The event's name and kind, and the stock, for each line of the ledger.
    """

    def __init__(
        self,
        structure: Structure,
        registers: Mapping[Expr, int],
        variables: Mapping[str, int],
        listing: Listing,
    ) -> None:
        self._structure, self._network = structure, structure.network
        self._registers, self._variables, self._listing = registers, variables, listing
        self.lines: dict[tuple[str, str, str], int] = {}
        self.effects, self.targets = list[Row](), list[Row]()
        self.transitions, self.branches, self.attributes = list[Row](), list[Row](), list[Row]()
        self.actions = [self._action_row(action) for action in structure.actions]
        self.actions.append(
            {"first_effect": len(self.effects), "last_effect": len(self.effects) + 1}
        )
        self.effects.append({"first_target": len(self.targets)})
        most = max(map(len, self._network.members.values()), default=0)
        self.targets += [{"entry": NONE}] * most

    def effect_row(self, effect: Effect, first_target: int) -> Row:
        """The fields of an effect that do not concern its amount."""
        row: Row = {
            "kind": _KINDS[effect.kind],
            "parameter": self._variables.get(effect.target, NONE),
        }
        if members := self._network.members.get(effect.target):
            stock = self._network.compartments[members[0]].stock
            entrance = self._network.entrances.get(effect.target) or Gain(NONE)
            row |= self._sexes(entrance) | {
                "first_target": first_target,
                "last_target": first_target + len(members),
                "entrance": entrance.compartment,
                "continuous": stock.continuous,
                "can_be_negative": stock.can_be_negative,
            }
        return row

    def _action_row(self, action: Action) -> Row:
        first_effect, first_transition = len(self.effects), len(self.transitions)
        for effect in action.effects:
            row = self.effect_row(effect, len(self.targets))
            row["source"] = self._registers[effect.amount]
            self.effects.append(row | {"signed": may_be_negative(effect, self._structure)})
            self.targets += [
                {"compartment": index, "entry": self._line(action.name, action.kind, index)}
                for index in self._network.members.get(effect.target, ())
            ]
        self.transitions += map(
            self._transition_row, self._network.transitions.get(action.name, ())
        )
        gates = [self._registers[action.gate]] if action.gate else []
        worked_out = [self._registers[tree] for tree in trees_of(action, self._structure)]
        return {
            "gate": gates[0] if gates else NONE,
            **self._listing.span("gate_step", *gates),
            **self._listing.span("step", *worked_out),
            "first_effect": first_effect,
            "last_effect": len(self.effects),
            "first_transition": first_transition,
            "last_transition": len(self.transitions),
            "mated": self._registers[action.mated] if action.mated else NONE,
            "is_rule": action.waits_on_gate,
        }

    def _transition_row(self, transition: Transition) -> Row:
        first_branch, first_attribute = len(self.branches), len(self.attributes)
        self.branches += [self._branch_row(transition, each) for each in transition.branches]
        species = self._network.compartments[transition.source].stock.species
        traits = [SUBJECT + trait.name for trait in self._structure.species[species].traits]
        own = {name: self._registers[Name(name)] for name in transition.typical}
        self.attributes += [
            {"register": register, "trait": NONE if name == SUBJECT + AGE else traits.index(name)}
            for name, register in own.items()
        ]
        read = [row[key] for row in self.branches[first_branch:] for key in ("chance", "number")]
        return {
            "source": transition.source,
            "is_birth": transition.is_birth,
            "first_branch": first_branch,
            "last_branch": len(self.branches),
            "first_attribute": first_attribute,
            "last_attribute": len(self.attributes),
            **self._listing.span("step", *(read if own else ()), after=tuple(own.values())),
        }

    def _branch_row(self, transition: Transition, branch: Branch) -> Row:
        fate, gain = branch.fate, branch.gain or Gain(NONE)
        is_entered = fate.kind != "ageing" and (
            transition.is_birth or gain.compartment != transition.source
        )
        has_loss, has_gain = is_entered and not transition.is_birth, is_entered and branch.gain
        return self._sexes(gain) | {
            "chance": self._registers[branch.chance],
            "number": self._registers[branch.number],
            "family": FAMILIES.index(fate.young.family if fate.young else "fixed"),
            "sink": gain.compartment,
            "loss_entry": self._line(fate.name, fate.kind, transition.source) if has_loss else NONE,
            "gain_entry": self._line(fate.name, fate.kind, gain.compartment) if has_gain else NONE,
        }

    def _sexes(self, gain: Gain) -> Row:
        if gain.males is None:
            return {"males": NONE, "female_share": self._registers[ONE]}
        return {"males": gain.males, "female_share": self._registers[gain.female_share]}

    def _line(self, event: str, kind: str, compartment: int) -> int:
        stock = self._network.compartments[compartment].stock.name
        return self.lines.setdefault((event, kind, stock), len(self.lines))
