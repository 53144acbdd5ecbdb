"""Holling's functional responses, against Rogers's equation and against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

from aggregate.ode import OdeRun
from tests.abm.support import ensemble, has_moments, model

TYPE_TWO = """
species = { hare = 200, lynx = 3 }
predation = [{ predator = "lynx", prey = "hare", rate = 0.4, handling_time = 0.05 }]
"""


@pytest.mark.parametrize("scale", [1, 50])
def test_prey_are_depleted_as_rogerss_random_predator_equation_says(scale):
    saturation, times = 0.4 * 0.05, np.array([0.5, 2, 5])
    left = lambertw(saturation * 200 * np.exp(saturation * 200 - 0.4 * 3 * times)).real / saturation
    found = OdeRun(model(TYPE_TWO, scale=scale)).advance(times).values[:, 0]
    np.testing.assert_allclose(found, left * scale, rtol=1e-5)


def test_handling_time_is_shared_among_the_prey_that_are_in_season():
    text = """species = { hare = 200, grouse = 50, vole = 80, lynx = 3 }
    [[predation]]
    predator = "lynx"
    efficiency = 0.02
    links = [
        { prey = "hare", rate = 0.4, handling_time = 0.05 },
        { prey = "grouse", rate = 0.01, handling_time = 0.1, exponent = 2, efficiency = 0.5 },
    ]
    [[predation]]
    predator = "lynx"
    prey = "vole"
    rate = 0.2
    handling_time = 0.3
    during = [1, 9]"""

    def change(time, state):
        attacks = np.array([0.4, 0.01, 0.2 * (time >= 1)]) * state[:3] ** [1, 2, 1]
        kills = state[3] * attacks / (1 + attacks @ [0.05, 0.1, 0.3])
        return [*-kills, kills @ [0.02, 0.5, 0]]

    expected = solve_ivp(change, (0, 2), [200.0, 50, 80, 3], rtol=1e-11, atol=1e-11).y[:, -1]
    np.testing.assert_allclose(OdeRun(model(text)).advance([2]).values[0], expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["exact", "leap"])
def test_each_kill_makes_a_young_predator_by_chance(engine):
    text = """species = { hare = 60, lynx.stages = { kitten = 0, adult = 5 } }
    predation = [{ predator = "lynx.adult", prey = "hare", rate = 10, efficiency = 0.25 }]"""
    hares, kittens, _ = ensemble(engine, model(text), [1], 400)[:, 0].T
    assert not hares.any()
    assert has_moments(kittens, 60 * 0.25, 60 * 0.25 * 0.75)
    assert not has_moments(kittens, 60 * 0.25, 60 * 0.25 * 2)
