"""The reaction network, the one form that every engine reads: compartments and channels.

A compartment is a stock, or the part of one that has one sex and age class and is in one sub-stage.
A channel is a flow, or the part of one that concerns particular compartments. Most models do not
split their stocks, and then compartments are stocks and channels are flows, in the same order.
What befalls animals at set times is split in the same way, into transitions.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ecosystem.compartments import Compartment, Compartments, Gain
from ecosystem.distributions import fixed
from ecosystem.expressions import ONE, ZERO, Expr, Name, Number, call, total, with_names
from ecosystem.parts import ACTOR, AGE, SUBJECT, Action, Flow, Stock
from ecosystem.transitions import Transition, transitions_of

MAX_CHANNELS = 20_000


@dataclass(frozen=True)
class Channel:
    """One kind of jump.

    It happens at `rate` times the densities of the compartments in `per`, times the scale. For
    individuals a compartment that comes twice in `per` counts n(n − 1). It cannot happen unless
    the compartments hold what it `needs`.

    Attributes:
        individual_rate: What `exact` uses for `rate`, where that follows age or traits.
        internal: A step between sub-stages, which no ledger shows.
    """

    flow: Flow
    rate: Expr
    per: tuple[int, ...]
    needs: tuple[tuple[int, int], ...]
    takes: tuple[tuple[int, int], ...]
    gives: tuple[Gain, ...]
    actor: int | None = None
    individual_rate: Expr | None = None
    internal: bool = False

    @property
    def continuous(self) -> bool:
        """Whether this moves an amount between pools rather than whole animals."""
        return self.flow.kind == "flow"

    @property
    def changed(self) -> set[int]:
        """The compartments that an event can take from or give to."""
        given = {index for gain in self.gives for index in (gain.compartment, gain.males)}
        return {index for index in given if index is not None} | dict(self.takes).keys()


@dataclass(frozen=True)
class ReactionNetwork:
    """The compartments, channels and transitions of a model.

    Attributes:
        members: The compartments of each stock and of each group.
        entrances: Where animals from outside enter each stock, and each sex of one.
        totals: The stocks and groups that are sums of compartments.
        transitions: Those of each action that has fates, by its name.
    """

    stocks: tuple[Stock, ...]
    compartments: tuple[Compartment, ...]
    channels: tuple[Channel, ...]
    members: Mapping[str, list[int]]
    entrances: Mapping[str, Gain]
    totals: Mapping[str, Expr]
    transitions: Mapping[str, tuple[Transition, ...]]

    def by_stock(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Sum the last axis from compartments to stocks."""
        firsts = [self.members[stock.name][0] for stock in self.stocks]
        return np.add.reduceat(values, firsts, axis=-1) if firsts else values


def lower(
    stocks: Sequence[Stock],
    compartments: Compartments,
    flows: Sequence[Flow],
    actions: Sequence[Action],
) -> ReactionNetwork:
    """Split flows and fates to match the compartments."""
    splitter = _Splitter(compartments)
    channels: list[Channel] = []
    for flow in flows:
        for channel in splitter.channels(flow):
            channels.append(channel)
            if len(channels) > MAX_CHANNELS:
                raise flow.place.error(
                    f"sexes, ages and sub-stages split the flows into over {MAX_CHANNELS:,} parts."
                )
    entered = [stock.name for stock in stocks]
    entered += [n for n, g in compartments.groups.items() if len(g.stocks) == 1 and not g.ages]
    return ReactionNetwork(
        stocks=tuple(stocks),
        compartments=compartments.parts,
        channels=tuple(channels),
        members=compartments.members,
        entrances={name: compartments.entrance(name) for name in entered},
        totals=compartments.totals(),
        transitions={a.name: transitions_of(a, compartments) for a in actions if a.fates},
    )


