"""One whole comparison, from a model to its verdict."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibration.comparison import findings, references, verdict
from calibration.comparison.broods import brood_sums
from calibration.comparison.causes import Cause, Inquiry, check_gap, gaps_in
from calibration.comparison.ensembles import Ensemble, run_ensemble
from calibration.comparison.establishment import (
    Establishment,
    established_only,
    find_establishments,
)
from calibration.comparison.gaps import Pairing, compared_cells, find_rests
from calibration.comparison.integration import check_integration
from calibration.comparison.landscapes.movement import movement_counts
from calibration.comparison.landscapes.patches import (
    on_patches,
    patch_cells,
    patch_table,
    refuse_too_large,
    widest,
)
from calibration.comparison.leap_steps import check_leap
from calibration.comparison.scaling import checked_scales, gaps_by_scale
from calibration.comparison.sides import Sides, choose_sides
from calibration.comparison.sums import judge_sums
from calibration.comparison.tally import judge_bounded, judge_flows, z_limit
from calibration.comparison.timed import tally_timed, timed_events
from calibration.comparison.timed.audit import TimedTally
from calibration.comparison.trials import Trials
from calibration.comparison.variance import compare_variance
from calibration.engines import class_of, engine_of
from calibration.published import check_published
from calibration.tables import Observations
from ecosystem.ensemble import Progress
from ecosystem.errors import InputError
from ecosystem.model import Ecosystem
from ecosystem.published import published_path
from ecosystem.run import Array
from ecosystem.trajectory import Trajectory

# Given what is being done and how many runs it takes, gives a function to report progress to.
ProgressBars = Callable[[str, float], AbstractContextManager[Progress]]

MAX_CELLS = 50_000_000

_TIMES_WITHOUT_A_TABLE = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossCheck:
    """What a comparison measured. docs/compare.md describes the columns of each table.

    Attributes:
        model: As the individuals ran it, or else as the equations did.
        engines: The engine of the `equations`, and of the `individuals` if there were any.
        checks: A row for each `check`, with its `outcome` and a `detail`.
        findings: Sentences on what was found besides.
        notes: Sentences on how the table, if any, was read.
        stocks: Both sides at each time of the table, or else at a few even times.
        patches: In a landscape, the same for each patch.
        equilibria: Both sides wherever the equations come to rest.
        audit: Each flow's events, and what each timed event did, beside what was to be expected.
        variance: The spread among runs beside the linear-noise approximation.
        published: Each published figure beside what the model gives.
        establishment: The share of runs in which each newcomer took hold.
        scales: The gap between the sides at each scale that was asked for.
        populations: The individuals' runs, with NaN where one is set aside as not established.
        equations: The equations' run; in a random environment, one for each replicate.
        points: The values of the table, or else the published ones.
    """

    model: Ecosystem
    engines: dict[str, str]
    seed: int
    replicates: int
    checks: pd.DataFrame
    findings: tuple[str, ...]
    notes: tuple[str, ...]
    stocks: pd.DataFrame
    patches: pd.DataFrame = field(default_factory=pd.DataFrame)
    equilibria: pd.DataFrame
    audit: pd.DataFrame
    variance: pd.DataFrame
    published: pd.DataFrame
    establishment: pd.DataFrame
    scales: pd.DataFrame
    populations: pd.DataFrame
    equations: pd.DataFrame
    points: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return not (self.checks["outcome"] == "failed").any()


def cross_check(
    model: Ecosystem,
    *,
    seed: int,
    engine: str | None = None,
    replicates: int | None = None,
    table: Observations | None = None,
    scales: Sequence[float] | None = None,
    workers: int | None = None,
    bars: ProgressBars = lambda *_: nullcontext(lambda _: None),
) -> CrossCheck:
    """Run a model both ways, and check each against the other and against its published figures.

    Args:
        model: With its scale and end in its settings.
        seed: From `choose_seed`.
        engine: An engine for either side; `sides` chooses the rest.
        replicates: By default, as many as are quick, from 10 to 200.
        table: Counts to show in place of the published ones.
        scales: Scales at which to measure the gap between the sides as well.
        workers: How many cores; by default, all.
        bars: Shows progress.
    """
    refuse_too_large(model)
    scaled = [] if scales is None else checked_scales(model, scales)
    sides = choose_sides(model, engine, seed)
    if scaled and not sides.individuals:
        raise InputError(f"{model.label}: scales need individuals. {sides.remark}")
    is_random = sides.individuals is not None or model.has_random_environment
    count = (replicates or sides.replicates) if is_random else 1

    changed = references.changed_values(model) if published_path(model) else []
    measured = [] if changed else check_published(model)
    figures, published = [each.figure for each in measured], references.published_table(measured)
    points, notes = references.published_points(sides.equations, figures), list[str]()
    if table:
        points, notes = references.table_points(model, table, points)

    shown = _times_to_show(model, points)
    times = np.union1d(model.report_times(), shown)
    looks = np.union1d(shown, times[[0, -1]]) if model.landscape else times[:0]
    equations, individuals = _run_both(sides, times, looks, count, seed, workers, bars)
    audit, variance = pd.DataFrame(), pd.DataFrame()
    of_runs = [verdict.Check("individuals", "skipped", sides.remark)]
    if individuals:
        audit, variance, of_runs = _check_individuals(individuals, seed)
    establishments = find_establishments(equations, individuals) if individuals else []
    counted = established_only(individuals, establishments) if individuals else None
    pairing = Pairing(equations, counted.values if counted else None)
    stocks = references.beside_times(pairing.at(shown), points)
    equilibria = pairing.at_rest(find_rests(equations, seed))
    equilibria = references.beside_rests(equilibria, model, figures, points)

    cells = compared_cells(stocks, equilibria, model.spec.time_unit)
    # From here on, a landscape has a column for each stock of each patch too.
    solved, patches, in_patches = equations.with_patches(), pd.DataFrame(), cells.iloc[:0]
    runs = individuals and individuals.with_patches()
    kept = established_only(runs, establishments).values if runs else None
    if model.landscape:
        patches = patch_table(Pairing(solved, kept), shown)
        in_patches = patch_cells(patches, model.spec.time_unit)
    causes: list[Cause] = []
    checks = [*of_runs, verdict.check_runs([equations, *filter(None, [individuals])])]
    with bars("Checking the engines", 2) as progress:
        if individuals or equations.engine == "ode":
            checks.insert(0, check_integration(sides.equations, seed))
        progress(1)
        if runs and kept is not None:
            trials = Trials.beside(solved, seed, workers)
            if runs.engine == "leap" and model.flows:  # or else it takes no steps
                checks.insert(-1, check_leap(runs, trials))
            inquiry = Inquiry(equations.engine, runs, kept, establishments, trials)
            gaps = gaps_in(cells[cells["real"]], solved) + gaps_in(widest(in_patches), solved)
            causes = list(inquiry.causes(gaps, checks))
            checks.append(check_gap(causes, compared=len(cells) > 0))
        progress(2)
    checks.insert(0, verdict.check_figures(published, changed))
    sentences = [
        *filter(None, [individuals and sides.remark, _on_step(equations, seed)]),
        *findings.on_establishment(model, establishments),
        *(findings.on_gaps(model, cells, causes, on_patches(in_patches)) if individuals else ()),
        *(findings.on_unaudited(audit) if individuals else ()),
        *findings.on_empty_stocks(equations),
        *(findings.on_table(points, pairing, table.source) if table else ()),
    ]
    with bars("Other scales", count * len(scaled)) as progress:
        by_scale = gaps_by_scale(
            scaled, engine=engine, replicates=count, seed=seed, workers=workers, progress=progress
        )
    engines = {"equations": sides.equations, "individuals": sides.individuals}
    return CrossCheck(
        model=sides.individuals or sides.equations,
        engines={name: engine_of(side) for name, side in engines.items() if side},
        seed=seed,
        replicates=count,
        checks=pd.DataFrame(checks).set_index("check"),
        findings=tuple(map(str, sentences)),
        notes=tuple(notes),
        stocks=stocks,
        patches=patches,
        equilibria=equilibria,
        audit=audit,
        variance=variance,
        published=published,
        establishment=_establishment_table(establishments),
        scales=by_scale,
        populations=counted.frame() if counted else equations.frame().iloc[:0],
        equations=equations.frame(),
        points=points,
    )


def _times_to_show(model: Ecosystem, points: pd.DataFrame) -> Array:
    """The times of the points, and a few even ones if those are too few to show the run."""
    given, reports = np.unique(points["time"]), model.report_times()
    if len(given) >= _TIMES_WITHOUT_A_TABLE:
        return given
    rows = np.linspace(0, len(reports) - 1, _TIMES_WITHOUT_A_TABLE + 1)[1:]
    return np.union1d(given, reports[rows.round().astype(int)])


def _run_both(
    sides: Sides,
    times: Array,
    looks: Array,
    count: int,
    seed: int,
    workers: int | None,
    bars: ProgressBars,
) -> tuple[Ensemble, Ensemble | None]:
    model = sides.equations
    if (cells := count * len(times) * len(model.columns)) > MAX_CELLS:
        raise InputError(
            f"{model.name}: {count:,} replicates × {len(times):,} times × {len(model.columns):,} "
            f'stocks make {cells:,} values; the limit is {MAX_CELLS:,}. Use a longer "every", or '
            "fewer replicates."
        )
    if (cells := count * len(looks) * len(model.patches) * len(model.columns)) > MAX_CELLS / 10:
        raise InputError(
            f"{model.name}: {count:,} replicates × {len(looks):,} times make {cells:,} values by "
            f"patch; the limit is {MAX_CELLS // 10:,}. Use fewer replicates, or a shorter table."
        )

    def run(side: Ecosystem, runs: int, *, audit: bool) -> Ensemble:
        with bars(f"{side.label} on {engine_of(side)}", runs) as progress:
            return run_ensemble(
                side,
                times,
                replicates=runs,
                seed=seed,
                looks=looks,
                audit=audit,
                in_batches=True,
                workers=workers,
                progress=progress,
            )

    # Replicate i meets the same environment on every engine, so each gets equations of its own.
    equations = run(model, count if model.has_random_environment else 1, audit=False)
    if not sides.individuals:
        return equations, None
    moves = model.landscape and model.landscape.routes
    return equations, run(sides.individuals, count, audit=bool(model.flows or moves))


def _check_individuals(
    runs: Ensemble, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, list[verdict.Check]]:
    """The audit, the variances, and the verdict on each."""
    model = runs.model
    allowance = model.settings.tolerance if "tolerance" in class_of(model).options else 0.0
    timed = TimedTally([], 0) if model.landscape else tally_timed(model, seed, len(runs.values))
    broods, movement = brood_sums(model, runs.tally), movement_counts(model, runs.tally)
    sums = sum(each.is_seen for each in (*timed.sums, *broods, *movement.sums))
    moving = sum(not each.reason for each in movement.bounded)
    flows = judge_flows(model, runs.tally, allowance=allowance, others=sums + moving)
    others = len(verdict.judged_rows(flows)) + sums
    limit = z_limit(others + moving)
    young, counts = judge_sums(broods, limit), judge_sums(timed.sums, limit)
    checks, tables = [verdict.check_audit(flows, young, runs, limit)], [flows, young, counts]
    if timed.sums:
        checks.append(verdict.check_timed(counts, timed.runs, limit))
    elif model.landscape and timed_events(model.structure):
        checks.append(
            verdict.Check(verdict.TIMED_AUDIT, "skipped", "Their audit is for one patch.")
        )
    if runs.tally.moves:
        at_rates = judge_bounded(movement.bounded, allowance=allowance, others=others)
        tables.append(_stacked([at_rates, judge_sums(movement.sums, limit)]))
        checks.append(verdict.check_movement(tables[-1], limit))
    variance, why_not = compare_variance(runs)
    return _stacked(tables), variance, [*checks, verdict.check_variance(variance, why_not)]


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([each for each in tables if len(each)] or tables[:1])


def _on_step(equations: Ensemble, seed: int) -> str | None:
    if equations.failures:
        return None
    path = Trajectory(equations.times, equations.values[0], {}, None)
    return class_of(equations.model).caveat(equations.model, path, seed)


def _establishment_table(establishments: Sequence[Establishment]) -> pd.DataFrame:
    columns = ["species", "absent_until", "established", "share", "lower", "upper"]
    rows = [
        (each.species, each.absent_until, each.runs.sum(), each.runs.mean(), *each.interval)
        for each in establishments
    ]
    return pd.DataFrame(rows, columns=columns).set_index("species")
