"""The path that `ode` took, checked against an integration that shares none of its machinery.

The path is cut into legs, and each is integrated again from its own start, as in multiple shooting,
so that chaos cannot part two sound solutions. A smooth leg is solved by SciPy's LSODA. In a leg
where a rate jumps or a stock is empty, each stock's change must lie between a lower and an upper
sum of its rates. Those are also read just either side of the path, since a stock that is held at a
threshold moves at a blend of the two (Filippov 1988, Differential Equations with Discontinuous
Righthand Sides).
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import LSODA

from aggregate.field import Mask
from aggregate.rates import compartments_read
from calibration.comparison.solved_path import (
    Cells,
    Indices,
    Points,
    branches,
    solved_path,
    switched_compartments,
    switches,
)
from calibration.comparison.stacked_rates import StackedRates
from calibration.comparison.timed import miss_of_equations
from calibration.comparison.verdict import Check
from ecosystem.functions import Value
from ecosystem.model import Ecosystem
from ecosystem.run import Array

NAME = "integration"

_CELLS_A_LEG = 64
_SOLVER_TOLERANCE = 1e-8
_MOST_MISS = 1e-5  # of a stock's size in a leg
_NEGLIGIBLE = 1e-4  # of its peak: a smaller stock is measured against this
_SLACK = 0.02  # of its gains and losses, for a rate that peaks between the ends of a cell
# How far beside the path to look, as a share of a stock. The second is wider than any ramp.
_NUDGE, _NUDGE_OVER_RAMPS = 1e-4, 0.005
_BOUNDLESS = 1e150
_MOST_EVALUATIONS = 3000
_MOST_JACOBIAN_ENTRIES = 2e7
_LEGS_LOOKED_INTO = 8
_MOST_STACKED = 1024  # legs: with more, it is as quick to take one rate at a time


class _Miss(NamedTuple):
    """A compartment's change in one leg: by `ode`, and the nearest that the rates allow."""

    leg: int
    compartment: int
    found: float
    expected: float


def check_integration(model: Ecosystem, seed: int) -> Check:
    """Whether `ode` follows the model's rates, rules and timed events, in a first replicate."""
    if model.landscape:
        return Check(NAME, "skipped", "The second integration is for one patch.")
    miss, occasions = miss_of_equations(model, seed)
    if miss:
        return Check(NAME, "failed", miss)
    path = _check_path(model, seed)
    if not occasions or path.outcome == "failed":
        return path
    timed = (
        f"On {occasions:,} occasion{'s' * (occasions != 1)}, a timed event on ode did just what a "
        "separate sum of its chances gives."
    )
    is_empty = path.outcome == "passed" and not model.flows
    return path._replace(detail=timed if is_empty else f"{path.detail} {timed}")


def _check_path(model: Ecosystem, seed: int) -> Check:
    cells = solved_path(model, seed) if model.network.compartments else None
    if cells is None:
        return Check(NAME, "skipped", "The equations did not get far enough to be judged.")
    with np.errstate(all="ignore"):
        legs = _Legs(cells)
        if late := _missed_rule(cells):
            return Check(NAME, "failed", late)
        smooth = legs.are_smooth()
        miss, solved = legs.solve_again(np.flatnonzero(smooth))
        smooth &= solved
        bounded_miss, unbounded = legs.bound(np.flatnonzero(~smooth))
    if misses := [each for each in (miss, bounded_miss) if each]:
        return Check(NAME, "failed", legs.describe(min(misses)))
    span = (model.until - model.settings.start) or 1.0
    exactly, roughly = (legs.lengths[part].sum() / span for part in (smooth, ~smooth & ~unbounded))
    sentences = []
    if exactly:
        sentences.append(
            f"SciPy's LSODA gives the same path as ode over {_share(exactly)} of the run."
        )
    if roughly:
        where = "a rate jumps or a stock is empty" if solved else "LSODA was too slow"
        sentences.append(
            f"Over {_share(roughly)}, where {where}, each change is within the bounds of its rates."
        )
    if (rest := 1 - exactly - roughly) > 1e-6:
        sentences.append(
            f"{_share(rest).capitalize()} was not judged in full: a rate was infinite, or the run "
            "stopped or took too many steps."
        )
    return Check(NAME, "passed" if rest < 0.5 else "skipped", " ".join(sentences))


def _share(share: float) -> str:
    if share > 1 - 1e-6:
        return "all"
    return "under 1%" if share < 0.01 else f"{min(share, 0.99):.0%}"


