"""Landscapes that are written in the model file: what they mean, and what is refused."""

import math
import pickle

import numpy as np
import pytest

from ecosystem import variations
from ecosystem.errors import InputError
from ecosystem.landscapes import links
from ecosystem.landscapes.weather import PatchWeather, Seeding
from ecosystem.loading import loads
from ecosystem.timeline import Timeline

NEWTS = """format = 1
parameters = { K = 40, reach = 500 }
derived.crowding = "newt / K"
pools.algae = 1
species.newt = 10
species.deer = { start = 8, female_share = 0.75 }
species.frog.stages = { egg = 0, adult = 2 }
species.frog.traits.size = { distribution = "fixed", value = 1 }
"""
# The sides of this triangle are 300 from A to B, 400 from A to C and 500 from B to C.
TRIANGLE = """patches = [
    { patch = "A", x = 1000, y = 1000, area = 2, K = 10 },
    { patch = "B", x = 1300, y = 1000, newt = 3 },
    { patch = "C", x = 1000, y = 1400, area = 0.5 },
]
"""
NOWHERE = 'patches = [{ patch = "A" }, { patch = "B" }]\n'
MOVE = '[[dispersal]]\nof = "newt"\n'
CARRY = '[[translocation]]\nof = "newt"\nfrom = "A"\n'
RAIN = '[environment.rain]\ndistribution = "normal"\nmean = 0\nsd = 1\n'
WIND = RAIN.replace("rain", "wind")
LINK = '{ from = "A", to = "B", rate = 1 }'


def landscape(text, top=""):
    return loads(f"{NEWTS}{top}\n[landscape]\n{text}")


def one(keys):
    return f'patches = [{{ patch = "A", {keys} }}]\n'


def placed(points, axes=("x", "y")):
    rows = (
        f"{{ patch = {n}, {axes[0]} = {x}, {axes[1]} = {y} }}" for n, (x, y) in enumerate(points)
    )
    return f"patches = [{', '.join(rows)}]\n"


def kernel(keys):
    return f"{MOVE}rate = 1\nkernel = {{ {keys} }}\n"


def each(model, expression):
    return model.by_patch.each(model.expression(expression)).tolist()


def ways_of(model):
    (ways,) = model.by_patch.ways.values()
    return ways


def shares_from(model, patch):
    ways = ways_of(model)
    own = ways.links.origins == model.patches.index(patch)
    ends = [model.patches[end] for end in ways.links.destinations[own]]
    return dict(zip(ends, ways.shares[own], strict=True))


