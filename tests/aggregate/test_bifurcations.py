"""The points and cycles of a sweep, against closed forms and SciPy.

Each sweep has only a few values, so nothing here could come from its grid.
"""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from aggregate.equilibria import sweep
from ecosystem.loading import load

pytestmark = pytest.mark.slow

R, A, H, E, M = 1.3, 0.02, 0.4, 0.25, 0.21
PREY = M / (A * (E - M * H))
HOPF = 2 * PREY + 1 / (A * H)
ENRICHED = f"""
parameters.K = 100
species = {{ prey.start = 50, predator.start = 10 }}
birth = [
    {{ parent = "prey", rate = {R} }},
    {{ parent = "predator", rate = "{E * A} * prey / (1 + {A * H} * prey)" }},
]
death = [{{ of = "prey", rate = "{R} * prey / K" }}, {{ of = "predator", rate = {M} }}]
predation = [{{ predator = "predator", prey = "prey", rate = "{A} / (1 + {A * H} * prey)" }}]
"""


def single(birth, death, more=""):
    return f"""
    parameters.p = 0.5
    species.n.start = 50
    birth = [{{ parent = "n", rate = "{birth}" }}]
    death = [{{ of = "n", rate = "{death}" }}]
    {more}
    """


def pools(**rates):
    flows = ", ".join(f'{{ to = "{n}", two_way = true, rate = "{r}" }}' for n, r in rates.items())
    starts = "".join(f"pools.{n} = {{ start = 0.5, can_be_negative = true }}\n" for n in rates)
    return f"parameters.p = 0\n{starts}flow = [{flows}]"


def swept(model, low, high, count=5, parameter="p"):
    return sweep(model, parameter, np.linspace(low, high, count).tolist())


def named(diagram, figures=8):
    return [
        (p.species or p.kind, pytest.approx(p.value, rel=10**-figures, abs=1e-9), p.side)
        for p in diagram.bifurcations
    ]


@pytest.mark.parametrize(("low", "high"), [(10, 1000), (PREY / 2, 2 * HOPF - PREY / 2)])
def test_enrichment_lets_predators_in_and_then_starts_a_cycle(model, low, high):
    """The first range has both points in its first step, and the second has a value on one."""
    diagram = swept(model(ENRICHED), low, high, parameter="K")
    assert named(diagram) == [("predator", PREY, "above"), ("Hopf point", HOPF, "above")]
    hopf = diagram.bifurcations[1]
    predators = R * (1 - PREY / HOPF) * (1 + A * H * PREY) / A
    assert hopf.stocks == pytest.approx({"prey": PREY, "predator": predators})
    determinant = M * A * predators / (1 + A * H * PREY) ** 2
    assert hopf.period == pytest.approx(2 * math.pi / math.sqrt(determinant))
    assert (hopf.criticality, hopf.changes_stability, diagram.notes) == ("supercritical", True, ())


def test_the_highs_lows_and_period_of_a_cycle_are_scipys(model):
    def drift(_, state, capacity):
        prey, predators = state
        kills = A * prey * predators / (1 + A * H * prey)
        return [R * prey * (1 - prey / capacity) - kills, E * kills - M * predators]

    turns = [lambda t, state, k, i=i: drift(t, state, k)[i] for i in (0, 1)]
    cycles = sweep(model(ENRICHED), "K", [200, 300, 600]).cycles
    assert [cycle.value for cycle in cycles] == [300, 600]
    for cycle in cycles:
        options = {"args": (cycle.value,), "events": turns, "rtol": 1e-9, "atol": 1e-12}
        solved = solve_ivp(drift, (0, 900), [50, 10], "DOP853", **options)
        for index, stock in enumerate(("prey", "predator")):
            extremes = sorted(solved.y_events[index][-2:, index])
            assert [cycle.lows[stock], cycle.highs[stock]] == pytest.approx(extremes, rel=1e-5)
        assert cycle.period == pytest.approx(solved.t_events[0][-1] - solved.t_events[0][-3])


def spiral(growth):
    """The radius grows at `growth`, in which r2 is its square, and it turns once in π."""
    growth = growth.replace("r2", "(x^2 + y^2)")
    return pools(x=f"({growth}) * x - 2 * y", y=f"({growth}) * y + 2 * x")


