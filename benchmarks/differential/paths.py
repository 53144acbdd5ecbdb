"""Single paths against the equations: `ode`, `fixed` at a fine step, and `leap` at a huge scale."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from benchmarks.differential.engines import Engines
from benchmarks.differential.equations import Solution, solve
from benchmarks.differential.model import FINEST_EVERY, OUTCOMES, Answer, Model, Order

Allowances = Callable[[], Iterator[Any]]

# What docs/engines.md allows `leap` at its default tolerance.
TOLERANCE = 0.02
PER_E_FOLD = 0.002
WHILE_SETTLING = 0.005
AT_A_KINK = TOLERANCE / 4
AT_A_SWITCH = TOLERANCE**2 / 4
IN_SWEEPS = 0.01  # of the stock that feeds a patch; and at a switch, the tolerance

HUGE_SCALE = 1e8
_NOISE_AT_HUGE_SCALE = 2e-4  # five sds of ten animals times that scale
# `ode` works to 1e-9 a step, and docs/equations.md lets it widen a threshold to a thousandth.
_ODE_ERROR, _WIDEST_RAMP = 1e-5, 1e-3
# An outcome is read from straight lines between steps, by the reference too.
_OUTCOME_ERROR = 2e-3
_FIXED_STEP, _FIXED_ERROR = 5e-4, 2e-3


class Reference:
    """The solution of a model's equations, and how far from it an engine may be.

    Each array has the stocks at the finest reports, flattened, and then the outcomes.

    Attributes:
        size: The largest value of each stock; for the passage, the span of the run.
    """

    def __init__(self, engines: Engines, seed: int) -> None:
        self.model, self.seed, self._draws = engines.model, seed, engines.draws(seed)
        self._solution = solve(self.model, self._draws)
        answer = self._solution.answer
        self.values = flat(answer)[0]
        largest = np.maximum(answer.stocks[0].max(axis=0), 1)
        outcomes = [[*[max(answer.outcomes[0, 2], 1)] * 3, self.model.until - self.model.start]]
        self.size = flat(Answer(np.broadcast_to(largest, answer.stocks.shape), outcomes))[0]
        self.is_outcome = np.arange(len(self.values)) >= len(self.values) - len(OUTCOMES)

    def reported(self, every: float) -> Any:
        """The positions of what a run with some `every` gives."""
        stocks = np.flatnonzero(~self.is_outcome).reshape(-1, len(self.model.stocks))
        return np.append(stocks[:: round(every / FINEST_EVERY)], np.flatnonzero(self.is_outcome))

    def for_equations(self, share: float) -> Iterator[Any]:
        """A share of each size; and then with the reference's own error too."""
        yield share * self.size
        yield share * self.size + self._own_error

    def for_leap(self) -> Iterator[Any]:
        """The errors stated for `leap`, with more and more of what the model makes of them.

        Each allowance is dearer to work out than the last, and is asked for only if needed.
        """
        in_a_step = WHILE_SETTLING + AT_A_KINK * self.model.kinks
        direct = AT_A_SWITCH * self.size + in_a_step * np.where(
            self.is_outcome, self.size, abs(self.values)
        )
        direct += self._from_sweeps
        yield direct
        yield direct + self._from_rates
        yield np.maximum(direct, self._from_stocks) + self._from_rates

    @cached_property
    def _from_sweeps(self) -> Any:
        """In a landscape, the stated share of the most that any one patch has of each stock."""
        stocks = [name.partition("@") for name in self.model.stocks]
        feeding = [
            max(
                (
                    n
                    for (other, at, _), n in zip(stocks, self.size, strict=False)
                    if at and other == name
                ),
                default=0,
            )
            for name, _, _ in stocks
        ]
        each = np.resize(feeding, len(self.values) - len(OUTCOMES))
        outcomes = [*[feeding[0]] * 3, self.size[-1] * any(feeding)]
        return np.append(each, outcomes) * (
            TOLERANCE if "switch" in self.model.marks else IN_SWEEPS
        )

    @cached_property
    def _own_error(self) -> Any:
        """How far the solution moves when it is 10 times less accurate."""
        return abs(flat(solve(self.model, self._draws, accuracy=1e-8).answer)[0] - self.values)

    @cached_property
    def _from_rates(self) -> Any:
        """What `PER_E_FOLD` more of each rate does, summed: in plain growth, the stated error."""
        nudges = [(flows, 1 + PER_E_FOLD) for flows in self.model.processes()]
        return self._moved([[solve(self.model, self._draws, nudge=each)] for each in nudges])

    @cached_property
    def _from_stocks(self) -> Any:
        """The sum of what the stated error in each stock does, at the time when it does most."""
        model, error = self.model, WHILE_SETTLING + AT_A_KINK * self.model.kinks
        times = np.linspace(model.start, model.until, 6, endpoint=False) + FINEST_EVERY / 4

        def disturbed(stock: str, time: float) -> Solution:
            twin = copy(model)
            twin.stops = model.stops | {time}
            twin.timed = [*model.timed, (time, Order.TRIGGER, lambda s: s.cull(stock, error))]
            return solve(twin, self._draws)

        stocks = [name for name in model.stocks if "@" not in name]  # all patches together
        return self._moved([[disturbed(stock, t) for t in times] for stock in stocks])

    def _moved(self, groups: list[list[Solution]]) -> Any:
        """The sum, over groups of solutions, of the furthest that any of each lies from this one.

        Where they could move a rule's firing across a report, that report cannot be judged, and
        nor can anything after a firing that they add or remove.
        """
        model, firings = self.model, np.array(self._solution.firings)
        moved, shifts, sound_until = np.zeros(len(self.values)), np.zeros(len(firings)), np.inf
        for group in groups:
            moved += np.max([abs(flat(each.answer)[0] - self.values) for each in group], axis=0)
            shift = np.zeros(len(firings))
            for _, others in group:
                both = min(len(firings), len(others))
                shift[:both] = np.maximum(shift[:both], abs(firings[:both] - others[:both]))
                sound_until = min([sound_until, *firings[both:], *others[both:]])
            shifts += shift
        times = model.times(FINEST_EVERY)
        unsure = (abs(times[:, None] - firings) <= shifts).any(axis=1) | (times >= sound_until)
        at_end = np.full(len(OUTCOMES), unsure[-1])
        return np.where(np.append(unsure.repeat(len(model.stocks)), at_end), np.inf, moved)


