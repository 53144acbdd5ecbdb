"""A landscape as one of Mesa's spaces. Its cells hold no animals: they ask the kernel for them."""

import copyreg
import inspect
from collections.abc import Iterator, Sequence
from operator import getitem
from random import Random
from typing import TYPE_CHECKING, Any

import mesa
import networkx as nx
import numpy as np
from mesa.discrete_space import Cell, Network, OrthogonalMooreGrid, OrthogonalVonNeumannGrid

from abm.agents import Animal
from abm.living import parts_of
from ecosystem.errors import InputError
from ecosystem.landscapes.patches import Patches
from ecosystem.landscapes.run import counted_columns
from ecosystem.model import Ecosystem

if TYPE_CHECKING:
    from abm.mesa_model import EcosystemModel


class Occupants(Sequence[mesa.Agent]):
    """Stands for a cell's list of agents, which Mesa's neighbourhoods keep hold of.

    Attributes:
        others: The agents that are not animals. They come first.
    """

    def __init__(self, space: "PatchSpace", number: int) -> None:
        self._space, self._number = space, number
        self.others: list[mesa.Agent] = []

    def __len__(self) -> int:
        return len(self.others) + self._space.model._roster.count_in(self._number)

    def __iter__(self) -> Iterator[mesa.Agent]:
        return iter(self.copy())

    def __getitem__(self, index: Any) -> Any:
        return self.copy()[index]

    def copy(self) -> list[mesa.Agent]:
        """Everyone who is there now."""
        return [*self.others, *self._space.model._roster.of_patch(self._number)]

    def append(self, agent: mesa.Agent) -> None:
        """Take in an agent. An animal's place is the kernel's to keep."""
        if isinstance(agent, Animal):
            agent.cell = self._space.of_patches[self._number]
        else:
            self.others.append(agent)

    def remove(self, agent: mesa.Agent) -> None:
        """Let go of an agent that is not an animal."""
        if agent not in self.others:
            raise InputError(f"{agent!r} cannot be taken out of this cell. Set its cell instead.")
        self.others.remove(agent)


class PatchCell(Cell):
    """One patch. `patch` is its name."""

    patch: str
    space: "PatchSpace"
    number: int

    @property
    def counts(self) -> dict[str, float]:
        """The size of each stock here. This builds no agents."""
        model = self.space.model
        sizes = model.ecosystem.network.by_stock(model._patch_state(self.number)[0])
        return model._whole(dict(zip(model.ecosystem.stocks, sizes.tolist(), strict=True)))

    @property
    def is_empty(self) -> bool:
        """Whether it has no agents. Mesa's own would build them."""
        return not self._agents

    def __repr__(self) -> str:
        return f"<Cell {self.coordinate}: {self.patch}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return getitem, (self.space, self.coordinate)


