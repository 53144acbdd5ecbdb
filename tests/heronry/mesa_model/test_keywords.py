"""What Mesa's tools pass to a model: keywords, seeds, sweeps and SolaraViz's Reset."""

import copy
import inspect
import pickle
import warnings

import mesa
import pandas as pd
import pytest
from mesa.visualization import solara_viz
from packaging.version import Version

import heronry
from heronry import EcosystemModel, InputError
from heronry.mesa_model.classes import Scenario

MESA = Version(mesa.__version__)


def batch(kind, parameters, **options):
    return pd.DataFrame(mesa.batch_run(kind, parameters, display_progress=False, **options))


def reset(model, /, **params):
    """What the Reset button of this Mesa does, after the check that its page makes."""
    if Version("3.5") > MESA:
        solara_viz._check_model_params(type(model).__init__, params)
        return type(model)(**params)
    solara_viz._check_model_params(model, params)
    options = {"add_scenario_when_empty": True, "require_model_accepts_scenario": True}
    return type(model)(**solara_viz._build_model_init_kwargs(model, params, **options))


def test_parameters_and_stocks_are_keywords_even_as_text(voles):
    model = EcosystemModel(voles, breeding="2.5", vole=7, values={"attack": 0}, until="3")
    assert dict(model.ecosystem.parameters) == {"breeding": 2.5, "dying": 0.125, "attack": 0}
    assert (model.counts["vole"], model.ecosystem.until) == (7, 3)


@pytest.mark.parametrize("given", [{"seed": 7}, {"seed": " 7"}, {"rng": "7"}, {"seed": 7.0}])
def test_a_seed_may_be_given_in_any_of_mesas_ways(voles, given):
    model, usual = EcosystemModel(voles, **given), EcosystemModel(voles, rng=7)
    assert model.exact_run.seed == 7
    assert model.random.random() == usual.random.random()


def test_any_words_are_a_seed_and_an_empty_box_is_none(voles):
    def seeds(*texts):
        return {EcosystemModel(voles, seed=text).exact_run.seed for text in texts}

    assert len(seeds("owl", "owl")) == 1
    assert len(seeds("owl", "vole", "-1")) == 3
    assert len(seeds("", "", "")) > 1  # by chance equal once in 10^18


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"breding": 1}, TypeError, 'Did you mean "breeding"'),
        ({"sead": 1}, InputError, 'Did you mean "seed"'),
        ({"breeding": "lots"}, InputError, "breeding should be a finite number"),
        ({"seed": 1, "rng": 2}, InputError, "not both"),
        ({"seed": -1}, InputError, "a seed is"),
        ({"rng": "owl"}, InputError, "a seed is"),
        ({"scenario": 3}, InputError, "a scenario is"),
        ({"scenario": "harhs"}, InputError, 'Did you mean "harsh"'),
    ],
)
def test_mistakes_are_named(voles, given, error, message):
    with pytest.raises(error, match=message):
        EcosystemModel(voles, **given)


def test_a_parameter_may_have_the_name_of_a_keyword_or_of_an_attribute():
    names = ["seed", "seed_", "scale", "model", "lambda", "self", "steps", "running", "random"]
    lines = [f"parameters.{name} = {{ value = 1, range = [0, 9] }}" for name in names]
    clashing = heronry.loads("\n".join(["format = 1", "species.a = 5", *lines]))
    keywords = ["seed__", "seed_", "scale_", "model_", "lambda_", "self_", *names[6:]]
    kind = heronry.model_class(clashing)
    assert set(keywords) < set(inspect.signature(kind).parameters)
    model = kind(seed=4, scale=2, **{key: value for value, key in enumerate(keywords)})
    assert list(model.ecosystem.parameters.values()) == list(range(len(names)))
    assert (model.exact_run.seed, model.counts["a"], model.steps, model.running) == (4, 10, 0, True)
    assert set(keywords) < set(heronry.model_params(model))
    assert kind(values={"seed": 5}).ecosystem.parameters["seed"] == 5


