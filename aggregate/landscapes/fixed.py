"""The `fixed` engine on a landscape."""

from aggregate.fixed import FixedRun, widest_gap
from aggregate.landscapes.run import ContinuousLandscape
from ecosystem.errors import InputError
from ecosystem.landscapes.run import counted_columns
from ecosystem.model import Ecosystem
from ecosystem.run import TRACE_BATCH
from ecosystem.trajectory import Trajectory

_TIMES_COMPARED = 20


class FixedLandscape(ContinuousLandscape, FixedRun):
    """The equations of every patch, stepped together."""

    _most_trace_rows = TRACE_BATCH

    @classmethod
    def caveat(cls, model: Ecosystem, first: Trajectory, seed: int) -> str | None:
        """Errors in movement can leave the totals as they are, so the patches are compared too."""
        if (found := super().caveat(model, first, seed)) or first.failure:
            return found
        step = model.settings.dt
        times = first.times[:: -(-len(first.times) // _TIMES_COMPARED)]
        tables = []
        assert step
        for each in (step, step / 2):
            try:
                run = cls(model.with_settings(dt=each), seed=seed)
            except InputError:
                return None
            run.reports_patches = True
            report = run.advance(times).patches
            if run.failure or not report or report.values is None or not report.values.size:
                return None
            tables.append(report.values)
        if not (gap := widest_gap(*tables)):
            return None
        (row, patch, column), before, after = gap
        return (
            f"{model.label}: the answer depends on the step. At {step / 2:g} in place of {step:g}, "
            f'{list(counted_columns(model))[column]} in "{model.patches[patch]}" at '
            f"{model.spec.time_unit} {times[row]:g} is {after:.4g}, not {before:.4g}. "
            "Use a smaller --dt or --engine ode, unless this step is part of the model."
        )
