"""`resume`: from a saved state to a `Result`."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from calibration.engines import choose_seed, engine_class
from ecosystem.engine_list import ENGINES
from ecosystem.errors import InputError
from ecosystem.expressions import Number
from ecosystem.landscapes.run import LandscapeRun
from ecosystem.ledger import Entry
from ecosystem.model import Ecosystem
from ecosystem.parts import Action, Effect
from ecosystem.run import Array, Run
from heronry.analyses.simulate.api import gather
from heronry.analyses.simulate.result import Result
from heronry.shared.keywords import ResumeOptions
from heronry.shared.settings import checked_replicates, configure
from heronry.shared.signatures import lists_keywords

if TYPE_CHECKING:
    from abm.states import State

_CAUSE = "set on resuming"


@lists_keywords
def resume(
    file: str | PathLike[str],
    *,
    replicates: int | None = None,
    seed: int | None = None,
    engine: str | None = None,
    values: Mapping[str, float] | None = None,
    workers: int | None = None,
    keep_state: bool = False,
    progress: bool = False,
    **options: Unpack[ResumeOptions],
) -> Result:
    """Carry on a saved run just as if it had never stopped, or branch fresh futures from it.

    Giving `replicates`, `seed` or the `leap` engine asks for fresh futures. The result's rows and
    ledger start at the saved moment. A landscape that is carried on meets the same weather and
    catastrophes as an unbroken run, but draws its other events afresh.

    Args:
        file: What `save_state` or `--save-state` wrote.
        until: When the run ends; by default, when the saved one was to.
        replicates: How many fresh futures.
        seed: The seed of the futures; by default, a fresh one.
        engine: `exact` or `leap`.
        values: New values for parameters or stocks, set at the saved moment as by a `[[trigger]]`.
        workers: How many cores; by default, all. The results do not depend on it.
        keep_state: Keep the end of one run on `exact`, for `Result.save_state`.
        progress: Whether to show a progress bar on standard error.

    Raises:
        InputError: If the file is not a sound state, or an option is wrong.

    Example:
        >>> first = heronry.simulate("isle-royale", until=1961, seed=1, keep_state=True)
        >>> file = first.save_state("isle.state")
        >>> futures = heronry.resume(file, until=1965, replicates=3, values={"wolf": 0})
        >>> float(futures.summary().loc["wolf", "empty"])
        1.0
    """
    from abm.states import State  # only now, so that a name can be looked up without Numba

    if not isinstance(file, str | PathLike):
        raise InputError(f"a saved state is a file, not {type(file).__name__}.")
    if engine is not None and not (engine in ENGINES and engine_class(engine).resumes):
        able = " or ".join(f'"{each}"' for each in ENGINES if engine_class(each).resumes)
        raise InputError(f'a saved run goes on with {able}, not "{engine}".')
    engine, saved = engine or "exact", State.load(Path(file))
    model = configure(saved.model, engine=engine, since=saved.time, **options)
    state, times = saved.with_model(model), _times_left(file, saved, model)
    parameters, stocks = _new_values(model, values or {})
    fresh = replicates is not None or seed is not None or not engine_class(engine).keeps_individuals
    count = checked_replicates(1 if replicates is None else replicates)
    chosen_seed = choose_seed(seed if fresh else state.header.seed)

    def begin(replicate: int) -> Run:
        if fresh:
            run: Run = state.branch(seed=chosen_seed, replicate=replicate, engine=engine)
        else:
            run = state.resume()
        _set(run, parameters, stocks)
        return run

    origin = {
        "state": str(file),
        "sha256": _digest(Path(file)),
        "time": state.time,
        "fresh": fresh,
        "values": parameters | stocks,
    }
    result = gather(
        model,
        count,
        chosen_seed,
        workers=workers,
        keep_state=keep_state,
        progress=progress,
        times=times,
        begin=begin,
    )
    return replace(
        result,
        model=model.with_values(parameters),
        ledger=_since(result.ledger, saved.resume().ledger()),
        _resumed=origin,
    )


def _times_left(file: str | PathLike[str], saved: "State", model: Ecosystem) -> Array:
    """The saved moment, and then the times at which an unbroken run would report."""
    if model.until <= saved.time:
        raise InputError(
            f"{file}: was saved at {model.spec.time_unit} {saved.time:g}, so it needs an "
            '"until" that is later than that.'
        )
    times = model.report_times()
    return np.append(saved.time, times[times > saved.time])


def _new_values(
    model: Ecosystem, values: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """The values, checked: those of parameters, and those of stocks."""
    model.with_values(values)
    parameters, stocks, aliases = (
        dict[str, float](),
        dict[str, float](),
        model.structure.names.aliases,
    )
    for written, value in values.items():
        name, at, patch = written.partition("@")
        own = parameters if name in model.parameters else stocks
        own[aliases.get(name, name) + at + patch] = float(value)
    return parameters, stocks


def _set(run: Run, parameters: Mapping[str, float], stocks: Mapping[str, float]) -> None:
    def setting(sizes: Mapping[str, float]) -> Action:
        effects = tuple(Effect("set", name, Number(size)) for name, size in sizes.items())
        return Action(_CAUSE, "trigger", run.model.structure.root, effects)

    if parameters:
        run.set_parameters(parameters)
    if everywhere := {name: size for name, size in stocks.items() if "@" not in name}:
        run.apply(setting(everywhere))
    for written in (name for name in stocks if "@" in name):  # in animals, as a patch's start is
        assert isinstance(run, LandscapeRun)
        name, _, patch = written.partition("@")
        patches = run.patches_named([patch])
        run.apply_in(
            setting({name: stocks[written] / run.landscape.patches.areas[patches[0]]}), patches
        )


def _since(ledger: pd.DataFrame, before: list[Entry]) -> pd.DataFrame:
    """Ledgers of whole runs, less what had happened when the state was saved."""
    earlier = {entry[:-1]: entry.change for entry in before}
    keys = ledger[list(Entry._fields[:-1])].itertuples(index=False, name=None)
    already = np.array([earlier.get(key, 0.0) for key in keys]).astype(ledger["change"].dtype)
    return ledger.assign(change=ledger["change"] - already)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
