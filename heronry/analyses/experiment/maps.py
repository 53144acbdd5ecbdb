"""The maps of an experiment on a landscape. Each figure is None if it has nothing to show."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from calibration.patch_summaries import PresenceSummary
from ecosystem.run import Array
from heronry.analyses.experiment.arms import Case
from heronry.analyses.experiment.findings import Findings
from heronry.analyses.experiment.treatment_words import aimed_statistic
from heronry.analyses.experiment.words import label
from heronry.shared.figures.maps import AMOUNTS, TIMES, add_colour_bar, draw_map
from heronry.shared.figures.style import (
    INK,
    MUTED,
    PALETTE,
    new_figure,
    plain,
    save_figure,
    style_axes,
)
from heronry.shared.wording import shortened

_MOST_CASES, _MOST_MAPS, _MOST_NAMED_STEPS = 6, 12, 12
_WIDTH, _TITLE, _SCALE_BAR, _COLOUR_BAR, _GAP = 9.8, 0.35, 0.35, 0.8, 0.15  # in inches


class _Measure(NamedTuple):
    title: str
    of: Callable[[PresenceSummary], Array]


_REACHED = _Measure("reached", lambda summary: 100 * summary.chance_reached())
_ARRIVAL = _Measure("arrival", PresenceSummary.median_arrival)
_LOST = _Measure("lost", lambda summary: 100 * summary.chance_lost())


def write_maps(folder: Path, findings: Findings, steps: pd.DataFrame) -> dict[str, Figure | None]:
    """Save whichever figures there are, and return each by the name of its file."""
    drawn = {"treatment": treatment_figure(findings, steps), "maps": presence_figure(findings)}
    for name, figure in drawn.items():
        if figure:
            save_figure(figure, folder / f"{name}.png")
    return drawn


def presence_figure(findings: Findings) -> Figure | None:
    """For each case side by side: where each species arrives and when, and where it is lost."""
    cases = list(findings.presence)[:_MOST_CASES]
    subjects = _subjects(findings, cases)[: _MOST_MAPS // len(cases)] if cases else []
    if not subjects:
        return None
    maps = [(*subject, case) for subject in subjects for case in cases]
    across = min(len(maps), 3 if len(cases) in (3, 5, 6) else 2)
    figure, panels = _page(len(maps), across)
    start, end = cases[0].arm.model.settings.start, max(case.arm.model.until for case in cases)
    for panel, (species, measure, case) in zip(panels, maps, strict=True):
        model, is_time = case.arm.model, measure is _ARRIVAL
        title = f"{species} {measure.title}"
        draw_map(
            panel,
            model,
            _values(findings, case, species, measure),
            title=shortened(f"{title}: {label(findings, case)}", 110 // across),
            label=f"median {model.spec.time_unit}" if is_time else "% of runs",
            limits=(start, end) if is_time else (0, 100),
            colours=TIMES if is_time else AMOUNTS,
            over_z="min" if is_time else "mean",
        )
    return figure


def treatment_figure(findings: Findings, steps: pd.DataFrame) -> Figure | None:
    """The outcome against what is spent, beside a map of the order of treatment."""
    budget, model = findings.plan.budget, findings.plan.arms[0].model
    if not (budget and model.landscape) or len(steps) < 2:
        return None
    figure = new_figure(_WIDTH, 4.2, constrained=False)
    curve, ground = map(figure.add_axes, [(0.09, 0.13, 0.35, 0.78), (0.48, 0.08, 0.44, 0.83)])
    name = shortened(findings.plan.outcome_names[budget.outcome], 45)
    style_axes(curve, title=name, x="spent", y=aimed_statistic(findings, budget))
    curve.axvline(budget.total, color=MUTED, linewidth=1, linestyle=(0, (4, 2)))
    curve.vlines(steps["spent"], steps["lower"], steps["upper"], color=PALETTE[0], linewidth=1)
    curve.plot(steps["spent"], steps["estimate"], "o-", color=PALETTE[0], markersize=4)
    curve.margins(0.1)
    named = steps[1:] if len(steps) <= _MOST_NAMED_STEPS + 1 else steps[:0]
    for patch, *point in named[["patch", "spent", "estimate"]].itertuples(index=False):
        curve.annotate(
            plain(patch, longest=18),
            (point[0], point[1]),
            (-5, 6 if budget.sign > 0 else -12),
            textcoords="offset points",
            ha="right",
            size=8,
            color=INK,
        )
    order = np.full(len(model.patches), np.nan)
    order[[model.landscape.patches.numbers[each] for each in steps["patch"][1:]]] = steps["step"][
        1:
    ]
    drawn = draw_map(
        ground,
        model,
        order,
        title="Patches to treat",
        limits=(0.5, len(steps) - 0.5),
        colours=TIMES.resampled(4 * len(steps)).resampled(len(steps) - 1).reversed(),
        over_z="min",
        colour_bar=False,
    )
    bar = add_colour_bar(ground.inset_axes((1.03, 0, 0.035, 1)), drawn.colours, "order")
    bar.locator = MaxNLocator(8, integer=True, min_n_ticks=1)
    return figure


def _subjects(findings: Findings, cases: list[Case]) -> list[tuple[str, _Measure]]:
    """The maps in which anything happens, from those of the species that the outcomes read."""
    measured = " ".join(outcome.of for outcome in cases[0].arm.outcomes)
    every = dict.fromkeys(name for case in cases for name in case.arm.model.structure.species)
    subjects = []
    for species in sorted(every, key=lambda name: name not in measured):
        starts = ((case, case.arm.model.settings.start) for case in cases)
        if any((_values(findings, c, species, _ARRIVAL) > start).any() for c, start in starts):
            subjects += [(species, _REACHED), (species, _ARRIVAL)]
        if any((_values(findings, case, species, _LOST) > 0).any() for case in cases):
            subjects.append((species, _LOST))
    return subjects


def _values(findings: Findings, case: Case, species: str, measure: _Measure) -> Array:
    names = list(case.arm.model.structure.species)
    if species not in names:
        return np.full(len(case.arm.model.patches), np.nan)
    return measure.of(findings.presence[case])[:, names.index(species)]


def _page(count: int, across: int) -> tuple[Figure, list[Axes]]:
    """Panels at their final size, which a map needs in order to place its names."""
    whole = _WIDTH if across > 1 else 6.6
    width = whole / across - _COLOUR_BAR - _GAP
    height, down = 0.9 * width, math.ceil(count / across)
    row = _TITLE + height + _SCALE_BAR
    figure, panels = new_figure(whole, down * row, constrained=False), []
    for line, column in (divmod(number, across) for number in range(count)):
        left, bottom = column / across + _GAP / whole, (down - 1 - line) * row + _SCALE_BAR
        box = left, bottom / (down * row), width / whole, height / (down * row)
        panels.append(figure.add_axes(box))
    return figure, panels
