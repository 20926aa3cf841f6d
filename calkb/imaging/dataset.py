"""A scene as a lazy xarray Dataset."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from operator import attrgetter
from typing import Any

import numpy as np
from xarray import Dataset, Variable
from xarray.backends import BackendArray
from xarray.core import indexing

from calkb.errors import CalkbWarning, InvalidFact, Notice
from calkb.facts.dates import start_of
from calkb.geolocation.elevation import Elevation
from calkb.geolocation.image_crs import image_crs
from calkb.imaging.calibration import provenance
from calkb.imaging.product_image import ProductImage
from calkb.imaging.scene_job import SceneJob
from calkb.imaging.terrain import Ground, Terrain
from calkb.options import Options, options_for
from calkb.products.inputs import ProductLike, as_reading
from calkb.radiometry.adc import Pixels
from calkb.radiometry.along_track import AlongTrack
from calkb.radiometry.geometry import Vector, column_geometry
from calkb.radiometry.scene import Area, in_decibels
from calkb.radiometry.swath import Swath
from calkb.resolver.loading import EditionLike
from calkb.version import __version__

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


class _Variable(Variable):  # type: ignore[type-arg]
    """xarray names a Dask array after the arguments of `open_dataset`. This adds what they stood for."""

    __slots__ = ()

    def chunk(self, *args: Any, **settings: Any) -> Any:
        if (naming := settings.get("from_array_kwargs") or {}).get("name"):
            name = f"{naming['name']}-{self.encoding.get('calkb_recipe', '')[:32]}"
            settings["from_array_kwargs"] = naming | {"name": name}
        return self.to_base_variable().chunk(*args, **settings)


class _Lazy(BackendArray):
    """Computes the rows and columns that are asked for. It holds no open file, so it can go to any worker."""

    def __init__(self, shape: tuple[int, int], dtype: type, compute: Callable[[range, range], Any]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(dtype), compute

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        picked = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        rows, columns = (one if isinstance(one, range) else range(one, one + 1) for one in picked)
        values = self._compute(rows, columns) if rows and columns else np.empty((len(rows), len(columns)))
        return np.asarray(values, self.dtype)[tuple(slice(None) if isinstance(one, range) else 0 for one in picked)]


@dataclass(frozen=True)
class _Backscatter:
    image: ProductImage
    with_adc: bool
    options: Options
    known: tuple[Notice, ...]

    def __call__(self, rows: range, columns: range) -> Pixels:
        area, options = _spanned(rows, columns), self.options
        scene = self.image.scene(area, options.clamp_latitude, is_part=True)
        values = np.empty((len(rows), len(columns)), np.float32)
        for row, strip in scene.calibrated(self.with_adc, options.quantity if options.height is None else "beta0"):
            first = -((rows[0] - row) // rows.step)
            wanted = strip[rows[0] + first * rows.step - row :: rows.step, :: columns.step]
            values[first : first + len(wanted)] = wanted
        for chosen, ground in _at_height(self.image, options, rows):
            values[chosen] *= ground.from_beta0(options.quantity)[0, columns]
        _emit_warnings(notice for notice in scene.swath.warnings if notice not in self.known)
        return in_decibels(values) if options.db else values


def _spanned(rows: range, columns: range) -> Area:
    return Area(columns[0], rows[0], columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])


def _at_height(image: ProductImage, options: Options, rows: range) -> Iterator[tuple[Any, Ground]]:
    """Which of the rows lie in each strip, and its ground. They are the whole image's, so chunks change no value."""
    if elevation := Elevation(options):
        swath = image.scene(clamp_latitude=options.clamp_latitude, is_part=True).swath
        spacing, span = image.ground_spacing_m(float(swath.geometry.incidence_angle.mean())), (options.height,) * 2
        terrain = Terrain(image.geolocation, image.extent, elevation, span, [swath], (1, 1), spacing, with_slope=False)
        listed = np.array(rows)
        for segment, strip in terrain.strips():
            if (chosen := (listed >= strip.start) & (listed < strip.stop)).any():
                yield chosen, terrain.ground(segment, strip)


def _emit_warnings(notices: Iterable[Notice]) -> None:
    # On a cluster's worker, only Dask's own function reaches the user.
    warn = getattr(sys.modules.get("distributed"), "warn", warnings.warn)
    for notice in notices:
        warn(f"[{notice.code}] {notice.message}", CalkbWarning)


def _incidence(image: ProductImage, options: Options, rows: range, columns: range) -> Pixels:
    track = AlongTrack(Swath(image.resolution, column_geometry(image.resolution, np.array(columns))), columns)
    angles = track.following(attrgetter("geometry.incidence_angle"))
    values = np.array([angles(*track.place_of(row)) for row in rows])
    for chosen, ground in _at_height(image, options, rows):
        values[chosen] = np.degrees(ground.incidence[0, columns])
    return values


