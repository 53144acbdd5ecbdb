import re
from pathlib import Path

import pandas as pd
import pytest

import heronry
from heronry import InputError
from heronry.analyses.life_histories.result import FILES, TABLES


@pytest.mark.slow
def test_the_command_follows_the_run_that_run_gives_and_writes_everything(cli, marsh, tmp_path):
    outcome = cli("lives", marsh, "--of", "frog,snake", "--seed", 1, "--out", "out")
    assert (outcome.status, "generation_time" in outcome.out) == (0, True)
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(FILES)
    histories = pd.read_csv(tmp_path / "out" / "histories.csv")
    result = heronry.simulate(marsh, seed=1)
    living = histories[histories["left"].isna()]
    assert (living["species"] == "frog").sum() == result.populations["All frogs"].iloc[-1]
    eaten = result.ledger.query("kind == 'predation'")["change"].sum()
    assert (histories["cause"] == "eaten by snake").sum() == -eaten > 0
    again = heronry.life_histories(tmp_path / "out" / "run.json")
    assert list(again.histories["id"]) == list(histories["id"])
    assert "already holds results" in cli("lives", marsh, "--out", "out").err


@pytest.mark.slow
def test_users_text_stays_text(cli, tmp_path):
    (tmp_path / "odd.toml").write_text(
        'format = 1\ntitle = "<script>"\nrun.until = 2\n'
        'species.vole = { start = 9, traits.kills = { distribution = "fixed", value = 7 } }\n'
        'death = [{ of = "vole", cause = "=1+<b>", rate = 5 }]'
    )
    assert cli("lives", "odd.toml", "--seed", 1, "--no-plot", "--out", "out").status == 0
    report = (tmp_path / "out" / "report.html").read_text()
    assert "=1+&lt;b&gt;" in report
    assert "<script>" not in report
    first = pd.read_csv(tmp_path / "out" / "histories.csv").iloc[0]
    assert (first["cause"], first["kills"], first["trait_kills"]) == ("'=1+<b>", 0, 7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "species.vole = 0",
        "species.vole = 1",
        "species.vole = 3\nrun.until = 0",
        'species.vole = 3\ndeath = [{ of = "vole", rate = "inf" }]',
    ],
)
def test_runs_in_which_next_to_nothing_happens(text, tmp_path):
    lives = heronry.life_histories(heronry.loads(f"format = 1\n{text}"), seed=1, every=50)
    lives.save(tmp_path, plot=False)
    assert all("species" in pd.read_csv(tmp_path / f"{name}.csv") for name in TABLES)
    for name in ("survivorship", "pyramid", "lineages"):
        if len(getattr(lives, name)):
            assert lives.plot(name).axes[0].get_label() == "vole"
    with pytest.raises(InputError, match="nothing to draw"):
        lives.plot("diet")


def test_a_run_that_explodes_gives_its_tables_so_far(cli, voles, tmp_path):
    options = ["--scenario", "boom", "--max-population", 300, "--no-plot", "--out", "out"]
    outcome = cli("lives", voles, *options)
    assert (outcome.status, outcome.err.count("exploded")) == (1, 1)
    assert "The run stopped early" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"of": "frogs"}, 'Did you mean "frog"'),
        ({"of": ["frog.adlut"]}, 'Did you mean "frog.adult"'),
        ({"of": "water"}, 'no species or stock of animals "water"'),
        ({"of": []}, "at least one"),
        ({"age_step": 0}, "above 0"),
        ({"age_step": 1e-9}, "over 1,000 classes"),
        ({"max_records": 0}, "1 or more"),
    ],
)
def test_a_bad_option_is_refused(marsh, option, message):
    with pytest.raises(InputError, match=message):
        heronry.life_histories(marsh, until=2000.5, **option)


def test_a_model_of_pools_has_no_lives():
    with pytest.raises(InputError, match="only pools"):
        heronry.life_histories(heronry.loads("format = 1\npools.water = 1"))


@pytest.mark.slow
def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[4] / "docs" / "individuals.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    Path("frogs.toml").write_text(re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)[0])
    code = "".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL))
    quicker = code.replace("seed=1)", "seed=1, until=2)").replace('lives")', 'lives", plot=False)')
    exec(quicker.replace("replicates=20", "replicates=2"), names := {"heronry": heronry})
    assert names["futures"].populations["time"].min() == 5
    for table in TABLES:
        row = next(line for line in manual.splitlines() if line.startswith(f"| `{table}`"))
        columns = set(getattr(names["lives"], table)) - {"species", "trait_boldness"}
        assert columns <= set(re.findall(r"`(\w+)`", row))


def test_python_takes_several_names_as_the_command_does():
    lives = heronry.life_histories("pond", of="heron, trout", until=0.1, seed=1)
    assert list(lives.summary["species"]) == ["heron", "trout"]


@pytest.mark.parametrize(("until", "is_noted"), [(5, True), (30, False)])
def test_a_note_says_when_few_lives_are_whole(until, is_noted):
    model = heronry.loads("""
        format = 1
        species.a = { start = 20, max_age = 4 }
        birth = [{ parent = "a", ages = [4, 4], at = 0.5, every = 1 }]
    """)
    lives = heronry.life_histories(model, until=until, seed=1)
    assert any("mean_offspring" in note for note in lives.notes) == is_noted
