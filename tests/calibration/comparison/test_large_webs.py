"""What makes a comparison of a large web quick must not change what it finds."""

import numpy as np
import pytest

import heronry
from abm.exact import ExactRun
from aggregate.noise import linear_noise
from aggregate.rates import channel_rates
from benchmarks.web_models import connected_web
from calibration.comparison import audit as audit_module
from calibration.comparison import ensembles
from calibration.comparison.ensembles import run_ensemble
from calibration.comparison.glances import Glances
from calibration.comparison.held_rates import HeldRates, split_rates
from calibration.comparison.rate_bounds import bounded_integrals
from calibration.comparison.solved_path import Points
from calibration.comparison.stacked_rates import StackedRates
from calibration.comparison.tally import judge_flows
from ecosystem.loading import loads


def in_pairs(count, extra=""):
    """Pairs of stocks. The first gets 100 arrivals a year, which move on to the second."""
    events = ", ".join(
        f'{{ name = "e{n}", inputs = {{ s{n} = 1 }}, outputs = {{ s{n + 1} = 1 }}, '
        f'per = ["s{n}"], rate = "k" }}'
        for n in range(0, count, 2)
    )
    return loads(f"""
        format = 1
        run = {{ until = 2, every = 1 }}
        parameters.k = 1
        species = {{ {", ".join(f"s{n} = 0" for n in range(count))} }}
        arrival = [{", ".join(f'{{ of = "s{n}", rate = 100 }}' for n in range(0, count, 2))}]
        event = [{events}]
        {extra}""")


def test_held_rates_integrate_to_the_sum_over_every_event():
    model, rng = connected_web(24), np.random.default_rng(1)
    steps = rng.integers(-1, 2, (300, 24)) * (rng.random((300, 24)) < 0.05)
    states, lengths = np.abs(steps.cumsum(axis=0)).astype(float), rng.random(300)
    held = HeldRates(model)
    for rows in np.s_[:100, 100:100, 100:]:
        held.add(lengths[rows], states[rows])
    expected = lengths @ channel_rates(model, model.constants(), 0, states, individuals=True)
    assert not split_rates(model.structure)[1].numbers
    assert held.integrate(model.constants()) == pytest.approx(expected)


def test_held_and_moving_rates_are_audited_side_by_side(plant_error):
    # A sound audit fails for under one seed in a thousand.
    model = in_pairs(22, 'death = [{ of = "s1", rate = "time" }]')
    model = model.with_settings(engine="exact", scale=3)

    def faults():
        runs = run_ensemble(model, model.report_times(), replicates=1, seed=1, audit=True)
        audit = judge_flows(model, runs.tally)
        assert (audit["expected"] > 0).all()
        return set(audit.index[audit["verdict"] != "agrees"])

    assert not faults()
    plant_error("k", 2)
    assert faults() == {f"e{n}" for n in range(0, 22, 2)}


def test_the_variance_of_unlinked_parts_is_poisson_in_motion_and_at_rest():
    # Independent arrivals to empty stocks leave independent Poisson counts.
    deaths = ", ".join(f'{{ of = "s{n}", rate = 1 }}' for n in range(1, 12, 2))
    model = in_pairs(12, f"death = [{deaths}]")
    times = np.array([1.0, 60.0])
    noise = linear_noise(model.with_settings(until=60), times)
    means = 100 * (1 - np.exp(-times) * np.array([np.ones(2), 1 + times])).T
    expected = [np.diag(np.tile(pair, 6)) for pair in means]
    assert noise.covariances == pytest.approx(np.array(expected), rel=2e-3, abs=0.02)


def test_the_runs_that_are_shown_on_leap_are_not_the_audited_ones(monkeypatch):
    # Shorter steps have less error, which among large numbers would pass for spread.
    monkeypatch.setattr(ensembles, "_MOST_STRETCHES_A_RUN", 1)
    model = in_pairs(2).with_settings(engine="leap", scale=1e4)
    expected = heronry.simulate(model, replicates=3, seed=1).populations[["s0", "s1"]].to_numpy()
    runs = run_ensemble(
        model, model.report_times(), replicates=3, seed=1, audit=True, in_batches=True
    )
    assert runs.tally.stretches
    assert (runs.values.reshape(-1, 2) == expected).all()


