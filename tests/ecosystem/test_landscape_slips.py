"""Landscapes that are easily written, and are not what was meant."""

import json

import pytest

from ecosystem import loading
from ecosystem.errors import HeronryWarning, InputError
from ecosystem.landscapes.slips import landscape_slips

NEWTS = "format = 1\nparameters.K = 40\nspecies.newt.start = 10\n"
PONDS = (
    "landscape.patches = [{ patch = 'A', x = 0, y = 0, area = 2 }, "
    "{ patch = 'B', x = 300, y = 400 }, { patch = 'C', x = 600, y = 800 }]\n"
)
MOVE = "[[dispersal]]\nof = 'newt'\nrate = 0.2\n"
RAIN = "environment.rain = { distribution = 'normal', mean = 0, sd = 1, correlation_distance = "
ROW = "landscape.grid = [3, 1]\n"
WEST = NEWTS.replace("10", "'if(patch.x == 0, 50, 0)'") + ROW
CEILING = "[[ceiling]]\nof = 'newt'\npatches = ['A']\n"


def warnings_for(text):
    model = loading.loads(text if text.startswith("format") else NEWTS + text)
    return [f"{place}: {sentence}" for place, sentence in landscape_slips(model)]


@pytest.mark.parametrize(
    ("text", "slip", "right", "words"),
    [
        (WEST + "landscape.origin = [?, 0]", "500", "0", "patch.x runs from 500 to 502"),
        (ROW + "landscape.layers = { K = [[1, 2, ''] ], newt = [[5, ?, 0]] }", "''", "0",
         "layers.newt: this layer has no value where another layer has one in 1 of the 3"),
        (ROW + "landscape.layers = { area = [[1, 2, '']], K = [[5, ?, 3]] }", "''", "4",
         "layers.K"),
        (ROW + "landscape.layers.newt = [[5, '', ?]]", "''", "0", "in 2 of the 3 cells"),
        (PONDS + MOVE + "kernel = { shape = 'gaussian', mean = ? }", "2", "200", "typically 500"),
        (PONDS + MOVE + "kernel = { shape = 'uniform', cutoff = ? }", "2", "600", "typically 500"),
        (PONDS + MOVE + "mortality = '1 - exp(-distance / ?)'", "2", "200", "over 99%"),
        (PONDS + RAIN + "? }", "2", "0", "rain.correlation_distance: 2 is far less"),
        ("landscape = { grid = [20, 20], cell_size = 70 }\n" + RAIN + "? }", "2", "70", "ly 70 "),
        (PONDS.replace("'B'", "?"), "'a '", "'B'", '"a " and "A" differ only'),
        (PONDS + CEILING + "? = 10", "number", "animals", "multiplied by 2"),
    ],
)  # fmt: skip
def test_a_slip_gets_one_warning_and_its_correction_none(text, slip, right, words):
    (warning,) = warnings_for(text.replace("?", slip))
    assert words in warning
    assert not warnings_for(text.replace("?", right))


def load_patches(folder, table, name="p.csv"):
    (folder / name).write_text(table)
    return loading.loads(NEWTS + f"landscape.patches = '{name}'", folder=folder)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("patch,K\nA,1\nB,-999\n", r"p.csv: row 3, column B .*missing"),
        ("patch,newt\nA,-9999.0\n", r"p.csv: row 2, column B .*missing"),
        ("patch,K (%)\nA,10\n", "percentage"),
        ("patch,K (per cent)\nA,10\n", "percentage"),
        ("patch,% newts\nA,10\n", "percentage"),
        ("patch,x (km),y (m)\nA,1,2\n", "different units"),
        ("patch,easting_m,northing_km\nA,1,2\n", "different units"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        load_patches(tmp_path, table)


@pytest.mark.parametrize(("key", "message"), [("K", "feature 1.*missing"), ("K (%)", "percentage")])
def test_doubtful_properties_are_refused(tmp_path, key, message):
    feature = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}
    features = [feature | {"properties": {"name": "A", key: -999}}]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    with pytest.raises(InputError, match=message):
        load_patches(tmp_path, text, "p.geojson")


