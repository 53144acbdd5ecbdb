"""Writing results: never over earlier ones unasked, and never half a file."""

import json
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from ecosystem.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_ROOT = Path("runs", "out")

# What marks an experiment's folder, and those of its files whose names other analyses use too.
_MANIFEST, _STORED_RUNS = "manifest.json", "replicates"
_SHARED_WITH_EXPERIMENTS = {"failures.csv", "report.html"}
_READ_AS_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


@contextmanager
def output_folder(
    out: str | os.PathLike[str] | None,
    *,
    files: Iterable[str],
    name: str = "run",
    overwrite: bool = False,
) -> Iterator[Path]:
    """The folder for some results. Enter it before the work, so that a refusal costs nothing.

    A folder that this made is removed again if it is left empty.

    Args:
        out: The user's choice, or None for a fresh folder under `runs/out`.
        files: The names that will be written. Finding one there already is an error.
        name: What a fresh folder's name starts with.
        overwrite: Whether the user has allowed those files to be replaced.
    """
    folder = DEFAULT_ROOT if out is None else Path(out)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        if out is None:
            folder = _fresh_folder(name)
            made.insert(0, folder)
        else:
            _claim(folder, list(files), overwrite)
        yield folder
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()


def refuse_existing(path: Path, *, overwrite: bool) -> None:
    """Refuse to write a single file where there is one, unless the user has allowed it."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: already exists. Choose another name, or add --overwrite.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes `path` only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)  # the user has never heard of the draft
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def written_together(folder: Path, *, replacing: Iterable[str] = ()) -> Iterator[Path]:
    """A folder to write in, whose files move to `folder` only once all of them are written.

    So neither a full disk nor a file that is held open can leave old and new results mixed. Files
    named in `replacing` that were not written again are removed, for the same reason.
    """
    with tempfile.TemporaryDirectory(prefix=".part-", dir=folder) as name:
        try:
            yield Path(name)
        except OSError as error:
            error.filename = str(folder)
            raise
        names = {path.name for path in Path(name).iterdir()} | set(replacing)
        _replace_all_or_none(sorted(names), Path(name), folder)


def _replace_all_or_none(names: list[str], drafts: Path, folder: Path) -> None:
    earlier = Path(tempfile.mkdtemp(prefix="earlier-results-", dir=folder))
    replaced = []
    try:
        for name in names:
            if (folder / name).is_file():
                _keep(folder / name, earlier / name)
            replaced.append(name)  # first, as Ctrl-C may come at any moment
            try:
                _take_over(drafts / name, folder / name)
            except OSError:
                replaced.pop()
                raise
    except BaseException as error:
        for each in replaced:  # if even this fails, what is left of `earlier` stays
            _take_over(earlier / each, folder / each)
        shutil.rmtree(earlier, ignore_errors=True)
        if isinstance(error, OSError):
            raise OSError(
                error.errno,
                f"{error.strerror or error}. If another program has it open, close it there. "
                "The earlier results are as they were",
                str(folder / name),
            ) from error
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _keep(path: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(path)
    except OSError:  # not every file system has links
        shutil.copy2(path, copy)


def _take_over(source: Path, target: Path) -> None:
    """Move a file into place; if there is none, leave none there."""
    if source.exists():
        source.replace(target)
    else:
        target.unlink(missing_ok=True)


def write_file(file: str | os.PathLike[str], contents: bytes, *, overwrite: bool) -> Path:
    """Write a single file that the user has named."""
    refuse_existing(path := Path(file), overwrite=overwrite)
    with atomic(path) as draft:
        draft.write_bytes(contents)
    return path


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, with the same line ends on every system."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="\n")


def write_json(path: Path, document: object) -> None:
    """Write strict JSON."""
    write_text(path, json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table, without its index, as `csv_text` gives it."""
    with atomic(path) as draft:
        _inert(table).to_csv(draft, index=False, lineterminator="\n", encoding="utf-8")


def read_csv(
    path: Path,
    columns: list[str],
    *,
    text: tuple[str, ...] = (),
    categories: Mapping[str, Sequence[str]] | None = None,
) -> "pd.DataFrame":
    """A table that `write_csv` wrote.

    Its `columns` hold numbers, but for those named as `text`, and those that have `categories`.
    """
    import pyarrow as pa
    from pyarrow import csv  # which reads back every digit

    categories, coded = categories or {}, pa.dictionary(pa.int32(), pa.string())
    kinds = csv.ConvertOptions(
        column_types=dict.fromkeys(text, "string") | dict.fromkeys(categories, coded)
    )
    try:
        table = csv.read_csv(
            path, None, csv.ParseOptions(newlines_in_values=True), kinds
        ).to_pandas()
        if list(table.columns) != list(map(_kept_as_text, columns)):
            raise ValueError(f"its columns should be {', '.join(columns)}")
        for name, known in categories.items():
            table[name] = _as_categories(table[name], known)
        for name in table.select_dtypes(exclude=["number", "category"]):
            table[name] = (
                table[name].map(_as_written) if name in text else table[name].astype(float)
            )
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: missing, or not as Heronry wrote it: {error}.") from None
    return table.set_axis(columns, axis="columns")


def _as_categories(column: "pd.Series", known: Sequence[str]) -> "pd.Series":
    written = [_kept_as_text(name) for name in known]
    for stranger in set(column.cat.categories) - set(written):
        raise ValueError(f'it has an unknown {column.name}, "{stranger}"')
    return column.cat.set_categories(written).cat.rename_categories(list(known))


def _as_written(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _READ_AS_FORMULA.match(cell, 1) else cell


def csv_text(table: "pd.DataFrame") -> str:
    """A table as CSV: numbers at full precision, and text that a spreadsheet keeps as text."""
    return _inert(table).to_csv(index=False, lineterminator="\n")


def _inert(table: "pd.DataFrame") -> "pd.DataFrame":
    inert = table.copy(deep=False)
    for position, kind in enumerate(table.dtypes):
        if kind.kind not in "biuf":
            inert.isetitem(position, table.iloc[:, position].map(_kept_as_text))
    return inert.rename(columns=_kept_as_text)


def _kept_as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return would go unquoted, and so start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _READ_AS_FORMULA.match(cell) else text


def _fresh_folder(name: str) -> Path:
    words = re.sub(r"\W+", "-", name).strip("-")[:60] or "run"
    stem = f"{words}-{datetime.now():%Y%m%d-%H%M%S}"
    DEFAULT_ROOT.mkdir(parents=True, exist_ok=True)
    numbers = count(1)
    while True:
        number = next(numbers)
        folder = DEFAULT_ROOT / (stem if number == 1 else f"{stem}-{number}")
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


def _claim(folder: Path, files: list[str], overwrite: bool) -> None:
    for path in (folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: is a file, and results need a folder.")
    if _STORED_RUNS not in files and _SHARED_WITH_EXPERIMENTS.intersection(files):
        _refuse_an_experiment(folder)
    earlier = [name for name in files if (folder / name).exists()]
    if earlier and not overwrite:
        raise InputError(
            f"{folder}: already holds results ({', '.join(earlier)}). "
            "Choose another folder, or add --overwrite."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        error.filename = str(folder)
        raise


def _refuse_an_experiment(folder: Path) -> None:
    if (folder / _MANIFEST).is_file() and (folder / _STORED_RUNS).is_dir():
        raise InputError(
            f"{folder}: holds an experiment, whose files these results would replace or be "
            "taken for. Choose another folder; --overwrite does not apply to this one."
        )
