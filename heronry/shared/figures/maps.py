"""Drawing a value for each patch of a landscape: cells as an image, and others as circles."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap, Normalize, PowerNorm, to_rgba
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from ecosystem.errors import InputError
from ecosystem.landscapes.patches import Array, Grid, Indices, Patches
from ecosystem.model import Ecosystem
from heronry.shared.figures import style
from heronry.shared.figures.map_layout import MapLayout, layout_of, one_way, strong_links
from heronry.shared.figures.scales import tick_text
from heronry.shared.wording import shortened

OverZ = Literal["sum", "mean", "min"]

NO_VALUE = "#d4d7db"
# Both run evenly from light to dark, so they read in grey and to colour-blind eyes.
AMOUNTS = ListedColormap(colormaps["YlGnBu"](np.linspace(0.07, 1, 256)), "amounts")
TIMES = ListedColormap(colormaps["plasma"](np.linspace(0, 0.92, 256)), "times")

_MOST_NAMED, _LONGEST_NAME = 80, 18
_NAME_SIZE = 7.0  # in points
_ARROWHEAD = np.array([0.5, -0.5 + 0.35j, -0.5 - 0.35j])  # its corners, pointing east
_LONGEST_ARROWHEAD = 6.0  # in points


@dataclass(frozen=True, eq=False)
class PatchMap:
    """A map that has been drawn. `colours` is its image or its circles, for a colour bar."""

    patches: Patches
    layout: MapLayout
    colours: ScalarMappable
    over_z: OverZ

    def show(self, values: ArrayLike) -> None:
        """Put other values on the same colour scale, which is far quicker than a new map."""
        shown = seen_from_above(self.patches, values, self.over_z)
        self.colours.set_array(shown if self.patches.grid else shown[_largest_first(self.layout)])


def draw_map(
    axes: Axes,
    model: Ecosystem,
    values: ArrayLike,
    *,
    title: str = "",
    label: str = "",
    limits: tuple[float, float] | None = None,
    root: bool = False,
    colours: Colormap = AMOUNTS,
    over_z: OverZ = "sum",
    colour_bar: bool = True,
    scale_bar: bool = True,
    names: bool = True,
    links: bool = True,
) -> PatchMap:
    """Draw a value for each patch, in the model's own coordinates. A gap in a grid is left blank.

    Args:
        axes: Where to draw. It should already have its size, which decides the names that fit.
        model: One with a landscape.
        values: In the order of `model.patches`. Any that is NaN or infinite is grey.
        title: Above the map.
        label: Beside the colour bar.
        limits: The ends of the colour scale; by default, from 0 to the greatest value.
        root: Whether colours follow the square root, so that small values show beside large ones.
        colours: `AMOUNTS`, `TIMES` or another colour map.
        over_z: How the cells above each other in a grid of three axes become one.
        colour_bar: Whether to draw one, just to the right of the axes.
        scale_bar: Whether to draw one, just below the axes, if the patches have positions.
        names: Whether to name the listed patches whose names fit.
        links: Whether to draw the stronger links between listed patches. One that runs
            only one way has an arrowhead.
    """
    if not model.landscape:
        raise InputError(f"{model.label}: has no [landscape], so there is no map to draw.")
    patches, layout = model.landscape.patches, layout_of(model)
    shown = seen_from_above(patches, values, over_z)
    low, high = limits or (np.nanmin(shown, initial=0), np.nanmax(shown, initial=0))
    high = high if high > low else low + 1
    norm = PowerNorm(0.5, low, high) if root else Normalize(low, high)
    drawn: ScalarMappable
    if patches.grid:
        drawn = _draw_cells(axes, patches.grid, layout, shown, colours, norm)
    else:
        drawn = _draw_circles(axes, layout, shown, colours.with_extremes(bad=NO_VALUE), norm)
    _frame(axes, layout, title)
    if links and not patches.grid:
        _draw_links(axes, model, layout)
    if names and not patches.grid and len(patches) <= _MOST_NAMED:
        _write_names(axes, patches, layout)
    if scale_bar and patches.has_positions and len(patches) > 1:
        _draw_scale_bar(axes, patches, layout)
    if colour_bar:
        add_colour_bar(axes.inset_axes((1.03, 0, 0.035, 1)), drawn, label, times=colours is TIMES)
    return PatchMap(patches, layout, drawn, over_z)


def add_colour_bar(
    axes: Axes, colours: ScalarMappable, label: str, *, times: bool = False
) -> Colorbar:
    """Fill a narrow, upright axes with the colour bar of some maps. `times` have no commas."""
    ticks = "{x:.8g}" if times else FuncFormatter(tick_text)
    bar = axes.figure.colorbar(colours, cax=axes, format=ticks)
    steps = min(5, max(int(_size_in_points(axes)[1] / 18), 1))
    bar.locator = MaxNLocator(steps, steps=[1, 2, 5, 10])
    if isinstance(colours.norm, PowerNorm):  # even steps would leave its lower half unmarked
        marks = colours.norm.inverse(np.linspace(0, 0.9, steps + 1))
        bar.locator = FixedLocator([float(f"{mark:.1g}") for mark in marks])
    bar.set_label(style.plain(label), size=style.TICK_SIZE, color=style.INK)
    axes.spines[:].set_visible(False)
    axes.tick_params(
        color=style.MUTED, labelcolor=style.INK, labelsize=style.TICK_SIZE, length=2, width=0.6
    )
    return bar


def seen_from_above(patches: Patches, values: ArrayLike, over_z: OverZ = "sum") -> Array:
    """The values as they are drawn, with NaN for none. A grid's are rows, from the south up."""
    values = np.asarray(values, float)
    if values.shape != (len(patches),):
        raise InputError(f"a map needs {len(patches):,} values, one a patch, not {values.size:,}.")
    values = np.where(np.isfinite(values), values, np.nan)
    if not patches.grid:
        return values
    cells = np.full(patches.grid.shape, np.nan)
    cells[tuple(patches.grid.cells.T)] = values
    cells = cells.reshape((*cells.shape, 1, 1)[:3])
    if over_z == "min":
        return np.fmin.reduce(cells, axis=2).T
    known = (~np.isnan(cells)).sum(axis=2)
    totals = np.where(known, np.nansum(cells, axis=2), np.nan)
    return (totals / np.maximum(known, 1) if over_z == "mean" else totals).T


