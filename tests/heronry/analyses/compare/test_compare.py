"""`heronry compare` and `heronry demo`. A sound comparison fails for one seed in a thousand."""

import re
from pathlib import Path

import pandas as pd
import pytest

import heronry
from benchmarks import verify_catalogue
from calibration.comparison import ensembles
from heronry.analyses.compare import demo_command
from heronry.analyses.compare.words import in_brief

ANSWERS = Path(__file__).parents[3] / "answers"
QUICK = ("--seed", 1, "--replicates", 3, "--no-plot", "--out", "out")

# 100·exp(−t/2), to the digits given.
FIGURES = """
format = 1
[[figure]]
origin = "printed"
at = 2
values = { vole = 36.79 }
digits = 4
[[figure]]
origin = "printed"
at = 1
values = { vole = 66.65 }
flag = "misprint"
corrected = { vole = 60.65 }
"""


@pytest.mark.slow
def test_the_demo_checks_the_pond_and_writes_its_report(cli, monkeypatch):
    monkeypatch.setattr(demo_command, "REPLICATES", 2)
    monkeypatch.setenv("COLUMNS", "80")
    status, out, _ = cli("demo", "--out", "out")
    assert status == 0
    assert "120 printed" in out
    assert "Passed: the individuals follow" in out
    assert len(out.splitlines()) < 90
    assert max(map(len, out.splitlines())) <= 90

    stocks = pd.read_csv("out/stocks.csv")
    assert len(stocks) == 11 * 12
    assert set(stocks.dropna(subset="flag")["time"]) == {24.5}
    newts = pd.read_csv("out/equilibria.csv").query("stock == 'newt.mature'")
    assert newts["equations"].tolist() == pytest.approx([4068.06, 33.88], abs=0.005)
    assert newts["reference"].tolist() == [4067.83, 33.88]

    assert Path("out/comparison.png").read_bytes().startswith(b"\x89PNG")
    links = re.findall(r'(?:src|href)="(.{5})', Path("out/report.html").read_text("utf-8"))
    assert set(links) == {"data:"}


@pytest.mark.slow
def test_an_error_of_a_tenth_in_one_busy_rate_fails_the_pond(cli, plant_error):
    plant_error("trout_attack_on_newt_eggs", 1.1)
    status, out, _ = cli("compare", "pond", *QUICK, "--replicates", 1, "--until", 2)
    assert status == 1
    assert "Failed: flow audit." in out
    wrong = pd.read_csv("out/audit.csv").query("verdict == 'disagrees'")
    assert wrong["flow"].tolist() == ["newt.egg eaten by trout.adolescent"]


@pytest.mark.slow
def test_equations_that_step_over_a_month_fail(cli, blind_ode, monkeypatch):
    arguments = ("compare", ANSWERS / "monthly-run.toml", *QUICK, "--overwrite")
    monkeypatch.setattr(ensembles, "_stretch_starts", lambda *_: [])  # the audit is slow
    status, out, _ = cli(*arguments)
    assert (status, "no further from the equations" in " ".join(out.split())) == (0, True)
    blind_ode()
    status, out, _ = cli(*arguments)
    assert status == 1
    assert "integration" in out.splitlines()[-2]
    assert "small numbers" not in " ".join(out.split())


@pytest.mark.slow
def test_leaps_over_a_threshold_fail(cli, change_leap, monkeypatch):
    cull = ANSWERS / "leap-threshold-cull.toml"
    arguments = ("compare", cull, *QUICK, "--engine", "leap", "--until", 3, "--overwrite")
    monkeypatch.setattr(ensembles, "_stretch_starts", lambda *_: [])  # the audit is slow on leap
    status, out, _ = cli(*arguments)
    assert (status, "no further from the equations" in " ".join(out.split())) == (0, True)
    change_leap(follows_stocks=False)
    status, out, _ = cli(*arguments)
    assert status == 1
    assert "Failed: leap's steps." in out


@pytest.mark.slow
def test_a_misprint_is_shown_and_a_wrong_figure_fails(cli, voles):
    figures = voles.with_name("voles.published.toml")
    figures.write_text(FIGURES)
    status, out, _ = cli("compare", voles, *QUICK)
    assert status == 0
    assert re.search(r"66\.65 +60\.653\d* +misprint", out)
    figures.write_text(FIGURES.replace("36.79", "36.9"))
    status, out, _ = cli("compare", voles, *QUICK, "--overwrite")
    assert status == 1
    assert "Failed: published figures." in out


