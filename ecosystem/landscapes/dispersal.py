"""Reading `[[dispersal]]` and `[[translocation]]`."""

from dataclasses import replace

import numpy as np

from ecosystem import schema
from ecosystem.event_keys import KeyReader, one_of, refuse, scaled
from ecosystem.expressions import ONE, Expr, Name, Number, call, names_in
from ecosystem.landscapes.links import Links, as_listed, to_neighbours, within
from ecosystem.landscapes.patches import Patches
from ecosystem.parts import AGE, DISTANCE, SUBJECT, Action, Dispersal, Flow
from ecosystem.positions import Position


def read_dispersal(
    reader: KeyReader, table: schema.DispersalSection, place: Position
) -> Flow | Action:
    """Moves between patches: at a rate, or by a chance at set times."""
    patches, names = reader.patches_for(place), reader.names
    group = _movers(reader, table, place)
    if sum(key is not None for key in (table.neighbours, table.kernel, table.links)) > 1:
        raise place.error("takes only one of: neighbours, kernel, links.")
    listed_key = _listed_key(table)
    if table.links and (table.rate, table.total_rate, table.share) == (None, None, None):
        if not listed_key:
            raise place.error('needs a "rate" or a "share", since its links have none.')
        table = table.model_copy(update={listed_key: 1.0})
    key = one_of(table, place, "rate", "total_rate", "share")
    if listed_key and (key == "share") != (listed_key == "share"):
        raise (place / key).error(
            f'these links have a "{listed_key}" each, which only a "{listed_key}" can multiply.'
        )
    if table.settlement is None:
        refuse(table, place, ("unsettled",), 'needs "settlement"')
    links = _links(table, patches, listed_key, place)
    dispersal = Dispersal(
        of=group,
        place=place,
        links=links,
        kernel=_kernel(reader, table.kernel, place / "kernel"),
        mortality=_mortality(reader, table, place),
        settlement=None
        if table.settlement is None
        else names.read(table.settlement, place / "settlement"),
        returns=table.unsettled == "return",
    )
    name, outflow = f"{group} dispersal", _outflow(reader, links, place)
    if key == "share":
        refuse(table, place, ("ode_rate", "offspring"), 'does not go with "share"')
        share = call("*", _share(reader, table, group, place), outflow)
        action = Action(name, "dispersal", place, (), dispersal=replace(dispersal, share=share))
        return _at_set_times(reader, action, table)
    refuse(table, place, ("at", "every"), 'goes with "share", the chance at each of those times')
    if table.offspring is None:
        flow = reader.rated(table, place, subject=group)
    else:
        if names.groups[group].sex == "male":
            raise (place / "of").error("only females have young.")
        if not dispersal.returns or "unsettled" not in table.model_fields_set:
            dispersal = replace(dispersal, returns=False)
        else:
            raise (place / "unsettled").error("young that are sent out have no home to return to.")
        young = names.animals(table.offspring, place / "offspring")
        flow = reader.rated(table, place, actor=group)
        dispersal = replace(dispersal, offspring=young)
    return replace(scaled(flow, outflow), name=name, dispersal=dispersal)


def read_translocation(
    reader: KeyReader, table: schema.TranslocationSection, place: Position
) -> Action:
    """A number or a share of one patch's animals, which are taken to another at set times."""
    patches, group = reader.patches_for(place), _movers(reader, table, place)
    refuse(table, place, ("patches",), 'is not needed: "from" and "to" name them')
    origin = patches.find(table.from_, place / "from")
    destination = patches.find(table.to, place / "to")
    if origin == destination:
        raise (place / "to").error('should be another patch than "from".')
    links = Links.of(np.array([origin]), np.array([destination]), np.ones(1), len(patches))
    dispersal = Dispersal(group, place, links, mortality=_mortality(reader, table, place))
    is_origin = _outflow(reader, links, place)
    key = one_of(table, place, "animals", "number", "share")
    if table.at is None and table.every is None:
        raise place.error('needs "at", "every" or both.')
    if key == "share":
        share = _share(reader, table, group, place)
        dispersal = replace(dispersal, share=call("if", is_origin, share, 0))
    else:
        dispersal = replace(dispersal, number=call("if", is_origin, reader.number(table, place), 0))
    name = f"{group} from {table.from_} to {table.to}"
    return _at_set_times(
        reader, Action(name, "translocation", place, (), dispersal=dispersal), table
    )


