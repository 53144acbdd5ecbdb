"""A web of 30 species from a table of links, against the manual's equations solved by SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import heronry

SIZE, CONNECTANCE, CAPACITY = 30, 0.12, 4.0
NAMES = [f"s{index}" for index in range(SIZE)]
SCALE, REPLICATES = 20_000, 24


class Web:
    """Each species eats all within one range of a niche axis. Matrices are predator by prey."""

    def __init__(self):
        rng, shape = np.random.default_rng(1), (SIZE, SIZE)
        niches = np.sort(rng.uniform(size=SIZE))
        widths = niches * rng.beta(1, 1 / (2 * CONNECTANCE) - 1, SIZE) * (np.arange(SIZE) > 0)
        centres = rng.uniform(widths / 2, niches)
        self.eats = np.abs(niches - centres[:, None]) < widths[:, None] / 2
        self.is_plant = ~self.eats.any(axis=1)
        self.attack = rng.uniform(0.1, 0.6, shape) * self.eats
        self.handling = rng.uniform(0.2, 1.5, shape)
        self.exponent = rng.choice([1, 1.5, 2], shape)
        self.efficiency = rng.choice([0.2, 0.45, 0.85, 1.3], shape, p=[0.4, 0.4, 0.15, 0.05])
        self.deaths = rng.uniform(0.02, 0.15, SIZE)
        self.start = rng.integers(5, 20, SIZE) / 10

    def write(self, folder):
        predators, prey = np.nonzero(self.eats)
        links = {
            "predator": np.take(NAMES, predators),
            "prey": np.take(NAMES, prey),
            "rate": self.attack[self.eats],
            "handling_time": self.handling[self.eats],
            "exponent": self.exponent[self.eats],
            "efficiency": self.efficiency[self.eats],
        }
        pd.DataFrame(links).to_csv(folder / "links.csv", index=False)
        text = 'format = 1\npredation = [{ links = "links.csv" }]\n'
        text += "".join(f"species.{n} = {s}\n" for n, s in zip(NAMES, self.start, strict=True))
        for name, is_plant, deaths in zip(NAMES, self.is_plant, self.deaths, strict=True):
            text += f'[[birth]]\nparent = "{name}"\nrate = 1\n' * bool(is_plant)
            rate = f"{name} / {CAPACITY}" if is_plant else deaths
            text += f'[[death]]\nof = "{name}"\nrate = "{rate}"\n'
        (folder / "web.toml").write_text(text)
        return folder / "web.toml"

    def solved(self, times, *, shares_handling=True):
        """A row for each time. By logarithms, so that the rare keep their digits."""

        def per_head(_, logarithms):
            sizes = np.exp(logarithms)
            sought = self.attack * sizes**self.exponent
            busy = sought * self.handling
            kills = sought / (1 + (busy.sum(axis=1, keepdims=True) if shares_handling else busy))
            own = np.where(self.is_plant, 1 - sizes / CAPACITY, -self.deaths)
            return own + (self.efficiency * kills).sum(axis=1) - sizes @ kills / sizes

        span, start = (0, times[-1]), np.log(self.start)
        return np.exp(solve_ivp(per_head, span, start, "DOP853", times, rtol=1e-11, atol=1e-11).y.T)


@pytest.fixture(scope="module")
def web():
    return Web()


@pytest.fixture(scope="module")
def model(web, tmp_path_factory):
    return heronry.load(web.write(tmp_path_factory.mktemp("web")))


def test_the_web_has_cannibals_and_species_that_eat_each_other(web):
    assert web.eats.sum() > 80
    assert web.eats.diagonal().any()
    assert np.triu(web.eats & web.eats.T, 1).any()


def test_the_equations_are_scipys(web, model):
    found = heronry.simulate(model, engine="ode", until=40, every=2).populations
    expected = web.solved(found["time"].to_numpy())
    assert found[NAMES].to_numpy() == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_mean_of_many_animals_is_too_and_unshared_handling_is_caught(web, model):
    """The chance of a false alarm in any of the species is 1%."""
    options = {"scale": SCALE, "replicates": REPLICATES, "seed": 1, "until": 3, "every": 3}
    runs = heronry.simulate(model, engine="leap", **options).populations
    ends = runs.query("time == 3")[NAMES].to_numpy() / SCALE
    limit = stats.t.isf(0.01 / SIZE / 2, REPLICATES - 1)
    right, wrong = (
        np.abs(stats.ttest_1samp(ends, web.solved([3], shares_handling=shares)[0]).statistic).max()
        for shares in (True, False)
    )
    assert right < limit < wrong
