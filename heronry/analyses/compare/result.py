"""What `compare` returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from calibration.comparison import CrossCheck, causes, integration, leap_steps, verdict
from heronry.shared.output import write_csv, write_json
from heronry.shared.results import Savable
from heronry.shared.run_record import RECORD, run_record
from heronry.shared.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


REPORT = "report.html"
_TABLES = ("stocks", "patches", "equilibria", "audit", "variance", "published", "scales")
_OF_THE_ENGINES = (integration.NAME, leap_steps.NAME, causes.NAME)
_AUDITED = {verdict.FLOW_AUDIT: "rates", verdict.TIMED_AUDIT: "chances", verdict.MOVEMENT: "moves"}
FILES = (
    REPORT,
    "comparison.png",
    "gaps.png",
    "scales.png",
    *(f"{name}.csv" for name in _TABLES),
    RECORD,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(CrossCheck, Savable):
    """One model as individuals, as equations and as published. `passed` is the verdict.

    Its other attributes are those of `CrossCheck`, and docs/compare.md describes them.
    """

    _files = FILES

    def __repr__(self) -> str:
        return f"<Comparison {self.model.label}: {self.description}. {self.headline}>"

    @property
    def description(self) -> str:
        """What was run, in a phrase."""
        equations, runs = f"the equations ({self.engines['equations']})", ""
        if "individuals" in self.engines:
            runs = f"{counted(self.replicates, 'run')} of individuals"
            runs += f" ({self.engines['individuals']}) beside "
        elif self.model.has_random_environment:
            runs = f"{counted(self.replicates, 'run')} of "
        return f"{runs}{equations}, seed {self.seed}" if runs else equations

    @property
    def headline(self) -> str:
        """The verdict in a sentence."""
        outcomes = self.checks["outcome"]
        if not self.passed:
            return f"Failed: {' and '.join(outcomes.index[outcomes == 'failed'])}."
        unjudged = [name for name in _OF_THE_ENGINES if outcomes.get(name) == "skipped"]
        if self.model.landscape and integration.NAME in unjudged:
            unjudged.remove(integration.NAME)  # no landscape has that check, as its line says
        followed = [what for name, what in _AUDITED.items() if outcomes.get(name) == "passed"]
        if followed and not unjudged:
            published = outcomes["published figures"] == "passed"
            return f"Passed: the individuals follow the equations' {' and '.join(followed)}" + (
                ", and the published figures are reproduced." if published else "."
            )
        passed = "; ".join(outcomes.index[outcomes == "passed"])
        caution = f" Not judged: {'; '.join(unjudged)}." if unjudged else ""
        return f"Passed what could be checked: {passed}.{caution}"

    def plot(self, *, stocks: list[str] | None = None, log: bool | None = None) -> "Figure":
        """A Matplotlib figure with a panel for each stock: the runs, the equations and the points.

        Args:
            stocks: The columns to draw; by default, all.
            log: Whether the axes are logarithmic; by default, those that need it are.

        Example:
            >>> comparison = heronry.compare("lotka-volterra", until=1902, replicates=10, seed=1)
            >>> figure = comparison.plot(stocks=["hare"], log=True)
        """
        from heronry.analyses.compare.figures import plot_comparison

        return plot_comparison(self, stocks=stocks, log=log)

    def _write(self, folder: Path, plot: bool) -> None:
        from heronry.analyses.compare.report import write_comparison

        for name in _TABLES:
            if len(table := getattr(self, name)):
                write_csv(folder / f"{name}.csv", table.reset_index(drop=not table.index.name))
        write_comparison(self, folder / REPORT, plot=plot)
        write_json(folder / RECORD, run_record(self.model, self.seed, self.replicates))
