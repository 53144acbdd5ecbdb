"""Equilibria of models whose animals breed and die by a chance at set times."""

import math

import numpy as np
import pytest

from aggregate.equilibria import Search, sweep
from aggregate.equilibria.seasonal import Seasonal

TURTLES = """
species.turtle.stages = { young = 50, adult = 20 }
[[matrix]]
of = "turtle"
"""
GAME = """
parameters = { young = 1, shot = 0 }
species.deer = { start = 100, female_share = 0.5 }
birth = [{ parent = "deer", at = 0.25, every = 1, clutch = "2 * young / (1 + deer / 100)" }]
death = [{ of = "deer", at = 0.5, every = 1, share = 0.2 }]
harvest = [{ of = "deer.female", at = 0.75, every = 1, share = "shot" }]
"""
PAIRS = """
parameters.clutch = 2
species.n = { female_share = 0.5, max_age = 3, start = 100 }
death = [{ of = "n", at = 0.7, every = 1, share = 0.2 }]
[[birth]]
parent = "n"
at = 0.3
every = 1
ages = [2, 3]
clutch = "clutch / (1 + n / 1000)"
females_per_male = 1
"""


def test_a_matrix_invades_at_the_logarithm_of_its_eigenvalue(model):
    turtles = model(TURTLES + "survival = [[0, 0], [0.6, 0.8]]\nfecundity = [0, 2.5]")
    (empty,) = Search(turtles).everywhere()
    growth = np.linalg.eigvals([[0, 2.5], [0.6, 0.8]]).max()
    assert empty.invasion_rates == pytest.approx({"turtle": math.log(growth)})


def test_matrices_that_are_drawn_are_averaged_with_a_caution(model):
    drawn = """one_of = [
        { chance = 0.7, survival = [[0, 0], [0.6, 0.8]], fecundity = [0, 2.5] },
        { chance = 0.3, survival = [[0, 0], [0.1, 0.8]], fecundity = [0, 0.5] },
    ]"""
    search = Search(model(TURTLES + drawn))
    (empty,) = search.everywhere()
    growth = np.linalg.eigvals([[0, 1.9], [0.45, 0.8]]).max()
    assert empty.invasion_rates == pytest.approx({"turtle": math.log(growth)})
    _, averaged, caution = search.notes()
    assert '"turtle matrix" are averaged' in averaged
    assert "heronry growth" in caution


@pytest.mark.parametrize(
    ("harm", "growth"),
    [("kills = { n = 0.9 }, at = 0.7", 1.5 * 0.865), ("cuts_breeding = { n = 1 }", 1.425)],
)
def test_a_catastrophe_is_named_and_is_not_called_the_environment(model, harm, growth):
    text = f"""
    species.n.start = 500
    birth = [{{ parent = "n", at = 0.3, every = 1, share = "0.5 / (1 + n / 10000)" }}]
    death = [{{ of = "n", at = 0.5, every = 1, share = 0.2 }}]
    catastrophe = [{{ name = "drought", chance = 0.15, {harm} }}]
    """
    search = Search(model(text))
    _, empty = search.everywhere()
    assert empty.invasion_rates == pytest.approx({"n": math.log(0.8 * growth)})
    _, averaged, caution = search.notes()
    assert '"drought" comes every year' in averaged
    assert "bad years multiply" in caution
    assert "heronry growth" in caution


def test_monogamy_with_even_sexes_rests_on_its_kink(model):
    settled, empty = Search(model(PAIRS)).everywhere()
    assert settled.stable
    assert min(settled.course["n"]) == pytest.approx(152)  # 1.152 / (1 + n / 1000) = 1
    growth = np.abs(np.roots([1, 0, -0.64, -0.512])).max()  # Euler and Lotka's equation
    assert empty.invasion_rates == pytest.approx({"n": math.log(growth)})


@pytest.mark.slow
def test_a_sweep_follows_the_kink_down_to_its_threshold(model):
    diagram = sweep(model(PAIRS), "clutch", [1, 4])
    (threshold,) = diagram.bifurcations
    assert threshold.value == pytest.approx(2 / 1.152)
    (course,) = diagram.cycles
    assert course.lows["n"] == pytest.approx(1304)  # 2.304 / (1 + n / 1000) = 1


def test_a_state_that_is_settled_on_is_found_without_newtons_method(model, monkeypatch):
    monkeypatch.setattr(Seasonal, "most_iterations", 0)
    settled, _ = Search(model(PAIRS)).everywhere()
    assert min(settled.course["n"]) == pytest.approx(152)


def test_a_state_that_is_settled_on_and_not_confirmed_has_a_note(model, monkeypatch):
    monkeypatch.setattr(Seasonal, "is_root", lambda self, state: not state.any())
    search = Search(model(GAME))
    assert len(search.everywhere()) == 1
    assert "seem to settle at deer = 300 as each cycle starts" in search.notes()[-1]


@pytest.mark.slow
def test_a_hunt_of_does_has_the_threshold_at_which_they_just_replace_themselves(model):
    diagram = sweep(model(GAME), "shot", [0, 0.5])
    (threshold,) = diagram.bifurcations  # where (1 + 1) × 0.8 × (1 − shot) = 1
    assert (threshold.species, threshold.value) == ("deer", pytest.approx(0.375))
    (unhunted,) = diagram.cycles  # 300 deer, which have 0.25 young each
    assert [unhunted.lows["deer"], unhunted.highs["deer"]] == pytest.approx([300, 375])