def test_a_cycle_is_exact_beside_its_hopf_point_where_no_run_would_settle(model):
    cycles = sweep(model(spiral("p - r2")), "p", [-1e-4, 1e-4, 4e-4]).cycles
    assert [cycle.highs["x"] for cycle in cycles] == pytest.approx([0.01, 0.02], rel=1e-4)
    assert [cycle.period for cycle in cycles] == pytest.approx([math.pi] * 2)


def test_a_subcritical_hopf_point_has_a_large_cycle_on_both_sides(model):
    diagram = sweep(model(spiral("p + r2 - r2^2")), "p", [-0.4, -0.2, -0.1, 0.15])
    assert named(diagram) == [("Hopf point", 0, "above")]
    assert diagram.bifurcations[0].criticality == "subcritical"
    radii = {p: math.sqrt(0.5 + math.sqrt(0.25 + p)) for p in (-0.2, -0.1, 0.15)}
    assert {c.value: -c.lows["y"] for c in diagram.cycles} == pytest.approx(radii, rel=1e-5)


def test_a_neutral_saddle_is_no_hopf_point(model):
    diagram = swept(model(pools(x="p * x + y", y="x")), -1, 1.3)  # the trace is p
    assert [point.equilibrium.stability for point in diagram.points] == ["unstable"] * 5
    assert diagram.bifurcations == diagram.cycles == ()


def test_a_lotka_volterra_centre_is_no_hopf_point(model):
    hares = model("""
    parameters = { deaths = 0.5, crowding = 0 }
    species = { hare.start = 1, lynx.start = 0.5 }
    birth = [
        { parent = "hare", rate = "1 + max(-crowding, 0) * hare" },
        { parent = "lynx", rate = "hare" },
    ]
    death = [
        { of = "hare", rate = "lynx + max(crowding, 0) * hare" },
        { of = "lynx", rate = "deaths" },
    ]
    """)
    diagram = swept(hares, 0.3, 2, parameter="deaths")
    assert diagram.bifurcations == diagram.cycles == ()
    diagram = swept(hares, -0.1, 0.13, 3, parameter="crowding")
    assert (named(diagram), diagram.cycles) == ([("centre", 0, "below")], ())


@pytest.mark.parametrize("high", [37, 50, 25.001])
def test_a_quota_folds_at_the_maximum_sustainable_yield(model, high):
    quota = model(single(1, "n / 100", 'harvest = [{ of = "n", total_rate = "p" }]'))
    diagram = swept(quota, 0, high)
    assert (named(diagram), diagram.notes) == ([("fold", 25, "below")], ())
    assert diagram.bifurcations[0].stocks == pytest.approx({"n": 50})


def stable_extinction(diagram):
    stable = [s.points for s in diagram.stretches if s.stability == "stable"]
    (empty,) = (points for points in stable if not any(p.equilibrium.stocks["n"] for p in points))
    return sorted([empty[0].value, empty[-1].value])


@pytest.mark.parametrize(("quota", "least"), [("p", 0), ("max(p - 10, 0)", 10)])
def test_extinction_is_stable_under_any_quota_at_all(model, quota, least):
    fished = model(single(1, "n / 100", f'harvest = [{{ of = "n", total_rate = "{quota}" }}]'))
    assert stable_extinction(swept(fished, 0, 20, 3)) == [least, 20]


@pytest.mark.parametrize("least", [0, 0.3])
def test_a_stable_range_starts_where_neutrality_ends(model, least):
    diagram = swept(model(single(1, f"1 + max(p - {least}, 0) + n / 100")), 0, 1, 3)
    assert stable_extinction(diagram) == pytest.approx([least, 1], rel=1e-4)


def test_an_allee_effect_folds(model):
    diagram = swept(model(single("n / (20 + n)", "p + n / 100")), 0.01, 0.5)
    assert named(diagram) == [("fold", (1 - math.sqrt(0.2)) ** 2, "below")]


@pytest.mark.parametrize("count", [2, 6])
def test_the_budworm_has_two_folds_even_between_two_values(model, count):
    diagram = swept(model(single("p", "p * n / 10 + n / (1 + n^2)")), 0.2, 0.8, count)
    sizes = sorted(np.roots([2, -10, 0, 10]))[1:]  # where K = 2n³ / (n² − 1)
    upper, lower = (2 * n**3 / (1 + n**2) ** 2 for n in sizes)
    assert named(diagram) == [("fold", lower, "above"), ("fold", upper, "below")]
    assert all(point.changes_stability for point in diagram.bifurcations)


