"""Events counted beside events expected, and what a difference between them means.

Take any flow, and integrate its rate along the path that the individuals really took. On that
clock its events are a Poisson process of rate one, however few the animals and however far they
are from the equations. So a flow that is out of step is a fault, and never an effect of numbers.

This is the time-rescaling theorem; see Brown and others (2002), Neural Computation 14, 325-346.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from calibration.comparison import false_alarms
from ecosystem.individuality import beyond_counts
from ecosystem.model import Ecosystem
from ecosystem.network import Channel
from ecosystem.run import Array

AGREES, DISAGREES = "agrees", "disagrees"
SUB_STAGES = " (sub-stages)"  # follows a flow's name, for its steps within a stage

_POWER = 0.9  # the chance with which an error called "detectable" is caught
_SMALLEST_TAIL = 1e-300


class Bounded(NamedTuple):
    """Some events, bounds on their mean, and the reason not to judge them if there is one."""

    name: str
    events: float
    least: float
    most: float
    reason: str


class Moves(NamedTuple):
    """For one dispersal of a landscape.

    Attributes:
        departures: Rows of those that set out at a rate, and its lower and upper sums, by patch.
        settlers: The same three numbers for those that settled.
        timed: Those that set out at set times, and the mean and variance of that.
        links: Those that took each link, in the whole of the runs.
        journeys: Likewise, as a row of a run's `journeys`.
    """

    departures: Array
    settlers: Array
    timed: Array
    links: Array
    journeys: Array

    @classmethod
    def empty(cls, patches: int, links: int) -> "Moves":
        """A tally of nothing."""
        return cls(*map(np.zeros, [(3, patches), (3,), (3,), (links,), (3,)]))


@dataclass
class Tally:
    """For each channel, over some stretches of some runs.

    Attributes:
        events: How often it fired.
        least: A lower sum for its rate's integral. Not finite if the rate was ever not finite.
        most: An upper sum. It equals `least` where rates change only at events.
        broods: How often it fired in the whole of those runs, and `young` what those events gave.
    """

    events: Array
    least: Array
    most: Array
    broods: Array
    young: Array
    stretches: int = 0
    moves: list[Moves] = field(default_factory=list)

    @classmethod
    def empty(cls, model: Ecosystem) -> "Tally":
        """A tally of nothing."""
        return cls(*np.zeros((5, len(model.network.channels))))

    def __add__(self, other: "Tally") -> "Tally":
        moves = [Moves(*map(np.add, *pair)) for pair in zip(self.moves, other.moves, strict=False)]
        return Tally(
            self.events + other.events,
            self.least + other.least,
            self.most + other.most,
            self.broods + other.broods,
            self.young + other.young,
            self.stretches + other.stretches,
            moves or self.moves or other.moves,
        )

    def expect(
        self, lengths: Array, first: Array, last: Array, channels: list[int] | slice = slice(None)
    ) -> None:
        """Add intervals, given the rates of some channels at both ends of each."""
        with np.errstate(invalid="ignore"):  # an infinite rate for no time leaves its mark as NaN
            self.least[channels] += lengths @ np.minimum(first, last)
            self.most[channels] += lengths @ np.maximum(first, last)


def judge_flows(
    model: Ecosystem, tally: Tally, *, allowance: float = 0.0, others: int = 0
) -> pd.DataFrame:
    """The audit: a row for each flow of animals.

    Args:
        model: The model that was run.
        tally: What was seen.
        allowance: The share by which an approximate engine may be out, besides chance.
        others: How many other counts are judged within the same limit.

    Returns:
        Indexed by `flow`: `events`, `expected`, `z`; `detectable`, the smallest relative error
        that would probably have shown; and `verdict`, which is "agrees", "disagrees" or the reason
        why the flow was not judged.
    """
    return judge_bounded(list(_totals(model, tally)), allowance=allowance, others=others)


def judge_bounded(counts: Sequence[Bounded], *, allowance: float, others: int) -> pd.DataFrame:
    """As `judge_flows`, for any counts that are Poisson, or vary less than that."""
    rows = pd.DataFrame(
        list(map(tuple, counts)), columns=["flow", "events", "least", "most", "verdict"]
    ).set_index("flow")
    rows = rows.astype(dict.fromkeys(["events", "least", "most"], float))  # there may be none
    judged = rows["verdict"] == ""
    events, least, most = (rows[name].where(judged) for name in ("events", "least", "most"))
    expected = (least + most) / 2
    least, most = least * (1 - allowance), most * (1 + allowance)
    limit = z_limit(int(judged.sum()) + others)
    z = pd.Series(z_scores(events.to_numpy(), least.to_numpy(), most.to_numpy()), rows.index)
    margin = most - expected + sds_to_show(limit) * np.sqrt(most)
    verdicts = np.where(z.abs() > limit, DISAGREES, AGREES)
    return pd.DataFrame(
        {
            "events": rows["events"].round().astype(np.int64),
            "expected": expected,
            "z": z,
            "detectable": margin / expected.where(expected > 0),
            "verdict": rows["verdict"].where(~judged, verdicts),
        }
    )


def z_limit(flows: int) -> float:
    """The z-score that any of so many sound flows passes with the audit's false-alarm rate."""
    return float(stats.norm.isf(false_alarms.AUDIT / (2 * max(flows, 1))))


def sds_to_show(limit: float) -> float:
    """How many standard deviations an error must come to, to be called detectable."""
    return limit + float(stats.norm.ppf(_POWER))


def z_scores(events: Array, least: Array, most: Array) -> Array:
    """The normal scores of exact Poisson tails, at the mean between two bounds that suits best."""
    too_many = stats.poisson.sf(events - 1, most)
    too_few = stats.poisson.cdf(events, least)
    tail = np.minimum(too_many, too_few)
    sizes = stats.norm.isf(np.clip(tail, _SMALLEST_TAIL, 0.5))
    # A tail can be too small for a float. The usual z-score is as good by then.
    distance = np.maximum(events - most, least - events) / np.sqrt(np.maximum(most, 1))
    sizes = np.where(tail < _SMALLEST_TAIL, np.maximum(sizes, distance), sizes)
    return np.where(too_many < too_few, sizes, -sizes) + 0.0


def _totals(model: Ecosystem, tally: Tally) -> Iterator[Bounded]:
    """Each flow's name, events and bounds, and the reason to leave it out if there is one."""
    channels = model.network.channels
    personal = {flow.name for flow, _ in beyond_counts(model.structure)}
    groups: dict[str, list[int]] = defaultdict(list)
    for number, channel in enumerate(channels):
        if not channel.continuous:
            groups[channel.flow.name + (SUB_STAGES if channel.internal else "")].append(number)
    for name, numbers in groups.items():
        events, least, most = (
            float(each[numbers].sum()) for each in (tally.events, tally.least, tally.most)
        )
        reason = _unaudited(channels[numbers[0]], personal) or reason_to_omit(events, most)
        yield Bounded(name, events, max(least, 0.0), max(most, 0.0), reason)


def _unaudited(channel: Channel, personal: set[str]) -> str:
    if channel.flow.pace:
        return "a release"
    return "individuals only" if channel.flow.name in personal else ""


def reason_to_omit(events: float, most: float) -> str:
    """Why some events cannot be set against an upper sum of their rate; or else nothing."""
    if not np.isfinite(most):
        return "infinite rate"
    return "not seen" if events == 0 and most <= 0 else ""
