"""Whole comparisons of small models whose answers are known in closed form."""

import math
from pathlib import Path

import numpy as np
import pytest

from abm.exact import ExactRun
from calibration.comparison import cross_check, variance
from ecosystem.loading import load, loads

# The stationary law is Poisson: mean and variance 400.
STEADY = """
format = 1
run = { until = 10, every = 0.5 }
parameters = { arrivals = 400 }
species.vole = 400
arrival = [{ of = "vole", rate = "arrivals" }]
death = [{ of = "vole", rate = 1 }]
"""

# While rare, one founder's line dies out with chance deaths / births = 1/2.
FOUNDER = """
format = 1
run = { until = 25, every = 0.5 }
species.mink = 0
release = [{ of = "mink", number = 1, at = 2 }]
birth = [{ parent = "mink", rate = 2 }]
death = [{ of = "mink", rate = "1 + mink / 100" }]
"""


def outcomes(comparison):
    return comparison.checks["outcome"].to_dict()


@pytest.fixture(scope="module")
def steady():
    return cross_check(loads(STEADY), seed=1, replicates=60)


def test_a_linear_model_has_no_gap_and_the_poisson_variance(steady):
    assert steady.passed
    assert outcomes(steady)["variance"] == outcomes(steady)["flow audit"] == "passed"
    assert steady.variance["predicted"].iloc[-1] == pytest.approx(20, rel=1e-3)
    assert not steady.stocks["real"].any()
    assert steady.equilibria["equations"].tolist() == pytest.approx([400])


@pytest.mark.slow
def test_the_last_of_the_approach_to_an_equilibrium_is_not_called_a_gap():
    model = loads(STEADY.replace("vole = 400", "vole = 100")).with_settings(scale=1e6, until=6)
    rest = cross_check(model, seed=1, replicates=2, engine="leap").equilibria.iloc[0]
    assert rest["equations"] == pytest.approx(4e8)
    assert rest["upper"] < 0.998 * 4e8
    assert not rest["real"]


def test_a_model_in_which_nothing_happens_has_nothing_to_audit():
    found = cross_check(loads("format = 1\nspecies.vole = 3"), seed=1, replicates=10)
    assert found.passed
    assert outcomes(found)["flow audit"] == "skipped"


def test_the_interval_is_that_of_the_mean(steady):
    last = steady.stocks.iloc[-1]
    values = steady.populations.query("time == 10")["vole"]
    half_width = 2.001 * values.std() / math.sqrt(60)  # Student's t, 59 degrees of freedom
    assert last["individuals"] == pytest.approx(values.mean())
    assert last["upper"] - last["lower"] == pytest.approx(2 * half_width, rel=1e-3)


@pytest.mark.slow
def test_a_wrong_variance_fails_though_every_rate_is_right(monkeypatch):
    # The prediction is for single arrivals, but they come ten at a time: variance 5.5 times more.
    single, predict = loads(STEADY), variance.linear_noise
    monkeypatch.setattr(variance, "linear_noise", lambda _, times: predict(single, times))
    monkeypatch.setattr(variance, "excess_kurtosis", lambda _, noise: np.zeros_like(noise.means))
    in_tens = STEADY.replace(
        'arrival = [{ of = "vole", rate = "arrivals" }]',
        'event = [{ name = "boats", outputs = { vole = 10 }, rate = 40 }]',
    )
    found = outcomes(cross_check(loads(in_tens), seed=1, replicates=60))
    assert (found["flow audit"], found["variance"]) == ("passed", "failed")


def test_an_animal_lost_from_the_books_fails(monkeypatch):
    advance = ExactRun._advance

    def lose_one(run, times, *others):
        trajectory = advance(run, times, *others)
        run.world.compartments["count"][0] -= times[-1] == run.model.until
        return trajectory

    monkeypatch.setattr(ExactRun, "_advance", lose_one)
    text = STEADY + 'release = [{ of = "vole", number = 5, at = 1 }]'
    assert outcomes(cross_check(loads(text), seed=1, replicates=2))["runs and ledgers"] == "failed"


@pytest.mark.slow
def test_runs_in_which_a_newcomer_fails_are_counted_and_set_aside():
    found = cross_check(loads(FOUNDER), seed=1, replicates=200)
    assert found.passed
    mink = found.establishment.loc["mink"]
    assert abs(mink["share"] - 0.5) < 3.3 * math.sqrt(0.25 / 200)  # false alarm 0.001
    last = found.stocks.iloc[-1]
    assert last["runs"] == mink["established"]
    assert last["individuals"] == pytest.approx(100, rel=0.1)  # not the 50 of all runs
    assert found.populations.query("time == 1")["mink"].notna().all()
    assert outcomes(found)["variance"] == "skipped"
    assert "few founders" in found.checks["detail"]["gap"]


