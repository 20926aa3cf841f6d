"""Read a GeoPackage, a shapefile or KML as GeoJSON. Needs pyogrio, from the `vector` extra."""

from __future__ import annotations

import os
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from calkb.errors import InvalidFact, TooLarge, UnreadableProduct
from calkb.files.outputs import require_extra
from calkb.files.read_errors import MIB, printable, translating_read_errors
from calkb.frozen import Json

MOST_FEATURES = 100_000
_LARGEST_FILE = 256 * MIB
_SETTINGS_LOCK = threading.Lock()
_ENDINGS = (".gpkg", ".shp", ".zip", ".kml", ".kmz", ".fgb")


def _split(path: str) -> tuple[str, str | None]:
    """FILE#LAYER picks a layer."""
    file, mark, layer = path.rpartition("#")
    return (file, layer) if mark and not os.path.exists(path) else (path, None)


def is_vector_file(path: str) -> bool:
    return _split(path)[0].lower().endswith(_ENDINGS)


def read_vector_file(path: str) -> tuple[Json, str]:
    """A FeatureCollection, and its CRS."""
    require_extra("vector", "pyogrio", "An area that is not GeoJSON")
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import ShapelyError

    file, layer = _split(path)
    name = printable(file)
    try:
        with _without_pictures():
            return _read(name, _source(name, file), layer)
    except (DataSourceError, DataLayerError, ShapelyError, UnicodeError, NotImplementedError) as error:
        raise UnreadableProduct(f"area: {name} cannot be read: {error}", "area") from None


@contextmanager
def _without_pictures() -> Iterator[None]:
    """GDAL would give a KML's GroundOverlay as a polygon."""
    import pyogrio

    setting = "LIBKML_READ_GROUND_OVERLAY"
    with _SETTINGS_LOCK:
        before = pyogrio.get_gdal_config_option(setting)
        pyogrio.set_gdal_config_options({setting: False})
        try:
            yield
        finally:
            pyogrio.set_gdal_config_options({setting: before})


def _source(name: str, file: str) -> str:
    """What GDAL should open, once it is known to be within the limit."""
    source = os.path.abspath(file)
    with translating_read_errors(name):
        size = os.path.getsize(file)
        if file.lower().endswith((".zip", ".kmz")):
            with zipfile.ZipFile(file) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
                names = [one for one in archive.namelist() if not os.path.basename(one).startswith(".")]
            inside = [one for one in names if one.lower().endswith(_ENDINGS)]
            if len(inside) != 1:
                raise InvalidFact(f"area: {name} holds {len(inside)} vector files, not one. Unpack it.", "area")
            source = f"/vsizip/{{{source}}}/{inside[0]}"
    if size > _LARGEST_FILE:
        raise TooLarge(f"area: {name} is larger than {_LARGEST_FILE // MIB} MiB, the limit for an area.", "area")
    return source


def _read(name: str, source: str, wanted: str | None) -> tuple[Json, str]:
    import pyogrio
    import shapely

    layers = [layer for layer, geometry in pyogrio.list_layers(source) if geometry]
    is_kml = source.lower().endswith(".kml")  # whose layers are only folders
    chosen = [layer for layer in layers if wanted in (None, layer)]
    if not chosen or (len(chosen) > 1 and not is_kml):
        listed = ", ".join(layers) or "none"
        raise InvalidFact(f"area: the layers of {name} are: {listed}. Pick one, as FILE#LAYER.", "area")
    features: list[Json] = []
    for layer in chosen:
        about, ids, geometries, columns = pyogrio.raw.read(
            source, layer=layer, max_features=MOST_FEATURES + 1, return_fids=True
        )
        if not about["crs"] or "undefined" in about["crs"].lower():
            raise InvalidFact(f"area: {name} has no CRS. A shapefile needs its .prj beside it.", "area")
        values = {field: column.tolist() for field, column in zip(about["fields"], columns, strict=True)}
        # A GIS shows the features' numbers as a column. A KML's start again in each folder.
        id_column = pyogrio.read_info(source, layer=layer).get("fid_column") or "fid"
        if not is_kml and id_column.lower() not in map(str.lower, values):
            values[id_column] = ids.tolist()
        for index, geometry in enumerate(shapely.from_wkb(geometries)):
            properties = {field: column[index] for field, column in values.items()}
            shape = None if geometry is None or geometry.is_empty else geometry.__geo_interface__
            features.append({"type": "Feature", "properties": properties, "geometry": shape})
    return {"type": "FeatureCollection", "features": features}, about["crs"]
