"""What the two engines of equations share on a landscape: its arrays, its reports and its path."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from aggregate.continuous import ContinuousRun
from aggregate.equations import Form
from aggregate.kernels.layout import Arrays
from aggregate.landscapes.presence import PresenceLog
from aggregate.landscapes.rules import PatchRules
from aggregate.landscapes.tallies import Tallier
from aggregate.landscapes.tiling import (
    SETTLEMENT_SLACK,
    TiledEquations,
    size_refusal,
    tiled_equations,
)
from ecosystem.errors import InputError
from ecosystem.following import Watch
from ecosystem.landscapes.following import LandscapeFollower
from ecosystem.landscapes.occupancy import ONE_ANIMAL, Presence
from ecosystem.landscapes.patches import Array
from ecosystem.landscapes.run import ARRIVED, LOST, SET_OUT, counted_columns
from ecosystem.model import Ecosystem
from ecosystem.network import Channel
from ecosystem.trajectory import PatchReport, Report, Trajectory

# The most numbers in the buffer of a trace, or of reports.
_VALUES_AT_ONCE = 2_000_000
_FEWEST_TRACE_ROWS = 32


class ContinuousLandscape(PatchRules, ContinuousRun):
    """A run on the arrays of `tiling`. It always traces every compartment, for `presence`."""

    _most_trace_rows: ClassVar[int]
    _tiled: TiledEquations

    @classmethod
    def refusal(cls, model: Ecosystem) -> InputError | None:
        return size_refusal(model) if model.landscape else None

    def __init__(self, model: Ecosystem, **how: Any) -> None:
        super().__init__(model, **how)
        self._log = PresenceLog(model, self.time, self._amounts())
        self._landscape_follower: LandscapeFollower | None = None

    def fired(self) -> Array:
        return self._fired_from(self._present()[self._size :])

    def journeys(self) -> Array:
        journeys, carried = self._journeys_at_set_times.copy(), self._present()[self._size :]
        for leg in self._tiled.legs:
            journeys[leg.route, SET_OUT] += (animals := carried[leg.channels].sum())
            if leg.ending != "unsettled" or not self.landscape.routes[leg.route].dispersal.returns:
                journeys[leg.route, ARRIVED if leg.ending == "arrived" else LOST] += animals
        return journeys

    def presence(self) -> Presence:
        self._log.add(np.array([self.time]), self._amounts()[None])
        return self._log.presence()

    def follow(self, watches: Sequence[Watch]) -> None:
        self._landscape_follower = LandscapeFollower(self.model, watches, one_by_one=False)
        self._tallier = Tallier(self.model, self._landscape_follower.tallies)

    def outcomes(self) -> Array:
        assert self._landscape_follower is not None
        return self._landscape_follower.outcomes(self._reached(), self.presence())

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return len(self.model.network.compartments), len(self.model.patches)

    @property
    def _size(self) -> int:
        return self._shape[0] * self._shape[1]

    def _amounts(self) -> Array:
        return self._present()[: self._size].reshape(self._shape)

    def _equations_in(self, form: Form) -> TiledEquations:
        self._tiled = tiled_equations(self.model, form)
        return self._tiled

    def _starting_state(self) -> Array:
        scales = self.model.scale * self.landscape.patches.areas
        return (self.model.by_patch.densities.T * scales).ravel()

    def _add(self, state: Array, changes: Array) -> None:
        amounts = state[: self._size] + changes.ravel()
        is_signed = self._tiled.template.compartments["signed"]
        state[: self._size] = np.where(is_signed, amounts, np.maximum(amounts, 0.0))

    def _of_patches(self, carried: Array) -> Array:
        """What the patches' own channels have carried, with the last axis split by patch."""
        shape = len(self.model.network.channels), self._shape[1]
        return carried[..., : shape[0] * shape[1]].reshape(*carried.shape[:-1], *shape)

    def _fired_from(self, carried: Array) -> Array:
        """The totals of one patch's channels. Those who set out are counted by how they ended."""
        fired, legs = self._of_patches(carried).sum(axis=-1), self._tiled.legs
        channels: list[Any] = [self.landscape.routes[leg.route].channel for leg in legs]
        fired[..., channels] = 0
        for channel, leg in zip(channels, legs, strict=True):
            fired[..., channel] += carried[..., leg.channels].sum(axis=-1)
        return fired

    def _advance(
        self, times: Array, totals: tuple[str, ...], heartbeat: Callable[[float], None] | None
    ) -> Trajectory:
        columns = len(counted_columns(self.model))
        self._occupied = np.empty((len(times), len(self.model.structure.species)))
        self._by_time = (
            np.empty((len(times), self._shape[1], columns)) if self.reports_patches else None
        )
        self._rows = 0
        trajectory = super()._advance(times, totals, heartbeat)
        values = None if self._by_time is None else self._by_time[: self._rows]
        return replace(
            trajectory, patches=PatchReport(values, self._occupied[: self._rows], self.presence())
        )

    def _report_present(self, report: Report, count: int) -> None:
        super()._report_present(report, count)
        self._report_patches(self._amounts()[None], count)

    def _report_patches(self, states: Array, count: int) -> None:
        rows = slice(self._rows, self._rows + count)
        self._rows += count
        self._occupied[rows] = (self._log.totals(states) >= ONE_ANIMAL).sum(axis=2)
        if self._by_time is not None:
            for column, members in enumerate(counted_columns(self.model).values()):
                self._by_time[rows, :, column] = states[:, members].sum(axis=1)

    def _integrate(self, stop: float, times: Array, states: Array, fired: Array) -> int:
        channels = len(self._tiled.template.channels) if fired.shape[1] else 0
        most = 1 + _VALUES_AT_ONCE // (self._size + channels + 1)
        if len(times) > most:
            stop = times[most]
            times = times[: np.searchsorted(times, stop)]
        amounts, carried = np.empty((len(times), self._size)), np.empty((len(times), channels))
        if rows := super()._integrate(stop, times, amounts, carried):  # type: ignore[safe-super]
            by_patch = amounts[:rows].reshape(rows, *self._shape)
            states[:rows] = by_patch.sum(axis=2)
            if channels:
                fired[:rows] = self._fired_from(carried[:rows])
            self._report_patches(by_patch, rows)
        return rows

    def _tracing(self, arrays: Arrays) -> Arrays:
        if len(arrays.trace):
            return arrays
        rows = min(
            max(_VALUES_AT_ONCE // (1 + self._size), _FEWEST_TRACE_ROWS), self._most_trace_rows
        )
        return arrays._replace(trace=np.empty((rows, 1 + self._size)), traced=np.arange(self._size))

    def _keep_trace(self, rows: Array) -> None:
        if len(rows):
            states = rows[:, 1:].reshape(len(rows), *self._shape)
            self._take_path(rows[:, 0], states)
            if self._trace is not None:
                self._trace.append(
                    np.column_stack([rows[:, 0], states[:, self._traced].sum(axis=2)])
                )

    def _pass_on_trace(self) -> None:
        self._take_path(np.array([self.time]), self._amounts()[None])

    def _take_path(self, times: Array, states: Array) -> None:
        held = self._log.held
        crossings = self._log.add(times, states)
        if follower := self._landscape_follower:
            rows = self._tallier.rows(times, states, held, crossings, self._local_constants())
            follower.add(rows, self.constants, self._by_patch)

    def _blame_stock(self, index: int) -> str:
        compartment, self._blamed = divmod(index, self._shape[1])
        return super()._blame_stock(compartment)

    def _blame_channel(self, index: int) -> Channel:
        for leg in self._tiled.legs:
            if leg.channels.start <= index < leg.channels.stop:
                self._blamed = int(leg.origins[index - leg.channels.start])
                return super()._blame_channel(self.landscape.routes[leg.route].channel or 0)
        channel, self._blamed = divmod(index, self._shape[1])
        return super()._blame_channel(channel)

    def _fail_on_flow(self, arrays: Arrays, culprit: int) -> None:
        tiled = self._tiled
        for leg in tiled.legs:
            if leg.channels.start <= culprit < leg.channels.stop and leg.route in tiled.settlements:
                patch = int(leg.destinations[culprit - leg.channels.start])
                chance = arrays.registers[tiled.settlements[leg.route][patch]]
                if not -SETTLEMENT_SLACK <= chance <= 1 + SETTLEMENT_SLACK:
                    self._blamed = patch
                    self._fail_on_settlement(self.landscape.routes[leg.route], chance)
                    return
        channel = self._blame_channel(culprit)
        rates = tiled.rates[self.model.network.channels.index(channel)]
        self._fail_on_rate(channel, float(arrays.registers[rates[self._blamed]]))

    def _fail_without_bound(self) -> None:
        self._blame_stock(int(np.abs(self._amounts()).argmax()))
        super()._fail_without_bound()
