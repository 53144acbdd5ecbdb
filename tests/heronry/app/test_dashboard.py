import gc
import math
import re
import time
import weakref
from itertools import accumulate, chain, repeat
from types import SimpleNamespace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from ecosystem.errors import InputError
from ecosystem.loading import catalogue
from heronry.app import live_run, views
from heronry.app.dashboard import Dashboard

DECAY = """
format = 1
run = { until = 2, every = 0.5 }
parameters.mortality = 1
species.moth.start = 3
death = [{ of = "moth", rate = "mortality" }]
policies.spray.set = { mortality = 3 }
"""

BOOM = """
format = 1
run = { until = 20, every = 1, max_population = 500 }
species.fly.start = 50
birth = [{ parent = "fly", rate = 1 }]
"""

COMMANDS = st.sampled_from(
    [
        ("step",),
        ("step",),
        ("release", "vole.adult", "40"),
        ("release", "owl", "3"),
        ("remove", "vole.adult", "25"),
        ("remove", "vole.adult", "50%"),
        ("switch_policy", "traps", True),
        ("switch_policy", "traps", False),
        ("set_value", "vole_births", "1.7"),
        ("set_value", "newcomers", "9"),
    ]
)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["", "managed", "stepped"])
@settings(max_examples=8)
@given(commands=st.lists(COMMANDS, min_size=3, max_size=10), scale=st.sampled_from(["1", "3"]))
@example(commands=[("release", "owl", "3"), ("remove", "owl", "100%")], scale="3")
def test_the_scenario_file_repeats_whatever_was_done(
    board_of, play, downloaded, repeated, scenario, commands, scale
):
    board = board_of()
    for command in [("choose_scenario", scenario), ("choose_scale", scale), *commands]:
        board.obey(*command)
        assert not board.message
    play(board, math.inf)
    assert board.live.now == 6
    assert repeated(downloaded(board, "scenario")) == downloaded(board, "counts")


def test_a_step_left_unfinished_can_be_steered_and_repeated(board_of, play, downloaded, repeated):
    board = board_of(DECAY.replace("}]", '}]\nrelease = [{ of = "moth", number = 9, at = 0.2 }]'))
    board.live.mesa.exact_run.pause_at_stops(True)  # as a long run pauses by itself
    board.live.advance_to(1, seconds=0)
    assert (board.live.now, board.live.mesa.now) == (0, 0.2)
    board.obey("release", "moth", "100")
    play(board, 2)
    assert downloaded(board, "counts", table=True)["moth"][0.5] > 12
    assert repeated(downloaded(board, "scenario")) == downloaded(board, "counts")


def test_actions_at_one_time_keep_their_order(board_of):
    board = board_of()
    for command in [("release", "owl", "5"), ("remove", "owl", "100%"), ("release", "owl", "2")]:
        board.obey(*command)
    assert board.live.mesa.counts["owl"] == 2


def test_the_equations_get_the_same_actions(board_of, play, downloaded):
    board = board_of(DECAY)
    play(board, 0.5)
    board.obey("release", "moth", "10")
    board.obey("switch_policy", "spray", True)
    play(board, 1)
    board.obey("switch_policy", "spray", False)
    play(board, 2)
    released = 3 * math.exp(-0.5) + 10
    expected = [3, released, *(released * math.exp(-x) for x in (1.5, 2, 2.5))]
    assert list(downloaded(board, "equations", table=True)["moth"]) == pytest.approx(expected, 1e-5)


def test_a_value_acts_at_once_if_it_can_and_outlives_resets(board_of):
    board = board_of()
    board.obey("step")
    for name, value in {"vole_births": "2", "newcomers": "0", "owl": "20"}.items():
        board.obey("set_value", name, value)
    board.obey("switch_policy", "traps", True)
    constants = board.live.mesa.exact_run.constants
    assert [constants[name] for name in ("vole_births", "newcomers", "trapping")] == [2, 4, 0.7]
    for _ in range(2):
        board.obey("reset")
        constants = board.live.mesa.exact_run.constants
        assert [constants[name] for name in ("vole_births", "newcomers", "trapping")] == [2, 0, 0]
        assert board.live.mesa.counts["owl"] == 20
    board.obey("restore_values")
    assert board.live.mesa.counts["owl"] == 8


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (("set_value", "attack", "lots"), '"lots" is not a number'),
        (("set_value", "attack", "0,5"), "no commas"),
        (("set_value", "attack", "inf"), "not a number"),
        (("set_value", "attack", "-1"), "negative"),
        (("set_value", "owl", "-1"), "owl"),
        (("choose_seed", "-1"), "whole number"),
        (("choose_seed", ""), "whole number"),
        (("choose_scale", "0"), "scale"),
        (("choose_end", "-5"), "before it starts"),
        (("choose_model", "other.toml"), "no model"),
        (("choose_scenario", "manged"), 'Did you mean "managed"'),
        (("release", "owl", "2.5"), "whole number"),
        (("release", "owl", "1e9"), "limit of 5,000,000"),
        (("remove", "owl", "120%"), "at most 100%"),
        (("inspect", "999999999"), "died"),
    ],
)
def test_a_bad_value_is_refused_in_words_and_loses_nothing(board_of, downloaded, command, words):
    board = board_of()
    board.obey("step")
    before = downloaded(board, "scenario"), downloaded(board, "counts"), views.controls(board)
    board.obey(*command)
    assert words in board.message
    after = downloaded(board, "scenario"), downloaded(board, "counts"), views.controls(board)
    assert after == before


