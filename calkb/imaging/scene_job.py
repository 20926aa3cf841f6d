"""One product with its options: the bands that it gives, as strips in the image's geometry or on a map."""

from __future__ import annotations

import hashlib
import itertools
import math
import os
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from calkb.editions.source_files import files_of
from calkb.errors import InvalidFact
from calkb.files.read_errors import translating_read_errors
from calkb.frozen import compact_json
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.scene import HIGHEST_GROUND_M, LOWEST_GROUND_M
from calkb.imaging.geotiff import Band, Raster, ground_control, write_geotiff
from calkb.imaging.map_grid import MapGrid, outline_points, wants_a_map
from calkb.imaging.multilook import averaged
from calkb.imaging.product_image import ProductImage
from calkb.imaging.readahead import ReadAhead, map_ahead
from calkb.imaging.resampling import Geocoder, Source, warped_by_gdal
from calkb.imaging.terrain import BLOCK_M, Terrain, height_range
from calkb.options import Options
from calkb.products.inputs import ProductLike, as_reading
from calkb.radiometry.adc import Pixels
from calkb.radiometry.relief import LAYOVER, NO_HEIGHT, SHADOW
from calkb.radiometry.scene import regrouped
from calkb.resolver.equation import terms_of
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.resolving import resolve
from calkb.version import __version__


def images_of(product: ProductLike, kb: EditionLike, options: Options, every_polarisation: bool) -> list[ProductImage]:
    """The image that the options pick, or else one for each polarisation."""
    edition, given = load(kb), options.of("resolve")
    first = ProductImage.of(resolve(product, edition, **given))
    if not every_polarisation or len(first.channels()) < 2:
        return [first]
    return [
        ProductImage.of(resolve(first.resolution.product, edition, **given | {"polarisation": one}))
        for one in first.channels()
    ]