PATCH_FAULTS = {
    "": 'needs "patches" or "grid"',
    NOWHERE + "wrap = true": '"wrap" needs "grid"',
    "patches = [{ patch = 1 }, { patch = '1' }]": 'already called "1"',
    "patches = [{ area = 1 }]": 'needs "patch"',
    'patches = [{ patch = "A", x = 1 }, { patch = "B" }]': 'needs "x"',
    one("y = 1"): 'needs both "x" and "y"',
    one("x = 1") + 'coordinates = "degrees"': 'needs both "x" and "y"',
    one("longitude = 1"): 'needs "latitude"',
    one("longitude = 1, latitude = 2") + 'coordinates = "plane"': "have longitudes",
    one("longitude = 1, latitude = 2, x = 3"): 'not placed by "x"',
    one("longitude = 35, latitude = 139"): "The two may be swapped",
    one("lon = 1, lat = 2"): 'Did you mean "longitude"',
    "grid = [3]\nlayers.K = [[1, 2, 3]]": r"write grid = \[3, 1\]",
    one("area = 0"): "above 0, not 0",
    one('K = "2 * 3"'): "should be a number",
    one("newt = -1"): "0 or more, not -1",
    one("algae = -1"): 'in the patch "A"',
    one("newt = 1, start.newt = 2"): "give it once",
    one("crowding = 1"): r"is in \[derived\]",
    one("frog = 1"): "several stages",
    one("newts = 1"): 'Did you mean "newt"',
    one("frog.eg = 1"): 'Did you mean "frog.egg"',
    one('deer = 1, "deer.male" = 1'): 'has both "deer" and "deer.male"',
    "grid = [400, 400]": "160,000 patches is over the limit",
    "grid = [9999, 9999]\nlayers.K = [[1]]": "over the limit",
    "grid = [3]\norigin = [0, 0]": "two axes",
    'grid = [2, 2]\nwrap = true\ncoordinates = "degrees"': "cannot wrap",
    'grid = [2, 2]\ncell_size = 100\ncoordinates = "degrees"': "no longitude 0 and latitude 100",
    "grid = [2, 1]\nlayers.K = [[1], [2]]": "1 rows of 2 cells",
    "grid = [2, 1]\nlayers.K = [[1, true]]": "a cell is a number",
    'grid = [2, 1]\nlayers = { K = [[1, ""]], area = [[0, 1]] }': "there is no patch",
    "grid = [2, 1]\nlayers.area = [[1, -1]]": "0 or more, not -1, in x1y0",
    "grid = [2, 1]\nlayers.newt = [[1, -1]]": "0 or more, not -1, in x1y0",
    "grid = [1, 1]\nlayers = { newt = [[1]], start.newt = [[1]] }": "already gives",
    "grid = [2]\npatches = [{ x = 0.5 }]": "whole cells",
    "grid = [2]\npatches = [{ x = 2 }]": 'named "x0" to "x1"',
    "grid = [2]\npatches = [{ x = 0, y = 1 }]": 'not placed by "y"',
    'grid = [2]\npatches = [{ patch = "x1", x = 0 }]': 'is called "x0"',
    'grid = [2]\npatches = [{ x = 1 }, { patch = "x1" }]': "already listed",
    NOWHERE + kernel('shape = "gaussian", mean = 1'): "a kernel needs distances",
    NOWHERE + MOVE + 'rate = 1\nmortality = "distance"': "there are no distances",
    NOWHERE + RAIN + "correlation_distance = 1": "there are no distances",
    "grid = [50, 50]\n" + kernel('shape = "uniform"'): "Give a kernel with a cutoff",
    "grid = [50, 50]\n" + kernel('shape = "uniform", cutoff = 99'): "a shorter cutoff",
    "grid = [60, 60]\n" + RAIN + "correlation_distance = 1": f"{variations.MAX_BY_DISTANCE:,}",
}
EVENT_FAULTS = {
    MOVE: "rate",
    MOVE.replace("newt", "algae") + "rate = 1": "only animals move",
    MOVE + 'rate = 1\nwhen = "patch == A"': r"give it patches = \[",
    MOVE + 'links = [{ from = "A", to = "B" }]': "since its links have none",
    MOVE + f'rate = 1\nlinks = [{{ from = "B", to = "A" }}, {LINK}]': "each link needs",
    RAIN + "between_patches = -0.3": r"not -0\.3\.$",
    MOVE + "rate = 1\nneighbours = 4": "needs a grid",
    MOVE + f"neighbours = 4\nlinks = [{LINK}]": "only one of",
    MOVE + f"share = 1\nevery = 1\nlinks = [{LINK}]": 'only a "rate" can multiply',
    MOVE + f"links = [{LINK}, {LINK}]": "already listed",
    MOVE + f"links = [{LINK.replace('B', 'A')}]": "to itself",
    MOVE + f"links = [{LINK.replace('B', 'D')}]": 'links.to: no patch "D"',
    MOVE + f'links = [{LINK}, {{ from = "B", to = "A", share = 1 }}]': 'each link needs a "rate"',
    MOVE + 'every = 1\nlinks = [{ from = "A", to = "B", share = 0.6 }, '
    '{ from = "A", to = "C", share = 0.6 }]': r'1\.2.*"A"|"A".*1\.2',
    MOVE + 'rate = 1\nunsettled = "die"': 'needs "settlement"',
    MOVE + "rate = 1\nevery = 1": 'goes with "share"',
    MOVE + "share = 1.5\nevery = 1": "1.5",
    MOVE + 'share = 1\nevery = 1\noffspring = "newt"': 'does not go with "share"',
    MOVE + 'share = 1\nevery = "K"': "every: must be the same in every patch",
    MOVE.replace("newt", "frog.adult") + 'share = "size"\nevery = 1': "only whole-year ages",
    MOVE.replace("newt", "deer.male") + 'rate = 1\noffspring = "deer"': "only females",
    MOVE + 'rate = 1\noffspring = "newt"\nsettlement = 1\nunsettled = "return"': "no home",
    MOVE + 'rate = 1\nmortality = "distance / 450"': "between 0 and 1, not 1.11111, from B to C",
    MOVE + 'rate = 1\nmortality = "newt / 100"': "mortality: ",
    MOVE + 'rate = "K - 20"': 'in the patch "A"',
    kernel('shape = "uniform", mean = 1'): "does not go with a uniform kernel",
    kernel('shape = "gaussian"'): 'needs "mean"',
    kernel('shape = "gaussian", mean = 0'): "above 0, not 0",
    kernel('shape = "gaussian", mean = "K"'): "the same in every patch",
    CARRY + 'to = "A"\nshare = 1\nat = 1': "another patch",
    CARRY + 'to = "D"\nshare = 1\nat = 1': 'no patch "D"',
    CARRY + 'to = "B"\nshare = 1': 'needs "at", "every" or both',
    CARRY + 'to = "B"\nshare = 1\nanimals = 1\nat = 1': "animals, number",
    CARRY + 'to = "B"\nshare = 1\nat = 1\npatches = "A"': "is not needed",
    RAIN + "between_patches = 1.5": "between_patches: .*1.5",
    RAIN + "correlation_distance = -1": "correlation_distance: .*-1",
    RAIN + 'autocorrelation = "K / 100"': "the same in every patch",
    RAIN + "correlation.snow = 0.5": 'no "snow"',
    RAIN + "every = 2\ncorrelation.wind = 0.5\n" + WIND: 'the same "every"',
    RAIN + "correlation.wind = 0.5\n" + WIND + "correlation.rain = 0.5": "give it once",
    RAIN + "correlation.wind = 0.5\n" + WIND + "between_patches = 0": 'same "between_patches"',
}
FAULTS = PATCH_FAULTS | {TRIANGLE + text: message for text, message in EVENT_FAULTS.items()}


