"""The `ode` engine on a landscape."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from aggregate.equations import Form
from aggregate.integrator import FIRST_STEPS, Integrator
from aggregate.kernels.adaptive import _LOOKS
from aggregate.kernels.flows import find_derivatives
from aggregate.kernels.layout import FLOOR, NUDGED, NUDGED_DERIVATIVE, TRACED, Arrays, Status
from aggregate.landscapes.fronts import Fronts
from aggregate.landscapes.run import ContinuousLandscape
from aggregate.landscapes.tiling import ROUNDING, TiledEquations, tiled_equations
from aggregate.ode import OdeRun
from aggregate.sparsity import Sparsity
from ecosystem.kernels.evaluate import Floats
from ecosystem.moments import margin

# While forerunners are followed loosely, steps lengthen only so much between two looks at them.
_LENGTHENING = 3
# The solver's error may reach this many tolerances, as the kernels also suppose.
_DOUBT = 100


class LandscapeIntegrator(Integrator):
    """The solver's state for all the patches, which take their steps together."""

    _equations: TiledEquations
    _floors: Floats | float = FLOOR
    _guarded_at = 0
    _is_spreading = False

    @property
    def equations(self) -> TiledEquations:
        """Those that `arrays` now has."""
        return self._equations

    def advance(
        self, since: float, stop: float, horizon: float, times: Floats, reports: Floats
    ) -> Status:
        clock = self.clock
        self._moment = min(max(float(clock["time"]), since + margin(since)), horizon)
        if self._fronts:
            self._ease_floors()
        if self.reviews > self._guarded_at and self.reviews.bit_count() == 1:
            self._guarded_at = self.reviews
            self._ease_guards()
        # A trial of the implicit method costs a dozen of its steps, which may be very dear.
        clock["patience"] = max(clock["patience"], 20 * int(clock["implicit_cost"]))
        began, longest = float(clock["time"]), float(clock["longest_step"])
        if self._is_spreading:
            clock["longest_step"] = min(longest, _LENGTHENING * self._usual_step)
        status = super().advance(since, stop, horizon, times, reports)
        clock["longest_step"] = longest
        self._note_steps(began, status)
        self._moment = min(max(clock["time"], clock["earliest"]), clock["latest"])
        if status == Status.BAD_RATE and self._ease_guards():
            return Status.PAUSED
        return status

    @cached_property
    def _usual_step(self) -> float:
        return float(self.clock["step"])

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return len(self._model.network.compartments), len(self._model.patches)

    @cached_property
    def _fronts(self) -> Fronts:
        return Fronts(self._model, self.arrays)

    def _derivative(self, state: Floats) -> Floats:
        into = self._work[NUDGED_DERIVATIVE]
        find_derivatives(
            self.arrays, np.array([self._moment]), state[None], into[None], self._work[TRACED]
        )
        return into

    def _ease_floors(self) -> None:
        """Give each forerunner its tolerance, and note whether steps must lengthen slowly."""
        step = min(self._usual_step, self.clock["longest_step"])
        with np.errstate(invalid="ignore"):
            sizes, is_spreading = self._fronts.sizes(self.state, self._derivative(self.state), step)
        if is_spreading and not self._is_spreading:
            self._usual_step = min(step, self._span / FIRST_STEPS)
        parts, eased = self.arrays.compartments, np.maximum(sizes * self.clock["tolerance"], FLOOR)
        given_up = parts["floor"] != self._floors  # to rounding, by `review`
        parts["floor"] = np.where(given_up, parts["floor"], eased)
        self._floors, self._is_spreading = eased, is_spreading

    def _note_steps(self, since: float, status: Status) -> None:
        """The longest lately taken. A stretch that was cut short says little."""
        ends = self.arrays.trace[: self.clock["trace_rows"], 0]
        longest = _LOOKS * np.diff(ends, prepend=since).max(initial=0)
        earlier = self._usual_step / _LENGTHENING if status == Status.PAUSED else self._usual_step
        self._usual_step = max(longest, earlier)

    def _ease_guards(self) -> bool:
        """Let a rate that tends to zero go as far past it as the solver's own error could take it.

        Returns whether that excuses any rate which was too low.
        """
        guards, registers = self._equations.guards, self.arrays.registers
        if not guards:
            return False
        places = np.array([np.broadcast_to(guard.rates, self._shape[1]) for guard in guards])
        self._derivative(self.state)
        rates, doubts, nudged = registers[places], np.zeros(places.shape), self._work[NUDGED]
        with np.errstate(invalid="ignore"):
            for block in np.arange(len(self.arrays.compartments)).reshape(self._shape):
                nudged[:] = self.state
                nudged[block] *= 1 + _DOUBT * self.clock["tolerance"]
                self._derivative(nudged)
                doubts += np.abs(registers[places] - rates)
        lowest = [guard.lowest for guard in guards]
        is_near_zero = (np.abs(rates) <= doubts) & np.isfinite(doubts)
        is_excused = is_near_zero & (rates < registers[lowest][:, None])
        allowed = 2 * doubts.max(axis=1, where=is_near_zero, initial=ROUNDING)
        registers[lowest] = np.minimum(registers[lowest], -allowed)
        self._derivative(self.state)  # a failure reads its rate from the registers
        return bool(is_excused.any())

    def _equations_in(self, form: Form) -> TiledEquations:
        return tiled_equations(self._model, form)

    def _largest_start(self) -> float:
        model = self._model
        assert model.landscape
        densities = np.abs(model.by_patch.densities).max(axis=1, initial=1)
        return model.scale * float((densities * model.landscape.patches.areas).max())

    def _sparsity(self, drained: NDArray[np.bool_]) -> Sparsity | None:
        from aggregate.landscapes.jacobian import landscape_sparsity  # which is slow to import

        anywhere = np.flatnonzero(drained.reshape(self._shape).any(axis=1))
        return landscape_sparsity(self._model.structure, tuple(anywhere.tolist()))


class OdeLandscape(ContinuousLandscape, OdeRun):
    """The equations of every patch, solved together."""

    _integrator: LandscapeIntegrator
    _integrator_class = LandscapeIntegrator
    _most_trace_rows = 50 * _LOOKS  # fifty steps, after which the forerunners are found again

    def _fail_on_flow(self, arrays: Arrays, culprit: int) -> None:
        self._tiled = self._integrator.equations  # which may have been smoothed
        super()._fail_on_flow(arrays, culprit)