class PatchSpace:
    """What the grids and the network share.

    Attributes:
        of_patches: The cell of each patch.
    """

    model: "EcosystemModel"
    of_patches: list[PatchCell]
    random: Random
    _cells: dict[Any, Any]

    def __getitem__(self, key: Any) -> Any:
        """A cell, by its coordinate or the name of its patch. Mesa expects a KeyError for none."""
        if key in self._cells:
            return self._cells[key]
        patches = _patches(self._ecosystem)
        if key in patches.numbers:
            return self.of_patches[patches.numbers[key]]
        reason = "is a gap or off the grid" if patches.grid else "is no cell's number"
        if isinstance(key, str):
            reason = "is no patch's name"
        first = self.of_patches[0]
        raise KeyError(f"{key!r} {reason}. One cell is {first.coordinate}, or {first.patch!r}.")

    def refresh(self, patch: int | None = None) -> None:
        """Follow a change in one patch, or in any."""

    def _own(self, ecosystem: Ecosystem, cells: list[PatchCell]) -> None:
        self._ecosystem, self.of_patches = ecosystem, cells
        for number, (cell, name) in enumerate(zip(cells, ecosystem.patches, strict=True)):
            cell.patch, cell.space, cell.number = name, self, number
            cell._agents = Occupants(self, number)
        vars(self).pop("all_cells", None)  # it holds the lists that the cells began with

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is made afresh, since Mesa's own copying breaks a grid's layers and its gaps."""
        return type(self), (self._ecosystem, self.random), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        cells = [(cell._agents.others, cell.properties) for cell in self.of_patches]
        return {"model": self.model, "cells": cells}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.model = state["model"]
        for cell, (others, properties) in zip(self.of_patches, state["cells"], strict=True):
            cell._agents.others, cell.properties = others, properties


class _PatchGrid(PatchSpace, mesa.discrete_space.Grid):
    """A grid, less its gaps, with a property layer for each stock."""

    def __init__(self, ecosystem: Ecosystem, random: Random) -> None:
        grid = _patches(ecosystem).grid
        assert grid
        is_line = len(grid.shape) == 1
        shape = (*grid.shape, 1) if is_line else grid.shape
        super().__init__(shape, torus=grid.wraps, random=random, cell_klass=PatchCell)
        copyreg.dispatch_table.pop(self.cell_klass, None)  # which would overrule `__reduce__`
        self._places = np.pad(grid.cells, ((0, 0), (0, int(is_line))))
        cells = [self[tuple(place)] for place in self._places.tolist()]
        self._keep_only(cells)
        self._own(ecosystem, cells)
        self._columns = {}
        for name, members in counted_columns(ecosystem).items():
            while hasattr(self, name) or hasattr(cells[0], name):
                name += "_"
            is_pool = ecosystem.network.compartments[members[0]].stock.continuous
            kind = float if is_pool else int
            self.create_property_layer(name, kind(), kind)
            self._columns[name] = members
        self.empty.data[...] = False

    def refresh(self, patch: int | None = None) -> None:
        rows = slice(None) if patch is None else slice(patch, patch + 1)
        state, places = self.model._patch_state(patch), tuple(self._places[rows].T)
        for name, members in self._columns.items():
            data = self._mesa_property_layers[name].data
            data.flags.writeable = True
            data[places] = state[:, members].sum(axis=1)
            data.flags.writeable = False  # a write would change no animal
        is_empty = ~parts_of(self.model._run)["count"][rows].any(axis=1)
        self.empty.data[places] = is_empty
        for agent in self.model._others:
            if isinstance(cell := getattr(agent, "cell", None), PatchCell):
                self.empty.data[cell.coordinate] = False

    def _keep_only(self, cells: list[PatchCell]) -> None:
        """A line that wraps would also make each cell its own neighbour."""
        kept = set(cells)
        self._celllist = [cell for cell in self if cell in kept]  # Mesa has it from 3.4
        self._cells = {cell.coordinate: cell for cell in self._celllist}
        for cell in cells if len(cells) < np.prod(self.dimensions) or 1 in self.dimensions else ():
            others = cell.connections.items()
            cell.connections = {way: c for way, c in others if c in kept and c is not cell}

    def __getstate__(self) -> dict[str, Any]:
        layers = {name: layer.data for name, layer in self._mesa_property_layers.items()}
        return super().__getstate__() | {"layers": layers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name, data in state["layers"].items():
            if name not in self._mesa_property_layers:
                self.create_property_layer(name, data.flat[0], data.dtype.type)
            self._mesa_property_layers[name].data[...] = data
            self._mesa_property_layers[name].data.flags.writeable = name not in self._columns


class VonNeumannPatches(_PatchGrid, OrthogonalVonNeumannGrid):
    """A grid whose cells have four neighbours."""


class MoorePatches(_PatchGrid, OrthogonalMooreGrid):
    """A grid whose cells have eight neighbours."""


class PatchNetwork(PatchSpace, Network):
    """Patches and the links of their dispersals.

    Mesa draws only a graph whose nodes are numbers and whose edges have no direction. So the nodes
    of `G` have each `patch` and any `pos`, and it is a cell's connections that run one way.
    """

    def __init__(self, ecosystem: Ecosystem, random: Random) -> None:
        assert ecosystem.landscape
        patches, graph = _patches(ecosystem), nx.Graph()
        graph.add_nodes_from((number, {"patch": name}) for number, name in enumerate(patches.names))
        places = dict(enumerate(patches.coordinates[:, :2])) if patches.has_positions else {}
        nx.set_node_attributes(graph, places, "pos")
        takes_layout = "layout" in inspect.signature(Network.__init__).parameters  # from Mesa 3.5
        layout = {"layout": places} if takes_layout else {}
        super().__init__(graph, random=random, cell_klass=PatchCell, **layout)
        cells = list(self)
        self._own(ecosystem, cells)
        for dispersal in ecosystem.landscape.dispersals:
            if dispersal.place.path[0] == "dispersal":
                ends = dispersal.links.origins.tolist(), dispersal.links.destinations.tolist()
                graph.add_edges_from(zip(*ends, strict=True))
                for origin, destination in zip(*ends, strict=True):
                    cells[origin].connections[destination] = cells[destination]

    def layout(self, graph: nx.Graph, **options: Any) -> dict[int, Any]:
        """A `layout_alg` for Mesa's drawing: the patches' positions, or else Mesa's usual one."""
        return nx.get_node_attributes(graph, "pos") or nx.spring_layout(graph, **options)


def space_of(model: "EcosystemModel") -> PatchSpace:
    """A new space for a model that has a landscape."""
    ecosystem = model.ecosystem
    kind: Any = PatchNetwork
    if _patches(ecosystem).grid:
        has_diagonals = any(each.neighbours == 8 for each in ecosystem.spec.dispersal)
        kind = MoorePatches if has_diagonals else VonNeumannPatches
    space = kind(ecosystem, model.random)
    space.model = model
    space.refresh()
    return space


def _patches(ecosystem: Ecosystem) -> Patches:
    assert ecosystem.landscape
    return ecosystem.landscape.patches
