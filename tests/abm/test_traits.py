"""Traits, frailty and selection. `cohorts` gives the false-alarm rate."""

import numpy as np
import pytest
from scipy import stats

from abm.exact import ExactRun
from abm.leap import LeapRun
from aggregate.ode import OdeRun
from ecosystem.errors import InputError
from tests.abm.cohorts import Z, fits, followed, has_mean, is_binomial, is_poisson
from tests.abm.support import model

FRAIL = """
parameters.spread = 1
species.vole.start = 20000
species.vole.traits.frailty = { distribution = "gamma", mean = 1, sd = "spread" }
death = [{ of = "vole", rate = "0.5 * frailty" }]
"""


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ('distribution = "normal", mean = 3, sd = 2', stats.norm(3, 2)),
        ('distribution = "lognormal", median = 3, log_sd = 0.5', stats.lognorm(0.5, scale=3)),
        ('distribution = "uniform", low = 1, high = 4', stats.uniform(1, 3)),
        ('distribution = "beta", mean = 0.4, sd = 0.2', stats.beta(2, 3)),
    ],
)
def test_a_trait_that_is_not_inherited_is_drawn_afresh_at_birth(keys, law):
    text = f"""
    species.vole = {{ start = 2, traits.size = {{ {keys} }} }}
    birth = [{{ parent = "vole", total_rate = 10000 }}]
    """
    sizes = followed(text, 1)["trait_size"]
    assert fits(sizes, law.cdf)
    assert not fits(1.1 * sizes, law.cdf)


def test_frailty_makes_a_cohorts_death_rate_fall(plant_error):
    """With gamma frailty of variance v, the cohort's rate is m / (1 + v m t): here 1 / (2 + t)."""

    def holds():
        times = np.array([0, 1, 2, 4, 8, 16])
        alive = ExactRun(model(FRAIL), seed=1).advance(times).values[:, 0]
        rates = -np.diff(np.log(alive)) / np.diff(times)
        assert (np.diff(rates) < 0).all()
        return all(map(is_binomial, alive[1:], alive[:-1], (2 + times[:-1]) / (2 + times[1:])))

    assert holds()
    plant_error("spread", 1.1)
    assert not holds()


def test_leap_refuses_a_trait_in_a_rate_and_the_equations_use_its_mean():
    with pytest.raises(InputError, match="depends on each animal's frailty"):
        LeapRun(model(FRAIL))
    assert OdeRun(model(FRAIL)).advance([2]).values[0, 0] == pytest.approx(20000 / np.e, rel=1e-5)
    unused = model(FRAIL.replace("0.5 * frailty", "0.5"))
    assert is_binomial(LeapRun(unused, seed=1).advance([2]).values[0, 0], 20000, 1 / np.e)


@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_the_young_get_their_parents_trait_with_unbiased_noise(family, plant_error):
    text = f"""
    parameters.noise = 0.3
    species.vole.start = 2000
    birth = [{{ parent = "vole", rate = 1 }}]
    [species.vole.traits]
    other = {{ distribution = "fixed", value = 7 }}
    size = {{ distribution = "{family}", mean = 5, sd = 1, inheritance_noise = "noise" }}
    """

    def holds():
        lives = followed(text, 2).set_index("id")
        young = lives.dropna(subset="parent")
        own, parents = young["trait_size"], lives["trait_size"][young["parent"]].to_numpy()
        assert (lives["trait_other"] == 7).all()
        assert has_mean(own - parents, 0)
        noise = own - parents if family == "normal" else np.log(own / parents) + 0.3**2 / 2
        return fits(noise, stats.norm(0, 0.3).cdf)

    assert holds()
    plant_error("noise", 1.15)
    assert not holds()


