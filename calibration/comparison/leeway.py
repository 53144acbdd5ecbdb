"""How far a sound run of `leap` may be from the truth, besides chance."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from aggregate.noise.limits import follows_stocks
from calibration.engines import class_of
from ecosystem.errors import InputError
from ecosystem.expressions import Name
from ecosystem.landscapes.run import LandscapeRun, counted_columns
from ecosystem.model import Ecosystem
from ecosystem.run import Array
from ecosystem.streams import random_stream

# From docs/engines.md: at this tolerance, the error in a mean for each e-fold, and in an sd.
_STATED_AT, _ERROR_AN_E_FOLD, _ERROR_IN_SPREAD = 0.02, 0.002, 0.05
_FIRST_E_FOLDS = 2  # for what changes between the times that are looked at
_SMALL = 0.01  # of its peak: a smaller stock is measured against this
_FAINTEST = 1e-6  # animals: ahead of a front, the equations grow from far less than could matter
_LOOKS = 256
_MIXED_NUDGES = 2


@dataclass(frozen=True)
class Leeway:
    """Shares of a stock's size, with a row for each time and a column for each of an ensemble's.

    Attributes:
        stated: The engine's stated error in a mean.
        amplified: What the equations themselves make of such an error, in the start or in the time
            of a rule. It is large in chaos, and on a knife edge.
        spread: The stated error in a standard deviation.
        least_sizes: For each column, the size against which a smaller value is measured.
    """

    stated: Array
    amplified: Array
    spread: float
    least_sizes: Array

    def around(self, values: Array) -> Array:
        """The error allowed in some values, which have times and columns as their last axes."""
        return (self.stated + self.amplified) * np.maximum(np.abs(values), self.least_sizes)


def leeway_of(model: Ecosystem, times: Array, seed: int) -> Leeway:
    """The leeway at the model's tolerance, from its equations in the first replicate."""
    coarseness = model.settings.tolerance / _STATED_AT
    coarseness = max(coarseness, coarseness**2)  # errors shrink with the tolerance, "or faster"
    error, start = _ERROR_AN_E_FOLD * coarseness, model.settings.start
    grid = np.union1d(times, np.linspace(start, times[-1], _LOOKS + 1))
    rows = np.searchsorted(grid, times)
    path = _solved(model, grid, seed)
    least = _SMALL * np.abs(np.nan_to_num(path, posinf=0, neginf=0)).max(axis=0)
    e_folds = _e_folds(path[:, : _stock_columns(model)], _FAINTEST if model.landscape else 0)[
        rows, None
    ]

    others = [_solved(each, times, seed) for each in _nudged(model, error, seed)]
    rules = [rule.gate for rule in model.structure.actions if rule.waits_on_gate]
    if follows_stocks(model, *rules):
        others += [_solved(model, times + s * error * (times - start), seed) for s in (-1, 1)]
    with np.errstate(all="ignore"):
        moved = np.abs(np.array([path[rows], *others]) - path[rows])
        amplified = np.nan_to_num(moved / np.maximum(np.abs(path[rows]), least)).max(axis=0)
    stated = np.broadcast_to(error * (_FIRST_E_FOLDS + e_folds), amplified.shape)
    return Leeway(stated, amplified, _ERROR_IN_SPREAD * coarseness, least)


def _stock_columns(model: Ecosystem) -> int:
    """In all, and in each patch of a landscape."""
    return len(counted_columns(model)) * (1 + len(model.patches))


def starts_of(model: Ecosystem) -> dict[str, float]:
    """Each stock at the start, at a scale of 1. In a landscape, that of each patch."""
    if model.landscape:
        areas = model.landscape.patches.areas
        return {
            f"{name}@{patch}": start
            for name in model.stocks
            for patch, start in zip(
                model.patches, (model.by_patch.each(Name(name)) * areas).tolist(), strict=True
            )
        }
    return {name: model.start.number(Name(name)) for name in model.stocks}


def _solved(model: Ecosystem, times: Array, seed: int) -> Array:
    """With the columns of `Ensemble.with_patches`."""
    run = class_of(model)(model, seed=seed)
    if isinstance(run, LandscapeRun):
        run.reports_patches = True
    path = run.advance(times)
    reported = path.values
    if path.patches and (patches := path.patches.values) is not None:
        reported = np.hstack([patches.reshape(len(patches), np.prod(patches.shape[1:])), reported])
    values = np.full((len(times), reported.shape[1]), np.nan)
    values[: len(reported)] = reported
    return values


def _e_folds(path: Array, faintest: float) -> Array:
    """The most by which any stock has grown, or fallen while it still mattered, up to each row."""
    sizes = np.maximum(np.abs(np.nan_to_num(path)), faintest)
    with np.errstate(all="ignore"):
        rises = np.diff(np.log(sizes), axis=0)
        falls = -np.diff(np.log(np.maximum(sizes, _SMALL * sizes.max(axis=0))), axis=0)
    steps = np.nan_to_num(np.fmax(rises, falls), posinf=0).clip(0)
    return np.append(0, steps.cumsum(axis=0).max(axis=1, initial=0))


def _nudged(model: Ecosystem, share: float, seed: int) -> list[Ecosystem]:
    """The model with every start a little higher, a little lower, and some of each."""
    starts = starts_of(model)
    mixed = random_stream(seed, 0, "nudges").uniform(-1, 1, (_MIXED_NUDGES, len(starts)))
    models = []
    for signs in (1, -1, *mixed):
        nudged = np.array(list(starts.values())) * (1 + share * signs)
        with suppress(InputError):  # the model may forbid such a start
            models.append(model.with_values(dict(zip(starts, nudged.tolist(), strict=True))))
    return models
