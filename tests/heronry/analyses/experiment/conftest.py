import pytest

import heronry
from heronry.analyses.experiment import api
from heronry.cli import main

# Linear births and deaths, for which nearly everything has a closed form.
VOLES = """
format = 1
default_scenario = "plain"
run = { until = 4, every = 0.5 }
species.vole.start = 3
parameters = { births = 0.8, deaths = 1, lethality = 1 }
birth = [{ parent = "vole", rate = "births" }]
death = [{ name = "dying", of = "vole", rate = "deaths" }]

[scenarios.plain]

[scenarios.harsh]
parameters.deaths = 1.5

[scenarios.floods]
catastrophe = [{ name = "flood", rate = 0.4, kills = { vole = "lethality" } }]

[scenarios.weather]
parameters.births = 0
environment.cold = { distribution = "gamma", mean = 0.5, shape = 0.5 }
death = [{ name = "dying", rate = "cold" }]
"""

EXTINCTION = '[[outcome]]\nname = "lost"\nmeasure = "extinction"\nof = "vole"\n'


@pytest.fixture
def write(tmp_path):
    """Writes an experiment on the voles, or on another model, and gives its path."""

    def written(text="", *, outcomes=EXTINCTION, model=VOLES):
        (tmp_path / "voles.toml").write_text(model, encoding="utf-8")
        path = tmp_path / "study.toml"
        path.write_text(f'format = 1\nmodel = "voles.toml"\n{text}\n{outcomes}', encoding="utf-8")
        return path

    return written


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an experiment without drawing its report, which takes longer than these runs do."""
    monkeypatch.setattr(api, "write_experiment_report", lambda *_, **__: None)
    monkeypatch.setattr(api, "write_maps", lambda *_: {})

    def ran(path, out="out", **options):
        cores = {} if "scheduler" in options else {"workers": 1}
        return heronry.experiment(path, out=tmp_path / out, **cores | options)

    return ran


@pytest.fixture
def command(capsys):
    """Runs the command line, and gives its exit status, output and remarks."""

    def ran(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return ran
