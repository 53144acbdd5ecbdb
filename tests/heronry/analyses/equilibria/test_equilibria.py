import json
import math

import numpy as np
import pandas as pd
import pytest

import heronry
from heronry.analyses.equilibria.words import print_sweep

# Foxes settle at 2·(1 − 20·fox_deaths / 100) and voles at 20·fox_deaths, while that is under 100.
MEADOW = """
format = 1
title = "A $meadow$"
run.until = 30
parameters.fox_deaths = 2
species = { vole.start = 60, fox.start = 1 }
birth = [{ parent = "vole", rate = 1 }, { parent = "fox", rate = "vole / 20" }]
death = [{ of = "vole", rate = "vole / 100" }, { of = "fox", rate = "fox_deaths" }]
predation = [{ predator = "fox", prey = "vole", rate = 0.5 }]
"""
# Predators persist above K = 1. Above 3 they cycle, at first with a period of 2π√6.
ENRICHED = """
format = 1
parameters.K = 2
species = { prey.start = 1, predator.start = 0.5 }
birth = [{ parent = "prey", rate = 1 }, { parent = "predator", rate = "prey / (1 + prey)" }]
death = [{ of = "prey", rate = "prey / K" }, { of = "predator", rate = 0.5 }]
predation = [{ predator = "predator", prey = "prey", rate = "1 / (1 + prey)" }]
"""


@pytest.fixture
def meadow(tmp_path):
    path = tmp_path / "meadow.toml"
    path.write_text(MEADOW)
    return path


def test_prints_roots_stability_and_who_can_invade_and_writes_nothing(cli, meadow, tmp_path):
    status, out, _ = cli("equilibria", meadow)
    assert status == 0
    assert "3 roots found; 3 feasible, 1 of them stable" in out
    assert ["vole", "40", "100", "0"] in [line.split() for line in out.splitlines()]
    assert "fox can invade (+3 per year)" in out
    assert list(tmp_path.iterdir()) == [meadow]


def test_json_is_alone_on_standard_output_and_marks_a_negative_root(cli, meadow):
    out = cli("equilibria", meadow, "--json", "--set", "fox_deaths=6", "--out", "kept").out
    roots = json.loads(out)["equilibria"]
    assert [(root["feasible"], root["stable"]) for root in roots] == [
        (True, True),
        (True, False),
        (False, False),
    ]
    assert roots[0]["invasion"] == {"fox": {"can_invade": False, "growth_rate": pytest.approx(-1)}}
    assert roots[2]["stocks"] == pytest.approx({"vole": 120, "fox": -0.4})


@pytest.mark.slow
def test_a_sweep_and_a_phase_plot_are_written_and_never_overwritten(cli, meadow, tmp_path):
    arguments = ["--sweep", "fox_deaths=1.05:7.05", "--phase", "vole,fox", "--out", "kept"]
    out = cli("equilibria", meadow, *arguments).out
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert {"1.05 5 none", "5 7.05 fox"} <= set(lines)
    assert "5 invasion threshold fox can invade below it fox" in lines
    stable = pd.read_csv(tmp_path / "kept" / "sweep.csv").query("stability == 'stable'")
    assert stable["vole"].tolist() == pytest.approx((20 * stable["value"]).clip(upper=100).tolist())
    for figure in ("sweep.png", "phase.png"):
        assert (tmp_path / "kept" / figure).read_bytes().startswith(b"\x89PNG")
    assert cli("equilibria", meadow, *arguments).status == 2


@pytest.mark.slow
def test_a_hopf_point_and_its_cycle_are_in_the_json_the_tables_and_the_figure(cli, tmp_path):
    (tmp_path / "enriched.toml").write_text(ENRICHED)
    out = cli("equilibria", "enriched.toml", "--sweep", "K=0.5:4", "--json", "--out", "kept").out
    document = json.loads(out)
    assert document == json.loads((tmp_path / "kept" / "equilibria.json").read_text())
    saved = pd.read_csv(tmp_path / "kept" / "bifurcations.csv").to_dict("records")
    for threshold, hopf in (document["sweep"]["bifurcations"], saved):
        assert (threshold["kind"], threshold["species"]) == ("invasion threshold", "predator")
        assert (hopf["kind"], hopf["criticality"]) == ("Hopf point", "supercritical")
        found = threshold["value"], hopf["value"], hopf["period"]
        assert found == pytest.approx((1, 3, 2 * math.pi * math.sqrt(6)))
    prey = pd.read_csv(tmp_path / "kept" / "cycles.csv").query("stock == 'prey'")
    assert prey["value"].tolist() == pytest.approx([k for k in np.linspace(0.5, 4, 61) if k > 3])
    assert ((prey["low"] < 1) & (prey["high"] > 1)).all()
    assert [c["highs"]["prey"] for c in document["sweep"]["cycles"]] == pytest.approx(prey["high"])


