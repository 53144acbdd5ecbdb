"""Catastrophes that have a chance in each year, and that cut breeding as well as survival.

Whether a year is struck is a quantity of the environment, 1 or 0, which is drawn as it begins.
"""

from collections.abc import Iterator

from ecosystem import schema
from ecosystem.distributions import distribution
from ecosystem.errors import suggest
from ecosystem.event_keys import KeyReader
from ecosystem.expressions import ONE, ZERO, Expr, Name, call
from ecosystem.namespace import Namespace
from ecosystem.parts import Variation
from ecosystem.positions import Position


def struck(spec: schema.ModelFile, index: int) -> Name:
    """The quantity that is 1 in the years of one catastrophe. No file can spell its name."""
    unnamed = sum(not table.name for table in spec.catastrophe[: index + 1])
    return Name(f"catastrophe:{spec.catastrophe[index].name or unnamed}")


def bad_years(
    spec: schema.ModelFile, root: Position, names: Namespace, year_length: float | None
) -> Iterator[Variation]:
    """That quantity, for each catastrophe that has a yearly chance."""
    for index, table in enumerate(spec.catastrophe):
        if table.chance is not None and year_length:
            place = root / "catastrophe" / index / "chance"
            is_local = table.extent == "local" and spec.landscape is not None
            read = names.read_fixed if is_local else names.read_regional
            names.shares.append((chance := read(table.chance, place), place))
            drawn = distribution("bernoulli", {"mean": chance}, place)
            name, between = struck(spec, index).name, ZERO if is_local else None
            yield Variation(name, drawn, year_length, ZERO, {}, True, between)


def breeding_factor(reader: KeyReader, species: str) -> Expr | None:
    """What this year's catastrophes multiply the breeding of a species by, if any can."""
    factors = []
    for index, table in enumerate(reader.spec.catastrophe):
        place = reader.root / "catastrophe" / index
        if species in table.cuts_breeding:
            at = place / "cuts_breeding" / species
            reader.names.shares.append(
                (cut := reader.names.read(table.cuts_breeding[species], at), at)
            )
            cut = call("*", cut, struck(reader.spec, index))
            gate = reader.gate(table, place)
            factors.append(call("-", ONE, call("if", gate, cut, ZERO) if gate else cut))
    return call("*", ONE, *factors) if factors else None


def check_breeding_cuts(
    reader: KeyReader, table: schema.CatastropheSection, place: Position
) -> None:
    """Refuse a cut that would change nothing."""
    spec = reader.spec
    breeders = {each.parent for each in spec.birth} | {each.of for each in spec.matrix}
    for name in table.cuts_breeding:
        if name not in reader.species:
            hint = suggest(name, reader.species)
            raise (place / "cuts_breeding").error(f'no species "{name}". {hint}')
        if not any(each.partition(".")[0] == name for each in breeders):
            raise (place / "cuts_breeding").error(f"{name} has no [[birth]] or [[matrix]] to cut.")
