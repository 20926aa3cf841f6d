"""A scene as a lazy xarray Dataset."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from xarray import Dataset, Variable
from xarray.backends import BackendArray
from xarray.core import indexing

from calkb.arrays import Pixels, Vector
from calkb.errors import CalkbWarning, InvalidFact, Notice, WarningCode, warn_caller
from calkb.facts.dates import start_of
from calkb.geolocation.image_crs import image_crs
from calkb.options import Options, Use, options_for
from calkb.outputs.calibration import provenance
from calkb.outputs.geotiff import numbered
from calkb.outputs.scene_job import SceneJob
from calkb.products.inputs import ProductLike, as_reading
from calkb.radiometry.equation import gain
from calkb.resolver.loading import EditionLike
from calkb.scenes.plan import Part, ScenePlan
from calkb.scenes.product_image import ProductImage
from calkb.scenes.strips import Area, in_decibels
from calkb.version import __version__

Compute = Callable[[range, range], Vector]

_DIMENSIONS = ("row", "column")
_PIXELS_IN_A_CHUNK = 1 << 24
_LARGEST_MISS_M = 1000
_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters", "use_cftime")
_NAMES = {
    "sigma0": {
        "long_name": "backscattering coefficient σ0",
        "standard_name": "surface_backwards_scattering_coefficient_of_radar_wave",
    },
    "beta0": {"long_name": "radar brightness β0"},
    "gamma0": {"long_name": "backscatter γ0, for level ground"},
    "incidence_angle": {
        "long_name": "incidence angle on level ground",
        "standard_name": "angle_of_incidence",
        "units": "degree",
    },
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}


class _Variable(Variable):  # type: ignore[type-arg, unused-ignore]
    """xarray names a Dask array after the arguments of `open_dataset`. This adds what they stood for."""

    __slots__ = ()

    def chunk(self, *args: Any, **settings: Any) -> Any:
        if (naming := settings.get("from_array_kwargs") or {}).get("name"):
            name = f"{naming['name']}-{self.encoding.get('calkb_recipe', '')[:32]}"
            settings["from_array_kwargs"] = naming | {"name": name}
        return self.to_base_variable().chunk(*args, **settings)


class _Lazy(BackendArray):
    """Computes the rows and columns that are asked for. It holds no open file, so it can go to any worker."""

    def __init__(self, shape: tuple[int, int], dtype: type[np.generic], compute: Compute) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._compute = compute

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        picked = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        rows, columns = (one if isinstance(one, range) else range(one, one + 1) for one in picked)
        values = self._compute(rows, columns) if rows and columns else np.empty((len(rows), len(columns)))
        return np.asarray(values, self.dtype)[tuple(slice(None) if isinstance(one, range) else 0 for one in picked)]


def _picked(strips: Iterable[Pixels], rows: range, columns: range) -> Pixels:
    """The rows and columns that are wanted, from strips of the area that they span."""
    values = np.empty((len(rows), len(columns)), np.float32)
    for top, strip in numbered(strips):
        first = math.ceil(top / rows.step)
        wanted = strip[first * rows.step - top :: rows.step, :: columns.step]
        values[first : first + len(wanted)] = wanted
    return values


def _slice_of(plan: ScenePlan, rows: range, columns: range) -> Part:
    area = Area(columns[0], rows[0], columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])
    return Part(plan, area, is_slice=True)


def _backscatter(plan: ScenePlan, known: tuple[Notice, ...] | None, rows: range, columns: range) -> Pixels:
    part = _slice_of(plan, rows, columns)
    values = _picked((strip[..., 0] for strip in part.values()), rows, columns)
    if known is not None:
        _emit_warnings(notice for notice in part.warnings.notices if notice not in known)
    return in_decibels(values) if plan.options.db else values


def _emit_warnings(notices: Iterable[Notice]) -> None:
    for notice in notices:
        text = f"[{notice.code}] {notice.message}"
        if _is_on_a_worker():  # only Dask's own function reaches the user from there
            sys.modules["distributed"].warn(text, CalkbWarning)
        else:
            warn_caller(CalkbWarning(text))


def _is_on_a_worker() -> bool:
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):
        return False


def _incidence(plan: ScenePlan, rows: range, columns: range) -> Pixels:
    return _picked(_slice_of(plan, rows, columns).incidence_angles(), rows, columns)


def _place(image: ProductImage, height: float | None, part: int, rows: range, columns: range) -> Vector:
    return image.geolocation.places(np.array(rows, float), np.array(columns, float), height)[part]


def _spatial_reference(job: SceneJob) -> _Variable | None:
    """CF's attributes describe the latitudes and longitudes. rioxarray goes by `spatial_ref` instead."""
    from rasterio.crs import CRS

    wkt, miss_m = image_crs(job.plan.image.geolocation, job.plan.elevation.height)
    advice = "Warp it by its latitude and longitude, or make the map with `calibrate`."
    if miss_m > _LARGEST_MISS_M:
        job.part.warnings.add(
            WarningCode.ADVISORY, f"No CRS fits this image, which may have a gap, so the dataset has none. {advice}"
        )
        return None
    if miss_m > max(job.plan.image.spacing_m):
        job.part.warnings.add(
            WarningCode.ADVISORY, f"The dataset's CRS places its pixels only to within {miss_m:.0f} m. {advice}"
        )
    attributes = {
        "grid_mapping_name": "latitude_longitude",
        "crs_wkt": CRS.from_epsg(4326).to_wkt(),
        # GDAL would apply this CRS to a saved slice as if it began at row 0. It reads only WKT, unlike rioxarray.
        "spatial_ref": json.dumps(CRS.from_wkt(wkt).to_dict(projjson=True)),
        # Without this attribute, GDAL reads a netCDF from the last row up. It would go stale in a slice, so it has
        # tabs, which GDAL does not parse. GDAL then warps by the latitudes and longitudes.
        "GeoTransform": "-0.5\t1\t0\t-0.5\t0\t1",
    }
    return _Variable((), 0, attributes)


