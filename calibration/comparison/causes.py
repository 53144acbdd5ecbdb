"""Why the individuals' mean is away from the equations. A gap with no cause fails a comparison."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from aggregate.field import Mask
from calibration.comparison.ensembles import Ensemble
from calibration.comparison.establishment import Establishment
from calibration.comparison.gaps import beyond_chance
from calibration.comparison.larger_habitats import (
    FEW,
    Gap,
    Habitat,
    at_gaps,
    follow,
    vanishing_species,
)
from calibration.comparison.leap_steps import FEWEST_RUNS, MOST_RUNS, compare_engines
from calibration.comparison.leeway import starts_of
from calibration.comparison.trials import Trials
from calibration.comparison.verdict import Check, Outcome, amount, listed
from calibration.engines import class_of, engine_class
from ecosystem.errors import InputError
from ecosystem.expressions import Name
from ecosystem.landscapes.run import LandscapeRun
from ecosystem.model import Ecosystem
from ecosystem.run import Array

NAME = "gap"

_CHANCE = 0.05  # a gap is closed if chance would leave as much more often than this
_PLAIN = 0.001  # a gap that chance would make less often than this is not put down to chance
_PARTED = 0.1  # of a stock's mean size
_AMPLIFIED = 3  # how many times the equations magnify an error, to be called sensitive
_OPENS_LATER = (
    "chaos, a drifting phase or an unstable balance, for it opens later at a larger scale"
)


class Cause(NamedTuple):
    """What some gaps are put down to: a phrase for the verdict, and the evidence in sentences."""

    outcome: Outcome
    name: str
    evidence: str


def gaps_in(cells: pd.DataFrame, equations: Ensemble) -> list[Gap]:
    """The gaps of a table with the columns `stock`, `from`, `to` and `label`."""
    times, columns = equations.times, equations.columns
    firsts, lasts = (np.searchsorted(times, cells[end]) for end in ("from", "to"))
    return [
        Gap(columns.index(stock), slice(first, last + 1), label)
        for stock, first, last, label in zip(
            cells["stock"], firsts, lasts, cells["label"], strict=True
        )
    ]


def check_gap(causes: Sequence[Cause], *, compared: bool) -> Check:
    """The line of the verdict, from the causes of all the gaps."""
    if not compared:
        return Check(NAME, "skipped", "It needs two runs or more.")
    if not causes:
        return Check(NAME, "passed", "There is none beyond chance at the times compared.")
    if failed := [cause.evidence for cause in causes if cause.outcome == "failed"]:
        return Check(NAME, "failed", " ".join(failed))
    seen, unseen = (
        "; ".join(cause.name for cause in causes if cause.outcome == outcome)
        for outcome in ("passed", "skipped")
    )
    sentences = [f"Explained: {seen}."] if seen else []
    if unseen:
        sentences.append(f"Not judged: {unseen}.")
    return Check(NAME, "skipped" if unseen else "passed", " ".join(sentences))


@dataclass(frozen=True)
class Inquiry:
    """Tries each known cause of a gap in turn, the cheapest first.

    Attributes:
        engine: That of the equations which were shown.
        individuals: All the runs.
        counted: Their values, with NaN where a run is set aside.
    """

    engine: str
    individuals: Ensemble
    counted: Array
    establishments: Sequence[Establishment]
    trials: Trials

    def causes(self, gaps: Sequence[Gap], checks: Sequence[Check]) -> Iterator[Cause]:
        """The causes of some gaps, the widest gap first, given the other checks."""
        solved = self.trials.solved
        if not gaps:
            return
        if failed := [check.check for check in checks if check.outcome == "failed"]:
            evidence = f"A check failed ({listed(failed)}), so a fault may be the cause."
            yield Cause("skipped", "another check failed, so a fault may be the cause", evidence)
            return
        if solved.failures:
            evidence = "Solved accurately, the equations stop early, so it cannot be followed."
            yield Cause("skipped", "the equations exist only on their fixed step", evidence)
            return
        if self.engine != solved.engine and len(left := self._open(gaps, solved)) < len(gaps):
            evidence = (
                f"The fixed step accounts for {_part(len(gaps) - len(left), len(gaps))}: there "
                "the individuals agree with the equations solved accurately, on ode."
            )
            yield Cause("passed", "the fixed step", evidence)
            gaps = left
        rounded = self._from_whole_animals() if gaps else None
        if rounded and not self._open(gaps, rounded):
            evidence = (
                "The individuals start from whole animals, and from that start the equations agree "
                "with them. So the cause is the rounding of the start."
            )
            yield Cause("passed", "the rounding of the start to whole animals", evidence)
        elif gaps and engine_class("leap").refusal(solved.model):
            evidence = (
                "The equations only stand in for those ages, traits or waits, so a gap is to be "
                "expected at any scale. It measures what the stand-in costs, and is not judged."
            )
            yield Cause(
                "skipped", "the equations only stand in for ages, traits or waits", evidence
            )
        elif gaps:
            yield from self._by_scale(gaps)

    def _strays(self, gaps: Sequence[Gap], equations: Ensemble) -> Array:
        return at_gaps(self.counted - equations.values, gaps)

    def _open(self, gaps: Sequence[Gap], equations: Ensemble, chance: float = _CHANCE) -> list[Gap]:
        """The gaps that are still beyond chance against some other equations."""
        runs, expected = at_gaps(self.counted, gaps), at_gaps(equations.values, gaps)
        return _chosen(gaps, beyond_chance(runs, expected, chance))

    def _from_whole_animals(self) -> Ensemble | None:
        """The equations from the start that the individuals had, if that is another."""
        solved = self.trials.solved
        model = solved.model
        try:
            usual, whole = _whole_starts(self.individuals.model)
            if all(math.isclose(usual[name], size) for name, size in whole.items()):
                return None
            rounded = self.trials.run(
                model.with_values(starts_of(model) | whole), len(solved.values)
            )
        except InputError:  # the model may forbid such a start
            return None
        return None if rounded.failures else rounded

    def _by_scale(self, gaps: Sequence[Gap]) -> Iterator[Cause]:
        if difference := self._between_engines():
            evidence = f"Leap and exact differ, so one of them is at fault: {difference}."
            yield Cause("failed", "a fault", evidence)
            return
        sizes = np.nanmean(self._strays(gaps, self.trials.solved), axis=0)
        habitat, shrunk = follow(gaps, sizes, self.trials)
        lasting: dict[str, Cause] = {}
        if habitat.failure:
            evidence = f"At {self._scale(habitat)} a run stopped early. {habitat.failure.message}"
            lasting[""] = Cause("skipped", "a larger scale could not be run", evidence)
        elif not shrunk.all():
            vanishing = vanishing_species(habitat, self.trials)
            for gap in _chosen(gaps, ~shrunk):
                cause = self._of_lasting(gap, habitat, vanishing)
                lasting.setdefault(cause.name, cause)
        # A gap that only opens later is gone from the early times, but has not been seen to close.
        if shrunk.any() and _OPENS_LATER not in lasting:
            yield self._of_shrunk(_chosen(gaps, shrunk), habitat, len(gaps))
        yield from lasting.values()

    def _between_engines(self) -> str | None:
        """Larger scales run on `leap`, so they speak for `exact` only if the two agree here."""
        runs = self.individuals
        if runs.engine == "leap":
            return None
        count = min(max(len(runs.values), FEWEST_RUNS), MOST_RUNS)
        leaps = self.trials.run(runs.model.with_settings(engine="leap"), count)
        return None if leaps.failures else compare_engines(leaps, runs, self.trials).difference

    def _of_shrunk(self, gaps: Sequence[Gap], habitat: Habitat, among: int) -> Cause:
        where = "" if len(gaps) == among else f" in {len(gaps):,} of them"
        seen = f"At a larger scale the gap shrinks{where}"
        if not habitat.failure:
            seen += f": {self._change(gaps[0], habitat)}"
        looked_at = len(self.trials.solved.columns) * len({gap.rows.start for gap in gaps})
        if not self._open(gaps, self.trials.solved, _PLAIN * len(gaps) / max(looked_at, len(gaps))):
            evidence = f"{seen}. But it is slight enough here to be chance; more runs would tell."
            return Cause("passed", "it is slight, and gone at a larger scale", evidence)
        evidence = f"{seen}. So this is a real effect of small numbers."
        if self.individuals.model.landscape:
            evidence += (
                " In a landscape, a patch can be empty, and a front waits for whole animals."
            )
        if not self.establishments:
            return Cause("passed", "small numbers, for it shrinks with scale", evidence)
        newcomers = listed([f'"{each.species}"' for each in self.establishments])
        evidence += (
            f" Chance among the founders of {newcomers} is part of it: each run takes off at its "
            "own time, or not at all."
        )
        return Cause(
            "passed", "small numbers and few founders, for it shrinks with scale", evidence
        )

    def _of_lasting(self, gap: Gap, habitat: Habitat, vanishing: dict[str, float]) -> Cause:
        """The cause of a gap that the largest habitat did not close."""
        leeway = self.trials.leeway
        stays = f"It does not shrink with scale: {self._change(gap, habitat)}."
        strays = at_gaps(habitat.strays, [gap])
        allowed = at_gaps(leeway.around(self.trials.equations(len(strays))), [gap])
        end = self.trials.solved.times[gap.rows][-1]
        if species := next((name for name, since in vanishing.items() if since <= end), None):
            evidence = (
                f'{stays} Even there the equations take "{species}" below {FEW} animals'
            ) + (
                " in some patches and still count on it. Individuals die out there, or have yet to "
                "arrive, so a front of them is slower."
                if self.individuals.model.landscape
                else " and still count on it, while individuals die out."
            )
            return Cause("passed", "the equations rest on a fraction of an animal", evidence)
        if (strays > allowed).all() or (strays < -allowed).all():
            if gap.column < self.trials.solved.stock_columns:
                return Cause("failed", "a fault", f"The gap has no known cause. {stays}")
            evidence = f"{stays} A derived quantity can magnify the least difference in the stocks."
            return Cause("skipped", "a derived quantity does not settle", evidence)
        cell = gap.rows, gap.column
        if leeway.amplified[cell].max() > _AMPLIFIED * leeway.stated[cell].max():
            return self._of_sensitive(gap, habitat, stays)
        if (np.abs(strays) <= allowed).all():
            evidence = (
                f"{stays} That is within leap's stated error, so it can be followed no further."
            )
            return Cause("skipped", "it is within leap's own error", evidence)
        evidence = f"{stays} But runs still scatter too widely there to tell."
        return Cause("skipped", "runs scatter widely at every scale that was tried", evidence)

    def _of_sensitive(self, gap: Gap, habitat: Habitat, stays: str) -> Cause:
        """The cause of a lasting gap where the equations themselves magnify a small nudge."""
        solved, unit = self.trials.solved, self.trials.solved.model.spec.time_unit
        here = self._parting(self.counted - solved.values, gap)
        if here < (there := self._parting(habitat.strays, gap)) < math.inf:
            evidence = (
                f"Runs part from the equations at {unit} {here:g}, and at {self._scale(habitat)} "
                f"they part at {unit} {there:g}. So the gap opens later but does not close. The "
                "equations themselves magnify a small nudge, as they do in chaos, in a cycle whose "
                "phase drifts, and at an unstable balance."
            )
            return Cause("passed", _OPENS_LATER, evidence)
        evidence = (
            f"{stays} A small nudge moves the equations themselves far there, as at an unstable "
            "balance or the very moment of a rule."
        )
        return Cause("passed", "a knife edge in the equations", evidence)

    def _parting(self, strays: Array, gap: Gap) -> float:
        """When most runs are first well away from the equations, in a gap's column."""
        solved = self.trials.solved
        size = np.abs(solved.values[..., gap.column]).mean()
        parted = (np.abs(strays[..., gap.column]) > _PARTED * size).mean(axis=0) > 0.5
        return float(solved.times[parted.argmax()]) if parted.any() else math.inf

    def _change(self, gap: Gap, habitat: Habitat) -> str:
        """A gap here and in a larger habitat, as shares of the larger of the two means here."""
        solved = self.trials.solved
        size = max(abs(np.nanmean(at_gaps(each, [gap]))) for each in (self.counted, solved.values))
        here, there = (
            _percent(float(abs(np.nanmean(strays)) / size))
            for strays in (self._strays([gap], solved), at_gaps(habitat.strays, [gap]))
        )
        larger = self._scale(habitat)
        return f"for {gap.label} it is {here} of the larger mean here, and {there} at {larger}"

    def _scale(self, habitat: Habitat) -> str:
        return f"scale {self.trials.solved.model.scale * habitat.factor:,.10g}"


