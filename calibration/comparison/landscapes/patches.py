"""Each patch's individuals beside its equations, and how large a landscape may be for that."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from calibration.comparison.gaps import Pairing, compared_cells
from calibration.comparison.verdict import amount
from ecosystem.errors import InputError
from ecosystem.landscapes.run import counted_columns
from ecosystem.model import Ecosystem
from ecosystem.run import Array

MAX_PATCHES, MAX_PARTS = 2_500, 25_000
_MOST_FOLLOWED = 24  # of the gaps in single patches


def refuse_too_large(model: Ecosystem) -> None:
    """Refuse a landscape whose many runs, at several scales, would take too long."""
    patches, network = len(model.patches), model.network
    parts = patches * (len(network.compartments) + len(network.channels))
    if patches > MAX_PATCHES or parts > MAX_PARTS:
        raise InputError(
            f"{model.label}: {patches:,} patches, with {parts:,} compartments and channels in "
            f"all, are too many to compare; the limits are {MAX_PATCHES:,} and {MAX_PARTS:,}. "
            "Compare a part of the landscape."
        )


def patch_table(pairing: Pairing, times: Sequence[float] | Array) -> pd.DataFrame:
    """As `Pairing.at`, with a row for each `time`, `patch` and `stock`."""
    model = pairing.equations.model
    stocks = list(counted_columns(model))
    table = pairing.at(times, slice(pairing.equations.patch_columns))
    table.insert(1, "patch", np.tile(np.repeat(model.patches, len(stocks)), len(times)))
    return table.assign(stock=stocks * (len(times) * len(model.patches)))


def patch_cells(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Its `compared_cells`, whose stocks are named as an ensemble's columns are."""
    named = table.assign(stock=table["stock"] + "@" + table["patch"])
    return compared_cells(named, named.iloc[:0], unit)


def widest(cells: pd.DataFrame) -> pd.DataFrame:
    """The real gaps among some cells that are to be followed to their cause."""
    return cells[cells["real"]].head(_MOST_FOLLOWED)


def on_patches(cells: pd.DataFrame) -> Iterator[str]:
    """Where single patches are apart from the equations."""
    real = cells[cells["real"]]
    if real.empty:
        if len(cells):
            yield "No single patch is further from the equations than chance allows."
        return
    row = next(real.itertuples())
    followed = f"The {_MOST_FOLLOWED} widest" if len(real) > _MOST_FOLLOWED else "These"
    yield (
        f"Patch by patch, the mean is away from the equations in {real['patch'].nunique():,} of "
        f"{cells['patch'].nunique():,} patches; most for {row.label} ({amount(row.individuals)} "
        f"against {amount(row.equations)}). {followed} gaps were followed to their cause too."
    )
