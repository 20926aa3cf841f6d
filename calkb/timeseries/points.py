"""One product's points: the mean backscatter of the pixels whose ground lies in the area."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from calkb.catalog.file_finder import ScanUnit
from calkb.catalog.footprints import Footprint
from calkb.catalog.scanning import readings_of
from calkb.errors import CalkbError, OutOfRange, UnreadableProduct
from calkb.facts.numbers import decibels
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.geodesy import Array, normal_of
from calkb.geolocation.scene import Geolocation
from calkb.imaging.multilook import Multilook, with_counts
from calkb.imaging.product_image import ProductImage
from calkb.imaging.terrain import BLOCK_M, Terrain, height_range
from calkb.options import Options
from calkb.parallel import attempt
from calkb.products.reading import Reading
from calkb.radiometry.adc import Pixels
from calkb.radiometry.scene import Area, regrouped
from calkb.radiometry.speckle import speckle_uncertainty
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.resolving import resolve
from calkb.timeseries.places import Place
from calkb.timeseries.results import Point, Skipped
from calkb.timeseries.selection import Elsewhere

_QUANTITIES = ("sigma0", "gamma0", "beta0")
_MANY_PIXELS = 1_000_000  # in a larger area, the ground is found for blocks of pixels
_WARN_BELOW_SHARE = 0.98  # of the area with a value; dark complex images hold some true zeros

Outcomes = list[Point | Skipped]


class Measurement:
    """What all the products of one series share. It is sent to the workers."""

    def __init__(self, place: Place, edition: KnowledgeBase, options: Options, named_paths: set[str]) -> None:
        self._place, self._edition, self._options, self._named_paths = place, edition, options, named_paths

    def __call__(self, task: list[Any]) -> tuple[Outcomes, Elsewhere]:
        """The task is a list of units, or of readings."""
        outcomes, elsewhere, elevation = Outcomes(), Elsewhere(), Elevation(self._options)
        for reading in (reading for item in task for reading in self._readings(item)):
            footprint, found = Footprint.of(reading), Outcomes()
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
        place, given = self._place, self._options.of("resolve")
        product = reading.product(self._edition.facts)
        geolocation = Geolocation(product, cache(lambda: resolve(product, self._edition, **given)))
        geolocation.require("the area cannot be found in it", "area")
        pixels = np.stack(geolocation.pixels(place.points, place.heights))
        is_seen = np.isfinite(pixels[0])
        if not is_seen.all():
            if not (is_seen.any() or _lies_inside(geolocation, place)):
                return []
            share = min(max(is_seen[: len(place.samples)].mean(), 0.01), 0.99)
            raise OutOfRange(f"It covers only a part of the area, about {share:.0%}.", "area")

        def measured(polarisation: str | None) -> Point:
            image = ProductImage.of(resolve(product, self._edition, **given | {"polarisation": polarisation}))
            return _point(image, geolocation, place, pixels, elevation, self._options)

        has_two = len(reading.polarisations) > 1 and not given["polarisation"]
        results = {
            one: attempt(measured, one) for one in (reading.polarisations if has_two else [given["polarisation"]])
        }
        return [
            Skipped.of(reading.name, result, True, polarisation) if isinstance(result, CalkbError) else result
            for polarisation, result in results.items()
        ]


def _lies_inside(geolocation: Geolocation, place: Place) -> bool:
    """Whether some of the image shows ground in the area. A small image can lie between the area's own points."""
    points = geolocation.control_points(None if place.heights is None else float(place.heights.mean()))
    return bool(place.contains(normal_of(points[:, 2], points[:, 3])).any())


