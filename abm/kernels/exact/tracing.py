"""Writing down the path of an exact run, for the compartments in `traced`. It changes nothing."""

import numpy as np

from abm.kernels.exact.layout import World
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import kernel

U = np.uint64


@kernel
def trace(world: World, time: float) -> None:
    """Add a row with the animals as they are and the pools at `level_now`, if there is room."""
    stay_compact()
    clock = world.clock[0]
    if clock.trace_rows < len(world.trace):
        world.trace[clock.trace_rows, 0] = time
        for column in range(len(world.traced)):
            part = world.compartments[world.traced[column]]
            world.trace[clock.trace_rows, column + 1] = part.count + part.level_now * clock.scale
        clock.trace_rows += 1


@kernel
def trace_moves(world: World, count: int) -> None:
    """Add a row for each of some plain events that changed the last one."""
    stay_compact()
    rows, last = world.trace, U(world.clock[0].trace_rows - 1)
    moves, channels, parts = world.moves, world.channels, world.compartments
    if rows.shape[1] == 2:  # one stock is usual, and needs no branch
        size = rows[last, 1]
        for place in range(count):
            move = moves[U(place)]
            channel = channels[U(move.channel)]
            source, sink = parts[U(channel.source)].column, parts[U(channel.sink)].column
            size += channel.given * sink - channel.taken * source
            rows[last + U(1), 0], rows[last + U(1), 1] = move.time, size
            last += U(source | sink)
    else:
        for place in range(count):
            move = moves[U(place)]
            channel = channels[U(move.channel)]
            source, sink = parts[U(channel.source)].column, parts[U(channel.sink)].column
            if source | sink:
                rows[last + U(1), 0] = move.time
                for column in range(1, rows.shape[1]):
                    change = channel.given * (column == sink) - channel.taken * (column == source)
                    rows[last + U(1), U(column)] = rows[last, U(column)] + change
                last += U(1)
    world.clock[0].trace_rows = int(np.int64(last)) + 1
