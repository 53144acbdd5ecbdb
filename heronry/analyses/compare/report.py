"""The report of a comparison, and the figures that go beside it."""

from pathlib import Path
from typing import TYPE_CHECKING

from calibration.comparison import false_alarms
from heronry.analyses.compare import words as listings
from heronry.analyses.compare.figures import has_audit, plot_audit, plot_scales
from heronry.analyses.compare.gap_maps import plot_gaps
from heronry.shared.figures.style import save_figure
from heronry.shared.reports.rendering import write_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from heronry.analyses.compare.result import Comparison


def write_comparison(comparison: "Comparison", path: Path, *, plot: bool) -> None:
    """Write the report, and with `plot` put its main figures in the same folder."""
    drawings = _drawings(comparison) if plot else {}
    for name in drawings.keys() & {"comparison", "gaps", "scales"}:
        save_figure(drawings[name], path.with_name(f"{name}.png"))
    model = comparison.model
    write_report(
        path,
        "analyses/compare/report.html",
        title=model.spec.title or model.name,
        comparison=comparison,
        drawings=drawings,
        listings=listings,
        false_alarm=false_alarms.WHOLE_VERDICT,
    )


def _drawings(comparison: "Comparison") -> dict[str, "Figure"]:
    drawings = {"comparison": comparison.plot()}
    if len(comparison.patches) and "individuals" in comparison.engines:
        drawings["gaps"] = plot_gaps(comparison)
    if has_audit(comparison):
        drawings["audit"] = plot_audit(comparison)
    if len(comparison.scales):
        drawings["scales"] = plot_scales(comparison)
    return drawings