def _whole_starts(model: Ecosystem) -> tuple[dict[str, float], dict[str, float]]:
    """By stock or sex, and patch, at a scale of 1: the file's start, and the individuals'."""
    run = class_of(model)(model)
    stated: dict[str, float] = defaultdict(float)
    whole: dict[str, float] = defaultdict(float)
    if isinstance(run, LandscapeRun):
        places, states = [f"@{patch}" for patch in model.patches], run.patch_state()
        starts = model.by_patch.densities * run.landscape.patches.areas[:, None]
    else:
        places, states = [""], run.state()[None]
        starts = np.array([[model.start.number(Name(p.name)) for p in model.network.compartments]])
    for part, own, sizes in zip(model.network.compartments, starts.T, states.T, strict=True):
        name = part.stock.name + (f".{part.sex}" if part.sex else "")
        for place, start, size in zip(places, own.tolist(), sizes.tolist(), strict=True):
            if not part.stock.continuous:
                stated[name + place] += start
                whole[name + place] += size / model.scale
    return stated, whole


def _chosen(gaps: Sequence[Gap], mask: Mask) -> list[Gap]:
    return [gap for gap, is_chosen in zip(gaps, mask, strict=True) if is_chosen]


def _percent(share: float) -> str:
    return "under 0.01%" if share < 1e-4 else f"{amount(100 * share, digits=2)}%"


def _part(count: int, among: int) -> str:
    return "it" if count == among else f"{count:,} of them"
