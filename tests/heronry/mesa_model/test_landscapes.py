"""Landscapes in the Mesa model, and their life histories."""

import copy
import pickle
from collections import Counter

import mesa
import numpy as np
import pytest
from matplotlib.figure import Figure
from mesa.discrete_space import CellAgent, Network, OrthogonalMooreGrid, OrthogonalVonNeumannGrid
from mesa.visualization import SpaceRenderer
from mesa.visualization.components import AgentPortrayalStyle, PropertyLayerStyle
from mesa.visualization.mpl_space_drawing import draw_space
from mesa.visualization.space_drawers import NetworkSpaceDrawer

import heronry
from ecosystem.errors import InputError

NEWTS = """
format = 1
run = { until = 3, every = 0.5 }
parameters.K = 12
species.newt.stages = { eft = 2, adult = 4 }
birth = [{ parent = "newt.adult", rate = 1.5 }]
maturation = [{ from = "newt.eft", to = "newt.adult", after = 0.7, distribution = "fixed" }]
death = [{ of = "newt.adult", rate = "0.2 + newt.adult / K", cause = "crowding" }]
"""
PONDS = """
dispersal = [{ of = "newt", mortality = 0.2, links = [
    { from = "Mill", to = "Reed", rate = 1 },
    { from = "Reed", to = "Quarry", rate = 0.5 },
    { from = "Quarry", to = "Reed", rate = 0.5 },
] }]
landscape.patches = [
    { patch = "Mill", x = 0, y = 0, area = 2 },
    { patch = "Reed", x = 600, y = 200, area = 3, "newt.eft" = 0, "newt.adult" = 0 },
    { patch = "Quarry", x = 1500, y = 900, area = 0.5, K = 30 },
]
"""
GRID = """
dispersal = [{ of = "newt", rate = 1 }]
landscape = { grid = [3, 2], layers.area = [[1, 0, 1], [1, 1, 2]] }
"""

Newt = heronry.agent_class("newt")


class Ranger(CellAgent):
    pass


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    def loaded(text):
        path = tmp_path_factory.mktemp("model") / "newts.toml"
        path.write_text(NEWTS + text, encoding="utf-8")
        return heronry.load(path)

    return loaded


@pytest.fixture(scope="module")
def ponds(load):
    return load(PONDS)


@pytest.fixture(scope="module")
def grid(load):
    return load(GRID)


def rows(model):
    return model.datacollector.get_model_vars_dataframe().to_numpy().tolist()


def check_cells(model):
    """Agents, cells and the kernel's counts all tell the same story."""
    table = model.patch_counts
    for cell in model.grid:
        animals = [agent for agent in cell.agents if isinstance(agent, Newt)]
        assert all(agent.cell is cell and agent.patch == cell.patch for agent in animals)
        assert Counter(agent.stock for agent in animals) == Counter(cell.counts)
        assert cell.counts == table.loc[cell.patch].to_dict()
        assert cell.is_empty == (not cell.agents)
        if not isinstance(model.grid, Network):
            assert getattr(cell, "newt.adult") == cell.counts["newt.adult"]
            assert cell.empty == cell.is_empty
    assert set(model.grid.agents) == set(model.agents)


def test_a_network_has_the_patches_and_their_one_way_links(ponds):
    model = heronry.EcosystemModel(ponds, seed=1)
    assert isinstance(model.grid, Network)
    reached = {cell.patch: [each.patch for each in cell.neighborhood] for cell in model.grid}
    assert reached == {"Mill": ["Reed"], "Reed": ["Quarry"], "Quarry": ["Reed"]}
    assert list(model.grid.G.nodes[1]["pos"]) == [600, 200]
    assert model.patch_counts.to_numpy().tolist() == [[4, 8], [0, 0], [1, 2]]


def test_a_grid_leaves_out_its_gaps(grid):
    space = heronry.EcosystemModel(grid, seed=1).grid
    assert isinstance(space, OrthogonalVonNeumannGrid)
    assert {cell.patch for cell in space.all_cells} == {"x0y0", "x1y0", "x2y0", "x0y1", "x2y1"}
    assert {cell.patch for cell in space[1, 0].neighborhood} == {"x0y0", "x2y0"}
    assert getattr(space, "newt.adult").data.tolist() == [[4, 4], [4, 0], [8, 4]]
    with pytest.raises(ValueError, match="read-only"):
        setattr(space[0, 0], "newt.adult", 9)


@pytest.mark.parametrize(
    ("shape", "neighbours", "kind", "count"),
    [([5], 4, OrthogonalVonNeumannGrid, 2), ([3, 3], 8, OrthogonalMooreGrid, 8),
     ([3, 3, 3], 4, OrthogonalVonNeumannGrid, 6)],
)  # fmt: skip
def test_a_grid_that_wraps_is_a_torus(load, shape, neighbours, kind, count):
    moves = f'dispersal = [{{ of = "newt", rate = 1, neighbours = {neighbours} }}]\n'
    model = heronry.EcosystemModel(load(f"{moves}landscape = {{ grid = {shape}, wrap = true }}"))
    assert isinstance(model.grid, kind)
    assert {len(cell.neighborhood) for cell in model.grid} == {count}


