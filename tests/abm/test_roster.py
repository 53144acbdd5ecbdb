"""Hooks, spaces, and the promise that looking and hooking never change a run."""

import copy
import pickle
from collections import Counter

import mesa
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesa.discrete_space import CellAgent, FixedAgent, OrthogonalMooreGrid
from mesa.experimental.continuous_space import ContinuousSpace, ContinuousSpaceAgent

from abm.exact import ExactRun
from abm.states import State
from heronry import Animal, EcosystemModel, InputError
from tests.abm.support import BIRTH_DEATH, IMMIGRATION_DEATH, model

# Each way of coming, moving and going, and two causes of birth from the same parents.
BUSY = model(
    """
    species.frog = { stages = { egg = 10, adult = 20 }, female_share = 0.5 }
    species.heron = 3
    birth = [
        { name = "spring spawn", parent = "frog.adult", rate = 1, clutch = 4 },
        { name = "late spawn", parent = "frog.adult", rate = 1 },
    ]
    arrival = [{ name = "strays", of = "frog.adult", rate = 5 }]
    release = [
        { name = "stocked", of = "frog.egg", number = 4, at = 0, every = 0.4 },
        { name = "trickle", of = "frog.adult", number = 6, during = [0, 1] },
    ]
    maturation = [{ from = "frog.egg", to = "frog.adult", after = 0.3 }]
    predation = [{ predator = "heron", prey = "frog.adult", rate = 0.3 }]
    death = [{ of = "frog.egg", rate = 2, cause = "mould" }]
    harvest = [{ name = "netted", of = "frog.adult", share = 0.2, at = 0, every = 0.7 }]
    """,
    until=1,
    every=0.5,
)
LIVELY = model(BIRTH_DEATH, until=1, every=0.25)


class Told(Animal):
    def on_birth(self, event):
        assert (self.alive, self.stage) == (True, event.new_stage)
        if self.parent_id:
            assert (self.age, self.parent.stage) == (0, "adult")
        self.note(event)

    def on_stage_change(self, event):
        assert (self.alive, self.stage) == (True, event.new_stage)
        self.note(event)

    def on_death(self, event):
        assert (self.alive, self.stage) == (False, event.old_stage)
        assert self.age == event.time - self.born
        self.note(event)

    def note(self, event):
        vars(self.model).setdefault("told", []).append((self.unique_id, event))


def assert_told_everything(run, species):
    """The hooks' own ledger is the kernel's, and each life was told once, in order."""
    changes, stages = Counter(), {}
    for identity, event in run.told:
        assert stages.get(identity, event.old_stage) == event.old_stage
        assert event.old_stage or identity not in stages
        stages[identity] = event.new_stage
        changes[event.cause, f"{species}.{event.old_stage}"] -= bool(event.old_stage)
        changes[event.cause, f"{species}.{event.new_stage}"] += bool(event.new_stage)
    ledger = run.ledger.groupby(["cause", "stock"])["change"].sum()
    assert {key: n for key, n in changes.items() if n} == {
        key: n for key, n in ledger.items() if n and key[1].startswith(species)
    }
    times = [event.time for _, event in run.told]
    assert times == sorted(times)
    living = {each.unique_id: each.stage for each in run.animals(species)}
    assert all(living.get(identity) == stage for identity, stage in stages.items())


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_hooks_hear_of_everything_in_order_and_change_nothing(seed):
    hooked = EcosystemModel(BUSY, seed=seed, agent_classes={"frog": Told})
    plain = EcosystemModel(BUSY, seed=seed)
    for run in (hooked, plain):
        run.step()
        run.release("frog.egg", 3)
        run.harvest("frog.adult", 2)
        mother = (
            Animal(run, "adult", species="frog", sex="female")
            if run is plain
            else Told(run, "adult", sex="female")
        )
        mother.stage = "egg"
        mother.remove("pickled")
        run.step()
    assert_told_everything(hooked, "frog")
    facts = ["unique_id", "born", "stock", "sex", "parent_id", "kills", "offspring"]
    assert hooked.agents.get(facts) == plain.agents.get(facts)
    killers = Counter(event.killer_id for _, event in hooked.told if event.killer_id)
    assert killers == +Counter(dict(plain.animals("heron").get(["unique_id", "kills"])))


def test_the_times_are_those_of_the_life_histories():
    run = EcosystemModel(BUSY, seed=1, agent_classes={"frog": Told})
    run.run_model()
    recorded = ExactRun(BUSY, seed=1, record=["frog.egg"])
    recorded.advance([1])
    stays = recorded.histories.records("frog.egg")
    left = [(identity, event.time) for identity, event in run.told if event.old_stage == "egg"]
    assert left == list(zip(stays["animal"]["id"], stays["left"], strict=True))


@pytest.mark.slow
def test_more_deaths_in_a_step_than_any_buffer_or_sample_holds_are_all_told():
    class Mourned(Animal):
        def on_death(self, event):
            self.model.deaths += 1

    brief = model(IMMIGRATION_DEATH, every=1).with_values({"inflow": 52_000, "d": 1000})
    run = EcosystemModel(brief, seed=1, agent_classes={"a": Mourned})
    run.deaths = 0
    run.step()
    assert run.deaths == -run.ledger["change"].min() > 50_000


