"""Growth while rare, against published matrices, closed forms and runs of the equations."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import heronry


def grown(text, species=None, **options):
    found = heronry.growth(heronry.loads(f"format = 1\n{text}"), species=species, **options)
    return next(iter(found.species.values()))


def stage_model(stay, move_on, young, extra=""):
    survival = np.diag(stay) + np.diag(move_on, -1)
    stages = ", ".join(f"s{number} = 10" for number in range(len(stay)))
    rows = "".join(f"  {row},\n" for row in survival.tolist())
    return (
        f"species.a.stages = {{ {stages} }}\n[[matrix]]\nof = 'a'\n{extra}"
        f"fecundity = {young}\nsurvival = [\n{rows}]\n"
    )


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def printed(*figures):
    """Figures that hold to their last digit."""
    return [approx(float(f), abs=0.5 * 10.0 ** -len(f.partition(".")[2])) for f in figures]


def to_four_places(values):
    return approx(values, abs=5e-5)


# Crouse, Crowder and Caswell (1987), table 4.
LOGGERHEAD = (
    [0, 0.7370, 0.6610, 0.6907, 0, 0, 0.8089],
    [0.6747, 0.0486, 0.0147, 0.0518, 0.8091, 0.8091],
    [0, 0, 0, 0, 127, 4, 80],
)
# Caswell (2001), example 5.1.
WHALE = [0, 0.9111, 0.9534, 0.9804], [0.9775, 0.0736, 0.0452], [0, 0.0043, 0.1132, 0]

BEARS = """
[species.bear]
female_share = 0.5
max_age = 10
start.female = [0, 2, 2, 1, 2, 0, 1, 1, 0, 1, 0]
start.male = [0, 2, 2, 1, 2, 0, 1, 1, 0, 1, 0]
[environment]
breeding = { distribution = "beta", mean = 0.5, sd = 0.1 }
first_year = { distribution = "beta", mean = 0.5, sd = 0.1 }
later = { distribution = "beta", mean = 0.9, sd = 0.03 }
[[birth]]
parent = "bear"
ages = [2, 10]
at = 0.25
every = 1
share = "breeding"
litters = { 1 = 0.25, 2 = 0.25, 3 = 0.25, 4 = 0.25 }
needs_mate = true
[[death]]
of = "bear"
at = 0.75
every = 1
share = "1 - if(age == 0, first_year, later)"
[[ceiling]]
of = "bear"
number = 30
"""

PAIRS = """
parameters = { hens = 0.8, cocks = 0.4, brood = 1.5, daughters = 0.6 }
species.bird = { female_share = "daughters", start = 10 }
birth = [{ parent = "bird", at = 0.75, every = 1, clutch = "brood", females_per_male = 1 }]
death = [
    { of = "bird.female", at = 0.5, every = 1, share = "1 - hens" },
    { of = "bird.male", at = 0.5, every = 1, share = "1 - cocks" },
]
"""

TWO_STAGES = """
parameters = { b = 2, g = 0.5, m = 0.3, d = 0.2 }
species.a.stages = { young = 1, adult = 1 }
birth = [{ parent = "a.adult", rate = "b" }]
maturation = [{ from = "a.young", to = "a.adult", rate = "g" }]
death = [{ of = "a.young", rate = "m + total(a) / 50" }, { of = "a.adult", rate = "d" }]
"""

WEB = """
run.until = 200
parameters.K = 500
species = { hare = 100, lynx = 5 }
birth = [{ parent = "hare", rate = 1 }]
death = [{ of = "hare", rate = "hare / K" }, { of = "lynx", rate = 0.3 }]
[[predation]]
predator = "lynx"
prey = "hare"
rate = 0.02
handling_time = 0.1
efficiency = 0.2
"""


@pytest.mark.parametrize("source", ["file", "catalogue"])
def test_the_loggerhead_gives_its_published_figures(source):
    text = stage_model(*LOGGERHEAD)
    assert len(text.splitlines()) < 20
    found = grown(text) if source == "file" else heronry.growth("loggerhead")["turtle"]
    figures = [found.lambda_, found.R0, found.generation_time]
    assert figures == printed("0.945031", "0.36606", "17.775")
    values = printed("1.0000", "1.4007", "5.9955", "115.84", "568.78", "507.37", "587.67")
    assert list(found.reproductive_value) == values
    for column, expected in {
        "stable": [0.2065, 0.6698, 0.1146, 0.0066, 0.0004, 0.0003, 0.0018],
        "elasticity_stay": [0, 0.1807, 0.1187, 0.1385, 0, 0, 0.2295],
        "elasticity_move_on": [0.0510, 0.0510, 0.0510, 0.0510, 0.0390, 0.0386, 0],
        "elasticity_fecundity": [0, 0, 0, 0, 0.0121, 0.0003, 0.0386],
    }.items():
        assert list(found.stocks[column]) == to_four_places(expected)
    assert found.notes == () and found.stochastic is None


@pytest.mark.parametrize(
    ("scenario", "nests", "excluders"),
    [("nest-protection", 1, 0), ("excluder-devices", 0, 0.3), ("both", 1, 0.3)],
)
def test_the_loggerheads_measures_prevent_their_share_of_deaths(scenario, nests, excluders):
    matrix = np.diag(LOGGERHEAD[0]) + np.diag(LOGGERHEAD[1], -1)
    deaths = (1 - matrix.sum(axis=0)) * (1 - np.array([nests, 0, *[excluders] * 5]))
    matrix *= (1 - deaths) / matrix.sum(axis=0)
    matrix[0] = LOGGERHEAD[2]
    found = heronry.growth("loggerhead", scenario=scenario)["turtle"]
    assert found.matrix.to_numpy() == approx(matrix)
    assert (found.lambda_ > 1) == bool(excluders)


def test_the_five_stage_loggerhead():
    stay, young = [0, 0.703, 0.657, 0.682, 0.809], [0, 0, 0, 4.67, 61.90]
    found = grown(stage_model(stay, [0.675, 0.047, 0.019, 0.061], young))
    assert [found.lambda_] == printed("0.951561")


def test_whales_that_have_stopped_breeding_have_no_value():
    found = grown(stage_model(*WHALE))
    assert [found.lambda_, found.R0] == printed("1.025441", "2.01314")
    assert list(found.stable) == to_four_places([0.0370, 0.3161, 0.3229, 0.3240])
    assert list(found.reproductive_value) == to_four_places([1, 1.0490, 1.5713, 0])


def test_a_stage_that_outlasts_the_breeders_sets_lambda_but_not_r0():
    found = grown(stage_model([0.5, 1], [0.2], [0.3, 0]))
    assert (found.lambda_, found.R0) == approx((1, 0.6))
    assert found.generation_time == approx(math.log(0.6) / math.log(0.8))
    assert "For those that may, it is 0.8." in found.notes[0]


def test_sensitivities_are_the_slopes_of_lambda_even_at_empty_entries():
    found = grown(stage_model(*WHALE))
    matrix, nudges = found.matrix.to_numpy(), 1e-6 * np.eye(16).reshape(16, 4, 4)
    slopes = [(radius(matrix + each) - radius(matrix - each)) / 2e-6 for each in nudges]
    assert found.sensitivities.to_numpy().ravel() == approx(slopes, abs=1e-7)


def test_breeding_once_at_one_age_goes_in_waves():
    found = grown(stage_model([0, 0, 0], [0.5, 0.4], [0, 0, 40]))
    assert (found.lambda_, found.R0, found.generation_time) == approx((2, 8, 3))
    assert list(found.stable) == approx(np.array([1, 0.25, 0.05]) / 1.3)
    assert list(found.reproductive_value) == approx([1, 4, 20])
    assert "waves" in found.notes[0]


def test_a_species_that_just_replaces_itself_has_its_mean_age_of_parents():
    found = grown(stage_model([0, 0], [0.5], [0.25, 1.5]))
    assert (found.lambda_, found.generation_time) == approx((1, 0.25 + 2 * 0.75))


def test_a_species_with_no_young_that_all_die_has_lambda_0():
    found = grown(stage_model([0, 0], [0.5], [0, 0]))
    assert (found.lambda_, found.R0) == (0, 0) and found.stable.isna().all()


@pytest.mark.parametrize("every", [5, 0.25])
def test_lambda_is_for_the_matrixs_own_interval(every):
    found = grown(stage_model(*WHALE, extra=f"every = {every}\n"))
    assert (found.lambda_, found.interval) == approx((1.025441, every))
    assert found.generation_time == approx(every * math.log(2.01314) / math.log(1.025441), 1e-4)


@pytest.mark.parametrize(
    "harvest", ["every = 4", "every = 1, when = 'mod(time, 4) == 0'", "every = 4, at = 0.3"]
)
def test_a_harvest_every_few_years_is_spread_over_them(harvest):
    found = grown(f"harvest = [{{ of = 'a', share = 0.2, {harvest} }}]\n" + stage_model(*WHALE))
    assert (found.lambda_, found.interval) == approx((1.025441 * 0.8**0.25, 1))


def test_the_vortex_manuals_default_case():
    found = grown(BEARS, cycles=0)
    figures = [found.lambda_, found.r, found.R0, found.generation_time]
    assert figures == printed("1.1156", "0.1094", "1.7229", "4.97")
    ages = (0.9 / found.lambda_) ** np.arange(10)
    assert list(found.classes["stable"]) == approx(np.tile(ages / ages.sum() / 2, 2))
    assert found.classes.index[0] == "bear.female, age 1"


def test_a_class_that_no_animal_can_reach_does_not_count():
    found = grown("""
        species.a = { plus_group = 3, stages = { young = 5, adult = 0 } }
        birth = [{ parent = "a.adult", at = 0.5, every = 1, share = 0.1 }]
        maturation = [{ from = "a.young", to = "a.adult", ages = [1, 1], every = 1, share = 1 }]
        death = [{ of = "a.adult", at = 0.9, every = 1, share = 0.3 }]
    """)
    assert found.lambda_ == approx(0.8)


@pytest.mark.slow
def test_with_monogamy_the_rarer_sex_sets_the_growth():
    """Each surviving cock makes a pair, so λ = cocks × (1 + brood × the share of sons)."""
    found = grown(PAIRS.replace("hens = 0.8", "hens = 0.5"))
    growth, daughters = 0.4 * (1 + 1.5 * 0.4), 0.4 * 1.5 * 0.6
    hens_per_cock = daughters / (growth - 0.5)
    assert found.lambda_ == approx(growth)
    assert found.classes["stable"].iloc[0] == approx(hens_per_cock / (1 + hens_per_cock))
    assert list(found.classes["reproductive_value"]) == approx([0, 1], abs=1e-6)
    assert approx(found.R0) == daughters / hens_per_cock / (1 - 0.5)
    elasticities = {"cocks": 1, "daughters": -0.9 / 1.6, "brood": 0.6 / 1.6}
    assert found.parameters["elasticity"].to_dict() == approx(elasticities)


def test_where_the_sexes_just_match_lambda_has_a_kink():
    found = grown(PAIRS, values={"cocks": 0.8, "daughters": 0.5})
    assert found.lambda_ == approx(0.8 * 1.75)
    slopes = found.parameters["sensitivity"]
    assert slopes["brood"] == approx(0.4) and slopes[["hens", "cocks", "daughters"]].isna().all()


def test_constant_rates_follow_euler_and_lotka():
    found = grown(TWO_STAGES)
    rate = brentq(lambda r: 2 * 0.5 / ((r + 0.8) * (r + 0.2)) - 1, 0, 5, xtol=1e-14)
    assert (found.r, found.lambda_, found.R0) == approx((rate, math.exp(rate), 1 / 0.16))
    assert found.stable.iloc[1] / found.stable.iloc[0] == approx(0.5 / (rate + 0.2))
    assert found.reproductive_value.iloc[1] == approx(2 / (rate + 0.2))
    slope = 0.5 / (2 * rate + 1)  # of r in b, from the same equation
    assert found.parameters.loc["b"].tolist() == approx([2, slope * math.exp(rate), 2 * slope])


def test_sub_stages_make_a_gamma_wait_and_add_up_to_their_stock():
    found = grown(TWO_STAGES.replace('rate = "g"', 'after = 2, distribution = "gamma", shape = 3'))
    rate = brentq(lambda r: 2 * (1.5 / (r + 1.8)) ** 3 / (r + 0.2) - 1, 0, 5)
    assert (found.r, found.R0) == approx((rate, 2 * (1.5 / 1.8) ** 3 / 0.2))
    assert found.stable["a.young"] == approx(found.classes["stable"][:3].sum())


@pytest.mark.slow
def test_a_total_rate_gives_the_values_of_those_it_follows():
    total = grown(TWO_STAGES.replace('rate = "b"', 'total_rate = "b * a.adult + 0.3 * a.young"'))
    values, vectors = np.linalg.eig(np.array([[0.3 - 0.8, 2], [0.5, -0.2]]).T)
    left = vectors[:, values.argmax()]
    assert (total.r, total.reproductive_value.iloc[1]) == approx((values.max(), left[1] / left[0]))


def test_a_timed_wait_is_said_to_have_a_stand_in():
    found = grown(TWO_STAGES.replace('rate = "g"', 'after = 2, distribution = "fixed"'))
    assert "stands in" in found.notes[0] and '"a.young to a.adult"' in found.notes[0]


def test_one_seasonal_stock_grows_at_its_mean_rate():
    found = grown("""
        time_unit = "day"
        run.until = 3650
        species.a = 1
        birth = [{ parent = "a", rate = "0.01 * (1 + sin(2 * pi * time / 365))" }]
        death = [{ of = "a", rate = 0.008, season = [0.75, 0.25] }]
    """)
    assert (found.interval, found.r, found.R0) == approx((365, 0.006, 2.5))


@pytest.mark.slow
def test_a_breeding_season_gives_the_product_of_its_parts():
    found = grown(TWO_STAGES.replace('rate = "b"', 'rate = "b", season = [0.2, 0.45]'))

    def year(b):
        quiet, breeding = (np.array([[-0.8, each], [0.5, -0.2]]) for each in (0, b))
        return expm(0.55 * quiet) @ expm(0.25 * breeding) @ expm(0.2 * quiet)

    assert found.matrix.to_numpy() == approx(year(2))
    assert radius(year(2 / found.R0)) == approx(1)


@pytest.mark.slow
def test_smooth_seasons_give_the_floquet_multiplier():
    found = grown(TWO_STAGES.replace('rate = "b"', 'rate = "b * (1 + cos(2 * pi * time))"'))

    def drift(time, state):
        rates = np.array([[-0.8, 2 * (1 + math.cos(2 * math.pi * time))], [0.5, -0.2]])
        return (rates @ state.reshape(2, 2)).ravel()

    year = solve_ivp(drift, (0, 1), np.eye(2).ravel(), rtol=1e-11, atol=1e-13).y[:, -1]
    assert found.lambda_ == approx(radius(year.reshape(2, 2)), rel=1e-6)


@pytest.mark.parametrize(("others", "hares", "lynxes"), [("start", 100, 5), ("settled", 500, 0)])
def test_the_others_are_at_their_start_or_where_they_settle(others, hares, lynxes):
    young = 0.2 * 0.02 * hares / (1 + 0.002 * hares)
    lynx, hare = (grown(WEB, name, others=others) for name in ("lynx", "hare"))
    assert (lynx.r, lynx.R0, hare.r) == approx((young - 0.3, young / 0.3, 1 - 0.02 * lynxes))
    assert lynx.parameters["elasticity"].get("K", 0) == approx(young / 2 * (not lynxes), rel=1e-4)
    assert lynx.notes == hare.notes == ()


def test_settled_others_keep_their_turn_within_a_moment():
    """At each turn of the year the prey double, the predator breeds, and the ceiling acts."""
    text = """
        species = { prey = 10, hunter = 1 }
        birth = [
            { parent = "prey", every = 1 },
            { parent = "hunter", every = 1, share = "prey / 400" },
        ]
        ceiling = [{ of = "prey", number = 100 }]
        release = [{ of = "hunter", at = 3, every = 1, number = 5 }]
        harvest = [{ of = "prey", every = 1, share = "min(hunter, 0.9)" }]
    """
    assert grown(text, "hunter", others="settled").lambda_ == approx(1.5)


def test_others_that_still_change_are_reported():
    assert "still changing" in grown(WEB, "lynx", others="settled", at=2).notes[0]


def test_releases_arrivals_and_quotas_are_no_part_of_growth():
    outside = """
        release = [{ name = "stocking", of = "a.young", at = 0.5, every = 1, number = 9 }]
        arrival = [{ name = "strays", of = "a.adult", rate = 3 }]
        harvest = [{ name = "quota", of = "a.adult", total_rate = 2 }]
    """
    found = grown(TWO_STAGES + outside)
    assert found.r == approx(grown(TWO_STAGES).r)
    assert all(name in found.notes[0] for name in ("stocking", "strays", "quota"))


def test_a_number_taken_in_proportion_is_a_share():
    harvest = "harvest = [{ of = 'a', every = 1, number = '0.1 * total(a)' }]\n"
    assert grown(harvest + stage_model(*WHALE)).lambda_ == approx(1.025441 * 0.9)


def test_a_rate_that_cancels_at_low_numbers_keeps_its_limit():
    text = "species.a = 10\nbirth = [{ parent = 'a', total_rate = '40 * (1 - exp(-a / 100))' }]"
    assert grown(text).r == approx(0.4, rel=1e-6)


def test_a_rate_with_no_limit_gives_no_growth_rate():
    found = heronry.growth("isle-royale")["wolf"]
    assert math.isnan(found.lambda_) and '"wolf births"' in found.notes[0]


@pytest.mark.parametrize(("at", "rate"), [(None, 0.1), (5, 0.5), (25, 0.2)])
def test_conditions_are_those_of_the_end_or_of_a_chosen_time(at, rate):
    text = """
        parameters.b = 0.5
        species.a = 1
        birth = [{ parent = "a", rate = "b" }]
        trigger = [{ at = 20, set = { b = 0.2 } }]
        harvest = [{ of = "a", rate = 0.1, during = [30, inf] }]
    """
    assert grown(text, at=at).r == approx(rate)


def test_survivals_that_pass_1_when_rare_are_refused():
    text = "species.a = 5\nmatrix = [{ of = 'a', survival = [['6 / (5 + a)']] }]"
    with pytest.raises(heronry.InputError, match="over 1 while the species is rare"):
        grown(text)


# Each has the λ of its mean environment, and the mean and the sd of a year's log of growth.
BASE = 0.25 + math.sqrt(0.0625 + 0.4)  # the λ of [[0, 1], [0.4, 0.5]]
VARYING = {
    "commuting matrices": (
        """
        species.a.stages = { young = 1, adult = 1 }
        [[matrix]]
        of = "a"
        one_of = [
            { chance = 0.7, survival = [[0, 0], [0.6, 0.75]], fecundity = [0, 1.5] },
            { chance = 0.3, survival = [[0, 0], [0.2, 0.25]], fecundity = [0, 0.5] },
        ]
        """,
        1.2 * BASE,
        math.log(BASE * 1.5**0.7 * 0.5**0.3),
        math.log(3) * math.sqrt(0.21),
    ),
    "lognormal young": (
        """
        species.a = 1
        environment.young = { distribution = "lognormal", median = 1.1, log_sd = 0.5 }
        matrix = [{ of = "a", projection = [["young"]] }]
        """,
        1.1 * math.exp(0.125),
        math.log(1.1),
        0.5,
    ),
    "catastrophes at a rate": (
        """
        species.a = 1
        birth = [{ parent = "a", rate = 0.3 }]
        catastrophe = [{ rate = 0.2, kills = { a = 0.75 } }]
        """,
        math.exp(0.3 - 0.2 * 0.75),
        0.3 + 0.2 * math.log(0.25),
        math.log(4) * math.sqrt(0.2),
    ),
    "yearly catastrophes": (
        """
        species.a = 1
        birth = [{ parent = "a", rate = 0.3 }]
        catastrophe = [{ chance = 0.2, at = 0.5, kills = { a = 0.75 } }]
        """,
        math.exp(0.3) * (1 - 0.2 * 0.75),
        0.3 + 0.2 * math.log(0.25),
        math.log(4) * 0.4,
    ),
}


@pytest.mark.parametrize("case", VARYING)
def test_the_stochastic_rate_is_the_mean_of_the_logarithm(case):
    """Over all the cases, a false alarm has a chance of about 1 in 1,000."""
    text, mean_growth, rate, spread = VARYING[case]
    found, error = grown(text, cycles=4000), spread / math.sqrt(4000)
    assert found.lambda_ == approx(mean_growth)
    assert abs(found.stochastic["r"] - rate) < 4 * error
    assert abs(found.stochastic["r"] - found.r) > 4 * error  # the usual mistake would be caught
    assert 0.55 < found.stochastic["standard_error"] / error < 1.45


@pytest.mark.slow
def test_the_stochastic_rate_is_that_of_the_equations_in_the_same_weather():
    """With monogamy, rates, set times and both kinds of catastrophe, but nothing to crowd it."""
    text = """
        format = 1
        run = { until = 205, every = 5 }
        species.bird = { female_share = 0.6, start = { female = 10, male = 10 } }
        derived = { chill = 0.3, eggs = 2 }  # named, so that no time goes on their elasticities
        environment.cold = { distribution = "gamma", mean = "chill", sd = 0.2, every = 0.4 }
        environment.brood = { distribution = "gamma", mean = "eggs", sd = 1, autocorrelation = 0.5 }
        birth = [{ parent = "bird", every = 1, clutch = "brood", females_per_male = 2 }]
        death = [{ of = "bird.female", rate = 0.4 }, { of = "bird.male", rate = "0.4 + cold" }]
        catastrophe = [
            { rate = 0.3, kills = { "bird.male" = 0.5 } },
            { chance = 0.2, at = 0.5, kills = { bird = 0.3 }, cuts_breeding = { bird = 0.5 } },
        ]
    """
    stable = heronry.growth(heronry.loads(text), cycles=0)["bird"].classes["stable"]
    model = heronry.loads(text).with_values(stable.to_dict())
    found = heronry.growth(model, cycles=200, seed=3)["bird"]
    sizes = heronry.simulate(model, engine="ode", seed=3).populations["bird"].to_numpy()
    assert found.stochastic["r"] == approx(math.log(sizes[-1] / sizes[1]) / 200, abs=1e-6)


def test_weather_may_open_a_way_that_its_mean_keeps_shut():
    """Eggs hatch only in the wetter 40% of years, and the hatchlings lay three each and die."""
    found = grown(
        """
        species.a.stages = { egg = 10, adult = 0 }
        environment.rain = { distribution = "uniform", low = 0, high = 1 }
        maturation = [{ from = "a.egg", to = "a.adult", at = 0.2, every = 1, share = "rain > 0.6" }]
        birth = [{ parent = "a.adult", at = 0.5, every = 1, clutch = 3 }]
        death = [{ of = "a.adult", at = 0.8, every = 1, share = 1 }]
        """,
        cycles=1000,
    )
    error = math.log(3) * math.sqrt(0.24 / 1000)  # 4 of these is a false alarm in 16,000
    assert found.r == 0
    assert found.stochastic["r"] == approx(0.4 * math.log(3), abs=4 * error)


def test_a_daily_step_keeps_its_length_and_its_census_in_calendar_years():
    found = grown("""
        run = { start = 1990, until = 2090 }
        species.a.stages = { young = 1, adult = 1 }
        birth = [{ parent = "a.adult", at = "1990 + 0.5 / 365", every = "1 / 365", share = 0.1 }]
        maturation = [{ from = "a.young", to = "a.adult", every = "1 / 365", share = 0.2 }]
    """)
    assert found.interval == 1 / 365
    assert found.matrix.to_numpy() == approx(np.array([[0.8, 0.08], [0.2, 1.02]]))


@pytest.mark.parametrize("others", ["start", "settled"])
@pytest.mark.parametrize("scale", [1, 100])
def test_crowding_through_a_delayed_census_vanishes_too(others, scale):
    text = f"""
        run.scale = {scale}
        species = {{ a = 50, b = 20 }}
        pools.believed = {{ follows = "counted + b", delay = 1 }}
        pools.counted = {{ follows = "a", delay = 2 }}
        birth = [{{ parent = "a", rate = 0.5 }}]
        death = [{{ of = "a", rate = "believed / 100" }}]
    """
    found = grown(text, "a", others=others)
    assert found.r == approx(0.5 - 20 / 100)
    assert found.demography.others == ("b",) and "caught up" in found.notes[-1]


@pytest.mark.parametrize("pace", ["at = 0.25, every = 1", "rate = 1, season = [0.2, 0.3]"])
@pytest.mark.parametrize("shot", [0.99, 1])
def test_a_line_warns_if_no_male_lives_to_breed(pace, shot):
    found = grown(f"""
        species.a = {{ female_share = 0.5, plus_group = 2, start = 10 }}
        birth = [{{ parent = "a", ages = [2, inf], needs_mate = true, {pace} }}]
        harvest = [{{ of = "a.male", at = 0.8, every = 1, share = {shot} }}]
    """)
    assert any("No male" in note for note in found.notes) == (shot == 1)
    assert "a.female, age 2+" in found.classes.index


@pytest.mark.parametrize(
    ("share", "is_lost"),
    [("a / (a + 10)", True), ("if(a >= 2, 0.5, 0)", True), ("0.01 + a / 100", False)],
)
def test_a_line_names_the_births_that_rarity_stops(share, is_lost):
    found = grown(f"species.a = 50\nbirth = [{{ parent = 'a', every = 1, share = '{share}' }}]")
    assert any('"a births" while it is rare' in note for note in found.notes) == is_lost


@pytest.mark.parametrize(("at", "factor"), [(None, 1), (10, 0.5)])
def test_a_line_names_an_event_that_is_out_of_its_time(at, factor):
    text = """
        run.until = 30
        species.a = 50
        harvest = [
            { name = "cull", of = "a", every = 1, share = 0.5, during = [5, 30] },
            { name = "never", of = "a", every = 1, share = 0, during = [5, 30] },
        ]
    """
    found = grown(text, at=at)
    assert found.lambda_ == approx(factor)
    assert any('of "cull" then' in note for note in found.notes) == (at is None)


def test_the_means_of_the_weather_count_as_parameters():
    text = """
        parameters.usual = 0.8
        species.a = 50
        environment.breeding = { distribution = "beta", mean = 0.5, sd = 0.1 }
        environment.survival = { distribution = "beta", mean = "usual", sd = 0.1 }
        birth = [{ parent = "a", at = 0.2, every = 1, share = "breeding" }]
        death = [{ of = "a", at = 0.7, every = 1, share = "1 - survival" }]
    """
    table = grown(text, cycles=0).parameters  # λ = (1 + breeding) × survival
    assert list(table.index) == ["usual", "breeding"]
    assert table.loc["breeding"].tolist() == approx([0.5, 0.8, 1 / 3])