def _point(
    image: ProductImage, geolocation: Geolocation, place: Place, pixels: Array, elevation: Elevation, options: Options
) -> Point:
    """`pixels` has the rows and the columns of the place's points."""
    spare = 2 + np.ptp(pixels, axis=1) * (0.02 if elevation.dem else 0.002)  # for the ground between those points
    (top, left), (bottom, right) = pixels.min(axis=1) - spare, pixels.max(axis=1) + spare + 1
    area = image.extent.clipped(*(round(edge) for edge in (left, top, right, bottom)))
    scene = image.scene(area, options.clamp_latitude)
    swath, resolution = scene.swath, image.resolution
    swath.gain()  # any refusal comes before a pixel is read
    spacing = image.ground_spacing_m(float(swath.geometry.incidence_angle.mean()))
    tall, wide = (max(1, round(BLOCK_M / one)) if area.width * area.height > _MANY_PIXELS else 1 for one in spacing)
    span = height_range(geolocation, area, elevation, swath) if elevation else (0.0, 0.0)
    terrain = Terrain(geolocation, area, elevation, span, [swath], (tall, wide), spacing, not options.no_slope)
    with_adc = scene.needs_adc(options.adc)
    strips = (values for _, values in scene.calibrated(with_adc, "beta0"))
    sums, share = _sums(terrain, strips, area, (tall, wide), place, pixels[:, : len(place.samples)])
    if not sums[0, 0] and sums[1, 0] and share > 0.5:
        swath.warn("advisory", "The area is smaller than a pixel, so its nearest pixel is used. A radius is in metres.")
        sums = sums[1:]
    causes = "is in layover or shadow, has no height, or is no-data" if elevation.dem else "is no-data in the image"
    if not sums[0, 0]:
        raise OutOfRange(f"All of the area {causes}.", "area")
    if share < (1 if elevation.dem else _WARN_BELOW_SHARE):
        swath.warn("advisory", f"The mean is of {min(share, 0.99):.0%} of the area. The rest {causes}.")
    count, (incidence, sigma0, gamma0, beta0) = int(sums[0, 0]), (sums[0, 1:] / sums[0, 0]).tolist()
    swath.check_sigma0(sigma0)
    speckle = speckle_uncertainty(resolution, count, math.degrees(incidence), "comprehensive")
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
        math.degrees(incidence),
        count,
        sigma0_db=decibels(sigma0),
        gamma0_db=decibels(gamma0),
        beta0_db=decibels(beta0),
        speckle_90_db=speckle.bounds_90_db if speckle else None,
        area_share=share,
        height=geolocation.segment_at(area.row).height if place.heights is None else float(place.heights.mean()),
        adc_applied=with_adc,
        k=resolution.k,
        k_rule=resolution.parameters["k"].rule,
        header_k=product.header_k,
        facility=product.facility,
        processor=product.processor,
        processing_date=product.processing_date,
        warnings=swath.warnings,
    )


def _sums(
    terrain: Terrain, beta0: Iterable[Pixels], area: Area, looks: tuple[int, int], place: Place, samples: Array
) -> tuple[Array, float]:
    """The count of pixels and the sums of their incidence angle and quantities; and the share of the area with a value.

    The sums' first row is for the pixels in the area. The second is for the one pixel that shows its first sample.
    """
    sums, with_value, pieces = np.zeros((2, 2 + len(_QUANTITIES))), 0, list(terrain.strips())
    sample_rows, sample_columns = np.clip(samples.round().astype(int).T, 0, (area.rows[-1], area.columns[-1])).T
    for (segment, rows), values in zip(pieces, regrouped(beta0, (len(rows) for _, rows in pieces)), strict=True):
        ground = terrain.ground(segment, rows)
        powers, counts = Multilook((len(rows), area.width), looks).add(with_counts(values))
        has_value = (counts > 0) & (ground.relief.mask == 0)
        terms = [counts, counts * ground.incidence, *(powers * ground.from_beta0(name) for name in _QUANTITIES)]
        chosen = has_value & place.contains(ground.normals())
        sums[0] += [term[chosen].sum(dtype=np.float64) for term in terms]
        here = (sample_rows >= rows.start) & (sample_rows < rows.stop)
        blocks = (sample_rows[here] - rows.start) // looks[0], (sample_columns[here] - area.column) // looks[1]
        with_value += int(has_value[blocks].sum())
        if here[0] and has_value[blocks][0]:
            sums[1] = [term[blocks][0] for term in terms]
    return sums, with_value / samples.shape[1]
