"""The names of a model that has not been checked yet, which its tables may use.

Faults in the rest of the file are left for its own checks to name.
"""

from collections.abc import Mapping
from typing import Any

from ecosystem.schema import SEXES


def section(holder: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The keys of one of its tables; none, if it is missing or is no table."""
    value = holder.get(name)
    return value if isinstance(value, dict) else {}


def stages_in(document: Mapping[str, Any]) -> dict[str, list[str]]:
    """Those of each species."""
    species = section(document, "species")
    return {name: list(section(section(species, name), "stages")) or [name] for name in species}


def stocks_in(document: Mapping[str, Any], *, any_sex: bool) -> list[str]:
    """Its stocks of animals and their sexes: with `any_sex`, even if their species has none."""
    names: list[str] = []
    for name, stages in stages_in(document).items():
        stocks = [f"{name}.{stage}" for stage in stages] if len(stages) > 1 else [name]
        names += stocks
        if any_sex or "female_share" in section(document["species"], name):
            names += [f"{whole}.{sex}" for whole in (*stocks, name) for sex in SEXES]
    return list(dict.fromkeys(names))


def declared_in(document: Mapping[str, Any], *sections: str) -> list[str]:
    """The names in some sections."""
    return [name for each in sections for name in section(document, each)]
