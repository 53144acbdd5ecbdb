"""The equations of landscapes, against closed forms and plain transcriptions."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from aggregate.landscapes import jacobian
from calibration.engines import class_of
from ecosystem.errors import InputError
from ecosystem.following import Watch
from ecosystem.loading import load, loads
from ecosystem.model import build_model
from ecosystem.positions import Source
from ecosystem.streams import random_stream

BOTH = pytest.mark.parametrize("engine", ["ode", "fixed"])
LINEAR = """
parameters = { b = 0, d = 0 }
species.n = 0
birth = [{ parent = "n", rate = "b" }]
death = [{ of = "n", rate = "d" }]
"""
WITHOUT_SPACE = [
    "pond",
    "deer",
    "forage",
    "isle-royale",
    "june-sucker",
    "loggerhead",
    "logging-tourism",
    "vsem-et",
]
THREE = """landscape.patches = [
    { patch = "A", n = 60, area = 2 }, { patch = "B", n = 30 }, { patch = "C", area = 0.5 }
]
"""


def begin(text, until, engine="ode", seed=0, **settings):
    steps = {"dt": 0.01, "method": "rk4"} if engine == "fixed" else {}
    model = loads(f"format = 1\n{text}").with_settings(
        engine=engine, until=until, **steps | settings
    )
    run = class_of(model)(model, seed=seed)
    run.reports_patches = True
    return run


def at_end(text, until, engine="ode", **settings):
    """The finished run, and the first stock in each patch."""
    run = begin(text, until, engine, **settings)
    trajectory = run.advance([until])
    assert trajectory.failure is None
    return run, trajectory.patches.values[0, :, 0]


def failure_of(text, engine="ode"):
    return begin(text, 10, engine).advance([10]).failure


@BOTH
def test_a_source_feeds_a_sink(engine):
    text = """landscape.patches = [
        { patch = "A", b = 1, d = 0.5, n = 100, area = 3 }, { patch = "B", b = 0.2, d = 1.2 }
    ]
    dispersal = [{ of = "n", rate = 0.5 }]"""
    assert at_end(LINEAR + text, 10, engine)[1] == pytest.approx([416.27, 126.04], abs=0.005)


@BOTH
def test_a_network_of_one_way_links(engine):
    text = """landscape.patches = [
        { patch = 1, b = 1, d = 0.6, n = 20 }, { patch = 2, b = 0.5, d = 0.5 },
        { patch = 3, b = 0.2, d = 0.7 },
    ]
    [[dispersal]]
    of = "n"
    links = [
        { from = 1, to = 2, rate = 0.3 }, { from = 2, to = 1, rate = 0.1 },
        { from = 2, to = 3, rate = 0.2 }, { from = 3, to = 1, rate = 0.05 },
        { from = 3, to = 2, rate = 0.4 },
    ]"""
    assert at_end(LINEAR + text, 5, engine)[1] == pytest.approx([41.408, 26.804, 4.406], abs=5e-4)


@pytest.mark.slow
def test_a_front_on_a_line_goes_at_its_known_speed():
    text = """species.n = "if(patch.x == 0, 100, 0)"
    birth = [{ parent = "n", rate = 1 }]
    death = [{ of = "n", rate = "n / 100" }]
    landscape.grid = [340]
    dispersal = [{ of = "n", rate = 2 }]"""
    totals = begin(text, 150).advance([50, 150]).values[:, 0]
    assert np.diff(totals)[0] / 100 / 100 == pytest.approx(2.0562, abs=1e-4)


def test_a_trickle_of_founders_is_followed_beside_a_full_patch():
    text = """landscape.patches = [{ patch = "A", n = 100 }, { patch = "B", b = 1 }]
    dispersal = [{ of = "n", links = [{ from = "A", to = "B", rate = 1e-30 }] }]"""
    assert at_end(LINEAR + text, 70)[1][1] == pytest.approx(1e-28 * math.expm1(70), rel=1e-4)


def test_founders_that_come_through_a_sink_are_followed_too():
    text = """landscape.patches = [
        { patch = "A", n = 100 }, { patch = "B" }, { patch = "C", b = 1 }
    ]
    [[dispersal]]
    of = "n"
    links = [{ from = "A", to = "B", rate = 1e-15 }, { from = "B", to = "C", rate = 1e-15 }]"""
    assert at_end(LINEAR + text, 70)[1][2] == pytest.approx(1e-28 * math.exp(70), rel=1e-4)


def test_shared_weather_correlates_the_patches():
    """The estimate's standard error is about 0.025, so this fails falsely once in 15,000 seeds."""
    text = """year_length = 1
    species.n = 100
    environment.e = { distribution = "normal", mean = 0, sd = 0.2, between_patches = 0.6 }
    birth = [{ parent = "n", rate = "max(1 + e, 0)" }]
    death = [{ of = "n", rate = "n / 100" }]
    landscape.grid = [2]"""
    counts = begin(text, 900, "fixed", dt=0.25).advance(np.arange(1, 901)).patches.values[..., 0]
    assert np.corrcoef(counts.T)[0, 1] == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize(("name", "area"), [("pond", 1), *[(name, 3) for name in WITHOUT_SPACE]])
