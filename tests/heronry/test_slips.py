"""Warnings for a beginner's slips, and quick refusals at the limits."""

import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

import heronry
from heronry import HeronryWarning, InputError
from heronry.shared.settings import vet

ROOT = Path(__file__).parents[2]
ANSWERS = ROOT / "tests" / "answers"
DEER = "format = 1\nrun = { until = 10, dt = 1 }\nspecies.deer = 100\npools.water = 5\n"
DEATH = '[[death]]\nof = "deer"\nrate = 0.1\n'
DRAIN = '[[flow]]\nfrom = "water"\nrate = 1\n'
CULL = '[[harvest]]\nof = "deer"\nnumber = 1\n'


def slips(text, scenario=None, **settings):
    return "\n".join(vet(heronry.loads(DEER + text, scenario=scenario).with_settings(**settings)))


def test_check_warns_of_each_slip_at_its_line_and_passes(cli):
    done = cli("check", ANSWERS / "does-nothing.toml")
    assert done.status == 0
    unused, window, added = done.err.splitlines()
    assert ":4: parameters.fawn_death_rate: nothing uses" in unused
    assert ":15: scenarios.hunt.harvest.during: 2025 to 2040 is outside the run (0 to 60)" in window
    assert ":17: scenarios.longer-life.death: this is added to the death at" in added


@pytest.mark.parametrize(("file", "options", "expected"), [
    ("does-nothing", {"scenario": "hunt"}, "outside the run"),
    ("does-nothing", {"scenario": "longer-life"}, "both will happen"),
    ("does-nothing", {"values": {"fawn_death_rate": 1}}, "nothing uses"),
    ("dispersal", {}, "are new animals"),
])  # fmt: skip
def test_a_run_warns_where_a_slip_changes_its_answer(file, options, expected):
    with pytest.warns(HeronryWarning, match=expected):
        heronry.simulate(ANSWERS / f"{file}.toml", engine="ode", **options)


@pytest.mark.slow
def test_nothing_that_is_shipped_gets_a_warning(cli):
    for model in (*heronry.catalogue(), *(ROOT / "heronry" / "model_files").glob("*.toml")):
        done = cli("check", model)
        assert (done.status, done.err) == (0, "")


def test_a_parameter_that_only_a_scenario_uses_is_used(cli, tmp_path):
    text = DEER + 'parameters.cull = 1\n[[scenarios.a.death]]\nof = "deer"\nrate = "cull"\n'
    (tmp_path / "a.toml").write_text(text)
    assert cli("check", tmp_path / "a.toml").err == ""


@pytest.mark.parametrize(("text", "settings", "warns"), [
    (CULL + "at = 11", {}, True),
    (CULL + "at = -1", {}, True),
    (DEATH + "during = [-5, 0]", {}, True),
    (DEATH + "during = [3, 3]", {}, True),
    (CULL + "at = 10", {}, False),
    (CULL + "at = -1\nevery = 2", {}, False),
    (CULL + "at = 11", {"until": 20}, False),
    (CULL + "at = 8", {"until": 2}, False),
    (DEATH + "during = [inf, inf]", {}, False),
])  # fmt: skip
def test_times_outside_the_run(text, settings, warns):
    assert slips(text, **settings).count("never happens") == warns


@pytest.mark.parametrize(("text", "warns"), [
    (CULL + "at = 1\nevery = 1\nseason = [0.5, 0.75]", True),
    (CULL + "at = 0.7\nevery = 1\nseason = [0.3, 0.7]", True),
    (CULL + "at = 0.3\nevery = 1\nseason = [0.3, 0.7]", False),
    (CULL + "at = 1\nduring = [5, 8]", True),
    (CULL + "at = 1\nevery = 2\nduring = [5, 8]", False),
    (CULL + 'at = 1\nevery = 2\nwhen = "deer > 5 and mod(time, 2) == 0"', True),
    (CULL + 'at = 0.1\nevery = 0.1\nwhen = "mod(time, 1) == 0.3"', False),
    (CULL + "at = 1\nduring = [20, 30]", True),
    (DEATH + "season = [0.5, 0.5]", True),
    (DEATH + "season = [0, 1]", False),
    (DEATH + 'when = "time > 1990"', True),
    (DEATH + 'when = "time > 6 and time < 4"', True),
    (DEATH + 'when = "time > 1990 or deer > 5"', False),
    (DEATH + 'when = "time > opens"\n[parameters]\nopens = 1990', False),
    ('[[trigger]]\nwhen = "1990 == time"\nset.deer = 1', True),
    ('[[trigger]]\nwhen = "time >= 10"\nset.deer = 1', False),
])  # fmt: skip
def test_limits_that_shut_an_event_out(text, warns):
    assert slips(text).count("never happens") == warns


