"""Exports, run in libRoadRunner and PySD, and imported again."""

import libsbml
import numpy as np
import pandas as pd
import pysd
import pytest
import roadrunner

from ecosystem.errors import InputError
from ecosystem.expressions import Name
from ecosystem.formats import export_model, read_foreign
from ecosystem.functions import ARITY
from ecosystem.loading import load, loads

pytestmark = pytest.mark.filterwarnings("ignore:::pysd")

# A little of everything that can be exported, in a habitat twice the size, from a late start.
MIXTURE = """
format = 1
title = "Hares & <lynx>"
run = { start = 1990, until = 1996, every = 0.25, scale = 2 }
parameters = { r = 0.6, R = 0.01, step = 1e-6 }
derived.pressure.value = "tanh(lièvre / initial(lièvre)) + (time > 1993) - step"
derived.pressure.report = true
curves.stairs = { x = [-1, 1.1, 3], y = [0.5, -1e-7, 2], interpolation = "step" }
species."lièvre".start = 300
species.lynx.stages = { kitten = 20, adult = 30 }
pools.grass = { start = 10 }
pools.seen = { follows = "lièvre", delay = 2 }
birth = [
    { parent = "lièvre", rate = "r", season = [0.25, 0.75], clutch = 2 },
    { parent = "lynx.adult", rate = "R * seen / 10" },
]
maturation = [
    { from = "lynx.kitten", to = "lynx.adult", after = 1, distribution = "gamma", shape = 2 },
]
predation = [{ predator = "lynx.adult", prey = "lièvre", rate = "R" }]
death = [{ of = "lynx.adult", rate = "max(0.1, 0.2 * pressure, -r ^ 2)" }]
harvest = [{ of = "lièvre", share = 0.2, at = 1989.6, every = 2 }]
release = [{ of = "lynx.adult", number = 5, at = 1992.1 }]
flow = [{ from = "grass", rate = "1 + abs(stairs(time - 1991))" }]
"""
THRESHOLD = 'trigger = [{ name = "cull", when = "seen > 310", set = { r = "r / 2", grass = 5 } }]'


@pytest.fixture(scope="module")
def table(reference):
    """Ranney's table, without the last row, which its own equations do not give."""
    return pd.read_csv(reference / "pond-table.csv", index_col="time").drop(24.5)


def in_roadrunner(model):
    text = export_model(model, "model.xml").text
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0, document.getErrorLog().toString()
    parts = [*document.getModel().getListOfSpecies(), *document.getModel().getListOfParameters()]
    ids = {part.getName() or part.getId(): part.getId() for part in parts}
    runner, times = roadrunner.RoadRunner(text), model.report_times()
    runner.integrator.relative_tolerance = 1e-9
    rows = runner.simulate(0, times[-1] - times[0], len(times), [ids[c] for c in model.columns])
    return pd.DataFrame(rows, times, list(model.columns))


def in_pysd(model, folder, times):
    path = folder / "model.xmile"
    path.write_text(export_model(model, path.name).text, encoding="utf-8")
    names = [column.replace(".", "_").replace("è", "e") for column in model.columns]
    rows = pysd.read_xmile(path).run(return_columns=names, return_timestamps=list(times))
    return rows.set_axis(list(model.columns), axis=1)


@pytest.mark.slow
def test_the_pond_gives_the_published_table_in_roadrunner(table):
    ours = in_roadrunner(load("pond").with_settings(every=0.5)).loc[table.index, table.columns]
    np.testing.assert_allclose(ours, table, rtol=1e-5, atol=0.006)


@pytest.mark.slow
def test_the_pond_gives_the_published_table_in_pysd(table, tmp_path):
    """PySD has only Euler's method, whose error is in proportion to the step. Two runs undo it."""
    pond = load("pond").with_settings(until=24, every=0.5)
    coarse, fine = (in_pysd(pond.with_settings(dt=2**-n), tmp_path, table.index) for n in (8, 9))
    np.testing.assert_allclose((2 * fine - coarse)[table.columns], table, rtol=0.002, atol=0.02)