class _Splitter:
    """Turns a flow into one channel for each way of choosing its animals' compartments."""

    def __init__(self, compartments: Compartments) -> None:
        self._split = compartments
        self._compartments, self._members = compartments.parts, compartments.members

    def channels(self, flow: Flow) -> Iterator[Channel]:
        roles = self._roles(flow)
        kinds = [
            (replace(flow, clutch=fixed(Number(size), flow.place / "litters")), [chance])
            for size, chance in flow.litters
        ]
        for chosen in product(*[self._candidates(flow, stock) for stock, _, _ in roles]):
            for kind, factors in kinds or [(flow, [])]:
                yield self._channel(kind, roles, chosen, [*factors])

    def _roles(self, flow: Flow) -> list[tuple[str, int, bool]]:
        """Each part in the event: its stock, how many it takes, and whether the rate is per it."""
        untaken = Counter(dict(flow.inputs))
        roles = []
        for stock in reversed(flow.per):
            taken = min(untaken[stock], 1)
            untaken[stock] -= taken
            roles.append((stock, taken, True))
        roles.reverse()
        others = [(flow.actor, 0)] if flow.actor and not flow.per else []
        for stock, number in [*others, *(+untaken).items()]:
            repeated = number > 1 or any(stock == earlier for earlier, _, _ in roles)
            if repeated and len(self._members[stock]) > 1:
                raise flow.place.error(
                    f"{stock} has sexes, ages or sub-stages, so an event that involves several of "
                    f'them needs a rate per combination of animals: list "{stock}" in "per" once '
                    "for each that takes part."
                )
            roles.append((stock, number, False))
        return roles

    def _candidates(self, flow: Flow, stock: str) -> list[int]:
        has_young = flow.kind == "birth" or (flow.dispersal and flow.dispersal.offspring)
        barred = "male" if has_young else ""
        return [i for i in self._members[stock] if self._compartments[i].sex != barred]

    def _channel(
        self,
        flow: Flow,
        roles: list[tuple[str, int, bool]],
        chosen: tuple[int, ...],
        factors: list[Expr],
    ) -> Channel:
        per, actor = [], None
        needs: Counter[int] = Counter()
        takes: Counter[int] = Counter()
        for (stock, taken, multiplies), compartment in zip(roles, chosen, strict=True):
            needs[compartment] += max(taken, 1)
            takes[compartment] += taken
            if not taken and actor is None:
                actor = compartment
            candidates = self._candidates(flow, stock)
            if multiplies or len(candidates) > 1:
                per.append(compartment)
            if not multiplies and len(candidates) > 1:
                # A total rate is shared among compartments in proportion to their numbers.
                everyone = total([Name(self._compartments[i].name) for i in candidates])
                factors.append(call("/", ONE, everyone))
        if flow.phases > 1:
            factors.append(Number(flow.phases))
        internal = flow.phases > 1 and self._compartments[chosen[0]].phase < flow.phases - 1
        moved, staying, newborn = self._fates(flow, takes, internal)
        actor = next(iter(staying), None) if actor is None else actor
        subject = next(iter(+takes), None)
        ages = {
            role + AGE: age
            for role, index in ((ACTOR, actor), (SUBJECT, subject))
            if flow.class_rate and index is not None and (age := self._split.age_of(index))
        }
        has_parent = actor is not None or subject is not None
        gains = [self._split.entrance(s, n, newborn=has_parent) for s, n in newborn.items()]

        def complete(rate: Expr) -> Expr:
            rate = with_names(rate, ages)
            rate = call("*", rate, *factors) if factors else rate
            if flow.mates:
                rate = call("if", call(">", Name(flow.mates), ZERO), rate, ZERO)
            return flow.gated(rate)

        return Channel(
            flow=flow,
            rate=complete(flow.class_rate or flow.rate),
            per=tuple(per),
            needs=tuple(needs.items()),
            takes=tuple((takes - staying).items()),
            gives=(*moved, *gains),
            actor=actor,
            individual_rate=flow.individual_rate and complete(flow.individual_rate),
            internal=internal,
        )

    def _fates(
        self, flow: Flow, takes: Counter[int], internal: bool
    ) -> tuple[list[Gain], Counter[int], Counter[str]]:
        """The animals that an event moves, those that it leaves as they are, and its newborn."""
        moved, staying, left = [], Counter[int](), takes.copy()
        newborn = Counter(dict(flow.outputs))
        for old, new, wanted in flow.continuing:
            newborn[new] -= wanted
            for origin in (index for index in takes if index in self._members[old]):
                number = min(left[origin], wanted)
                left[origin], wanted = left[origin] - number, wanted - number
                if old == new:
                    staying[origin] += number
                elif number:
                    target = origin + 1 if internal else self._split.moved(origin, new)
                    moved.append(Gain(target, number, origin=origin))
        return moved, +staying, +newborn
