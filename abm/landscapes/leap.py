"""The `leap` engine on a landscape."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from abm.kernels.agenda.engine import BUDGET
from abm.kernels.landscape import layout
from abm.kernels.landscape.layout import Sweeps
from abm.kernels.landscape.leap import run
from abm.kernels.layout import NONE
from abm.landscapes.rows import FreshRows, fresh_rows
from abm.landscapes.stochastic import StochasticLandscape
from abm.leap import LeapRun
from abm.leap_world import new_lanes, new_world
from abm.model_arrays import Row, arrays_of
from ecosystem.errors import InputError
from ecosystem.expressions import COMPARISONS
from ecosystem.following import Watch
from ecosystem.kernels.evaluate import Records
from ecosystem.kernels.instructions import Op
from ecosystem.landscapes.landscape import Route
from ecosystem.landscapes.occupancy import species_members
from ecosystem.model import Ecosystem
from ecosystem.shapes import JUMPS
from ecosystem.trajectory import Array

# Times the root of the tolerance: the length of a sweep, as a share of the time in which the
# animals that move are turned over. Its error goes as the square of that.
_PACE = 1.5
_MOVES = 2.5  # how many other events a move counts for in that, since it is what is split
_MOST_LOCAL_STOPS = 2000  # with more, a patch meets its pulses and catastrophes within its own turn
_FEWEST_SWEEPS = 100  # of a run, since a rate may rise from nothing within one


class LeapLandscape(StochasticLandscape):
    """Counts in every patch. The patches exchange their emigrants after each short sweep."""

    engine, options, default_limit = LeapRun.engine, LeapRun.options, LeapRun.default_limit
    scratch = ("reaches", "feedbacks", "sums")
    resumes = True

    @classmethod
    def refusal(cls, model: Ecosystem) -> InputError | None:
        return LeapRun.refusal(model)

    def patch_state(self) -> Array:
        state = np.zeros(self.worlds.compartments.shape)
        state[self.awake] = self.worlds.compartments["count"][self.awake]
        return state

    def follow(self, watches: Sequence[Watch]) -> None:
        """Sweeps are then also short beside the turnover of whatever is followed."""
        super().follow(watches)
        assert self._follower
        tallies, members = self._follower.tallies, species_members(self.model.structure)
        followed = [each.index for each in tallies if each.kind == "amount"]
        followed += [i for each in tallies if each.kind == "occupied" for i in members[each.index]]
        self._pace_by(followed, by_patch=any(each.patch is not None for each in tallies))

    def _fresh_rows(self) -> FreshRows:
        return _fresh_rows(self.model, self.limit)

    def _prepare(self) -> None:
        self._lanes = new_lanes(self._first[0], 1)
        self._pace_by([], by_patch=False)
        self.land.clock["waits_for_chance"] = _local_strikes(self.model) <= _MOST_LOCAL_STOPS

    def _pace_by(self, followed: Iterable[int], *, by_patch: bool) -> None:
        model, followed = self.model, frozenset(followed)
        pacers = _pacers(model, followed, by_patch)
        is_paced = len(pacers) or (followed and model.network.channels)
        span = model.until - model.settings.start
        clock = {
            "pace": _PACE * math.sqrt(model.settings.tolerance),
            "longest": span / _FEWEST_SWEEPS if is_paced and span else math.inf,
            "follows_time": len(pacers) and self._fresh.parts[0].clock["follows_time"][0],
            "traces_turns": not by_patch,
        }
        self._sweeps = Sweeps(layout.Sweep.array([clock]), pacers)
        self.land.clock["is_disturbed"] = True

    def _seed_engine(self, rng: np.random.Generator) -> None:
        self.worlds.clock["unseeded"][self.awake] = True

    def _call(self) -> int:
        return run(self.land, self._sweeps, *self._first, self._lanes, BUDGET)

    def _fired_in_patches(self) -> Array:
        return self.worlds.channels["fired"][self.awake].sum(axis=0)


@lru_cache(maxsize=2)
def _fresh_rows(model: Ecosystem, limit: float) -> FreshRows:
    world = new_world(arrays_of(model.structure))
    world.clock["tolerance"] = model.settings.tolerance
    world.clock["span"] = model.until - model.settings.start
    return fresh_rows(model, world, limit)


@lru_cache(maxsize=4)
def _pacers(model: Ecosystem, followed: frozenset[int], by_patch: bool) -> Records:
    """For the compartments that animals leave or come to at a rate, and those that are followed."""
    assert model.landscape
    routes = [route for route in model.landscape.routes if route.channel is not None]
    paced = {*followed, *(r.source for r in routes), *(r.gain.compartment for r in routes)}
    changes = new_world(arrays_of(model.structure)).changes[["channel", "compartment"]].tolist()
    places = {pair: place for place, pair in enumerate(changes)}
    delicate = {route.channel for route in routes if by_patch or _is_delicate(model, route)}
    rows: list[Row] = []
    for number, channel in enumerate(model.network.channels):
        dispersal = channel.flow.dispersal
        weight = _MOVES if dispersal else 1.0
        if number in delicate:
            weight = _PACE / math.sqrt(model.settings.tolerance)
        for index in paced.intersection(dict(channel.needs)):
            if dispersal or (number, index) in places:
                change = places.get((number, index), NONE)
                rows.append(
                    {"channel": number, "compartment": index, "change": change, "weight": weight}
                )
    return layout.Pacer.array(sorted(rows, key=lambda row: row["compartment"]))


def _is_delicate(model: Ecosystem, route: Route) -> bool:
    """Whether no more than the tolerance's share of a stock may move in a sweep.

    Those that return have been away for part of it, and those that arrive together can carry a
    stock past a switch. These errors are of the first order.
    """
    program, gain = arrays_of(model.structure).program, route.gain
    followers = program.following({gain.compartment, gain.males or gain.compartment})
    meets_switch = any(
        out in followers and op in (*JUMPS, Op.EQUAL) for op, out, _ in program.instructions
    )
    if not (settlement := route.dispersal.settlement):
        return meets_switch
    calls = model.structure.definitions.calls([settlement])
    has_switch = any(each.function in (*COMPARISONS, "floor", "ceil", "round") for each in calls)
    return meets_switch or has_switch or route.dispersal.returns


def _local_strikes(model: Ecosystem) -> float:
    """How many local pulses and catastrophes a run may expect."""
    rates = [
        model.by_patch.each(a.rate).sum() for a in model.structure.actions if a.rate and a.local
    ]
    return float(sum(rates)) * (model.until - model.settings.start)
