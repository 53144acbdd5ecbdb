"""The audit of timed events. Each audit of a sound model fails for under 1 seed in 1,000."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calibration.comparison import cross_check
from calibration.comparison.integration import check_integration
from calibration.comparison.sides import choose_sides
from calibration.comparison.sums import judge_sums, scores_of_sums
from calibration.comparison.tally import z_limit
from calibration.comparison.timed import tally_timed
from ecosystem import plain_run
from ecosystem.loading import loads

BOTH = pytest.mark.parametrize("engine", ["exact", "leap"])
TURTLES = """
format = 1
run.until = 20
parameters = { stay = 0.8, grow = 0.1, eggs = 6 }
species.turtle.stages = { egg = 2000, young = 2000, adult = 700 }
[[matrix]]
of = "turtle"
survival = [[0, 0, 0], [0.2, 0.6, 0], [0, "grow", "stay"]]
fecundity = [0, 0, "eggs"]
"""
# Much is due at the turn of the year, where no report or pause comes between one and the next.
DEER = """
format = 1
run.until = 12
parameters = { survival = 0.85, twins = 0.4, bucks = 0.3, storm = 0.2, daughters = 0.5, open = 1 }
environment.winter = { distribution = "beta", mean = 0.9, sd = 0.05 }
ceiling = [{ of = "deer", number = 2500 }]
trigger = [{ at = 9, set = { open = 0 } }]
harvest = [{ of = "deer.male", ages = [1, inf], every = 1, share = "bucks", when = "open" }]
catastrophe = [{ name = "storm", rate = 0.5, kills = { deer = "storm", "deer.male" = 0.1 } }]
death = [{ of = "deer", every = 1, share = "1 - if(age < 1, 0.9 * winter, survival)" }]
[species.deer]
female_share = "daughters"
plus_group = 4
start = { female = [0, 600, 600], male = [0, 400, 400] }
[[birth]]
parent = "deer"
ages = [1, inf]
every = 1
share = "0.6 + 0.08 * age"
litters = { 1 = "1 - twins", 2 = "twins" }
females_per_male = 1.5
"""
STORMS = "storm: kills of deer"


def judged(model, seed, runs):
    sums = tally_timed(model, seed, runs).sums
    return judge_sums(sums, z_limit(len(sums)))


def audit(text, engine, runs=3):
    return judged(loads(text).with_settings(engine=engine), 1, runs)


def wrong(table):
    return set(table.index[table["verdict"] == "disagrees"])


@BOTH
@pytest.mark.parametrize(
    ("parameter", "factor", "counts"),
    [
        ("stay", 0.78 / 0.8, {"deaths of turtle.adult"}),
        ("grow", 1.2, {"moves past turtle.young", "deaths of turtle.young"}),
        ("eggs", 1.02, {"young into turtle.egg"}),
    ],
)
def test_an_error_in_a_matrix_is_found_in_its_own_counts_alone(
    engine, parameter, factor, counts, plant_error
):
    assert set(audit(TURTLES, engine)["verdict"]) == {"agrees"}
    plant_error(parameter, factor)
    assert wrong(audit(TURTLES, engine)) == {f"turtle matrix: {each}" for each in counts}


@BOTH
def test_a_sound_life_cycle_agrees_in_every_count(engine):
    found = audit(DEER, engine, runs=10)
    assert set(found["verdict"]) == {"agrees"}
    assert found["detectable"][STORMS] < 0.1


@BOTH
@pytest.mark.parametrize(
    ("parameter", "factor", "event", "count"),
    [
        ("survival", 0.83 / 0.85, "deer deaths", "deaths of deer"),
        ("twins", 1.2, "deer births", "young into deer"),
        ("daughters", 1.08, "deer births", "change in deer.female"),
        ("bucks", 1.1, "deer.male[1-4] harvest", "harvest of deer"),
        ("storm", 1.1, "storm", "kills of deer"),
    ],
)
def test_an_error_in_a_life_cycle_is_found_in_its_own_event_alone(
    engine, parameter, factor, event, count, plant_error
):
    plant_error(parameter, factor)
    found = wrong(audit(DEER, engine))
    assert f"{event}: {count}" in found
    assert {name.partition(": ")[0] for name in found} == {event}


@BOTH
def test_an_event_that_an_engine_leaves_out_is_missed(engine, plant_error):
    text = """
        format = 1
        run.until = 3
        parameters.first = 2
        species.n = 100
        death = [{ of = "n", every = 1, share = 0.5, when = "time >= first" }]
    """
    assert not wrong(audit(text, engine))
    plant_error("first", 1.5)
    assert wrong(audit(text, engine))


@BOTH
def test_each_year_is_judged_by_the_matrix_that_was_drawn(engine):
    text = """
        format = 1
        run.until = 6
        species.n = 5000
        matrix = [{ of = "n", one_of = [{ survival = [[0.95]] }, { survival = [[0.5]] }] }]
    """
    (row,) = audit(text, engine).itertuples()
    assert (row.verdict, row.detectable < 0.05) == ("agrees", True)


def test_chances_that_follow_each_animals_age_and_traits_are_audited(plant_error):
    text = """
        format = 1
        run.until = 5
        parameters.k = 1
        species.n = { start = 2000, traits.size = { distribution = "uniform", low = 0, high = 1 } }
        birth = [{ parent = "n", rate = 0.3 }]
        death = [{ of = "n", every = 1, share = "k * size ^ 2 * age / 6" }]
    """
    assert set(audit(text, "exact")["verdict"]) == {"agrees"}
    plant_error("k", 1.15)
    assert wrong(audit(text, "exact"))


@pytest.mark.slow
def test_the_scores_of_sound_runs_are_standard_normal():
    """Each count's mean square must be within limits that fail 1 time in 1,000 in all."""
    model = loads(DEER).with_settings(engine="leap", until=3, scale=100)
    scores = np.array([judged(model, seed, 1)["z"] for seed in range(60)])
    names = judged(model, 0, 1).index
    drawn = scores[:, names.str.contains("births|deaths: deaths|harvest of")]
    low, high = stats.chi2(60, scale=1 / 60).interval(1 - 0.001 / drawn.shape[1])
    assert drawn.shape[1] == 5
    assert ((low < (drawn**2).mean(axis=0)) & ((drawn**2).mean(axis=0) < high)).all()