def test_one_patch_is_the_model_at_that_scale(name, area):
    model = load(name)
    until = model.settings.start + (model.until - model.settings.start) / 5
    model = model.with_settings(
        engine="fixed" if model.settings.dt else "ode", until=until, scale=1
    )
    document = model.document() | {"landscape": {"patches": [{"patch": "A", "area": area}]}}
    pair = model.with_settings(scale=area), build_model(document, Source(name), name)
    runs = [class_of(each)(each, seed=3) for each in pair]
    events, times = (
        tuple(model.structure.event_names()),
        np.linspace(model.settings.start, until, 7),
    )
    plain, patch = (run.advance(times, totals=events) for run in runs)
    assert patch.failure is plain.failure is None
    assert patch.values == pytest.approx(plain.values, rel=1e-6)
    for event in events:
        assert patch.totals[event] == pytest.approx(plain.totals[event], rel=1e-6)
    plain, patch = ({entry[:-1]: entry.change for entry in run.ledger()} for run in runs)
    assert patch == pytest.approx(plain, rel=1e-6)


@BOTH
@pytest.mark.parametrize("unsettled", ["return", "die"])
def test_journeys_follow_a_plain_transcription(engine, unsettled):
    areas = np.array([2, 1, 0.5])

    def derivative(_, state):
        n, change = state[:3], np.zeros(6)
        for origin, to in np.argwhere(~np.eye(3, dtype=bool)):
            leaving = 0.01 * n[origin] ** 2 / areas[origin] / 2
            settlers = 0.8 * leaving / (1 + n[to] / areas[to] / 20)
            dead = 0.2 * leaving if unsettled == "return" else leaving - settlers
            change[[origin, to, 3, 4, 5]] += -settlers - dead, settlers, leaving, settlers, dead
        return change

    expected = solve_ivp(derivative, (0, 4), [60, 30, 0, 0, 0, 0], rtol=1e-10, atol=1e-10).y[:, -1]
    text = f"""[[dispersal]]
    of = "n"
    rate = "0.01 * n"
    mortality = 0.2
    settlement = "1 / (1 + n / 20)"
    unsettled = "{unsettled}"
    """
    run = begin(LINEAR + THREE + text, 4, engine)
    trajectory = run.advance([2, 4], totals=("n dispersal",))
    assert [*run.patch_state()[:, 0], *run.journeys()[0]] == pytest.approx(expected, rel=1e-7)
    assert trajectory.totals["n dispersal"][-1] == pytest.approx(expected[3], rel=1e-7)
    assert 90 + sum(entry.change for entry in run.ledger()) == pytest.approx(run.state()[0])


