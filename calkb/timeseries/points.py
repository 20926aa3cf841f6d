"""One product's points: the mean backscatter of the pixels whose ground lies in the area."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array
from calkb.catalog.file_finder import ScanUnit
from calkb.catalog.footprints import MEAN_EARTH_RADIUS_M, Footprint
from calkb.catalog.scanning import readings_of
from calkb.doubt.assessment import assess
from calkb.doubt.measured import MeasuredValues
from calkb.errors import CalkbError, Notice, OutOfRange, UnreadableProduct, WarningCode, WarningLog
from calkb.facts.numbers import decibels
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import normal_of
from calkb.geolocation.image_places import Geolocation
from calkb.lookup.resolving import resolve_with
from calkb.options import Options
from calkb.parallel import attempt
from calkb.products.reading import Reading
from calkb.radiometry.geometry import Geometry, joined
from calkb.radiometry.swath import Swath
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.scenes.multilook import SINGLE, Looks
from calkb.scenes.plan import GroundBlocks, Means, Part, ScenePlan
from calkb.scenes.terrain import BLOCK_M
from calkb.timeseries.patches import Patch
from calkb.timeseries.places import Label, Place
from calkb.timeseries.point import Point, Skipped
from calkb.timeseries.selection import Elsewhere

# In a patch that is larger and wider than this, the ground is found for blocks of pixels.
_MANY_PIXELS = 1_000_000
_WIDE_M = 2000
_SMALLEST_IMAGE_M = 200
_PATCHES_AT_A_TIME = 50
_WARN_BELOW_SHARE = 0.98  # of the area with a value; dark complex images hold some true zeros

Outcomes = list[Point | Skipped]


class Measurement:
    """What all the products of one series share. It is sent to the workers."""

    def __init__(self, place: Place, edition: KnowledgeBase, options: Options, named_paths: set[str]) -> None:
        self._place = place
        self._edition = edition
        self._options = options
        self._named_paths = named_paths

    def __call__(self, task: Sequence[ScanUnit | Reading]) -> tuple[Outcomes, Elsewhere]:
        """The task is a list of units, or of readings."""
        outcomes = Outcomes()
        elsewhere = Elsewhere()
        elevation = Elevation(self._options)
        for reading in (reading for item in task for reading in self._readings(item)):
            footprint = Footprint.of(reading)
            found = Outcomes()
            if footprint is None or self._place.may_lie_in(footprint, self._place.centre):
                result = attempt(partial(self._outcomes, footprint=footprint, elevation=elevation), reading)
                found = (
                    [Skipped.of(reading.name, result, footprint is not None)]
                    if isinstance(result, CalkbError)
                    else result
                )
            if footprint and not found:
                elsewhere.add(footprint, self._place)
            outcomes += found
        return outcomes, elsewhere

    def _readings(self, item: ScanUnit | Reading) -> list[Reading]:
        if isinstance(item, Reading):
            return [item]
        found = attempt(readings_of, item)
        if not found and item.files[0].path in self._named_paths:
            found = UnreadableProduct(f"{item.key} holds no CEOS or Envisat-format product, and is not a catalog.")
        return [Reading(item.key, problem=found)] if isinstance(found, CalkbError) else found

    def _outcomes(self, reading: Reading, footprint: Footprint | None, elevation: Elevation) -> Outcomes:
        """Empty if the product lies elsewhere."""
        options = self._options
        product = reading.product(self._edition.facts)
        geolocation = Geolocation(product, cache(lambda: resolve_with(product, self._edition, options)))
        geolocation.require("the area cannot be found in it", "area")
        outcomes = Outcomes()
        covered = {}
        for label, sightings in _sightings(self._place, geolocation, footprint).items():
            if all(np.isfinite(one.pixels[0]).all() for one in sightings):
                covered[label] = sightings
            elif partly := _partly_covered(geolocation, sightings):
                outcomes.append(Skipped.of(reading.name, partly, True, area=label))
        if not covered:
            return outcomes
        polarisations = [options.polarisation]
        if len(reading.polarisations) > 1 and not options.polarisation:
            polarisations = list(reading.polarisations)

        def plan_for(polarisation: str | None) -> ScenePlan:
            picked = replace(options, polarisation=polarisation)
            return ScenePlan.of(product, self._edition, picked, elevation, geolocation)

        for polarisation in polarisations:
            plan = attempt(plan_for, polarisation)
            points = {None: plan} if isinstance(plan, CalkbError) else _points(plan, covered)
            outcomes += [
                Skipped.of(reading.name, point, True, polarisation, label) if isinstance(point, CalkbError) else point
                for label, point in points.items()
            ]
        return outcomes


class _Sighting(NamedTuple):
    """A patch, as one image shows it.

    `pixels` has the rows and the columns of the patch's points, and NaN for those outside the image.
    """

    patch: Patch
    pixels: Array

    @property
    def samples(self) -> Array:
        return self.pixels[:, : len(self.patch.samples)]


class _Measured(NamedTuple):
    """Of one patch. `sums` are as `GroundBlocks.sums` gives them."""

    sums: Array
    share: float
    adc_applied: bool
    warnings: tuple[Notice, ...]
    geometry: Geometry
    surrounding_intensity: Callable[[], float]


def _sightings(place: Place, geolocation: Geolocation, footprint: Footprint | None) -> dict[Label, list[_Sighting]]:
    """For the areas that are near enough. All their points are located at once."""
    areas = place.areas
    if footprint and len(areas) > 1:
        middle = normal_of(footprint.latitude, footprint.longitude)

        def is_near(patch: Patch) -> bool:
            reach_m = footprint.radius_m + patch.reach_m(footprint.lowest_m, footprint.highest_m)
            return bool(MEAN_EARTH_RADIUS_M * math.dist(patch.centre, middle) <= reach_m)

        areas = {label: patches for label, patches in areas.items() if any(map(is_near, patches))}
    patches = [patch for own in areas.values() for patch in own]
    sighted: dict[Patch, Array] = {}
    for first in range(0, len(patches), _PATCHES_AT_A_TIME):
        some = patches[first : first + _PATCHES_AT_A_TIME]
        heights = None if place.heights is None else np.concatenate([np.asarray(patch.heights) for patch in some])
        pixels = np.stack(geolocation.pixels(np.concatenate([patch.points for patch in some]), heights))
        ends = np.cumsum([len(patch.points) for patch in some])
        sighted |= dict(zip(some, np.split(pixels, ends[:-1], axis=1), strict=True))
    return {label: [_Sighting(patch, sighted[patch]) for patch in own] for label, own in areas.items()}


def _partly_covered(geolocation: Geolocation, sightings: list[_Sighting]) -> OutOfRange | None:
    """None if the area lies wholly outside the image."""
    if not any(np.isfinite(one.pixels[0]).any() or _lies_inside(geolocation, one.patch) for one in sightings):
        return None
    share = _by_area(sightings, [float(np.isfinite(one.samples[0]).mean()) for one in sightings])
    return OutOfRange(f"It covers only a part of the area, about {min(max(share, 0.01), 0.99):.0%}.", "area")


def _by_area(sightings: list[_Sighting], values: list[float]) -> float:
    if len(set(values)) == 1:
        return values[0]
    return float(np.average(values, weights=[one.patch.area_m2 for one in sightings]))


def _lies_inside(geolocation: Geolocation, patch: Patch) -> bool:
    """Whether some of the image shows ground in the patch. A small image can lie between the patch's own points."""
    if patch.radius_m < _SMALLEST_IMAGE_M:
        return False
    points = geolocation.control_points(None if patch.heights is None else float(patch.heights.mean()))
    return bool(patch.contains(normal_of(points[:, 2], points[:, 3])).any())


