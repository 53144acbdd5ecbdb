"""The compiled rules of a run against their plain statement in Python, which `ode` runs on.

The models have pools and no flows, so that nothing is left to either engine but the rules.
"""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from abm.exact import ExactRun
from abm.leap import LeapRun
from aggregate.ode import OdeRun
from ecosystem.breakpoints import Breakpoints
from ecosystem.errors import InputError
from ecosystem.following import Follower, Watch
from tests.abm.support import model

DISTRIBUTIONS = [
    '"normal", mean = 1, sd = 0.2',
    '"lognormal", mean = 1, sd = 0.3',
    '"gamma", mean = 1, shape = 0.7',
    '"uniform", low = 0.5, high = 2',
    '"beta", mean = 0.6, sd = 0.2',
    '"weibull", shape = 1.5, scale = 2',
    '"gompertz", initial_rate = 0.4, ageing_rate = 0.3',
    '"poisson", mean = 2.5',
    '"poisson", mean = 900',
    '"bernoulli", mean = 0.3',
    '"fixed", value = 3',
]
CONDITIONS = [
    *("time > 2", "time >= 2.1", "mod(time, 1) == 0.3", "mod(time, 0.7) < 0.1", "time != 3"),
    *("floor(12 * mod(time, 1)) == 0", "month(mod(time, 1)) > 1", "ramp(time) > 1.5"),
    *(
        "abs(time - 2) < 0.5",
        "min(time, 4 - time) > 1",
        "ceil(time / 0.3) == 4",
        "round(time) == 2",
    ),
    *("x > 12", "x < y", "e > 1", "time > k and f < 1", "x > 11 or time == 1", "log(x - 10) > 0"),
]
AMOUNTS = ["1", "e", "x / 2", "k * f", "month(mod(time, 1))", "floor(3 * time)", "y - 12"]

conditions, amounts = st.sampled_from(CONDITIONS), st.sampled_from(AMOUNTS)
distributions = st.sampled_from(DISTRIBUTIONS)
changes = st.builds('{} = "{}"'.format, st.sampled_from("xyk"), amounts)
moments = st.sampled_from(
    ["at = 1", 'at = "1/3"', 'at = 0, every = "1/12"', "at = -1, every = 0.7"]
)
triggers = st.one_of(
    st.builds('{{ when = "{}", set = {{ {} }} }}'.format, conditions, changes),
    st.builds('{{ {}, when = "{}", set = {{ {} }} }}'.format, moments, conditions, changes),
    st.builds("{{ {}, set = {{ {} }} }}".format, moments, changes),
)
BASE = """
pools = {{ x = 10, y = {{ start = 11, can_be_negative = true }} }}
parameters.k = 1
derived.seen = {{ value = "e + 10 * f + 100 * k + x", report = true }}
curves.month = {{ x = [0, 0.25, 0.5], y = [1, 2, 0], interpolation = "step" }}
curves.ramp = {{ x = [1, 2, 3], y = [1, 2, 0] }}
environment.e = {{ distribution = {}, autocorrelation = 0.5, correlation = {{ f = -0.4 }} }}
environment.f = {{ distribution = {}, autocorrelation = 0.3 }}
pulse = [{{ name = "rain", rate = 2, size = {{ distribution = {} }}, add = {{ x = "size" }} }}]
trigger = [{}]
"""


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.tuples(*[distributions] * 3), st.lists(triggers, max_size=4), st.integers(0, 99))
def test_all_that_is_due_happens_as_it_does_in_python(drawn, actions, seed):
    named = [f'{{ name = "rule {n}",{action[1:]}' for n, action in enumerate(actions)]
    try:
        ecosystem = model(BASE.format(*drawn, ", ".join(named)), until=4, every=1 / 12, scale=3)
    except InputError:
        assume(False)
    of = ecosystem.expression("x + y * e")
    watches = [Watch(measure, of, 0.5, 3) for measure in ("mean", "minimum", "maximum", "value")]
    watches.append(Watch("rises to", of, 1, 4, ecosystem.expression("90")))
    runs = [engine(ecosystem, seed=seed) for engine in (OdeRun, ExactRun, LeapRun)]
    for run in runs:
        run.follow(watches)
    plain, *compiled = (run.advance(ecosystem.report_times(), totals=("rain",)) for run in runs)
    for run, found in zip(runs[1:], compiled, strict=True):
        assert (found.failure and found.failure.message) == (
            plain.failure and plain.failure.message
        )
        np.testing.assert_allclose(found.values, plain.values, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(found.totals["rain"], plain.totals["rain"], rtol=1e-8)
        np.testing.assert_allclose(run.outcomes(), runs[0].outcomes(), rtol=1e-8, atol=1e-8)
        assert run.action_changes() == pytest.approx(runs[0].action_changes(), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("rate", [*CONDITIONS[:12], "ramp(4 - time)", "max(time / 2, k, 0.1 * x)"])
def test_a_run_stops_at_the_breakpoints_that_python_finds(rate):
    text = (
        BASE.format(*DISTRIBUTIONS[:3], "").partition("environment.e")[0].replace("e + 10 * f", "0")
    )
    ecosystem = model(f'{text}flow = [{{ to = "y", rate = "{rate}" }}]', until=4)
    finder, expected = Breakpoints(ecosystem, ecosystem.constants()), [0.0]
    while expected[-1] < 4:
        expected.append(min(finder.after(expected[-1]), 4))
    run, stops = LeapRun(ecosystem), [0.0]
    run.pause_at_stops(True)
    run.advance([4], heartbeat=stops.append)
    assert stops == expected


@pytest.mark.parametrize("engine", [ExactRun, LeapRun])
def test_outcomes_are_those_that_python_takes_from_the_trace(engine):
    web = model(
        """
        species.a = 40
        pools.w = 5
        birth = [{ parent = "a", rate = 1 }]
        death = [{ of = "a", rate = "a / 40" }]
        flow = [{ to = "w", rate = "a / 10" }, { from = "w", rate = "w" }]
        """,
        scale=3,
    )
    asked = [("mean", "a"), ("mean", "a * w + time"), ("value", "a / initial(a)"), ("mean", "w")]
    if engine is ExactRun:  # `leap` takes other steps for these
        asked += [
            ("range", "a"),
            ("minimum", "a - w"),
            ("falls to", "a - 110"),
            ("rises to", "a - 1e3"),
        ]
    watches = [Watch(measure, web.expression(of), 1, 3) for measure, of in asked]
    followed, traced = engine(web, seed=2), engine(web, seed=2)
    plain = Follower(web, watches, one_by_one=engine.keeps_individuals)
    followed.follow(watches)
    traced.start_trace(plain.compartments)
    assert (followed.advance([1, 3, 4]).values == traced.advance([1, 3, 4]).values).all()
    plain.add(np.column_stack(traced.end_trace()), traced.constants)
    np.testing.assert_allclose(followed.outcomes(), plain.outcomes(4), rtol=1e-9)
