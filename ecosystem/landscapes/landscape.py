"""All of a landscape that does not depend on values: its patches, and the routes out of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ecosystem.compartments import Compartments, Gain
from ecosystem.expressions import Expr, with_names
from ecosystem.landscapes.patches import Array, Patches
from ecosystem.network import ReactionNetwork
from ecosystem.parts import AGE, SUBJECT, Action, Dispersal

MAX_PARTS = 2_000_000  # compartments and channels in all the patches; each takes some 700 bytes


@dataclass(frozen=True, eq=False)
class Route:
    """A dispersal, for the animals of one compartment.

    Attributes:
        name: That of its flow or action.
        gain: Where they go in the other patch. With an `origin`, they are the same animals.
        channel: The one whose events set them off, if it has a rate.
        action: Or else the place of its action among the model's.
        amount: The `share` of this compartment, or the `number` of the whole group, that then goes.
    """

    name: str
    dispersal: Dispersal
    source: int
    gain: Gain
    channel: int | None = None
    action: int | None = None
    amount: Expr | None = None


@dataclass(frozen=True, eq=False)
class Landscape:
    """The patches of a model, and the ways between them.

    Attributes:
        routes: Those of one dispersal are together.
        constants: What no value changes: `patch.area` and the like, and where events happen.
    """

    patches: Patches
    routes: tuple[Route, ...]
    constants: Mapping[str, Array]

    @property
    def dispersals(self) -> dict[Dispersal, str]:
        """Each with its name."""
        return {route.dispersal: route.name for route in self.routes}


def build_landscape(
    patches: Patches,
    constants: Mapping[str, Array],
    network: ReactionNetwork,
    compartments: Compartments,
    actions: Sequence[Action],
) -> Landscape:
    """Split the dispersals by compartment, and refuse a landscape that is too large."""
    size = len(network.compartments) + len(network.channels)
    if len(patches) * size > MAX_PARTS:
        raise patches.place.error(
            f"{len(patches):,} patches with {size:,} compartments and channels each make "
            f"{len(patches) * size:,}; the limit is {MAX_PARTS:,}. Use fewer, larger patches."
        )
    return Landscape(patches, tuple(_routes(network, compartments, actions)), constants)


def _routes(
    network: ReactionNetwork, compartments: Compartments, actions: Sequence[Action]
) -> Iterator[Route]:
    for number, channel in enumerate(network.channels):
        if dispersal := channel.flow.dispersal:
            source = channel.needs[0][0]
            gain = Gain(source, origin=source)
            if dispersal.offspring:
                gain = compartments.entrance(dispersal.offspring, newborn=True)
            yield Route(channel.flow.name, dispersal, source, gain, channel=number)
    for number, action in enumerate(actions):
        dispersal = action.dispersal
        for source in network.members[dispersal.of] if dispersal else ():
            assert dispersal
            amount = dispersal.share or dispersal.number
            assert amount
            age = compartments.age_of(source)
            amount = with_names(amount, {SUBJECT + AGE: age} if age else {})
            yield Route(
                action.name, dispersal, source, Gain(source, origin=source), None, number, amount
            )
