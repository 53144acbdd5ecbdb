"""What every command shares: errors as lines, tables, and progress."""

import io
import logging
import os
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack

import pytest
import typer

from heronry import HeronryWarning, InputError, RunError, __version__
from heronry.shared import extras, progress
from heronry.shared.terminal.errors import reported
from heronry.shared.terminal.printing import note, print_table, say
from heronry.shared.wording import number


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (InputError("a.toml:1: [bold]wrong"), 2, "Error: a.toml:1: [bold]wrong"),
        (RunError("it stalled."), 1, "Error: it stalled."),
        (PermissionError(13, "Permission denied", "out"), 1, "Error: out: Permission denied."),
        (KeyboardInterrupt(), 130, "Interrupted."),
        (ModuleNotFoundError(name="solara.server"), 2, 'pip install ".[app]"'),
    ],
)
def test_an_error_becomes_one_line_and_a_status(error, status, line, capsys):
    def command():
        raise error

    with pytest.raises(typer.Exit) as stop:
        reported(command)()
    (printed,) = capsys.readouterr().err.splitlines()
    assert stop.value.exit_code == status
    assert printed.endswith(line)


def test_warnings_and_the_log_go_to_standard_error(capsys):
    def command():
        logging.getLogger("heronry").info("Compiling.")
        for _ in range(2):
            warnings.warn("take care.", HeronryWarning, stacklevel=1)

    reported(command)()
    assert capsys.readouterr() == ("", "Compiling.\nWarning: take care.\n")


@pytest.mark.slow
def test_a_closed_pipe_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "heronry", "list"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_command_outlives_its_reader_and_keeps_its_own_status(monkeypatch):
    def command():
        say("first")
        note("second")
        raise typer.Exit(1)

    with ExitStack() as stack:
        for name in ("stdout", "stderr"):
            reading, writing = os.pipe()
            os.close(reading)
            monkeypatch.setattr(sys, name, stack.enter_context(os.fdopen(writing, "w")))
        with pytest.raises(typer.Exit) as ending:
            reported(command)()
        monkeypatch.undo()
    assert ending.value.exit_code == 1


def test_version(cli):
    assert cli("--version") == (0, f"heronry {__version__}\n", "")


def test_a_missing_extra_gets_its_remedy(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'--scheduler needs.*"\.\[cluster\]"'):
        extras.require_extra("cluster", "--scheduler")


def test_a_table_shows_text_as_it_is_and_in_full(capsys):
    long = "very " * 60 + "long"
    print_table(["[red]name", "n"], [["[/b] :smile: \x1b[2J", 1234.56], [long, 7]])
    header, _, first, second = capsys.readouterr().out.splitlines()
    assert header.split() == ["[red]name", "n"]
    assert first.split() == ["[/b]", ":smile:", r"\x1b[2J", "1,235"]
    assert second == f"{long}      7"


@pytest.mark.parametrize(
    ("value", "text"),
    [(999.96, "1,000"), (123456.7, "123,457"), (0.012345678, "0.01235"), (-0.0, "0")],
)
def test_numbers_are_rounded_for_reading(value, text):
    assert number(value) == text


@pytest.mark.parametrize("is_terminal", [True, False])
def test_slow_work_has_a_bar_only_in_a_terminal(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    now = time.monotonic()
    with progress.progress_bar("[/pond]", 4) as update:
        update(1)
        assert screen.getvalue() == ""
        monkeypatch.setattr(time, "monotonic", lambda: now + 60)
        update(3)
    assert ("[/pond]" in screen.getvalue() and "75%" in screen.getvalue()) == is_terminal


def test_the_list_of_commands_cuts_no_description_short(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    commands = cli("--help").out.partition("Commands:")[2]
    assert "equilibria" in commands
    assert "..." not in commands
