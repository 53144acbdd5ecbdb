"""What happens between two stretches of a landscape's equations, in all its patches at once.

`PlainRun` says what is due when. Here each condition, amount and constant is a row of patches.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from aggregate.landscapes.moves import Departure, expected_moves
from aggregate.landscapes.timeline import Due, PatchTimeline
from ecosystem.checks import may_be_negative
from ecosystem.evaluation import Scope
from ecosystem.expected import Expected, effect_changes, expected_fates, fate_changes
from ecosystem.expressions import ONE
from ecosystem.functions import Value
from ecosystem.instants import PatchInstantScope
from ecosystem.kernels.precision import CHANCE_SLACK, MAX_CLUTCH
from ecosystem.landscapes.landscape import Route
from ecosystem.landscapes.patches import Array, Indices
from ecosystem.landscapes.run import SET_OUT, LandscapeRun
from ecosystem.ledger import ActionChanges
from ecosystem.model import Ecosystem
from ecosystem.parts import Action
from ecosystem.plain_run import PlainRun

_ALL = slice(None)


class PatchRules(LandscapeRun, PlainRun):
    """A landscape of real numbers. `_adjust` is given a row of patches for each compartment."""

    _timeline: Any  # a PatchTimeline

    def __init__(self, model: Ecosystem, **how: Any) -> None:
        super().__init__(model, **how)
        self._everywhere = np.arange(len(model.patches))
        self._scales = model.scale * self.landscape.patches.areas
        self._rule_holds = [np.zeros(len(model.patches), bool) for _ in self._rules]
        self._journeys_at_set_times = np.zeros((len(self.landscape.routes), 3))

    @abstractmethod
    def _amounts(self) -> Array:
        """The animals now, by compartment and patch. They are not to be changed."""

    def patch_state(self) -> Array:
        return self._amounts().T.copy()

    def state(self) -> Array:
        return self._amounts().sum(axis=1) if self._blamed is None else super().state()

    def patch_constants(self) -> dict[str, Array]:
        return dict(self._by_patch)

    def apply_in(
        self, action: Action, patches: Indices, drawn: Mapping[str, Value] | None = None
    ) -> None:
        if action.dispersal:
            self._move([Due(action, patches, {})])
            return
        if self._witness:
            self._witness(action)
        scope = self._instant(self._time_of_state(), np.asarray(patches), drawn)
        with np.errstate(all="ignore"):  # a patch that has no such animals may have any values
            (self._meet_fates_in if action.fates else self._take_effect)(
                action, np.asarray(patches), scope
            )

    @cached_property
    def _by_patch(self) -> dict[str, Array]:
        return dict(self.model.by_patch.constants)

    def _local_constants(self) -> Mapping[str, Value]:
        return {**self.constants, **self._by_patch}

    def _scope_of_constants(self) -> Scope:
        return self.model.by_patch.scope(self._local_constants())

    def _take_up(self, constants: Mapping[str, Value]) -> None:
        self._by_patch.update(constants)
        self.constants |= {name: self.model.by_patch.mean(each) for name, each in constants.items()}

    def _instant(
        self, time: float, patches: Indices | slice = _ALL, drawn: Mapping[str, Value] | None = None
    ) -> PatchInstantScope:
        names = (part.name for part in self.model.network.compartments)
        densities = dict(zip(names, self._amounts() / self._scales, strict=True))
        constants = {**self._local_constants(), **(drawn or {})}
        return PatchInstantScope(self.model, constants, densities, time, patches)

    def _start_timeline(self) -> Any:
        return PatchTimeline(self.model, self.seed, self.replicate)

    def _apply_next(self) -> None:
        due = [self._gated(each) for each in self._timeline.take()]
        action, patches, drawn = due[0]
        if action is None:
            self._resume(drawn)
        elif action.dispersal:
            self._move([each for each in due if len(each.patches)])
        elif len(patches):
            self.apply_in(action, patches, drawn)

    def _gated(self, due: Due) -> Due:
        if not (due.action and due.action.gate):
            return due
        return due._replace(
            patches=due.patches[self._holds(due.action, self._moment(), due.patches)]
        )

    def _apply_rule(self, rule: Action, turned_true: Value) -> None:
        self.apply_in(rule, np.flatnonzero(turned_true))

    def _holds(self, action: Action, moment: float, patches: Indices | slice = _ALL) -> Value:
        assert action.gate is not None
        values = self._instant(moment, patches).number(action.gate)
        for _ in self._blaming(np.isnan(values), patches):
            self._fail_on_condition(action)
        return (values != 0) & (self.failure is None)

    def _take_effect(self, action: Action, patches: Indices, scope: PatchInstantScope) -> None:
        model, structure = self.model, self.model.structure
        amounts = [scope.number(each.amount) for each in action.effects]
        members = model.network.members
        for effect, amount in zip(action.effects, amounts, strict=True):
            lowest = -np.inf if may_be_negative(effect, structure) else 0
            is_sound = (
                np.isfinite(amount) & (amount >= lowest) & ((amount <= 1) | (effect.kind != "cull"))
            )
            for place in self._blaming(~is_sound, patches):
                self._fail_on_amount(action, effect, amount[place])
                return
        changed = {}
        for effect, amount in zip(action.effects, amounts, strict=True):
            if effect.target not in members:
                changed[effect.target] = self._column(effect.target)
                changed[effect.target][patches] = amount
                continue
            state = self._amounts()[:, patches]
            changes = effect_changes(model, effect, amount, state, scope, self._scales[patches])
            self._adjust_in(patches, changes)
            for stock in structure.names.stocks_in(effect.target):
                self._action_changes[action.name, action.kind, stock] += changes[
                    members[stock]
                ].sum()
        self._resume(changed)

    def _meet_fates_in(self, action: Action, patches: Indices, scope: PatchInstantScope) -> None:
        state, parts = self._amounts()[:, patches], self.model.network.compartments
        if action.mated:
            mated = scope.number(action.mated) * self.landscape.patches.areas[patches]
            for place in self._blaming(~(mated >= 0), patches):
                self._fail_on_mates(action, mated[place])
        expected = expected_fates(self.model, action, state, scope, self._scales[patches])
        for _, rivals in groupby(expected, key=lambda each: id(each.transition)):
            self._check_rivals(list(rivals), state, patches)
        if self.failure:
            return
        self._adjust_in(patches, fate_changes(expected, state))
        for each in expected:
            fate = each.branch.fate
            for index, change in each.changes() if fate.kind != "ageing" else ():
                self._action_changes[fate.name, fate.kind, parts[index].stock.name] += change.sum()
        self._check_population()
        self._resume({})

    def _check_rivals(self, rivals: Sequence[Expected], state: Array, patches: Indices) -> None:
        chances, numbers = np.array([(each.chance, each.number) for each in rivals]).swapaxes(0, 1)
        are_sound = (chances >= -CHANCE_SLACK) & (
            (chances <= 0) | (numbers >= 0) & (numbers <= MAX_CLUTCH)
        )
        is_sound = are_sound.all(axis=0) & (chances.sum(axis=0) <= 1 + CHANCE_SLACK)
        transition = rivals[0].transition
        for place in self._blaming(~is_sound & (state[transition.source] > 0), patches):
            self._check_fates(transition, chances[:, place].tolist(), numbers[:, place].tolist())

    def _adjust_in(self, patches: Indices, changes: Array) -> None:
        everywhere = np.zeros((len(changes), len(self._everywhere)))
        everywhere[:, patches] = changes
        self._adjust(everywhere)

    def _move(self, due: Sequence[Due]) -> None:
        """Carry out some dispersals and translocations together."""
        actions, scope = self.model.structure.actions, self._instant(self._time_of_state())
        departures = {}
        for action, patches, _ in due:
            assert action
            if self._witness:
                self._witness(action)
            for number, route in enumerate(self.landscape.routes):
                if route.action is not None and actions[route.action].name == action.name:
                    departures[number] = self._departure(route, patches, scope)
        if departures and not self.failure:
            changes, journeys = expected_moves(self.model, [*departures.values()], self._amounts())
            self._adjust(changes)
            self._journeys_at_set_times[list(departures)] += journeys
            self._resume({})

    def _departure(self, route: Route, patches: Indices, scope: PatchInstantScope) -> Departure:
        assert route.amount
        dispersal, state = route.dispersal, self._amounts()
        amounts = np.zeros(state.shape[1])
        amounts[patches] = scope.number(route.amount)[patches]
        amounts[(state[route.source] == 0) | (dispersal.links.outflows == 0)] = 0
        highest = 1 + CHANCE_SLACK if dispersal.share else np.finfo(float).max
        for patch in self._blaming(~((amounts >= 0) & (amounts <= highest))):
            self._fail_on_move(route, amounts[patch])
        if not dispersal.share:
            present = state[self.model.network.members[dispersal.of]].sum(axis=0)
            amounts = amounts * self._scales / np.maximum(present, 1e-200)
        is_reached = np.zeros(len(amounts), bool)
        is_reached[dispersal.links.destinations[amounts[dispersal.links.origins] > 0]] = True
        chances = np.where(is_reached, scope.number(dispersal.settlement or ONE), 0.0)
        for patch in self._blaming(~(abs(chances - 0.5) <= 0.5 + CHANCE_SLACK)):
            self._fail_on_settlement(route, chances[patch])
        return Departure(route, amounts, chances.clip(0, 1))

    def _moved_by_actions(self) -> ActionChanges:
        moved = dict(self._action_changes)
        set_out = self._journeys_at_set_times[:, SET_OUT].tolist()
        for route, number in zip(self.landscape.routes, set_out, strict=True):
            key = route.name, "dispersal", route.dispersal.of
            moved[key] = moved.get(key, 0.0) + number
        return moved

    def _blaming(self, is_wrong: Value, patches: Indices | slice = _ALL) -> Iterator[int]:
        """The first place, if any, where something is wrong. The next failure names its patch."""
        if is_wrong.any():
            place = int(is_wrong.argmax())
            self._blamed = int(self._everywhere[patches][place])
            yield place
