"""Between pixels and places, from a product's tie points."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyvander2d

from calkb.errors import MissingFact
from calkb.imaging.opening import ProductImage
from calkb.products.reading import TiePoint
from calkb.radiometry.geometry import Vector, column_geometry

_GRID_SIZE = 11
_MOST_ROWS = 500  # a GeoTIFF holds about ten thousand points
_POLAR_LATITUDE = 80


def _directions(latitude: Vector | float, longitude: Vector | float) -> Vector:
    """Unit vectors, which know nothing of poles or of the 180th meridian."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def _as_array(points: tuple[TiePoint, ...]) -> Vector:
    return np.array([(point.column, point.row, point.latitude, point.longitude) for point in points], np.float64)


def control_points(image: ProductImage) -> Vector:
    """Rows of column, row, latitude and longitude. Longitudes pass ±180° rather than jump."""
    if not image.reading.tie_points:
        return np.empty((0, 4))
    points = _as_array(image.reading.tie_points)
    if len(points) == 4:
        points = _fill_between_corners(image, points)
    rows = np.unique(points[points[:, 2:].any(axis=1), 1])  # a row of zeros was never filled in
    points = points[np.isin(points[:, 1], [*rows[:: 1 + len(rows) // _MOST_ROWS], rows[-1]])]
    first = (points[0, 3] + 180) % 360 - 180
    points[:, 3] = first + (points[:, 3] - first + 180) % 360 - 180
    return points


def _fill_between_corners(image: ProductImage, corners: Vector) -> Vector:
    """Slant-range columns are unevenly spaced on the ground: four corners alone would miss by kilometres."""
    columns, rows = (np.unique(np.linspace(0, last, _GRID_SIZE).round()) for last in corners[2, :2])
    geometry = column_geometry(image.resolution, columns)
    earth_angle = geometry.incidence_angle - geometry.look_angle
    across = ((earth_angle - earth_angle[0]) / (np.ptp(earth_angle) or 1))[None, :, None]
    along = (rows / (rows[-1] or 1))[:, None, None]
    first_near, first_far, last_far, last_near = _directions(corners[:, 2], corners[:, 3])
    first_line, last_line = first_near + across * (first_far - first_near), last_near + across * (last_far - last_near)
    places = _places((first_line + along * (last_line - first_line)).reshape(-1, 3))
    column, row = np.meshgrid(columns, rows)
    return np.column_stack([column.ravel(), row.ravel(), *places])


def _places(directions: Vector) -> tuple[Vector, Vector]:
    x, y, z = np.moveaxis(directions, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def places_of(points: Vector, columns: Vector, rows: Vector) -> tuple[Vector, Vector]:
    """Latitudes and longitudes of rows × columns: curved along each row of control points, straight between rows."""
    known = np.unique(points[:, 1])

    @lru_cache(maxsize=2)
    def along(index: int) -> Vector:
        line = points[points[:, 1] == known[index]]
        line = line[np.unique(line[:, 0], return_index=True)[1]]
        fits = (
            np.polynomial.Polynomial.fit(line[:, 0], part, min(7, len(line) - 1))
            for part in _directions(line[:, 2], line[:, 3]).T
        )
        return np.stack([fit(columns) for fit in fits], axis=-1)

    latitudes, longitudes = np.empty((2, len(rows), len(columns)))
    for at, row in enumerate(rows):
        above = int(np.clip(np.searchsorted(known, row, "right") - 1, 0, max(len(known) - 2, 0)))
        below = min(above + 1, len(known) - 1)
        share = (row - known[above]) / (known[below] - known[above] or 1)
        latitudes[at], longitudes[at] = _places(along(above) + share * (along(below) - along(above)))
    return latitudes, longitudes


def own_crs(points: Vector) -> str:
    """The scene's UTM zone, or polar stereographic."""
    latitude, longitude = map(float, _places(_directions(points[:, 2], points[:, 3]).mean(axis=0)))
    if abs(latitude) > _POLAR_LATITUDE:
        return "EPSG:3413" if latitude > 0 else "EPSG:3031"
    return f"EPSG:{(32600 if latitude >= 0 else 32700) + int((longitude + 180) % 360 // 6) + 1}"


def is_awkward_in_degrees(points: Vector) -> bool:
    """Across 180° or near a pole, GDAL cannot warp by longitude and latitude."""
    return bool(np.abs(points[:, 3]).max() > 180 or np.abs(points[:, 2]).max() > _POLAR_LATITUDE)


def locate(image: ProductImage, latitude: float, longitude: float) -> tuple[float, float] | None:
    """The column and row of a place, or None if it is not in the image."""
    points = control_points(image)
    if not len(points):
        raise MissingFact(
            f"{image.reading.name} has no geolocation, so a place cannot be found in it. Give a pixel.", "at"
        )
    known, wanted = _directions(points[:, 2], points[:, 3]), _directions(latitude, longitude)
    centre = known.mean(axis=0)
    if np.linalg.norm(wanted - centre) > 1.1 * np.linalg.norm(known - centre, axis=1).max():
        return None
    # Fit place as a polynomial in the pixel, which is well posed on a grid, and invert it by Newton's method.
    extent = np.maximum(points[:, :2].max(axis=0), 1)
    degrees = [min(len(np.unique(points[:, axis])) - 1, most) for axis, most in ((0, 5), (1, 2))]

    def powers(pixels: Vector) -> Vector:
        return polyvander2d(pixels[:, 0], pixels[:, 1], degrees)

    fit, *_ = np.linalg.lstsq(powers(points[:, :2] / extent), known, rcond=None)
    pixel, nudge = np.array([0.5, 0.5]), 1e-6
    for _step in range(12):
        here, *beside = powers(pixel + nudge * np.array([[0, 0], [1, 0], [0, 1]])) @ fit
        move, *_ = np.linalg.lstsq((np.array(beside) - here).T / nudge, wanted - here, rcond=None)
        pixel = np.clip(pixel + move, -0.2, 1.2)
    column, row = pixel * extent
    inside = -0.5 <= column <= image.layout.columns - 0.5 and -0.5 <= row <= image.layout.rows - 0.5
    return (float(column), float(row)) if inside else None
