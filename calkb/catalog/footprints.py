"""Where a product lies on the Earth, as the catalog stores it. Plain Python, so that a scan needs no NumPy."""

from __future__ import annotations

import itertools
import json
import math
from typing import Any, NamedTuple

from calkb.frozen import compact_json
from calkb.products.annotations import degrees_of, normal_at
from calkb.products.reading import Reading

MEAN_EARTH_RADIUS_M = 6_371_000
_MOST_LINES = 40  # of tie points in an outline


class Footprint(NamedTuple):
    """The image's `outline` as longitudes and latitudes, at the heights that the processor assumed.

    A circle of `radius_m` around `latitude` and `longitude` holds all of it.
    """

    latitude: float
    longitude: float
    radius_m: float
    lowest_m: float
    highest_m: float
    outline: list[list[float]]

    @classmethod
    def of(cls, reading: Reading) -> Footprint | None:
        """None for a product that has no tie points."""
        points = reading.filled_tie_points()
        if not points or not all(math.isfinite(one.latitude + one.longitude + one.height_m) for one in points):
            return None
        lines = [list(line) for _, line in itertools.groupby(points, lambda point: point.row)]
        lines = [*lines[: -1 : 1 + len(lines) // _MOST_LINES], lines[-1]]
        ring = [*(line[0] for line in lines), *(line[-1] for line in reversed(lines))]
        normals = [normal_at(point.latitude, point.longitude) for point in ring]
        centre = degrees_of(map(sum, zip(*normals, strict=True)))
        radius = MEAN_EARTH_RADIUS_M * max(math.dist(normal_at(*centre), normal) for normal in normals)
        heights = [point.height_m for point in points]
        outline = [[round(point.longitude, 6), round(point.latitude, 6)] for point in ring]
        return cls(*centre, radius, min(heights), max(heights), outline)

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> Footprint:
        return cls(**{name: row[name] for name in cls._fields} | {"outline": json.loads(row["outline"])})


def footprint_cells(reading: Reading) -> tuple[object, ...]:
    """The columns of the table `footprints` after the location. All are NULL for a product with no tie points."""
    footprint = Footprint.of(reading)
    return (*footprint[:-1], compact_json(footprint.outline)) if footprint else (None,) * len(Footprint._fields)
