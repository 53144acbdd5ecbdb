"""Lifespans and rates that follow age. `cohorts` gives the false-alarm rate."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from abm.exact import ExactRun
from abm.leap import LeapRun
from aggregate.ode import OdeRun
from ecosystem.errors import InputError
from tests.abm.cohorts import fits, followed, has_mean, is_binomial
from tests.abm.support import model

VOLES = 10_000


def gompertz(age):
    return 0.05 / 0.5 * np.expm1(0.5 * age)


def weibull(age):
    return 0.05 * age**3


def by_table(age):
    return np.interp(age, [0, 1, 3, 103], [0, 0.5, 0.6, 200.6])


# Each way to die, with its cumulative hazard.
DEATHS = {
    'at_age = { distribution = "gompertz", initial_rate = "risk", ageing_rate = 0.5 }': gompertz,
    'rate = "risk * exp(0.5 * age)"': gompertz,
    'at_age = { distribution = "weibull", shape = 3, scale = "risk^(-1/3)" }': weibull,
    'rate = "3 * risk * age^2"': weibull,
    'rate = "risk * table(age)"': by_table,
}


def cohort(death, ages=0):
    return f"""
    parameters.risk = 0.05
    curves.table = {{ x = [0, 1, 3], y = [10, 1, 40], interpolation = "step" }}
    species.vole = {{ start = {VOLES}, starting_ages = {ages} }}
    death = [{{ of = "vole", {death} }}]
    """


def dies_by(hazard, text):
    """Whether the hazard that each animal met in its life is a unit exponential, as it must be."""
    lives = followed(text, 60)
    dead = lives[lives["died"]]
    assert len(dead) == VOLES
    return fits(hazard(dead["left"] - dead["born"]) - hazard(-dead["born"]), "expon")


@pytest.mark.parametrize("ages", [0, [0, 4]])
@pytest.mark.parametrize("death", DEATHS)
def test_lifespans_follow_their_hazard_from_any_starting_age(death, ages, plant_error):
    assert dies_by(DEATHS[death], cohort(death, ages))
    plant_error("risk", 1.15)
    assert not dies_by(DEATHS[death], cohort(death, ages))


def test_age_runs_on_through_stages_and_sub_stages():
    lifespan = 'at_age = { distribution = "weibull", shape = 3, scale = "0.05^(-1/3)" }'
    text = f"""
    species.vole.stages = {{ young = {VOLES}, old = 0 }}
    maturation = [{{ from = "vole.young", to = "vole.old", after = 2, distribution = "gamma", shape = 3 }}]
    death = [{{ of = "vole.young", {lifespan} }}, {{ of = "vole.old", {lifespan} }}]
    """  # noqa: E501
    assert dies_by(weibull, text)


def test_nobody_outlives_a_maximum_age_and_the_overdue_die_at_once():
    lives = followed(cohort("at_age = 3", [0, 4]), 5)
    assert fits(-lives["born"], stats.uniform(0, 4).cdf)
    assert list(lives["left"]) == pytest.approx(list(np.maximum(lives["born"] + 3, 0)))
    assert set(lives["cause"]) == {"old age"}


def test_starting_ages_are_for_every_animal_from_outside_and_not_for_the_newborn():
    text = """
    species.vole = { start = 5, starting_ages = 2 }
    release = [{ of = "vole", number = 5, at = 1 }, { of = "vole", number = 5, during = [1, 2] }]
    arrival = [{ of = "vole", rate = 10 }]
    birth = [{ parent = "vole", rate = 1 }]
    """
    lives = followed(text, 2)
    ages, from_outside = lives["entered"] - lives["born"], lives["parent"].isna()
    assert 15 < from_outside.sum() < len(lives)
    assert list(ages) == pytest.approx(list(2.0 * from_outside))


@pytest.mark.slow
def test_an_age_structured_population_grows_at_its_euler_lotka_rate(plant_error):
    """Fisher's total reproductive value grows as exp(rt) on average, whatever the ages."""
    text = """
    parameters.fecundity = 1.5
    species.vole = 400
    birth = [{ parent = "vole", rate = "fecundity * (age >= 1)" }]
    death = [{ of = "vole", rate = "0.1 + 0.2 * age" }, { of = "vole", at_age = 3 }]
    """
    ages = np.linspace(0, 3, 3001)
    alive = np.exp(-0.1 * ages - 0.1 * ages**2)

    def young_to_come(rate):
        discounted = integrate.cumulative_trapezoid(np.exp(-rate * ages) * alive, ages, initial=0)
        return 1.5 * (discounted[-1] - np.maximum(discounted, discounted[1000]))

    rate = optimize.brentq(lambda rate: young_to_come(rate)[0] - 1, 0, 2)
    worth = young_to_come(rate) / (np.exp(-rate * ages) * alive)

    def growth():
        voles, values, late_rates = model(text), [], []
        for replicate in range(30):
            run = ExactRun(voles, seed=1, replicate=replicate)
            earlier, later = run.advance([6, 8]).values[:, 0]
            values.append(np.interp(8 - run.residents(0)[0]["born"], ages, worth).sum() / 400)
            late_rates.append(np.log(later / earlier) / 2)
        return values, np.mean(late_rates)

    values, late_rate = growth()
    assert has_mean(values, np.exp(8 * rate))
    assert late_rate == pytest.approx(rate, abs=0.03)  # the first cohort's echo has not quite gone
    plant_error("fecundity", 1.04)
    assert not has_mean(growth()[0], np.exp(8 * rate))


