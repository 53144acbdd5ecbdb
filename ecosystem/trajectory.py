"""What a run gives back: its reports, its path, and why it stopped early."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecosystem.errors import InputError, suggest
from ecosystem.expressions import Name
from ecosystem.functions import Value
from ecosystem.landscapes.occupancy import Presence
from ecosystem.ledger import ActionChanges, Entry, Line, share_in_total
from ecosystem.model import Ecosystem
from ecosystem.network import Channel

Array = NDArray[np.float64]
FailureKind = Literal["explosion", "negative", "bad value", "stalled"]


@dataclass(frozen=True)
class Failure:
    """Why a run stopped early. `subject` is the stock or event at fault."""

    kind: FailureKind
    time: float
    subject: str
    message: str


@dataclass(frozen=True)
class PatchReport:
    """What a run of a landscape reported beside its totals.

    Attributes:
        values: By time, patch and counted column, if the run `reports_patches`.
        occupied: By time and species, the number of patches that held it.
        presence: From the start of the run.
    """

    values: Array | None
    occupied: Array
    presence: Presence


@dataclass(frozen=True)
class Trajectory:
    """What a run reported. After a failure it is shorter than was asked for.

    Attributes:
        values: A row for each time and a column for each of `model.columns`, in animals.
        totals: For each event asked for, how much it has moved so far, at each time: animals
            taken if it takes any, or else given. A clutch counts as one.
        patches: In a landscape, whose `values` are its totals, what it reported by patch.
    """

    times: Array
    values: Array
    totals: Mapping[str, Array]
    failure: Failure | None
    patches: PatchReport | None = None


class Ending(NamedTuple):
    """All that is kept of a finished run."""

    replicate: int
    trajectory: Trajectory
    ledger: list[Entry]
    outcomes: Array


@dataclass(frozen=True)
class Trajectories:
    """What some replicates gave. Each array has a row for each of them.

    Attributes:
        rows: How many of the `times` each reported. Its values and totals are NaN after those.
        outcomes: The number of each watch that was followed.
        failures: By the number of the replicate.
        changes: The ledger, with a column for each of `lines`. NaN where a run has no such line.
        patches: In a landscape, what each reported by patch.
    """

    replicates: list[int]
    times: Array
    rows: NDArray[np.int64]
    values: Array
    totals: Mapping[str, Array]
    outcomes: Array
    failures: Mapping[int, Failure]
    lines: list[Line]
    changes: Array
    patches: Sequence[PatchReport] = ()

    @classmethod
    def of(
        cls, ends: Sequence[Ending], times: Array, columns: int, totals: Sequence[str], watches: int
    ) -> "Trajectories":
        """Those of some runs that were made one by one, with so many columns and watches."""
        lines = list(dict.fromkeys(entry[:-1] for end in ends for entry in end.ledger))
        values = np.full((len(ends), len(times), columns), np.nan)
        running = {name: np.full(values.shape[:2], np.nan) for name in totals}
        changes = np.empty((len(ends), len(lines)))
        for place, (_, trajectory, ledger, _) in enumerate(ends):
            values[place, : len(trajectory.times)] = trajectory.values
            for name, each in running.items():
                each[place, : len(trajectory.times)] = trajectory.totals[name]
            known = {entry[:-1]: entry.change for entry in ledger}
            changes[place] = [known.get(line, np.nan) for line in lines]
        return cls(
            replicates=[end.replicate for end in ends],
            times=times,
            rows=np.array([len(end.trajectory.times) for end in ends], np.int64),
            values=values,
            totals=running,
            outcomes=np.array([end.outcomes for end in ends]).reshape(len(ends), watches),
            failures={
                end.replicate: end.trajectory.failure for end in ends if end.trajectory.failure
            },
            lines=lines,
            changes=changes,
            patches=[end.trajectory.patches for end in ends if end.trajectory.patches],
        )

    def one(self, place: int) -> Trajectory:
        """That of the replicate in some row."""
        rows, failure = self.rows[place], self.failures.get(self.replicates[place])
        totals = {name: each[place, :rows] for name, each in self.totals.items()}
        patches = self.patches[place] if self.patches else None
        return Trajectory(self.times[:rows], self.values[place, :rows], totals, failure, patches)


class Trace(NamedTuple):
    """A path as its engine made it: a row of `states` for each change, at rising `times`."""

    times: Array
    states: Array


def checked_times(times: ArrayLike, now: float) -> Array:
    """Some report times, as an array."""
    times = np.array(times, dtype=float, ndmin=1)
    if not np.isfinite(times).all() or (np.diff(times, prepend=now) < 0).any():
        raise InputError(f"report times must be finite, rising, and from {now:g} on.")
    return times


def check_totals(model: Ecosystem, totals: tuple[str, ...]) -> None:
    """Refuse the running total of an event that the model lacks."""
    known = model.structure.event_names() if totals else []
    for name in set(totals) - set(known):
        raise InputError(f'{model.name}: no event "{name}". {suggest(name, known)}')


class Report:
    """The rows of one call to `advance`, with what is derived from them."""

    def __init__(self, model: Ecosystem, times: Array, totals: tuple[str, ...]) -> None:
        self._model, self._times = model, times
        structure = model.structure
        channels = structure.network.channels
        self.rows = 0
        self.states = np.empty((len(times), len(structure.network.compartments)))
        self.fired = np.empty((len(times), len(channels) if totals else 0))
        self._derived = {
            n: np.empty(len(times)) for n in structure.reported if n in structure.spec.derived
        }
        self._weights = {name: [animals_moved(c, name) for c in channels] for name in totals}
        self._acted = {name: np.zeros(len(times)) for name in totals}

    def accept(self, count: int, constants: Mapping[str, Value], acted: ActionChanges) -> None:
        """Take `count` more rows, all after the same actions. Constants may differ by row."""
        model, rows = self._model, slice(self.rows, self.rows + count)
        self.rows += count
        if self._derived and count:
            names = (part.name for part in model.network.compartments)
            densities = dict(zip(names, self.states[rows].T / model.whole_scale, strict=True))
            scope = model.scope({**constants, **densities, "time": self._times[rows]})
            for name, column in self._derived.items():
                column[rows] = scope.value(Name(name))
        for (name, kind, _), change in acted.items():
            if name in self._acted:
                self._acted[name][rows] += abs(change) * share_in_total(model.structure, name, kind)

    def trajectory(self, failure: Failure | None) -> Trajectory:
        """The rows so far."""
        model, rows = self._model, self.rows
        derived = [column[:rows] for column in self._derived.values()]
        values = np.column_stack([*reported_counts(model, self.states[:rows]), *derived])
        totals = {  # not with @, whose BLAS threads would spin and take cores from other runs
            name: np.einsum("tc,c->t", self.fired[:rows], weights) + self._acted[name][:rows]
            for name, weights in self._weights.items()
        }
        return Trajectory(self._times[:rows], values, totals, failure)


def reported_counts(model: Ecosystem, states: Array) -> list[Array]:
    """The columns of the stocks, in one block, and then of any sexes, from rows of the state."""
    structure, network = model.structure, model.network
    shown = [i for i, name in enumerate(model.stocks) if name in structure.reported]
    sexes = [states[:, network.members[name]].sum(axis=1) for name in structure.reported_sexes]
    return [network.by_stock(states)[:, shown], *sexes]


def animals_moved(channel: Channel, flow: str) -> float:
    """What one event of a channel adds to the running total of a flow."""
    if channel.flow.name != flow or channel.internal:
        return 0.0
    return sum(n for _, n in channel.takes) or sum(gain.number for gain in channel.gives) or 1.0
