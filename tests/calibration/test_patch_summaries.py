import math

import numpy as np
import pytest

import heronry
from calibration.patch_summaries import CountSummary, PresenceSummary
from ecosystem.landscapes.occupancy import Presence

MODEL = """
format = 1
run = { start = 2000, until = 2010 }
species.vole = 1
landscape.grid = [3]
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "line.toml").write_text(MODEL)
    return heronry.load(tmp_path / "line.toml")


def history(arrival, losses=(0, 0, 0), held=(0, 0, 0)):
    columns = arrival, [math.inf] * 3, losses, held
    return Presence(*(np.array(each, float)[:, None] for each in columns))


def summary_of(model, histories):
    summary = PresenceSummary.empty(model)
    for each in histories:
        summary.add(each)
    return summary


def test_the_history_of_a_few_runs_is_as_worked_by_hand(model):
    never = math.inf
    summary = summary_of(
        model,
        [
            history([2000, 2001.25, never], [0, 3, 0], [10, 2, 0]),
            history([2000, 2010, never], [1, 0, 0], [5, 0, 0]),
            history([2000, never, never], [2, 0, 0], [3, 0, 0]),
            history([2000, never, never], [0, 0, 0], [10, 0, 0]),
        ],
    )
    assert summary.chance_reached().ravel().tolist() == [1, 0.5, 0]
    assert summary.chance_lost().ravel().tolist() == [0.5, 0.25, 0]
    assert summary.share_occupied().ravel() == pytest.approx([0.7, 0.05, 0])
    np.testing.assert_array_equal(summary.median_arrival().ravel(), [2000, 2005.625, math.nan])


def test_merging_changes_no_digit_and_the_median_is_within_a_part(model):
    rng = np.random.default_rng(1)
    arrivals = 2000 + 10 * rng.random((301, 3)) ** [1, 2, 8]
    runs = [history(each, held=2010 - each) for each in arrivals]
    whole, merged = summary_of(model, runs), summary_of(model, runs[:100:-1])
    merged.merge(summary_of(model, runs[:101]))
    for measure in ("median_arrival", "share_occupied", "chance_reached"):
        np.testing.assert_array_equal(getattr(merged, measure)(), getattr(whole, measure)())
    assert np.abs(whole.median_arrival().ravel() - np.median(arrivals, axis=0)).max() < 10 / 200


def test_counts_keep_a_small_spread_about_a_large_mean_and_a_failed_run_until_it_stops(model):
    runs = np.random.default_rng(2).poisson(1, (9, 2, 3, 1)) + np.array([0, 1e12, 0.5])[:, None]
    summary = CountSummary(model, 3)
    for number, values in enumerate(runs):
        summary.add(values[: 1 if number == 4 else 2])
    for time, reported in enumerate([runs[:, 0], np.delete(runs, 4, axis=0)[:, 1]]):
        np.testing.assert_allclose(summary.mean()[time], reported.mean(axis=0), rtol=1e-15)
        spread = (reported - reported[0]).std(axis=0, ddof=1)
        np.testing.assert_allclose(summary.sd()[time], spread, rtol=1e-3)  # 1e12 has steps of 1e-4
        np.testing.assert_allclose(summary.chance_occupied()[time], (reported >= 1).mean(axis=0))
    assert np.isnan(summary.mean()[2]).all()
