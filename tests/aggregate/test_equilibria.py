"""Equilibria against closed forms and the published systems."""

import math

import numpy as np
import pytest

from aggregate.equilibria import Search, root_near, sweep
from benchmarks.peers import pond_equations as transcribed
from ecosystem.errors import InputError
from ecosystem.loading import load

# Rosenzweig and MacArthur's model. Predators persist above a capacity of 1, and cycle above 3.
ENRICHED = """
parameters.capacity = 2
species = { prey.start = 1, predator.start = 0.5 }
birth = [{ parent = "prey", rate = 1 }, { parent = "predator", rate = "prey / (1 + prey)" }]
death = [{ of = "prey", rate = "prey / capacity" }, { of = "predator", rate = 0.5 }]
predation = [{ predator = "predator", prey = "prey", rate = "1 / (1 + prey)" }]
"""
LOGISTIC = """
species.n.start = 50
birth = [{ parent = "n", rate = 1 }]
death = [{ of = "n", rate = "n / 100" }]
"""


def roots_of(model, at=None):
    return Search(model, at).everywhere()


def sizes(roots):
    return [pytest.approx(list(root.stocks.values()), rel=1e-5) for root in roots]


def test_a_damped_predator_and_prey(model):
    both, prey_alone, nobody = roots = roots_of(model(ENRICHED, scale=10))
    assert sizes(roots) == [[10, 10], [20, 0], [0, 0]]
    # The Jacobian is [[-1/4, -1/2], [1/4, 0]].
    turning = math.sqrt(1 / 8 - 1 / 64)
    assert both.eigenvalues == pytest.approx([-1 / 8 + turning * 1j, -1 / 8 - turning * 1j])
    assert (both.return_time, both.period) == pytest.approx((8, 2 * math.pi / turning))
    assert prey_alone.invasion_rates == pytest.approx({"predator": 2 / 3 - 1 / 2})
    assert nobody.invasion_rates == pytest.approx({"prey": 1, "predator": -0.5}, rel=1e-5)
    assert [root.stability for root in roots] == ["stable", "unstable", "unstable"]
    assert prey_alone.return_time is None


def test_lotka_volterra_is_neutral():
    cycle = load("lotka-volterra")
    alpha, beta, gamma, delta = (cycle.parameters[n] for n in ("alpha", "beta", "gamma", "delta"))
    centre = roots_of(cycle)[0]
    assert sizes([centre]) == [[gamma / delta, alpha / beta]]
    assert (centre.stability, centre.return_time) == ("neutral", None)
    assert centre.period == pytest.approx(2 * math.pi / math.sqrt(alpha * gamma))


def test_a_quota_gives_two_roots_and_a_trap_at_zero(model):
    roots = roots_of(model(LOGISTIC + 'harvest = [{ of = "n", total_rate = 16 }]'))
    assert sizes(roots) == [[80], [0], [20]]
    assert [root.stability for root in roots] == ["stable", "stable", "unstable"]
    assert roots[1].invasion_rates == {"n": -math.inf}


@pytest.mark.parametrize("counted", ["n", "census"])
def test_a_threshold_holds_an_equilibrium_with_no_trace_of_its_ramp(model, counted):
    text = LOGISTIC + (
        'pools.census = { follows = "n", delay = 2 }\n'
        f'harvest = [{{ of = "n", rate = 2, when = "{counted} > 75" }}]'
    )
    held = roots_of(model(text))[0]
    assert sizes([held]) == [[75, 75]]
    assert (held.stable, held.on_threshold, held.period) == (True, True, None)
    assert max(map(abs, held.eigenvalues)) < 3


def test_a_conserved_total_is_kept_and_a_tally_left_out(model):
    search = Search(
        model("""
        pools = { a.start = 9, b.start = 0, moved.start = 0 }
        flow = [
            { from = "a", to = "b", rate = "2 * a" },
            { from = "b", to = "a", rate = "b" },
            { to = "moved", rate = "b" },
        ]
        """)
    )
    (root,) = search.everywhere()
    assert root.stocks == pytest.approx({"a": 3, "b": 6})
    assert root.eigenvalues == pytest.approx([-3])
    assert ["moved" in note for note in search.notes()] == [True, False]