def flat(answer: Answer) -> Any:
    """A row for each run: its stocks at each report, and then its outcomes."""
    return np.hstack([answer.stocks.reshape(len(answer.stocks), -1), answer.outcomes])


def labels(model: Model, every: float) -> list[str]:
    """The name of each column of `flat`."""
    stocks = [f"{name} at {time:g}" for time in model.times(every) for name in model.stocks]
    outcomes = [f"the {measure} of {model.stocks[0]}" for measure in OUTCOMES]
    outcomes[-1] += f" up to {model.passage_level:g}"
    return stocks + outcomes


def ode(engines: Engines, reference: Reference) -> str | None:
    """What is wrong with `ode`, if anything."""
    share = _WIDEST_RAMP if "switch" in reference.model.marks else _ODE_ERROR
    return _at_each_every(engines, reference, "ode", partial(reference.for_equations, share))


def fixed(engines: Engines, reference: Reference) -> str | None:
    """What is wrong with `fixed`. A gap counts only if it outlasts a much finer step."""
    gap = partial(
        _gap,
        engines,
        reference,
        "fixed",
        partial(reference.for_equations, _FIXED_ERROR),
        method=("euler", "rk4")[reference.seed % 2],
        every=(FINEST_EVERY, 1)[reference.seed // 2 % 2],
    )
    return gap(dt=_FIXED_STEP) and gap(dt=_FIXED_STEP / 10) and gap(dt=_FIXED_STEP / 50)


def leap_at_huge_scale(engines: Engines, reference: Reference) -> str | None:
    """What is wrong with `leap` where chance is too small to matter."""

    def allowances() -> Iterator[Any]:
        return (each + _NOISE_AT_HUGE_SCALE * reference.size for each in reference.for_leap())

    return _at_each_every(engines, reference, "leap", allowances, scale=HUGE_SCALE)


def _at_each_every(
    engines: Engines, reference: Reference, engine: str, allowances: Allowances, **settings: Any
) -> str | None:
    for every in (reference.model.until - reference.model.start, 1, FINEST_EVERY):
        if gap := _gap(engines, reference, engine, allowances, every=every, **settings):
            return gap
    return None


def _gap(
    engines: Engines, reference: Reference, engine: str, allowances: Allowances, **settings: Any
) -> str | None:
    """The worst gap of one run, if it is beyond every one of some allowances."""
    at, follow = reference.reported(settings["every"]), settings["every"] == 1
    found = flat(engines.run(engine, reference.seed, follow=follow, **settings))[0]
    gaps = np.where(reference.is_outcome[at] & (not follow), 0, abs(found - reference.values[at]))
    for allowance in allowances():
        allowed = (allowance + _OUTCOME_ERROR * reference.size * reference.is_outcome)[at]
        if (gaps <= allowed).all():
            return None
    worst = np.argmax(gaps / allowed)
    return (
        f"{labels(reference.model, settings['every'])[worst]} is {found[worst]:.6g}, not "
        f"{reference.values[at][worst]:.6g} ± {allowed[worst]:.2g}, with {settings}"
    )
