"""Experiments on a landscape: outcomes by patch, the table of patches, and values for one patch."""

import math
import pickle

import pandas as pd
import pytest
from scipy import stats

from ecosystem.errors import HeronryWarning, InputError
from heronry.analyses.experiment import api
from heronry.analyses.experiment.batches import Batch, run_batch, run_packed
from heronry.analyses.experiment.builds import build
from heronry.analyses.experiment.plan import read_plan

# One vole leaves A for B at the rate 1, and dies there at the rate d. C keeps its own.
WALK = """
format = 1
run = { until = 2, engine = "exact" }
species.vole = 0
parameters.d = 0
derived.crowding = "vole * vole"
landscape.patches = "fields.csv"
dispersal = [{ of = "vole", links = [{ from = "A", to = "B", rate = 1 }] }]
death = [{ name = "dying", of = "vole", rate = "d" }]
"""
FIELDS = "patch,x,y,area,vole,d\nA,0,0,1,1,0\nB,300,0,2,0,2\nC,0,900,4,5,0\n"
MOVED = 1 - math.exp(-2)
DIED = MOVED**2  # the sum of two waits, at the rates 1 and 2, is under 2


@pytest.fixture
def study(write, tmp_path):
    def written(text, *outcomes, model=WALK):
        (tmp_path / "fields.csv").write_text(FIELDS)
        return write(text, outcomes="".join(f"[[outcome]]\n{o}\n" for o in outcomes), model=model)

    return written


def outcome(measure, of="vole", patch=None):
    return f'measure = "{measure}"\nof = "{of}"\n' + (f'patch = "{patch}"\n' if patch else "")


def is_likely(share, chance, runs=200):
    """Fails 1 seed in 10,000, and so all the checks here 1 in 1,000."""
    return stats.binomtest(round(share * runs), runs, chance).pvalue > 1e-4


@pytest.mark.slow
def test_chances_by_patch_are_those_of_the_closed_form(study, run):
    result = run(
        study(
            "replicates = 200",
            outcome("arrival", patch="B"),
            outcome("extinction", patch="A"),
            outcome("establishment", patch="B"),
            outcome("recovery", "3 - occupied(vole)") + "level = 2",
            outcome("minimum", patch="C"),
            outcome("value", "occupied(vole)"),
        )
    )
    main = result.summary.query("statistic in ('probability', 'mean')")["estimate"]
    arrives, leaves, stays, shrinks, kept, held = main
    assert held == pytest.approx(2 - shrinks)
    assert arrives == leaves and is_likely(arrives, MOVED)
    assert is_likely(stays, MOVED - DIED) and is_likely(shrinks, DIED) and kept == 5
    assert not is_likely(stays, MOVED)  # as it would be, had B not its own rate of death
    patches = result.presence.set_index("patch")
    assert patches["reached"].tolist() == [1, arrives, 1]
    assert patches["lost"].tolist() == [leaves, shrinks, 0]
    times = pd.read_parquet(result.folder / "replicates")["arrival of vole in B"]
    assert patches["arrival"]["B"] == pytest.approx(times[times < 2].median(), abs=0.01)


def test_the_rate_of_spread_is_that_of_a_march(study, run):
    march = """format = 1
    run = { until = 3.5, engine = "exact" }
    species.vole = "if(patch.x == 0, 1, 0)"
    landscape = { grid = [6], cell_size = 50 }
    """ + "".join(
        f'[[translocation]]\nof = "vole"\nfrom = "x{i}"\nto = "x{i + 1}"\nshare = 1\nat = {i + 1}\n'
        for i in range(3)
    )
    result = run(study("replicates = 2", outcome("spread") + "during = [0, 3]", model=march))
    assert result.summary["estimate"].tolist() == [50]


def test_a_spread_that_was_over_before_its_window_says_so(study, run):
    model = WALK + 'release = [{ of = "vole", animals = 1, at = 0.5, patches = ["B"] }]'
    with pytest.warns(HeronryWarning, match="in 2 runs.*furthest patch was reached before"):
        run(study("replicates = 2", outcome("spread") + "during = [1, 2]", model=model))


def test_one_patch_takes_set_swept_and_drawn_values(study, run, tmp_path):
    (tmp_path / "draws.csv").write_text("vole@B\n7\n")
    text = """replicates = 2
    draws = "draws.csv"
    set = { "vole@A" = 0, "d@B" = 0 }
    scenarios = [{ name = "drawn" }, { name = "own", set = { "vole@B" = 1 } }]
    sweep.grid."vole@C" = [10, 20]"""
    summary = run(study(text, outcome("value"))).summary
    assert summary["estimate"].tolist() == [17, 27, 11, 21]


