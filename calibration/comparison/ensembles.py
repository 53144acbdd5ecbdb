"""Running one side of a comparison, and auditing the individuals as they go."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.exact import ExactRun
from abm.landscapes.stochastic import StochasticLandscape
from abm.stochastic import StochasticRun
from calibration.comparison.audit import auditor_of, needs_steps
from calibration.comparison.landscapes.steps import PatchAuditor, whole_journeys
from calibration.comparison.tally import Tally
from calibration.engines import class_of, engine_of, run_in_batches, run_replicates
from ecosystem.ensemble import Progress
from ecosystem.landscapes.run import LandscapeRun, counted_columns
from ecosystem.ledger import Entry
from ecosystem.model import Ecosystem
from ecosystem.parts import Action
from ecosystem.run import Array, Run
from ecosystem.trajectory import Failure, Trajectories, Trajectory

_STRETCHES, _MOST_STRETCHES_A_RUN = 96, 12
_MOST_AUDITED, _MOST_AUDITED_IN_STEPS = 64, 6
_NO_TIMES, _NO_PATCHES = np.empty(0), np.empty((0, 0, 0))


@dataclass(frozen=True)
class Ensemble:
    """Some replicates on one engine.

    Attributes:
        values: By replicate, time and column of the model. NaN after a run has stopped.
        ledger: That of the first replicate.
        events: About how many events a run has. For the equations, that includes each animal
            whose fate would be drawn.
        imbalance: The most by which a stock's start and changes miss its end, as a share of them.
        looks: In a landscape, those of the times at which every patch was read.
        patches: By replicate, look, and then each counted column of each patch in turn.
        patch_columns: How many columns of `values` are such patches', ahead of the model's own.
    """

    model: Ecosystem
    times: Array
    values: Array
    failures: dict[int, Failure]
    ledger: list[Entry]
    events: float
    imbalance: float
    tally: Tally
    looks: Array
    patches: Array
    patch_columns: int = 0

    @property
    def columns(self) -> tuple[str, ...]:
        """The heading of each column of `values`. That of a patch is as in "newt@Mill"."""
        patches = self.model.patches if self.patch_columns else ()
        stocks = counted_columns(self.model)
        return (*(f"{stock}@{patch}" for patch in patches for stock in stocks), *self.model.columns)

    @property
    def stock_columns(self) -> int:
        """How many columns of `values` are amounts. The derived quantities follow them."""
        return self.patch_columns + len(counted_columns(self.model))

    @property
    def totals(self) -> Array:
        """Those of `values` that are the model's own columns."""
        return self.values[..., self.patch_columns :]

    def with_patches(self) -> "Ensemble":
        """At the `looks` alone, with a column for each stock of each patch too, if it has any."""
        if not len(self.looks):
            return self
        totals = self.totals[:, np.searchsorted(self.times, self.looks)]
        values = np.concatenate([self.patches, totals], axis=-1)
        return replace(self, times=self.looks, values=values, patch_columns=self.patches.shape[-1])

    @property
    def engine(self) -> str:
        """The engine's name."""
        return engine_of(self.model)

    def frame(self) -> pd.DataFrame:
        """The values in the shape of `Result.populations`."""
        count, rows, columns = self.values.shape
        table = pd.DataFrame(self.values.reshape(-1, columns), columns=list(self.model.columns))
        table.insert(0, "time", np.tile(self.times, count))
        table.insert(0, "replicate", np.repeat(np.arange(count), rows))
        ends = [self.failures[n].time if n in self.failures else np.inf for n in range(count)]
        return table[table["time"] <= np.repeat(ends, rows)]


class _Part(NamedTuple):
    """What one or more runs give to an `Ensemble`. The arrays have a row for each."""

    values: Array
    failures: dict[int, Failure]
    ledger: list[Entry]
    events: Array
    imbalance: float
    tally: Tally | None = None
    patches: Array = _NO_PATCHES


