"""Refusing a run that would go on for hours, before it starts.

These limits depend on the engine and on the span, so a model that passes them still loads.
"""

import math
from statistics import median

from ecosystem.breakpoints import Breakpoints
from ecosystem.model import Ecosystem
from ecosystem.positions import Position
from ecosystem.timeline import values_at_start

MAX_STOPS = 2_000_000  # of either kind; each takes the equations about a tenth of a millisecond
MAX_COMPARTMENTS = 10_000  # the work grows with the square of this, or faster
# In the equations of a landscape every patch stops each time. This is for their compartments and
# channels, all told, times the stops.
MAX_PATCH_STOPS = 10**10

_SAMPLED_AT = (0.1, 0.3, 0.5, 0.7, 0.9)  # shares of the run
_SAMPLE_SIZE = 20


def refuse_too_long(
    model: Ecosystem, *, stepped: bool, stochastic: bool = False, since: float | None = None
) -> None:
    """Refuse a run from `since`, by default the start, that is too large or stops too often.

    An engine that is `stepped` does not stop where a rate jumps, and its work is in proportion to
    the size of the model. One that is `stochastic` need not stop every patch for the sake of one.
    """
    if not stepped and (size := len(model.network.compartments)) > MAX_COMPARTMENTS:
        raise model.structure.root.error(
            f"sexes and sub-stages split the stocks into {size:,} compartments; the limit is "
            f'{MAX_COMPARTMENTS:,}. Use fewer stages, or a smaller "shape" for each gamma wait.'
        )
    since = model.settings.start if since is None else since
    if since >= model.until:
        return
    counts, limit = _actions_due(model, since), MAX_STOPS
    if model.landscape and not stochastic:
        parts = len(model.network.compartments) + len(model.network.channels)
        limit = min(limit, MAX_PATCH_STOPS // max(len(model.patches) * parts, 1))
    if (total := sum(count for count, _ in counts)) > limit:
        raise max(counts, key=lambda each: each[0])[1].error(
            f"the run would stop {total:,.0f} times for things that happen in an instant; the "
            f"limit is {limit:,}. Write what is this frequent as a rate, or end the run sooner."
        )
    by_patch = model.by_patch.constants if model.landscape else {}
    breakpoints = Breakpoints(model, {**model.constants(), **by_patch}, of_rates=not stepped)
    span = model.until - since
    total = span * median(
        _frequency(breakpoints, since + at * span, span / limit) for at in _SAMPLED_AT
    )
    if total > limit:
        raise _cause_of_next(breakpoints, model, since + span / 2).error(
            f"this would switch about {total:.2g} times a run; the limit is {limit:,}. "
            "Use its average, a longer period or a shorter run."
        )


def _actions_due(model: Ecosystem, since: float) -> list[tuple[float, Position]]:
    span = model.until - since
    weather = {each.every: each.distribution.place for each in model.structure.variations}
    counts = [(span / every, place) for every, place in weather.items()]
    for action in model.structure.actions:
        if action.rate:
            rates = values_at_start(model, action.rate)
            counts.append(
                (span * (rates.sum() if action.local else rates.max()), action.place / "rate")
            )
        elif action.at and action.every:
            timings = zip(
                *(values_at_start(model, t).tolist() for t in (action.at, action.every)),
                strict=True,
            )
            count = sum(max(model.until - max(at, since), 0) / every for at, every in set(timings))
            counts.append((count, action.place / "every"))
    return counts


def _frequency(breakpoints: Breakpoints, start: float, least_gap: float) -> float:
    """Breakpoints per unit time from `start`, or 0 as soon as they are plainly few enough."""
    time = start
    for _ in range(_SAMPLE_SIZE):
        time = breakpoints.after(time)
        if time - start > _SAMPLE_SIZE * least_gap:
            return 0.0
    return _SAMPLE_SIZE / (time - start) if time > start else math.inf


def _cause_of_next(breakpoints: Breakpoints, model: Ecosystem, time: float) -> Position:
    tree = breakpoints.cause_after(time)
    places = {action.gate: action.place for action in model.structure.actions}
    for channel in model.network.channels:
        places |= dict.fromkeys([channel.rate, channel.individual_rate], channel.flow.place)
    for dispersal in model.landscape.dispersals if model.landscape else ():
        places[dispersal.settlement] = dispersal.place / "settlement"
    return places[tree]
