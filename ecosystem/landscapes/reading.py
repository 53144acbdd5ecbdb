"""Reading `[landscape]`, once any tables and rasters have been put into it."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ecosystem.errors import suggest
from ecosystem.landscapes.patches import (
    AXES,
    MAX_CELLS,
    MAX_PATCHES,
    Array,
    Grid,
    Patches,
    cell_name,
)
from ecosystem.namespace import Namespace
from ecosystem.positions import Position
from ecosystem.schema import SEXES, LandscapeSection
from ecosystem.tables.headings import own_key_for

Row = Mapping[str, float | str]

_ON_A_PLANE, _ON_THE_GLOBE = ("x", "y"), ("longitude", "latitude")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_AREA = "patch area"  # apart from any parameter that is called "area"


def read_patches(table: LandscapeSection, place: Position, names: Namespace) -> Patches:
    """The patches, whose area and position expressions may from now on use."""
    if table.grid:
        patches = _cells(table, place, names)
    elif table.patches:
        for key in sorted({"wrap", "cell_size", "origin", "layers"} & table.model_fields_set):
            raise (place / key).error(f'"{key}" needs "grid".')
        patches = _listed(table, table.patches, place)
    else:
        raise place.error('needs "patches" or "grid".')
    patches = _with_rows(patches, table.patches or [], names)
    check_sexes(patches, patches.given, names)
    names.give_by_patch("patch.area", patches.areas)
    for axis, column in zip(AXES, patches.coordinates.T, strict=False):
        names.give_by_patch(f"patch.{axis}", column)
    return patches


def _listed(
    table: LandscapeSection, rows: list[dict[str, float | str]], place: Position
) -> Patches:
    at = place / "patches"
    _check_count(len(rows), at)
    numbers: dict[str, int] = {}
    for number, row in enumerate(rows):
        name = _name_in(row, at / number)
        if numbers.setdefault(name, number) != number:
            raise (at / number / "patch").error(f'another patch is already called "{name}".')
    is_on_globe = any(key in row for row in rows for key in _ON_THE_GLOBE)
    if is_on_globe and table.coordinates == "plane":
        raise (place / "coordinates").error("these patches have longitudes and latitudes.")
    axes = _ON_THE_GLOBE if is_on_globe else _ON_A_PLANE
    given = [key for key in axes if is_on_globe or any(key in row for row in rows)]
    if given == ["y"] or (table.coordinates == "degrees" and len(given) < 2):
        raise at.error(f'a position needs both "{axes[0]}" and "{axes[1]}".')
    coordinates = [[_number(row, key, at / n) for key in given] for n, row in enumerate(rows)]
    patches = Patches(
        names=tuple(numbers),
        coordinates=np.array(coordinates).reshape(len(rows), len(given)),
        in_degrees=is_on_globe or table.coordinates == "degrees",
        areas=np.ones(len(rows)),
        given={},
        grid=None,
        place=place,
        rows=np.arange(len(rows)),
    )
    _check_degrees(patches)
    return patches


def _cells(table: LandscapeSection, place: Position, names: Namespace) -> Patches:
    shape = tuple(table.grid or ())
    if not table.layers or math.prod(shape) > MAX_CELLS:
        _check_count(math.prod(shape), place / "grid")
    if (table.origin or table.layers or table.coordinates == "degrees") and len(shape) != 2:
        hint = f". For one row, write grid = [{shape[0]}, 1]"
        raise (place / "grid").error(
            f"a map has two axes{hint if len(shape) == 1 else ', as in grid = [50, 40]'}."
        )
    if table.wrap and table.coordinates == "degrees":
        raise (place / "wrap").error("a grid of longitudes and latitudes cannot wrap.")
    layers: dict[str, Array] = {}
    for key, rows in table.layers.items():
        at = place / "layers" / key
        if (name := _proper(key, names, place / "layers")) in layers:
            raise at.error(f'another layer already gives "{name}".')
        layers[name] = _layer(rows, shape, at)
        if _counts_from_zero(name, names) and len(below := np.argwhere(layers[name] < 0)):
            cell = below[0].tolist()
            raise (at / (shape[1] - 1 - cell[1])).error(
                f"should be 0 or more, not {layers[name][*cell]:g}, in {cell_name(cell)}."
            )
    is_patch = np.ones(shape, bool)
    for layer in layers.values():
        is_patch &= ~np.isnan(layer)
    if _AREA in layers:
        is_patch &= layers[_AREA] != 0
    if not is_patch.any():
        raise (place / "layers").error("no cell has a value in every layer, so there is no patch.")
    _check_count(int(is_patch.sum()), place / "layers")
    cells = np.argwhere(is_patch)
    given = {name: layer[is_patch] for name, layer in layers.items()}
    patches = Patches(
        names=tuple(map(cell_name, cells.tolist())),
        coordinates=cells * table.cell_size + np.array(table.origin or 0.0),
        in_degrees=table.coordinates == "degrees",
        areas=given.pop(_AREA, np.ones(len(cells))),
        given=given,
        grid=Grid(shape, table.wrap, table.cell_size, cells),
        place=place,
        rows=np.full(len(cells), -1),
    )
    _check_degrees(patches)
    return patches


def _layer(rows: list[list[object]], shape: tuple[int, ...], place: Position) -> Array:
    """By x and then y, with NaN where there is no patch."""
    if len(rows) != shape[1] or any(len(row) != shape[0] for row in rows):
        raise place.error(f"should have {shape[1]} rows of {shape[0]} cells, as the grid has.")
    for number, row in enumerate(rows):
        for cell in row:
            is_number = type(cell) in (int, float) and abs(cell) < 1e300  # type: ignore[arg-type]
            if not is_number and cell != "":
                raise (place / number).error(f'a cell is a number, or "" for none, not {cell!r}.')
    return np.array([[math.nan if c == "" else c for c in row] for row in rows], float)[::-1].T


def _with_rows(patches: Patches, rows: list[dict[str, float | str]], names: Namespace) -> Patches:
    """With the areas and values that some rows give. On a grid they need not list every cell."""
    given = {_AREA: patches.areas, **patches.given}
    located = {"patch", *AXES[: patches.coordinates.shape[1]]}
    if not patches.grid and any(key in rows[0] for key in _ON_THE_GLOBE):
        located = {"patch", *_ON_THE_GLOBE}
    proper: dict[str, str] = {}
    for number, row in enumerate(rows):
        at = patches.place / "patches" / number
        patch = _cell_of(row, patches, at) if patches.grid else number
        if patches.rows[patch] not in (-1, number):
            raise at.error(f'the patch "{patches.names[patch]}" is already listed.')
        patches.rows[patch] = number
        keys: dict[str, str] = {}
        for key in (key for key in row if key not in located):
            if key not in proper:
                _refuse_other_position(key, patches, names, at)
                proper[key] = _proper(key, names, at)
            if keys.setdefault(name := proper[key], key) != key:
                raise (at / key).error(f'"{keys[name]}" gives this too; give it once.')
            if name not in given:
                given[name] = np.full(len(patches), math.nan)
            value = given[name][patch] = _number(row, key, at)
            if name == _AREA and not value > 0:
                raise (at / key).error(f"an area should be above 0, not {value:g}.")
            if value < 0 and _counts_from_zero(name, names):
                raise (at / key).error(f"the start of {name} should be 0 or more, not {value:g}.")
    return replace(patches, areas=given.pop(_AREA), given=dict(sorted(given.items())))


def _counts_from_zero(name: str, names: Namespace) -> bool:
    """Whether it is an area or a number of animals."""
    return names.kinds.get(name, "species") == "species"


def _refuse_other_position(key: str, patches: Patches, names: Namespace, place: Position) -> None:
    if key != "area" and key in patches.own_keys:
        hint = f' For the model\'s own {key}, write "start.{key}".' if key in names.kinds else ""
        raise (place / key).error(f'these patches are not placed by "{key}".{hint}')


def _cell_of(row: Row, patches: Patches, place: Position) -> int:
    assert patches.grid
    axes = AXES[: len(patches.grid.shape)]
    if "patch" in row and not any(axis in row for axis in axes):
        return patches.find(_name_in(row, place), place / "patch")
    cell = [_number(row, axis, place) for axis in axes]
    if any(number % 1 for number in cell):
        raise place.error("on a grid, x and y count whole cells from 0.")
    name = cell_name([int(number) for number in cell])
    if row.get("patch", name) != name:
        raise (place / "patch").error(f'the cell at this position is called "{name}".')
    return patches.find(name, place)


def name_given_by(key: str, names: Namespace) -> str:
    """The name of the model that a patch's key or a layer stands for, which is not yet checked."""
    name = names.aliases.get(key, key)
    name = name.removeprefix("start.") if name not in names.kinds else name
    return names.aliases.get(name, name)


