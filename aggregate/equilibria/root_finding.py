"""Looking for every equilibrium: with each set of species absent, from many starts."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import combinations

import numpy as np

from aggregate.equilibria.assembly import assembled
from aggregate.equilibria.basins import Basins
from aggregate.equilibria.chance import notes_on_chance
from aggregate.equilibria.frozen import Frozen
from aggregate.equilibria.newton import roots_from, roots_on_thresholds
from aggregate.equilibria.periods import cycle_of
from aggregate.equilibria.scanning import roots_along
from aggregate.equilibria.seasonal import Seasonal
from aggregate.equilibria.settling import Settling
from aggregate.equilibria.stability import CLEAR_OF_RAMPS, Equilibrium, Root, examine
from aggregate.equilibria.system import System
from aggregate.field import Mask, refuse_landscape
from ecosystem.errors import InputError
from ecosystem.individuality import left_out_of_equations
from ecosystem.model import Ecosystem
from ecosystem.run import Array

MAX_COMPARTMENTS = 150
LARGE_WEB = 12  # species and pools

_MOST_SUBSETS = 128
_ASSEMBLIES = 12
_STARTS = 48  # of each sign, for each subset; fewer for a large model
_STARTS_OF_A_CYCLE = 3
_SIZES_PER_DECADE, _SIZES_PER_DECADE_OF_A_CYCLE = 400, 8
_MOST_HITS_ON_A_LINE = 5
_MOST_PAIRS = 60
_LONG_PATH = 400  # cycles, or tenths of a run
# As multiples of a stock's typical size: it may be on its way to zero, or have run away.
_VANISHED, _LARGEST = 1e-7, 1e9
# As multiples of the scale: it has.
_NOTHING, _ENDLESS = 1e-13, 1e40


class Search:
    """The equilibria of one model, over a cycle of its seasons or else at one moment.

    Args:
        model: With its values in place.
        at: A moment at which to hold the rates that follow time. By default a model that has a
            cycle goes round it, and any other is held as it is at the end of the run.
        typical: A size for each compartment to measure by, in place of those along the run.

    Attributes:
        system: The equations under those conditions.
        at: The moment whose conditions are held, or the end of the cycle.
        cycle: The start and end of the cycle, if there is one.
        is_large: Whether the web has so many species that only feasible roots are sought.
        found: Each root so far.
    """

    def __init__(
        self, model: Ecosystem, at: float | None = None, typical: Array | None = None
    ) -> None:
        refuse_landscape(model, "equilibria")
        size = len(model.network.compartments)
        if not 0 < size <= MAX_COMPARTMENTS:
            raise InputError(
                f"{model.label}: equilibria need from 1 to {MAX_COMPARTMENTS} stocks, counting "
                f"sexes and sub-stages. This model has {size}."
            )
        if at is not None and not math.isfinite(at):
            raise InputError(f"at should be a finite time, not {at}.")
        self._model = model
        self.cycle, self._cautions = cycle_of(model) if at is None else (None, [])
        self.system: System = (
            Seasonal(model, *self.cycle, typical)
            if self.cycle
            else Frozen(model, at, None, typical)
        )
        self.at = self.cycle[1] if self.cycle else model.until if at is None else at
        self.is_large = len(self.system.groups()) > LARGE_WEB
        self._assemblies: list[Root | None] = []
        self._hits_on_lines: Counter[bytes] = Counter()
        self._pairs: set[tuple[Root, Root]] = set()
        self._unparted: list[tuple[Root, Root]] = []
        self._refused: set[bytes] = set()
        self._unconfirmed: list[Array] = []
        self.found: list[Root] = []

    def everywhere(self, *, infeasible: bool = True) -> list[Equilibrium]:
        """Search, and return the roots: the feasible first, and of those the stable first."""
        system, rng = self.system, np.random.default_rng(0)
        seeds, infeasible = self._seeds, infeasible and not self.is_large
        if self._skips_subsets:
            self.assemble(_ASSEMBLIES)
        paths = []
        for present in self._subsets:
            paths.append(path := system.path_from(seeds * present))
            late = [path[-1], path[len(path) // 2 :].mean(axis=0)]
            self.near(late if self.cycle else [system.start * present, *late])
        for present in self._subsets:
            if present.sum() == 1:
                density = _SIZES_PER_DECADE_OF_A_CYCLE if self.cycle else _SIZES_PER_DECADE
                self._keep(roots_along(system, present, density))
            if isinstance(system, Frozen):
                self._scatter(system, seeds * present, present, rng, infeasible)
            elif present.sum() > 1:
                shape = (_STARTS_OF_A_CYCLE, len(seeds))
                starts = system.typical * present * 10 ** rng.uniform(-2, 1, shape)
                self.near(system.path_from(start, span=1e-9)[-1] for start in starts)
        if (seeds != system.start).any():
            paths.append(system.path_from(system.start))
        for path in paths:
            self._follow_to_rest(Settling(system, path))
        self.between_stable_states()
        return [root.equilibrium for root in self._ranked()]

    def assemble(self, times: int) -> None:
        """Look for communities that nothing can invade: from the start, and from scattered ones."""
        system, rng = self.system, np.random.default_rng(0)
        for number in range(times):
            start = self._seeds * 10 ** (rng.uniform(-3, 1, len(system.start)) * (number > 0))
            self._assemblies.append(assembled(system, start, self._root_at))

    def near(self, states: Iterable[Array]) -> None:
        """Look for a root near each state, with its empty stocks kept empty."""
        system = self.system
        starts = np.reshape([*states], (-1, len(system.start)))
        has_some = np.abs(starts) > _NOTHING * np.minimum(system.typical, self._model.scale)
        presences = system.moving & (has_some | system.field.signed)
        for present in np.unique(presences, axis=0):
            alike = starts[(presences == present).all(axis=1)]
            for positive in (True,) if self.cycle or self.is_large else (True, False):
                self._keep(roots_from(system, alike, present, positive=positive))

    def between_stable_states(self) -> None:
        """Look for the tipping point between each two roots that are stable among themselves."""
        while len(self._pairs) < _MOST_PAIRS and (basins := next(self._new_basins(), None)):
            self._pairs.add((basins.first, basins.second))
            if self._sides_reached(basins) < 2:
                self.near(basins.between(np.array([1e-6, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.9])))
            if self._sides_reached(basins) < 2:
                self.near(basins.along_boundary())
                if not self._sides_reached(basins):
                    self._unparted.append((basins.first, basins.second))

    def notes(self) -> list[str]:
        """What has been held still, left out or not made sure of, a sentence each."""
        model, system = self._model, self.system
        structure, notes = model.structure, [*self._notes_on_time(), *self._cautions]
        notes += left_out_of_equations(structure)
        followed = system.actions if isinstance(system, Seasonal) else []
        if names := ", ".join(f'"{a.name}"' for a in structure.actions if a not in followed):
            which = "What else" if followed else "What"
            notes.append(f"{which} happens in an instant is left out: {names}.")
        notes += notes_on_chance(model, followed)
        if not system.moving.all():
            parts = np.array([part.name for part in model.network.compartments])[~system.moving]
            notes.append(f"Pools that nothing depends on are left out: {', '.join(parts)}.")
        if len(system.conserved):
            notes.append("Totals that no event changes are held at their starting values.")
        notes += self._notes_on_breadth()
        if model.settings.engine == "fixed":
            notes.append("Stability is that of the equations. Long fixed steps can change it.")
        return notes + list(self._notes_on_gaps())

    def _notes_on_time(self) -> Iterator[str]:
        model, system = self._model, self.system
        unit, leaves = model.spec.time_unit, model.structure.definitions.leaves
        if self.cycle:
            yield (
                f"The cycle from {unit} {self.cycle[0]:g} to {self.cycle[1]:g} is repeated for "
                "ever. Sizes are means over it, and rates are those of the whole cycle."
            )
        elif any("time" in leaves(channel.rate) for channel in model.network.channels):
            is_last = isinstance(system, Frozen) and system.time < self.at
            moment = f"{unit} {self.at:g}"
            moment = f"the end of the run, {moment}" if is_last else moment
            yield f"Rates, windows and seasons are held as they are at {moment}."

    def _notes_on_breadth(self) -> Iterator[str]:
        if not self._skips_subsets:
            return
        every = 2 ** len(self.system.groups())
        yield (
            "There are too many species to try every combination of absences: "
            f"{len(self._subsets)} of {every:{',' if every < 1e12 else '.2g'}} were tried"
            + (", for feasible roots only." if self.is_large else ".")
        )
        if not self._assemblies:
            return
        numbers = {root: number for number, root in enumerate(self._ranked(), 1)}
        ends = Counter(numbers[root] for root in self._assemblies if root)
        tally = [f"{count} led to equilibrium {number}" for number, count in sorted(ends.items())]
        if lost := self._assemblies.count(None):
            tally.append(f"{lost} led to no equilibrium")
        yield (
            f"The community was also assembled from {len(self._assemblies)} starts, until nothing "
            f"could invade: {', '.join(tally)}. A stable state that few starts lead to can be "
            "missed."
        )

    def _notes_on_gaps(self) -> Iterator[str]:
        if not self.found:
            yield (
                "Some stock may never come to rest, as one that only gains does not. If a pool "
                'serves as a clock, use "time" in its place.'
            )
        numbers = {root: number for number, root in enumerate(self._ranked(), 1)}
        for first, second in sorted(sorted(map(numbers.__getitem__, p)) for p in self._unparted):
            yield (
                f"No tipping point was found between {first} and {second}. A cycle may part them, "
                "or a root may have been missed."
            )
        least = np.minimum(self.system.typical, self._model.scale)
        for state in self._unconfirmed[:1]:
            left = self._model.network.by_stock(state * (abs(state) > _VANISHED * least))
            sizes = zip(self._model.stocks, left, strict=True)
            where = ", ".join(f"{stock} = {size:.5g}" for stock, size in sizes if size)
            others = len(self._unconfirmed) - 1
            yield (
                "The equations seem to settle "
                + (f"at {where}" if where else "with every stock empty")
                + (" as each cycle starts" if self.cycle else "")
                + (f", and elsewhere from {others} more of the starts" if others else "")
                + ", but no root could be confirmed there, so it is not listed."
            )
        is_spent = isinstance(self.system, Seasonal) and self.system.is_spent
        if is_spent or len(self._pairs) >= _MOST_PAIRS:
            yield "The search was cut short, since it was taking long. It may have missed roots."

    @property
    def _seeds(self) -> Array:
        system = self.system
        return np.where(system.start != 0, system.start, system.typical / 100)

    @cached_property
    def _subsets(self) -> list[Mask]:
        return list(self._choose_subsets())

    @property
    def _skips_subsets(self) -> bool:
        return bool(len(self._subsets) < 2 ** len(self.system.groups()))

    def _ranked(self) -> list[Root]:
        return sorted(self.found, key=lambda root: _rank(root.equilibrium))

    def _follow_to_rest(self, path: Settling) -> None:
        """Go on with a path that heads for no known root, and keep its end if it stops at none."""

        def is_unexplained(path: Settling) -> bool:
            return path.is_settling and not any(map(path.may_end_at, self.found))

        if not is_unexplained(path):
            return
        system, model = self.system, self._model
        run = model.until - model.settings.start
        span = _LONG_PATH * (system.period if isinstance(system, Seasonal) else run / 10)
        path = Settling(system, system.path_from(path.end, span=span))
        self._keep([path.end])
        self.near([path.end])
        is_new = not any(np.allclose(path.end, each, rtol=1e-3) for each in self._unconfirmed)
        if is_unexplained(path) and is_new:
            self._unconfirmed.append(path.end)

    def _scatter(
        self, frozen: Frozen, seed: Array, present: Mask, rng: np.random.Generator, infeasible: bool
    ) -> None:
        """Newton's method from scattered states, and from the seed at very different sizes."""
        size = len(seed)
        count = int(np.clip(400_000 / (size**2 * len(self._subsets)), 4, _STARTS))
        starts = frozen.typical * 10 ** rng.uniform(-3, 2, (count, size))
        scaled = seed * np.logspace(-10, 10, count // 3 + 1)[:, None]
        self._keep(roots_from(frozen, np.array([seed, *starts, *scaled]), present, positive=True))
        if frozen.field.has_thresholds:
            self._keep(roots_on_thresholds(frozen, np.array([seed, *starts[:8]]), present))
        if self.is_large:
            return
        starts[count // 4 :] *= rng.choice([1, 1, -1], (count - count // 4, size))
        roots = roots_from(frozen, np.array([seed, *starts]), present, positive=False)
        self._keep(r for r in roots if infeasible or (r >= 0)[~frozen.field.signed].all())

    def _new_basins(self) -> Iterator[Basins]:
        settled = [
            root
            for root in self.found
            if root.equilibrium.feasible and max(root.own_rates, default=-1) < 0
        ]
        for pair in combinations(settled, 2):
            if pair not in self._pairs and (basins := Basins(self.system, *pair)).are_both_stable:
                yield basins

    def _sides_reached(self, basins: Basins) -> int:
        most = 0
        for root in self.found:
            if (most := max(most, basins.sides_reached_from(root))) == 2:
                break
        return most

    def _choose_subsets(self) -> Iterator[Mask]:
        """Which compartments are present: everything, nothing, and as much between as is quick."""
        system = self.system
        members = list(system.groups().values())
        room = min(_MOST_SUBSETS, 200_000 // len(system.start) ** 2)
        for absent in range(len(members) + 1):
            ways = math.comb(len(members), absent)
            if ways <= max(room, 1):
                room -= ways
                for chosen in combinations(members, absent):
                    yield system.moving & ~np.any(chosen, axis=0)

    def _keep(self, candidates: Iterable[Array]) -> None:
        """Add the candidates that are new roots, with what is all but nothing taken as nothing."""
        system, scale = self.system, self._model.scale
        seen: set[bytes] = set()
        with np.errstate(all="ignore"):
            for candidate in candidates:
                # Most starts lead to the same few states, to within rounding.
                key = (candidate.view(np.int64) >> 8).tobytes()
                if key in seen or not (np.abs(candidate) < _ENDLESS * scale).all():
                    continue
                seen.add(key)
                is_tiny = np.abs(candidate) < _VANISHED * system.typical
                is_nothing = np.abs(candidate) < _NOTHING * np.minimum(system.typical, scale)
                emptied = np.where(is_tiny, 0.0, candidate)
                is_huge = bool((np.abs(candidate) > _LARGEST * system.typical).any())
                if not self._add(emptied, if_isolated=is_huge) and is_tiny.any():
                    self._add(candidate, if_isolated=is_huge)
                elif (is_tiny & (candidate > 0) & ~is_nothing & ~system.field.signed).any():
                    # A threshold can lie very near to an empty state.
                    self._add(np.where(is_nothing, 0.0, candidate), if_isolated=True)

    def _root_at(self, state: Array) -> Root | None:
        self._keep([state])
        return self._known(state)

    def _known(self, state: Array) -> Root | None:
        allowed = 1e-5 * np.abs(state) + _VANISHED * self.system.species_sizes(state)
        states = np.reshape([root.state for root in self.found], (-1, len(state)))
        matches = np.flatnonzero((np.abs(state - states) <= allowed).all(axis=1))
        return self.found[matches[0]] if len(matches) else None

    def _add(self, state: Array, *, if_isolated: bool) -> bool:
        """Add a state if it is a new root, and say if it is one. One stands for a whole line."""
        system, signs = self.system, np.sign(state).tobytes()
        if self._hits_on_lines[signs] > _MOST_HITS_ON_A_LINE or self._known(state):
            return True
        if state.tobytes() in self._refused or not system.is_root(state):
            self._refused.add(state.tobytes())
            return False
        root = examine(system, state)
        if root.equilibrium.on_threshold:
            # The ramp that stands for "any at all", as of mates, makes a false root beside zero.
            is_trace = system.species_sizes(state) < CLEAR_OF_RAMPS * self._model.scale
            if state[is_trace].any() and self._add(state * ~is_trace, if_isolated=if_isolated):
                return True
        if root.equilibrium.isolated:
            self.found.append(root)
        elif not if_isolated:
            if not self._hits_on_lines[signs]:
                self.found.append(root)
            self._hits_on_lines[signs] += 1
        return True


def root_near(model: Ecosystem, sizes: Mapping[str, float]) -> dict[str, float] | None:
    """The root near some size of each stock, under the conditions at the end of a run.

    Absent stocks stay absent. A root need not be stable, or even positive.
    """
    owners = [part.stock.name for part in model.network.compartments]
    guess = np.array([sizes[stock] / owners.count(stock) for stock in owners], float)
    frozen = Frozen(model, None, around=guess)
    with np.errstate(all="ignore"):
        for positive in (False, True):
            (state,) = roots_from(frozen, guess[None], guess != 0, positive=positive)
            if frozen.is_root(state):
                return dict(zip(model.stocks, model.network.by_stock(state).tolist(), strict=True))
    return None


def _rank(root: Equilibrium) -> tuple[bool, int, int, int, list[float]]:
    sizes = list(root.stocks.values())
    order = ("stable", "neutral", "unstable").index(root.stability) if root.feasible else 0
    negatives = 0 if root.feasible else sum(size < 0 for size in sizes)
    return not root.feasible, order, negatives, sizes.count(0), [-abs(size) for size in sizes]
