"""The sparse Jacobian and its factors, against dense algebra and SciPy."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from aggregate.kernels.sparse import factorise, solve
from aggregate.ode import OdeRun
from aggregate.sparsity import sparsity_of
from ecosystem.loading import loads


@numba.njit
def _solved(sparse, shift, vector):
    factorise(sparse, shift)
    solve(sparse, vector)


def web(size, links, fast=1.0):
    """Logistic species, some of which eat others. Every third is `fast` times as quick."""
    speeds = [fast if i % 3 == 0 else 1.0 for i in range(size)]
    lines = ["format = 1", *(f"species.s{i} = {10 + i}" for i in range(size))]
    for i, speed in enumerate(speeds):
        lines += [f'[[birth]]\nparent = "s{i}"\nrate = {speed}']
        lines += [f'[[death]]\nof = "s{i}"\nrate = "{speed} * s{i} / 50"']
    for eater, prey in links:
        lines += [f'[[predation]]\npredator = "s{eater}"\nprey = "s{prey}"\nrate = 0.004']
    return loads("\n".join(lines)), np.array(speeds)


@pytest.mark.slow
@settings(max_examples=25, deadline=None)
@given(st.sets(st.tuples(st.integers(0, 19), st.integers(0, 19)), max_size=50), st.randoms())
def test_the_factors_solve_what_the_dense_matrix_does(links, random):
    sparse = sparsity_of(web(20, links)[0].structure).arrays()
    names, dense = sparse.rows["compartment"], np.zeros((20, 20))
    rows = np.repeat(names, sparse.rows["last"] - sparse.rows["first"])
    sparse.jacobian[:] = 0
    for place in set(sparse.terms["place"]):
        value = sparse.jacobian[place] = random.uniform(-1, 1)
        dense[rows[place], names[sparse.columns[place]]] = value
    assert {(rows[p], names[sparse.columns[p]]) for p in sparse.terms["place"]} == {
        *((prey, eater) for eater, prey in links),
        *((i, i) for i in range(20)),
    }
    vector = np.arange(1.0, 21)
    expected = np.linalg.solve(25 * np.eye(20) - dense, vector)
    _solved(sparse, 25.0, vector)
    np.testing.assert_allclose(vector, expected, rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("size", [30, 150])
def test_a_large_stiff_web_is_solved_in_few_steps_and_few_colours(size, assert_balanced):
    links = [(i, (i + step) % size) for i in range(size) for step in (1, 7)]
    model, speeds = web(size, links, fast=1e6)
    attack = np.zeros((size, size))
    attack[[prey for _, prey in links], [eater for eater, _ in links]] = 0.004
    expected = solve_ivp(
        lambda _, n: n * (speeds * (1 - n / 50) - attack @ n),
        (0, 5),
        10.0 + np.arange(size),
        method="LSODA",
        rtol=1e-10,
        atol=1e-10,
    ).y[:, -1]
    run = OdeRun(model.with_settings(until=5))
    np.testing.assert_allclose(run.advance([5]).values[0], expected, rtol=1e-7)
    assert_balanced(run)
    assert run._integrator.reviews < 10  # an explicit method would need some thousands
    assert len(sparsity_of(model.structure).template.colour_ends) <= 5


def test_what_passes_through_empty_stocks_is_in_the_jacobian():
    """Eggs come at a stiff rate and pass at once through two stages, so the adults near 2 × 50."""
    model = loads(
        """
        format = 1
        species = { food = 10, a.stages = { egg = 0, young = 0, adult = 0 } }
        birth = [{ parent = "food", rate = 1e6 }]
        event = [{ per = ["food"], outputs = { "a.egg" = 1 }, rate = 2e6 }]
        death = [{ of = "food", rate = "1e6 * food / 50" }, { of = "a.adult", rate = 1e6 }]
        maturation = [
            { from = "a.young", to = "a.adult", after = 0 },
            { from = "a.egg", to = "a.young", after = 0 },
        ]
        """
    )
    run = OdeRun(model.with_settings(until=5))
    assert run.advance([5]).values[0] == pytest.approx([50, 0, 0, 100], rel=1e-7)
    assert run._integrator._sparse.allows_drained.tolist() == [False, True, True, False]
    assert run._integrator.reviews < 5
