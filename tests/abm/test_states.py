"""Saving, resuming and branching, and that recording lives changes nothing."""

import io
import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from abm.exact import ExactRun
from abm.leap import LeapRun
from abm.life_tables.stays import stays
from abm.states import State
from ecosystem.errors import InputError
from ecosystem.loading import load
from tests.abm.cohorts import fits, has_mean, is_binomial
from tests.abm.support import model

# Timers, pools, traits, sexes, seasons, rules and a random environment, all in one.
MARSH = load(Path(__file__).parents[1] / "ecosystem" / "valid" / "everything.toml")
RELEASED = Path(__file__).parent / "states" / "format-1.state"
VOLES = """
parameters.deaths = 1
species.vole = 200
death = [{ of = "vole", rate = "deaths" }]
"""


def through_a_file(run, folder):
    (path := folder / "run.state").write_bytes(State.of(run).to_bytes())
    return State.load(path)


def state_at(time, text):
    run = ExactRun(model(text), seed=1)
    run.advance([time])
    return State.of(run)


def assert_same_future(first, second, times):
    one, other = first.advance(times), second.advance(times)
    assert one.failure is other.failure is None
    assert np.array_equal(one.values, other.values)
    assert first.ledger() == second.ledger()
    for index in range(len(first.model.network.compartments)):
        assert np.array_equal(first.residents(index)[0], second.residents(index)[0])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("states")


@pytest.mark.slow
@settings(max_examples=6)
@given(
    # Whole years are when the weather changes and the harvest comes.
    stop=st.sampled_from([2000, 2001, 2002, 2002.2]) | st.floats(2000, 2004),
    seed=st.integers(0, 1000),
)
def test_a_resumed_run_is_the_unbroken_one(folder, stop, seed):
    unbroken, broken = (
        ExactRun(MARSH, seed=seed, record=["frog", "snake"], history_limit=50) for _ in range(2)
    )
    broken.advance([stop])
    resumed = through_a_file(broken, folder).resume()
    assert_same_future(unbroken, resumed, [2004, 2004.5, 2005.5])
    pd.testing.assert_frame_equal(stays(unbroken), stays(resumed), check_exact=True)


@pytest.mark.parametrize("scenario", ["invasion", "timed-stages"])
def test_so_is_a_resumed_pond(folder, scenario):
    pond = load("pond", scenario=scenario).with_settings(start=20)
    unbroken, broken = ExactRun(pond, seed=1), ExactRun(pond, seed=1)
    broken.advance([20.13])
    assert_same_future(unbroken, through_a_file(broken, folder).resume(), [20.2, 20.3])


def test_a_run_saved_just_after_a_crash_in_numbers_resumes(folder):
    text = """
    species.vole = 10
    birth = [{ parent = "vole", rate = 2 }]
    harvest = [{ of = "vole", share = 0.99, at = 4 }]
    """
    run = ExactRun(model(text), seed=1)
    before, after = run.advance([3.99, 4]).values[:, 0]
    assert before > 50 * after
    assert_same_future(run, through_a_file(run, folder).resume(), [5])


def test_a_state_can_be_taken_at_any_moment_of_a_small_and_jumpy_population():
    text = VOLES.replace("200", "3") + 'arrival = [{ of = "vole", rate = 2 }]'
    run = ExactRun(model(text), seed=1)
    for time in np.arange(0, 30, 0.5):
        run.advance([time])
        assert_same_future(State.of(run).resume(), run, [time + 0.25])


@pytest.mark.slow
def test_changes_made_from_outside_are_saved_too(folder):
    run = ExactRun(model(VOLES), seed=1, record=["vole"])
    run.advance([0.5])
    run.set_parameters({"deaths": 0.1})
    run.add_animal(0, cause="brought", age=3, parent=(0, 0))
    run.remove_animal(0, 5, cause="trapped")
    resumed = through_a_file(run, folder).resume()
    assert_same_future(run, resumed, [3])
    assert list(stays(resumed)["cause"]).count("trapped") == 1


@pytest.mark.parametrize("name", ["marsh", "pond"])
def test_recording_and_saving_do_not_change_a_run(name):
    ecosystem, times = (MARSH, [2003, 2006]) if name == "marsh" else (load("pond"), [0.1, 0.2])
    plain = ExactRun(ecosystem, seed=1)
    watched = ExactRun(ecosystem, seed=1, record=list(ecosystem.structure.species), history_limit=9)
    watched.advance([times[0] - 0.05])
    State.of(watched)
    assert_same_future(plain, watched, times)