@pytest.mark.parametrize(("x", "of", "expected"), [
    ([1990, 1995, 2000], "time", "never changes in the run"),
    ([0, 0.5, 1], "time", "write c(mod(time, 1))"),
    ([0, 0.5, 1], "mod(time, 1)", ""),
    ([0, 0.5, 10], "time", ""),
    ([1990, 1995, 2000], "1990 + time", ""),
])  # fmt: skip
def test_a_curve_of_time_that_stands_still(x, of, expected):
    said = slips(f'curves.c = {{ x = {x}, y = [0, 1, 0] }}\nderived.rain = "c({of})"')
    assert expected in said if expected else not said


def test_a_number_in_place_of_a_test():
    assert "always true" in slips(DEATH + 'when = "floor(time) == 3 or 4"')
    assert not slips(DEATH + 'when = "floor(time) == 3 or floor(time) == 4"')


def test_whatever_uses_the_equations_says_what_they_stand_in_for(tmp_path):
    text = '[[death]]\nof = "deer"\nat_age = 3\n'
    expected = "the equations use a constant rate"
    assert expected in slips(text, engine="ode")
    assert not slips(text, engine="exact")
    assert not slips(text + "ode_rate = 0.4", engine="ode")
    (tmp_path / "deer.toml").write_text(DEER + text)
    assert any(expected in note for note in heronry.equilibria(tmp_path / "deer.toml").notes)


def test_the_extinction_of_a_condition_is_questioned(tmp_path):
    (tmp_path / "deer.toml").write_text(DEER + DEATH)
    (tmp_path / "risk.toml").write_text(
        'format = 1\nmodel = "deer.toml"\nrun.engine = "ode"\n'
        'outcome = [{ measure = "extinction", of = "deer < 5" }]'
    )
    with pytest.warns(HeronryWarning, match="when that is first false"):
        heronry.experiment(tmp_path / "risk.toml", workers=1, out=tmp_path / "out")


@pytest.mark.parametrize(("keys", "warns"), [
    ("", True),
    ('name = "Winter kills"', True),
    ('name = "winter kill"', False),
    ('name = "disease"', False),
    ('cause = "disease"', False),
    ("during = [2, 4]", False),
])  # fmt: skip
def test_a_scenario_event_that_is_added_to_its_like(keys, warns):
    text = DEATH + 'name = "winter kill"\n[[scenarios.a.death]]\nof = "deer"\nrate = 2\n' + keys
    assert ('write name = "winter kill"' in slips(text, "a")) == warns


@pytest.mark.parametrize(("keys", "warns"), [
    ('rate = "if(time == 3, 80, 0)"', True),
    ('rate = "80 * (mod(year, 5) == 0)"', True),
    ('rate = "if(time != 3, 0, 80)"', True),
    ('rate = "age == 2"', True),
    ('rate = 1\nwhen = "time >= 3 and time <= 3"', True),
    ('rate = 1\nwhen = "floor(time) == 3"', False),
    ('rate = 1\nwhen = "max(0, time - 3) == 0"', False),
    ('rate = 1\nwhen = "(time > 3) * time == 0"', False),
    ('rate = "if(time == 0, 0, 1 / time)"', False),
    ('rate = "deer == 100"', False),
])  # fmt: skip
def test_a_rate_that_is_on_for_an_instant(keys, warns):
    text = f'derived.year = "1990 + time"\n[[death]]\nof = "deer"\n{keys}'
    assert ("only an instant" in slips(text)) == warns
    assert "only an instant" not in slips(text, engine="fixed")


def test_fixed_recommends_no_engine_that_would_lose_an_instant():
    model = heronry.loads(DEER + '[[arrival]]\nof = "deer"\nrate = "80 * (time == 3)"')
    with pytest.warns(HeronryWarning, match="Keep this step and engine") as caught:
        heronry.simulate(model, engine="fixed")
    assert "--engine ode" not in str(caught[0].message)


@pytest.mark.parametrize(("when", "engine", "warns"), [
    ("sin(time) == 0.5", "exact", True),
    ("water == 2", "exact", True),
    ("deer == 50", "ode", True),
    ("deer == 50", "exact", False),
    ("water == 0", "ode", False),
    ("mod(time, 5) == 0", "ode", False),
])  # fmt: skip
def test_a_trigger_that_may_never_see_its_equality(when, engine, warns):
    text = f'{DEATH}{DRAIN}[[trigger]]\nwhen = "{when}"\nset.deer = 1'
    assert ("may never be seen" in slips(text, engine=engine)) == warns


