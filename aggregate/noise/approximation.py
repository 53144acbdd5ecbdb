"""The linear-noise approximation: the covariance C along the equations' path.

It follows dC/dt = J·C + C·Jᵀ + D, where J is the Jacobian and D, the diffusion matrix, is the
variance that events add. Both are held steady over each of many short cells of time, where the
equation has an exact solution however stiff it is. The approximation is van Kampen's; see Elf and
Ehrenberg (2003), Genome Research 13, 2475-2484. `fates` takes C through events at set times.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aggregate.field import Mask, VectorField, typical_sizes
from aggregate.noise.bottlenecks import Bottlenecks
from aggregate.noise.cells import across_cells, firsts_of_alike
from aggregate.noise.fates import Draw
from aggregate.noise.limits import Curvature, Limit, follows_stocks, limits_of_model
from aggregate.noise.linearised import Linearised
from aggregate.noise.sources import after_effect
from aggregate.ode import OdeRun
from ecosystem.model import Ecosystem
from ecosystem.parts import Action, Effect
from ecosystem.run import Array

MAX_COMPARTMENTS = 100

_CELL_COUNTS = (1000, 2000, 4000, 8000, 16000, 32000)
_SETTLED = 2e-3  # the relative change in any variance at which more cells are not worth it
_CELLS_AT_ONCE = 50_000  # divided by the size of a matrix
_SMALL = 20  # compartments: with no more, a cell's matrices are too cheap to be worth sharing
_DRIFT = 200  # over the number of cells: the relative change that cells which share them may span
_STILL = (
    1e-4  # a covariance that at its pace would change less over the whole sweep is left as it is
)
_CURVATURE_CHECKS = 250
_MOST_DOUBT = 0.1  # the share of a variance that may stem from where the rates were too curved

_TOO_CURVED = (
    "chance reaches a threshold, a ceiling, a shortage of mates, an empty stock or a strong curve "
    "in the rates, or a species has died out in some runs. A larger scale may help."
)
_UNSETTLED = "the run is too long, or its rates too changeable, for the variance to be followed."


@dataclass(frozen=True)
class LinearNoise:
    """The mean and covariance of the reported stocks, in animals, from a fixed start.

    Attributes:
        times: Those asked for, up to where the equations or the approximation failed.
        stocks: The stocks among `model.columns`, by their headings.
        means: The equations' values: a row for each time and a column for each stock.
        covariances: A matrix for each time.
        applies: Shaped like `means`. Where it is false the variance is not to be trusted.
        limits: Why not, with a sentence for each reason.
    """

    times: Array
    stocks: tuple[str, ...]
    means: Array
    covariances: Array
    applies: Mask
    limits: tuple[Limit, ...]

    @property
    def variances(self) -> Array:
        """A row for each time and a column for each stock."""
        return np.diagonal(self.covariances, axis1=1, axis2=2)


def linear_noise(model: Ecosystem, times: ArrayLike) -> LinearNoise:
    """How far runs of individuals stray from the equations, without running any.

    Args:
        model: A loaded model. Its scale sets how many animals there are, and so the variance.
        times: When to report: rising, and none before the start.

    Returns:
        The means and covariances. Trust a variance only where `applies` is true.

    Example:
        >>> import heronry
        >>> from aggregate.noise import linear_noise
        >>> model = heronry.load("pond").with_settings(scale=100)
        >>> noise = linear_noise(model, [0.5, 1])
        >>> noise.variances.shape == (2, len(noise.stocks))
        True
    """
    network, start = model.network, model.settings.start
    shown = [i for i, name in enumerate(model.stocks) if name in model.structure.reported]
    stocks = model.columns[: len(shown)]
    run, times = _Watched(model), np.array(times, dtype=float, ndmin=1)
    trajectory = run.advance(times)
    limits = [replace(each, stocks=stocks) for each in (*limits_of_model(model), *run.limits)]
    if failure := trajectory.failure:
        limits.append(Limit(failure.time, stocks, f"The equations failed: {failure.message}"))
    covariances, applies = np.empty((0, len(shown), len(shown))), np.empty((0, len(shown)), bool)
    if len(network.compartments) > MAX_COMPARTMENTS:
        limits.append(Limit(start, stocks, f"The model has over {MAX_COMPARTMENTS} compartments."))
    elif len(trajectory.times) and shown:
        sums = network.by_stock(np.eye(len(network.compartments))).take(shown, axis=1)
        covariances, straight, settled = _refined(model, trajectory.times, run.restarts, sums)
        applies = straight & settled
        for limit in limits:
            applies[trajectory.times >= limit.since] = False
        limits += _limits_where(~straight, model, times, _TOO_CURVED)
        limits += _limits_where(straight & ~settled, model, times, _UNSETTLED)
    rows = int(np.cumprod(np.isfinite(covariances).all(axis=(1, 2))).sum())
    limits.sort(key=lambda limit: limit.since)
    means = trajectory.values[:rows, : len(stocks)]
    return LinearNoise(times[:rows], stocks, means, covariances[:rows], applies[:rows], (*limits,))


def restarts_before(model: Ecosystem, end: float) -> list[float]:
    """When the equations meet an action or a jump in a rate."""
    run = _Watched(model)
    run.advance(end)
    return [time for time in run.restarts if time < end]


def _limits_where(faults: Mask, model: Ecosystem, times: Array, problem: str) -> list[Limit]:
    if not faults.any():
        return []
    since = float(times[faults.any(axis=1).argmax()])
    stocks = tuple(model.columns[index] for index in np.flatnonzero(faults.any(axis=0)))
    reason = f"For {', '.join(stocks)}, first at {model.spec.time_unit} {since:g}, {problem}"
    return [Limit(since, stocks, reason)]


def _refined(
    model: Ecosystem, times: Array, restarts: list[float], sums: Array
) -> tuple[Array, Mask, Mask]:
    """Take ever shorter cells until the variances settle.

    Returns the stocks' covariances, where the rates were straight enough, and where they settled.
    """
    start, previous = model.settings.start, np.full((len(times), sums.shape[1]), np.inf)
    fixed_edges = [*times, *(time for time in restarts if time < times[-1])]
    for count in _CELL_COUNTS:
        sweep = Sweep(model, np.unique([*np.linspace(start, times[-1], count + 1), *fixed_edges]))
        with np.errstate(all="ignore"):
            is_first = count == _CELL_COUNTS[0]  # which serves only to judge the second by
            covariances, doubts = sums.T @ sweep.covariances_at(times, doubts=not is_first) @ sums
            variances = np.diagonal(covariances, axis1=1, axis2=2)
            straight = np.diagonal(doubts, axis1=1, axis2=2) <= _MOST_DOUBT * variances + 1e-12
            settled = np.abs(variances - previous) <= _SETTLED * variances + 1e-6
        if not is_first and settled[straight].all():
            break
        previous = variances
    return covariances, straight, settled


class Sweep:
    """One pass over the cells between some edges.

    Attributes:
        steps: What actions do at each edge, in order.
    """

    def __init__(self, model: Ecosystem, edges: Array) -> None:
        self._model, self._edges, self.field = model, edges, VectorField(model)
        self._middles = (edges[:-1] + edges[1:]) / 2
        run = _Watched(model)
        start = run.state()
        run.advance([*self._middles, edges[-1]])
        self.steps = run.steps
        seen, path = np.concatenate(run.times), np.concatenate([[start], *run.states])
        self._states = path[np.searchsorted(seen, self._middles, side="right")]
        self._typical = typical_sizes(model, path)
        self._linearised = Linearised(model, self.field, self._typical)

    def covariances_at(self, times: Array, *, doubts: bool) -> Array:
        """The covariance at each of `times`, which are edges; and then the part of it in doubt.

        While a compartment's rates are too curved, or its species is gone from some runs, all its
        variance is in doubt. That doubt then spreads and fades just as variance does. Without
        `doubts` it is left at 0.
        """
        size, wanted = len(self._typical), set(times.tolist())
        stride = max(len(self._edges) // _CURVATURE_CHECKS, 1)
        pair, kept, cells = np.zeros((2, size, size)), {}, self.cells(times)
        bottlenecks = Bottlenecks(self._model, self.field, self._edges, self._states)
        curvature = Curvature(self._model, self.field)
        # `earlier` is the pair a stride ago, if every cell since has done the same to it.
        matrices, earlier, is_still = None, None, False
        for cell, edge in enumerate(self._edges.tolist(), -1):
            if cell >= 0:
                if (coming := next(cells)) is not matrices:
                    matrices, earlier, is_still = coming, None, False
                if not is_still:
                    _carry(pair, *coming)
            if cell >= 0 and doubts:
                bottlenecks.follow(cell, pair[0])
                if cell % stride == 0:
                    if not is_still:
                        doubtful = curvature.at(self._middles[cell], self._states[cell], pair[0])
                    curved = np.flatnonzero(doubtful | bottlenecks.forgotten(cell, pair[0]))
                if len(curved):
                    pair[1, curved, curved] = pair[:, curved, curved].max(axis=0)
            if cell % stride == 0:
                share = _STILL * stride / len(self._edges)
                is_still = earlier is not None and _is_within(share, pair, earlier)
                earlier = pair.copy()
            for step in self.steps.get(edge, ()):
                if isinstance(step, Draw):
                    _meet_fates(pair, step, doubts=doubts)
                else:
                    pair[0] = after_effect(self._model, pair[0], *step)
                    bottlenecks.after_effect(step.effect, step.amount * self._model.scale)
                earlier, is_still = None, False
            if edge in wanted:
                kept[edge] = pair.copy()
        return np.stack([kept[time] for time in times.tolist()], axis=1)

    def expected_events(self) -> Array:
        """A row for each cell and a column for each channel."""
        return self.field.flows(self._middles, self._states) * np.diff(self._edges)[:, None]

    def cells(self, reports: Array) -> Iterator[tuple[Array, Array]]:
        """For each cell, the matrix that carries a deviation across it, and the variance added.

        Cells that are alike are given the very same pair. `reports` are the edges that matter.
        """
        lengths, batch = (
            np.diff(self._edges),
            _CELLS_AT_ONCE // (len(self._typical) * self._linearised.widest),
        )
        firsts = self._firsts_of_alike(reports)
        repeats = np.diff(firsts, append=len(lengths))
        centres = np.array([firsts + (repeats - 1) // 2, firsts + repeats // 2])
        for first in range(0, len(firsts), batch):
            cells = centres[:, first : first + batch]
            moments = self._middles[cells].mean(axis=0), self._states[cells].mean(axis=0)
            jacobians, sources = self._linearised.at(*moments)
            # Each carry lies by columns, as `across_cells` gives it.
            carries, added = np.zeros(jacobians.shape).mT, np.zeros(jacobians.shape)
            for block in self._linearised.blocks:
                carries[block], added[block] = across_cells(
                    jacobians[block], sources[block], lengths[cells[0]]
                )
            for carry, each, count in zip(carries, added, repeats[first:], strict=False):
                yield from repeat((carry, each), count)

    def _firsts_of_alike(self, reports: Array) -> NDArray[np.intp]:
        moments, states = self._middles, self._states
        marks = np.column_stack([states, flows := self.field.flows(moments, states)])
        leaves, channels = self._model.structure.definitions.leaves, self._model.network.channels
        # A rate that follows time may change its slopes while the stocks and flows stand still.
        if timed := [n for n, channel in enumerate(channels) if "time" in leaves(channel.rate)]:
            nudge = 1e-3 * self._typical * np.geomspace(1, np.pi, len(self._typical))  # none alike
            rises = self.field.flows(moments, states + nudge) - flows
            marks = np.column_stack([marks, rises[:, timed]])
        drift = _DRIFT / max(len(marks), _CELL_COUNTS[0]) if len(self._typical) > _SMALL else 0.0
        return firsts_of_alike(self._edges, marks, reports, drift=drift)


def _carry(pair: Array, carry: Array, added: Array) -> None:
    """Take a covariance, and the part of it in doubt, across a cell."""
    for matrix in pair:
        if matrix.diagonal().any():
            np.matmul(carry @ matrix, carry.T, out=matrix)
    pair[0] += added


def _meet_fates(pair: Array, draw: Draw, *, doubts: bool) -> None:
    """Take the same pair through an action's fates."""
    before = pair[0].copy()
    _carry(pair, draw.jacobian, draw.covariance)
    if doubts:
        np.fill_diagonal(pair[1], np.maximum(pair[1].diagonal(), draw.doubts(before, pair[0])))


