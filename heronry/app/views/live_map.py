"""The map of a landscape, and one patch's counts and path."""

import math
from base64 import b64encode
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgba_array
from numpy.typing import NDArray

from ecosystem.landscapes.occupancy import ONE_ANIMAL
from ecosystem.run import Array
from heronry.app.dashboard import Dashboard
from heronry.app.map_frame import MapFrame, frame_of
from heronry.app.views.axes import Axis, line
from heronry.app.views.charts import time_marks
from heronry.app.views.rendering import render
from heronry.shared.figures.maps import AMOUNTS, NO_VALUE
from heronry.shared.figures.style import stock_colours

MOST_STOCKS = 48

_SHADES = 256
# The shades, then the colour for none, and then no colour, for where there is no patch.
_COLOURS = (
    (255 * np.vstack([AMOUNTS(np.arange(_SHADES)), to_rgba_array([NO_VALUE, "none"])]))
    .round()
    .astype(np.uint8)
)
_HEXES = [to_hex(colour / 255) for colour in _COLOURS]


def live_map(board: Dashboard) -> str:
    """The chosen stock in every patch, beside the counts of the whole and of the chosen patch."""
    live, paths = board.live, board.live.patch_paths
    assert paths and live.model.landscape
    if not paths.columns:
        return render("map", frame=None)
    frame, patches = frame_of(live.model), live.model.landscape.patches
    counts, column = paths.counts(live.present), paths.columns.index(board.view.map_of)
    densities = frame.from_above(counts[:, column] / patches.areas)
    top = max(paths.densest[column], densities.max())
    shades = _shades(densities, top)
    colours, here = stock_colours(live.model), board.patch
    followed = board.inspection if board.inspection and board.inspection.alive else None
    return render(
        "map",
        frame=frame,
        pixels=None if frame.pixels is None else _pixels(frame, shades),
        circles=[]
        if frame.pixels is not None
        else _circles(board, frame, counts[:, column], shades),
        chosen=None if here is None else frame.circle(here),
        followed=frame.circle(followed.seen.patch) if followed and live.animals else None,
        stock=board.view.map_of,
        key={"none": NO_VALUE, "shades": _HEXES[:_SHADES:51], "top": top},
        per_area=bool((patches.areas != 1).any()),
        patches=patches,
        patch=None if here is None else patches.names[here],
        stocks=[
            {"name": name, "colour": colours[name], "all": own.sum(), "here": own[here or 0]}
            for name, own in zip(paths.columns[:MOST_STOCKS], counts.T, strict=False)
        ],
        omitted=max(len(paths.columns) - MOST_STOCKS, 0),
        held=int((counts[:, column] >= ONE_ANIMAL).sum()),
        path=None if here is None else _path(board, here, column),
        has_individuals=bool(live.animals),
    )


def _shades(densities: Array, top: float) -> NDArray[np.intp]:
    """By the square root, so that a few pioneers show beside a full patch."""
    shares = np.nan_to_num(densities / top if 0 < top < math.inf else 0 * densities)
    shades = (np.sqrt(shares.clip(0, 1)) * (_SHADES - 1)).round().astype(np.intp)
    return np.where(densities > 0, shades, _SHADES)


def _pixels(frame: MapFrame, shades: NDArray[np.intp]) -> str:
    return b64encode(_COLOURS[np.append(shades, -1)[frame.pixels]].tobytes()).decode()


def _circles(
    board: Dashboard, frame: MapFrame, counts: Array, shades: NDArray[np.intp]
) -> list[dict[str, Any]]:
    """The largest first, so that none is hidden."""
    names = board.live.model.patches
    return [
        {"name": names[patch], "count": counts[patch], "colour": _HEXES[shades[patch]]}
        | frame.circle(patch)
        for patch in np.argsort(-frame.radii, kind="stable").tolist()
    ]


def _path(board: Dashboard, patch: int, column: int) -> dict[str, Any]:
    live, paths = board.live, board.live.patch_paths
    assert paths
    time = Axis.of_time(live.times)
    across = time.place(live.times)
    last = len(live.counted) - 1 if live.counted else live.row
    so_far = paths.path(patch, column, last)
    by_patch = live.solved_by_patch
    solved = np.zeros(0) if by_patch is None else by_patch[:, patch, column]
    axis = Axis.holding([so_far, solved], log=board.view.log, whole=bool(live.counted))
    equations = np.array([across[: len(solved)], axis.place(solved)])
    return {
        "time": time,
        "axis": axis,
        "marks": time_marks(live, time),
        "colour": stock_colours(live.model)[board.view.map_of],
        "so_far": line(across[:: paths.stride][: len(so_far)], axis.place(so_far)),
        "equations": line(*equations[:, : live.row + 1]) if live.counted else "",
        "ahead": line(*equations[:, live.row :]),
        "dashed": bool(live.counted),
        "stride": paths.stride,
        "unit": live.model.spec.time_unit,
    }
