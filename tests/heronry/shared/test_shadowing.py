"""A user's module with the name of one of Heronry's packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import heronry

PACKAGES = ("abm", "aggregate", "calibration", "ecosystem")
ROOT = str(Path(heronry.__file__).parents[1])


def run(folder, *command, path=(ROOT,)):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(path)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def advice(path):
    return f'{path} hides "{path.stem}", which is a part of Heronry. Rename or move it.\n'


@pytest.mark.parametrize("name", PACKAGES)
def test_a_file_beside_the_script_is_named_and_not_run(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("print('run')")
    (tmp_path / "study.py").write_text("import heronry")
    done = run(ROOT, sys.executable, tmp_path / "study.py")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.endswith(f"ImportError: {advice(tmp_path / f'{name}.py')}")


def test_python_dash_m_names_a_package_in_the_working_directory(tmp_path):
    (tmp_path / "ecosystem").mkdir()
    (tmp_path / "ecosystem" / "__init__.py").touch()
    done = run(tmp_path, sys.executable, "-m", "heronry", "list")
    assert (done.returncode, done.stderr) == (2, f"Error: {advice(tmp_path / 'ecosystem')}")


@pytest.mark.slow
def test_the_command_minds_a_file_only_if_python_would_import_it(tmp_path):
    (tmp_path / "abm.py").touch()
    command = Path(sys.executable).with_name("heronry")
    assert run(tmp_path, command, "--version").returncode == 0
    done = run(tmp_path, command, "--version", path=(str(tmp_path), ROOT))
    assert (done.returncode, done.stderr) == (2, f"Error: {advice(tmp_path / 'abm.py')}")


def test_plain_folders_hide_nothing(tmp_path):
    for name in PACKAGES:
        (tmp_path / name).mkdir()
        (tmp_path / name / "errors.py").touch()
    program = f"import heronry, {', '.join(PACKAGES)}; print(abm.__file__)"
    assert run(tmp_path, sys.executable, "-c", program).stdout.startswith(ROOT)
