"""A model file that extends another."""

import pickle

import pytest
import tomlkit

from ecosystem.errors import InputError
from ecosystem.loading import load, loads, read_model
from ecosystem.tables.standalone import standalone_text

BASE = """format = 1
status = "reproduced"
default_scenario = "wet"
parameters = { b = 1, d = { value = 0.5, unit = "1/year" } }
species.vole = 10
scenarios.wet.parameters.b = 2

[[death]]
name = "owls"
of = "vole"
rate = 0.1

[[death]]
name = "cold"
of = "vole"
rate = "d"

[[birth]]
parent = "vole"
rate = "b"
"""
HEAD = 'format = 1\nextends = "lib/base.toml"\n'


@pytest.fixture
def child(tmp_path):
    def written(text, base=BASE):
        (tmp_path / "lib").mkdir(exist_ok=True)
        (tmp_path / "lib" / "base.toml").write_text(base)
        (tmp_path / "child.toml").write_text(HEAD + text)
        return tmp_path / "child.toml"

    return written


def test_it_is_the_model_written_out_and_needs_no_file_afterwards(child):
    path = child(
        'remove = ["owls"]\nparameters.d = 0.7\nscenarios.dry.parameters.b = 0\n'
        'death = [{ name = "cold", rate = "2 * d" }, { of = "vole", rate = 3 }]'
    )
    model, dry = load(path), load(path, scenario="dry")
    (path.parent / "lib" / "base.toml").unlink()
    whole = loads("""format = 1
    parameters = { b = 2, d = { value = 0.7, unit = "1/year" } }
    species.vole = 10
    death = [{ name = "cold", of = "vole", rate = "2 * d" }, { of = "vole", rate = 3 }]
    birth = [{ parent = "vole", rate = "b" }]""").document()
    assert model.document() == whole == loads(tomlkit.dumps(model.document())).document()
    assert pickle.loads(pickle.dumps(model)).document() == whole
    assert (list(model.scenarios), dry.parameters["b"]) == (["dry"], 0)


@pytest.mark.parametrize(("text", "base", "expected"), [
    ('[[death]]\nof = "vole"\nrate = "e"', BASE, r"child.toml:5: death.rate: "),
    ('[[death]]\nname = "cold"\nrate = "e"', BASE, r"child.toml:5: death.rate: "),
    ('[[scenarios.a.death]]\nname = "cold"\nof = "mole"', BASE, r"child.toml:5: scenarios.a.death"),
    ("", BASE.replace('"d"', '"e"'), r"base.toml:16: death.rate: "),
    ('remove = ["owls"]', BASE.replace('"d"', '"e"'), r"base.toml:16: death.rate: "),
    ('scenarios.a.remove = ["owls"]', BASE.replace('"d"', '"e"'), r"base.toml:16: death.rate: "),
    ("", BASE.replace("b = 2", 'b = "d"'), r"base.toml:6: scenarios.wet.parameters.b"),
    ('parameters.d = "b"', BASE, r"child.toml:3: parameters.d: "),
    ("parameters.d = 1", BASE.replace('"1/year"', "1"), r"base.toml:4: parameters.d.unit"),
    ('remove = ["owl"]', BASE, r'child.toml:3: remove: no event with the name "owl"'),
    ("parameters.dd = 1", BASE, r'child.toml:3: parameters.dd: nothing uses "dd"'),
    ("", 'format = 1\nextends = "../child.toml"', r"extends: circular"),
    ("", 'format = 1\nextends = "base.toml"', r"base.toml:2: extends: circular"),
    ("", 'format = 1\nextends = "pnd"', r'base.toml:2: extends: no catalogue model .*"pond"'),
    ("", "format = 1\nextends = 3", r"base.toml:2: extends: "),
    ("", "format = ", r"child.toml:2: extends: .*base.toml:1: not valid TOML"),
])  # fmt: skip
def test_an_error_names_the_file_that_has_the_fault(child, text, base, expected):
    with pytest.raises(InputError, match=expected):
        load(child(text, base), scenario="a" if "scenarios.a" in text else None)


def test_each_file_finds_its_tables_in_its_own_folder(child):
    path = child("", BASE + '[landscape]\npatches = "fields.csv"')
    table = path.parent / "lib" / "fields.csv"
    table.write_text("patch,area\nA,1\nB,2\n")
    assert load(path).patches == ("A", "B")
    table.write_text("patch,area\nA,1\nB,0\n")
    with pytest.raises(InputError, match=r"base.toml:22: landscape.patches: .*fields.csv: row 3"):
        load(path)


def test_with_no_folder_only_the_catalogue_can_be_extended(child, monkeypatch):
    monkeypatch.chdir(child("").parent)
    with pytest.raises(InputError, match="no folder to look in"):
        loads(HEAD)
    assert loads(HEAD, folder=".").stocks == ("vole",)
    assert loads('format = 1\nextends = "pond"').stocks == load("pond").stocks


def test_a_copy_for_another_folder_keeps_only_a_catalogue_name(child):
    assert standalone_text(read_model(child(""))) == ""
    copy = standalone_text(read_model("pond-network"))
    assert 'extends = "pond"' in copy
    assert loads(copy).document() == load("pond-network").document()