def test_a_predator_hunts_by_its_own_age_and_the_age_of_its_prey():
    text = f"""
    species.owl = {{ start = 10, starting_ages = [0, 10] }}
    species.vole = {{ start = {VOLES}, starting_ages = [0, 2] }}
    [[predation]]
    predator = "owl"
    prey = "vole"
    rate = "0.2 * (predator.age - time > 5) * (prey.age - time < 1)"
    """
    lives = followed(text, 1)
    owls, voles = lives.query("species == 'owl'"), lives.query("species == 'vole'")
    old, young = owls[owls["born"] < -5], voles[voles["born"] > -1]
    assert set(voles["killer"].dropna()) == set(old["id"]) != set(owls["id"])
    assert young["died"].sum() == voles["died"].sum() == old["kills"].sum()
    assert is_binomial(young["died"].sum(), len(young), 1 - np.exp(-0.2 * len(old)))


@pytest.mark.parametrize(
    ("death", "rate", "reason"),
    [
        ('rate = "0.1 * age"', 0.2, "depends on each animal's age"),
        ('rate = "0.1 * age", ode_rate = 0.7', 0.7, "depends on each animal's age"),
        ("at_age = 4", 0.25, "comes at an age"),
        ("at_age = 4, ode_rate = 0.7", 0.7, "comes at an age"),
    ],
)
def test_leap_refuses_age_and_the_equations_use_a_stand_in(death, rate, reason):
    voles = model(cohort(death, [1, 3]))
    with pytest.raises(InputError, match=reason):
        LeapRun(voles)
    assert OdeRun(voles).advance([1]).values[0, 0] == pytest.approx(VOLES * np.exp(-rate), rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "message"),
    [("1 / (2 - age)", "no finite bound"), ("1 - age", "negative"), ("sqrt(1 - age)", "rate of")],
)
def test_a_rate_that_goes_wrong_at_some_age_stops_the_run(rate, message):
    voles = model(cohort(f'rate = "{rate}", ode_rate = 1', [0, 3]))
    assert message in ExactRun(voles, seed=1).advance([5]).failure.message


@pytest.mark.parametrize(
    ("death", "ages", "message"),
    [
        ("at_age = -1", 0, "0 or more"),
        ("rate = 1", -2, "age should be 0 or more"),
        ("rate = 1", [-3, 1], "age should be 0 or more"),
        ("rate = 1, ode_rate = 1", 0, "only for a rate that follows age"),
    ],
)
def test_impossible_ages_are_refused(death, ages, message):
    with pytest.raises(InputError, match=message):
        model(cohort(death, ages))