@given(animals=st.integers(1, 5000), chance=st.floats(1e-6, 1 - 1e-6), brood=st.integers(1, 50))
def test_a_binomial_count_passes_the_limit_no_more_often_than_stated(animals, chance, brood):
    counts, ones = np.arange(animals + 1), np.ones(animals + 1)
    variance = brood**2 * animals * chance * (1 - chance)
    z = scores_of_sums(brood * (counts - animals * chance), variance * ones, brood * ones)
    assert stats.binom.pmf(counts[np.abs(z) > z_limit(1)], animals, chance).sum() <= 0.0006


def test_a_certain_count_must_be_met_exactly():
    none, one = scores_of_sums(np.array([0.0, -1.0]), np.zeros(2), np.ones(2))
    assert none == 0
    assert -math.inf < one < -z_limit(10**6)


@pytest.mark.parametrize("text", [TURTLES, DEER], ids=["turtles", "deer"])
def test_the_equations_are_held_to_a_separate_sum(text, monkeypatch):
    model = loads(text).with_settings(engine="ode")
    assert check_integration(model, 1).outcome == "passed"
    expected_fates = plain_run.expected_fates
    monkeypatch.setattr(
        plain_run,
        "expected_fates",
        lambda *given: [e._replace(number=e.number * 1.00001) for e in expected_fates(*given)],
    )
    check = check_integration(model, 1)
    assert (check.outcome, "At year 1, ode gives" in check.detail) == ("failed", True)


@pytest.mark.slow
@BOTH
def test_a_comparison_of_a_matrix_passes_and_then_fails_on_a_wrong_survival(engine, plant_error):
    model = loads(TURTLES).with_settings(until=8)
    sound = cross_check(model, seed=1, engine=engine, replicates=20)
    assert sound.checks["outcome"].to_dict() == {
        "published figures": "skipped",
        "integration": "passed",
        "flow audit": "skipped",
        "timed events": "passed",
        "variance": "passed",
        "runs and ledgers": "passed",
        "gap": "passed",
    }
    assert sound.equilibria.empty
    plant_error("stay", 0.78 / 0.8)
    checks = cross_check(model, seed=1, engine=engine, replicates=20).checks
    assert checks["outcome"]["timed events"] == "failed"
    assert '"turtle matrix: deaths of turtle.adult" has' in checks["detail"]["timed events"]


def test_the_draws_of_a_large_population_count_as_work():
    few, many = (choose_sides(loads(TURTLES).with_settings(scale=k), None, 1) for k in (1, 100))
    assert few.replicates == 200 > many.replicates


def test_a_start_that_is_rounded_by_sex_is_named_as_the_cause():
    text = """
        format = 1
        run.until = 4
        species.n = { female_share = 0.5, stages = { egg = 0, adult = 5 } }
        birth = [{ parent = "n.adult", every = 1, clutch = 100 }]
    """
    checks = cross_check(loads(text), seed=1, replicates=10).checks
    assert "the rounding of the start" in checks["detail"]["gap"]
