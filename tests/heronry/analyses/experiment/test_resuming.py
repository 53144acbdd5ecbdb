"""The folder of results: the same numbers however they were reached, and nothing ever lost."""

import errno
import json
import os
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest

import heronry
from heronry.analyses.experiment import batches, cluster, folders, store

STUDY = 'scenarios = ["plain", "floods"]\nreplicates = 600\nset.lethality = 0.5'
OUTCOMES = """outcome = [
    { name = "lost", measure = "extinction", of = "vole" },
    { name = "average", measure = "mean", of = "sqrt(vole)" },
    { name = "deaths", measure = "harvest", of = "dying" },
]"""
TABLES = ("summary.csv", "differences.csv", "risks.csv")

_unbroken = {}


def tables(folder):
    return [(folder / name).read_bytes() for name in TABLES]


def everything(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


@pytest.fixture
def study(write):
    return write(STUDY, outcomes=OUTCOMES)


@pytest.fixture
def unbroken(study, run):
    """The study's tables from one worker, in one go."""
    if not _unbroken:
        _unbroken["tables"] = tables(run(study, "unbroken").folder)
    return _unbroken["tables"]


@pytest.fixture
def start(tmp_path):
    """Starts Python in a folder of its own, and sees that it ends with the test."""
    processes = []

    def started(*arguments):
        folder = tmp_path / f"process-{len(processes)}"
        folder.mkdir()
        with (folder / "log").open("w") as log:
            command = [sys.executable, *map(str, arguments)]
            processes.append(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log))
        return processes[-1]

    yield started
    for process in processes:
        process.kill()
        process.wait()


def test_two_workers_give_the_same_bytes(study, run, unbroken):
    assert tables(run(study, workers=2).folder) == unbroken


@pytest.mark.slow
def test_more_replicates_add_only_the_new_runs(study, run, unbroken):
    few = run(study, replicates=50)
    first, chunks = tables(few.folder), everything(few.folder / "replicates")
    more = run(study)
    assert (few.new_runs, more.new_runs) == (100, 1100) and tables(more.folder) == unbroken
    assert chunks.items() < everything(few.folder / "replicates").items()
    assert run(study, replicates=50).new_runs == 0 and tables(few.folder) == first


@pytest.mark.slow
def test_a_killed_run_resumes_and_a_second_process_is_kept_out(
    study, run, unbroken, start, tmp_path
):
    out = tmp_path / "out"
    # Far more than it will get through, so that the kill always comes midway.
    process = start("-m", "heronry", "experiment", study, "--out", out, "--replicates", 10**6)
    wait_for(lambda: list(out.glob("replicates/*.parquet")))
    process.send_signal(signal.SIGSTOP)
    wait_for(lambda: os.waitpid(process.pid, os.WUNTRACED))
    before = everything(out)
    with pytest.raises(heronry.InputError, match="another process is running an experiment"):
        run(study, overwrite=True)
    assert everything(out) == before
    process.kill()
    assert process.wait() == -signal.SIGKILL
    (out / "replicates" / ".0123456789ab.part").write_bytes(b"half a chunk")
    result = run(study)
    assert 0 < result.new_runs < 1200 and tables(out) == unbroken
    assert not list(out.rglob("*.part"))


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(
    study, run, unbroken, start, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    contact, local = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    scheduler = start("-m", "dask", "scheduler", *local, "--port", 0, "--scheduler-file", contact)
    wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    assert address.startswith("tcp://127.0.0.1:")
    workers = [
        start("-m", "dask", "worker", address, *local, "--nthreads", 1, "--no-nanny") for _ in "ab"
    ]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    add, doomed = store.Store.add, [workers[0]]

    def add_then_kill(self, finished):
        add(self, finished)
        if doomed and finished.replicates[-1] > 200:
            doomed.pop().kill()

    monkeypatch.setattr(store.Store, "add", add_then_kill)
    result = run(study, scheduler=address)
    assert workers[0].wait(10) == -signal.SIGKILL
    assert result.new_runs == 1200 and tables(result.folder) == unbroken

    doomed.append(scheduler)
    monkeypatch.setattr(cluster, "CONNECTION_SECONDS", 2)
    with pytest.raises(heronry.RunError, match="stopped working"):
        run(study, scheduler=address, replicates=10**5)
    assert tables(result.folder) == unbroken


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_reported(study, run, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECTION_SECONDS", 0.2)
    with socket.socket() as ours:  # bound, so that nothing else has the port, but not listening
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(heronry.RunError, match="no Dask scheduler answers"):
            run(study, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    with pytest.raises(heronry.InputError, match="is not an address"):
        run(study, scheduler=" ")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("writes", [0, 1, 2, 3])
def test_a_full_disk_damages_nothing(write, run, command, monkeypatch, writes):
    """The writes are the manifest, a chunk, and then the tables."""
    study = write(STUDY, outcomes=OUTCOMES)
    wanted = tables(run(study, "elsewhere", replicates=12).folder)
    out = run(study, replicates=10).folder
    before, left, sync = everything(out), iter(range(writes)), os.fsync

    def sync_until_full(descriptor):
        if next(left, None) is None:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync_until_full)
        status, _, remarks = command("experiment", study, "--out", out, "--replicates", 12)
    assert status == 1 and "No space left on device" in remarks and "resume" in remarks
    del before[out / "manifest.json"]
    assert before.items() <= everything(out).items() and not list(out.rglob("*part*"))
    assert tables(run(study, replicates=12).folder) == wanted


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("replicates = 600", "seed = 2", "seed"),
        ("lethality = 0.5", "lethality = 0.6", "model or settings"),
        ("start = 3", "start = 4", "model or settings"),
        ("replicates = 600", "run.tolerance = 0.1", "model or settings"),
        ("replicates = 600", "sweep.grid.births = [1]", "sweep"),
        ("sqrt(vole)", "vole", "outcomes"),
    ],
)
def test_a_changed_experiment_is_never_mixed_with_the_old(study, run, old, new, part):
    out = run(study, replicates=3).folder
    before = everything(out)
    for path in (study, study.with_name("voles.toml")):
        path.write_text(path.read_text().replace(old, new))
    with pytest.raises(heronry.InputError, match=rf"different experiment \(changed: {part}\)"):
        run(study, replicates=3)
    assert everything(out) == before
    assert run(study, replicates=2, overwrite=True).new_runs == 4
    assert len(pd.read_parquet(out / "replicates")) == 4