def test_a_trigger_at_the_start_changes_one_patch(study, run):
    model = WALK.replace("exact", "ode") + 'trigger = [{ at = 0, patches = ["C"], set.d = 1 }]'
    result = run(study("", outcome("value", patch="C"), outcome("value", patch="A"), model=model))
    assert result.summary["estimate"].tolist() == pytest.approx([5 / math.e**2, math.e**-2], 1e-4)


def test_a_density_beside_a_head_count_gets_a_warning(study, run):
    model = WALK.replace("exact", "ode").replace('"d" }', '"d * vole / K" }') + "parameters.K = 10"
    for slip in outcome("value", "vole / K", "C"), outcome("recovery", patch="C") + 'level = "K"':
        with pytest.warns(HeronryWarning, match='"K" seems to be for each unit of area'):
            run(study("", slip, model=model), overwrite=True)
    sound = [("vole / (K * patch.area)", "C"), ("vole / K", "A"), ("vole * d", "C"), ("K", "C")]
    path = study("", *(outcome("value", *each) for each in sound), model=model)
    assert run(path, overwrite=True).summary["estimate"][0] == pytest.approx(5 / (10 * 4))


@pytest.mark.slow
def test_a_policy_is_costed_in_every_patch_and_set_against_the_true_start(study, run):
    text = """replicates = 10
    [search]
    vary."d@C" = [0, 20]
    points = 2
    refinements = 0
    cost = "d * patch.area"
    at_least = 0.5"""
    result = run(study(text, outcome("extinction", patch="C")))
    assert result.search["cost"].unique().tolist() == [2 * 2, 2 * 2 + 20 * 4]
    chances = result.summary.query("statistic == 'probability'")
    assert chances[["d@C", "estimate"]].to_numpy().tolist() == [[0, 0], [20, 1]]


@pytest.mark.slow
def test_the_folder_and_a_worker_need_no_table(study, tmp_path):
    path = study("replicates = 6", outcome("arrival", patch="B"), outcome("mean", "occupied(vole)"))
    arm, folder = read_plan(path).arms[0], tmp_path / "out"
    api.experiment(path, out=folder, workers=2, replicates=3)
    api.experiment(path, out=folder, workers=1)
    names = ("presence.csv", "summary.csv", "maps.png", "report.html")
    written = [(folder / name).read_bytes() for name in names]
    for each in (*tmp_path.glob("*.*"), *(folder / name for name in names)):
        each.unlink()
    assert api.open_experiment(folder, write=True).presence["runs"].tolist() == [6, 6, 6]
    assert [(folder / name).read_bytes() for name in names] == written
    assert b"Patch by patch" in written[-1]
    batch = Batch((arm.name, (), 1), {}, [0], [{}], True, 1)
    here, there = run_batch(arm, batch), run_packed(build(), pickle.dumps(arm), batch)
    assert here.histories[0].tolist() == there.histories[0].tolist()


@pytest.mark.parametrize(("asked", "expected"), [
    (outcome("mean", "crowding"), 'reads "crowding" as if the landscape were one patch'),
    (outcome("extinction", patch="B"), "not yet reached B"),
    (outcome("arrival"), 'already has them. Give the "patch"'),
    (outcome("arrival", patch="C"), "true already"),
    (outcome("extinction", "occupied(vole)") + "level = 2", "true already"),
])  # fmt: skip
def test_a_question_that_may_mislead_gets_a_warning(study, run, asked, expected):
    with pytest.warns(HeronryWarning, match=expected):
        run(study("replicates = 2", asked))


@pytest.mark.parametrize(("text", "asked", "expected"), [
    ("", outcome("value", patch="D"), r'study.toml:7: outcome.patch: no patch "D"'),
    ('set."d@D" = 1', outcome("value"), r'study.toml:3: set: .*no patch "D"'),
    ('sweep.grid."d@D" = [1]', outcome("value"), r'study.toml:3: sweep: .*no patch "D"'),
    ('draws = "draws.csv"', outcome("value"), r'study.toml:3: draws: .*no patch "D"'),
    ("", outcome("harvest", "dying", "A"), "outcome.patch: an event has one total"),
    ("", outcome("value", "vole@C"), 'outcome.of: .*add patch = "C"'),
    ("", outcome("spread", patch="A"), "outcome.patch: a rate of spread"),
    ("", outcome("spread", "mole"), 'outcome.of: no species "mole"'),
])  # fmt: skip
def test_a_fault_is_given_its_line(study, tmp_path, text, asked, expected):
    (tmp_path / "draws.csv").write_text("d@D\n1\n")
    with pytest.raises(InputError, match=expected):
        read_plan(study(text, asked))