def _split_arguments(given: Mapping[str, object]) -> tuple[Options, dict[str, object]]:
    """The options, and the facts."""
    taken = options_for(Use.DATASET)
    for name in (*options_for(Use.CALIBRATE), "quicklook", "overwrite"):
        if name in given and name not in taken:
            raise InvalidFact(
                f"{name} is for the files that `calkb.calibrate` writes. A dataset keeps the radar's geometry."
            )
    options = Options.parse(Use.DATASET, {name: given.get(name) for name in taken})
    return options, {name: value for name, value in given.items() if name not in (*taken, *_DECODERS)}


def _raise_warnings_early(job: SceneJob) -> None:
    """Find those that slices would raise, as far as that needs no pixels, so that the attributes hold them."""
    plan = job.plan
    for scene in job.part.scenes:
        scene.strips(plan.adc_applied)
        for row in (0, plan.image.layout.rows - 1):
            node, _ = scene.track.place_of(row)
            gain(scene.track.swath_at(node))
    plan.image.warn_of_checksum(job.part.warnings)
    if not plan.image.geolocation:
        job.part.warnings.add(
            WarningCode.ADVISORY, "The product has no geolocation, so the dataset has no latitude or longitude."
        )


def open_scene(product: ProductLike, kb: EditionLike, given: Mapping[str, object]) -> Dataset:
    options, facts = _split_arguments(given)
    job = SceneJob.of(ScenePlan.of(as_reading(product, facts), kb, options), may_be_a_map=False)
    dataset = dataset_of(job)
    _emit_warnings(job.part.warnings.notices)
    return dataset


def dataset_of(job: SceneJob, warns: bool = True) -> Dataset:
    """Unless `warns` is false, a slice raises the warnings that only its pixels show."""
    options = job.plan.options
    plan = job.plan
    image = job.plan.image
    shape = job.part.area.shape
    _raise_warnings_early(job)
    reference = _spatial_reference(job) if image.geolocation and find_spec("rasterio") else None
    chunks = {"row": min(shape[0], max(1, _PIXELS_IN_A_CHUNK // shape[1])), "column": shape[1]}
    encoding = {"preferred_chunks": chunks, "calkb_recipe": job.recipe}

    def variable(name: str, dtype: type[np.generic], compute: Compute, **attributes: str) -> _Variable:
        data = indexing.LazilyIndexedArray(_Lazy(shape, dtype, compute))
        mapping = {} if reference is None else {"grid_mapping": "spatial_ref"}
        return _Variable(_DIMENSIONS, data, _NAMES[name] | attributes | mapping, encoding)

    variables = {}
    for one, band in zip(plan.images, plan.bands, strict=True):
        compute = partial(_backscatter, plan.for_image(one), job.part.warnings.notices if warns else None)
        polarisation = one.polarisation or "unknown"
        variables[band.name] = variable(
            options.quantity, np.float32, compute, units=band.unit, polarisation=polarisation
        )
        if options.db:  # CF's standard name implies linear units
            variables[band.name].attrs.pop("standard_name", None)
    variables["incidence_angle"] = variable("incidence_angle", np.float32, partial(_incidence, plan))
    coordinates: dict[str, object] = {
        "row": ("row", np.arange(shape[0]), {"axis": "Y", "units": "1"}),
        "column": ("column", np.arange(shape[1]), {"axis": "X", "units": "1"}),
    }
    if image.geolocation:
        for part, name in enumerate(("latitude", "longitude")):
            coordinates[name] = variable(name, np.float64, partial(_place, image, options.height, part))
    if acquired := plan.resolution.product.acquisition_time:
        coordinates["time"] = np.datetime64(start_of(acquired).replace(tzinfo=None), "ns")
    if image.polarisation and not options.all_polarisations:
        coordinates["polarisation"] = image.polarisation
    if reference is not None:
        coordinates["spatial_ref"] = reference
    tags = {name.lower(): text for name, text in provenance(job, Use.DATASET).items()}
    return Dataset(variables, coordinates, {"Conventions": "CF-1.11", "source": f"calkb {__version__}", **tags})
