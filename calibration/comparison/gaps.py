"""The individuals' mean beside the equations: at chosen times, and where the equations rest."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from aggregate.equilibria import root_near
from aggregate.field import Mask
from calibration.comparison.ensembles import Ensemble
from calibration.engines import engine_class
from ecosystem.run import Array

CONFIDENCE = 0.95

_NEAR = 0.02  # the equations are at rest when every stock is within this share of a root
_SHORTEST_REST = 0.05  # of the run
_SMALLEST_GAP = 1e-3  # any less could be the solvers' doing
_AS_GOOD_AS_NONE = 0.01  # animals


class Rest(NamedTuple):
    """A stretch in which the equations stay by one equilibrium, given for each column."""

    first: float
    last: float
    root: Array


@dataclass(frozen=True)
class Pairing:
    """Each run's values beside those of the equations in the same environment.

    Attributes:
        runs: As `Ensemble.values`, with NaN for runs that do not count; None with no individuals.
    """

    equations: Ensemble
    runs: Array | None

    def at(self, times: Sequence[float] | Array, columns: slice = slice(None)) -> pd.DataFrame:
        """A row for each `time` and `stock`; `_summary` lists the other columns."""
        rows = np.searchsorted(self.equations.times, times)
        index = pd.MultiIndex.from_product([times, self._columns[columns]], names=["time", "stock"])
        runs = (
            None if self.runs is None else self.runs[:, rows, columns].reshape(len(self.runs), -1)
        )
        expected = self.equations.values[:, rows, columns].reshape(len(self.equations.values), -1)
        return _summary(runs, expected).set_index(index).reset_index()

    def at_rest(self, rests: Sequence[Rest]) -> pd.DataFrame:
        """The same for equilibria, `from` and `to` some times, with each run's mean over those."""
        times, width = self.equations.times, len(self._columns)

        def means(values: Array) -> Array:
            each = [values[:, (times >= a) & (times <= b)].mean(axis=1) for a, b, _ in rests]
            return np.hstack([np.empty((len(values), 0)), *each])

        runs = None if self.runs is None else means(self.runs)
        table = _summary(runs, np.array([rest.root for rest in rests]).reshape(1, -1))
        # The equations are themselves still closing on the root, and that is no effect of numbers.
        table["real"] &= _summary(runs, means(self.equations.values))["real"]
        table.insert(0, "stock", list(self._columns) * len(rests))
        table.insert(0, "to", np.repeat([rest.last for rest in rests], width))
        table.insert(0, "from", np.repeat([rest.first for rest in rests], width))
        return table.dropna(subset="equations").reset_index(drop=True)

    @property
    def _columns(self) -> tuple[str, ...]:
        return self.equations.columns


def compared_cells(stocks: pd.DataFrame, equilibria: pd.DataFrame, unit: str) -> pd.DataFrame:
    """The rows of both tables that have both sides, each with a `label`, the widest gap first."""
    at_times = stocks.assign(**{"from": stocks["time"], "to": stocks["time"], "when": "at"})
    cells = pd.concat([at_times, equilibria.assign(when="at rest by")], ignore_index=True)
    cells = cells[(cells["runs"] > 1) & cells["equations"].notna()].astype({"real": bool})
    labels = [f"{row.stock} {row.when} {unit} {row.to:g}" for row in cells.itertuples()]
    distance = (cells["individuals"] - cells["equations"]).abs()
    size = cells[["individuals", "equations"]].abs().max(axis=1).clip(lower=1)
    return cells.assign(label=labels).iloc[np.argsort(-(distance / size).to_numpy(), kind="stable")]


def _summary(runs: Array | None, expected: Array) -> pd.DataFrame:
    """For each column of runs by cells: the two means, an interval, and whether the gap is real.

    `real` allows for the number of cells, so that chance alone marks any with a chance of 5%.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a cell may have one run, or none
        if runs is None:
            runs = np.full((1, expected.shape[1]), np.nan)
        counted = np.isfinite(runs)
        runs, count = np.where(counted, runs, np.nan), counted.sum(axis=0)
        centre = np.nanmean(np.where(counted | (count == 0), expected, np.nan), axis=0)
        mean, spread = np.nanmean(runs, axis=0), np.nanstd(runs, axis=0, ddof=1)
        half_width = stats.t.isf((1 - CONFIDENCE) / 2, count - 1) * spread / np.sqrt(count)
        gap = np.where(centre != 0, (mean - centre) / np.abs(centre), np.nan)
    return pd.DataFrame(
        {
            "equations": centre,
            "individuals": mean,
            "lower": mean - half_width,
            "upper": mean + half_width,
            "sd": spread,
            "runs": count,
            "gap": gap,
            "real": beyond_chance(runs, expected, 1 - CONFIDENCE),
        }
    )


def beyond_chance(runs: Array, expected: Array, chance: float) -> Mask:
    """For runs by cells, where the mean is away from what is expected, by a paired t-test.

    Args:
        runs: NaN for a run that does not count.
        expected: One row, or one for each run.
        chance: How often chance alone may mark any cell.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a cell may have one run, or none
        runs = np.where(np.isfinite(runs), runs, np.nan)
        count, mean = np.isfinite(runs).sum(axis=0), np.nanmean(runs, axis=0)
        gap = np.nanmean(runs - expected, axis=0)
        error = np.nanstd(runs - expected, axis=0, ddof=1) / np.sqrt(count)
        # Runs that all have the same whole number show no error, but a rare one could differ.
        error = np.where((np.nanstd(runs, axis=0) == 0) & (mean % 1 == 0), 1 / count, error)
        critical = stats.t.isf(chance / (2 * max(len(mean), 1)), count - 1)
        return np.abs(gap) > np.maximum(critical * error, _SMALLEST_GAP * np.abs(mean - gap))


def find_rests(equations: Ensemble, seed: int) -> list[Rest]:
    """Where the equations have settled: before each absent species arrives, and at the end."""
    model, times, path = equations.model, equations.times, equations.values[0]
    # A root of the rates says nothing of where chances that come again and again will lead.
    is_yearly = any(a.every and (a.fates or not model.flows) for a in model.structure.actions)
    if model.has_random_environment or equations.failures or is_yearly or model.landscape:
        return []
    run = engine_class(equations.engine)(model, seed=seed)
    rests: list[Rest] = []
    for row in sorted({*_rows_before_arrivals(equations), len(times) - 1}):
        # The report before, since a release may be due from this very moment.
        run.advance(times[max(row - 1, 0)])
        state = {
            name: size if model.structure.stocks[name].continuous or size > _AS_GOOD_AS_NONE else 0
            for name, size in run.counts().items()
        }
        if not (found := root_near(model.with_settings(until=run.time), state)):
            continue
        root = np.array([found.get(name, np.nan) for name in model.structure.reported])
        near = np.where(root == 0, _AS_GOOD_AS_NONE, _NEAR * np.abs(root))
        away = np.abs(path[: row + 1] - root) > near
        first = max(np.flatnonzero(away.any(axis=1)), default=-1) + 1
        if first < row and times[row] - times[first] >= _SHORTEST_REST * np.ptp(times):
            rests.append(Rest(times[first], times[row], root))
    return rests


def _rows_before_arrivals(equations: Ensemble) -> Iterator[int]:
    structure = equations.model.structure
    reported = list(structure.reported)
    for species in structure.species.values():
        present = equations.values[0][:, [reported.index(s) for s in species.stocks]].any(axis=1)
        if present.any() and not present[0]:
            yield int(np.argmax(present)) - 1
