"""Life tables against worked sums and closed forms. `cohorts` gives the false-alarm rate."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abm.life_tables.survival import Births, Lifelines
from heronry import life_histories
from tests.abm.cohorts import Z, has_mean, is_binomial
from tests.abm.support import model

# An egg hatches after 0.5 with chance 1/e, and an adult then lives 1 on average.
NEWTS = """
parameters.fecundity = 3
species.newt.stages = { egg = 200, adult = 120 }
birth = [{ parent = "newt.adult", rate = "fecundity" }]
maturation = [{ from = "newt.egg", to = "newt.adult", after = 0.5, distribution = "fixed" }]
death = [{ of = "newt.egg", rate = 2 }, { of = "newt.adult", rate = 1 }]
"""


def lifelines(*stays):
    """From (entry, exit, how it ended, weight)."""
    entry, end, how, weights = map(np.array, zip(*stays, strict=True))
    return Lifelines(entry * 1.0, end * 1.0, how == "died", how == "moved", weights * 1.0)


def test_a_table_with_late_entry_censoring_and_weights():
    lines = lifelines(
        (0, 1, "died", 2),  # 2 of the 4 at risk
        (0, 1, "moved", 1),
        (1, 4, "died", 1),  # the last one
        (0, 2.5, "alive", 1),
        (1.5, 2, "died", 1),  # 1 of 3
    )
    assert list(lines.curve()["survivorship"]) == pytest.approx([1, 1 / 2, 1 / 3, 0])
    table = lines.life_table(2, Births(np.array([0.5, 3.0]), np.array([4.0, 6.0])))
    assert table.to_dict("list") == {
        "age": [0, 2],
        "survivorship": pytest.approx([1, 1 / 3]),
        "chance_of_death": pytest.approx([2 / 3, 1]),
        "expectancy": pytest.approx([1 + 1 / 2 + 2 / 3, 2]),
        "death_rate": pytest.approx([3 / 6.5, 1 / 2.5]),
        "birth_rate": pytest.approx([4 / 6.5, 6 / 2.5]),
        "deaths": [3, 1],
        "time_at_risk": [6.5, 2.5],
    }


def test_no_curve_crosses_ages_at_which_nobody_was_seen():
    lines = lifelines((0, 0.1, "died", 1), (3, 4, "died", 1), (3, 6, "alive", 1)).unbroken()
    assert lines.curve()[["age", "survivorship"]].to_numpy().tolist() == [
        [3, 1],
        [4, 0.5],
        [6, 0.5],
    ]
    assert lines.life_table(1, None)["expectancy"].isna().all()


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(0, 9), st.booleans(), st.integers(1, 4)), min_size=1))
def test_without_late_entry_the_curve_is_scipys(lives):
    lines = lifelines(*[(0, age, "died" if died else "alive", n) for age, died, n in lives])
    ages, died, weights = map(np.array, zip(*lives, strict=True))
    sample = stats.CensoredData.right_censored(ages.repeat(weights), ~died.repeat(weights))
    asked = np.arange(10.0)
    assert lines.survivorship(asked) == pytest.approx(stats.ecdf(sample).sf.evaluate(asked))
    table = lines.life_table(2, None)
    assert table["deaths"].sum() == weights @ died
    assert table["time_at_risk"].sum() == weights @ ages


@pytest.mark.slow
def test_a_short_run_of_mixed_ages_gives_the_whole_survivorship():
    """Nobody is followed for over 1 year of 5. The tolerance is 5 standard errors."""
    text = """
    species.vole = { start = 40000, starting_ages = [0, 4] }
    death = [{ of = "vole", at_age = { distribution = "weibull", shape = 2, scale = 2 } }]
    """
    table = life_histories(model(text), seed=1, until=1, age_step=1).life_table[1:4]
    expected = np.exp(-((table["age"] / 2) ** 2))
    assert list(table["survivorship"]) == pytest.approx(list(expected), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("max_records", [None, 600])
def test_whole_life_figures_match_their_closed_forms(max_records, plant_error):
    def runs(count):
        options = {"until": 12, "every": 12, "age_step": 0.5, "max_records": max_records}
        return [life_histories(model(NEWTS), seed=seed, **options) for seed in range(count)]

    results = runs(12)
    assert (results[0].histories["sample_weight"].max() > 4) == bool(max_records)
    summaries = pd.concat([each.summary for each in results])
    assert has_mean(summaries["life_expectancy"], (1 - 1 / np.e) / 2 + 1 / np.e)
    assert has_mean(summaries["net_reproduction"], 3 / np.e)
    assert has_mean(summaries["generation_time"], 0.5 + 1)
    tables = pd.concat([each.life_table for each in results]).set_index("age")
    assert has_mean(tables["survivorship"][1.5], np.exp(-2))
    assert has_mean(tables["death_rate"][0], 2)
    assert has_mean(tables["birth_rate"][1], 3)
    assert (tables["birth_rate"][0] == 0).all()
    if not max_records:
        plant_error("fecundity", 0.85)
        assert not has_mean([each.summary["net_reproduction"][0] for each in runs(12)], 3 / np.e)


def test_lifetime_young_are_geometric_and_the_recent_dead_do_not_bias_them():
    text = """
    species.vole = 2000
    birth = [{ parent = "vole", rate = 1 }]
    death = [{ of = "vole", rate = 1 }]
    """
    lives = life_histories(model(text), seed=1, until=16, every=4)
    counts = lives.offspring.set_index("offspring")["animals"]
    assert counts.sum() > 3000
    assert all(is_binomial(counts[n], counts.sum(), 0.5 ** (n + 1)) for n in range(4))
    every_death = lives.histories.query("died and parent.notna()")["offspring"]
    assert not has_mean(every_death, 1)
    # A critical branching process keeps a founder's line with chance 1 / (1 + t).
    lineages = lives.lineages.set_index("time")["lineages"]
    assert all(is_binomial(lineages[time], 2000, 1 / (1 + time)) for time in (0, 4, 16))


def test_the_pyramid_of_steady_arrivals_is_exponential_and_holds_everyone():
    text = """
    species.vole = { start = 0, female_share = 0.25 }
    arrival = [{ of = "vole", rate = 8000 }]
    death = [{ of = "vole", rate = 1 }]
    """
    lives = life_histories(model(text), seed=1, until=3, every=3, age_step=1)
    pyramid = lives.pyramid
    assert pyramid["animals"].sum() == lives.summary["alive"][0]
    shares = pyramid["sex"].map({"female": 0.25, "male": 0.75})
    expected = 8000 * shares * (np.exp(-pyramid["age"]) - np.exp(-pyramid["next_age"]))
    assert len(pyramid) == 6
    assert (abs(pyramid["animals"] - expected) < Z * np.sqrt(expected)).all()


def test_diet_and_fates_split_as_the_rates_do():
    text = """
    species = { owl = 4, vole = 4000, shrew = 2000 }
    death = [{ of = "vole", cause = "cold", rate = 3 }]
    predation = [
        { predator = "owl", prey = "vole", rate = 0.25 },
        { predator = "owl", prey = "shrew", rate = 1 },
    ]
    """
    lives = life_histories(model(text), seed=1, until=10, every=10)
    diet, fates = lives.diet.set_index("prey"), lives.fates.set_index(["species", "cause"])
    assert is_binomial(diet["eaten"]["vole"], 4000, 1 / 4)
    assert (diet["eaten"]["shrew"], diet["per_predator"]["shrew"]) == (2000, 2000 / (4 * 10))
    assert diet["share"]["shrew"] == 2000 / lives.histories["kills"].sum()
    assert fates["share"]["vole", "eaten by owl"] == diet["eaten"]["vole"] / 4000
    assert fates["mean_stay"]["shrew", "eaten by owl"] == pytest.approx(0.25, rel=Z / 2000**0.5)


def test_the_mean_frailty_of_survivors_falls_as_theory_says():
    text = """
    species.vole = { start = 20000, traits.frailty = { distribution = "exponential", mean = 1 } }
    death = [{ of = "vole", rate = "frailty" }]
    """
    traits = life_histories(model(text), seed=1, until=4, every=1).traits
    expected = 1 / (1 + traits["time"])  # the survivors' frailty is still exponential
    assert (abs(traits["mean"] / expected - 1) < Z / np.sqrt(traits["animals"])).all()
    assert (abs(traits["sd"] / expected - 1) < Z * np.sqrt(2 / traits["animals"])).all()


def test_an_even_aged_cohort_that_is_culled_at_the_very_end():
    text = """
    run = { start = 2000.1, until = 2000.4 }
    species.vole = 100
    harvest = [{ of = "vole", name = "cull", number = 30, at = 2000.4 }]
    """
    lives = life_histories(model(text), seed=1)
    assert lives.survivorship[["age", "survivorship"]].to_numpy().tolist() == [[0, 1], [0.3, 0.7]]
    assert list(lives.fates["cause"]) == ["cull"]
    assert lives.summary["life_expectancy"].isna().all()


def test_one_stage_gives_survival_within_it_and_no_whole_life_figures():
    lives = life_histories(model(NEWTS), of="newt.adult", seed=1, until=12, every=12, age_step=0.5)
    table = lives.life_table
    assert (table["age"][0], table["survivorship"][0]) == (0.5, 1)
    assert table["death_rate"][0] == pytest.approx(1, rel=Z / np.sqrt(table["deaths"][0]))
    assert lives.summary[["life_expectancy", "generation_time"]].isna().all(axis=None)
    assert "Only some stages of newt" in lives.notes[0]
    assert "founders of newt are left out" in lives.notes[1]
