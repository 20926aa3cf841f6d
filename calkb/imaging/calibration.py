"""`calkb.calibrate`: a whole scene, into memory or into a GeoTIFF."""

from __future__ import annotations

import hashlib
import math
import os
import re
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, overload

import numpy as np

from calkb.errors import InvalidFact, Notice, OutputExists, WriteFailed
from calkb.files.damage import naming_damage, printable
from calkb.files.outputs import PathLike, atomic_output, check_output, require_extra, scratch_folder
from calkb.frozen import Result, compact_json, plain
from calkb.imaging.cog import write_cog
from calkb.imaging.geolocation import control_points, is_awkward_in_degrees, own_crs
from calkb.imaging.geotiff import SIDECARS, Raster, ground_control, quicklook_png, read_tags, write_geotiff
from calkb.imaging.mapping import MapGrid, check_map_options
from calkb.imaging.opening import ProductImage
from calkb.imaging.readahead import ReadAhead
from calkb.options import Options, options_for, takes_options
from calkb.products.sources import ProductLike
from calkb.radiometry.adc import Pixels
from calkb.radiometry.scene import in_decibels
from calkb.resolver.loading import EditionLike
from calkb.resolver.resolving import resolve
from calkb.resolver.results import Resolution
from calkb.version import __version__

RECIPE_TAG, POLARISATION_TAG = "CALKB_RECIPE", "CALKB_POLARISATION"
_ON_A_MAP = "On the ellipsoid, with no terrain correction."
_BY_CONTROL_POINTS = "By ground control points. Warp with the thin-plate spline: gdalwarp -tps."
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Calibration(Result):
    """How a scene was calibrated. With a `crs`, the columns and rows are the map's."""

    source: str
    output: str | None
    quicklook: str | None
    columns: int
    rows: int
    quantity: str
    db: bool
    adc: str
    adc_applied: bool
    resolution: Resolution
    warnings: tuple[Notice, ...]
    cog: bool = False
    crs: str | None = None
    pixel_size_m: float | None = None
    polarisation: str | None = None