def _draw_cells(
    axes: Axes, grid: Grid, layout: MapLayout, shown: Array, colours: Colormap, norm: Normalize
) -> ScalarMappable:
    is_patch = grid.patch_at.reshape((*grid.shape, 1, 1)[:3]).max(axis=2).T >= 0
    ground = np.where(is_patch[..., None], to_rgba(NO_VALUE), 0.0)
    # With "none", a PDF or an SVG keeps each cell as one sharp pixel.
    axes.imshow(ground, origin="lower", extent=layout.limits, interpolation="none")
    return axes.imshow(
        shown, colours, norm, origin="lower", extent=layout.limits, interpolation="none"
    )


def _draw_circles(
    axes: Axes, layout: MapLayout, shown: Array, colours: Colormap, norm: Normalize
) -> ScalarMappable:
    order = _largest_first(layout)
    circles = EllipseCollection(
        2 * layout.radii[order] * layout.aspect,
        2 * layout.radii[order],
        0,
        units="xy",
        offsets=layout.centres[order],
        offset_transform=axes.transData,
        array=shown[order],
        cmap=colours,
        norm=norm,
        edgecolors=style.INK,
        linewidths=0.5 if len(shown) <= 300 else 0,
        zorder=2,
    )
    axes.add_collection(circles, autolim=False)
    return circles


def _largest_first(layout: MapLayout) -> Indices:
    """The order in which circles are drawn, so that none is hidden."""
    return np.argsort(-layout.radii, kind="stable")


def _frame(axes: Axes, layout: MapLayout, title: str) -> None:
    style.style_axes(axes, title=title)
    axes.grid(visible=False)
    axes.spines[:].set(visible=True, color=NO_VALUE, linewidth=0.6)
    axes.set(xticks=[], yticks=[], xlim=layout.limits[:2], ylim=layout.limits[2:])
    axes.set_aspect(layout.aspect)


