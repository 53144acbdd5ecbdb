"""Driving the compiled adaptive loop, and helping it when it crawls."""

import math
import sys

import numpy as np
from numpy.typing import NDArray

from aggregate.equations import Equations, Form, equations_of, starting_state
from aggregate.kernels.adaptive import integrate
from aggregate.kernels.layout import STATE, WORK_ROWS, Arrays, Clock, Status
from aggregate.sparsity import Sparsity, sparsity_of
from ecosystem.evaluation import Scope
from ecosystem.kernels.evaluate import Floats, Records
from ecosystem.kernels.records import copied
from ecosystem.model import Ecosystem
from ecosystem.moments import margin

TOLERANCE = 1e-9
FEWEST_STEPS = 10
FIRST_STEPS = 1000  # as many as would fill the run

# The loop pauses after this much work, counted in explicit steps, and its pace is reviewed.
_WORK_PER_REVIEW = 2000
_WORK_PER_RULE = 100  # a threshold rule is applied in Python
# Paces, as the work that the whole run would take.
_SLOW, _HOPELESS = 2e5, 2e7
_MOST_HOPELESS_REVIEWS = 100
_RAMP_WIDTHS = (1e-6, 1e-5, 1e-4, 1e-3)
# A stock below this share of its peak may be given up to rounding, if it holds a run back.
_NEGLIGIBLE = 1e-4
# A stock has run away if it is this many times the largest start, and grew so much in the crawl.
_RUNAWAY, _STILL_GROWING = 1e6, 1.1


