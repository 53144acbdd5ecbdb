import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import heronry
from heronry.analyses.simulate import patch_limits

TABLES = "patches", "patch_summary", "occupancy", "presence", "spread"
# On the equations 007 holds 8·exp(−t), and Reed the rest. So Reed has an animal from ln(8/7),
# and 007 has none from ln 8.
PONDS = """
format = 1
run = { until = 4, every = 1 }
parameters.leaving = 1
species.newt = 0
landscape.patches = "patches.csv"
dispersal = [{ of = "newt", rate = "leaving", links = [{ from = "007", to = "Reed", rate = 1 }] }]
"""
TABLE = "patch,x,y,newt\n007,0,0,8\nReed,300,400,0\n=1+1,0,900,0\n"


@pytest.fixture
def ponds(tmp_path):
    (tmp_path / "patches.csv").write_text(TABLE)
    (tmp_path / "ponds.toml").write_text(PONDS)
    return tmp_path / "ponds.toml"


def assert_same_tables(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def test_the_tables_follow_the_closed_form(ponds):
    result = heronry.simulate(ponds, engine="ode")
    assert list(result.patches) == ["replicate", "time", "patch", "newt"]
    newts = result.patches.pivot(index="time", columns="patch", values="newt")
    assert newts["Reed"].tolist() == pytest.approx(8 - 8 * np.exp(-np.arange(5)), rel=1e-5)
    assert result.occupancy["occupied(newt)"].tolist() == [1, 2, 2, 1, 1]
    assert result.patch_summary.query("time == 3")["occupied(newt)"].tolist() == [0, 1, 0]
    arrival = math.log(8 / 7)
    expected = [[1, 0, 1, math.log(8) / 4], [1, arrival, 0, 1 - arrival / 4], [0, math.nan, 0, 0]]
    np.testing.assert_allclose(result.presence.iloc[:, 2:], expected, rtol=1e-3)
    assert result.spread.iloc[0].tolist() == [0, "newt", 2, 500 / 4]


def test_summaries_are_of_every_replicate_whatever_is_kept_and_whoever_ran_it(ponds, monkeypatch):
    whole = heronry.simulate(ponds, replicates=12, seed=1, workers=1)
    assert_same_tables(heronry.simulate(ponds, replicates=12, seed=1, workers=3), whole)
    groups = whole.patches.groupby(["time", "patch"], observed=True)["newt"]
    expected = groups.agg(["mean", "std", lambda newts: (newts > 0).mean()])
    np.testing.assert_allclose(whole.patch_summary.iloc[:, 2:], expected, atol=1e-12)
    assert whole.patches["newt"].dtype == np.int64
    monkeypatch.setattr(patch_limits, "MOST_KEPT", 5 * 60)
    with pytest.warns(heronry.HeronryWarning, match="the first 5 of 12 replicates"):
        bounded = heronry.simulate(ponds, replicates=12, seed=1)
    pd.testing.assert_frame_equal(bounded.patches, whole.patches.query("replicate < 5"))
    for name in TABLES[1:]:
        pd.testing.assert_frame_equal(getattr(bounded, name), getattr(whole, name))


@pytest.mark.slow
def test_a_run_is_printed_and_drawn_and_repeated_without_its_table(cli, ponds):
    options = "--engine", "ode", "--set", "leaving@007=2", "--set", "newt@007=4"
    status, out, err = cli("run", ponds, *options, "--out", "first")
    assert (status, err) == (0, "")
    assert "newt 1 1 2 Reed, year 0.144 Reed, year 0.144 125" in " ".join(
        out.split()
    )  # ln(4/3) / 2
    assert Path("first/map.png").read_bytes().startswith(b"\x89PNG")
    assert "0,0.0,'=1+1,0.0" in Path("first/patches.csv").read_text()
    ponds.unlink(), Path("patches.csv").unlink()
    assert cli("run", "first/run.json", "--no-plot", "--out", "again").status == 0
    for path in Path("again").iterdir():
        assert path.read_bytes() == Path("first", path.name).read_bytes()


def test_a_stored_folder_opens_as_it_was_and_says_if_it_is_damaged(ponds, tmp_path):
    listed = '[{ patch = "007", newt = 8 }, { patch = "NA" }, { patch = "=1+1" }]'
    ponds.write_text(PONDS.replace('"patches.csv"', listed).replace("Reed", "NA"))
    result = heronry.simulate(ponds, replicates=3, seed=1)
    table = result.save(tmp_path / "out", plot=False) / "patches.csv"
    heading, *rows = table.read_text().splitlines(keepends=True)
    table.write_text(heading + "".join(sorted(rows, reverse=True)))
    assert_same_tables(heronry.open_results(table.parent), result)
    for damaged, message in [(rows[1:], "lost or gained"), (["0,0,7,8\n"], 'unknown patch, "7"')]:
        table.write_text(heading + "".join(damaged))
        with pytest.raises(heronry.InputError, match=message):
            heronry.open_results(table.parent)


def test_overwriting_clears_old_results_by_patch_but_never_the_users_table(cli, ponds, voles):
    quick = "--engine", "ode", "--no-plot", "--overwrite"
    refused = cli("run", ponds, *quick, "--out", ".")
    assert refused.status and "patches.csv: is not the result of a run" in refused.err
    assert cli("run", voles, *quick, "--out", ".").status == 0
    assert Path("patches.csv").read_text() == TABLE
    for model in (ponds, voles):
        assert cli("run", model, *quick, "--out", "out").status == 0
    assert {p.name for p in Path("out").iterdir()} == {"populations.csv", "ledger.csv", "run.json"}


def test_a_record_is_repeated_though_it_is_larger_than_a_model_file_may_be(ponds, tmp_path):
    record = heronry.simulate(ponds, seed=5).save(tmp_path / "out", plot=False) / "run.json"
    record.write_text(record.read_text() + " " * 3 * 2**20)
    assert heronry.simulate(record).seed == 5


def test_a_model_with_no_landscape_has_empty_tables_and_no_map(voles):
    result = heronry.simulate(voles, engine="ode")
    assert all(getattr(result, name).empty for name in TABLES)
    with pytest.raises(heronry.InputError, match=r"has no \[landscape\]"):
        result.plot_map()


def test_a_large_grid_reports_less_often_unless_told_and_is_refused_past_the_limit(tmp_path):
    (path := tmp_path / "grid.toml").write_text(
        "format = 1\nrun.until = 20\nspecies.vole = 1\nlandscape.grid = [100, 100]"
    )
    assert patch_limits.with_fitting_reports(heronry.load(path)).settings.every == 0.2
    with pytest.raises(heronry.InputError, match=r"2,001 reports × 10,000 .* at most 1,500 rep"):
        heronry.simulate(path, every=0.01)


def test_one_early_arrival_does_not_crowd_the_maps_at_the_start(ponds):
    figure = heronry.simulate(ponds, engine="ode", until=6, every=0.05).plot_map(arrival=False)
    titles = [axes.get_title("left") for axes in figure.axes[:4]]
    assert titles == [f"newt, year {year}" for year in (0, 2, 4, 6)]


def test_maps_show_what_is_asked_for(ponds):
    result = heronry.simulate(ponds, replicates=4, seed=1)
    rows = result.patch_summary.query("time == 1")
    for show, column in {None: "occupied(newt)", "animals": "mean(newt)"}.items():
        moment, _ = result.plot_map(times=[1.2], show=show, arrival=False).axes
        assert moment.get_title("left") == "newt, year 1"
        assert moment.collections[0].get_array().tolist() == rows[column].tolist()
    wrong = {"stocks": ["nwet"], "times": [9], "show": "all"}
    for (key, value), message in zip(
        wrong.items(), ["newt", "from 0 to 4", "animals"], strict=True
    ):
        with pytest.raises(heronry.InputError, match=message):
            result.plot_map(**{key: value})
