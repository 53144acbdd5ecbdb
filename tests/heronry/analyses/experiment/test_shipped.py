"""The experiments in runs/, and the tutorial."""

import pickle
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from heronry.analyses.experiment.batches import Batch, run_batch, run_packed
from heronry.analyses.experiment.builds import build
from heronry.analyses.experiment.plan import read_plan

ROOT = Path(__file__).resolve().parents[4]
RUNS = ROOT / "runs"


def first_outcome(result):
    summary = result.summary
    return summary[summary["outcome"] == summary["outcome"].iloc[0]]


@pytest.mark.parametrize("path", sorted(RUNS.glob("*.toml")), ids=lambda path: path.stem)
def test_each_is_sound_and_in_the_manual(path):
    assert read_plan(path).file.title
    assert f"`{path.stem}`" in (ROOT / "docs" / "experiments.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_bullfrog_control_gives_the_papers_ranking(run):
    """The equations recover in years 34.3 and 49.8, and runs lie within a few years of them."""
    result = run(RUNS / "bullfrog-control.toml", replicates=6)
    times = first_outcome(result).query("statistic == 'median time'").set_index("scenario")
    assert times["estimate"]["combined"] < 40 < times["estimate"]["egg-collection"] < 60
    assert times["estimate"]["adult-capture"] == times["estimate"]["invasion"] == float("inf")
    assert re.search("first: combined.* egg-collection, then invasion or adult-cap", result.answer)
    assert result.risks["time"].max() == 70


def test_the_hybrid_sweep_gives_the_recomputed_maxima(run):
    maxima = first_outcome(run(RUNS / "june-sucker-hybrid-growth.toml"))["estimate"]
    assert maxima.tolist() == pytest.approx([2905.46, 3915.31, 4750.96, 5377.66, 5973.52], abs=0.01)


def test_the_deer_swing_as_recomputed(run):
    late = first_outcome(run(RUNS / "deer-census-delay.toml", "late")).set_index("census_delay")
    assert late["estimate"][[1, 3, 6]].tolist() == pytest.approx([15, 26, 38], rel=0.05)
    swings = first_outcome(run(RUNS / "deer-threshold.toml")).set_index("hunting_threshold")
    assert swings["estimate"][75] == pytest.approx(78.9 - 71.4, rel=0.05)


@pytest.mark.slow
def test_one_founder_with_no_mate_never_establishes(run):
    rows = run(RUNS / "founder-numbers.toml", replicates=2).summary.set_index(
        ["scenario", "founders"]
    )
    assert rows["estimate"]["two-sex", 1] == 0 < rows["estimate"]["two-sex", 8]
    assert rows["note"]["two-sex", 1] == "under 84% (none of 2 runs)"


@pytest.mark.slow
def test_the_bears_have_the_risks_of_a_plain_simulation(run):
    """Those are from 100,000 runs of a loop over counts. The test fails 1 seed in 1,000."""
    result = run(RUNS / "bear-viability.toml", replicates=1000)
    risks = first_outcome(result).query("statistic == 'probability'")["estimate"]
    for found, right in zip(risks, [0.0099, 0.234, 0.438], strict=True):
        assert stats.binomtest(round(1000 * found), 1000, right).pvalue > 0.001 / 3
    assert "takes no steps" in result.notes[0]
    assert not list(result.folder.glob("engine-check/*.parquet"))


@pytest.mark.slow
def test_the_tutorials_commands_run(command, tmp_path, monkeypatch):
    """With fewer replicates: 2 in place of 100 and so on, but enough for the surprise."""
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"```toml\n# (\S+)\n(.*?)```", page, re.DOTALL):
        coarse = text.replace("[search]", "[search]\nrefinements = 0")  # to save runs
        if "treat" in text:
            coarse = text.replace("[search]", "run.until = 0.1\n[search]").replace("= 32", "= 2")
        Path(name).write_text(coarse, encoding="utf-8")
    fewer = iter([2, 3, 8, 10, 1])
    printed = ""
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines():
        program, *arguments = shlex.split(line)
        if arguments[0] == "experiment":
            arguments += ["--replicates", next(fewer)]
        status, output, remarks = command(*arguments)
        assert (program, status) == ("heronry", 0), remarks
        printed += output
    assert "Made 4 new runs" in printed and re.search(r"bullfrog.mature .* 73\.[56]", printed)
    adults = pd.read_csv("runs/out/effort/summary.csv").query("outcome == 'adult bullfrogs'")
    none, _, most, every = adults["estimate"]
    assert every < none < most  # a gap of 18, with a standard error of about 4
    for name in ("newts", "effort", "cheapest", "ponds"):
        assert "data:image/png" in Path("runs/out", name, "report.html").read_text("utf-8")
    report = Path("runs/out/cheapest/report.html").read_text("utf-8")
    assert ("Its bar is" in report) == ("too close to tell" in printed)


@pytest.mark.parametrize("name", ["founder-numbers", "isle-royale-wolves", "deer-census-delay"])
def test_a_worker_that_has_none_of_the_files_makes_the_same_run(name):
    plan = read_plan(RUNS / f"{name}.toml")
    case = plan.cases()[-1]
    batch = Batch(case.key, dict(zip(plan.design.names, case.point, strict=True)), [0], [{}], True)
    here, there = run_batch(case.arm, batch), run_packed(build(), pickle.dumps(case.arm), batch)
    assert here.outcomes.tolist() == there.outcomes.tolist() and not here.failures
    assert here.paths[0].tolist() == there.paths[0].tolist()
