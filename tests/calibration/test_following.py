"""Outcomes that are followed through a run, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

from calibration.engines import engine_class
from ecosystem.following import Watch
from ecosystem.loading import load
from tests.abm.support import Z_LIMIT, has_chance, model, z_of_mean

ANSWERS = Path(__file__).parents[1] / "answers"
ENGINES = ["exact", "leap", "ode", "fixed"]


def outcomes(engine, ecosystem, *asked, replicate=0, times=None):
    """Each of `asked` is a measure, an expression, a window and perhaps a level."""
    watches = [
        Watch(measure, ecosystem.expression(of), start, end, *map(ecosystem.expression, level))
        for measure, of, start, end, *level in asked
    ]
    run = engine_class(engine)(ecosystem, seed=1, replicate=replicate)
    run.follow(watches)
    edges = [edge for watch in watches for edge in (watch.start, watch.end)]
    run.advance(sorted(edges) if times is None else times)
    return run.outcomes()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_seasonal_swing_is_seen_between_the_reports(engine):
    """`w` quadruples each summer, so its mean is 3 / ln 4 times its least."""
    scale = 100 if engine == "exact" else 1e6
    swing = load(ANSWERS / "outcomes-model.toml").with_settings(scale=scale, dt=1e-3)
    asked = [(measure, "w", 0, 2) for measure in ("mean", "maximum", "minimum", "range")]
    found = outcomes(engine, swing, *asked, ("rises to", "w", 0, 2, "2 * initial(w)"))
    right = [*(1000 * scale * np.array([3 / np.log(4), 4, 1, 3])), 0.25]
    assert found == pytest.approx(right, rel=1e-4 if engine == "ode" else 0.025)


@pytest.mark.parametrize("engine", ENGINES)
def test_actions_count_from_just_after_a_window_opens_until_just_after_it_closes(engine):
    steps = """
    species.a = 50
    trigger = [{ at = 1, set.a = 10 }, { at = 2, set.a = 30 }, { at = 4, set.a = 0 }]
    """
    asked = [(measure, "a", 1, 4) for measure in ("maximum", "minimum", "mean", "value")]
    asked += [
        ("falls to", "a", 0, 4, "10"),
        ("falls to", "a", 2, 3, "10"),
        ("rises to", "a", 1, 4, "30"),
    ]
    found = outcomes(engine, model(steps, dt=0.5), *asked)
    assert found == pytest.approx([30, 0, 70 / 3, 0, 1, np.inf, 2], abs=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_pools_time_and_changing_parameters_are_followed(engine):
    tide = """
    parameters.k = 1
    species.a = 3
    pools.x = { start = 0, can_be_negative = true }
    derived.y = "k * a"
    flow = [{ to = "x", rate = "cos(time)", two_way = true }]
    trigger = [{ at = 5, set = { k = 3 } }]
    """
    asked = [("maximum", "x", 0, 10), ("falls to", "x", 0, 10, "-1"), ("mean", "y", 0, 10)]
    asked += [("mean", "a * time^2", 0, 10)]
    found = outcomes(engine, model(tide, dt=1e-3, scale=2, until=10), *asked)
    assert found == pytest.approx([2, 7 * np.pi / 6, 6, 200], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["exact", "leap"])
def test_the_last_of_five_dies_at_the_right_time(engine):
    """The false-alarm rate is 1 in 100,000."""
    five = model('species.a = 5\ndeath = [{ of = "a", rate = 0.5 }]')
    times = [outcomes(engine, five, ("falls to", "a", 0, 99), replicate=i)[0] for i in range(300)]
    assert stats.kstest(times, lambda t: (1 - np.exp(-t / 2)) ** 5).pvalue > 1e-5
    assert stats.kstest(np.ceil(times), lambda t: (1 - np.exp(-t / 2)) ** 5).pvalue < 1e-5


@pytest.mark.slow
def test_leap_sees_a_brief_dip_to_a_level_as_often_as_the_master_equation_says():
    busy = model(
        'species.a = 400\narrival = [{ of = "a", rate = 400 }]\ndeath = [{ of = "a", rate = 1 }]'
    )
    n = np.arange(351, 560)
    generator = np.diag(np.full(len(n) - 1, 400.0), 1) + np.diag(n[1:], -1) - np.diag(400 + n)
    chance = 1 - linalg.expm(15 * generator)[400 - 351].sum()
    asked = ("falls to", "a", 0, 15, "350")
    dipped = np.isfinite([outcomes("leap", busy, asked, replicate=i)[0] for i in range(600)])
    assert has_chance(dipped, chance)
    assert not has_chance(dipped, 0.2)


def test_and_so_the_least_size_in_a_run_has_its_right_mean():
    """The minimum is over m while the stock has not fallen to m."""
    text = 'species.a = 100\narrival = [{ of = "a", rate = 100 }]\ndeath = [{ of = "a", rate = 1 }]'

    def stays_above(level):
        n = np.arange(level + 1, 180)
        moves = np.diag(np.full(len(n) - 1, 100.0), 1) + np.diag(n[1:], -1) - np.diag(100 + n)
        return linalg.expm(15 * moves)[99 - level].sum()

    right, busy = 40 + sum(map(stays_above, range(40, 100))), model(text)
    least = np.array(
        [outcomes("leap", busy, ("minimum", "a", 0, 15), replicate=i) for i in range(200)]
    )
    assert abs(z_of_mean(least, right)) < Z_LIMIT < abs(z_of_mean(least, right + 3))


@pytest.mark.parametrize("engine", ENGINES)
def test_following_does_not_change_a_run(engine):
    pond = load("pond").with_settings(until=0.3, dt=1e-3)
    plain, followed = (engine_class(engine)(pond, seed=1) for _ in range(2))
    followed.follow([Watch("mean", pond.expression("total(newt)"), 0, 0.3)])
    assert np.array_equal(plain.advance([0.3]).values, followed.advance([0.3]).values)


@pytest.mark.parametrize("engine", ["exact", "ode", "fixed"])
def test_nor_do_the_report_times_change_an_outcome(engine):
    swing = load(ANSWERS / "outcomes-model.toml").with_settings(dt=0.01)
    asked = [("mean", "w", 0.3, 7.7), ("maximum", "w", 0.3, 7.7), ("falls to", "a", 0, 10, "1")]
    coarse, fine = (outcomes(engine, swing, *asked, times=np.linspace(0, 10, n)) for n in (2, 97))
    assert coarse == pytest.approx(fine, rel=1e-12)


def test_what_a_failure_cuts_short_is_unknown():
    failing = model('species.a = 50\ndeath = [{ of = "a", rate = "1 - time" }]')
    early, late = outcomes("ode", failing, ("maximum", "a", 0, 0.5), ("maximum", "a", 0, 2))
    assert (early, np.isnan(late)) == (50, True)
