"""Warnings about a landscape that is valid, but probably not as meant."""

from collections.abc import Iterator

from ecosystem.model import Ecosystem
from ecosystem.positions import Position


def landscape_slips(model: Ecosystem) -> Iterator[tuple[Position, str]]:
    """Each with its place."""
    if not (landscape := model.landscape):
        return
    patches = landscape.patches
    for kind in ("release", "harvest", "translocation"):
        for index, table in enumerate(getattr(model.spec, kind)):
            place = model.structure.root / kind / index
            named = [table.from_] if kind == "translocation" else table.patches or []
            numbers = (patches.find(name, place) for name in named if table.number is not None)
            if (patch := next((n for n in numbers if patches.areas[n] != 1), None)) is not None:
                yield (
                    place / "number",
                    f'this is for each unit of area, so in "{patches.names[patch]}" it is '
                    f'multiplied by {patches.areas[patch]:g}. For a head count, write "animals".',
                )
    for dispersal, name in landscape.dispersals.items():
        if len(patches) > 1 and not len(dispersal.links.origins):
            table = model.spec.dispersal[int(dispersal.place.path[1])]
            reason = "no patch has a neighbour"
            if table.kernel and table.kernel.cutoff:
                reason = f"no two patches are within the cut-off of {table.kernel.cutoff:g}"
            elif table.links:
                reason = "every link is 0"
            yield dispersal.place, f'{reason}, so "{name}" moves nobody.'
