"""What is particular to the leap engine: its step follows its tolerance, not the scale."""

import numpy as np
import pytest
from scipy import stats

from abm.leap import LeapRun
from benchmarks.peers import pond_equations
from ecosystem.loading import load
from tests.abm.support import ensemble, has_chance, has_moments, model


def test_the_error_shrinks_in_step_with_the_tolerance():
    growing = model('species.a = 1\nbirth = [{ parent = "a", rate = 1 }]', scale=1e12)
    errors = [
        LeapRun(growing.with_settings(tolerance=tolerance)).advance([5]).values[0, 0]
        / 1e12
        / np.exp(5)
        - 1
        for tolerance in (0.02, 0.002)
    ]
    assert abs(errors[0]) < 0.02
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.3)


def test_a_huge_pond_follows_the_equations_through_the_invasion():
    pond = load("pond").with_settings(scale=1e8)
    times = np.r_[0.05, 0.5, np.arange(19.5, 25, 0.5), 50]
    found = LeapRun(pond, seed=1).advance(times).values / 1e8
    order = [pond.stocks.index(stock) for stock in pond_equations.STOCKS]
    expected = pond_equations.solve(np.r_[0, times], rtol=1e-8, atol=1e-8)[1:]
    np.testing.assert_allclose(found[:, order], expected, rtol=0.01, atol=1e-6)


@pytest.mark.slow
def test_a_founder_beside_a_busy_stock_dies_out_as_often_as_it_should():
    """The busy stock makes the engine leap. A birth-death line is lost with chance d / b."""
    invaded = model(
        """
        species = { rare = 1, busy = 5000 }
        birth = [{ parent = "rare", rate = 2 }]
        arrival = [{ of = "busy", rate = 5000 }]
        death = [{ of = "rare", rate = 1 }, { of = "busy", rate = 1 }]
        """
    )
    lost = ensemble("leap", invaded, [8], 1500)[:, 0, 0] == 0
    assert has_chance(lost, 0.5)
    assert not has_chance(lost, 0.6)


def test_a_run_stops_once_it_has_done_the_work_that_it_was_allowed():
    queue = """
    species.a = 0
    arrival = [{ of = "a", rate = 1 }]
    harvest = [{ of = "a", total_rate = 2 }]
    """
    run = LeapRun(model(queue, scale=1e9))
    run.limit_work(1)
    assert "all the work that it was allowed" in run.advance([1]).failure.message


def test_a_stock_leaves_an_unstable_balance_at_the_right_pace():
    """Its distance from the balance grows 160-fold, and the stated error is 0.2% an e-fold."""
    allee = 'species.n = 210\nbirth = [{ parent = "n", rate = "2 * n / (n + 200)" }]\n'
    run = LeapRun(model(allee + 'death = [{ of = "n", rate = 1 }]', scale=1e9, until=8))
    # The equation integrates to (n - 200)^2 / n = e^t * 100 / 210.
    (right,) = [root for root in np.roots([1, -400 - np.exp(8) / 2.1, 40000]) if root > 200]
    assert run.advance([8]).values[0, 0] / 1e9 == pytest.approx(right, rel=0.002 * np.log(160))


@pytest.mark.parametrize("animals", [40, 4000])
def test_many_sub_stages_give_a_gamma_wait_whether_or_not_they_leap(animals):
    """The young die at a rate that follows only the total, which moves between stages keep."""
    cohort = f"""
    species.a.stages = {{ young = {animals}, old = 0 }}
    species.b = 500
    maturation = [
        {{ from = "a.young", to = "a.old", after = 1, distribution = "gamma", shape = 20 }},
    ]
    death = [{{ of = "b", rate = "total(a) / {animals}" }}]
    """
    ends = ensemble("leap", model(cohort), [0.9], 200)[:, 0]
    matured, alive = stats.gamma(20, scale=1 / 20).cdf(0.9), np.exp(-0.9)
    assert has_moments(ends[:, 1], animals * matured, animals * matured * (1 - matured))
    assert not has_moments(ends[:, 1], 1.15 * animals * matured, animals * matured * (1 - matured))
    assert has_moments(ends[:, 2], 500 * alive, 500 * alive * (1 - alive))


def test_single_events_keep_their_rates_across_reports():
    """The last vole has nobody to fight."""
    fights = 'event = [{ inputs = { vole = 1 }, per = ["vole", "vole"], rate = 1 }]'
    assert (ensemble("leap", model(f"species.vole = 2\n{fights}"), range(30), 5)[:, -1] == 1).all()
