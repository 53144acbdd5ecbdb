"""The `ode` engine on a landscape."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from aggregate.equations import Form
from aggregate.integrator import Integrator
from aggregate.kernels.flows import find_derivatives
from aggregate.kernels.layout import FLOOR, NUDGED, NUDGED_DERIVATIVE, TRACED, Arrays, Status
from aggregate.landscapes.run import ContinuousLandscape
from aggregate.landscapes.tiling import ROUNDING, TiledEquations, tiled_equations
from aggregate.ode import OdeRun
from aggregate.sparsity import Sparsity
from ecosystem.kernels.evaluate import Floats
from ecosystem.moments import margin

# Ahead of a front, amounts below this share of the fullest patch's are followed less closely.
_FORERUNNERS = 1e-6
# That is where immigration is at least this share of all else that changes them.
_FED = 0.1
# The solver's error may reach this many tolerances, as the kernels also suppose.
_DOUBT = 100


class LandscapeIntegrator(Integrator):
    """The solver's state for all the patches, which take their steps together."""

    _equations: TiledEquations
    _floors: Floats | float = FLOOR
    _guarded_at = 0

    @property
    def equations(self) -> TiledEquations:
        """Those that `arrays` now has."""
        return self._equations

    def advance(
        self, since: float, stop: float, horizon: float, times: Floats, reports: Floats
    ) -> Status:
        clock = self.clock
        self._moment = min(max(float(clock["time"]), since + margin(since)), horizon)
        self._ease_floors()
        if self.reviews > self._guarded_at and self.reviews.bit_count() == 1:
            self._guarded_at = self.reviews
            self._ease_guards()
        # A trial of the implicit method costs a dozen of its steps, which may be very dear.
        clock["patience"] = max(clock["patience"], 20 * int(clock["implicit_cost"]))
        status = super().advance(since, stop, horizon, times, reports)
        self._moment = min(max(clock["time"], clock["earliest"]), clock["latest"])
        if status == Status.BAD_RATE and self._ease_guards():
            return Status.PAUSED
        return status

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return len(self._model.network.compartments), len(self._model.patches)

    @cached_property
    def _arrivals(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The entries of the derivative that are immigration, and the compartment of each."""
        moves, size = self.arrays.moves, len(self.arrays.compartments)
        is_leg = moves["channel"] >= len(self._model.network.channels) * self._shape[1]
        arrivals = moves[is_leg & (self.arrays.registers[moves["change"]] >= 0)]
        return size + arrivals["channel"].astype(np.intp), arrivals["compartment"].astype(np.intp)

    def _derivative(self, state: Floats) -> Floats:
        into = self._work[NUDGED_DERIVATIVE]
        find_derivatives(
            self.arrays, np.array([self._moment]), state[None], into[None], self._work[TRACED]
        )
        return into

    def _ease_floors(self) -> None:
        """A patch k links from the nearest animals fills as time to the power k.

        To follow that closely would take very short steps, and later immigrants swamp any error.
        A patch whose own animals decide its change is followed closely, however few they are.
        """
        entries, compartments = self._arrivals
        if not len(entries):
            return
        parts, size = self.arrays.compartments, len(self.arrays.compartments)
        derivative = self._derivative(self.state)
        immigration = np.bincount(compartments, derivative[entries], size)
        with np.errstate(invalid="ignore"):
            is_fed = immigration >= _FED * np.abs(derivative[:size] - immigration)
        fullest = self.state[:size].reshape(self._shape).max(axis=1).repeat(self._shape[1])
        eased = np.maximum(is_fed * fullest * _FORERUNNERS * self.clock["tolerance"], FLOOR)
        given_up = parts["floor"] != self._floors  # to rounding, by `review`
        parts["floor"], self._floors = np.where(given_up, parts["floor"], eased), eased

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
    _most_trace_rows = 400  # fifty steps, after which the floors are set again

    def _fail_on_flow(self, arrays: Arrays, culprit: int) -> None:
        self._tiled = self._integrator.equations  # which may have been smoothed
        super()._fail_on_flow(arrays, culprit)
