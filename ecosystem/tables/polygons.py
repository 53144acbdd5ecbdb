"""The area and the centroid of a polygon, on a plane or on the globe."""

import math
from collections.abc import Sequence
from typing import NamedTuple

Point = tuple[float, float]
Ring = Sequence[Point]

# The ellipsoid of WGS 84, on which GeoJSON's positions lie.
_EQUATORIAL_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_ECCENTRICITY = math.sqrt(_FLATTENING * (2 - _FLATTENING))
_POLAR_RADIUS = _EQUATORIAL_RADIUS * (1 - _FLATTENING)


class Extent(NamedTuple):
    """A centroid, and an area in square metres or in a plane's own unit."""

    x: float
    y: float
    area: float


def extent_of(polygons: Sequence[Sequence[Ring]], *, in_degrees: bool) -> Extent:
    """Of some parts together. Each is an outline and then its holes, which may run either way."""
    first = polygons[0][0][0][0]
    parts = []
    for polygon in polygons:
        for number, ring in enumerate(polygon):
            if in_degrees:  # so that what lies across the 180th meridian is in one piece
                ring = [(x - 360 * round((x - first) / 360), y) for x, y in ring]
            x, y, area = _on_plane(ring)
            if in_degrees:
                area = _on_plane([(math.radians(x), _area_below(y)) for x, y in ring]).area
            parts.append(Extent(x, y, -area if number else area))
    if not (area := sum(part.area for part in parts)) > 0:
        return Extent(math.nan, math.nan, 0.0)
    x = sum(part.x * part.area for part in parts) / area
    y = sum(part.y * part.area for part in parts) / area
    return Extent(math.remainder(x, 360) if in_degrees else x, y, area)


def _on_plane(ring: Ring) -> Extent:
    """By the shoelace formula, from the first corner so that no digits are lost far out."""
    east, north = ring[0]
    twice_area = x_moment = y_moment = last_x = last_y = 0.0
    for corner in ring:
        x, y = corner[0] - east, corner[1] - north
        cross = last_x * y - x * last_y
        twice_area += cross
        x_moment += (last_x + x) * cross
        y_moment += (last_y + y) * cross
        last_x, last_y = x, y
    if not twice_area:
        return Extent(east, north, 0.0)
    return Extent(
        east + x_moment / (3 * twice_area), north + y_moment / (3 * twice_area), abs(twice_area) / 2
    )


def _area_below(latitude: float) -> float:
    """Between the equator and a parallel, for each radian of longitude."""
    e, sine = _ECCENTRICITY, math.sin(math.radians(latitude))
    return _POLAR_RADIUS**2 / 2 * (sine / (1 - (e * sine) ** 2) + math.atanh(e * sine) / e)
