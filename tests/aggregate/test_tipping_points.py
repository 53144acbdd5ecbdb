"""Tipping points, and invasion in the limit of rarity, against closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from aggregate.equilibria import Search, sweep
from aggregate.equilibria.basins import Basins
from ecosystem.loading import load, loads

ANSWERS = Path(__file__).resolve().parents[1] / "answers"
RIVALS = """
species = { a.start = 90, b.start = 1 }
birth = [{ parent = "a", rate = 1 }, { parent = "b", rate = 0.1 }]
death = [{ of = "a", rate = "(a + 2 * b) / 100" }, { of = "b", rate = "(b + 3 * a) / 1000" }]
"""


def feasible(model):
    """The feasible roots, from the smallest."""
    roots = Search(model).everywhere(infeasible=False)
    return sorted((r for r in roots if r.feasible), key=lambda r: list(r.stocks.values()))


def sizes(roots):
    return [pytest.approx(list(root.stocks.values()), rel=1e-5) for root in roots]


def single(birth, death, start=50):
    return f"""
    species.n.start = {start}
    birth = [{{ parent = "n", rate = "{birth}" }}]
    death = [{{ of = "n", rate = "{death}" }}]
    """


def test_the_lake_tips_between_clear_and_turbid():
    roots = feasible(load(ANSWERS / "equilibria-lake.toml"))
    assert sizes(roots) == [[0.50897], [0.80833], [2.49868]]
    assert [root.stability for root in roots] == ["stable", "unstable", "stable"]


@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
def test_a_large_population_with_a_small_allee_threshold(scale):
    roots = feasible(load(ANSWERS / "equilibria-allee-large.toml").with_settings(scale=scale))
    low, high = sorted(np.roots([1e-9, 2e-8 - 0.5, 10]) * scale)
    assert sizes(roots) == [[0], [low], [high]]
    assert [root.stable for root in roots] == [True, False, True]
    assert roots[0].invasion_rates == pytest.approx({"a": -0.5})


@pytest.mark.parametrize(
    ("threshold", "capacity", "start"),
    [(1e-6, 100, 50), (2, 1e12, 1e12), (99.9, 100, 1), (1e10, 1e11, 1), (20, 100, 0)],
)
def test_an_allee_threshold_anywhere(model, threshold, capacity, start):
    birth = f"n / {threshold} + n / {capacity}"
    roots = feasible(model(single(birth, f"1 + n^2 / {threshold * capacity}", start)))
    assert sizes(roots) == [[0], [threshold], [capacity]]
    expected = [-1, 1 - threshold / capacity, 1 - capacity / threshold]
    assert [root.eigenvalues[0] for root in roots] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_budworm_has_a_refuge_and_an_outbreak_along_a_sweep(model):
    budworm = model("parameters.r = 0.5" + single("r", "r * n / 10 + n / (1 + n^2)", start=0.1))
    points = sweep(budworm, "r", [0.3, 0.35, 0.37, 0.39, 0.5, 0.55, 0.57, 0.6, 0.7]).points
    for r in {point.value for point in points}:
        cubic = np.roots([-r / 10, r, -r / 10 - 1, r])
        found = sorted(point.equilibrium.stocks["n"] for point in points if point.value == r)
        assert found == pytest.approx([0, *np.sort(cubic[cubic.imag == 0].real)])


@pytest.mark.slow
@settings(max_examples=10)
@given(
    gaps=st.lists(st.floats(0.01, 1.5), min_size=1, max_size=6),
    lowest=st.floats(-5, 8),
    start=st.floats(-2, 6),
)
def test_every_root_of_a_polynomial_is_found_and_stability_alternates(gaps, lowest, start):
    known = (10 ** (lowest + np.cumsum(gaps))).tolist()
    rate = " * ".join(f"(1 - x / {root!r})" for root in known)
    flow = f'flow = [{{ to = "x", two_way = true, rate = "{rate}" }}]'
    roots = feasible(loads(f"format = 1\npools.x.start = {10**start!r}\n{flow}"))
    assert sizes(roots) == [[root] for root in known]
    assert [root.stable for root in roots] == [n % 2 == 0 for n in range(len(known))]


def test_a_switch_can_be_the_tipping_point(model):
    roots = feasible(model(single("if(n > 30, 1, 0.1)", "0.5 + n / 200")))
    assert sizes(roots) == [[0], [30], [100]]
    assert (roots[1].stability, roots[1].on_threshold) == ("unstable", True)


@pytest.fixture
def no_scatter(monkeypatch):
    """Leaves only the paths of the equations, and the boundaries between basins."""
    monkeypatch.setattr(Search, "_scatter", lambda *_: None)
    monkeypatch.setattr(Basins, "between", lambda basins, _: basins.first.state[None])


@pytest.mark.usefixtures("no_scatter")
def test_the_boundary_leads_to_the_saddle_between_two_competitors(model):
    roots = feasible(model(RIVALS))
    assert sizes(roots) == [[0, 0], [0, 100], [20, 40], [100, 0]]
    assert roots[1].invasion_rates == pytest.approx({"a": -1})
    assert roots[3].invasion_rates == pytest.approx({"b": -0.2})


def test_a_steep_tipping_point_in_four_dimensions(model):
    lake = """
    pools.p.start = 0.01
    pools.a = { follows = "p", delay = 0.1 }
    pools.b = { follows = "a", delay = 3 }
    pools.c = { follows = "b", delay = 20 }
    flow = [{ to = "p", rate = "0.5 + 2 * c^60 / (1 + c^60)" }, { from = "p", rate = "p" }]
    """
    tipping = brentq(lambda p: 0.5 + 2 * p**60 / (1 + p**60) - p, 0.6, 1.2)
    assert sizes(feasible(model(lake))) == [[0.5] * 4, [tipping] * 4, [2.5] * 4]


@pytest.mark.parametrize("mates", ["females_per_male = 1", "needs_mate = true"])
def test_the_need_for_a_mate_makes_no_threshold_beside_zero(model, mates):
    text = f"""
    species.n = {{ female_share = 0.5, stages = {{ j = 50, a = 50 }} }}
    birth = [{{ parent = "n.a", rate = "2 / (1 + total(n) / 1000)", {mates} }}]
    maturation = [{{ from = "n.j", to = "n.a", after = 1 }}]
    death = [{{ of = "n", rate = 0.2 }}]
    """
    totals = [sum(root.stocks.values()) for root in Search(model(text)).everywhere()]
    assert totals == pytest.approx([1000 * (1 / 0.24 - 1), 0])  # births per adult are 1.2 × 0.2


def test_frequency_dependence_tips_at_a_share_of_a_fixed_total(model):
    customs = """
    species = { a.start = 990, b.start = 10 }
    event = [
        { inputs = { b = 1 }, outputs = { a = 1 }, per = ["b"], rate = "3 * (a / (a + b))^2" },
        { inputs = { a = 1 }, outputs = { b = 1 }, per = ["a"], rate = "(b / (a + b))^2" },
    ]
    """
    roots = feasible(model(customs))
    assert sizes(roots) == [[0, 1000], [250, 750], [1000, 0]]
    assert roots[0].invasion_rates == pytest.approx({"a": -1})


@pytest.mark.usefixtures("no_scatter")
def test_says_so_where_it_finds_no_tipping_point(model, monkeypatch):
    monkeypatch.setattr(Basins, "along_boundary", lambda _: [])
    search = Search(model(RIVALS))
    search.everywhere()
    assert "No tipping point was found between 1 and 2." in search.notes()[-1]


@pytest.mark.parametrize(
    ("birth", "death", "expected"),
    [
        ("n / (n + 1e-9)", "0.5 + n / 100", -0.5),
        ("1 - exp(-n / 20)", "0.5 + n / 1e12", -0.5),
        ("1e9 * (1 - exp(-n / 1e9)) / n", "0.25", 0.75),
        ("0.5 + 0.5 * tanh((n - 50) / 2)", "0.25 + n / 1e9", -0.25),
        ("1", "0.25 + (n / 100)^0.2", 0.75),
        ("1", "0.999 + n", 0.001),
        ("1", "1 + n / 100", 0),
        ("max(0, log(100 / n))", "0.5", math.inf),
        ("1 / sqrt(n)", "0.5", math.inf),
    ],
)
def test_invasion_in_the_limit_of_rarity(model, birth, death, expected):
    empty = feasible(model(single(birth, death, start=1e8)))[0]
    assert empty.invasion_rates == pytest.approx({"n": expected}, rel=1e-4)


@pytest.mark.parametrize(
    ("mates", "expected"),
    [
        # A quarter are female, so the rate is a quarter of a female's births, less 0.2.
        ("2 * n.male / n", 0.175),
        ("min(2, 0.5 * n.male / n.female)", 0.175),
        ("min(2, 5 * n.male / n.female)", 0.3),
        ("2 * n.male / (n.male + 5)", -0.2),
    ],
)
def test_two_sexes_invade_at_the_ratio_that_they_settle_to(model, mates, expected):
    text = f"""
    species.n = {{ start = 1e7, female_share = 0.25 }}
    birth = [{{ parent = "n", rate = "{mates}" }}]
    death = [{{ of = "n", rate = "0.2 + n / 1e8" }}]
    """
    empty = feasible(model(text))[0]
    assert empty.invasion_rates == pytest.approx({"n": expected}, rel=1e-4)