def _draw_links(axes: Axes, model: Ecosystem, layout: MapLayout) -> None:
    pairs, strengths = strong_links(model)
    lines = LineCollection(
        list(layout.centres[pairs]),
        colors=style.MUTED,
        alpha=0.35,
        linewidths=0.3 + 1.1 * strengths,
        zorder=1,
    )
    axes.add_collection(lines, autolim=False)
    if len(directed := one_way(model, pairs)):
        _draw_arrowheads(axes, layout, directed)


def _draw_arrowheads(axes: Axes, layout: MapLayout, pairs: Indices) -> None:
    """Each midway between two circles. Places are complex numbers, which are easily turned."""
    origins, ends = (layout.centres[pairs] @ (1 / layout.aspect, 1j)).T
    heading, radii = np.exp(1j * np.angle(ends - origins)), layout.radii[pairs]
    gaps = np.abs(ends - origins) - radii.sum(axis=1)
    point = (layout.limits[3] - layout.limits[2]) / _size_in_points(axes)[1]
    lengths = np.clip(0.6 * gaps, 2 * point, _LONGEST_ARROWHEAD * point)
    middles = origins + heading * (radii[:, 0] + gaps / 2)
    corners = middles[:, None] + (heading * lengths)[:, None] * _ARROWHEAD
    shapes = np.stack([corners.real * layout.aspect, corners.imag], axis=-1)
    heads = PolyCollection(list(shapes), facecolors=style.MUTED, linewidths=0, zorder=1)
    axes.add_collection(heads, autolim=False)


def _size_in_points(axes: Axes) -> Array:
    return np.multiply(axes.get_position().size, axes.figure.bbox.size) * 72 / axes.figure.dpi


def _write_names(axes: Axes, patches: Patches, layout: MapLayout) -> None:
    """Each beside its circle or else on it, larger patches first, where it covers nothing else."""
    size, (left, right, bottom, top) = _size_in_points(axes), layout.limits
    centres = (layout.centres - (left, bottom)) / (right - left, top - bottom) * size
    radii = layout.radii / (top - bottom) * size[1]
    taken = np.column_stack([centres, 0.9 * radii, 0.9 * radii])  # middles, and half sizes
    for patch in _largest_first(layout):
        name = shortened(" ".join(patches.names[patch].split()), _LONGEST_NAME)
        half = np.array([0.31 * len(name) + 0.1, 0.55]) * _NAME_SIZE
        for side in ((0, 1), (0, -1), (1, 0), (-1, 0), (0, 0)):
            offset = (half + radii[patch] + 1) * side
            middle = centres[patch] + offset
            is_inside = (middle >= half).all() and (middle + half <= size).all()
            is_clear = (abs(taken[:, :2] - middle) > taken[:, 2:] + half).any(axis=1)
            is_clear[patch] |= not any(side)
            if is_inside and is_clear.all():
                taken = np.vstack([taken, [*middle, *half]])
                axes.annotate(
                    style.plain(name),
                    tuple(layout.centres[patch]),
                    tuple(offset),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size=_NAME_SIZE,
                    color=style.INK,
                    path_effects=[] if any(side) else [withStroke(linewidth=2, foreground="white")],
                )
                break


def _draw_scale_bar(axes: Axes, patches: Patches, layout: MapLayout) -> None:
    width = (layout.limits[1] - layout.limits[0]) * layout.unit
    is_in_cells = bool(patches.grid and patches.grid.cell_size == 1)
    longest = max(0.3 * width, 1) if is_in_cells else 0.3 * width
    power = 10.0 ** math.floor(math.log10(longest))
    length = max(step * power for step in (1, 2, 5) if step * power <= longest * (1 + 1e-9))
    text = tick_text(length)
    if patches.in_degrees:
        text = f"{tick_text(length / 1000)} km" if length >= 1000 else f"{text} m"
    elif is_in_cells:
        text += " cell" if length == 1 else " cells"
    below = axes.transAxes + ScaledTranslation(0, -0.11, axes.figure.dpi_scale_trans)
    ends = [0, length / width]
    axes.plot(
        ends, [0, 0], transform=below, clip_on=False, color=style.INK, solid_capstyle="butt", lw=1.5
    )
    axes.text(
        ends[1] + 0.02, 0, text, transform=below, va="center", size=_NAME_SIZE, color=style.INK
    )
