"""Both stochastic engines on landscapes. `support.Z_LIMIT` gives the false-alarm rate."""

from functools import cache

import numpy as np
import pytest
from scipy import linalg

from abm.landscapes import exact, leap
from abm.states import State
from benchmarks import landscape_cases as cases
from ecosystem.expressions import Number
from ecosystem.following import Watch
from ecosystem.parts import Action, Effect
from tests.abm.support import ENGINES, Z_LIMIT, balances, has_chance, has_moments, model, z_of_mean

LANDSCAPES = {"exact": exact.ExactLandscape, "leap": leap.LeapLandscape}
on_both = pytest.mark.parametrize("engine", LANDSCAPES)
network = cache(cases.network)

ISLANDS = """
species.a = 0
[landscape]
patches = [{ patch = "A", a = 100 }, { patch = "B", a = 40, area = 4 }, { patch = "C" }]
"""

RICH = """
environment.rain = { distribution = "gamma", mean = 1, sd = 0.3, between_patches = 0.5 }
pools.weed = 20
flow = [{ to = "weed", rate = "rain * 10" }, { from = "weed", rate = "weed / 2 + a.adult / 9" }]
birth = [{ parent = "a.adult", rate = "weed / 20", clutch = 2.5 }]
death = [{ of = "a", rate = "0.2 + a.adult / 40" }]
catastrophe = [{ rate = 0.5, kills.a = 0.3, extent = "local" }]
release = [{ of = "a.young", number = 6, during = [1, 3], patches = ["x0y0"] }]
trigger = [{ when = "a.adult > 15", set."a.young" = 0 }]
translocation = [{ of = "a", from = "x1y1", to = "x0y1", animals = 3, every = 1 }]
dispersal = [
    { of = "a.young", rate = 0.7, mortality = 0.1, settlement = "1 / (1 + a.adult / 10)" },
    { of = "a.adult.male", share = 0.4, every = 1 },
]
landscape.grid = [3, 2]
species.a = { stages = { young = 8, adult = 10 }, female_share = 0.5 }
[[maturation]]
from = "a.young"
to = "a.adult"
after = 1
"""
TIMED = RICH + 'distribution = "fixed"'


def ended(engine, ecosystem, time, seed=1):
    run = LANDSCAPES[engine](ecosystem, seed=seed)
    assert run.advance([time]).failure is None
    return run


@on_both
@pytest.mark.parametrize(("speed", "agrees"), [(1.0, True), (1.25, False)])
def test_a_network_has_the_means_and_covariances_of_its_moment_equations(engine, speed, agrees):
    ecosystem = network(1000).with_values({"speed": speed})
    sample = ended(engine, ecosystem, 5).patch_state().reshape(-1, 3)
    gaps = sample - cases.NETWORK_MEANS
    products = z_of_mean(gaps[:, :, None] * gaps[:, None, :], np.array(cases.NETWORK_COVARIANCES))
    assert (np.abs([*z_of_mean(gaps, 0), *products.ravel()]) < Z_LIMIT).all() == agrees


@on_both
def test_a_founder_dies_out_as_often_as_the_generating_function_says(engine):
    starts = {f"n@{patch}": float(patch % 3 == 1) for patch in range(3000)}
    runs = [ended(engine, network(1000).with_values(starts), 5, seed) for seed in range(3)]
    is_extinct = np.concatenate([run.patch_state().reshape(-1, 3).sum(axis=1) == 0 for run in runs])
    assert has_chance(is_extinct, cases.EXTINCT_BY_5[1])
    assert not has_chance(is_extinct, cases.EXTINCT_BY_5[0])


@on_both
def test_each_animal_of_a_large_population_walks_as_the_markov_chain_does(engine):
    text = """
    species.a = "if(patch.x == 0, 20000, 0)"
    dispersal = [{ of = "a", rate = 4, mortality = 0.1, settlement = "if(patch.x == 2, 0.5, 1)" }]
    landscape.grid = [3]
    """
    rates = np.array([[-2, 1.8, 0], [1.8, -3.1, 0.9], [0, 1.8, -2]])
    chances = linalg.expm(rates * 0.7)[0]
    found = ended(engine, model(text), 0.7).patch_state()[:, 0]
    assert (
        np.abs(found - 20000 * chances) < Z_LIMIT * np.sqrt(20000 * chances * (1 - chances))
    ).all()


TRICKLE = """
run = { until = 10, every = 5 }
species.a = 0
landscape.patches = [{ patch = "A", a = 1000 }, { patch = "B" }]
dispersal = [{ of = "a", links = [{ from = "A", to = "B", rate = 0.01 }] }]
"""


