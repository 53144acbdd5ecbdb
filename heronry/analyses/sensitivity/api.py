"""`sensitivity`: which parameters matter most to an outcome."""

from collections.abc import Mapping, Sequence

from calibration.engines import choose_seed, engine_of, is_random
from calibration.sensitivity import global_sensitivity, local
from calibration.sensitivity.outcomes import MOST_RUNS, Outcomes
from calibration.varying import checked_count, checked_level, has_one_value, value_of, varied_names
from ecosystem.errors import InputError, suggest
from ecosystem.loading import ModelLike
from ecosystem.model import Ecosystem
from ecosystem.summaries import standard_name
from heronry.analyses.sensitivity.result import METHOD_NAMES, Sensitivity
from heronry.shared.extras import require_extra
from heronry.shared.load import open_model
from heronry.shared.progress import progress_bar
from heronry.shared.settings import checked_replicates, configure, log_notes, warn, warn_no_effect
from heronry.shared.wording import counted


def sensitivity(
    model: ModelLike,
    outcomes: str | Sequence[str] | None = None,
    *,
    method: str = "elasticity",
    summary: str = "final",
    since: float | None = None,
    until: float | None = None,
    vary: Sequence[str] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    within: float | None = None,
    samples: int | None = None,
    level: float = 0.9,
    scenario: str | None = None,
    values: Mapping[str, float] | None = None,
    engine: str | None = None,
    replicates: int | None = None,
    scale: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Sensitivity:
    """Rank parameters by their effect on some outcomes.

    Args:
        model: A catalogue name, a file or a loaded model.
        outcomes: Expressions of the stocks; by default, each stock.
        method: `elasticity`, near the model's values; or `morris` or `sobol`, over ranges.
        summary: Of an outcome over time: `value` (at the end), `mean`, `minimum`, `maximum` or
            `range`. `final`, `min` and `max` are synonyms.
        since: When the summary begins.
        until: When the run ends. With `final`, the time at which outcomes are taken.
        vary: Parameters, or stocks for their starts. By default, every parameter that is not 0.
        bounds: A low and a high for any of those varied. By default, a parameter's `range`.
        within: In place of the file's ranges, this share of each value either way.
        samples: Walks for `morris`; base samples for `sobol`, rounded up to a power of 2.
        level: The confidence of the margins.
        scenario: One of the model's scenarios.
        values: Other values for parameters, or for stocks at the start.
        engine: By default, the equations. On `leap` or `exact`, outcomes are means of ensembles.
        replicates: The size of each ensemble.
        scale: A habitat this many times larger.
        seed: By default, a fresh one.
        workers: How many cores; by default, all. The results do not depend on it.
        progress: Whether to show a progress bar on standard error.

    Raises:
        InputError: If the model or an option is wrong, or no outcome can be ranked.
        RunError: If most of the runs fail.

    Example:
        >>> ranked = heronry.sensitivity("lotka-volterra", "lynx", vary=["alpha", "beta"])
        >>> sorted(ranked.table["parameter"])
        ['alpha', 'beta']
    """
    if method not in METHOD_NAMES:
        raise InputError(f'no method "{method}". {suggest(str(method), METHOD_NAMES)}')
    opened = open_model(model, scenario=scenario, values=values)
    usual = engine_of(opened, stochastic=False)
    ecosystem = configure(opened, engine=engine or usual, scale=scale, until=until)
    if since is not None and standard_name(summary) == "value":
        warn_no_effect("from", "the summary is the final value")
    is_local = method == "elasticity"
    measurer = Outcomes(
        ecosystem,
        _expressions(ecosystem, outcomes),
        _names(ecosystem, vary, bounds or {}, is_local),
        summary=summary,
        since=since,
        replicates=_replicates(ecosystem, replicates, is_local),
        seed=choose_seed(0 if seed is None and is_local and not is_random(ecosystem) else seed),
        workers=workers,
    )
    level = checked_level(level)
    ranges: dict[str, tuple[float, float]] = {}
    with progress_bar(f"Varying {ecosystem.label}", 1, enabled=progress) as report:
        if is_local:
            for option, value in {"bounds": bounds, "within": within, "samples": samples}.items():
                if value:
                    warn_no_effect(option, "it is for morris and sobol")
            ranking = local.elasticities(measurer, level=level, progress=report)
        else:
            require_extra("fit", METHOD_NAMES[method].partition(" ")[0] + "'s method")
            ranges, notes = global_sensitivity.choose_ranges(
                ecosystem, measurer.names, bounds or {}, within
            )
            log_notes(notes)
            count = _samples(method, samples)
            ranking = global_sensitivity.rank(
                method, measurer, ranges, samples=count, level=level, progress=report
            )
    if ranking.table.empty:
        raise InputError(f"there is nothing to rank. {' '.join(ranking.cautions[:3])}")
    for caution in ranking.cautions:
        warn(caution)
    return Sensitivity(
        model=ecosystem,
        method=method,
        table=ranking.table,
        ranges=ranges,
        level=level,
        seed=measurer.seed,
        description=_describe(measurer, summary, since, ranking.runs, is_local),
        cautions=tuple(ranking.cautions),
    )


def _expressions(model: Ecosystem, outcomes: str | Sequence[str] | None) -> list[str]:
    written = [outcomes] if isinstance(outcomes, str) else outcomes or model.structure.reported
    if not written:
        raise InputError(f"{model.name} reports nothing, so name an --outcome.")
    return list(dict.fromkeys(str(text).strip() for text in written))


def _names(
    model: Ecosystem, vary: Sequence[str] | None, bounded: Mapping[str, object], is_local: bool
) -> list[str]:
    by_patch = [
        name for name in model.parameters if vary is None and not has_one_value(model, name)
    ]
    if by_patch:
        log_notes([f"Left out, because every patch has its own: {', '.join(by_patch)}."])
    usual = [name for name in model.parameters if name not in by_patch]
    names = varied_names(model, usual if vary is None else vary)
    zeros = [name for name in names if value_of(model, name) == 0]
    if not is_local:
        # A parameter at 0 is usually a policy that is off. With a range, it can be asked for.
        is_off = [name for name in zeros if vary is None and name not in bounded]
        ranged = [n for n in is_off if (r := model.spec.parameters[n].range) and r[0] < 0]
        zeros = [name for name in is_off if name not in ranged]
    if not (kept := [name for name in names if name not in zeros]):
        advice = "Use --method morris with --vary." if zeros else "Name a stock with --vary."
        raise InputError(f"{model.name}: there is nothing to vary that is not 0. {advice}")
    if zeros:
        log_notes([f"Left out, because they are 0: {', '.join(zeros)}."])
    return kept


def _replicates(model: Ecosystem, replicates: int | None, is_local: bool) -> int:
    if replicates is None:
        return local.DEFAULT_REPLICATES if is_local else global_sensitivity.DEFAULT_REPLICATES
    if not is_random(model):
        reason = f"nothing in {model.name} is random on the {engine_of(model)} engine"
        warn_no_effect("replicates", reason)
    return checked_replicates(replicates)


def _samples(method: str, samples: int | None) -> int:
    if samples is None:
        return global_sensitivity.DEFAULT_SAMPLES[method]
    count = checked_count("samples", samples, 4, MOST_RUNS)
    return 1 << (count - 1).bit_length() if method == "sobol" else count


def _describe(
    measurer: Outcomes, summary: str, since: float | None, runs: int, is_local: bool
) -> str:
    model = measurer.model
    first, unit = model.settings.start if since is None else since, model.spec.time_unit
    span = f"{summary} from {unit} {first:g} to {model.until:g}"
    parts = [
        f"at {unit} {model.until:g}" if standard_name(summary) == "value" else span,
        f"{counted(runs, 'run')} on the {engine_of(model)} engine",
    ]
    if measurer.is_random:
        parts.append(f"{measurer.replicates:,} to a mean")
    if measurer.is_random or not is_local:
        parts.append(f"seed {measurer.seed}")
    return ", ".join(parts)
