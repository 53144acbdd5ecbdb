"""A quick sample of generated models. Its chance of a false alarm is under 1 in 10,000."""

import subprocess
import sys
from pathlib import Path

import pytest

import heronry
from benchmarks.differential.features import layouts, populations
from benchmarks.differential.generator import (
    FEATURES,
    LANDSCAPE_FEATURES,
    Recipe,
    patch_recipe_of,
    recipe_of,
)
from benchmarks.differential.trial import ENSEMBLE_CHECKS, PATH_CHECKS, judge


def assert_agreement(verdicts):
    assert [each for each in verdicts if each.kind not in ("agrees", "does not apply")] == []


@pytest.mark.parametrize("feature", dict.fromkeys(FEATURES), ids=lambda feature: feature.__name__)
def test_each_feature_agrees_with_the_equations(feature):
    recipe = Recipe(0, ((populations.logistic, 0), (feature, 0)))
    assert_agreement(judge(recipe, PATH_CHECKS))


@pytest.mark.parametrize("feature", dict.fromkeys(LANDSCAPE_FEATURES), ids=lambda f: f.__name__)
def test_each_feature_of_a_landscape_agrees_with_the_equations(feature):
    recipe = Recipe(0, ((populations.logistic, 0),), layout=(layouts.two_patches, 0))
    assert_agreement(judge(recipe._replace(across=((feature, 0),)), ["ode"]))


@pytest.mark.parametrize("seed", range(5))
def test_the_first_models_agree_as_ensembles(seed):
    assert_agreement(judge(patch_recipe_of(seed), ENSEMBLE_CHECKS))


def test_a_seed_always_gives_the_same_valid_file():
    for seed in range(40):
        model = recipe_of(seed).build()
        assert model.text() == recipe_of(seed).build().text()
        totals = {name for name in model.stocks if "@" not in name}
        assert set(heronry.loads(model.text()).stocks) == totals - set(model.columns)


@pytest.mark.slow
def test_the_generator_and_the_references_import_nothing_of_heronry():
    modules = ", ".join(f"benchmarks.differential.{name}" for name in ("generator", "gillespie"))
    script = f"import sys, {modules}; print(*sys.modules)"
    root = Path(__file__).parents[2]
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).split()
    assert "benchmarks.differential.equations" in loaded
    assert not {"heronry", "calibration", "abm", "aggregate", "ecosystem"} & set(loaded)