def test_a_model_class_lists_its_parameters_and_can_be_subclassed(voles):
    kind = heronry.model_class(voles, scenario="harsh")
    listed = inspect.signature(kind).parameters
    assert (listed["dying"].default, listed["scenario"].default) == (2, "harsh")
    assert pickle.loads(pickle.dumps(kind)) is kind
    assert type(kind()) is kind
    assert isinstance(kind(scenario="mild"), kind)

    class Mine(kind):
        def __init__(self, traps=0, scenario=None):
            super().__init__(scenario=scenario)
            self.traps = traps

    assert list(inspect.signature(Mine).parameters) == ["traps", "scenario"]
    assert reset(Mine()).ecosystem.label == "voles (harsh)"
    again = reset(Mine(1, "mild"), traps=3)
    assert (again.ecosystem.label, again.traps) == ("voles (mild)", 3)


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 2])
def test_a_batch_gives_the_rows_of_heronry_run(voles, processes):
    grid = {"scenario": ["mild", "harsh"], "breeding": [0.5, 2], "seed": [1, 2], "replicate": 1}
    options = {"number_processes": processes, "data_collection_period": 1}
    runs = batch(heronry.model_class(voles), grid, **options).groupby(list(grid)[:3])
    assert len(runs) == 8
    for (scenario, breeding, seed), rows in runs:
        table = heronry.simulate(
            voles, scenario=scenario, values={"breeding": breeding}, seed=int(seed), replicates=2
        ).populations.query("replicate == 1")
        columns = ["time", "vole", "owl", "per_owl"]
        # Before 3.5, Mesa leaves out the last row of any model that collects at its start.
        expected = table[columns].to_numpy().tolist()[: None if Version("3.5") <= MESA else -1]
        assert rows[columns].to_numpy().tolist() == expected


def test_the_quirks_of_batch_run_are_as_the_manual_says(voles):
    kind = heronry.model_class(voles)
    assert batch(kind, {"every": 1})["time"].tolist() == [1 if Version("3.5") <= MESA else 0]
    assert batch(kind, {"rng": [1]})["rng"].tolist() == [1 if Version("3.4") > MESA else None]
    with pytest.raises(InputError, match="put it in a list"):
        batch(kind, {"values": {"vole": 0}})
    assert batch(kind, {"values": [{"vole": 0}]})["vole"].tolist() == [0]
    if Version("3.4") <= MESA:
        by_rng, by_seed = batch(kind, {}, rng=[3, 4]), batch(kind, {"seed": [3, 4]})
        assert by_rng[["rng", "vole"]].values.tolist() == by_seed[["seed", "vole"]].values.tolist()


class Stepping(EcosystemModel):
    def step(self):
        self.advance()


class Passing(EcosystemModel):
    def __init__(self, *args, **options):
        super().__init__(*args, **options)


@pytest.mark.parametrize("kind", [EcosystemModel, Stepping])
@pytest.mark.parametrize("loaded", [False, True])
def test_reset_keeps_the_model_and_the_scenario(voles, kind, loaded):
    harsh = heronry.load(voles, scenario="harsh")
    model = kind(harsh) if loaded else kind(voles, scenario="harsh")
    for _ in range(2):
        model = reset(copy.deepcopy(pickle.loads(pickle.dumps(model))), seed="7", breeding=2)
        assert isinstance(model, kind)
        assert (model.ecosystem.label, model.exact_run.seed) == ("voles (harsh)", 7)
        assert dict(model.ecosystem.parameters) == {"breeding": 2, "dying": 2, "attack": 0.05}


def test_reset_follows_a_model_or_scenario_in_model_params(voles):
    model = reset(EcosystemModel(scale=0.01), model=voles, scenario="harsh")
    assert model.ecosystem.label == "voles (harsh)"
    assert reset(model, scenario="mild").ecosystem.label == "voles (mild)"
    assert type(model)("pond", scale=0.01).ecosystem.label == "pond (invasion)"
    assert type(Passing(model=voles, scenario="harsh"))().ecosystem.label == "voles (harsh)"


