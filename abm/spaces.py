"""Living beside each kind of space that Mesa has, and taking a dead animal out of it."""

from typing import Any

import mesa
from mesa.discrete_space import Cell, DiscreteSpace
from mesa.experimental.continuous_space import ContinuousSpace, ContinuousSpaceAgent
from mesa.space import ContinuousSpace as OlderContinuousSpace
from mesa.space import MultiGrid, NetworkGrid, SingleGrid

_OLDER = (SingleGrid, MultiGrid, NetworkGrid, OlderContinuousSpace)


class OnLandscapes:
    """A property or a method that an animal has only on a landscape.

    Elsewhere the name is left to the user, and to any class of Mesa's that the animal also has.
    """

    def __init__(self, member: Any) -> None:
        self._member, self.__doc__ = member, member.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner: Any = owner
        self._name = name

    def __get__(self, agent: Any, kind: type) -> Any:
        if agent is None:
            return getattr(super(self._owner, kind), self._name, self)
        if agent.model.ecosystem.landscape:
            return self._member.__get__(agent, kind)
        if self._name in vars(agent):
            return vars(agent)[self._name]
        try:
            return getattr(super(self._owner, agent), self._name)
        except AttributeError:
            raise AttributeError(f"an animal has {self._name} only on a landscape.") from None

    def __set__(self, agent: Any, value: Any) -> None:
        member = self._member
        if not agent.model.ecosystem.landscape:
            member = getattr(super(self._owner, type(agent)), self._name, None)
        if hasattr(member, "__set__"):
            member.__set__(agent, value)
        else:
            vars(agent)[self._name] = value


def has_space(model: mesa.Model) -> bool:
    """Whether any attribute of a model is a space."""
    kinds = (DiscreteSpace, ContinuousSpace, *_OLDER)
    return any(isinstance(each, kinds) for each in vars(model).values())


def is_spatial(kind: type) -> bool:
    """Whether a class is one of those that Mesa has for agents in a space."""
    return isinstance(getattr(kind, "cell", None), property) or issubclass(
        kind, ContinuousSpaceAgent
    )


def leave_own_space(agent: Any) -> None:
    """Leave the cell or the continuous space that the agent knows of, as its `remove` would."""
    cell = getattr(agent, "_mesa_cell", None)
    if isinstance(cell, Cell):
        cell.remove_agent(agent)
        agent._mesa_cell = None  # a FixedAgent's cell cannot be set
    space = getattr(agent, "space", None)
    if isinstance(space, ContinuousSpace) and agent in space._agent_to_index:
        space._remove_agent(agent)
        agent.space = None


def leave_older_spaces(model: mesa.Model, agents: list[Any]) -> None:
    """Leave the spaces of `mesa.space`. An agent does not know its own, so the model must."""
    spaces = [each for each in vars(model).values() if isinstance(each, _OLDER)]
    for agent in agents:
        position = getattr(agent, "pos", None)
        for space in spaces if position is not None else ():
            if _holds(space, agent, position):
                agent.pos = position  # leaving another space has cleared it
                space.remove_agent(agent)


def _holds(space: Any, agent: mesa.Agent, position: Any) -> bool:
    if isinstance(space, OlderContinuousSpace):
        return agent in space._agent_to_index
    try:
        return agent in space.get_cell_list_contents([position])
    except (LookupError, TypeError, ValueError):  # a position in some other space
        return False
