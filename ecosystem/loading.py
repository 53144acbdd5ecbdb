"""Finding a model by catalogue name or file, and loading it under a scenario."""

import json
import unicodedata
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecosystem.errors import HeronryWarning, InputError, suggest
from ecosystem.extending import MAX_DEPTH, extended, extension_of
from ecosystem.model import Ecosystem, build_model, check_format
from ecosystem.positions import Source, parse_toml
from ecosystem.scenarios import Scenarios, list_replaced
from ecosystem.schema import EVENT_KINDS
from ecosystem.tables.references import references, references_in_file
from ecosystem.text import read_text

if TYPE_CHECKING:
    from ecosystem.tables.inline import Tables

CATALOGUE = Path(__file__).parent / "catalogue"
MAX_FILE_BYTES = 2 * 2**20
MAX_LANDSCAPE_BYTES = 32 * 2**20  # of a model file that has its patches written out
MAX_RECORD_BYTES = 2**28  # of a run.json, which holds the values of all its tables

ModelLike = Ecosystem | str | PathLike[str]


@dataclass(frozen=True)
class ModelText:
    """A model file that has been read but not yet checked, with all its scenarios."""

    name: str
    source: Source
    document: Mapping[str, Any]
    scenario: str | None = None  # for a model that was stored with its scenario merged in
    extended_by: tuple[Path, ...] = ()  # the files that were opened on the way to this one

    @classmethod
    def parse(
        cls, text: str, *, file_name: str = "model.toml", folder: Path | None = None
    ) -> "ModelText":
        """From the text of a model file, whose tables are in `folder`."""
        # An accent can be saved as part of its letter or after it, and both look the same.
        source = Source(file_name, unicodedata.normalize("NFC", text), folder=folder)
        return cls(Path(file_name).stem, source, parse_toml(source, (*EVENT_KINDS, "citation")))

    @cached_property
    def scenarios(self) -> Scenarios:
        """The file's scenarios, ready to be merged."""
        check_format(self.document, self.source)
        document, source = dict(self.document), self.source
        if "extends" in document:
            own = extension_of(document, source)
            base = self._base(own.extends)
            document, source = extended(own, source, *base.merged(base.scenarios.default))
        return Scenarios(document, source, self._words_in_tables)

    def merged(self, scenario: str | None) -> tuple[dict[str, Any], Source]:
        """The keys under one scenario, with the values of any tables, and where each came from."""
        document, source = self.scenarios.merged(scenario)
        if any(references(document)):
            source = self._tables.put_into(document, source)
        return document, source

    def build(self, scenario: str | None = None) -> Ecosystem:
        """The checked model under one scenario, by default the file's own choice."""
        scenarios = self.scenarios
        chosen = None if scenario == self.scenario else scenario
        chosen = scenarios.default if chosen is None else chosen
        document, source = self.merged(chosen)
        named = chosen or self.scenario
        try:
            return build_model(document, source, self.name, named, scenarios.descriptions)
        except InputError as error:
            if not source.patches_lost:
                raise
            # The fault then shows in keys that were sound with the longer list.
            cause = f"{source.at('landscape', 'patches')}: {list_replaced(source.patches_lost)}"
            raise InputError(f"{error}\nThe cause may be at {cause}") from None

    @cached_property
    def names_tables(self) -> bool:
        """Whether the file, or any scenario in it, names a table."""
        return any(references_in_file(self.document))

    def _base(self, name: str) -> "ModelText":
        """The file that this one extends."""
        place, folder = self.source.at("extends"), self.source.folder
        if name in catalogue():
            path = model_path(name)
        elif folder is None:
            raise place.error(
                f'"{name}" is not in the catalogue, and this model was not read from a file, so '
                "there is no folder to look in. Give loads() a folder."
            )
        elif not _exists(path := folder / name):
            hint = "" if path.suffix else f" {suggest(name, catalogue())}"
            raise place.error(f"no catalogue model or file {str(path)!r}.{hint}")
        if path.resolve() in self.extended_by:
            raise place.error(f'circular: "{name}" extends this file, directly or through others.')
        if len(self.extended_by) >= MAX_DEPTH:
            raise place.error(f"at most {MAX_DEPTH} files may extend one another in a chain.")
        try:
            base = read_model(path)
        except InputError as error:
            raise place.error(error) from None
        return replace(base, extended_by=(*self.extended_by, path.resolve()))

    @cached_property
    def _tables(self) -> "Tables":
        from ecosystem.tables.inline import Tables  # only now, so that other models load sooner

        return Tables(self.source.folder)

    def _words_in_tables(self) -> set[str]:
        return self._tables.words(self.document, self.source) if self.names_tables else set()


