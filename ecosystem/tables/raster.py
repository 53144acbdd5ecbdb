"""ESRI ASCII rasters, and the grid that those of one landscape must share."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ecosystem.errors import InputError
from ecosystem.landscapes.patches import MAX_CELLS, Array
from ecosystem.positions import Position
from ecosystem.tables.cells import Reading, Sheet, over_limit, quote
from ecosystem.tables.entries import Inline
from ecosystem.tables.files import MOST_MAP_BYTES
from ecosystem.tables.records import RecordPlaces
from ecosystem.text import decode, read_bytes, read_text

_ENTRY = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata(?:_value)?)\s+(\S+)",
    re.IGNORECASE,
)
_USUAL_NODATA = -9999.0
_SAME_WITHIN = 1e-3  # of a cell, since programs round a header's numbers differently
_MOST_PRJ_BYTES = 2**20
# Well-known text, whose projected systems hold a geographic one; and ArcInfo's older form.
_PROJECTED = re.compile(r"\bPROJ(CS|CRS|ECTEDCRS)\s*\[|^\s*Projection\s+(?!GEOGRAPHIC)\w", re.I)
_GEOGRAPHIC = re.compile(r"\bGEO(GCS|[GD]CRS|GRAPHICCRS)\s*\[|^\s*Projection\s+GEOGRAPHIC", re.I)
_WEB_MERCATOR = re.compile(r"(Web|Pseudo)[-_ ]Mercator", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Raster:
    """The cells of one file.

    Attributes:
        sheet: With no rows. It has the file's name and the notes.
        cells: A row for each y, from the north down, with NaN for no data.
        keys: Those of a `[landscape]` that its header gives, and `coordinates` if it has a `.prj`.
    """

    sheet: Sheet
    cells: Array
    keys: dict[str, Any]

    def inline(self) -> Inline:
        """As a model file would write it."""
        written = self.cells.astype(object)
        written[np.isnan(self.cells)] = ""
        return Inline(written.tolist(), RecordPlaces("row", range(1, len(written) + 1), {}))


def read_raster(path: Path, encoding: str | None) -> Raster:
    """The header may be in any order and case, and the rows may be wrapped."""
    sheet = Sheet(str(path), [], Reading())
    data = read_bytes(path, limit=MOST_MAP_BYTES)
    if data.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        raise sheet.error("a GeoTIFF. Save it as an ESRI ASCII raster (.asc).")
    header, body = _header(decode(data, place=sheet.source, encoding=encoding).text, sheet)
    shape = [_count(header, name, sheet) for name in ("ncols", "nrows")]
    if math.prod(shape) > MAX_CELLS:
        raise over_limit(sheet.source, MAX_CELLS, "cells")
    size = _cell_size(header, sheet)
    origin = [_centre(header, axis, size, sheet) for axis in "xy"]
    keys = {"grid": shape, "cell_size": size, "origin": origin}
    cells = _cells(body, shape, sheet)
    nodata = header.get("nodata", _USUAL_NODATA)
    # The least single-precision number is a common mark, and is written to any number of digits.
    cells[np.isclose(cells, nodata, rtol=1e-5 if abs(nodata) > 1e30 else 0, atol=0)] = math.nan
    if (wrong := np.abs(cells) > 1e30).any():
        place = _place(int(wrong.argmax()), shape)
        raise sheet.error("is too large. If it means no data, give it as NODATA_value.", at=place)
    return Raster(sheet, cells.reshape(shape[::-1]), keys | _system_beside(path))


def share_grid(landscape: dict[str, Any], rasters: list[tuple[Position, Raster]]) -> None:
    """Give a `[landscape]` the keys of its rasters, which must agree with it and each other."""
    given_by = dict.fromkeys(landscape, "the model file")
    for place, raster in rasters:
        cell = raster.keys["cell_size"] * _SAME_WITHIN
        within = {"cell_size": cell / max(raster.keys["grid"]), "origin": cell}
        for name, own in raster.keys.items():
            giver = given_by.setdefault(name, raster.sheet.source)
            if not _agree(settled := landscape.setdefault(name, own), own, within.get(name)):
                meaning = " (the centre of its south-western cell)" if name == "origin" else ""
                meaning = " (by its .prj file)" if name == "coordinates" else meaning
                raise place.error(
                    f"{raster.sheet.source} has {name} = {own!r}{meaning}, but {giver} has "
                    f"{settled!r}. All the layers must lie on one grid."
                )


def _agree(one: Any, other: Any, within: float | None) -> bool:
    if within is None:
        return bool(one == other)
    with suppress(TypeError, ValueError, OverflowError):
        return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=0, atol=within)
    return False


def _header(text: str, sheet: Sheet) -> tuple[dict[str, float], str]:
    header: dict[str, float] = {}
    end = 0
    while entry := _ENTRY.match(text, end):
        name = entry[1].lower().replace("centre", "center").removesuffix("_value")
        if name in header:
            raise sheet.error(f"its header gives {entry[1]} twice.")
        try:
            header[name] = float(_plain(entry[2]))
        except ValueError:
            header[name] = math.inf
        if math.isinf(header[name]) or (math.isnan(header[name]) and name != "nodata"):
            raise sheet.error(f"{entry[1]} should be a number, not {quote(entry[2])}.")
        end = entry.end()
    if not header:
        raise sheet.error(
            "not an ESRI ASCII raster, which starts with ncols, nrows, xllcorner, yllcorner and "
            "cellsize."
        )
    return header, text[end:]


def _count(header: dict[str, float], name: str, sheet: Sheet) -> int:
    if (count := header.get(name, 0)) < 1 or count % 1:
        raise sheet.error(f"its header needs {name}, a whole number above 0.")
    return int(count)


def _cell_size(header: dict[str, float], sheet: Sheet) -> float:
    across, up = (header.get(name, header.get("cellsize", 0)) for name in ("dx", "dy"))
    if not min(across, up) > 0:
        raise sheet.error("its header needs cellsize, a number above 0.")
    if not math.isclose(across, up, rel_tol=1e-6):
        raise sheet.error(f"its cells are {across:g} by {up:g}. Resample it to square cells.")
    return across


def _centre(header: dict[str, float], axis: str, size: float, sheet: Sheet) -> float:
    corner, centre = f"{axis}llcorner", f"{axis}llcenter"
    if (corner in header) == (centre in header):
        raise sheet.error(f"its header needs {corner} or {centre}, and not both.")
    return header[centre] if centre in header else float(f"{header[corner] + size / 2:.15g}")


def _cells(body: str, shape: list[int], sheet: Sheet) -> Array:
    count = math.prod(shape)
    if "," in body and "." in body:
        raise sheet.error("its cells have both commas and points. Use one decimal mark alone.")
    words = _plain(body).split(maxsplit=count)
    try:
        cells = np.array(words[:count], float)
    except ValueError:
        wrong = next(number for number, word in enumerate(words) if not _is_float(word))
        written = next(islice(re.finditer(r"\S+", body), wrong, None))[0]
        raise sheet.error(f"{quote(written)} is not a number.", at=_place(wrong, shape)) from None
    if len(words) != count:
        found = "more" if len(words) > count else f"{len(words):,}"
        raise sheet.error(
            f"its header gives {shape[1]:,} rows of {shape[0]:,} cells, which make {count:,}, "
            f"but it has {found}."
        )
    if "," in body:
        sheet.notes.append("Read commas as decimal marks.")
    return cells


def _plain(numbers: str) -> str:
    """The format has no thousands separator, so a comma is a decimal mark. R may write NA."""
    return re.sub(r"NA\b", "nan", numbers.replace(",", ".").replace("−", "-"))


def _is_float(word: str) -> bool:
    with suppress(ValueError):
        float(word)
        return True
    return False


def _place(number: int, shape: list[int]) -> str:
    row, column = divmod(number, shape[0])
    return f"row {row + 1}, column {column + 1}"


def _system_beside(path: Path) -> dict[str, str]:
    for prj in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if not prj.is_file():
            continue
        text = read_text(prj, limit=_MOST_PRJ_BYTES).text.strip()
        if _WEB_MERCATOR.search(text):
            raise InputError(
                f"{prj}: this is Web Mercator, which stretches distances away from the equator. "
                "Save the raster in a local projection, or in longitude and latitude."
            )
        if _PROJECTED.search(text):
            return {"coordinates": "plane"}
        if _GEOGRAPHIC.search(text):
            return {"coordinates": "degrees"}
    return {}
