"""The answer to an experiment's question, for the terminal and the top of the report.

The question is taken to be the first outcome, or the goal of a search.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from calibration.engines import engine_of
from calibration.intervals import Estimate
from ecosystem.landscapes.following import SPREAD
from heronry.analyses.experiment.arms import Case
from heronry.analyses.experiment.findings import (
    MEAN,
    MEAN_TIME,
    MEDIAN_TIME,
    PROBABILITY,
    Findings,
    statistics_of,
)
from heronry.analyses.experiment.goals import Goal
from heronry.analyses.experiment.manifest import Manifest
from heronry.analyses.experiment.patch_search import Treatment
from heronry.analyses.experiment.phrases import reading, with_interval
from heronry.analyses.experiment.policy_search import FELL_SHORT, SCREENED, TOO_CLOSE, Search, Trial
from heronry.shared.wording import counted, number

_MOST_ROWS, _SAMPLE_ROWS = 40, 10
_SUPERLATIVES = {
    MEAN_TIME: ("soonest", "latest"),
    PROBABILITY: ("likeliest", "least likely"),
    MEAN: ("highest", "lowest"),
}


class Answer(NamedTuple):
    """A headline, the sentences that support it, and a tone for the report."""

    headline: str
    details: list[str]
    tone: str = "plain"


def answer(findings: Findings, search: Search | None) -> Answer:
    """The answer, from the findings."""
    if search and not search.is_finished:
        tried = f"Policies tried so far: {len({trial.point for trial in search.trials}):,}."
        return Answer("No policy has been confirmed yet.", [tried], "caution")
    if search and findings.plan.goal:
        return _policy(findings, findings.plan.goal, search)
    name = findings.plan.outcome_names[0]
    if len(findings.cases) == 1:
        return Answer(f"{name}: {standing(findings, findings.cases[0], 0)}.", [])
    scores, statistic = _ranked(findings)
    if not scores:
        return Answer(f"{name}: not known in any run.", [], "bad")
    if len(scores) == 1 and len(findings.plan.design.points) <= 1:
        (case,) = scores
        details = [f"{case.arm.name}: {standing(findings, case, 0)}."]
        return Answer(f'{name}: known only for "{case.arm.name}".', details, "caution")
    describe = _extremes if len(findings.plan.design.points) > 1 else _ranking
    return describe(findings, scores, statistic)


def unfinished(
    findings: Findings, search: Search | Treatment | None, manifest: Manifest
) -> list[str]:
    """A caveat if runs are missing; otherwise none."""
    if search and not search.is_finished:
        return ["This experiment is unfinished: the search has more runs to make."]
    if findings.plan.file.sweep and not manifest.has_sweep(findings.plan.design):
        return ["This experiment may be unfinished: its table is known only by the runs stored."]
    if missing := findings.store.lacking(findings.cases, findings.replicates):
        total = len({case.key for case in findings.cases}) * findings.replicates
        done = f"{total - missing:,} of its {counted(total, 'run')}"
        return [f"This experiment is unfinished: the results rest on {done}."]
    return []


def caveats(findings: Findings, failures: pd.DataFrame) -> list[str]:
    """What the user should know before trusting the answer."""
    said = []
    if findings.failed:
        first, total = failures.iloc[0], len(findings.cases) * findings.replicates
        said.append(
            f"{findings.failed:,} of {counted(total, 'run')} stopped early. Estimates leave out "
            "what they did not reach, and the interval of a probability allows for it. "
            f'Replicate {first["replicate"]} of "{first["scenario"]}": {first["message"]}'
        )
    for position, name in enumerate(findings.plan.outcome_names):
        if undefined := findings.undefined(position):
            said.append(f'"{name}" is undefined or infinite in {counted(undefined, "run")}.')
            if findings.plan.arms[0].outcomes[position].measure == SPREAD:
                said[-1] += (
                    " A rate of spread has no value if the furthest patch was reached before "
                    '"during" opens, or if no patch was held before it closes. Leaving those runs '
                    'out can bias the mean, so try an earlier or a wider "during".'
                )
    return said


def how_it_was_run(findings: Findings) -> str:
    """As in "pond: 4 cases × 200 runs on the leap engine, seed 1"."""
    plan = findings.plan
    engines = " and ".join(dict.fromkeys(engine_of(arm.model) for arm in plan.arms))
    size = f"{counted(len(findings.cases), 'case')} × {counted(findings.replicates, 'run')}"
    seed = f", seed {findings.cases[0].seed}" if plan.is_random else ""
    return f"{plan.arms[0].model.name}: {size} on the {engines} engine{seed}"


def shown_cases(findings: Findings) -> Sequence[Case]:
    """The cases that get a row in a table for reading: all of them, or the first few of many."""
    return findings.cases if len(findings.cases) <= _MOST_ROWS else findings.cases[:_SAMPLE_ROWS]


def outcome_table(findings: Findings, position: int, *, equations: bool = False) -> pd.DataFrame:
    """One outcome in words, with a row for each of the `shown_cases`."""
    plan, outcome = findings.plan, findings.plan.arms[0].outcomes[position]
    shown = [each for each in statistics_of(outcome) if each != MEAN_TIME]
    certain = {PROBABILITY: "happens", MEDIAN_TIME: "when", MEAN: "value"}
    cases = shown_cases(findings)
    table = pd.DataFrame([case.point for case in cases], columns=plan.headings)
    if len({case.arm for case in findings.cases}) > 1 or not plan.headings:
        table.insert(0, "scenario", [case.arm.name for case in cases])
    for statistic in shown:
        heading = f"{statistic} (95% interval)" if plan.is_random else certain[statistic]
        cells = [_read(findings, case, position, statistic) for case in cases]
        table.insert(len(table.columns), heading, cells, allow_duplicates=True)
    if equations and findings.equations:
        cells = [_by_the_equations(findings, case, position, shown[-1]) for case in cases]
        table.insert(len(table.columns), "the equations", cells, allow_duplicates=True)
    return table


def gap(findings: Findings, case: Case, baseline: Case, position: int, statistic: str) -> str:
    """A paired difference in words."""
    figure = findings.difference(case, baseline, position, statistic).estimate
    if statistic == PROBABILITY:
        figure = Estimate._make([*(100 * each for each in figure[:3]), *figure[3:]])
    return with_interval(figure, sampled=findings.plan.is_random, digits=3)


def label(findings: Findings, case: Case) -> str:
    """What tells a case from the others."""
    plan = findings.plan
    if plan.goal:
        return case.arm.name
    name = case.arm.name if len(plan.arms) > 1 or not case.point else ""
    return ", ".join(filter(None, [name, plan.design.label(case.point)]))


def _read(findings: Findings, case: Case, position: int, statistic: str) -> str:
    figure = findings.estimate(case, position, statistic)
    return reading(figure, statistic, case.arm, position, sampled=findings.plan.is_random)


def _by_the_equations(findings: Findings, case: Case, position: int, statistic: str) -> str:
    if case not in findings.equations:
        return ""
    value = findings.equations[case].outcomes[0, position]
    figure = Estimate(value, value, value, 1, 0)
    return reading(figure, statistic, case.arm, position, sampled=False)


def standing(findings: Findings, case: Case, position: int) -> str:
    """All that matters of one outcome in one case."""
    outcome = case.arm.outcomes[position]
    main = _read(findings, case, position, statistics_of(outcome)[0])
    if not (outcome.is_chance and findings.plan.is_random):
        return _read(findings, case, position, MEDIAN_TIME) if outcome.is_timed else main
    by = f"by {case.arm.model.spec.time_unit} {outcome.end:g}, " if outcome.is_timed else ""
    chance = f"{by}a chance of {main}"
    if outcome.is_timed and findings.estimate(case, position, MEDIAN_TIME).estimate < math.inf:
        return f"{chance}; median {_read(findings, case, position, MEDIAN_TIME)}"
    return chance


def _ranked(findings: Findings) -> tuple[dict[Case, float], str]:
    """Each case's first outcome, from the soonest or highest, and the statistic that decides."""

    def scores(statistic: str) -> dict[Case, float]:
        found = {case: findings.estimate(case, 0, statistic).estimate for case in findings.cases}
        return {case: score for case, score in found.items() if not math.isnan(score)}

    statistic, *times = statistics_of(findings.plan.arms[0].outcomes[0])
    if times and max(scores(PROBABILITY).values(), default=0) >= 0.5:
        statistic = MEAN_TIME  # of something that is likely, the question is when
    ranked = sorted(
        scores(statistic).items(), key=lambda item: item[1], reverse=statistic != MEAN_TIME
    )
    return dict(ranked), statistic


