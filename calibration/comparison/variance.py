"""The spread among runs beside the linear-noise approximation, judged where that should hold."""

import numpy as np
import pandas as pd
from scipy import stats

from aggregate.noise import Limit, excess_kurtosis, linear_noise
from calibration.comparison import false_alarms
from calibration.comparison.ensembles import Ensemble
from calibration.comparison.tally import AGREES, DISAGREES
from calibration.comparison.verdict import listed

_TIMES = 5
_FEWEST_RUNS = 10
_WIDEST_SPREAD = 0.1  # of its mean, for every stock: past that, runs are skewed and some die out
_SMALLEST_SD = 3.0  # animals: below that, counts are too far from normal for the test
_ALLOWANCE = 1.15  # the approximation, and leap, may be out by this factor besides chance
# By Markov's inequality, an event that would fail the test alone then comes 1 time in 10,000.
_MOST_KURTOSIS = 0.02
_COLUMNS = ["time", "stock", "sd", "predicted", "ratio", "verdict"]


def compare_variance(individuals: Ensemble) -> tuple[pd.DataFrame, str]:
    """A row for each stock at a few times, and a sentence if not all could be judged."""
    model, runs = individuals.model, len(individuals.values)
    if model.landscape:
        return pd.DataFrame(columns=_COLUMNS), "The linear-noise approximation is for one patch."
    if runs < _FEWEST_RUNS or individuals.failures:
        return pd.DataFrame(
            columns=_COLUMNS
        ), f"It needs {_FEWEST_RUNS} runs or more, all finished."
    rows = np.unique(np.linspace(0, len(individuals.times) - 1, _TIMES + 1)[1:].round().astype(int))
    noise = linear_noise(model, individuals.times[rows])
    predicted = np.sqrt(noise.variances.clip(0))
    values = individuals.values[:, rows[: len(noise.times)], : len(noise.stocks)]
    sd = values.std(axis=0, ddof=1)
    ratio = sd / np.where(predicted > 0, predicted, np.nan)

    narrow = (predicted <= _WIDEST_SPREAD * np.abs(noise.means)).all(axis=1, keepdims=True)
    judged = noise.applies & narrow & (predicted >= _SMALLEST_SD)
    too_few = "Some stocks are too small. A larger scale helps."
    if judged.any() and (lumpy := judged & (excess_kurtosis(model, noise) > _MOST_KURTOSIS)).any():
        judged &= ~lumpy
        too_few = "The spread comes from a few large events. A larger scale helps."
    low, high = ratio_limits(runs, int(judged.sum()))
    verdicts = np.where((low <= ratio) & (ratio <= high), AGREES, DISAGREES)
    columns = (
        np.repeat(noise.times, len(noise.stocks)),
        np.tile(noise.stocks, len(noise.times)),
        *(
            each.ravel()
            for each in (sd, predicted, ratio, np.where(judged, verdicts, "not judged"))
        ),
    )
    table = pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
    if judged.any() and (judged | (predicted == 0)).all():
        return table, ""
    if not noise.limits:
        where = "Elsewhere the" if judged.any() else "The"
        return table, f"{where} runs are too far from normal for the test. {too_few}"
    where = "Elsewhere it" if judged.any() else "The linear-noise approximation"
    return table, f"{where} does not apply. {_in_brief(noise.limits[0])}"


def ratio_limits(runs: int, comparisons: int) -> tuple[float, float]:
    """The range of sd over predicted sd that sound runs, if normal, very seldom leave."""
    tail = false_alarms.VARIANCE / 2 / (2 * max(comparisons, 1))
    distribution = stats.chi2(runs - 1, scale=1 / (runs - 1))
    return np.sqrt(distribution.ppf(tail)) / _ALLOWANCE, np.sqrt(
        distribution.isf(tail)
    ) * _ALLOWANCE


def _in_brief(limit: Limit) -> str:
    return limit.reason.replace(", ".join(limit.stocks), listed(limit.stocks))
