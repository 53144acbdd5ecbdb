"""Where a landscape's patches lie: in a list, on a plane or the globe, or on a grid."""

import math
from itertools import product
from random import Random
from typing import Any

import numpy as np

from benchmarks.differential.landscape import Layout, Place

_AREAS = [0.5, 0.5, 1, 1, 2]
_EARTH_RADIUS = 6_371_008.8  # the mean, in metres


def _listed(places: list[Place], distances: Any, axes: list[str], keys: dict[str, Any]) -> Layout:
    def written(own: list[dict[str, Any]]) -> dict[str, Any]:
        rows = [
            {"patch": name}
            | dict(zip(axes, position, strict=True))
            | ({"area": area} if area != 1 else {})
            | values
            for (name, area, position), values in zip(places, own, strict=True)
        ]
        return keys | {"patches": rows}

    any_other = (1 - np.eye(len(places))) / (len(places) - 1)
    return Layout(places, np.array(distances), [({}, any_other)], written)


def _scattered(rng: Random) -> list[Place]:
    """Two to six patches, at different points of a square of side 1."""
    names = rng.sample(
        ["Mill", "Reed", "Quarry", "Oak", "Fen", "7"], rng.choice([2, 3, 3, 4, 5, 6])
    )
    points = rng.sample(list(product(range(10), repeat=2)), len(names))
    return [
        Place(name, rng.choice(_AREAS), (x / 10, y / 10))
        for name, (x, y) in zip(names, points, strict=True)
    ]


def two_patches(rng: Random) -> Layout:
    places = [Place("Mill", 2, (0, 0)), Place("Reed", 0.5, (3, 4))]
    return _listed(places, [[0, 5], [5, 0]], ["x", "y"], {"coordinates": "plane"})


def on_a_plane(rng: Random) -> Layout:
    side = rng.choice([10, 3000])
    places = [p._replace(position=tuple(side * x for x in p.position)) for p in _scattered(rng)]
    distances = [[math.dist(a.position, b.position) for b in places] for a in places]
    return _listed(places, distances, ["x", "y"], {"coordinates": "plane"})


def on_the_globe(rng: Random) -> Layout:
    places = [p._replace(position=(p.position[0], 50 + p.position[1])) for p in _scattered(rng)]
    east, north = np.radians([place.position for place in places]).T
    points = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    chords = np.linalg.norm(points[:, None] - points, axis=2)
    return _listed(places, 2 * _EARTH_RADIUS * np.arcsin(chords / 2), ["longitude", "latitude"], {})


def grid(rng: Random) -> Layout:
    """A line, a rectangle or a block, which may wrap and may have gaps."""
    shape = rng.choice([[2], [3], [4], [5], [2, 2], [3, 2], [2, 3], [3, 3], [4, 2], [2, 1, 2]])
    cells = list(product(*map(range, shape)))
    gaps = max(len(cells) - rng.choice([4, 5, 6]), len(cells) > 3 and rng.random() < 0.3)
    gaps *= len(shape) == 2  # only a layer makes a gap
    kept = sorted(rng.sample(cells, len(cells) - gaps))
    wraps, size = rng.random() < 0.4 and min(shape) > 1, rng.choice([1, 1, 50])
    origin = [rng.choice([0, 0, 100]) if len(shape) == 2 else 0 for _ in shape]
    keys: dict[str, Any] = {"grid": shape, "wrap": wraps, "cell_size": size}
    keys |= {"origin": origin, "coordinates": "plane"} if any(origin) else {}
    areas = _AREAS if rng.random() < 0.6 else [1]
    places = [
        Place(_cell_name(cell), rng.choice(areas), tuple(np.add(origin, size * np.array(cell))))
        for cell in kept
    ]
    steps = abs(np.array(kept)[:, None] - kept)
    distances = size * np.linalg.norm(np.minimum(steps, shape - steps) if wraps else steps, axis=2)
    destinations: list[tuple[dict[str, Any], Any]] = [({}, _neighbours(shape, kept, wraps, False))]
    if len(shape) > 1:
        destinations.append(({"neighbours": 8}, _neighbours(shape, kept, wraps, True)))
    has_layers, by_name = len(shape) == 2 and (gaps or rng.random() < 0.5), rng.random() < 0.5

    def written(own: list[dict[str, Any]]) -> dict[str, Any]:
        values: dict[tuple[int, ...], dict[str, Any]] = {cell: {"area": 0} for cell in cells}
        for cell, place, more in zip(kept, places, own, strict=True):
            values[cell] = {"area": place.area} | more
        layers = _take_layers(shape, values, kept) if has_layers else {}
        rows = [
            ({"patch": _cell_name(c)} if by_name else dict(zip("xyz", c, strict=False))) | more
            for c, more in values.items()
            if more and more != {"area": 1}
        ]
        return keys | ({"layers": layers} if layers else {}) | ({"patches": rows} if rows else {})

    return Layout(places, distances, destinations, written)


def _cell_name(cell: tuple[int, ...]) -> str:
    return "".join(f"{axis}{index}" for axis, index in zip("xyz", cell, strict=False))


def _neighbours(shape: list[int], kept: list[tuple[int, ...]], wraps: bool, corners: bool) -> Any:
    """The chance of going from each cell to each. A move off the edge or into a gap is not made."""
    steps = [step for step in product(*([-1, 0, 1] if n > 1 else [0] for n in shape)) if any(step)]
    steps = [step for step in steps if corners or sum(map(abs, step)) == 1]
    chances = np.zeros((len(kept), len(kept)))
    for (home, cell), step in product(enumerate(kept), steps):
        reached = np.add(cell, step)
        if (there := tuple(reached % shape if wraps else reached)) in kept:
            chances[home, kept.index(there)] += 1 / len(steps)
    return chances


def _take_layers(
    shape: list[int], values: dict[tuple[int, ...], dict[str, Any]], kept: list[tuple[int, ...]]
) -> dict[str, Any]:
    """Move whatever every patch has into layers, whose rows run from the north down."""
    names = [name for name in values[kept[0]] if all(name in values[cell] for cell in kept)]
    return {
        name: [
            [values[x, y].pop(name, "") or (0 if (x, y) in kept else "") for x in range(shape[0])]
            for y in reversed(range(shape[1]))
        ]
        for name in names
    }


LAYOUTS = [on_a_plane, on_a_plane, on_the_globe, grid, grid, grid]
