"""Estimates and outcomes in words. A chance that was never seen is a bound, not a zero."""

import math
import re

from calibration.intervals import Estimate
from heronry.analyses.experiment.arms import Arm
from heronry.analyses.experiment.findings import MEAN, PROBABILITY
from heronry.shared.wording import counted, number

_DEFINITIONS = {
    "extinction": "{of} is at or below {level} at some time {window}",
    "recovery": "{of} is at or above {level} at some time {window}",
    "establishment": "{of} is above {level} at {moment}",
    "minimum": "the lowest value of {of} {window}",
    "maximum": "the highest value of {of} {window}",
    "mean": "the average of {of} {window}",
    "range": "the highest value of {of} less its lowest, {window}",
    "value": "{of} at {moment}",
    "harvest": "the total of {events} {window}",
    "arrival": "{of} is at or above {level} at some time {window}",
    "spread": "how fast the distance to the furthest patch ever {of} grows, {window}",
}
_SCARCER_SEX = re.compile(r"^min\(([\w.]+)\.female, \1\.male\)$")


def definition(arm: Arm, position: int) -> str:
    """What an outcome means, as a sentence without its capital."""
    outcome, unit = arm.outcomes[position], arm.model.spec.time_unit
    of = _SCARCER_SEX.sub(r"the scarcer sex of \1", outcome.of)
    of = of.replace("(", " by ").rstrip(")") if outcome.measure == "spread" else of
    text = _DEFINITIONS[outcome.measure].format(
        of=of if outcome.patch is None else f"{of} in {outcome.patch}",
        events=" and ".join(f'"{event}"' for event in outcome.events) or "the events named",
        level=outcome.level if isinstance(outcome.level, str) else number(outcome.level, 6),
        window=f"from {unit} {outcome.start:g} to {outcome.end:g}",
        moment=f"{unit} {outcome.end:g}",
    )
    if outcome.given is None:
        return f"{text}."
    return f'{text}, among the runs with "{arm.outcomes[outcome.given].name}".'


def percent(share: float) -> str:
    """A share, with enough digits that only 0 reads as 0% and only 1 as 100%."""
    gap = 100 * min(share, 1 - share)
    places = max(1 - math.floor(math.log10(gap)), 0) if gap > 0 else 0
    if share > 0.99:
        places = max(places - 1, 0)
    text = f"{100 * share:.{places}f}"
    return f"{text.rstrip('0').rstrip('.') if '.' in text else text}%"


def bound(chance: Estimate) -> str:
    """What can be said of something that happened in no run or in all; otherwise, nothing."""
    if chance.estimate == 0:
        return f"under {percent(chance.upper)} (none of {counted(chance.runs, 'run')})"
    if chance.estimate == 1:
        return f"over {percent(chance.lower)} (all of {counted(chance.runs, 'run')})"
    return ""


def reading(figure: Estimate, statistic: str, arm: Arm, position: int, *, sampled: bool) -> str:
    """One figure. If it is `sampled` from random runs, its interval follows."""
    if math.isnan(figure.estimate):
        return "not known"
    if statistic == PROBABILITY:
        if not sampled:
            return "yes" if figure.estimate else "no"
        shares = map(percent, figure[:3])
        return bound(figure) or "{} ({} to {})".format(*shares)
    if statistic == MEAN:
        return with_interval(figure, sampled=sampled)
    unit, end = arm.model.spec.time_unit, arm.outcomes[position].end
    if figure.estimate == math.inf:
        return f"not by {unit} {end:g}"
    estimate, lower, upper = (
        _moment(time, arm.model.settings.start) if time < math.inf else f"after {end:g}"
        for time in figure[:3]
    )
    return f"{unit} {estimate} ({lower} to {upper})" if sampled else f"{unit} {estimate}"


def _moment(time: float, start: float) -> str:
    """A time, to three digits or more of how long the run had lasted."""
    places = max(2 - math.floor(math.log10(time - start)), 0) if time > start else 12
    return f"{round(time, places):.12g}"


def with_interval(figure: Estimate, *, sampled: bool, digits: int = 4) -> str:
    """As in "12 (11 to 13)"."""
    estimate, lower, upper = (number(each, digits) for each in figure[:3])
    return f"{estimate} ({lower} to {upper})" if sampled and figure.runs > 1 else estimate
