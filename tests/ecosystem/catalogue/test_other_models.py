"""The described behaviour of the remaining models."""

import numpy as np
import pandas as pd
import pytest

import heronry
from aggregate.equilibria import sweep
from calibration.published import period
from ecosystem.loading import load


@pytest.mark.parametrize("founders", [10, 20, 60, 100])
def test_the_pond_ends_the_same_however_many_bullfrogs_found_it(solve, founders):
    run = solve("pond", values={"founders": founders}, until=200, every=200)
    assert run["bullfrog.mature"].iloc[-1] == pytest.approx(55.88, abs=0.005)


@pytest.mark.parametrize("scenario", ["stock-adult-trout", "stock-trout-eggs"])
def test_stocking_trout_dents_the_bullfrogs_and_does_not_help_the_newts(solve, scenario):
    ratio = solve("pond", scenario).iloc[-1] / solve("pond").iloc[-1]
    assert 0.95 < ratio["bullfrog.mature"] < 1
    assert 0.9 < ratio["newt.mature"] < 1


def test_isle_royale_is_the_same_on_its_sources_rk4(solve):
    end = solve("isle-royale", engine="fixed").iloc[-1]
    assert end.moose == pytest.approx(1269.988, abs=0.0005)
    assert end.wolf == pytest.approx(23.2434, abs=0.00005)


def test_isle_royale_has_no_crashes(solve):
    run = solve("isle-royale")
    assert (run / run.cummax()).min().min() > 0.8


def test_lotka_volterra_keeps_its_invariant_and_cycles_in_about_ten_years(solve):
    run = solve("lotka-volterra", until=1960)
    hare, lynx = run.hare.to_numpy(), run.lynx.to_numpy()
    invariant = 0.0241 * hare - 0.8 * np.log(hare) + 0.0277 * lynx - 0.547 * np.log(lynx)
    assert np.ptp(invariant) < 1e-6
    assert period(run.index.to_numpy(), hare) == pytest.approx(10, abs=0.5)
    assert 0 < run.lynx.loc[:1910].idxmax() - run.hare.loc[:1910].idxmax() < 2.5


def test_lotka_volterra_misses_the_pelts_by_the_published_spread(solve, reference):
    pelts = pd.read_csv(
        reference / "census/hudson-bay-lynx-hare.csv", comment="#", skipinitialspace=True
    ).rename(columns=str.lower)
    run = solve("lotka-volterra", every=1)
    errors = np.log(pelts[["hare", "lynx"]].to_numpy() / run.to_numpy())
    # The posterior for each spread is 0.25, with an sd of 0.04.
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx(0.25, abs=0.04)


def test_lotka_volterra_has_a_prior_for_everything_that_is_fitted():
    model = load("lotka-volterra")
    assert set(model.structure.priors) == {"alpha", "beta", "gamma", "delta", "hare_0", "lynx_0"}
    assert all(model.spec.observation[stock].spread_prior for stock in ("hare", "lynx"))


def test_wolves_keep_the_forest_green(solve):
    # The equilibria, from setting each growth rate to zero by hand.
    with_wolves = [7500, 500, (0.15 * 0.0005 * 7500 - 0.2) / 0.006]
    without = [8000 / 3, 4400 / 3, 0]
    assert solve("plant-deer-wolf").iloc[-1].tolist() == pytest.approx(with_wolves, rel=0.01)
    returning = solve("plant-deer-wolf", "wolves-return")
    assert returning.loc[39.8].tolist() == pytest.approx(without, rel=0.02)
    assert returning.iloc[-1].tolist() == pytest.approx(with_wolves, rel=0.01)


def test_heavy_logging_drives_the_riders_away_and_light_logging_does_not(solve):
    heavy, light, none = (
        solve("logging-tourism", f"{how}-logging") for how in ("heavy", "light", "no")
    )
    assert heavy.forest.is_monotonic_decreasing
    assert heavy.visitors.iloc[-1] < 0.01 * heavy.visitors.max()
    assert 0.75 < light.visitors.iloc[-1] / none.visitors.iloc[-1] < 1
    assert light.timber_income.iloc[-1] > 0.8 * light.timber_income.iloc[0]


def test_clean_energy_takes_up_the_demand_that_pollution_leaves_unmet(solve):
    run, without = solve("energy-transition"), solve("energy-transition", "no-clean-energy")
    at_the_turn = run.loc[run.dirty_supply.idxmax()]
    assert at_the_turn.pollution > 0.5 * 1500
    assert at_the_turn.clean_supply < 0.1 * at_the_turn.dirty_supply
    assert run.clean_supply.iloc[-1] > 0.9 * run.demand.iloc[-1]
    assert (without.dirty_supply < 0.5 * without.demand).loc[100:].all()


@pytest.mark.slow
def test_enrichment_starts_a_cycle_where_the_formula_says():
    model = load("rosenzweig-macarthur").with_values({"handling_time": 0.27})  # nothing round
    a, h, e, m = 0.002, 0.27, 0.2, 0.4
    prey = m / (a * (e - m * h))
    points = sweep(model, "capacity", [1000, 12000]).bifurcations
    assert {point.kind: point.value for point in points} == pytest.approx(
        {"invasion threshold": prey, "Hopf point": 2 * prey + 1 / (a * h)}, rel=1e-8
    )


def test_real_predators_die_out_where_the_enriched_equations_recover(solve):
    """Prey would have to pass three troughs of a fortieth of an animal: a false alarm in 10,000."""
    late = solve("rosenzweig-macarthur", "enriched").iloc[200:]
    assert late["prey"].min() < 0.03 < 3000 < late["predator"].iloc[-200:].max()
    runs = heronry.simulate("rosenzweig-macarthur", scenario="enriched", replicates=3, seed=1)
    assert runs.populations.query("time == 150")["predator"].tolist() == [0, 0, 0]