@pytest.mark.parametrize("name", ["ponds", "grid"])
def test_cells_follow_the_run_and_looking_does_not_change_it(name, request):
    loaded = request.getfixturevalue(name)
    watched, alone = (heronry.EcosystemModel(loaded, seed=2) for _ in range(2))
    near = watched.grid.all_cells.cells[0].neighborhood  # Mesa keeps this
    while watched.running:
        watched.step()
        assert list(near.agents) == [agent for cell in near for agent in cell.agents]
        check_cells(watched)
    alone.run_model()
    assert not alone._roster.agents
    assert "_space" not in vars(alone)
    counted = heronry.simulate(loaded, seed=2).populations[["time", *loaded.columns]]
    assert rows(watched) == rows(alone) == counted.to_numpy().tolist()


@pytest.mark.slow
def test_a_moved_animal_stays_itself(grid):
    model = heronry.EcosystemModel(grid, seed=3)
    model.step()
    before = {agent: (agent.born, agent.stage, agent.parent_id) for agent in model.agents}
    for agent in before:
        agent.cell = model.grid[0, 1]
    assert model.patch_counts.sum(axis=1)["x0y1"] == len(before)
    check_cells(model)
    first, second, third = list(before)[:3]
    first.move_to(model.grid[2, 1])
    second.move_relative((0, -1))
    third.patch = "x1y0"
    assert [each.patch for each in (first, second, third)] == ["x2y1", "x0y0", "x1y0"]
    assert before == {agent: (agent.born, agent.stage, agent.parent_id) for agent in model.agents}
    check_cells(model)
    model.run_model()
    check_cells(model)
    assert model.ledger["change"].sum() + 36 == sum(model.counts.values())


def test_a_moved_animal_keeps_its_wait(ponds):
    ages = []

    class Timed(Newt):
        def step(self):
            self.cell = self.model.grid.all_cells.select_random_cell()

        def on_stage_change(self, event):
            if self.parent_id:
                ages.append(self.age)

    heronry.EcosystemModel(ponds, seed=1, agent_classes={"newt": Timed}).run_model()
    assert len(ages) > 10
    assert ages == pytest.approx([0.7] * len(ages))


def test_animals_are_added_and_taken_in_one_patch(ponds):
    model = heronry.EcosystemModel(ponds, seed=1, scale=2)
    reed = model.grid[1]
    mother = Newt(model, "adult", patch="Reed")
    young = Newt(model, parent=mother)
    assert reed.agents == [mother, young]
    model.release("newt.adult", 7, patch=reed)
    model.harvest("newt.adult", 3, patch="Mill")
    model.harvest("newt.eft", share=1, patch="Quarry")
    model.release("newt.eft", 5)
    young.stage = "adult"
    mother.remove()
    assert mother.cell is None
    assert mother.patch == "Reed"
    assert model.patch_counts.to_numpy().tolist() == [[13, 13], [5, 8], [5, 4]]
    check_cells(model)


def test_a_wrong_patch_is_refused(ponds):
    model, other = (heronry.EcosystemModel(ponds, seed=1) for _ in range(2))
    with pytest.raises(InputError, match="say where this newt is"):
        Newt(model)
    with pytest.raises(InputError, match=r'no patch "Mil".*Mill'):
        model.release("newt.eft", 1, patch="Mil")
    for cell in (other.grid[0], None):
        with pytest.raises(InputError, match="a cell of this model's grid"):
            model.animal(1).cell = cell
    check_cells(model)


def test_a_model_with_no_landscape_leaves_the_names_to_its_user(load):
    model = heronry.EcosystemModel(load(""), seed=1)
    newt = model.animal(1)
    assert not any([hasattr(model, "grid"), hasattr(newt, "cell"), hasattr(newt, "patch")])
    newt.cell, newt.patch, model.grid = 1, 2, 3
    assert (newt.cell, newt.patch, model.grid) == (1, 2, 3)
    with pytest.raises(InputError, match="no landscape"):
        model.release("newt.eft", 1, patch="Mill")


def test_hooks_hear_of_every_death_where_it_happened(ponds):
    deaths, born = [], []

    class Told(Newt):
        def on_birth(self, event):
            born.append(self.unique_id)
            assert self in self.cell.agents

        def on_death(self, event):
            deaths.append((event.cause, self.cell.patch))
            assert set(self.model.grid.agents) == set(self.model.agents)

    values = {"K@Reed": 1e300}
    told = heronry.EcosystemModel(ponds, seed=4, values=values, agent_classes={"newt": Told})
    plain = heronry.EcosystemModel(ponds, seed=4, **values)
    told.run_model()
    plain.run_model()
    assert rows(told) == rows(plain)
    ledger = told.ledger
    lost = -ledger[ledger["kind"] == "death"].groupby("cause")["change"].sum()
    assert Counter(cause for cause, _ in deaths) == lost.to_dict()
    assert len(born) == ledger[ledger["kind"] == "birth"]["change"].sum()
    assert {patch for _, patch in deaths} == {"Mill", "Reed", "Quarry"}


