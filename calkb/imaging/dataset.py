"""A scene as a lazy xarray Dataset."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from xarray import Dataset, Variable
from xarray.backends import BackendArray
from xarray.core import indexing

from calkb.errors import CalkbWarning, InvalidFact, Notice
from calkb.imaging.calibration import SceneJob
from calkb.imaging.geolocation import control_points, places_of
from calkb.imaging.opening import ProductImage
from calkb.options import Options, options_for
from calkb.products.sources import ProductLike, gather
from calkb.radiometry.adc import Pixels
from calkb.radiometry.geometry import Vector, column_geometry
from calkb.radiometry.scene import Area, in_decibels
from calkb.radiometry.swath import Swath
from calkb.radiometry.track import AlongTrack
from calkb.resolver.loading import EditionLike
from calkb.version import __version__

_DIMENSIONS = ("row", "column")
_PIXELS_IN_A_CHUNK = 1 << 24
_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters", "use_cftime")
_NAMES = {
    "sigma0": {
        "long_name": "backscattering coefficient σ0",
        "standard_name": "surface_backwards_scattering_coefficient_of_radar_wave",
    },
    "beta0": {"long_name": "radar brightness β0"},
    "gamma0": {"long_name": "backscatter γ0, on the ellipsoid"},
    "incidence_angle": {
        "long_name": "incidence angle on the ellipsoid",
        "standard_name": "angle_of_incidence",
        "units": "degree",
    },
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}


class _Variable(Variable):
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
    quantity: str
    db: bool
    clamp_latitude: bool
    known: tuple[Notice, ...]

    def __call__(self, rows: range, columns: range) -> Pixels:
        area = Area(columns[0], rows[0], columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])
        scene = self.image.scene(area, self.clamp_latitude, is_part=True)
        values = np.empty((len(rows), len(columns)), np.float32)
        for row, strip in scene.calibrated(self.with_adc, self.quantity):
            first = -((rows[0] - row) // rows.step)
            wanted = strip[rows[0] + first * rows.step - row :: rows.step, :: columns.step]
            values[first : first + len(wanted)] = wanted
        _tell(notice for notice in scene.swath.warnings if notice not in self.known)
        return in_decibels(values) if self.db else values


def _tell(notices: Iterable[Notice]) -> None:
    # On a cluster's worker, only Dask's own function reaches the user.
    warn = getattr(sys.modules.get("distributed"), "warn", warnings.warn)
    for notice in notices:
        warn(f"[{notice.code}] {notice.message}", CalkbWarning)


def _incidence(image: ProductImage, rows: range, columns: range) -> Pixels:
    track = AlongTrack(Swath(image.resolution, column_geometry(image.resolution, np.array(columns))), columns)
    angles = track.following(attrgetter("geometry.incidence_angle"))
    return np.array([angles(*track.place_of(row)) for row in rows])


def _place(points: Vector, part: int, rows: range, columns: range) -> Vector:
    return places_of(points, np.array(columns, float), np.array(rows, float))[part]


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
    job = SceneJob(gather(product, facts), kb, options)
    image, scene = job.image, job.scene
    # `auto` is one decision for the whole scene, so it cannot wait for a slice.
    with_adc, shape = scene.needs_adc(job.adc), (image.layout.rows, image.layout.columns)
    scene.calibrated(with_adc, job.quantity)
    for row in (0, shape[0] - 1):
        scene.track.swath_at(scene.track.place_of(row)[0]).gain()
    image.warn_of_checksum(scene)
    if not len(points := control_points(image)):
        scene.swath.warn("advisory", "The product has no geolocation, so the dataset has no latitude or longitude.")

    def variable(
        name: str, dtype: type, compute: Callable[[range, range], Any], **attributes: str
    ) -> dict[str, Variable]:
        chunks = {"row": min(shape[0], max(1, _PIXELS_IN_A_CHUNK // shape[1])), "column": shape[1]}
        data = indexing.LazilyIndexedArray(_Lazy(shape, dtype, compute))
        return {
            name: _Variable(
                _DIMENSIONS, data, _NAMES[name] | attributes, {"preferred_chunks": chunks, "calkb_recipe": job.recipe}
            )
        }

    backscatter = _Backscatter(image, with_adc, job.quantity, job.db, scene.swath.clamp_latitude, scene.swath.warnings)
    variables = variable(job.quantity, np.float32, backscatter, units="dB" if job.db else "1")
    variables[job.quantity].attrs["polarisation"] = image.polarisation or "unknown"
    if job.db:  # CF's standard name implies linear units
        variables[job.quantity].attrs.pop("standard_name", None)
    variables |= variable("incidence_angle", np.float32, partial(_incidence, image))
    coordinates: dict[str, Any] = {name: np.arange(size) for name, size in zip(_DIMENSIONS, shape, strict=True)}
    for part, name in enumerate(("latitude", "longitude") if len(points) else ()):
        coordinates |= variable(name, np.float64, partial(_place, points, part))
    tags = {name.lower(): text for name, text in job.provenance(with_adc).items()}
    _tell(scene.swath.warnings)
    return Dataset(variables, coordinates, {"Conventions": "CF-1.11", "source": f"calkb {__version__}", **tags})
