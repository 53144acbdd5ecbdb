"""Timing one run, to refuse a search for where to act that would go on for hours."""

import time

from calibration.engines import run_together
from heronry.analyses.experiment.plan import Plan
from heronry.shared.wording import counted, number

_SHORTEST_TIMING = 0.05  # in seconds; less says little about the rest of a run


def refuse_a_slow_search(plan: Plan, workers: int) -> None:
    """Raise as soon as a run of the unchanged model has used more than its share of `hours`."""
    budget, table, arm = plan.budget, plan.file.search, plan.arms[0]
    if not (budget and table):
        return
    runs, model = budget.most_runs(plan.replicates), arm.model
    allowed = 3600 * table.hours * workers / runs

    def check(done: float) -> None:
        if (spent := time.thread_time() - began) > max(allowed, _SHORTEST_TIMING * (done < 1)):
            hours = spent / (done or 1) * runs / workers / 3600
            raise plan.source.at("search").error(
                f"this could take {runs:,} runs, and some {number(hours, 2)} hours on "
                f'{counted(workers, "core")}. Name fewer "patches", lower "budget" or '
                f'"replicates", or allow more "hours" than {table.hours:g}.'
            )

    start, watches = model.settings.start, list(arm.watches.values())
    soon = start + 1e-6 * (model.until - start)  # so that compiling is not timed
    run_together(model, [0], seed=0, times=[soon], errors={})
    began = time.thread_time()
    run_together(
        model, [0], seed=0, times=arm.fewest_times, watches=watches, heartbeat=check, errors={}
    )
    check(1.0)
