"""Seven landscapes against answers that were found apart from Heronry.

A sampled figure passes within `_Z` standard errors, of ours and the answer's together. There are
some 70 of them, so the chance of any false alarm is under 0.5%.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from benchmarks import landscape_cases as cases
from benchmarks.reporting import Row
from calibration.engines import class_of
from ecosystem.landscapes.run import LandscapeRun
from ecosystem.model import Ecosystem
from ecosystem.trajectory import Array

_Z = 4.0
_COPIES = 2000
_FRONTS = {10: (1.342, 0.004, 200), 100: (1.766, 0.005, 60), 1000: (1.92, 0.01, 10)}  # and runs


def checks() -> Iterator[Row]:
    """Each case on each engine that it concerns."""
    for engine in ("ode", "fixed"):
        yield from _equations(engine)
    for engine in ("exact", "leap"):
        for check in (_moments, _extinction, _fronts, _contact_process, _weather, _persistence):
            yield from ((f"{what}, {engine}", met, found) for what, met, found in check(engine))


def _equations(engine: str) -> Iterator[Row]:
    for what, model, time, answer in (
        ("source and sink", cases.source_and_sink(), 10, cases.SOURCE_AND_SINK_MEANS),
        ("a network", cases.network(), 5, cases.NETWORK_MEANS),
    ):
        found = _ended(model, engine, time).patch_state()[:, 0]
        yield f"{what}, {engine}", np.allclose(found, answer, 1e-4), _listed(found, answer)
    early, late = _begun(cases.line(100), engine).advance([50, 150]).values[:, 0]
    speed = (late - early) / 100 / 100
    yield f"spread along a line, {engine}", abs(speed - 2.0562) < 1e-4, _listed(speed, 2.0562)
    yield _close(f"shared weather, {engine}", *_correlation(engine, 4000), 0.600, 0.001)


def _moments(engine: str) -> Iterator[Row]:
    sample = _copies(cases.source_and_sink(_COPIES), engine, 10, 2, runs=5)
    yield _mean("source and sink", sample, cases.SOURCE_AND_SINK_MEANS)
    sample = _copies(cases.network(_COPIES), engine, 5, 3, runs=25)
    yield _mean("a network's means", sample, cases.NETWORK_MEANS)
    gaps, pairs = sample - sample.mean(axis=0), np.triu_indices(3)
    products = gaps[:, pairs[0]] * gaps[:, pairs[1]]
    yield _mean("its covariances", products, np.array(cases.NETWORK_COVARIANCES)[pairs])


def _extinction(engine: str) -> Iterator[Row]:
    """A family that is alive at time 30 is all but safe."""
    models = [cases.network(_COPIES, start) for start in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]
    for what, time, answer in (
        ("by time 5", 5, cases.EXTINCT_BY_5),
        ("ever", 30, cases.EXTINCT_EVER),
    ):
        lost = [
            _copies(model, engine, time, 3, runs=10 if time == 5 else 4).sum(axis=1) == 0
            for model in models
        ]
        yield _mean(f"a founder dies out {what}", np.array(lost, float).T, answer)


def _fronts(engine: str) -> Iterator[Row]:
    for capacity, (answer, error, runs) in _FRONTS.items():
        model, speeds = cases.line(capacity), []
        assert model.landscape
        for replicate in range(runs):
            presence = _ended(model, engine, 150, replicate).presence()
            speeds.append(presence.rate_of_spread(model.landscape.patches, 0, 50, 150))
        yield _mean(f"the front at K = {capacity}", np.array(speeds), answer, error)


def _contact_process(engine: str) -> Iterator[Row]:
    model = cases.contact_process().with_settings(engine=engine)
    ends = [
        class_of(model)(model, seed=1, replicate=n).advance([10, 100]).values[:, 0]
        for n in range(4000)
    ]
    yield _mean("the contact process survives", np.sign(ends), (0.225, 0.081), 0.004)


def _weather(engine: str) -> Iterator[Row]:
    yield _close("shared weather", *_correlation(engine, 40_000), 0.39, 0.005)


def _persistence(engine: str) -> Iterator[Row]:
    """The answers are counts of runs, so they are compared by Fisher's exact test."""
    for what, model, (alive, of), runs in (
        ("at slow moves", cases.unstable_predation(0.1), (19, 20), 20),
        ("with no moves", cases.unstable_predation(0), (0, 20), 20),
        ("at fast moves", cases.unstable_predation(10), (0, 20), 10),
        ("in one pool", cases.unstable_predation(0, as_one_pool=True), (0, 100), 40),
    ):
        ours, run_class = 0, class_of(model := model.with_settings(engine=engine))
        for replicate in range(runs):
            run = run_class(model, seed=1, replicate=replicate)
            while run.time < 150 and run.counts()["p"]:
                run.advance([run.time + 5])
            ours += run.counts()["p"] > 0
        is_alike = stats.fisher_exact([[ours, runs - ours], [alive, of - alive]]).pvalue > 0.01
        yield f"predators persist {what}", is_alike, f"{ours} of {runs} runs; {alive} of {of}"


def _begun(model: Ecosystem, engine: str, replicate: int = 0) -> LandscapeRun:
    if model.settings.engine != engine:
        model = model.with_settings(engine=engine, max_population=1e9, method="rk4", dt=0.05)
    run = class_of(model)(model, seed=1, replicate=replicate)
    assert isinstance(run, LandscapeRun)
    return run


def _ended(model: Ecosystem, engine: str, time: float, replicate: int = 0) -> LandscapeRun:
    run = _begun(model, engine, replicate)
    if failure := run.advance([time]).failure:
        raise RuntimeError(failure.message)
    return run


def _copies(model: Ecosystem, engine: str, time: float, patches: int, runs: int) -> Array:
    """A row for each copy of a small landscape, in each of some runs."""
    states = [_ended(model, engine, time, replicate).patch_state() for replicate in range(runs)]
    return np.concatenate(states).reshape(-1, patches)


def _correlation(engine: str, years: int) -> tuple[float, float]:
    """Of the two patches' counts at the ends of years, with its standard error from 20 blocks."""
    run = _begun(cases.shared_weather(years + 20), engine)
    run.reports_patches = True
    patches = run.advance(np.arange(20, years + 20)).patches
    assert patches
    assert patches.values is not None
    blocks = [stats.pearsonr(*each.T).statistic for each in np.split(patches.values[..., 0], 20)]
    return float(stats.pearsonr(*patches.values[..., 0].T).statistic), float(stats.sem(blocks))


def _mean(what: str, sample: Array, answer: ArrayLike, error: float = 0.0) -> Row:
    spread = sample.std(axis=0, ddof=1) / math.sqrt(len(sample))
    return _close(what, sample.mean(axis=0), spread, answer, error)


def _close(what: str, found: ArrayLike, spread: ArrayLike, answer: ArrayLike, error: float) -> Row:
    score = np.abs(np.subtract(found, answer) / np.hypot(spread, error)).max()
    return what, score < _Z, f"{_listed(found, answer)}; largest score {score:.1f}"


def _listed(found: ArrayLike, answer: ArrayLike) -> str:
    return " for ".join(", ".join(f"{x:.5g}" for x in np.ravel(each)) for each in (found, answer))
