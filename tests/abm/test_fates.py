"""Chances at set times, on every engine, against closed forms and counts worked out by hand.

Each z-test has the limit and the false-alarm rate that `support` states.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from abm.exact import ExactRun
from abm.leap import LeapRun
from aggregate.fixed import FixedRun
from aggregate.ode import OdeRun
from calibration.engines import run_together
from ecosystem.errors import InputError
from tests.abm.support import balances, has_chance, has_moments, model

RUNS = {"exact": ExactRun, "leap": LeapRun, "ode": OdeRun, "fixed": FixedRun}
stochastic = pytest.mark.parametrize("engine", ["exact", "leap"])
everywhere = pytest.mark.parametrize("engine", RUNS)


def path(engine, text, times, **how):
    reported = RUNS[engine](model(text, dt=0.25, **how), seed=1).advance(times)
    assert reported.failure is None
    return reported.values


def ends(engine, text, until=1, runs=4000, **how):
    """The columns at the end, by run."""
    ecosystem = model(text, engine=engine, until=until, every=until, **how)
    return run_together(ecosystem, range(runs), seed=1, times=[until]).values[:, -1]


@stochastic
def test_survivors_are_binomial_and_a_hazard_of_the_same_size_is_told_apart(engine):
    text = 'species.a = 40\ndeath = [{ of = "a", share = 0.3, every = 1 }]'
    left = ends(engine, text, until=2)[:, 0]
    assert has_moments(left, 40 * 0.49, 40 * 0.49 * 0.51)
    assert not has_moments(left, 40 * np.exp(-0.6), 40 * 0.49 * 0.51)


@stochastic
@pytest.mark.parametrize(
    ("young", "mean", "square"),
    [
        ("litters = { 0 = 0.1, 1 = 0.5, 4 = 0.4 }", 2.1, 6.9),
        ("clutch = 2.5", 2.5, 6.5),
        ('clutch = { distribution = "poisson", mean = "a / 10" }', 2, 6),
    ],
)
def test_young_are_a_sum_of_litters_over_those_who_breed(engine, young, mean, square):
    text = f'species.a = 20\nbirth = [{{ parent = "a", share = 0.6, at = 1, {young} }}]'
    variance = 0.6 * square - (0.6 * mean) ** 2
    assert has_moments(ends(engine, text)[:, 0] - 20, 20 * 0.6 * mean, 20 * variance)


@stochastic
def test_a_table_of_litters_works_at_a_rate_too(engine):
    text = """species.a.stages = { young = 0, adult = 10 }
    birth = [{ parent = "a.adult", rate = 2, litters = { 1 = 0.75, 5 = 0.25 } }]"""
    assert has_moments(ends(engine, text)[:, 0], 20 * 2, 20 * 7)


PAIRS = """
species.a = {{ female_share = 0.5, stages = {{ young = 0, adult = {{ female = 30, male = {} }} }} }}
birth = [{{ parent = "a.adult", at = 1, share = {}, {} }}]
"""


@everywhere
@pytest.mark.parametrize(
    ("males", "rule", "young"),
    [
        (0, "needs_mate = true", 0),
        (1, "needs_mate = true", 30),
        (7, "females_per_male = 1", 7),
        (7, "females_per_male = 3", 21),
        (70, "females_per_male = 1", 30),
    ],
)
def test_no_more_females_breed_than_the_males_can_mate_with(engine, males, rule, young):
    assert path(engine, PAIRS.format(males, 1, rule), [1])[0, 0] == pytest.approx(young)
    assert path(engine, PAIRS.format(males, 1, rule), [1], scale=7)[0, 0] == pytest.approx(
        7 * young
    )


@stochastic
def test_pairs_form_before_the_chance_of_breeding_is_taken(engine):
    young = ends(engine, PAIRS.format(10, 0.4, "females_per_male = 1"))[:, 0]
    assert has_moments(young, 4, 2.4)


def test_monogamy_limits_births_at_a_rate():
    text = PAIRS.replace("at = 1, share", "rate").format(10, 0.4, "females_per_male = 1")
    assert path("ode", text, [2])[0, 0] == pytest.approx(10 * 0.4 * 2)


@everywhere
def test_what_is_due_at_one_moment_comes_in_the_manuals_order(engine):
    text = """species.a.stages = { young = 0, adult = 10 }
    ceiling = [{ of = "a.young", number = 0 }]
    release = [{ of = "a.young", number = 5, at = 1 }]
    harvest = [{ of = "a.adult", number = 3, at = 1 }]
    maturation = [{ from = "a.young", to = "a.adult", share = 1, at = 1 }]
    death = [{ of = "a.adult", share = 1, at = 1 }]
    birth = [{ parent = "a.adult", clutch = 2, at = 1 }]"""
    assert path(engine, text, [0.5, 1]).tolist() == [[0, 10], [0, 17]]


@everywhere
def test_no_animal_matures_twice_at_one_moment(engine):
    text = """species.a.stages = { x = 1, y = 20, z = 300 }
    maturation = [
        { from = "a.x", to = "a.y", share = 1, every = 1 },
        { from = "a.y", to = "a.z", share = 1, every = 1 },
        { from = "a.z", to = "a.x", share = 1, every = 1, when = "time < 2" },
    ]"""
    assert path(engine, text, [1, 2]).tolist() == [[300, 1, 20], [0, 300, 21]]


@stochastic
def test_a_ceiling_keeps_each_animal_with_the_chance_that_leaves_it_on_average(engine):
    text = 'species.a.stages = { x = 30, y = 20 }\nceiling = [{ of = "a", number = 10 }]'
    assert has_moments(ends(engine, text, scale=2), np.array([12, 8]), np.array([9.6, 6.4]))


CLASSES = """
species.a = {{ start = [1, 20, 300], {} }}
derived.seen = {{ value = "a", report = true }}
"""


@everywhere
@pytest.mark.parametrize(
    ("keys", "start", "sizes"),
    [
        ("max_age = 2", 0, [321, 321, 21, 21, 1, 1, 0]),
        ("max_age = 2, birthday = 0.5", 1990, [321, 21, 21, 1, 1, 0, 0]),
        ("max_age = 2, birthday = 0.5", -7.5, [321, 321, 21, 21, 1, 1, 0]),
        ("plus_group = 2", 0, [321] * 7),
    ],
)
def test_all_turn_a_year_older_on_each_birthday_after_the_start(engine, keys, start, sizes):
    times = start + np.arange(7) / 2
    found = path(engine, CLASSES.format(keys), times, start=start, until=start + 3)
    assert found[:, 0].tolist() == sizes


@everywhere
def test_a_share_and_a_range_of_ages_follow_the_age_class(engine):
    text = (
        CLASSES.format("plus_group = 2")
        + """
    death = [{ of = "a", share = "age == 1", at = 0.5 }]
    harvest = [{ of = "a", ages = [2, inf], number = 1000, at = 1.5 }]"""
    )
    assert path(engine, text, [0.5, 1.5])[:, 0].tolist() == [301, 1]


@stochastic
def test_a_rate_follows_the_age_class_too(engine):
    text = 'species.a = { start = 50, max_age = 5 }\ndeath = [{ of = "a", rate = "0.2 * age" }]'
    alive = np.exp(-0.2 * (0 + 1 + 2 * 0.5))
    assert has_moments(
        ends(engine, text, until=2.5, runs=1000)[:, 0], 50 * alive, 50 * alive * (1 - alive)
    )
    assert path("ode", text, [2.5])[0, 0] == pytest.approx(50 * alive)


def test_with_no_classes_a_share_follows_each_animals_exact_age():
    text = """species.a = { start = 10, starting_ages = 5 }
    birth = [{ parent = "a", at = 0.3 }]
    death = [{ of = "a", at = 1.3, every = 1, share = "age == 2" }]"""
    assert path("exact", text, [1.3, 2.3])[:, 0].tolist() == [20, 10]
    with pytest.raises(InputError, match=r"each animal's age.*max_age"):
        LeapRun(model(text))


def test_a_share_and_a_clutch_follow_each_animals_traits():
    text = """[species.a]
    stages = { young = 0, adult = 20000 }
    traits.size = { distribution = "uniform", low = 0, high = 1 }
    [[death]]
    of = "a.adult"
    at = 1
    share = "1 - size"
    [[birth]]
    parent = "a.adult"
    at = 2
    clutch = "size"
    """
    young, adults = path("exact", text, [2])[0]
    assert has_chance(np.arange(20000) < adults, 1 / 2)
    assert has_chance(np.arange(adults) < young, 2 / 3)  # the mean size of survivors


def test_the_young_know_their_mother_who_keeps_her_identity():
    run = ExactRun(
        model(PAIRS.format(5, 1, "clutch = 40") + 'ceiling = [{ of = "a", number = 1e4 }]')
    )
    members = run.model.network.members
    (adults,) = members["a.adult.female"]
    before = set(run.residents(adults)[0]["id"])
    run.advance([1])
    parents = np.concatenate([run.residents(each)[0]["parent"] for each in members["a.young"]])
    assert dict(zip(*np.unique(parents, return_counts=True), strict=True)) == dict.fromkeys(
        before, 40
    )
    assert set(run.residents(adults)[0]["offspring"]) == {40}


BAD_YEARS = """
species.a.stages = { young = 0, adult = 1000 }
birth = [{ parent = "a.adult", at = 0.25, every = 1 }]
catastrophe = [{ chance = 0.3, cuts_breeding.a = 1, kills = { "a.adult" = 0.001 }, at = 0.75 }]
"""


def test_a_bad_year_cuts_breeding_and_kills_in_that_same_year_on_every_engine():
    times = np.arange(401)
    young, adults = path("ode", BAD_YEARS, times, until=400).T
    is_bad = np.diff(young) == 0
    assert has_chance(is_bad, 0.3)
    assert ((np.diff(adults) < 0) == is_bad).all()
    for engine in ("exact", "leap"):
        assert (
            (np.diff(path(engine, BAD_YEARS, times[:41], until=40)[:, 0]) == 0) == is_bad[:40]
        ).all()


def test_a_bad_year_leaves_the_rest_of_the_weather_as_it_was():
    weather = """environment.e = { distribution = "normal", mean = 0, sd = 1 }
    derived.seen = { value = "e", report = true }"""
    calm = path("ode", "species.a = 1\n" + weather, range(5))
    assert path("ode", BAD_YEARS + weather, range(5))[:, -1].tolist() == calm[:, -1].tolist()


@everywhere
@pytest.mark.parametrize(
    ("event", "words"),
    [
        ('death = [{ of = "a", every = 1, share = "time / 2.5" }]', "a.x a chance of 1.2"),
        ('birth = [{ parent = "a.x", every = 1, clutch = "2 - time" }]', "-1 young"),
        ('matrix = [{ of = "a", survival = [[0.5, 0], ["time / 5", 0]] }]', "survivals of a.x"),
    ],
)
def test_a_chance_that_leaves_its_range_stops_the_run_by_name(engine, event, words):
    text = "species.a.stages = { x = 10000, y = 0 }\n" + event
    failure = RUNS[engine](model(text, dt=1)).advance([5]).failure
    assert (failure.kind, failure.time) == ("bad value", pytest.approx(3))
    assert words in failure.message


@everywhere
def test_the_chances_of_an_empty_stock_are_not_looked_at(engine):
    text = 'species = { a = 0, b = 3 }\ndeath = [{ of = "a", every = 1, share = "b / a" }]'
    assert path(engine, text, [2]).tolist() == [[0, 3]]


@everywhere
def test_yearly_growth_stops_at_the_limit(engine):
    text = 'species.a = 1\nbirth = [{ parent = "a", every = 1, clutch = 9 }]'
    failure = RUNS[engine](model(text, dt=1, max_population=5000)).advance([9]).failure
    assert (failure.kind, failure.time) == ("explosion", pytest.approx(4))


@stochastic
def test_a_hunt_of_one_sex_is_a_fair_sample_of_its_stages(engine):
    text = """[species.a]
    female_share = 0.5
    stages = { x = { female = 5, male = 30 }, y = { female = 0, male = 10 } }
    [[harvest]]
    of = "a.male"
    number = 20
    at = 1
    """
    left = ends(engine, text)
    assert (left.sum(axis=1) == 25).all()
    assert has_moments(10 - left[:, 1], *stats.hypergeom.stats(40, 10, 20))


EVENTS = [
    'birth = [{ parent = "a.y", every = 0.75, share = 0.7, litters = { 1 = 0.5, 3 = 0.5 } }]',
    'death = [{ of = "a.male", every = 0.5, share = "0.1 * age" }, { of = "a", rate = 0.1 }]',
    'maturation = [{ from = "a.x", to = "a.y", every = 1, share = 0.5, ages = [1, 2] }]',
    'matrix = [{ of = "a", survival = [[0.2, 0.1], [0.5, 0.7]], fecundity = [0, 2] }]',
    'harvest = [{ of = "a.female", number = 3, every = 1 }, { of = "a.y.male", total_rate = 1 }]',
    'release = [{ of = "a.y.male", number = 4, at = 0.5, every = 1 }]',
    'ceiling = [{ of = "a", number = 60 }]',
    'predation = [{ predator = "b", prey = "a.male", rate = 0.01, efficiency = 0.3 }]',
]


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(st.sampled_from(EVENTS)), st.sampled_from(list(RUNS)))
def test_the_ledger_balances_and_running_totals_match_it(events, engine):
    text = """species.a = { female_share = 0.4, max_age = 3, stages = { x = 9, y = [0, 8, 30] } }
    species.b = 4
    """ + "\n".join(sorted(events))
    run = RUNS[engine](model(text, dt=0.125), seed=3)
    start = run.counts()
    totals = run.advance([4], totals=tuple(run.model.structure.event_names())).totals
    assert run.failure is None
    assert balances(run, start)
    for name in {
        "a.male deaths",
        "a.x to a.y",
        "a ceiling",
        "a matrix",
        "a ageing",
    } & totals.keys():
        kinds = ("maturation",) if " to " in name else ("death",)
        lost = [
            e.change for e in run.ledger() if e.event == name and e.kind in kinds and e.change < 0
        ]
        assert totals[name][0] == pytest.approx(-sum(lost))


@stochastic
def test_looking_before_each_draw_shows_the_state_before_it_and_changes_nothing(engine):
    ecosystem = model(
        "species.a = { female_share = 0.4, stages = { x = 9, y = 30 } }\n" + EVENTS[3]
    )
    plain, watched, seen = RUNS[engine](ecosystem), RUNS[engine](ecosystem), []
    watched.before_actions(lambda action: seen.append((watched.time, *watched.counts().values())))
    values = plain.advance(range(4)).values
    assert watched.advance(range(4)).values.tolist() == values.tolist()
    assert seen == [(year + 1, *values[year]) for year in range(3)]


@pytest.mark.parametrize("at", [0.75, 1990.75, -3.25, 0, -2])
def test_a_bad_year_kills_at_its_time_of_year_from_the_start_of_the_run(at):
    text = f"species.a = 16\ncatastrophe = [{{ chance = 1, kills = {{ a = 0.5 }}, at = {at} }}]"
    assert path("ode", text, [-2, -1, 0], start=-2, until=0)[:, 0].tolist() == [16, 8, 4]


def test_maturations_whose_times_are_written_differently_still_move_nobody_twice():
    chain = """species.a.stages = { x = 16, y = 0, z = 0 }
    maturation = [
        { from = "a.x", to = "a.y", share = 0.5, every = 1 },
        { from = "a.y", to = "a.z", share = 0.5, every = 1, at = 1 },
    ]"""
    assert path("ode", chain, [1]).tolist() == [[8, 8, 0]]


def test_a_release_or_a_harvest_with_no_first_time_comes_an_interval_after_the_start():
    text = """species.a = 0
    release = [{ of = "a", number = 5, every = 2 }]
    harvest = [{ of = "a", number = 1, every = 3 }]"""
    assert path("exact", text, [10, 11, 12, 13], start=10)[:, 0].tolist() == [0, 0, 5, 4]
