"""Running a generated model on Heronry. Nothing else in this package touches the product."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import heronry
from aggregate.landscapes.timeline import PatchTimeline
from benchmarks.differential.equations import Draw
from benchmarks.differential.model import OUTCOMES, Answer, Model
from calibration.engines import class_of, run_together
from ecosystem.expressions import parse
from ecosystem.following import Watch
from ecosystem.model import Ecosystem
from ecosystem.parts import Action
from ecosystem.timeline import Timeline
from ecosystem.trajectory import Trajectories

# Seconds of work after which a run counts as stalled. The usual run takes a millisecond.
_PATIENCE = 3


class Stopped(Exception):
    """An engine refused a model, or did not finish it."""


class Stalled(Stopped):
    """A run was given up, since it took too long."""


class _Watchdog:
    """A heartbeat that stops some runs if one run's worth of their work stalls."""

    def __init__(self, runs: int, settings: dict[str, Any]) -> None:
        self._runs, self._settings = runs, settings
        self._done, self._spent, self._last = 0, 0.0, time.thread_time()

    def __call__(self, share: float) -> None:
        before, self._last = self._last, time.thread_time()
        self._spent += min(self._last - before, 0.5)  # a longer wait is the compiler's
        if (done := int(share * self._runs)) > self._done:
            self._done, self._spent = done, 0.0
        if self._spent > _PATIENCE:
            reached = f"{share * self._runs:g} of {self._runs} runs"
            raise Stalled(f"stalled for {_PATIENCE} s at {reached}, with {self._settings}")


class Engines:
    """One model, read from its file.

    Attributes:
        warnings: What an engine has said of its own accuracy.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.warnings: list[str] = []
        try:
            self._loaded = heronry.loads(model.text())
        except heronry.InputError as error:
            raise Stopped(str(error)) from None
        name, _, patch = model.stocks[0].partition("@")
        watch = partial(
            Watch, of=parse(name), start=model.start, end=model.until, patch=patch or None
        )
        self._watches = lambda scale: [
            *(watch(measure) for measure in OUTCOMES[:-1]),
            watch("rises to", level=parse(repr(model.passage_level * scale))),
        ]

    def draws(self, seed: int) -> list[Draw]:
        """The weather, shocks and lots that every engine meets in the first run of a seed."""
        draws: list[Draw] = []
        for due, action, values, where in self._outside_events(seed):
            # A shock's size and a yearly catastrophe come with their kind before a colon.
            named = {name.rpartition(":")[2]: value for name, value in values.items()}
            if action is None:
                draws.append((due, None, {name + where: value for name, value in named.items()}))
            elif action.name + where in self.model.shocks:
                draws.append((due, action.name + where, named))
            elif action.name in self.model.lots and named:
                draws.append((due, None, {action.name + where: named["size"]}))
        return draws

    def _outside_events(self, seed: int) -> Iterator[tuple[float, Action | None, Any, str]]:
        """Each one's time, action and values, and in a landscape "@" and its patch."""
        loaded = self._loaded
        if not loaded.landscape:
            timeline = Timeline(loaded, seed, 0)
            while (due := float(timeline.next_time)) <= self.model.until:
                yield due, *timeline.take(), ""
            return
        by_patch = PatchTimeline(loaded, seed, 0)
        while (due := float(by_patch.next_time)) <= self.model.until:
            for action, patches, drawn in by_patch.take():
                for patch in patches:
                    values = {name: float(each[patch]) for name, each in drawn.items()}
                    yield due, action, values, f"@{loaded.patches[patch]}"

    def run(
        self, engine: str, seed: int, runs: int = 1, follow: bool = True, **settings: Any
    ) -> Answer:
        """Run an engine with some keys of `[run]`. Without `follow`, outcomes are NaN."""
        loaded = self._loaded.with_settings(engine=engine, **settings)
        try:
            paths = run_together(
                loaded,
                range(runs),
                seed=seed,
                times=loaded.report_times(),
                watches=self._watches(loaded.scale) if follow else (),
                heartbeat=(lambda _: None) if engine == "fixed" else _Watchdog(runs, settings),
                by_patch=True,
            )
        except heronry.InputError as error:
            raise Stopped(str(error)) from None
        for failure in paths.failures.values():
            raise Stopped(f"{failure.message} With {settings}")
        if caveat := class_of(loaded).caveat(loaded, paths.one(0), seed):
            self.warnings.append(caveat)
        outcomes = np.array(paths.outcomes) if follow else np.full((runs, len(OUTCOMES)), np.nan)
        outcomes[:, :-1] /= loaded.scale
        outcomes[:, -1] = np.minimum(outcomes[:, -1], self.model.until)
        stocks = [self._stock(name, loaded, paths) for name in self.model.stocks]
        answer = Answer(np.stack(stocks, axis=-1), outcomes, follow)
        if not np.isfinite(answer.stocks).all() or (follow and np.isnan(outcomes).any()):
            raise Stopped(f"a result is undefined, with {settings}")
        return answer

    def _stock(self, name: str, loaded: Ecosystem, paths: Trajectories) -> Any:
        """One of the model's `stocks` by run and time, as it would be at scale 1."""
        stock, _, patch = name.partition("@")
        if patch:
            place, column = loaded.patches.index(patch), loaded.columns.index(stock)
            counts = np.array([each.values for each in paths.patches])
            return counts[..., place, column] / loaded.scale
        if derived := self.model.columns.get(name):
            return paths.values[..., loaded.columns.index(derived)] * self.model.area
        return paths.values[..., loaded.columns.index(name)] / loaded.scale
