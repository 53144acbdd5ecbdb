"""Choosing the engine for each side of a comparison, and how many runs it can afford."""

import math
from dataclasses import dataclass

import numpy as np

from abm.exact import ExactRun
from abm.kernels.agenda.engine import BUDGET
from abm.landscapes.leap import LeapLandscape
from calibration.comparison.ensembles import Ensemble, run_ensemble
from calibration.engines import class_of, engine_class, engine_of, quickest_for_individuals
from ecosystem.errors import InputError
from ecosystem.model import Ecosystem

_MOST_EVENTS_A_RUN = 2e8
# The runs to make on the exact engine, by the most events that each may have.
_RUNS = {1e6: 200, 3e6: 100, 1e7: 50, 6e7: 20, math.inf: 10}
_MOST_RUNS = max(_RUNS.values())
_WORK, _MOST_WORK_A_RUN = 200, 100  # on a landscape, in the units of `limit_work`


@dataclass(frozen=True)
class Sides:
    """What a comparison will run.

    Attributes:
        individuals: None if there can be none, and then `remark` says why.
        remark: A sentence, if the choice is not the usual one.
    """

    equations: Ecosystem
    individuals: Ecosystem | None
    replicates: int
    remark: str = ""


def choose_sides(model: Ecosystem, engine: str | None, seed: int) -> Sides:
    """The sides of a model, where `engine`, if given, is wanted for the side that it belongs to."""
    own = engine_of(model, stochastic=False)
    if not model.structure.species:
        equations = model.with_settings(engine=engine_of(model, engine, stochastic=False))
        remark = "The model has only pools, so there are no individuals to compare."
        return Sides(equations, None, _MOST_RUNS, remark)
    # Individuals approach the equations themselves, not a fixed step's version of them.
    accurate = model.with_settings(engine="ode")
    equations = model.with_settings(engine=engine_of(accurate, engine, stochastic=False))
    trial = run_ensemble(accurate, model.report_times(), replicates=1, seed=seed)
    if trial.failures and "dt" in engine_class(own).options and engine in (None, own):
        return Sides(model, None, _MOST_RUNS, _only_on_a_grid(trial))
    chosen = engine_of(model, engine, stochastic=True, quick=is_too_large_for_exact(trial))
    individuals, remark = model.with_settings(engine=chosen), ""
    follows_each = class_of(individuals).keeps_individuals
    if not (follows_each or trial.failures or chosen in (engine, model.settings.engine)):
        remark = (
            "There are too many animals or events to follow one by one, so the individuals ran "
            "as counts on the leap engine. A smaller --scale brings them within reach of exact."
        )
    work = trial.events if follows_each else 0
    replicates = max(runs for most, runs in _RUNS.items() if not work > most)
    if model.landscape:
        replicates = min(replicates, _affordable_on_a_landscape(individuals, seed))
    return Sides(equations, individuals, replicates, remark)


def _affordable_on_a_landscape(model: Ecosystem, seed: int) -> int:
    """How many runs, by the work of one on `leap` that is not among them."""
    if quickest_for_individuals(model) == "exact":
        return _MOST_RUNS
    run = LeapLandscape(model.with_settings(engine="leap"), seed=seed, replicate=_MOST_RUNS)
    run.limit_work(_MOST_WORK_A_RUN)
    run.advance(model.report_times())
    work = run.land.clock["work"][0] / BUDGET
    if work >= _MOST_WORK_A_RUN:
        raise InputError(
            f"{model.label}: one run of this landscape takes too long for the hundred or so that "
            "a comparison makes. Compare fewer patches, or end sooner with --until."
        )
    return max(
        (runs for runs in _RUNS.values() if runs * work <= _WORK), default=min(_RUNS.values())
    )


def is_too_large_for_exact(equations: Ensemble, most_events: float = _MOST_EVENTS_A_RUN) -> bool:
    """Whether the equations foretell a run that `leap` can take and `exact` had better not."""
    model = equations.model
    if quickest_for_individuals(model) == "exact":
        return False
    stocks = model.structure.stocks
    animals = [n in stocks and not stocks[n].continuous for n in model.structure.reported]
    peak = np.nansum(equations.totals[..., animals], axis=-1).max()
    limit = model.settings.max_population or ExactRun.default_limit
    return bool(equations.events > most_events or peak > limit / 2)


def _only_on_a_grid(trial: Ensemble) -> str:
    model, failure = trial.model, trial.failures[0]
    return (
        f"This run exists only on its fixed step: solved accurately, it stops at "
        f"{model.spec.time_unit} {failure.time:.3g} ({failure.kind}: {failure.subject}). "
        "Individuals move in continuous time too, so none were run."
    )
