"""`heronry.sensitivity` and its command, against closed forms."""

import math
from pathlib import Path

import pandas as pd
import pytest

import heronry
from benchmarks.verify_fitting import ISHIGAMI, ishigami_indices
from heronry.analyses.sensitivity.result import FILES

# y ends at 3a − b.
LINEAR = """
format = 1
run = { until = 1 }
parameters = { a = { value = 1, range = [1, 3] }, b = { value = 2, range = [0, 4] }, off = 0 }
pools.y = { start = 0, can_be_negative = true }
flow = [{ to = "y", two_way = true, rate = "3 * a - b + off" }]
"""


def measures(result, column):
    return result.table.set_index("parameter")[column].to_dict()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, -2),
        ({"until": 1}, -1),
        ({"summary": "min"}, -2),
        ({"summary": "max"}, 0),
        ({"summary": "max", "since": 0.25}, -0.25),
        # The mean is (1 − exp(−2k)) / 2k, with k = deaths − births.
        ({"summary": "mean"}, 2 / (math.e - 1) - 2),
        ({"outcomes": "vole^2 * deaths"}, -3),
    ],
)
def test_elasticities_of_exponential_decline(voles, options, expected):
    found = heronry.sensitivity(heronry.load(voles).with_settings(every=0.01), **options)
    assert measures(found, "elasticity")["deaths"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("summary", "expected"), [("max", math.log(4)), ("mean", 0.848392)])
def test_a_summary_sees_what_comes_between_the_reports(summary, expected):
    """The peak is exp(r / 2) and the mean 2 (exp(r / 2) − 1) / r, at r = 2 ln 4."""
    swing = heronry.loads("""
    format = 1
    run = { until = 2, every = 1 }
    parameters.r = 2.772588722
    species.w = { start = 1000, female_share = 0.5 }
    birth = [{ parent = "w", rate = "2 * r", season = [0, 0.5] }]
    death = [{ of = "w", rate = "r", season = [0.5, 1] }]
    """)
    found = heronry.sensitivity(swing, "w.female", summary=summary)
    assert measures(found, "elasticity")["r"] == pytest.approx(expected, abs=1e-3)


def test_a_parameter_at_its_limit_is_moved_one_way():
    model = heronry.loads(LINEAR.replace("3 * a - b + off", "if(a > 1, sqrt(-1), a^2)"))
    assert measures(heronry.sensitivity(model), "elasticity")["a"] == pytest.approx(2, rel=1e-3)


@pytest.mark.slow
def test_an_ensemble_gives_the_elasticity_of_its_mean(voles):
    """The mean follows the equations. The margin is at 99.9%, which is the false-alarm rate."""
    options = {"engine": "leap", "vary": ["deaths"], "level": 0.999, "seed": 0}
    first, second = (heronry.sensitivity(voles, workers=n, **options) for n in (1, 2))
    elasticity, margin = first.table.loc[0, ["elasticity", "margin"]]
    assert abs(elasticity + math.sinh(0.2) / 0.1) < margin < 0.6
    pd.testing.assert_frame_equal(first.table, second.table)


def test_morris_effects_of_a_line_are_its_slopes_times_the_ranges():
    found = heronry.sensitivity(heronry.loads(LINEAR), method="morris", samples=4, seed=0)
    assert measures(found, "mu") == pytest.approx({"a": 6, "b": -4})
    assert list(found.table["parameter"]) == ["a", "b"]
    narrow = heronry.sensitivity(
        heronry.loads(LINEAR), method="morris", samples=4, within=0.1, bounds={"off": (0, 5)}
    )
    assert measures(narrow, "mu_star") == pytest.approx({"off": 5, "a": 0.6, "b": 0.4})


@pytest.mark.slow
def test_sobol_indices_of_the_ishigami_function():
    """Swapping first and total, or two parameters, would be out by 0.11 or more."""
    found = heronry.sensitivity(heronry.loads(ISHIGAMI), method="sobol", samples=1000, seed=0)
    assert "5,120 runs" in found.description
    for column, exact in ishigami_indices().items():
        assert measures(found, column) == pytest.approx(exact.to_dict(), abs=0.06)


def test_chance_is_ranked_beside_the_parameters(voles):
    found = heronry.sensitivity(
        voles, method="morris", engine="leap", samples=4, replicates=2, seed=0
    )
    assert 0 < measures(found, "mu_star")["(chance)"] < measures(found, "mu_star")["deaths"]


def test_failed_runs_are_left_out_and_counted():
    model = heronry.loads(LINEAR.replace("two_way = true, ", ""))
    with pytest.warns(heronry.HeronryWarning) as said:
        heronry.sensitivity(model, method="sobol", samples=64, seed=0)
    assert "of 64 samples" in str(said[0].message)
    assert "negative" in str(said[0].message)
    with pytest.raises(heronry.RunError, match=r"too few runs.*negative"):
        heronry.sensitivity(model, method="morris", bounds={"b": (10, 20)})


def test_the_command_writes_a_ranking(cli, voles):
    done = cli("sensitivity", voles, "--outcome", "-vole", "--at", 1, "--out", "out")
    assert done.status == 0
    assert sorted(path.name for path in Path("out").iterdir()) == sorted(FILES)
    table = pd.read_csv("out/sensitivity.csv")
    assert table.to_dict("list") == {
        "outcome": ["'-vole"] * 2,
        "parameter": ["deaths", "births"],
        "elasticity": pytest.approx([-1, 0.5], abs=1e-4),
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--outcome", "voles"), '"vole"'),
        (("--outcome", "0 * vole"), "is 0, so it has no elasticities"),
        (("--outcome", "7", "--method", "morris"), "is 7 whatever is varied"),
        (("--method", "sobel"), '"sobol"'),
        (("--summary", "average"), "value, mean, minimum, maximum, range"),
        (("--summary", "mean", "--at", 1), "--at names one moment"),
        (("--summary", "mean", "--from", 5), "runs from 0 to 2"),
        (("--method", "sobol", "--within", 20), "such as 0.2"),
        (("--method", "sobol", "--samples", 9_000_000), "the limit is 10,000,000"),
        (("--method", "morris", "--set", "births=0", "--vary", "births"), "needs a range"),
    ],
)
def test_bad_options(cli, voles, options, message):
    done = cli("sensitivity", voles, *options)
    assert done.status == 2
    assert message in done.err
