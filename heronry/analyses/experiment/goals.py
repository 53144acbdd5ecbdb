"""What a policy search is after: the `[search]` table, checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from calibration.intervals import TAIL, most_misses
from calibration.varying import varied_names
from ecosystem.expressions import Expr
from ecosystem.model import Ecosystem
from ecosystem.positions import Position
from ecosystem.run import Array
from heronry.analyses.experiment.arms import Arm
from heronry.analyses.experiment.designs import Design, Point, check_bounds, check_size
from heronry.analyses.experiment.outcomes import no_such_chance
from heronry.analyses.experiment.schema import SearchSection, located
from heronry.shared.settings import MAX_REPLICATES

_USUAL_POINTS = {1: 21, 2: 11, 3: 6, 4: 4}
_MOST_VARIED = 6
_CONFIRMING_RUNS_PER_REPLICATE = 4
_FALSE_REJECTIONS = 0.01  # at each look at a policy's runs


@dataclass(frozen=True, eq=False)
class Goal:
    """The cheapest values within `bounds` at which a run misses with a chance of at most `limit`.

    Attributes:
        outcome: The position of the outcome that is limited.
        is_wanted: Whether a miss is the outcome not happening, rather than happening.
        points: How many values each parameter has on the first grid.
        confirm: How many fresh runs a policy must then pass, at the least.
    """

    model: Ecosystem
    bounds: dict[str, list[float]]
    cost: Expr
    outcome: int
    is_wanted: bool
    limit: float
    points: int
    refinements: int
    confirm: int
    place: Position
    is_random: bool

    def rules_out(self, runs: int, misses: int) -> bool:
        """Whether so many misses show a policy to break the limit, by the exact binomial test."""
        if not (misses and self.is_random):
            return misses > 0
        return bool(special.bdtrc(misses - 1, runs, self.limit) <= _FALSE_REJECTIONS)

    def costs(self, points: Sequence[Point]) -> Array:
        """What each policy costs."""
        columns = np.reshape(points, (-1, len(self.bounds))).T
        given = self.model.constants() | dict(zip(self.bounds, columns, strict=True))
        if self.model.landscape:
            costs = np.array([self._cost_in_all_patches(point) for point in points])
        else:
            costs = np.broadcast_to(self.model.scope(given).value(self.cost), len(points))
        if not np.isfinite(costs).all():
            where = Design(tuple(self.bounds)).label(points[int(np.isfinite(costs).argmin())])
            raise (self.place / "cost").error(f"is undefined or infinite at {where}.")
        return costs

    def _cost_in_all_patches(self, point: Point) -> float:
        model = self.model.with_values(dict(zip(self.bounds, point, strict=True)))
        return float(model.by_patch.each(self.cost).sum())


def read_goal(
    table: SearchSection, place: Position, arm: Arm, replicates: int, *, is_random: bool
) -> Goal:
    """Check a `[search]` against the arm that it is to steer."""
    refuse_keys(table, place, ("patches", "budget", "aim", "exhaustive", "hours"), "treat")
    if table.vary is None:
        raise place.error('needs "vary", or "treat" to choose among patches.')
    if table.cost is None:
        raise place.error('needs "cost".')
    if (table.at_most is None) == (table.at_least is None):
        raise place.error('needs one of "at_most" and "at_least", a chance between 0 and 1.')
    if len(table.vary) > _MOST_VARIED:
        raise (place / "vary").error(f"has {len(table.vary)} names; the limit is {_MOST_VARIED}.")
    points = table.points or _USUAL_POINTS.get(len(table.vary), 3)
    check_size(place, points ** len(table.vary), replicates)
    _check_extremes(table.vary, place / "vary", arm.model)
    limit = table.at_most or round(1 - (table.at_least or 0), 15)
    confirm = confirming_runs(table, replicates)
    if is_random and most_misses(confirm, limit, TAIL) < 0:
        fewest = math.log(TAIL) / math.log1p(-limit) if limit else math.inf
        raise place.error(
            f"{confirm:,} runs cannot show that a risk is under {100 * limit:g}%; that takes "
            f'{np.ceil(fewest):,.0f} or more. Raise "replicates" or "confirm".'
        )
    return Goal(
        model=arm.model,
        bounds=table.vary,
        cost=_cost(table, place / "cost", arm.model),
        outcome=_limited_outcome(table, place / "outcome", arm),
        is_wanted=table.at_most is None,
        limit=limit,
        points=points,
        refinements=table.refinements,
        confirm=confirm if is_random else 1,
        place=place,
        is_random=is_random,
    )


def confirming_runs(table: SearchSection, replicates: int) -> int:
    """How many fresh runs test what a search has found."""
    return table.confirm or min(_CONFIRMING_RUNS_PER_REPLICATE * replicates, MAX_REPLICATES)


def refuse_keys(table: SearchSection, place: Position, keys: Sequence[str], kind: str) -> None:
    """Refuse any of some keys, which belong to the search that has the key `kind`."""
    for key in (each for each in keys if each in table.model_fields_set):
        cause = f'is only for a search that has "{kind}".'
        raise (place / key).error('a search has "vary" or "treat".' if key == kind else cause)


def _check_extremes(bounds: dict[str, list[float]], place: Position, model: Ecosystem) -> None:
    check_bounds(bounds, place)
    for name, ends in bounds.items():
        with located(place / name):
            varied_names(model, [name] if model.landscape else [])
            for end in ends:
                model.with_values({name: end})


def _cost(table: SearchSection, place: Position, model: Ecosystem) -> Expr:
    with located(place):
        tree = model.expression(str(table.cost))
    varied = {name.partition("@")[0] for name in table.vary or ()}
    known = {*model.parameters, *varied, *(model.by_patch.constants if model.landscape else ())}
    for name in sorted(model.structure.definitions.leaves(tree)):
        if name not in known:
            raise place.error(f'a cost follows from parameters alone, and "{name}" is not one.')
    return tree


def _limited_outcome(table: SearchSection, place: Position, arm: Arm) -> int:
    chances = {each.name: i for i, each in enumerate(arm.outcomes) if each.is_chance}
    name = arm.outcomes[0].name if table.outcome is None else table.outcome
    if name not in chances:
        raise place.error(no_such_chance(name, chances))
    return chances[name]
