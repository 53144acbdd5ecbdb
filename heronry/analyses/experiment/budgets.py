"""What a search for where to act is after: a `[search]` that has `treat`, checked."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecosystem.errors import suggest
from ecosystem.expressions import Name
from ecosystem.model import Ecosystem
from ecosystem.positions import Position
from ecosystem.run import Array
from heronry.analyses.experiment.arms import Arm
from heronry.analyses.experiment.designs import MAX_CASES, MAX_RUNS
from heronry.analyses.experiment.goals import confirming_runs, refuse_keys
from heronry.analyses.experiment.schema import SearchSection, located

# Some candidates, each by its place among them.
Choice = tuple[int, ...]

_FEW_CHOICES = 32  # so many are all tried, even if a greedy search would try fewer
_ROUNDING = 1 + 1e-9  # so that costs of 0.1 and 0.2 fit a budget of 0.3
_MOST_NAMED = 4


@dataclass(frozen=True, eq=False)
class Budget:
    """The best of some `patches` to `treat`, whose `costs` add up to no more than the `total`.

    Attributes:
        outcome: The position of the outcome that is to be changed as `aim` says.
        confirm: How many fresh runs then estimate each step of the choice.
        is_exhaustive: Whether every choice within the total is tried.
        unchanged: The candidates that already have the values of `treat`.
    """

    treat: dict[str, float]
    patches: tuple[str, ...]
    costs: Array
    total: float
    outcome: int
    aim: str
    confirm: int
    is_exhaustive: bool = False
    unchanged: tuple[str, ...] = ()

    @property
    def sign(self) -> int:
        """What turns a change in the outcome into a gain."""
        return 1 if self.aim in ("highest", "latest") else -1

    @property
    def is_about_time(self) -> bool:
        """Whether it is the time of the outcome that matters, and not its chance."""
        return self.aim in ("soonest", "latest")

    def cost(self, choice: Choice) -> float:
        """Of treating some candidates."""
        return math.fsum(self.costs[list(choice)])

    def affords(self, choice: Choice) -> bool:
        """Whether they are within the total."""
        return self.cost(choice) <= self.total * _ROUNDING

    def values(self, choice: Sequence[int]) -> dict[str, float]:
        """What treating them sets, as `with_values` takes it."""
        return {f"{n}@{self.patches[i]}": value for i in choice for n, value in self.treat.items()}

    def name(self, choice: Choice) -> str:
        """As in "Mill + Reed". No two choices have the same."""
        names = (self.patches[i] for i in choice)
        return " + ".join(json.dumps(n) if {"+", '"'} & set(n) else n for n in names)

    def short_name(self, choice: Choice) -> str:
        """The same for reading, which leaves out the middle of a long choice."""
        if len(choice) <= _MOST_NAMED:
            return self.name(choice)
        return f"{self.name(choice[:1])} + {len(choice) - 2:,} more + {self.name(choice[-1:])}"

    def choices(self) -> Iterator[Choice]:
        """Every one that is within the total, from that of no patch."""
        by_cost = np.argsort(self.costs, kind="stable").tolist()
        waiting: list[tuple[Choice, int]] = [((), 0)]
        while waiting:
            choice, first = waiting.pop()
            yield tuple(sorted(choice))
            for place in range(first, len(by_cost)):
                if not self.affords(larger := (*choice, by_cost[place])):
                    break
                waiting.append((larger, place + 1))

    def count_choices(self, most: int) -> int:
        """How many `choices` there are; `most` + 1, if there are more."""
        if self.most_steps > math.log2(most):
            return most + 1
        return sum(1 for _ in itertools.islice(self.choices(), most + 1))

    @property
    def most_steps(self) -> int:
        """The most patches that the total can pay for."""
        return int((np.sort(self.costs).cumsum() <= self.total * _ROUNDING).sum())

    @property
    def most_tried(self) -> int:
        """How many choices the search may try."""
        if self.is_exhaustive:
            return self.count_choices(MAX_CASES)
        return 1 + sum(len(self.patches) - step for step in range(self.most_steps))

    def most_runs(self, replicates: int) -> int:
        """How many runs it makes, if no choice can be dropped early."""
        return self.most_tried * replicates + (1 + self.most_steps) * self.confirm


def read_budget(
    table: SearchSection, place: Position, arm: Arm, replicates: int, *, is_random: bool
) -> Budget:
    """Check such a `[search]` against the arm that it is to steer."""
    assert table.treat
    refuse_keys(table, place, ("vary", "at_most", "at_least", "points", "refinements"), "vary")
    if not arm.model.landscape:
        raise (place / "treat").error(f"chooses patches, and {arm.model.label} has no [landscape].")
    if table.budget is None:
        raise place.error('needs "budget", the most that the treated patches may cost.')
    if table.aim is None:
        raise place.error(
            'needs "aim": "lowest" or "highest", or for a time "soonest" or "latest".'
        )
    patches = tuple(dict.fromkeys(map(str, table.patches or arm.model.patches)))
    numbers = [arm.model.landscape.patches.find(name, place / "patches") for name in patches]
    for name in table.treat:
        if "@" in name:
            raise (place / "treat").error(f'write "{name}" with no patch; the search chooses it.')
    budget = Budget(
        treat=table.treat,
        patches=patches,
        costs=np.ones(len(patches)),
        total=table.budget,
        outcome=_aimed_outcome(table, place, arm),
        aim=table.aim,
        confirm=confirming_runs(table, replicates) if is_random else 1,
    )
    with located(place / "treat"):
        treated = arm.model.with_values(budget.values(range(len(patches))))
    budget = replace(
        budget,
        costs=_costs(table, place / "cost", arm.model, numbers),
        unchanged=tuple(itertools.compress(patches, _is_unchanged(arm, treated, table)[numbers])),
    )
    if not budget.most_steps:
        cheapest = f"the cheapest costs {budget.costs.min():g}"
        raise (place / "budget").error(f"pays for no patch; {cheapest}.")
    few = min(max(budget.most_tried, _FEW_CHOICES), MAX_CASES)
    is_few = budget.count_choices(few) <= few
    budget = replace(budget, is_exhaustive=is_few if table.exhaustive is None else table.exhaustive)
    if budget.most_tried > MAX_CASES or budget.most_runs(replicates) > MAX_RUNS:
        raise place.error(
            f"this could try over {MAX_CASES:,} choices of patches, or make over {MAX_RUNS:,} "
            'runs, which are the limits. Name fewer "patches", or lower "budget" or "replicates".'
        )
    return budget


def _is_unchanged(arm: Arm, treated: Ecosystem, table: SearchSection) -> NDArray[np.bool_]:
    """For each patch, whether it starts the same treated as not. With draws, it may not."""
    before, after, names = arm.model.by_patch, treated.by_patch, set(table.treat or ())
    is_same: NDArray[np.bool_] = (before.densities == after.densities).all(axis=1)
    for name in names & set(treated.parameters):
        is_same &= before.each(Name(name)) == after.each(Name(name))
    return is_same & names.isdisjoint(arm.drawn)


def _costs(table: SearchSection, place: Position, model: Ecosystem, numbers: list[int]) -> Array:
    with located(place):
        tree = model.expression("1" if table.cost is None else str(table.cost))
    for name in sorted(model.structure.definitions.leaves(tree)):
        if name not in model.parameters and name not in model.by_patch.constants:
            raise place.error(
                f'a cost follows from parameters and the patch alone, and "{name}" is neither.'
            )
    costs = model.by_patch.each(tree)[numbers].astype(float)
    if (wrong := ~((costs > 0) & (costs < math.inf))).any():
        cost, patch = costs[wrong.argmax()], model.patches[numbers[wrong.argmax()]]
        raise place.error(f'should be finite and above 0, and is {cost:g} in "{patch}".')
    return costs


def _aimed_outcome(table: SearchSection, place: Position, arm: Arm) -> int:
    names = [each.name for each in arm.outcomes]
    name = names[0] if table.outcome is None else table.outcome
    if name not in names:
        raise (place / "outcome").error(f'no outcome "{name}". {suggest(name, names)}')
    outcome = arm.outcomes[names.index(name)]
    if table.aim in ("soonest", "latest") and not outcome.is_timed:
        raise (place / "aim").error(f'"{name}" has no time. Use "lowest" or "highest".')
    if outcome.given is not None:
        raise (place / "outcome").error(
            f'"{name}" has a "given", so each choice would be judged on different runs. '
            "Use an outcome that counts every run."
        )
    return names.index(name)
