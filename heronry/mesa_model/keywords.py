"""Reading the keywords that Mesa's tools pass to a model: seeds, parameters and `Scenario`s."""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from keyword import iskeyword
from numbers import Integral
from typing import Any

import numpy as np

from ecosystem.errors import InputError, suggest
from ecosystem.model import Ecosystem

_SETTINGS = ("scale", "until", "every", "replicate")
_OWN = ("model", "scenario", "seed", "rng", "values", *_SETTINGS)
_TAKEN = {*_OWN, "agent_classes", "self", "kwargs", "simulator"}


class KeywordError(InputError, TypeError):
    """A keyword that the model does not take. Python's own error for that is a `TypeError`."""


def keyword_of(name: str, model: Ecosystem) -> str:
    """The keyword for a parameter or stock: its name, with an underscore if that is taken."""
    keyword = name
    while (
        keyword in _TAKEN
        or iskeyword(keyword)
        or (keyword != name and keyword in (*model.parameters, *model.stocks))
    ):
        keyword += "_"
    return keyword


def values_in(
    model: Ecosystem, values: Any, keywords: Mapping[str, Any], fields: Mapping[str, Any]
) -> dict[str, Any]:
    """The parameters and starting stocks in `values`, the keywords and a `Scenario`'s fields.

    A `Scenario` may have other fields, for the user's agents, unless one looks like a misspelling.
    """
    names = {keyword_of(name, model): name for name in (*model.parameters, *model.stocks)}
    others = (*model.structure.names.aliases, *model.structure.names.sex_counts)
    known = {name: name for name in (*names.values(), *others)} | names
    fields = {key: value for key, value in fields.items() if key not in _OWN}
    if model.landscape:  # such as "K@Mill", which the model checks
        known |= {key: key for key in (*keywords, *fields) if "@" in key}
    for key in (*keywords, *fields):
        if key not in known and (key in keywords or get_close_matches(key, names, cutoff=0.85)):
            hint = suggest(key, [*names, *_OWN, "agent_classes"])
            raise KeywordError(f'{model.name}: no parameter or keyword "{key}". {hint}')
    if values is not None and not hasattr(values, "keys"):
        raise InputError(
            f"values should be a dict, not {values!r}. mesa.batch_run takes a dict apart, so put "
            "it in a list, or give each parameter as a keyword."
        )
    from_fields, from_keywords = (
        {known[key]: as_number(value) for key, value in each.items() if key in known}
        for each in (fields, keywords)
    )
    return from_fields | dict({} if values is None else values) | from_keywords


def keywords_again(
    model: Ecosystem, given: Mapping[str, Any], fields: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords of a call, with what the model read from the fields of its `Scenario`."""
    again = {key: fields[key] for key in _SETTINGS if key in fields}
    again |= {key: each for key, each in given.items() if key != "scenario" and each is not None}
    if from_fields := values_in(model, None, {}, fields):
        again["values"] = from_fields | dict(again.get("values", {}))
    return again


def as_number(value: Any) -> Any:
    """The number in what a text box holds. Anything else is left for its reader to judge."""
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value)
    return value


def replicate_of(replicate: Any) -> int:
    """A checked replicate number."""
    number = _as_whole(replicate)
    if not (isinstance(number, Integral) and int(number) >= 0):
        raise InputError(f"a replicate is a whole number, 0 or more, not {replicate!r}.")
    return int(number)


def seed_of(seed: Any, rng: Any) -> int:
    """The seed of the run, from either of Mesa's two keywords. With neither, it is drawn."""
    seed, rng = _as_whole(seed), _as_whole(rng)
    if isinstance(seed, str):  # any text will do for Mesa's `seed`, and a page must survive it
        seed = zlib.crc32(seed.strip().encode(errors="replace"))
    if seed is not None and rng is not None and not np.array_equal(seed, rng):
        raise InputError("give a seed as seed= or as rng=, not both.")
    given = rng if seed is None else seed
    try:
        generator = np.random.default_rng(given)
    except (TypeError, ValueError):
        raise InputError(f"a seed is a whole number, 0 or more, not {given!r}.") from None
    return int(given if isinstance(given, Integral) else generator.integers(10**9))


def _as_whole(value: Any) -> Any:
    """7 for the "7" of a text box or the 7.0 of a slider, and None for an empty box."""
    if isinstance(value, str) and not value.strip():
        return None
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, str) and value.strip().isdecimal():
        with suppress(ValueError):  # thousands of digits
            return int(value)
    return value
