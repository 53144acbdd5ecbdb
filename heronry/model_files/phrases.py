"""Phrases for the parts of a model. Expressions stay as the file wrote them."""

from functools import lru_cache
from typing import Any

from calibration.engines import engine_of
from ecosystem.events import amounts_text
from ecosystem.expressions import Expr, Name, substitute, to_text
from ecosystem.model import Ecosystem
from ecosystem.namespace import STEP
from ecosystem.parts import ACTOR, PULSE_SIZE, SUBJECT, Flow
from ecosystem.positions import Position
from ecosystem.schema import (
    BirthSection,
    Citation,
    DistributionSection,
    PredationSection,
    RatedSection,
)

_PER = {"birth": "per parent", "predation": "per predator per prey"}
_MOST_NAMED = 12  # patches
_AS_WRITTEN = {STEP: "dt", PULSE_SIZE: "size"}
_RESPONSE = {
    "exponent": "exponent {}",
    "handling_time": "handling time {}",
    "efficiency": "{} young per kill",
}


def written(quantity: float | str) -> str:
    """A number or expression from the file, on one line and with all its digits."""
    if isinstance(quantity, str):
        return " ".join(quantity.split())
    return repr(float(quantity)).removesuffix(".0")


def expression_text(tree: Expr) -> str:
    """A checked expression, with the names that a file uses."""
    return to_text(substitute(tree, lambda name: Name(_as_written(name))))


def group_text(model: Ecosystem, name: str, *, mothers: bool = False) -> str:
    """Some animals, as in "bear.female aged 2 to 10". Any other name is left as it is.

    Args:
        mothers: Whether only their females are meant, if they have sexes.
    """
    if not (group := model.structure.names.groups.get(name)):
        return name
    species = model.structure.species[group.species]
    sex = "female" if mothers and species.female_share is not None else group.sex
    text = ".".join(filter(None, [group.species if group.stocks[1:] else group.stocks[0], sex]))
    if not (group.ages and species.age_classes):
        return text
    first, last = group.ages[0], group.ages[-1]
    if species.age_classes.plus_group and last == species.age_classes.oldest:
        return f"{text} aged {first} and over"
    return f"{text} aged {first}" + (f" to {last}" if last > first else "")


def distribution_text(table: DistributionSection) -> str:
    """As in "gamma (mean 2, sd 1)", or only the value of a fixed one."""
    if table.distribution == "fixed" and table.value is not None:
        return written(table.value)
    numbers = [f"{key.replace('_', ' ')} {written(v)}" for key, v in table.numbers().items()]
    return f"{table.distribution} ({', '.join(numbers)})"


def citation_text(citation: Citation) -> str:
    """Authors, year, title and where it appeared."""
    authors = f"{citation.authors} ({citation.year})" if citation.year else citation.authors
    parts = filter(None, [authors, citation.title, citation.published_in])
    return " ".join(part if part.endswith((".", "?", "!")) else f"{part}." for part in parts)


def run_text(model: Ecosystem) -> str:
    """How the model runs unless told otherwise."""
    settings, engine = model.settings, engine_of(model)
    is_stepped = engine == "fixed" and settings.dt
    step = f" ({settings.method}, step {settings.dt:g})" if is_stepped else ""
    span = f"from {model.spec.time_unit} {settings.start:g} to {model.until:g}"
    return f"It runs {span}, by default on the {engine} engine{step}."


def table_at(model: Ecosystem, place: Position) -> Any:
    """The section of the file that declared an event."""
    section, key = place.path[:2]
    return getattr(model.spec, str(section))[key]


def change_text(model: Ecosystem, flow: Flow) -> str:
    """What one event takes and gives."""
    taken, given = (
        amounts_text(tuple((group_text(model, name), number) for name, number in amounts))
        for amounts in (flow.inputs, flow.outputs)
    )
    if flow.dispersal:
        young = flow.dispersal.offspring
        return f"+ {young} in another patch" if young else f"{taken} -> another patch"
    if flow.kind == "predation" and given:
        return f"- {taken}, + {given}"
    if taken and given:
        return f"{taken} {'<->' if flow.two_way else '->'} {given}"
    if not taken and not given:
        return "only counted"
    sign = "+/-" if flow.two_way else "+" if given else "-"
    return f"{sign} {given or taken}"


