"""How much of a landscape's results is kept by patch. A table's size is its rows times columns."""

import math

from ecosystem.errors import InputError
from ecosystem.landscapes.run import counted_columns
from ecosystem.model import Ecosystem

MAX_OF_A_LONE_RUN = 60_000_000
MAX_OF_EACH_RUN = 25_000_000  # among several, whose summary takes room too
MOST_KEPT = 20_000_000  # of all the replicates together

_USUAL_ROWS, _USUAL_VALUES = 1_048_575, 10_000_000  # those rows are all that a spreadsheet opens


def with_fitting_reports(model: Ecosystem) -> Ecosystem:
    """A model whose user has named no interval between reports, with one that suits its patches."""
    if not model.landscape:
        return model
    times = model.report_times()
    most = max(min(_USUAL_ROWS // len(model.patches), _USUAL_VALUES // _size(model, 1)), 2)
    if len(times) <= most:
        return model
    # A whole number of the usual intervals stays on a model's steps.
    usual = float(times[1] - times[0])
    least = math.ceil((len(times) - 1) / (most - 1))
    power = 10.0 ** math.floor(math.log10(least * usual))
    multiples = (step * power / usual for step in (1, 2, 5, 10))
    fitting = (round(m) for m in multiples if round(m) >= least and math.isclose(m, round(m)))
    return model.with_settings(every=float(f"{next(fitting, least) * usual:.13g}"))


def check_patch_size(model: Ecosystem, replicates: int, reports: int) -> None:
    """Refuse runs whose reports by patch would not fit in memory, even one at a time."""
    size, limit = _size(model, reports), MAX_OF_A_LONE_RUN if replicates == 1 else MAX_OF_EACH_RUN
    if size > limit:
        raise InputError(
            f"{model.name}: {reports:,} reports × {len(model.patches):,} patches × "
            f"{len(counted_columns(model)) + 3:,} columns make {size:,} values a run; the limit is "
            f'{limit:,}{"" if replicates == 1 else " with replicates"}. Use a longer "every", '
            f"so that there are at most {limit // _size(model, 1):,} reports."
        )


def replicates_kept(model: Ecosystem, reports: int) -> int:
    """How many of the first replicates have their rows in `Result.patches`."""
    return max(MOST_KEPT // _size(model, reports), 1)


def _size(model: Ecosystem, reports: int) -> int:
    return reports * len(model.patches) * (len(counted_columns(model)) + 3)
