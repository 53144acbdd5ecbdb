"""What an action does in the equations, which take the expected value of every chance.

A state has an entry for each compartment. In a landscape that entry is a row of patches, and the
scale and each number that the scope gives are such rows too.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ecosystem.evaluation import Scope
from ecosystem.functions import Value, anywhere, where
from ecosystem.ledger import Array
from ecosystem.model import Ecosystem
from ecosystem.parts import Action, Effect
from ecosystem.transitions import Branch, Transition


class Expected(NamedTuple):
    """One branch of a transition, at one moment.

    Attributes:
        candidates: The animals that may take it: those present that have any mate that they need.
        chance: For each of them.
        number: How many animals each that takes it adds to its `gain`.
        female_share: Of those.
    """

    transition: Transition
    branch: Branch
    candidates: Value
    chance: Value
    number: Value
    female_share: Value

    def changes(self) -> Iterator[tuple[int, Value]]:
        """Each compartment that it changes, and by how much."""
        animals, number, gain = self.candidates * self.chance, self.number, self.branch.gain
        if isinstance(animals, np.ndarray):  # a patch where none take it may have any values
            animals, number = np.where(animals > 0, (animals, number), 0.0)
        elif not self.chance > 0:
            return
        if gain and gain.compartment == gain.origin:
            return
        if not self.transition.is_birth:
            yield self.transition.source, -animals
        if gain:
            yield gain.compartment, animals * number * self.female_share
        if gain and gain.males is not None:
            yield gain.males, animals * number * (1 - self.female_share)


def expected_fates(
    model: Ecosystem, action: Action, state: Array, scope: Scope, scale: Value = None
) -> list[Expected]:
    """The branches of an action, for the compartments that have any animals."""
    transitions = [
        each for each in model.network.transitions[action.name] if anywhere(state[each.source])
    ]
    number = cache(scope.number)  # most compartments of a group have the same chance
    present, mated = sum(state[each.source] for each in transitions), 1.0
    if action.mated and anywhere(present > 0):
        mates = scope.number(action.mated) * (model.scale if scale is None else scale)
        mated = np.minimum(mates / where(present > 0, present, 1.0), 1.0)
    return [
        Expected(
            transition,
            branch,
            state[transition.source] * mated,
            number(branch.chance),
            number(branch.number),
            number(branch.gain.female_share) if branch.gain else 1.0,
        )
        for transition in transitions
        for branch in transition.typical_branches
    ]


def fate_changes(expected: list[Expected], state: Array) -> Array:
    """The change in each compartment. Rounding leaves no trace in one that all animals leave."""
    gains, losses = np.zeros((2, *state.shape))
    for each in expected:
        for compartment, change in each.changes():
            (gains if anywhere(change > 0) else losses)[compartment] += change
    return gains + np.where(-losses > state * (1 - 1e-15), -np.maximum(state, 0), losses)


def effect_changes(
    model: Ecosystem, effect: Effect, amount: Value, state: Array, scope: Scope, scale: Value = None
) -> Array:
    """The change in each compartment. Newcomers have the sex ratio; those who go, a fair sample."""
    network, changes = model.network, np.zeros(state.shape)
    members = network.members[effect.target]
    present, size = state[members].sum(axis=0), amount * (model.scale if scale is None else scale)
    change = {"add": size, "remove": -size, "set": size - present, "cull": -present * amount}[
        effect.kind
    ]
    if len(members) == 1:
        is_signed = network.compartments[members[0]].stock.can_be_negative
        changes[members] = change if is_signed else np.maximum(change, -present)
        return changes
    if anywhere(falls := change < 0):
        some_stay = falls & (present > -change * (1 + 1e-15))
        share = where(some_stay, change / where(some_stay, present, 1.0), -1)
        changes[members] = state[members] * where(falls, share, 0.0)
    if anywhere(change > 0):
        gain, added = network.entrances[effect.target], np.maximum(change, 0.0)
        females = scope.number(gain.female_share)
        changes[gain.compartment] += added * females
        if gain.males is not None:
            changes[gain.males] += added * (1 - females)
    return changes
