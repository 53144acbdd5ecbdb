"""An experiment's findings as the tables that it writes."""

import pandas as pd

from calibration.intervals import Estimate
from heronry.analyses.experiment.findings import MEDIAN_TIME, PROBABILITY, Findings, statistics_of
from heronry.analyses.experiment.patch_search import Treatment
from heronry.analyses.experiment.phrases import bound
from heronry.analyses.experiment.plan import Plan
from heronry.analyses.experiment.policy_search import Search
from heronry.analyses.experiment.presence import presence_table
from heronry.analyses.experiment.treatment_words import entry_table, step_table

_MOST_RISK_ROWS = 200_000


def every_table(
    findings: Findings, search: Search | None, treatment: Treatment | None
) -> dict[str, pd.DataFrame]:
    """By the name of its file."""
    plan, budget = findings.plan, findings.plan.budget
    tried = entry_table(budget, treatment) if budget and treatment else search_table(plan, search)
    return {
        "summary": summary_table(findings),
        "differences": difference_table(findings),
        "risks": risk_table(findings),
        "search": tried,
        "treatment": step_table(findings, treatment),
        "presence": presence_table(findings),
        "failures": failure_table(findings),
    }


def summary_table(findings: Findings) -> pd.DataFrame:
    """A row for each statistic of each outcome of each case."""
    rows = []
    for position, outcome in enumerate(findings.plan.arms[0].outcomes):
        for statistic in statistics_of(outcome):
            for case in findings.cases:
                figure = findings.estimate(case, position, statistic)
                is_sampled_chance = statistic == PROBABILITY and findings.plan.is_random
                note = bound(figure) if is_sampled_chance else ""
                rows.append((case.arm.name, *case.point, outcome.name, statistic, *figure, note))
    headings = ["scenario", *findings.plan.headings, "outcome", "statistic"]
    return pd.DataFrame(rows, columns=[*headings, *Estimate._fields, "note"])


def difference_table(findings: Findings) -> pd.DataFrame:
    """A row for each statistic of each outcome of each pair of scenarios. Medians do not pair."""
    rows, pairs = [], list(findings.pairs())
    for position, outcome in enumerate(findings.plan.arms[0].outcomes):
        for statistic in (each for each in statistics_of(outcome) if each != MEDIAN_TIME):
            for case, baseline in pairs:
                figure, *shares = findings.difference(case, baseline, position, statistic)
                names = case.arm.name, baseline.arm.name, *case.point, outcome.name, statistic
                rows.append((*names, *figure[:4], *shares))
    headings = ["scenario", "baseline", *findings.plan.headings, "outcome", "statistic"]
    figures = ["difference", "lower", "upper", "pairs", "share_lower", "share_higher"]
    return pd.DataFrame(rows, columns=[*headings, *figures])


def risk_table(findings: Findings) -> pd.DataFrame:
    """The chance that each extinction or recovery has come, through time."""
    plan, timed = findings.plan, findings.plan.timed
    most = max(_MOST_RISK_ROWS // max(len(timed) * len(findings.cases), 1), 2)
    rows = [
        (case.arm.name, *case.point, plan.outcome_names[position], *row)
        for position in timed
        for case in findings.cases
        for row in zip(*findings.curve(case, position, most=most), strict=True)
    ]
    figures = ["time", "probability", "lower", "upper"]
    return pd.DataFrame(rows, columns=["scenario", *plan.headings, "outcome", *figures])


def failure_table(findings: Findings) -> pd.DataFrame:
    """The first runs of each case that stopped early, and why."""
    rows = [
        (case.arm.name, *case.point, case.seed, number, message)
        for case in findings.cases
        for number, message in findings.store[case.key].messages.items()
        if number < findings.replicates
    ]
    headings = ["scenario", *findings.plan.headings, "seed", "replicate", "message"]
    return pd.DataFrame(rows, columns=headings)


def search_table(plan: Plan, search: Search | None) -> pd.DataFrame:
    """Every test of a policy, in the order that they were made."""
    rows = [(stage, *point, *rest) for stage, point, *rest in (search.trials if search else [])]
    figures = ["cost", "seed", "runs", "misses", "passed"]
    return pd.DataFrame(rows, columns=["stage", *plan.headings, *figures])