def _proper(key: str, names: Namespace, place: Position) -> str:
    if key == "area":
        return _AREA
    name = name_given_by(key, names)
    if names.kinds.get(name) in ("parameters", "pools"):
        return name
    if name in names.kinds and names.kinds[name] != "species":
        raise (place / key).error(
            f'"{key}" is in [{names.kinds[name]}]. A patch has its own parameters and starts, so '
            "write it in terms of a parameter."
        )
    if name in names.kinds or name in names.sex_counts or name in names.stocks_of:
        return names.animals(name, place / key)
    choices = ["area", *names.named("parameters", "species", "pools")]
    hint = names.hint(key, choices) if "." in key else suggest(key, choices)
    if (own := own_key_for(key)) and own != key:
        hint = f'Did you mean "{own}"?'
    raise (place / key).error(f'no parameter or stock "{key}". {hint}')


def _name_in(row: Row, place: Position) -> str:
    if (name := row.get("patch", "")) == "":
        raise place.error('needs "patch", which is its name.')
    if isinstance(name, str) and _CONTROL.search(name):
        raise (place / "patch").error(f"a name cannot hold a line break or control code: {name!r}.")
    return name if isinstance(name, str) else f"{name:.15g}"


def _number(row: Row, key: str, place: Position) -> float:
    if key not in row:
        raise place.error(f'needs "{key}".')
    if isinstance(value := row[key], str):
        raise (place / key).error(f'should be a number, not "{value}".')
    return value