def test_a_total_rate_sends_no_more_than_comes_in():
    text = """landscape.patches = [{ patch = "A", n = 10 }, { patch = "B" }]
    arrival = [{ of = "n", rate = 1, patches = ["A"] }]
    dispersal = [{ of = "n", total_rate = 6, patches = ["A"] }]"""
    run, ends = at_end(LINEAR + text, 5)
    assert ends == pytest.approx([0, 15])
    assert run.journeys()[0] == pytest.approx([15, 15, 0])


@BOTH
def test_young_that_are_sent_out_have_the_sex_ratio(engine):
    text = """species.n = { start = 0, female_share = 0.25 }
    landscape.patches = [{ patch = "A", n = 40 }, { patch = "B" }]
    dispersal = [{ of = "n", offspring = "n", rate = 2, mortality = 0.5, patches = ["A"] }]"""
    run, _ = at_end(text, 3, engine)
    assert run.patch_state() == pytest.approx(np.array([[10, 30], [7.5, 22.5]]))


@pytest.mark.parametrize("settlement", ["", ', settlement = "1 + 0 * n"'])
def test_stiff_dispersal_takes_long_implicit_steps(settlement):
    text = f"""species.n = "10 + patch.x"
    birth = [{{ parent = "n", rate = "patch.y / 10" }}]
    landscape = {{ grid = [5, 4], wrap = true }}
    dispersal = [{{ of = "n", rate = 1e6{settlement} }}]"""
    run, ends = at_end(text, 5)
    cells = run.landscape.patches.grid.cells
    gaps = np.abs(cells[:, None] - cells)
    are_neighbours = np.minimum(gaps, [5, 4] - gaps).sum(axis=2) == 1
    matrix = 1e6 * (are_neighbours / 4 - np.eye(20)) + np.diag(cells[:, 1] / 10)
    assert ends == pytest.approx(expm(5 * matrix) @ (10 + cells[:, 0]), rel=1e-6)
    assert run._integrator.reviews < 3  # explicit steps would need a thousand


def test_a_jacobian_that_is_too_large_leaves_the_steps_explicit(monkeypatch):
    monkeypatch.setattr(jacobian, "_MOST_FILLED", 2)
    run, ends = at_end(LINEAR + THREE + 'dispersal = [{ of = "n", rate = 100 }]', 10)
    assert ends == pytest.approx([30, 30, 30])
    assert not run._integrator.clock["implicit"]


def test_a_rate_that_tends_to_zero_is_no_failure():
    text = """species.n = "1 + patch.x"
    birth = [{ parent = "n", rate = "3 * (1 - n / 70)" }]
    landscape.grid = [6]
    dispersal = [{ of = "n", rate = 1 }]"""
    assert at_end(text, 500)[1] == pytest.approx(70, rel=1e-7)


MOVES = [
    '{ of = "n", from = "A", to = "B", animals = 45, at = 1, mortality = 0.2 }',
    '{ of = "n", from = "A", to = "C", share = 0.75, at = 1 }',
    '{ of = "n", from = "B", to = "C", number = 10, at = 1 }',
]


@BOTH
@pytest.mark.parametrize("order", [1, -1])
def test_moves_at_one_moment_read_one_state_and_share_a_shortfall(engine, order):
    run = begin(f"{LINEAR}{THREE}translocation = [{', '.join(MOVES[::order])}]", 2, engine)
    totals = run.advance([2], totals=("n from A to B",)).totals
    assert run.patch_state()[:, 0] == pytest.approx([0, 30 - 10 + 24, 30 + 10])
    assert totals["n from A to B"] == pytest.approx([30])
    assert sum(entry.change for entry in run.ledger()) == pytest.approx(-6)


def test_settlement_at_a_set_time_is_read_before_anyone_moves():
    text = 'dispersal = [{ of = "n", share = 0.5, at = 1, settlement = "if(n > 0, 0.2, 1)" }]'
    assert at_end(LINEAR + THREE + text, 2)[1] == pytest.approx([43.5, 24, 22.5])


