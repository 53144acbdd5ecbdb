"""The stable states of webs with too many species for every combination to be tried."""

import numpy as np
import pytest
from scipy.optimize import nnls

from aggregate.equilibria import Search, sweep

SIZE = 16


def competitors(growth, effects):
    names = [f"s{i}" for i in range(len(growth))]
    text = "parameters.p = 0\nrun.until = 20\n" + "".join(f"species.{n} = 1\n" for n in names)
    for name, rate, row in zip(names, growth, effects, strict=True):
        crowding = " + ".join(f"{float(e)!r} * {n}" for e, n in zip(row, names, strict=True) if e)
        text += f'[[birth]]\nparent = "{name}"\nrate = {float(rate)!r}\n'
        text += f'[[death]]\nof = "{name}"\nrate = "p + {crowding}"\n'
    return text


@pytest.fixture
def niches():
    """Symmetric overlaps, so that the one stable state is that of a least-squares problem."""
    rng = np.random.default_rng(0)
    places = np.arange(SIZE)
    effects = np.maximum(1 - np.abs(places[:, None] - places) / 3, 0)
    growth, root = rng.uniform(0.5, 1.5, SIZE), np.linalg.cholesky(effects)
    return competitors(growth, effects), lambda p: nnls(root.T, np.linalg.solve(root, growth - p))[
        0
    ]


@pytest.mark.slow
def test_the_stable_community_comes_first_and_the_search_says_how_wide_it_was(model, niches):
    text, expected = niches
    search = Search(model(text))
    first, *others = search.everywhere()
    assert 2 < (expected(0) == 0).sum() < SIZE - 2
    assert first.stable
    assert list(first.stocks.values()) == pytest.approx(expected(0))
    assert all(root.feasible and not root.stable for root in others)
    notes = " ".join(search.notes())
    assert "of 65,536 were tried" in notes
    assert "12 led to equilibrium 1" in notes


@pytest.mark.slow
def test_a_sweep_finds_every_change_in_who_is_present(model, niches):
    text, expected = niches
    diagram = sweep(model(text), "p", [0, 0.4, 0.8])
    for point in diagram.points:
        assert list(point.equilibrium.stocks.values()) == pytest.approx(expected(point.value))
    values = np.linspace(0, 0.8, 801)
    steps, species = np.nonzero(np.diff([expected(p) > 0 for p in values], axis=0))
    assert len(steps) > 2
    assert [point.species for point in diagram.bifurcations] == [f"s{i}" for i in species]
    for point, index in zip(diagram.bifurcations, species, strict=True):
        assert (expected(point.value - 1e-7)[index] > 0) != (
            expected(point.value + 1e-7)[index] > 0
        )
