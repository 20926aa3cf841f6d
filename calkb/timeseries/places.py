"""The place of a series: one area, or one for each value of a property. Each is made of patches."""

from __future__ import annotations

import os
from collections import defaultdict
from contextlib import nullcontext
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from calkb.arrays import Array
from calkb.errors import InvalidFact, Notice, OutOfRange, WarningCode, did_you_mean, shown
from calkb.facts.numbers import finite
from calkb.files.read_errors import printable
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.footprints import polygon_of
from calkb.geolocation.geodesy import degrees_of, normal_of
from calkb.geolocation.locating import checked
from calkb.geolocation.rasters import gdal
from calkb.options import Options
from calkb.timeseries.features import Feature, read_features
from calkb.timeseries.patches import Disc, Patch, disc_around

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

Label = str | int | float | None
_DEFAULT_RADIUS_M = 500
_MOST_NAMED = 5


class Place(Disc):
    """The ground that a series measures.

    `areas` has the patches of each value of `by`. Without that, its one label is None.
    """

    def __init__(self, options: Options, elevation: Elevation) -> None:
        self.warnings: list[Notice] = []
        self.is_from_features = options.area is not None
        radius_m = finite("radius", _DEFAULT_RADIUS_M if options.radius is None else options.radius, 0)
        self.areas: dict[Label, list[Patch]]
        if options.area is None:
            if options.lat is None or options.lon is None or options.by is not None:
                raise InvalidFact("Give one lat and one lon, or an area. With `by`, give an area.", "lat")
            circle = Patch.circle(normal_of(checked("lat", options.lat), checked("lon", options.lon)), radius_m)
            self.areas = {None: [circle]}
            super().__init__(circle.centre, radius_m)
            self.name = f"the circle of {radius_m:g} m radius at {place_text(self.centre)}"
        else:
            name, features = read_features(options.area)
            has_points = any(shape.geom_type == "Point" for feature in features for shape in feature.shapes)
            if options.lat is not None or options.lon is not None or (options.radius is not None and not has_points):
                raise InvalidFact(
                    "area cannot be combined with lat or lon, nor with radius unless it has points.", "area"
                )
            self.areas = {
                label: _patches(shapes, radius_m) for label, shapes in self._grouped(features, options.by).items()
            }
            super().__init__(*disc_around(np.concatenate([patch.outline for patch in self.patches])))
            self.name = f"{os.path.basename(name)} at {place_text(self.centre)}"
        if options.by is None:
            self.check_size()
        self._find_heights(elevation)

    @property
    def patches(self) -> list[Patch]:
        return [patch for patches in self.areas.values() for patch in patches]

    def _grouped(self, features: list[Feature], by: str | None) -> dict[Label, list[BaseGeometry]]:
        key = None if by is None else _property_named(by, features)
        shapes: dict[Label, list[BaseGeometry]] = defaultdict(list)
        left_out = defaultdict(list)
        for number, feature in enumerate(features, 1):
            label = None if key is None else _label(feature.properties.get(key))
            if not feature.shapes:
                left_out["no geometry"].append(_feature_text(number, feature, label))
            elif key is not None and label is None:
                left_out[f"no value for {key}"].append(_feature_text(number, feature, label))
            else:
                shapes[label] += feature.shapes
        for lack, names in left_out.items():
            self._warn_left_out(f"features have {lack}", names)
        if not shapes:
            raise InvalidFact(f"by: no feature has both a geometry and a value for {key}.", "by")
        return shapes

    def _warn_left_out(self, why: str, names: list[str]) -> None:
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        self.warnings.append(
            Notice(WarningCode.ADVISORY, f"These {why}, and are left out: {', '.join(names[:_MOST_NAMED])}{more}.")
        )

    def _find_heights(self, elevation: Elevation) -> None:
        with gdal() if elevation.dem else nullcontext():
            uncovered = [
                label
                for label, patches in self.areas.items()
                if not all(one.find_heights(elevation) for one in patches)
            ]
        if elevation.dem and len(uncovered) == len(self.areas):
            raise OutOfRange(f"{elevation.dem.name} has no height in {self.name}, or in a whole part of it.", "dem")
        if uncovered:
            self._warn_left_out("areas have no height in the DEM", [str(label) for label in uncovered])
            self.areas = {label: patches for label, patches in self.areas.items() if label not in uncovered}
        if elevation:
            self.heights = np.concatenate([patch.heights for patch in self.patches if patch.heights is not None])


def _property_named(by: str, features: list[Feature]) -> str:
    """KML and shapefiles change the case of names."""
    names = list(dict.fromkeys(str(name) for feature in features for name in feature.properties))
    if by in names:
        return by
    for name in names:
        if name.lower() == str(by).lower():
            return name
    hint = did_you_mean(str(by), names) or f" They have: {', '.join(names[:30]) or 'none'}."
    raise InvalidFact(printable(f"by: the features have no property {shown(by)}.{hint}"), "by")


def _label(value: object) -> Label:
    """A column of whole numbers with gaps comes as floats, with NaN."""
    if isinstance(value, float | Decimal):
        number = float(value)
        if np.isnan(number):
            return None
        if not abs(number) < 2**63:
            return str(value)
        return int(number) if number.is_integer() else number
    if value is None or value == "":
        return None
    return value if type(value) is int and abs(value) < 2**63 else printable(str(value))


def _feature_text(number: int, feature: Feature, label: Label) -> str:
    names = (str(value) for key, value in feature.properties.items() if str(key).lower() in ("name", "id") and value)
    name = label if label is not None else next(names, None)
    return f"number {number}" if name is None else printable(f"{name} (number {number})")


def _patches(shapes: list[BaseGeometry], radius_m: float) -> list[Patch]:
    """Shapes that overlap are joined, so that no pixel counts twice. Those that lie apart are measured apart."""
    import shapely

    circles = [Patch.circle(normal_of(shape.y, shape.x), radius_m) for shape in shapes if shape.geom_type == "Point"]
    if len(shapes) == 1 and circles:
        return circles
    polygons = [shape for shape in shapes if shape.geom_type != "Point"]
    polygons += [polygon_of(*degrees_of(circle.outline)) for circle in circles]
    parts = shapely.get_parts(shapely.get_parts(shapely.union_all(polygons)))
    patches = [Patch.of(part) for part in parts if part.area]
    if not patches:
        raise InvalidFact("area: it holds no polygon with an area.", "area")
    return patches


def place_text(normal: Array, digits: int = 4) -> str:
    latitude, longitude = (round(float(one), digits) for one in degrees_of(normal))
    return (
        f"{abs(latitude):.10g}° {'S' if latitude < 0 else 'N'}, {abs(longitude):.10g}° {'W' if longitude < 0 else 'E'}"
    )