@BOTH
def test_times_and_seasons_may_differ_by_patch(engine):
    text = """parameters.t = 1
    species.n = 10
    landscape.patches = [{ patch = "A" }, { patch = "B", t = 2.5 }]
    harvest = [{ of = "n", share = 0.5, at = "t", every = "t" }]
    death = [{ of = "n", rate = 0.1, when = "time >= t" }]"""
    expected = [10 / 2**4 * math.exp(-0.3), 10 / 2 * math.exp(-0.15)]
    assert at_end(text, 4, engine)[1] == pytest.approx(
        expected, rel=1e-8 if engine == "ode" else 1e-3
    )


def test_a_condition_on_time_is_read_exactly_in_each_patch():
    text = """parameters.t = 0.3
    species.n = 0
    landscape.patches = [{ patch = "A" }, { patch = "B", t = 0.35 }, { patch = "C", t = 0.7 }]
    release = [{ of = "n", number = 1, every = 0.1, when = "mod(time, 1) == t" }]"""
    assert list(at_end(text, 3.5)[1]) == [4, 0, 3]


def test_a_threshold_rule_acts_in_its_own_patch():
    text = """landscape.patches = [
        { patch = "A", n = 20, area = 2, b = 1 }, { patch = "B", n = 1, b = 1 }
    ]
    trigger = [{ when = "n > 50", set = { b = 0 } }]"""
    run, ends = at_end(LINEAR + text, 3)
    assert ends == pytest.approx([100, math.exp(3)])
    assert list(run.patch_constants()["b"]) == [0, 1]
    assert run.constants["b"] == pytest.approx(1 / 3)


@BOTH
def test_a_local_catastrophe_has_a_stream_in_each_patch(engine):
    text = 'catastrophe = [{ name = "dry", rate = 0.5, kills = { n = 0.5 }, extent = "local" }]'
    run = begin(LINEAR + THREE + text, 10, engine, seed=4)
    run.advance([10])
    waits = [random_stream(4, 0, f"action dry in {name}").exponential(size=50) for name in "ABC"]
    blows = (np.cumsum(waits, axis=1) / 0.5 <= 10).sum(axis=1)
    assert run.patch_state()[:, 0] == pytest.approx([60, 30, 0] * 0.5**blows)


def test_a_regional_pulse_is_the_one_without_a_landscape():
    size = '{ distribution = "lognormal", mean = 2, sd = 1 }'
    text = f'species.n = 0\npulse = [{{ rate = 4, add = {{ n = "size" }}, size = {size} }}]\n'
    (plain,) = begin(text, 10).advance([10]).values[0]
    assert at_end(text + "landscape.grid = [2]", 10)[1] == pytest.approx([plain, plain])


def test_parameters_can_be_set_for_one_patch_or_the_rest():
    run = begin(LINEAR + THREE.replace("n = 30", "n = 30, d = 1"), 2)
    run.set_parameters({"d@A": 2})
    run.set_parameters({"d": 3})
    assert list(run.patch_constants()["d"]) == [2, 1, 3]
    run.advance([1])
    assert run.patch_state()[:, 0] == pytest.approx([60 * math.exp(-2), 30 / math.e, 0])
    with pytest.raises(InputError, match="Z"):
        run.set_parameters({"d@Z": 1})


@BOTH
def test_presence_and_outcomes_do_not_wait_for_a_report(engine):
    text = """landscape.patches = [{ patch = "A", n = 20, d = 1 }, { patch = "B", n = 0.1, b = 1 }]
    release = [{ of = "n", number = 2, at = 4, patches = ["A"] }]"""
    run = begin(LINEAR + text, 6, engine)
    held, n = run.model.expression("occupied(n)"), run.model.expression("n")
    run.follow([Watch("mean", held, 0, 6), Watch("maximum", n, 3, 6, patch="A")])
    patches = run.advance([0, 6]).patches
    peak = 2 + 20 * math.exp(-4)
    times = [math.log(20) + math.log(peak), 6 - math.log(10)]
    assert patches.occupied[:, 0].tolist() == [1, 1]
    assert patches.presence.arrival[:, 0] == pytest.approx([0, math.log(10)], abs=1e-4)
    assert patches.presence.first_loss[:, 0] == pytest.approx([math.log(20), math.inf], abs=1e-4)
    assert patches.presence.losses[:, 0].tolist() == [2, 0]
    assert patches.presence.time_held[:, 0] == pytest.approx(times, abs=1e-4)
    assert run.outcomes() == pytest.approx([sum(times) / 6, peak], abs=1e-4)


