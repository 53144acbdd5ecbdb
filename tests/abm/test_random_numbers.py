"""The kernels' random numbers against NumPy and SciPy.

Each test of a distribution raises a false alarm once in 10,000 seeds.
"""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abm.exact import ExactRun
from abm.kernels import random_numbers
from abm.kernels.by_reference import by_reference
from abm.kernels.exact import layout as exact_layout
from abm.kernels.exact.alias import build_alias_table
from abm.kernels.exact.random_blocks import refill
from abm.kernels.leap.draws import draw_events
from abm.kernels.leap.layout import LENGTH, WIDTH
from abm.leap import LeapRun
from abm.leap_world import new_lanes
from aggregate.ode import OdeRun
from tests.abm.support import BIRTH_DEATH, model

ALARM = 1e-4
KINDS = ["exponential", "normal", "gamma", "poisson", "hypergeometric", "binomial"]
KINDS += ["numpy_normal", "numpy_exponential"]


@numba.njit
def _fill(rng, kind, a, b, out):
    for i in range(len(out)):
        if kind == 0:
            out[i] = random_numbers.exponential(rng)
        elif kind == 1:
            out[i] = random_numbers.normal(rng)
        elif kind == 2:
            out[i] = random_numbers.gamma(rng, a)
        elif kind == 3:
            out[i] = random_numbers.poisson(rng, a)
        elif kind == 4:
            out[i] = random_numbers.hypergeometric(rng, a, 2 * a, b)
        elif kind == 5:
            out[i] = random_numbers.binomial(rng, a, b)
        elif kind == 6:
            out[i] = random_numbers.numpy_normal(rng)
        else:
            out[i] = random_numbers.numpy_exponential(rng)


@numba.njit
def _leaps(lanes, world, out):
    for row in range(len(out)):
        draw_events(by_reference(lanes), by_reference(world), lanes.at_start)
        out[row] = lanes.events[0]


@numba.njit
def _bits(rng):
    return random_numbers.bits(rng)


@numba.njit
def _refill(supply):
    refill(supply[0])


@numba.njit
def _alias(columns, total):
    build_alias_table(columns, len(columns), total)


def stream():
    return np.random.SFC64(1).state["state"]["state"].copy()


def draws(kind, a=0.0, b=0.0, size=400_000):
    out = np.empty(size)
    _fill(stream(), KINDS.index(kind), float(a), float(b), out)
    return out


def leaps(*means, size=400_000):
    """A column of counts for each of `WIDTH` means, all drawn at once."""
    world = LeapRun(model(BIRTH_DEATH), seed=1).world
    lanes, out = new_lanes(world, WIDTH), np.empty((size, WIDTH))
    lanes.rng[:] = np.random.SFC64(1).random_raw(lanes.rng.shape)
    lanes.at_start[0], lanes.waits[0], lanes.clock[LENGTH] = means, np.inf, 1
    _leaps(lanes, world, out)
    return out.T


def fit(sample, law):
    """The chi-squared p-value, on bins that reach far into both tails."""
    levels = np.r_[1e-4, 3e-4, 1e-3, np.linspace(0.01, 0.99, 50), 0.999, 0.9997, 0.9999]
    edges = np.unique(law.ppf(levels))
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    expected = len(sample) * np.diff(np.r_[0, law.cdf(edges), 1])
    return stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue


def test_the_bits_are_numpys():
    rng = stream()
    assert [_bits(rng) for _ in range(50)] == np.random.SFC64(1).random_raw(50).tolist()


@pytest.mark.parametrize(
    ("kind", "numbers", "law", "off_by_two_percent"),
    [
        ("exponential", (), stats.expon(), stats.expon(scale=1.02)),
        ("normal", (), stats.norm(), stats.norm(scale=1.02)),
        ("gamma", (0.4,), stats.gamma(0.4), stats.gamma(0.408)),
        ("gamma", (7.5,), stats.gamma(7.5), stats.gamma(7.65)),
        ("poisson", (3,), stats.poisson(3), stats.poisson(3.06)),
        ("poisson", (11,), stats.poisson(11), stats.poisson(11.22)),
        ("poisson", (1e9,), stats.poisson(1e9), stats.poisson(1.02e9)),
        ("binomial", (12, 0.3), stats.binom(12, 0.3), stats.binom(12, 0.306)),
        ("binomial", (900, 0.1), stats.binom(900, 0.1), stats.binom(900, 0.102)),
        ("hypergeometric", (5, 9), stats.hypergeom(15, 5, 9), stats.hypergeom(150, 51, 9)),
        (
            "hypergeometric",
            (900, 50),
            stats.hypergeom(2700, 900, 50),
            stats.hypergeom(2700, 918, 50),
        ),
    ],
)
def test_draws_follow_their_distribution(kind, numbers, law, off_by_two_percent):
    sample = draws(kind, *numbers)
    assert fit(sample, law) > ALARM > fit(sample, off_by_two_percent)


