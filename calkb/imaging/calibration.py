"""`calkb.calibrate`: a whole scene, into memory or into a GeoTIFF."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from calkb import __version__
from calkb.errors import InvalidFact, Notice, WriteFailed
from calkb.facts.numbers import one_of
from calkb.files.damage import naming_damage, printable
from calkb.files.outputs import PathLike, atomic_output, check_output, require_extra
from calkb.frozen import Result, compact_json, plain
from calkb.imaging.geolocation import control_points
from calkb.imaging.geotiff import SIDECARS, quicklook_png, write_geotiff
from calkb.imaging.opening import ProductImage
from calkb.imaging.readahead import ReadAhead
from calkb.products.sources import ProductLike
from calkb.radiometry.adc import ADC_MODES, Pixels
from calkb.radiometry.swath import QUANTITIES
from calkb.resolver.loading import EditionLike
from calkb.resolver.resolving import resolve
from calkb.resolver.results import Resolution

RECIPE_TAG = "CALKB_RECIPE"
Progress = Callable[[int, int], None]


class SceneOptions(TypedDict, total=False):
    adc: str
    quantity: str
    db: bool
    clamp_latitude: bool
    k: float | str | None
    nominal_replica_factor: float | None


@dataclass(frozen=True)
class Calibration(Result):
    """How a scene was calibrated."""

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

    def __init__(
        self,
        product: ProductLike,
        kb: EditionLike = None,
        *,
        adc: str = "auto",
        quantity: str = "sigma0",
        db: bool = False,
        clamp_latitude: bool = False,
        k: float | str | None = None,
        nominal_replica_factor: float | None = None,
    ) -> None:
        self.adc, self.quantity, self.db = (
            one_of("adc", adc, ADC_MODES),
            one_of("quantity", quantity, QUANTITIES),
            bool(db),
        )
        self.resolution = resolve(product, kb, k=k, nominal_replica_factor=nominal_replica_factor)
        self.image = ProductImage.of(self.resolution)
        self.scene = self.image.scene(clamp_latitude=clamp_latitude)
        self.scene.swath.gain(self.quantity)
        self._adc_applied = False

    @property
    def recipe(self) -> str:
        """Equal for two jobs that would write the same file."""
        resolved = self.resolution.to_dict()
        parts = [resolved[key] for key in ("product", "knowledge_base", "parameters")]
        options = [self.adc, self.quantity, self.db, self.scene.swath.clamp_latitude]
        with naming_damage(self.image.reading.name):
            files = [(status.st_size, status.st_mtime_ns) for status in map(os.stat, self.image.reading.files)]
        source = [__version__, self.image.layout.member.base_name, files]
        return hashlib.sha256(compact_json([source, parts, options]).encode()).hexdigest()

    def _strips(self, progress: Progress | None) -> Iterator[tuple[int, Pixels]]:
        self._adc_applied = self.scene.needs_adc(self.adc)
        for row, values in self.scene.calibrated(self._adc_applied, self.quantity, self.db):
            yield row, values
            if progress:
                progress(row + len(values), self.image.layout.rows)

    def _report(self, output: PathLike | None = None, quicklook: Path | None = None) -> Calibration:
        layout = self.image.layout
        return Calibration(
            self.image.reading.name,
            None if output is None else os.fspath(output),
            None if quicklook is None else str(quicklook),
            layout.columns,
            layout.rows,
            self.quantity,
            self.db,
            self.adc,
            self._adc_applied,
            self.resolution,
            self.scene.swath.warnings,
        )

    def to_array(self, progress: Progress | None) -> CalibratedImage:
        values = np.empty((self.image.layout.rows, self.image.layout.columns), np.float32)
        for row, strip in self._strips(progress):
            values[row : row + len(strip)] = strip
        return _labelled(values, self._report())

    def to_geotiff(self, output: PathLike, overwrite: bool, quicklook: bool, progress: Progress | None) -> Calibration:
        require_extra("raster", "rasterio", "Writing a GeoTIFF")
        if (name := printable(os.path.realpath(output))) != os.path.realpath(output):
            raise WriteFailed(f"{name} cannot be written: GDAL needs a path that is valid UTF-8.")
        layout, picture = self.image.layout, quicklook_path(output) if quicklook else None
        if picture:
            check_output(picture, overwrite)
        points = control_points(self.image)
        if not len(points):
            self.scene.swath.warn(
                "advisory", "The product has no geolocation, so the GeoTIFF has no ground control points."
            )
        if not picture and os.path.exists(output) and quicklook_path(output).exists():
            self.scene.swath.warn(
                "advisory", f"{quicklook_path(output)} is not redrawn. Ask for a quicklook to renew it."
            )
        band_name = self.quantity + " (dB)" * self.db
        with (
            atomic_output(output, overwrite, self.image.reading.files, SIDECARS) as draft,
            closing(ReadAhead(self._strips(progress))) as strips,
        ):
            write_geotiff(draft, (layout.rows, layout.columns), strips, points, band_name, self._tags)
        if picture:
            self.write_quicklook(output, overwrite)
        return self._report(output, picture)

    def write_quicklook(self, geotiff: PathLike, overwrite: bool) -> None:
        facts = vars(self.resolution.product)
        ground_spacing = facts["range_spacing_m"]
        if self.image.layout.is_complex:
            ground_spacing /= math.sin(math.radians(self.scene.swath.geometry.incidence_angle.mean()))
        aspect = ground_spacing / facts.get("azimuth_spacing_m", ground_spacing)
        with atomic_output(quicklook_path(geotiff), overwrite, sidecars=SIDECARS) as draft:
            draft.write_bytes(quicklook_png(Path(geotiff), self.db, aspect))

    def _tags(self) -> dict[str, str]:
        edition = self.resolution.knowledge_base
        return {
            "TIFFTAG_SOFTWARE": f"calkb {__version__}",
            "CALKB_SOURCE": self.image.layout.member.base_name,
            "CALKB_QUANTITY": self.quantity,
            "CALKB_UNIT": "dB" if self.db else "linear",
            "CALKB_ADC": self.adc,
            "CALKB_ADC_APPLIED": compact_json(self._adc_applied),
            "CALKB_EDITION": f"{edition.name} {edition.version}",
            "CALKB_DIGEST": edition.digest,
            "CALKB_RESOLUTION": compact_json(self.resolution.to_dict()),
            "CALKB_WARNINGS": compact_json(plain(self.scene.swath.warnings)),
            RECIPE_TAG: self.recipe,
        }


def quicklook_path(output: PathLike) -> Path:
    path = Path(output)
    return path.with_suffix(".png") if path.suffix.lower() in (".tif", ".tiff") else path.with_name(f"{path.name}.png")


@overload
def calibrate(
    product: ProductLike,
    output: None = None,
    *,
    kb: EditionLike = None,
    progress: Progress | None = None,
    **options: Unpack[SceneOptions],
) -> CalibratedImage: ...


@overload
def calibrate(
    product: ProductLike,
    output: PathLike,
    *,
    kb: EditionLike = None,
    overwrite: bool = False,
    quicklook: bool = False,
    progress: Progress | None = None,
    **options: Unpack[SceneOptions],
) -> Calibration: ...


def calibrate(
    product: ProductLike,
    output: PathLike | None = None,
    *,
    kb: EditionLike = None,
    overwrite: bool = False,
    quicklook: bool = False,
    progress: Progress | None = None,
    **options: Unpack[SceneOptions],
) -> CalibratedImage | Calibration:
    """The σ0 image of a product. With `output`, it is streamed to a GeoTIFF and a report is returned.

    Options: `adc` (auto, on, off), `quantity` (sigma0, beta0, gamma0), `db`, `clamp_latitude`, `k`
    and `nominal_replica_factor`. `progress` is called with the rows done and their total.
    """
    if quicklook and output is None:
        raise InvalidFact("A quicklook is written beside the GeoTIFF, so it needs an output.", "quicklook")
    job = SceneJob(product, kb, **options)
    return job.to_array(progress) if output is None else job.to_geotiff(output, overwrite, quicklook, progress)
