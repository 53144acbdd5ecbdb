"""Setting ensembles against each other, in means, spreads and the chance of being empty.

A small sample picks the most suspect figure, and only that one is tested, on many fresh runs. The
runs of the two sides are paired, and the score is Σd / √Σd² of their differences. If both sides
have one distribution, each d is as likely to have either sign. Then by Hoeffding's inequality the
score passes z with a chance under 2 exp(−z² / 2), whatever that distribution is (Efron 1969).
"""

import math
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

from benchmarks.differential.model import OUTCOMES, Answer
from benchmarks.differential.paths import Reference, flat, labels

Sampler = Callable[[int, int], Answer]  # from a number of runs and a seed

_SUSPECT, _GUILTY = 3.0, 5.4
FALSE_ALARM = 2 * math.exp(-(_GUILTY**2) / 2)
# How many times the first sample each retest has, and the score that it must pass. The first is
# cheap, and clears most suspects.
_RETESTS = ((2, 2.0), (12, _GUILTY))
_FRESH = 10**6  # between the seeds of one model's samples

_LEAP_SPREAD = 0.05  # from docs/engines.md
_POOL_ERROR = 0.005  # of the reference's own steps, as a share of the pool's size
_FIGURES = ("mean", "mean deviation", "chance of zero")


def compare(
    first: Sampler,
    second: Sampler,
    reference: Reference,
    *,
    runs: int,
    every: float,
    scale: float,
    on_leap: bool,
) -> str | None:
    """How the first side differs from the second, if it does.

    Args:
        first: The side on trial.
        second: The side that it is set against. It may give more runs than it is asked for.
        reference: The equations, for the sizes of things and for what `leap` is allowed.
        runs: How many runs the first sample has.
        every: The interval between the reports of both sides.
        scale: The scale of both sides.
        on_leap: Whether the first side is `leap`.
    """
    model, at = reference.model, reference.reported(every)
    is_pool = [
        model.parts(name)[0] in model.pools for _ in model.times(every) for name in model.stocks
    ]
    is_pool += [False] * len(OUTCOMES)
    floor = reference.size[at] * np.where(is_pool, _POOL_ERROR, 1e-9)
    floor[-3:-1] += bool(model.rules) / scale  # the animal that sets off a rule may count or not

    def beyond_allowance(a: Any, b: Any, for_means: Any) -> Any:
        allowed = [for_means, for_means + _LEAP_SPREAD * on_leap * b[:, 1].mean(axis=0)]
        allowed.append(np.where(is_pool, np.inf, 0))
        return np.maximum(abs(a.mean(axis=0) - b.mean(axis=0)) - allowed, 0)

    a, b = _figures(first(runs, reference.seed), second(runs, reference.seed + _FRESH))
    error = np.vstack([a, b]).std(axis=0) * math.sqrt(1 / len(a) + 1 / len(b)) + 1e-12
    stated = reference.for_leap() if on_leap else iter([np.zeros(len(reference.size))])
    least = next(stated)
    scores = beyond_allowance(a, b, floor + least[at]) / error
    if scores.max() <= _SUSPECT:
        return None

    figure, column = np.unravel_index(scores.argmax(), scores.shape)
    for stage, (factor, limit) in enumerate(_RETESTS, start=1):
        many, seed = runs * factor, reference.seed + 2 * stage * _FRESH
        a, b = (side[:many] for side in _figures(first(many, seed), second(many, seed + _FRESH)))
        spread = np.linalg.norm((a - b)[:, figure, column]) + 1e-12
        for allowance in chain([least], stated if limit == _GUILTY else ()):
            score = many * beyond_allowance(a, b, floor + allowance[at])[figure, column] / spread
            if score <= limit:
                return None
    return (
        f"the {_FIGURES[figure]} of {labels(model, every)[column]} is "
        f"{a[:, figure, column].mean():.5g}, against {b[:, figure, column].mean():.5g} "
        f"(score {score:.1f} in {many} runs), with scale {scale:g} and every {every:g}"
    )


def _figures(*answers: Answer) -> list[Any]:
    """For each side, an array by run, figure and column. Deviations are from the joint mean."""
    sides = [flat(answer) for answer in answers]
    if not all(answer.followed for answer in answers):
        for side in sides:
            side[:, -len(OUTCOMES) :] = 0
    centre = np.vstack(sides).mean(axis=0)
    return [np.stack([side, abs(side - centre), side == 0], axis=1) for side in sides]
