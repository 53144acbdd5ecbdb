"""Choosing the vertical axis of a panel of population sizes."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from ecosystem.run import Array

# On a linear axis, a level under this share of the peak cannot be told from zero.
ILLEGIBLE_SHARE = 0.04
_SHARE_OF_TIME = 0.2
_MOST_DECADES = 9


def needs_log(path: Array, *, least: float) -> bool:
    """Whether a path spends long at levels, of `least` or more, that a linear axis would hide."""
    path = path[np.isfinite(path)]
    if not len(path) or path.min() < 0:
        return False
    hidden = (path >= least) & (path > 0) & (path < ILLEGIBLE_SHARE * path.max())
    return bool(hidden.mean() > _SHARE_OF_TIME)


def set_linear_axis(axes: Axes, values: Array, *, whole: bool) -> None:
    """From zero, unless there are negative values. `whole` keeps the ticks to whole numbers."""
    low, high = values.min(initial=0), values.max(initial=0)
    span = (high - low) or 1.0
    axes.set_ylim(low - 0.03 * span, low + 1.08 * span)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    axes.yaxis.set_major_formatter(FuncFormatter(tick_text))


def set_log_axis(axes: Axes, values: Array, *, whole: bool) -> None:
    """Logarithmic, but linear near zero if the values go there: an empty stock must still show."""
    positive = values[values > 0]
    high = float(positive.max()) if len(positive) else 1.0
    smallest = max(float(positive.min(initial=high)), high / 10**_MOST_DECADES)
    if whole and high > 1:
        smallest = max(float(positive.min()), 1.0)
    first, last = math.floor(math.log10(smallest)), math.ceil(math.log10(high))
    stride = max(math.ceil((last - first) / 5), 1)
    ticks = [10.0**power for power in range(first, last + 1, stride)]
    if values.min(initial=high) < 10.0**first:
        axes.set_yscale("symlog", linthresh=10.0**first, linscale=0.6 * stride)
        axes.set_ylim(-0.15 * 10.0**first, high * 1.6)
        ticks.insert(0, 0.0)
    else:
        axes.set_yscale("log")
        axes.set_ylim(10.0**first / 1.1, max(high * 1.4, 10.0 ** (first + 1)))
    axes.yaxis.set_major_locator(FixedLocator(ticks))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(tick_text))


def tick_text(value: float, _: object = None) -> str:
    """A number as an axis shows it."""
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        return f"{value + 0.0:,.6g}".replace("-", "−")
    if 1e6 <= abs(value) < 1e9:
        return f"{value / 1e6:g}M".replace("-", "−")
    mantissa, _, power = f"{value:.2e}".partition("e")
    return f"{float(mantissa):g}e{int(power)}".replace("-", "−")