@pytest.mark.parametrize(("file", "expected"), [
    ("one-bracket", ":4: [death] needs double brackets"),
    ("two-brackets", ":2: [[species.deer]] needs single brackets"),
    ("tiny-year", ":2: year_length: the run would have 5e+09 years"),
    ("tiny-window", ":8: death.during: this window lasts 1e-13"),
])  # fmt: skip
def test_faulty_files_are_refused_at_the_right_line(cli, file, expected):
    done = cli("check", ANSWERS / f"{file}.toml")
    assert done.status == 2
    assert expected in done.err


def chained(count, text):
    return "".join(text.format(this=number + 1, last=number) for number in range(count))


WEATHER = '[environment.e{this}]\ndistribution = "normal"\nmean = 0\nsd = 1\n'
STAGES = (
    "[species.a]\nfemale_share = 0.5\nstages.s0 = 1\n"
    + chained(250, "stages.s{this} = 1\n")
    + chained(250, '[[maturation]]\nfrom = "a.s{last}"\nto = "a.s{this}"\nafter = 1\n'
                   'distribution = "gamma"\nshape = 20\n')
)  # fmt: skip
REFUSED = {
    r":5: \[death\] needs double": '[death]\nof = "deer"\nrate = 1',
    r":5: \[birth\] needs double": "[birth]\n[birth]",
    r":6: \[flow\] needs double": "[[flow]]\n[flow]",
    r":5: \[scenarios.a.death\] needs double": "[scenarios.a.death]\n[[scenarios.a.death]]",
    r":5: \[\[parameters\]\] needs single": "[[parameters]]\na = 1",
    r":5: \[\[scenarios.a\]\] needs single": "[[scenarios.a]]",
    ":5: a key may have at most 100": ".".join("a" * 30_000) + " = 1",
    ":6: a key may have at most 100": "\n[" + " . ".join(['"a"'] * 30_000) + "]",
    "season: this window lasts": DEATH + "season = [0.5, 0.5000000000001]",
    "every: the run would stop 5,000,000 times": CULL + "at = 0\nevery = 2e-6",
    ":8: death: this would switch about 2e.08": DEATH + DEATH + 'when = "mod(time, 1e-7) < 5e-8"',
    ":5: death: this would switch": DEATH + 'when = "mod(floor(time * 1e7), 2)"',
    "10,004 compartments": STAGES,
    "3,001 correlated": WEATHER.format(this=0) + chained(3000, WEATHER + "correlation.e{last}=0\n"),
    "checking them together": "[scenarios.s0]\n"
    + chained(3000, '[scenarios.s{this}]\nextends = "s{last}"\n'),
}


@pytest.mark.parametrize("expected", REFUSED)
def test_other_brackets_and_what_is_past_a_limit(cli, tmp_path, expected):
    (tmp_path / "a.toml").write_text(DEER + REFUSED[expected])
    done = cli("check", tmp_path / "a.toml")
    assert done.status == 2
    assert re.search(expected, done.err), done.err


def test_the_limits_are_those_of_the_run_that_is_asked_for():
    model = heronry.loads(DEER + CULL + "at = 0\nevery = 2e-6")
    with pytest.raises(InputError, match="would stop"):
        heronry.simulate(model, engine="ode")
    assert heronry.simulate(model, engine="ode", until=1.9e-5).populations["deer"].iloc[-1] == 90
    flicker = heronry.loads(DEER + DEATH + 'when = "mod(time, 1e-7) < 5e-8"')
    assert vet(flicker.with_settings(engine="fixed")) == []


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_in_text_are_no_key(quote):
    dots = ".".join("a" * 200)
    assert heronry.loads(f"{DEER}title = {quote}{dots}{quote} # {dots}").spec.title == dots


@pytest.mark.slow
def test_a_fit_runs_as_far_as_its_counts():
    text = DEER + 'parameters.cull = 5\n[[harvest]]\nof = "deer"\nnumber = "cull"\nat = 15'
    counts = pd.DataFrame({"time": [1, 5, 10, 20, 25, 30], "deer": [100, 101, 99, 80, 81, 79]})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        heronry.fit(heronry.loads(text), counts, vary=["cull"])
    assert not [each for each in caught if "never happens" in str(each.message)]
    with pytest.warns(HeronryWarning, match="never happens"):
        heronry.fit(heronry.loads(text), counts[:3], vary=["deer"], spread=0.1)
