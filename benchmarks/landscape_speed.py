"""The speed and memory of landscapes, on a torus of predators and prey."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.landscape_cases import speed_case
from benchmarks.processes import cost_of
from benchmarks.reporting import Row
from benchmarks.turns import seconds_in_turns, time_ratio
from calibration.engines import class_of
from ecosystem.engine_list import ENGINES
from ecosystem.loading import loads
from ecosystem.model import Ecosystem

_EVENTS = 3e6  # in each turn
_EVENTS_OF_AN_ANIMAL = 8 / 3  # in a unit of time, at the balance

_ISLAND = """
format = 1
species.n = "if(patch.x < 10 and patch.y < 10, 100, 0)"
birth = [{{ parent = "n", rate = 1 }}]
death = [{{ of = "n", rate = "if(patch.x < 10 and patch.y < 10, n / 100, 100)" }}]
dispersal = [{{ of = "n", rate = 0.5 }}]
landscape.grid = [{side}, {side}]
"""

_WHOLE_RUN = """
import sys, heronry
from benchmarks.landscape_cases import speed_case
step = {"dt": 0.05} if sys.argv[1] == "fixed" else {}
model = speed_case([100, 100]).with_values({"n@x0y0": 80})
heronry.simulate(model, engine=sys.argv[1], until=10, every=0.1, **step).save(sys.argv[2])
"""


def landscapes() -> Iterator[Row]:
    """`exact` against E-Cell, with few animals and with many patches; `leap`; and peak memory."""
    jobs = {
        "usual": _events(speed_case([10, 10, 10])),
        "few animals": _events(speed_case([10, 10, 10], animals=5)),
        "100": _events(speed_case([10, 10])),
        "10,000": _events(speed_case([100, 100])),
        "leap": _events(speed_case([10, 10, 10]).with_settings(engine="leap")),
        "leap, crowded": _events(speed_case([10, 10], animals=7500).with_settings(engine="leap")),
    }
    if has_peer := find_spec("ecell4_base") is not None:
        from benchmarks.peers.ecell_grid import prepare

        run_on = prepare(10, seed=1)
        jobs["peer"] = lambda _: run_on(1.0)
    seconds = {name: 1e6 * each for name, each in seconds_in_turns(jobs).items()}
    if has_peer:
        ratio = median(seconds["peer"] / seconds["usual"])
        speeds = [1 / median(seconds[n]) for n in ("usual", "peer")]
        found = f"{ratio:.1f} times: {speeds[0]:.2f} and {speeds[1]:.2f} million events a second"
        yield "exact, with identities, against E-Cell 4 (at least 8)", ratio >= 8, found
    else:
        yield "exact against E-Cell 4", None, 'skipped: it needs pip install ".[peers]", on Linux'
    for what, one, other, most in (
        ("a million events at 5 animals a patch against 75", "few animals", "usual", 2),
        ("on 10,000 patches against 100", "10,000", "100", 2),
        ("on leap against exact, at 75 animals a patch", "leap", "usual", None),
        ("the same, at 7,500", "leap, crowded", "100", None),
    ):
        yield time_ratio(what, seconds[one], seconds[other], most)
    yield _empty_patches()
    for engine in ENGINES:
        with TemporaryDirectory() as folder:
            cost = cost_of("-c", _WHOLE_RUN, engine, f"{folder}/run")
        found = f"{cost.megabytes:.0f} MB, {cost.seconds:.0f} s"
        yield (
            f"100 × 100 on {engine}, with 101 reports and files (1 GB)",
            cost.megabytes < 1000,
            found,
        )


def _events(model: Ecosystem) -> Callable[[int], float]:
    """A job that runs one landscape on, and counts its events."""
    run = class_of(model)(model, seed=1)
    span = _EVENTS / _EVENTS_OF_AN_ANIMAL / run.state().sum()

    def job(_: int) -> float:
        before = run.fired().sum()
        if failure := run.advance([run.time + span]).failure:
            raise RuntimeError(failure.message)
        return float(run.fired().sum() - before)

    return job


def _empty_patches() -> Row:
    def whole_runs(side: int) -> Callable[[int], float]:
        model = loads(_ISLAND.format(side=side))
        return lambda seed: float(
            class_of(model)(model, seed=seed).advance(range(101)).failure is None
        )

    seconds = seconds_in_turns({"small": whole_runs(12), "large": whole_runs(300)})
    what = "a run of 100 patches among 90,000 empty ones against 44"
    return time_ratio(what, seconds["large"], seconds["small"], 1.25)
