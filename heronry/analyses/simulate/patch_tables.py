"""The tables that a landscape adds to a `Result`, gathered as its replicates finish."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibration.patch_summaries import CountSummary, PresenceSummary, species_columns
from ecosystem.landscapes.occupancy import ONE_ANIMAL, Presence
from ecosystem.landscapes.patches import Indices
from ecosystem.landscapes.run import counted_columns
from ecosystem.model import Ecosystem
from ecosystem.trajectory import Array, Trajectories
from heronry.analyses.simulate.patch_limits import replicates_kept
from heronry.analyses.simulate.tables import whole_columns

PRESENCE_COLUMNS = ["patch", "species", "reached", "arrival", "lost", "time_occupied"]
SPREAD_COLUMNS = ["replicate", "species", "patches_reached", "rate"]


class PatchTables:
    """Takes the batches of a landscape in order, and holds only what its tables need."""

    def __init__(self, model: Ecosystem, replicates: int, times: Array) -> None:
        self._model, self._times = model, times
        self._most_kept = replicates_kept(model, len(times))
        self._counts = CountSummary(model, len(times)) if replicates > 1 else None
        self._finished, self._failed = PresenceSummary.empty(model), PresenceSummary.empty(model)
        self._kept: list[Array] = []
        self._occupied: list[Array] = []
        self._spread: list[tuple[int, str, int, float]] = []

    def take(self, batch: Trajectories) -> Trajectories:
        """Take in a batch, and give it back without its reports by patch."""
        for number, report in zip(batch.replicates, batch.patches, strict=True):
            assert report.values is not None
            if len(self._kept) < self._most_kept:
                self._kept.append(report.values)
            if self._counts:
                self._counts.add(report.values)
            self._occupied.append(report.occupied.astype(np.int64))
            has_failed = number in batch.failures
            (self._failed if has_failed else self._finished).add(report.presence)
            self._add_spread(number, report.presence, has_failed)
        return replace(batch, patches=())

    def tables(self) -> dict[str, Any]:
        """Each, by the name of its field in a `Result`."""
        return {
            "_patch_summary": self._summary(self._counts) if self._counts else None,
            "patches": self._patches(),
            "occupancy": self._occupancy(),
            "presence": self._presence(),
            "spread": pd.DataFrame(self._spread, columns=SPREAD_COLUMNS),
        }

    def _add_spread(self, number: int, presence: Presence, has_failed: bool) -> None:
        model = self._model
        assert model.landscape
        for place, name in enumerate(model.structure.species):
            rate = math.nan
            if not has_failed:
                rate = presence.rate_of_spread(
                    model.landscape.patches, place, *self._times[[0, -1]]
                )
            self._spread.append((number, name, np.isfinite(presence.arrival[:, place]).sum(), rate))

    def _patches(self) -> pd.DataFrame:
        model, kept = self._model, self._kept
        replicates, times = self._replicates_and_times(kept)
        columns = {"replicate": replicates.repeat(len(model.patches)), **_by_patch(model, times)}
        whole = whole_columns(model)
        for place, heading in enumerate(counted_columns(model)):
            parts, kind = [each[..., place] for each in kept], "i8" if heading in whole else "f8"
            columns[heading] = np.concatenate(parts, dtype=kind, casting="unsafe").ravel()
        return pd.DataFrame(columns, copy=False)

    def _summary(self, counts: CountSummary) -> pd.DataFrame:
        rows = np.count_nonzero(counts.runs)
        blocks = counts.mean(), counts.sd(), counts.chance_occupied()
        values = [
            block[:rows, :, place].reshape(-1)
            for block in blocks
            for place in range(block.shape[2])
        ]
        return _summary_table(self._model, _by_patch(self._model, self._times[:rows]), values)

    def _occupancy(self) -> pd.DataFrame:
        columns = [*self._replicates_and_times(self._occupied), *np.concatenate(self._occupied).T]
        return pd.DataFrame(dict(zip(occupancy_columns(self._model), columns, strict=True)))

    def _presence(self) -> pd.DataFrame:
        summary = self._finished if self._finished.runs else self._failed
        names, species = self._model.patches, list(self._model.structure.species)
        measures = (
            summary.chance_reached(),
            summary.median_arrival(),
            summary.chance_lost(),
            summary.share_occupied(),
        )
        columns = [
            _labels(names, np.arange(len(names)).repeat(len(species))),
            pd.Series(species * len(names), dtype=str),
            *(each.ravel() for each in measures),
        ]
        return pd.DataFrame(dict(zip(PRESENCE_COLUMNS, columns, strict=True)))

    def _replicates_and_times(self, runs: Sequence[Array]) -> tuple[Indices, Array]:
        lengths = [len(each) for each in runs]
        times = np.concatenate([self._times[:length] for length in lengths])
        return np.arange(len(runs)).repeat(lengths), times


def patch_columns(model: Ecosystem) -> list[str]:
    """Those of `Result.patches`."""
    return ["replicate", "time", "patch", *counted_columns(model)]


def occupancy_columns(model: Ecosystem) -> list[str]:
    """Those of `Result.occupancy`."""
    return ["replicate", "time", *(f"occupied({name})" for name in model.structure.species)]


def summary_columns(model: Ecosystem) -> list[str]:
    """Those of `Result.patch_summary`."""
    counts = [f"{what}({name})" for what in ("mean", "sd") for name in counted_columns(model)]
    return ["time", "patch", *counts, *occupancy_columns(model)[2:]]


def summary_of_one_run(model: Ecosystem, patches: pd.DataFrame) -> pd.DataFrame:
    """`Result.patch_summary`, from the rows of the only replicate."""
    counts = patches[list(counted_columns(model))].to_numpy(float)
    held = [counts[:, own].sum(axis=1) >= ONE_ANIMAL for own in species_columns(model).values()]
    values = [*counts.T, *np.full(counts.shape[::-1], np.nan), *np.array(held, float)]
    return _summary_table(model, {key: patches[key].array for key in ("time", "patch")}, values)


def usual_arrivals(presence: pd.DataFrame, species: str) -> pd.Series:
    """By patch, a species' median arrival; NaN where under half of the runs reached it."""
    rows = presence[presence["species"] == species].set_index("patch")
    return rows["arrival"].where(rows["reached"] >= 0.5)


def _summary_table(model: Ecosystem, keys: Mapping[str, Any], values: list[Array]) -> pd.DataFrame:
    columns = zip(summary_columns(model), [*keys.values(), *values], strict=True)
    return pd.DataFrame(dict(columns), copy=False)


def _by_patch(model: Ecosystem, times: Array) -> dict[str, Any]:
    """The columns `time` and `patch`, for a row of each patch at each of some times."""
    count = len(model.patches)
    codes = np.tile(np.arange(count, dtype=np.min_scalar_type(-count - 1)), len(times))
    return {"time": times.repeat(count), "patch": _labels(model.patches, codes)}


def _labels(names: Sequence[str], codes: Any) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(names))