def rate_text(model: Ecosystem, flow: Flow) -> str:
    """How often a flow happens."""
    table: Any = (
        _links(model)[flow.name] if flow.kind == "predation" else table_at(model, flow.place)
    )
    if flow.pace:
        number = table.number if table.animals is None else table.animals
        per = "for each unit of area" if table.animals is None else "in each patch"
        return f"{written(number)} {per if model.landscape else 'in all'}, evenly spaced"
    if flow.timer and flow.timer.from_birth:
        return f"at age {distribution_text(table.at_age)}"
    if getattr(table, "after", None) is not None:
        return f"after {written(table.after)} ({_wait_text(table)})"
    given = (getattr(table, key, None) for key in ("rate", "total_rate"))
    rate = next((each for each in given if each is not None), expression_text(flow.rate))
    if flow.dispersal and table.links:
        is_multiplied = table.rate is not None or table.total_rate is not None
        rate = f"{written(rate)} times that of each link" if is_multiplied else "that of each link"
    is_per_animal = isinstance(table, RatedSection) and len(flow.per) == 1
    per = "per animal" if is_per_animal else " ".join(f"per {stock}" for stock in flow.per)
    parts = [written(rate), _PER.get(flow.kind, per) if flow.per else "in total"]
    if flow.kind == "predation":
        parts += [
            text.format(written(value))
            for key, text in _RESPONSE.items()
            if (value := getattr(table, key)) is not None
        ]
    elif flow.kind == "birth":
        if table.ages and flow.actor:
            parts.append(f"for {group_text(model, flow.actor, mothers=True)}")
        parts += [brood_text(table), mates_text(table)]
    return ", ".join(filter(None, parts))


def brood_text(table: BirthSection) -> str:
    """How many young come at once, unless it is one."""
    if table.litters:
        sizes = (f"{size} (chance {written(chance)})" for size, chance in table.litters.items())
        return f"in litters of {', '.join(sizes)}"
    return f"in clutches of {distribution_text(table.clutch)}" if table.clutch else ""


def mates_text(table: BirthSection) -> str:
    """What breeding needs of the males, if anything."""
    if not table.needs_mate and table.females_per_male is None:
        return ""
    text = "only with a mate"
    if table.male_ages:
        first, last = map(written, table.male_ages)
        text += f" aged {first} " + ("and over" if last == "inf" else f"to {last}")
    if table.females_per_male is not None:
        text += f", and at most {written(table.females_per_male)} to each male"
    return text


def limits_text(table: Any) -> str:
    """The window, season, condition and patches outside which an event does not happen."""
    limits = []
    if getattr(table, "during", None):
        start, end = map(written, table.during)
        limits.append(f"from {start}" if end == "inf" else f"from {start} to {end}")
    if getattr(table, "season", None):
        limits.append(f"from {' to '.join(map(written, table.season))} of each year")
    if getattr(table, "when", None):
        limits.append(f"if {written(table.when)}")
    if patches := getattr(table, "patches", None):
        shown = ", ".join(map(str, patches[:_MOST_NAMED]))
        more = len(patches) - _MOST_NAMED
        limits.append(f"in {shown}" + (f" and {more:,} more" if more > 0 else ""))
    return ", ".join(limits)


def _as_written(name: str) -> str:
    if name.startswith("catastrophe:"):  # 1 in the years that it strikes
        return f"year_of({name.replace(':', ' ', 1)})"
    if name.startswith(("patches:", "outflow:")):  # a number for each patch
        return "in_its_patches" if name.startswith("patches:") else "share_with_a_way_out"
    return _AS_WRITTEN.get(name, name.removeprefix(SUBJECT).removeprefix(ACTOR))


@lru_cache(maxsize=1)
def _links(model: Ecosystem) -> dict[str, PredationSection]:
    """The keys of each feeding link, with those that it takes from its section."""
    links = (
        table.model_copy(update=link.model_dump(exclude_none=True))
        for table in model.spec.predation
        for link in table.links or [table]
    )
    meals = (flow.name for flow in model.structure.flows if flow.kind == "predation")
    return dict(zip(meals, links, strict=True))


def _wait_text(table: Any) -> str:
    if table.distribution == "fixed":
        return "exactly"
    given = {"shape": table.shape, "cv": table.cv}
    spread = "".join(f", {key} {written(v)}" for key, v in given.items() if v is not None)
    return f"mean; {table.distribution}{spread}"
