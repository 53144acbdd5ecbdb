"""Saying where in a TOML file something is, so that every error starts with its place."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

from ecosystem.errors import InputError

KeyPath = tuple[str | int, ...]
INHERITED = -1  # no key, nor any place in a list

_LONGEST_VALUE = 400  # lines; past this a place is given without its line
MAX_KEY_PARTS = 100  # tomllib's memory grows with the square of this

_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
_NEXT_PART = rf"(?:[ \t]*+\.[ \t]*+{_PART})"
_LONG_TEXT = r'''"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"*''' + r"""|'''(?:[^']|'(?!''))*+'*"""
_TOKEN = re.compile(
    rf"{_LONG_TEXT}|#.*|{_PART}{_NEXT_PART}{{0,{MAX_KEY_PARTS - 1}}}+(?P<excess>{_NEXT_PART})?"
)
_HEADER = re.compile(r"\s*(?P<opens>\[\[?)(?P<name>[^\[\]=,]+)(?P<closes>\]\]?)\s*(#.*)?")


@dataclass(frozen=True)
class Base:
    """The file that another extends.

    Attributes:
        moved: Where each key of the two together was written. In this one, after `INHERITED`.
        parameters: The names of its own.
    """

    source: "Source"
    moved: Mapping[KeyPath, KeyPath]
    parameters: Collection[str]


@dataclass(frozen=True)
class Source:
    """A file's name and text.

    Attributes:
        moved: Where a scenario wrote each key that it overrode.
        folder: Where the tables that it names are. With None, it may name none.
        cells: The table, row or cell from which each key was read, if it was.
        base: The file that it extends, if any.
        patches_lost: Those that were left out when a shorter list took the place of theirs.
    """

    name: str
    text: str = ""
    moved: Mapping[KeyPath, KeyPath] = field(default_factory=dict)
    folder: Path | None = None
    cells: Mapping[KeyPath, str] = field(default_factory=dict)
    base: Base | None = None
    patches_lost: tuple[str, ...] = ()

    def at(self, *path: str | int) -> "Position":
        """The place of a key."""
        return Position(self, path)

    def written_path(self, path: KeyPath) -> KeyPath:
        """Where a key of the merged model was written."""
        path = followed(self.moved, path)
        return followed(self.base.moved, path) if self.base else path

    def line_of(self, path: KeyPath) -> int | None:
        """The line of a key, or of the nearest table around it."""
        for length in range(len(path), 0, -1):
            if path[:length] in self._lines:
                return self._lines[path[:length]]
        return None

    @cached_property
    def _lines(self) -> dict[KeyPath, int]:
        # tomllib keeps no positions, so each statement is parsed again on its own.
        lines: dict[KeyPath, int] = {}
        lengths: dict[KeyPath, int] = {}
        table: KeyPath = ()
        for number, text, parsed in _statements(self.text):
            if text.lstrip().startswith("["):
                table = _table_path(parsed, lengths)
                paths = [table[:length] for length in range(1, len(table) + 1)]
            else:
                paths = [table + path for path in _paths_in(parsed)]
            for path in paths:
                lines.setdefault(path, number)
        return lines


@dataclass(frozen=True)
class Position:
    """A key in a file. As text: `pond.toml:41: predation.prey`."""

    source: Source
    path: KeyPath = ()

    def __truediv__(self, key: str | int) -> "Position":
        return Position(self.source, (*self.path, key))

    @property
    def inherited(self) -> "Position | None":
        """Its place in the file that this one extends, if it was written there."""
        path = self.source.written_path(self.path)
        if self.source.base and path[:1] == (INHERITED,):
            return Position(self.source.base.source, path[1:])
        return None

    def __str__(self) -> str:
        if self.inherited:
            return str(self.inherited)
        cells, path = self.source.cells, self.path
        if read := [path[:end] for end in range(len(path) + 1) if path[:end] in cells]:
            return f"{Position(self.source, read[0])._as_written()}: {cells[read[-1]]}"
        return self._as_written()

    def _as_written(self) -> str:
        keys = ".".join(key for key in self.source.written_path(self.path) if isinstance(key, str))
        return f"{self.file_and_line()}: {keys}" if keys else self.file_and_line()

    def file_and_line(self) -> str:
        """As in `pond.toml:41`."""
        if self.inherited:
            return self.inherited.file_and_line()
        line = self.source.line_of(self.source.written_path(self.path))
        return f"{self.source.name}:{line}" if line else self.source.name

    def error(self, cause: object) -> InputError:
        """The error to raise for a fault here."""
        return InputError(f"{self}: {cause}")

    def bracket_error(self, *, repeats: bool) -> InputError | None:
        """The error for the header here, if its brackets do not say whether the table `repeats`."""
        if self.inherited:
            return self.inherited.bracket_error(repeats=repeats)
        number = self.source.line_of(self.source.written_path(self.path))
        header = _HEADER.fullmatch(self.source.text.split("\n")[number - 1]) if number else None
        if not header or (header["opens"] == "[[") == repeats:
            return None
        return InputError(f"{self.source.name}:{number}: {_brackets(header, repeats=repeats)}")


def parse_toml(source: Source, lists: Collection[str] = ()) -> dict[str, Any]:
    """The tables of a TOML file, or an error with the line. `lists` names those that may repeat."""
    for token in _TOKEN.finditer(source.text):
        if token["excess"]:
            number = source.text.count("\n", 0, token.start()) + 1
            raise InputError(
                f"{source.name}:{number}: a key may have at most {MAX_KEY_PARTS} dotted parts."
            )
    try:
        return tomllib.loads(source.text)
    except RecursionError:
        raise InputError(f"{source.name}: tables or lists are nested too deeply.") from None
    except ValueError as error:
        cause, _, position = str(error).partition(" (at ")
        found = re.search(r"line (\d+)", position)
        number = int(found[1]) if found else source.text.count("\n") + 1
        lines = source.text.split("\n")[:number]
        number, fault = _clash_of_brackets(lines, lists) or (
            number,
            f"not valid TOML: {cause}.{_syntax_hint(lines[-1].strip())}",
        )
        raise InputError(f"{source.name}:{number}: {fault}") from None


def followed(moved: Mapping[KeyPath, KeyPath], path: KeyPath) -> KeyPath:
    """Where a key was written, going by the longest start of its path that has moved."""
    for length in range(len(path), 0, -1):
        if path[:length] in moved:
            return moved[path[:length]] + path[length:]
    return path


def _clash_of_brackets(lines: list[str], lists: Collection[str]) -> tuple[int, str] | None:
    """The line and fault of the wrong header, where the last line's clashes with an earlier one."""
    if not (last := _HEADER.fullmatch(lines[-1])):
        return None
    name = last["name"].strip()
    headers = {
        number: header
        for number, header in enumerate(map(_HEADER.fullmatch, lines), 1)
        if header and header["name"].strip() == name
    }
    is_mixed = len({header["opens"] for header in headers.values()}) > 1
    if lists:  # a scenario has the keys of the top level, and a misspelt one is still meant
        key = re.sub(r"^scenarios\.[^.]+\.", "", name)
        repeats = bool(get_close_matches(key, lists, cutoff=0.85))
    elif not (repeats := is_mixed):
        return None
    for number, header in headers.items():
        if (header["opens"], header["closes"]) != (("[[", "]]") if repeats else ("[", "]")):
            return number, _brackets(header, repeats=repeats)
    return None


def _brackets(header: re.Match[str], *, repeats: bool) -> str:
    name = header["name"].strip()
    written = f"{header['opens']}{name}{header['closes']}"
    if repeats:
        return f"{written} needs double brackets, as there may be several: write [[{name}]]."
    return f"{written} needs single brackets, as there is only one: write [{name}]."


def _syntax_hint(line: str) -> str:
    if line.startswith("```"):
        return " Remove the lines of backticks, which are Markdown."
    if re.search("[“”‘’]", line):
        return ' Use straight quotes ("), not curly ones.'
    if re.search(r"[\xa0\u200b\u202f]", line):
        return " The line has an invisible space that is not the ordinary one."
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write decimals with a point, and no thousands separator."
    if re.search(r"=\s*-?\.\d", line):
        return " Put a 0 before the decimal point."
    if re.search(r"=\s*[^\s\"'\[{][^\"']*$", line):
        return " Put text and expressions in quotes."
    return ""


def _statements(text: str) -> Iterator[tuple[int, str, dict[str, Any]]]:
    lines = text.split("\n")
    first = 0
    for last in range(1, len(lines) + 1):
        if last - first > 1 and lines[last - 1].endswith(",") and "#" not in lines[last - 1]:
            continue  # a list goes on, and parsing it again at each line would take minutes
        statement = "\n".join(lines[first:last])
        try:
            parsed = tomllib.loads(statement)
        except ValueError:
            if last - first > _LONGEST_VALUE:
                return
            continue
        if parsed:
            yield first + 1, statement, parsed
        first = last


def _table_path(header: Any, lengths: dict[KeyPath, int]) -> KeyPath:
    path: KeyPath = ()
    while isinstance(header, dict) and header:
        ((key, header),) = header.items()
        path = (*path, key)
        if isinstance(header, list):
            lengths[path] = lengths.get(path, 0) + 1
        if path in lengths:
            path = (*path, lengths[path] - 1)
    return path


def _paths_in(table: dict[str, Any]) -> Iterator[KeyPath]:
    for key, value in table.items():
        yield (key,)
        if isinstance(value, dict):
            yield from ((key, *path) for path in _paths_in(value))