def _movers(
    reader: KeyReader, table: schema.DispersalSection | schema.TranslocationSection, place: Position
) -> str:
    if reader.names.kinds.get(table.of) == "pools":
        raise (place / "of").error(f'"{table.of}" is a continuous pool; only animals move.')
    group = reader.names.animals(table.of, place / "of", species=True)
    return reader.of_ages(group, table.ages, place / "ages")


def _listed_key(table: schema.DispersalSection) -> str | None:
    """What each listed link has of its own, if anything."""
    keys = ("rate", "share")
    return next((k for row in table.links or () for k in keys if getattr(row, k) is not None), None)


def _links(
    table: schema.DispersalSection, patches: Patches, key: str | None, place: Position
) -> Links:
    if table.links:
        return as_listed(patches, table.links, key, place / "links")
    if table.kernel:
        if (table.kernel.cutoff or table.kernel.shape != "uniform") and not patches.has_positions:
            raise (place / "kernel").error(
                'a kernel needs distances; give the patches "x" and "y".'
            )
        return within(patches, table.kernel.cutoff, place / "kernel")
    if patches.grid:
        return to_neighbours(patches, diagonally=table.neighbours == 8)
    refuse(table, place, ("neighbours",), 'needs a grid; use "kernel" or "links"')
    return within(patches, None, place)


def _kernel(
    reader: KeyReader, table: schema.KernelSection | None, place: Position
) -> tuple[str, Expr] | None:
    if table is None:
        return None
    if table.shape == "uniform":
        refuse(table, place, ("mean",), 'does not go with a uniform kernel; give it a "cutoff"')
        return None
    if table.mean is None:
        raise place.error('needs "mean".')
    return table.shape, reader.names.read_regional(table.mean, place / "mean")


def _mortality(
    reader: KeyReader, table: schema.DispersalSection | schema.TranslocationSection, place: Position
) -> Expr:
    at, names = place / "mortality", reader.names
    tree = names.read(table.mortality, at, {"distance": Name(DISTANCE)})
    if "distance" in names_in(tree):
        raise at.error('"distance" is also a name in this model; rename that one.')
    if DISTANCE in names_in(tree) and not reader.patches_for(place).has_positions:
        raise at.error('there are no distances; give the patches "x" and "y".')
    names.constants.append((tree, at, "fixed"))
    return tree


def _share(
    reader: KeyReader,
    table: schema.DispersalSection | schema.TranslocationSection,
    group: str,
    place: Position,
) -> Expr:
    assert table.share is not None
    share = reader.names.read(table.share, place / "share", reader.attributes(group))
    allowed = {SUBJECT + AGE} if reader.species_of(group).age_classes else set()
    if any(name.startswith(SUBJECT) for name in set(names_in(share)) - allowed):
        raise (place / "share").error(
            'can follow only whole-year ages. For an exact age or a trait, use "rate".'
        )
    return share


def _outflow(reader: KeyReader, links: Links, place: Position) -> Expr:
    if (links.outflows == links.outflows[0]).all():
        return ONE if links.outflows[0] == 1 else Number(float(links.outflows[0]))
    return reader.names.give_by_patch(f"outflow:{place.path[0]} {place.path[1]}", links.outflows)


def _at_set_times(
    reader: KeyReader, action: Action, table: schema.DispersalSection | schema.TranslocationSection
) -> Action:
    """The patches exchange animals together, so they share the times."""
    action = reader.repeated(action, table)
    for key, tree in (("every", action.every), ("at", action.at)):  # "at" may follow "every"
        if tree:
            reader.names.regional.append((tree, action.place / key))
    return action
