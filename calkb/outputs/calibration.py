"""`calkb.calibrate`: a whole scene, into memory or into a GeoTIFF."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack, overload

import numpy as np

from calkb.arrays import Pixels
from calkb.editions.rules import value_text
from calkb.errors import InvalidFact, Notice, OutputExists, WarningCode, WriteFailed
from calkb.files.outputs import PathLike, atomic_output, check_output, require_extra, scratch_folder
from calkb.files.read_errors import printable
from calkb.frozen import Json, Result, compact_json, plain
from calkb.geolocation.rasters import gdal
from calkb.keywords import CalibrateKeywords
from calkb.options import OPTIONS, AdcMode, Options, Quantity, Use, takes_options
from calkb.outputs.cog import write_cog
from calkb.outputs.geotiff import (
    SIDECARS,
    Raster,
    ground_control,
    is_our_quicklook,
    numbered,
    powers_in_decibels,
    quicklook_png,
    read_tags,
    write_geotiff,
)
from calkb.outputs.scene_job import SceneJob
from calkb.outputs.stac import check_item, is_our_item, write_item
from calkb.products.inputs import ProductLike
from calkb.records.run import RunRecord
from calkb.records.tags import POLARISATION_TAG, RECIPE_TAG, RECORD_TAG, RESOLUTION_TAG
from calkb.resolver.loading import EditionLike
from calkb.resolver.results import Resolution
from calkb.scenes.plan import ScenePlan
from calkb.scenes.strips import in_decibels
from calkb.version import SOFTWARE

_BY_CONTROL_POINTS = "By ground control points, for the thin-plate spline (gdalwarp -tps)"

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Calibration(Result):
    """How a scene was calibrated. With a `crs`, the columns and rows are the map's.

    `height` says in words which height the positions assume. With a DEM, the shares are of the ground imaged.
    """

    source: str
    output: str | None
    quicklook: str | None
    columns: int
    rows: int
    quantity: Quantity
    db: bool
    adc: AdcMode
    adc_applied: bool
    resolution: Resolution
    warnings: tuple[Notice, ...]
    cog: bool = False
    crs: str | None = None
    pixel_size_m: float | None = None
    polarisation: str | None = None
    bands: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    height: str | None = None
    layover_share: float | None = None
    shadow_share: float | None = None
    no_height_share: float | None = None
    stac: str | None = None
    record: RunRecord | None = None


class CalibratedImage(np.ndarray[Any, np.dtype[np.float32]]):
    """A float32 array, rows × columns, with NaN for no data. `calibration` says how it was made."""

    calibration: Calibration

    def __array_finalize__(self, parent: object) -> None:
        self.__dict__.update(getattr(parent, "__dict__", {}))

    def __array_wrap__(self, array: object, context: object = None, return_scalar: bool = False) -> Any:
        """Results of arithmetic are plain arrays, since `calibration` would no longer describe them."""
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple[object, ...]:
        return _labelled, (np.asarray(self), self.calibration)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.calibration.warnings

    def to_dict(self) -> Json:
        return self.calibration.to_dict()


def _labelled(values: Pixels, calibration: Calibration) -> CalibratedImage:
    image = values.view(CalibratedImage)
    image.calibration = calibration
    return image


def _report(job: SceneJob, output: PathLike | None = None, **files: Path) -> Calibration:
    plan = job.plan
    options = job.plan.options
    grid = job.grid
    rows, columns = grid.shape if grid else job.part.area.shape
    names = {name: str(path) for name, path in files.items()}
    return Calibration(
        source=plan.image.reading.name,
        output=None if output is None else os.fspath(output),
        quicklook=names.get("quicklook"),
        columns=columns,
        rows=rows,
        quantity=options.quantity,
        db=options.db,
        adc=options.adc,
        adc_applied=plan.adc_applied,
        resolution=plan.resolution,
        warnings=job.part.warnings.notices,
        cog=options.cog,
        crs=grid.crs.to_string() if grid else None,
        pixel_size_m=grid.resolution_m if grid else None,
        polarisation=plan.polarisations,
        bands=tuple(band.description for band in plan.output_bands),
        terms=tuple(job.part.terms),
        height=plan.height_text,
        layover_share=job.shares.get("layover"),
        shadow_share=job.shares.get("shadow"),
        no_height_share=job.shares.get("no_height"),
        stac=names.get("stac"),
        record=job.record(),
    )


def _to_array(job: SceneJob, progress: Progress) -> CalibratedImage:
    rows = job.part.area.height
    values = np.empty(job.part.area.shape, np.float32)
    for row, strip in numbered(job.strips(lambda share: progress(round(share * rows), rows))):
        values[row : row + len(strip)] = strip[..., 0]
    return _labelled(in_decibels(values) if job.plan.options.db else values, _report(job))


def to_geotiff(
    job: SceneJob, output: PathLike, overwrite: bool, quicklook: bool, progress: Progress | None
) -> Calibration:
    require_extra("raster", "rasterio", "Writing a GeoTIFF")
    if (name := printable(os.path.realpath(output))) != os.path.realpath(output):
        raise WriteFailed(f"{name} cannot be written: GDAL needs a path that is valid UTF-8.")
    if not overwrite:
        refuse_other_polarisation(job, output)
    files: dict[str, Path] = {}
    for name, is_wanted, path, is_ours in (
        ("quicklook", quicklook, quicklook_path(output), is_our_quicklook),
        ("stac", job.plan.options.stac, item_path(output), is_our_item),
    ):
        if is_wanted:
            check_output(files.setdefault(name, path), overwrite, job.plan.input_files)
        elif os.path.exists(output) and is_ours(path):
            job.part.warnings.add(
                WarningCode.ADVISORY,
                f"{path.name} is from an earlier run, and is not updated. Give `{name}=True` to update it.",
            )
    if job.plan.options.stac:
        check_item(job, Path(output))
    with atomic_output(output, overwrite, job.plan.input_files, SIDECARS) as draft:
        _write(job, draft, progress or (lambda done, total: None))
    logging.getLogger("calkb").debug("write: %s is complete", output)
    if quicklook:
        write_quicklook(job, output, overwrite)
    if job.plan.options.stac:
        write_item(job, Path(output), item_path(output), overwrite)
    return _report(job, output, **files)


def refuse_other_polarisation(job: SceneJob, output: PathLike) -> None:
    tags = read_tags(Path(output)) if os.path.isfile(output) else {}
    own = job.plan.polarisations or "unknown"
    stated = re.search(r'"polarisation":"(\w+)"', tags.get("CALKB_RESOLUTION", ""))  # in files from 1.1.0
    if (held := tags.get(POLARISATION_TAG, stated and stated[1])) not in (None, own):
        raise OutputExists(
            f"{output} exists and holds the {held} image, not {own}. It is kept. Choose another output, or give "
            "`overwrite=True` to replace it."
        )


def _write(job: SceneJob, path: Path, progress: Progress) -> None:
    rows = job.part.area.height
    options = job.plan.options
    total = rows * (1 + bool(job.grid) + options.cog)  # each later step counts as one more pass over the rows

    def tags() -> dict[str, str]:
        placement = f"{'On a map' if job.grid else _BY_CONTROL_POINTS}, {job.plan.height_text}."
        own = {"TIFFTAG_SOFTWARE": SOFTWARE, "CALKB_PLACEMENT": placement, RECIPE_TAG: job.recipe}
        shares = {f"CALKB_{name.upper()}_SHARE": f"{one:.6f}" for name, one in job.shares.items()}
        return provenance(job) | own | shares

    with gdal(), ExitStack() as stack:  # GDAL would else keep much of a DEM in its cache
        strips = stack.enter_context(closing(job.strips(lambda share: progress(round(rows * share), total))))
        scratch = stack.enter_context(scratch_folder(path)) if options.cog or job.grid else path.parent
        if job.map_maker:
            raster = job.map_maker.raster(strips, scratch, lambda share: progress(round(rows * (1 + share)), total))
        else:
            raster = Raster(job.part.area.shape, job.plan.output_bands, numbered(strips), _ground_control(job))
        if options.cog:
            write_cog(path, scratch, raster, options.db, tags)
            progress(total, total)
            return
        if options.db:
            raster = replace(
                raster, strips=((row, powers_in_decibels(one, job.plan.output_bands)) for row, one in raster.strips)
            )
        write_geotiff(path, raster, tags)


def _ground_control(job: SceneJob) -> dict[str, object]:
    if geolocation := job.plan.image.geolocation:
        return ground_control(geolocation.control_points(), geolocation.control_crs)
    job.part.warnings.add(
        WarningCode.ADVISORY, "The product has no geolocation, so the GeoTIFF has no ground control points."
    )
    return {}


def write_quicklook(job: SceneJob, geotiff: PathLike, overwrite: bool) -> None:
    along, across = (1, 1) if job.grid else job.plan.image.spacing_m
    with atomic_output(quicklook_path(geotiff), overwrite, sidecars=SIDECARS) as draft:
        draft.write_bytes(quicklook_png(Path(geotiff), job.plan.options.db, across / along))


def tags_of_the_answer(answer: Resolution, options: Options) -> dict[str, str]:
    """Those that need neither the product's headers nor its pixels."""
    edition = answer.knowledge_base
    tags = {
        "CALKB_QUANTITY": options.quantity,
        "CALKB_UNIT": "dB" if options.db else "linear",
        "CALKB_ADC": options.adc,
        "CALKB_EDITION": f"{edition.name} {edition.version}",
        "CALKB_DIGEST": edition.digest,
        RESOLUTION_TAG: compact_json(answer.to_dict()),
    }
    if (floor_db := answer.get("noise_floor_db")) is not None:
        tags["CALKB_NOISE_FLOOR_DB"] = value_text(floor_db)
    return tags


