"""What the page shows. Python works out where things go, and the templates escape all text."""

from typing import Any

from heronry.app.dashboard import Dashboard
from heronry.app.views import charts, details, food_web, habitat, live_map
from heronry.app.views.controls import controls

__all__ = ["controls", "panels"]


def panels(board: Dashboard) -> dict[str, Any]:
    """The markup of each part of the page that changes as a run goes on."""
    if board.inspection and board.live.animals:
        board.inspection.look_again(board.live.animals)
    return {
        "clock": details.clock(board.live),
        "habitat": live_map.live_map(board)
        if board.live.model.landscape
        else habitat.habitat(board.live, board.inspection),
        "inspector": details.inspector(board.live, board.inspection),
        "web": food_web.food_web(board.live),
        "charts": charts.populations(board),
        "phase": charts.phase_plot(board),
        "deaths": details.deaths(board.live, board.view.deaths_of),
        "futures": details.futures(board.live, board.futures),
    }