def _is_within(share: float, pair: Array, other: Array) -> bool:
    """Whether two pairs differ by no more than a share of the first's variances."""
    spread = np.sqrt(share * np.abs(pair[0].diagonal()))
    return bool((np.abs(pair - other) <= np.outer(spread, spread)).all())


class Change(NamedTuple):
    """One effect of an action, with its amount and the state before it."""

    effect: Effect
    amount: float
    state: Array


class _Watched(OdeRun):
    """Keeps the compartments, the restarts, and what the actions do."""

    def __init__(self, model: Ecosystem) -> None:
        super().__init__(model)
        self.times, self.states = [np.empty(0)], list[Array]()
        self.restarts: list[float] = []
        self.steps: dict[float, list[Change | Draw]] = defaultdict(list)
        self.limits: list[Limit] = []

    def apply(self, action: Action, drawn: Mapping[str, float] | None = None) -> None:
        if not self.limits and not all(self._is_followed(action, e) for e in action.effects):
            reason = f'What "{action.name}" does is not a known number or share of a stock.'
            self.limits.append(Limit(self.time, self.model.columns, reason))
        if action.fates:
            constants, time = self.constants | dict(drawn or {}), float(self.time)
            self.steps[time].append(Draw(self.model, action, constants, time, self.state()))
        super().apply(action, drawn)

    def _is_followed(self, action: Action, effect: Effect) -> bool:
        if effect.kind == "set" or follows_stocks(self.model, effect.amount, action.gate):
            return False
        if effect.kind != "remove":
            return True
        # A removal is certain while it is in no danger of emptying the stock.
        number = self.scope().number(effect.amount) * self.model.scale
        members = self.model.network.members[effect.target]
        return len(members) == 1 and number < self.state()[members[0]] / 2

    def _integrate(self, stop: float, times: Array, states: Array, fired: Array) -> int:
        rows = super()._integrate(stop, times, states, fired)
        self.times.append(times[:rows])
        self.states.append(states[:rows])
        return rows

    def _change_stock(self, effect: Effect, amount: float, action: Action) -> None:
        self.steps[float(self.time)].append(Change(effect, amount, self.state()))
        super()._change_stock(effect, amount, action)

    def _restart(self, *, new_constants: bool) -> None:
        self.restarts.append(self.time)
        super()._restart(new_constants=new_constants)
