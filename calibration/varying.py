"""One model at many values of its parameters: what fitting and sensitivity analysis share."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from aggregate.ode import Solver
from calibration.engines import class_of, engine_of, run_in_turn
from ecosystem.ensemble import Heartbeat
from ecosystem.errors import InputError, suggest
from ecosystem.expressions import Name
from ecosystem.model import Ecosystem
from ecosystem.positions import Source
from ecosystem.run import Array
from ecosystem.schema import SEXES
from ecosystem.trajectory import Trajectory

Bounds = Mapping[str, Sequence[float]]


def can_vary(model: Ecosystem, name: str) -> bool:
    """Whether a model has a parameter or a start, which may be that of one patch."""
    bare, at, patch = name.partition("@")
    return bare in _variable(model) and (
        patch in model.patches if at else has_one_value(model, bare)
    )


def _variable(model: Ecosystem) -> tuple[str, ...]:
    """The parameters, and the starts of the stocks and of their sexes."""
    sexes = (f"{stock}.{sex}" for stock in model.stocks for sex in SEXES)
    counted = model.structure.names.sex_counts
    return *model.parameters, *model.stocks, *(name for name in sexes if name in counted)


def varied_names(model: Ecosystem, written: Iterable[str]) -> tuple[str, ...]:
    """Parameters, or stocks at the start, as the model spells them and each only once.

    In a landscape, "K@Mill" is one patch's.
    """
    known = list(_variable(model))
    names = []
    for each in written.split(",") if isinstance(written, str) else written:
        if not (name := str(each).strip()):
            continue
        name = _spelt(model, name)
        name, at, patch = name.partition("@") if model.landscape else (name, "", "")
        if name not in known:
            hint = model.structure.names.hint(name, known)
            raise InputError(f'{model.name}: no parameter or stock "{name}" to vary. {hint}')
        if model.landscape and at:
            model.landscape.patches.find(patch, Source(model.name).at())
        elif not has_one_value(model, name):
            raise InputError(
                f'{model.name}: the patches have their own values of "{name}", so it cannot be '
                f'varied as one. Vary one patch\'s, as "{name}@{model.patches[0]}", or a parameter '
                "that multiplies it."
            )
        names.append(name + at + patch)
    return tuple(dict.fromkeys(names))


def value_of(model: Ecosystem, name: str) -> float:
    """A parameter's value, or a stock's start, as `with_values` would take it."""
    if not model.landscape:
        return model.start.number(Name(name))
    name, _, patch = name.partition("@")
    if not patch:
        return (
            model.parameters[name] if name in model.parameters else float(_shared(model, name)[0])
        )
    number = model.landscape.patches.numbers[patch]
    area = 1.0 if name in model.parameters else model.landscape.patches.areas[number]
    return float(model.by_patch.each(Name(name))[number] * area)


def has_one_value(model: Ecosystem, name: str) -> bool:
    """Whether a name stands for one number: in a landscape, one that some patches take."""
    return not model.landscape or len(np.unique(_shared(model, name))) == 1


def _shared(model: Ecosystem, name: str) -> Array:
    """A name's value in each patch that has none of its own."""
    assert model.landscape
    patches = model.landscape.patches
    has_none = np.isnan(patches.given.get(name, np.full(len(patches), math.nan)))
    has_none[[patches.numbers[patch] for each, patch in model.patch_values if each == name]] = False
    return model.by_patch.each(Name(name))[has_none]


def _spelt(model: Ecosystem, written: str) -> str:
    name, at, patch = written.partition("@")
    return model.structure.names.aliases.get(name, name) + at + patch


def is_in_results(model: Ecosystem, text: str) -> bool:
    """Whether a sound expression can be worked out from the rows that a run reports."""
    try:
        model.evaluate(text, dict.fromkeys(("time", *model.columns), np.ones(1)))
    except InputError:
        return False
    return True


def stated_ranges(
    model: Ecosystem, names: Sequence[str], bounds: Bounds
) -> dict[str, tuple[float, float]]:
    """The user's bounds, or else the file's `range`, for those of `names` that have either."""
    tables = model.spec.parameters
    stated = {name: tables.get(name.partition("@")[0]) for name in names}
    ranges = {n: (r[0], r[1]) for n, table in stated.items() if table and (r := table.range)}
    for written, pair in bounds.items():
        name = _spelt(model, written)
        if name not in names:
            raise InputError(f'"{written}" has bounds, but is not varied. {suggest(name, names)}')
        try:
            low, high = map(float, pair)
        except (TypeError, ValueError):
            raise InputError(f"the bounds of {name} are two numbers, not {pair!r}.") from None
        if not (low < high and math.isfinite(high - low)):
            raise InputError(
                f"the bounds of {name} should be finite and rising, not {low:g} and {high:g}."
            )
        ranges[name] = low, high
    return ranges


def checked_count(name: str, count: object, lowest: int, highest: int) -> int:
    """An option that is a whole number within limits."""
    if not isinstance(count, Integral) or not lowest <= int(count) <= highest:
        raise InputError(
            f"{name} should be a whole number from {lowest:,} to {highest:,}, not {count!r}."
        )
    return int(count)


def checked_level(level: object) -> float:
    """The share of the time that an interval should hold the truth."""
    if not isinstance(level, Real) or not 0.5 <= float(level) <= 0.999:
        raise InputError(f"the level is a share from 0.5 to 0.999, such as 0.95, not {level!r}.")
    return float(level)


class Runner:
    """Runs a model on its engine, at any values of some names. Threads may share it."""

    def __init__(
        self, model: Ecosystem, times: ArrayLike, names: Sequence[str], *, seed: int = 0
    ) -> None:
        self.times = np.asarray(times, dtype=float)
        self._model = model.with_settings(until=self.times[-1])
        self._names, self._seed = names, seed
        class_of(model)(self._model)  # an engine that cannot run this model at all says so now
        is_plain = engine_of(model) == "ode" and not model.has_random_environment
        self._solver = Solver(self._model, self.times, names) if is_plain else None

    def run(
        self, values: Array, replicate: int = 0, pulse: Heartbeat | None = None
    ) -> Array | None:
        """A row for each time and a column for each of `model.columns`; None if the run fails."""
        if self._solver:
            return self._solver.solve(values)
        try:
            trajectory = self._advance(values, replicate, pulse)
        except InputError:
            return None
        return None if trajectory.failure else trajectory.values

    def problem(self, values: Array, replicate: int = 0) -> str:
        """Why `run` fails at these values; empty if nothing stops it."""
        try:
            failure = self._advance(values, replicate, None).failure
        except InputError as error:
            return str(error)
        return failure.message if failure else ""

    def _advance(self, values: Array, replicate: int, pulse: Heartbeat | None) -> Trajectory:
        model = self._model.with_values(dict(zip(self._names, values.tolist(), strict=True)))
        runs = run_in_turn(model, [replicate], seed=self._seed, times=self.times, heartbeat=pulse)
        return next(runs)[1]
