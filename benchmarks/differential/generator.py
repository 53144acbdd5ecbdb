"""From a seed to a recipe, and from a recipe to a model."""

from collections.abc import Callable, Iterator
from random import Random
from typing import NamedTuple, TypeVar

from benchmarks.differential.features import (
    instants,
    layouts,
    life_cycles,
    lives,
    local,
    moves,
    populations,
    rates,
)
from benchmarks.differential.features.rates import Feature
from benchmarks.differential.landscape import Landscape, LandscapeFeature, Layout
from benchmarks.differential.model import Model

# Rates count twice, since engines go wrong there most often.
_GENERAL = [*populations.FEATURES, *rates.FEATURES * 2, *instants.FEATURES, *lives.FEATURES]
FEATURES = [*_GENERAL, *life_cycles.FEATURES]
LANDSCAPE_FEATURES = [*moves.FEATURES, *local.FEATURES]

LONG_RUN = 24

_STARTS = [0, 0, 0, 1990, 2.5, -1]
_Kind = TypeVar("_Kind")


class Recipe(NamedTuple):
    """What makes a model. Each feature has its own seed, so any but the first can be dropped.

    Attributes:
        layout: For a landscape, what makes its patches, and a seed. Each has the `features`.
        across: The features of the landscape itself.
    """

    seed: int
    features: tuple[tuple[Feature, int], ...]
    start: float = 0
    span: float = 2
    scale: float = 1
    layout: tuple[Callable[[Random], Layout], int] | None = None
    across: tuple[tuple[LandscapeFeature, int], ...] = ()

    def build(self) -> Model:
        """The model."""
        model = self._landscape(*self.layout) if self.layout else self._patch(area=1)
        model.passage_level = model.level(model.stocks[0], Random(self.seed), 1.1, 1.5)
        return model

    def _patch(self, area: float) -> Model:
        model = Model(self.start, self.span, self.scale * area)
        for feature, seed in self.features:
            feature(model, Random(seed))
        return model

    def _landscape(self, lay_out: Callable[[Random], Layout], seed: int) -> Landscape:
        land = Landscape(self.start, self.span, self.scale, lay_out(Random(seed)), self._patch)
        for feature, own_seed in self.across:
            land.add(feature, Random(own_seed))
        land.join(Random(seed))
        return land

    def simpler(self) -> Iterator["Recipe"]:
        """Each recipe that is one step simpler."""
        for drop in reversed(range(len(self.across))):
            yield self._replace(across=self.across[:drop] + self.across[drop + 1 :])
        for drop in reversed(range(1, len(self.features))):
            yield self._replace(features=self.features[:drop] + self.features[drop + 1 :])
        steps = [self._replace(start=0), self._replace(span=2), self._replace(scale=1)]
        if self.layout and not self.across:
            steps.append(self._replace(layout=None))
        if self.layout:
            steps.append(self._replace(layout=(layouts.two_patches, 0)))
        yield from (step for step in steps if step != self)


def recipe_of(seed: int) -> Recipe:
    """That of one patch, which one time in four is spread over a landscape.

    A landscape has one or two kinds of movement, and up to three features more.
    """
    recipe, rng = patch_recipe_of(seed), Random(f"landscape {seed}")
    if rng.random() >= 0.25:
        return recipe
    across = rng.choices(moves.FEATURES, k=rng.randint(1, 2))
    across += rng.choices([local.own_starts, *LANDSCAPE_FEATURES], k=rng.randint(0, 2))
    across += [local.own_starts] * (rng.random() < 0.6)
    return recipe._replace(
        # A patch of half the area still has whole animals, and no run has too many.
        scale=max(recipe.scale, 1) if recipe.span == 2 else 1,
        layout=(rng.choice(layouts.LAYOUTS), rng.getrandbits(32)),
        across=_seeded(across, rng),
    )


def patch_recipe_of(seed: int) -> Recipe:
    """A population, and one to four features more.

    One time in six it is a long and quiet run. One time in three it is a life cycle, with one to
    four features of life cycles and up to two others.
    """
    rng = Random(seed)
    if seed % 6 == 5:
        features = [populations.nearly_at_rest, rng.choice(rates.BRIEF)]
        return Recipe(seed, _seeded(features, rng), rng.choice(_STARTS), span=LONG_RUN)
    if seed % 3 == 1:
        more = rng.choices(life_cycles.FEATURES, k=rng.randint(1, 4))
        more += rng.choices(_GENERAL, k=rng.randint(0, 2))
        features = [rng.choice(life_cycles.FOUNDATIONS), *rng.sample(more, len(more))]
    else:
        features = [
            rng.choice(populations.FOUNDATIONS),
            *rng.choices(_GENERAL, k=rng.randint(1, 4)),
        ]
    return Recipe(
        seed,
        _seeded(features, rng),
        start=rng.choice(_STARTS),
        span=rng.choice([2, 2, 4]),
        scale=rng.choice([1, 1, 1, 0.5, 2]),
    )


def _seeded(features: list[_Kind], rng: Random) -> tuple[tuple[_Kind, int], ...]:
    return tuple((feature, rng.getrandbits(32)) for feature in features)
