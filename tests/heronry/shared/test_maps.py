import math

import numpy as np
import pytest

import heronry
from heronry.shared.figures import maps, style
from heronry.shared.figures.food_web import web_layout
from heronry.shared.figures.map_layout import layout_of, one_way, strong_links


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "m.toml").write_text(f"format = 1\nspecies.vole = 1\n{text}")
        return heronry.load(tmp_path / "m.toml")

    return load


def drawn(model, values, **how):
    axes = style.new_figure(3, 3, constrained=False).add_axes((0.1, 0.1, 0.7, 0.7))
    return axes, maps.draw_map(axes, model, values, colour_bar=False, **how)


def colour_at(axes, x, y):
    axes.figure.canvas.draw()
    across, up = axes.transData.transform((x, y))
    return np.asarray(axes.figure.canvas.buffer_rgba())[-round(up), round(across), :3].tolist()


def test_cells_are_where_the_file_puts_them_with_gaps_blank_and_no_value_grey(load):
    model = load(
        "[landscape]\ngrid = [2, 2]\ncell_size = 50\norigin = [1000, 300]\n"
        'layers.area = [["", 1], [1, 1]]'
    )
    values = [{"x0y0": 0, "x1y0": 8, "x1y1": math.inf}[name] for name in model.patches]
    axes, _ = drawn(model, values, colours=maps.colormaps["gray_r"], limits=(-8, 8))
    assert colour_at(axes, 1000, 300) == pytest.approx([127] * 3, abs=1)
    assert colour_at(axes, 1050, 300) == [0, 0, 0]
    assert colour_at(axes, 1000, 350) == [255, 255, 255]
    assert colour_at(axes, 1050, 350) == [0xD4, 0xD7, 0xDB]


def test_three_axes_become_two(load):
    model = load("landscape.grid = [2, 1, 2]")
    by_name = {"x0y0z0": 1, "x0y0z1": 3, "x1y0z0": math.inf, "x1y0z1": 5}
    values, patches = [by_name[name] for name in model.patches], model.landscape.patches
    for how, expected in {"sum": [4, 5], "mean": [2, 5], "min": [1, 5]}.items():
        assert maps.seen_from_above(patches, values, how).tolist() == [expected]


def test_a_small_patch_shows_on_a_large_one_and_names_stay_text(load):
    model = load(
        "landscape.patches = [{ patch = 'a', x = 0, y = 0 }, "
        "{ patch = '$\\nonsense$', x = 0, y = 0, area = 9 }, { patch = 'c', x = 900, y = 900 }]"
    )
    axes, patch_map = drawn(model, [0, 1, 1], colours=maps.colormaps["gray"])
    assert r"\$\nonsense\$" in [text.get_text() for text in axes.texts]
    assert patch_map.layout.radii[1] == pytest.approx(3 * patch_map.layout.radii[0])
    assert colour_at(axes, 0, 0) == [0, 0, 0]
    patch_map.show([1, 0, 0])
    assert colour_at(axes, 0, 0) == pytest.approx([255] * 3, abs=1)


@pytest.mark.parametrize("east", [(10, 11), (179.5, -179.5)])
def test_a_degree_of_longitude_is_half_as_long_at_sixty_north(load, east):
    rows = (f"{{ patch = 'at {x}', longitude = {x}, latitude = 60 }}" for x in east)
    model = load(f"landscape.patches = [{', '.join(rows)}]")
    axes, patch_map = drawn(model, [1, 2])
    assert axes.get_aspect() == pytest.approx(2)
    assert np.ptp(patch_map.layout.centres[:, 0]) == 1
    bar = np.ptp(axes.lines[0].get_xdata()) * np.ptp(axes.get_xlim())
    assert axes.texts[-1].get_text() == "20 km"
    assert bar == pytest.approx(20 / 55.6, rel=1e-3)


def test_patches_without_positions_stand_beside_those_they_are_linked_to(load):
    model = load(
        "landscape.patches = [{ patch = 'a' }, { patch = 'b' }, { patch = 'c' }, { patch = 'd' }]\n"
        "[[dispersal]]\nof = 'vole'\nlinks = [{ from = 'a', to = 'c', rate = 2 }, "
        "{ from = 'c', to = 'a', rate = 1 }, { from = 'c', to = 'b', rate = 1 }, "
        "{ from = 'a', to = 'd', rate = 0.001 }]"
    )
    pairs, strengths = strong_links(model)
    assert (pairs.tolist(), strengths.tolist()) == ([[0, 2], [1, 2]], [1, 0.5])
    assert one_way(model, pairs).tolist() == [[2, 1]]
    a, _, c, _ = layout_of(model).centres
    assert math.dist(a, c) == pytest.approx(math.sqrt(2))


def test_a_link_that_runs_one_way_points_to_its_end(load):
    model = load(
        "landscape.patches = [{ patch = 'a', x = 0, y = 900 }, { patch = 'b', x = 0, y = 0 }]\n"
        "[[dispersal]]\nof = 'vole'\nlinks = [{ from = 'a', to = 'b', rate = 1 }]"
    )
    axes = style.new_figure(4, 4).add_subplot()
    maps.draw_map(axes, model, [1, 2])
    (head,) = axes.collections[-1].get_paths()
    tip, left, right = head.vertices[:3]
    assert tip[0] == pytest.approx(0, abs=1e-9)
    assert 0 < tip[1] < 450 < min(left[1], right[1])


def test_in_the_food_web_only_dispersal_of_young_is_a_link(load):
    stages = "species.oak.stages = { seed = 0, tree = 1 }\nlandscape.grid = [2]\n"
    moving = "[[dispersal]]\nof = 'oak'\nrate = 1\n"
    assert not web_layout(load(stages + moving)).links
    seeding = "[[dispersal]]\nof = 'oak.tree'\nrate = 1\noffspring = 'oak.seed'"
    (link,) = web_layout(load(stages + seeding)).links
    assert link[:3] == ("oak.tree", "oak.seed", "gives birth to")
