"""The sexes in results, and in tables of counts."""

import numpy as np
import pytest

import heronry
from aggregate.ode import Solver
from calibration.tables import read_table
from ecosystem.errors import InputError

DEER = """format = 1
run = { until = 4, every = 1, scale = 3 }
parameters.hunting = 0.5
derived.bucks = { value = "deer.adult.male", report = true }
derived.crowding = "2 * deer.male"
pools.grass = 7
harvest = [{ of = "deer.adult.male", rate = "hunting" }]
observation."deer.adult.male" = { errors = "normal", spread = 1 }
[species.deer]
female_share = 0.5
column = "Red deer"
stages = { fawn = { female = 11, male = 9 }, adult = { female = 60, male = 40 } }
"""
REPORTING = DEER + "report_sexes = true"
SEXES = [f"deer{stage}.{sex}" for stage in (".fawn", ".adult", "") for sex in ("female", "male")]


def bucks(times, hunting=0.5):
    return 3 * 40 * np.exp(-hunting * np.asarray(times))


@pytest.mark.parametrize("engine", ["exact", "leap", "ode", "fixed"])
def test_the_sexes_are_reported_in_animals_and_change_no_run(engine):
    options = {"engine": engine} | {"ode": {}, "fixed": {"dt": 2**-10}}.get(engine, {"seed": 1})
    plain, table = (
        heronry.simulate(heronry.loads(text), **options).populations for text in (DEER, REPORTING)
    )
    assert list(plain)[2:] == ["Red deer.fawn", "Red deer.adult", "grass", "bucks"]
    assert table[list(plain)].equals(plain)
    sexes = table[[f"Red {name}" for name in SEXES]]
    assert sexes.iloc[0].tolist() == pytest.approx([33, 27, 180, 120, 213, 147])
    assert np.allclose(table["Red deer.male"], table["Red deer.adult"] - 180 + 27)
    assert set(sexes.dtypes) == {table["Red deer.adult"].dtype}


def test_every_other_way_to_a_row_has_them_in_animals():
    model = heronry.loads(REPORTING)
    column = model.columns.index("Red deer.adult.male")
    solved = Solver(model, [0, 2], ["hunting"]).solve([0.25])
    assert solved[:, column] == pytest.approx(bucks([0, 2], 0.25), rel=1e-5)
    table = heronry.simulate(model, engine="ode").populations
    assert model.evaluate("crowding", table)[0] == pytest.approx(2 * 49)
    assert model.evaluate("deer.male", table)[0] == pytest.approx(147)
    herd = heronry.EcosystemModel(model, seed=1)
    herd.harvest("deer.adult.male", 20)
    herd.datacollector.collect(herd)
    assert herd.datacollector.model_vars["Red deer.adult.male"] == [120, 100]


def test_each_sex_has_a_panel():
    figure = heronry.simulate(heronry.loads(REPORTING), engine="ode").plot()
    titles = " ".join(axes.get_title(loc) for axes in figure.axes for loc in ("left", "center"))
    assert titles.count("female") == 3


def test_a_species_without_sexes_cannot_report_them():
    with pytest.raises(InputError, match="report_sexes: the species needs two sexes"):
        heronry.loads("format = 1\nspecies.elk = { start = 1, report_sexes = true }")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,deer.adult.male,deer.male\n1,5,8\n", {"deer.adult.male": 5, "deer.male": 8}),
        ("year,Adult males,Females\n1,5,8\n", {"deer.adult.male": 5, "deer.female": 8}),
        ("year,male adults,Fawns\n1,5,8\n", {"deer.adult.male": 5, "deer.fawn": 8}),
        ("year,Deer,fawn,A deer\n1,13,5,8\n", {"deer.fawn": 5, "deer.adult": 8}),
        (
            ",Adult,,Fawn\nyear,female,male,male\n1,5,8,2\n",
            {"deer.adult.female": 5, "deer.adult.male": 8, "deer.fawn.male": 2},
        ),
        (
            "year,species,stage,sex,count\n1,deer,adult,M,5\n1,deer,adult,F,8\n1,deer,fawn,,2\n",
            {"deer.adult.male": 5, "deer.adult.female": 8, "deer.fawn": 2},
        ),
    ],
)
def test_headers_may_name_sexes(tmp_path, text, expected):
    (tmp_path / "t.csv").write_text(text)
    counts = read_table(tmp_path / "t.csv", stocks=["deer.fawn", "deer.adult", *SEXES]).counts
    assert counts.iloc[0].to_dict() == expected


@pytest.mark.slow
def test_a_fit_to_counts_of_one_sex_needs_no_column_of_results(tmp_path):
    rows = "".join(f"{year},{0.75 * bucks(year, 0.3)}\n" for year in range(1, 5))
    (tmp_path / "t.csv").write_text("year,Adult males\n" + rows)
    model = heronry.loads(DEER)
    fit = heronry.fit(model, tmp_path / "t.csv", vary=["hunting", "deer.adult.male"])
    assert fit.model.parameters["hunting"] == pytest.approx(0.3, rel=1e-3)
    starts = fit.model.document()["species"]["deer"]["stages"]["adult"]
    assert starts == pytest.approx({"female": 60, "male": 30}, rel=1e-3)
    assert fit.quality.loc["deer.adult.male", "errors"] == "normal"
    assert fit.model.columns == model.columns