def test_one_root_stands_for_a_line_of_them(model):
    epidemic = """
    species = { well.start = 99, ill.start = 1 }
    event = [{ inputs = { well = 1 }, outputs = { ill = 1 }, per = ["well", "ill"], rate = 0.02 }]
    death = [{ of = "ill", rate = 1 }]
    """
    feasible = [root for root in roots_of(model(epidemic)) if root.feasible]
    assert [root.isolated for root in feasible if root.stocks["well"]] == [False]


def test_time_is_held_at_the_end_or_where_asked(model):
    hunted = model(LOGISTIC + 'harvest = [{ of = "n", rate = 0.3, during = [10, 100] }]')
    for at, expected in [(None, 70), (0, 100), (10, 70), (100, 100)]:
        assert sizes(roots_of(hunted, at)[:1]) == [[expected]]
    assert "end of the run, year 100" in Search(hunted).notes()[0]


@pytest.mark.slow
def test_the_pond_has_both_its_equilibria_and_bullfrogs_can_invade():
    roots = roots_of(load("pond"))
    (invaded,) = [root for root in roots if root.stable]
    (undisturbed,) = [root for root in roots if list(root.invasion_rates) == ["bullfrog"]]
    assert invaded.stocks["bullfrog.mature"] == pytest.approx(55.88, abs=0.005)
    assert undisturbed.stocks["newt.egg"] == pytest.approx(17885.95, abs=0.005)
    for root in (invaded, undisturbed):
        state = np.array([root.stocks[stock] for stock in transcribed.STOCKS])
        drift = transcribed.derivatives(0, state)
        assert np.abs(drift).max() < 1e-6
        jacobian = [
            (transcribed.derivatives(0, state + s) - drift) / 1e-6 for s in np.eye(12) / 1e6
        ]
        expected = np.sort(np.linalg.eigvals(jacobian).real)[::-1]
        assert [rate.real for rate in root.eigenvalues] == pytest.approx(expected, rel=1e-3)
    assert undisturbed.invasion_rates["bullfrog"] == pytest.approx(expected[0], rel=1e-3)
    assert expected[0] > 0


@pytest.mark.slow
def test_the_june_suckers_printed_root_is_infeasible():
    printed = pytest.approx([-245.60, 32.43, 19.98, 0], abs=0.006)
    roots = roots_of(load("june-sucker", scenario="constant-stocking"))
    assert [root.feasible for root in roots if list(root.stocks.values()) == printed] == [False]


@pytest.mark.slow
def test_a_sweep_finds_where_predators_come_in_and_where_cycles_begin(model):
    points = sweep(model(ENRICHED), "capacity", np.arange(0.55, 4, 0.2).tolist()).points
    both = [point for point in points if point.equilibrium.stocks["predator"]]
    assert [point.value for point in both] == pytest.approx(np.arange(1.15, 4, 0.2))
    assert len({point.branch for point in both}) == 1
    for point in both:
        assert point.equilibrium.stocks["predator"] == pytest.approx(2 * (1 - 1 / point.value))
        assert point.equilibrium.stable == (point.value < 3)


def test_refuses_a_model_with_no_stocks(model):
    with pytest.raises(InputError, match="This model has 0"):
        Search(model('derived.x = { value = "time", report = true }'))


def test_the_root_near_a_state_keeps_its_totals_and_its_absences(model):
    text = """
    species = { a.start = 1, b.start = 0, absent.start = 5 }
    event = [
        { name = "there", inputs = { a = 1 }, outputs = { b = 1 }, rate = "3 * a" },
        { name = "back", inputs = { b = 1 }, outputs = { a = 1 }, rate = "b" },
    ]
    birth = [{ parent = "absent", rate = 1 }]
    """
    found = root_near(model(text), {"a": 30, "b": 70, "absent": 0})
    assert found == pytest.approx({"a": 25, "b": 75, "absent": 0})
    fed = model(text + 'arrival = [{ of = "absent", rate = 1 }]')
    assert root_near(fed, {"a": 30, "b": 70, "absent": 0}) is None