def test_histories_stay_within_their_limit_and_stand_for_everyone():
    text = """
    species.vole = 3000
    arrival = [{ of = "vole", rate = 10000 }]
    death = [{ of = "vole", rate = 1 }]
    """
    whole, sampled = (
        ExactRun(model(text), seed=1, record=["vole"], history_limit=n) for n in (10**6, 1000)
    )
    whole.advance([5])
    sampled.advance([5])
    everyone, sample = stays(whole), stays(sampled)
    for died, rows in sample.groupby("died"):
        assert 450 < len(rows) <= 1000
        weight = rows["sample_weight"].iloc[0]
        assert is_binomial(len(rows), (everyone["died"] == died).sum(), 1 / weight)
    same = everyone[everyone["id"].isin(sample["id"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(same.iloc[:, :-1], sample.iloc[:, :-1])


@pytest.mark.parametrize("engine", ["exact", "leap"])
def test_branches_are_independent_futures_of_the_saved_moment(engine):
    """The survivors are binomial. Each of two checks has a false-alarm rate of 1 in 10,000."""
    state = state_at(1, VOLES)
    present = state.resume().counts()["vole"]

    def future(replicate):
        run = state.branch(seed=1, replicate=replicate, engine=engine)
        now, later = run.advance([1, 1 + np.log(2)]).values[:, 0]
        assert (now, run.ledger()[0].change) == (present, later - 200)
        return later

    ends = np.array([future(number) for number in range(100)])
    assert future(7) == ends[7]
    assert has_mean(ends, present / 2)
    spread = ((ends - present / 2) ** 2).sum() / (present / 4)
    assert stats.chi2.ppf(5e-5, 100) < spread < stats.chi2.isf(5e-5, 100)


def test_a_branch_keeps_the_present_weather_and_never_replays_the_past():
    text = """
    species.vole = 1
    environment.rain = { distribution = "normal", mean = 0, sd = 1 }
    derived.seen = { value = "rain", report = true }
    """
    run = ExactRun(model(text), seed=1)
    past = run.advance([0.5, 1.5, 2.5]).values[:, 1]
    state = State.of(run)
    futures = [state.branch(seed=1, replicate=n).advance([2.9, 3.5, 4.5]).values for n in (0, 1)]
    assert futures[0][0, 1] == futures[1][0, 1] == past[-1]
    assert len({*past, *futures[0][1:, 1], *futures[1][1:, 1]}) == 7


@pytest.mark.parametrize("engine", ["exact", "leap"])
@pytest.mark.parametrize("saved", [1, 2.001])
def test_a_release_that_is_still_to_come_has_a_fresh_moment_in_each_branch(engine, saved):
    text = 'species.frog = 0\nrelease = [{ of = "frog", number = 1, during = [2, 3] }]'
    state, times = state_at(saved, text), np.linspace(2.001, 3, 1000)
    paths = [state.branch(seed=1, replicate=n, engine=engine).advance(times) for n in range(40)]
    assert {path.values[-1, 0] for path in paths} == {1}
    assert fits([times[path.values.argmax()] for path in paths], stats.uniform(2, 1).cdf)


def test_waits_already_drawn_stand_in_a_branch_and_leap_refuses_them():
    lifespan = 'at_age = { distribution = "weibull", shape = 2, scale = 2 }'
    state = state_at(1, VOLES.replace('rate = "deaths"', lifespan))
    assert_same_future(state.resume(), state.branch(seed=5, replicate=3), [1.5, 2])
    with pytest.raises(InputError, match="keeps only counts"):
        state.branch(seed=1, replicate=0, engine="leap")


def test_a_branch_on_leap_takes_over_pools_sexes_and_changed_parameters():
    text = """
    parameters.inflow = 1
    run.scale = 3
    species.vole = { start = 20, female_share = 0.5 }
    pools.water = 5
    flow = [{ to = "water", rate = "inflow" }]
    birth = [{ parent = "vole", rate = 1, clutch = 2 }]
    trigger = [{ at = 0.5, set = { inflow = 2 } }]
    """
    state = state_at(1, text)
    exact, leap = state.resume(), state.branch(seed=1, replicate=0, engine="leap")
    assert isinstance(leap, LeapRun)
    assert (list(leap.state()), leap.ledger()) == (list(exact.state()), exact.ledger())
    assert leap.advance([2]).values[0, 1] == pytest.approx(3 * (5 + 0.5 + 2 * 1.5))


def test_a_state_of_format_1_still_opens():
    """Never write this file again: it stands for the states that users have kept."""
    run = State.load(RELEASED).resume()
    counts = {
        "frog.egg": 54,
        "frog.tadpole": 146,
        "frog.adult": 77,
        "snake": 5,
        "water": 6.5233503,
        "census": 80.2241708,
    }
    assert (run.time, run.counts()) == (2002.5, pytest.approx(counts))
    assert len(stays(run)) == 35
    assert run.advance([2005]).failure is None
    for stock, start in {"frog.egg": 100, "frog.tadpole": 40, "frog.adult": 30, "snake": 5}.items():
        changes = sum(entry.change for entry in run.ledger() if entry.stock == stock)
        assert start + changes == run.counts()[stock]


def test_a_state_of_format_1_is_saved_again_as_the_same_run(folder):
    run = State.load(RELEASED).resume()
    assert_same_future(through_a_file(run, folder).resume(), run, [2004, 2006])


def of_another_engine(state):
    """As a later release sees it, once the engine's working memory has another form."""
    return replace(state, header=state.header.model_copy(update={"checkpoint": 0}))


def test_the_animals_and_the_run_are_whole_without_the_checkpoint():
    state = State.load(RELEASED)
    whole, described = state.resume(), of_another_engine(state).resume()
    assert described.counts() == pytest.approx(whole.counts(), rel=1e-15)
    assert [e.change for e in described.ledger()] == pytest.approx(
        [e.change for e in whole.ledger()]
    )
    pd.testing.assert_frame_equal(stays(described), stays(whole))
    assert described.advance([2006]).failure is None


def test_a_run_goes_on_rightly_without_the_checkpoint():
    """At a hazard equal to its age, an animal of 1 reaches 2 with chance exp(-3/2)."""
    run = ExactRun(model(VOLES.replace("200", "20000").replace('"deaths" }', '"age" }')), seed=1)
    alive = run.advance([1]).values[0, 0]
    later = of_another_engine(State.of(run)).resume().advance([2]).values[0, 0]
    assert is_binomial(later, alive, np.exp(-1.5))
    assert not is_binomial(later, alive, np.exp(-1.65))


def test_a_fault_in_resuming_is_not_passed_off_as_a_damaged_file(monkeypatch):
    monkeypatch.setattr(ExactRun, "restore", None)
    with pytest.raises(TypeError):
        State.load(RELEASED)


def test_a_state_is_json_and_plain_arrays():
    contents = io.BytesIO(state_at(1, VOLES).to_bytes())
    with zipfile.ZipFile(contents) as archive:
        assert json.loads(archive.read("state.json"))["format"] == 2
        for name in set(archive.namelist()) - {"state.json"}:
            assert not np.load(archive.open(name), allow_pickle=False).dtype.hasobject


def zipped(name, contents):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, contents)
    return buffer.getvalue()


def altered(record=None, arrays=None):
    state = state_at(1, VOLES)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("state.json", json.dumps(state.header.model_dump() | (record or {})))
        for name, array in (state.arrays | (arrays or {})).items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (lambda: b"", "not a saved Heronry state"),
        (lambda: VOLES.encode(), "not a saved Heronry state"),
        (lambda: pickle.dumps({"format": 1}), "not a saved Heronry state"),
        (lambda: zipped("sheet1.xml", "<a/>"), "not a saved Heronry state"),
        (lambda: zipped("state.json", "[1]"), "not a saved Heronry state"),
        (lambda: zipped("state.json", "[" * 100_000), "not a saved Heronry state"),
        (lambda: altered()[:-100], "damaged"),
        (lambda: altered().replace(b"\n", b"\r\n"), "damaged"),
        (lambda: altered({"format": 3}), "reads states of formats 1 to 2, not 3"),
        (lambda: altered({"history_halvings": None}), "damaged"),
        (lambda: altered({"history_halvings": []}), "damaged"),
        (lambda: altered({"model": {"format": 1, "spices": {}}}), "spices"),
        (lambda: altered(arrays={"compartments.amount": np.array([1e9])}), "damaged"),
        (lambda: altered(arrays={"animals.born": np.array(["a"])}), "damaged"),
        (lambda: altered(arrays={"animals.id": np.array([None])}), "damaged"),
        (lambda: altered(arrays={"checkpoint": np.zeros(5, np.uint8)}), "damaged"),
        (
            lambda: altered(arrays={"checkpoint": ~state_at(1, VOLES).arrays["checkpoint"]}),
            "damaged",
        ),
        (lambda: altered({"format": 1}), "damaged"),
    ],
)
def test_a_foreign_or_damaged_file_gets_a_message_that_names_it(folder, contents, message):
    (path := folder / "other.state").write_bytes(contents())
    with pytest.raises(InputError, match=rf"other\.state: .*{message}"):
        State.load(path)


@pytest.mark.slow
def test_one_wrong_byte_is_either_noticed_or_harmless(folder):
    state, path = state_at(1, VOLES), folder / "flipped.state"
    contents, future = state.to_bytes(), state.resume().advance([2]).values
    directory = contents.rindex(b"PK\x01\x02")  # the last entry, whose fields no checksum covers
    noticed = 0
    for place in [*range(0, len(contents), len(contents) // 40), *range(directory, directory + 46)]:
        path.write_bytes(contents[:place] + bytes([contents[place] ^ 0x41]) + contents[place + 1 :])
        try:
            assert State.load(path).resume().advance([2]).values == future
        except InputError:
            noticed += 1
    assert noticed > 30


def test_a_failed_run_cannot_be_saved():
    run = ExactRun(model(VOLES.replace('"deaths" }', '"1 - time" }')), seed=1)
    run.advance([2])
    with pytest.raises(InputError, match="has failed cannot be saved"):
        State.of(run)
