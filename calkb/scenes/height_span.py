"""The lowest and the highest ground that an area of an image may show."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.errors import Notice, OutOfRange
from calkb.geolocation.dem_checks import Survey, dem_warnings
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import degrees_of
from calkb.geolocation.ground_lines import GroundLines, Panel
from calkb.geolocation.image_places import HIGHEST_GROUND_M, LOWEST_GROUND_M
from calkb.geolocation.lattice import Lattice
from calkb.geolocation.mosaic import Wanted
from calkb.geolocation.rasters import gdal
from calkb.geolocation.segments import Segment
from calkb.radiometry.geometry import column_geometry
from calkb.readahead import map_ahead
from calkb.scenes.product_image import ProductImage
from calkb.scenes.strips import Area

_STEP_M = 200
_NODE_M = 3200
_ROWS_AT_A_TIME = 800
_HEIGHTS_KEPT = 8000
_SPARE_M = 300  # of height, for peaks that the coarse sample misses
Shows = Callable[[Array, Lattice], Array | bool]


class HeightSpan(NamedTuple):
    """In metres above the ellipsoid, with the warnings about where they came from."""

    lowest_m: float
    highest_m: float
    warnings: tuple[Notice, ...] = ()
    dem_pixel_m: float = 0.0

    @property
    def ends(self) -> tuple[float, ...]:
        """One height, or two if they differ."""
        return tuple(dict.fromkeys((self.lowest_m, self.highest_m)))


ANY_GROUND = HeightSpan(LOWEST_GROUND_M, HIGHEST_GROUND_M)


class _Sighted(NamedTuple):
    """Of some rows. `extremes` are of all the ground that may come into them, above the ellipsoid."""

    extremes: list[float]
    heights: Array
    samples: int
    untiled: int
    margin_m: float


def height_span(image: ProductImage, area: Area, elevation: Elevation, shows: Shows | None = None) -> HeightSpan | None:
    """None if no height or DEM is given. Refuses a DEM that is unfit. `shows` tells which ground is on the map."""
    if not elevation:
        return None
    geolocation = image.geolocation.require("a height cannot be used with it", "height")
    warnings = geolocation.warnings_at_a_height()
    if elevation.height is not None:
        return HeightSpan(elevation.height, elevation.height, warnings)
    assert elevation.dem
    near_angle = column_geometry(image.resolution, np.array([area.column])).incidence_angle[0]
    shift_per_metre = 1 / math.tan(math.radians(near_angle))

    def seen_in(piece: tuple[Segment, range]) -> _Sighted:
        return _sighted(*piece, area, image.layout.columns, elevation, shift_per_metre, shows)

    pieces = [
        (segment, range(top, min(top + _ROWS_AT_A_TIME, segment.rows.stop, area.rows.stop)))
        for segment in geolocation.segments
        for top in range(max(segment.rows.start, area.row), min(segment.rows.stop, area.rows.stop), _ROWS_AT_A_TIME)
    ]
    middle_row = area.row + area.height / 2
    segment = geolocation.segment_at(middle_row)
    centre = segment.ground(middle_row, area.column + area.width / 2)
    with gdal():  # which keeps its cache small
        parts = list(map_ahead(seen_in, pieces))
    extremes = [height for part in parts for height in part.extremes]
    heights = np.concatenate([part.heights for part in parts])
    if not extremes:
        place = "{:.3f}°, {:.3f}°".format(*degrees_of(centre))
        hint = " It holds only the sea floor there: give sea_level." if len(heights) else ""
        raise OutOfRange(f"{elevation.dem.name} has no height where this product lies, around {place}.{hint}", "dem")
    survey = Survey(
        heights=heights if len(heights) else np.array(extremes),
        highest_m=max(extremes),
        untiled_share=sum(part.untiled for part in parts) / max(1, sum(part.samples for part in parts)),
        margin_m=max(part.margin_m for part in parts),
        centre=centre,
        assumed_m=segment.height if 2 * math.prod(area.shape) > math.prod(image.extent.shape) else None,
    )
    warnings += tuple(dem_warnings(elevation, survey))
    return HeightSpan(min(extremes) - _SPARE_M, max(extremes) + _SPARE_M, warnings, elevation.dem.pixel_m(centre))


def _sighted(
    segment: Segment,
    rows: range,
    area: Area,
    columns: int,
    elevation: Elevation,
    shift_per_metre: float,
    shows: Shows | None,
) -> _Sighted:
    """From a coarse sample of the ground whose height can bring it into these rows of the area."""
    assert elevation.dem
    panel = Panel.of(segment, rows.start - 0.5, rows.stop - 0.5, columns)
    near_m, far_m = panel.distances_m(segment, np.array([area.column - 0.5, area.columns.stop - 0.5]))
    span_m = (
        near_m + (LOWEST_GROUND_M - segment.height) * shift_per_metre,
        far_m + (HIGHEST_GROUND_M - segment.height) * shift_per_metre,
    )
    line_rows = np.linspace(*panel.rows, int(panel.length_m / _STEP_M) + 2)
    lines = GroundLines.across(panel, line_rows, span_m, _STEP_M, _NODE_M)
    nodes = lines.nodes
    own = elevation.dem.sample(nodes, lines.lattice, _STEP_M, Wanted.SURVEY)
    heights = elevation.with_geoid(own, nodes, lines.lattice)
    rise = np.clip(heights, LOWEST_GROUND_M, HIGHEST_GROUND_M) - segment.height
    imaged_at_m = lines.distances_m(np.arange(heights.shape[1])) - rise * shift_per_metre
    beyond_m = np.maximum(near_m - imaged_at_m, imaged_at_m - far_m)
    heights[own < LOWEST_GROUND_M] = np.nan
    seen = heights[(beyond_m < _SPARE_M * shift_per_metre + 2 * _STEP_M) & ~np.isnan(heights)]
    is_asked_for = (beyond_m < _STEP_M) & (shows(nodes, lines.lattice) if shows else True)
    untiled = 0
    if any(file.may_lack_tiles for file in elevation.dem.used):
        untiled = int((elevation.dem.sample(nodes, lines.lattice, _STEP_M, Wanted.UNTILED)[is_asked_for] > 0.5).sum())
    sample = own[is_asked_for]
    return _Sighted(
        extremes=[float(seen.min()), float(seen.max())] if len(seen) else [],
        heights=sample[:: 1 + heights.size // _HEIGHTS_KEPT],
        samples=len(sample),
        untiled=untiled,
        margin_m=_margin_needed_m(np.maximum(own, LOWEST_GROUND_M), is_asked_for, shift_per_metre),
    )


def _margin_needed_m(heights: Array, is_asked_for: Array, shift_per_metre: float) -> float:
    """0 unless ground beyond the DEM's rim could lie over the ground that is asked for, or shade it.

    That ground is taken to stay within the DEM's own heights, and to leave the rim at no more than 45°.
    """
    if not is_asked_for.any():
        return 0.0
    is_known = ~np.isnan(heights)
    lowest, highest = np.nanmin(heights), np.nanmax(heights)
    samples = np.arange(heights.shape[1])
    first = is_known.argmax(axis=1)[:, None]
    last = samples[-1] - is_known[:, ::-1].argmax(axis=1)[:, None]
    to_near_rim_m = np.where(first > 0, (samples - first + 0.5) * _STEP_M, np.inf)
    to_far_rim_m = np.where(last < samples[-1], (last - samples + 0.5) * _STEP_M, np.inf)
    climb_m = highest - np.take_along_axis(heights, last, axis=1)
    descent_m = np.take_along_axis(heights, first, axis=1) - lowest
    lies_under = (highest - heights) * shift_per_metre > to_far_rim_m + climb_m
    lies_over = (heights - lowest) * shift_per_metre > to_near_rim_m + descent_m
    is_shaded = (highest - heights) / shift_per_metre > to_near_rim_m
    could_matter = ((lies_under | lies_over | is_shaded) & is_asked_for).any()
    return float((highest - lowest) * max(shift_per_metre, 1 / shift_per_metre)) if could_matter else 0.0
