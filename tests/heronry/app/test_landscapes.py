"""The live map, and acting on one patch."""

import itertools
import re
from base64 import b64decode

import numpy as np
import pytest

import heronry
from heronry.app import views
from heronry.app.futures import Futures
from heronry.app.map_frame import frame_of
from heronry.app.views.details import causes_of_death

NEWTS = """
format = 1
run = { until = 2, every = 0.25 }
parameters.K = 20
species.newt = 0
birth = [{ parent = "newt", rate = 1 }]
death = [{ of = "newt", rate = "newt / K", cause = "crowding" }]
"""
ODD = "<b>Reed & 'co'@1"
PONDS = f"""{NEWTS}
dispersal = [{{ of = "newt", rate = 0.5, mortality = 0.3 }}]
landscape.patches = [
    {{ patch = "Mill", x = 0, y = 0, area = 2, newt = 30 }},
    {{ patch = "{ODD}", x = 1000, y = 0, area = 3 }},
    {{ patch = "Quarry", x = 1000, y = 600, K = 5, newt = 4 }},
]
"""
GRID = f"""{NEWTS}
dispersal = [{{ of = "newt", rate = 1 }}]
landscape = {{ grid = [3, 2], layers.newt = [[9, "", 0], [0, 0, 1]] }}
"""


def obey(board, *command):
    board.obey(*command)
    assert not board.message


def by_patch(board):
    return board.live.present.patch_state()[:, 0].tolist()


def test_a_grid_is_one_image_with_north_at_the_top(board_of):
    board = board_of(GRID)
    markup = views.panels(board)["habitat"]
    assert "<circle" not in markup
    pixels = np.frombuffer(b64decode(re.search('data-pixels="(.*?)"', markup)[1]), np.uint8)
    (most, gap, none), (empty, _, one) = pixels.reshape(2, 3, 4).tolist()
    assert gap[3] == 0
    assert none == empty != one
    assert sum(most) < sum(one)
    for place, name in [((0.1, 0.1), "x0y1"), ((1, 1), "x2y0"), ((0.5, 0.1), "")]:
        obey(board, "choose_patch_at", *place)
        assert views.controls(board)["landscape"]["patch"] == name


def test_a_click_finds_a_pond_whose_name_stays_text(board_of):
    board = board_of(PONDS)
    for place, patch in [
        ((0.5, 0.5), None),
        ((0.13, 0.82), 0),
        ((0.87, 0.18), 2),
        ((0.87, 0.82), 1),
    ]:
        obey(board, "choose_patch_at", *place)
        assert board.patch == patch
    obey(board, "release", "newt", "1")
    obey(board, "inspect_oldest", "newt")
    panels = views.panels(board)
    for name in ("habitat", "inspector"):
        assert "&lt;b&gt;Reed" in panels[name]
        assert "<b>Reed" not in panels[name]
    board.obey("choose_patch", "Mil")
    assert 'no patch "Mil"' in board.message


def test_very_many_listed_patches_are_an_image_too(board_of):
    rows = ", ".join(
        f"{{ patch = {n}, x = {n % 25 * 400}, y = {n // 25 * 400} }}" for n in range(500)
    )
    board = board_of(f"{NEWTS}landscape.patches = [{rows}]")
    assert "<circle" not in views.panels(board)["habitat"]
    frame = frame_of(board.live.model)
    shares = frame.centres / (1000, frame.height)
    assert [frame.patch_at(*each) for each in shares] == list(range(500))


@pytest.mark.parametrize("individuals", [True, False])
def test_actions_reach_only_the_chosen_patch(board_of, individuals):
    board = board_of(PONDS)
    obey(board, "choose_individuals", individuals)
    obey(board, "choose_scale", "2")
    obey(board, "release", "newt", "2")
    obey(board, "choose_patch", ODD)
    obey(board, "release", "newt", "7")
    obey(board, "set_value_here", "K", "3")
    obey(board, "choose_patch", "Mill")
    obey(board, "remove", "newt", "12")
    obey(board, "choose_patch", "Quarry")
    obey(board, "remove", "newt", "100%")
    assert by_patch(board) == pytest.approx([50, 9, 0], abs=1e-5)
    assert board.live.present.patch_constants()["K"].tolist() == [20, 3, 5]
    obey(board, "set_value", "K", "40")
    assert board.live.present.patch_constants()["K"].tolist() == [40, 3, 5]
    obey(board, "choose_patch", "Mill")
    obey(board, "set_value_here", "K", "8")
    obey(board, "set_value", "K", "50")
    assert board.live.present.patch_constants()["K"].tolist() == [8, 3, 5]
    assert views.controls(board)["landscape"]["parameters"] == [{"name": "K", "value": "8"}]


@pytest.mark.slow
def test_the_scenario_file_repeats_the_run(board_of, play, downloaded, repeated):
    board = board_of(PONDS)
    play(board, 0.5)
    assert repeated(downloaded(board, "scenario")).startswith(downloaded(board, "counts"))
    obey(board, "choose_patch", "Quarry")
    obey(board, "release", "newt", "9")
    obey(board, "set_value_here", "K", "30")
    play(board, 2)
    scenario = downloaded(board, "scenario")
    assert repeated(scenario, "--engine", "ode") == downloaded(board, "equations")
    assert "with other luck" in scenario


def test_the_paths_of_patches_are_thinned_to_fit(board_of, play, monkeypatch):
    monkeypatch.setattr("heronry.app.patch_paths.MOST_NUMBERS", 20)
    board = board_of(GRID)
    play(board, 2)
    model, expected = heronry.EcosystemModel(board.setup.model, seed=1), []
    for time in (0, 0.75, 1.5):
        model.run_to(time)
        expected.append(model.grid[0, 1].counts["newt"])
    obey(board, "choose_patch", "x0y1")
    assert board.live.patch_paths.path(board.patch, 0, board.live.row).tolist() == expected
    assert "one row in 3" in views.panels(board)["habitat"]


def test_a_step_that_is_done_in_slices_is_the_same_step(board_of, monkeypatch):
    whole, sliced = board_of(GRID).live, board_of(GRID).live
    whole.advance_to(2)
    monkeypatch.setattr("time.monotonic", itertools.count(step=0.1).__next__)
    moments = set()
    while sliced.row < 2:
        sliced.advance_to(2, seconds=0.15)
        moments.add(sliced.mesa.now)
    assert moments - set(sliced.times)
    assert np.array_equal(sliced.counted, whole.counted)


def test_a_move_is_no_death(board_of, play):
    board = board_of(PONDS)
    play(board, 2)
    ledger = board.live.mesa.ledger
    lost = causes_of_death(board.live, "newt")["newt"]
    born = ledger[ledger["kind"] == "birth"]["change"].sum()
    assert set(lost) == {"crowding", "dispersal"}
    assert 34 + born - sum(lost.values()) == sum(by_patch(board))


def test_futures_branch_from_the_landscape_or_say_why_not(board_of, monkeypatch):
    board = board_of(PONDS)
    obey(board, "remove", "newt", "100%")
    futures = Futures(board.live, count=3)
    futures._thread.join()
    assert futures.outlook.gone == {"newt": 3}
    monkeypatch.setattr("heronry.app.futures.MOST_PATCHES", 2)
    board.obey("run_futures")
    assert "over 2 patches" in board.message
