"""Checking a TOML file's tables against pydantic models, with errors in plain words."""

import math
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from ecosystem.errors import InputError, suggest
from ecosystem.positions import Position

SectionT = TypeVar("SectionT", bound="Section")


class Section(BaseModel):
    """A section of a file: a TOML table. Unknown keys are errors, and nothing is coerced."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def quantity(value: object) -> object:
    """A number or an expression, checked."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("should be a number, or an expression in quotes")
    if isinstance(value, int) and abs(value) > 1e300:
        raise ValueError("is too large")
    if isinstance(value, float) and math.isnan(value):
        raise ValueError("should be a number, not nan")
    # As text, infinity survives being written to JSON.
    return repr(value) if value in (math.inf, -math.inf) else value


def short_for(key: str, **fixed: object) -> BeforeValidator:
    """Let a bare value stand for a table with that one key."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value} | fixed)


def joined_keys(table: object) -> object:
    """Read `{ newt.egg = 1 }`, which TOML nests, as `{ "newt.egg" = 1 }`."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, object] = {}
    for key, value in table.items():
        nested: Any = joined_keys(value) if isinstance(value, dict) else {None: value}
        flat |= {key if part is None else f"{key}.{part}": v for part, v in nested.items()}
    return flat


Quantity = Annotated[float | str, BeforeValidator(quantity)]
Pair = Annotated[list[Quantity], Field(min_length=2, max_length=2)]
Positive = Annotated[float, Field(gt=0)]
ByName = Annotated[dict[str, Quantity], BeforeValidator(joined_keys)]
NameByName = Annotated[dict[str, str], BeforeValidator(joined_keys)]
CountByName = Annotated[
    dict[str, Annotated[int, Field(ge=1, le=1_000_000)]], BeforeValidator(joined_keys)
]

_WANTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "dict_type": "a table",
    "list_type": "a list; for a list of tables, write [[double brackets]]",
}


def validate(kind: type[SectionT], document: object, place: Position) -> SectionT:
    """The document as a `kind`, or an error for its first fault."""
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        faults = error.errors()
    # A misspelt key also makes the right one missing, and the misspelling is the cause.
    fault = min(faults, key=lambda fault: fault["type"] != "extra_forbidden")
    path = fault["loc"][:-1] if fault["type"] == "missing" else fault["loc"]
    table = fault["loc"] if fault["type"] == "model_type" else fault["loc"][:-1]
    cause = _cause(fault, lambda: _keys_at(kind, table))
    position = Position(place.source, (*place.path, *path))
    raise _bracket_error(fault, position) or position.error(cause)


def _bracket_error(fault: ErrorDetails, position: Position) -> InputError | None:
    """One table where a list of them is wanted, or the other way round."""
    match fault["type"], fault["input"]:
        case "list_type", dict():
            return position.bracket_error(repeats=True)
        case kind, [dict(), *_] if kind != "extra_forbidden":
            return position.bracket_error(repeats=False)
    return None


def _cause(fault: ErrorDetails, allowed: Callable[[], list[str]]) -> str:
    if fault["type"] == "extra_forbidden":
        hint = suggest(str(fault["loc"][-1]), allowed(), most_listed=40)
        listed = f" The keys here are: {', '.join(allowed())}." if hint.endswith("?") else ""
        return f"unknown key. {hint}{listed}"
    if fault["type"] == "model_type":
        return f"should be a table. Its keys are: {', '.join(allowed())}."
    if fault["type"] == "missing":
        return f'needs "{fault["loc"][-1]}".'
    if fault["type"] in _WANTED:
        return f"should be {_WANTED[fault['type']]}."
    message = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return message[0].lower() + message[1:].replace(" after validation", "") + "."


def _keys_at(kind: type[BaseModel], path: tuple[str | int, ...]) -> list[str]:
    parts = list(path)
    while parts:
        fields = {field.alias or name: field for name, field in kind.model_fields.items()}
        annotation = fields[str(parts.pop(0))].annotation
        kind, containers = _table_inside(annotation) or (kind, 0)
        parts = parts[containers:]
    return [field.alias or name for name, field in kind.model_fields.items()]


def _table_inside(annotation: Any) -> tuple[type[BaseModel], int] | None:
    """The table type within an annotation, and how many lists or dicts hold it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation, 0
    for argument in get_args(annotation):
        if found := _table_inside(argument):
            return found[0], found[1] + (getattr(annotation, "__origin__", None) in (list, dict))
    return None