def run_ensemble(
    model: Ecosystem,
    times: Array,
    *,
    replicates: int,
    seed: int,
    looks: Array = _NO_TIMES,
    audit: bool = False,
    in_batches: bool = False,
    most_work: float = math.inf,
    made: Ensemble | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Ensemble:
    """Run the first replicates of a seed on the model's engine, reporting at `times`.

    With `in_batches`, runs that nothing watches or limits are made together. They are the same
    runs, made sooner, but their `events` are estimated from their ledgers. `made` holds the first
    few, if they have been run already and none is to be audited. A landscape's patches are
    read at `looks`, which are among the times.
    """
    how: dict[str, Any] = {"seed": seed, "times": times, "workers": workers}
    one_by_one = partial(_one_by_one, model, looks=looks, most_work=most_work)
    engine, starts = class_of(model), _stretch_starts(model, replicates) if audit else []
    audited = list(
        one_by_one(
            range(len(starts)),
            starts,
            progress,
            counts_links=audit and engine.keeps_individuals,
            **how,
        )
    )
    tally = sum((part.tally for part in audited if part.tally), Tally.empty(model))
    # The audit shortens the steps of `leap`, and so its error. Such runs would widen the spread of
    # the rest, so they are made again as `simulate` makes them.
    parts = audited.copy() if engine.keeps_individuals else []
    if made:
        events = np.full(len(made.values), made.events)
        parts = [
            _Part(
                made.totals, made.failures, made.ledger, events, made.imbalance, None, made.patches
            )
        ]
    rest, done = range(sum(len(part.values) for part in parts), replicates), len(starts)

    def on_progress(runs: float) -> None:
        if progress:
            progress(done + (replicates - done) * runs / max(len(rest), 1))

    shows_ends = times[-1] == model.until and set(model.stocks) <= set(model.structure.reported)
    is_plain = most_work == math.inf and not len(looks)
    if rest and in_batches and engine.stochastic and shows_ends and is_plain:
        start = engine(model, seed=seed).counts()
        batches = run_in_batches(model, rest, progress=on_progress, **how)
        parts += [_of_batch(model, batch, start) for batch in batches]
    else:
        for part in one_by_one(rest, [], on_progress, counts_links=audit, **how):
            tally = tally + part.tally if part.tally else tally
            parts.append(part._replace(tally=None))  # it has a number for every link
    return Ensemble(
        model=model,
        times=times,
        values=np.concatenate([part.values for part in parts]),
        failures={number: each for part in parts for number, each in part.failures.items()},
        ledger=parts[0].ledger,
        events=float(np.concatenate([part.events for part in parts]).mean()),
        imbalance=max(part.imbalance for part in (*parts, *audited)),
        tally=tally,
        looks=looks,
        patches=np.concatenate([part.patches for part in parts]) if len(looks) else _NO_PATCHES,
    )


def _one_by_one(
    model: Ecosystem,
    replicates: range,
    starts: list[Array],
    progress: Progress | None,
    *,
    looks: Array,
    most_work: float,
    counts_links: bool,
    **how: Any,
) -> Iterator[_Part]:
    """Runs that are audited from some `starts`, or limited, or asked what they do not report."""
    first_counts: dict[int, dict[str, float]] = {}
    tallies: dict[int, Tally] = {}
    patches: dict[int, Array] = {}
    draws: dict[int, float] = defaultdict(float)

    def count_draws(run: Run, action: Action) -> None:
        sources = [each.source for each in model.network.transitions.get(action.name, ())]
        draws[run.replicate] += run.state()[sources].sum()

    def advance(run: Run, on_time: Callable[[float], None]) -> Trajectory:
        journey, number = _Journey(run, how["times"], looks, on_time), run.replicate
        first_counts[number] = run.counts()
        if isinstance(run, StochasticRun | StochasticLandscape):
            run.limit_work(most_work)
            if starts and isinstance(run, ExactRun):
                run.keep_only_counts()
        else:
            run.before_actions(partial(count_draws, run))
        if counts_links and isinstance(run, StochasticLandscape):
            run.count_links()
        if starts:
            tallies[number] = journey.audit(starts[number])
        path, patches[number] = journey.finish(), journey.patches
        if starts and not run.failure:
            tallies[number].broods, tallies[number].young = run.fired(), run.born()
        if counts_links and isinstance(run, StochasticLandscape):
            tallies[number] = tallies.get(number, Tally.empty(model)) + whole_journeys(run)
        return path

    def keep(run: Run, path: Trajectory) -> _Part:
        ledger, start = run.ledger(), first_counts.pop(run.replicate)
        whole = [not channel.continuous for channel in model.network.channels]
        return _Part(
            values=path.values[None],
            failures={run.replicate: path.failure} if path.failure else {},
            ledger=ledger,
            events=run.fired()[whole].sum(keepdims=True) + draws.pop(run.replicate, 0.0),
            imbalance=0.0 if run.failure else _imbalance(start, ledger, run.counts()),
            tally=tallies.pop(run.replicate, None),
            patches=patches.pop(run.replicate)[None],
        )

    return run_replicates(
        model, keep, replicates=replicates, progress=progress, advance=advance, **how
    )


def _of_batch(model: Ecosystem, runs: Trajectories, start: dict[str, float]) -> _Part:
    """From runs that report every stock at the end."""
    ledgers = [
        [Entry(*line, n) for line, n in zip(runs.lines, row, strict=True) if not math.isnan(n)]
        for row in runs.changes.tolist()
    ]
    reported = model.structure.reported
    imbalances = [
        _imbalance(start, ledger, dict(zip(reported, end, strict=True)))
        for number, ledger, end in zip(
            runs.replicates, ledgers, runs.values[:, -1].tolist(), strict=True
        )
        if number not in runs.failures
    ]
    events = np.array([_animals_moved(model, ledger) for ledger in ledgers])
    return _Part(runs.values, {**runs.failures}, ledgers[0], events, max(imbalances, default=0.0))


def _animals_moved(model: Ecosystem, ledger: list[Entry]) -> float:
    """The most that each flow did to any stock, in all. A batch does not count its events."""
    most = {flow.name: 0.0 for flow in model.structure.flows if flow.kind != "flow"}
    for entry in ledger:
        if entry.event in most and not model.structure.stocks[entry.stock].continuous:
            most[entry.event] = max(most[entry.event], abs(entry.change))
    return sum(most.values())


def _stretch_starts(model: Ecosystem, replicates: int) -> list[Array]:
    """When each audited run's stretches start: at once, then so as to cover the span among them."""
    slow = needs_steps(model, engine_of(model))
    audited = min(replicates, _MOST_AUDITED_IN_STEPS if slow else _MOST_AUDITED)
    each = min(_STRETCHES // audited, _MOST_STRETCHES_A_RUN)
    first, last = model.settings.start, model.until
    points = np.linspace(first, last, audited * each + 2)[1:-1]
    return [np.append(first, points[number::audited]) for number in range(audited)]


class _Journey:
    """A run that is taken forward in legs, and reports at its times whatever the legs are."""

    def __init__(
        self, run: Run, times: Array, looks: Array, on_time: Callable[[float], None]
    ) -> None:
        self._run, self._times, self._on_time = run, times, on_time
        self._looks = deque(enumerate(looks.tolist()))
        self.patches = np.full(
            (len(looks), len(run.model.patches) * len(counted_columns(run.model))), np.nan
        )
        self._values = np.full((len(times), len(run.model.columns)), np.nan)
        self._rows = 0

    def go_to(
        self,
        stop: float,
        on_pause: Callable[[], None] = lambda: None,
        glances: Array = _NO_TIMES,
        totals: tuple[str, ...] = (),
    ) -> Trajectory:
        def heartbeat(time: float) -> None:
            on_pause()
            self._on_time(time)

        while self._looks and self._looks[0][1] <= stop:
            row, time = self._looks.popleft()
            self.go_to(time)
            if not self._run.failure:
                self.patches[row] = _by_patch(self._run)
        due = self._times[self._rows : np.searchsorted(self._times, stop, side="right")]
        times = np.sort(np.concatenate([due, glances, [stop]]))
        path = self._run.advance(times, totals=totals, heartbeat=heartbeat)
        if len(due):
            rows = np.searchsorted(times, due)
            reported = path.values[rows[rows < len(path.values)]]
            self._values[self._rows : self._rows + len(reported)] = reported
            self._rows += len(reported)
        return path

    def audit(self, starts: Array) -> Tally:
        run = self._run
        auditor = PatchAuditor(run) if isinstance(run, StochasticLandscape) else auditor_of(run)
        pause_at_stops = run.pause_at_stops if isinstance(run, StochasticRun) else lambda _: None
        for start, end in zip(starts, [*starts[1:], run.model.until], strict=True):
            if not run.failure:
                self.go_to(max(start, run.time))
                pause_at_stops(True)
                auditor.watch(end, self.go_to)
                pause_at_stops(False)
        return auditor.finish()

    def finish(self) -> Trajectory:
        """What was reported, with NaN after a failure."""
        if not self._run.failure:
            self.go_to(self._run.model.until)
        return Trajectory(self._times, self._values, {}, self._run.failure)


def _by_patch(run: Run) -> Array:
    """Each counted column of each patch in turn, in a landscape's run."""
    assert isinstance(run, LandscapeRun)
    state, columns = run.patch_state(), counted_columns(run.model).values()
    return np.column_stack([state[:, members].sum(axis=1) for members in columns]).ravel()


def _imbalance(start: dict[str, float], ledger: list[Entry], end: dict[str, float]) -> float:
    terms = {stock: [start[stock], -end[stock]] for stock in start}
    for entry in ledger:
        terms[entry.stock].append(entry.change)
    shares = [abs(sum(each)) / (sum(map(abs, each)) or 1.0) for each in terms.values()]
    return max(shares, default=0.0)