def _place(image: ProductImage, height: float | None, part: int, rows: range, columns: range) -> Vector:
    return image.geolocation.places(np.array(rows, float), np.array(columns, float), height)[part]


def _spatial_reference(job: SceneJob) -> Variable[Any, Any] | None:
    """CF's attributes describe the latitudes and longitudes. rioxarray and GDAL go by `spatial_ref` instead."""
    from rasterio.crs import CRS

    wkt, miss_m = image_crs(job.image.geolocation, job.elevation.height)
    advice = "Warp it by its latitude and longitude, or make the map with `calibrate`."
    if miss_m > _LARGEST_MISS_M:
        job.swath.warn("advisory", f"No CRS fits this image, which may have a gap, so the dataset has none. {advice}")
        return None
    if miss_m > max(job.spacing_m):
        job.swath.warn("advisory", f"The dataset's CRS places its pixels only to within {miss_m:.0f} m. {advice}")
    attributes = {
        "grid_mapping_name": "latitude_longitude",
        "crs_wkt": CRS.from_epsg(4326).to_wkt(),
        "spatial_ref": wkt,
        # Without this attribute, GDAL reads a netCDF from the last row up. It would go stale in a slice, so it has
        # tabs, which GDAL does not parse. GDAL then warps by the latitudes and longitudes.
        "GeoTransform": "-0.5\t1\t0\t-0.5\t0\t1",
    }
    return Variable((), 0, attributes)


def open_scene(product: ProductLike, kb: EditionLike = None, **given: Any) -> Dataset:
    if (
        for_files := given.keys()
        & {*options_for("calibrate"), "quicklook", "overwrite"} - options_for("dataset").keys()
    ):
        raise InvalidFact(
            f"{min(for_files)} is for the files that `calkb.calibrate` writes. A dataset keeps the radar's geometry."
        )
    options = Options.parse("dataset", {name: given.pop(name, None) for name in options_for("dataset")})
    facts = {name: value for name, value in given.items() if name not in _DECODERS}
    job = SceneJob(as_reading(product, facts), kb, options, on_a_map=False)
    image, geolocation, options.height = job.image, job.image.geolocation, job.elevation.height
    # `auto` is one decision for the whole scene, so it cannot wait for a slice.
    job.adc_applied, shape = job.scenes[0].needs_adc(options.adc), (image.layout.rows, image.layout.columns)
    for scene in job.scenes:
        scene.calibrated(job.adc_applied, options.quantity)
        for row in (0, shape[0] - 1):
            scene.track.swath_at(scene.track.place_of(row)[0]).gain()
        job.swath.extend(scene.swath.warnings)
    image.warn_of_checksum(job.scenes[0])
    if not geolocation:
        job.swath.warn("advisory", "The product has no geolocation, so the dataset has no latitude or longitude.")

    reference = _spatial_reference(job) if geolocation and find_spec("rasterio") else None
    chunks = {"row": min(shape[0], max(1, _PIXELS_IN_A_CHUNK // shape[1])), "column": shape[1]}
    encoding = {"preferred_chunks": chunks, "calkb_recipe": job.recipe}

    def variable(
        name: str, dtype: type, compute: Callable[[range, range], Any], **attributes: str
    ) -> Variable[Any, Any]:
        data = indexing.LazilyIndexedArray(_Lazy(shape, dtype, compute))
        mapping = {"grid_mapping": "spatial_ref"} if reference is not None else {}
        return _Variable(_DIMENSIONS, data, _NAMES[name] | attributes | mapping, encoding)

    variables = {}
    for one, band in zip(job.images, job.bands, strict=True):
        compute = _Backscatter(one, job.adc_applied, options, job.swath.warnings)
        attributes = {"units": "dB" if options.db else "1", "polarisation": one.polarisation or "unknown"}
        variables[band.name.split()[0]] = backscatter = variable(options.quantity, np.float32, compute, **attributes)
        if options.db:  # CF's standard name implies linear units
            backscatter.attrs.pop("standard_name", None)
    variables["incidence_angle"] = variable("incidence_angle", np.float32, partial(_incidence, image, options))
    coordinates: dict[str, Any] = {
        name: (name, np.arange(size), {"axis": axis, "units": "1"})
        for name, size, axis in zip(_DIMENSIONS, shape, "YX", strict=True)
    }
    for part, name in enumerate(("latitude", "longitude") if geolocation else ()):
        coordinates[name] = variable(name, np.float64, partial(_place, image, options.height, part))
    if acquired := job.resolution.product.acquisition_time:
        coordinates["time"] = np.datetime64(start_of(acquired).replace(tzinfo=None), "ns")
    if image.polarisation and not options.all_polarisations:
        coordinates["polarisation"] = image.polarisation
    if reference is not None:
        coordinates["spatial_ref"] = reference
    tags = {name.lower(): text for name, text in provenance(job).items()}
    _emit_warnings(job.swath.warnings)
    return Dataset(variables, coordinates, {"Conventions": "CF-1.11", "source": f"calkb {__version__}", **tags})