def test_runs_in_batches_are_the_same_runs_and_their_ledgers_are_checked(monkeypatch):
    model = in_pairs(2).with_settings(engine="exact")

    def run(**how):
        return run_ensemble(model, model.report_times(), replicates=3, seed=1, **how)

    alone, together = run(), run(in_batches=True)
    assert (alone.values == together.values).all()
    assert (together.ledger, together.events, together.imbalance) == (alone.ledger, alone.events, 0)
    run_in_batches = ensembles.run_in_batches

    def losing_one(*arguments, **how):
        for batch in run_in_batches(*arguments, **how):
            batch.values[-1, -1, 0] -= 1
            yield batch

    monkeypatch.setattr(ensembles, "run_in_batches", losing_one)
    assert run(in_batches=True).imbalance > 1e-3


def ring(extra="", death="0.5 + 0.5 * {s} / 100", size=50, clutch=""):
    """Species at about 100, each of which eats the next with a functional response."""
    names = [f"s{n}" for n in range(size)]
    eating = (
        f'{{ predator = "{s}", prey = "{prey}", rate = "0.004 / (1 + {prey} / 100)" }}'
        for s, prey in zip(names, [*names[1:], "s0"], strict=True)
    )
    deaths = (f'{{ of = "{s}", rate = "{death.format(s=s)}" }}' for s in names)
    births = (
        f'{{ parent = "{s}", rate = "1.2 * {"k" if s == "s7" else 1}" {clutch} }}' for s in names
    )
    return loads(f"""
        format = 1
        run = {{ until = 24, every = 1, engine = "exact" }}
        parameters.k = 1
        species = {{ {", ".join(f"{s} = 120" for s in names)} }}
        birth = [{", ".join(births)}]
        death = [{", ".join(deaths)}]
        predation = [{", ".join(eating)}]
        {extra}""")


def audited(model, replicates=1):
    return run_ensemble(model, model.report_times(), replicates=replicates, seed=1, audit=True)


