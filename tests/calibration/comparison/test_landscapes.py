"""Comparing landscapes. Each sound comparison fails by chance at most once in 1,000."""

import math

import numpy as np
import pandas as pd
import pytest

import heronry
from abm.landscapes.stochastic import StochasticLandscape
from calibration.comparison import crosscheck, ensembles
from calibration.comparison.landscapes.ways import stated_ways
from calibration.comparison.verdict import check_movement

ONE_PATCH = """
format = 1
run = { until = 2, every = 1 }
species.newt = 3000
[[birth]]
parent = "newt"
rate = 0.5
[[death]]
of = "newt"
rate = "0.5 * newt / 3000"
"""
PONDS = """
[landscape]
coordinates = "plane"
patches = [
    { patch = "Mill", x = 0, y = 0, area = 2 },
    { patch = "Reed", x = 3, y = 4 },
    { patch = "Fen", x = 6, y = 8, area = 0.5 },
]
[[dispersal]]
of = "newt"
"""
LINKS = """
rate = 1
mortality = "distance / 25"
settlement = "0.7 / (1 + newt / 9000)"
links = [
    { from = "Mill", to = "Reed", rate = 0.3 }, { from = "Reed", to = "Mill", rate = 0.1 },
    { from = "Reed", to = "Fen", rate = 0.3 }, { from = "Fen", to = "Reed", rate = 0.1 },
    { from = "Fen", to = "Mill", rate = 0.3 }, { from = "Mill", to = "Fen", rate = 0.1 },
]
"""
AT_A_RATE = ONE_PATCH + PONDS + LINKS
YEARLY = ONE_PATCH + PONDS + "share = 0.3\nat = 0.5\nevery = 0.25\nsettlement = 0.5\n"
TRANSPOSED = AT_A_RATE.replace("from =", "was =").replace("to =", "from =").replace("was =", "to =")


@pytest.fixture(autouse=True)
def few_stretches(monkeypatch):
    monkeypatch.setattr(ensembles, "_STRETCHES", 2)


def out_of_step(monkeypatch, engine, stated, followed):
    """The rows of the audit that disagree, where the engine follows another file."""
    model, other = (heronry.loads(t).with_settings(engine=engine) for t in (stated, followed))
    begin = StochasticLandscape.__init__

    def begin_the_other(run, _, **how):
        begin(run, other, **how)
        run.model = model

    monkeypatch.setattr(StochasticLandscape, "__init__", begin_the_other)
    runs = ensembles.run_ensemble(model, model.report_times(), replicates=2, seed=1, audit=True)
    audit, _, _ = crosscheck._check_individuals(runs, 1)
    return set(audit.index[audit["verdict"] == "disagrees"].str.removeprefix("newt dispersal: "))


@pytest.mark.parametrize("engine", ["exact", "leap"])
@pytest.mark.parametrize(
    ("stated", "followed", "caught"),
    [
        (AT_A_RATE, AT_A_RATE, None),
        (AT_A_RATE, AT_A_RATE.replace("rate = 1\n", "rate = 1.3\n"), "from Mill"),
        (AT_A_RATE, TRANSPOSED, "Mill to Reed"),
        (AT_A_RATE, AT_A_RATE.replace("/ 25", "/ 20"), "deaths on the way"),
        (AT_A_RATE, AT_A_RATE.replace("0.7 /", "1 /"), "settling"),
        (YEARLY, YEARLY, None),
        (YEARLY, YEARLY.replace("share = 0.3", "share = 0.33"), "setting out"),
    ],
    ids=["sound", "rate", "transposed", "mortality", "settlement", "sound share", "share"],
)
def test_an_error_in_movement_is_caught(monkeypatch, engine, stated, followed, caught):
    wrong = out_of_step(monkeypatch, engine, stated, followed)
    assert caught in wrong if caught else not wrong
    assert not wrong & {"newt births", "newt deaths"}


def test_the_stated_ways_of_a_kernel_are_its_closed_form():
    keys = 'rate = 1\nkernel = { shape = "exponential", mean = 5 }\nmortality = "patch.area / 4"'
    (ways,) = stated_ways(heronry.loads(ONE_PATCH + PONDS + keys))
    near = 1 / (1 + math.exp(-1))
    assert ways.shares == pytest.approx([near, 1 - near, 0.5, 0.5, 1 - near, near])
    assert ways.survival == pytest.approx(np.repeat([0.5, 0.75, 0.875], 2))


def test_the_ways_round_a_narrow_torus_share_out_all_who_leave():
    grid = '[landscape]\ngrid = [3, 2]\nwrap = true\n[[dispersal]]\nof = "newt"\nrate = 1'
    (ways,) = stated_ways(heronry.loads(ONE_PATCH + grid))
    assert np.bincount(ways.origins, ways.shares) == pytest.approx(np.ones(6))


@pytest.mark.slow
def test_a_slower_front_is_a_finding_and_is_mapped(tmp_path):
    line = ONE_PATCH.replace("= 3000", '.start = "if(patch.x == 0, 4, 0)"').replace(" .", ".")
    line = line.replace("3000", "4").replace("0.5", "2").replace("until = 2", "until = 4")
    line += '[landscape]\ngrid = [6]\n[[dispersal]]\nof = "newt"\nrate = 0.3'
    comparison = heronry.compare(heronry.loads(line), replicates=20, seed=1, workers=1)
    assert comparison.passed
    assert "small numbers" in comparison.checks.loc["gap", "detail"]
    table = comparison.patches
    assert table.query("real and time == 4")["gap"].max() < 0
    in_all = table.groupby("time")["equations"].sum()
    assert in_all.to_numpy() == pytest.approx(comparison.stocks["equations"])
    comparison.save(tmp_path / "out")
    assert {"gaps.png", "patches.csv"} <= {each.name for each in (tmp_path / "out").iterdir()}


def test_too_large_a_landscape_is_refused():
    model = heronry.loads(ONE_PATCH + "[landscape]\ngrid = [60, 60]")
    with pytest.raises(heronry.InputError, match=r"3,600 patches.* too many to compare"):
        heronry.compare(model)


def test_a_count_that_was_not_judged_does_not_read_as_a_mismatch():
    audit = pd.DataFrame({"verdict": ["agrees", "too few"], "z": 0.5, "detectable": 0.01})
    *_, said = check_movement(audit, 3)
    assert "matches the model" in said and "1 of the 2 counts, and 1 could not be judged." in said
    assert "judged" not in check_movement(audit[:1], 3)[-1]
