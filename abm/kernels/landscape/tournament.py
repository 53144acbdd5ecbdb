"""A tournament tree of times: place 1 has the soonest, and the second half has each patch's."""

import numpy as np

from ecosystem.kernels.compiling import kernel
from ecosystem.kernels.evaluate import Floats

U = np.uint64


@kernel
def set_time(tree: Floats, patch: int, time: float) -> None:
    """Change one patch's."""
    node = len(tree) // 2 + patch
    while node and tree[U(node)] != time:
        tree[U(node)] = time
        time, node = min(time, tree[U(node ^ 1)]), node >> 1


@kernel
def soonest(tree: Floats) -> int:
    """The first patch that has the soonest time."""
    node, leaves = 1, len(tree) // 2
    while node < leaves:
        node = 2 * node + (tree[U(2 * node)] > tree[U(2 * node + 1)])
    return node - leaves
