"""Redraw the pictures of docs/catalogue.md: `python docs/draw_catalogue.py`."""

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import heronry
from calibration.engines import engine_class, engine_of, run_in_turn
from calibration.patch_summaries import PresenceSummary
from ecosystem.errors import HeronryWarning
from ecosystem.published import published_figures
from heronry.shared.figures.maps import TIMES, draw_map
from heronry.shared.figures.populations import plot_populations
from heronry.shared.figures.style import new_figure, series_colours, style_axes

FOLDER = Path(__file__).parent / "images" / "catalogue"
SEED, REPLICATES = 1, 40
DOTS_PER_INCH, COLOURS = 90, 256

# The options of each model's picture. On a stochastic engine the equations are drawn too.
PICTURES: dict[str, dict[str, Any]] = {
    "pond": {"engine": "ode"},
    "forage": {},
    "june-sucker": {},
    "june-sucker-alone": {},
    "june-sucker-no-hybrids": {},
    "sucker-carp": {},
    "isle-royale": {},
    "loggerhead": {},
    "lotka-volterra": {},
    "vsem": {},
    "vsem-et": {},
    "stem-sm": {"seed": SEED},
    "rosenzweig-macarthur": {},
    "plant-deer-wolf": {"scenario": "wolves-return"},
    "logging-tourism": {},
    "energy-transition": {},
}

# The source's sweeps: the model, the stock drawn, and each parameter's values in step.
SUCKER_SWEEPS: list[tuple[str, str, dict[str, Sequence[float]]]] = [
    ("june-sucker-alone", "june_sucker", {"competition_rate": [5e-5, 1e-4, 2e-4]}),
    ("june-sucker-alone", "june_sucker", {"attack_rate": [2.5e-5, 5e-5, 1e-4]}),
    (
        "june-sucker-no-hybrids",
        "june_sucker",
        {"competition_rate": [5e-5, 1e-4, 2e-4], "reverse_competition_rate": [5e-6, 1e-5, 2e-5]},
    ),
    ("june-sucker-no-hybrids", "predator", {"predator_birth_rate": [5e-6, 1e-5, 2e-5]}),
    ("june-sucker", "june_sucker", {"hybridisation_rate": np.linspace(1e-6, 1e-4, 5).tolist()}),
    (
        "june-sucker",
        "hybrid",
        {"hybrid_growth_rate": [0.1, 0.175, 0.25, 0.325, 0.4], "hybridisation_rate": [1e-4] * 5},
    ),
]

DEER_CASES = {
    "case-1": "no hunting",
    "case-3": "predators hunted",
    "case-4": "both hunted",
    "case-6": "crowding",
    "case-7": "deer hunted above 75",
    "case-8": "and a late census",
}


def equations(model: str, **options: Any) -> pd.DataFrame:
    """A model's populations on the `ode` engine."""
    return heronry.simulate(model, engine="ode", **options).populations


def model_picture(name: str, options: Mapping[str, Any]) -> Figure:
    """A model's run, with the values that its source prints."""
    scenario = options.get("scenario")
    model = heronry.load(name, scenario=scenario)
    if engine_class(engine_of(model, options.get("engine"))).stochastic:
        runs = heronry.simulate(model, replicates=REPLICATES, seed=SEED).populations
        return plot_populations(model, runs=runs, equations=equations(name, scenario=scenario))
    printed = [
        (figure.span[0], figure.stock, figure.value, figure.flag is None)
        for figure in published_figures(model)
        if figure.span and figure.measure == "value" and figure.origin == "printed"
    ]
    points = pd.DataFrame(printed, columns=["time", "stock", "value", "reliable"])
    run = heronry.simulate(name, **options).populations
    return plot_populations(model, equations=run, points=points if printed else None)


def panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure of small panels."""
    figure = new_figure(9.6, 2.5 * rows)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def deer_cases() -> Figure:
    """The end of six cases, once the violent start has passed."""
    figure, grid = panels(2, 3)
    colours = series_colours(["vegetation", "prey", "predator"])
    for axes, (case, meaning) in zip(grid, DEER_CASES.items(), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HeronryWarning)  # the step is part of this model
            run = heronry.simulate("deer", scenario=case).populations
        end = run.tail(4000 if case == "case-4" else 300)
        for stock, colour in colours.items():
            axes.plot(end["time"], end[stock], color=colour, label=stock)
        style_axes(axes, title=f"{case}: {meaning}", x="month", y="biomass").set_ylim(0, 420)
    grid[3].legend(frameon=False, fontsize=8)
    return figure


def sucker_sweeps() -> Figure:
    """The six sweeps of Harman et al. (2024)."""
    figure, grid = panels(2, 3)
    for axes, (model, stock, sweep) in zip(grid, SUCKER_SWEEPS, strict=True):
        steps = {f"{step[0]:.3g}": step for step in zip(*sweep.values(), strict=True)}
        for label, colour in series_colours(steps).items():
            run = equations(model, values=dict(zip(sweep, steps[label], strict=True)))
            axes.plot(run["time"], run[stock], color=colour, label=label)
        style_axes(axes, title=f"{model}\n{next(iter(sweep))}", x="year", y=stock)
        axes.legend(frameon=False, fontsize=7, labelspacing=0.2)
    return figure


def sucker_phases() -> Figure:
    """The four phase plots of Harman et al. (2024). A dot marks the start."""
    figure, grid = panels(1, 4)
    lake = equations("june-sucker", scenario="long-run", every=0.1)
    millions = equations("sucker-carp") / 1e6
    plots = [(lake, stock, "") for stock in ("non_native", "hybrid", "predator")]
    for axes, (run, stock, unit) in zip(
        grid, [*plots, (millions, "carp", " (millions)")], strict=True
    ):
        (colour,) = series_colours([stock]).values()
        axes.plot(run["june_sucker"], run[stock], color=colour, marker="o", markevery=[0])
        style_axes(axes, x=f"june_sucker{unit}", y=f"{stock}{unit}")
    return figure


def pond_network() -> Figure:
    """How likely the bullfrogs are to reach each pond, and when."""
    model = heronry.load("pond-network")
    summary, species = PresenceSummary.empty(model), list(model.structure.species).index("bullfrog")
    for _, run in run_in_turn(model, range(REPLICATES), seed=SEED, times=[model.until]):
        assert run.patches
        summary.add(run.patches.presence)
    figure = new_figure(9.6, 4, constrained=False)
    left, right = (figure.add_axes((x, 0.07, 0.4, 0.85)) for x in (0.01, 0.51))
    chances, times = summary.chance_reached()[:, species], summary.median_arrival()[:, species]
    draw_map(left, model, 100 * chances, title="Bullfrogs arrive by year 25", label="% of runs")
    draw_map(right, model, times, title="When they do", label="median year", colours=TIMES)
    return figure


def predator_prey_grid() -> Figure:
    """The totals in three runs of each scenario, over a map of the last one's prey."""
    figure, colours = new_figure(9.6, 5.6), series_colours(["prey", "predator"])
    columns = figure.subplots(2, 3, height_ratios=[2, 3]).T
    for (above, below), scenario in zip(columns, ("isolated", "slow", "fast"), strict=True):
        model = heronry.load("predator-prey-grid", scenario=scenario)
        times = model.report_times()
        for _, run in run_in_turn(model, range(3), seed=SEED, times=times, by_patch=True):
            for colour, totals in zip(colours.values(), run.values.T, strict=True):
                above.plot(times, totals, color=colour, linewidth=0.9)
        assert run.patches and run.patches.values is not None
        style_axes(above, title=scenario, x="year", y="animals").set_ylim(0, 8000)
        prey = run.patches.values[np.searchsorted(times, 100), :, 0]
        is_last = scenario == "fast"
        draw_map(below, model, prey, title="prey in year 100", limits=(0, 60), colour_bar=is_last)
    columns[0, 0].legend(list(colours), frameon=False, fontsize=8, ncols=2)
    return figure


def pictures() -> Iterator[tuple[str, Figure]]:
    """Each picture with its name."""
    for name, options in PICTURES.items():
        yield name, model_picture(name, options)
    enriched = heronry.equilibria("rosenzweig-macarthur").sweep("capacity", 1000, 12000)
    yield "rosenzweig-macarthur-sweep", enriched.plot()
    yield "pond-network", pond_network()
    yield "predator-prey-grid", predator_prey_grid()
    yield "deer", deer_cases()
    yield "june-sucker-sweeps", sucker_sweeps()
    yield "june-sucker-phases", sucker_phases()


def save_small(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is far smaller."""
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=DOTS_PER_INCH)
    image = Image.open(full).convert("RGB")
    image.quantize(COLOURS, method=Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for picture_name, picture in pictures():
        save_small(picture, FOLDER / f"{picture_name}.png")
