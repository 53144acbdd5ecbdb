"""An experiment's check of the engine that it chose."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import heronry
from ecosystem.run import Run
from heronry.analyses.experiment import engine_check
from heronry.analyses.experiment.engine_check import chance_of_gap

ANSWERS = Path(__file__).parents[3] / "answers"
HERD = (ANSWERS / "leap-threshold-cull.toml").read_text(encoding="utf-8")
LOST = '[[outcome]]\nname = "deer lost"\nmeasure = "extinction"\nof = "deer"'
BRIEFLY = "replicates = 20\nrun.until = 4"


@pytest.fixture
def blind_steps(change_leap):
    """Plants an error: `leap` does not look for a switch within the reach of its step."""
    change_leap(follows_stocks=False)


def test_a_herd_held_at_a_threshold_is_never_lost(write, run):
    result = run(write(BRIEFLY, model=HERD, outcomes=LOST))
    assert result.summary["estimate"][0] == 0
    assert "against 20 runs on exact for 1 case. No outcome disagreed" in result.notes[0]


@pytest.mark.slow
def test_a_planted_error_is_caught_and_said_again_without_simulating(
    write, command, tmp_path, monkeypatch, blind_steps
):
    least = '\n[[outcome]]\nname = "fewest"\nmeasure = "minimum"\nof = "deer"\nduring = [2, 4]'
    study, out = write(BRIEFLY, model=HERD, outcomes=LOST + least), tmp_path / "out"
    _, printed, remarks = command("experiment", study, "--out", out, "--workers", 1)
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "In doubt." in printed and "They disagree." in printed and "In doubt." in report
    assert "failed its check" in remarks and "failed its check" in report
    monkeypatch.setattr(Run, "advance", lambda *_, **__: pytest.fail("simulated"))
    assert "failed its check" in command("report", out)[2]
    assert (out / "report.html").read_text(encoding="utf-8") == report
    shutil.rmtree(out / "engine-check")
    assert "check of that engine is unfinished" in heronry.open_results(out).notes[0]


def test_a_costly_model_is_checked_at_a_finer_tolerance_once(write, run, monkeypatch):
    monkeypatch.setattr(engine_check, "_MOST_CHANGES", 5)
    study = write('replicates = 20\nscenarios = ["plain", "harsh"]')
    result = run(study)
    assert "20 runs at a tolerance of 0.005 for 2 cases. No outcome" in result.notes[0]
    monkeypatch.setattr(Run, "advance", lambda *_, **__: pytest.fail("simulated"))
    assert run(study).notes == result.notes


def test_a_named_engine_is_not_checked_and_too_few_runs_are_said_to_be(write, run):
    assert not run(write('replicates = 20\nrun.engine = "leap"'), "named").notes
    assert "has not checked it" in run(write("replicates = 19")).notes[0]


@pytest.mark.parametrize("kind", ["amounts", "chances", "times"])
def test_false_alarms_are_no_commoner_than_stated(kind):
    """At a level of 5%, a sound test fails this on under 1 seed in 10,000."""
    rng = np.random.default_rng(1)
    draws = rng.exponential(size=(200, 140))
    censored = np.where(draws > 1, np.inf, np.where(draws < 0.1, np.nan, draws))
    rows = {"amounts": draws, "chances": (draws > 1) * 1.0, "times": censored}[kind]
    alarms = sum(chance_of_gap(row[:100], row[100:], 0) < 0.05 for row in rows)
    assert stats.binomtest(alarms, len(rows), 0.05, alternative="greater").pvalue > 1e-4


def test_a_gap_counts_only_beyond_the_tolerance():
    first = 1000 + np.linspace(0, 1, 40)
    assert chance_of_gap(first, 1.01 * first, 0.02) > 0.5
    assert chance_of_gap(first, 1.03 * first, 0.02) < 1e-15
    assert chance_of_gap(first, np.full(40, np.nan), 0.02) < 1e-15


def test_a_gap_in_a_risk_is_fishers():
    lost = np.where(np.arange(100) < 99, 1.0, np.inf), np.where(np.arange(40) < 23, 1.0, np.inf)
    right = stats.fisher_exact([[99, 1], [23, 17]], alternative="greater").pvalue
    assert chance_of_gap(*lost, 0.02) == pytest.approx(2 * right)
