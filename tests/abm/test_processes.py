"""Workers, Ctrl-C and the cache of compiled kernels."""

import ast
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from abm.kernels import layout
from calibration.engines import run_replicates
from ecosystem.distributions import FAMILIES
from tests.abm.support import BIRTH_DEATH, ENGINES, ensemble, model


def python(code, **options):
    return subprocess.Popen(
        [sys.executable, "-c", code],
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        **options,
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_replicate_is_the_same_whatever_the_workers_or_order(engine):
    web = model(BIRTH_DEATH, engine=engine, until=3, every=1)

    def results(replicates, workers):
        keep = lambda _, trajectory: trajectory.values.tolist()  # noqa: E731
        return list(run_replicates(web, keep, replicates=replicates, seed=9, workers=workers))

    alone = results(range(12), 1)
    assert alone == results(range(12), 3) == results(range(11, -1, -1), 2)[::-1]
    assert alone[0] != alone[1]


@pytest.mark.slow
def test_a_new_model_in_a_new_process_compiles_nothing_and_ctrl_c_stops_it():
    ensemble("exact", model(BIRTH_DEATH), [1], 1)
    process = python(
        "import heronry\n"
        "from abm.kernels.exact.runs import run\n"
        "heronry.simulate('pond', until=0.01, values={'eggs_per_newt': 77})\n"
        "print(len(run.stats.cache_hits), len(run.stats.cache_misses), flush=True)\n"
        "import signal, threading\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "threading.Timer(0.3, print, ['running'], {'flush': True}).start()\n"
        "heronry.simulate('pond', until=1e5, replicates=4)"  # hours, if nothing stops it
    )
    try:
        assert process.stdout.readline() == "1 0\n"
        assert process.stdout.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    finally:
        process.kill()


@pytest.mark.slow
def test_processes_that_start_together_compile_once_and_say_so(tmp_path):
    (tmp_path / "doubling.py").write_text(
        "from ecosystem.kernels.compiling import entry_point\n"
        "@entry_point\ndef double(x):\n    return 2 * x\n"
    )
    options = {"cwd": tmp_path, "env": os.environ | {"HERONRY_CACHE": str(tmp_path / "cache")}}
    processes = [
        python("from doubling import double; print(double(21))", **options) for _ in range(2)
    ]
    outputs, notices = zip(
        *[process.communicate(timeout=120) for process in processes], strict=True
    )
    assert outputs == ("42\n", "42\n")
    assert "".join(notices).count("Compiling") == 1


def test_kernels_take_no_value_from_outside_the_files_that_name_their_cache():
    # These two only shape records, and Numba compiles afresh for a record of another shape.
    harmless = {"FAMILIES", "MAX_TRAITS"}
    outside = set()
    for path in (Path(__file__).parents[2] / "abm" / "kernels").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(("abm", "ecosystem")):
                outside |= {each.name for each in node.names if ".kernels" not in node.module}
    assert outside == harmless


def test_the_kernels_number_the_distributions_as_the_model_does():
    assert [getattr(layout, name.upper()) for name in FAMILIES] == list(range(len(FAMILIES)))


@pytest.mark.slow
def test_ctrl_c_ends_a_command_in_the_middle_of_compiling(tmp_path):
    process = python(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from heronry.cli import main; import sys\n"
        "sys.argv[1:] = ['run', 'pond', '--replicates', '2', '--out', 'out']; main()",
        cwd=tmp_path,
        env=os.environ | {"HERONRY_CACHE": str(tmp_path / "cache")},
    )
    assert "Compiling" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=120)[1] == "Interrupted.\n"
    assert process.returncode == 130
    assert not list(tmp_path.glob("cache/**/exact.advance*.nbc"))  # it did not wait to finish
