import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.patches import FancyArrowPatch

import heronry
from heronry.shared.figures.food_web import plot_food_web
from heronry.shared.figures.populations import plot_populations
from heronry.shared.figures.style import figure_bytes, stock_colours

pytestmark = pytest.mark.filterwarnings("error")


def table(*runs, column="vole"):
    rows = [(n, t / 2, value) for n, run in enumerate(runs) for t, value in enumerate(run)]
    return pd.DataFrame(rows, columns=["replicate", "time", column])


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_pond_has_a_row_and_a_colour_a_species_and_shows_the_crash():
    result = heronry.simulate("pond", engine="ode")
    rows = {}
    for axes in (panels := result.plot().axes):
        look = (axes.get_position().y0, axes.lines[0].get_color())
        rows.setdefault(look, []).append(axes.get_label().split(".")[0])
    assert list(rows.values()) == [["heron"] * 2, ["trout"] * 3, ["newt"] * 3, ["bullfrog"] * 4]
    assert len({colour for _, colour in rows}) == 4
    logarithmic = [axes.get_label() for axes in panels if axes.get_yscale() != "linear"]
    assert logarithmic == ["newt.egg", "newt.adolescent", "newt.mature"]


def test_an_ensemble_shows_its_mean_band_points_and_runs_cut_short(voles):
    runs = table([100, 100], *([100, level, level, level, level] for level in range(0, 101, 10)))
    points = pd.DataFrame({"time": [1, 2], "stock": "vole", "value": 5, "reliable": [True, False]})
    figure = plot_populations(
        heronry.load(voles), runs=runs, equations=table([9] * 5), points=points
    )
    (axes,) = figure.axes
    assert any(list(line.get_ydata()[-2:]) == [50, 50] for line in axes.lines)
    outline = axes.collections[0].get_paths()[0].vertices
    assert sorted(set(outline[outline[:, 0] == 2, 1])) == pytest.approx([5, 95])
    assert legend_of(figure) == [
        *("mean of 12 runs", "middle 90%", "single runs", "equations"),
        *("published", "published, unreliable", "1 run stopped early"),
    ]


@pytest.mark.parametrize("log", [None, True])
@pytest.mark.parametrize(
    "run", [[], [5], [0, 0, 0], [1, 1e140, 1e308, np.inf, np.nan], [-3, 2], [4000, 30, 0, 0]]
)
def test_awkward_runs_stay_inside_their_panel(voles, run, log):
    (axes,) = plot_populations(heronry.load(voles), runs=table(run), log=log).axes
    low, high = axes.get_ylim()
    assert all(low <= value <= high for value in run if value < 1e150)


@pytest.mark.slow
def test_many_stocks_fit_on_the_page_and_the_rest_are_mentioned():
    model = heronry.loads("format = 1\n" + "".join(f"pools.p{n} = 1\n" for n in range(61)))
    figure = plot_populations(model)
    boxes = [axes.get_position() for axes in figure.axes]
    assert len(boxes) == 60
    assert all(box.count_overlaps(boxes) == 1 and 0 < box.x0 < box.x1 < 1 for box in boxes)
    assert "the first 60 of 61 stocks" in figure.texts[1].get_text()


@pytest.mark.parametrize(
    ("name", "label", "title"),
    [
        ("pond", "animals", "heron.adolescent"),
        ("lotka-volterra", "thousand pelts", "hare"),
        ("forage", "", "forage (plants)"),
    ],
)
def test_a_species_is_labelled_in_its_own_unit_beside_its_axis(name, label, title):
    figure = plot_populations(heronry.load(name))
    axes = figure.axes[0]
    assert (axes.get_ylabel(), axes.get_title("left")) == (label, title)
    if label:
        figure.draw_without_rendering()
        low, high = axes.get_ylim()
        shown = [t for t in axes.get_yticklabels() if low <= t.get_position()[1] <= high]
        ticks = min(tick.get_window_extent().x0 for tick in shown)
        assert 0 < ticks - axes.yaxis.label.get_window_extent().x1 < 0.1 * figure.dpi


def test_dollar_signs_stay_text():
    text = r"$\nonsense{ and $5"
    model = heronry.loads(
        f"format = 1\ntitle = '{text}'\ntime_unit = '{text}'\n"
        f"pools.cash = {{ start = 1, column = '{text}' }}"
    )
    for figure in (heronry.simulate(model).plot(), plot_food_web(model)):
        assert figure_bytes(figure).startswith(b"\x89PNG")  # as mathematics, it would not parse


def test_a_misspelt_stock_is_refused(voles):
    with pytest.raises(heronry.InputError, match='Did you mean "vole"'):
        plot_populations(heronry.load(voles), columns=["voles"])


def test_the_food_web_has_a_link_for_each_meal_in_its_predators_colour():
    pond = heronry.load("pond")
    (axes,) = plot_food_web(pond).axes
    arrows = [patch for patch in axes.patches if isinstance(patch, FancyArrowPatch)]
    assert len(arrows) == 14 + 8 + 4  # meals, maturations and births
    blue = stock_colours(pond)["heron"]
    meals = {(f.inputs, f.actor) for f in pond.structure.flows if " eaten by heron." in f.name}
    assert sum(same_color(arrow.get_edgecolor(), blue) for arrow in arrows) == len(meals) > 0