UPSETS = """
    catastrophe = [{ rate = 1, kills = { s1 = 0.3 } }]
    trigger = [{ when = "s7 > 125", set = { k = "2.1 - k", s7 = 100 } }]
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "how",
    [{}, {"extra": UPSETS}, {"clutch": ", clutch = 1.5"}],  # uneven broods hide the gains
    ids=["calm", "upset", "broods"],
)
def test_glances_bound_the_integral_along_every_event_and_leave_the_run_alone(how, monkeypatch):
    model = ring(**how).with_settings(until=3, scale=2)
    spans = []
    leg = Glances._leg

    def noted(glances, end, go_to):
        start = glances._run.time
        outcome = leg(glances, end, go_to)
        spans.append((start, glances._kept[-1][0].sum(), glances._constants))
        return outcome

    monkeypatch.setattr(Glances, "_leg", noted)
    monkeypatch.setattr(audit_module, "_EVENTS_A_STRETCH", 0)  # so that nothing is traced
    runs, run = audited(model), ExactRun(model, seed=1)
    run.start_trace()
    assert (run.advance(model.report_times()).values == runs.values[0]).all()
    times, states = run.end_trace()
    exact = np.zeros_like(runs.tally.least)
    for start, length, constants in spans:
        lengths = np.diff(times.clip(start, start + length))
        rows = np.flatnonzero(lengths)
        exact += lengths[rows] @ channel_rates(model, constants, 0, states[rows], individuals=True)
    assert exact.sum() > 20_000
    assert ((runs.tally.least <= exact) & (exact <= runs.tally.most)).all()
    assert runs.tally.most == pytest.approx(runs.tally.least, rel=0.03)


@pytest.mark.slow
def test_glances_find_an_error_in_its_own_flow_alone(plant_error):
    # A sound audit fails for under one seed in a thousand.
    def faults():
        runs = audited(model := ring(), replicates=2)
        assert (runs.tally.least < runs.tally.most).all()  # a trace would leave no room between
        audit = judge_flows(model, runs.tally)
        return list(audit.index[audit["verdict"] != "agrees"])

    assert not faults()
    plant_error("k", 1.1)
    assert faults() == ["s7 births"]


@pytest.mark.parametrize(
    "death", ["if({s} > 110, 50, 1)", "2 - 100 / {s}", "1 + c * {s}", "exp({s} / 100) / 3"]
)
def test_a_rate_that_can_jump_cancel_or_soar_is_traced(death):
    model = ring("parameters.c = -0.0001", death).with_settings(until=0.1)
    tally = audited(model).tally
    assert tally.events.any()
    assert (tally.least == tally.most).all()


def test_bounds_on_a_single_state_are_its_rates():
    model = loads("""
        format = 1
        run.scale = 3
        species = { a = 5, b = 5 }
        derived.crowd = "max(a, b) / (1 + a)"
        event = [
            { name = "pairs", inputs = { a = 2 }, per = ["a", "a", "b"], rate = "crowd" },
            { name = "quota", inputs = { b = 3 }, rate = 2 },
        ]""")
    states = np.array([(a, b) for a in range(4) for b in range(5)], float)
    lengths, constants = np.arange(1.0, 21), model.constants()
    found = bounded_integrals(model, constants, lengths, np.stack([states.T, states.T], axis=1))
    expected = lengths @ channel_rates(model, constants, 0, states, individuals=True)
    assert found == pytest.approx(np.array([expected, expected]))


def test_stacked_rates_are_the_rates_taken_one_by_one():
    model = loads("""
        format = 1
        run.scale = 3
        parameters.k = 2
        species = { a = 5, b = 5 }
        pools = { p = 1, q = 1 }
        curves.hump = { x = [0, 1, 2], y = [0, 3, 1] }
        derived.crowd = "clamp(a - b, 0.1, k) / (1 + tan(tan(b / 9))) + initial(a)"
        flow = [{ from = "p", to = "q", rate = "a - b", two_way = true }]
        event = [
            { name = "pairs", inputs = { a = 2 }, per = ["a", "a", "b"], rate = "crowd" },
            { name = "quota", inputs = { b = 3 }, rate = "k" },
            { name = "late", inputs = { a = 1 }, rate = "hump(b) * (time > 1 and crowd != 6)" },
        ]""")
    rng = np.random.default_rng(1)
    states, times = rng.integers(0, 4, (2, 60, 4)).astype(float), 2 * rng.random((2, 60))
    points = Points(model, times[0], states[0], model.constants() | {"k": 1 + rng.random(60)})
    expected = points.moved(states[1], times[1]).rates()
    assert StackedRates(points).at(times[1], states[1]) == pytest.approx(expected, rel=1e-12)


def test_cells_that_share_their_matrices_still_follow_a_season():
    # Poisson counts again, whose mean follows m' = 100 (1 + sin(t) / 2) − m from 0.
    arrivals = ", ".join(f'{{ of = "s{n}", rate = "100 + 50 * sin(time)" }}' for n in range(24))
    deaths = ", ".join(f'{{ of = "s{n}", rate = 1 }}' for n in range(24))
    model = loads(f"""
        format = 1
        run.until = 10
        species = {{ {", ".join(f"s{n} = 0" for n in range(24))} }}
        arrival = [{arrivals}]
        death = [{deaths}]""")
    times = np.array([1.0, 4.0, 10.0])
    means = 100 + 25 * (np.sin(times) - np.cos(times)) - 75 * np.exp(-times)
    assert linear_noise(model, times).variances == pytest.approx(
        np.tile(means, (24, 1)).T, rel=1e-3
    )


def test_a_slope_that_changes_while_the_stocks_stand_still_is_followed():
    # The mean stays at 100. Its pull back is 1 until year 5 and then 4, for a variance of 100 / 4.
    model = loads("""
        format = 1
        run.until = 10
        species.a = 100
        arrival = [{ of = "a", rate = 100 }]
        death = [{ of = "a", rate = "1 + 1.5 * (1 + tanh(3 * (time - 5))) * (a / 100 - 1)" }]""")
    assert linear_noise(model, [10]).variances[0, 0] == pytest.approx(25, rel=1e-3)