class Integrator:
    """The solver's state for one run.

    Attributes:
        state: The compartments, in animals, and then what each channel has carried.
        clock: The loop's record; see `layout.Clock`.
        ramp_width: The relative width of the ramps that stand for thresholds, once there are any.
        reviews: How often the pace has been reviewed: a measure of the work done.
    """

    def __init__(self, model: Ecosystem, clock: Records, registers: Floats, span: float) -> None:
        self._model, self._span = model, span
        self._equations = self._equations_in("continuous")
        self.arrays = self._equations.arrays(registers)
        size = len(self.arrays.compartments)
        width = size + len(self.arrays.channels)
        self._clocks = copied(clock)
        self.clock = self._clocks[0]
        self._work = np.zeros((WORK_ROWS, width))
        self._sparse = sparsity_of(None).template  # until an implicit step needs the real one
        self.state = self._work[STATE]
        self.ramp_width = 0.0
        self.reviews = self._hopeless_reviews = 0
        self._reviewed_at = model.settings.start
        self._peaks_before_crawl = np.zeros(size)

    def use_constants(self, scope: Scope) -> None:
        """Take up new values of the parameters and the environment."""
        registers = self._equations.registers(scope, self._model.scale, self.ramp_width)
        self.arrays = self.arrays._replace(registers=registers)

    def advance(
        self, since: float, stop: float, horizon: float, times: Floats, reports: Floats
    ) -> Status:
        """Go towards `stop`, between the breakpoints `since` and `horizon`.

        After PAUSED or RULE_DUE, call `review` before going on.
        """
        clock = self.clock
        earliest, latest = since + margin(since), horizon - margin(horizon)
        if earliest > latest:
            earliest = latest = (since + horizon) / 2
        clock["stop"], clock["earliest"], clock["latest"] = stop, earliest, latest
        clock["rows"] = clock["trace_rows"] = 0
        while True:
            status = integrate(self.arrays, self._clocks, self._work, self._sparse, times, reports)
            if status != Status.NEEDS_JACOBIAN:
                return Status(status)
            self._lay_out_jacobian()

    def review(self, status: Status, scope: Scope) -> Status:
        """Try the remedies for a slow pace. Returns STALLED once they have all failed."""
        clock = self.clock
        clock["work"] += _WORK_PER_RULE if status == Status.RULE_DUE else 0
        if clock["work"] < clock["budget"]:
            return status
        time = float(clock["time"])
        span = max(self._span, float(clock["stop"]) - self._model.settings.start)
        pace = float(clock["work"]) * span / max(time - self._reviewed_at, 1e-100 * span)
        clock["work"], self._reviewed_at = 0, time
        self.reviews += 1
        self._hopeless_reviews = self._hopeless_reviews + 1 if pace > _HOPELESS else 0
        if self._hopeless_reviews == 1:
            self._peaks_before_crawl = self.arrays.compartments["peak"].copy()
        if pace > _SLOW:
            self._give_up_rounding_noise(hopeless=pace > _HOPELESS)
            self._smooth(scope)
        return Status.STALLED if self._hopeless_reviews > _MOST_HOPELESS_REVIEWS else status

    def runaway(self) -> int | None:
        """After a stall, the compartment whose growth brought it on, if there is one.

        Rates rise with the stocks, so an explosion can stall a run long before any overflow.
        """
        peaks = self.arrays.compartments["peak"]
        huge = peaks > _RUNAWAY * self._largest_start()
        running = peaks * (huge & (peaks > _STILL_GROWING * self._peaks_before_crawl))
        return int(running.argmax()) if running.any() else None

    def _equations_in(self, form: Form) -> Equations:
        return equations_of(self._model.structure, form)

    def _largest_start(self) -> float:
        model = self._model
        return np.abs(starting_state(model.network, model.start, model.scale)).max(
            initial=model.scale
        )

    def _sparsity(self, drained: NDArray[np.bool_]) -> Sparsity | None:
        """The Jacobian's layout, or None if it is too large and the steps must stay explicit."""
        return sparsity_of(self._model.structure, tuple(np.flatnonzero(drained).tolist()))

    def _lay_out_jacobian(self) -> None:
        drained = self.arrays.compartments["emptied"]
        if len(self._sparse.rows):
            drained = drained | self._sparse.allows_drained
        if (sparsity := self._sparsity(drained)) is None:
            self.clock["implicit"], self.clock["patience"] = False, sys.maxsize
            return
        self._sparse = sparse = sparsity.arrays()
        algebra = sparsity.operations / 2 + 7 * len(sparse.columns) + 3 * len(sparse.terms)
        derivatives = len(sparse.colour_ends) + 8 + algebra / _derivative_cost(self.arrays)
        self.clock["implicit_cost"] = derivatives / 6

    def _give_up_rounding_noise(self, *, hopeless: bool) -> None:
        """A rate such as 1 - exp(-x) is all rounding when x is tiny, so no step is accurate."""
        parts, hardest = self.arrays.compartments, self.clock["hardest"]
        if hopeless and hardest < len(parts):
            small = _NEGLIGIBLE * max(parts["peak"][hardest], _NEGLIGIBLE)
            if abs(self.state[hardest]) < small:
                parts["floor"][hardest] = small * self.clock["tolerance"]

    def _smooth(self, scope: Scope) -> None:
        level = min(self._hopeless_reviews // 10, len(_RAMP_WIDTHS) - 1)
        if self._equations.has_thresholds and _RAMP_WIDTHS[level] > self.ramp_width:
            self.ramp_width = _RAMP_WIDTHS[level]
            self._equations = self._equations_in("smoothed")
            registers = self._equations.registers(scope, self._model.scale, self.ramp_width)
            smoothed = self._equations.arrays(registers)
            old = self.arrays
            smoothed.gates["holds"] = old.gates["holds"]
            self.arrays = smoothed._replace(
                compartments=old.compartments, trace=old.trace, traced=old.traced
            )


def starting_clock(
    model: Ecosystem,
    span: float,
    tolerance: float,
    *,
    ledger: bool,
    equations: Equations | None = None,
) -> Records:
    """A clock for `Integrator` to copy. The equations are by default those of one patch."""
    arrays = (equations or equations_of(model.structure, "continuous")).template
    size, channels = len(arrays.compartments), len(arrays.channels)
    clock = Clock.zeros(1)
    clock["time"], clock["step"] = model.settings.start, span / FIRST_STEPS
    clock["longest_step"] = span / FEWEST_STEPS
    clock["tolerance"], clock["limit"] = tolerance, model.settings.max_population or math.inf
    clock["budget"] = min(_WORK_PER_REVIEW, 1e7 / _derivative_cost(arrays))
    clock["width"], clock["patience"] = (size + channels if ledger else size), 20
    return clock


def _derivative_cost(arrays: Arrays) -> int:
    return 20 + len(arrays.code) + len(arrays.channels) + len(arrays.moves)
