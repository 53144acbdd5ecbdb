"""The young of each flow whose broods vary in size, beside what its events lead one to expect.

The audit of rates counts events, and so is blind to a wrong clutch, litter or efficiency.
"""

from collections import defaultdict

import numpy as np

from aggregate.noise.sources import clutch_variance
from calibration.comparison.sums import Sum
from calibration.comparison.tally import Tally
from ecosystem.model import Ecosystem
from ecosystem.structure import Structure


def brood_sums(model: Ecosystem, tally: Tally) -> list[Sum]:
    """One for each such flow, unless its broods change during a run or differ among patches."""
    structure, scope = model.structure, model.scope(model.constants())
    changing = changing_names(structure) | set(model.by_patch.constants if model.landscape else ())
    channels = defaultdict(list)
    for number, channel in enumerate(model.network.channels):
        channels[channel.flow.name].append(number)
    sums = []
    for flow in structure.flows:
        if not flow.clutch or changing & structure.definitions.leaves(flow.clutch.mean):
            continue
        mean = scope.number(flow.clutch.mean)
        variance, jump = clutch_variance(flow.clutch, mean), 1
        if flow.litters:
            variance = sum(scope.number(p) * (size - mean) ** 2 for size, p in flow.litters)
            jump = max(int(np.ptp([size for size, _ in flow.litters])), 1)
        broods, young = (each[channels[flow.name]].sum() for each in (tally.broods, tally.young))
        if variance > 0 and broods > 0:
            expected = broods * mean
            sums.append(
                Sum(young_of(flow.name), young, young - expected, broods * variance, expected, jump)
            )
    return sums


def changing_names(structure: Structure) -> set[str]:
    """Those of the weather, and of whatever an action sets."""
    targets = {effect.target for action in structure.actions for effect in action.effects}
    return targets | {each.name for each in structure.variations}


def young_of(flow: str) -> str:
    """What the audit's table calls the young of a flow."""
    return f"{flow}: young"