def test_changed_draws_are_a_changed_experiment(write, run, tmp_path):
    study = write('draws = "draws.csv"\nreplicates = 2')
    (tmp_path / "draws.csv").write_text("births\n1\n2\n")
    run(study)
    (tmp_path / "draws.csv").write_text("births\n1\n3\n")
    with pytest.raises(heronry.InputError, match="changed: draws"):
        run(study)


def test_runs_from_other_engine_code_are_never_mixed_in(write, run, monkeypatch):
    study = write("replicates = 2")
    run(study)
    monkeypatch.setattr(folders, "build", lambda: "0.1.0+changed")
    with pytest.raises(heronry.InputError, match="made by another version"):
        run(study)
    with pytest.raises(heronry.RunError, match="a worker has Heronry"):
        batches.run_packed("0.1.0+changed", b"", None)


def test_a_new_title_is_the_same_experiment(write, run):
    run(write("replicates = 3"))
    assert run(write('replicates = 3\ntitle = "Voles"  # reworded')).new_runs == 0


def test_other_files_in_the_folder_are_not_taken_for_ours(write, run, tmp_path):
    study, out = write("replicates = 2"), tmp_path / "out"
    out.mkdir()
    (out / "summary.csv").write_text("mine")
    with pytest.raises(heronry.InputError, match="already holds results"):
        run(study)
    for text, message in {"[1": "not the manifest", '{"format": 2}': "format 1, not 2"}.items():
        (out / "manifest.json").write_text(text)
        with pytest.raises(heronry.InputError, match=message):
            run(study)
    assert (out / "summary.csv").read_text() == "mine"


@pytest.mark.parametrize("analysis", ["run", "compare", "lives"])
def test_other_analyses_keep_out_of_the_folder(analysis, write, run, command, tmp_path):
    result = run(write("replicates = 2"))
    before = sorted(result.folder.iterdir())
    for flags in ((), ("--overwrite",)):
        status, _, said = command(analysis, tmp_path / "voles.toml", "--out", result.folder, *flags)
        assert (status, "holds an experiment" in " ".join(said.split())) == (2, True)
    assert sorted(result.folder.iterdir()) == before


def test_a_manifest_of_the_users_own_is_not_an_experiment(write, command, tmp_path):
    write()
    (tmp_path / "manifest.json").write_text("{}")
    assert not command("run", tmp_path / "voles.toml", "--out", tmp_path, "--no-plot")[0]
    assert (tmp_path / "populations.csv").exists()


def test_a_damaged_chunk_is_done_again_and_a_foreign_one_refused(write, run):
    (foreign, *_) = run(write("replicates = 2\nseed = 2"), "other").folder.glob("replicates/*")
    study = write("replicates = 1")
    result = run(study)
    (chunk,) = result.folder.glob("replicates/*")
    chunk.write_bytes(chunk.read_bytes()[:-20])
    with pytest.warns(heronry.HeronryWarning, match="is damaged"):
        assert run(study).new_runs == 1
    foreign.rename(chunk)
    with pytest.raises(heronry.InputError, match="belongs to a different experiment"):
        run(study)


def test_an_interruption_keeps_what_had_finished(study, run, monkeypatch):
    add, kept = store.Store.add, []

    def add_then_stop(self, finished):
        add(self, finished)
        kept.extend(finished.replicates)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store.Store, "add", add_then_stop)
        run(study, replicates=5)
    assert 0 < run(study, replicates=5).new_runs == 10 - len(kept) < 10


@pytest.mark.slow
def test_a_failed_replicate_is_recorded_and_the_rest_go_on(write, command, tmp_path):
    study, out = (
        write("replicates = 40\nrun.max_population = 5", outcomes=OUTCOMES),
        tmp_path / "out",
    )
    status, _, remarks = command("experiment", study, "--out", out)
    failures, lost = pd.read_csv(out / "failures.csv"), pd.read_csv(out / "summary.csv").iloc[0]
    assert status == 1 and f"{len(failures)} of 40 runs stopped early" in remarks
    assert 0 < len(failures) < 40 and failures["message"].str.contains("exploded").all()
    assert (lost["runs"], lost["unknown"]) == (40 - len(failures), len(failures))
    assert "stopped early" in (out / "report.html").read_text()
    with pytest.warns(heronry.HeronryWarning, match="stopped early"):
        again = heronry.experiment(study, out=out)
    assert again.new_runs == 0 and again.failures.equals(failures)


def test_a_report_is_still_written_when_every_run_fails(write, command, tmp_path):
    booming = "set.births = 50\nrun.max_population = 10"
    study = write(f'scenarios = ["plain", "harsh"]\nreplicates = 2\n{booming}')
    status, printed, _ = command("experiment", study, "--out", tmp_path / "out")
    assert status == 1 and "not known in any run" in printed
    assert "not known in any run" in (tmp_path / "out" / "report.html").read_text()
