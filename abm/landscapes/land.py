"""Laying out what a landscape's patches share: the routes and links, and the run's own records."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from abm.agenda_arrays import agenda_arrays_of
from abm.kernels.landscape import layout
from abm.kernels.landscape.layout import Land
from abm.kernels.layout import NONE
from abm.landscapes.rows import FreshRows
from abm.memory import aligned_zeros
from abm.model_arrays import Row, arrays_of
from ecosystem.kernels.evaluate import Records
from ecosystem.kernels.records import copied
from ecosystem.landscapes.landscape import Route
from ecosystem.landscapes.occupancy import Presence, species_members
from ecosystem.landscapes.values import Ways
from ecosystem.model import Ecosystem
from ecosystem.trajectory import Array


def new_land(model: Ecosystem, fresh: FreshRows, limit: float) -> Land:
    """A landscape at its start, with no reports asked for and its chances still to be seeded."""
    template, count = _template(model), len(model.patches)
    rows = aligned_zeros(fresh.rows.shape, np.uint8)
    awake = np.flatnonzero(fresh.is_awake)
    rows[awake] = fresh.rows if len(awake) == count else fresh.rows[awake]
    own = {name: copied(getattr(template, name)) for name in ("clock", "routes", "species")}
    patches = aligned_zeros((count,), layout.Patch.dtype)
    patches.view(np.uint8)[:] = template.patches[:].view(np.uint8)
    patches["is_awake"] = fresh.is_awake
    own["clock"]["stride"], own["clock"]["limit"] = rows.shape[1], limit
    moving = count if template.is_move.any() else 0
    size = len(model.network.compartments)
    return template._replace(
        **own,
        rng=np.zeros(4, np.uint64),
        patches=patches,
        rows=rows.view(np.uint64),
        fresh_rows=fresh.rows.view(np.uint64),
        stops=new_tournament(count),
        parties=layout.Party.zeros(len(template.parties)),
        sent=np.zeros((moving, len(template.routes))),
        settling=np.zeros((moving, len(template.routes))),
        unsent=np.zeros((moving, size)),
        claims=np.zeros((2, size)),
        stays=layout.Stay.zeros(count * len(template.species)).reshape(count, -1),
    )


def new_tournament(patches: int) -> Array:
    """One in which nothing is due."""
    return np.full(2 << (patches - 1).bit_length(), math.inf)


def presence_of(stays: Records, time: float) -> Presence:
    """What the kernel's records say, at some time."""
    has_arrived = stays["is_held"] | (stays["losses"] > 0)
    return Presence(
        arrival=np.where(has_arrived, stays["arrival"], math.inf),
        first_loss=np.where(stays["losses"] > 0, stays["first_loss"], math.inf),
        losses=stays["losses"].astype(float),
        time_held=stays["time_held"] + np.where(stays["is_held"], time - stays["since"], 0),
    )


@lru_cache(maxsize=4)
def _template(model: Ecosystem) -> Land:
    landscape, start, ways = model.landscape, model.settings.start, model.by_patch.ways
    assert landscape
    count, places = len(landscape.patches), {each: place for place, each in enumerate(ways)}
    ends = np.cumsum([0, *(len(each.shares) for each in ways.values())])
    firsts = [each.links.firsts + end for each, end in zip(ways.values(), ends, strict=False)]
    first_links = np.array(firsts, np.int64).reshape(len(ways), count + 1)
    patches = layout.Patch.zeros(count)
    patches["scale"] = model.scale * landscape.patches.areas
    patches["share"] = landscape.patches.shares
    clock = {
        "time": start,
        "stall_time": start,
        "span": model.until - start,
        "work_limit": math.inf,
    }
    clock["has_weather"] = bool(model.structure.variations)
    links: Records = np.concatenate([layout.Link.zeros(0), *map(_links, ways.values())])
    nothing: Any = np.zeros((0, 0))
    return Land(
        clock=layout.Clock.array([clock]),
        rng=nothing,
        patches=patches,
        rows=nothing,
        fresh_rows=nothing,
        stops=nothing,
        wanted=np.zeros(0, np.int64),
        routes=layout.Route.array(
            [_route_row(model, r) | {"ways": places[r.dispersal]} for r in landscape.routes]
        ),
        links=links,
        destinations=np.concatenate(
            [np.zeros(0, int), *(each.links.destinations for each in ways.values())]
        ).astype(np.int32),
        first_links=first_links,
        link_counts=np.zeros(0),
        parties=layout.Party.zeros(1 + np.diff(first_links).max(initial=0)),
        is_move=np.array([bool(action.dispersal) for action in model.structure.actions], bool),
        sent=nothing,
        settling=nothing,
        unsent=nothing,
        claims=nothing,
        species=layout.Species.array(
            [{"first": own[0], "last": own[-1] + 1} for own in species_members(model.structure)]
        ),
        stays=nothing,
        weather_times=np.zeros(0),
        weather=np.zeros((0, 0, 0)),
        times=np.zeros(0),
        totals=nothing,
        shown=layout.Shown.zeros(0),
        by_patch=np.zeros((0, 0, 0)),
        tallies=layout.Tally.zeros(0),
        tallied=nothing,
        trace=np.zeros((8, 1)),
    )


def _route_row(model: Ecosystem, route: Route) -> Row:
    structure, dispersal, gain = model.structure, route.dispersal, route.gain
    arrays, settlement = agenda_arrays_of(arrays_of(structure)), dispersal.settlement
    ways = model.by_patch.ways[dispersal]
    read = structure.definitions.leaves(settlement) if settlement else frozenset()
    arriving = (
        structure.network.compartments[i].name
        for i in (gain.compartment, gain.males)
        if i is not None
    )
    return {
        "source": route.source,
        "sink": gain.compartment,
        "males": NONE if gain.males is None else gain.males,
        "female_share": NONE if gain.males is None else arrays.register_of[gain.female_share],
        "amount": arrays.register_of[route.amount] if route.amount else NONE,
        "settlement": arrays.register_of[settlement] if settlement else NONE,
        **(arrays.settlement_steps[settlement] if settlement and not route.amount else {}),
        "channel": NONE if route.channel is None else route.channel,
        "action": NONE if route.action is None else route.action,
        "sends_young": gain.origin is None,
        "by_number": dispersal.number is not None,
        "returns": dispersal.returns,
        "is_even": (ways.shares == ways.shares[ways.links.firsts[ways.links.origins]]).all(),
        "is_safe": (ways.survival == 1).all(),
        "is_crowded": not read.isdisjoint(arriving),
    }


def _links(ways: Ways) -> Records:
    links, firsts = layout.Link.zeros(len(ways.shares)), ways.links.firsts
    so_far = np.cumsum(ways.shares.astype(np.longdouble))
    links["up_to"] = np.minimum(so_far - np.append(0, so_far)[firsts[ways.links.origins]], 1)
    links["up_to"][firsts[1:][np.diff(firsts) > 0] - 1] = 1.0
    lives_up_to = links["up_to"] - ways.shares * (1 - ways.survival)
    links["lives_up_to"] = np.where(ways.survival > 0, lives_up_to, 0)
    links["survival"] = ways.survival
    return links
