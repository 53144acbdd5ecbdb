"""What `heronry run` prints of a landscape."""

import pandas as pd

from heronry.analyses.simulate.patch_tables import usual_arrivals
from heronry.analyses.simulate.result import Result
from heronry.shared.terminal.printing import print_frame, say
from heronry.shared.wording import number, shortened


def print_patches(result: Result) -> None:
    """Print how many patches each species held, and the first and last that it came to."""
    model = result.model
    if not model.structure.species or result.occupancy.empty:
        return
    count = len(model.patches)
    table = pd.DataFrame([_row(result, name) for name in model.structure.species])
    means = "" if result.replicates == 1 else ", as means of the runs"
    say(f"\nPatches occupied, of {count:,}{means}:\n")
    print_frame(table.loc[:, table.notna().any()].map(lambda cell: "" if pd.isna(cell) else cell))
    if result.replicates > 1 and table["first reached"].notna().any():
        say("\nFirst and last are by median time, among patches reached in at least half the runs.")


def _row(result: Result, name: str) -> dict[str, object]:
    held, spread = result.occupancy, result.spread[result.spread["species"] == name]
    if len(failed := result.failures["replicate"]) < result.replicates:
        held, spread = (rows[~rows["replicate"].isin(failed)] for rows in (held, spread))
    by_run = held.groupby("replicate")[f"occupied({name})"]
    model, start = result.model, result.model.settings.start
    arrivals = usual_arrivals(result.presence, name)
    arrivals = arrivals[arrivals > start]

    def reached(time: float) -> str | None:
        if arrivals.empty:
            return None
        first, *others = arrivals.index[arrivals == time]
        more = f" and {len(others):,} more" if others else ""
        when = start + float(f"{time - start:.3g}")
        return f"{shortened(first, 30)}{more}, {model.spec.time_unit} {when:.10g}"

    rate = spread["rate"].mean()
    return {
        "species": name,
        "start": by_run.first().mean(),
        "end": by_run.last().mean(),
        "ever": spread["patches_reached"].mean(),
        "first reached": reached(arrivals.min()),
        "last reached": reached(arrivals.max()),
        f"spread per {model.spec.time_unit}": None if pd.isna(rate) else number(rate, 3),
    }
