"""`heronry growth`, and what it prints and writes."""

import json
import math
import re
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

MANUAL = Path(__file__).parents[4] / "docs" / "growth.md"


def test_json_has_one_species_figures_by_stock(cli):
    status, out, _ = cli("growth", "loggerhead", "--json")
    found = json.loads(out)
    assert status == 0
    assert (found["lambda"], found["R0"]) == approx((0.945031, 0.36606), abs=5e-6)
    assert found["stable"]["turtle.small_juvenile"] == approx(0.6698, abs=5e-5)
    assert found["reproductive_value"]["turtle.mature"] == approx(587.67, abs=5e-3)


def test_json_has_an_object_for_each_of_several_species(cli):
    cli("new", "web.toml")
    found = json.loads(cli("growth", "web.toml", "--json", "--set", "lynx.adult=0").out)
    assert list(found) == ["hare", "lynx"]
    assert (found["hare"]["lambda"], found["hare"]["R0"]) == (approx(math.e), None)
    assert found["lynx"]["R0"] == approx(0.2 * 0.004 * 1000 * 2)
    assert json.loads(cli("growth", "web.toml", "--json", "--species", "lynx").out) == found["lynx"]


@pytest.mark.slow
def test_it_prints_tables_and_writes_only_when_asked(cli, voles, tmp_path):
    status, out, _ = cli("growth", voles)
    assert status == 0
    assert "vole: λ = 0.606531 per year" in out and "R0 = 0.5;" in out
    assert list(tmp_path.iterdir()) == [voles]
    assert cli("growth", voles, "--scenario", "boom", "--out", "found").status == 0
    assert pd.read_csv("found/growth.csv")["r"].tolist() == approx([3])
    assert pd.read_csv("found/parameters.csv")["elasticity"].tolist() == approx([4, -1])
    assert Path("found/growth.png").read_bytes().startswith(b"\x89PNG")
    assert cli("growth", voles, "--out", "found").status == 2


def test_a_species_with_no_growth_rate_is_explained_and_saved(cli):
    status, out, _ = cli("growth", "isle-royale", "--out", "found")
    assert status == 0 and "wolf: no growth rate" in out
    assert json.loads(Path("found/growth.json").read_text())["wolf"]["lambda"] is None


def test_the_yearly_starter_runs_and_grows_as_its_numbers_say(cli):
    assert cli("new", "deer.toml", "--yearly").status == 0
    assert cli("new", "other.toml", "--yearly", "--from", "pond").status == 2
    assert cli("check", "deer.toml").status == 0
    status, _, err = cli("run", "deer.toml", "--engine", "ode", "--no-plot")
    assert (status, "Warning" in err) == (0, False)
    out = cli("growth", "deer.toml", "--cycles", 200, "--seed", 5).out
    assert f"λ = {0.85 + 0.8 * 1.4 * 0.5 * 0.5:g} per year" in out
    assert "200 cycles, seed 5" in out and "deer.adult.male" in out


def test_the_manuals_example_prints_what_it_shows(cli):
    model, shown = re.findall(r"```(?:toml|text)\n(.*?)```", MANUAL.read_text("utf-8"), re.S)[:2]
    Path("turtle.toml").write_text(model)
    assert shown.split() == cli("growth", "turtle.toml").out.split()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["vsem"], "has only pools"),
        (["loggerhead", "--species", "turtles"], 'no species "turtles"'),
        (["loggerhead", "--others", "gone"], '"start" or "settled"'),
        (["loggerhead", "--cycles", "5"], "from 200 to 1,000,000"),
        (["loggerhead", "--at", "nan"], "a time from the start"),
    ],
)
def test_bad_input_is_refused(cli, arguments, message):
    status, _, err = cli("growth", *arguments)
    assert status == 2 and message in err
