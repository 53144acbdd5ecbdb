"""The saved state of a landscape's run. Its arrays are those of one patch, with a row for each."""

import math
from collections.abc import Collection

import numpy as np

from abm.checkpoint import require
from abm.kernels.exact.layout import Animal, Detail, History, Timer
from abm.kernels.layout import NONE
from abm.landscapes.exact import ExactLandscape
from abm.landscapes.leap import LeapLandscape
from abm.landscapes.stochastic import StochasticLandscape
from abm.state_file import Arrays, Header, record_columns, stored
from ecosystem.kernels.evaluate import Records
from ecosystem.landscapes.weather import Seeding
from ecosystem.model import Ecosystem

_STAY = ("arrival", "first_loss", "losses", "since", "time_held", "is_held")


def copy_of(run: ExactLandscape) -> tuple[Header, Arrays]:
    """What is stored of a run. This does not change it."""
    first, *branches = run.seedings
    changes = [(*key, change) for key, change in run.action_changes().items()]
    saved = {"time": run.time, "constants": run.constants, "action_changes": changes}
    header = Header(
        name=run.model.name,
        scenario=run.model.scenario,
        model=run.model.document(),
        seed=run.seed,
        replicate=run.replicate,
        run=saved | {"timeline": {}, "rules_hold": []},  # type: ignore[arg-type]
        actions_rng=(0, 0, 0, 0, 0, 0),
        causes=run.causes,
        history_limit=run.histories.limit,
        history_halvings=run.histories.halvings,
        checkpoint=0,
        branches=[(each.since, each.seed, each.replicate) for each in branches],
        first_seed=(first.seed, first.replicate),
    )
    _, compartments, _, slots = run.addresses()
    details = run.worlds.details[slots[run.needs_details()[compartments]]]
    timers = run.worlds.timers[: run.lottery.clock["timers"][0]]
    histories = {stock: run.histories.records(stock) for stock in run.histories.halvings}
    views = record_columns(run.worlds.animals[slots], details, timers, histories, "patch")
    views |= _kept_as_they_are(run) | {"next_id": run.lottery.clock["next_id"]}
    arrays = {name: view.copy() for name, view in views.items()}
    arrays |= {
        f"constants.{name}": each
        for name, each in run.patch_constants().items()
        if name in run.constants and name not in run.landscape.constants
    }
    arrays |= {"compartments.amount": run.patch_state(), "journeys": run.journeys()}
    return header, arrays | {"events.total": run.fired(), "events.young": run.born()}


def resumed(
    model: Ecosystem, header: Header, arrays: Arrays, journal: Collection[str]
) -> ExactLandscape:
    """The run, on `exact`."""
    run = ExactLandscape(
        model,
        seed=header.seed,
        replicate=header.replicate,
        record=list(header.history_halvings),
        history_limit=header.history_limit,
        journal=journal,
    )
    amounts = _restore(run, header, arrays)
    run.use_causes(header.causes)
    parts, awake = run.worlds.compartments[:, :-1], run.awake
    counts = np.where([part.stock.continuous for part in model.network.compartments], 0, amounts)
    require((counts >= 0).all() and (counts % 1 == 0).all())
    require(counts.sum() == len(stored(arrays, "animals.id", int)))
    parts["level"] = parts["level_now"] = (amounts - counts) / run.land.patches["scale"][:, None]
    run.worlds.clock["pool_time"][awake] = run.time
    parts["count"] = run.lottery.clock["timers"] = 0
    run.make_room(counts.astype(int))
    parts["count"], parts["turnover"] = counts, counts + 1
    _move_in(run, header, arrays)
    run.lottery.clock["next_id"] = stored(arrays, "next_id", int, (1,))
    run.visit(awake)
    run.journal.clear(run.next_id)
    return run


def as_counts(model: Ecosystem, header: Header, arrays: Arrays) -> LeapLandscape:
    """The run, on `leap`."""
    run = LeapLandscape(model, seed=header.seed, replicate=header.replicate)
    run.worlds.compartments["count"] = _restore(run, header, arrays)
    run.visit(run.awake)
    return run


