"""The further runs that a comparison makes, to test an engine or to explain a gap."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.comparison.ensembles import Ensemble, run_ensemble
from calibration.comparison.leeway import Leeway, leeway_of
from ecosystem.model import Ecosystem
from ecosystem.run import Array


@dataclass(frozen=True)
class Trials:
    """Runs at the times, and of the seed, of one comparison.

    Attributes:
        solved: The comparison's model on `ode`. In a landscape it has every patch's columns.
    """

    solved: Ensemble
    seed: int
    workers: int | None

    @classmethod
    def beside(cls, equations: Ensemble, seed: int, workers: int | None) -> "Trials":
        """For a comparison with these equations, which may have been on a fixed step."""
        trials = cls(equations, seed, workers)
        if equations.engine == "ode":
            return trials
        solved = trials.run(equations.model.with_settings(engine="ode"), len(equations.values))
        return cls(solved, seed, workers)

    @cached_property
    def leeway(self) -> Leeway:
        """The error that `leap` is allowed."""
        return leeway_of(self.solved.model, self.solved.times, self.seed)

    def run(self, model: Ecosystem, replicates: int, most_work: float = math.inf) -> Ensemble:
        """Some replicates, not audited, each with that much `work_left`."""
        return run_ensemble(
            model,
            self.solved.times,
            replicates=replicates,
            seed=self.seed,
            looks=self.solved.looks,
            in_batches=True,
            most_work=most_work,
            workers=self.workers,
        ).with_patches()

    def extended(self, runs: Ensemble, replicates: int) -> Ensemble:
        """So many replicates of some runs' model, without making those runs again."""
        return run_ensemble(
            runs.model,
            self.solved.times,
            replicates=replicates,
            seed=self.seed,
            looks=self.solved.looks,
            in_batches=True,
            made=runs if len(runs.values) <= replicates else None,
            workers=self.workers,
        ).with_patches()

    def equations(self, replicates: int) -> Array:
        """The equations' values in the environment of each of the first replicates."""
        model, values = self.solved.model, self.solved.values
        if not model.has_random_environment:
            return np.broadcast_to(values, (replicates, *values.shape[1:]))
        if replicates > len(self._solutions[-1].values):
            self._solutions.append(self.extended(self._solutions.pop(), replicates))
        return self._solutions[-1].values[:replicates]

    @cached_property
    def _solutions(self) -> list[Ensemble]:
        """Holds the most replicates of the equations that have been needed."""
        return [self.solved]
