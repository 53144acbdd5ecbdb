"""The files of a run's folder, and which of those already there are a run's to replace."""

from pathlib import Path

from ecosystem.errors import InputError
from heronry.shared.run_record import RECORD

LANDSCAPE_TABLES = ("patches", "patch_summary", "occupancy", "presence", "spread")
LANDSCAPE_FILES = (*(f"{name}.csv" for name in LANDSCAPE_TABLES), "map.png")
FILES = ("populations.csv", "ledger.csv", "failures.csv", "populations.png", RECORD)

_FIRST_HEADINGS = b"replicate,time,patch"


def files_in(folder: Path | None, *, of_landscape: bool) -> tuple[str, ...]:
    """The names that a run writes or clears in a folder.

    A user's own table of patches may well be `patches.csv`, and must never be lost to results.
    """
    table = folder / "patches.csv" if folder else None
    if table is None or not table.is_file():
        is_ours = False
    else:
        with table.open("rb") as file:
            is_ours = _FIRST_HEADINGS in file.read(3 + len(_FIRST_HEADINGS))  # after any BOM
        if of_landscape and not is_ours:
            raise InputError(
                f"{table}: is not the result of a run, and the results by patch have that name. "
                "Choose another folder; --overwrite does not apply to this file."
            )
    return (*FILES, *LANDSCAPE_FILES) if of_landscape or is_ours else FILES