def test_a_table_is_read_with_its_options_and_its_notes_are_printed(cli, voles):
    Path("counts.csv").write_text(
        "site;year;caught\nA;0,25;88,25\nA;1;10\nA;9;1\nB;1;500\n", encoding="utf-8"
    )
    reading = ("--column", "caught=vole", "--where", "site=A", "--decimal", ",")
    status, out, err = cli("compare", voles, *QUICK, "--table", "counts.csv", *reading)
    assert status == 0
    assert "Left out 1 of the counts" in err
    assert "1 of 2 counts are within 0.5% of the equations" in " ".join(out.split())
    given = pd.read_csv("out/stocks.csv").dropna(subset="reference")
    assert given[["time", "reference"]].to_numpy().tolist() == [[0.25, 88.25], [1, 10]]


@pytest.mark.slow
def test_scales_are_drawn_and_users_text_stays_text(cli, voles):
    voles.write_text(voles.read_text().replace('"Voles"', '"<script>$x^$</script>"'))
    status, out, _ = cli("compare", voles, "--seed", 1, "--replicates", 6, "--scales", "1,100")
    assert status == 0
    (folder,) = Path("runs/out").iterdir()
    assert (folder / "scales.png").exists()
    assert "spread of runs" in out
    assert "<script>" not in (folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_record_repeats_the_comparison(voles, tmp_path):
    first = heronry.compare(voles, replicates=3)
    again = heronry.compare(first.save(tmp_path / "out", plot=False) / "run.json")
    assert again.stocks.equals(first.stocks)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--scales", "1,ten"), "write numbers"),
        (("--scales", "5,5"), "different scales"),
        (("--scales", "0,1"), "scale"),
        (("--engine", "exakt"), 'Did you mean "exact"'),
        (("--replicates", "0"), "replicates should be"),
        (("--replicates", "1000000", "--every", "0.001"), "the limit is"),
        (("--table", "late.csv"), "all outside the run"),
        (("--table", "late.csv", "--column", "vole"), "write a header"),
        (("--table", "missing.csv"), "missing.csv"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(cli, voles, arguments, message):
    Path("late.csv").write_text("year,vole\n1990,5\n1991,6\n")
    status, _, err = cli("compare", voles, "--out", "out", *arguments)
    assert status == 2
    assert message in err
    assert not Path("out").exists()


def test_every_catalogue_model_of_animals_has_a_verification_case():
    assert verify_catalogue.models_without_a_case() == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["deer", "june-sucker", "lotka-volterra"])
def test_a_sample_of_the_catalogue_passes_as_individuals(name):
    case = next(case for case in verify_catalogue.CASES if case.model == name)
    case = case._replace(replicates=2, variance=False)
    passed, detail = verify_catalogue.judge(case, case.compare())
    assert passed, detail


@pytest.mark.slow
def test_a_yearly_model_with_rates_on_one_sex_is_reported(tmp_path):
    model = heronry.loads("""
        format = 1
        run = { until = 4, every = 1 }
        species.deer = { female_share = 0.5, stages = { fawn = 0, adult = 400 } }
        birth = [{ parent = "deer.adult", at = 0.4, every = 1, share = 0.5 }]
        maturation = [{ from = "deer.fawn", to = "deer.adult", every = 1, share = 1 }]
        harvest = [{ of = "deer.male", rate = 0.3 }]
    """)
    found = heronry.compare(model, replicates=10, seed=1, workers=1)
    assert found.headline == "Passed: the individuals follow the equations' rates and chances."
    assert "Every report finds none of deer.fawn" in found.findings[-1]
    found.save(tmp_path / "out")
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "deer.fawn births: young into deer.fawn" in report


def test_counts_by_sex_need_no_report_sexes(tmp_path):
    model = heronry.loads("""
        format = 1
        run.until = 2
        species.deer = { female_share = 0.5, start = { female = 40, male = 20 } }
        harvest = [{ of = "deer.male", every = 1, share = 0.5 }]
    """)
    (tmp_path / "t.csv").write_text("year,Males\n1,11\n2,4\n")
    found = heronry.compare(model, table=tmp_path / "t.csv", replicates=10, seed=1)
    males = found.stocks.query("stock == 'deer.male' and time in (1, 2)")
    assert list(males["reference"]) == [11, 4]
    assert list(males["equations"]) == pytest.approx([10, 5])


@pytest.mark.slow
def test_the_brief_table_of_a_large_web_shows_the_stock_with_a_gap():
    others = ", ".join(f"s{number} = 5" for number in range(4))
    model = heronry.loads(f"""
        format = 1
        run.until = 2
        species = {{ {others}, pair = 1 }}
        birth = [{{ parent = "pair", every = 1, share = "if(pair < 1.5, 0.5, 0)" }}]
        death = [{{ of = "pair", every = 1, share = "if(pair == 1.5, 0, 1)" }}]
    """)
    found = heronry.compare(model, replicates=20, seed=1)
    rows = in_brief(found, most_times=2, most_stocks=2).rows
    assert [row[0] for row in rows if row[0]] == ["s0", "pair"]