def test_many_reports_are_made_a_few_at_a_time(monkeypatch):
    monkeypatch.setattr("aggregate.landscapes.run._VALUES_AT_ONCE", 20)
    times = np.repeat(np.linspace(0, 2, 21), 2)
    values = begin(LINEAR.replace("d = 0", "d = 1") + THREE, 2).advance(times).patches.values
    assert values[..., 0] == pytest.approx(np.outer(np.exp(-times), [60, 30, 0]))


@BOTH
@pytest.mark.parametrize(
    ("event", "said"),
    [
        ('arrival = [{ of = "n", rate = "4 - time * patch.area" }]', '"A", the rate of "n arr'),
        (
            'dispersal = [{ of = "n", rate = "1 / (time < 2)" }]',
            '"A", the rate of "n dispersal" is inf',
        ),
        (
            'dispersal = [{ of = "n", rate = 1, settlement = "time / 4 / patch.area" }]',
            '"C", "n disp',
        ),
        ('dispersal = [{ of = "n", share = "time * patch.area / 2", at = 2 }]', "a share of 2"),
        ('harvest = [{ of = "n", share = "time / patch.area * 0.6", at = 2 }]', '"B"'),
    ],
)
def test_a_bad_value_names_its_patch(engine, event, said):
    failure = failure_of(LINEAR + THREE + event, engine)
    assert failure.kind == "bad value"
    assert failure.time == pytest.approx(2, abs=0.011)
    assert said in failure.message


@BOTH
def test_the_limit_is_on_the_total(engine):
    failure = failure_of(
        LINEAR.replace("b = 0", "b = 1") + THREE + "run.max_population = 900", engine
    )
    assert (failure.kind, failure.time) == ("explosion", pytest.approx(math.log(10), abs=0.011))


def test_a_landscape_that_would_not_fit_is_refused():
    text = """species.n = { start = 1, max_age = 30 }
    year_length = 1
    landscape.grid = [25, 25]
    dispersal = [{ of = "n", rate = 1, kernel = { shape = "uniform" } }]"""
    with pytest.raises(InputError, match="the limit is 1"):
        begin(text, 1)


@BOTH
@pytest.mark.parametrize("landscape", ["", "landscape.grid = [2]"])
def test_the_ledger_keeps_the_young_of_a_clutch_that_has_since_changed(engine, landscape):
    text = """parameters.c = 1
    species.n = 10
    birth = [{ parent = "n", rate = 1, clutch = { distribution = "poisson", mean = "c" } }]
    trigger = [{ at = 1, set = { c = 0.5 } }]
    """
    run = begin(text + landscape, 3, engine)
    run.advance([3])
    assert run.ledger()[0].change == pytest.approx((20 if landscape else 10) * math.expm1(2))


def test_a_step_that_misplaces_animals_is_reported_though_their_total_is_right():
    text = """
    format = 1
    run.until = 2
    species.a = "if(patch.x == 0, 100, 0)"
    dispersal = [{ of = "a", rate = 1.8 }]
    landscape.grid = [2]
    """
    for step, is_reported in ((1, True), (0.001, False)):
        model = loads(text).with_settings(engine="fixed", dt=step)
        first = class_of(model)(model).advance([0, 1, 2])
        assert ('a in "x' in (class_of(model).caveat(model, first, 0) or "")) == is_reported
