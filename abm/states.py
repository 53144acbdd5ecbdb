"""The whole state of an exact run: to store, to resume, or to branch fresh futures from.

A state describes the animals, the pools and what the run has done so far. `state_file` stores it.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from abm import checkpoint, state_file
from abm.agenda import saved_stream
from abm.checkpoint import require
from abm.exact import ExactRun
from abm.exact_world import with_room
from abm.kernels.exact.layout import Animal, Detail, History, Timer
from abm.kernels.layout import NONE
from abm.landscapes import states as landscape_states
from abm.landscapes.exact import ExactLandscape
from abm.leap import LeapRun
from abm.state_file import Arrays, Header, stored
from ecosystem.errors import InputError
from ecosystem.kernels.evaluate import Records
from ecosystem.model import Ecosystem, build_model
from ecosystem.positions import Source

_EVENT = {"young": "born", "released": "released", "first_release": "first_due"}


@dataclass(frozen=True)
class State:
    """A copy of an exact run at one moment. `model` may have other settings than the run had."""

    model: Ecosystem
    header: Header
    arrays: Arrays

    @classmethod
    def of(cls, run: ExactRun | ExactLandscape) -> "State":
        """Copy a run. This does not change it."""
        if run.failure:
            raise InputError(f"a run that has failed cannot be saved: {run.failure.message}")
        if isinstance(run, ExactLandscape):
            return cls(run.model, *landscape_states.copy_of(run))
        header = Header(
            name=run.model.name,
            scenario=run.model.scenario,
            model=run.model.document(),
            seed=run.seed,
            replicate=run.replicate,
            run=run.saved(),  # type: ignore[arg-type]
            actions_rng=saved_stream(run.agenda.streams[-1]),  # type: ignore[arg-type]
            causes=run.causes,
            history_limit=run.histories.limit,
            history_halvings=run.histories.halvings,
            checkpoint=checkpoint.VERSION,
        )
        world = run.world
        living = [run.residents(index) for index in range(len(world.compartments) - 1)]
        animals = np.concatenate([Animal.zeros(0), *(each for each, _ in living)])
        needed = compress((each for _, each in living), run.needs_details())
        details = np.concatenate([Detail.zeros(0), *needed])
        histories = {stock: run.histories.records(stock) for stock in run.histories.halvings}
        views = _columns(run, animals, details, world.timers[: world.clock["timers"][0]], histories)
        arrays = {name: view.copy() for name, view in views.items()}
        arrays |= {"compartments.amount": run.state(), "events.total": run.fired()}
        return cls(run.model, header, arrays | {"checkpoint": checkpoint.take(run)})

    @classmethod
    def load(cls, path: Path | str) -> "State":
        """Read a state that `to_bytes` made in any release, and check that it can be resumed."""
        try:
            header, arrays = state_file.read(path)
            model = build_model(header.model, Source(header.name), header.name, header.scenario)
            if header.format == 1:
                arrays = state_file.from_format_1(arrays, model.scale)
            state = cls(model, header.model_copy(update={"format": state_file.FORMAT}), arrays)
            state.resume()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return state

    def to_bytes(self) -> bytes:
        """The contents of a state file."""
        return state_file.to_bytes(self.header, self.arrays)

    @property
    def time(self) -> float:
        """When the state was taken."""
        return self.header.run.time

    def with_model(self, model: Ecosystem) -> "State":
        """The same state, given its model with other settings, but the same `start` and `scale`."""
        return replace(self, model=model)

    def resume(self, journal: Collection[str] = ()) -> Any:
        """The run, which will go on just as if it had never stopped.

        A landscape's meets the same weather and catastrophes, but draws its other events afresh.
        A `journal` must be of the species that the run's was, since the checkpoint assumes it.
        """
        header = self.header
        if self.model.landscape:
            return landscape_states.resumed(self.model, header, self.arrays, journal)
        run = ExactRun(
            self.model,
            seed=header.seed,
            replicate=header.replicate,
            record=list(header.history_halvings),
            history_limit=header.history_limit,
            journal=journal,
        )
        run.restore(header.run.model_dump())
        run.agenda.streams[-1] = header.actions_rng[:4]
        run.use_causes(header.causes)
        self._restore_animals(run)
        run.journal.clear(run.next_id)
        if header.checkpoint == checkpoint.VERSION:
            checkpoint.restore(run, stored(self.arrays, "checkpoint", np.uint8))
        else:
            run.forget_draws()
        return run

    def branch(self, *, seed: int, replicate: int, engine: str = "exact") -> Any:
        """A fresh future, on `exact` or `leap`. Waits that animals have already drawn stand."""
        if engine not in ("exact", "leap"):
            raise InputError(f'futures run on "exact" or "leap", not "{engine}".')
        run = self.resume() if engine == "exact" else self._as_counts(seed, replicate)
        run.reseed(seed, replicate)
        return run

    def _as_counts(self, seed: int, replicate: int) -> Any:
        if self.model.landscape:
            return landscape_states.as_counts(self.model, self.header, self.arrays)
        run = LeapRun(self.model, seed=seed, replicate=replicate)
        run.restore(self.header.run.model_dump())
        run.world.compartments["count"] = self.arrays["compartments.amount"]
        for column, field in (_EVENT | {"total": "fired"}).items():
            run.world.channels[field] = self.arrays[f"events.{column}"]
        return run

    def _restore_animals(self, run: ExactRun) -> None:
        def blank(record: type[Animal | Detail | Timer | History], column: str) -> Records:
            return record.zeros(len(stored(self.arrays, column, int)))

        parts, channels = run.world.compartments[:-1], run.world.channels
        amounts = stored(self.arrays, "compartments.amount", float, parts.shape)
        totals = stored(self.arrays, "events.total", float, (len(channels),))
        animals, timers = blank(Animal, "animals.id"), blank(Timer, "timers.index")
        details = blank(Detail, "details.founder")
        histories = {s: blank(History, f"histories.{s}.id") for s in run.histories.halvings}
        for name, view in _columns(run, animals, details, timers, histories).items():
            view[...] = stored(self.arrays, name, view.dtype, view.shape)
        counts = np.where(parts["continuous"], 0, amounts)
        require((counts >= 0).all() and (counts % 1 == 0).all() and counts.sum() == len(animals))
        require(counts[run.needs_details()].sum() == len(details) and np.isfinite(totals).all())
        parts["level"] = parts["level_now"] = (amounts - counts) / run.model.scale
        channels["fired"] = np.where(channels["continuous"], 0, totals)
        channels["carried"] = channels["carried_now"] = (
            totals - channels["fired"]
        ) / run.model.scale
        _move_in(run, counts.astype(int), animals, details, timers)
        for stock, records in histories.items():
            run.histories.halvings[stock] = self.header.history_halvings.get(stock, 0)
            run.histories.take(records)
        run.histories.tell(run.world.compartments)


def _columns(
    run: ExactRun, animals: Records, details: Records, timers: Records, histories: Arrays
) -> Arrays:
    """Views of the kernel's fields, by their stored names."""
    views = state_file.record_columns(animals, details, timers, histories)
    views |= {f"events.{column}": run.world.channels[field] for column, field in _EVENT.items()}
    return views | {"next_id": run.world.clock["next_id"]}