@pytest.mark.parametrize(("text", "message"), FAULTS.items(), ids=FAULTS.values())
def test_faults_are_named_with_their_line(text, message):
    with pytest.raises(InputError, match=rf"^model\.toml:\d+: .*(?:{message})"):
        landscape(text)


def test_faults_that_involve_the_rest_of_the_file(monkeypatch):
    with pytest.raises(InputError, match=r"needs a \[landscape\]"):
        loads(NEWTS + MOVE + "rate = 1")
    with pytest.raises(InputError, match="rename that one"):
        landscape(TRIANGLE + MOVE + 'rate = 1\nmortality = "distance"', "derived.distance = 0")
    with pytest.raises(InputError, match='needs "every"'):
        landscape(TRIANGLE + RAIN, 'time_unit = "tide"')
    monkeypatch.setattr(links, "MAX_LINKS", 0)
    with pytest.raises(InputError, match="1 links is over the limit"):
        landscape(TRIANGLE + MOVE + f"links = [{LINK}]")


@pytest.mark.parametrize(
    ("keys", "to_b"),
    [
        ('shape = "exponential", mean = "reach"', 1 / (1 + math.exp(-100 / 500))),
        ('shape = "gaussian", mean = 100', 1 / (1 + math.exp((9 - 16) / math.pi))),
        ('shape = "uniform", cutoff = 400', 0.5),
        ('shape = "gaussian", mean = 1', 1),  # though both weights underflow
    ],
)
def test_a_kernel_shares_out_those_who_leave(keys, to_b):
    model = landscape(TRIANGLE + kernel(keys))
    assert shares_from(model, "A") == pytest.approx({"B": to_b, "C": 1 - to_b})


def test_nobody_leaves_a_patch_with_no_other_in_reach():
    model = landscape(TRIANGLE + kernel('shape = "uniform", cutoff = 350'))
    assert ways_of(model).links.outflows.tolist() == [1, 1, 0]


def test_mortality_follows_the_distance_and_the_patch_that_was_left():
    model = landscape(TRIANGLE + MOVE + 'rate = 1\nmortality = "distance * K / 100000"')
    assert 1 - ways_of(model).survival == pytest.approx([0.03, 0.04, 0.12, 0.2, 0.16, 0.2])


def test_moves_off_an_edge_or_into_a_gap_do_not_happen():
    text = 'grid = [3, 2]\nlayers.K = [[1, "", 1], [1, 1, 1]]\n'
    model = landscape(text + MOVE + "rate = 1")
    assert model.patches == ("x0y0", "x0y1", "x1y0", "x2y0", "x2y1")
    assert (4 * ways_of(model).links.outflows).tolist() == [2, 1, 2, 2, 1]
    model = landscape("grid = [3, 3]\nwrap = true\n" + MOVE + "rate = 1\nneighbours = 8")
    assert shares_from(model, "x0y0") == dict.fromkeys(model.patches[1:], 1 / 8)


@pytest.mark.parametrize(
    "text",
    [
        "grid = [5, 4]\ncell_size = 0.1\nwrap = true\n" + kernel('shape = "uniform", cutoff = 0.1'),
        'grid = [5, 4]\norigin = [178, 60]\ncoordinates = "degrees"\n'
        + kernel('shape = "uniform", cutoff = 115000'),
    ],
)
def test_the_search_for_near_pairs_finds_those_of_all_pairs(text, monkeypatch):
    expected = ways_of(landscape(text)).links
    monkeypatch.setattr(links, "MAX_LINKS", 20 * 19 - 1)
    found = ways_of(landscape(text)).links
    assert len(found.origins) >= 80
    assert found.origins.tolist() == expected.origins.tolist()
    assert found.destinations.tolist() == expected.destinations.tolist()