def _ranking(findings: Findings, scores: dict[Case, float], statistic: str) -> Answer:
    name, cases = findings.plan.outcome_names[0], list(scores)
    order, details = cases[0].arm.name, []
    for case, following in zip(cases, [*cases[1:], None], strict=True):
        details.append(f"{case.arm.name}: {standing(findings, case, 0)}.")
        if following:
            lead = findings.difference(case, following, 0, statistic).estimate
            is_clear = lead.lower > 0 or lead.upper < 0
            order += f"{', then' if is_clear else ' or'} {following.arm.name}"
            if is_clear and findings.plan.is_random:
                details[-1] += f" {_lead(findings, case, following, statistic)}"
            elif findings.plan.is_random:
                details[-1] += f" These runs cannot tell it from {following.arm.name}."
    return Answer(f"{name}, {_SUPERLATIVES[statistic][0]} first: {order}.", details)


def _lead(findings: Findings, case: Case, following: Case, statistic: str) -> str:
    paired, other = findings.difference(case, following, 0, statistic), following.arm.name
    if statistic == PROBABILITY:
        return f"That is {gap(findings, case, following, 0, statistic)} points above {other}."
    word, share = (
        ("Sooner", paired.share_lower)
        if statistic == MEAN_TIME
        else ("Higher", paired.share_higher)
    )
    pairs = paired.estimate.runs
    return f"{word} than {other} in {round(share * pairs):,} of {pairs:,} paired runs."


