"""Stored results open, and are reported again, with no simulation and nothing lost."""

import json
import os
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import heronry
from ecosystem.run import Run
from heronry.analyses.experiment import api, builds
from heronry.cli import main

RELEASES = Path(__file__).parents[1] / "release"
RELEASED = RELEASES / "0.1.0"
EXPERIMENTS = sorted(RELEASES.glob("*/experiments/*"))


def contents(folder, pattern="**/*"):
    files = (path for path in folder.glob(pattern) if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def copied(name, tmp_path, *, tables=True):
    left_out = None if tables else shutil.ignore_patterns("*.csv")
    return shutil.copytree(RELEASED / "experiments" / name, tmp_path / name, ignore=left_out)


@pytest.fixture
def command(capsys):
    def ran(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, "".join(capsys.readouterr())

    return ran


@pytest.fixture
def forbid_runs(monkeypatch):
    return lambda: monkeypatch.setattr(Run, "__init__", lambda *_, **__: pytest.fail("simulated"))


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(api, "write_experiment_report", lambda *_: None)


@pytest.mark.slow
@pytest.mark.parametrize("released", EXPERIMENTS, ids=lambda path: path.name)
def test_report_gives_the_tables_that_the_release_wrote(released, tmp_path, command, forbid_runs):
    """A change to how outcomes are measured, or to how a search spends runs, must keep this."""
    forbid_runs()
    folder = shutil.copytree(released, tmp_path / "old", ignore=shutil.ignore_patterns("*.csv"))
    before = contents(folder)
    status, said = command("report", folder)
    assert status == 0 and before.items() <= contents(folder).items()
    assert contents(folder, "*.csv").keys() == contents(released, "*.csv").keys()
    for table in released.glob("*.csv"):  # another SciPy may round an interval differently
        pd.testing.assert_frame_equal(
            pd.read_csv(folder / table.name), pd.read_csv(table), rtol=1e-10
        )
    made_by = f"made by Heronry {released.parents[1].name}."
    assert made_by in said and made_by in (folder / "report.html").read_text()


@pytest.mark.slow
def test_a_new_folder_gives_the_same_report_without_its_inputs(tmp_path, command, forbid_runs):
    inputs = shutil.copytree(RELEASED / "inputs", tmp_path / "inputs")
    folder = heronry.experiment(inputs / "draws.toml", out=tmp_path / "out", workers=1).folder
    before = contents(folder)
    assert b"Dashed lines are the equations" in before[Path("report.html")]
    shutil.rmtree(inputs)
    for name in ("summary.csv", "report.html"):
        (folder / name).unlink()
    forbid_runs()
    assert command("report", folder)[0] == 0 and contents(folder) == before


def test_another_version_is_told_how_to_go_on(tmp_path, command, undrawn):
    folder = copied("draws", tmp_path)
    before = contents(folder)
    status, said = command("experiment", RELEASED / "inputs/draws.toml", "--out", folder)
    assert status == 2 and "another version" in said and "--overwrite" not in said
    assert contents(folder) == before
    advice = [shlex.split(line.partition(": heronry ")[2]) for line in said.splitlines()[1:]]
    assert [(each[0], command(*each)[0]) for each in advice] == [("report", 0), ("experiment", 0)]
    assert (tmp_path / "draws-2" / "summary.csv").exists()


@pytest.mark.parametrize(
    "file",
    [
        "calibration/engines.py",
        "ecosystem/summaries.py",
        "heronry/analyses/experiment/arms.py",
        "heronry/analyses/experiment/runner.py",
    ],
)
def test_the_fingerprint_covers_the_code_around_the_engines(file, tmp_path, monkeypatch):
    assert (builds._ROOT / file).exists()
    monkeypatch.setattr(builds, "_ROOT", tmp_path)
    before = builds.build.__wrapped__()
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("changed")
    assert builds.build.__wrapped__() != before


def test_an_unfinished_experiment_is_reported_from_its_runs_so_far(tmp_path, forbid_runs):
    forbid_runs()
    folder = copied("sweep", tmp_path)
    whole = heronry.open_results(folder)
    manifest = json.loads((folder / "manifest.json").read_bytes())
    (folder / "manifest.json").write_text(json.dumps(manifest | {"replicates": 10}))
    before = contents(folder)
    with pytest.warns(heronry.HeronryWarning, match="unfinished.* 24 of its 40 runs"):
        part = heronry.open_results(folder)
    assert whole.finished and not part.finished and part.answer.startswith("Unfinished")
    assert part.summary.equals(whole.summary) and contents(folder) == before


@pytest.mark.parametrize("name", ["search", "sweep"])
def test_report_keeps_a_damaged_chunk_and_its_tables(name, tmp_path, command, undrawn):
    folder = copied(name, tmp_path)
    (chunk,) = folder.glob("replicates/*")
    chunk.write_bytes(chunk.read_bytes()[:-20])
    before = contents(folder)
    status, said = command("report", folder)
    assert status == 0 and "is damaged" in said and "is unfinished" in said
    assert before.items() <= contents(folder).items()
    assert (pd.read_csv(folder / "unfinished" / "summary.csv")["runs"] == 0).all()


@pytest.fixture
def plain_page(monkeypatch):
    monkeypatch.setattr(api, "write_experiment_report", lambda path, *_: path.write_text("new"))


@pytest.mark.slow
def test_report_keeps_the_page_that_it_cannot_make_again(tmp_path, command, plain_page):
    folder = copied("sweep", tmp_path)
    assert "earlier-report" not in command("report", folder)[1] + command("report", folder)[1]
    for page in ("with the equations", "rebuilt by another version"):
        (folder / "report.html").write_text(page)
        assert "kept as earlier-report.html" in command("report", folder / "manifest.json")[1]
        assert (folder / "earlier-report.html").read_text() == "with the equations"
        assert (folder / "report.html").read_text() == "new"


def test_unfinished_results_replace_none_and_go_once_outdated(tmp_path, command, plain_page):
    folder = copied("sweep", tmp_path)
    (folder / "summary.csv").unlink()
    lost = (folder / "replicates").rename(tmp_path / "lost")
    before = contents(folder)
    command("report", folder)
    assert before.items() <= contents(folder).items() and contents(folder / "unfinished")
    lost.rename(folder / "replicates")
    command("report", folder)
    assert not (folder / "unfinished").exists()


def test_overwriting_leaves_nothing_of_another_experiment(tmp_path):
    folder = copied("sweep", tmp_path)
    (folder / "unfinished").mkdir()
    for name in ("earlier-report.html", "unfinished/summary.csv", "unfinished/mine.txt"):
        (folder / name).touch()
    with api.claimed(folder, api.read_manifest(folder), overwrite=True):
        assert set(contents(folder)) == {Path("manifest.json"), Path("unfinished/mine.txt")}


def test_a_read_only_folder_is_told_how_to_go_on(tmp_path, command, monkeypatch):
    folder = copied("sweep", tmp_path)
    monkeypatch.setattr(os, "access", lambda _, mode: mode != os.W_OK)  # root may write anywhere
    status, said = command("report", folder)
    assert status == 1 and "read-only" in said and heronry.open_results(folder).finished


def test_a_model_edited_in_the_manifest_is_refused(tmp_path):
    manifest = copied("search", tmp_path) / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"until": 4.0', '"until": 9.0'))
    with pytest.raises(heronry.InputError, match="changed after the runs were made"):
        heronry.open_results(manifest)


def test_a_table_that_cannot_be_recovered_is_not_called_finished(tmp_path):
    folder = copied("draws", tmp_path, tables=False)
    shutil.rmtree(folder / "replicates")
    with pytest.warns(heronry.HeronryWarning, match="may be unfinished"):
        assert not heronry.open_results(folder).finished


@pytest.mark.filterwarnings("ignore::heronry.HeronryWarning")
@pytest.mark.parametrize("options", [{"engine": "ode"}, {"replicates": 3, "max_population": 60}])
def test_a_saved_run_opens_as_it_was(options, tmp_path, forbid_runs):
    text = (RELEASED / "inputs/hares.toml").read_text().replace("lynx culled", "=cull")
    result = heronry.simulate(heronry.loads(text), seed=1, values={"cull": 0.3}, **options)
    assert len(result.failures) == options.get("replicates", 0)
    folder = result.save(tmp_path / "run", plot=False)
    forbid_runs()
    opened = heronry.open_results(folder / "run.json")
    for table in ("populations", "ledger", "failures"):
        pd.testing.assert_frame_equal(
            getattr(opened, table), getattr(result, table), check_exact=True
        )
    assert repr(opened) == repr(result)


def test_a_resumed_run_opens(tmp_path):
    result = heronry.resume(RELEASED / "states/hares.state", until=3)
    opened = heronry.open_results(result.save(tmp_path / "run", plot=False))
    assert opened.populations.equals(result.populations)


@pytest.mark.parametrize("folder", sorted(RELEASES.glob("*/runs/*")), ids=lambda path: path.name)
def test_a_released_run_opens(folder):
    stored = pd.read_csv(folder / "populations.csv")
    pd.testing.assert_frame_equal(heronry.open_results(folder).populations, stored)


def test_a_run_whose_rows_were_sorted_has_the_same_summary(tmp_path):
    folder = shutil.copytree(RELEASED / "runs/leap", tmp_path / "run")
    heading, *rows = (folder / "populations.csv").read_text().splitlines(keepends=True)
    (folder / "populations.csv").write_text("".join([heading, *reversed(rows)]))
    whole = heronry.open_results(RELEASED / "runs/leap")
    assert heronry.open_results(folder).summary().equals(whole.summary())


@pytest.mark.parametrize(
    ("run", "table", "row"),
    [("ode", "populations", -1), ("leap", "populations", 2), ("leap", "ledger", 1)],
)
def test_a_run_that_has_lost_a_row_is_refused(run, table, row, tmp_path):
    file = shutil.copytree(RELEASED / "runs" / run, tmp_path / run) / f"{table}.csv"
    rows = file.read_text().splitlines(keepends=True)
    del rows[row]
    file.write_text("".join(rows))
    with pytest.raises(heronry.InputError, match=rf"{table}\.csv: has lost or gained rows"):
        heronry.open_results(file.parent)


def test_the_folder_of_another_analysis_is_not_taken_for_a_run(tmp_path, command):
    shutil.copy(RELEASED / "runs/ode/run.json", tmp_path)
    (tmp_path / "report.html").touch()
    assert "`compare` or `lives`" in command("report", tmp_path)[1]
    with pytest.raises(heronry.InputError, match="`compare` or `lives`"):
        heronry.open_results(tmp_path)
    assert "no such folder" in command("report", tmp_path / "nowhere")[1]


def test_one_scenario_with_runs_is_not_ranked(tmp_path, undrawn):
    inputs = tmp_path / "two.toml"
    inputs.write_text(
        'format = 1\nmodel = "lotka-volterra"\nrun.until = 1900.1\n'
        'scenarios = [{ name = "few", set.hare = 1 }, { name = "many", set.hare = 900 }]\n'
        'outcome = [{ name = "lynx", of = "lynx", given = "plenty" },\n'
        '  { name = "plenty", measure = "establishment", of = "hare", level = 100 }]'
    )
    answer = heronry.experiment(inputs, out=tmp_path / "out", workers=1).answer
    assert answer.startswith('lynx: known only for "many".')


def test_help_shows_each_function_under_its_public_name():
    assert [name for name in heronry.__all__ if getattr(heronry, name).__name__ != name] == []


def test_anything_else_is_refused_in_words(tmp_path, command):
    with pytest.raises(heronry.InputError, match="not the folder of a run"):
        heronry.open_results(tmp_path)
    assert command("report", tmp_path / "nowhere")[0] == 2 and not list(tmp_path.iterdir())
    status, said = command("report", RELEASED / "runs/ode")
    assert status == 2 and "open_results" in said
    run = shutil.copytree(RELEASED / "runs/ode", tmp_path / "run")
    (run / "ledger.csv").write_text("a,b\n1,2\n")
    with pytest.raises(heronry.InputError, match=r"ledger\.csv: .* its columns should be"):
        heronry.open_results(run)
    (tmp_path / "manifest.json").write_text('{"format": 1, "name": 3}')
    assert "manifest.json: name: should be text" in command("report", tmp_path)[1]