def provenance(job: SceneJob, use: Use = Use.CALIBRATE) -> dict[str, str]:
    plan = job.plan
    tags = tags_of_the_answer(plan.resolution, plan.options)
    tags |= {f"{RESOLUTION_TAG}_{one.polarisation}": compact_json(one.resolution.to_dict()) for one in plan.images[1:]}
    if plan.adc_applied and (precision_db := job.part.swath.limits.get("adc_precision_db")):
        tags["CALKB_ADC_PRECISION_DB"] = value_text(precision_db)
    return tags | {
        "CALKB_SOURCE": plan.image.layout.member.base_name,
        POLARISATION_TAG: plan.polarisations or "unknown",
        "CALKB_ADC_APPLIED": compact_json(plan.adc_applied),
        "CALKB_TERMS": " ".join(job.part.terms),
        "CALKB_HEIGHT": plan.height_text,
        RECORD_TAG: compact_json(job.record(use).to_dict()),
        "CALKB_WARNINGS": compact_json(plain(job.part.warnings.notices)),
    }


def item_path(output: PathLike) -> Path:
    return quicklook_path(output).with_suffix(".json")


def quicklook_path(output: PathLike) -> Path:
    path = Path(output)
    return path.with_suffix(".png") if path.suffix.lower() in (".tif", ".tiff") else path.with_name(f"{path.name}.png")


