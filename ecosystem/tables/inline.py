"""Putting the values of the tables that a model file names in the place of their names.

From then on the model is as if they had been typed in, so whatever stores it needs no table.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from ecosystem.errors import HeronryWarning, InputError
from ecosystem.positions import KeyPath, Position, Source
from ecosystem.tables.cells import Reading, Sheet, over_limit
from ecosystem.tables.entries import Inline
from ecosystem.tables.files import open_sheet
from ecosystem.tables.headings import PatchHeadings
from ecosystem.tables.links import feeding_key, read_links
from ecosystem.tables.matrix import read_matrix
from ecosystem.tables.model_names import declared_in, section, stages_in, stocks_in
from ecosystem.tables.names import Vocabulary, key
from ecosystem.tables.numerals import is_number
from ecosystem.tables.patches import link_meanings, read_patch_links, read_patches
from ecosystem.tables.records import find_header
from ecosystem.tables.references import Reference, references, references_in_file
from ecosystem.validation import Section, validate

# With more, the run.json that carries them could be too large to open as a model.
MOST_ENTRIES = 50_000

_OF_LANDSCAPES = ("patches", "dispersal")


class _TableSection(Section):
    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class _LandscapeTableSection(_TableSection):
    skip: list[str] = Field(default=[])


@dataclass(frozen=True)
class _Cells(Mapping[KeyPath, str]):
    """The file, and the place in it, of each key that was read from one."""

    tables: dict[KeyPath, tuple[str, Mapping[KeyPath, str]]] = field(default_factory=dict)

    def __getitem__(self, path: KeyPath) -> str:
        for end in range(len(path) + 1):
            if path[:end] in self.tables:
                file, places = self.tables[path[:end]]
                return f"{file}: {places[path[end:]]}" if path[end:] else file
        raise KeyError(path)

    def __iter__(self) -> Iterator[KeyPath]:
        for path, (_, places) in self.tables.items():
            yield from (path + at for at in ((), *places))

    def __len__(self) -> int:
        return sum(1 + len(places) for _, places in self.tables.values())


class Tables:
    """The tables of one model file. Each is opened once, however many scenarios use it."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._sheets: dict[tuple[str, str], Sheet] = {}
        self._warned: set[str] = set()

    def put_into(self, document: dict[str, Any], source: Source) -> Source:
        """Change a merged model. The source that is returned knows the cell of each value."""
        cells, entries = _Cells(), 0
        for reference in references(document):
            place = source.at(*reference.path)
            sheet = self._sheet(reference, place)
            sheet = replace(sheet, notes=list(sheet.notes))
            try:
                value, places = _read(sheet, reference, document, _named(reference, place))
            except InputError as error:
                raise place.error(error) from None
            if reference.kind not in _OF_LANDSCAPES:
                entries += sum(map(len, value))
            if entries > MOST_ENTRIES:
                raise over_limit(str(place), MOST_ENTRIES, "entries in the tables of one model")
            reference.section[reference.key] = value
            cells.tables[reference.path] = sheet.source, places
            self._warn(sheet)
        return replace(source, cells=cells)

    def words(self, document: Mapping[str, Any], source: Source) -> set[str]:
        """The words in all the tables that can be opened, under any scenario."""
        words: set[str] = set()
        for reference in references_in_file(document):
            with suppress(InputError):
                words.update(_words(self._sheet(reference, source.at())))
        return words

    def _sheet(self, reference: Reference, place: Position) -> Sheet:
        table = _named(reference, place)
        known_as = repr(table), reference.kind
        if known_as not in self._sheets:
            try:
                self._sheets[known_as] = self._open(table, reference.kind)
            except InputError as error:
                raise place.error(error) from None
        return self._sheets[known_as]

    def _open(self, table: _TableSection, name: str) -> Sheet:
        if self._folder is None:
            raise InputError(
                "names a table, but this model was not read from a file, so there is no folder to "
                "look in. Write the values here, or give loads() a folder."
            )
        path = self._folder / table.file
        try:
            is_file = path.is_file()
        except (OSError, ValueError):  # not a name that a file could have
            is_file = False
        if not is_file:
            raise InputError(
                f"no file {str(path)!r}. Give a list of values, or the path of a CSV or xlsx table "
                "from the model file's folder."
            )
        reading = Reading(table.sheet, table.decimal, table.encoding, file_key=table.file)
        sheet = open_sheet(path, partial(_likeliness, name=name), reading)
        return replace(sheet, notes=[]) if _is_named_for(sheet, name) else sheet

    def _warn(self, sheet: Sheet) -> None:
        message = f"{sheet.source}: {' '.join(sheet.notes)}"
        if sheet.notes and message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, HeronryWarning, stacklevel=2)


def _named(reference: Reference, place: Position) -> _TableSection:
    written = reference.section[reference.key]
    kind = _LandscapeTableSection if reference.kind in _OF_LANDSCAPES else _TableSection
    return validate(kind, {"file": written} if isinstance(written, str) else written, place)


def _is_named_for(sheet: Sheet, name: str) -> bool:
    return key(sheet.name) == name or (name, key(sheet.name)) == ("dispersal", "links")


def _likeliness(sheet: Sheet, name: str) -> int:
    """A worksheet that is named for the key comes before any that only looks right."""
    if _is_named_for(sheet, name):
        return 3 if key(sheet.name) == name else 2
    meanings = {
        "links": feeding_key,
        "dispersal": link_meanings,
        "patches": PatchHeadings((), (), ()).meanings,
    }
    if name in meanings:
        return find_header(sheet, meanings[name]) is not None
    return any(is_number(cell) for row in sheet.rows[:50] for cell in row.cells)


def _read(
    sheet: Sheet, reference: Reference, document: Mapping[str, Any], table: _TableSection
) -> Inline:
    if isinstance(table, _LandscapeTableSection):
        if reference.kind == "dispersal":
            return read_patch_links(sheet, table.skip)
        on_grid = not section(document, "landscape").keys().isdisjoint({"grid", "layers"})
        return read_patches(sheet, _headings(document, on_grid), table.skip, on_grid=on_grid)
    if reference.kind == "links":
        names = declared_in(document, "parameters", "derived", "environment", "pools", "species")
        return read_links(sheet, Vocabulary(stocks_in(document, any_sex=True)), set(names))
    stages = stages_in(document)
    species = str(document["matrix"][reference.path[1]].get("of")).partition(".")[0]
    if species not in stages:
        return Inline([], {})
    return read_matrix(sheet, species, stages[species], of_young=reference.key == "fecundity")


def _headings(document: Mapping[str, Any], on_grid: bool) -> PatchHeadings:
    stages = [f"{name}.{stage}" for name, own in stages_in(document).items() for stage in own]
    return PatchHeadings(
        declared_in(document, "parameters", "pools"),
        stocks_in(document, any_sex=False),
        [*declared_in(document, "derived", "environment", "species"), *stages],
        on_grid=on_grid,
    )


def _words(sheet: Sheet) -> Iterator[str]:
    for row in sheet.rows:
        yield from re.findall(r"\w+", " ".join(c for c in row.cells if isinstance(c, str)))
