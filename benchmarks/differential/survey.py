"""Judging many seeds on all cores, writing each failure as a small file, and counting."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.differential.ensembles import FALSE_ALARM
from benchmarks.differential.generator import recipe_of
from benchmarks.differential.trial import CHECKS, ENSEMBLE_CHECKS, RUNS, Verdict, judge, shrink
from benchmarks.reporting import Row
from heronry.shared.terminal.printing import note

FOLDER = Path("runs/out/verify/differential")

_MOST_WARNED = _MOST_UNJUDGED = 0.02


def examine(seed: int, checks: Sequence[str], runs: int, folder: Path) -> list[Verdict]:
    """Judge the model of a seed. Each finding is shrunk, and written to `folder`."""
    recipe = recipe_of(seed)
    verdicts = judge(recipe, checks, runs)
    for verdict in (each for each in verdicts if each.is_finding):
        small, (check, kind, detail) = shrink(recipe, verdict, runs)
        folder.mkdir(parents=True, exist_ok=True)
        file = folder / f"{seed}-{check}.toml"
        file.write_text(f"# {check} {kind}: {detail}\n{small.build().text()}", encoding="utf-8")
        note(f"{file}: {detail}")
    return verdicts


def survey(
    seeds: Sequence[int] = range(1000),
    checks: Sequence[str] = CHECKS,
    runs: int = RUNS,
    workers: int | None = None,
    folder: Path = FOLDER,
) -> Iterator[Row]:
    """A row for each check, and rows for the warnings and for the gaps in the references."""
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        models = list(pool.map(partial(examine, checks=checks, runs=runs, folder=folder), seeds))
    for place, check in enumerate(checks):
        kinds = Counter(verdicts[place].kind for verdicts in models)
        counts = ", ".join(f"{kind}: {count:,}" for kind, count in kinds.most_common())
        yield check, not any(verdicts[place].is_finding for verdicts in models), counts
    for what, kind, most in [
        ("models with a warning about accuracy", "warned", _MOST_WARNED),
        ("models too slow on leap at a huge scale to be judged", "too slow", _MOST_UNJUDGED),
        ("models on which a reference gave up", "no reference", _MOST_UNJUDGED),
    ]:
        count = sum(any(each.kind == kind for each in verdicts) for verdicts in models)
        yield what, count < most * len(seeds), f"{count} of {len(seeds):,}"
    tests = len(seeds) * len(set(checks) & set(ENSEMBLE_CHECKS))
    yield "chance of any false alarm from sampling", None, f"under {tests * FALSE_ALARM:.2g}"
