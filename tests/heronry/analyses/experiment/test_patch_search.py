"""The search for where to act."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from ecosystem.errors import InputError
from heronry.analyses.experiment import api
from heronry.analyses.experiment.batches import Finished
from heronry.analyses.experiment.patch_search import choose_patches
from heronry.analyses.experiment.plan import read_plan
from heronry.analyses.experiment.runner import Runner
from heronry.analyses.experiment.store import Store

# Treating a field kills its rats, so the choice is a knapsack problem.
RATS = """
format = 1
run = {{ until = 2, engine = "exact" }}
species.rat = 0
parameters.baited = 0
harvest = [{{ of = "rat", share = 1, at = 1, when = "baited" }}]
landscape.patches = [{}]
"""
LEFT = '[[outcome]]\nname = "rats"\nof = "rat"\n'
SEARCH = '[search]\ntreat.baited = 1\ncost = "patch.area"\naim = "lowest"\n'
FIELDS = {"A": (1, 12), "B": (2, 20), "C": (3, 27), "D": (4, 8)}  # the area, and the rats


@pytest.fixture
def study(write):
    def written(text, fields=FIELDS, replicates=2, outcomes=LEFT):
        rows = (f'{{ patch = "{n}", area = {a}, rat = {r} }}' for n, (a, r) in fields.items())
        model = RATS.format(", ".join(rows))
        return write(f"replicates = {replicates}\n{SEARCH}{text}", outcomes=outcomes, model=model)

    return written


@pytest.mark.slow
def test_a_few_choices_are_all_tried_and_the_best_is_put_in_order(study, tmp_path):
    path, folder = study("budget = 5\nconfirm = 2"), tmp_path / "out"
    sets = (each for size in range(5) for each in itertools.combinations(FIELDS, size))
    within = [each for each in sets if sum(FIELDS[name][0] for name in each) <= 5]
    assert max(within, key=lambda each: sum(FIELDS[name][1] for name in each)) == ("B", "C")
    result = api.experiment(path, out=folder, workers=1)
    assert result.policy == {"baited@B": 1, "baited@C": 1}
    steps = result.treatment[["patch", "spent", "estimate", "gain"]].to_numpy().tolist()
    assert steps == [["", 0, 67, 0], ["B", 2, 47, 20], ["C", 5, 20, 27]]
    assert f"All {len(within)} choices" in result.answer and "Too close" not in result.answer
    assert "Where to act" in (folder / "report.html").read_text("utf-8")
    assert api.open_experiment(folder).answer == result.answer
    for chunk in (folder / "replicates").iterdir():
        chunk.unlink()
    with pytest.warns(match="the search has more runs to make"):
        assert api.open_experiment(folder).policy is None


@pytest.mark.parametrize(("fields", "expected"), [
    (FIELDS, "treat A, then B."),  # by gain for cost, after which C is too dear
    ({"A": (1, 3), "B": (5, 10)}, "treat B."),  # A gains more for its cost, but shuts B out
    ({"A": (5, 9), "B": (5, 9)}, "Too close to tell: B in place of A"),
    ({"A": (1, 0), "B": (1, 0)}, "No patch was found to help"),
])  # fmt: skip
def test_the_greedy_search(study, run, fields, expected):
    assert expected in run(study("budget = 5\nexhaustive = false\nconfirm = 2", fields)).answer


def test_a_cost_is_read_before_the_treatment(study):
    path = study("budget = 5")
    path.write_text(path.read_text().replace('"patch.area"', '"(2 - baited) * patch.area"'))
    assert read_plan(path).budget.costs.tolist() == [2, 4, 6, 8]


@pytest.mark.parametrize(("treat", "expected"), [
    ("baited = 0", "in A or 3 other candidates:"),
    ("rat = 20", "in B:"),
])  # fmt: skip
def test_a_treatment_that_changes_nothing_gets_a_warning(study, run, treat, expected):
    path = study("budget = 1\nconfirm = 2")
    path.write_text(path.read_text().replace("baited = 1", treat))
    with pytest.warns(match=f"changes nothing {expected}"):
        run(path)


def chosen(plan, folder, gains, noise):
    """A search on made-up runs, whose outcome is normal about a sum of gains."""

    def execute(work):
        for arm, batch in work:
            mean = -sum(gains.get(patch, 0) for _, patch in arm.model.patch_values)
            outcomes = mean + noise.standard_normal((len(batch.replicates), 1))
            yield Finished(batch.key, batch.replicates, outcomes, {}, {})

    store = Store(folder, plan, "", may_repair=False)
    store.save = lambda: None
    return choose_patches(plan.budget, Runner(plan, store, execute)), store


def test_noise_neither_hides_a_clear_gain_nor_flatters_the_winner(study, tmp_path):
    """The false alarms are under 1 in 1,000 in all."""
    fields = dict.fromkeys("ABCDEFGH", (1, 0))
    plan = read_plan(study("budget = 1\nconfirm = 16", fields, replicates=16))
    noise = np.random.default_rng(1)
    assert chosen(plan, tmp_path, {"F": 3}, noise)[0].choice == (5,)
    found = [chosen(plan, tmp_path, {}, noise) for _ in range(20)]
    fresh = [store[each.cases[-1].key].first(16).mean() for each, store in found]
    lucky = [next(e.estimate for e in each.entries if e.verdict == "chosen") for each, _ in found]
    limit = stats.norm.isf(1e-4) / math.sqrt(16 * 20)
    assert abs(np.mean(fresh)) < limit < -np.mean(lucky)
    assert sum(bool(each.rivals) for each, _ in found) >= 18


def test_a_search_that_would_take_too_long_makes_no_folder(study, run, tmp_path):
    with pytest.raises(InputError, match=r"search: this could take 1,000,0\d\d runs, and some"):
        run(study("budget = 1\nhours = 1e-6\nconfirm = 500000"))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("text", "expected"), [
    ('budget = 1\npatches = ["E"]', r'study.toml:9: search.patches: no patch "E"'),
    ("budget = 0.5", "search.budget: pays for no patch; the cheapest costs 1"),
    ("", 'needs "budget"'),
    ("budget = 1\nat_most = 0.1", 'search.at_most: is only for a search that has "vary"'),
    ('budget = 1\noutcome = "mice"', 'no outcome "mice"'),
    ("budget = 1\ntreat.baitd = 1", 'search.treat: .*no parameter or stock "baitd"'),
])  # fmt: skip
def test_a_bad_search_is_refused(study, text, expected):
    with pytest.raises(InputError, match=expected):
        read_plan(study(text))


def test_too_many_choices_are_refused_at_once(study):
    fields = {f"p{number}": (1, 0) for number in range(300)}
    with pytest.raises(InputError, match="over 20,000 choices"):
        read_plan(study("budget = 100", fields))
