"""One product's points: the mean backscatter of the pixels whose ground lies in the area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from calkb.catalog.file_finder import ScanUnit
from calkb.catalog.footprints import Footprint
from calkb.catalog.scanning import readings_of
from calkb.errors import CalkbError, OutOfRange, UnreadableProduct
from calkb.facts.numbers import decibels
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import Array, normal_of
from calkb.geolocation.scene import Geolocation
from calkb.imaging.multilook import SINGLE, Looks
from calkb.imaging.plan import GroundBlocks, Means, Part, ScenePlan
from calkb.imaging.terrain import BLOCK_M
from calkb.options import Options
from calkb.parallel import attempt
from calkb.products.reading import Reading
from calkb.radiometry.speckle import speckle_uncertainty
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.resolving import resolve_with
from calkb.timeseries.places import Place
from calkb.timeseries.results import Point, Skipped
from calkb.timeseries.selection import Elsewhere

_MANY_PIXELS = 1_000_000  # in a larger area, the ground is found for blocks of pixels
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
                result = attempt(lambda one: self._outcomes(one, elevation), reading)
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

    def _outcomes(self, reading: Reading, elevation: Elevation) -> Outcomes:
        """Empty if the product lies elsewhere."""
        place = self._place
        options = self._options
        product = reading.product(self._edition.facts)
        geolocation = Geolocation(product, cache(lambda: resolve_with(product, self._edition, options)))
        geolocation.require("the area cannot be found in it", "area")
        pixels = np.stack(geolocation.pixels(place.points, place.heights))
        is_seen = np.isfinite(pixels[0])
        if not is_seen.all():
            if not (is_seen.any() or _lies_inside(geolocation, place)):
                return []
            share = min(max(is_seen[: len(place.samples)].mean(), 0.01), 0.99)
            raise OutOfRange(f"It covers only a part of the area, about {share:.0%}.", "area")

        def measured(polarisation: str | None) -> Point:
            picked = replace(options, polarisation=polarisation)
            return _point(ScenePlan.of(product, self._edition, picked, elevation, geolocation), place, pixels)

        polarisations = [options.polarisation]
        if len(reading.polarisations) > 1 and not options.polarisation:
            polarisations = list(reading.polarisations)
        results = {one: attempt(measured, one) for one in polarisations}
        return [
            Skipped.of(reading.name, result, True, polarisation) if isinstance(result, CalkbError) else result
            for polarisation, result in results.items()
        ]


def _lies_inside(geolocation: Geolocation, place: Place) -> bool:
    """Whether some of the image shows ground in the area. A small image can lie between the area's own points."""
    points = geolocation.control_points(None if place.heights is None else float(place.heights.mean()))
    return bool(place.contains(normal_of(points[:, 2], points[:, 3])).any())


def _part_showing(plan: ScenePlan, pixels: Array) -> Part:
    """`pixels` has the rows and the columns of the place's points."""
    spare = 2 + np.ptp(pixels, axis=1) * (0.02 if plan.elevation.dem else 0.002)  # for the ground between those points
    top, left = np.round(pixels.min(axis=1) - spare).astype(int).tolist()
    bottom, right = np.round(pixels.max(axis=1) + spare + 1).astype(int).tolist()
    target = plan.image.extent.clipped(left, top, right, bottom)
    looks = SINGLE
    if target.width * target.height > _MANY_PIXELS:
        looks = Looks(*(max(1, round(BLOCK_M / spacing_m)) for spacing_m in plan.image.spacing_m))
    area = plan.image.extent.clipped(left - left % looks.columns, top - top % looks.rows, right, bottom)
    return Part(plan.around(target), area, looks)


def _point(plan: ScenePlan, place: Place, pixels: Array) -> Point:
    part = _part_showing(plan, pixels)
    image = plan.image
    resolution = plan.resolution
    area = part.area
    swath = part.swath
    geolocation = image.geolocation
    has_dem = bool(plan.elevation.dem)
    samples = pixels[:, : len(place.samples)]
    in_area, nearest, with_value = np.sum(list(part.on_the_ground(partial(_sums, part, place, samples))), axis=0)
    share = float(with_value[0]) / samples.shape[1]
    if not in_area[0] and nearest[0] and share > 0.5:
        swath.warn("advisory", "The area is smaller than a pixel, so its nearest pixel is used. A radius is in metres.")
        in_area = nearest
    causes = "is in layover or shadow, has no height, or is no-data" if has_dem else "is no-data in the image"
    if not in_area[0]:
        raise OutOfRange(f"All of the area {causes}.", "area")
    if share < (1 if has_dem else _WARN_BELOW_SHARE):
        swath.warn("advisory", f"The mean is of {min(share, 0.99):.0%} of the area. The rest {causes}.")
    means = Means.of(in_area)
    swath.check_sigma0(means.sigma0)
    swath.check_noise(means.sigma0)
    speckle = speckle_uncertainty(resolution, means.pixels, means.incidence_angle, "comprehensive")
    product = resolution.product
    if product.acquisition_time is None:
        raise UnreadableProduct(f"{image.reading.name} does not say when it was acquired.", "acquisition_time")
    return Point(
        image.reading.name,
        product.mission or "",
        product.product_type or "",
        image.polarisation,
        product.acquisition_time,
        geolocation.orbit_state(area.row + area.height / 2),
        means.incidence_angle,
        means.pixels,
        sigma0_db=decibels(means.sigma0),
        gamma0_db=decibels(means.gamma0),
        beta0_db=decibels(means.beta0),
        speckle_90_db=speckle.bounds_90_db if speckle else None,
        area_share=share,
        height=geolocation.segment_at(area.row).height if place.heights is None else float(place.heights.mean()),
        adc_applied=part.plan.adc_applied,
        k=resolution.k,
        k_rule=resolution.parameters["k"].rule,
        header_k=product.header_k,
        facility=product.facility,
        processor=product.processor,
        processing_date=product.processing_date,
        warnings=swath.warnings,
    )


def _sums(part: Part, place: Place, samples: Array, blocks: GroundBlocks) -> Array:
    """Three rows, for these blocks. `samples` has the rows and the columns of the place's samples.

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
    in_area = blocks.sums(weights * place.contains(blocks.ground.normals()))
    nearest = np.zeros_like(in_area)
    if is_here[0] and not in_area[0]:
        of_first_sample = np.zeros_like(weights)
        of_first_sample[down[0], across[0]] = weights[down[0], across[0]]
        nearest = blocks.sums(of_first_sample)
    return np.array([in_area, nearest, np.full_like(in_area, np.count_nonzero(weights[down, across]))])