@pytest.mark.slow
def test_a_heritable_trait_responds_to_selection_as_predicted(plant_error):
    """With fitness s·z and a normal trait of variance V, the mean rises at s·V (Price's equation).

    Births at b with noise σ add b·σ² to V in each unit of time, so the rise is s(V₀t + bσ²t²/2).
    """
    text = """
    parameters.selection = 0.25
    species.vole.start = 4000
    species.vole.traits.z = { distribution = "normal", mean = 0, sd = 0.5, inheritance_noise = 0.2 }
    birth = [{ parent = "vole", rate = 1 }]
    death = [{ of = "vole", rate = "max(1 - selection * z, 0)" }]  # the floor is 6 sd away
    """

    def means(text):
        voles = model(text)
        runs = [ExactRun(voles, seed=1, replicate=number) for number in range(30)]
        for run in runs:
            run.advance([3])
        return [run.residents(0)[1]["traits"][:, 0].mean() for run in runs]

    predicted = 0.25 * (0.5**2 * 3 + 0.2**2 * 3**2 / 2)
    assert has_mean(means(text), predicted)
    assert not has_mean(means(text.replace(", inheritance_noise = 0.2", "")), predicted)
    plant_error("selection", 1.2)
    assert not has_mean(means(text), predicted)


def test_traits_scale_the_rates_of_predator_and_prey_alike(plant_error):
    text = """
    parameters.attack = 0.05
    species.owl.start = 20
    species.owl.traits.size = { distribution = "uniform", low = 0.2, high = 2 }
    species.vole.start = 20000
    species.vole.traits.colour = { distribution = "normal", mean = 0, sd = 1 }
    species.vole.traits.size = { distribution = "uniform", low = 1, high = 3 }
    predation = [{ predator = "owl", prey = "vole", rate = "attack * predator.size / prey.size" }]
    """

    def holds():
        lives = followed(text, 1)
        owls, voles = lives.query("species == 'owl'"), lives.query("species == 'vole'")
        skill = owls["trait_size"] / owls["trait_size"].sum()
        assert list(owls["kills"]) == list(voles["killer"].value_counts()[owls["id"]])
        assert stats.chisquare(owls["kills"], skill * voles["died"].sum()).pvalue > 1e-4
        chances = -np.expm1(-0.05 * owls["trait_size"].sum() / voles["trait_size"])
        groups = [voles["trait_size"] < 2, voles["trait_size"] >= 2]
        return all(
            abs((voles["died"] - chances)[g].sum()) < Z * np.sqrt((chances - chances**2)[g].sum())
            for g in groups
        )

    assert holds()
    plant_error("attack", 1.15)
    assert not holds()


def test_a_cannibal_and_its_victim_are_two_animals():
    text = """
    species.pike = { start = 500, traits.size = { distribution = "uniform", low = 0, high = 1 } }
    predation = [{ predator = "pike", prey = "pike", rate = "0.1 * (predator.size >= prey.size)" }]
    """
    lives = followed(text, 500).set_index("id")
    eaten = lives[lives["died"]]
    assert list(lives.index[~lives["died"]]) == [lives["trait_size"].idxmax()]
    assert (lives["trait_size"][eaten["killer"]].to_numpy() > eaten["trait_size"]).all()


def test_a_parents_trait_sets_its_births():
    text = """
    species.vole.stages = { young = 0, adult = 20 }
    species.vole.traits.vigour = { distribution = "uniform", low = 1, high = 9 }
    birth = [{ parent = "vole.adult", rate = "100 * vigour" }]
    """
    adults = followed(text, 1).query("stage == 'adult'")
    assert all(map(is_poisson, adults["offspring"], 100 * adults["trait_vigour"]))  # 20 checks


@pytest.mark.parametrize("noise", ["-0.1", "1 / 0", "0 / 0"])
def test_noise_that_is_no_spread_is_refused(noise):
    with pytest.raises(InputError, match=r"inheritance_noise.*0 or more"):
        model(FRAIL.replace('sd = "spread"', f'sd = 1, inheritance_noise = "{noise}"'))
