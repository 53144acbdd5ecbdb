import copy
import gc
import pickle
import weakref

import mesa
import pytest
from mesa.agent import AgentSet

import heronry
from heronry import Animal, EcosystemModel, InputError, RunError
from tests.abm.support import BIRTH_DEATH, model


def small_pond(**options):
    return EcosystemModel("pond", rng=7, scale=0.1, values={"bullfrog.mature": 50}, **options)


def test_it_is_a_mesa_model_with_an_agent_for_every_animal():
    pond = small_pond()
    pond.step()
    assert isinstance(pond, mesa.Model)
    assert all(isinstance(agent, mesa.Agent) for agent in pond.agents)
    assert [kind.__name__ for kind in pond.agent_types] == ["Heron", "Trout", "Newt", "Bullfrog"]
    by_stock = pond.agents.groupby("stock").count()
    assert by_stock == {stock: count for stock, count in pond.counts.items() if count}
    eggs = pond.agents.select(lambda a: a.species == "bullfrog" and a.stage == "egg")
    assert isinstance(eggs, AgentSet)
    assert 0 < min(eggs.get("age")) <= max(eggs.get("age")) < 0.1
    assert {egg.parent.stock for egg in eggs if egg.parent} == {"bullfrog.mature"}


@pytest.mark.slow
def test_its_counts_are_those_of_a_run_however_much_one_looks():
    pond = small_pond(until=0.5)
    while pond.running:
        assert len(pond.agents) == sum(pond.counts.values())
        pond.step()
    result = heronry.simulate("pond", seed=7, scale=0.1, values={"bullfrog.mature": 50}, until=0.5)
    collected = pond.datacollector.get_model_vars_dataframe()
    assert (
        collected.to_numpy().tolist() == result.populations[collected.columns].to_numpy().tolist()
    )


def test_agents_last_across_steps_and_remember_themselves_when_dead():
    pond = small_pond()
    before = {agent.unique_id: agent for agent in pond.agents}
    stages = {identity: agent.stage for identity, agent in before.items()}
    pond.step()
    survivors = [agent for agent in pond.agents if agent.unique_id in before]
    assert all(agent is before[agent.unique_id] and agent.age == 0.1 for agent in survivors)
    assert any(agent.stage != stages[agent.unique_id] for agent in survivors)
    dead = [agent for agent in before.values() if not agent.alive]
    assert len(dead) == len(before) - len(survivors) > 0
    assert all(agent.stage == stages[agent.unique_id] for agent in dead)
    assert pond.animal(dead[0].unique_id) is None


def test_asking_for_one_species_builds_no_other_agents():
    made = []

    class Counted(Animal):
        def setup(self):
            made.append(self.species)

    pond = small_pond(agent_classes={"newt": Counted})
    pond.step()
    assert len(pond.agents_by_type[heronry.agent_class("trout")]) == len(pond.animals("trout")) > 0
    assert made == []
    assert len(pond.animals("newt.mature")) == len(made)


def test_removing_adding_and_moving_reach_the_kernel_and_the_ledger():
    pond = small_pond()
    start = pond.counts
    trout = list(pond.animals("trout.mature"))
    for fish in trout[::2]:
        fish.remove("angled")
        fish.remove("angled")
    assert list(pond.animals("trout.mature")) == trout[1::2]
    mother = next(iter(pond.animals("heron.mature")))
    chick = heronry.agent_class("heron")(pond, parent=mother)
    elder = Animal(pond, "mature", species="heron", age=9)
    assert (chick.parent, chick.stage, mother.offspring, elder.age) == (mother, "adolescent", 1, 9)
    chick.stage = "mature"
    assert pond.counts["heron.mature"] == start["heron.mature"] + 2
    pond.step()
    assert elder.age == pytest.approx(9.1)
    assert pond.ledger.set_index("cause")["change"]["angled"] == -6
    changes = pond.ledger.groupby("stock")["change"].sum()
    assert {stock: start[stock] + changes[stock] for stock in start} == pond.counts


def test_a_subclass_steps_and_other_agents_act():
    class Doomed(Animal):
        def step(self):
            if self.stage == "egg":
                self.remove("addled")

    class Ranger(mesa.Agent):
        def step(self):
            self.model.animals("bullfrog.mature").do("remove")

    pond = small_pond(agent_classes={"trout": Doomed})
    ranger = Ranger(pond)
    pond.step()
    last = pond.datacollector.get_model_vars_dataframe().iloc[-1]
    assert last["trout.egg"] == last["bullfrog.mature"] == 0 < last["bullfrog.egg"]
    assert ranger in pond.agents
    assert len(set(pond.agents.get("unique_id"))) == len(pond.agents)


