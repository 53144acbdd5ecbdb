"""Reading back what `Result.save` wrote."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecosystem.errors import InputError
from ecosystem.ledger import Entry
from ecosystem.model import Ecosystem
from heronry.analyses.simulate import patch_tables
from heronry.analyses.simulate.result import Result
from heronry.analyses.simulate.tables import FAILURE_COLUMNS
from heronry.shared.load import open_model
from heronry.shared.output import read_csv
from heronry.shared.run_record import RECORD, Record, read_record, refuse_other_results


class _RunRecord(Record):
    seed: int
    replicates: int
    failed: int
    resumed: dict[str, Any] | None = None


def open_run(folder: Path) -> Result:
    """The result in a folder that `run` or `resume` wrote."""
    refuse_other_results(folder)
    record = read_record(_RunRecord, folder / RECORD, "the run.json of a Heronry run")
    model = open_model(folder / RECORD)
    populations = read_csv(folder / "populations.csv", ["replicate", "time", *model.columns])
    # A spreadsheet may have sorted the rows, and a summary takes the last one for the end.
    populations = populations.sort_values(["replicate", "time"], ignore_index=True)
    text = ("event", "kind", "cause", "stock", "subject", "message")
    failures = pd.DataFrame([], columns=FAILURE_COLUMNS)
    if record.failed:
        failures = read_csv(folder / "failures.csv", FAILURE_COLUMNS, text=text)
    ledger = read_csv(folder / "ledger.csv", ["replicate", *Entry._fields], text=text)
    finished = pd.RangeIndex(record.replicates).difference(failures["replicate"].tolist())
    is_whole = {
        "failures.csv": len(failures) == record.failed,
        "populations.csv": _has_every_row(populations, finished, model),
        "ledger.csv": _has_every_flow(ledger, finished, model),
    }
    for name in is_whole:
        if not is_whole[name]:
            raise _changed(folder / name)
    return Result(
        model=model,
        seed=record.seed,
        replicates=record.replicates,
        populations=populations,
        ledger=ledger,
        failures=failures,
        _resumed=record.resumed,
        **(_patch_tables(folder, model, record.replicates, populations) if model.landscape else {}),
    )


def _patch_tables(
    folder: Path, model: Ecosystem, replicates: int, populations: pd.DataFrame
) -> dict[str, Any]:
    """A landscape's, by the names of their fields in a `Result`."""
    patches, species = len(model.patches), list(model.structure.species)

    def read(name: str, columns: list[str], keys: int, rows: int | None) -> pd.DataFrame:
        """In the order of its first columns, whatever a spreadsheet has done to that."""
        labels = {"patch": model.patches, "species": species}
        categories = {key: labels[key] for key in labels if key in columns[:keys]}
        table = read_csv(folder / f"{name}.csv", columns, categories=categories)
        if rows not in (None, len(table)):
            raise _changed(folder / f"{name}.csv")
        table = table.sort_values(columns[:keys], ignore_index=True)
        return table.astype({"species": str}) if "species" in categories else table

    tables = {
        "patches": read("patches", patch_tables.patch_columns(model), 3, None),
        "occupancy": read("occupancy", patch_tables.occupancy_columns(model), 2, len(populations)),
        "presence": read("presence", patch_tables.PRESENCE_COLUMNS, 2, patches * len(species)),
        "spread": read("spread", patch_tables.SPREAD_COLUMNS, 2, replicates * len(species)),
    }
    last_kept = tables["patches"]["replicate"].to_numpy().max(initial=0)
    if len(tables["patches"]) != patches * (populations["replicate"] <= last_kept).sum():
        raise _changed(folder / "patches.csv")
    if replicates > 1:
        columns, rows = patch_tables.summary_columns(model), populations["time"].nunique() * patches
        tables["_patch_summary"] = read("patch_summary", columns, 2, rows)
    return tables


def _changed(path: Path) -> InputError:
    return InputError(f"{path}: has lost or gained rows since Heronry wrote it.")


def _has_every_row(populations: pd.DataFrame, finished: pd.Index, model: Ecosystem) -> bool:
    """Whether the finished replicates all have as many rows, and reach the end."""
    times = populations.groupby("replicate")["time"].agg(["size", "max"]).reindex(finished)
    reached = np.isclose(times["max"].astype(float), model.until, rtol=1e-9, atol=0)
    return bool(reached.all()) and times["size"].nunique() <= 1


def _has_every_flow(ledger: pd.DataFrame, finished: pd.Index, model: Ecosystem) -> bool:
    """Whether they all have as many entries for flows, which are listed even when idle."""
    of_flows = ledger.loc[ledger["event"].isin(model.flows), "replicate"]
    return of_flows.value_counts().reindex(finished, fill_value=0).nunique() <= 1