class SceneJob:
    """The constructor makes every check that needs no pixels. With `on_a_map` false, a height implies no map."""

    def __init__(self, product: ProductLike, kb: EditionLike, options: Options, on_a_map: bool = True) -> None:
        is_map, self.options, self.elevation = on_a_map and wants_a_map(options), options, Elevation(options)
        self.images = images_of(reading := as_reading(product), kb, options, options.all_polarisations)
        if options.all_polarisations and (
            options.polarisation or any("polarisation" in one for one, _ in reading.unparsed)
        ):
            raise InvalidFact("Give polarisation or all_polarisations, not both.", "polarisation")
        self.image, self.resolution = self.images[0], self.images[0].resolution
        self.area, self.adc_applied, self.counts = self.image.extent, False, Counter[int]()
        self.scenes = [image.scene(clamp_latitude=options.clamp_latitude) for image in self.images]
        self.spacing_m = self.image.ground_spacing_m(float(self.scenes[0].swath.geometry.incidence_angle.mean()))
        self.map: MapGrid | None = None
        self.terrain: Terrain | None = None
        self._looks = self._terrain_looks = (1, 1)
        self._span: tuple[float, float] | None = None
        if is_map or self.elevation:
            self._place(is_map)
        self.swath = self.scenes[0].swath
        for scene in self.scenes:
            scene.swath.gain(options.quantity)

    def _place(self, is_map: bool) -> None:
        geolocation, elevation = self.image.geolocation.require("it cannot be put on a map", "crs"), self.elevation
        self._span = (
            height_range(geolocation, self.area, elevation, self.scenes[0].swath)
            if elevation.height is not None
            else None
        )
        if is_map:
            has_own_grid = self.options.bounds is None and self.options.like is None
            if elevation.dem and has_own_grid:
                self._span = height_range(geolocation, self.area, elevation, self.scenes[0].swath)
            grid = self._lay_out(
                (LOWEST_GROUND_M, HIGHEST_GROUND_M) if elevation.dem and not self._span else self._span
            )
            if not has_own_grid:
                if elevation.dem:  # the grid limits the DEM that is read, whose heights then limit the area
                    self._span = height_range(geolocation, self.area, elevation, self.scenes[0].swath)
                    grid = self._lay_out(self._span)
                notices = self.scenes[0].swath.warnings
                self.scenes = [image.scene(self.area, self.options.clamp_latitude) for image in self.images]
                self.scenes[0].swath.extend(one for one in notices if one.code not in ("table-edge", "pattern-edge"))
            self.map = grid
        if self._span:
            swaths, with_slope = [scene.swath for scene in self.scenes], not self.options.no_slope
            self.terrain = Terrain(
                geolocation, self.area, elevation, self._span, swaths, self._terrain_looks, self.spacing_m, with_slope
            )

    def _lay_out(self, span: tuple[float, float] | None) -> MapGrid:
        grid = MapGrid(self.image.geolocation, self.options, self.spacing_m, tuple(dict.fromkeys(span or [None])))
        tall, wide = (max(1, round(1 / step)) for step in grid.steps)
        self._looks = self._terrain_looks = tall, wide
        if self.elevation.dem:
            size = max(BLOCK_M, self.elevation.dem.pixel_m / 2)
            parts = (
                math.ceil(count * metres / size / 1.3)
                for count, metres in zip(self._looks, self.spacing_m, strict=True)
            )
            (tall, rows), (wide, columns) = (
                (max(1, round(count / part)), min(part, count)) for count, part in zip(self._looks, parts, strict=True)
            )
            self._terrain_looks, self._looks = (tall, wide), (tall * rows, wide * columns)
        self.area = grid.area_needed(self._looks)
        return grid

    @property
    def bands(self) -> list[Band]:
        """The output file's bands."""
        return self._bands if self.options.angles else [band for band in self._bands if band.kind == "power"]

    @property
    def _bands(self) -> list[Band]:
        options, has_dem = self.options, bool(self.elevation.dem)
        bands = []
        for image in self.images:
            name = f"{options.quantity}_{image.polarisation}" if options.all_polarisations else options.quantity
            bands.append(Band(f"{name} (dB)" if options.db else name, "power", image.polarisation))
        angles = ["incidence_angle", *(["local_incidence_angle"] if has_dem else [])] if options.angles else []
        return [
            *bands,
            *(Band(name, "angle") for name in angles),
            *([Band("layover_shadow_mask", "mask")] if has_dem else []),
        ]

    @property
    def heights(self) -> tuple[float | None, ...]:
        """The lowest and the highest that the ground may have. None stands for the product's own."""
        return tuple(dict.fromkeys(self._span or [None]))

    @property
    def terms(self) -> list[str]:
        return [*(term.name for term in terms_of(self.resolution)), *(self.terrain.terms if self.terrain else ())]

    @property
    def height_text(self) -> str:
        if self.elevation:
            return str(self.elevation)
        if not (heights := self.image.geolocation.heights):
            return "at an unknown place"
        span = " to ".join(dict.fromkeys(f"{height:g}" for height in (min(heights), max(heights))))
        return f"at the height that the processor assumed, {span} m above the WGS84 ellipsoid"

    @property
    def input_files(self) -> list[str]:
        like = [self.options.like] if self.options.like is not None and os.path.exists(self.options.like) else []
        return [
            *self.image.reading.files,
            *self.elevation.files,
            *like,
            *files_of(self.resolution.knowledge_base.bundle),
        ]

    @property
    def recipe(self) -> str:
        """A hash that is equal for two jobs that would write the same file."""
        resolved = [image.resolution.to_dict() for image in self.images]
        parts = [one[key] for one in resolved for key in ("product", "knowledge_base", "parameters")]
        names = ("adc", "quantity", "db", "clamp_latitude", "cog", "no_slope", "angles", "all_polarisations")
        options = [*(getattr(self.options, name) for name in names), self.height_text]
        options += [self.map.crs.to_wkt(), self.map.transform[:6], self.map.shape] if self.map else []
        with translating_read_errors(self.image.reading.name):
            states = map(os.stat, (*self.image.reading.files, *self.elevation.files))
            files = [(status.st_size, status.st_mtime_ns) for status in states]
        source = [__version__, self.image.layout.member.base_name, files]
        return hashlib.sha256(compact_json([source, parts, options]).encode()).hexdigest()

    def strips(self, progress: Callable[[float], None]) -> Generator[Pixels, None, None]:
        """Linear power in the image's own geometry, then the angle if that is all that is asked for."""
        quantity, sums = "beta0" if self.terrain else self.options.quantity, np.zeros(2)
        self.adc_applied = self.scenes[0].needs_adc(self.options.adc, anywhere=True)
        incidence = self.scenes[0].track.following(lambda swath: swath.geometry.incidence_angle)
        with ExitStack() as stack:
            channels = [
                scene.with_gains(stack.enter_context(closing(ReadAhead(scene.strips(self.adc_applied)))), quantity)
                for scene in self.scenes
            ]
            for pieces in zip(*channels, strict=True):
                row, layers = pieces[0][0], [values for _, values in pieces]
                sample = layers[0][len(layers[0]) // 2, ::16]
                sums += np.nansum(sample), np.isfinite(sample).sum()
                if self.options.angles and not self.terrain:
                    places = map(self.scenes[0].track.place_of, range(row, row + len(layers[0])))
                    layers.append(np.array(list(itertools.starmap(incidence, places))))
                yield np.stack(layers, axis=-1) if len(layers) > 1 else layers[0][..., None]
                progress((row + len(layers[0]) - self.area.row) / self.area.height)
        self.swath.check_sigma0(
            sums[0] / max(sums[1], 1) / self.swath.projection(quantity).mean(), "The scene's mean σ0"
        )
        self.swath.extend(notice for scene in self.scenes[1:] for notice in scene.swath.warnings)

    def _on_the_ground(self, strips: Iterable[Pixels], terrain: Terrain) -> Iterator[Pixels]:
        pieces = list(terrain.strips())
        counts = (-(-len(rows) // self._terrain_looks[0]) for _, rows in pieces)

        def corrected(work: tuple[tuple[Any, range], Pixels]) -> Pixels:
            ground, beta0 = terrain.ground(*work[0]), work[1]
            layers = [beta0[..., at] * ground.from_beta0(self.options.quantity, at) for at in range(len(self.images))]
            has_height = np.where(ground.relief.mask & NO_HEIGHT, np.float32(np.nan), np.float32(1))
            layers += [np.degrees(ground.incidence) * has_height] if self.options.angles else []
            if self.elevation.dem:
                local = (
                    [np.degrees(np.arccos(np.clip(ground.relief.cosines()[0], -1, 1))) * has_height]
                    if self.options.angles
                    else []
                )
                layers += [*local, np.minimum(ground.relief.mask, NO_HEIGHT).astype(np.float32)]
            return np.stack(np.broadcast_arrays(*layers), axis=-1)

        return map_ahead(corrected, zip(pieces, regrouped(strips, counts), strict=True))

    def mapped(self, strips: Iterable[Pixels], scratch: Path, progress: Callable[[float], None]) -> Raster:
        """The strips are read at once, and averaged to about the map's pixel. The map is then made as it is read."""
        grid, geolocation, area, first = self.map, self.image.geolocation, self.area, self._terrain_looks
        assert grid
        strips = averaged(strips, (area.height, area.width), first)
        shape = -(-area.height // first[0]), -(-area.width // first[1])
        if self.terrain:
            rest = self._looks[0] // first[0], self._looks[1] // first[1]
            strips = averaged(self._on_the_ground(strips, self.terrain), shape, rest, bool(self.elevation.dem))
            shape = -(-shape[0] // rest[0]), -(-shape[1] // rest[1])
        source = Source(scratch / "looks.tif", shape, self._bands, area, self._looks)
        if self.terrain or len(geolocation.segments) > 1:
            write_geotiff(source.path, Raster(shape, source.bands, numbered(strips)), dict, is_final=False)
            bands = Geocoder(source, grid, geolocation, self.elevation, float(np.mean(self._span or 0))).bands()
        else:
            points = outline_points(geolocation, area, self.spacing_m, None).reshape(4, -1).T
            points[:, :2] = (points[:, :2] - (area.column, area.row) + 0.5) / self._looks[::-1] - 0.5
            place = ground_control(np.pad(points, ((0, 0), (0, 1))), geolocation.own_crs)
            write_geotiff(source.path, Raster(shape, source.bands, numbered(strips), place), dict, is_final=False)
            bands = warped_by_gdal(source, grid, geolocation.own_crs)
        return Raster(
            grid.shape,
            self.bands,
            self._finished(bands, grid, progress),
            {"crs": grid.crs, "transform": grid.transform},
        )

    def _finished(
        self, bands: Iterable[tuple[int, Pixels]], grid: MapGrid, progress: Callable[[float], None]
    ) -> Iterator[tuple[int, Pixels]]:
        has_any = False
        for row, band in bands:
            for first in range(0, len(band), 128):
                strip = band[first : first + 128]
                has_any = has_any or not np.isnan(strip).all()
                if self.elevation.dem:
                    self._apply_mask(strip)
                yield row + first, strip[..., : len(self.bands)]
            progress((row + len(band)) / grid.shape[0])
        if not has_any and (self.options.bounds is not None or self.options.like is not None):
            raise grid.missed()
        if self.elevation.dem and (share := self.share(NO_HEIGHT)):
            self.swath.warn(
                "advisory", f"The DEM has no height for {share:.2%} of the ground imaged, so that has no value."
            )

    def _apply_mask(self, strip: Pixels) -> None:
        mask = np.ascontiguousarray(strip[..., -1])
        counts = {code: int(np.count_nonzero(mask == code)) for code in range(NO_HEIGHT + 1)}
        self.counts.update(counts)
        for band in range(len(self.images)):
            np.copyto(strip[..., band], np.nan, where=mask > 0)
        if counts[NO_HEIGHT]:
            strip[mask == NO_HEIGHT] = np.nan

    def share(self, flag: int) -> float | None:
        """The share of the mapped ground that has this flag. It is known once the map is made."""
        flagged = sum(count for code, count in self.counts.items() if code & flag)
        return flagged / max(self.counts.total(), 1) if self.elevation.dem else None

    @property
    def shares(self) -> dict[str, float | None]:
        return {"layover": self.share(LAYOVER), "shadow": self.share(SHADOW), "no_height": self.share(NO_HEIGHT)}


def numbered(strips: Iterable[Pixels]) -> Iterator[tuple[int, Pixels]]:
    """Each strip with its first row."""
    row = 0
    for strip in strips:
        yield row, strip
        row += len(strip)
