"""Every catalogue model of animals runs as individuals and passes `compare`, at a stated scale.

Run it with `python -m benchmarks.verify catalogue`. Each case fails by chance about once in a
thousand seeds, and the seed is fixed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

import heronry

SEED = 1

_MANY_EVENTS = 1000  # enough for a z-score to be normal


class Case(NamedTuple):
    """One comparison. With `variance`, the variance check must apply, and not only not fail."""

    model: str
    scenario: str | None
    scale: float
    replicates: int
    engine: str = "exact"
    until: float | None = None
    variance: bool = False

    def __str__(self) -> str:
        scenario = f" ({self.scenario})" if self.scenario else ""
        return f"{self.model}{scenario} at scale {self.scale:g} on {self.engine}"

    def compare(self) -> heronry.Comparison:
        """Run it."""
        return heronry.compare(
            self.model,
            scenario=self.scenario,
            engine=self.engine,
            scale=self.scale,
            replicates=self.replicates,
            until=self.until,
            seed=SEED,
        )


CASES = (
    Case("deer", "settled", 100, 10),
    Case("deer", "settled-threshold", 100, 10),
    Case("forage", "individuals", 10, 10),
    Case("isle-royale", None, 20, 30, variance=True),
    Case("june-sucker", "stocked", 10, 20),
    Case("june-sucker-alone", "stocked", 10, 60, variance=True),
    Case("june-sucker-no-hybrids", "stocked", 1, 40),
    Case("loggerhead", "excluder-devices", 1, 20),
    Case("lotka-volterra", "individuals", 1000, 40, variance=True),
    Case("plant-deer-wolf", "with-wolves", 3, 10),
    Case("plant-deer-wolf", "wolves-return", 1, 20),
    Case("pond", "invasion", 1, 6),
    Case("pond", "timed-stages", 1, 2, until=25),
    Case("pond", "two-sex", 1, 2, until=25),
    Case("pond", "undisturbed", 1000, 60, engine="leap", until=20, variance=True),
    Case("pond-network", "invasion", 1, 2, until=4),
    Case("predator-prey-grid", "slow", 1, 10, until=30),
    Case("rosenzweig-macarthur", "balanced", 1, 40, variance=True),
    Case("rosenzweig-macarthur", "cycling", 10, 10),
    Case("sucker-carp", "individuals", 0.01, 10),
    Case("sucker-carp", "whole-lake", 1, 60, engine="leap"),
)


def models_without_a_case() -> list[str]:
    """The catalogue's models of animals that no case runs on the exact engine."""
    covered = {case.model for case in CASES if case.engine == "exact"}
    return [
        name
        for name in heronry.catalogue()
        if name not in covered and heronry.load(name).structure.species
    ]


def judge(case: Case, comparison: heronry.Comparison) -> tuple[bool, str]:
    """Whether a case passed, with the checks that it needs all run; and a line of detail."""
    checks, audit = comparison.checks, comparison.audit
    needed = ["integration", "leap's steps", *(["variance"] if case.variance else [])]
    needed.append("flow audit" if comparison.model.flows else "timed events")
    faults = checks[
        (checks["outcome"] == "failed")
        | (checks.index.isin(needed) & (checks["outcome"] != "passed"))
    ]
    if len(faults):
        return False, " ".join(f"{row.Index}: {row.detail}" for row in faults.itertuples())
    judged = audit.dropna(subset="z")
    return True, (
        f"{case.replicates} runs; {judged['events'].sum():,} events in {len(judged)} flows, "
        f"largest |z| {judged['z'].abs().max():.1f}; variance {checks['outcome']['variance']}"
    )


def checks() -> Iterator[tuple[str, bool, str]]:
    """Each check's name, whether it passed, and what was measured."""
    missing = models_without_a_case()
    yield "every model of animals has a case", not missing, ", ".join(missing) or "none lacks one"
    scores: list[float] = []
    for case in CASES:
        comparison = case.compare()
        yield str(case), *judge(case, comparison)
        if case.engine == "exact":
            scores += comparison.audit["z"][comparison.audit["expected"] >= _MANY_EVENTS].tolist()
    # An audit whose scores were too narrow would pass everything, and one too wide would cry wolf.
    chance = stats.kstest(scores, "norm").pvalue
    detail = f"{len(scores)} scores, mean {np.mean(scores):+.2f}, sd {np.std(scores, ddof=1):.2f}"
    yield "the audit's z-scores are standard normal", chance > 0.001, f"{detail}, p = {chance:.2g}"
