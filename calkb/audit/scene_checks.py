"""Calibrate a scene again, and compare a GeoTIFF, a netCDF file, a STAC item or a report with what comes out."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from calkb.audit import rasters
from calkb.audit.record_check import NEEDS_PRODUCT, RENAMED, RecordCheck
from calkb.errors import MissingFact, WarningCode
from calkb.files.outputs import require_extra, translating_write_errors
from calkb.frozen import Json, plain
from calkb.options import Options, Use, options_for
from calkb.outputs.calibration import Calibration, tags_of_the_answer, to_geotiff
from calkb.outputs.geotiff import SIDECARS
from calkb.outputs.scene_job import SceneJob
from calkb.outputs.stac import item_of, properties_of
from calkb.products.inputs import as_reading
from calkb.products.reading import Reading
from calkb.records import netcdf
from calkb.records.run import RecordKind
from calkb.records.tags import RECIPE_TAG, RECORD_TAG, SOFTWARE_TAG
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.scenes.plan import ScenePlan
from calkb.version import SOFTWARE

# GDAL would open any other text as a path.
_SAFE_CRS = re.compile(r"auto|\d+|[a-z]+:\d+|(PROJCS|PROJCRS|GEOGCS|GEOGCRS)\[[^/\\]*", re.IGNORECASE)
_PATHS = "They say where the files were, which may have changed."


def check_scene(check: RecordCheck, source: Reading, edition: KnowledgeBase) -> bool:
    saved = check.saved
    is_item = "stac_version" in saved.content
    comparer = check.comparer
    comparer.skip("It depends on when the product's files were last changed.", f"*{RECIPE_TAG}")
    comparer.skip(
        _PATHS, *(("id", "links", "collection", "assets.*.href") if is_item else ("output", "quicklook", "stac"))
    )
    comparer.allow_warnings("They may be about the output's name, or the files beside it.", WarningCode.ADVISORY)
    if not check.has_product:
        _check_without_pixels(check, check.answer(source, edition), is_item)
        return True
    comparer.excuse(
        RENAMED, "source", "height", "*lineage", *(f"*CALKB_{tag}" for tag in ("SOURCE", "HEIGHT", "PLACEMENT"))
    )
    if saved.kind is RecordKind.DATASET:
        _check_dataset(check, source, edition)
        return True
    with _written_again(check, source, edition) as (job, again, report):
        if saved.kind is RecordKind.GEOTIFF:
            _check_geotiff(check, job, again)
        else:
            comparer.compare(saved.content, item_of(job, again, "") if is_item else report)
            comparer.confirm("all that it says of the scene, which was calibrated again")
            comparer.leave("This file only describes them. Replay the GeoTIFF.", "the pixels")
    return True


def _parsed(tags: Mapping[str, object]) -> Json:
    """The tags, with those that hold JSON parsed."""
    parsed = dict(tags)
    for name, text in tags.items():
        if name.startswith("CALKB_") and isinstance(text, str) and text.startswith(("{", "[")):
            with suppress(ValueError):
                parsed[name] = json.loads(text)
    return parsed


def _check_without_pixels(check: RecordCheck, answer: Resolution, is_item: bool) -> None:
    saved = check.saved
    recorded = {name: plain(one) for name, one in saved.run.options.items() if name in options_for(Use.CALIBRATE)}
    options = Options.parse(Use.CALIBRATE, recorded)
    # With auto, only the pixels can tell.
    adc_applied = {"on": True, "off": False}.get(options.adc) if answer.get("adc_table") else False
    record = saved.run.to_dict() | {"knowledge_base": answer.knowledge_base.to_dict()}
    if saved.kind is not RecordKind.SCENE:
        known = _parsed(tags_of_the_answer(answer, options)) | {RECORD_TAG: record, SOFTWARE_TAG: SOFTWARE}
        known |= {} if adc_applied is None else {"CALKB_ADC_APPLIED": json.dumps(adc_applied)}
        check.compare_the_known(_parsed(saved.content), known)
        check.comparer.leave(NEEDS_PRODUCT, "the pixels", "their placement (crs, transform, gcps)", "the bands' names")
        if saved.kind is RecordKind.GEOTIFF and find_spec("rasterio"):
            rasters.check_encoding(check.comparer, check.record.files[0])
        else:
            check.comparer.leave(NEEDS_PRODUCT, "their scale, offset and nodata")
    elif is_item:
        known = properties_of(answer) | {"calkb:record": record, "calkb:resolution": answer}
        known |= {} if adc_applied is None else {"calkb:adc_applied": adc_applied}
        check.compare_the_known(saved.content["properties"], known, "properties")
        check.comparer.leave(NEEDS_PRODUCT, *(key for key in saved.content if key != "properties"))
    else:
        known = {name: getattr(options, name) for name in ("quantity", "db", "adc", "cog")}
        known |= {} if adc_applied is None else {"adc_applied": adc_applied}
        check.compare_the_known(saved.content, known | {"record": record, "resolution": answer})
    check.comparer.confirm("the edition, the parameters, and the properties that repeat them")


def _plan(check: RecordCheck, source: Reading, edition: KnowledgeBase, options: Options) -> ScenePlan:
    if options.all_polarisations:
        source = as_reading(check.at_hand.product or source, check.overridden_facts())
    plan = ScenePlan.of(source, edition, options)
    if check.saved.run.inputs and check.saved.run.format:
        check.has_inputs(plan.elevation.inputs)
    return plan


@contextmanager
def _written_again(
    check: RecordCheck, source: Reading, edition: KnowledgeBase
) -> Iterator[tuple[SceneJob, Path, Calibration]]:
    require_extra("raster", "rasterio", "Comparing pixels")
    saved = check.saved
    options = Options.parse(Use.CALIBRATE, check.at_hand.options(saved.file, saved.run, Use.CALIBRATE))
    has_own_grid = options.like is not None or not _SAFE_CRS.fullmatch(str(options.crs or "auto"))
    if saved.kind is RecordKind.GEOTIFF and (has_own_grid or saved.run.format is None):
        options = rasters.on_the_files_grid(check.comparer, check.record.files[0], options, saved.run.format is None)
    elif has_own_grid or (saved.run.format is None and saved.content.get("crs")):
        raise MissingFact(f"{saved.file} does not hold the grid of its map. Replay the GeoTIFF.", "product")
    job = SceneJob.of(_plan(check, source, edition, options))
    with translating_write_errors("A temporary copy"), tempfile.TemporaryDirectory() as folder:
        again = Path(folder, "again.tif")
        yield job, again, to_geotiff(job, again, False, False, None)


def _check_geotiff(check: RecordCheck, job: SceneJob, again: Path) -> None:
    path = check.record.files[0]
    comparer = check.comparer
    stored, now = rasters.description(path), rasters.description(again)
    is_before_records = check.saved.run.format is None
    if is_before_records:
        rasters.allow_earlier_placement(comparer, stored, job)
    for side in (stored, now):
        side["tags"] = _parsed(side["tags"])
    comparer.compare(stored, now)
    if stored["size"] == now["size"]:
        rasters.compare_pixels(
            comparer, path, again, job.plan.options.db, is_resampled=is_before_records and bool(job.grid)
        )
    comparer.confirm("the product's checksums, the tags, the placement, the bands and their scale, offset and nodata")
    beside = [os.path.basename(path) + ending for ending in SIDECARS if os.path.exists(path + ending)]
    comparer.leave("GDAL lays these files over the GeoTIFF, and they can change its place or its scale.", *beside)


def _check_dataset(check: RecordCheck, source: Reading, edition: KnowledgeBase) -> None:
    from calkb.audit.datasets import compare_datasets
    from calkb.outputs.dataset import dataset_of

    options = Options.parse(Use.DATASET, check.at_hand.options(check.saved.file, check.saved.run, Use.DATASET))
    now = dataset_of(SceneJob.of(_plan(check, source, edition, options), may_be_a_map=False), warns=False)
    with netcdf.opened(check.record.files[0]) as stored:
        check.comparer.compare(_parsed(netcdf.tags_of(stored)), _parsed(netcdf.tags_of(now)))
        compare_datasets(check.comparer, stored, now)
    check.comparer.confirm("the product's checksums, the attributes and the variables")