def test_hooks_do_not_change_the_pond():
    class Heard(Animal):
        def on_death(self, event):
            pass

    ends = []
    for classes in ({}, {"heron": Heard, "trout": Heard}):
        pond = EcosystemModel("pond", seed=2, scale=0.2, until=1, agent_classes=classes)
        pond.run_model()
        ends.append(pond.animals("newt.mature").get(["unique_id", "born"]))
    assert ends[0] == ends[1]


def test_what_a_hook_does_is_told_in_its_turn():
    class Meddling(Told):
        def on_birth(self, event):
            self.note(event)
            if self.unique_id % 3 == 0:
                self.remove("culled")
            elif self.unique_id % 7 == 0:
                self.model.harvest("frog.egg", 1)
            elif self.unique_id % 5 == 0:
                self.stage = "adult"

    run = EcosystemModel(BUSY, seed=1, agent_classes={"frog": Meddling})
    run.run_model()
    assert_told_everything(run, "frog")
    assert {"culled", "harvested from Python", "moved from Python"} < {e.cause for _, e in run.told}


@pytest.mark.parametrize("steps", [0, 1])
def test_a_hooked_model_can_be_copied_and_saved(steps):
    run = EcosystemModel(BUSY, seed=1, agent_classes={"frog": Told})
    for _ in range(steps):
        run.step()
    twins, resumed = (
        [copy.deepcopy(run), pickle.loads(pickle.dumps(run))],
        State.of(run.exact_run).resume(),
    )
    for each in (run, *twins):
        each.run_model()
    resumed.advance([1])
    assert twins[0].told == twins[1].told == run.told
    assert resumed.counts() == run.counts


def test_hooks_that_would_never_be_called_are_refused():
    with pytest.raises(InputError, match="agent_classes"):
        Told(EcosystemModel(BUSY), species="frog")


class OnCells(CellAgent, Animal):
    def setup(self):
        self.cell = self.model.grid.all_cells.select_random_cell()


class Rooted(FixedAgent, Animal):
    setup = OnCells.setup


class Floating(ContinuousSpaceAgent, Animal):
    def setup(self):
        self.space = self.model.grid
        self.space._add_agent(self)
        self.position = [0.5, 0.5]


class Placed(Animal):
    def setup(self):
        grid = self.model.grid
        position = divmod(self.unique_id, 20)
        grid.place_agent(self, 0 if isinstance(grid, mesa.space.NetworkGrid) else position)

    def step(self):
        if self.unique_id % 9 == 0:
            self.remove("shot")
            self.model.grid.remove_agent(self)  # as Mesa's older examples do


@pytest.mark.parametrize("hooked", [False, True])
@pytest.mark.parametrize(
    ("kind", "make_space"),
    [
        (OnCells, lambda random: OrthogonalMooreGrid((4, 4), random=random)),
        (Rooted, lambda random: OrthogonalMooreGrid((4, 4), random=random)),
        (Floating, lambda random: ContinuousSpace([[0, 1], [0, 1]], random=random)),
        (Placed, lambda _: mesa.space.MultiGrid(20, 20, False)),
        (Placed, lambda _: mesa.space.SingleGrid(20, 20, False)),
        (Placed, lambda _: mesa.space.ContinuousSpace(20, 20, False)),
        (Placed, lambda _: mesa.space.NetworkGrid(nx.path_graph(2))),
    ],
)
def test_a_space_holds_the_living_and_no_others(kind, make_space, hooked):
    if hooked:
        kind = type("Hooked", (kind,), {"on_death": lambda self, event: None})
    run = EcosystemModel(LIVELY, seed=1, agent_classes={"a": kind})
    run.grid = make_space(run.random)
    run.step()
    run.animals("a")[0].remove("starved")
    run.run_model()
    assert sorted(run.grid.agents.get("unique_id")) == run.animals("a").get("unique_id")
    assert run.ledger.set_index("cause")["change"]["starved"] == -1


class Bold(Animal):
    def setup(self):
        self.boldness, self.seen_at = self.random.random() + self.rng.random(), self.model.now


class Restless(Bold):
    def step(self):
        if self.boldness + self.seen_at + self.random.random() > 2.2:
            self.remove()


class Wary(Bold):
    def on_birth(self, event):
        if self.boldness + self.random.random() > 2:
            self.remove()


class Culling(EcosystemModel):
    def step(self):
        self.advance()
        self.agents.shuffle_do("step")
        self.agents.shuffle().select(lambda each: each.boldness > 1, at_most=2).do("remove")
        self.harvest("a", self.random.randint(0, 3))


@pytest.mark.parametrize("kind", [Bold, Restless, Wary])
@settings(max_examples=10)
@given(looks=st.lists(st.tuples(st.integers(0, 3), st.integers(0, 70)), min_size=1))
def test_looking_changes_nothing(kind, looks):
    def end(looks):
        run = Culling(LIVELY, seed=1, agent_classes={"a": kind})
        while run.running:
            for step, identity in looks:
                if step == run.steps:
                    run.animal(identity) if identity else len(run.agents)
            run.random.random()
            run.step()
        return run.agents.get(["unique_id", "born", "boldness"])

    assert end(looks) == end([])
