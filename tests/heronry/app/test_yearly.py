"""The app with yearly events, sexes and age classes."""

import re
import time

import pytest

from heronry.app import views
from heronry.app.dashboard import Dashboard
from heronry.app.views.controls import controls, parameter_groups
from heronry.app.views.details import causes_of_death


@pytest.fixture
def board(wood):
    return Dashboard(str(wood))


def test_controls_go_with_the_species_that_they_act_on(board):
    groups = parameter_groups(board.setup.model)
    assert groups["deer"] == [
        *("deer.fawn", "deer.adult.female", "deer.adult.male", "fawn_rate", "buck_share")
    ]
    assert groups["turtle"] == ["turtle.young", "turtle.adult", "adult_survival"]
    board.obey("set_value", "deer.adult.male", "5")
    assert board.live.mesa.counts["deer.adult"] == 65
    assert "deer.adult.male" in controls(board)["stocks"]


@pytest.mark.slow
def test_acting_on_one_sex_is_repeated_by_the_scenario_file(board, play, downloaded, repeated):
    play(board, 1)
    board.obey("remove", "deer.adult.male", "100%")
    assert not board.live.mesa.animals("deer.adult.male")
    board.obey("release", "bear.female", "4")
    board.obey("switch_policy", "no-hunt", True)
    play(board, 8)
    assert board.message == ""
    assert repeated(downloaded(board, "scenario")) == downloaded(board, "counts")


def test_the_panels_show_age_classes_and_yearly_causes_of_death(board, play):
    board.obey("inspect_oldest", "bear.male")
    assert "age class 9" in re.sub("<[^>]+>", "", views.panels(board)["inspector"])
    play(board, 3)
    assert causes_of_death(board.live, "bear")["bear"]["old age"] > 0
    assert list(causes_of_death(board.live, "turtle")["turtle.young"]) == ["death"]
    assert "winter" in causes_of_death(board.live, "deer")["deer.fawn"]
    assert not re.search(r"catastrophe:|subject:", str(views.panels(board)))


@pytest.mark.slow
def test_futures_start_from_the_present(board, play):
    play(board, 6.5)
    board.obey("run_futures")
    while board.futures.running:
        time.sleep(0.01)
    outlook = board.futures.outlook
    assert outlook.completed == 200
    assert (outlook.bands[:, 0] == board.live.counted[-1]).all()