def test_the_weathers_draws_are_numpys():
    normals = np.random.Generator(np.random.SFC64(1)).standard_normal(400_000)
    np.testing.assert_allclose(draws("numpy_normal"), normals, rtol=1e-10)
    waits = np.random.Generator(np.random.SFC64(1)).exponential(size=400_000)
    np.testing.assert_allclose(draws("numpy_exponential"), waits, rtol=1e-10)


@pytest.mark.slow
def test_a_small_leap_is_poisson_and_a_large_one_has_its_first_three_moments():
    small, large = [0.3, 3, 9.99], [10, 37.5, 5000]
    none, rare, *counts = leaps(0, 1e-3, *small, *large)
    assert not none.any()
    assert stats.binomtest(int(rare.sum()), len(rare), 1e-3).pvalue > ALARM
    for mean, sample in zip(small, counts, strict=False):
        assert fit(sample, stats.poisson(mean)) > ALARM > fit(sample, stats.poisson(1.02 * mean))
    for mean, sample in zip(large, counts[len(small) :], strict=True):
        for power, expected in ((1, 0), (2, mean), (3, mean)):
            assert stats.ttest_1samp((sample - mean) ** power, expected).pvalue > ALARM
        assert stats.ttest_1samp((sample - mean) ** 2, 1.02 * mean).pvalue < ALARM
    assert fit(counts[-1], stats.poisson(5000)) > ALARM  # its tails come from the ziggurat's edge


@pytest.mark.slow
def test_each_lane_of_a_block_is_a_numpy_generator():
    supply = np.zeros(1, exact_layout.RandomBlock.dtype)
    generators = [np.random.SFC64(lane) for lane in range(exact_layout.BLOCK)]
    states = np.array([each.state["state"]["state"] for each in generators])
    for column, word in enumerate(("a", "b", "c", "counter")):
        supply[word] = states[:, column]
    for _ in range(20):
        _refill(supply)
        raw = np.array([each.random_raw(4) for each in generators])
        assert (supply["for_channel"] == raw[:, 0]).all()
        assert (supply["for_animals"] == raw[:, 1]).all()
        assert (supply["level"] == (raw[:, 2] >> 11) / 2**53).all()
        waits = -np.log(((raw[:, 3] >> 11) + 1) / 2**53)
        np.testing.assert_allclose(supply["wait"][0], waits, rtol=1e-14)


@given(st.lists(st.floats(1e-9, 1e9), min_size=1, max_size=40))
def test_an_alias_table_gives_each_choice_its_weight(weights):
    columns = np.zeros(len(weights), exact_layout.AliasColumn.dtype)
    columns["weight"], columns["choices"][:, 0] = weights, range(len(weights))
    _alias(columns, sum(weights))
    first = columns["threshold"] / 2.0**64
    shares = np.bincount(columns["choices"].ravel(), np.c_[first, 1 - first].ravel())
    np.testing.assert_allclose(shares / len(weights), np.divide(weights, sum(weights)), atol=1e-14)


@pytest.mark.parametrize(
    "distribution",
    [
        '"beta", mean = 0.9, sd = 0.03',
        '"beta", mean = 0.02, sd = 0.1',
        '"gamma", mean = 3, shape = 40',
        '"gamma", mean = 3, shape = 0.05',
    ],
)
def test_tabulated_weather_is_scipys_quantile_to_rounding(distribution):
    text = f"""environment.e = {{ distribution = {distribution} }}
    derived.seen = {{ value = "e", report = true }}"""
    compiled, plain = (
        run(model(text, until=400)).advance(range(400)).values for run in (ExactRun, OdeRun)
    )
    np.testing.assert_allclose(compiled, plain, rtol=1e-11)