@pytest.mark.parametrize(
    ("ends", "degrees_of_arc"),
    [
        ([(0, 0), (123, 90)], 90),
        ([(179.5, 0), (-179.5, 0)], 1),
        ([(10, 20), (-170, -20)], 180),
        ([(0, 45), (90, 45)], 60),
        # Los Angeles to New York, the worked example in Williams's Aviation Formulary.
        ([(-118.4, 33.95), (-73 - 47 / 60, 40 + 38 / 60)], math.degrees(0.623585)),
    ],
)
def test_distances_on_the_globe(ends, degrees_of_arc):
    model = landscape(placed(ends, ("longitude", "latitude")) + MOVE + "rate = 1")
    assert ways_of(model).distances == pytest.approx([111_195.08 * degrees_of_arc] * 2, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        placed([(0.1218, 52.2053), (0.1301, 52.2102)]),
        placed([(-16, 28), (-18, 28), (-14, 29)]),
        placed([(3, 6), (32, 15), (38, 9)]),
        placed([(-17.45, 14.69), (36.82, -1.29), (18.42, -33.92)]),
        placed([(35.7, 139.7), (34.7, 135.5)]),
        placed([(0.12, 52.2), (0.13, 52.3), (0.14, 5224)]),
        "grid = [4, 4]\norigin = [-179.5, -89.5]\n",
    ],
    ids=["fine", "whole", "whole and wide", "about zero", "swapped", "mistyped", "grid"],
)
@pytest.mark.parametrize(
    "measure",
    [
        kernel('shape = "exponential", mean = 5'),
        MOVE + 'rate = 1\nmortality = "1 - exp(-distance / 2000)"',
        RAIN + "correlation_distance = 5",
    ],
    ids=["kernel", "mortality", "weather"],
)
def test_what_may_be_degrees_is_never_taken_for_a_plane(text, measure):
    with pytest.raises(InputError, match="could be longitude and latitude"):
        landscape(text + measure)


def test_a_plane_is_accepted_where_it_is_stated_or_plain_or_does_not_matter():
    surveyed, by_hand = placed([(0.1, 52.2), (0.4, 52.6)]), placed([(0, 0), (0.5, 0)])
    near, far = (kernel(f'shape = "exponential", mean = {mean}') for mean in (2, 5000))
    for text in (
        surveyed + 'coordinates = "plane"\n' + far,
        surveyed + MOVE + "rate = 1",
        by_hand + near,
    ):
        assert ways_of(landscape(text)).distances == pytest.approx([0.5, 0.5])
    with pytest.raises(InputError, match="could be longitude and latitude"):
        landscape(by_hand + far)


def test_a_start_in_a_patch_is_a_head_count_and_the_files_is_a_density():
    model = landscape(TRIANGLE.replace("K = 10", "K = 10, frog.egg = 6"))
    assert each(model, "newt * patch.area") == [20, 3, 5]
    assert each(model, "frog.egg * patch.area") == [6, 0, 0]
    assert each(model, "crowding") == [1, 3 / 40, 1 / 4]
    assert model.start.number(model.expression("newt")) == pytest.approx(28 / 3.5)


BY_SEX = """patches = [
    { patch = "A", area = 2 },
    { patch = "B", area = 2, deer = 20 },
    { patch = "C", area = 2, deer.female = 1 },
    { patch = "D", area = 2, deer.female = 1, deer.male = 9 },
]
"""


@pytest.mark.parametrize(
    ("values", "females", "males"),
    [
        ({}, [12, 15, 1, 1], [4, 5, 4, 9]),
        ({"deer": 4}, [6, 15, 1, 1], [2, 5, 2, 9]),
        ({"deer.male": 6}, [12, 10, 1, 1], [12, 10, 12, 9]),
        ({"deer@D": 40, "deer.male@A": 0}, [12, 15, 1, 30], [0, 5, 4, 10]),
        ({"deer.female@B": 2, "deer.male@B": 3}, [12, 2, 1, 1], [4, 3, 4, 9]),
    ],
)
def test_starts_by_sex(values, females, males):
    changed = landscape(BY_SEX).with_values(values)
    for model in (changed, pickle.loads(pickle.dumps(changed))):
        assert each(model, "2 * deer.female") == females
        assert each(model, "2 * deer.male") == males
        assert each(model, "2 * deer") == np.add(females, males).tolist()


