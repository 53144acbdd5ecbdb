"""Whole files: those in valid/ load, and each in invalid/ marks its fault with `# <- message`."""

import codecs
import json
import pickle
import tomllib
import unicodedata
from copy import deepcopy
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from ecosystem.errors import HeronryWarning, InputError
from ecosystem.loading import ModelText, load, loads
from ecosystem.positions import Source

HERE = Path(__file__).parent
VALID, INVALID = (sorted(HERE.glob(f"{folder}/*.toml")) for folder in ("valid", "invalid"))
EVERYTHING = HERE / "valid" / "everything.toml"


@pytest.mark.parametrize("path", INVALID, ids=lambda path: path.stem)
def test_an_invalid_file_is_refused_with_its_line_key_and_cause(path):
    lines = enumerate(path.read_text(encoding="utf-8").splitlines(), 1)
    ((number, expected),) = [(n, line.split("# <- ")[1]) for n, line in lines if "# <- " in line]
    with pytest.raises(InputError) as refusal:
        load(path)
    assert str(refusal.value).startswith(f"{path}:{number}: {expected}")


@pytest.mark.parametrize("path", [*VALID, "pond"], ids=lambda path: Path(path).stem)
def test_a_model_survives_toml_json_and_pickle(path):
    model = load(path)
    as_json = json.loads(json.dumps(model.document(), allow_nan=False))
    for copy in (
        loads(tomlkit.dumps(model.document())),
        ModelText("copy", Source("copy"), as_json).build(),
        pickle.loads(pickle.dumps(model)),
    ):
        assert copy.document() == model.document()
        assert (copy.columns, copy.flows) == (model.columns, model.flows)
        assert [c.rate for c in copy.network.channels] == [c.rate for c in model.network.channels]


def test_the_document_holds_changed_values_and_settings():
    changes = {"fecundity": 3, "frog.egg": 7, "snake": 2, "water": 1.5}
    changed = load(EVERYTHING, values=changes).with_settings(until=2003, scale=2)
    copy = loads(tomlkit.dumps(changed.document()))
    starts = {name: copy.start.number(copy.expression(name)) for name in copy.stocks}
    assert starts == {
        **{"frog.egg": 7, "frog.tadpole": 60, "frog.adult": 30},
        **{"snake": 2, "water": 1.5, "census": 30},
    }
    assert (copy.until, copy.scale) == (2003, 2)


def test_columns_follow_the_file():
    assert load(EVERYTHING).columns == (
        *("frog.egg", "frog.tadpole", "frog.adult", "snake", "water", "All frogs"),
    )
    assert load(HERE / "valid" / "accents.toml").columns == ("Héron cendré",)


def test_the_example_in_the_manual_loads():
    manual = (HERE.parents[1] / "docs" / "model-file.md").read_text(encoding="utf-8")
    example = manual.split("```toml\n")[1].split("```")[0]
    assert loads(example, scenario="lean-years").parameters["hare_birth_rate"] == 0.4


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: unicodedata.normalize("NFD", text).encode(),
    ],
    ids=["bom", "utf-16", "utf-16-unmarked", "crlf", "cr", "loose-accents"],
)
def test_a_file_loads_however_an_editor_saved_it(save, tmp_path):
    clean, saved = HERE / "valid" / "accents.toml", tmp_path / "saved.toml"
    saved.write_bytes(save(clean.read_text(encoding="utf-8")))
    assert load(saved).document() == load(clean).document()


def test_a_guessed_encoding_is_announced(tmp_path):
    path = tmp_path / "legacy.toml"
    path.write_bytes('format = 1\nspecies."héron" = 1'.encode("windows-1252"))
    with pytest.warns(HeronryWarning, match="windows-1252"):
        assert load(path).stocks == ("héron",)


def test_files_past_the_limits_are_refused(tmp_path):
    path = tmp_path / "large.toml"
    path.write_text("#" * (2 * 2**20 + 1))
    with pytest.raises(InputError, match="limit of 2 MB"):
        load(path)
    with pytest.raises(InputError, match="limit of 1,000"):
        loads("format = 1\n" + "\n".join(f"species.s{n} = 1" for n in range(1001)))


def key_paths(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node)
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from key_paths(child, (*path, key))


DOCUMENT = tomllib.loads(EVERYTHING.read_text(encoding="utf-8"))
WRONG_VALUES = [
    *(0, -1, 1e-320, 1e308, -1e308, 10**400, float("inf"), float("nan"), True),
    *("", "0/0", "inf", "time", "snake", "frog", "water", "age", "spring", "nonsense"),
    *([], [1], [[1, 2]], [{}], {}, {"nonsense": 1}, {"distribution": "normal"}),
]


def build_with(path, value):
    """Build the model with one key changed, or left out if `value` is None."""
    table = document = deepcopy(DOCUMENT)
    for key in path[:-1]:
        table = table[key]
    if value is None:
        del table[path[-1]]
    else:
        table[path[-1]] = value
    scenario = "calm" if path[0] == "scenarios" else None
    return ModelText("marsh", Source("marsh.toml"), document).build(scenario)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(list(key_paths(DOCUMENT))), st.sampled_from([None, *WRONG_VALUES]))
def test_any_one_wrong_value_gives_a_model_or_a_located_error(path, value):
    try:
        times = build_with(path, value).report_times()
    except InputError as error:
        assert str(error).startswith("marsh")
    else:
        assert list(times) == sorted(set(times))


def test_an_event_cannot_list_one_stock_under_two_names():
    text = 'format = 1\nspecies.a.stages.x = 5\n[[event]]\ninputs = { a = 1, "a.x" = 2 }\nrate = 1'
    with pytest.raises(InputError, match="listed twice"):
        loads(text)
