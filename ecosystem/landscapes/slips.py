"""Warnings about a landscape that is valid, but probably not as meant."""

from collections.abc import Iterator

import numpy as np

from ecosystem.expressions import names_in
from ecosystem.landscapes.patches import AXES, Patches
from ecosystem.landscapes.reading import name_given_by
from ecosystem.model import Ecosystem
from ecosystem.parts import DISTANCE
from ecosystem.positions import KeyPath, Position
from ecosystem.scenarios import list_replaced

Slips = Iterator[tuple[Position, str]]

_FAR_BELOW = 0.1  # of the distance between nearest patches
_NEXT_TO_NONE = 0.01  # of those who set out


def landscape_slips(model: Ecosystem) -> Slips:
    """Each with its place."""
    if model.landscape:
        patches = model.landscape.patches
        if lost := patches.place.source.patches_lost:
            yield patches.place / "patches", list_replaced(lost)
        yield from _cutoffs_kept(model)
        yield from _names_alike(patches)
        yield from _cells_lost(model, patches)
        yield from _starts_nowhere(model, patches)
        yield from _numbers_by_area(model, patches)
        yield from _futile_dispersals(model, patches)
        yield from _short_distances(model, patches)


def _cutoffs_kept(model: Ecosystem) -> Slips:
    """A kernel with a new shape reads as a new kernel, but is merged into the old one."""
    for index, table in enumerate(model.spec.dispersal):
        if table.kernel and table.kernel.cutoff:
            at = model.structure.root / "dispersal" / index / "kernel"
            shape, cutoff = _written(at / "shape"), _written(at / "cutoff")
            if cutoff[:-1] == _written(at) != shape[:-1]:
                yield (
                    at / "shape",
                    f"this kernel keeps the cutoff of {table.kernel.cutoff:g} from the one that it "
                    'changes. Give it a "cutoff" of its own; or for none, put the dispersal in '
                    '"remove" and write it afresh.',
                )


def _written(place: Position) -> KeyPath:
    """The name of the file in which a key was written, and then its path there."""
    while place.inherited:
        place = place.inherited
    return place.source.name, *place.source.written_path(place.path)


def _names_alike(patches: Patches) -> Slips:
    firsts: dict[str, str] = {}
    for number, name in enumerate(() if patches.grid else patches.names):
        if (first := firsts.setdefault("".join(name.casefold().split()), name)) != name:
            yield (
                patches.place_of(number),
                f'"{name}" and "{first}" differ only in case or spaces, but are two patches.',
            )
            return


def _cells_lost(model: Ecosystem, patches: Patches) -> Slips:
    """Gaps that may stand for 0. Those of `area` are meant, since 0 is no patch there either."""
    assert model.spec.landscape
    if not patches.grid or len(patches) == patches.grid.patch_at.size:
        return
    layers = {key: np.array(rows, object) for key, rows in model.spec.landscape.layers.items()}
    has_value = {key: (cells != "") & (cells != 0) for key, cells in layers.items()}
    wanted = has_value["area"] if "area" in layers else np.any([*has_value.values()], axis=0)
    names = model.structure.names
    for key, cells in layers.items():
        lost, where = (cells == "") & wanted, " where another layer has one"
        is_start = key != "area" and name_given_by(key, names) not in model.spec.parameters
        if len(layers) == 1 and is_start and not (cells == 0).any():
            lost, where = cells == "", ""
        if count := int(lost.sum()):
            yield (
                patches.place / "layers" / key,
                f"this layer has no value{where} in {count:,} of the {cells.size:,} cells, and "
                "such a cell is no patch. To keep it, write 0 or another value there.",
            )


def _starts_nowhere(model: Ecosystem, patches: Patches) -> Slips:
    structure = model.structure
    for stock, tree in structure.starts.items():
        followed = structure.start_definitions.leaves(tree)
        ranges = [
            f"patch.{axis} runs from {column.min():.10g} to {column.max():.10g}"
            for axis, column in zip(AXES, patches.coordinates.T, strict=False)
            if f"patch.{axis}" in followed
        ]
        if ranges and not model.by_patch.each(tree).any():
            species, _, stage = stock.partition(".")
            place = structure.root / ("pools" if stock in model.spec.pools else "species") / species
            yield (
                place / "stages" / stage if stage else place / "start",
                f"this is 0 in every patch. It follows the position on the map, where "
                f"{' and '.join(ranges)}.",
            )


def _numbers_by_area(model: Ecosystem, patches: Patches) -> Slips:
    for kind in ("release", "harvest", "translocation", "ceiling"):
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


def _futile_dispersals(model: Ecosystem, patches: Patches) -> Slips:
    assert model.landscape
    for dispersal, name in model.landscape.dispersals.items():
        survival = model.by_patch.ways[dispersal].survival
        if len(patches) > 1 and not len(survival):
            table = model.spec.dispersal[int(dispersal.place.path[1])]
            reason, hint = "no patch has a neighbour", ""
            if table.kernel and table.kernel.cutoff:
                reason = f"no two patches are within the cut-off of {table.kernel.cutoff:g}"
                hint = _spacing(patches)
            elif table.links:
                reason = "every link is 0"
            yield dispersal.place, f'{reason}, so "{name}" moves nobody.{hint}'
        elif len(survival) and survival.max() < _NEXT_TO_NONE:
            hint = _spacing(patches) if DISTANCE in names_in(dispersal.mortality) else ""
            yield (
                dispersal.place / "mortality",
                f"this kills over {1 - _NEXT_TO_NONE:.0%} of those who set out, on every link."
                + hint,
            )


def _short_distances(model: Ecosystem, patches: Patches) -> Slips:
    """Such as kilometres, where the positions are in metres."""
    lengths: list[tuple[Position, float]] = []
    for dispersal in model.by_patch.ways:
        if dispersal.place.path[0] == "dispersal" and len(dispersal.links.origins):
            at = dispersal.place / "kernel"
            kernel = model.spec.dispersal[int(dispersal.place.path[1])].kernel
            if dispersal.kernel:
                lengths.append((at / "mean", model.by_patch.each(dispersal.kernel[1])[0]))
            if kernel and kernel.cutoff:
                lengths.append((at / "cutoff", kernel.cutoff))
    for each in model.structure.variations:
        if each.correlation_distance:
            at = model.structure.root / "environment" / each.name / "correlation_distance"
            lengths.append((at, model.by_patch.each(each.correlation_distance)[0]))
    for place, length in lengths:
        if 0 < length < _FAR_BELOW * patches.spacing:
            yield place, f"{length:g} is far less than the way to another patch.{_spacing(patches)}"


def _spacing(patches: Patches) -> str:
    unit = "metres" if patches.in_degrees else "the unit of x and y"
    typical = float(f"{patches.spacing:.3g}")
    return f" Distances are in {unit}, and a patch is typically {typical:,.10g} from its nearest."
