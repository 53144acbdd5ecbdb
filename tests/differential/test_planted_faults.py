"""Faults put into the engines, which the generated models must catch."""

import math
import re
from contextlib import suppress
from itertools import count, islice

import numpy as np
import pytest

import aggregate.equations
import ecosystem.life_events
import heronry
from benchmarks.differential.features import instants, layouts, moves, populations, rates
from benchmarks.differential.generator import Recipe, patch_recipe_of, recipe_of
from benchmarks.differential.model import Order
from benchmarks.differential.survey import examine
from benchmarks.differential.trial import judge, shrink
from ecosystem.breakpoints import Breakpoints
from ecosystem.expressions import Name, call
from ecosystem.parts import Effect


def first_caught(check, *features):
    """Of twenty generated models with one of some features, the first that fails a check."""
    recipes = (recipe for recipe in map(recipe_of, count()) if not recipe.layout)
    having = (r for r in recipes if any(feature in features for feature, _ in r.features))
    wrong = (r for r in islice(having, 20) if judge(r, [check])[0].kind == "differs")
    recipe = next(wrong, None)
    assert recipe is not None
    return recipe


def test_a_leap_that_does_not_look_ahead_for_switches_is_caught(monkeypatch, change_leap):
    change_leap(follows_stocks=False)
    recipe = first_caught("leap-huge", rates.threshold)
    monkeypatch.undo()
    assert judge(recipe, ["leap-huge"])[0].kind == "agrees"


@pytest.mark.slow
def test_an_ode_with_no_breakpoints_is_caught_and_shrunk(monkeypatch, tmp_path):
    monkeypatch.setattr(aggregate.equations, "to_resolve", lambda *_: np.zeros(0, np.int64))
    monkeypatch.setattr(Breakpoints, "after", lambda *_: math.inf)
    recipe = first_caught("ode", rates.monthly_table, rates.named_month)
    examine(recipe.seed, ["ode"], runs=10, folder=tmp_path)
    (file,) = tmp_path.iterdir()
    assert file.read_text().startswith("# ode differs")
    assert heronry.load(file).flows
    padded = recipe._replace(features=(*recipe.features, (instants.timed_release, 0)))
    small, _ = shrink(padded, *judge(padded, ["ode"]))
    assert small.features == recipe.features


def test_a_cull_without_its_chance_is_caught_by_its_spread(monkeypatch):
    def cull_half(model, rng):
        (stock,) = model.plain
        model.section("harvest", {"of": stock, "share": 0.5, "at": 1})
        model.timed.append((1, Order.HARVEST, lambda s: s.cull(stock, 0.5)))

    recipe = Recipe(0, ((populations.nearly_at_rest, 0), (cull_half, 0)))
    assert judge(recipe, ["exact"])[0].kind == "agrees"

    def certain(kind, stock, share):
        return Effect("remove", stock, call("*", share, Name(stock)))

    monkeypatch.setattr(ecosystem.life_events, "Effect", certain)
    assert "mean deviation" in judge(recipe, ["exact"])[0].detail


@pytest.mark.slow
@pytest.mark.parametrize(
    ("check", "written", "misread"),
    [
        ("ode", r"\[\[harvest]](?=\nof = .*\nshare)", "[[death]]"),  # only their order differs
        ("ode", r"females_per_male = \d", "needs_mate = true"),
        ("ode", r"chance = 0.\d, ", ""),
        ("fixed", r"handling_time = [\d.]+", "handling_time = 0"),
        ("leap", r'\{ distribution = "poisson", mean = (.*) }', r"\1"),
    ],
    ids=["order", "monogamy", "chances of matrices", "handling time", "poisson clutch"],
)
def test_a_life_cycle_that_is_misread_is_caught(monkeypatch, check, written, misread):
    def verdict(recipe):
        return judge(recipe, [check], runs=300)[0].kind  # an error in a spread needs many runs

    def is_caught(recipe):
        with monkeypatch.context() as patch:
            patch.setattr(heronry, "loads", lambda text: loads(re.sub(written, misread, text)))
            differs = verdict(recipe) == "differs"
        return differs and verdict(recipe) == "agrees"

    loads = heronry.loads
    having = (r for r in map(patch_recipe_of, count(1, 3)) if re.search(written, r.build().text()))
    assert any(map(is_caught, islice(having, 20)))


def test_animals_sent_the_wrong_way_are_caught_though_the_totals_are_right(monkeypatch):
    def one_way(land, rng):
        moves.dispersal_at_a_rate(land, rng)
        assert land.sections[-1][1].keys() == {"of", "links"}

    def is_plain(seed):
        with suppress(AssertionError):
            return recipe._replace(across=((one_way, seed),)).build()

    recipe = Recipe(0, ((populations.nearly_at_rest, 0),), layout=(layouts.two_patches, 0))
    recipe = recipe._replace(across=((one_way, next(filter(is_plain, count()))),))
    assert judge(recipe, ["ode"])[0].kind == "agrees"
    loads, other = heronry.loads, {"from": "to", "to": "from"}

    def transposed(text):
        return loads(re.sub(r"\b(from|to)(?= =)", lambda key: other[key[0]], text))

    monkeypatch.setattr(heronry, "loads", transposed)
    assert "@" in judge(recipe, ["ode"])[0].detail
