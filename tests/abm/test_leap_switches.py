"""The leap engine where rates switch, gains and losses cancel, or single events matter.

The statistical checks use `support.Z_LIMIT`, which gives their false-alarm rate.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

from abm.leap import LeapRun
from ecosystem.loading import load
from tests.abm.support import ensemble, has_chance, has_moments, model

ANSWERS = Path(__file__).parents[1] / "answers"

HERD = """
run.until = 20
species.deer = 50
birth = [{ parent = "deer", rate = 0.3 }]
"""
# Each takes far more than is born from just above 75, and nothing at or below it.
CULLS = {
    "a condition": 'rate = 5, when = "deer > 75"',
    "a product": 'rate = "5 * (deer > 75)"',
    "a band": 'rate = 5, when = "deer > 75 and deer < 76"',
    "death at once": 'rate = inf, when = "deer > 75"',
    "a floor": 'rate = "5 * floor(deer / 75.0001)"',
    "a remainder": 'total_rate = "5 * (deer - mod(deer, 75.0001))"',
    "a table": 'rate = "quota(deer)"',
    "a season": 'rate = "5 + sin(time)", when = "deer > 75"',
}
QUOTA = 'curves.quota = { x = [0, 75.0001], y = [0, 5], interpolation = "step" }\n'


@pytest.mark.parametrize("every", [0.5, 20])
def test_a_herd_that_is_culled_above_a_threshold_stays_at_it(every):
    herd = load(ANSWERS / "leap-threshold-cull.toml").with_settings(every=every)
    ends = ensemble("leap", herd, herd.report_times(), 10)[:, -1, 0]
    # Each further deer is 0.06 times as likely, so six over has a chance of 5e-8.
    assert ((ends >= 7500) & (ends < 7506)).all()


@pytest.mark.parametrize("scale", [100, 1e7])
@pytest.mark.parametrize("cull", CULLS)
def test_so_it_does_however_the_cull_is_written_and_at_any_scale(cull, scale):
    herd = model(QUOTA + HERD + f'harvest = [{{ of = "deer", {CULLS[cull]} }}]', scale=scale)
    assert ensemble("leap", herd, [2, 2.5], 1) / scale == pytest.approx(75, rel=1e-3)


@pytest.mark.parametrize(
    "rate",
    [
        "2.5 * (1 + tanh((deer - 75) / 0.01))",
        "5 / (1 + (75 / deer)^2000)",
        "min(5, 100 * max(0, deer - 75))",
        "wall(deer)",
    ],
)
def test_and_so_it_does_at_a_ramp_with_no_jump(rate):
    wall = "curves.wall = { x = [0, 75, 75.1], y = [0, 0, 5] }\n"
    herd = model(wall + HERD + f'harvest = [{{ of = "deer", rate = "{rate}" }}]', scale=1e4)
    assert ensemble("leap", herd, [2, 2.5], 2) / 1e4 == pytest.approx(75, rel=0.01)


def test_the_error_at_a_switch_shrinks_with_the_tolerance():
    herd = load(ANSWERS / "leap-threshold-cull.toml").with_settings(scale=1e9)
    times = np.sort(np.random.default_rng(1).uniform(1.5, 2, 20))
    coarse, fine = (
        np.abs(ensemble("leap", herd.with_settings(tolerance=t), times, 1) / 75e9 - 1).max()
        for t in (0.2, 0.02)
    )
    assert 10 * fine < coarse < 0.02


def test_a_ceiling_is_never_passed():
    values = ensemble("leap", load(ANSWERS / "leap-ceiling.toml"), np.arange(1, 31), 10)
    assert values.max() == 1000
    assert values.min() > 990


@pytest.mark.slow
def test_a_pool_that_switches_its_own_flow_stays_at_the_threshold():
    tank = """
    pools.water = 1
    flow = [{ to = "water", rate = 10 }, { from = "water", rate = 100, when = "water > 5" }]
    """
    assert ensemble("leap", model(tank), [1, 2], 1) == pytest.approx(5, rel=1e-3)


def test_a_pool_that_starts_to_fill_late_drains_as_it_does():
    puddle = """
    pools.water = 0
    flow = [{ to = "water", rate = 10, during = [50, inf] }, { from = "water", rate = "5 * water" }]
    """
    assert ensemble("leap", model(puddle), [*range(50), 60], 1)[0, -1] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("condition", ["vole >= 5000", "vole == 5000"])
def test_a_threshold_rule_fires_at_the_very_event(condition):
    voles = f"""
    species.vole = 100
    pools.seen = 0
    birth = [{{ parent = "vole", rate = 1 }}]
    trigger = [{{ when = "{condition}", set = {{ seen = "vole" }} }}]
    """
    assert set(ensemble("leap", model(voles), [6], 20)[:, 0, 1]) == {5000}


@pytest.mark.slow
def test_neutral_drift_loses_a_type_as_often_as_the_master_equation_says():
    n = np.arange(201)
    rate = 0.01 * n * (200 - n)
    generator = np.diag(rate[:-1], 1) + np.diag(rate[1:], -1) - np.diag(2 * rate)
    chances = linalg.expm(20 * generator)[20]
    ends = ensemble("leap", load(ANSWERS / "leap-neutral-drift.toml"), [20], 1000)[:, 0, 0]
    assert chances[0] == pytest.approx(0.5782, abs=1e-4)
    assert has_chance(ends == 0, chances[0])
    assert has_moments(ends, 20, chances @ (n - 20) ** 2)
    assert not has_chance(ends == 0, 0.7)


@pytest.mark.slow
@pytest.mark.parametrize("times", [[5], np.linspace(0, 5, 11)])
def test_a_critical_line_dies_out_as_often_as_it_should(times):
    ends = ensemble("leap", load(ANSWERS / "leap-critical.toml"), times, 1000)[:, -1, 0]
    assert has_chance(ends == 0, (250 / 251) ** 100)
    assert not has_chance(ends == 0, 0.55)


def test_losses_listed_before_equal_gains_do_not_overdraw_a_large_stock():
    """Each of 1e6 lines has mean 1 and variance 2 × 50 × 5."""
    turnover = """
    species.a = 1e6
    event = [
        { inputs = { a = 1 }, per = ["a"], rate = 50 },
        { outputs = { a = 1 }, per = ["a"], rate = 50 },
    ]
    """
    assert has_moments(ensemble("leap", model(turnover), [5], 200)[:, 0, 0], 1e6, 5e8)


def test_a_rare_flock_acts_from_the_moment_that_it_comes():
    """Prey outlive a wait T for the flock by exp(-2 (1 - T)), and T is exponential."""
    raid = """
    species = { hawk = 0, vole = 1e6 }
    event = [{ outputs = { hawk = 400 }, rate = 1, when = "hawk < 1" }]
    predation = [{ predator = "hawk", prey = "vole", rate = 0.005 }]
    """
    hawks, voles = ensemble("leap", model(raid), [1], 400)[:, 0].T
    waits = 1 + np.log(voles[hawks > 0] / 1e6) / 2
    assert set(hawks) == {0, 400}
    assert stats.kstest(waits, stats.truncexpon(1).cdf).pvalue > 1e-5
    assert stats.kstest(0.8 * waits, stats.truncexpon(1).cdf).pvalue < 1e-5


def test_the_first_few_arrivals_keep_up_with_a_rate_that_rises_from_nothing():
    spate = """
    species.eel = 0
    pools.water = 1000
    flow = [{ to = "water", rate = 1 }]
    arrival = [{ of = "eel", rate = "water - 1000" }]
    """
    assert has_moments(ensemble("leap", model(spate), [10], 200)[:, 0, 0], 50, 50)


@pytest.mark.parametrize("start", [0, 0.87, 1.13, 3])
def test_a_stock_settles_at_the_right_pace(start):
    settling = f"""
    species.a = {start}
    arrival = [{{ of = "a", rate = 1 }}]
    death = [{{ of = "a", rate = 1 }}]
    """
    ends = [ensemble("leap", model(settling, scale=1e12), [t], 1).item() / 1e12 for t in (1, 2, 4)]
    assert ends == pytest.approx(1 + (start - 1) * np.exp([-1, -2, -4]), rel=0.005)


def test_newcomers_that_die_at_once_still_leap():
    winter = """
    species.a = 5
    arrival = [{ of = "a", rate = 10 }]
    death = [{ of = "a", rate = inf, season = [0.7, 0.9] }]
    """
    values = ensemble("leap", model(winter, scale=1e12), [0.8, 1], 1).ravel() / 1e12
    assert values == pytest.approx([0, 1], rel=1e-4)


def test_a_long_cycle_keeps_its_phase():
    """Small swings about (1, 1) have a period of 2π, so fifty of them end where they began."""
    cycle = """
    run.until = 314.159
    species = { hare = 1.01, lynx = 1 }
    birth = [{ parent = "hare", rate = 1 }, { parent = "lynx", rate = "hare" }]
    death = [{ of = "hare", rate = "lynx" }, { of = "lynx", rate = 1 }]
    """
    hare, lynx = LeapRun(model(cycle, scale=1e13)).advance([100 * np.pi]).values[0] / 1e13 - 1
    assert abs(np.arctan2(lynx, hare)) < 0.05