def _extremes(findings: Findings, scores: dict[Case, float], statistic: str) -> Answer:
    """Where in a sweep the first outcome is at each of its ends, then the same in each arm."""
    plan = findings.plan
    name, varied = plan.outcome_names[0], " and ".join(plan.design.names)
    ends = _ends(scores)
    if len(ends) == 1:
        return Answer(f"{name}: {standing(findings, ends[0][0], 0)}, whatever the {varied}.", [])
    places = [
        f"{word} at {_tied(findings, tied)}"
        for word, tied in zip(_SUPERLATIVES[statistic], ends, strict=True)
    ]
    details = [
        f"{_tied(findings, tied)}: {standing(findings, tied[0], 0)}."
        for arm in plan.arms
        for tied in _ends({case: score for case, score in scores.items() if case.arm is arm})
    ]
    if len(plan.design.names) > 1 and len(plan.design.points) > _SAMPLE_ROWS:
        correlations = _rank_correlations(findings, scores)
        if len(correlations):
            listed = ", ".join(f"{each} {value:.2f}" for each, value in correlations.items())
            headline = f"{name}: follows {correlations.index[0]} most closely."
            return Answer(headline, [f"Rank correlations of its {statistic}: {listed}.", *details])
    return Answer(f"{name}: {'; '.join(places)}.", details)


def _rank_correlations(findings: Findings, scores: dict[Case, float]) -> pd.Series:
    """How the first arm's scores go with each parameter, by Spearman's rank correlation."""
    cases = [case for case in scores if case.arm is findings.plan.arms[0]]
    names = findings.plan.design.names
    table = pd.DataFrame([(*case.point, scores[case]) for case in cases], columns=[*names, 0])
    correlations = table.corr(method="spearman")[0].drop(0).dropna()
    return correlations.sort_values(key=abs, ascending=False)


def _ends(scores: dict[Case, float]) -> list[list[Case]]:
    """The cases that share the first score, and those that share the last if that differs."""
    ranked = list(scores.values())
    ends = dict.fromkeys(ranked[:1] + ranked[-1:])
    return [[case for case, score in scores.items() if score == end] for end in ends]


def _tied(findings: Findings, cases: list[Case]) -> str:
    others = f" (and {counted(len(cases) - 1, 'other case')})" if len(cases) > 1 else ""
    return label(findings, cases[0]) + others


def _policy(findings: Findings, goal: Goal, search: Search) -> Answer:
    plan, name = findings.plan, findings.plan.outcome_names[goal.outcome]
    side, share = ("least", 1 - goal.limit) if goal.is_wanted else ("most", goal.limit)
    limit = f"at {side} {100 * share:g}%"
    aim = f'a chance of "{name}" of {limit}'
    if not plan.is_random:
        aim = f'"{name}"' if goal.is_wanted else f'no "{name}"'
    screened = [trial for trial in search.trials if trial.stage == "screen"]
    before = f"With no change: {standing(findings, findings.cases[0], goal.outcome)}."
    verdicts, found = search.verdicts(goal), search.found
    undecided = [*verdicts[TOO_CLOSE], *verdicts[SCREENED]]
    if not found:
        nearest = min(screened, key=lambda trial: (trial.misses / (trial.runs or 1e-9), trial.cost))
        tried = f"Policies tried: {len(screened):,}."
        doubt = _too_close(findings, undecided, "") or [
            f"The nearest: {_record(findings, nearest)}."
        ]
        headline = f"No policy within the bounds could be shown to give {aim}."
        return Answer(headline, [tried, *doubt, before], "caution")
    proof = f"Confirmed on {counted(found.runs, 'fresh run')}" if plan.is_random else "With it"
    cheaper = sum(trial.cost < found.cost for trial in verdicts[FELL_SHORT])
    policies = "policy" if cheaper == 1 else "policies"
    return Answer(
        f"The cheapest policy found for {aim}: {plan.design.label(found.point)}.",
        [
            f"{proof}: {standing(findings, findings.cases[1], goal.outcome)}.",
            before,
            f"It costs {number(found.cost)}. {cheaper:,} cheaper {policies} fell short.",
            *_too_close(findings, [t for t in undecided if t.cost < found.cost], "cheaper "),
        ],
        "good",
    )


def _too_close(findings: Findings, trials: list[Trial], kind: str) -> list[str]:
    """A sentence on the policies that were neither ruled out nor confirmed, if there are any."""
    if not trials:
        return []
    cheapest = min(trials, key=lambda trial: trial.cost)
    which = f"1 {kind}policy is" if len(trials) == 1 else f"{len(trials):,} {kind}policies are"
    lead = ":" if len(trials) == 1 else ". The cheapest:"
    return [
        f"{which} {TOO_CLOSE}{lead} {_record(findings, cheapest)}, and costs "
        f"{number(cheapest.cost)}. More replicates may settle it."
    ]


def _record(findings: Findings, trial: Trial) -> str:
    policy = findings.plan.design.label(trial.point)
    return f"{policy} missed in {trial.misses:,} of {counted(trial.runs, 'run')}"
