"""What the two engines that hold real numbers share."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from aggregate.equations import Equations, Form, equations_of, starting_state
from aggregate.kernels.layout import CEILING, Arrays, Status
from ecosystem.evaluation import Scope
from ecosystem.functions import Value
from ecosystem.model import Ecosystem
from ecosystem.network import Channel
from ecosystem.plain_run import PlainRun
from ecosystem.run import TRACE_BATCH, Array


class ContinuousRun(PlainRun):
    """A run whose state is the compartments, in animals, and then what each channel has carried."""

    def __init__(self, model: Ecosystem, *, seed: int = 0, replicate: int = 0) -> None:
        super().__init__(model, seed=seed, replicate=replicate)
        self._born_besides: Array | float = 0.0  # than what the present clutches would have given

    def born(self) -> Array:
        return self._born_at_present_clutches() + self._born_besides

    def _born_at_present_clutches(self) -> Array:
        scope, channels = self._scope_of_constants(), self.model.network.channels
        patches = len(self.model.patches) or 1
        fired = self._present()[self._size :][: len(channels) * patches].reshape(-1, patches)
        means = (scope.value(c.flow.clutch.mean) if c.flow.clutch else 0.0 for c in channels)
        return np.array([(row * mean).sum() for row, mean in zip(fired, means, strict=True)])

    def _resume(self, new_constants: Mapping[str, Value]) -> None:
        """Those already born stay as many, whatever becomes of the clutch."""
        before = None if self._read_by_clutches.isdisjoint(new_constants) else self.born()
        super()._resume(new_constants)
        if before is not None:
            self._born_besides = before - self._born_at_present_clutches()

    @cached_property
    def _read_by_clutches(self) -> set[str]:
        structure = self.model.structure
        means = (flow.clutch.mean for flow in structure.flows if flow.clutch)
        return {name for mean in means for name in structure.definitions.leaves(mean)}

    def state(self) -> Array:
        return self._present()[: self._size].copy()

    def fired(self) -> Array:
        return self._present()[self._size :].copy()

    @abstractmethod
    def _present(self) -> Array:
        """The whole state now, which is not to be changed."""

    @property
    def _size(self) -> int:
        return len(self.model.network.compartments)

    def _equations_in(self, form: Form) -> Equations:
        return equations_of(self.model.structure, form)

    def _starting_state(self) -> Array:
        return np.array(starting_state(self.model.network, self.model.start, self.model.scale))

    def _scope_of_constants(self) -> Scope:
        return self.model.scope(self.constants)

    def _blame_stock(self, index: int) -> str:
        """The stock of the entry of the state that a failure is about."""
        return self.model.network.compartments[index].stock.name

    def _blame_channel(self, index: int) -> Channel:
        """The channel, among those of the arrays, that a failure is about."""
        return self.model.network.channels[index]

    def _tracing(self, arrays: Arrays) -> Arrays:
        """The arrays, with a buffer for the trace just while one is being kept."""
        if self._trace is None:
            return arrays._replace(trace=arrays.trace[:0]) if len(arrays.trace) else arrays
        if len(arrays.trace) and arrays.traced is self._traced:
            return arrays
        buffer = np.empty((TRACE_BATCH, 1 + len(self._traced)))
        return arrays._replace(trace=buffer, traced=self._traced)

    def _add(self, state: Array, changes: Array) -> None:
        """Change a state, but take no compartment below 0 unless it can be negative."""
        for index in np.flatnonzero(changes):
            amount, stock = (
                state[index] + changes[index],
                self.model.network.compartments[index].stock,
            )
            state[index] = amount if stock.can_be_negative else max(amount, 0.0)

    def _report_failure(self, status: Status, arrays: Arrays, culprit: int) -> None:
        """Turn the statuses that both loops can give into failures."""
        if status == Status.BAD_RATE:
            self._fail_on_flow(arrays, culprit)
        elif status == Status.EXPLODED:
            limit = self.model.settings.max_population
            if limit and self._present()[: self._size][arrays.compartments["animal"]].sum() > limit:
                self._fail_on_explosion(limit)
            else:
                self._fail_without_bound()

    def _fail_on_flow(self, arrays: Arrays, culprit: int) -> None:
        rate = float(arrays.registers[arrays.channels["rate"][culprit]])
        self._fail_on_rate(self._blame_channel(culprit), rate)

    def _fail_without_bound(self) -> None:
        sizes = self.counts()
        stock = max(sizes, key=lambda name: min(2 * CEILING, abs(sizes[name])))
        problem = f"{stock} exploded: it grew without bound, past {CEILING:g}"
        self._fail("explosion", stock, problem, advice=self._explosion_advice())

    def _explosion_advice(self) -> str:
        return "Check its gains and losses, start nearer to balance, or end the run sooner."
