"""Each gap gets its own cause, or fails. A sound model fails for at most one seed in 1,000."""

import pytest

from abm.exact import ExactRun
from abm.stochastic import StochasticRun
from calibration.comparison import cross_check, crosscheck, ensembles, variance
from calibration.comparison.timed import TimedTally
from ecosystem.loading import loads

# For each, words of its cause, the model, and the options.
GAPS = {
    "rounding of the start": (
        'run.until = 2\nspecies.a = 2.4\nbirth = [{ parent = "a", rate = 0.01 }]',
        {},
    ),
    "fixed step": (
        'run = { until = 4, dt = 1 }\nspecies.a = 200\nbirth = [{ parent = "a", rate = 0.5 }]',
        {"engine": "fixed"},
    ),
    # Births and deaths balance at 20, and either wins from the least step away.
    "opens later": (
        """run = { until = 16, every = 1 }
        species.a = 20
        birth = [{ parent = "a", rate = "a / 20" }]
        death = [{ of = "a", rate = "1 + a * (a - 20) / 4000" }]""",
        {"replicates": 50},
    ),
    # The equations come back from 50 exp(-40) animals.
    "fraction of an animal": (
        """run = { until = 100, every = 25 }
        species.a = 50
        birth = [{ parent = "a", rate = 1, when = "time > 40" }]
        death = [{ of = "a", rate = "if(time > 40, a / 100, 1)" }]""",
        {},
    ),
}

CULLED = """
run = { until = 4, every = 1 }
species.a = 500
birth = [{ parent = "a", rate = 0.1 }]
harvest = [{ of = "a", share = 0.5, at = 1.5 }]
"""


@pytest.fixture(autouse=True)
def without_the_audit_or_the_variance(monkeypatch):
    """They are the slow parts, and have tests of its own."""
    monkeypatch.setattr(ensembles, "_stretch_starts", lambda *_: [])
    monkeypatch.setattr(crosscheck, "tally_timed", lambda *_: TimedTally([], 0))
    monkeypatch.setattr(variance, "_FEWEST_RUNS", 1000)


def compare(text, **options):
    return cross_check(loads(f"format = 1\n{text}"), **{"seed": 1, "replicates": 24} | options)


def failures(found):
    return found.checks["detail"][found.checks["outcome"] == "failed"].to_dict()


@pytest.mark.parametrize("cause", GAPS)
def test_a_gap_with_another_cause_is_not_put_down_to_small_numbers(cause):
    text, options = GAPS[cause]
    found = compare(text, **options)
    assert found.passed
    assert cause in found.checks["detail"]["gap"]
    assert "small numbers" not in " ".join([*found.findings, *found.checks["detail"]])


def cull_wrongly(monkeypatch, engine, factor):
    load_constants = StochasticRun._load_constants

    def load_wrongly(run):
        load_constants(run)
        run.agenda.registers[:, run.agenda.effects["source"][:-1]] *= factor

    monkeypatch.setattr(engine, "_load_constants", load_wrongly)


@pytest.mark.slow
def test_a_gap_that_does_not_shrink_fails_though_nothing_else_sees_the_fault(monkeypatch):
    assert compare(CULLED).passed
    cull_wrongly(monkeypatch, StochasticRun, 0.9)
    found = compare(CULLED)
    assert list(failures(found)) == ["gap"]
    assert "does not shrink" in failures(found)["gap"]
    assert "small numbers" not in " ".join(found.findings)


def test_a_fault_of_exact_alone_is_not_excused_by_larger_runs_on_leap(monkeypatch):
    cull_wrongly(monkeypatch, ExactRun, 0.5)
    assert "Leap and exact differ" in failures(compare(CULLED))["gap"]
