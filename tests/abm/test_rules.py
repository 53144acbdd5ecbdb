"""The rules that both stochastic engines keep at the edges."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecosystem.errors import InputError
from ecosystem.loading import load
from tests.abm.support import BIRTH_DEATH, ENGINES, balances, model

pytestmark = pytest.mark.parametrize("engine", ENGINES)


def finish(engine, ecosystem, times, seed=1):
    run = ENGINES[engine](ecosystem, seed=seed)
    start = run.counts()
    trajectory = run.advance(times)
    assert balances(run, start)
    return trajectory


@pytest.mark.parametrize(
    "absent", [["heron"], ["newt"], ["newt", "trout"], ["heron", "newt", "trout"]]
)
@pytest.mark.parametrize("frogs", [0, 20])
def test_the_pond_runs_with_species_missing(engine, absent, frogs):
    pond = load("pond")
    gone = [stock for stock in pond.stocks if stock.split(".")[0] in absent]
    pond = pond.with_values(dict.fromkeys(gone, 0) | {"bullfrog.mature": frogs})
    trajectory = finish(engine, pond, [0.25, 0.5])
    assert trajectory.failure is None
    assert (trajectory.values[:, [pond.stocks.index(stock) for stock in gone]] == 0).all()


@pytest.mark.parametrize("start", [0, 1900])
def test_an_infinite_death_rate_means_death_now(engine, start):
    starving = model(
        f"""
        run.start = {start}
        species = {{ a = 30, food = 0 }}
        death = [{{ of = "a", rate = "1 / food" }}]
        arrival = [{{ of = "a", rate = 5 }}]
        """
    )
    trajectory = finish(engine, starving, start + np.array([1e-9, 1, 2]))
    assert trajectory.failure is None
    assert (trajectory.values == 0).all()


def test_an_infinite_rate_stops_killing_once_it_is_finite(engine):
    capped = model('species.a = 30\ndeath = [{ of = "a", rate = "if(a > 12, inf, 0)" }]')
    assert finish(engine, capped, [1]).values.tolist() == [[12]]


@pytest.mark.parametrize(
    ("rate", "problem", "state"),
    [("1 - a / 20.5", "negative", "a = 21"), ("sqrt(20.5 - a)", "undefined", "a = 21")],
)
def test_a_bad_rate_names_the_event_the_time_and_the_state(engine, rate, problem, state):
    bad = model(
        f'species.a = 5\narrival = [{{ of = "a", rate = 3 }}]\n'
        f'[[birth]]\nname = "breeding"\nparent = "a"\nrate = "{rate}"'
    )
    trajectory = finish(engine, bad, np.arange(50))
    failure = trajectory.failure
    assert failure.message.startswith("model.toml:4: birth: at year ")
    assert f'"breeding" is {problem}' in failure.message
    assert state in failure.message
    assert trajectory.times[-1] <= failure.time < trajectory.times[-1] + 1


def test_a_rate_that_time_turns_negative_is_caught_even_if_it_never_fires(engine):
    fading = model('species.a = 5\nbirth = [{ parent = "a", rate = "1e-9 * (7 - time)" }]')
    assert finish(engine, fading, [100]).failure.time == pytest.approx(7, rel=0.1)


def test_an_explosion_stops_at_the_limit_and_keeps_what_came_before(engine):
    booming = model(BIRTH_DEATH, max_population=20_000).with_values({"d": 0})
    trajectory = finish(engine, booming, np.arange(100))
    assert "limit of 20,000: a reached" in trajectory.failure.message
    assert trajectory.failure.time == pytest.approx(np.log(400), abs=0.7)
    assert len(trajectory.times) == np.ceil(trajectory.failure.time)


@pytest.mark.parametrize("number", [1e18, 1e308])
def test_a_release_past_the_limit_is_stopped_before_it_is_made(engine, number):
    flooded = model(
        f'species.a = 1\nrelease = [{{ of = "a", number = {number}, at = 1 }}]', scale=9
    )
    assert "would pass the limit" in finish(engine, flooded, [2]).failure.message


def test_a_start_past_the_limit_is_refused(engine):
    with pytest.raises(InputError, match="at the start is over the limit of 40"):
        ENGINES[engine](model(BIRTH_DEATH, max_population=40))


def test_harvests_stop_at_an_empty_stock(engine):
    fished = model(
        """
        species = { a = 20, b = 20 }
        pools.lake = 3
        harvest = [{ of = "a", total_rate = 500 }, { of = "b", number = 50, at = 0.5 }]
        flow = [{ from = "lake", rate = 2 }]
        """
    )
    trajectory = finish(engine, fished, [0.5, 4])
    np.testing.assert_allclose(trajectory.values, [[0, 0, 2], [0, 0, 0]], atol=1e-9)


def test_a_threshold_rule_fires_each_time_that_it_turns_true(engine):
    reset = model(
        'parameters.resets = 0\nderived.tally = { value = "resets", report = true }\n'
        'species.a = 0\nrelease = [{ of = "a", number = 53, during = [0, 50] }]\n'
        'trigger = [{ when = "a >= 5", set = { a = 0, resets = "resets + 1" } }]'
    )
    assert finish(engine, reset, [60]).values.tolist() == [[3, 10]]


@pytest.mark.parametrize("condition", ["time > 2", "time^2 > 4", "tank > 6"])
def test_a_rule_on_time_or_a_pool_fires_on_time(engine, condition):
    timed = model(
        'pools = { tank = 0, fired = 0 }\nflow = [{ to = "tank", rate = 3 }]\n'
        f'trigger = [{{ when = "{condition}", set = {{ fired = "time" }} }}]'
    )
    late = 1e-8 if engine == "exact" else 0.1
    assert 2 - 1e-9 <= finish(engine, timed, [9]).values[0, 1] < 2 * (1 + late)


@pytest.mark.parametrize(
    "pairing",
    [
        'event = [{ inputs = { a = 2 }, rate = "inf", during = [1, 5] }]',
        'predation = [{ predator = "a", prey = "a", rate = "inf", during = [1, 5] }]',
    ],
)
def test_an_infinite_rate_for_pairs_leaves_the_odd_one_out(engine, pairing):
    assert finish(engine, model("species.a = 3\n" + pairing), [2]).values.tolist() == [[1]]


def test_a_rule_is_not_moved_by_the_rounding_of_a_density(engine):
    filling = model(  # 3 * 0.1 > 0.3, but 3 / 10 is not; the fourth animal comes in year 4
        'species.a = 0\npools.fired = 0\nrelease = [{ of = "a", number = 1, during = [0, 10] }]\n'
        'trigger = [{ when = "a > 0.3", set = { fired = "time" } }]',
        scale=10,
    )
    assert 3 <= finish(engine, filling, [10]).values[0, 1] / 10 < 5


def test_flows_share_what_comes_into_a_dry_pool_whatever_their_order(engine):
    flows = ['{ from = "w", to = "x", rate = 3 }', '{ from = "w", to = "y", rate = 1 }']
    for order in permutations([*flows, '{ to = "w", rate = 1 }']):
        dry = model(f"pools = {{ w = 0, x = 0, y = 0 }}\nflow = [{', '.join(order)}]")
        np.testing.assert_allclose(finish(engine, dry, [8]).values, [[0, 6, 2]], rtol=1e-9)


def test_a_flow_that_a_pool_switches_holds_it_at_the_threshold(engine):
    valve = model(
        'pools.w = 0\nflow = [{ to = "w", rate = 2, when = "w < 5" }, { from = "w", rate = 1 }]'
    )
    near = 0.005 if engine == "exact" else 0.1  # a leap may move a pool by a tenth of itself
    assert finish(engine, valve, [20]).values[0, 0] == pytest.approx(5, rel=near)


def test_a_rule_fires_once_when_a_fed_pool_runs_dry(engine):
    drained = model(
        'pools = { w = 1, n = 0 }\nflow = [{ from = "w", rate = 2.3 }, { to = "w", rate = 1.1 }]\n'
        'trigger = [{ when = "w <= 0", set = { n = "n + 1" } }]'
    )
    assert finish(engine, drained, [5]).values.tolist() == [[0, 1]]


@pytest.mark.parametrize("size", [-2, 1e13])
def test_a_clutch_that_a_trigger_makes_impossible_stops_the_run(engine, size):
    laying = model(
        'parameters.n = 2\nspecies.a = 5\nbirth = [{ parent = "a", rate = 1, clutch = "n" }]\n'
        f"trigger = [{{ at = 0.1, set = {{ n = {size} }} }}]"
    )
    failure = finish(engine, laying, [1]).failure
    assert failure.time == 0.1
    assert "the clutch should be between 0 and 1,000,000" in failure.message


def test_a_model_with_no_events_or_no_stocks_runs(engine):
    assert finish(engine, model("species.a = 4"), [0, 7]).values.tolist() == [[4], [4]]
    formula = model('derived.twice = { value = "2 * time", report = true }')
    assert finish(engine, formula, [0, 7]).values.tolist() == [[0], [14]]


stocks = st.sampled_from(["a.young", "a.old", "b"])
rates = st.sampled_from(["0.4", "2", "b / (1 + a.old)", "1 + sin(time)", "if(b > 6, 1, 0)"])
templates = st.sampled_from(
    [
        '[[birth]]\nparent = "{one}"\nrate = "{rate}"',
        '[[birth]]\nparent = "{one}"\nrate = "{rate}"\nclutch = 1.5',
        '[[death]]\nof = "{one}"\ntotal_rate = "{rate}"',
        '[[predation]]\npredator = "{one}"\nprey = "{other}"\nrate = "{rate}"',
        '[[maturation]]\nfrom = "a.young"\nto = "a.old"\nrate = "{rate}"',
        '[[event]]\ninputs = {{ b = 2 }}\noutputs = {{ "{one}" = 1 }}\nrate = "{rate}"',
        '[[harvest]]\nof = "{one}"\nshare = 0.5\nat = 0.1\nevery = 0.3',
        '[[release]]\nof = "{one}"\nnumber = 2.5\nat = 0.2',
    ]
)
events = st.builds(str.format, templates, one=stocks, other=stocks, rate=rates)


@pytest.mark.slow
@settings(max_examples=40)
@given(events=st.lists(events, max_size=6), sexes=st.booleans(), seed=st.integers(0, 99))
def test_any_web_keeps_whole_counts_and_a_balanced_ledger(engine, events, sexes, seed):
    head = "species.b = 9\nspecies.a.stages = { young = 6, old = 3 }\n"
    head += "species.a.female_share = 0.5\n" * sexes
    web = model(head + "\n".join(events), max_population=3000)
    trajectory = finish(engine, web, [0.5, 1], seed)
    assert trajectory.failure is None or trajectory.failure.kind == "explosion"
    assert (trajectory.values >= 0).all()
    assert (trajectory.values % 1 == 0).all()