def test_a_parameter_is_set_in_one_patch(ponds):
    model = heronry.EcosystemModel(ponds, seed=1)
    model.set_parameters({"K": 20})
    model.set_parameters({"K@Mill": 5})
    assert model.exact_run.patch_constants()["K"].tolist() == [5, 20, 30]


@pytest.mark.parametrize("name", ["ponds", "grid"])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_has_the_same_animals_in_cells_of_its_own(name, copied, request):
    model = heronry.EcosystemModel(request.getfixturevalue(name), seed=5)
    model.step()
    Ranger(model).cell = model.grid.all_cells.cells[1]
    model.animals("newt")[0].home = model.grid.all_cells.cells[2]
    twin = copied(model)
    assert twin.grid is not model.grid
    assert twin.grid.all_cells.cells[1].agents[0] is twin.agents[0]
    assert twin.animals("newt")[0].home is twin.grid.all_cells.cells[2]
    assert twin.animals("newt").get(["born", "patch"]) == model.animals("newt").get(
        ["born", "patch"]
    )
    for each in (model, twin):
        each.run_model()
        check_cells(each)


def test_mesa_draws_each_animal_in_its_cell(grid, ponds):
    def portrayal(_):
        return AgentPortrayalStyle(color="red")

    def layers(layer):
        return PropertyLayerStyle(colormap="Blues") if layer.name == "newt.adult" else None

    model = heronry.EcosystemModel(grid, seed=1)
    model.step()
    axes = draw_space(model.grid, portrayal, layers, ax=Figure().add_subplot())
    drawn = Counter(f"x{x:.0f}y{y:.0f}" for x, y in axes.collections[0].get_offsets())
    assert drawn == Counter(model.patch_counts.sum(axis=1).to_dict())
    assert axes.images[0].get_array().sum() == model.counts["newt.adult"]

    network = heronry.EcosystemModel(ponds, seed=1)
    axes = draw_space(
        network.grid, portrayal, ax=Figure().add_subplot(), layout_alg=network.grid.layout
    )
    assert Counter(map(tuple, axes.collections[0].get_offsets())) == {(0, 0): 12, (1500, 900): 3}
    for each in (model, network):
        renderer = SpaceRenderer(each)
        if each is network:
            drawer = NetworkSpaceDrawer(each.grid, layout_alg=each.grid.layout)
            renderer.space_drawer = renderer.backend_renderer.space_drawer = drawer
        if hasattr(renderer, "setup_agents"):  # from Mesa 3.4
            axes = renderer.setup_agents(portrayal).draw_agents()
        else:
            axes = renderer.draw_agents(portrayal)
        assert len(axes.collections[-1].get_offsets()) == sum(each.counts.values())
    assert Counter(map(tuple, axes.collections[-1].get_offsets())) == {(0, 0): 12, (1500, 900): 3}


def test_a_cell_is_found_by_its_name_or_its_coordinate(ponds):
    network = heronry.EcosystemModel(ponds, seed=1)
    assert network.grid["Reed"] is network.grid[1]
    with pytest.raises(KeyError, match="no patch's name"):
        network.grid["Weed"]
    model = heronry.EcosystemModel(heronry.loads(NEWTS + GRID), seed=1)
    model.release("newt.eft", 3, patch=(0, 1))
    assert model.grid["x0y1"].counts["newt.eft"] == 2 + 3
    with pytest.raises(KeyError, match="is a gap"):
        model.grid[1, 1]
    with pytest.raises(InputError, match="is a gap"):
        model.release("newt.eft", 3, patch=(1, 1))


def test_batch_run_sweeps_one_patch(ponds):
    sweep = {"K@Mill": [0.01, 1000], "seed": 1, "until": 1}
    low, high = mesa.batch_run(heronry.model_class(ponds), sweep, display_progress=False)
    assert low["newt.adult"] < high["newt.adult"]


@pytest.mark.parametrize("moves", ["rate = 1", "share = 0.5, every = 1"])
def test_life_histories_end_only_at_a_death_or_a_new_stage(load, moves):
    loaded = load(GRID.replace("rate = 1", f"{moves}, mortality = 0.3"))
    stays = heronry.life_histories(loaded, seed=6).histories
    model = heronry.EcosystemModel(loaded, seed=6)
    model.run_model()
    living = stays[stays["left"].isna()]
    assert dict(zip(living["id"], living["patch"], strict=True)) == {
        agent.unique_id: agent.patch for agent in model.agents
    }
    lost = -model.ledger.query("kind == 'death'").groupby("cause")["change"].sum()
    assert stays[stays["died"]]["cause"].value_counts().to_dict() == lost.to_dict()
    assert np.all(stays.groupby(["id", "stage"]).size() == 1)