def _check_count(count: int, place: Position) -> None:
    if count > MAX_PATCHES:
        raise place.error(f"{count:,} patches is over the limit of {MAX_PATCHES:,}.")


def _check_degrees(patches: Patches) -> None:
    if patches.in_degrees and (wrong := (np.abs(patches.coordinates) > (360, 90)).any(1)).any():
        longitude, latitude = patches.coordinates[number := int(wrong.argmax())]
        could_swap = abs(longitude) <= 90 and abs(latitude) <= 360
        hint = "The two may be swapped." if could_swap else "They should be in degrees."
        raise patches.place_of(number).error(
            f"there is no longitude {longitude:g} and latitude {latitude:g}. {hint}"
        )


def check_sexes(patches: Patches, given: Mapping[str, Array], names: Namespace) -> None:
    """A patch that gives one sex of a stock cannot give the whole stock too."""
    for name in sorted(given.keys() & names.sex_counts):
        stock, sex = name.rsplit(".", 1)
        both = ~np.isnan(given[name] + given.get(stock, math.nan))
        if both.any():
            other = f"{stock}.{SEXES[sex == SEXES[0]]}"
            raise patches.place_of(patch := int(both.argmax())).error(
                f'the patch "{patches.names[patch]}" has both "{stock}" and "{name}". Give the '
                f'whole, or "{name}" and "{other}".'
            )


def check_not_degrees(table: LandscapeSection, patches: Patches, reach: float | None) -> None:
    """Refuse to measure distances on a plane between what look like longitudes and latitudes.

    Args:
        reach: A distance that the model uses, if one is known.
    """
    points = patches.coordinates
    if table.coordinates or patches.in_degrees or points.shape[1] != 2:
        return
    if patches.grid and not table.origin:
        return
    # In either order, and for most of the patches, since one may be mistyped.
    sizes = np.sort(np.abs(points), axis=1)
    suspects = points[(sizes <= (90, 360)).all(axis=1)]
    if 2 * len(suspects) <= len(points):
        return
    # Round numbers that count from one corner were laid out by hand, and not surveyed.
    corner, step = suspects.min(axis=0), patches.grid.cell_size if patches.grid else 1
    is_laid_out = not (suspects % 0.5).any() and ((corner >= 0) & (corner <= max(step, 1))).all()
    if not is_laid_out or (reach or 0) > max(10 * np.ptp(points, axis=0).max(), 50):
        raise patches.place.error(
            "x and y could be longitude and latitude, and the model measures distances. Add "
            'coordinates = "degrees", for distances in metres on the globe, or coordinates = '
            '"plane", for distances in the units of x and y.'
        )