def test_a_data_collector_of_ones_own_sees_the_animals():
    pond = small_pond()
    herons = pond.agent_classes["heron"]
    collector = mesa.DataCollector(agenttype_reporters={herons: {"kills": "kills"}})
    pond.step()
    collector.collect(pond)
    eaten = pond.ledger[pond.ledger["cause"].str.startswith("eaten by heron")]["change"].sum()
    assert collector.get_agenttype_vars_dataframe(herons)["kills"].sum() == -eaten > 0


def test_steering_from_python_is_the_same_as_in_the_file():
    steered = EcosystemModel(model(BIRTH_DEATH), rng=3, every=1)
    steered.step()
    steered.harvest("a", share=0.3)
    steered.release("a", 12)
    steered.set_parameters({"d": 1.5})
    steered.step()
    written = model(
        BIRTH_DEATH + 'harvest = [{ of = "a", share = 0.3, at = 1 }]\n'
        'release = [{ of = "a", number = 12, at = 1 }]\ntrigger = [{ at = 1, set = { d = 1.5 } }]'
    )
    unsteered = EcosystemModel(written, rng=3, every=2)
    unsteered.step()
    assert sorted(steered.agents.get("born")) == sorted(unsteered.agents.get("born"))


def test_an_explosion_is_an_error_with_a_message():
    booming = EcosystemModel(model(BIRTH_DEATH, max_population=500), values={"d": 0}, rng=1)
    with pytest.raises(RunError, match="limit of 500"):
        booming.run_model()
    assert not booming.running


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda pond: Animal(pond), "say which species"),
        (lambda pond: Animal(pond, "adult", species="newt"), 'no stage "adult"'),
        (lambda pond: Animal(pond, species="newt", sex="male"), 'no sex "male"'),
        (lambda pond: pond.release("newts.egg", 1), 'Did you mean "newt.egg"'),
        (lambda pond: pond.release("newt.egg", "3"), "0 or more"),
        (lambda pond: pond.harvest("newt.egg", share="half"), "a share between"),
        (lambda pond: Animal(pond, species="newt", age="old"), "0 or more"),
        (lambda pond: EcosystemModel(pond.ecosystem, rng=1.5), "a seed is"),
        (lambda pond: EcosystemModel(pond.ecosystem, rng=-1), "a seed is"),
        (lambda pond: EcosystemModel(pond.ecosystem, replicate=-1), "a replicate is"),
        (lambda pond: pond.set_parameters({"founders": 2}), "cannot change"),
        (lambda pond: pond.set_parameters({"eggs_per_newt": -2}), "negative"),
    ],
)
def test_mistakes_are_named_and_change_nothing(mistake, message):
    pond = small_pond()
    before = pond.counts
    with pytest.raises(InputError, match=message):
        mistake(pond)
    assert pond.counts == before


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_goes_on_as_the_original_does_and_apart_from_it(clone):
    original = EcosystemModel(model(BIRTH_DEATH), rng=1, every=0.5)
    original.step()
    original.agents[0].mark = "ringed"
    twin = clone(original)
    assert twin.animal(original.agents[0].unique_id).mark == "ringed"
    original.step()
    assert twin.now == 0.5
    twin.step()
    assert twin.agents.get(["unique_id", "born"]) == original.agents.get(["unique_id", "born"])
    assert twin.datacollector.model_vars == original.datacollector.model_vars
    twin.agents.shuffle_do("remove")
    assert twin.counts["a"] == 0 < original.counts["a"]


def test_looking_does_not_change_the_order_in_which_agents_act():
    def order(look_at):
        acted = []

        class Noted(Animal):
            def step(self):
                acted.append(self.unique_id)

        still = EcosystemModel(model("species.a = 20"), rng=1, agent_classes={"a": Noted})
        still.animal(look_at)
        still.step()
        return acted

    assert order(look_at=1) == order(look_at=17)


@pytest.mark.slow
def test_a_finished_model_can_be_freed():
    pond = small_pond()
    assert len(pond.agents) > 0
    reference = weakref.ref(pond)
    del pond
    gc.collect()
    assert reference() is None
