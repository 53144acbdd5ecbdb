"""The exact engine against a plain-Python twin: the direct method, with an object per animal."""

import random
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from scipy import stats

from abm.exact import ExactRun
from tests.abm.support import Z_LIMIT, model

WEB = """
parameters.attack = 0.1
curves.crowding = { x = [0, 20, 40], y = [0.2, 0.5, 3] }
species.frog.stages = { egg = 20, adult = 15 }
species.heron = 4
birth = [
    { parent = "frog.adult", rate = "3 + 2 * sin(4 * time)" },
    { parent = "heron", rate = "0.5 * frog.adult / (10 + frog.adult)" },
]
maturation = [{ from = "frog.egg", to = "frog.adult", after = 0.5 }]
death = [{ of = "frog.adult", rate = "crowding(frog.adult)" }, { of = "heron", rate = 0.2 }]
predation = [
    { predator = "heron", prey = "frog.adult", rate = "attack" },
    { predator = "frog.adult", prey = "frog.egg", rate = 0.05 },
]
"""
UNTIL, RUNS = 2.0, 600


@dataclass
class Animal:
    id: int
    born: float = 0.0
    parent: int = 0
    offspring: int = 0
    kills: int = 0


def twin(rng):
    ids = count(1)
    eggs, adults, herons = ([Animal(next(ids)) for _ in range(n)] for n in (20, 15, 4))
    time = 0.0

    def take(group):
        return group.pop(rng.randrange(len(group)))

    def breed(parents, young):
        parent = rng.choice(parents)
        parent.offspring += 1
        young.append(Animal(next(ids), time, parent.id))

    def kill(predators, prey):
        rng.choice(predators).kills += 1
        take(prey)

    def perhaps_spawn():  # thinned from the most that the rate can be
        if 5 * rng.random() < 3 + 2 * np.sin(4 * time):
            breed(adults, eggs)

    while True:
        e, a, h = len(eggs), len(adults), len(herons)
        crowding = 0.2 + 0.015 * min(a, 20) + 0.125 * min(max(a - 20, 0), 20)
        rates, events = zip(
            (5 * a, perhaps_spawn),
            (h * 0.5 * a / (10 + a), lambda: breed(herons, herons)),
            (2 * e, lambda: adults.append(take(eggs))),
            (crowding * a, lambda: take(adults)),
            (0.2 * h, lambda: take(herons)),
            (0.1 * h * a, lambda: kill(herons, adults)),
            (0.05 * a * e, lambda: kill(adults, eggs)),
            strict=True,
        )
        time += rng.expovariate(sum(rates))
        if time > UNTIL:
            return [[(x.id, x.parent, x.born, x.offspring, x.kills) for x in group]
                    for group in (eggs, adults, herons)]  # fmt: skip
        rng.choices(events, rates)[0]()


def kernel(web, replicate):
    run = ExactRun(web, seed=1, replicate=replicate)
    run.advance([UNTIL])
    return [run.residents(index)[0].tolist() for index in range(3)]


def summary(groups):
    """For each stock: its size, and totals that depend on who was chosen for what."""
    totals = []
    for group in groups:
        _, parent, born, offspring, kills = np.reshape(group, (-1, 5)).T
        founders_young = (parent > 0) & (parent <= 39)
        totals += [len(group), born.sum(), founders_young.sum(), offspring.sum(), kills.sum()]
        totals += [(offspring**2).sum(), (kills**2).sum(), len(set(parent))]
    return totals


@pytest.fixture(scope="module")
def expected():
    rng = random.Random(1)
    return np.array([summary(twin(rng)) for _ in range(RUNS)])


@pytest.mark.slow
@pytest.mark.parametrize(("attack", "agrees"), [(0.1, True), (0.125, False)])
def test_counts_ages_parents_and_kills_agree(expected, attack, agrees):
    web = model(WEB).with_values({"attack": attack})
    found = np.array([summary(kernel(web, replicate)) for replicate in range(RUNS)])
    varies = expected.std(axis=0) > 0
    assert varies.sum() == 20
    assert (found[:, ~varies] == 0).all()
    scores = stats.ttest_ind(found[:, varies], expected[:, varies], equal_var=False).statistic
    assert (np.abs(scores).max() < Z_LIMIT) == agrees