@pytest.mark.slow
def test_the_diagram_names_its_points_and_shades_the_cycle_from_the_hopf_point(capsys, monkeypatch):
    monkeypatch.setattr("heronry.analyses.equilibria.result._SWEEP_POINTS", 13)
    sweep = heronry.equilibria(heronry.loads(ENRICHED)).sweep("K", 0.5, 4)
    prey, predator = sweep.plot().axes
    assert [text.get_text() for text in prey.texts] == ["Hopf at 3, period 15.4"]
    assert [text.get_text() for text in predator.texts] == ["predator invades > 1"]
    band = prey.collections[0].get_paths()[0].vertices
    assert band[band[:, 0].argmin()] == pytest.approx([3, 1])
    assert band[:, 1].max() == sweep.cycles.query("stock == 'prey'")["high"].max()
    print_sweep(sweep)
    assert "a cycle of period 15.39 (year) grows above it" in capsys.readouterr().out


@pytest.mark.slow
def test_many_roots_are_printed_as_the_stable_one_and_a_few_lines(cli, tmp_path):
    """Four species that ignore one another can be present in any of 16 combinations."""
    text = "format = 1\n" + "".join(f"species.{name} = 1\n" for name in "abcd")
    for name in "abcd":
        text += f'[[birth]]\nparent = "{name}"\nrate = 1\n'
        text += f'[[death]]\nof = "{name}"\nrate = "{name} / 7"\n'
    (tmp_path / "four.toml").write_text(text)
    lines = [" ".join(line.split()) for line in cli("equilibria", "four.toml").out.splitlines()]
    assert lines.index("a 7") < lines.index("The others") < lines.index("2 unstable d d")
    assert lines[-1].startswith("Not shown: 7 more feasible roots.")
    assert len(lines) < 32


def test_the_phase_plot_marks_each_root_and_draws_the_nullclines(meadow):
    (axes,) = heronry.equilibria(meadow).plot_phase("vole", "fox").axes
    marks = [line.get_xydata()[0].tolist() for line in axes.lines if line.get_marker() == "o"]
    assert marks == [pytest.approx(point) for point in ([40, 1.2], [100, 0], [0, 0])]
    voles, foxes = (contour.get_paths()[0].vertices for contour in axes.collections)
    assert voles[:, 1] == pytest.approx(2 * (1 - voles[:, 0] / 100), abs=0.01)
    assert foxes[:, 0] == pytest.approx(40, abs=0.01)


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("--sweep", "fox_deaths", "NAME=LOW:HIGH"),
        ("--sweep", "fox_deaths=3:1", "lower number to a higher"),
        ("--sweep", "fox_deaths=0:inf", "lower number to a higher"),
        ("--sweep", "fox_deaths=1:1.00000000000001", "too close together"),
        ("--sweep", "fox_death=1:2", 'Did you mean "fox_deaths"'),
        ("--sweep", "fox_deaths=-1:2", "negative"),
        ("--phase", "vole", "two stocks"),
        ("--phase", "vole,vole", "two different stocks"),
        ("--phase", "vole,foxx", 'Did you mean "fox"'),
        ("--at", "nan", "finite"),
    ],
)
def test_bad_options_get_a_message_and_leave_nothing(cli, meadow, tmp_path, option, text, message):
    status, _, err = cli("equilibria", meadow, option, text)
    assert status == 2
    assert message in err
    assert list(tmp_path.iterdir()) == [meadow]


@pytest.mark.slow
def test_a_model_that_never_rests_says_so(cli, tmp_path):
    text = 'format = 1\nparameters.k = 1\nspecies.n = 1\narrival = [{ of = "n", rate = "k" }]'
    (tmp_path / "filling.toml").write_text(text)
    status, out, _ = cli("equilibria", "filling.toml", "--sweep", "k=1:2")
    assert status == 0
    assert "0 roots found" in out
    assert "No stable equilibrium" in out


def test_a_stock_may_share_a_name_with_a_column():
    text = 'format = 1\nspecies.period = 1\ndeath = [{ of = "period", rate = 1 }]'
    table = heronry.equilibria(heronry.loads(text)).table
    assert table.loc[0, ["stock.period", "return_time"]].tolist() == pytest.approx([0, 1])