def _points(plan: ScenePlan, areas: dict[Label, list[_Sighting]]) -> Mapping[Label, Point | CalkbError]:
    """Each patch is measured by itself, so that it does not depend on the others."""
    sightings = sorted((one for own in areas.values() for one in own), key=lambda one: one.pixels[0].min())
    if len(sightings) > 1:
        plan = plan.for_many_areas()
    measured = {one.patch: attempt(partial(_measure, plan), one) for one in sightings}

    answer = plan.resolution.to_dict()

    def point_for(label: Label) -> Point:
        parts = []
        for one in areas[label]:
            if isinstance(part := measured[one.patch], CalkbError):
                raise part
            parts.append(part)
        return replace(_point(plan, label, areas[label], parts), _answer=answer)

    return {label: attempt(point_for, label) for label in areas}


def _part_showing(plan: ScenePlan, sighting: _Sighting) -> Part:
    pixels = sighting.pixels
    spare = 2 + np.ptp(pixels, axis=1) * (0.02 if plan.elevation.dem else 0.002)  # for the ground between those points
    top, left = np.round(pixels.min(axis=1) - spare).astype(int).tolist()
    bottom, right = np.round(pixels.max(axis=1) + spare + 1).astype(int).tolist()
    target = plan.image.extent.clipped(left, top, right, bottom)
    looks = SINGLE
    if target.width * target.height > _MANY_PIXELS and sighting.patch.width_m > _WIDE_M:
        looks = Looks(*(max(1, round(BLOCK_M / spacing_m)) for spacing_m in plan.image.spacing_m))
    area = plan.image.extent.clipped(left - left % looks.columns, top - top % looks.rows, right, bottom)
    return Part(plan.around(target), area, looks)


def _measure(plan: ScenePlan, sighting: _Sighting) -> _Measured:
    part = _part_showing(plan, sighting)
    strips = part.on_the_ground(partial(_sums, part, sighting.patch, sighting.samples))
    in_patch, nearest, with_value = np.sum(list(strips), axis=0)
    share = float(with_value[0]) / len(sighting.patch.samples)
    if not in_patch[0] and nearest[0] and share > 0.5:
        message = "The area is smaller than a pixel, so its nearest pixel is used. A radius is in metres."
        part.warnings.add(WarningCode.ADVISORY, message)
        in_patch = nearest
    surrounding = part.plan.adc_scene.surrounding_intensity
    return _Measured(in_patch, share, part.plan.adc_applied, part.warnings.notices, part.swath.geometry, surrounding)


