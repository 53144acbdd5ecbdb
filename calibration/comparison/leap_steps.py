"""`leap`, left to choose its own steps, set against `exact` or against a finer tolerance.

At a few times, each stock's runs on the two are compared by one-sided Kolmogorov-Smirnov tests,
once `leap` has been given its stated error. The test assumes nothing of the shape of the runs, so
extinctions and rare large events cannot raise its false-alarm rate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats

from calibration.comparison import false_alarms
from calibration.comparison.ensembles import Ensemble
from calibration.comparison.sides import is_too_large_for_exact
from calibration.comparison.solved_path import switched_compartments
from calibration.comparison.trials import Trials
from calibration.comparison.verdict import Check, amount
from ecosystem.run import Array

NAME = "leap's steps"
FEWEST_RUNS, MOST_RUNS = 24, 200

_MOST_EVENTS = 2e7  # over all the runs on exact
_SLOWED = 8  # how many times slower exact is with pools to integrate, or a threshold to sit at
_FINER, _FINEST = 4, 1e-6
_FINER_SHARE = 6  # the finer tolerance gets one run for so many of leap's
_TIMES = 8
_SUSPICIOUS, _MORE = 0.05, 5  # a difference with this chance is looked at in so many times the runs


class Agreement(NamedTuple):
    """How two engines compare.

    Attributes:
        difference: Where they differ most, as a clause, if that is by more than chance.
        looks_apart: Whether more runs might well show a difference.
        runs: How many of each were compared.
        detectable: The least share of the runs that must be out of place for that.
    """

    difference: str | None
    looks_apart: bool
    runs: tuple[int, int]
    detectable: float


def check_leap(individuals: Ensemble, trials: Trials) -> Check:
    """Whether some runs on `leap` are those of a more accurate engine."""
    model = individuals.model
    if individuals.failures or trials.solved.failures:
        return Check(NAME, "skipped", "It needs runs that all finished.")
    leaps = individuals
    if len(leaps.values) < FEWEST_RUNS:
        leaps = trials.extended(leaps, FEWEST_RUNS)
    runs = min(len(leaps.values), MOST_RUNS)
    has_pools = any(stock.continuous for stock in model.network.stocks)
    is_slow = has_pools or switched_compartments(model)
    cost = _events(leaps, trials) * (_SLOWED if is_slow else 1)
    if cost * FEWEST_RUNS <= _MOST_EVENTS and not is_too_large_for_exact(trials.solved):
        other, name = model.with_settings(engine="exact"), "exact"
        runs = min(runs, int(_MOST_EVENTS / cost))
    elif (finer := model.settings.tolerance / _FINER) >= _FINEST:
        other, name = model.with_settings(tolerance=finer), f"a tolerance of {finer:g}"
        runs = max(runs // _FINER_SHARE, FEWEST_RUNS)
    else:
        return Check(NAME, "skipped", "Neither exact nor a finer tolerance is within reach.")
    reference = trials.run(other, runs)
    if failures := leaps.failures or reference.failures:
        first = next(iter(failures.values()))
        return Check(NAME, "skipped", f"A further run stopped early. {first.message}")
    if not leaps.stock_columns:
        return Check(NAME, "skipped", "No stock is reported.")
    difference, _, (own_runs, runs), detectable = compare_engines(leaps, reference, trials)
    if difference:
        advice = "Use a smaller --tolerance, or the exact engine."
        return Check(NAME, "failed", f"Leap differs from {name}: {difference}. {advice}")
    detail = (
        f"{own_runs:,} runs match {runs:,} on {name}, give or take leap's "
        f"stated error. A difference would have to move {detectable:.0%} of the runs to show."
    )
    return Check(NAME, "passed", detail)


def compare_engines(leaps: Ensemble, reference: Ensemble, trials: Trials) -> Agreement:
    """Compare finished runs on `leap` with a reference, and again with more if they look apart."""
    first = _compare(leaps, reference, trials)
    if first.difference or not first.looks_apart:
        return first
    leaps = trials.extended(leaps, _MORE * min(len(leaps.values), MOST_RUNS))
    runs = _MORE * min(len(reference.values), MOST_RUNS)
    if reference.engine == "leap" or runs * _events(reference, trials) <= _MORE * _MOST_EVENTS:
        reference = trials.extended(reference, runs)
    return first if leaps.failures or reference.failures else _compare(leaps, reference, trials)


def _events(runs: Ensemble, trials: Trials) -> float:
    """Only the equations are sure to count the steps between sub-stages."""
    return max(runs.events, trials.solved.events, 1)


def _compare(leaps: Ensemble, reference: Ensemble, trials: Trials) -> Agreement:
    model, times = leaps.model, leaps.times
    rows = np.unique(np.linspace(0, len(times) - 1, _TIMES + 1)[1:].round().astype(int))
    cells = np.s_[:, rows, : leaps.stock_columns]
    equations = trials.equations(max(len(leaps.values), len(reference.values)))
    own, expected = leaps.values, equations[: len(leaps.values)]
    # Each run is measured from the equations in its own weather, which takes that noise out.
    ours = (own - expected)[cells]
    theirs = (reference.values - equations[: len(reference.values)])[cells]
    allowed = trials.leeway.around(np.maximum(np.abs(own), np.abs(expected)))[cells]
    allowed += trials.leeway.spread * np.abs(ours - np.median(theirs, axis=0))
    leads = np.maximum(_lead(ours - allowed, theirs), _lead(-ours - allowed, -theirs))
    runs, tests = (len(ours), len(theirs)), 2 * max(leads.size, 1)
    limit = least_lead(*runs, false_alarms.ENGINES / 2 / tests)  # half for each look
    if not (leads >= limit - 1e-9).any():
        shift = np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) - allowed.mean(axis=0)
        error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
        looks_apart = (shift > stats.norm.isf(_SUSPICIOUS / tests) * error) | (
            leads >= least_lead(*runs, _SUSPICIOUS / tests)
        )
        return Agreement(None, bool(looks_apart.any()), runs, limit)
    row, column = np.unravel_index(leads.argmax(), leads.shape)
    ranges = (_middle_half(each[:, rows[row], column]) for each in (own, reference.values))
    place = f"{leaps.columns[column]} at {model.spec.time_unit} {times[rows[row]]:g}"
    difference = f"for {place}, the middle half of the runs is {' against '.join(ranges)}"
    return Agreement(difference, True, runs, limit)


@cache
def least_lead(runs: int, other_runs: int, chance: float) -> float:
    """The least lead that one of two like samples has over the other with at most some chance."""
    low, high = 0, runs + 1
    while high - low > 1:
        ahead = (low + high) // 2
        sample = np.where(np.arange(runs) < ahead, 1.0, -1.0)
        test = stats.ks_2samp(sample, np.zeros(other_runs), alternative="less")
        low, high = (low, ahead) if test.pvalue <= chance else (ahead, high)
    return high / runs


def _lead(ours: Array, theirs: Array) -> Array:
    """For each cell, the most by which our share of runs above some level exceeds theirs."""
    both = np.concatenate([ours, theirs])
    steps = np.repeat([-1 / len(ours), 1 / len(theirs)], [len(ours), len(theirs)])
    # Among equal values ours come first, so a tie gives no lead.
    return steps[np.argsort(both, axis=0, kind="stable")].cumsum(axis=0).max(axis=0)


def _middle_half(values: Array) -> str:
    return " to ".join(dict.fromkeys(map(amount, np.quantile(values, [0.25, 0.75]))))
