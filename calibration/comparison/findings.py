"""What a comparison found that is not a matter of passing or failing, as sentences."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from calibration.comparison.causes import Cause
from calibration.comparison.ensembles import Ensemble
from calibration.comparison.establishment import Establishment
from calibration.comparison.gaps import Pairing
from calibration.comparison.verdict import amount, listed
from ecosystem.individuality import left_out_of_equations
from ecosystem.model import Ecosystem

_SAME = 0.005  # a table's value is the equations' if within this much, or this share
_MIDDLE = (0.05, 0.95)
_FEWEST_FOR_RANGE = 10


def on_establishment(model: Ecosystem, establishments: Sequence[Establishment]) -> Iterator[str]:
    """How often each newcomer took hold, and which runs the means are of."""
    for each in establishments:
        held, runs, (low, high) = int(each.runs.sum()), len(each.runs), each.interval
        after = f"after {model.spec.time_unit} {each.absent_until:g}"
        use = f" Means {after} are of those runs alone." if 0 < held < runs else ""
        yield (
            f'"{each.species}" starts absent, and established in {held:,} of {runs:,} runs '
            f"({100 * held / runs:.3g}%; 95% interval {low:.0%} to {high:.0%})."
            + (use if held else " In the equations it always does; the means are of all runs.")
        )


def on_gaps(
    model: Ecosystem, cells: pd.DataFrame, causes: Sequence[Cause], in_patches: Iterable[str] = ()
) -> Iterator[str]:
    """Where, among the `compared_cells`, the two sides are apart, and what that is put down to.

    `in_patches` has what there is to say of the single patches of a landscape.
    """
    yield from left_out_of_equations(model.structure)
    evidence = [cause.evidence for cause in causes if cause.outcome != "failed"]
    if len(cells):
        yield " ".join([_where_apart(cells), *in_patches, *evidence])


def _where_apart(cells: pd.DataFrame) -> str:
    real = cells[cells["real"]]
    if real.empty:
        return (
            "At the times compared, the individuals' mean is no further from the equations "
            "than chance allows."
        )
    examples = [
        f"{row.label} ({amount(row.individuals)} against {amount(row.equations)})"
        for row in real.drop_duplicates("stock").head(2).itertuples()
    ]
    return (
        f"The individuals' mean is away from the equations, beyond chance, in {len(real):,} of "
        f"{len(cells):,} comparisons; most for {' and '.join(examples)}."
    )


def on_unaudited(audit: pd.DataFrame) -> Iterator[str]:
    """The flows that acted but could not be audited, releases aside."""
    if len(infinite := audit.index[audit["verdict"] == "infinite rate"]):
        names = listed([f'"{name}"' for name in infinite])
        yield f"Not audited, because at some moment the rate was infinite: {names}."


def on_empty_stocks(equations: Ensemble) -> Iterator[str]:
    """The stocks that animals pass through between one report and the next, unseen."""
    passed_through = {entry.stock for entry in equations.ledger if entry.change > 0}
    reported, is_empty = (
        equations.model.structure.reported,
        (equations.values == 0).all(axis=(0, 1)),
    )
    unseen = [
        heading
        for (name, heading), empty in zip(reported.items(), is_empty, strict=True)
        if empty and name in passed_through
    ]
    if unseen:
        yield (
            f"Every report finds none of {listed(unseen)}, since they come and go between reports. "
            "A shorter --every would show them."
        )


def on_table(points: pd.DataFrame, pairing: Pairing, source: str) -> Iterator[str]:
    """How a user's table lies against both sides. It states no tolerance, so it is not judged."""
    sound, equations = points[points["flag"] == ""], pairing.equations
    rows = np.searchsorted(equations.times, sound["time"])
    columns = [equations.model.columns.index(stock) for stock in sound["stock"]]
    values = sound["value"].to_numpy()
    expected = equations.values[:, rows, columns].mean(axis=0)
    same = np.isclose(values, expected, rtol=_SAME, atol=_SAME).sum()
    sentence = (
        f"{source}: {same:,} of {len(sound):,} counts are within {_SAME:.1%} of the equations"
    )
    if pairing.runs is not None and len(pairing.runs) >= _FEWEST_FOR_RANGE and len(sound):
        runs = pairing.runs[:, rows, columns]
        known = np.isfinite(runs).any(axis=0)
        low, high = np.nanquantile(runs[:, known], _MIDDLE, axis=0).reshape(2, -1)
        inside = ((low <= values[known]) & (values[known] <= high)).sum()
        sentence += f", and {inside:,} within the middle 90% of the runs"
    flagged = len(points) - len(sound)
    aside = f" ({flagged:,} more are known to be wrong)" if flagged else ""
    yield f"{sentence}{aside}. A table is shown, but has no part in the verdict."