def test_an_explosion_pauses_the_run_and_says_why(board_of, play, downloaded, repeated):
    board = board_of(BOOM)
    play(board, 20)
    individuals = board.live.notices["individuals"]
    assert "exploded past the limit of 500" in individuals
    assert "--" not in individuals
    assert "exploded" in board.live.notices["equations"]
    assert not board.playing
    assert views.panels(board)["charts"]
    assert repeated(downloaded(board, "scenario")) == downloaded(board, "counts")


def test_the_equations_go_on_without_the_individuals(board_of, play):
    # Only whole animals ever number exactly one.
    board = board_of(
        DECAY.replace("until = 2", "until = 40").replace(
            "death = [", 'death = [{ of = "moth", rate = "if(moth == 1, -1, 0)" }, '
        )
    )
    play(board, 40)
    assert "negative" in board.live.notices["individuals"]
    assert board.live.now < 40
    play(board, 40)
    assert board.live.now == 40


@pytest.mark.parametrize("name", catalogue())
def test_every_catalogue_model_opens_and_moves(name):
    board = Dashboard(name)
    board.obey("play")
    while board.playing and board.live.row == 0:  # a frame ends by the clock, so it may take a few
        board.obey("tick")
    assert board.live.row > 0
    assert not board.message
    assert "equations" not in board.live.notices
    assert not re.search(r"\bnan\b", "".join(views.panels(board).values()))
    offered = {f["name"] for group in views.controls(board)["groups"] for f in group["fields"]}
    assert offered == {*board.live.model.parameters, *board.live.model.stocks}


@pytest.mark.parametrize(
    "text",
    [
        "species.moth.start = 0",
        "run.until = 0\nspecies.moth.start = 1",
        "pools = { shown = 1, hidden = { start = 1, report = false } }",
        'derived.wave = { value = "1 / (time - 50)", report = true }',
        "pools.debt = { start = -1e200, can_be_negative = true }",
        "run = { until = 1e5, every = 0.01 }\npools.water.start = 1e-300",
        'species.moth.start = 1\ntrigger = [{ when = "log(0 - moth) > 1", set = { moth = 1 } }]',
        "\n".join(f"species.s{number}.start = 5" for number in range(60)),
    ],
    ids=lambda text: text[:24],
)
def test_unusual_models_are_drawn(board_of, downloaded, text):
    board = board_of(f"format = 1\n{text}")
    board.obey("choose_speed", 20)
    for log in (False, True):
        board.obey("show", {"log": log})
        board.obey("step")
        assert "nan" not in "".join(views.panels(board).values())
    assert views.controls(board)["title"] == "voles"
    assert downloaded(board, "counts").startswith("replicate,time")


def test_a_model_that_reports_nothing_is_refused(board_of):
    with pytest.raises(InputError, match="nothing to watch"):
        board_of("format = 1\npools.hidden = { start = 1, report = false }")


def test_slow_equations_are_refused_but_not_for_the_time_spent_compiling(board_of, monkeypatch):
    def clock(gaps):
        readings = accumulate(gaps)
        monkeypatch.setattr(live_run, "time", SimpleNamespace(monotonic=lambda: next(readings)))

    text = DECAY + 'release = [{ of = "moth", number = 1, at = 0, every = 0.05 }]'
    clock(chain([0, 300], repeat(0.01)))
    assert len(board_of(text).live.solved) == 5
    clock(repeat(0.9))
    with pytest.raises(InputError, match="over 20 seconds"):
        board_of(text)


def finish_futures(board):
    board.obey("run_futures")
    while board.futures.running:
        time.sleep(0.01)
    return board.futures.outlook


@pytest.mark.slow
def test_futures_give_the_risk_that_theory_does(board_of):
    """Five moths all die in two years with chance (1 - e^-2)^5. False alarms: 1 in 1,000."""
    board = board_of(DECAY)
    board.obey("release", "moth", "2")
    outlook = finish_futures(board)
    low, high = binom.interval(0.999, 200, (1 - math.exp(-2)) ** 5)
    assert outlook.completed == 200
    assert low <= outlook.gone["moth"] <= high
    assert list(outlook.bands[:, 0, 0]) == [5, 5, 5]
    assert f"{outlook.gone['moth'] / 2:g}%" in views.panels(board)["futures"]
    board.obey("switch_policy", "spray", True)
    assert "leave out what you have done since" in views.panels(board)["futures"]
    assert finish_futures(board).gone["moth"] > high  # and so the test can tell rates apart


@pytest.mark.slow
def test_futures_use_the_exact_engine_for_what_counts_cannot_carry(board_of):
    board = board_of(DECAY.replace('rate = "mortality"', "at_age = 1"))
    assert finish_futures(board).gone == {"moth": 200}
    assert board.futures.engine == "exact"


def test_futures_and_looking_leave_the_run_alone(board_of, play, downloaded):
    watched, unwatched = board_of(), board_of()
    play(watched, 1)
    watched.obey("inspect_oldest", "owl")
    views.panels(watched)
    watched.obey("run_futures")
    for board in (watched, unwatched):
        play(board, 6)
    watched.clear_futures()
    assert downloaded(watched, "counts") == downloaded(unwatched, "counts")


def test_a_reset_stops_the_futures_and_lets_go_of_the_run():
    board = Dashboard("pond")
    board.obey("run_futures")
    futures, model = board.futures, weakref.ref(board.live.mesa)
    views.panels(board)
    board.obey("reset")
    while futures.running:
        time.sleep(0.01)
    gc.collect()
    assert futures.outlook is None
    assert model() is None
