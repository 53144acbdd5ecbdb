"""What became of each species in each patch, over the runs of each case."""

import numpy as np
import pandas as pd

from calibration.intervals import chance_bounds
from heronry.analyses.experiment.findings import Findings

_FIGURES = [
    *("runs", "reached", "reached_lower", "reached_upper", "arrival"),
    *("lost", "lost_lower", "lost_upper", "time_occupied"),
]


def presence_table(findings: Findings) -> pd.DataFrame:
    """A row for each species in each patch, for each case that has the histories of some runs."""
    plan, frames = findings.plan, []
    headings = ["scenario", *plan.headings, "patch", "species", *_FIGURES]
    for case, summary in findings.presence.items():
        patches, species = case.arm.model.patches, list(case.arm.model.structure.species)
        reached, lost = summary.chance_reached(), summary.chance_lost()
        bounds = [
            chance_bounds(np.rint(each * summary.runs), summary.runs)
            if plan.is_random
            else (each, each)
            for each in (reached, lost)
        ]
        figures = reached, *bounds[0], summary.median_arrival(), lost, *bounds[1]
        columns = [
            *(case.arm.name, *case.point, np.repeat(patches, len(species)), species * len(patches)),
            *(summary.runs, *(each.ravel() for each in (*figures, summary.share_occupied()))),
        ]
        frames.append(pd.DataFrame(dict(enumerate(columns))).set_axis(headings, axis=1))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=headings)
