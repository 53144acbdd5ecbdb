"""The `ode` engine, and a lean way to solve one model at many values of its parameters."""

import math
from collections.abc import Sequence
from pkgutil import resolve_name

import numpy as np
from numpy.typing import ArrayLike

from aggregate.continuous import ContinuousRun
from aggregate.equations import equations_of, starting_state
from aggregate.integrator import FEWEST_STEPS, TOLERANCE, Integrator, starting_clock
from aggregate.kernels.layout import Status
from ecosystem.breakpoints import Breakpoints
from ecosystem.engine_list import ENGINES
from ecosystem.errors import InputError
from ecosystem.evaluation import Scope
from ecosystem.expressions import Name
from ecosystem.model import Ecosystem
from ecosystem.run import Array
from ecosystem.trajectory import reported_counts

FITTING_TOLERANCE = 1e-8

# A fit should not wait for values that make the equations crawl. This is about a second's work.
_MOST_REVIEWS_IN_A_FIT = 200


class OdeRun(ContinuousRun):
    """The equations, solved to a relative `tolerance` in each step."""

    engine = "ode"
    _integrator_class = Integrator

    def __init__(
        self, model: Ecosystem, *, seed: int = 0, replicate: int = 0, tolerance: float = TOLERANCE
    ) -> None:
        super().__init__(model, seed=seed, replicate=replicate)
        span = (model.until - self.time) or 1.0
        equations = self._equations_in("continuous")
        registers = equations.registers(self._scope_of_constants(), model.scale)
        clock = starting_clock(model, span, tolerance, ledger=True, equations=equations)
        self._integrator = self._integrator_class(model, clock, registers, span)
        self._integrator.state[: self._size] = self._starting_state()
        self._since = self.time

    def _present(self) -> Array:
        return self._integrator.state

    def _integrate(self, stop: float, times: Array, states: Array, fired: Array) -> int:
        integrator, size = self._integrator, self._size
        integrator.arrays.gates["holds"] = np.ravel(self._rule_holds)
        reports = np.empty((len(times), size + fired.shape[1]))
        self._stretch_to(stop)
        integrator.arrays = self._tracing(integrator.arrays)
        status = integrator.advance(self._since, stop, self.horizon, times, reports)
        self.time, rows = float(integrator.clock["time"]), int(integrator.clock["rows"])
        states[:rows], fired[:rows] = reports[:rows, :size], reports[:rows, size:]
        self._keep_trace(integrator.arrays.trace[: integrator.clock["trace_rows"]])
        if status in (Status.PAUSED, Status.RULE_DUE):
            status = integrator.review(status, self._scope_of_constants())
        if status == Status.STALLED:
            self._fail_on_stall()
        self._report_failure(status, integrator.arrays, int(integrator.clock["culprit"]))
        return rows

    def _stretch_to(self, stop: float) -> None:
        """A run may be taken far past its model's end, and should then take longer steps."""
        start = self.model.settings.start
        if stop > self.model.until:
            self._integrator.clock["longest_step"] = (stop - start) / FEWEST_STEPS

    def _adjust(self, changes: Array) -> None:
        self._add(self._integrator.state, changes)

    def _restart(self, *, new_constants: bool) -> None:
        self._since = self.time
        if new_constants:
            self._integrator.use_constants(self._scope_of_constants())

    def _fail_on_stall(self) -> None:
        hardest = int(self._integrator.clock["hardest"])
        if (runaway := self._integrator.runaway()) is not None:
            stock = self._blame_stock(runaway)
            problem = (
                f"{stock} exploded: it had reached {self.counts()[stock]:.3g} and was still "
                "growing when the equations became too fast to follow"
            )
            self._fail("explosion", stock, problem, advice=self._explosion_advice())
            return
        if hardest < self._size:
            subject = self._blame_stock(hardest)
            what = f"{subject} (now {self.counts()[subject]:.6g})"
        else:
            subject = self._blame_channel(hardest - self._size).flow.name
            what = f'"{subject}"'
        problem = f"the equations stalled: {what} changes too fast or too often to follow"
        advice = (
            "Look for a rate that divides by almost nothing or a rule that keeps switching, "
            "start nearer to balance, or use --engine fixed with a --dt."
        )
        self._fail("stalled", subject, problem, advice=advice)


