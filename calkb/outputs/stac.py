"""A STAC 1.1 item for a calibrated scene."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np

from calkb.errors import MissingFact, WarningCode
from calkb.facts.dates import start_of
from calkb.files.outputs import atomic_output, require_extra
from calkb.files.read_errors import MIB
from calkb.frozen import Json, iso
from calkb.geolocation.footprints import geojson_and_bbox, polygon_of, rim
from calkb.geolocation.geodesy import degrees_of
from calkb.outputs.geotiff import read_tags
from calkb.outputs.map_grid import MapGrid, outline_points
from calkb.outputs.scene_job import SceneJob
from calkb.resolver.results import Resolution
from calkb.scenes.strips import Area
from calkb.version import __version__

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_EXTENSIONS = ("projection/v2.0.0", "sar/v1.3.0", "sat/v1.2.0", "processing/v1.2.0", "raster/v2.0.0")
_MODES = {"WSM": "WS", "APP": "AP", "APM": "AP", "APS": "AP"}


def check_item(job: SceneJob, geotiff: Path) -> None:
    """Raise if no item can be made, before any pixel is read."""
    require_extra("raster", "shapely", "A STAC item")
    job.plan.image.geolocation.require("it has no footprint for a STAC item", "stac")
    if job.plan.resolution.product.acquisition_time is None:
        raise MissingFact("A STAC item needs acquisition_time.", "acquisition_time")
    if quote(geotiff.name) != geotiff.name:
        job.part.warnings.add(
            WarningCode.ADVISORY,
            f"The STAC item links to {quote(geotiff.name)}, as a URI must. pystac does not undo those escapes in a "
            "local path. To load the item from disk, use only letters, digits, dots, - and _ in the output's name.",
        )


def _footprint(job: SceneJob) -> BaseGeometry:
    import shapely

    geolocation = job.plan.image.geolocation
    grid = job.grid
    areas = [Area(0, one.rows.start + 1, geolocation.shape[1], len(one.rows) - 1) for one in geolocation.segments]
    heights = job.part.span.ends if job.part.span else (None,)
    spacing_m = job.plan.image.spacing_m
    outlines = [outline_points(geolocation, area, spacing_m, height) for area in areas for height in heights]
    footprint = shapely.union_all([polygon_of(rim(points[2]), rim(points[3])) for points in outlines])
    if grid:
        latitudes, longitudes = degrees_of(
            rim(grid.normals(*(np.linspace(-0.5, size - 0.5, 17) for size in grid.shape)))
        )
        if not np.isnan(latitudes).any() and (inside := footprint.intersection(polygon_of(latitudes, longitudes))).area:
            return inside
    return footprint


def is_our_item(path: Path) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError), path.open("rb") as file:
        return "calkb:digest" in json.loads(file.read(MIB))["properties"]
    return False


def _ground_sample_m(grid: MapGrid) -> float:
    """The resolution, unless the projection's scale is over 1% from true here."""
    if math.isclose(grid.ground_pixel_m, grid.resolution_m, rel_tol=0.01):
        return grid.resolution_m
    return float(f"{grid.ground_pixel_m:.4g}")


def properties_of(answer: Resolution) -> Json:
    """Those that follow from the answer alone."""
    product = answer.product
    edition = answer.knowledge_base
    return {
        "datetime": product.acquisition_time and iso(start_of(product.acquisition_time)),
        "platform": (product.mission or "unknown").lower(),
        "instruments": ["asar" if product.mission == "Envisat" else "ami-sar"],
        "sar:instrument_mode": _MODES.get(product.product_type or "", "IM"),
        "sar:frequency_band": "C",
        "sar:observation_direction": "right",
        "processing:software": {"calkb": __version__},
        "calkb:edition": f"{edition.name} {edition.version}",
        "calkb:digest": edition.digest,
        "calkb:k": answer.k,
        "calkb:k_rule": answer.parameters["k"].rule,
    }


def write_item(job: SceneJob, geotiff: Path, path: Path, overwrite: bool) -> None:
    with atomic_output(path, overwrite, job.plan.input_files) as draft:
        draft.write_text(json.dumps(item_of(job, geotiff, path.stem), indent=2) + "\n", encoding="utf-8")


def item_of(job: SceneJob, geotiff: Path, name: str) -> Json:
    options = job.plan.options
    grid = job.grid
    geometry, bbox = geojson_and_bbox(_footprint(job))
    properties = properties_of(job.plan.resolution) | {
        "sar:polarizations": [image.polarisation for image in job.plan.images if image.polarisation] or ["VV"],
        "sat:orbit_state": job.plan.image.geolocation.orbit_state(job.part.area.row + job.part.area.height / 2),
        "processing:lineage": f"{options.quantity} of {job.plan.image.layout.member.base_name}, {job.plan.height_text}",
        "proj:code": None,
        "calkb:warnings": json.loads(read_tags(geotiff)["CALKB_WARNINGS"]),
        "calkb:adc_applied": job.plan.adc_applied,
        "calkb:record": job.record().to_dict(),
        "calkb:resolution": job.plan.resolution.to_dict(),
    }
    if grid:
        authority = grid.crs.to_authority(100)
        properties |= (
            {"proj:code": ":".join(authority)} if authority else {"proj:wkt2": grid.crs.to_wkt(version="WKT2_2019")}
        )
        properties |= {"proj:shape": grid.shape, "proj:transform": grid.transform[:6], "gsd": _ground_sample_m(grid)}
    asset = {
        "href": f"./{quote(geotiff.name)}",
        "type": "image/tiff; application=geotiff" + ("; profile=cloud-optimized" if options.cog else ""),
        "roles": ["data"],
        "data_type": "float32",
        "nodata": "nan",
        "raster:sampling": "area",
        "bands": [{"name": band.name, "unit": band.unit} for band in job.plan.output_bands],
    }
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": [f"https://stac-extensions.github.io/{name}/schema.json" for name in _EXTENSIONS],
        "id": name,
        "geometry": geometry,
        "bbox": bbox,
        "properties": properties,
        "links": [],
        "assets": {options.quantity: asset},
    }
