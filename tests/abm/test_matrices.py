"""Stage matrices on every engine, against their powers and their generating function.

The matrix is that of Crowder, Crouse, Heppell and Martin (1994), by way of Shoemaker's course NRES
470. Each z-test has the limit and the false-alarm rate that `support` states.
"""

import warnings

import numpy as np
import pytest

import heronry
from calibration.engines import run_together
from ecosystem.errors import InputError
from tests.abm.support import Z_LIMIT, has_chance, has_moments, model, z_of_mean

SURVIVAL = np.diag([0, 0.703, 0.657, 0.682, 0.809]) + np.diag([0.675, 0.047, 0.019, 0.061], -1)
FECUNDITY = np.array([0, 0, 0, 4.67, 61.90])
PROJECTION = SURVIVAL + np.outer([1, 0, 0, 0, 0], FECUNDITY)
START = np.array([477, 1295, 207, 15, 6])
STAGES = "species.turtle.stages = { a = 477, b = 1295, c = 207, d = 15, e = 6 }\n"
TURTLE = f"""{STAGES}[[matrix]]
of = "turtle"
survival = {SURVIVAL.tolist()}
fecundity = {FECUNDITY.tolist()}
"""


def ends(text, engine, until, runs):
    ecosystem = model(text, engine=engine, until=until)
    return run_together(ecosystem, range(runs), seed=1, times=[until]).values[:, -1]


def chance_of_none(years, survival=SURVIVAL):
    """By iterating the offspring generating function of the branching process."""
    gone = np.zeros(5)
    for _ in range(years):
        gone = (1 - (1 - gone) @ survival) * np.exp(FECUNDITY * (gone[0] - 1))
    return np.prod(gone**START)


@pytest.mark.parametrize("how", [{"engine": "ode"}, {"engine": "fixed", "dt": 1}])
@pytest.mark.parametrize(
    "text", [TURTLE, f'{STAGES}matrix = [{{ of = "turtle", projection = {PROJECTION.tolist()} }}]']
)
def test_the_equations_give_the_matrixs_powers_once_a_year_with_no_warning(text, how):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = heronry.simulate(model(text), until=50, **how).populations
    assert table["time"].tolist() == list(range(51))
    powers = [np.linalg.matrix_power(PROJECTION, year) @ START for year in range(51)]
    np.testing.assert_allclose(table.iloc[:, 2:], powers, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "runs"), [("exact", 1000), ("leap", 20_000)])
def test_the_risk_and_the_mean_are_those_of_the_branching_process(engine, runs):
    assert chance_of_none(50) == pytest.approx(0.0719, abs=5e-5)
    left = ends(TURTLE, engine, 50, runs).sum(axis=1)
    assert has_chance(left == 0, chance_of_none(50))
    assert abs(z_of_mean(left, 166.03)) < Z_LIMIT
    planted = SURVIVAL - np.diag([0, 0, 0, 0, 0.04])
    assert not has_chance(left == 0, chance_of_none(50, planted))


@pytest.mark.parametrize("engine", ["exact", "leap"])
def test_fates_are_multinomial_and_young_are_poisson(engine):
    text = """species.a.stages = { x = 0, y = 30, z = 0 }
    [[matrix]]
    of = "a"
    survival = [[0, 0, 0], [1, 0.5, 0], [0, 0.4, 0]]
    fecundity = [0, 1.5, 100]"""
    young, stayed, moved = ends(text, engine, 1, 4000).T
    assert has_moments(young, 45, 45)
    assert has_moments(stayed, 15, 7.5)
    assert has_moments(stayed + moved, 27, 2.7)


def test_one_of_several_matrices_is_drawn_each_year_and_every_engine_meets_the_same():
    text = """species.a.stages = { x = 1, y = 0 }
    [[matrix]]
    of = "a"
    one_of = [
        { chance = 0.2, survival = [[0, 1], [1, 0]] },
        { chance = 0.5, survival = [[1, 0], [0, 1]] },
        { chance = 0.3, survival = [[1, 0], [0, 1]] },
    ]"""
    first, *others = (
        heronry.simulate(model(text), engine=engine, until=600, seed=4).populations["a.x"]
        for engine in ("ode", "exact", "leap")
    )
    assert has_chance(np.diff(first) != 0, 0.2)
    assert not has_chance(np.diff(first) != 0, 1 / 3)
    assert all(each.tolist() == first.tolist() for each in others)


def test_a_matrix_of_males_does_not_act_on_that_years_young():
    text = """species.a = { female_share = 0.25, start = { female = 8, male = 100 } }
    matrix = [
        { of = "a.female", survival = [[1]], fecundity = [[2]] },
        { of = "a.male", survival = [[0.1]] },
    ]
    derived.males = { value = "a.male", report = true }"""
    last = heronry.simulate(model(text), engine="ode", until=1).populations.iloc[-1]
    assert (last["a"], last["males"]) == pytest.approx((8 + 16 + 10, 12 + 10))


def test_a_parameter_that_takes_a_column_over_one_is_refused_before_the_run():
    text = """parameters.stay = 0.3
    species.a.stages = { x = 1, y = 0 }
    matrix = [{ of = "a", survival = [["stay", 0], [0.6, 0.5]] }]"""
    with pytest.raises(InputError, match=r"survivals of a\.x .* add up to 1\.1"):
        model(text).with_values({"stay": 0.5})


@pytest.mark.parametrize("engine", ["ode", "leap"])
@pytest.mark.parametrize(("names", "are_tied"), [(("wet", "dry"), True), (("hot", "cold"), False)])
def test_matrices_with_the_same_kinds_of_year_meet_the_same_years(engine, names, are_tied):
    def swapping(species, first, second):
        return f"""{{ of = "{species}", one_of = [
            {{ name = "{first}", survival = [[0, 1], [1, 0]] }},
            {{ name = "{second}", survival = [[1, 0], [0, 1]] }},
        ] }}"""

    text = f"""species = {{ a.stages = {{ x = 1, y = 0 }}, b.stages = {{ x = 1, y = 0 }} }}
    matrix = [{swapping("a", "wet", "dry")}, {swapping("b", *names)}]"""
    table = heronry.simulate(model(text), engine=engine, until=60, seed=1).populations
    assert (table["a.x"] == table["b.x"]).all() == are_tied