def test_what_could_be_meant_is_read(tmp_path):
    with pytest.warns(HeronryWarning, match="-999 in row 2"):
        model = load_patches(tmp_path, "patch,x (m),y (metres),K (%)\nA,-999,0,10%\n")
    assert model.by_patch.constants["K"].tolist() == [0.1]


@pytest.mark.parametrize("pace", ["rate = 0.2", "share = 0.2\nevery = 1"])
def test_links_with_only_their_ends_have_1_each(tmp_path, pace):
    (tmp_path / "l.csv").write_text("from,to\nA,B\nA,C\nB,C\n")
    text = f"{NEWTS}{PONDS}[[dispersal]]\nof = 'newt'\nlinks = 'l.csv'\n{pace}"
    (ways,) = loading.loads(text, folder=tmp_path).by_patch.ways.values()
    assert ways.links.outflows.tolist() == [2, 1, 0]


def test_a_ceiling_of_animals_is_a_head_count():
    model = loading.loads(f"{NEWTS}{PONDS}[[ceiling]]\nof = 'newt'\nanimals = 5")
    ((fate,),) = (action.fates for action in model.structure.actions)
    assert model.by_patch.each(fate.chance).tolist() == [15 / 20, 5 / 10, 5 / 10]


def test_feeding_links_refuse_a_percentage_in_a_heading_too(tmp_path):
    (tmp_path / "l.csv").write_text("predator,prey,rate,efficiency (%)\npike,newt,1,10\n")
    with pytest.raises(InputError, match=r"column D .*percentage"):
        loading.loads(f"{NEWTS}species.pike = 1\n[[predation]]\nlinks = 'l.csv'", folder=tmp_path)


WALK = MOVE + "name = 'walk'\nkernel = { shape = 'uniform', cutoff = 600 }\n"
TWO = "landscape.patches = [{ patch = 'A', x = 0, y = 0 }, { patch = 'B', x = 300, y = 400 }]\n"
KERNEL = "dispersal = [{ name = 'walk', kernel = { ? } }]"


@pytest.fixture(params=["extends", "extends twice", "scenario"])
def changed(request, tmp_path):
    """Loads the ponds with some changes, made in each of the ways that there are."""

    def loaded(changes):
        base = NEWTS + PONDS + WALK
        if request.param == "scenario":
            return loading.loads(f"default_scenario = 'new'\n{base}[scenarios.new]\n{changes}")
        (tmp_path / "base.toml").write_text(base)
        text = f"format = 1\nextends = 'base.toml'\n{changes}"
        if request.param == "extends twice":
            (tmp_path / "middle.toml").write_text(text)
            text = "format = 1\nextends = 'middle.toml'"
        return loading.loads(text, folder=tmp_path)

    return loaded


@pytest.mark.parametrize(("slip", "right", "words"), [
    (TWO, "remove = ['landscape']\n" + TWO, 'leaves out "C".'),
    (TWO, PONDS.replace("'C'", "'D'"), 'leaves out "C".'),
    (KERNEL.replace("?", "shape = 'gaussian', mean = 900"),
     KERNEL.replace("?", "shape = 'gaussian', mean = 900, cutoff = 600"), "cutoff of 600"),
    (KERNEL.replace("?", "shape = 'gaussian', mean = 900"),
     KERNEL.replace("?", "cutoff = 700"), "cutoff of 600"),
])  # fmt: skip
def test_a_change_that_drops_or_keeps_too_much_gets_a_warning(changed, slip, right, words):
    ((_, warning),) = landscape_slips(changed(slip))
    assert words in warning
    assert not list(landscape_slips(changed(right)))


@pytest.mark.parametrize(("changes", "words"), [
    ("landscape.patches = [{ patch = 'A', K = 60 }]", 'landscape.patches: .* "B" and 1 more'),
    ("parameters.'K@A' = 60", "no NAME@PATCH.*trigger"),
])  # fmt: skip
def test_a_wrong_way_to_change_one_patch_is_told_the_right_one(changed, changes, words):
    with pytest.raises(InputError, match=words):
        changed(changes)