def _kept_as_they_are(run: StochasticLandscape) -> Arrays:
    """Views, by their stored names."""
    channels, series = run.worlds.channels, run.agendas.series
    return {f"presence.{field}": run.land.stays[field] for field in _STAY} | {
        "events.released": channels["released"],
        "events.first_release": channels["first_due"],
        "timeline.due": series["due"],
        "timeline.count": series["count"],
        "timeline.rng": run.agendas.streams[:, :-1],
        "rules.hold": run.agendas.actions["holds"],
    }


def _restore(run: StochasticLandscape, header: Header, arrays: Arrays) -> Records:
    """All but the animals and the pools, whose amounts are returned."""
    saved, patches, network = header.run, len(run.model.patches), run.model.network
    require(saved.constants.keys() == run.constants.keys() and header.first_seed)
    assert header.first_seed
    amounts = stored(arrays, "compartments.amount", float, (patches, len(network.compartments)))
    require(np.isfinite(amounts).all() and saved.time >= run.time)
    run.wake(np.flatnonzero(amounts.any(axis=1)))
    own = {
        n: stored(arrays, key, float, (patches,))
        for n in run.constants
        if (key := f"constants.{n}") in arrays
    }
    seedings = [
        Seeding(-math.inf, *header.first_seed),
        *(Seeding(*each) for each in header.branches),
    ]
    totals = [
        stored(arrays, name, float, (len(network.channels),))
        for name in ("events.total", "events.young")
    ]
    run.go_on_from(saved.time, seedings, own, *totals)
    for name, view in _kept_as_they_are(run).items():
        view[...] = stored(arrays, name, view.dtype, view.shape)
    if run.agendas.series.size:
        run.agendas.clock["next_series"][:, 0] = run.agendas.series["due"].argmin(axis=1)
    run.land.species["occupied"] = run.land.stays["is_held"].sum(axis=0)
    journeys = stored(arrays, "journeys", float, (len(run.land.routes), 3))
    for column, field in enumerate(("set_out", "arrived", "lost")):
        run.land.routes[field] = journeys[:, column]
    run.enter_changes(
        {(name, kind, stock): change for name, kind, stock, change in saved.action_changes}
    )
    return amounts


def _move_in(run: ExactLandscape, header: Header, arrays: Arrays) -> None:
    """Fill the animals' slots. Kernels check no index, so those of the timers are checked."""
    worlds, parts = run.worlds, run.worlds.compartments[:, :-1]
    patches, compartments, _, slots = run.addresses()
    is_stored = run.needs_details()[compartments]
    animals, details = Animal.zeros(len(slots)), Detail.zeros(is_stored.sum())
    timers = Timer.zeros(len(stored(arrays, "timers.index", int)))
    histories = {
        s: History.zeros(len(stored(arrays, f"histories.{s}.id", int)))
        for s in run.histories.halvings
    }
    for name, view in record_columns(animals, details, timers, histories, "patch").items():
        view[...] = stored(arrays, name, view.dtype, view.shape)
    worlds.animals[slots] = animals
    if len(worlds.details):
        worlds.details["entered"][slots] = run.time
        worlds.details[slots[is_stored]] = details
        worlds.details["species"][slots] = parts["species"][patches, compartments]
        worlds.details["timer"][slots] = worlds.details["origin"][slots] = NONE
    channels = run.lottery.channels
    require(np.isin(timers["channel"], np.flatnonzero(channels["wait"] != NONE)).all())
    require((channels["source"][timers["channel"]] == timers["compartment"]).all())
    require(((timers["patch"] >= 0) & (timers["patch"] < len(parts))).all())
    homes = parts[timers["patch"], timers["compartment"]]
    require(((timers["index"] >= 0) & (timers["index"] < homes["count"])).all())
    timers["base"] = homes["base"]
    waiting = slots[(parts["first_timer"] < parts["last_timer"])[patches, compartments]]
    require(np.array_equal(np.sort(timers["base"] + timers["index"]), np.sort(waiting)))
    worlds.timers[: len(timers)], run.lottery.clock["timers"] = timers, len(timers)
    worlds.details["timer"][timers["base"] + timers["index"]] = np.arange(len(timers))
    for stock, records in histories.items():
        run.histories.halvings[stock] = header.history_halvings.get(stock, 0)
        run.histories.take(records)
    run.tell_histories()