@overload
def calibrate(
    product: ProductLike,
    output: None = None,
    *,
    kb: EditionLike = None,
    overwrite: bool = False,
    quicklook: bool = False,
    progress: Progress | None = None,
    **options: Unpack[CalibrateKeywords],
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
    **options: Unpack[CalibrateKeywords],
) -> Calibration: ...
@takes_options(Use.CALIBRATE)
def calibrate(
    product: ProductLike,
    output: PathLike | None = None,
    *,
    kb: EditionLike = None,
    overwrite: bool = False,
    quicklook: bool = False,
    progress: Progress | None = None,
    **options: Unpack[CalibrateKeywords],
) -> CalibratedImage | Calibration:
    """The σ0 image of a product. With `output`, it is streamed to a GeoTIFF and a report is returned.

    An array keeps the radar's geometry, also at a `height`. `progress` is called with the rows done and their total.
    The stages are read, ADC, gains, terrain and write. The logger `calkb` reports each at debug level.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> calkb.calibrate(scene, "map.tif", db=True).columns
    200
    """
    given = Options.parse(Use.CALIBRATE, options)
    if output is None:
        _refuse_options_for_files(given, quicklook)
    plan = ScenePlan.of(product, kb, given)  # read the headers, and resolve them
    job = SceneJob.of(plan, may_be_a_map=output is not None)  # its strips go through ADC, gains and terrain
    if output is None:
        return _to_array(job, progress or (lambda done, total: None))
    return to_geotiff(job, output, overwrite, quicklook, progress)  # write


def _refuse_options_for_files(given: Options, quicklook: bool) -> None:
    for_files = [name for name in given.given() if OPTIONS[name].about.needs_file]
    if for_files or quicklook:
        name = for_files[0] if for_files else "quicklook"
        raise InvalidFact(f"{name} applies only when writing a file. Give an output.", "output")
