"""Many fresh futures from the present state of a run, worked out in the background."""

from concurrent.futures import CancelledError
from dataclasses import dataclass
from threading import Event, Thread

import numpy as np

from abm.states import State
from calibration.engines import quickest_for_individuals, run_replicates
from ecosystem.ensemble import worker_count
from ecosystem.errors import HeronryError, InputError
from ecosystem.model import Ecosystem
from ecosystem.run import Array
from heronry.app.live_run import LiveRun

FUTURES = 200
MOST_PATCHES = 1000

_MOST_TIMES = 120


@dataclass(frozen=True)
class Outlook:
    """What the futures that reached the end say.

    Attributes:
        bands: The 5%, 50% and 95% points, each with a row a time and a column a stock.
        gone: For each species, in how many futures none is left at the end.
    """

    times: Array
    bands: Array
    completed: int
    gone: dict[str, int]


class Futures:
    """Starts at once, from a copy of the run, which is free to go on.

    Attributes:
        start: The time that they branch from.
        interventions: How many had been made by then.
        done: How many futures' worth of work is done.
        problem: Why some or all of them stopped early, if any did.
    """

    def __init__(self, live: LiveRun, count: int = FUTURES) -> None:
        if reason := why_no_futures(live):
            raise InputError(reason)
        assert live.mesa is not None
        self.count, self.start, self.interventions = count, live.now, len(live.interventions)
        self.engine = quickest_for_individuals(live.model)
        self.done, self.problem = 0.0, ""
        self.outlook: Outlook | None = None
        state = State.of(live.mesa.exact_run)
        later = live.times[live.times > state.time]
        stride = -(-len(later) // _MOST_TIMES)
        times = np.append(state.time, later[::-stride][::-1])
        self._called_off = Event()
        self._thread = Thread(target=self._work, args=(state, live.seed, times), daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        """Whether they are still being worked out."""
        return self._thread.is_alive()

    def call_off(self) -> None:
        """Stop the work, within a moment."""
        self._called_off.set()

    def _work(self, state: State, seed: int, times: Array) -> None:
        futures = run_replicates(
            state.model,
            lambda _, path: path,
            replicates=range(1, self.count + 1),  # replicate 0 is the run on the screen
            seed=seed,
            times=times,
            workers=max(worker_count(None) - 1, 1),  # a core is left for the page
            progress=self._progress,
            begin=lambda number: state.branch(seed=seed, replicate=number, engine=self.engine),
        )
        try:
            paths = list(futures)
        except CancelledError:
            return
        except (HeronryError, MemoryError) as error:
            self.problem = f"The futures could not be run. {str(error) or 'Out of memory.'}"
            return
        if failures := [path.failure for path in paths if path.failure]:
            self.problem = (
                f"{len(failures)} of {self.count} stopped early and are left out. "
                f"The first: {failures[0].message}"
            )
        if whole := [path.values for path in paths if not path.failure]:
            self.outlook = _outlook(state.model, times, np.stack(whole))

    def _progress(self, done: float) -> None:
        if self._called_off.is_set():
            raise CancelledError
        self.done = done


def why_no_futures(live: LiveRun) -> str:
    """The reason that a run has no futures to show, or nothing if it has some."""
    if live.finished:
        return "this run is over, so it has no futures. Reset it, or give it a later end."
    if live.model.landscape and len(live.model.patches) > MOST_PATCHES:
        return (
            f"futures of over {MOST_PATCHES:,} patches would take too long to watch. Download the "
            "scenario file, and give heronry run some --replicates."
        )
    if live.mesa:
        return ""
    if live.model.structure.species or live.model.has_random_environment:
        return "futures branch from individuals, and only the equations are running."
    return "nothing in this model is left to chance, so it has only one future."


def _outlook(model: Ecosystem, times: Array, values: Array) -> Outlook:
    position = {name: index for index, name in enumerate(model.structure.reported)}
    gone = {
        name: int((values[:, -1, [position[s] for s in species.stocks]].sum(axis=1) == 0).sum())
        for name, species in model.structure.species.items()
    }
    with np.errstate(invalid="ignore"):  # a derived quantity may be infinite
        bands = np.quantile(values, [0.05, 0.5, 0.95], axis=0)
    return Outlook(times, bands, len(values), gone)
