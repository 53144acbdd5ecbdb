"""A search for where to act, in words and tables."""

import pandas as pd

from calibration.intervals import Estimate
from heronry.analyses.experiment.budgets import Budget
from heronry.analyses.experiment.findings import MEAN_TIME, Findings, statistics_of
from heronry.analyses.experiment.patch_search import Treatment
from heronry.analyses.experiment.words import Answer, gap, standing
from heronry.shared.wording import counted, number

_MOST_LISTED = 5
_STEP_COLUMNS = [
    *("step", "patch", "cost", "spent", "estimate", "lower", "upper"),
    *("gain", "gain_lower", "gain_upper", "too_close"),
]


def aimed_statistic(findings: Findings, budget: Budget) -> str:
    """What the search made as low or as high as it could."""
    outcome = findings.plan.arms[0].outcomes[budget.outcome]
    return MEAN_TIME if budget.is_about_time else statistics_of(outcome)[0]


def step_table(findings: Findings, treatment: Treatment | None) -> pd.DataFrame:
    """A row for no change, and one for each patch in order, all from the fresh runs."""
    budget, rows = findings.plan.budget, []
    if budget and treatment and treatment.is_finished:
        statistic, cases = aimed_statistic(findings, budget), findings.cases
        figures = [findings.estimate(case, budget.outcome, statistic)[:3] for case in cases]
        rows.append([0, "", 0.0, 0.0, *figures[0], 0.0, 0.0, 0.0, ""])
        for count, (patch, rivals) in enumerate(treatment.steps, start=1):
            costs = budget.costs[patch], round(budget.cost(treatment.choice[:count]), 12)
            gain = _gain(findings, budget, count)[:3]
            close = ", ".join(budget.patches[each] for each in rivals)
            rows.append([count, budget.patches[patch], *costs, *figures[count], *gain, close])
    return pd.DataFrame(rows, columns=_STEP_COLUMNS)


def entry_table(budget: Budget, treatment: Treatment) -> pd.DataFrame:
    """Every choice in every race."""
    rows = [
        (stage, budget.name(choice), round(budget.cost(choice), 12), *rest)
        for stage, choice, *rest in treatment.entries
    ]
    figures = ["runs", "unknown", "estimate", "verdict"]
    return pd.DataFrame(rows, columns=["stage", "patches", "cost", *figures])


def treatment_answer(findings: Findings, budget: Budget, treatment: Treatment) -> Answer:
    """Which patches to treat, what that gains, and what the runs leave open."""
    plan, cases, position = findings.plan, findings.cases, budget.outcome
    tried = len({entry.choice for entry in treatment.entries})
    if not treatment.is_finished:
        return Answer("No patches have been chosen yet.", [f"Choices tried: {tried:,}."], "caution")
    aim = f'the {budget.aim} "{plan.outcome_names[position]}"'
    before = f"With no change: {standing(findings, cases[0], position)}."
    method = (
        f"All {tried:,} choices within the budget were tried."
        if budget.is_exhaustive
        else f"The search tried {counted(tried, 'choice')}, adding one patch at a time, so it "
        "can miss patches that help only together."
    )
    if not treatment.steps:
        return Answer(f"No patch was found to help towards {aim}.", [before, method], "caution")
    order = _listed([budget.patches[each] for each in treatment.choice], ", then ")
    statistic = aimed_statistic(findings, budget)
    unit = " points" if statistic == "probability" else ""
    change = gap(findings, cases[-1], cases[0], position, statistic)
    proof = f"On {counted(findings.replicates, 'fresh run')}" if plan.is_random else "With that"
    whole = findings.difference(cases[-1], cases[0], position, statistic).estimate
    is_shown = min(budget.sign * whole.lower, budget.sign * whole.upper) > 0
    details = [
        f"{proof}: {standing(findings, cases[-1], position)}.",
        before,
        f"The change in its {statistic} is {change}{unit}, for a cost of "
        f"{number(budget.cost(treatment.choice))} out of {number(budget.total)}.",
        *([] if is_shown else ["These runs do not show that the treatment helps at all."]),
        *_open_questions(findings, budget, treatment),
        method,
    ]
    return Answer(f"For {aim}, treat {order}.", details, "good" if is_shown else "caution")


def treatment_caveats(treatment: Treatment | None) -> list[str]:
    """What to know of the runs by which the patches were chosen."""
    lacking = {entry.choice for entry in treatment.entries if entry.unknown} if treatment else ()
    if not lacking:
        return []
    return [
        f"Some runs gave no outcome for {counted(len(lacking), 'choice')} of patches, and the "
        'search judged by the rest. search.csv counts them as "unknown".'
    ]


def _gain(findings: Findings, budget: Budget, step: int) -> Estimate:
    """What one step adds to those before it. Above 0 is towards the aim."""
    after, before = findings.cases[step], findings.cases[step - 1]
    statistic = aimed_statistic(findings, budget)
    pair = (after, before) if budget.sign > 0 else (before, after)
    return findings.difference(*pair, budget.outcome, statistic).estimate


def _open_questions(findings: Findings, budget: Budget, treatment: Treatment) -> list[str]:
    names, steps = budget.patches, treatment.steps
    close = [
        f"{_listed([names[each] for each in others], ' or ')} in place of {names[patch]}"
        for patch, rivals in steps
        if (others := [each for each in rivals if each not in treatment.choice])
    ]
    # The fresh runs say whether it beats no change, so that is not listed.
    whole = [budget.short_name(each) for each in treatment.rivals if each]
    close += [f"treating {_listed(whole, ', or ')}"] if whole else []
    if any(each in treatment.choice for step in steps for each in step.rivals):
        close.append("the order")
    advice = " More replicates may settle it." if findings.plan.is_random else ""
    said = [f"Too close to tell: {_listed(close, '; ')}.{advice}"] if close else []
    unclear = [
        names[s.patch] for n, s in enumerate(steps, 1) if not _gain(findings, budget, n)[1] > 0
    ]
    if unclear and len(steps) > 1:
        said.append(f"No gain was shown at the step that adds {_listed(unclear, ' or ')}.")
    return said


def _listed(items: list[str], joint: str) -> str:
    more = [counted(len(items) - _MOST_LISTED, "other")] if len(items) > _MOST_LISTED else []
    return joint.join([*items[:_MOST_LISTED], *more])