def _point(plan: ScenePlan, label: Label, sightings: list[_Sighting], parts: list[_Measured]) -> Point:
    image = plan.image
    resolution = plan.resolution
    geolocation = image.geolocation
    warnings = WarningLog(notice for part in parts for notice in part.warnings)
    has_dem = bool(plan.elevation.dem)
    sums = np.sum([part.sums for part in parts], axis=0)
    share = _by_area(sightings, [part.share for part in parts])
    causes = "is in layover or shadow, has no height, or is no-data" if has_dem else "is no-data in the image"
    if not sums[0]:
        raise OutOfRange(f"All of the area {causes}.", "area")
    usual_share = 1 if has_dem else _WARN_BELOW_SHARE
    if share < usual_share:
        warnings.add(
            WarningCode.ADVISORY,
            f"The mean is of {min(share, 0.99):.0%} of the area. The rest {causes}.",
            gist=f"A part of the area {causes}.",
        )
    means = Means.of(sums)
    adc_applied = any(part.adc_applied for part in parts)
    assessment = assess(_as_one_value(plan, means, parts, warnings))
    budget = assessment.error_budget
    speckle = assessment.uncertainty
    product = resolution.product
    if product.acquisition_time is None:
        raise UnreadableProduct(f"{image.reading.name} does not say when it was acquired.", "acquisition_time")
    row = float(sightings[0].pixels[0].mean())
    assumed_m = geolocation.segment_at(row).height
    heights = [assumed_m if one.patch.heights is None else float(one.patch.heights.mean()) for one in sightings]
    return Point(
        product=image.reading.name,
        mission=product.mission or "",
        product_type=product.product_type or "",
        polarisation=image.polarisation,
        acquisition_time=product.acquisition_time,
        orbit_state=geolocation.orbit_state(row),
        incidence_angle=means.incidence_angle,
        pixels=means.pixels,
        sigma0_db=decibels(means.sigma0),
        gamma0_db=decibels(means.gamma0),
        beta0_db=decibels(means.beta0),
        speckle_90_db=speckle.bounds_90_db if speckle else None,
        area_share=share,
        height=_by_area(sightings, heights),
        adc_applied=adc_applied,
        k=resolution.k,
        k_rule=resolution.parameters["k"].rule,
        header_k=product.header_k,
        facility=product.facility,
        processor=product.processor,
        processing_date=product.processing_date,
        warnings=warnings.notices,
        swath=product.swath,
        area=label,
        error_low_db=budget.low_db,
        error_high_db=budget.high_db,
        _budget=budget,
        _to_find=assessment.to_find()[0][0],
    )


def _as_one_value(plan: ScenePlan, means: Means, parts: list[_Measured], warnings: WarningLog) -> MeasuredValues:
    """The area's mean, with the columns of all its patches. Their brightest surroundings bound the ADC loss."""
    swath = Swath(plan.resolution, joined([part.geometry for part in parts]), plan.options, warnings)
    uncorrected = [part for part in parts if not part.adc_applied]
    return MeasuredValues(
        swath,
        np.array([means.sigma0]),
        np.array([means.incidence_angle]),
        np.array([means.pixels], float),
        not uncorrected,
        lambda: np.array([max(part.surrounding_intensity() for part in uncorrected or parts)]),
        is_partly_corrected=0 < len(uncorrected) < len(parts),
    )


def _sums(part: Part, patch: Patch, samples: Array, blocks: GroundBlocks) -> Array:
    """Three rows, for these blocks. `samples` has the rows and the columns of the patch's samples.

    The first row has the sums of the pixels in the area, and the second those of the pixel that shows its first sample.
    The third counts the samples that have a value.
    """
    area = part.area
    looks = part.looks
    weights = blocks.weights()
    rows = np.clip(samples[0].round().astype(int), area.row, area.rows[-1])
    columns = np.clip(samples[1].round().astype(int), area.column, area.columns[-1])
    is_here = (rows >= blocks.rows.start) & (rows < blocks.rows.stop)
    down = (rows[is_here] - blocks.rows.start) // looks.rows
    across = (columns[is_here] - area.column) // looks.columns
    in_area = blocks.sums(weights * patch.contains(blocks.ground.normals()))
    nearest = np.zeros_like(in_area)
    if is_here[0] and not in_area[0]:
        of_first_sample = np.zeros_like(weights)
        of_first_sample[down[0], across[0]] = weights[down[0], across[0]]
        nearest = blocks.sums(of_first_sample)
    return np.array([in_area, nearest, np.full_like(in_area, np.count_nonzero(weights[down, across]))])
