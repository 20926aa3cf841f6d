"""The one way from a product to calibrated values. Images, datasets, windows, series and `verify` all read from it."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from calkb.arrays import Array, Pixels
from calkb.editions.source_files import files_of
from calkb.errors import InvalidFact, WarningLog
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.image_places import Geolocation
from calkb.lookup.resolving import resolve_for_sigma0
from calkb.options import Options
from calkb.products.inputs import ProductLike, as_reading
from calkb.radiometry.adc import has_adc_table
from calkb.radiometry.equation import checked_equation
from calkb.radiometry.relief import NO_HEIGHT
from calkb.readahead import ReadAhead, map_ahead
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution
from calkb.scenes.bands import LOCAL_ANGLE, Band
from calkb.scenes.height_span import HeightSpan, height_span
from calkb.scenes.line_cache import LineCache
from calkb.scenes.multilook import SINGLE, Looks, averaged, block_means_and_counts
from calkb.scenes.product_image import ProductImage
from calkb.scenes.strips import Area, Scene, regrouped
from calkb.scenes.terrain import Ground, Piece, Terrain

_log = logging.getLogger("calkb")
_ROWS_OF_ANGLES = 64
Finish = Callable[["GroundBlocks"], "Array"]


@dataclass(frozen=True)
class ScenePlan:
    """A product with its options. `images` has one for each polarisation that is asked for.

    `adc auto` tests the box around `adc_area`. Without one, it tests every box of the scene.
    """

    options: Options
    images: tuple[ProductImage, ...]
    elevation: Elevation
    adc_area: Area | None = None

    @classmethod
    def of(
        cls,
        product: ProductLike,
        kb: EditionLike,
        options: Options,
        elevation: Elevation | None = None,
        geolocation: Geolocation | None = None,
    ) -> ScenePlan:
        """No pixel is read. A caller who already has the elevation or the geolocation may pass it on."""
        elevation = Elevation(options) if elevation is None else elevation
        edition = load(kb)
        if options.all_polarisations:
            product = as_reading(product)
            if options.polarisation or any("polarisation" in facts for facts, _ in product.unparsed):
                raise InvalidFact("Give polarisation or all_polarisations, not both.", "polarisation")
        first = ProductImage.of(resolve_for_sigma0(product, edition, options), geolocation)
        _log.debug("read: %s, %d × %d pixels", first.reading.name, first.layout.columns, first.layout.rows)
        if not options.all_polarisations or len(first.channels()) < 2:
            return cls(options, (first,), elevation)
        each = [replace(options, polarisation=polarisation) for polarisation in first.channels()]
        images = [ProductImage.of(resolve_for_sigma0(product, edition, one), first.geolocation) for one in each]
        return cls(options, tuple(images), elevation)

    @property
    def image(self) -> ProductImage:
        return self.images[0]

    @property
    def resolution(self) -> Resolution:
        return self.image.resolution

    @property
    def polarisations(self) -> str | None:
        return "+".join(image.polarisation for image in self.images if image.polarisation) or None

    @cached_property
    def adc_scene(self) -> Scene:
        """The scene whose pixels decide on the ADC correction."""
        return self.image.scene(self.adc_area, self.options, WarningLog(), skip_request_checks=True)

    @cached_property
    def adc_applied(self) -> bool:
        """With `auto`, this reads pixels."""
        if self.resolution.get("adc_table") is None:
            _log.debug("ADC: this product has no power loss to correct")
            return False
        is_due = self.adc_scene.needs_adc(self.options.adc)
        _log.debug("ADC: with adc=%s, the power loss is %s", self.options.adc, "corrected" if is_due else "left")
        return is_due

    def around(self, area: Area) -> ScenePlan:
        """The plan for a target, whose own surroundings decide on the ADC correction."""
        return replace(self, adc_area=area)

    def for_many_areas(self) -> ScenePlan:
        """The plan for many small areas, which are then best asked for from the top down."""
        return replace(self, images=tuple(replace(image, cache=LineCache(image.layout)) for image in self.images))

    def for_image(self, image: ProductImage) -> ScenePlan:
        """The plan for one polarisation, with the ADC decision already made."""
        options = replace(self.options, adc="on" if self.adc_applied else "off")
        return replace(self, options=options, images=(image,))

    @property
    def bands(self) -> list[Band]:
        """Those of `Part.values`. With a DEM the last is the mask, whether or not the options ask for it."""
        options = self.options
        bands = []
        for image in self.images:
            name = f"{options.quantity}_{image.polarisation}" if options.all_polarisations else options.quantity
            bands.append(Band(name, "power", "dB" if options.db else "1", image.polarisation))
        if options.angles:
            bands.append(Band("incidence_angle", "angle", "degree"))
        if options.angles and self.elevation.dem:
            bands.append(Band(LOCAL_ANGLE, "angle", "degree"))
        if self.elevation.dem:
            bands.append(Band("layover_shadow_mask", "mask", "1"))
        return bands

    @property
    def output_bands(self) -> list[Band]:
        return self.bands if self.options.angles else self.bands[: len(self.images)]

    @property
    def height_text(self) -> str:
        if self.elevation:
            return str(self.elevation)
        heights = self.image.geolocation.heights
        if not heights:
            return "at an unknown place"
        span = " to ".join(dict.fromkeys(f"{height:g}" for height in (min(heights), max(heights))))
        return f"at the height that the processor assumed, {span} m above the WGS84 ellipsoid"

    @property
    def input_files(self) -> list[str]:
        files = [*self.image.reading.files, *self.elevation.files, *files_of(self.resolution.knowledge_base.bundle)]
        if self.options.like is not None:
            files.append(os.fspath(self.options.like))
        return files


class GroundBlocks(NamedTuple):
    """Some rows of an area, in blocks. `beta0` has a last axis of polarisations, and NaN for no data.

    `counts` are of the pixels with data in each block. They are None if the blocks are single pixels.
    """

    rows: range
    beta0: Pixels
    counts: Pixels | None
    ground: Ground

    def weights(self) -> Pixels:
        """The number of pixels in each block that have a value."""
        counts = np.isfinite(self.beta0[..., 0]) if self.counts is None else self.counts
        return np.where(self.ground.mask, np.float32(0), counts.astype(np.float32))

    def sums(self, weights: Pixels) -> Array:
        """The count of pixels, and the sums of their incidence angle, σ0, γ0 and β0. `Means.of` takes them."""
        ground = self.ground
        is_chosen = weights > 0
        powers = [self.beta0[..., 0] * ground.from_beta0(quantity) for quantity in ("sigma0", "gamma0", "beta0")]
        terms = [weights, weights * ground.incidence, *(weights * power for power in powers)]
        return np.array([term[is_chosen].sum(dtype=np.float64) for term in terms])


class Means(NamedTuple):
    """Of some pixels. The angle is in degrees, and the powers are linear."""

    pixels: int
    incidence_angle: float
    sigma0: float
    gamma0: float
    beta0: float

    @classmethod
    def of(cls, sums: Array) -> Means:
        incidence, sigma0, gamma0, beta0 = (sums[1:] / sums[0]).tolist()
        return cls(round(sums[0]), float(np.degrees(incidence)), sigma0, gamma0, beta0)


class Part:
    """A plan applied to an area, by default the whole image. Any refusal that needs no pixels comes at once.

    The area is taken in blocks of `looks`. A caller who has the area's `span` of heights passes it on.
    With `is_slice`, the checks that concern a whole request are left to the caller.
    """

    def __init__(
        self,
        plan: ScenePlan,
        area: Area | None = None,
        looks: Looks = SINGLE,
        span: HeightSpan | None = None,
        is_slice: bool = False,
    ) -> None:
        options = plan.options
        self.plan = plan
        self.area = area or plan.image.extent
        self.looks = looks
        self.warnings = WarningLog(notice for image in plan.images for notice in image.resolution.warnings)
        self.scenes = [
            image.scene(self.area, options, self.warnings, skip_request_checks=is_slice) for image in plan.images
        ]
        self.swath = self.scenes[0].swath
        self.span = span or height_span(plan.image, self.area, plan.elevation)
        self.warnings.extend(self.span.warnings if self.span else ())
        factors = [checked_equation(scene.swath).factors_db for scene in self.scenes]
        has_adc_table(self.swath, options.adc)  # which warns if it is asked for in vain
        with_slope = bool(plan.elevation.dem) and not options.no_slope
        self.terrain = Terrain(plan.images, self.area, looks, plan.elevation, self.span, with_slope)
        self.terms = [*factors[0], *self.terrain.terms]

    def values(self, watch: Callable[[Ground], None] | None = None) -> Generator[Pixels, None, None]:
        """Strips of blocks, as rows × columns × the plan's bands. Power is linear, and NaN is no value.

        With a height or a DEM, `watch` is shown the ground of each strip.
        """
        options = self.plan.options
        if self.span:
            yield from self.on_the_ground(partial(self._layers, watch=watch))
        else:
            with closing(self.on_level_ground(options.quantity, options.angles)) as strips:
                yield from averaged(strips, self.area.shape, self.looks)

    def incidence_angles(self) -> Iterator[Pixels]:
        """Strips of pixels, in degrees and for level ground. No pixel is read."""
        if self.span:
            for piece in self.terrain.pieces():
                angles = np.degrees(self.terrain.ground(piece).incidence)
                yield np.broadcast_to(angles, (len(piece.rows), self.area.width))
        else:
            for top in self.area.rows[::_ROWS_OF_ANGLES]:
                yield self.scenes[0].incidence_angles(range(top, min(top + _ROWS_OF_ANGLES, self.area.rows.stop)))

    def on_the_ground(self, finish: Finish) -> Generator[Array, None, None]:
        """What `finish` makes of each strip of blocks. It runs on several threads."""
        pieces = list(self.terrain.pieces())
        heights = [self.looks.blocks_in((len(piece.rows), 1))[0] for piece in pieces]

        def finished(work: tuple[Piece, Pixels]) -> Array:
            piece, values = work
            ground = self.terrain.ground(piece)
            if self.looks == SINGLE:
                return finish(GroundBlocks(piece.rows, values, None, ground))
            return finish(GroundBlocks(piece.rows, values[..., :-1], values[..., -1], ground))

        with closing(self.on_level_ground("beta0")) as strips:
            _log.debug("terrain: placing the ground %s", self.plan.height_text)
            blocks = strips if self.looks == SINGLE else block_means_and_counts(strips, self.area.shape, self.looks)
            yield from map_ahead(finished, zip(pieces, regrouped(blocks, heights), strict=True))

    def on_level_ground(self, quantity: str, with_angle: bool = False) -> Generator[Pixels, None, None]:
        """Strips of pixels at the product's own height. One thread reads, and finds the ADC loss."""
        with_adc = self.plan.adc_applied
        _log.debug("gains: from DN² to %s, by %s", quantity, ", ".join(self.terms))
        return self._calibrated(with_adc, quantity, with_angle)

    def _calibrated(self, with_adc: bool, quantity: str, with_angle: bool) -> Generator[Pixels, None, None]:
        with ExitStack() as stack:
            channels = []
            for scene in self.scenes:
                strips = stack.enter_context(closing(ReadAhead(scene.strips(with_adc))))
                channels.append(scene.with_gains(strips, quantity))
            for strips_of_channels in zip(*channels, strict=True):
                top = strips_of_channels[0][0]
                layers = [values for _, values in strips_of_channels]
                if with_angle:
                    layers.append(self.scenes[0].incidence_angles(range(top, top + len(layers[0]))))
                yield np.stack(layers, axis=-1) if len(layers) > 1 else layers[0][..., None]

    def _layers(self, blocks: GroundBlocks, watch: Callable[[Ground], None] | None) -> Pixels:
        options = self.plan.options
        ground = blocks.ground
        if watch:
            watch(ground)
        has_dem = bool(self.plan.elevation.dem)
        channels = range(len(self.scenes))
        layers = [blocks.beta0[..., channel] * ground.from_beta0(options.quantity, channel) for channel in channels]
        if options.angles:
            angles = [ground.incidence]
            if has_dem:
                angles.append(np.arccos(np.clip(ground.angles.cosines()[0], -1, 1)))
            layers += [np.where(ground.mask & NO_HEIGHT, np.float32(np.nan), np.degrees(one)) for one in angles]
        if has_dem:
            layers.append(np.minimum(ground.mask, NO_HEIGHT).astype(np.float32))
        return np.stack(np.broadcast_arrays(*layers), axis=-1)
