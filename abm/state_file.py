"""The file of a saved state: a zip of plain arrays and one JSON record, with no pickles.

docs/individuals.md describes the format. The names here are the format's, and never change with
the kernels'.
"""

import io
import json
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, PlainSerializer, ValidationError

from abm.checkpoint import packed, require
from ecosystem.errors import InputError
from ecosystem.kernels.evaluate import Records

FORMAT = 2
MAX_STATE_BYTES = 8 * 2**30

Arrays = dict[str, Records]

# The stored columns of each kind of record. A kernel's field of another name needs a mapping here.
_ANIMAL = ("id", "parent", "born", "offspring", "kills")
_DETAIL = ("founder", "entered", "parent_age", "traits")
_TIMER = ("compartment", "index", "channel", "due")
_HISTORY = ("compartment", "cause", "killer", "left")

_RECORD = "state.json"
_NOT_A_STATE = "not a saved Heronry state, or a damaged one"
# What zipfile, NumPy and json raise at bytes that they cannot read.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, SyntaxError, TokenError)

_Whole = Annotated[int, Field(ge=0)]
_Word = Annotated[int, Field(ge=0, lt=2**64)]
_Stream = tuple[_Word, _Word, _Word, _Word, Literal[0, 1], Annotated[int, Field(ge=0, lt=2**32)]]


class _Series(BaseModel):
    due: Annotated[float, PlainSerializer(repr)]  # JSON has no infinity
    count: _Whole
    scores: list[float]
    rng: _Stream


class _Run(BaseModel):
    time: Annotated[float, Field(allow_inf_nan=False)]
    constants: dict[str, float]
    timeline: dict[str, _Series]
    rules_hold: list[bool]
    action_changes: list[tuple[str, str, str, float]]


class Header(BaseModel):
    """The JSON record. `run` is what `Run.saved` gives, and `checkpoint` is that one's version."""

    format: int = FORMAT
    name: str
    scenario: str | None
    model: dict[str, Any]
    seed: _Whole
    replicate: _Whole
    run: _Run
    actions_rng: _Stream
    causes: list[str]
    history_limit: int
    history_halvings: dict[str, _Whole]
    checkpoint: int = 1
    # Of a landscape: the time, seed and replicate of each branch that its weather has taken.
    branches: list[tuple[Annotated[float, Field(allow_inf_nan=False)], _Whole, _Whole]] = []
    first_seed: tuple[_Whole, _Whole] | None = None


def record_columns(
    animals: Records, details: Records, timers: Records, histories: Arrays, *more: str
) -> Arrays:
    """Views of the kernel's fields, by their stored names. Timers and histories may have `more`."""
    groups = [("animals", animals, _ANIMAL), ("details", details, _DETAIL)]
    fields = [*groups, ("timers", timers, _TIMER + more)]
    for stock, stays in histories.items():
        kinds = [(stays, _HISTORY + more), (stays["animal"], _ANIMAL), (stays["detail"], _DETAIL)]
        fields += [(f"histories.{stock}", records, names) for records, names in kinds]
    return {f"{name}.{f}": records[f] for name, records, names in fields for f in names}


def stored(
    arrays: Arrays, name: str, kind: type | np.dtype, shape: tuple[int, ...] = ()
) -> Records:
    """An array that must be there, with its type and perhaps its shape."""
    array: Records = arrays.get(name, np.array(None))
    require(array.dtype == kind and array.ndim and shape in ((), array.shape))
    return array


def to_bytes(header: Header, arrays: Arrays) -> bytes:
    """The contents of a file."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.writestr(_RECORD, json.dumps(header.model_dump(), indent=1))
    return buffer.getvalue()


def read(path: Path | str) -> tuple[Header, Arrays]:
    """The contents of a file of this format or an earlier one."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_STATE_BYTES:
                raise InputError(f"over the limit of {MAX_STATE_BYTES >> 30} GB.")
            record = json.loads(archive.read(_RECORD))
            if isinstance(record, dict) and (given := record["format"]) not in (1, FORMAT):
                raise InputError(
                    f"this version of Heronry reads states of formats 1 to {FORMAT}, not {given!r}."
                )
            header = Header.model_validate(record)
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return header, {n[:-4]: np.lib.format.read_array(archive.open(n)) for n in names}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}.") from None
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"])) or "all"
        raise InputError(f"{_NOT_A_STATE}: {key} in its {_RECORD} is wrong.") from None
    except (*_UNREADABLE, KeyError, ValueError):
        raise InputError(f"{_NOT_A_STATE}.") from None


# Format 1 was a copy of the kernel's arrays. These made up what is now version 1 of the checkpoint.
_MEMORY_IN_FORMAT_1 = {
    "clock": "columns refreshes immediate candidate mean_wait window window_end pool_time "
    "pool_step seen time horizon stale drawn",
    "compartments": "low high width churn oldest level level_now reach_down reach_up trait_low "
    "trait_high",
    "channels": "carried carried_now lowest_rate upper pairs_to_be_sure pairs_to_be_possible",
    "columns": "threshold choices",
    "rules": "holds",
    "supply": "a b c counter for_channel for_animals level wait",
}


def from_format_1(old: Arrays, scale: float) -> Arrays:
    """The arrays of format 2, from those of format 1."""
    memory = [f"{a}.{field}" for a, each in _MEMORY_IN_FORMAT_1.items() for field in each.split()]
    try:
        amounts = old["compartments.count"] + old["compartments.level_now"] * scale
        new = {
            "compartments.amount": amounts[:-1],
            "events.total": old["channels.fired"] + old["channels.carried_now"] * scale,
            "events.young": old["channels.born"],
            "events.released": old["channels.released"],
            "events.first_release": old["channels.first_due"],
            "next_id": old["clock.next_id"],
            "checkpoint": packed([old[name] for name in (*memory, "rng", "lows", "highs")]),
        }
    except (KeyError, ValueError):
        raise InputError(f"{_NOT_A_STATE}.") from None
    for name, records in old.items():
        require(records.ndim)
        for field in records.dtype.names or ():
            inner = records[field].dtype.names  # a life history holds an animal and its details
            columns = {f: records[field][f] for f in inner} if inner else {field: records[field]}
            new |= {f"{name}.{column}": values for column, values in columns.items()}
    return new
