import os
import socket
import subprocess
import sys

import pytest

from heronry.app.server import SOLARA_SETTINGS, claim_port, is_local
from heronry.cli import main


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["app", "--no-browser", *arguments])
    assert stopped.value.code == 2
    (line,) = capsys.readouterr().err.splitlines()
    return line


def test_a_busy_port_gets_a_remedy(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} is in use. Choose another" in refusal(capsys, "--port", str(port))


def test_a_missing_extra_gets_a_remedy(capsys, monkeypatch):
    monkeypatch.setattr("heronry.shared.extras.find_spec", lambda name: None)
    assert 'pip install ".[app]"' in refusal(capsys)


@pytest.mark.parametrize(
    ("arguments", "words"), [(["pnod"], 'Did you mean "pond"'), (["--port", "70000"], "65535")]
)
def test_bad_arguments_are_refused_before_serving(capsys, arguments, words):
    assert words in refusal(capsys, *arguments)


def test_it_listens_on_loopback_only():
    with claim_port(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


@pytest.mark.slow
def test_solara_is_told_to_stay_off_the_internet():
    script = (
        "import solara.settings as general, solara.server.settings as server;"
        "print(server.telemetry.mixpanel_enable, general.assets.proxy, general.assets.cdn)"
    )
    environment = os.environ | SOLARA_SETTINGS
    told = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert told.split() == ["False", "True", "offline:"]


@pytest.mark.parametrize(
    ("host", "origin", "allowed"),
    [
        ("127.0.0.1:8765", None, True),
        ("localhost:8765", "http://localhost:8765", True),
        ("127.0.0.1:8765", "http://127.0.0.1:9000", False),
        ("127.0.0.1:8765", "https://example.org", False),
        ("example.org:8765", None, False),
    ],
)
def test_only_its_own_page_is_answered(host, origin, allowed):
    assert is_local(host, origin) == allowed
