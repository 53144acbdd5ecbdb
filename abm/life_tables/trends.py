"""Founder lineages and trait means through a run, from looking over all the living."""

import numpy as np
import pandas as pd

from abm.living import Individuals, read
from ecosystem.run import Array


class Trends:
    """Collects rows each time it is asked to `look`, which does not change the run."""

    def __init__(self, run: Individuals) -> None:
        self._run = run
        self._stocks = [run.model.structure.stocks[name] for name in run.histories.halvings]
        self._lineages: list[tuple[float, str, int, int]] = []
        self._traits: list[tuple[float, str, str, str, float, float, int]] = []

    def look(self) -> None:
        """Add the rows for this moment."""
        time, species = self._run.time, self._run.model.structure.species
        for name in dict.fromkeys(stock.species for stock in self._stocks):
            founders = self._details(species[name].stocks, "founder")
            self._lineages.append((time, name, len(pd.unique(founders)), len(founders)))
        for stock in self._stocks:
            if traits := species[stock.species].traits:
                values = self._details((stock.name,), "traits")
                for trait, column in zip(traits, values.T, strict=False):
                    mean, sd = (column.mean(), column.std()) if len(column) else (np.nan, np.nan)
                    whose = stock.species, stock.stage, trait.name
                    self._traits.append((time, *whose, mean, sd, len(column)))

    def lineages(self) -> pd.DataFrame:
        """How many founders are alive or have living descendants, in any stage."""
        return pd.DataFrame(self._lineages, columns=["time", "species", "lineages", "animals"])

    def traits(self) -> pd.DataFrame:
        """The mean and spread of each trait in each recorded stage."""
        columns = ["time", "species", "stage", "trait", "mean", "sd", "animals"]
        return pd.DataFrame(self._traits, columns=columns)

    def _details(self, stocks: tuple[str, ...], field: str) -> Array:
        members = self._run.model.network.members
        return read(self._run, field, [index for stock in stocks for index in members[stock]])
