"""The lowest and the highest ground that an area of an image may show."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from calkb.errors import Notice, OutOfRange
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import Array, degrees_of
from calkb.geolocation.ground_lines import GroundLines, Sheet
from calkb.geolocation.scene import HIGHEST_GROUND_M, LOWEST_GROUND_M
from calkb.geolocation.segments import Segment
from calkb.imaging.geotiff import gdal
from calkb.imaging.product_image import ProductImage
from calkb.imaging.readahead import map_ahead
from calkb.radiometry.scene import Area
from calkb.resolver.geometry import column_geometry

_STEP_M, _NODE_M = 200, 3200
_ROWS_AT_A_TIME = 800
_HEIGHTS_KEPT = 2000
_SPARE_M = 300  # of height, for peaks that the coarse sample misses


class HeightSpan(NamedTuple):
    """In metres above the ellipsoid, with the warnings about where they came from."""

    lowest_m: float
    highest_m: float
    warnings: tuple[Notice, ...] = ()

    @property
    def ends(self) -> tuple[float, ...]:
        """One height, or two if they differ."""
        return tuple(dict.fromkeys((self.lowest_m, self.highest_m)))


ANY_GROUND = HeightSpan(LOWEST_GROUND_M, HIGHEST_GROUND_M)


def height_span(image: ProductImage, area: Area, elevation: Elevation) -> HeightSpan | None:
    """None if no height or DEM is given. Refuses a DEM that is unfit."""
    if not elevation:
        return None
    geolocation = image.geolocation.require("a height cannot be used with it", "height")
    warnings = geolocation.warnings_at_a_height()
    if elevation.height is not None:
        return HeightSpan(elevation.height, elevation.height, warnings)
    assert elevation.dem
    near_angle = column_geometry(image.resolution, np.array([area.column])).incidence_angle[0]
    shift_per_metre = 1 / math.tan(math.radians(near_angle))

    def seen_in(piece: tuple[Segment, range]) -> Array:
        return _heights_seen(*piece, area, image.layout.columns, elevation, shift_per_metre)

    pieces = [
        (segment, range(top, min(top + _ROWS_AT_A_TIME, segment.rows.stop, area.rows.stop)))
        for segment in geolocation.segments
        for top in range(max(segment.rows.start, area.row), min(segment.rows.stop, area.rows.stop), _ROWS_AT_A_TIME)
    ]
    with gdal():  # which keeps its cache small
        heights = np.concatenate(list(map_ahead(seen_in, pieces)))
    middle_row = area.row + area.height / 2
    segment = geolocation.segment_at(middle_row)
    centre = segment.ground(middle_row, area.column + area.width / 2)
    if not len(heights):
        place = "{:.3f}°, {:.3f}°".format(*degrees_of(centre))
        raise OutOfRange(f"{elevation.dem.name} has no height where this product lies, around {place}.", "dem")
    warnings += tuple(elevation.check(heights, centre, segment.height))
    return HeightSpan(float(heights.min()) - _SPARE_M, float(heights.max()) + _SPARE_M, warnings)


def _heights_seen(
    segment: Segment, rows: range, area: Area, columns: int, elevation: Elevation, shift_per_metre: float
) -> Array:
    """A coarse sample, with the extremes, of the ground whose height can bring it into these rows of the area."""
    sheet = Sheet.of(segment, rows.start - 0.5, rows.stop - 0.5, columns)
    near_m, far_m = sheet.distances_m(segment, np.array([area.column - 0.5, area.columns.stop - 0.5]))
    span_m = (
        near_m + (LOWEST_GROUND_M - segment.height) * shift_per_metre,
        far_m + (HIGHEST_GROUND_M - segment.height) * shift_per_metre,
    )
    line_rows = np.linspace(*sheet.rows, int(sheet.length_m / _STEP_M) + 2)
    lines = GroundLines.across(sheet, line_rows, span_m, _STEP_M, _NODE_M)
    heights = elevation.sample(lines.nodes, lines.lattice, _STEP_M, quick=True)
    rise = np.minimum(heights, HIGHEST_GROUND_M) - segment.height
    imaged_at_m = lines.distances_m(np.arange(heights.shape[1])) - rise * shift_per_metre
    margin_m = _SPARE_M * shift_per_metre + 2 * _STEP_M
    seen: Array = heights[(imaged_at_m > near_m - margin_m) & (imaged_at_m < far_m + margin_m)]
    if not len(seen):
        return seen
    return np.concatenate([seen[:: 1 + len(seen) // _HEIGHTS_KEPT], [seen.min(), seen.max()]])