@pytest.mark.slow
def test_a_spread_that_comes_from_a_few_large_events_is_not_judged():
    flock = load(Path(__file__).parents[2] / "answers" / "compare-rare-flock.toml")
    found = cross_check(flock, seed=113)
    assert found.passed
    assert outcomes(found)["variance"] == "skipped"
    assert "a few large events" in found.checks["detail"]["variance"]


def test_the_variance_is_not_judged_after_a_bottleneck_however_large_the_stock_grows():
    found = cross_check(loads(FOUNDER.replace("/ 100", "/ 1000")), seed=1, replicates=20)
    assert 0 < found.establishment["share"]["mink"] < 1
    assert outcomes(found)["variance"] == "skipped"


@pytest.mark.slow
def test_a_real_effect_of_small_numbers_is_a_finding_and_shrinks_with_scale():
    # Two voles fight until one is left. The equations, x′ = −x², go on towards none.
    text = """
        format = 1
        run = { until = 5, every = 0.5 }
        species.vole = 2
        event = [{ name = "fights", inputs = { vole = 1 }, per = ["vole", "vole"], rate = 1 }]
    """
    found = cross_check(loads(text), seed=1, replicates=30, scales=[100, 1, 10])
    assert found.passed
    last = found.stocks.iloc[-1]
    assert (last["individuals"], last["equations"]) == pytest.approx((1, 2 / 11))
    assert last["real"]
    assert "real effect of small numbers" in found.findings[-1]
    assert found.scales["scale"].tolist() == [1, 10, 100]
    assert (np.diff(np.log(found.scales["gap"])) < -1).all()


@pytest.mark.slow
def test_each_run_is_compared_with_the_equations_in_its_own_weather():
    text = STEADY.replace('"arrivals"', '"arrivals * spring"')
    text += 'environment.spring = { distribution = "lognormal", mean = 1, sd = 1 }'
    found = cross_check(loads(text).with_settings(scale=10), seed=1, replicates=10)
    assert found.passed
    assert outcomes(found)["variance"] == "skipped"
    ends = [side.query("time == 10")["vole"] for side in (found.populations, found.equations)]
    assert ends[1].std() > 500
    assert (np.abs(ends[0] - ends[1]) < 5 * np.sqrt(ends[1])).all()


def test_what_the_equations_leave_out_is_said_and_measured():
    text = """
        format = 1
        run = { until = 1.6, every = 0.1 }
        species.frog.stages = { egg = 200, adult = 0 }
        maturation = [{ from = "frog.egg", to = "frog.adult", after = 1, distribution = "fixed" }]
    """
    found = cross_check(loads(text), seed=1, replicates=4)
    assert found.passed
    assert "the equations use a constant rate" in found.findings[0]
    eggs = found.stocks.query("stock == 'frog.egg'").iloc[-1]
    assert (eggs["individuals"], eggs["equations"]) == pytest.approx((0, 200 * math.exp(-1.6)))
    assert eggs["real"]
    assert outcomes(found)["gap"] == "skipped"
    assert "only stand in" in found.findings[-1]
    assert "small numbers" not in " ".join(found.findings)


def test_a_run_that_stops_early_fails_and_keeps_its_rows():
    text = STEADY.replace("vole = 400", "vole = 10")
    found = cross_check(loads(text).with_settings(max_population=380), seed=1, replicates=2)
    assert outcomes(found)["runs and ledgers"] == "failed"
    assert 0 < found.populations["time"].max() < 10


@pytest.mark.parametrize(
    ("name", "engine", "reason"),
    [("deer", "fixed", "only on its fixed step"), ("vsem", "ode", "only pools")],
)
def test_a_model_without_individuals_gets_the_checks_that_are_left(name, engine, reason):
    found = cross_check(load(name), seed=1)
    assert found.engines == {"equations": engine}
    integration = {"integration": "passed"} if engine == "ode" else {}
    assert outcomes(found) == integration | {
        "published figures": "passed",
        "individuals": "skipped",
        "runs and ledgers": "passed",
    }
    assert reason in found.checks["detail"]["individuals"]


def test_published_figures_are_not_held_against_other_values():
    found = cross_check(load("vsem", values={"aboveground": 5}), seed=1)
    assert outcomes(found)["published figures"] == "skipped"
    assert found.points.empty


@pytest.mark.slow
def test_the_number_of_workers_changes_nothing(steady):
    alone = cross_check(loads(STEADY), seed=1, replicates=60, workers=1)
    assert alone.audit.equals(steady.audit)
    assert alone.stocks.equals(steady.stocks)