def trickled(engine, rest, runs=300):
    """Runs in which some nine animals a year reach B."""
    ecosystem = model(TRICKLE + rest)
    return [ended(engine, ecosystem, 10, seed) for seed in range(runs)]


@on_both
def test_a_lethal_patch_is_never_held(engine):
    for run in trickled(engine, 'harvest = [{ of = "a", rate = "inf", patches = ["B"] }]', 20):
        assert run.patch_state()[1, 0] == run.presence().time_held[1, 0] == 0


@pytest.mark.slow
@on_both
def test_migrants_to_a_dangerous_patch_are_as_few_as_in_a_queue(engine):
    """Their number is Poisson, with a mean of their inflow over their death rate."""
    runs = trickled(engine, 'harvest = [{ of = "a", rate = 100, patches = ["B"] }]', 1000)
    mean = 1000 * 0.01 * np.exp(-0.1) / (100 - 0.01)
    assert has_chance([run.patch_state()[1, 0] > 0 for run in runs], 1 - np.exp(-mean))


@on_both
def test_a_rule_answers_an_immigrant_before_a_report(engine):
    runs = trickled(engine, 'trigger = [{ when = "a >= 3", patches = ["B"], set.a = 0 }]', 100)
    assert max(run.patch_state()[1, 0] for run in runs) == 2


@on_both
def test_an_infinite_rate_of_leaving_stops_a_run(engine):
    text = """
    species.a = 0
    parameters.K = 10
    landscape = { grid = [2, 1], layers = { a = [[20, 0]], K = [[10, 0]] } }
    dispersal = [{ of = "a", rate = "a / K" }]
    """
    assert "inf" in LANDSCAPES[engine](model(text), seed=1).advance([5]).failure.message


@on_both
def test_a_settlement_of_nought_over_nought_gets_advice_that_works(engine):
    text = """
    species.a = 0
    parameters.K = 10
    landscape = { grid = [2, 1], layers = { a = [[20, 0]], K = [[10, 0]] } }
    dispersal = [{ of = "a", rate = 1, settlement = "CHANCE" }]
    """
    failure = LANDSCAPES[engine](model(text.replace("CHANCE", "1 - a / K"))).advance([5]).failure
    assert "if(K > 0, ..., 0)" in failure.message
    guarded = model(text.replace("CHANCE", "if(K > 0, 1 - a / K, 0)"))
    assert ended(engine, guarded, 5).patch_state()[1, 0] == 0


def test_leap_shortens_its_sweeps_for_a_brief_burst():
    """By time 1, each arrival has made as many moves as a Poisson process does."""
    text = """
    species.a = 0
    arrival = [{ of = "a", rate = "exp(-((time - 0.62) / 0.016)^2)", patches = "A" }]
    landscape.patches = [{ patch = "A" }, { patch = "B" }, { patch = "C" }]
    [[dispersal]]
    of = "a"
    links = [{ from = "A", to = "B", rate = 1 }, { from = "B", to = "C", rate = 1 }]
    """
    found = ended("leap", model(text, scale=1e10), 1).patch_state()[:, 0]
    stays = np.exp(-0.38)
    assert found / found.sum() == pytest.approx([stays, 0.38 * stays, 1 - 1.38 * stays], rel=0.02)


@pytest.mark.parametrize("tolerance", [0.02, 0.002])
def test_on_leap_immigrants_pass_a_switch_by_no_more_than_the_tolerance(tolerance):
    text = """
    species.a = 7
    death = [{ of = "a", rate = 2, when = "a > 7" }]
    dispersal = [{ of = "a", offspring = "a", rate = 0.8 }]
    landscape.grid = [2]
    """
    run = ended("leap", model(text, scale=1e7, tolerance=tolerance), 0.2)
    assert run.patch_state() / 7e7 == pytest.approx(1, abs=1.1 * tolerance)


@on_both
def test_a_patch_of_some_area_is_the_model_at_that_scale(engine):
    text = """
    species.a = 0
    arrival = [{ of = "a", rate = 10 }]
    event = [{ inputs.a = 1, per = ["a"], rate = 2 }]
    landscape = { grid = [30, 30], layers.area = %s }
    """
    sample = ended(engine, model(text % ([[3] * 30] * 30)), 4).patch_state()
    assert has_moments(sample, 15, 15)


@on_both
def test_one_patch_meets_the_same_weather_and_catastrophes_as_no_landscape(engine):
    text = """
    environment.rain = { distribution = "gamma", mean = 1, sd = 0.3, autocorrelation = 0.5 }
    derived.wet = { value = "rain", report = true }
    pools.seed = 1000
    [[catastrophe]]
    rate = 1
    kills.seed = "size"
    size = { distribution = "uniform", low = 0, high = 0.2 }
    """
    times, plain = np.arange(20.0), ENGINES[engine](model(text), seed=3)
    patched = LANDSCAPES[engine](model(text + "[landscape]\ngrid = [1]"), seed=3)
    assert patched.advance(times).values == pytest.approx(plain.advance(times).values, rel=1e-9)


