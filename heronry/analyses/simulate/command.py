"""`heronry run`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Unpack

import typer

from ecosystem.errors import InputError
from heronry.shared.output import output_folder, refuse_existing
from heronry.shared.signatures import Flag
from heronry.shared.terminal import options
from heronry.shared.terminal.errors import FAILED
from heronry.shared.terminal.printing import files_written, note, print_frame, say
from heronry.shared.wording import counted

if TYPE_CHECKING:
    from heronry.analyses.simulate.result import Result


class StateFlags(options.Output, total=False):
    """The flags of `run_and_write`."""

    save_state: Annotated[
        Path, Flag("--save-state", "FILE", "Save the end of one exact run, for `resume`.")
    ]


class _Flags(options.Simulation, StateFlags):
    pass


def run(model: options.Model, **flags: Unpack[_Flags]) -> None:
    """Run a model, and write its populations, ledger and figure.

    An option that is left out takes its value from the model file. To repeat an earlier run, give
    its run.json as the MODEL. A landscape also gets its results by patch, and a map.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a run never uses them, and idle ones spin
    from heronry.analyses.simulate.api import simulate

    _check_landscape_files(model, flags)
    name = f"{Path(model).stem} {flags.get('scenario', '')}"
    run_and_write(partial(simulate, model), name, **flags)


def _check_landscape_files(model: str, flags: _Flags) -> None:
    """Refuse before the work a folder in which only a landscape's results would be in the way."""
    from heronry.analyses.simulate.files import LANDSCAPE_FILES, files_in
    from heronry.shared.load import open_text

    out = flags.get("out")
    is_in_the_way = out and any((out / name).exists() for name in LANDSCAPE_FILES)
    if is_in_the_way and open_text(model).build(flags.get("scenario")).landscape:
        files = files_in(out, of_landscape=True)
        with output_folder(out, files=files, overwrite=flags.get("overwrite", False)):
            pass


def run_and_write(
    work: Callable[..., "Result"],
    name: str,
    *,
    out: Path | None = None,
    overwrite: bool = False,
    no_plot: bool = False,
    save_state: Path | None = None,
    **keywords: Any,
) -> None:
    """Check where the results will go, do the work, and then write and print them."""
    from heronry.analyses.simulate.files import FILES, LANDSCAPE_FILES, files_in

    files = files_in(out, of_landscape=False)
    with output_folder(out, files=files, name=name, overwrite=overwrite) as folder:
        if save_state:
            results = [folder / each for each in (*FILES, *LANDSCAPE_FILES)]
            _check_state_file(save_state, results, overwrite)
        result = work(**keywords, keep_state=bool(save_state), progress=True)
        result.save(folder, plot=not no_plot, overwrite=overwrite)
    if save_state and not len(result.failures):  # before printing, which a closed pipe can stop
        result.save_state(save_state, overwrite=overwrite)
    _print_summary(result)
    written = files_in(folder, of_landscape=bool(result.model.landscape))
    say(f"\n{files_written(folder, written)}")
    if len(result.failures):
        if save_state:
            note(f"The run stopped early, so {save_state} was not written.")
        raise typer.Exit(FAILED)
    if save_state:
        say(f"Saved the state in {save_state}")


def _check_state_file(file: Path, results: list[Path], overwrite: bool) -> None:
    refuse_existing(file, overwrite=overwrite)
    if file.resolve() in [path.resolve() for path in results]:
        raise InputError(f"{file}: is one of the results; give the state another name.")
    for folder in file.parents:
        if folder.is_file():
            raise InputError(f"{folder}: is a file, so the state cannot go inside it.")


def _print_summary(result: "Result") -> None:
    from calibration.engines import engine_of, is_random
    from heronry.analyses.simulate.patch_words import print_patches
    from heronry.analyses.simulate.result import changing_columns

    model, rows, failed = result.model, result.populations, len(result.failures)
    how = f"{counted(result.replicates, 'run')} on the {engine_of(model)} engine"
    seed = f", seed {result.seed}" if is_random(model) else ""
    say(f"{model.label}: {how}{seed}", style="bold")
    if rows.empty:
        return
    columns = changing_columns(result)
    summary, end = result.summary().loc[columns], f"{model.spec.time_unit} {rows['time'].max():g}"
    if result.replicates == 1:
        stocks = rows[columns]
        summary = summary[["start"]].assign(
            lowest=stocks.min(), highest=stocks.max(), end=summary["mean"]
        )
        say(f"To {end}, the last report before it stopped:\n" if failed else f"To {end}:\n")
    else:
        summary["empty"] = [f"{100 * share:.4g}%" for share in summary["empty"]]
        if failed == result.replicates:
            say("At the last report before each run stopped:\n")
        elif failed:
            say(f"At {end}, without the {failed:,} that stopped early:\n")
        else:
            say(f"At {end}:\n")
    print_frame(summary)
    print_patches(result)
