"""An experiment's report: the answer, the curves, the scenarios, and how to repeat it."""

import shlex
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from heronry.analyses.experiment import figures
from heronry.analyses.experiment.arms import Arm
from heronry.analyses.experiment.batches import PATHS_KEPT
from heronry.analyses.experiment.findings import MEAN_TIME, PROBABILITY, Findings, statistics_of
from heronry.analyses.experiment.manifest import Manifest
from heronry.analyses.experiment.phrases import definition
from heronry.analyses.experiment.policy_search import TOO_CLOSE, Search
from heronry.analyses.experiment.tables import search_table
from heronry.analyses.experiment.words import (
    Answer,
    gap,
    how_it_was_run,
    outcome_table,
    shown_cases,
)
from heronry.shared.reports import write_report


def write_experiment_report(
    path: Path,
    findings: Findings,
    search: Search | None,
    manifest: Manifest,
    answer: Answer,
    caveats: list[str],
    notes: list[str],
    on_landscape: Mapping[str, object],
) -> None:
    """Write the report. `on_landscape` has the figures `maps` and `treatment`, and its `steps`."""
    plan, first = findings.plan, findings.plan.arms[0]
    trials = search_table(plan, search)
    command = ["heronry", "experiment", manifest.file or f"{manifest.name}.toml"]
    if plan.is_random and plan.replicates != plan.file.replicates:
        command += ["--replicates", str(plan.replicates)]
    arms = zip(manifest.scenarios.items(), plan.file.scenarios, strict=False)
    outcomes = [
        (name, definition(_most_complete(findings, i), i), _with_differences(findings, i))
        for i, name in enumerate(plan.outcome_names)
    ]
    write_report(
        path,
        "analyses/experiment/report.html",
        title=plan.file.title or manifest.name,
        plan=plan,
        answer=answer,
        caveats=caveats,
        notes=notes,
        how=how_it_was_run(findings),
        search=plan.goal and search and figures.search_figure(plan.goal, search),
        has_close_calls=plan.goal and search and search.verdicts(plan.goal)[TOO_CLOSE],
        confirmations=trials[trials["stage"] == "confirm"].drop(columns="stage"),
        sweep=figures.sweep_figure(findings),
        risks=figures.risk_figure(findings),
        paths=figures.path_figure(findings),
        paths_kept=min(findings.replicates, PATHS_KEPT),
        has_equations=bool(findings.equations),
        has_weather=first.model.has_random_environment,
        is_paired=any(True for _ in findings.pairs()),
        scenarios={name: each.description for (name, each), table in arms if not table.set},
        outcomes=outcomes,
        cases_left_out=len(findings.cases) - len(shown_cases(findings)),
        command=shlex.join(command),
        manifest=manifest,
        runs_mapped=min(findings.replicates, plan.histories_kept),
        **on_landscape,
    )


def _most_complete(findings: Findings, position: int) -> Arm:
    """An arm to define an outcome by. Some may lack the events of a harvest."""
    return max(findings.plan.arms, key=lambda arm: len(arm.outcomes[position].events))


def _with_differences(findings: Findings, position: int) -> pd.DataFrame:
    """An outcome's table, with each scenario's paired difference from the first."""
    table, first = outcome_table(findings, position, equations=True), findings.cases[0].arm
    baselines = {case.group: case for case in findings.cases if case.arm is first}
    if len(baselines) == len(findings.cases):
        return table
    units = {PROBABILITY: ", in points", MEAN_TIME: ", in mean time"}
    statistics = statistics_of(first.outcomes[position])
    for statistic in dict.fromkeys([statistics[0], statistics[-1]]):
        cells = [
            ""
            if case.arm is first
            else gap(findings, case, baselines[case.group], position, statistic)
            for case in shown_cases(findings)
        ]
        heading = f"change from {first.name}{units.get(statistic, '')}"
        table.insert(len(table.columns), heading, cells, allow_duplicates=True)
    return table
