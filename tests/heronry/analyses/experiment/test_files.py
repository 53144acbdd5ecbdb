"""Experiment files that are wrong, awkward or absurd."""

import csv
import json
import re

import pytest

import heronry
from heronry.analyses.experiment.plan import read_plan

SEARCH = '[search]\nvary.births = [0, 2]\ncost = "births"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicate = 5", 'study.toml:3: replicate: unknown key. Did you mean "replicates"?'),
        ("replicates = 0", "study.toml:3: replicates: replicates should be a whole number from 1"),
        ("seed = -1", "study.toml:3: seed: should be greater"),
        ('scenarios = ["plain", "flood"]', 'Did you mean "floods"?'),
        ('scenarios = ["plain", "plain"]', 'study.toml:3: scenarios: two are called "plain"'),
        ("set.birth = 1", 'study.toml:3: set: voles: no parameter or stock "birth"'),
        ('run.engine = "fixed"', "study.toml:3: run: voles: the fixed engine needs a step"),
        ("run.every = 1e-9", "study.toml:3: run: voles: reporting every"),
        ('draws = "none.csv"', "study.toml:3: draws: "),
        ("[sweep]", 'study.toml:3: sweep: needs one of "grid"'),
        ("sweep.grid.birth = [1]", 'no parameter or stock "birth" to set. Did you mean "births"?'),
        ("sweep.grid.births = [1, -1]", "study.toml:3: sweep: "),
        ("sweep.grid.births = { from = 0, to = 1 }", "sweep.grid.births: should be a list"),
        ("sweep.grid.births = { from = 0, to = 1, points = 3, log = true }", "must be above 0"),
        ("sweep.latin_hypercube.births = [0, 1]", '"points" and "latin_hypercube" go together'),
        ("sweep = { points = 3, latin_hypercube.births = [1, 0] }", "the lower first"),
        (SEARCH, 'needs one of "at_most" and "at_least"'),
        (SEARCH + "at_most = 5", "search.at_most: should be less than 1"),
        (
            SEARCH + "at_most = 0.001",
            "400 runs cannot show that a risk is under 0.1%; that takes 3,688",
        ),
        (
            SEARCH + 'at_most = 0.1\noutcome = "lots"',
            'study.toml:7: search.outcome: no outcome "lots"',
        ),
        (SEARCH.replace('"births"', '"vole"') + "at_most = 0.1", '"vole" is not one'),
        ('scenarios = ["plain", "harsh"]\n' + SEARCH + "at_most = 0.1", "takes one scenario"),
    ],
)
def test_a_fault_is_named_with_its_place(write, text, message):
    with pytest.raises(heronry.InputError, match=re.escape(message)):
        read_plan(write(text))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('of = "voles"', 'study.toml:5: outcome.of: in "voles": '),
        ('of = "__import__(1)"', "outcome.of: "),
        (
            'of = "vole"\nmeasure = "median"',
            "study.toml:6: outcome.measure: should be 'extinction'",
        ),
        ('of = "vole"\nmeasure = "recovery"', 'needs "level"'),
        ('of = "vole"\nlevel = 3', "outcome.level: is only for"),
        ('of = "vole"\nat = 5', "study.toml:6: outcome.at: is outside the run"),
        ('of = "vole"\nduring = [1, 2]', 'Use "at"'),
        ('of = "vole"\nmeasure = "mean"\nduring = [2, 1]', "the earlier first"),
        ('of = "vole"\nmeasure = "mean"\nduring = [1, nan]', "the earlier first"),
        ('of = "vole"\nmeasure = "extinction"\nduring = [1, 9]', "from 0 to 4"),
        ('of = "dyng"\nmeasure = "harvest"', 'no event "dyng". Did you mean "dying"?'),
        ('of = "vole"\ngiven = "luck"', 'outcome.given: no outcome "luck"'),
        ('of = "vole"\nname = "seed"', 'already have a "seed"'),
    ],
)
def test_a_faulty_outcome_is_named_with_its_place(write, keys, message):
    with pytest.raises(heronry.InputError, match=re.escape(message)):
        read_plan(write(outcomes=f"[[outcome]]\n{keys}"))


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("".join(f"sweep.grid.p{i} = {list(range(10))}\n" for i in range(9)), 10**11),
        ("sweep.grid.births = { from = 0, to = 1, points = 1_000_000_000_000 }", 10**14),
        ("sweep = { points = 10_000_000_000, latin_hypercube.births = [0, 1] }", 10**12),
        (f"replicates = 1_000_000\nsweep.grid.births = {list(range(11))}", 11 * 10**6),
        (SEARCH + "at_most = 0.1\npoints = 1_000_000", 10**8),
        ("replicates = 2_000_000_000", 2 * 10**9),
    ],
)
def test_an_absurd_design_is_refused_with_its_size(write, command, tmp_path, text, size):
    status, _, remarks = command("experiment", write(text), "--out", tmp_path / "out")
    assert status == 2 and re.search(rf" {size}\b", remarks.replace(",", ""))
    assert not (tmp_path / "out").exists()


def test_a_model_is_not_taken_for_an_experiment(write):
    with pytest.raises(heronry.InputError, match='Use "heronry run"'):
        read_plan(write().with_name("voles.toml"))


def test_a_file_from_notepad_is_the_same_experiment(write):
    path = write("replicates = 5")
    clean = read_plan(path).identity()
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert read_plan(path).identity() == clean


def test_leap_is_the_default_unless_a_scenario_needs_individuals(write, run):
    model = write().with_name("voles.toml").read_text()
    model += '[scenarios.ageing]\ndeath = [{ of = "vole", cause = "age", at_age = 2 }]'
    for names, engine in {'["plain"]': "leap", '["plain", "ageing"]': "exact"}.items():
        folder = run(write(f"scenarios = {names}\nreplicates = 1", model=model), engine).folder
        stored = json.loads((folder / "manifest.json").read_text())["scenarios"]
        assert {each["engine"] for each in stored.values()} == {engine}


@pytest.mark.slow
def test_names_stay_text(write, command, tmp_path):
    text = r"""
    title = "<script>alert(1)</script>"
    description = "<img src=x onerror=alert(1)>"
    replicates = 5
    scenarios = [{ name = "=1+1" }, { name = '<script>$\frac$', scenario = "harsh" }]
    """
    outcomes = (
        '[[outcome]]\nname = "@SUM(1) <script>\\u001b[2J"\nmeasure = "extinction"\nof = "vole"'
    )
    out = tmp_path / "out"
    status, printed, _ = command("experiment", write(text, outcomes=outcomes), "--out", out)
    assert status == 0 and "=1+1" in printed and "\x1b" not in printed
    page = (out / "report.html").read_text()
    assert "&lt;script&gt;alert(1)" in page and "<script" not in page and "<img src=x" not in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert page.index('class="headline"') < page.index("Risk curves") < page.index("How to repeat")
    for name in ("summary.csv", "differences.csv", "risks.csv"):
        with (out / name).open(encoding="utf-8", newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert "'=1+1" in cells and not any(cell.startswith(("=", "@")) for cell in cells)
