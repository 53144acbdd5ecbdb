"""All that is found about one species."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from aggregate.field import refuse_landscape
from aggregate.growth import absences, stochastic
from aggregate.growth.generations import generation_time, net_reproductive_rate, of_breeders
from aggregate.growth.parameters import slopes_of
from aggregate.growth.perron import Mask, leading_value, leading_vector
from aggregate.growth.projection import Projection, follows_mix, tangent
from aggregate.growth.setting import Question, Setting
from aggregate.growth.steps import Cycle
from aggregate.growth.vital_rates import FROM_OUTSIDE, NOBODY
from ecosystem.compartments import Compartment
from ecosystem.errors import InputError
from ecosystem.individuality import beyond_counts
from ecosystem.model import Ecosystem
from ecosystem.parts import Flow
from ecosystem.run import Array

_SAME = 1e-7  # the relative gap within which two eigenvalues are equal
_LARGEST_LOG = 700.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Demography:
    """How a rare species grows. What it does not have is NaN.

    Attributes:
        classes: Its compartments, which number the vectors and the matrices.
        plus_group: The age class that also holds all older animals, if it has one.
        interval: The time that λ is for.
        rate: r, per unit time.
        survival: What becomes of each class's own animals over the cycle.
        fecundity: What they add to it: their young, and any young of those.
        counted: The classes that can have animals.
        values: The reproductive values, on any scale.
        sensitivities: The slope of the cycle's leading eigenvalue in each entry of its matrix.
        slopes: The slope of r in each parameter, or mean of the weather, that changes it.
        others: The stocks and pools that it follows.
    """

    classes: tuple[Compartment, ...]
    plus_group: int | None
    cycle: Cycle
    interval: float
    rate: float = math.nan
    net_reproductive_rate: float = math.nan
    generation_time: float = math.nan
    damping_ratio: float = math.nan
    survival: Array
    fecundity: Array
    counted: Mask
    stable: Array
    values: Array
    sensitivities: Array
    slopes: Mapping[str, float] = field(default_factory=dict)
    stochastic_rate: stochastic.StochasticRate | None = None
    others: tuple[str, ...]
    notes: tuple[str, ...]


def demography_of(
    model: Ecosystem, question: Question, *, seed: int, cycles: int | None = None
) -> Demography:
    """The `seed` and the `cycles` are for the stochastic growth rate, which 0 cycles leaves out."""
    refuse_landscape(model, "growth rates")
    setting = Setting(model, question)
    parts, size = model.network.compartments, len(setting.rates.own)
    unknown = np.full((size, size), np.nan)
    blank = Demography(
        classes=tuple(parts[index] for index in setting.rates.own),
        plus_group=model.spec.species[question.species].plus_group,
        cycle=setting.cycle,
        interval=setting.interval,
        survival=unknown,
        fecundity=unknown,
        counted=np.ones(size, bool),
        stable=unknown[0],
        values=unknown[0],
        sensitivities=unknown,
        others=tuple(dict.fromkeys(parts[index].stock.name for index in setting.others)),
        notes=(),
    )
    if setting.limit.unbounded:
        reason = (
            f"It has no growth rate when rare: for each animal, {_listed(setting.limit.unbounded)} "
            "would grow without limit as the numbers fall."
        )
        return replace(blank, notes=(reason,))
    found = setting.projection()
    is_nonlinear = follows_mix(setting.rates, found, 1000 * setting.tolerance)
    breeders, period = of_breeders(found), setting.cycle.period
    rate, net_rate = found.log_growth / period, net_reproductive_rate(breeders)
    values, sensitivities = _values(tangent(setting.rates, found) if is_nonlinear else found, found)
    survival = _matrix(found.with_births(0))
    notes = [
        *_left_out(setting),
        *_cautions(setting, found, breeders, is_nonlinear),
        *_when(setting, found),
        *_of_rarity(setting, found),
    ]
    random = None
    if cycles != 0 and stochastic.varies(setting):
        try:
            random = stochastic.stochastic_rate(
                setting, found, follows_mix=is_nonlinear, seed=seed, cycles=cycles
            )
        except InputError as error:
            notes.append(f"Its stochastic growth rate was not found: {error}")
    sizes = _eigenvalue_sizes(found)
    return replace(
        blank,
        rate=rate,
        net_reproductive_rate=net_rate,
        generation_time=generation_time(breeders, net_rate, period),
        damping_ratio=sizes[0] / sizes[1] if sizes[1] > _SAME * sizes[0] else math.nan,
        survival=survival,
        fecundity=np.where(_matrix(found) > survival * (1 + 1e-12), _matrix(found) - survival, 0),
        counted=found.counted,
        stable=found.stable,
        values=values,
        sensitivities=sensitivities,
        slopes=dict(slopes_of(setting, rate)) if math.isfinite(rate) else {},
        stochastic_rate=random,
        notes=tuple(notes),
    )


def _matrix(found: Projection) -> Array:
    matrix, log_size = found.product
    return np.maximum(matrix, 0) * math.exp(min(log_size, _LARGEST_LOG))


def _eigenvalue_sizes(found: Projection) -> list[float]:
    return sorted([0.0, *np.abs(np.linalg.eigvals(found.product[0]))], reverse=True)


def _values(slopes: Projection, found: Projection) -> tuple[Array, Array]:
    """The left eigenvector v, and the sensitivities v wᵀ / vᵀw (Caswell 2001, section 9.1)."""
    matrix = slopes.product[0]
    values = leading_vector(matrix.T, leading_value(matrix))
    overlap = values @ found.stable
    is_simple = overlap > 0 and _repeats(found) == 1
    return values, np.outer(values, found.stable) / (overlap if is_simple else np.nan)


def _repeats(found: Projection) -> int:
    """How many times the leading eigenvalue comes."""
    values = np.linalg.eigvals(found.product[0])
    return int(np.isclose(values, values.real.max(), rtol=_SAME, atol=0).sum())


def _cautions(
    setting: Setting, found: Projection, breeders: Projection, is_nonlinear: bool
) -> Iterator[str]:
    sizes = _eigenvalue_sizes(found)
    if not setting.has_settled:
        yield "The others were still changing, so these figures hold only for that part of the run."
    if not found.is_found:
        yield "No stable mix of its classes was found, so these figures are rough."
    elif is_nonlinear:
        yield "Its rates follow its own mix, such as its sex ratio, and are for the stable one."
    if not sizes[0]:
        yield "All of it is gone within a few cycles, so it has no stable structure."
    elif not breeders.counted.any():
        yield "It has no births here."
    elif breeders.log_growth < found.log_growth - _SAME:
        slower = math.exp(breeders.log_growth * setting.interval / setting.cycle.period)
        yield f"λ is that of animals which never breed. For those that may, it is {slower:.6g}."
    if sizes[0] and _repeats(found) > 1:
        yield "Separate groups of its classes share this λ, so other structures are stable too."
    elif sizes[0] and sizes[1] > sizes[0] * (1 - _SAME):
        yield "Its structure goes round in waves for ever, about the stable one."


def _when(setting: Setting, found: Projection) -> Iterator[str]:
    cycle = setting.cycle
    if "time" not in setting.rates.names_read() and not setting.triggers:
        return
    if cycle.still_at is None:
        yield f"Conditions are those from time {cycle.first:g} to {cycle.last:g}."
    else:
        yield f"Conditions are held as they are at time {cycle.still_at:.9g}."
    if idle := tuple(absences.out_of_their_time(setting.rates, found, cycle)):
        yield f"Nothing comes of {_listed(idle)} then. For another time, give --at."


def _of_rarity(setting: Setting, found: Projection) -> Iterator[str]:
    rates, parts = setting.rates, setting.model.network.compartments
    if lost := tuple(absences.lost_to_rarity(rates, found)):
        yield (
            f"Nothing comes of {_listed(lost)} while it is rare, as with an Allee effect. At its "
            "starting numbers it may grow faster."
        )
    if fatherless := tuple(absences.without_fathers(rates, found)):
        yield (
            f"No male is ever there to mate in {_listed(fatherless)}, so a run has none of those "
            "young. These figures count them all the same."
        )
    read = rates.names_read()
    if pools := tuple(parts[i].name for i in rates.followers if parts[i].name in read):
        yield f"It is taken to have been rare for so long that {_listed(pools)} has caught up."


def _left_out(setting: Setting) -> Iterator[str]:
    rates, structure = setting.rates, setting.model.structure
    own, read = set(rates.own), rates.names_read()
    channels = [each for each in structure.network.channels if each.changed & own]
    outside = [c.flow.name for c in channels if c.flow.kind in FROM_OUTSIDE]
    outside += [c.flow.name for n, c in rates.channels.items() if rates.parent(n) == NOBODY]
    used = {action.name for action in (*rates.actions.values(), *setting.triggers)}
    parameters = read & setting.model.parameters.keys()
    outside += [
        action.name
        for action in structure.actions
        if rates.is_changed_by(action) or any(e.target in parameters for e in action.effects)
        if action.name not in used
    ]
    if names := [*outside, *sorted(setting.limit.fixed)]:
        yield (f"Left out, as no regular part of each animal's life: {_listed(tuple(names))}.")
    members = structure.network.members
    stood_in = [
        event.name
        for event, _ in beyond_counts(structure)
        if (
            any(c.flow.name == event.name for c in rates.channels.values())
            if isinstance(event, Flow)
            else members[event.of][0] in own
        )
    ]
    if stood_in:
        yield (
            "One typical animal, or a constant rate, stands in for the exact ages, waits or traits "
            f"in {_listed(tuple(stood_in))}. Individuals may grow at another rate."
        )


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(f'"{name}"' for name in dict.fromkeys(names))
