"""What `experiment` returns."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from heronry.analyses.experiment.findings import Findings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExperimentResult:
    """What an experiment found. Each table is also a CSV file in `folder`, unless it is empty.

    Attributes:
        answer: The answer in words: a headline, then a line for each supporting fact.
        summary: Each outcome of each case, with its 95% interval.
        differences: Each scenario less each earlier one, paired by replicate.
        risks: The chance that each extinction or recovery has come, through time.
        search: Every test of a policy that a search made.
        treatment: The patches that a search chose, in order, with what each gains.
        presence: On a landscape, each species' arrival and loss in each patch.
        failures: The runs that stopped early, up to 100 for each case.
        policy: The settings that a search confirmed, if it did.
        folder: Where the results are.
        new_runs: How many runs were made, as against found in `folder`, apart from checks.
        finished: False for a stored experiment that lacks some of its runs.
        made_by: The version that made the runs.
        notes: Sentences on the method, such as how the check of the engine came out.
    """

    answer: str
    summary: pd.DataFrame
    differences: pd.DataFrame
    risks: pd.DataFrame
    search: pd.DataFrame
    failures: pd.DataFrame
    policy: dict[str, float] | None
    folder: Path
    new_runs: int
    treatment: pd.DataFrame = field(default_factory=pd.DataFrame)
    presence: pd.DataFrame = field(default_factory=pd.DataFrame)
    finished: bool = True
    made_by: str = ""
    notes: tuple[str, ...] = ()
    _findings: Findings | None = None  # for the command line to print

    def __repr__(self) -> str:
        return f"<ExperimentResult in {self.folder}: {self.answer.splitlines()[0]}>"
