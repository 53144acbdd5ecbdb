"""Maps of a landscape's individuals, its equations, and the gap between them."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from heronry.shared.figures.map_layout import layout_of
from heronry.shared.figures.maps import draw_map
from heronry.shared.figures.style import INK, LABEL_SIZE, new_figure, plain

if TYPE_CHECKING:
    from heronry.analyses.compare.result import Comparison

_MOST_STOCKS = 4
_WIDTH, _PANEL = 9.6, 2.35  # in inches


def plot_gaps(comparison: "Comparison") -> Figure:
    """A row of three maps for each of the stocks whose patches are furthest from the equations."""
    model, table = comparison.model, comparison.patches
    table = table.assign(apart=table["individuals"] - table["equations"])
    table["beyond_chance"] = table["apart"].abs() * table["real"]
    table["distance"] = table["apart"].abs()
    sums = table.groupby(["stock", "time"], sort=False)[["beyond_chance", "distance"]].sum()
    sizes = table.groupby("stock")["equations"].sum().abs().clip(lower=1)
    ranked = sums.div(sizes, axis=0, level="stock").sort_values(list(sums), ascending=False)
    chosen = ranked.reset_index().drop_duplicates("stock").head(_MOST_STOCKS)
    height = _PANEL * np.clip(layout_of(model).shape, 0.3, 1.3)
    row_height = height + 0.95
    figure = new_figure(_WIDTH, whole := len(chosen) * row_height, constrained=False)
    for row, (stock, time) in enumerate(zip(chosen["stock"], chosen["time"], strict=True)):
        cells = table[(table["stock"] == stock) & (table["time"] == time)]
        bottom = whole - (row + 1) * row_height + 0.3
        left, middle, right = (
            figure.add_axes((x / _WIDTH, bottom / whole, _PANEL / _WIDTH, height / whole))
            for x in (0.15, 2.75, 6.15)
        )
        sides = cells[["equations", "individuals"]].fillna(0).to_numpy()
        limits, widest = (min(sides.min(), 0), sides.max()), cells["distance"].fillna(0).max() or 1
        heading = plain(f"{stock}, {model.spec.time_unit} {time:g}", longest=90)
        place = 0.15 / _WIDTH, (bottom + height + 0.36) / whole
        figure.text(*place, heading, size=LABEL_SIZE + 2, weight="bold", color=INK)
        draw_map(
            left, model, cells["equations"], title="Equations", limits=limits, colour_bar=False
        )
        draw_map(
            middle,
            model,
            cells["individuals"],
            title="Mean of the individuals",
            limits=limits,
            scale_bar=False,
            names=False,
        )
        draw_map(
            right,
            model,
            cells["apart"],
            title="Individuals less equations",
            limits=(-widest, widest),
            colours=colormaps["RdBu"],
            scale_bar=False,
            names=False,
        )
    return figure