class Solver:
    """Solves one model's equations again and again. Threads may share it.

    A model with actions or a varying environment goes through `OdeRun`, and a landscape gives its
    totals in the same way. Any other skips the set-up and most of the checks of a run.

    Args:
        model: A loaded model, with every other value in place.
        times: When to report: rising, and none before the start.
        names: The parameters, or stocks at the start, that `solve` gives values for.
        tolerance: The relative error allowed in each step.
        seed: Fixes the weather, pulses and catastrophes, which are then the same in every solve.
        replicate: Which of that seed's replicates they are taken from.

    Raises:
        InputError: If a name is not the model's, or the times are out of order.

    Example:
        >>> import heronry
        >>> from aggregate.ode import Solver
        >>> model = heronry.load("pond")
        >>> solver = Solver(model, [1, 2, 3], ["bullfrog.mature"])
        >>> solver.solve([10]).shape == (3, len(model.columns))
        True
    """

    def __init__(
        self,
        model: Ecosystem,
        times: ArrayLike,
        names: Sequence[str],
        *,
        tolerance: float = FITTING_TOLERANCE,
        seed: int = 0,
        replicate: int = 0,
    ) -> None:
        structure, start = model.structure, model.settings.start
        self._model, self._tolerance = model, tolerance
        self._seed, self._replicate = seed, replicate
        self._times = np.array(times, dtype=float, ndmin=1)
        gaps = np.diff(self._times, prepend=start)
        if not (len(gaps) and np.isfinite(gaps).all() and (gaps >= 0).all()):
            raise InputError(f"report times must be finite, rising, and from {start:g} on.")
        self._names = [structure.names.aliases.get(name, name) for name in names]
        bare = {name.partition("@")[0] if model.landscape else name for name in self._names}
        if unknown := bare - {*model.parameters, *model.stocks, *structure.names.sex_counts}:
            model.with_values(dict.fromkeys(unknown, 0.0))  # for its message
        sets_a_sex = not structure.names.sex_counts.isdisjoint(self._names)
        self._is_lean = not (
            structure.actions or structure.variations or sets_a_sex or model.landscape
        )
        self._end = float(self._times[-1])
        self._span = (self._end - start) or 1.0
        self._constants = model.constants()
        self._at_start = {**self._constants, **model.new_starts, "time": start}
        for variation in structure.variations:
            del self._at_start[variation.name]
        self._clock = starting_clock(model, self._span, tolerance, ledger=False)
        self._equations = equations_of(structure, "continuous")
        self._registers = self._equations.registers(model.scope(self._constants), model.scale)
        unvaried = {Name(name) for name in model.parameters.keys() - set(self._names)}
        self._varied = [c for c in self._equations.program.constants if c[1] not in unvaried]
        rates = (channel.rate for channel in model.network.channels)
        self._follows_time = any("time" in structure.definitions.leaves(rate) for rate in rates)
        self._lowest = [
            -math.inf if part.stock.can_be_negative else 0.0 for part in model.network.compartments
        ]
        self._derived = [Name(n) for n in structure.reported if n in structure.spec.derived]
        self._reports_state = list(structure.reported) == [
            p.name for p in model.network.compartments
        ]

    def solve(self, values: ArrayLike) -> Array | None:
        """A row for each time and a column for each of `model.columns`, in animals.

        Args:
            values: A number for each of `names`, in that order. A start is at a scale of 1.

        Returns:
            The table, or None if the values are impossible or the run fails or crawls.
        """
        given = dict(zip(self._names, np.asarray(values, dtype=float).tolist(), strict=True))
        if not all(map(math.isfinite, given.values())):
            return None
        return self._solve_lean(given) if self._is_lean else self._solve_as_run(given)

    def _solve_as_run(self, given: dict[str, float]) -> Array | None:
        try:
            model = self._model.with_values(given)
        except InputError:
            return None
        run_class = (
            resolve_name(ENGINES["ode"].landscape_class or "") if model.landscape else OdeRun
        )
        run = run_class(
            model, seed=self._seed, replicate=self._replicate, tolerance=self._tolerance
        )
        trajectory = run.advance(self._times)
        return None if trajectory.failure else trajectory.values

    def _solve_lean(self, given: dict[str, float]) -> Array | None:
        model, structure = self._model, self._model.structure
        start = Scope(structure.start_definitions, self._at_start | given)
        constants = self._constants | {n: v for n, v in given.items() if n in self._constants}
        scope = Scope(structure.definitions, constants, start)
        state = starting_state(structure.network, start, model.scale)
        if not (
            all(low <= amount < math.inf for low, amount in zip(self._lowest, state, strict=True))
            and all(0 <= start.number(share) <= 1 for share, _ in structure.names.shares)
        ):
            return None
        registers = self._registers.copy()
        for register, tree in self._varied:
            registers[register] = scope.value(tree)
        integrator = Integrator(model, self._clock, registers, self._span)
        integrator.state[: len(state)] = state
        states = np.empty((len(self._times), len(state)))
        if not self._fill(states, integrator, scope, constants):
            return None
        return states if self._reports_state else self._columns(states, constants, start)

    def _fill(
        self, states: Array, integrator: Integrator, scope: Scope, constants: dict[str, float]
    ) -> bool:
        """Integrate from one breakpoint to the next, and say whether the end was reached."""
        breakpoints = Breakpoints(self._model, constants) if self._follows_time else None
        time, rows = self._model.settings.start, 0
        while time < self._end:
            horizon = breakpoints.after(time) if breakpoints else math.inf
            stop, status = min(horizon, self._end), Status.PAUSED
            while status != Status.FINE:
                status = integrator.advance(time, stop, horizon, self._times[rows:], states[rows:])
                rows += integrator.clock["rows"]
                if status == Status.PAUSED:
                    status = integrator.review(status, scope)
                if status > Status.PAUSED or integrator.reviews > _MOST_REVIEWS_IN_A_FIT:
                    return False
            time = stop
        states[rows:] = integrator.state[: states.shape[1]]
        return True

    def _columns(self, states: Array, constants: dict[str, float], start: Scope) -> Array:
        model = self._model
        names = (part.name for part in model.network.compartments)
        densities = dict(zip(names, states.T / model.scale, strict=True))
        given = constants | densities | {"time": self._times}
        scope = Scope(model.structure.definitions, given, start)
        derived = [np.broadcast_to(scope.value(name), len(states)) for name in self._derived]
        return np.column_stack([*reported_counts(model, states), *derived])
