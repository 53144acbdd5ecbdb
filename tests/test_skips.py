"""When a skipped test fails the suite."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("has_shared", "expected"), [(False, "2 skipped"), (True, "1 failed, 1 error")]
)
def test_ci_allows_skips_only_without_the_shared_folder(tmp_path, has_shared, expected):
    tests = tmp_path / "checkout" / "tests"
    tests.mkdir(parents=True)
    if has_shared:
        (tmp_path / "shared" / "reference").mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("conftest.py"), tests)
    (tests / "test_one.py").write_text("import pytest\ndef test(reference): pytest.skip('no')")
    (tests / "test_all.py").write_text("import pytest\npytest.importorskip('no_such_module')")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "--continue-on-collection-errors"],
        cwd=tests,
        env=os.environ | {"CI": "true", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert expected in done.stdout
    assert done.returncode == int(has_shared)
