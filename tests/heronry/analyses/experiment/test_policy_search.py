import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from heronry.analyses.experiment import figures, policy_search, words
from heronry.analyses.experiment.batches import Finished
from heronry.analyses.experiment.findings import Findings
from heronry.analyses.experiment.plan import read_plan
from heronry.analyses.experiment.runner import Runner
from heronry.analyses.experiment.store import Store

# Each vole outlives the run with a chance of a half, so all n are lost with a chance of 2^-n.
COIN = f"""
format = 1
run = {{ until = 1, every = 1 }}
species.vole.start = 1
death = [{{ of = "vole", rate = {math.log(2)} }}]
"""
RELEASE = """replicates = 60
run.engine = "leap"
[search]
vary.vole = [1, 9]
points = 9
refinements = 0
cost = "10 * vole"
at_most = 0.12
"""

# The pool ends at a + 2b, except that any b from 0.2 to 0.6 backfires.
SUMS = """
format = 1
run = { until = 1, every = 1 }
parameters = { a = 0, b = 0 }
pools.water.start = 0
flow = [{ to = "water", rate = "if(b > 0.2 and b < 0.6, 0, a + 2 * b)" }]
"""
FILLED = '[[outcome]]\nname = "filled"\nmeasure = "recovery"\nof = "water"\nlevel = {}'
MIX = '[search]\nvary = { a = [0, 1], b = [0, 1] }\ncost = "a + b"\nat_least = 0.9\npoints = 6'


@pytest.mark.slow
def test_the_search_finds_the_fewest_voles_that_theory_allows(write, run):
    """Three lose 12.5%, and pass under once in 20 seeds. Six lose 1.6%, and hardly ever fail."""
    study = write(RELEASE + "confirm = 100", model=COIN)
    result = run(study)
    assert result.policy["vole"] in (4, 5, 6)
    screens, confirmed = result.search.query("stage == 'screen'"), result.search.iloc[-1]
    assert screens["cost"].is_monotonic_increasing and screens.iloc[0]["runs"] < 60
    assert confirmed["passed"] and confirmed["runs"] in (100, 200, 400)
    assert confirmed["seed"] not in result.search["seed"].iloc[:-1].tolist()
    unchanged, policy = result.summary.query("statistic == 'probability'").itertuples()
    assert (unchanged.vole, policy.estimate) == (1, confirmed["misses"] / confirmed["runs"])
    assert policy.upper <= 0.12 < unchanged.lower
    resumed, shared = run(study), run(study, "shared", workers=2)
    assert resumed.new_runs == 0
    for other in (resumed, shared):
        assert other.search.equals(result.search) and other.summary.equals(result.summary)


@pytest.fixture
def searched(write, tmp_path, monkeypatch):
    """Searches among policies whose risks are known, with coins tossed in place of runs."""
    monkeypatch.setattr(Store, "save", lambda _: None)
    text = RELEASE.replace("60", "50").replace("0.12", "0.1").replace("9", "5")
    plan = read_plan(write(text, model=COIN))

    def search(risks, rng, method=2):
        def toss(work):
            for _, batch in work:
                lost = rng.random((len(batch.replicates), 1)) < risks[int(batch.values["vole"]) - 1]
                yield Finished(batch.key, batch.replicates, np.where(lost, 1, np.inf), {}, {})

        store = Store(tmp_path / "none", plan, "", may_repair=False)
        found = policy_search.search(plan.goal, Runner(plan, store, toss), method)
        return found, Findings(plan, store, store, found.cases, found.replicates)

    return search


@pytest.mark.slow
def test_a_policy_just_within_the_limit_is_found_or_too_close_to_tell(searched):
    """A risk of 6.6% against a limit of 10%, which the first method confirms far less often.

    Sound methods fail this on under 1 seed in 300.
    """
    rng, verdicts = np.random.default_rng(1), {1: [], 2: []}
    for method in [1, 2] * 60:
        search, findings = searched([0.9, 0.066, 0, 0, 0], rng, method)
        standing = search.verdicts(findings.plan.goal).items()
        verdicts[method] += [name for name, each in standing for t in each if t.point == (2,)]
    assert verdicts[2].count("fell short") <= 4
    assert verdicts[1].count("confirmed") < 30 < verdicts[2].count("confirmed")


@pytest.mark.slow
@pytest.mark.parametrize("planted", [False, True])
def test_policies_over_the_limit_are_seldom_confirmed(searched, monkeypatch, planted):
    """Every one passes the screen here. This fails on under 1 seed in 1,000."""
    monkeypatch.setattr(policy_search._SequentialSearcher, "_screen_allows", lambda _, runs: runs)
    if planted:
        monkeypatch.setattr(policy_search, "TAIL", 0.4)
    rng = np.random.default_rng(2)
    searches = [searched([0.1001] * 5, rng)[0] for _ in range(80)]
    confirmed = sum(search.found is not None for search in searches)
    assert (stats.binomtest(confirmed, 80, 0.05, alternative="greater").pvalue < 1e-3) == planted
    for search in searches:
        seeds = [trial.seed for trial in search.trials if trial.stage == "confirm"]
        assert len(set(seeds)) == len(seeds) and 1 not in seeds


def test_only_what_is_over_the_limit_is_said_or_drawn_to_fall_short(searched):
    search, findings = searched([0.9, 0.1, 0.1, 0.1, 0], np.random.default_rng(3))
    goal = findings.plan.goal
    verdicts = search.verdicts(goal)
    assert all(trial.misses > 0.1 * trial.runs for trial in verdicts["fell short"])
    assert all(trial.runs >= 150 for trial in verdicts["too close to tell"])
    assert "too close to tell" in words.answer(findings, search).details[-1]
    (legend,) = figures.search_figure(goal, search).legends
    assert "too close to tell" in [text.get_text() for text in legend.get_texts()]


@pytest.mark.slow
def test_refining_closes_in_on_the_cheapest_mix_past_a_region_that_backfires(
    write, command, tmp_path
):
    study = write(MIX, model=SUMS, outcomes=FILLED.format(1.49))
    status, printed, _ = command("experiment", study, "--out", tmp_path / "out")
    assert status == 0 and "a = 0, b = 0.75." in printed
    assert pd.read_csv(tmp_path / "out" / "search.csv").iloc[-1]["cost"] == 0.75
    assert "The search" in (tmp_path / "out" / "report.html").read_text()


def test_an_impossible_goal_is_said_to_be_so(write, run):
    result = run(write(MIX, model=SUMS, outcomes=FILLED.format(3.5)))
    assert result.policy is None and result.answer.startswith("No policy within the bounds")
    assert len(result.search) == 36 and not result.search["passed"].any()


def test_a_failed_run_counts_against_a_policy(write, run):
    study = write("run.max_population = 3.5\n" + RELEASE.replace("60", "10"), model=COIN)
    trials = run(study).search.query("vole > 3")
    assert len(trials) == 6 and trials["misses"].equals(trials["runs"])


def test_a_cost_must_be_defined_everywhere(write, run):
    with pytest.raises(ValueError, match="cost: is undefined or infinite at a = 0, b = 0"):
        run(write(MIX.replace("a + b", "1 / a"), model=SUMS, outcomes=FILLED.format(1)))