@pytest.mark.parametrize(
    ("text", "values", "expected"),
    [
        (TRIANGLE, {"K@A": 1, "K@C": 3, "K": 2}, {"K": [1, 2, 3]}),
        (TRIANGLE.replace("newt", "start.newt"), {"newt@B": 7}, {"newt": [10, 7, 10]}),
        (TRIANGLE, {"area@A": 7}, {"area": [7, 5, 5], "patch.area": [2, 1, 0.5]}),
        (TRIANGLE, {"x@C": 7}, {"x": [6, 6, 14], "patch.x": [1000, 1300, 1000]}),
        (one("z = 1"), {"z@A": 2}, {"z": [2]}),
        (
            "grid = [2, 1]\nlayers.K = [[1, 2]]",
            {"K@x1y0": 5, "z@x0y0": 1},
            {"K": [1, 5], "z": [1, 0]},
        ),
        ("grid = [2]\npatches = [{ x = 1, K = 3 }]", {"K@x1": 4}, {"K": [40, 4]}),
    ],
)
def test_one_patchs_value_survives_being_stored(text, values, expected):
    top = NEWTS.replace("reach = 500", "area = 5, z = 0") + "species.x = 6\n[landscape]\n"
    changed = loads(top + text).with_values(values)
    for model in (changed, pickle.loads(pickle.dumps(changed))):
        assert {name: each(model, name) for name in expected} == expected


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        (TRIANGLE, {"K@D": 1}, 'no patch "D"'),
        (TRIANGLE, {"newt@A": -1}, 'in the patch "A"'),
        (one("K = 1"), {"K": 2}, "would change nothing"),
        (BY_SEX, {"deer.male@B": 1}, '"B" has both "deer" and "deer.male"'),
        (BY_SEX, {"deer.male@A": -1}, "deer.male@A should be 0 or more"),
    ],
)
def test_values_that_a_patch_cannot_take(text, values, message):
    with pytest.raises(InputError, match=message):
        landscape(text).with_values(values)


def weather_of(model, draws):
    weather, batches = PatchWeather(model, [Seeding(-math.inf, 1, 2)]), []
    while sum(len(times) for times, _ in batches) < draws:
        batches.append(weather.next_draws())
    return [np.concatenate(each)[:draws] for each in zip(*batches, strict=True)]


def test_regional_weather_is_that_of_a_model_with_no_landscape():
    text = RAIN + "autocorrelation = 0.6\ncorrelation.wind = -0.5\n" + WIND
    text += '[environment.sun]\ndistribution = "gamma"\nmean = 2\nsd = 1\nevery = 0.7\n'
    times, values = weather_of(landscape(TRIANGLE + text, "run.until = 5"), 60)
    timeline, latest = Timeline(loads(NEWTS + text), 1, 2), {}
    for time, found in zip(times, values, strict=True):
        assert timeline.next_time == time
        while timeline.next_time == time:
            latest |= timeline.take()[1]
        expected = [[latest[name]] * 3 for name in ("rain", "wind", "sun")]
        np.testing.assert_allclose(found, expected, rtol=1e-9)


DISTANCES = np.array([300, 400, 500])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("between_patches = 0", np.zeros(3)),
        ("between_patches = 0.6", np.full(3, 0.6)),
        ("correlation_distance = 500", np.exp(-DISTANCES / 500)),
        ("correlation_distance = 500\nbetween_patches = 0.5", np.exp(-DISTANCES / 500) / 2),
    ],
)
def test_weather_is_correlated_as_the_file_says(keys, expected):
    """Each of 16 comparisons is to 4.5 standard errors, so false alarms are 1 in 9,000."""
    draws, kept = 10_000, 0.3
    text = f"{TRIANGLE}{RAIN}autocorrelation = {kept}\n{keys}"
    rain = weather_of(landscape(text, "run.until = 1000"), draws)[1][:, 0]
    found = np.arctanh(np.corrcoef(rain.T)[np.triu_indices(3, 1)])
    allowed = 4.5 * math.sqrt((1 + kept**2) / (1 - kept**2) / draws)  # by Bartlett's formula
    assert np.abs(found - np.arctanh(expected)).max() < allowed
    assert np.abs(found - np.arctanh(expected + 0.1)).max() > allowed  # a planted error
    in_time = np.corrcoef(rain[1:, 2], rain[:-1, 2])[0, 1]
    assert in_time == pytest.approx(kept, abs=4.5 * math.sqrt((1 - kept**2) / draws))