@pytest.mark.parametrize("name", ["pond.xml", "pond.xmile"])
def test_the_pond_imports_back_to_the_same_results(imported, results, name):
    pond = load("pond")
    back = imported(export_model(pond, name).text, name)
    ours = results(pond, engine="ode")
    np.testing.assert_allclose(results(back, engine="ode")[ours.columns], ours, 1e-6, 1e-6)
    assert len(back.spec.species) == 12
    curves = [set(model.structure.definitions.curves.values()) for model in (back, pond)]
    assert curves[0] == curves[1]


def test_a_mixture_agrees_in_roadrunner_and_imports_back(imported, results):
    model = loads(MIXTURE + THRESHOLD)
    ours = results(model, engine="ode")
    np.testing.assert_allclose(in_roadrunner(model), ours, rtol=1e-5, atol=1e-5)
    back = imported(export_model(model, "mixture.sbml").text)
    np.testing.assert_allclose(results(back, engine="ode")[ours.columns], ours, 1e-5, 1e-5)
    assert set(back.spec.pools) >= {"grass", "seen"}


@pytest.mark.slow
def test_a_mixture_agrees_in_pysd_and_imports_back(imported, results, tmp_path):
    """Pulses take a step, so the match is of the order of the step."""
    model = loads(MIXTURE).with_settings(dt=2**-9)
    ours = results(model, engine="ode")
    np.testing.assert_allclose(in_pysd(model, tmp_path, ours.index), ours, rtol=0.01, atol=0.01)
    back = imported(export_model(model, "mixture.xmile").text)
    np.testing.assert_allclose(results(back)[ours.columns], ours, rtol=0.01, atol=0.01)


@pytest.mark.parametrize("name", ["out.xml", "out.xmile"])
@pytest.mark.parametrize(("lines", "feature"), [
    ('environment.rain = { distribution = "normal", mean = 1, sd = 1 }', "a varying environment"),
    ('catastrophe = [{ name = "fire", rate = 1, kills.a = 0.5 }]', 'random catastrophe "fire"'),
    ("species.b = { start = 1, female_share = 0.5 }", "two sexes"),
    ('death = [{ of = "a", at_age = 3 }]', "a wait or lifespan that each animal draws"),
    ('death = [{ of = "a", rate = "age" }]', "follows age or a trait"),
    ('birth = [{ parent = "a", rate = 1, clutch = { distribution = "poisson", mean = 2 } }]',
     "a clutch of random size"),
])  # fmt: skip
def test_what_a_format_cannot_hold_is_refused_by_name(name, lines, feature):
    with pytest.raises(InputError, match=rf"model\.toml:3: .* cannot hold .*{feature}"):
        export_model(loads(f"format = 1\nspecies.a.start = 5\n{lines}"), name)


def test_xmile_refuses_a_threshold_trigger():
    with pytest.raises(InputError, match='XMILE cannot hold "cull", which waits for a condition'):
        export_model(loads(MIXTURE + THRESHOLD), "out.xmile")


@pytest.mark.parametrize("file_name", ["model.xml", "model.xmile"])
def test_every_function_comes_back_with_its_value(file_name, tmp_path):
    """A new primitive fails here until both writers and both readers know it."""
    calls = {
        f"of_{name}": f"{name}({', '.join(['x', '0.3', '2'][:fewest])})"
        for name, (fewest, _) in ARITY.items()
        if name != "total"
    }
    lines = [f'derived.{name} = "{text}"' for name, text in calls.items()]
    model = loads("\n".join(["format = 1", "run.until = 0.001", "pools.x = 0.7", *lines]))
    path = tmp_path / file_name
    path.write_text(export_model(model, file_name).text, encoding="utf-8")
    again = read_foreign(path).build()
    for name in calls:
        assert again.start.number(Name(name)) == pytest.approx(model.start.number(Name(name))), name
