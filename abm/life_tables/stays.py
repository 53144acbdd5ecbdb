"""The raw life histories of a run: a row for each stay of an animal in a stage."""

import numpy as np
import pandas as pd

from abm.histories import in_sample
from abm.kernels.exact.layout import NO_PARENT, History
from abm.kernels.layout import NONE
from abm.landscapes.exact import ExactLandscape
from abm.living import Individuals, places_of, unfinished_stays, world_of
from ecosystem.kernels.evaluate import Records

TRAIT_PREFIX = "trait_"  # so that a trait may share its name with another column


def stays(run: Individuals) -> pd.DataFrame:
    """Every recorded stay, in order of animal and time. Those of the living have no end."""
    pieces = []
    for stock in run.histories.halvings:
        pieces.append((run.histories.records(stock), run.histories.weight(stock)))
        pieces.append(_unfinished(run, stock))
    records = np.concatenate([each for each, _ in pieces], dtype=History.dtype)
    weights = np.concatenate([np.full(len(each), weight) for each, weight in pieces])
    order = np.lexsort((records["left"], records["detail"]["entered"], records["animal"]["id"]))
    return _table(run, records[order]).assign(sample_weight=weights[order])


def _unfinished(run: Individuals, stock: str) -> tuple[Records, int]:
    """The stays of a stock's living animals, sampled on their own, and their weight."""
    places = places_of(run, run.model.network.members[stock])
    ids = world_of(run).animals["id"][places.slots]
    halvings = 0
    while in_sample(ids, halvings).sum() > run.histories.limit:
        halvings += 1
    return unfinished_stays(run, places, in_sample(ids, halvings), left=np.nan), 2**halvings


def _table(run: Individuals, records: Records) -> pd.DataFrame:
    parts, channels = run.model.network.compartments, run.model.network.channels
    animals, details = records["animal"], records["detail"]
    places, causes = records["compartment"], records["cause"]
    # Whether each cause moves the animals that it takes from each compartment. NONE is the last.
    lives_on = np.zeros((len(run.causes) + 1, len(parts)), bool)
    lives_on[NONE] = True
    for number, channel in enumerate(channels):
        lives_on[number, [g.origin for g in channel.gives if g.origin is not None]] = True
    branches = (run.agendas if isinstance(run, ExactLandscape) else run.agenda).branches
    lives_on[branches["cause"][(branches["sink"] != NONE) & (branches["loss_entry"] != NONE)]] = (
        True
    )
    columns = {
        "id": animals["id"],
        "species": _labels([part.stock.species for part in parts], places),
        "stage": _labels([part.stock.stage for part in parts], places),
        "sex": _labels([part.sex or "" for part in parts], places),
        "parent": _ids(animals["parent"]),
        "parent_age": details["parent_age"],
        "founder": details["founder"],
        "born": animals["born"],
        "entered": details["entered"],
        "left": records["left"],
        "died": ~lives_on[causes, places],
        "cause": _labels([*run.causes, ""], causes),  # NONE picks the last
        "killer": _ids(records["killer"]),
        "offspring": animals["offspring"].astype(np.int64),
        "kills": animals["kills"].astype(np.int64),
    }
    if run.model.landscape:
        columns["patch"] = _labels(list(run.model.patches), records["patch"])
    structure = run.model.structure
    for name in dict.fromkeys(structure.stocks[stock].species for stock in run.histories.halvings):
        theirs = np.array([part.stock.species == name for part in parts])[places]
        for position, trait in enumerate(structure.species[name].traits):
            column = columns.setdefault(TRAIT_PREFIX + trait.name, np.full(len(records), np.nan))
            column[theirs] = details["traits"][theirs, position]
    return pd.DataFrame(columns)


def _labels(names: list[str], indices: Records) -> Records:
    return np.array(names, dtype=object)[indices]


def _ids(ids: Records) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(ids.copy(), ids == NO_PARENT)
