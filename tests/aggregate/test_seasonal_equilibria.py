"""Seasonal models over a whole cycle, against closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

from aggregate.equilibria import Search, seasonal
from ecosystem.loading import load

SPRING = Path(__file__).resolve().parents[1] / "answers" / "spring-breeder.toml"
MONTHS = [0, 0, 1, 4, 6, 3, 1, 0, 0, 0, 0, 0]
TABLE = f"curves.by_month = {{ x = {list(range(12))}, y = {MONTHS}, interpolation = 'step' }}"
LOGISTIC = """
species.n.start = 50
birth = [{ parent = "n", rate = 1 }]
death = [{ of = "n", rate = "n / 100" }]
"""


def roots_of(model, at=None):
    return Search(model, at).everywhere()


def test_a_spring_breeder_invades_over_the_year_and_at_holds_one_moment():
    birds = load(SPRING)
    for at, expected in [(None, 0.3), (20, -0.2), (0.3, 1.8)]:
        (empty,) = roots_of(birds, at)
        assert empty.invasion_rates == pytest.approx({"bird": expected})
        assert (empty.stable, empty.doubts) == (expected < 0, ())


@pytest.mark.parametrize(
    ("birth", "period", "mean"),
    [
        ("1 + sin(2 * pi * time)", 1, 1),
        ("2 + sin(2 * pi * time / 3) + cos(pi * time)", 6, 2),
        ("max(0, cos(2 * pi * time / 12))", 12, 1 / math.pi),
        ("abs(sin(pi * time))", 1, 2 / math.pi),
        ("by_month(mod(time, 1) * 12)", 1, 1.25),
        ("by_month(mod(floor(12 * time), 12))", 1, 1.25),
        ("by_month(12 * (time - floor(time)))", 1, 1.25),
        ("if(mod(time - 0.2, 1) < 1e-5, 8e4, 0)", 1, 0.8),
        ("if(sin(2 * pi * time) > cos(pi / 1000), 800, 0)", 1, 0.8),
    ],
)
def test_a_season_however_it_is_written(model, birth, period, mean):
    """The mean growth per head is 0 on a cycle, and that gives the mean size."""
    text = f"""{TABLE}
    species.n.start = 50
    birth = [{{ parent = "n", rate = "{birth}" }}]
    death = [{{ of = "n", rate = "0.3 + n / 100" }}]
    """
    search = Search(model(text))
    cycling, empty = search.everywhere()
    assert search.cycle[1] - search.cycle[0] == pytest.approx(period)
    assert empty.invasion_rates == pytest.approx({"n": mean - 0.3}, rel=1e-5)
    assert cycling.stocks == pytest.approx({"n": 100 * (mean - 0.3)}, rel=1e-3)
    assert cycling.eigenvalues == pytest.approx([0.3 - mean], rel=1e-4)
    assert len(search.notes()) == 1


def test_a_staged_invader_follows_the_product_of_its_seasons(model):
    text = """
    species.n.stages = { young = 0, adult = 10 }
    birth = [{ parent = "n.adult", offspring = "n.young", rate = 8, season = [0.25, 0.5] }]
    maturation = [{ from = "n.young", to = "n.adult", rate = 3, season = [0.5, 1] }]
    death = [{ of = "n.young", rate = 2 }, { of = "n.adult", rate = 0.4 }]
    harvest = [{ of = "n.adult", at = 0.75, every = 1, share = 0.3 }]
    """
    winter, spring, later = (
        expm(np.array(rates) / 4)
        for rates in ([[-2, 0], [0, -0.4]], [[-2, 8], [0, -0.4]], [[-5, 0], [3, -0.4]])
    )
    year = later @ np.diag([1, 0.7]) @ later @ spring @ winter
    (empty,) = roots_of(model(text))
    expected = np.sort(np.log(np.linalg.eigvals(year)))[::-1]
    assert empty.eigenvalues == pytest.approx(expected, rel=1e-5)


def test_an_invader_meets_its_prey_as_they_are_in_its_own_season(model):
    text = """
    species = { prey.start = 5, fox.start = 0 }
    arrival = [{ of = "prey", rate = "10 + 10 * cos(2 * pi * time)" }]
    birth = [{ parent = "fox", rate = "prey / 10", season = [0, 0.5] }]
    death = [{ of = "prey", rate = 1 }, { of = "fox", rate = 0.52 }]
    """
    (root,) = roots_of(model(text))
    swing = 10 / math.hypot(1, 2 * math.pi)
    assert max(root.course["prey"]) == pytest.approx(10 + swing, rel=1e-4)
    extra = 2 / (1 + 4 * math.pi**2)  # the mean number of prey would give −0.02
    assert root.invasion_rates == pytest.approx({"fox": 0.5 + extra - 0.52}, rel=1e-5)


@pytest.mark.parametrize("share", [0.5, 0.7])
def test_a_yearly_harvest_of_a_share(model, share):
    harvest = f'harvest = [{{ of = "n", at = 0, every = 1, share = {share} }}]'
    *kept, empty = roots_of(model(LOGISTIC + harvest))
    rate = 1 + math.log(1 - share)
    assert empty.invasion_rates == pytest.approx({"n": rate})
    assert [root.stocks["n"] for root in kept] == pytest.approx([100 * rate] * (rate > 0))


def test_a_yearly_quota_has_a_tipping_cycle(model):
    harvest = 'harvest = [{ of = "n", at = 0.5, every = 1, number = 15 }]'
    high, empty, low = roots_of(model(LOGISTIC + harvest))
    # What is left, x, grows to e·x / (1 + c·x), which must be x + 15.
    c = (math.e - 1) / 100
    left = sorted(np.roots([c, 1 + 15 * c - math.e, 15]))
    assert [min(root.course["n"]) for root in (low, high)] == pytest.approx(left)
    assert [root.stable for root in (high, empty, low)] == [True, True, False]
    assert (empty.invasion_rates, empty.doubts) == ({"n": -math.inf}, ())


def test_a_yearly_release_of_two_sexes_with_a_tally(model):
    text = """
    species.n = { start = 0, female_share = 0.25 }
    pools.cost.start = 0
    death = [{ of = "n", rate = 0.5 }]
    release = [{ of = "n", at = 3.25, every = 2, number = 40 }]
    trigger = [{ at = 3.25, every = 2, set = { cost = "cost + 7" } }]
    """
    (root,) = roots_of(model(text, scale=10))
    assert root.stocks == pytest.approx({"n": 400})
    assert max(root.course["n"]) == pytest.approx(400 / (1 - math.exp(-1)))
    assert root.return_time == pytest.approx(2)


@pytest.mark.slow
def test_a_tipping_cycle_between_two_seasonal_competitors(model):
    text = """
    species = { a.start = 90, b.start = 1 }
    birth = [
        { parent = "a", rate = 2, season = [0, 0.5] },
        { parent = "b", rate = 4, season = [0.6, 0.85] },
    ]
    death = [{ of = "a", rate = "(a + 2 * b) / 100" }, { of = "b", rate = "(b + 3 * a) / 100" }]
    """
    means = {tuple(round(n, 3) for n in r.stocks.values()): r.stable for r in roots_of(model(text))}
    assert means == {(100, 0): True, (0, 100): True, (20, 40): False, (0, 0): False}


def test_an_annual_whose_adults_are_gone_at_the_start_of_the_year(model):
    text = """
    species.n.stages = { egg = 10, adult = 0 }
    maturation = [{ from = "n.egg", to = "n.adult", rate = 4, season = [0.25, 0.5] }]
    birth = [{ parent = "n.adult", rate = "20 / (1 + n.adult)", season = [0.5, 0.75] }]
    harvest = [{ of = "n.adult", at = 0.9, every = 1, share = 1 }]
    """
    cycling, empty = roots_of(model(text))
    hatched = 1 - math.exp(-1)
    assert empty.invasion_rates == pytest.approx({"n": math.log(1 + 4 * hatched)})
    assert max(cycling.course["n.adult"]) == pytest.approx(4)


@pytest.mark.slow
def test_rounding_in_a_rate_does_not_hide_a_seasonal_invader(model):
    text = """
    species.n.start = 5
    birth = [{ parent = "n", rate = "200 * (1 - exp(-n / 100)) / n", season = [0, 0.5] }]
    death = [{ of = "n", rate = 0.2 }]
    """
    empty = roots_of(model(text))[-1]
    assert (empty.invasion_rates, empty.doubts) == (pytest.approx({"n": 0.8}, rel=1e-4), ())


@pytest.mark.parametrize(
    ("birth", "words"),
    [
        ("1 + sin(2 * pi * time) + time / 20 * max(0, time - 98)", "differ from one cycle"),
        ("3 + sin(time) + sin(sqrt(2) * time) + sin(sqrt(7) * time)", "no common length"),
        ("1 + floor(mod(time * 5000, 2)) + sin(2 * pi * time)", "too many changes"),
    ],
)
def test_says_where_the_conditions_do_not_quite_repeat(model, birth, words):
    notes = Search(model(LOGISTIC.replace("rate = 1", f'rate = "{birth}"'))).notes()
    assert words in " ".join(notes)


def test_says_where_there_is_no_limit_or_no_time(model, monkeypatch):
    gompertz = LOGISTIC.replace("rate = 1", 'rate = "max(0, log(100 / n))", season = [0, 0.5]')
    assert roots_of(model(gompertz))[-1].doubts == ("the invasion rate of n is not sure",)
    monkeypatch.setattr(seasonal, "_BUDGET", 0)
    search = Search(load(SPRING))
    search.everywhere()
    assert "cut short" in search.notes()[-1]