def _nearby(points: Points, cells: Cells) -> Iterator[Points]:
    """The points, and others just beside them: across any threshold, or empty stock, at hand."""
    model, states = points.model, points.states
    signed = np.array([part.stock.can_be_negative for part in model.network.compartments])
    share = _NUDGE_OVER_RAMPS if cells.has_ramps else _NUDGE
    nudges = share * (np.abs(states) + 1e-3 * model.scale)
    yield points
    alone = [np.arange(len(signed)) == index for index in switched_compartments(model)]
    for chosen in (True, *alone) if len(signed) > 1 else (True,):
        for shifted in (states + nudges * chosen, states - nudges * chosen):
            yield points.moved(np.where(signed, shifted, shifted.clip(0)))


def _missed_rule(cells: Cells) -> str | None:
    """A sentence if a rule's condition plainly turned true while the solver went on unbroken."""
    model = cells.first.model
    for rule in model.structure.actions:
        if not (rule.waits_on_gate and rule.gate):
            continue
        gates = [
            np.broadcast_to(near.scope().value(rule.gate), cells.starts.shape)
            for end in (cells.first, cells.last)
            for near in _nearby(end, cells)
        ]
        is_on, is_off = (np.abs(gates) > 0).all(axis=0), np.equal(gates, 0).all(axis=0)
        has_length = cells.first.times < cells.last.times
        last_off = np.maximum.accumulate(np.where(is_off & has_length, cells.stretches, -1))
        if (missed := is_on & has_length & (last_off == cells.stretches)).any():
            when = f"{model.spec.time_unit} {cells.starts[missed.argmax()]:.6g}"
            return f'The condition of "{rule.name}" turns true by {when}, and ode passed over it.'
    return None


def _band(model: Ecosystem) -> int:
    """How far from its diagonal the Jacobian reaches. LSODA's work grows with that."""
    pairs = zip(model.network.channels, compartments_read(model.structure), strict=True)
    linked = ({*channel.changed, *read} for channel, read in pairs)
    return max((max(each) - min(each) for each in linked if each), default=0)


def _split_changes(points: Points) -> tuple[sparse.csr_array, list[tuple[int, int, Value]]]:
    """The `changes` that are the same at every point, by compartment and channel; and the rest."""
    network, changes = points.model.network, points.changes()
    steady = np.zeros((len(network.compartments), len(network.channels)))
    for channel, compartment, change in changes:
        if not np.ndim(change):
            steady[compartment, channel] += change
    return sparse.csr_array(steady), [each for each in changes if np.ndim(each[2])]