def catalogue() -> list[str]:
    """The names of the models that come with Heronry.

    Example:
        >>> "pond" in heronry.catalogue()
        True
    """
    return sorted(path.stem for path in CATALOGUE.glob("*.toml"))


def model_path(model: str | PathLike[str]) -> Path:
    """The file that a catalogue name or a path stands for."""
    path = Path(model)
    if isinstance(model, str) and model in catalogue():
        return CATALOGUE / f"{model}.toml"
    if _exists(path):
        return path
    if _exists(Path(f"{model}.toml")):
        raise InputError(f'{model}: no such file. Did you mean "{model}.toml"?')
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{model}: no such file.")
    raise InputError(f'no model or file called "{model}". {suggest(str(model), catalogue())}')


def read_file(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a model or experiment file, with a warning if its encoding is a guess."""
    decoded = read_text(path, limit=limit)
    if decoded.guessed:
        message = f"{path}: not UTF-8, so read as {decoded.encoding}; check any accented names."
        warnings.warn(message, HeronryWarning, stacklevel=2)
    return decoded.text


def read_model(model: str | PathLike[str]) -> ModelText:
    """Read a catalogue model, a model file, or the `run.json` of an earlier run."""
    path = model_path(model)
    if path.suffix.lower() == ".json":
        return _from_record(read_file(path, MAX_RECORD_BYTES), path)
    text = read_file(path, MAX_LANDSCAPE_BYTES if _has_landscape(path) else MAX_FILE_BYTES)
    shown = path.name if path.parent == CATALOGUE else str(path)
    return ModelText.parse(text, file_name=shown, folder=path.parent)


def load(
    model: ModelLike, *, scenario: str | None = None, values: Mapping[str, float] | None = None
) -> Ecosystem:
    """Load and check a model.

    Args:
        model: A catalogue name, the path of a file, or a model that is already loaded.
        scenario: One of the file's scenarios; by default, its `default_scenario`.
        values: Other values for parameters, or for stocks at the start.

    Raises:
        InputError: With the file, line and cause.
    """
    if not isinstance(model, Ecosystem):
        model = read_model(model).build(scenario)
    elif scenario not in (None, model.scenario):
        raise InputError(f'{model.label} is already loaded; load it again for "{scenario}".')
    return model.with_values(values) if values else model


def loads(
    text: str, *, scenario: str | None = None, folder: str | PathLike[str] | None = None
) -> Ecosystem:
    """Load and check a model from the text of a model file.

    Args:
        text: The file's TOML.
        scenario: One of its scenarios; by default, its `default_scenario`.
        folder: Where the tables that it names are, and any file that it extends. Without one,
            no file is read, other than the catalogue's.

    Example:
        >>> heronry.loads('''
        ... format = 1
        ... species.vole = 100
        ... ''').stocks
        ('vole',)
    """
    return ModelText.parse(text, folder=None if folder is None else Path(folder)).build(scenario)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):  # not a name that a file could have
        return False


def _has_landscape(path: Path) -> bool:
    """Whether one starts within the size that any other model file may have."""
    with suppress(OSError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return b"landscape" in file.read(MAX_FILE_BYTES).replace(b"\0", b"")
    return False


def _from_record(text: str, path: Path) -> ModelText:
    with suppress(ValueError, RecursionError):
        match json.loads(text):
            case {"name": name, "model": dict(document)} as record:
                return ModelText(str(name), Source(str(path)), document, record.get("scenario"))
    raise InputError(f"{path}: not the run.json of a Heronry run.")
