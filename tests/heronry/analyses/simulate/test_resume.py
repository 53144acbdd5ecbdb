import json

import pandas as pd
import pytest

import heronry
from heronry import InputError

pytestmark = pytest.mark.filterwarnings("error::ecosystem.errors.HeronryWarning")


@pytest.fixture
def saved(voles, tmp_path):
    result = heronry.simulate(voles, seed=1, until=1, keep_state=True)
    return result.save_state(tmp_path / "voles.state")


def test_a_run_in_three_parts_writes_the_rows_of_the_unbroken_one(cli, marsh, tmp_path):
    def lines(name, *arguments):
        assert cli(*arguments, "--out", name, "--no-plot").status == 0
        return (tmp_path / name / "populations.csv").read_text().splitlines()[1:]

    whole = lines("whole", "run", marsh, "--seed", 3, "--until", 2004)
    first = lines("a", "run", marsh, "--seed", 3, "--until", 2001, "--save-state", "a.state")
    second = lines("b", "resume", "a.state", "--until", 2002.7, "--save-state", "b/b.state")
    third = lines("c", "resume", "b/b.state", "--until", 2004)
    assert (first[-1], second[-1]) == (second[0], third[0])
    assert first + second[1:-1] + third[1:] == whole
    ledgers = {
        name: pd.read_csv(tmp_path / name / "ledger.csv")
        .groupby(["event", "stock"])["change"]
        .sum()
        for name in ("whole", "a", "b", "c")
    }
    parts = pd.concat([ledgers[name] for name in "abc"]).groupby(level=[0, 1]).sum()
    assert parts.to_dict() == pytest.approx(ledgers["whole"].to_dict())


@pytest.mark.parametrize("engine", ["exact", "leap"])
def test_futures_start_alike_end_apart_and_repeat(saved, engine):
    result = heronry.resume(saved, until=3, replicates=6, engine=engine, workers=2)
    by_run = result.populations.groupby("replicate")["vole"]
    assert list(result.populations["time"].unique()) == [1, 1.5, 2, 2.5, 3]
    assert by_run.first().nunique() == 1
    assert by_run.agg(tuple).nunique() > 1
    changes = result.ledger.groupby("replicate")["change"].sum()
    assert list(by_run.first() + changes) == list(by_run.last())
    again = heronry.resume(saved, until=3, replicates=6, engine=engine, seed=result.seed, workers=1)
    pd.testing.assert_frame_equal(result.populations, again.populations)


@pytest.mark.parametrize("engine", ["exact", "leap"])
def test_values_take_effect_at_the_saved_moment(saved, engine):
    values = {"births": 0, "deaths": 0, "vole": 7}
    result = heronry.resume(saved, until=2, engine=engine, values=values)
    assert list(result.populations["vole"]) == [7, 7, 7]
    assert result.model.parameters["births"] == 0


def test_the_mesa_model_saves_what_python_did_to_it(voles, tmp_path):
    model = heronry.EcosystemModel(voles, rng=1)
    model.step()
    model.release("vole", 500)
    next(iter(model.agents)).remove()
    model.save_state(tmp_path / "live.state")
    with pytest.raises(InputError, match="already exists"):
        model.save_state(tmp_path / "live.state")
    counts = [model.counts["vole"]]
    while model.running:
        model.step()
        counts.append(model.counts["vole"])
    assert list(heronry.resume(tmp_path / "live.state").populations["vole"]) == counts


@pytest.mark.slow
def test_the_record_of_a_branch_says_where_it_began_and_is_not_run_from_the_start(cli, saved):
    options = ["--until", 2, "--replicates", 2, "--seed", 5, "--set", "births=2", "--out", "out"]
    assert cli("resume", saved, *options).status == 0
    record = json.loads((saved.parent / "out" / "run.json").read_text())
    assert (record["seed"], record["resumed"]["time"]) == (5, 1)
    assert record["resumed"]["values"] == {"births": 2}
    assert (saved.parent / "out" / "populations.png").exists()
    refusal = cli("run", "out/run.json")
    assert (refusal.status, "began from a saved state" in refusal.err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("resume voles.state", 'saved at year 1, so it needs an "until" that is later'),
        ("resume voles.state --until 0.5", "saved at year 1"),
        ("resume voles.state --until 2 --engine ode", '"exact" or "leap", not "ode"'),
        ("resume voles.state --until 2 --set birth=1", 'Did you mean "births"'),
        ("resume voles.state --until 2 --set vole=-1", "0 or more"),
        ("resume voles.state --until 2 --save-state voles.state", "already exists"),
        ("resume voles.toml --until 2", "voles.toml: not a saved Heronry state"),
        ("resume nowhere.state --until 2", "nowhere.state: cannot read it"),
        ("run voles.state", "is a saved state; carry it on with `heronry resume`"),
        ("run voles.toml --save-state new --replicates 2", "one run on the exact engine"),
        ("run voles.toml --save-state new --engine leap", "not from 1 on leap"),
        ("run voles.toml --save-state out/run.json", "is one of the results"),
        ("run voles.toml --save-state voles.toml/new", "voles.toml: is a file"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, saved, arguments, message):
    before = {path: path.read_bytes() for path in saved.parent.iterdir()}
    outcome = cli(*arguments.split(), "--out", "out")
    assert outcome.status == 2
    assert message in outcome.err
    assert {path: path.read_bytes() for path in saved.parent.iterdir()} == before


def test_a_run_that_fails_keeps_its_rows_and_saves_no_state(cli, voles, tmp_path):
    options = ["--scenario", "boom", "--max-population", 300, "--out", "out", "--no-plot"]
    outcome = cli("run", voles, *options, "--save-state", "boom.state")
    assert (outcome.status, "boom.state was not written" in outcome.err) == (1, True)
    assert (tmp_path / "out" / "populations.csv").exists()
    assert not (tmp_path / "boom.state").exists()


def test_a_result_that_kept_no_state_says_how_to(voles, tmp_path):
    with pytest.raises(InputError, match="keep_state=True"):
        heronry.simulate(voles).save_state(tmp_path / "voles.state")