def _move_in(
    run: ExactRun, counts: Records, animals: Records, details: Records, timers: Records
) -> None:
    """Replace a new run's animals. Kernels check no index, so those of the timers are checked."""
    run.world.compartments["count"][:-1] = run.world.clock["timers"] = 0
    world = run.world = with_room(run.world, counts)
    parts = world.compartments
    parts["count"][:-1], parts["turnover"][:-1] = counts, counts
    for index, (count, is_stored) in enumerate(zip(counts, run.needs_details(), strict=True)):
        living, theirs = run.residents(index)
        living[:], animals = animals[:count], animals[count:]
        if is_stored:
            theirs[:], details = details[:count], details[count:]
        else:
            theirs["entered"] = run.time
        theirs["species"], theirs["timer"], theirs["origin"] = parts["species"][index], NONE, NONE
    require(np.isin(timers["channel"], np.flatnonzero(world.channels["wait"] != NONE)).all())
    require((world.channels["source"][timers["channel"]] == timers["compartment"]).all())
    require(((timers["index"] >= 0) & (timers["index"] < counts[timers["compartment"]])).all())
    timers["base"] = parts["base"][timers["compartment"]]
    slots = timers["base"] + timers["index"]
    require(len(np.unique(slots)) == len(slots))
    world.timers[: len(timers)], world.clock["timers"] = timers, len(timers)
    world.details["timer"][slots] = np.arange(len(timers))