@on_both
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_moves_at_one_moment_all_read_the_state_before_them(engine, order):
    moves = [
        '{ of = "a", from = "A", to = "B", animals = 150, at = 1 }',
        '{ of = "a", from = "A", to = "C", share = 0.5, at = 0, every = 1, during = [1, 2] }',
        '{ of = "a", from = "B", to = "C", number = 5, at = 1 }',
        '{ of = "a", from = "C", to = "A", share = 1, at = 1 }',
    ]
    text = f"translocation = [{', '.join(moves[order])}]\n"
    text += 'ceiling = [{ of = "a", number = 0, at = 1, patches = "A" }]' + ISLANDS
    assert ended(engine, model(text), 1).patch_state()[:, 0].tolist() == [0, 40 - 20 + 75, 25 + 20]


@on_both
def test_a_threshold_rule_acts_in_its_own_patch(engine):
    text = """
    parameters.inflow = 50
    arrival = [{ of = "a", rate = "inflow", patches = ["B", "C"] }]
    trigger = [{ when = "a >= 30", set.inflow = 0 }]
    """
    run = ended(engine, model(text + ISLANDS), 10)
    assert run.patch_state()[:, 0].tolist() == [100, 120, 30]


@on_both
def test_occupancy_and_outcomes_do_not_depend_on_the_reports(engine):
    text = """
    translocation = [{ of = "a", from = "A", to = "C", share = 1, at = 1.25 }]
    harvest = [{ of = "a", share = 1, at = 2.5, patches = ["B", "C"] }]
    release = [{ of = "a", animals = 8, at = 3, patches = "B" }]
    """
    ecosystem = model(text + ISLANDS)
    held, count = ecosystem.expression("occupied(a)"), ecosystem.expression("a")
    run = LANDSCAPES[engine](ecosystem)
    run.follow(
        [
            Watch("mean", held, 0, 4),
            Watch("falls to", count, 0, 4),
            Watch("rises to", held, 0, 4, Number(1), "C"),
            Watch("mean", count, 0, 4, patch="B"),
        ]
    )
    presence = run.advance([4]).patches.presence
    assert run.outcomes() == pytest.approx([(2 * 2.5 + 1) / 4, 2.5, 1.25, (40 * 2.5 + 8) / 4])
    assert presence.arrival[:, 0].tolist() == [0, 0, 1.25]
    assert presence.first_loss[:, 0].tolist() == [1.25, 2.5, 2.5]
    assert presence.time_held[:, 0].tolist() == [1.25, 3.5, 1.25]


@on_both
def test_the_ledger_balances_and_the_budget_of_a_call_changes_nothing(engine, monkeypatch):
    ecosystem = model(RICH)
    start, whole = LANDSCAPES[engine](ecosystem).counts(), ended(engine, ecosystem, 6)
    monkeypatch.setattr({"exact": exact, "leap": leap}[engine], "BUDGET", 40)
    assert balances(whole, start)
    assert whole.journeys().all(axis=1).any()
    assert np.array_equal(ended(engine, ecosystem, 6).patch_state(), whole.patch_state())


@on_both
@pytest.mark.parametrize(
    ("event", "message"),
    [
        ('death = [{ of = "a", rate = "if(time < 1, 0, 50 - a)" }]', '"A", the rate'),
        ('dispersal = [{ of = "a", rate = 1, settlement = "a / 10" }]', "a chance of settling of"),
        (
            'dispersal = [{ of = "a", share = "a / 50", every = 1 }]',
            '"A", "a dispersal" has a share of 2',
        ),
    ],
)
def test_a_failure_names_its_patch(engine, event, message):
    assert message in LANDSCAPES[engine](model(event + ISLANDS)).advance([3]).failure.message


@on_both
def test_python_can_act_on_one_patch(engine):
    ecosystem = model('parameters.d = 0\ndeath = [{ of = "a", rate = "d" }]' + ISLANDS)
    run = ended(engine, ecosystem, 1)
    release = Action(
        "stocking", "release", ecosystem.structure.root, (Effect("add", "a", Number(7)),)
    )
    run.apply_in(release, run.patches_named(["B", "C"]))
    run.set_parameters({"d@A": 100})
    run.advance([2])
    assert run.patch_state()[:, 0].tolist() == [0, 68, 7]
    assert balances(run, {"a": 140})


