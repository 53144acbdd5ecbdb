"""The audit of flows. Each audit of a sound model fails for about one seed in a thousand."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calibration.comparison.broods import brood_sums
from calibration.comparison.ensembles import run_ensemble
from calibration.comparison.sums import judge_sums
from calibration.comparison.tally import judge_flows, z_limit, z_scores
from ecosystem.loading import loads

FRAME = """
format = 1
run = { until = 10, every = 1 }
parameters = { k = 1 }
species.vole = 100
arrival = [{ of = "vole", rate = 100 }]
"""

# In each, voles die at a rate that has `k` as a factor and is hard to integrate in its own way.
HARD_RATES = {
    "season": 'death = [{ of = "vole", rate = "3 * k", season = [0.9, 0.2] }]',
    "wave": 'death = [{ of = "vole", rate = "k * (1 + sin(40 * time))" }]',
    "weather": """
        environment.cold = { distribution = "lognormal", mean = 1, sd = 1, every = 2 }
        death = [{ of = "vole", rate = "k * cold" }]""",
    "trigger": """
        derived.danger = "k * cats"
        trigger = [{ when = "vole > 110", set = { cats = "cats * 1.3", vole = 80 } }]
        death = [{ of = "vole", rate = "danger" }]""",
    "hidden pool": """
        pools.water = { start = 1, report = false }
        flow = [{ to = "water", rate = "1 + sin(5 * time)" }, { from = "water", rate = "water" }]
        pulse = [{ rate = 1, add = { water = 2 } }]
        death = [{ of = "vole", rate = "k * water" }]""",
    "threshold": 'death = [{ of = "vole", rate = "2 * k", when = "vole > 30" }]',
}


def audit(text, *, engine="exact", replicates=12, **settings):
    model = loads(text).with_settings(engine=engine, **settings)
    runs = run_ensemble(
        model, model.report_times(), replicates=replicates, seed=1, audit=True, workers=1
    )
    assert not runs.failures
    return judge_flows(model, runs.tally, allowance=0.02 * (engine == "leap"))


@pytest.mark.parametrize("kind", HARD_RATES)
def test_an_error_of_a_tenth_is_found_in_its_own_flow_alone(kind, plant_error):
    text = FRAME.replace("k = 1", "k = 1, cats = 0.5") + HARD_RATES[kind]
    options = {"replicates": 1, "scale": 10} if kind == "hidden pool" else {}
    assert set(audit(text, **options)["verdict"]) == {"agrees"}
    plant_error("k", 1.1)
    found = audit(text, **options)
    assert list(found.index[found["verdict"] == "disagrees"]) == ["vole deaths"]
    assert found["z"]["vole deaths"] > 0


@pytest.mark.slow
def test_leap_is_audited_on_its_own_kernel(plant_error):
    text = FRAME + HARD_RATES["season"]
    assert set(audit(text, engine="leap", replicates=1, scale=50)["verdict"]) == {"agrees"}
    plant_error("k", 0.9)
    found = audit(text, engine="leap", replicates=1, scale=50)
    assert found["verdict"]["vole deaths"] == "disagrees"


def test_expected_events_are_the_integral_of_a_rate_that_changes_between_events():
    text = FRAME.replace("rate = 100", 'rate = "time ^ 2 / 100"')
    (expected,) = audit(text, replicates=4)["expected"]
    assert expected == pytest.approx(4 * 10**3 / 300, rel=1e-4)


def test_pairs_within_a_stock_are_counted_as_individuals_meet_them():
    # With two or three voles, n(n − 1) is far from n², so the wrong one would fail.
    text = """
        format = 1
        run.until = 200
        species.vole = 2
        arrival = [{ of = "vole", rate = 3 }]
        event = [{ name = "fights", inputs = { vole = 1 }, per = ["vole", "vole"], rate = 1 }]
    """
    fights = audit(text).loc["fights"]
    assert fights["verdict"] == "agrees"
    assert fights["detectable"] < 0.1


@pytest.mark.parametrize("engine", ["exact", "leap"])
def test_events_whose_animals_continue_are_audited(engine, plant_error):
    text = """
        format = 1
        run.until = 2
        parameters.k = 1
        species.fox.stages = { well = 4000, sick = 100 }
        [[event]]
        name = "infection"
        inputs = { "fox.well" = 1, "fox.sick" = 1 }
        outputs = { "fox.sick" = 2 }
        per = ["fox.well", "fox.sick"]
        rate = "k / 1000"
        [[event]]
        name = "barking"
        inputs = { "fox.well" = 1 }
        outputs = { "fox.well" = 1 }
        per = ["fox.well"]
        rate = "k"
    """
    assert any(c.actor is not None and not c.takes for c in loads(text).network.channels)
    assert audit(text, engine=engine, replicates=1)["verdict"].tolist() == ["agrees"] * 2
    plant_error("k", 1.3)
    assert audit(text, engine=engine, replicates=1)["verdict"].tolist() == ["disagrees"] * 2


@pytest.mark.parametrize("engine", ["exact", "leap"])
@pytest.mark.parametrize("parameter", ["twins", "eggs", "efficiency"])
def test_a_wrong_brood_is_found_though_its_events_come_at_their_rate(
    engine, parameter, plant_error
):
    model = loads("""
        format = 1
        run.until = 1
        parameters = { twins = 0.5, eggs = 3, efficiency = 0.3 }
        species = { a.stages = { egg = 0, adult = 1000 }, prey = 40000 }
        [[birth]]
        name = "twins"
        parent = "a.adult"
        rate = 10
        litters = { 1 = "1 - twins", 2 = "twins" }
        [[birth]]
        name = "eggs"
        parent = "a.adult"
        rate = 10
        clutch = { distribution = "poisson", mean = "eggs" }
        [[predation]]
        name = "efficiency"
        predator = "a.adult"
        prey = "prey"
        rate = 0.001
        efficiency = "efficiency"
    """).with_settings(engine=engine)
    plant_error(parameter, 1.1)
    runs = run_ensemble(model, model.report_times(), replicates=1, seed=1, audit=True)
    found = judge_sums(brood_sums(model, runs.tally), z_limit(3))
    assert len(found) == 3
    assert list(found.index[found["verdict"] == "disagrees"]) == [f"{parameter}: young"]


def test_what_cannot_be_audited_is_named_with_the_reason():
    found = audit(
        FRAME
        + """
        release = [{ name = "stocking", of = "vole", number = 50, during = [1, 2] }]
        death = [
            { name = "ageing", of = "vole", rate = "0.1 * age", ode_rate = 0.1 },
            { name = "overflow", of = "vole", rate = "if(vole > 200, inf, 0.1)" },
            { name = "never", of = "vole", rate = 1, during = [20, 30] },
        ]""",
        replicates=2,
    )
    assert found["verdict"][["stocking", "ageing", "overflow", "never"]].tolist() == [
        "a release",
        "individuals only",
        "infinite rate",
        "not seen",
    ]
    assert (found["verdict"] == "agrees").sum() == 1


def test_leap_is_not_blamed_for_deaths_at_a_threshold_that_it_crosses_within_a_step():
    text = FRAME + 'death = [{ of = "vole", rate = "if(vole > 200, inf, 0.1)" }]'
    assert "disagrees" not in set(audit(text, engine="leap", replicates=1, scale=10)["verdict"])


def test_leap_is_not_blamed_for_a_flock_that_comes_and_dies_within_one_step():
    text = (
        FRAME
        + """
        event = [{ name = "flocks", outputs = { vole = 1000000 }, rate = 0.5 }]
        death = [{ name = "crowding", of = "vole", rate = "vole / 100" }]
    """
    )
    assert "disagrees" not in set(audit(text, engine="leap", replicates=1)["verdict"])


def test_being_audited_does_not_change_an_exact_run():
    model = loads(FRAME + HARD_RATES["weather"]).with_settings(engine="exact", scale=300)
    plain, audited = (
        run_ensemble(model, model.report_times(), replicates=2, seed=1, audit=audit)
        for audit in (False, True)
    )
    assert 0 < audited.tally.events.sum() < 2 * plain.events
    np.testing.assert_array_equal(plain.values, audited.values)


def test_few_events_are_judged_by_their_exact_tail():
    events, mean = np.array([2.0, 0.0, 1.0]), np.array([0.05, 3.0, 0.0])
    two, none, impossible = z_scores(events, mean, mean)
    # (2 − 0.05) / √0.05 would be 8.7.
    assert two == pytest.approx(stats.norm.isf(1 - math.exp(-0.05) * 1.05))
    assert none == pytest.approx(stats.norm.ppf(math.exp(-3)))
    assert impossible > z_limit(20_000)


@given(mean=st.floats(1e-3, 1e4), flows=st.integers(1, 500))
def test_a_poisson_count_passes_the_limit_no_more_often_than_stated(mean, flows):
    counts = np.arange(mean + 12 * math.sqrt(mean) + 30)
    means = np.full(len(counts), mean)
    alarms = np.abs(z_scores(counts, means, means)) > z_limit(flows)
    assert flows * stats.poisson.pmf(counts[alarms], mean).sum() <= 0.001
    assert alarms[-1]