def test_a_fold_at_a_kink(model):
    diagram = swept(model(single("0.3 + min(n, 30) / 30", "p + n / 100")), 0.1, 1.4)
    assert named(diagram, 5) == [("n", 0.3, "below"), ("fold", 1, "below")]


def test_a_centre_that_ends_at_a_kink_is_nowhere_called_stable():
    diagram = sweep(load("deer"), "min_loss_time", [2.2, 2.3, 2.4])
    assert {stretch.stability for stretch in diagram.stretches} == {"neutral"}
    assert "could not be followed past min_loss_time = 2.311" in diagram.notes[0]


def test_a_pool_with_one_two_way_flow_folds(model):
    flow = 'flow = [{ to = "x", two_way = true, rate = "p - (x - 3)^2" }]'
    diagram = swept(model(f"parameters.p = 1\npools.x.start = 4\n{flow}"), -1, 2)
    assert named(diagram) == [("fold", 0, "above")]


def test_a_pitchfork_is_a_branch_point_and_no_fold(model):
    diagram = swept(model(pools(x="(p - 1) * (x - 2) - (x - 2)^3")), 0, 2.3)
    assert named(diagram, 5) == [("branch point", 1, "above")]


def test_each_level_of_a_food_chain_comes_in_at_its_threshold(model):
    chain = model("""
    parameters.p = 1
    species = { plant.start = 5, vole.start = 1, owl.start = 1 }
    birth = [
        { parent = "plant", rate = 1 },
        { parent = "vole", rate = "0.03 * plant" },
        { parent = "owl", rate = "0.05 * vole" },
    ]
    death = [
        { of = "plant", rate = "plant / p + 0.1 * vole" },
        { of = "vole", rate = "0.2 + 0.3 * owl" },
        { of = "owl", rate = 0.15 },
    ]
    """)
    diagram = swept(chain, 1, 70, 2)  # neither value has voles without owls
    voles, owls = 0.2 / 0.03, 0.2 / 0.03 / (1 - 0.1 * 3)
    assert named(diagram) == [("vole", voles, "above"), ("owl", owls, "above")]
    stable = [[p.value for p in s.points] for s in diagram.stretches if s.stability == "stable"]
    ends = sorted([min(values), max(values)] for values in stable)
    assert ends == [pytest.approx(pair) for pair in ([1, voles], [voles, owls], [owls, 70])]


def test_a_seasonal_breeder_invades_by_its_mean_rate_and_swings_as_scipy_has_it(model):
    diagram = sweep(model(single("1 + sin(2 * pi * time)", "p + n / 100")), "p", [0.4, 1.3])
    assert named(diagram, 6) == [("n", 1, "below")]
    solved = solve_ivp(
        lambda t, n: n * (0.6 + math.sin(2 * math.pi * t) - n / 100),
        (0, 40),
        [60],
        "DOP853",
        t_eval=np.linspace(39, 40, 2000),
        rtol=1e-9,
    )
    extremes = [diagram.cycles[0].lows["n"], diagram.cycles[0].highs["n"]]
    assert extremes == pytest.approx([solved.y.min(), solved.y.max()], rel=1e-5)


def test_rickers_map_doubles_its_period_at_two_and_later_never_repeats(model):
    ricker = model("""
    parameters.p = 1
    species.n.start = 50
    trigger = [{ at = 1, every = 1, set = { n = "n * exp(p * (1 - n / 100))" } }]
    """)
    diagram = sweep(ricker, "p", [1.5, 2.3, 2.6, 3])
    assert named(diagram, 6) == [("period doubling", 2, "above")]
    assert [cycle.period for cycle in diagram.cycles] == [1, 2, 4, None]
    low = brentq(lambda n: n * (1 + math.exp(2.3 * (1 - n / 100))) - 200, 1, 99)
    cycle = diagram.cycles[1]
    assert [cycle.lows["n"], cycle.highs["n"]] == pytest.approx([low, 200 - low])
    assert diagram.cycles[3].highs["n"] == pytest.approx(100 * math.exp(2) / 3, rel=0.02)
