"""A line of the verdict, and the checks that need no further runs."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import pandas as pd

from calibration.comparison.ensembles import Ensemble
from calibration.comparison.tally import AGREES, DISAGREES

Outcome = Literal["passed", "failed", "skipped"]

FLOW_AUDIT, TIMED_AUDIT, MOVEMENT = "flow audit", "timed events", "movement"
PLAIN_ERROR = 0.1  # the audit says in which flows an error of this size would have shown

_MOST_IMBALANCE = 1e-6
_MOST_NAMED = 3


class Check(NamedTuple):
    """One line of the verdict."""

    check: str
    outcome: Outcome
    detail: str


def check_figures(published: pd.DataFrame, changed: Sequence[str]) -> Check:
    """Whether the model gives its published figures."""
    name = "published figures"
    if changed:
        return Check(name, "skipped", f"They are for the file's own values, not {listed(changed)}.")
    verdicts = published["verdict"].value_counts()
    sound, wrong = verdicts.get(AGREES, 0), published[published["verdict"] == DISAGREES]
    flagged = " and ".join(
        f"{verdicts[flag]:,} {words}"
        for flag, words in (("unreliable", "unreliable"), ("misprint", "misprinted"))
        if flag in verdicts
    )
    aside = f" Shown but not judged: {flagged}." if flagged else ""
    if len(wrong):
        which = listed([f"{row.stock} ({row.figure})" for row in wrong.itertuples()])
        detail = f"{len(wrong):,} of {len(wrong) + sound:,} are not reproduced: {which}.{aside}"
        return Check(name, "failed", detail)
    if not sound:
        return Check(name, "skipped", f"There are none to judge this run by.{aside}")
    origins = published["origin"][published["verdict"] == AGREES].value_counts()
    kinds = ", ".join(f"{count:,} {origin}" for origin, count in origins.items())
    return Check(name, "passed", f"{sound:,} of {sound:,} are reproduced ({kinds}).{aside}")


def check_runs(sides: Sequence[Ensemble]) -> Check:
    """Whether every run reached the end, with every change in its ledger."""
    name = "runs and ledgers"
    for side in sides:
        for number, failure in side.failures.items():
            count = f"{len(side.failures):,} of {len(side.values):,} on {side.engine} stopped early"
            return Check(name, "failed", f"{count}. Replicate {number}: {failure.message}")
        if not side.imbalance <= _MOST_IMBALANCE:
            detail = (
                f"On {side.engine}, a stock's ledger is out by {side.imbalance:.2g} of its sum."
            )
            return Check(name, "failed", detail)
    return Check(name, "passed", "Every run finished, and start + gains - losses = end in each.")


def check_audit(
    audit: pd.DataFrame, young: pd.DataFrame, individuals: Ensemble, limit: float
) -> Check:
    """Whether the individuals' events come at the rates of the equations, and give their young."""
    name, judged = FLOW_AUDIT, judged_rows(audit)
    if not individuals.model.flows:
        return Check(name, "skipped", "Nothing in the model happens at a rate.")
    if judged.empty:
        return Check(name, "skipped", "No flow that can be audited was seen to act.")
    if wrong := _out_of_step(judged, "events", limit) or _out_of_step(young, "animals", limit):
        return Check(name, "failed", wrong)
    keen, events = judged[judged["detectable"] <= PLAIN_ERROR], judged["events"].sum()
    allowance = individuals.model.settings.tolerance
    leeway = f", give or take leap's {100 * allowance:g}%" if individuals.engine == "leap" else ""
    return Check(
        name,
        "passed",
        f"{events:,} events in {len(judged):,} of {len(audit):,} flows match the equations' rates"
        f"{leeway} (largest |z| {judged['z'].abs().max():.1f}, limit {limit:.1f}). "
        f"A {PLAIN_ERROR:.0%} error would show in {len(keen):,} of them, with "
        f"{1000 * keen['events'].sum() // max(events, 1) / 10:g}% of the events."
        + (" Broods that vary in size have the right mean." if len(young) else ""),
    )


def check_timed(audit: pd.DataFrame, runs: int, limit: float) -> Check:
    """Whether the individuals meet each timed event with the chances that the model gives."""
    judged = judged_rows(audit)
    if judged.empty:
        return Check(TIMED_AUDIT, "skipped", "No timed event was seen to act.")
    if wrong := _out_of_step(judged, "animals", limit):
        return Check(TIMED_AUDIT, "failed", wrong)
    keen = (judged["detectable"] <= PLAIN_ERROR).sum()
    return Check(
        TIMED_AUDIT,
        "passed",
        f"In {runs:,} run{'s' * (runs != 1)}, what happened at set times matches the model's "
        f"chances (largest |z| {judged['z'].abs().max():.1f}, limit {limit:.1f}). A "
        f"{PLAIN_ERROR:.0%} error would show in {keen:,} of the {len(audit):,} counts of deaths, "
        "young and moves.",
    )


def check_movement(audit: pd.DataFrame, limit: float) -> Check:
    """Whether animals leave each patch, choose their way, die and settle as the model says."""
    judged = judged_rows(audit)
    if judged.empty:
        return Check(MOVEMENT, "skipped", "No move that can be audited was seen.")
    if wrong := _out_of_step(judged, "animals", limit):
        return Check(MOVEMENT, "failed", wrong)
    keen = (judged["detectable"] <= PLAIN_ERROR).sum()
    rest = f", and {len(audit) - len(judged):,} could not be judged" * (len(judged) < len(audit))
    return Check(
        MOVEMENT,
        "passed",
        "Where animals went, and how they fared, matches the model "
        f"(largest |z| {judged['z'].abs().max():.1f}, limit {limit:.1f}). A {PLAIN_ERROR:.0%} "
        f"error would show in {keen:,} of the {len(audit):,} counts{rest}.",
    )


def judged_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table whose `verdict` is for or against."""
    return table[table["verdict"].isin([AGREES, DISAGREES])]


def _out_of_step(judged: pd.DataFrame, things: str, limit: float) -> str:
    wrong = judged[judged["verdict"] == DISAGREES].sort_values("z", key=abs, ascending=False)
    which = [
        f'"{row.Index}" has {row.events:,} {things} for {row.expected:,.0f} (z = {row.z:+.1f})'
        for row in wrong.itertuples()
    ]
    return f"{listed(which)}. The limit is {limit:.1f}." if which else ""


def check_variance(variance: pd.DataFrame, why_not: str) -> Check:
    """Whether the spread among runs is what the linear-noise approximation says."""
    name = "variance"
    judged = judged_rows(variance)
    if judged.empty:
        return Check(name, "skipped", why_not)
    ratios = judged["ratio"]
    if len(wrong := judged[judged["verdict"] == DISAGREES]):
        which = [f"{row.stock} at {row.time:g} ({row.ratio:.2f})" for row in wrong.itertuples()]
        return Check(name, "failed", f"The sd is not the linear-noise one for {listed(which)}.")
    detail = (
        f"In {len(judged):,} comparisons the sd among runs is {ratios.min():.2f} to "
        f"{ratios.max():.2f} times the linear-noise sd, as chance allows. {why_not}"
    )
    return Check(name, "passed", detail.rstrip())


def amount(value: float, *, digits: int = 3) -> str:
    """A number for a sentence: whole if it is large, and else to a few digits."""
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def listed(items: Sequence[str]) -> str:
    """The first few of some things, in a line."""
    more = f", and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more