class _Legs:
    """Runs of cells, each within one stretch."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._model = cells, cells.first.model
        place = np.arange(len(cells.starts)) - np.searchsorted(cells.stretches, cells.stretches)
        opens = place % _CELLS_A_LEG == 0
        self._firsts, self._leg_of = np.flatnonzero(opens), np.cumsum(opens) - 1
        self._lasts = np.append(self._firsts[1:], len(opens)) - 1
        self.lengths = cells.ends[self._lasts] - cells.starts[self._firsts]
        self._changes = cells.last.states[self._lasts] - cells.first.states[self._firsts]
        larger = np.maximum(np.abs(cells.first.states), np.abs(cells.last.states))
        sizes = np.maximum.reduceat(larger, self._firsts)
        # A stock that is all but absent is measured against a sliver of one animal.
        least = _NEGLIGIBLE * np.maximum(sizes.max(axis=0), _NEGLIGIBLE * self._model.scale)
        self._sizes = np.maximum(sizes, least)
        self._band = _band(self._model)

    def are_smooth(self) -> Mask:
        """The legs in which no switch turns or is about to, and no rate waits on an empty stock."""
        cells, model = self._cells, self._model
        rough = np.zeros(len(cells.starts), dtype=bool)
        every, jumps = switches(model), switches(model, kinks=False)
        for first, last in zip(
            branches(cells.first, every), branches(cells.last, every), strict=True
        ):
            ends = np.broadcast_to(first, rough.shape), np.broadcast_to(last, rough.shape)
            at_start = ends[0][self._firsts][self._leg_of]
            rough |= (ends[0] != at_start) | (ends[1] != at_start)
        if switched_compartments(model):
            own, *others = (list(branches(near, jumps)) for near in _nearby(cells.first, cells))
            for other in others:
                for here, there in zip(own, other, strict=True):
                    rough |= here != there
        drawn_on = [
            index
            for channel in model.network.channels
            for index, _ in channel.needs
            if all(index not in model.network.members[group] for group in channel.flow.per)
        ]
        for end in (cells.first, cells.last):
            rough |= (end.states[:, drawn_on] == 0).any(axis=1)
        starts = cells.first[self._firsts]
        is_finite = np.isfinite(starts.moved(starts.states + _NUDGE * self._sizes).rates())
        return ~np.logical_or.reduceat(rough, self._firsts) & is_finite.all(axis=1)

    def solve_again(self, legs: Indices) -> tuple[_Miss | None, bool]:
        """The first of some smooth legs that LSODA ends elsewhere, and whether it could tell."""
        changes = self._solve(self._firsts[legs], self._lasts[legs], longest_step=1 / _CELLS_A_LEG)
        if changes is None:
            return None, False
        misses = (np.abs(changes - self._changes[legs]) / self._sizes[legs]).max(axis=1)
        # LSODA may itself have stepped over something brief, so it goes cell by cell to be sure.
        worst = np.argsort(-misses)[:_LEGS_LOOKED_INTO]
        for leg in np.sort(legs[worst[misses[worst] > _MOST_MISS]]):
            cells = np.flatnonzero(self._leg_of == leg)
            if (changes := self._solve(cells, cells, longest_step=1 / 4)) is None:
                return None, False
            expected, found = changes.sum(axis=0), self._changes[leg]
            shares = np.abs(expected - found) / self._sizes[leg]
            if shares.max() > _MOST_MISS:
                part = int(shares.argmax())
                return _Miss(leg, part, found[part], expected[part]), True
        return None, True

    def _solve(self, firsts: Indices, lasts: Indices, *, longest_step: float) -> Array | None:
        """The changes from the starts of some cells to the ends of others, or None if too slow.

        They are solved side by side as one banded system, in a time that goes from 0 to 1 in each.
        """
        cells = self._cells
        start, latest = cells.first[firsts], cells.last.times[lasts]
        lengths, shape = cells.ends[lasts] - cells.starts[firsts], start.states.shape
        if not len(firsts):
            return np.zeros(shape)
        if 3 * start.states.size * (self._band + 1) > _MOST_JACOBIAN_ENTRIES:
            return None
        steady, varying = _split_changes(start)
        stacked = StackedRates(start) if len(firsts) <= _MOST_STACKED else None

        def derivatives(share: float, flat: Array) -> Array:
            times, states = start.times + share * (latest - start.times), flat.reshape(shape)
            rates = (stacked.at(times, states) if stacked else start.moved(states, times).rates()).T
            drift = steady @ rates
            for channel, compartment, change in varying:
                drift[compartment] += change * rates[channel]
            return (drift * lengths).T.ravel()

        solver = LSODA(
            derivatives,
            0.0,
            start.states.ravel(),
            1.0,
            max_step=longest_step,
            rtol=_SOLVER_TOLERANCE,
            atol=_SOLVER_TOLERANCE * self._sizes[self._leg_of[firsts]].ravel(),
            lband=self._band,
            uband=self._band,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # a failure is also in its status
            while solver.status == "running" and solver.nfev < _MOST_EVALUATIONS:
                solver.step()
        if solver.status != "finished" or not np.isfinite(solver.y).all():
            return None
        return solver.y.reshape(shape) - start.states

    def bound(self, legs: Indices) -> tuple[_Miss | None, Mask]:
        """The first of some legs whose change is out of its bounds, and the legs that lack any."""
        cells, unbounded = self._cells, np.zeros(len(self._firsts), dtype=bool)
        rows = np.flatnonzero(np.isin(self._leg_of, legs))
        if not len(rows):
            return None, unbounded
        first, lengths = cells.first[rows], (cells.ends - cells.starts)[rows, None]
        least = most = first.rates()
        for near in (*_nearby(first, cells), *_nearby(cells.last[rows], cells)):
            rates = near.rates()
            least, most = np.fmin(least, rates), np.fmax(most, rates)
        least = np.where(np.isfinite(least), least * lengths, 0).T
        most = np.where(np.isfinite(most), most * lengths, _BOUNDLESS).T
        bounds = np.zeros((2, first.states.shape[1], len(rows)))
        for channel, compartment, change in first.changes():
            for bound, pick, sign in zip(bounds, (np.minimum, np.maximum), (-1, 1), strict=True):
                moved = pick(change * least[channel], change * most[channel])
                bound[compartment] += moved + sign * _SLACK * np.abs(moved)
        opens = np.searchsorted(rows, self._firsts[legs])
        low, high = np.add.reduceat(bounds, opens, axis=2).transpose(0, 2, 1)
        unbounded[legs] = (high - low > _BOUNDLESS / 1e10).any(axis=1)
        found = self._changes[legs]
        nearest = found.clip(low, high)
        wrong = np.argwhere(np.abs(found - nearest) > _MOST_MISS * self._sizes[legs])
        if not len(wrong):
            return None, unbounded
        row, part = wrong[0]
        return _Miss(legs[row], part, found[row, part], nearest[row, part]), unbounded

    def describe(self, miss: _Miss) -> str:
        """A miss as a sentence."""
        cells, model = self._cells, self._model
        start, end = cells.starts[self._firsts[miss.leg]], cells.ends[self._lasts[miss.leg]]
        return (
            f"From {model.spec.time_unit} {start:.6g} to {end:.6g}, ode changes "
            f"{model.network.compartments[miss.compartment].name} by {miss.found:.6g}, but an "
            f"independent integration of its rates gives {miss.expected:.6g}."
        )
