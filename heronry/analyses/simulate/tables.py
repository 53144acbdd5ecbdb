"""The tables of a `Result`, from batches of replicates, with no work in Python for each of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibration.engines import class_of
from ecosystem.ledger import Entry, Line
from ecosystem.model import Ecosystem
from ecosystem.trajectory import Array, Trajectories

FAILURE_COLUMNS = ["replicate", "kind", "time", "subject", "message"]


def whole_columns(model: Ecosystem) -> set[str]:
    """The headings of those that count whole animals on the model's engine."""
    structure = model.structure
    animals = [name for name, stock in structure.stocks.items() if not stock.continuous]
    animals += structure.reported_sexes
    return {structure.reported[name] for name in animals if class_of(model).stochastic}


def populations_of(model: Ecosystem, batches: Sequence[Trajectories]) -> pd.DataFrame:
    """A row for each replicate and each time that it reported."""
    times, rows = batches[0].times, np.concatenate([batch.rows for batch in batches])
    reported = (
        None if (rows == len(times)).all() else (np.arange(len(times)) < rows[:, None]).ravel()
    )

    def flat(by_replicate: Array) -> Array:
        return by_replicate.ravel() if reported is None else by_replicate.ravel()[reported]

    whole = whole_columns(model)
    columns: dict[str, Any] = {
        "replicate": np.repeat(np.arange(len(rows)), rows),
        "time": flat(np.tile(times, len(rows))),
    }
    for place, heading in enumerate(model.columns):
        kind = np.int64 if heading in whole else np.float64
        with np.errstate(invalid="ignore"):  # the rows after a failure are left out next
            parts = [batch.values[..., place] for batch in batches]
            columns[heading] = flat(np.concatenate(parts, dtype=kind, casting="unsafe"))
    return pd.DataFrame(columns, copy=False)


def ledger_of(model: Ecosystem, batches: Sequence[Trajectories]) -> pd.DataFrame:
    """A row for each replicate and each line of its ledger."""
    places: dict[Line, int] = {}
    pieces = []
    for batch in batches:
        numbers = np.array([places.setdefault(line, len(places)) for line in batch.lines], int)
        rows, columns = np.nonzero(~np.isnan(batch.changes))
        pieces.append(
            (np.take(batch.replicates, rows), numbers[columns], batch.changes[rows, columns])
        )
    replicates, lines, changes = map(np.concatenate, zip(*pieces, strict=True))
    ledger = pd.DataFrame(list(places), columns=list(Entry._fields[:-1])).take(lines)
    has_pools = any(stock.continuous for stock in model.network.stocks)
    if class_of(model).stochastic and not has_pools and (np.abs(changes) < 2.0**63).all():
        changes = changes.round().astype(np.int64)
    ledger.insert(0, "replicate", replicates)
    return ledger.assign(change=changes).reset_index(drop=True)


def failures_of(batches: Sequence[Trajectories]) -> pd.DataFrame:
    """A row for each replicate that stopped early."""
    rows = [
        (number, failure.kind, failure.time, failure.subject, failure.message)
        for batch in batches
        for number, failure in batch.failures.items()
    ]
    return pd.DataFrame(rows, columns=FAILURE_COLUMNS)
