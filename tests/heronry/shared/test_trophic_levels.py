from itertools import combinations

import pytest

import heronry
from heronry.app import views
from heronry.app.dashboard import Dashboard
from heronry.shared.figures.food_web import plot_food_web, web_layout
from heronry.shared.figures.trophic_levels import clearest_bend, trophic_levels


def web(meals, rate="0.001"):
    names = dict.fromkeys(name for meal in meals for name in meal)
    text = "format = 1\n" + "".join(f"species.{name} = 10\n" for name in names)
    for prey, predator in meals:
        text += f'[[predation]]\nprey = "{prey}"\npredator = "{predator}"\nrate = "{rate}"\n'
    return text


WIDE = [(f"plant{i}", f"grazer{i // 3}") for i in range(21)]
WIDE += [(f"grazer{i}", "wolf") for i in range(7)]
WIDE += [("wolf", "wolf"), ("plant0", "bear"), ("grazer0", "bear")]


@pytest.mark.parametrize(
    ("meals", "expected"),
    [
        ("ab bc", [1, 2, 3]),
        ("ab bc ac", [1, 2, 2.5]),  # an omnivore
        ("aa ab bb bc", [1, 2, 3]),  # cannibals
        ("ab bc cb", [1, 4, 5]),  # b = 1 + (1 + c) / 2, and c = 1 + b
        ("ab ba bc", [1, 1, 2]),  # a loop that nothing feeds
    ],
)
def test_a_level_is_one_more_than_the_mean_of_the_preys(meals, expected):
    levels = trophic_levels(list("abc"), [tuple(meal) for meal in meals.split()])
    assert list(levels.values()) == pytest.approx(expected)


def test_a_large_web_stands_in_its_levels_with_no_two_stocks_touching():
    model = heronry.loads(web(WIDE))
    places, _, bands = web_layout(model)
    expected = {"plant": 1, "grazer": 2, "bear": 2.5, "wolf": 3}
    for name, at in places.items():
        (level,) = [band.level for band in bands if band.bottom < at.imag < band.top]
        assert level == expected[name.rstrip("0123456789")]
    gaps = [first - second for first, second in combinations(places.values(), 2)]
    assert all(abs(gap.real) > 1.2 or abs(gap.imag) > 1 for gap in gaps)
    assert "level 2.5" in [text.get_text() for text in plot_food_web(model).axes[0].texts]


def test_a_small_web_stays_a_ring():
    assert web_layout(heronry.load("pond")).bands == []


def test_an_arrow_bows_round_a_stock_in_its_way():
    assert clearest_bend(-2j, 2j, [-2j, 2j, 3], least=0) == 0
    assert clearest_bend(-2j, 2j, [-2j, 2j, 0.2, 3], least=0) < -0.2  # to its left


def test_prey_that_share_a_predators_time_get_no_arrows_between_them():
    text = web([("vole", "owl"), ("shrew", "owl")], "1 / (1 + vole + shrew + hedge)")
    links = web_layout(heronry.loads(text.replace("[[", "pools.hedge.start = 1\n[[", 1))).links
    others = {link[:2] for link in links if not link.is_predation}
    assert others == {("hedge", "vole"), ("hedge", "shrew")}


@pytest.mark.slow
def test_the_app_draws_it_too(tmp_path):
    (tmp_path / "wide.toml").write_text(web(WIDE))
    drawn = views.panels(Dashboard(str(tmp_path / "wide.toml")))["web"]
    assert (drawn.count('class="node"'), drawn.count('class="level"')) == (30, 4)


def test_links_come_from_sexes_and_yearly_events():
    model = heronry.loads("""
    format = 1
    species.deer = { female_share = 0.5, stages = { fawn = 5, adult = 20 } }
    species.wolf = { start = 4, female_share = 0.5 }
    matrix = [{ of = "deer", survival = [[0, 0], [0.5, 0.9]], fecundity = [0, 1] }]
    predation = [{ predator = "wolf.male", prey = "deer.female", rate = 0.01, handling_time = 1 }]
    """)
    assert {link[:3] for link in web_layout(model).links} == {
        ("deer.fawn", "wolf", "is eaten by"),
        ("deer.adult", "wolf", "is eaten by"),
        ("deer.fawn", "deer.adult", "matures into"),
        ("deer.adult", "deer.fawn", "gives birth to"),
    }