def test_an_infinite_death_rate_kills_each_newcomer_at_once():
    text = """
    species.a = 0
    arrival = [{ of = "a", rate = 5 }]
    death = [{ of = "a", rate = "a / patch.x" }]
    landscape.grid = [2]
    """
    run = exact.ExactLandscape(model(text), seed=1)
    run.reports_patches = True
    lethal, mild = run.advance(np.arange(40.0)).patches.values[..., 0].T
    assert not lethal.any()
    assert mild.any()


@on_both
def test_a_rate_that_is_negative_just_beyond_the_counts_is_bounded_with_care(engine):
    """Each of 12 places fills at 1 and empties at 1, so the count is binomial."""
    text = """
    species.a = 6
    arrival = [{ of = "a", rate = "12 - a" }]
    death = [{ of = "a", rate = 1 }]
    landscape.grid = [2000]
    """
    sample = ended(engine, model(text), 40).patch_state()
    assert has_moments(sample, 6, 3)


def test_an_animal_that_moves_stays_itself_and_keeps_its_wait():
    text = """
    species.a.stages = { young = 30, adult = 0 }
    species.a.traits.size = { distribution = "normal", mean = 5, sd = 1 }
    maturation = [{ from = "a.young", to = "a.adult", after = 2, distribution = "fixed" }]
    dispersal = [{ of = "a", rate = 3 }, { of = "a", share = 0.5, every = 0.3 }]
    landscape.grid = [4, 4]
    """

    def census(run):
        patches, _, _, slots = run.addresses()
        order = np.argsort(run.worlds.animals["id"][slots])
        return patches[order], run.worlds.details["traits"][slots[order], 0]

    run = exact.ExactLandscape(model(text), seed=1)
    homes, sizes = census(run)
    assert run.advance([1.999, 2]).values.tolist() == [[480, 0], [0, 480]]
    assert np.array_equal(census(run)[1], sizes)
    assert np.mean(census(run)[0] != homes) > 0.8


def test_plain_events_keep_every_identity_and_parent():
    run = ended("exact", cases.speed_case([5, 5], animals=15), 3)
    _, compartments, _, slots = run.addresses()
    animals, (births, _, _, kills, *_) = run.worlds.animals[slots], run.fired()
    assert len(set(animals["id"])) == len(animals)
    assert run.next_id - 1 == 25 * 15 + births + kills
    assert ((animals["parent"] > 0) == (animals["born"] > 0)).all()
    assert np.array_equal(animals["kills"], animals["offspring"] * (compartments == 1))


@pytest.mark.parametrize("ecosystem", [cases.speed_case([5, 5], animals=15), model(TIMED)])
def test_looking_never_changes_an_exact_run(ecosystem):
    watched = exact.ExactLandscape(ecosystem, seed=1)
    watched.count_links()
    watched.follow([Watch("minimum", ecosystem.expression(ecosystem.stocks[0]), 0, 5)])
    least = watched.advance(np.linspace(0, 5, 97)).values[:, 0].min()
    assert np.array_equal(watched.patch_state(), ended("exact", ecosystem, 5).patch_state())
    assert sum(map(np.sum, watched.link_counts())) == watched.journeys()[:, 0].sum()
    assert watched.outcomes()[0] <= least


def test_a_saved_landscape_goes_on_with_its_animals_its_past_and_its_weather(tmp_path):
    run = ended("exact", model(TIMED), 2.5)
    (tmp_path / "saved").write_bytes(State.of(run).to_bytes())
    again = State.load(tmp_path / "saved").resume()
    assert np.array_equal(again.patch_state(), run.patch_state())
    assert sorted(again.ledger()) == sorted(run.ledger())
    assert np.array_equal(again.presence().time_held, run.presence().time_held)
    for name, array in State.of(run).arrays.items():
        assert np.array_equal(State.of(again).arrays[name], array, equal_nan=True), name
    for each in (run, again):
        each.advance([7.5])
    assert np.array_equal(again.patch_constants()["rain"], run.patch_constants()["rain"])
    assert np.array_equal(again.agendas.series["due"], run.agendas.series["due"])
    assert balances(again, exact.ExactLandscape(model(TIMED)).counts())


@on_both
def test_branches_of_a_landscape_start_alike_and_then_differ(engine):
    state = State.of(run := ended("exact", model(RICH), 2.5))
    branches = [state.branch(seed=9, replicate=number, engine=engine) for number in range(2)]
    assert all(np.array_equal(each.patch_state(), run.patch_state()) for each in branches)
    assert all(each.advance([4]).failure is None for each in branches)
    assert (branches[0].patch_constants()["rain"] != branches[1].patch_constants()["rain"]).all()
