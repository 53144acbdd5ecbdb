"""What the commands that are not about space do with a landscape."""

import math

import numpy as np
import pandas as pd
import pytest

import heronry
from aggregate.ode import Solver
from calibration.fitting.fitted_file import fitted_text
from calibration.varying import value_of, varied_names
from ecosystem.errors import InputError
from ecosystem.formats import export_model
from ecosystem.loading import loads
from heronry.model_files.odd import odd_description
from heronry.shared.settings import vet

PONDS = """format = 1
parameters = { b = 0.2, d = 0.1, t = 1 }
species.n = 4
run = { until = 5, engine = "ode" }
birth = [{ parent = "n", rate = "b" }]
death = [{ of = "n", rate = "d" }]
landscape.patches = [
    { patch = "Mill", x = 0, y = 0, area = 2, d = 0.5, n = 30, t = 500 },
    { patch = "Reed", x = 300, y = 400, d = 0, b = 0.3 },
]
"""


def total(time, b=0.2, mill=30):
    return mill * np.exp((b - 0.5) * time) + 4 * np.exp(0.3 * time)


def test_the_solver_gives_the_totals():
    solver = Solver(loads(PONDS), [1, 5], ["b", "n@Mill"])
    assert solver.solve([0.4, 10])[:, 0] == pytest.approx(total(np.array([1, 5]), 0.4, 10))


def test_what_is_varied_starts_from_its_own_value_and_not_from_a_mean():
    model = loads(PONDS)
    assert [value_of(model, name) for name in ("b", "n", "n@Mill", "d@Mill")] == [0.2, 4, 30, 0.5]
    with pytest.raises(InputError, match='as "d@Mill"'):
        varied_names(model, ["d"])


def test_elasticities_are_those_of_the_total():
    table = heronry.sensitivity(loads(PONDS)).table.set_index("parameter")
    assert "d" not in table.index
    assert table.loc["b", "elasticity"] == pytest.approx(30 * math.exp(-1.5) / total(5), rel=1e-4)


@pytest.mark.filterwarnings("ignore::ecosystem.errors.HeronryWarning")
def test_a_fit_finds_one_patch_s_value_from_the_totals(monkeypatch):
    monkeypatch.setattr("calibration.fitting.process_noise._RUNS", 0)
    times = np.arange(1.0, 6)
    counts = pd.DataFrame({"time": times, "n": total(times, b=0.35)})
    fit = heronry.fit(
        loads(PONDS), counts, vary=["b@Mill"], bounds={"b@Mill": (0.1, 1)}, starts=1, seed=1
    )
    assert value_of(fit.model, "b@Mill") == pytest.approx(0.35, rel=1e-3)
    written = loads(fitted_text(fit.model, ("b@Mill",), ""))
    assert value_of(written, "b@Mill") == value_of(fit.model, "b@Mill")


@pytest.mark.parametrize(
    "command", [heronry.equilibria, heronry.growth, lambda model: export_model(model, "a.xmile")]
)
def test_what_knows_only_one_patch_refuses(command):
    with pytest.raises(InputError, match=r"a landscape\. .*scenario"):
        command(loads(PONDS))


@pytest.mark.parametrize(
    ("event", "said"),
    [
        ('release = [{ of = "n", number = 3, at = 1, patches = ["Mill"] }]', 'write "animals"'),
        ('translocation = [{ of = "n", from = "Mill", to = "Reed", number = 3, at = 1 }]', "by 2"),
        (
            'dispersal = [{ of = "n", rate = 1, kernel = { shape = "uniform", cutoff = 400 } }]',
            "nobody",
        ),
        ('release = [{ of = "n", number = 3, at = "10 * t" }]', "outside the run"),
        ('release = [{ of = "n", number = 3, at = "t" }]', ""),
        ('release = [{ of = "n", number = 3, at = 1, patches = ["Reed"] }]', ""),
        ('harvest = [{ of = "n", animals = 3, at = 1, patches = ["Mill"] }]', ""),
    ],
)
def test_slips(event, said):
    assert [said in slip for slip in vet(loads(PONDS + event))] == ([True] if said else [])


def test_local_catastrophes_count_in_every_patch():
    text = """format = 1
    species.n = 1
    run = { until = 1000, engine = "ode" }
    landscape.grid = [50, 50]
    catastrophe = [{ rate = 1, kills = { n = 0.5 }, extent = "local" }]"""
    assert vet(loads(text.replace("local", "regional"))) == []
    with pytest.raises(InputError, match="would stop 2,500,000 times"):
        vet(loads(text))


def test_the_description_has_the_patches_and_the_journeys():
    events = """dispersal = [{ of = "n", rate = 1, mortality = 0.1 }]
    harvest = [{ of = "n", animals = 3, at = 1, patches = ["Mill"] }]"""
    text = odd_description(loads(PONDS + events))
    assert "The landscape has 2 patches, with a total area of 3." in text
    assert "| any other patch | 2 links | 500 | dies on the way with chance 0.1 |" in text
    assert "| in Mill | takes 3 n in each patch |" in text
    assert "no space" not in text
