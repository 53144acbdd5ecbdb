"""Empty stocks, infinite rates, thresholds and failures on the ode engine."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregate.fixed import FixedRun
from aggregate.ode import OdeRun
from ecosystem.loading import load, loads


@pytest.fixture
def finished(assert_balanced):
    """Runs a model, and checks that it ends well with no more than a few pauses."""

    def run(model, times, most_pauses=3):
        run, beats = OdeRun(model), []
        trajectory = run.advance(times, heartbeat=beats.append)
        assert trajectory.failure is None
        assert len(beats) <= most_pauses
        assert_balanced(run)
        return run, trajectory.values

    return run


def test_a_harvest_stops_at_an_empty_stock(model, finished):
    netted = model('species.n.start = 10\nharvest = [{ of = "n", total_rate = 3 }]')
    run, values = finished(netted, [3, 4, 100])
    assert values[:, 0].tolist() == [pytest.approx(1), 0, 0]
    assert run.fired() == pytest.approx([10])


@pytest.mark.parametrize("sexes", ["", ", female_share = 0.3"])
@pytest.mark.parametrize("gate", ["", ', when = "n > 0"'])
def test_harvests_of_an_empty_stock_share_its_inflow_until_that_outgrows_them(
    model, finished, sexes, gate
):
    text = f"""
    species.n = {{ start = 6{sexes} }}
    arrival = [{{ of = "n", rate = "time" }}]
    harvest = [
        {{ name = "nets", of = "n", total_rate = 3{gate} }},
        {{ name = "rods", of = "n", total_rate = 1{gate} }},
    ]
    """
    run, values = finished(model(text, until=6), [1, 2.5, 3.9, 6], most_pauses=8)
    assert values[:, 0].tolist() == [pytest.approx(2.5), 0, 0, pytest.approx(2, rel=1e-6)]
    taken = {entry.event: -entry.change for entry in run.ledger()}
    assert (taken["nets"], taken["rods"]) == pytest.approx((16.5, 5.5), rel=1e-6)


def test_a_stock_that_would_dip_below_zero_within_one_step_is_caught(model, finished):
    text = """
    pools.water.start = 0.49
    flow = [{ to = "water", rate = "time" }, { from = "water", rate = 1 }]
    """
    assert finished(model(text, until=1e4), [3])[1][0, 0] == pytest.approx(2, rel=1e-6)


def test_a_chain_of_empty_pools_passes_on_only_what_comes_in(model, finished):
    text = """
    pools = { a.start = 0, b.start = 0, c.start = 0 }
    flow = [
        { from = "b", to = "c", rate = 5 },
        { from = "a", to = "b", rate = 9 },
        { to = "a", rate = 2 },
    ]
    """
    assert finished(model(text), [10])[1].tolist() == [[0, 0, pytest.approx(20)]]


def test_a_two_way_flow_stops_at_either_empty_end_and_a_signed_pool_does_not(model, finished):
    text = """
    pools = { a.start = 0, b.start = 3, debt = { start = 0, can_be_negative = true } }
    flow = [{ from = "a", to = "b", rate = -1, two_way = true }, { from = "debt", rate = 2 }]
    """
    assert finished(model(text), [10])[1].tolist() == [[pytest.approx(3), 0, pytest.approx(-20)]]


def test_a_rate_is_not_looked_at_with_nobody_to_act_on(model, finished):
    text = """
    species = { heron.start = 0, fish.start = 5 }
    death = [{ of = "heron", rate = "log(heron) / heron" }]
    predation = [{ predator = "heron", prey = "fish", total_rate = 1 }]
    """
    assert finished(model(text), [10])[1].tolist() == [[0, 5]]


def test_an_infinite_death_rate_kills_now_and_kills_each_newcomer(model, finished):
    text = """
    species.n.start = 50
    arrival = [{ of = "n", rate = 2 }]
    death = [{ of = "n", rate = "1 / if(time < 1 or time >= 3, inf, 0)" }]
    """
    run, values = finished(model(text), [0.5, 1 + 1e-9, 2, 4])
    assert values[:, 0].tolist() == [pytest.approx(51), 0, 0, pytest.approx(2)]
    assert run.fired() == pytest.approx([56, 8])


@pytest.mark.parametrize("inflow", [0, 1])
def test_a_death_rate_that_rises_to_infinity_as_food_runs_out(model, finished, inflow):
    text = f"""
    species.n.start = 50
    pools.food.start = 2
    flow = [{{ from = "food", rate = 1 }}]
    arrival = [{{ of = "n", rate = {inflow} }}]
    death = [{{ of = "n", rate = "1 / food" }}]
    """
    values = finished(model(text), [1, 3, 50], most_pauses=6)[1]
    assert values[:, 0].tolist() == [pytest.approx(25 + inflow * np.log(2)), 0, 0]


HUNTED = """
species.prey.start = 20
birth = [{ parent = "prey", rate = 0.5 }]
curves.quota = { x = [0, 75], y = [0, 2], interpolation = "step" }
derived.plenty = "prey - 75 > 0"
"""


@pytest.mark.parametrize(
    "rule",
    [
        'rate = 2, when = "prey > 75"',
        'rate = 2, when = "not (prey <= 75 or time < 0)"',
        'rate = "if(plenty and time > 0, 2, 0)"',
        'rate = "2 * (prey >= 75)"',
        'rate = "quota(prey)"',
        'rate = "2 * floor(prey / 75)"',
        'rate = 2, when = "prey^2 > 5625"',
    ],
)
def test_a_hunt_above_a_threshold_holds_the_prey_there(model, finished, rule):
    hunted = model(HUNTED + f'harvest = [{{ of = "prey", {rule} }}]')
    run, values = finished(hunted, [2, 10, 100], most_pauses=8)
    assert values[:, 0] == pytest.approx([20 * np.e, 75, 75], rel=1e-5)
    assert run.fired()[1] == pytest.approx(37.5 * (100 - 2 * np.log(3.75)), rel=1e-5)


@pytest.mark.parametrize("rate", ["1e3", "1e6", "inf"])
def test_even_an_instant_cull_stops_at_its_threshold(model, finished, rate):
    culled = model(HUNTED + f'death = [{{ of = "prey", rate = {rate}, when = "prey > 75" }}]')
    assert finished(culled, [10, 100], most_pauses=60)[1][:, 0] == pytest.approx(75, rel=1e-4)


def test_prey_leave_the_threshold_when_the_hunt_can_no_longer_hold_them(model, finished):
    text = """
    species.prey.start = 75
    arrival = [{ of = "prey", rate = "time" }]
    harvest = [{ of = "prey", total_rate = 6, when = "prey > 75" }]
    """
    values = finished(model(text, until=10), [5, 10], most_pauses=8)[1]
    assert values[:, 0] == pytest.approx([75, 83], rel=1e-5)


@pytest.mark.slow
def test_two_thresholds_at_once_agree_with_very_fine_euler_steps(finished):
    hunted = load("deer", scenario="settled-threshold").with_settings(scale=1)
    times = np.linspace(0, 360, 37)
    fine = FixedRun(hunted.with_settings(dt=0.0005)).advance(times).values
    np.testing.assert_allclose(finished(hunted, times, most_pauses=30)[1], fine, rtol=2e-3)


def test_a_trigger_fires_at_the_moment_of_crossing(model, finished):
    text = """
    species.n.start = 50
    parameters.last = 0
    derived.when_last = { value = "last", report = true }
    birth = [{ parent = "n", rate = 1 }]
    trigger = [{ when = "n > 100", set = { n = 50, last = "time" } }]
    """
    values = finished(model(text, scale=3), [10], most_pauses=40)[1]
    last = 14 * np.log(2)
    assert values[0] == pytest.approx([150 * np.exp(10 - last), last], rel=1e-7)


def test_a_trigger_sees_a_peak_that_only_just_passes_it(model, finished):
    text = """
    pools = { x = { start = 0, can_be_negative = true }, seen.start = 0 }
    flow = [{ to = "x", rate = "cos(time)", two_way = true }]
    trigger = [{ when = "x > 0.9995", set = { seen = "seen + 1" } }]
    """
    assert finished(model(text), [100], most_pauses=80)[1][0, 1] == 16


def test_actions_keep_the_sex_ratio_and_the_ledger(model, finished):
    text = """
    species.n = { start = 0, female_share = 0.25 }
    release = [{ of = "n", number = 40, at = 1 }]
    harvest = [{ of = "n", share = 0.5, at = 2 }, { of = "n", number = 99, at = 4 }]
    """
    run = finished(model(text), [3])[0]
    assert run.state() == pytest.approx([5, 15])
    assert run.advance([4]).values.tolist() == [[0]]


def test_a_rate_that_is_all_rounding_near_zero_does_not_stall(model, finished):
    text = """
    pools.leaf.start = 3
    flow = [{ to = "leaf", rate = "1 - exp(-leaf)" }, { from = "leaf", rate = "2 * leaf" }]
    """
    assert finished(model(text), [100], most_pauses=20)[1][0, 0] < 1e-10


def test_a_rate_that_only_tends_to_zero_is_not_taken_for_negative(model, finished):
    text = 'species.n.start = 5\nbirth = [{ parent = "n", rate = "9 * (1 - n / 200)" }]'
    assert finished(model(text), [100])[1][0, 0] == pytest.approx(200)


@pytest.mark.parametrize(
    ("rate", "fault"), [("2 - time", "negative"), ("sqrt(2 - time)", "undefined")]
)
def test_a_bad_rate_stops_the_run_when_it_turns_bad(model, rate, fault):
    text = f'species.n.start = 5\ndeath = [{{ name = "frost", of = "n", rate = "{rate}" }}]'
    trajectory = OdeRun(model(text)).advance([1, 3])
    assert trajectory.times.tolist() == [1]
    assert (trajectory.failure.kind, trajectory.failure.subject) == ("bad value", "frost")
    assert trajectory.failure.time == pytest.approx(2)
    assert fault in trajectory.failure.message


def test_the_population_limit_is_found_exactly(model):
    text = 'species.n.start = 1\npools.mud.start = 1e9\nbirth = [{ parent = "n", rate = 1 }]'
    failure = OdeRun(model(text, max_population=1000)).advance([50]).failure
    assert (failure.kind, failure.time) == ("explosion", pytest.approx(np.log(1000)))


def test_a_blow_up_in_finite_time_is_an_explosion(model):
    text = 'species.n.start = 1\nbirth = [{ parent = "n", rate = "n" }]'
    trajectory = OdeRun(model(text)).advance([0.5, 2])
    assert trajectory.values[:, 0] == pytest.approx([2])
    assert (trajectory.failure.kind, trajectory.failure.subject) == ("explosion", "n")
    assert trajectory.failure.time == pytest.approx(1)


def test_deer_case_1_fails_with_the_stock_the_time_and_advice():
    deer = load("deer", scenario="case-1")
    trajectory = OdeRun(deer).advance(deer.report_times())
    failure = trajectory.failure
    assert failure.subject in deer.stocks
    assert f"at month {failure.time:.6g}, " in failure.message
    assert "start nearer to balance" in failure.message
    assert len(trajectory.times) >= 1
    assert np.isfinite(trajectory.values).all()


def test_a_cycle_too_fast_to_follow_is_a_stall(model):
    text = """
    pools = { x = { start = 1, can_be_negative = true }, y = { start = 0, can_be_negative = true } }
    flow = [
        { to = "x", rate = "1e9 * y", two_way = true },
        { from = "y", rate = "1e9 * x", two_way = true },
    ]
    """
    assert OdeRun(model(text)).advance([100]).failure.kind == "stalled"
    large_but_steady = 'species.n.start = 0\nrelease = [{ of = "n", number = 1e12, at = 0 }]'
    assert OdeRun(model(text + large_but_steady)).advance([100]).failure.kind == "stalled"


WEB = loads("""
format = 1
run.until = 20
parameters = { growth = 1, net = 1, attack = 1, inflow = 1, level = 1 }
species = { prey.start = 30, hunter = { start = 5, female_share = 0.4 } }
arrival = [{ of = "prey", rate = "inflow", season = [0.2, 0.6] }]
birth = [{ parent = "prey", rate = "growth" }, { parent = "hunter", rate = "0.02 * prey" }]
death = [{ of = "prey", rate = "prey / 100" }, { of = "hunter", rate = "0.1 + hunter / prey" }]
predation = [{ predator = "hunter", prey = "prey", total_rate = "attack * hunter" }]
harvest = [{ of = "prey", total_rate = "10 * net", when = "prey > 10 * level" }]
""")


@pytest.mark.slow
@given(st.lists(st.integers(0, 30), min_size=5, max_size=5))
def test_any_web_ends_well_with_no_negative_stock(tenths):
    web = WEB.with_values({name: n / 10 for name, n in zip(WEB.parameters, tenths, strict=True)})
    run = OdeRun(web)
    trajectory = run.advance(web.report_times())
    assert trajectory.failure is None
    assert (trajectory.values >= 0).all()
    change = sum(entry.change for entry in run.ledger())
    assert 35 + change == pytest.approx(run.state().sum(), abs=1e-7)
