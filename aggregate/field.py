"""The equations as a vector field: flows, drift and Jacobians at arrays of states."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aggregate.equations import equations_of
from aggregate.kernels.flows import find_derivatives
from aggregate.rates import change_matrix
from ecosystem.errors import InputError
from ecosystem.model import Ecosystem
from ecosystem.run import Array

Mask = NDArray[np.bool_]

# A trace of a stock, as a share of its typical size.
TRACE = 1e-7


class VectorField:
    """A model's right-hand side, with its environment at the mean. It is not for threads.

    States are in animals, with compartments on the last axis. Where a method takes `free`, those
    compartments follow their formulas through zero, as if they could be negative.

    Args:
        model: With its values in place.
        ramp_width: The relative width of the ramps that stand for thresholds; 0 keeps them sharp.

    Attributes:
        changes: What one event does: a row for each channel, a column for each compartment.
        signed: The compartments that really can be negative.
    """

    def __init__(self, model: Ecosystem, *, ramp_width: float = 0.0) -> None:
        refuse_landscape(model, "equilibria")
        equations = equations_of(model.structure, "smoothed" if ramp_width else "continuous")
        constants = model.constants()
        registers = equations.registers(model.scope(constants), model.scale, ramp_width)
        self._arrays = equations.arrays(registers)
        self.changes = change_matrix(model, constants)
        self.signed: Mask = self._arrays.compartments["signed"].copy()
        self.has_thresholds = equations.has_thresholds
        # A difference must fit well inside a ramp.
        self.nudge = ramp_width / 50 if ramp_width and equations.has_thresholds else 1e-6

    def flows(self, times: ArrayLike, states: Array, free: Mask | bool = False) -> Array:
        """Each channel's flow. `times` is broadcast against the states' other axes."""
        channels, size = self.changes.shape
        moments = np.broadcast_to(times, states.shape[:-1]).astype(float).flatten()
        rows = np.array(states, dtype=float, order="C").reshape(len(moments), size)
        derivatives = np.empty((len(rows), size + channels))
        self._arrays.compartments["signed"] = self.signed | free
        find_derivatives(self._arrays, moments, rows, derivatives, np.empty(size))
        return derivatives[:, size:].reshape(*states.shape[:-1], channels)

    def drift(self, times: ArrayLike, states: Array, free: Mask | bool = False) -> Array:
        """Each compartment's rate of change."""
        return self.flows(times, states, free) @ self.changes

    def turnover(self, flows: Array) -> Array:
        """Each compartment's gains and losses, added together."""
        return np.abs(flows) @ np.abs(self.changes)

    def jacobians(
        self, times: ArrayLike, states: Array, typical: Array, free: Mask | bool = False
    ) -> Array:
        """Entry [..., i, j] is how the drift of i follows j, by central differences."""
        nudges = np.maximum(self.nudge * np.abs(states), TRACE * typical / 100)
        shifts = nudges[..., None] * np.eye(states.shape[-1])
        above, below = states[..., None, :] + shifts, states[..., None, :] - shifts
        moments = np.asarray(times)[..., None]
        rises = self.flows(moments, above, free) - self.flows(moments, below, free)
        widths = np.diagonal(above - below, axis1=-2, axis2=-1)
        return np.swapaxes(rises @ self.changes / widths[..., None], -1, -2)


def typical_sizes(model: Ecosystem, path: Array) -> Array:
    """A size for each compartment: its start, else its peak along a path, else the others'."""
    sizes = np.where(path[0] != 0, np.abs(path[0]), np.abs(path).max(axis=0))
    known = sizes[sizes > 0]
    return np.where(sizes > 0, sizes, np.median(known) if len(known) else model.scale)


def refuse_landscape(model: Ecosystem, what: str) -> None:
    """Refuse an analysis that knows only one patch. `what` names its results."""
    if model.landscape:
        raise InputError(
            f"{model.label}: {what} are found for one patch, and this model has a landscape. Run "
            "it with --engine ode, or use a file or scenario that has no [landscape]."
        )
