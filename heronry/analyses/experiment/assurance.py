"""How far an experiment's method can be trusted, in words for the terminal and the report."""

from collections.abc import Iterator
from dataclasses import replace

from calibration.engines import class_of, engine_of
from ecosystem.individuality import left_out_of_equations
from heronry.analyses.experiment.engine_check import (
    FALSE_ALARMS,
    FEWEST_RUNS,
    EngineCheck,
    Sample,
    takes_steps,
)
from heronry.analyses.experiment.findings import Findings
from heronry.analyses.experiment.words import label, standing
from heronry.shared.wording import counted

_CHOSE = "The experiment chose leap by itself"


def method_notes(findings: Findings, check: EngineCheck | None) -> list[str]:
    """What to know of how the outcomes were got, where it is no cause for alarm."""
    plan, notes = findings.plan, []
    if check:
        notes.append(check_in_words(check))
    on_equations = [arm for arm in plan.arms if not class_of(arm.model).stochastic]
    if any(
        arm.model.structure.species and o.is_chance for arm in on_equations for o in arm.outcomes
    ):
        notes.append(
            "The equations leave out the luck of single births and deaths, "
            "so they can understate the risk to a small population."
        )
    structures = dict.fromkeys(arm.model.structure for arm in on_equations)
    notes += dict.fromkeys(note for each in structures for note in left_out_of_equations(each))
    solved = [*on_equations, *(case.arm for case in findings.equations)]
    if any(arm.model.landscape and arm.model.landscape.routes for arm in solved):
        notes.append(
            "The equations send fractions of an animal between patches, so in them a species "
            "spreads sooner and more surely than individuals do, and is seldom lost from a patch."
        )
    if not plan.follows_outcomes:
        notes.append(
            "These runs' outcomes were read at the report times, and miss whatever came between."
        )
    return notes


def doubts(findings: Findings, check: EngineCheck | None) -> list[str]:
    """Reasons to think that an answer is wrong."""
    said = [_disagreement(findings, check)] if check and check.disagreements else []
    on_equations = [arm for arm in findings.plan.arms if not class_of(arm.model).stochastic]
    unanswerable = dict.fromkeys(
        f'"{outcome.name}"'
        for arm in on_equations
        for outcome in arm.outcomes
        if outcome.turns_on_none_left(arm.model)
    )
    if unanswerable:
        said.append(
            f"The equations cannot give the risk of {' or '.join(unanswerable)}: they count "
            "fractions of an animal, so a dwindling population need never reach 0. For the risk "
            'to individuals, put engine = "exact" under [run]; or give a "level", such as 1.'
        )
    said += dict.fromkeys(
        f'"{outcome.name}" reads "{name}" as if the landscape were one patch, at its mean values. '
        'Each patch has its own, so give the outcome a "patch", or write it in stocks.'
        for arm in findings.plan.arms
        for outcome in arm.outcomes
        for name in outcome.averaged_over_patches(arm.model)[:1]
    )
    said += dict.fromkeys(
        f'"{outcome.name}" counts all the animals in {outcome.patch}, whose area is not 1, but in '
        f'the model "{name}" seems to be for each unit of area. For the whole patch, write '
        f'"({name} * patch.area)".'
        for arm in findings.plan.arms
        for outcome in arm.outcomes
        for name in outcome.densities_beside_heads(arm.model)[:1]
    )
    said += _true_from_the_start(findings)
    if (budget := findings.plan.budget) and (same := budget.unchanged):
        others = f" or {counted(len(same) - 1, 'other candidate')}" if len(same) > 1 else ""
        said.append(
            f'The treatment changes nothing in {same[0]}{others}: the values in "treat" are there '
            'already, from the model or from "set". Change those, or the search\'s "patches".'
        )
    backwards = dict.fromkeys(
        outcome.name
        for arm in findings.plan.arms
        for outcome in arm.outcomes
        if outcome.waits_for_a_condition_to_fail(arm.model)
    )
    return said + [
        f'"{name}" is the extinction of a condition, so it happens when that is first false. For '
        'a stock that falls to some number, give the stock as "of" and the number as "level". For '
        'a condition that turns true, use measure = "recovery" with level = 1.'
        for name in backwards
    ]


def _true_from_the_start(findings: Findings) -> Iterator[str]:
    arm = findings.plan.arms[0]
    for position in findings.plan.timed if arm.model.landscape else ():
        outcome = arm.outcomes[position]
        if not all(
            (
                findings.store[case.key].first(findings.replicates)[:, position] == outcome.start
            ).all()
            for case in findings.cases
        ):
            continue
        if outcome.measure == "extinction" and outcome.patch:
            advice = (
                f'it may be of animals that have not yet reached {outcome.patch}. Start "during" '
                'later, or see "lost" in presence.csv, which counts only those that were there.'
            )
        elif outcome.measure == "arrival" and not outcome.patch:
            advice = 'the landscape already has them. Give the "patch" that they are to reach.'
        else:
            advice = 'it was true already. Change its "level" or "patch", or start "during" later.'
        yield f'"{outcome.name}" happens in every run as soon as its window opens, so {advice}'


def check_in_words(check: EngineCheck) -> str:
    """What the engine was checked against, and how that came out."""
    if not any(takes_steps(arm.model) for arm in check.references.plan.arms):
        return (
            f"{_CHOSE}. Nothing happens at a rate, so it takes no steps and has no error to check."
        )
    if not check.is_finished:
        return f"{_CHOSE}, and its check of that engine is unfinished."
    if not check.samples:
        return f"{_CHOSE}, and has not checked it, which takes {FEWEST_RUNS} replicates or more."
    references = [_reference(sample) for sample in check.samples]
    against = " and ".join(
        f"{each} for {counted(references.count(each), 'case')}"
        for each in dict.fromkeys(references)
    )
    checked = f"{_CHOSE}, and checked it against {against}"
    if check.disagreements:
        return f"{checked}. They disagree."
    return f"{checked}. No outcome disagreed, though so few runs show only a large error."


def _reference(sample: Sample) -> str:
    model = sample.reference.arm.model
    if engine_of(model) == "exact":
        return f"{sample.runs} runs on exact"
    return f"{sample.runs} runs at a tolerance of {model.settings.tolerance:g}"


def _disagreement(findings: Findings, check: EngineCheck) -> str:
    (sample, position), *others = check.disagreements
    references = replace(check.references, replicates=sample.runs)
    more = f" It failed {counted(len(others), 'other comparison')} too." if others else ""
    return (
        f'The leap engine failed its check, so do not rely on these results. For "'
        f'{findings.plan.outcome_names[position]}" in {label(findings, sample.case)}, it gives: '
        f"{standing(findings, sample.case, position)}. But {_reference(sample)} give: "
        f"{standing(references, sample.reference, position)}.{more} A sound engine fails in "
        f'under 1 experiment in {1 / FALSE_ALARMS:,.0f}. Put engine = "exact", or a smaller '
        '"tolerance", under [run], and run it again with --overwrite.'
    )