def test_ready_made_params_start_the_same_run_again(voles):
    classes = {"owl": type("Owl", (heronry.Animal,), {})}
    model = EcosystemModel(voles, scale=2, until=0.5, attack=0.2, breeding=4, agent_classes=classes)
    params = heronry.model_params(model)
    inputs, fixed = solara_viz.split_model_params(params)
    assert list(inputs) == ["seed", "breeding", "dying"]
    assert [inputs["breeding"][key] for key in ("min", "value", "max")] == [0, 4, 4]
    assert inputs["dying"]["step"] == 0.001  # so that 0.125 is one of its stops
    assert heronry.model_params(EcosystemModel(voles, dying=1 / 3))["dying"]["step"] == 0
    again = reset(model, **fixed, **{name: each["value"] for name, each in inputs.items()})
    model.run_model(), again.run_model()
    assert again.datacollector.model_vars == model.datacollector.model_vars
    assert again.agent_classes["owl"] is classes["owl"]
    with pytest.raises(InputError, match="needs a range"):
        heronry.model_params(model, "attack")


def reset_untouched(model):
    inputs, fixed = solara_viz.split_model_params(heronry.model_params(model))
    return reset(model, **fixed, **{name: each["value"] for name, each in inputs.items()})


@pytest.mark.parametrize(
    "own",
    [
        {"agent_classes": {"owl": heronry.Animal}},
        {"until": 0.5},
        {"values": {"attack": 0}},
        {"replicate": 2},
        {"scenario": "harsh"},
    ],
)
def test_reset_repeats_the_users_call_and_not_what_a_subclass_adds(voles, own):
    class Mine(heronry.model_class(voles)):
        def __init__(self, fields=1, scale=1, **kwargs):
            super().__init__(vole=10 * fields, scale=2 * scale, **own, **kwargs)

    model = Mine(3, scale=2)
    again = reset_untouched(reset_untouched(model))
    assert (again.counts["vole"], again.ecosystem.label) == (120, model.ecosystem.label)
    model.run_model(), again.run_model()
    assert again.datacollector.model_vars == model.datacollector.model_vars


def test_mesas_random_numbers_can_be_started_again(voles):
    model = EcosystemModel(voles, seed=4)
    first = model.random.random()
    with warnings.catch_warnings(action="ignore"):  # Mesa 3.5 deprecates it
        model.reset_randomizer()
    assert model.random.random() == first


if Scenario:

    def test_reset_keeps_what_was_read_from_a_mesa_scenario(voles):
        given = Scenario(rng=5, scenario="harsh", attack=0.5, vole=7, until=2)
        again = reset_untouched(EcosystemModel(voles, scenario=given, vole=9))
        assert (again.ecosystem.label, again.ecosystem.until) == ("voles (harsh)", 2)
        assert (again.ecosystem.parameters["attack"], again.counts["vole"]) == (0.5, 9)

    class Winter(Scenario):
        dying: float = 3.0
        traps: int = 4

    def test_the_fields_of_a_mesa_scenario_are_keywords(voles):
        winter = Winter(rng=5, scenario="harsh", breeding=0, until=2)
        model = EcosystemModel(voles, scenario=winter, breeding=0.5)
        assert model.scenario is winter
        assert (model.ecosystem.label, model.ecosystem.until) == ("voles (harsh)", 2)
        assert dict(model.ecosystem.parameters) == {"breeding": 0.5, "dying": 3, "attack": 0.05}
        assert EcosystemModel(voles, scenario=winter).exact_run.seed == 5
        again = reset(model, dying=1.5, traps=9, rng=2)
        assert (again.ecosystem.label, again.exact_run.seed) == ("voles (harsh)", 2)
        assert (again.ecosystem.parameters["dying"], again.scenario.traps) == (1.5, 9)
        with pytest.raises(InputError, match='Did you mean "breeding"'):
            EcosystemModel(voles, scenario=Scenario(breding=1))

    def test_a_batch_sweeps_mesa_scenarios(voles):
        winters = [Winter(rng=1, dying=0, attack=0, breeding=0), Winter(rng=1, dying=100)]
        assert batch(heronry.model_class(voles), {"scenario": winters})["vole"].tolist() == [40, 0]
