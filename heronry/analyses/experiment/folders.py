"""An experiment's folder: one process at a time, and never the results of two experiments."""

import os
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from ecosystem.errors import InputError, RunError
from heronry.analyses.experiment.builds import build
from heronry.analyses.experiment.manifest import MANIFEST, Manifest
from heronry.analyses.experiment.store import CHUNK_PATTERN, CHUNKS, STORES
from heronry.shared.output import output_folder, write_json, written_together
from heronry.shared.run_record import read_record

REPORT = "report.html"
RESULTS = (
    *("summary.csv", "differences.csv", "risks.csv", "search.csv", "treatment.csv"),
    *("presence.csv", "failures.csv", "treatment.png", "maps.png", REPORT),
)
EARLIER_REPORT = "earlier-report.html"
UNFINISHED = "unfinished"

_EVERY_RESULT = (*RESULTS, EARLIER_REPORT)


@contextmanager
def claimed(folder: Path, manifest: Manifest, *, overwrite: bool) -> Iterator[None]:
    """Hold a folder that is new, or that has results of this very experiment, or may be cleared."""
    is_ours = (folder / MANIFEST).is_file()
    with (
        output_folder(folder, files=(*RESULTS, CHUNKS), overwrite=overwrite or is_ours),
        locked(folder),
    ):
        if not overwrite and (folder / MANIFEST).exists():
            _refuse_to_mix(folder, read_manifest(folder), manifest)
        try:
            _clear(folder, everything=overwrite)
            write_json(folder / MANIFEST, manifest.model_dump())
            yield
        except OSError as error:
            raise RunError(
                f"{error.filename or folder}: {error.strerror or error}. The runs saved so far "
                "are safe; put that right, and run the command again to resume."
            ) from error


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out. The system lifts this lock however its process ends."""
    try:
        held = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder}: another process is running an experiment here. "
            "Wait for it, or use another folder."
        ) from None
    with held:
        yield


@contextmanager
def results_written(folder: Path, *, is_rebuilt: bool) -> Iterator[Path]:
    """A draft folder, whose files become the results in `folder`.

    Args:
        is_rebuilt: Whether they come from stored runs alone. The page that is there may then show
            more than those can give, so the first one that differs is kept.
    """
    page, kept = folder / REPORT, folder / EARLIER_REPORT
    may_keep = is_rebuilt and page.is_file() and not kept.exists()
    with written_together(folder, replacing=RESULTS if is_rebuilt else _EVERY_RESULT) as draft:
        yield draft
        if may_keep and page.read_bytes() != (draft / REPORT).read_bytes():
            shutil.copy2(page, draft / EARLIER_REPORT)
    _clear_unfinished(folder)


def folder_for_unfinished(folder: Path) -> Path:
    """Where results of only some runs go: never over others, which may rest on runs now lost."""
    if not any((folder / name).exists() for name in RESULTS):
        return folder
    (folder / UNFINISHED).mkdir(exist_ok=True)
    return folder / UNFINISHED


def refuse_read_only(folder: Path) -> None:
    """Stop before any work if a folder's results cannot be written again."""
    if not os.access(folder, os.W_OK):
        raise RunError(
            f"{folder}: is read-only, so its results cannot be written again. Report on a copy "
            "that you can write to, or read it where it is with heronry.open_results."
        )


def read_manifest(folder: Path) -> Manifest:
    """The manifest of the experiment in a folder."""
    return read_record(Manifest, folder / MANIFEST, "the manifest of an experiment")


def refuse_another_version(folder: Path, file: str, replicates: int | None) -> None:
    """Stop if another version began the folder. This needs no plan, and so compiles nothing."""
    if not (folder / MANIFEST).exists() or (stored := read_manifest(folder)).build == build():
        return
    beside = (Path(f"{folder.absolute()}-{number}") for number in count(2))
    again = ["heronry", "experiment", file, "--out", str(next(p for p in beside if not p.exists()))]
    if replicates is not None:
        again += ["--replicates", str(replicates)]
    raise InputError(
        f"{folder}: its runs were made by another version ({stored.maker}; this is "
        f"Heronry {build()}), and runs of two versions are never mixed.\n"
        f"To rebuild its results: {shlex.join(['heronry', 'report', str(folder)])}\n"
        f"To go on in a new folder, where every run is made again: {shlex.join(again)}"
    )


def _refuse_to_mix(folder: Path, stored: Manifest, wanted: Manifest) -> None:
    changed = [part for part, each in wanted.identity.items() if stored.identity.get(part) != each]
    if parts := ", ".join(changed):
        raise InputError(
            f"{folder}: holds the results of a different experiment (changed: {parts}). "
            "Choose another folder with --out, or add --overwrite to start afresh."
        )


def _clear(folder: Path, *, everything: bool) -> None:
    """Remove what a killed process left half-written and, if asked, all earlier results."""
    patterns = [".????????????.part", *(f"{store}/.*.part" for store in STORES)]
    if everything:
        patterns += [*_EVERY_RESULT, *(f"{store}/{CHUNK_PATTERN}" for store in STORES)]
        _clear_unfinished(folder)
    for path in [path for pattern in patterns for path in folder.glob(pattern)]:
        path.unlink(missing_ok=True)
    for draft in folder.glob(".part-????????"):
        shutil.rmtree(draft, ignore_errors=True)


def _clear_unfinished(folder: Path) -> None:
    """Remove results that later ones have outdated, and leave any file of the user's own."""
    with suppress(OSError):
        for name in RESULTS:
            (folder / UNFINISHED / name).unlink(missing_ok=True)
        (folder / UNFINISHED).rmdir()
