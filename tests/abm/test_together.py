"""A replicate is the same run on its own, in any batch and in any lane."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.engines import engine_class, run_in_turn, run_together
from ecosystem.ensemble import batches
from ecosystem.following import Watch
from ecosystem.loading import load
from ecosystem.streams import first_uniforms, random_stream, stream_states
from tests.abm.support import model

EVERYTHING = """
parameters = { crowding = 0.002, quota = 30 }
species.frog = { stages = { egg = 300, adult = 200 }, female_share = 0.4 }
species.heron = 3
pools.water = 2
curves.thirst = { x = [0, 1, 2, 3], y = [2, 1, 0.9, 0.5] }
environment.spring = { distribution = "gamma", mean = 1, sd = 0.4 }
birth = [{ parent = "frog.adult", rate = "spring * (1.2 + sin(time))", clutch = 3 }]
maturation = [
    { from = "frog.egg", to = "frog.adult", after = 0.5, distribution = "gamma", shape = 3 },
]
death = [
    { of = "frog.adult", rate = "thirst(water) * crowding * frog.adult" },
    { of = "frog.egg", rate = "if(frog.egg > 400, 1, 0.2) ^ 2" },
    { of = "heron", rate = "0.3 + log(spring - 0.25) * 0", season = [0.1, 0.6] },
]
predation = [{ name = "meals", predator = "heron", prey = "frog.adult", rate = 0.05 }]
flow = [{ to = "water", rate = "spring" }, { from = "water", rate = "0.5 * water" }]
release = [
    { of = "heron", number = 4, during = [1, 4] },
    { of = "frog.egg", number = 900, during = [2, 3] },
]
harvest = [{ name = "take", of = "frog.adult", number = "quota", at = 0.5, every = 1 }]
catastrophe = [{ rate = 0.5, kills = { frog = 0.3 } }]
trigger = [{ when = "frog.adult > 500", set = { quota = "2 * quota" } }]
"""
CULL = 'harvest = [{ of = "a", share = 1, at = 0.5, every = 1 }]'
CEILING = 'death = [{ of = "a", rate = "inf", when = "a > 10" }]'
BETA = '{ distribution = "beta", mean = 0.5, sd = 0.1 }'


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["exact", "leap"])
@pytest.mark.parametrize("name", ["everything", "pond"])
def test_a_batch_gives_what_each_run_gives_alone(engine, name):
    if name == "pond":
        web, values = load("pond").with_settings(until=0.2 if engine == "exact" else 23), None
        how = {"watches": [Watch("mean", web.expression("total(newt)"), 0, web.until)]}
    else:
        web = model(EVERYTHING, until=5, every=0.5)
        values = {number: {"crowding": 0.002 + 0.001 * (number // 7)} for number in range(40)}
        adults = web.expression("frog.adult")
        watches = [
            Watch("mean", adults, 1, 2),
            Watch("falls to", adults, 0, 5, web.expression("150")),
        ]
        how = {"watches": watches, "totals": ("meals", "take")}
    web = web.with_settings(engine=engine)
    how |= {"seed": 3, "times": web.report_times(), "values": values}
    numbers = [30, *range(4, 23)]
    together = run_together(web, numbers, **how)
    assert bool(together.failures) == (name == "everything")  # in a spring under 0.25
    for place, (run, alone) in enumerate(run_in_turn(web, numbers, **how)):
        found = together.one(place)
        assert found.failure == alone.failure
        np.testing.assert_array_equal(found.values, alone.values)
        np.testing.assert_equal(dict(found.totals), dict(alone.totals))
        np.testing.assert_array_equal(together.outcomes[place], run.outcomes())
        ledger = zip(together.lines, together.changes[place], strict=True)
        assert [(*line, change) for line, change in ledger if not np.isnan(change)] == run.ledger()


@pytest.mark.parametrize("engine", ["exact", "leap", "ode"])
def test_a_replicate_that_cannot_start_leaves_the_others(engine):
    web, errors = model(EVERYTHING, until=0.1, engine=engine), {}
    values = {0: {"heron": -1}, 1: {}, 2: {"heron": -1}, 3: {"heron": 7}}
    found = run_together(web, range(4), seed=1, times=[0], values=values, errors=errors)
    assert (found.replicates, list(errors)) == ([1, 3], [0, 2])
    assert found.values[:, 0, web.columns.index("heron")].tolist() == [3, 7]
    assert run_together(web, [0], seed=1, times=[0], values=values, errors={}).replicates == []


@given(st.integers(0, 2**200), st.integers(0, 2**32 - 5))
def test_streams_that_are_seeded_together_are_numpys(seed, first):
    numbers, purposes = range(first, first + 4), ["events", "weather 1.0", "action é"]
    states = stream_states(seed, numbers, purposes)
    for row, column in np.ndindex(states.shape[:2]):
        stream = random_stream(seed, numbers[row], purposes[column])
        assert (states[row, column] == stream.bit_generator.state["state"]["state"]).all()
        assert first_uniforms(states)[row, column] == stream.random()


@given(st.integers(1, 5000), st.integers(1, 64), st.integers(8, 2000), st.sampled_from([1, 8]))
def test_batches_cover_the_replicates_once_and_keep_every_worker_busy(
    count, workers, largest, lanes
):
    found = list(batches(range(count), workers, largest, lanes))
    assert [number for batch in found for number in batch] == list(range(count))
    assert max(map(len, found)) <= min(largest, -(-count // workers))


@pytest.mark.parametrize(
    ("engine", "text"),
    [
        ("exact", 'release = [{ of = "a", number = 2e5, at = 0, every = 1 }]\n' + CULL),
        ("leap", "".join(f"environment.e{n} = {BETA}\n" for n in range(40))),
        ("leap", f'release = [{{ of = "a", number = 1e9, at = 0, every = 1 }}]\n{CEILING}'),
    ],
)
def test_work_that_is_no_event_still_lets_ctrl_c_through(engine, text):
    shares = []

    def stop(share):
        shares.append(share)
        if len(shares) == 5:  # the first few are for more room
            raise KeyboardInterrupt

    busy = model(f"species.a = 0\n{text}", engine=engine)
    with pytest.raises(KeyboardInterrupt):
        run_together(busy, range(400), seed=1, times=[100], heartbeat=stop)
    assert shares[-1] < 0.1


@pytest.mark.parametrize("engine", ["exact", "leap"])
def test_a_long_curve_makes_batches_small(engine):
    points = list(range(5000))
    curve = f'curves.c = {{ x = {points}, y = {points} }}\ndeath = [{{ of = "a", rate = "c(a)" }}]'
    long, short = (model(f"species.a = 5\n{text}") for text in (curve, ""))
    largest = engine_class(engine).largest_batch
    assert 1 <= largest(long) < 2**23 / (8 * len(points)) < largest(short)
