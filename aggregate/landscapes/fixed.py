"""The `fixed` engine on a landscape."""

from aggregate.fixed import FixedRun
from aggregate.landscapes.run import ContinuousLandscape
from ecosystem.run import TRACE_BATCH


class FixedLandscape(ContinuousLandscape, FixedRun):
    """The equations of every patch, stepped together."""

    _most_trace_rows = TRACE_BATCH
