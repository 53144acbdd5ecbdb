"""One run that is being watched: the Mesa model, with the equations beside it."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abm.living import Individuals
from abm.mesa_model import EcosystemModel
from calibration.engines import class_of, engine_of
from ecosystem.errors import InputError, RunError
from ecosystem.landscapes.run import LandscapeRun
from ecosystem.model import Ecosystem
from ecosystem.run import Array, Run
from heronry.app.interventions import Intervention, with_interventions
from heronry.app.patch_paths import PatchPaths
from heronry.shared.settings import configure

MOST_ROWS = 4000
SECONDS_FOR_EQUATIONS = 20.0

_LONGEST_BEAT = 1.0  # seconds; a longer silence is an engine being compiled, not a slow model
_MOST_SLICES = 50  # of one step; however short a slice is, it takes some time
_RECENT_SHARE = 0.02  # of the whole run: the stretch over which rates count as current


class _OutOfTimeError(Exception):
    pass


class LiveRun:
    """The individuals as far as they have got, and the equations solved to the end.

    Attributes:
        model: As it was at the start.
        steered: The same with the interventions written in, on the engine of the equations.
        row: How many of `times` have been passed since the first.
        mesa: The Mesa model, while it can run.
        counted: The individuals' rows so far; none if this run has only equations.
        solved: The equations' rows, to the end unless they failed.
        patch_paths: On a landscape, each patch's counts so far, on the side that `present` is.
        solved_by_patch: The equations' counts in each patch, unless they would be too many.
        notices: Why a side has stopped, by the side's name.
    """

    def __init__(self, model: Ecosystem, *, seed: int, individuals: bool) -> None:
        self.model = self.steered = _for_watching(model)
        self.seed = seed
        self.times = self.model.report_times()
        self.row = 0
        self.interventions: list[Intervention] = []
        self.notices: dict[str, str] = {}
        self.mesa: EcosystemModel | None = None
        self.counted: list[Array] = []
        self._fired: deque[tuple[float, Array]] = deque()
        self._follower: Run | None = None  # the equations at the present, once they are wanted
        self._slowness = 0.0  # the seconds that the individuals last took for a unit of time
        self.patch_paths = PatchPaths(self.model, len(self.times)) if model.landscape else None
        self._solve(self.model)
        # Pools under random weather have futures too, and those branch from a Mesa model.
        weather_only = model.has_random_environment and not model.structure.species
        if individuals or (weather_only and engine_of(self.model) == "ode"):
            self._start_individuals()
        self._note_patches()
        self._note_rates()

    @property
    def now(self) -> float:
        """The time of the latest row."""
        return float(self.times[self.row])

    @property
    def finished(self) -> bool:
        """Whether neither side can go on."""
        return self.row + 1 >= len(self.times if self.mesa else self.solved)

    @property
    def animals(self) -> Individuals | None:
        """The run that holds the living animals, if there are any to look at."""
        return self.mesa.exact_run if self.mesa and self.counted else None

    @property
    def present(self) -> Run:
        """The individuals as they are now, or else the equations."""
        if animals := self.animals:
            return animals
        self._follower = self._follower or class_of(self.steered)(self.steered, seed=self.seed)
        self._follower.advance([max(self._moment, self._follower.time)])
        return self._follower

    def advance_to(self, row: int, *, seconds: float = math.inf) -> None:
        """Go on towards a row for about `seconds`. A step that takes longer is left unfinished."""
        deadline = time.monotonic() + seconds
        while self.row < row and not self.finished:
            try:
                self._step(seconds)
            except _OutOfTimeError:
                break
            except RunError as error:
                self._lose_individuals(error)
                break
            if time.monotonic() > deadline:
                break
        self._note_rates()

    def intervene(self, intervention: Intervention) -> None:
        """Do something now, to both sides.

        Raises:
            InputError: If it cannot be done. The run is then as it was.
        """
        if self.finished:
            raise InputError("this run is over. Reset it, or give it a later end.")
        self._check(intervention)
        timed = replace(intervention, time=self._free_instant())
        self._solve(with_interventions(self.model, [*self.interventions, timed]))
        self.interventions.append(timed)
        if self.mesa:
            try:
                self.mesa.exact_run.advance([timed.time])
                timed.carry_out(self.mesa)
            except RunError as error:
                self._lose_individuals(error)
            else:
                if self.counted and timed.time == self.now:
                    self.counted[-1:] = self._present_row(self.mesa)
        if timed.time == self.now:
            self._note_patches()

    def recent_rates(self) -> dict[str, float]:
        """How often each flow has lately happened, per unit of time."""
        (first, before), (last, after) = self._fired[0], self._fired[-1]
        rates = dict.fromkeys(self.model.flows, 0.0)
        if last > first:
            for channel, change in zip(self.model.network.channels, after - before, strict=True):
                rates[channel.flow.name] += change / (last - first)
        return rates

    @property
    def _moment(self) -> float:
        """Later than `now` in the middle of a step, or after several things done at one time."""
        latest = self.interventions[-1].time if self.interventions else self.now
        return max(self.now, latest, self.mesa.now if self.mesa else self.now)

    @property
    def _interval(self) -> float:
        return float(self.times[self.row + 1]) - self.now

    def _free_instant(self) -> float:
        """Now, or a hair later if anything else may be due now.

        A file orders simultaneous actions by their kind. An instant each keeps the user's order.
        """
        moment = self._moment
        is_taken = bool(self.interventions) and self.interventions[-1].time == moment
        if moment == self.now and not is_taken and not self.model.structure.actions:
            return moment
        return float(f"{moment + max(1e-9 * self._interval, 1e-13 * abs(moment)):.15g}")

    def _check(self, intervention: Intervention) -> None:
        if intervention.values and self.model.landscape:
            self.model.with_values(intervention.named_values)
        elif intervention.values:
            constants = self.present.constants
            present = {name: constants[name] for name in self.model.parameters}
            self.model.with_values(present | dict(intervention.values))
        if intervention.kind == "release" and (animals := self.animals):
            limit = self.model.settings.max_population or animals.default_limit
            stocks = self.model.structure.stocks
            alive = sum(n for name, n in animals.counts().items() if not stocks[name].continuous)
            is_everywhere = self.model.landscape and intervention.patch is None
            patches = len(self.model.patches) if is_everywhere else 1
            if alive + patches * (intervention.number or 0) > limit:
                raise InputError(f"that would pass the limit of {limit:,.0f} individuals.")

    def _solve(self, steered: Ecosystem) -> None:
        """Solve from the start and in one go, so that the rows are those of `heronry run`."""
        heartbeat = _stop_after(SECONDS_FOR_EQUATIONS, self.model.until)
        run = class_of(steered)(steered, seed=self.seed)
        if isinstance(run, LandscapeRun) and self.patch_paths:
            run.reports_patches = self.patch_paths.stride == 1
        try:
            solution = run.advance(self.times, heartbeat=heartbeat)
        except _OutOfTimeError:
            raise InputError(
                f"the equations take over {SECONDS_FOR_EQUATIONS:g} seconds to solve, which is "
                "too slow to watch. Try an earlier end, or heronry run."
            ) from None
        self.steered, self.solved = steered, solution.values
        self.solved_by_patch = solution.patches.values if solution.patches else None
        self._follower = None
        self.notices.pop("equations", None)
        if solution.failure:
            self.notices["equations"] = (
                f"The equations stop early. {_without_flags(solution.failure.message)}"
            )

    def _start_individuals(self) -> None:
        try:
            self.mesa = EcosystemModel(self.model, seed=self.seed)
        except (InputError, RunError) as error:
            self.notices["individuals"] = (
                f"Only the equations are running. {_without_flags(error)} A smaller scale may help."
            )
        else:
            self.counted = self._present_row(self.mesa) if self.model.structure.species else []

    def _step(self, seconds: float) -> None:
        if self.mesa:
            # Where a run pauses does not change it, so the bulk of a step can be done in slices.
            nearly = self.now + 0.999 * self._interval
            if nearly > self.mesa.now:
                self._approach(self.mesa.exact_run, nearly, seconds)
            self.mesa.step()
            if self.counted:
                self.counted += self._present_row(self.mesa)
        self.row += 1
        self._note_patches()

    def _approach(self, run: Individuals, goal: float, seconds: float) -> None:
        """A large landscape's heartbeats are too far apart to end a slice, so its pace does."""
        start, began = run.time, time.monotonic()
        slices = math.ceil((goal - start) * self._slowness / seconds) if run.model.landscape else 1
        length = max((goal - start) / max(slices, 1), self._interval / _MOST_SLICES)
        end = min(start + length, goal) if slices > 1 else goal
        run.advance([end], heartbeat=_stop_after(seconds, end))
        if end > start:
            self._slowness = min(time.monotonic() - began, _LONGEST_BEAT) / (end - start)
        if end < goal and not run.failure:
            raise _OutOfTimeError

    @staticmethod
    def _present_row(mesa: EcosystemModel) -> list[Array]:
        return list(mesa.exact_run.advance([mesa.now]).values)

    def _lose_individuals(self, error: RunError) -> None:
        self.mesa = None
        self.notices["individuals"] = (
            f"The individuals have stopped; the equations can go on. {_without_flags(error)}"
        )
        self._fired.clear()
        self._note_rates()

    def _note_patches(self) -> None:
        """Once the individuals have stopped, their paths stay as they were."""
        if self.patch_paths and (self.animals or not self.counted):
            self.patch_paths.keep(self.row, self.present)

    def _note_rates(self) -> None:
        run = self.present
        if not self._fired or run.time > self._fired[-1][0]:
            self._fired.append((run.time, np.array(run.fired())))
        since = run.time - _RECENT_SHARE * (self.times[-1] - self.times[0])
        while len(self._fired) > 2 and self._fired[1][0] <= since:
            self._fired.popleft()


def _for_watching(model: Ecosystem) -> Ecosystem:
    """The model on the engine of its equations, with no more rows than a chart can use."""
    if not model.columns:
        raise InputError(f"{model.name}: nothing is reported, so there is nothing to watch.")
    model = configure(model, engine=engine_of(model, stochastic=False))
    every, span = model.settings.every, model.until - model.settings.start
    if every and span / every > MOST_ROWS:
        every = float(f"{every * math.ceil(span / every / MOST_ROWS):.13g}")
    return model.with_settings(every=every)


def _without_flags(message: object) -> str:
    """A run's message, less any closing advice that only the command line can follow."""
    problem, _, advice = str(message).rpartition(". ")
    return f"{problem}." if problem and " --" in advice else str(message)


def _stop_after(seconds: float, goal: float) -> Callable[[float], None]:
    """A heartbeat that raises once the time is up, unless the run has reached its goal."""
    last_beat, spent = time.monotonic(), 0.0

    def heartbeat(reached: float) -> None:
        nonlocal last_beat, spent
        previous, last_beat = last_beat, time.monotonic()
        spent += min(last_beat - previous, _LONGEST_BEAT)
        if reached < goal and spent >= seconds:
            raise _OutOfTimeError

    return heartbeat
