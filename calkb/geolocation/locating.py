"""`calkb.locate`: the pixel that shows a place."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Generic, overload

import numpy as np
from numpy.typing import ArrayLike

from calkb.array_inputs import aligned, as_floats
from calkb.arrays import Array
from calkb.errors import InvalidFact, Notice, OutOfRange
from calkb.facts.numbers import finite
from calkb.frozen import Json, Result
from calkb.geolocation.geodesy import angle_between, normal_of, position_of
from calkb.geolocation.image_places import HIGHEST_GROUND_M, LOWEST_GROUND_M, Geolocation
from calkb.lookup.resolving import resolve
from calkb.products.inputs import ProductLike, as_reading
from calkb.resolver.loading import EditionLike, load

_PLACES_AT_A_TIME = 1 << 15

if TYPE_CHECKING:  # so that a bare `Location` is a whole type
    from typing_extensions import TypeVar

    Value = TypeVar("Value", covariant=True, default=float | Array)
else:
    from typing import TypeVar

    Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True, eq=False)
class Location(Result, Generic[Value]):
    """Numbers for one place, and read-only arrays for several. Rows and columns count from 0, at pixel centres.

    `height` is the one that was used, in metres above the WGS84 ellipsoid.
    """

    row: Value
    column: Value
    incidence_angle: Value
    height: Value
    warnings: tuple[Notice, ...]

    def to_dict(self) -> Json:
        numbers = {name: value for name, value in vars(self).items() if name != "warnings"}
        return super().to_dict() | {name: np.ma.masked_invalid(one).tolist() for name, one in numbers.items()}


def checked(name: str, given: ArrayLike) -> Array:
    """Latitudes, longitudes or heights. In an array, NaN passes."""
    lowest, highest = {"lat": (-90, 90), "lon": (-360, 360), "height": (LOWEST_GROUND_M, HIGHEST_GROUND_M)}[name]
    values = np.asarray(finite(name, given)) if np.isscalar(given) else as_floats(name, given)
    for value in values[(values < lowest) | (values > highest)][:1]:
        advice = "It is in metres, not feet." if name == "height" else "It is in degrees. Are lat and lon swapped?"
        raise OutOfRange(f"{name} {value:g} is outside {lowest} to {highest}. {advice}", name)
    return values


@overload
def locate(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    lat: float,
    lon: float,
    height: float | None = None,
    polarisation: str | None = None,
) -> Location[float]: ...
@overload
def locate(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    lat: ArrayLike,
    lon: ArrayLike,
    height: ArrayLike | None = None,
    polarisation: str | None = None,
) -> Location[Array]: ...
def locate(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    lat: ArrayLike | None = None,
    lon: ArrayLike | None = None,
    height: ArrayLike | None = None,
    polarisation: str | None = None,
) -> Location[float | Array]:
    """The row and column of a place, or of arrays of places, in degrees. The product's headers are enough.

    `height` is in metres above the WGS84 ellipsoid, and by default the one that the processor assumed.
    A single place outside the image is out-of-range; in an array it gives NaN.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> round(float(calkb.locate(scene, lat=52.5, lon=5.5).column), -1)
    100.0
    """
    edition = load(kb)
    found = as_reading(product, {"polarisation": polarisation} if polarisation else None).product(edition.facts)
    geolocation = Geolocation(found, cache(lambda: resolve(found, edition)))
    geolocation.require("no place can be found in it", "lat")
    if lat is None or lon is None:
        raise InvalidFact("Give both lat and lon.", "lat")
    given = {name: one for name, one in {"lat": lat, "lon": lon, "height": height}.items() if one is not None}
    numbers = {name: finite(name, one) if np.isscalar(one) else one for name, one in given.items()}
    latitudes, longitudes, *heights = (checked(name, one) for name, one in aligned(numbers).arrays.items())
    normals = normal_of(latitudes, longitudes).reshape(-1, 3)
    results = np.empty((4, latitudes.size))
    for start in range(0, latitudes.size, _PLACES_AT_A_TIME):
        part = slice(start, start + _PLACES_AT_A_TIME)
        results[:, part] = _located(geolocation, normals[part], heights[0].flat[part] if heights else None)
    results.flags.writeable = False
    if not latitudes.ndim and np.isnan(results[0, 0]):
        raise OutOfRange(
            "The place {:g}°, {:g}° is outside the image, whose centre is at {:.3f}°, {:.3f}°.".format(
                float(latitudes), float(longitudes), *geolocation.centre
            ),
            "lat",
        )
    row, column, incidence, used_height = (
        one.reshape(latitudes.shape) if latitudes.ndim else float(one[0]) for one in results
    )
    return Location(row, column, incidence, used_height, geolocation.warnings_at_a_height() if heights else ())


def _located(geolocation: Geolocation, normals: Array, heights: Array | None) -> Array:
    rows, columns = geolocation.pixels(normals, heights)
    results = np.stack([rows, columns, *np.full((2, len(rows)), np.nan)])
    for segment in geolocation.segments:
        if (own := (rows >= segment.rows.start - 0.5) & (rows <= segment.rows.stop - 0.5)).any():
            results[3, own] = segment.height if heights is None else heights[own]
            position = position_of(normals[own], results[3, own])
            satellite, _ = segment.satellite(position, rows[own], columns[own])
            # ESA's headers measure it from the line through the Earth's centre, and so do we.
            up = position if geolocation.orbit else normals[own]
            results[2, own] = np.degrees(angle_between(satellite - position, up))
    return results
