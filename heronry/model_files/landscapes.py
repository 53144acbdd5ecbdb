"""Phrases and tables for a landscape, and for the moves between its patches."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ecosystem.expressions import ZERO
from ecosystem.landscapes.patches import Array
from ecosystem.landscapes.values import Ways
from ecosystem.model import Ecosystem
from ecosystem.parts import Dispersal
from heronry.model_files.phrases import group_text, table_at, written
from heronry.shared.listing import Listing
from heronry.shared.wording import counted


def habitat_text(model: Ecosystem) -> str:
    """The patches in a few sentences; nothing, if there is no landscape."""
    if not model.landscape:
        return ""
    patches, layout = model.landscape.patches, ""
    if grid := patches.grid:
        layout = f" on a grid of {' by '.join(map(str, grid.shape))}"
        layout += ", whose opposite edges meet" if grid.wraps else ""
    count = f"{len(patches):,} {'patch' if len(patches) == 1 else 'patches'}"
    return (
        f"The landscape has {count}{layout}, with a total area of {patches.areas.sum():,.6g}. "
        "Each patch is well mixed and runs the whole model. Starts and numbers are for each unit "
        "of area, and a patch's own values take the place of the file's."
    )


def differences(model: Ecosystem) -> Listing:
    """The range of whatever the patches do not all take from the file."""
    rows = []
    if model.landscape:
        areas, constants = model.landscape.patches.areas, model.by_patch.constants
        columns = {"area": areas} if (areas != 1).any() else {}
        columns |= {name: constants[name] for name in model.parameters if name in constants}
        densities = model.network.by_stock(model.by_patch.densities)
        for stock, column in zip(model.stocks, densities.T, strict=True):
            if np.ptp(column):
                columns[f"{stock} at the start, in all"] = column * areas
        rows = [[name, *_spread(column)] for name, column in columns.items()]
    return Listing.of("Patches", ["in one patch", "least", "mean", "most"], rows)


def journeys(model: Ecosystem) -> Listing:
    """Where each dispersal and translocation takes its animals, and what befalls them."""
    rows = []
    for dispersal, name in model.landscape.dispersals.items() if model.landscape else ():
        ways, table = model.by_patch.ways[dispersal], table_at(model, dispersal.place)
        links, risks = counted(len(ways.shares), "link"), "; ".join(_risks(dispersal, table))
        distance = _mean_distance(ways)
        if distance and model.landscape and model.landscape.patches.in_degrees:
            distance += " m"
        rows.append([name, _destination(model, table), links, distance, risks])
    return Listing.of("Journeys", ["event", "to", "by", "mean distance", "and then"], rows)


def departure_text(model: Ecosystem, dispersal: Dispersal) -> str:
    """Who sets out at a set time."""
    table, who = table_at(model, dispersal.place), group_text(model, dispersal.of)
    links = getattr(table, "links", None)
    if dispersal.share:
        factors = [] if table.share is None else [written(table.share)]
        chance = " times ".join([*factors, "that of each link"] if links else factors)
        text = f"each {who} sets out with chance {chance}"
    elif table.animals is not None:
        text = f"{written(table.animals)} {who} set out"
    else:
        text = f"{written(table.number)} {who} for each unit of area set out"
    return text + (f" from {table.from_}" if hasattr(table, "from_") else "")


def _spread(column: Array) -> list[str]:
    return [f"{value:.6g}" for value in (column.min(), column.mean(), column.max())]


def _destination(model: Ecosystem, table: Any) -> str:
    assert model.landscape
    if hasattr(table, "to"):
        return str(table.to)
    if table.links:
        return "the end of a listed link"
    if kernel := table.kernel:
        unit = " m" if model.landscape.patches.in_degrees else ""
        within = f" within {written(kernel.cutoff)}{unit}" if kernel.cutoff else ""
        if kernel.mean is None:
            return f"any other patch{within}"
        mean = f"{written(kernel.mean)}{unit}"
        return f"any other patch{within}, by a kernel ({kernel.shape}, mean {mean})"
    if model.landscape.patches.grid:
        return "a neighbouring cell" + (", diagonals included" if table.neighbours == 8 else "")
    return "any other patch"


def _mean_distance(ways: Ways) -> str:
    """That of those who set out, were there as many animals in each patch."""
    weights = ways.shares * ways.links.outflows[ways.links.origins]
    if not weights.sum() or np.isnan(ways.distances).any():
        return ""
    return f"{np.average(ways.distances, weights=weights):.4g}"


def _risks(dispersal: Dispersal, table: Any) -> Iterator[str]:
    if dispersal.mortality != ZERO:
        yield f"dies on the way with chance {written(table.mortality)}"
    if dispersal.settlement:
        otherwise = "returns" if dispersal.returns else "dies"
        yield f"settles with chance {written(table.settlement)}, or else {otherwise}"
