"""Following some gaps into larger and larger habitats, to see whether they close."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aggregate.field import Mask
from calibration.comparison import false_alarms
from calibration.comparison.solved_path import switched_compartments
from calibration.comparison.trials import Trials
from calibration.engines import class_of
from ecosystem.landscapes.run import LandscapeRun
from ecosystem.model import Ecosystem
from ecosystem.run import Array
from ecosystem.trajectory import Failure

FEW = 100  # animals

_RECOVERY = 100  # how many times a species grows, to have come back
_LOOKS, _LOOKS_AHEAD_OF_A_FRONT = 256, 16
_FACTORS = (1e2, 1e4, 1e6)
_MOST_ANIMALS = 1e13
_RUNS = 8
_MOST_WORK = 40  # for each; `leap` takes a nearly empty stock event by event at any scale
_SHRUNK = 1 / 3  # the share of a gap that may be left, with its standard error


class Gap(NamedTuple):
    """A place where the individuals' mean is away from the equations: a column, over some rows."""

    column: int
    rows: slice
    label: str


@dataclass(frozen=True)
class Habitat:
    """Runs on `leap` at a larger scale.

    Attributes:
        factor: How many times larger than the comparison's.
        strays: Each run less its equations, brought back to the comparison's scale.
        failure: Why a run stopped early, if one did.
    """

    factor: float
    strays: Array
    failure: Failure | None


def at_gaps(values: Array, gaps: Sequence[Gap]) -> Array:
    """From values by run, time and column, a row for each run and a column for each gap."""
    return np.column_stack([values[:, gap.rows, gap.column].mean(axis=1) for gap in gaps])


def follow(gaps: Sequence[Gap], sizes: Array, trials: Trials) -> tuple[Habitat, Mask]:
    """The last habitat that was needed or could be run, and which gaps had shrunk by then."""
    solved = trials.solved
    peak = (
        np.abs(solved.values[..., solved.patch_columns : solved.stock_columns]).sum(axis=-1).max()
    )
    room = 10.0 ** max(math.floor(math.log10(_MOST_ANIMALS / max(peak, 1))), 0)
    factors = sorted({min(factor, room) for factor in _FACTORS})
    # Enough runs that all would lie on one side of the equations only by the rarest chance.
    decisive = math.ceil(math.log2(2 * len(gaps) / false_alarms.GAP))
    shrunk = np.zeros(len(gaps), dtype=bool)
    for factor in factors:
        habitat = _run(factor, decisive if factor == factors[-1] else _RUNS, trials)
        if habitat.failure:
            break
        left = at_gaps(habitat.strays, gaps)
        error = left.std(axis=0, ddof=1) / math.sqrt(len(left))
        shrunk |= np.abs(left.mean(axis=0)) + error <= _SHRUNK * np.abs(sizes)
        if shrunk.all():
            break
    return habitat, shrunk


def vanishing_species(habitat: Habitat, trials: Trials) -> dict[str, float]:
    """When each species is first down to a few animals there, if the equations still count on it.

    They do if it comes back, or if some rate or rule switches on it. In a landscape it may be so in
    any patch, and then for longer than it takes the first immigrants to fill one.
    """
    model = trials.solved.model
    run, times = (
        class_of(model)(model, seed=trials.seed),
        np.linspace(model.settings.start, model.until, _LOOKS),
    )
    states = np.empty((_LOOKS, len(model.patches) or 1, len(model.network.compartments)))
    for state, time in zip(states, times, strict=True):
        run.advance(time)
        state[:] = (
            run.patch_state() if isinstance(run, LandscapeRun) else run.state()
        ) * habitat.factor
    owners = np.array([part.stock.species for part in model.network.compartments])
    switching, found = owners[switched_compartments(model)], {}
    for species in model.structure.species:
        totals = states[..., owners == species].sum(axis=-1)
        highest_after = np.maximum.accumulate(totals[::-1])[::-1]
        matters = (highest_after > _RECOVERY * totals) | (species in switching)
        is_few = (totals > 0) & (totals < FEW) & matters
        is_few &= is_few.sum(axis=0) >= (_LOOKS_AHEAD_OF_A_FRONT if model.landscape else 1)
        if is_few.any():
            found[species] = float(times[is_few.any(axis=1).argmax()])
    return found


def _run(factor: float, runs: int, trials: Trials) -> Habitat:
    model = trials.solved.model
    larger = trials.run(_enlarged(model, factor), runs, _MOST_WORK)
    is_stock = np.arange(larger.values.shape[-1]) < larger.stock_columns
    # The equations scale exactly, and derived quantities are of densities.
    strays = larger.values / np.where(is_stock, factor, 1) - trials.equations(runs)
    return Habitat(factor, strays, next(iter(larger.failures.values()), None))


def _enlarged(model: Ecosystem, factor: float) -> Ecosystem:
    limit = model.settings.max_population
    limits = {"max_population": limit * factor} if limit else {}
    return model.with_settings(engine="leap", scale=model.scale * factor, **limits)
