"""The files that a user can take away from a run."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import tomlkit

from calibration.engines import is_random
from heronry.app.live_run import LiveRun
from heronry.shared.figures.populations import plot_populations
from heronry.shared.figures.style import MUTED, figure_bytes
from heronry.shared.output import csv_text


class Download(NamedTuple):
    """A file's name and contents."""

    name: str
    contents: bytes


def counts_file(live: LiveRun) -> Download:
    """The rows so far, as `heronry run` writes them for the scenario file."""
    table = _individuals(live) if live.counted else _equations(live)
    return Download(f"{_stem(live)}-counts.csv", csv_text(table).encode())


def equations_file(live: LiveRun) -> Download:
    """The equations' rows so far."""
    return Download(f"{_stem(live)}-equations.csv", csv_text(_equations(live)).encode())


def figure_file(live: LiveRun, points: pd.DataFrame, *, log: bool) -> Download:
    """The run so far as the figure of `heronry run`, with a line at each intervention."""
    marked = ", dotted lines: actions" if live.interventions else ""
    figure = plot_populations(
        live.model.with_settings(until=live.now),
        runs=_individuals(live) if live.counted else None,
        equations=_equations(live),
        points=points[points["time"] <= live.now],
        log=log,
        subtitle=f"seed {live.seed}{marked}",
    )
    for axes in figure.axes:
        for each in live.interventions:
            axes.axvline(each.time, color=MUTED, linewidth=0.8, linestyle=":")
    return Download(f"{_stem(live)}.png", figure_bytes(figure))


def scenario_file(live: LiveRun) -> Download:
    """A model file with the user's values and interventions written in."""
    header = f"# Saved from heronry app. To {purpose(live)}:\n#     {repeat_command(live)}\n\n"
    model = live.steered.with_settings(engine="exact") if live.counted else live.steered
    text = header + tomlkit.dumps(model.document())
    return Download(f"{_stem(live)}.toml", text.encode())


def purpose(live: LiveRun) -> str:
    """What that file is good for. A landscape's actions draw other random numbers in a file."""
    if live.model.landscape and live.counted and live.interventions:
        return "repeat your actions, with other luck"
    return "repeat the run"


def repeat_command(live: LiveRun) -> str:
    """The command that runs the scenario file."""
    seed = f" --seed {live.seed}" if live.counted or is_random(live.steered) else ""
    return f"heronry run {_stem(live)}.toml{seed}"


def _stem(live: LiveRun) -> str:
    words = re.sub(r"\W+", "-", live.model.label).strip("-")[:60] or "model"
    return f"{words}-seed-{live.seed}"


def _individuals(live: LiveRun) -> pd.DataFrame:
    structure = live.model.structure
    whole = [structure.reported[n] for n, stock in structure.stocks.items() if not stock.continuous]
    whole += [structure.reported[name] for name in structure.reported_sexes]
    return _table(live, np.array(live.counted)).astype(dict.fromkeys(whole, np.int64))


def _equations(live: LiveRun) -> pd.DataFrame:
    return _table(live, live.solved[: live.row + 1])


def _table(live: LiveRun, values: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(values, columns=list(live.model.columns))
    table.insert(0, "time", live.times[: len(table)])
    table.insert(0, "replicate", 0)
    return table
