"""An engine is a subclass of `PlainRun` and a line in `ENGINES`, and then works everywhere."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import heronry
from calibration.engines import engine_of
from ecosystem.engine_list import ENGINES, Listed
from ecosystem.errors import InputError
from ecosystem.plain_run import PlainRun


class CountdownRun(PlainRun):
    """Every compartment starts at 100, and loses one for each unit of time."""

    engine = "countdown"

    @classmethod
    def refusal(cls, model):
        return InputError("it counts one stock only.") if len(model.stocks) > 1 else None

    def state(self):
        return np.full(len(self.model.network.compartments), 100 - self.time)

    def fired(self):
        return np.zeros(len(self.model.network.channels))

    def _integrate(self, stop, times, states, fired):
        states[:], fired[:], self.time = 100 - times[:, None], 0, stop
        return len(times)

    def _adjust(self, changes):
        raise NotImplementedError

    def _restart(self, *, new_constants):
        pass


@pytest.fixture(autouse=True)
def _listed(monkeypatch):
    monkeypatch.setitem(ENGINES, "countdown", Listed(f"{__name__}:CountdownRun", "a toy"))


def test_it_runs_from_python_and_from_a_model_file(voles):
    asked = heronry.simulate(voles, engine="countdown")
    assert list(asked.populations["vole"]) == [100, 99.5, 99, 98.5, 98]
    model = heronry.loads(
        'format = 1\nspecies.vole = 100\nrun = { engine = "countdown", until = 7 }'
    )
    assert heronry.simulate(model).summary().loc["vole", "mean"] == 93


def test_it_runs_from_the_command(cli, voles):
    status, out, _ = cli("run", voles, "--engine", "countdown", "--no-plot", "--out", "out")
    assert (status, out.splitlines()[0]) == (0, "voles: 1 run on the countdown engine")
    assert pd.read_csv("out/populations.csv")["vole"].iloc[-1] == 98


def test_it_runs_in_an_experiment(voles, tmp_path):
    (file := tmp_path / "trial.toml").write_text(
        'format = 1\nmodel = "voles.toml"\nrun = { engine = "countdown", until = 5 }\n'
        'outcome = [{ of = "vole" }]'
    )
    summary = heronry.experiment(file, out=tmp_path / "out").summary
    assert set(summary["estimate"]) == {95}


@pytest.mark.slow
def test_the_help_lists_it():
    script = """if True:
        from ecosystem.engine_list import ENGINES, Listed
        ENGINES["countdown"] = Listed("not:loaded", "a toy")
        from heronry.cli import main
        main(["run", "--help"])
    """
    root = Path(heronry.__file__).parents[1]
    shown = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=root)
    assert "ode or fixed (equations); countdown (a toy)." in " ".join(shown.split())


def test_what_its_class_says_of_it_is_heeded(voles):
    with pytest.raises(InputError, match="one stock only"):
        heronry.simulate("lotka-volterra", engine="countdown")
    with pytest.raises(InputError, match="not from 1 on countdown"):
        heronry.simulate(voles, engine="countdown", keep_state=True)
    with pytest.raises(InputError, match='"exact" or "leap", not "countdown"'):
        heronry.resume("voles.state", engine="countdown")
    with pytest.warns(heronry.HeronryWarning, match="for the fixed engine, not countdown"):
        heronry.simulate(voles, engine="countdown", dt=0.1)


@pytest.mark.parametrize(
    ("own", "asked", "need", "chosen"),
    [
        (None, None, {}, "exact"),
        ("fixed", None, {}, "fixed"),
        ("fixed", "leap", {}, "leap"),
        ("leap", None, {"stochastic": False}, "ode"),
        ("countdown", "leap", {"stochastic": False}, "countdown"),
        ("ode", "fixed", {"stochastic": True}, "exact"),
        ("ode", None, {"stochastic": True, "quick": True}, "leap"),
        ("exact", None, {"stochastic": True, "quick": True}, "exact"),
    ],
)
def test_the_users_choice_comes_first_then_the_files_if_they_suit(voles, own, asked, need, chosen):
    assert engine_of(heronry.load(voles).with_settings(engine=own), asked, **need) == chosen
