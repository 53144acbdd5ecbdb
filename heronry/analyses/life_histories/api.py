"""`life_histories`: what only individuals can tell, as tables, figures and a report."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from calibration.engines import choose_seed
from ecosystem.errors import InputError
from ecosystem.loading import ModelLike
from ecosystem.model import Ecosystem
from heronry.analyses.life_histories.result import BY_SPECIES, LifeHistories
from heronry.shared.keywords import StartOptions
from heronry.shared.load import open_model
from heronry.shared.progress import progress_bar
from heronry.shared.run_record import recorded_replication
from heronry.shared.settings import configure, warn
from heronry.shared.signatures import lists_keywords

if TYPE_CHECKING:
    from abm.life_tables.species import SpeciesLives
    from abm.life_tables.trends import Trends
    from abm.living import Individuals

_MOST_LOOKS = 1000  # each one goes over every living animal
_FEW_DEATHS = 100
_FEW_WHOLE_LIVES = 0.25


@lists_keywords
def life_histories(
    model: ModelLike,
    *,
    of: str | Iterable[str] | None = None,
    seed: int | None = None,
    scenario: str | None = None,
    values: Mapping[str, float] | None = None,
    age_step: float | None = None,
    max_records: int | None = None,
    progress: bool = False,
    **options: Unpack[StartOptions],
) -> LifeHistories:
    """Follow the animals of one run on the exact engine: the run that `simulate` gives that seed.

    A run that stops early gives its tables up to then, and a `HeronryWarning`.

    Args:
        model: A catalogue name, a file or a loaded model.
        of: Species or stocks to record; by default, all.
        seed: By default, a fresh one, which `LifeHistories.seed` gives.
        scenario: One of the file's scenarios.
        values: Other values for parameters, or for stocks at the start.
        age_step: The width of an age class; by default, a round one for each species.
        max_records: The most finished stays, and the most living animals, kept for each stock; by
            default, 50,000. Past it they are sampled, and weighted to match.
        progress: Whether to show a progress bar on standard error.

    Raises:
        InputError: If the model or an option is wrong.

    Example:
        >>> lives = heronry.life_histories("lotka-volterra", of="hare", until=1905, seed=1)
        >>> list(lives.summary["species"])
        ['hare']
    """
    from abm.histories import DEFAULT_LIMIT  # only now, so that a name is looked up without Numba
    from abm.living import start_individuals

    opened = open_model(model, scenario=scenario, values=values)
    ecosystem = configure(opened, engine="exact", **options)
    _check_options(age_step, max_records)
    _, recorded_seed = recorded_replication(model) or (1, None)
    run = start_individuals(
        ecosystem,
        seed=choose_seed(recorded_seed if seed is None else seed),
        record=_chosen(ecosystem, of),
        history_limit=max_records or DEFAULT_LIMIT,
    )
    trends = _follow(run, progress)
    if run.failure:
        warn(run.failure.message)
    return _tabulate(run, trends, age_step)


def _check_options(age_step: object, max_records: object) -> None:
    if age_step is not None and not (isinstance(age_step, Real) and 0 < float(age_step) < math.inf):
        raise InputError(f"an age step should be a number above 0, not {age_step!r}.")
    if max_records is not None and not (isinstance(max_records, Integral) and int(max_records) > 0):
        raise InputError(f"max_records should be a whole number, 1 or more, not {max_records!r}.")


def _chosen(model: Ecosystem, of: str | Iterable[str] | None) -> list[str]:
    """The stocks to record, in the model's order."""
    structure = model.structure
    if not structure.species:
        raise InputError(f"{model.name}: has only pools, so there are no lives to follow.")
    stocks: set[str] = set()
    if isinstance(of, str):
        of = [name.strip() for name in of.split(",")]
    for written in structure.species if of is None else of:
        name = structure.names.aliases.get(written, written)
        if name in structure.species:
            stocks.update(structure.species[name].stocks)
        elif name in structure.names.named("species"):
            stocks.add(name)
        else:
            choices = list(dict.fromkeys([*structure.species, *structure.names.named("species")]))
            hint = structure.names.hint(str(name), choices)
            raise InputError(f'{model.name}: no species or stock of animals "{name}". {hint}')
    if not stocks:
        raise InputError("name at least one species or stock to follow.")
    return [name for name in model.stocks if name in stocks]


def _follow(run: "Individuals", progress: bool) -> "Trends":
    from abm.life_tables.trends import Trends

    trends, times, start = Trends(run), run.model.report_times(), run.time
    stride = math.ceil(len(times) / (_MOST_LOOKS + 1))
    with progress_bar(run.model.label, run.model.until - start, enabled=progress) as report:
        for time in np.append(times[:-1:stride], times[-1]):
            run.advance([time], heartbeat=lambda now: report(now - start))
            trends.look()
            if run.failure:
                break
    return trends


def _tabulate(run: "Individuals", trends: "Trends", age_step: float | None) -> LifeHistories:
    from abm.life_tables.species import SpeciesLives
    from abm.life_tables.stays import stays

    histories, lineages = stays(run), trends.lineages()
    last = lineages.drop_duplicates("species", keep="last")
    species = [SpeciesLives(run, name, histories, age_step) for name in last["species"]]
    summary = pd.DataFrame([{"species": each.name, **each.summary()} for each in species])
    return LifeHistories(
        model=run.model,
        seed=run.seed,
        stocks=tuple(run.histories.halvings),
        notes=tuple(_notes(run, species, histories)),
        summary=summary.assign(alive=list(last["animals"]), lineages=list(last["lineages"])),
        histories=histories,
        lineages=lineages,
        traits=trends.traits(),
        **{name: _stacked(name, species) for name in BY_SPECIES},
        _failure=run.failure,
    )


def _stacked(table: str, species: Sequence["SpeciesLives"]) -> pd.DataFrame:
    columns = ["species", *BY_SPECIES[table].split()]
    pieces = [getattr(each, table)().assign(species=each.name) for each in species]
    filled = [piece[columns] for piece in pieces if len(piece)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=columns)


def _notes(
    run: "Individuals", species: Sequence["SpeciesLives"], histories: pd.DataFrame
) -> Iterator[str]:
    if run.failure:
        yield f"The run stopped early, and the tables end there. {run.failure.message}"
    if sampled := histories.loc[histories["sample_weight"] > 1, "species"].unique().tolist():
        yield (
            f"The records of {', '.join(sampled)} are a weighted sample, of up to "
            f"{run.histories.limit:,} finished stays in each stock."
        )
    if few := [each.name for each in species if 0 < each.deaths_seen < _FEW_DEATHS]:
        yield (
            f"The figures for {', '.join(few)} rest on under {_FEW_DEATHS} deaths, so they are "
            "rough. A larger scale or a longer run gives more."
        )
    if partial := [each.name for each in species if not each.is_whole]:
        yield (
            f"Only some stages of {', '.join(partial)} were recorded, so the tables count the time "
            "and the deaths in those stages alone."
        )
    if undated := [each.name for each in species if each.undated]:
        yield (
            f"The founders of {', '.join(undated)} are left out of the life tables, because some "
            "came in a later stage with no starting_ages."
        )
    if early := [each.name for each in species if each.share_of_whole_lives < _FEW_WHOLE_LIVES]:
        yield (
            f"The young in a whole life (mean_offspring) of {', '.join(early)} are counted for "
            f"under {_FEW_WHOLE_LIVES:.0%} of the births, or for none: those before the oldest "
            "animal still alive. They reflect only the run's start. A longer run gives more."
        )
