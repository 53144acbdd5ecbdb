"""The tables of one species, from its recorded stays at the end of a run."""

import math
from functools import cached_property

import numpy as np
import pandas as pd

from abm.kernels.exact.layout import NO_PARENT
from abm.life_tables.survival import Births, Lifelines, class_edges, rounded_ages
from abm.living import Individuals, read
from ecosystem.errors import InputError
from ecosystem.expressions import Name
from ecosystem.run import Array

MOST_AGE_CLASSES = 1000

_USUAL_AGE_CLASSES = 20


class SpeciesLives:
    """Has a method for each table. Any of them may come out empty.

    Attributes:
        is_whole: Whether every stage was recorded, as figures for whole lives need.
        undated: Whether the animals from outside are left out of the tables by age. They are if
            some came in a later stage with no `starting_ages`, and so passed for newborns.
    """

    def __init__(
        self, run: Individuals, name: str, histories: pd.DataFrame, age_step: float | None
    ) -> None:
        self.name, self._run = name, run
        self._species = run.model.structure.species[name]
        self._stays = histories[histories["species"] == name]
        self._ends = self._stays["left"].fillna(run.time)
        self._oldest = float(self._ages(self._ends - self._stays["born"]).max(initial=0))
        self._step = age_step
        if age_step and self._oldest / age_step > MOST_AGE_CLASSES:
            raise InputError(
                f"an age step of {age_step:g} makes over {MOST_AGE_CLASSES:,} classes, since "
                f"{name} lives to {self._oldest:.4g}. Use a longer step."
            )
        self.is_whole = all(stock in run.histories.halvings for stock in self._species.stocks)
        self.undated = self._stays["parent"].notna().any() and self._has_undated_entrance()

    @property
    def deaths_seen(self) -> int:
        """How many recorded deaths the life table rests on."""
        return int(self._lifelines.died.sum()) if self._lifelines else 0

    @property
    def share_of_whole_lives(self) -> float:
        """The share of the run's births that came early enough to count in `offspring`."""
        stays = self._stays
        born = stays[stays["parent"].notna() & (stays["entered"] == stays["born"])]
        is_early = born["born"] < self._first_living_birth()
        return float(np.average(is_early, weights=born["sample_weight"])) if len(born) else math.nan

    def survivorship(self) -> pd.DataFrame:
        """The share still alive, by age."""
        return self._lifelines.curve() if self._lifelines else pd.DataFrame()

    def life_table(self) -> pd.DataFrame:
        """Deaths and births by age class."""
        lines, step = self._lifelines, self._step or self._usual_step(self._oldest)
        return lines.life_table(step, self._births) if lines else pd.DataFrame()

    def pyramid(self) -> pd.DataFrame:
        """The living by age class, stage and sex."""
        living = self._stays[self._stays["left"].isna()]
        ages = self._ages(self._run.time - living["born"])
        oldest = ages.max(initial=0)
        step = self._step or self._usual_step(oldest)
        # At a yearly census every age is on an edge, and the yearlings are not newborn.
        edges = class_edges((math.floor(oldest / step + 1e-9) + 1) * step, step)
        classes = np.searchsorted(edges, ages, side="right") - 1
        groups = living.assign(age=edges[classes], next_age=edges[classes + 1]).groupby(
            ["age", "next_age", "stage", "sex"]
        )
        return groups["sample_weight"].sum().reset_index(name="animals")

    def offspring(self) -> pd.DataFrame:
        """How many animals had each number of young in a whole life. With two sexes, females."""
        stays = self._stays
        # Among the recent births, those that have died are the short-lived.
        whole_lives = stays["died"] & (stays["born"] < self._first_living_birth())
        counted = stays[whole_lives & stays["parent"].notna() & (stays["sex"] != "male")]
        table = counted.groupby("offspring")["sample_weight"].sum().reset_index(name="animals")
        return table.assign(share=table["animals"] / table["animals"].sum())

    def fates(self) -> pd.DataFrame:
        """How the finished stays in each stage ended, and how long they had lasted."""
        ended = self._stays[self._stays["left"].notna()]
        weights = ended["sample_weight"]
        sums = ended.assign(animals=weights, time=weights * (ended["left"] - ended["entered"]))
        table = sums.groupby(["stage", "cause"])[["animals", "time"]].sum().reset_index()
        table["share"] = table["animals"] / table.groupby("stage")["animals"].transform("sum")
        table["mean_stay"] = table.pop("time") / table["animals"]
        stages = [self._run.model.structure.stocks[name].stage for name in self._species.stocks]
        return table.iloc[np.lexsort((-table["animals"], table["stage"].map(stages.index)))]

    def diet(self) -> pd.DataFrame:
        """What each recorded stage ate. The kills are all counted, not sampled."""
        model, stays = self._run.model, self._stays
        parts, recorded = model.network.compartments, self._run.histories.halvings
        kills = [
            (predator.stage, parts[channel.takes[0][0]].stock.name, int(fired))
            for channel, fired in zip(model.network.channels, self._run.fired(), strict=True)
            if channel.flow.kind == "predation" and fired and channel.actor is not None
            if (predator := parts[channel.actor].stock).species == self.name
            if predator.name in recorded
        ]
        table = pd.DataFrame(kills, columns=["stage", "prey", "eaten"])
        table = table.groupby(["stage", "prey"], sort=False).sum().reset_index()
        lived = (stays["sample_weight"] * (self._ends - stays["entered"])).groupby(stays["stage"])
        return table.assign(
            share=table["eaten"] / table.groupby("stage")["eaten"].transform("sum"),
            per_predator=table["eaten"] / table["stage"].map(lived.sum()),
        )

    def summary(self) -> dict[str, float]:
        """A few figures for whole lives. Each is NaN where the records cannot give it."""
        lines, births, young = self._lifelines, self._births, self.offspring()
        expectancy = reproduction = generation = math.nan
        if lines and births:
            expectancy = lines.expectancy(np.zeros(1))[0]
            reproduction, generation = lines.reproduction(births)
        return {
            "records": len(self._stays),
            "life_expectancy": expectancy,
            "net_reproduction": reproduction,
            "generation_time": generation,
            "mean_offspring": young["offspring"] @ young["share"] if len(young) else math.nan,
        }

    @cached_property
    def _lifelines(self) -> Lifelines | None:
        stays = self._stays
        if self.undated:
            stays = stays[stays["id"] != stays["founder"]]
        if stays.empty:
            return None
        return Lifelines(
            entry=self._ages(stays["entered"] - stays["born"]),
            exit=self._ages(self._ends[stays.index] - stays["born"]),
            died=stays["died"].to_numpy(),
            moved=(stays["left"].notna() & ~stays["died"]).to_numpy(),
            weights=stays["sample_weight"].to_numpy(float),
        ).unbroken()

    @cached_property
    def _births(self) -> Births | None:
        if not self.is_whole:
            return None
        stays = self._stays
        firsts = stays[(stays["entered"] == stays["born"]) & stays["parent_age"].notna()]
        if self.undated:
            firsts = firsts[firsts["parent"] != firsts["founder"]]
        firsts = firsts.drop_duplicates("id")
        return Births(self._ages(firsts["parent_age"]), firsts["sample_weight"].to_numpy(float))

    def _usual_step(self, oldest: float) -> float:
        """No shorter than the time between broods, if they come at set times."""
        model = self._run.model
        groups = model.structure.names.groups
        intervals = [
            model.start.number(action.every)
            for action in model.structure.actions
            if action.every
            and any(f.young and groups[f.of].species == self.name for f in action.fates)
        ]
        return max(_round_step(oldest), min(filter(math.isfinite, intervals), default=0))

    def _first_living_birth(self) -> float:
        members = self._run.model.network.members
        own = [index for stock in self._species.stocks for index in members[stock]]
        born, parents = (read(self._run, field, own) for field in ("born", "parent"))
        return float(born[parents != NO_PARENT].min(initial=np.inf))

    def _has_undated_entrance(self) -> bool:
        model = self._run.model
        structure = model.structure
        entrances = {stock for stock in self._species.stocks if model.start.number(Name(stock))}
        entrances -= {  # started by age
            part.stock.name
            for part in model.network.compartments
            if part.age and model.start.number(Name(part.name))
        }
        moves = {
            (flow.name, stock)
            for flow in structure.flows
            for _, new, _ in flow.continuing
            for stock in structure.names.stocks_in(new)
        }
        entrances |= {
            entry.stock
            for entry in self._run.ledger()
            if entry.change > 0
            and entry.kind not in ("birth", "maturation", "predation", "immigration")
            and (entry.event, entry.stock) not in moves
        }
        later_stages = entrances.intersection(self._species.stocks[1:])
        return any(structure.stocks[stock].starting_ages is None for stock in later_stages)

    def _ages(self, ages: "pd.Series[float]") -> Array:
        start, end = self._run.model.settings.start, self._run.time
        return rounded_ages(ages, latest=max(abs(start), abs(end)))


def _round_step(oldest: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that gives no more than the usual classes."""
    least = oldest / _USUAL_AGE_CLASSES
    if least <= 0:
        return 1.0
    power = 10.0 ** math.floor(math.log10(least))
    return next(k * power for k in (1, 2, 5, 10) if k * power >= least * (1 - 1e-9))
