"""Set the engines against the references on the generated models of a range of seeds."""

import argparse
import sys
from functools import partial
from itertools import count, islice
from pathlib import Path

from benchmarks.differential.generator import recipe_of
from benchmarks.differential.survey import FOLDER, survey
from benchmarks.differential.trial import CHECKS, RUNS
from benchmarks.reporting import print_rows


def main() -> int:
    """Returns 1 if any row missed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.differential", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=1, help="how many; by default, one")
    parser.add_argument("--checks", nargs="+", choices=CHECKS, default=CHECKS)
    parser.add_argument("--landscapes", action="store_true", help="pass over the other seeds")
    parser.add_argument("--runs", type=int, default=RUNS, help="in each first sample")
    parser.add_argument("--workers", type=int, help="how many cores; by default, all")
    parser.add_argument("--out", type=Path, default=FOLDER, help="where failures are written")
    given = parser.parse_args()
    if given.first < 0 or given.count < 1 or given.runs < 10:
        parser.error("seeds start at 0, and it takes at least one of them and ten runs")
    wanted = (seed for seed in count(given.first) if not given.landscapes or recipe_of(seed).layout)
    seeds = list(islice(wanted, given.count))
    section = partial(survey, seeds, given.checks, given.runs, given.workers, given.out)
    return int(print_rows("differential", section) > 0)


if __name__ == "__main__":
    sys.exit(main())
