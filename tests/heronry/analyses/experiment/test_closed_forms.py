"""Risks against theory.

Each comparison is an exact binomial test, or a z test, with a false-alarm rate of 1 in 10,000.
There are under 50, so a correct program fails on under 1 seed in 200.
"""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

ALARM = 1e-4
RUNS = 1200
TIMES = (1.0, 2.0, 4.0)


def kendall(time, births=0.8, deaths=1.0, start=3):
    growth = math.exp((births - deaths) * time)
    return (deaths * (growth - 1) / (births * growth - deaths)) ** start


def with_total_catastrophes(time, rate=0.4):
    return 1 - math.exp(-rate * time) * (1 - kendall(time))


def master_equation(time, lethality, rate=0.4, most=120):
    """The chance of none left, where a catastrophe kills each animal with some chance."""
    sizes = np.arange(most)
    moves = np.diag(0.8 * sizes[:-1], 1) + np.diag(1.0 * sizes[1:], -1)
    moves += rate * stats.binom.pmf(sizes, sizes[:, None], 1 - lethality)
    return linalg.expm(time * (moves - np.diag(moves.sum(axis=1))))[3, 0]


def under_gamma_weather(time, mean=0.5, shape=0.5):
    """Three animals share each year's death rate. The gamma's Laplace transform gives this."""
    return sum(
        math.comb(3, j) * (-1) ** j * (1 + j * mean / shape) ** (-shape * time) for j in range(4)
    )


def fits(result, formula):
    curve = result.risks.set_index("time")["probability"]
    tests = (stats.binomtest(round(curve[t] * RUNS), RUNS, formula(t)) for t in TIMES)
    return all(test.pvalue > ALARM for test in tests)


@pytest.mark.parametrize("engine", ["leap", "exact"])
def test_extinction_follows_kendalls_formula(write, run, engine):
    result = run(write(f'replicates = {RUNS}\nrun.engine = "{engine}"'))
    assert fits(result, kendall)
    assert not fits(result, lambda time: kendall(time, deaths=1.2))
    median = result.summary.set_index("statistic").loc["median time"]
    assert stats.binomtest(RUNS // 2, RUNS, kendall(median["estimate"])).pvalue > ALARM


@pytest.mark.parametrize("engine", ["leap", "exact"])
def test_total_catastrophes_add_their_own_risk(write, run, engine):
    result = run(write(f'scenarios = "floods"\nreplicates = {RUNS}\nrun.engine = "{engine}"'))
    assert fits(result, with_total_catastrophes)
    assert not fits(result, kendall)


def test_partial_catastrophes_follow_the_master_equation(write, run):
    assert master_equation(2, 1) == pytest.approx(with_total_catastrophes(2))
    result = run(write(f'scenarios = "floods"\nreplicates = {RUNS}\nset.lethality = 0.6'))
    assert fits(result, lambda time: master_equation(time, 0.6))
    assert not fits(result, kendall)
    assert not fits(result, with_total_catastrophes)


def test_a_varying_environment_changes_the_risk_as_theory_says(write, run):
    result = run(write(f'scenarios = "weather"\nreplicates = {RUNS}'))
    assert fits(result, under_gamma_weather)
    assert not fits(result, lambda time: (1 - math.exp(-0.5 * time)) ** 3)


@pytest.mark.slow
def test_the_environment_is_correlated_as_asked_and_shared_by_scenarios(write, run):
    model = """
    format = 1
    run = { until = 1.5, every = 0.5 }
    pools.water.start = 0
    derived.rain_now = { value = "rain", report = true }
    derived.heat_now = { value = "heat", report = true }
    environment.heat = { distribution = "normal", mean = 0, sd = 1, autocorrelation = 0.6 }
    scenarios = { a = {}, b = { pools.water.start = 1 } }
    [environment.rain]
    distribution = "normal"
    mean = 0
    sd = 1
    autocorrelation = 0.6
    correlation.heat = -0.5
    """
    outcomes = """outcome = [
        { name = "rain", of = "rain_now", at = 0.5 },
        { name = "later", of = "rain_now" },
        { name = "heat", of = "heat_now", at = 0.5 },
    ]"""
    result = run(write('scenarios = ["a", "b"]\nreplicates = 200', model=model, outcomes=outcomes))
    rows = pd.read_parquet(result.folder / "replicates").query("scenario == 'a'")
    margin = stats.norm.isf(ALARM / 2) / math.sqrt(200 - 3)  # Fisher's z; zero is well outside
    for other, wanted in {"later": 0.6, "heat": -0.5}.items():
        assert abs(np.arctanh(rows["rain"].corr(rows[other])) - np.arctanh(wanted)) < margin
    assert (result.differences[["difference", "lower", "upper"]] == 0).all(axis=None)
