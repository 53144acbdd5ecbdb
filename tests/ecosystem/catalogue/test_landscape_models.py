"""The catalogue's two landscapes."""

import numpy as np
import pytest
from scipy import stats

from calibration.engines import run_together
from ecosystem.loading import load


def test_an_unvisited_pond_of_the_network_is_ranneys_pond():
    network = load("pond-network", scenario="undisturbed").with_settings(engine="ode")
    pond = load("pond", scenario="undisturbed").with_settings(engine="ode")
    many, one = (run_together(m, [0], seed=1, times=[0.25]).values[0, 0] for m in (network, pond))
    stocks = len(pond.stocks)
    assert many[:stocks] == pytest.approx(network.whole_scale * one[:stocks], rel=1e-4)


def test_only_two_ponds_lead_into_the_valleys():
    patches = load("pond-network").landscape.patches
    every = np.arange(len(patches))
    linked = patches.distances(every[:, None], every) <= 1000

    def reached_without(*closed):
        is_open = ~np.isin(patches.names, closed)
        steps = np.linalg.matrix_power(1.0 * linked * is_open, len(patches))
        return np.count_nonzero(steps[patches.numbers["Mill"]])

    assert reached_without() == 30
    assert reached_without("Gate", "Drove") == 12


@pytest.mark.parametrize(("scenario", "lasts"), [("slow", 0.98), ("isolated", 0), ("fast", 0)])
def test_predators_last_only_with_slow_movement(scenario, lasts):
    """The chances are those of a separate simulation. The test fails 1 seed in 1,000."""
    model = load("predator-prey-grid", scenario=scenario)
    alive = int((run_together(model, range(3), seed=1, times=[40]).values[:, 0, 1] > 0).sum())
    assert stats.binomtest(alive, 3, lasts).pvalue > 0.001