class CalibratedImage(np.ndarray[Any, np.dtype[np.float32]]):
    """A float32 array, rows × columns, with NaN for no data. `calibration` says how it was made."""

    calibration: Calibration

    def __array_finalize__(self, parent: Any) -> None:
        self.__dict__.update(getattr(parent, "__dict__", {}))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from the image is no longer that image."""
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return _labelled, (np.asarray(self), self.calibration)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.calibration.warnings

    def to_dict(self) -> dict[str, Any]:
        return self.calibration.to_dict()


def _labelled(values: Pixels, calibration: Calibration) -> CalibratedImage:
    image = values.view(CalibratedImage)
    image.calibration = calibration
    return image


class SceneJob:
    """One product and its options. Making it checks all that can be checked without reading pixels."""

    def __init__(self, product: ProductLike, kb: EditionLike, options: Options) -> None:
        self.options, self.resolution = options, resolve(product, kb, **options.of("resolve"))
        self.adc, self.quantity, self.db, self.cog = options.adc, options.quantity, options.db, options.cog
        self.image = ProductImage.of(self.resolution)
        self.scene = self.image.scene(clamp_latitude=options.clamp_latitude)
        self.scene.swath.gain(self.quantity)
        self._adc_applied, crs, resolution = False, options.crs, options.resolution
        check_map_options(crs, resolution)
        self.map = None if crs is None else MapGrid(self.image, crs, resolution, max(self._ground_spacing_m()))

    def _ground_spacing_m(self) -> tuple[float, float]:
        """Across the track, and along it."""
        product = self.resolution.product
        across = product.range_spacing_m or product.azimuth_spacing_m or 1.0
        if self.image.layout.is_complex:
            across /= math.sin(math.radians(self.scene.swath.geometry.incidence_angle.mean()))
        return across, product.azimuth_spacing_m or across

    @property
    def recipe(self) -> str:
        """Equal for two jobs that would write the same file."""
        resolved = self.resolution.to_dict()
        parts = [resolved[key] for key in ("product", "knowledge_base", "parameters")]
        options: list[Any] = [self.adc, self.quantity, self.db, self.scene.swath.clamp_latitude, self.cog]
        options += [self.map.crs.to_wkt(), self.map.resolution_m] if self.map else []
        with naming_damage(self.image.reading.name):
            files = [(status.st_size, status.st_mtime_ns) for status in map(os.stat, self.image.reading.files)]
        source = [__version__, self.image.layout.member.base_name, files]
        return hashlib.sha256(compact_json([source, parts, options]).encode()).hexdigest()

    def _strips(self, db: bool, progress: Progress | None) -> Generator[tuple[int, Pixels], None, None]:
        self._adc_applied, samples = self.scene.needs_adc(self.adc), []
        with closing(ReadAhead(self.scene.strips(self._adc_applied))) as strips:
            for row, values in self.scene.with_gains(strips, self.quantity):
                sample = values[len(values) // 2, ::16]
                samples.append((float(np.nansum(sample)), int(np.isfinite(sample).sum())))
                yield row, in_decibels(values) if db else values
                if progress:
                    progress(row + len(values), self.image.layout.rows)
        total, count = map(sum, zip(*samples, strict=True))
        self.scene.swath.judge_sigma0(
            total / max(count, 1) / self.scene.swath.projection(self.quantity).mean(), "The scene's mean σ0"
        )

    def _report(self, output: PathLike | None = None, quicklook: Path | None = None) -> Calibration:
        rows, columns = self.map.shape if self.map else (self.image.layout.rows, self.image.layout.columns)
        return Calibration(
            self.image.reading.name,
            None if output is None else os.fspath(output),
            None if quicklook is None else str(quicklook),
            columns,
            rows,
            self.quantity,
            self.db,
            self.adc,
            self._adc_applied,
            self.resolution,
            self.scene.swath.warnings,
            self.cog,
            self.map.crs.to_string() if self.map else None,
            self.map.resolution_m if self.map else None,
            self.image.polarisation,
        )

    def to_array(self, progress: Progress | None) -> CalibratedImage:
        values = np.empty((self.image.layout.rows, self.image.layout.columns), np.float32)
        for row, strip in self._strips(self.db, progress):
            values[row : row + len(strip)] = strip
        return _labelled(values, self._report())

    def to_geotiff(self, output: PathLike, overwrite: bool, quicklook: bool, progress: Progress | None) -> Calibration:
        require_extra("raster", "rasterio", "Writing a GeoTIFF")
        if (name := printable(os.path.realpath(output))) != os.path.realpath(output):
            raise WriteFailed(f"{name} cannot be written: GDAL needs a path that is valid UTF-8.")
        if not overwrite:
            self.refuse_other_polarisation(output)
        picture = quicklook_path(output) if quicklook else None
        if picture:
            check_output(picture, overwrite)
        if not picture and os.path.exists(output) and quicklook_path(output).exists():
            self.scene.swath.warn(
                "advisory", f"{quicklook_path(output)} is not redrawn. Ask for a quicklook to renew it."
            )
        with atomic_output(output, overwrite, self.image.reading.files, SIDECARS) as draft:
            self._write(draft, progress or (lambda done, total: None))
        if picture:
            self.write_quicklook(output, overwrite)
        return self._report(output, picture)

    def refuse_other_polarisation(self, output: PathLike) -> None:
        tags = read_tags(Path(output)) if os.path.isfile(output) else {}
        stated = re.search(r'"polarisation":"(\w+)"', tags.get("CALKB_RESOLUTION", ""))  # in files from 1.1.0
        if (held := tags.get(POLARISATION_TAG, stated and stated[1])) not in (None, self.image.polarisation):
            raise OutputExists(
                f"{output} exists and holds the {held} image, not {self.image.polarisation}. It is kept. Choose "
                "another output, or give --overwrite to replace it."
            )

    def _write(self, path: Path, progress: Progress) -> None:
        layout, band_name = self.image.layout, self.quantity + " (dB)" * self.db
        # Each later step counts as one more pass over the rows.
        is_plain, total = not (self.cog or self.map), layout.rows * (1 + bool(self.map) + self.cog)
        with ExitStack() as stack:
            strips = stack.enter_context(
                closing(self._strips(self.db and is_plain, lambda done, _: progress(done, total)))
            )
            scratch = path.parent if is_plain else stack.enter_context(scratch_folder(path))
            if self.map:
                raster = self.map.warped(
                    strips, scratch, lambda share: progress(round(layout.rows * (1 + share)), total)
                )
            else:
                raster = Raster((layout.rows, layout.columns), strips, self._ground_control())
            if self.cog:
                write_cog(path, scratch, raster, self.db, band_name, self._tags)
                progress(total, total)
                return
            if self.db and self.map:
                raster = replace(raster, strips=((row, in_decibels(values)) for row, values in raster.strips))
            write_geotiff(path, raster, band_name, self._tags)

    def _ground_control(self) -> dict[str, Any]:
        if len(points := control_points(self.image)):
            return ground_control(points, own_crs(points) if is_awkward_in_degrees(points) else None)
        self.scene.swath.warn(
            "advisory", "The product has no geolocation, so the GeoTIFF has no ground control points."
        )
        return {}

    def write_quicklook(self, geotiff: PathLike, overwrite: bool) -> None:
        across, along = (1, 1) if self.map else self._ground_spacing_m()
        with atomic_output(quicklook_path(geotiff), overwrite, sidecars=SIDECARS) as draft:
            draft.write_bytes(quicklook_png(Path(geotiff), self.db, across / along))

    def provenance(self, adc_applied: bool) -> dict[str, str]:
        edition = self.resolution.knowledge_base
        return {
            "CALKB_SOURCE": self.image.layout.member.base_name,
            POLARISATION_TAG: self.image.polarisation or "unknown",
            "CALKB_QUANTITY": self.quantity,
            "CALKB_UNIT": "dB" if self.db else "linear",
            "CALKB_ADC": self.adc,
            "CALKB_ADC_APPLIED": compact_json(adc_applied),
            "CALKB_EDITION": f"{edition.name} {edition.version}",
            "CALKB_DIGEST": edition.digest,
            "CALKB_RESOLUTION": compact_json(self.resolution.to_dict()),
            "CALKB_WARNINGS": compact_json(plain(self.scene.swath.warnings)),
        }

    def _tags(self) -> dict[str, str]:
        placement = _ON_A_MAP if self.map else _BY_CONTROL_POINTS
        own = {"TIFFTAG_SOFTWARE": f"calkb {__version__}", "CALKB_PLACEMENT": placement, RECIPE_TAG: self.recipe}
        return self.provenance(self._adc_applied) | own


def quicklook_path(output: PathLike) -> Path:
    path = Path(output)
    return path.with_suffix(".png") if path.suffix.lower() in (".tif", ".tiff") else path.with_name(f"{path.name}.png")


@overload
def calibrate(product: ProductLike, output: None = None, **options: Any) -> CalibratedImage: ...
@overload
def calibrate(product: ProductLike, output: PathLike, **options: Any) -> Calibration: ...
@takes_options("calibrate")
def calibrate(
    product: ProductLike,
    output: PathLike | None = None,
    *,
    kb: EditionLike = None,
    overwrite: bool = False,
    quicklook: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> CalibratedImage | Calibration:
    """The σ0 image of a product. With `output`, it is streamed to a GeoTIFF and a report is returned.

    `progress` is called with the rows done and their total.
    """
    given = Options.parse("calibrate", options)
    for name, value in (given.of("calibrate") | {"quicklook": quicklook}).items() if output is None else ():
        if value not in (None, False) and name not in options_for("dataset"):
            raise InvalidFact(f"{name} is for a file, so it needs an output.", "output")
    job = SceneJob(product, kb, given)
    return job.to_array(progress) if output is None else job.to_geotiff(output, overwrite, quicklook, progress)
