"""Copying and pickling a Mesa model, with its run and its agents."""

from copy import deepcopy
from typing import Any, Self

from mesa.agent import AgentSet

from abm.animal_index import AnimalIndex
from abm.living import Individuals
from abm.roster import Roster
from abm.spaces import is_spatial
from abm.states import State


class Copyable:
    """The part of `EcosystemModel` that `copy` and `pickle` use."""

    _run: Individuals
    _roster: Roster
    _others: AgentSet
    _animal_index: AnimalIndex

    def __getstate__(self) -> dict[str, Any]:
        """For pickling and copying. The kernel's arrays overlap, so they go as a `State`."""
        run = State.of(self._run), self._run.journal
        return self.__dict__ | {"_run": run, "_animal_index": None, "_hooked": self._roster.hooked}

    def __setstate__(self, state: dict[str, Any]) -> None:
        hooked, (saved, journal) = state.pop("_hooked"), state["_run"]
        self.__dict__.update(state)
        self._run = saved.resume(journal=hooked)
        self._run.journal = journal
        self._animal_index = AnimalIndex(self._run)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Agents in cells are filled in last: Mesa copies a cell twice if it leads to itself."""
        agents = (*self._roster.agents.values(), *self._others)
        placed = [each for each in agents if is_spatial(type(each)) and id(each) not in memo]
        for each in (self, *placed):
            memo[id(each)] = object.__new__(type(each))
        memo[id(self)].__setstate__(deepcopy(self.__getstate__(), memo))
        for each in placed:
            vars(memo[id(each)]).update(deepcopy(vars(each), memo))
        return memo[id(self)]
