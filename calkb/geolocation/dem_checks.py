"""Refuse a DEM that is unfit, and warn about one that may give wrong values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.errors import InvalidFact, Notice, OutOfRange, WarningCode
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.image_places import HIGHEST_GROUND_M, LOWEST_GROUND_M
from calkb.geolocation.mosaic import Mosaic
from calkb.geolocation.overlaps import overlap_warnings

_SEA_FLOOR_M = -30
_SEA_FLOOR_ON_THE_ELLIPSOID_M = -110
_SEA_FLOOR_SHARE = 0.01
_FEET_RATIO = (2.9, 3.7)
_LOWEST_ASSUMED_M = 50
_IMAGE_STEP_M = 40  # a real DEM's noise is a few metres from pixel to pixel
_COARSEST_IMAGE_M = 500
_SPECKLE_CONTRAST = 0.3
_FEWEST_STEPS = 500


class Survey(NamedTuple):
    """Of the ground that is asked for. `heights` are an even sample of the DEM's own, with no geoid.

    `margin_m` is how wide a margin it should have, if ground beyond it could matter, and else 0.
    `assumed_m` is the processor's height, if the sample is of most of the scene.
    """

    heights: Array
    highest_m: float
    untiled_share: float
    margin_m: float
    centre: Array
    assumed_m: float | None


def dem_warnings(elevation: Elevation, survey: Survey) -> Iterator[Notice]:
    dem = elevation.dem
    assert dem
    yield from _if_an_image(dem, survey.centre)
    yield from overlap_warnings(elevation)
    if dem.damaged:
        yield Notice(WarningCode.ADVISORY, f"A zip in {dem.name} is left out, and may hold a tile. {dem.damaged[0]}")
    if survey.highest_m > HIGHEST_GROUND_M:
        message = f"{dem.name} reaches {survey.highest_m:.0f} m, higher than any land. If it is in feet, set its unit."
        raise OutOfRange(message, "dem")
    yield from _if_in_feet(dem, survey)
    is_ellipsoidal = any(file.is_ellipsoidal for file in dem.used)
    yield from _if_sea_floor(dem, survey.heights, _SEA_FLOOR_ON_THE_ELLIPSOID_M if is_ellipsoidal else _SEA_FLOOR_M)
    if survey.untiled_share:
        yield Notice(
            WarningCode.ESTIMATED,
            f"{dem.name} has no tile for {max(survey.untiled_share, 0.01):.0%} of the ground, and gives 0 m there. "
            "That is right at sea. On land, add the tiles, or give the VRT a nodata value.",
        )
    if survey.margin_m:
        yield Notice(
            WarningCode.ESTIMATED,
            f"{dem.name} ends close to this area. Layover or shadow from the ground beyond its edge is not masked. "
            f"Download a margin of {math.ceil(survey.margin_m / 500) / 2:g} km on every side.",
        )
    if elevation.geoid is None and not is_ellipsoidal:
        yield Notice(
            WarningCode.ESTIMATED,
            f"No geoid is given, so {dem.name} is taken as heights above the ellipsoid. Most DEMs are above the geoid, "
            "which can move the ground by 250 m. Give geoid, or 0 if there is none to add.",
        )
    elif elevation.geoid and is_ellipsoidal:
        message = f"The CRS or the name of {dem.name} shows that its heights are ellipsoidal. Leave geoid out."
        yield Notice(WarningCode.IMPLAUSIBLE, message)


def _if_an_image(dem: Mosaic, centre: Array) -> Iterator[Notice]:
    """In a radar image, neighbours differ about as much as any two pixels. On a plain they do too, but by little."""
    pixels = dem.pixels_around(centre, 32)
    steps = np.diff(pixels)
    steps = steps[np.isfinite(steps)]
    if len(steps) < _FEWEST_STEPS or dem.pixel_m(centre) > _COARSEST_IMAGE_M or not steps.std() > np.nanstd(pixels) > 0:
        return
    if steps.std() > _IMAGE_STEP_M:
        raise InvalidFact(
            f"dem: {dem.name} looks like an image, not heights: neighbouring pixels are unrelated.", "dem"
        )
    if np.nanmin(pixels) > 0 and steps.std() > _SPECKLE_CONTRAST * np.nanmean(pixels):
        yield Notice(WarningCode.IMPLAUSIBLE, f"Neighbouring pixels of {dem.name} are unrelated. Is it an image?")


def _if_in_feet(dem: Mosaic, survey: Survey) -> Iterator[Notice]:
    assumed_m = survey.assumed_m or 0
    mean_m = float(survey.heights.mean())
    if assumed_m < _LOWEST_ASSUMED_M or any(file.has_unit for file in dem.used):
        return
    if _FEET_RATIO[0] < mean_m / assumed_m < _FEET_RATIO[1] and survey.heights.min() > assumed_m:
        message = (
            f"{dem.name} averages {mean_m:.0f} m here, and the processor assumed {assumed_m:.0f} m. Is it in feet?"
        )
        yield Notice(WarningCode.IMPLAUSIBLE, message)


def _if_sea_floor(dem: Mosaic, heights: Array, deepest_m: float) -> Iterator[Notice]:
    if (share := float(np.mean(heights < deepest_m))) > _SEA_FLOOR_SHARE:
        yield Notice(
            WarningCode.IMPLAUSIBLE,
            f"{share:.0%} of the ground in {dem.name} lies below {deepest_m} m. If that is the sea floor, the radar "
            "did not see it: give `sea_level=True` to raise it to zero.",
        )
    if heights.min() < LOWEST_GROUND_M:
        yield Notice(WarningCode.ADVISORY, f"Heights below {LOWEST_GROUND_M} m in {dem.name} are taken as no data.")
