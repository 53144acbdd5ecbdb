"""Saved states, life histories, sensitivity and fits, on yearly models."""

import numpy as np
import pandas as pd
import pytest

import heronry
from calibration.fitting.fitted_file import fitted_text

TURTLE = """format = 1
# Counted each spring.
run.until = 12
parameters = { kept = 0.8, eggs = 1.2 }
species.turtle.stages = { young = 5000, adult = 2000 }
[[matrix]]
of = "turtle"
survival = "s.csv"
fecundity = [0, "eggs"]
"""


@pytest.fixture
def turtle(tmp_path):
    (tmp_path / "s.csv").write_text("0,0\n0.3,kept\n")
    (tmp_path / "turtle.toml").write_text(TURTLE)
    return tmp_path / "turtle.toml"


def projected(years, kept=0.8, eggs=1.2):
    return np.linalg.matrix_power([[0, eggs], [0.3, kept]], years) @ [5000, 2000]


@pytest.mark.parametrize("pause", [0.1, 2.3, 3, 3.75])
def test_a_resumed_run_repeats_the_unbroken_one(wood, tmp_path, pause):
    whole = heronry.simulate(wood, seed=2, every=0.05).populations
    first = heronry.simulate(wood, seed=2, every=0.05, until=pause, keep_state=True)
    rest = heronry.resume(first.save_state(tmp_path / "s.state"), until=8).populations
    pd.testing.assert_frame_equal(rest, whole[whole["time"] >= pause].reset_index(drop=True))


@pytest.mark.parametrize("engine", ["exact", "leap"])
def test_one_sex_can_be_set_on_resuming(wood, tmp_path, engine):
    first = heronry.simulate(wood, seed=2, until=2.3, keep_state=True)
    file, values = first.save_state(tmp_path / "s.state"), {"deer.adult.male": 0}
    ledger = heronry.resume(file, until=2.95, engine=engine, values=values, seed=1).ledger
    changes = ledger.groupby("event")["change"].sum()
    assert 0 < -changes["set on resuming"] < first.populations["deer.adult"].iloc[-1]
    assert changes.get("deer.fawn births", 0) == 0  # for want of a mate
    assert changes["deer deaths (winter)"] < 0


@pytest.mark.slow
def test_a_matrix_gives_its_own_life_table(turtle):
    """Each bound is over four standard errors, with over 100,000 recorded lives."""
    lives = heronry.life_histories(turtle, seed=1, until=25)
    summary = lives.summary.iloc[0]
    assert summary["life_expectancy"] == pytest.approx(1 + 0.3 / 0.2, rel=0.03)
    assert summary["net_reproduction"] == pytest.approx(0.3 * 1.2 / 0.2, rel=0.05)
    fates = lives.fates.set_index(["stage", "cause"])["share"]
    assert fates["young", "maturation"] == pytest.approx(0.3, abs=0.01)


def test_a_pyramid_at_a_yearly_census_keeps_the_newborn_apart(turtle):
    pyramid = heronry.life_histories(turtle, seed=1, until=3).pyramid
    assert list(zip(pyramid["age"], pyramid["stage"], strict=True)) == [
        (0, "young"),
        *((age, "adult") for age in (1, 2, 3)),
    ]


@pytest.mark.slow
def test_a_diet_is_by_stock_though_the_links_name_sexes(wood):
    diet = heronry.life_histories(wood, seed=1).diet.set_index(["species", "prey"])["eaten"]
    ledger = heronry.simulate(wood, seed=1).ledger
    meals = ledger[(ledger["kind"] == "predation") & (ledger["change"] < 0)]
    assert diet.to_dict() == {
        (meal.cause.split()[-1].removesuffix(".female"), meal.stock): -meal.change
        for meal in meals.itertuples()
    }


def test_the_sensitivity_of_a_matrix_model_is_that_of_its_powers(turtle):
    found = heronry.sensitivity(turtle, outcomes="turtle.adult", vary=["kept"], summary="final")
    slope = np.log(projected(12, kept=0.8 * 1.0001) / projected(12))[1] / np.log(1.0001)
    assert found.table["elasticity"].item() == pytest.approx(slope, rel=1e-3)


@pytest.mark.slow
def test_a_fit_recovers_a_matrix_and_its_file_needs_no_table(turtle, tmp_path):
    counts = pd.DataFrame(
        [projected(year, kept=0.7, eggs=1.5) for year in range(1, 9)],
        columns=["turtle.young", "turtle.adult"],
    ).assign(time=range(1, 9))
    fit = heronry.fit(turtle, counts, vary=["kept", "eggs"], spread=0.05)
    fit.save(tmp_path / "out")
    (tmp_path / "s.csv").unlink()
    file = next((tmp_path / "out").glob("*.toml"))
    assert "# Counted each spring." in file.read_text()
    assert dict(heronry.load(file).parameters) == pytest.approx(
        {"kept": 0.7, "eggs": 1.5}, rel=0.01
    )


def test_a_fitted_file_keeps_starts_by_sex_and_age(wood):
    values = {"deer.adult.male": 7.5, "deer.fawn.female": 3, "bear": 40, "turtle.adult": 30}
    text = fitted_text(heronry.load(wood, values=values), tuple(values), "By hand.")
    assert "[policies.no-hunt]\nset = { buck_share = 0 }" in text  # as it was laid out
    species = heronry.loads(text).spec.species
    assert species["deer"].stages == {
        "fawn": {"female": 3, "male": 10},
        "adult": {"female": 60, "male": 7.5},
    }
    assert species["bear"].start["male"] == [0, 4, 4, 2, 4, 0, 2, 2, 0, 2, 0]
    assert species["turtle"].stages["adult"] == [0, 0, 7.5, 22.5]


@pytest.mark.slow
def test_the_figure_of_a_fit_to_yearly_counts_goes_from_census_to_census():
    model = heronry.loads("""
        format = 1
        parameters.breeding = { value = 0.5, range = [0.1, 1] }
        species.a = 100
        birth = [{ parent = "a", at = 0.3, every = 1, share = "breeding" }]
        death = [{ of = "a", at = 0.7, every = 1, share = 0.5 }]
    """)
    counts = pd.DataFrame({"time": [0, 1, 2, 4], "a": [100, 90, 81, 65.61]})
    figure = heronry.fit(model, counts, vary=["breeding"], starts=1, workers=1).plot()
    line = figure.axes[0].lines[0]
    assert list(line.get_xdata()) == [0, 1, 2, 3, 4]
    assert list(line.get_ydata()) == pytest.approx([100, 90, 81, 72.9, 65.61], rel=1e-3)
