"""Which files of a download hold the heights, by their names."""

from __future__ import annotations

import os
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable

from calkb.files.read_errors import translating_read_errors

_ENDING = r"\.(?:tiff?|vrt|hgt|hgt\.gz|nc|grd|dt[012]|dem|wgs84|asc|bil|flt)$"
_RASTER = re.compile(_ENDING, re.IGNORECASE)
# Masks, counts of scenes, errors and quicklooks; then TanDEM-X's amplitudes and further masks.
_AUXILIARY = re.compile(
    r"(?:[_.](?:num|swb|msk|stk|edm|flm|hem|wbm|srcmask|ql\w*)|[ew]\d{3}_(?:amp|am2|com|cov|lsm|wam|lcm))\.tiff?$",
    re.IGNORECASE,
)
_TILE = re.compile(r".*?[ns]\d{2,3}(?:_\d\d_)?[ew]\d{3}", re.IGNORECASE)
_CALLED_HEIGHTS = re.compile(rf"[_.](?:dem|dsm|dtm|edem_egm|edem_w84)(?:{_ENDING}|$)", re.IGNORECASE)
_DATUM = re.compile(r"(?P<ellipsoid>\.wgs84|_w84(?=\.))|_egm(?=\.)", re.IGNORECASE)
_ZIPPED_TILE = re.compile(rf"(?:{_TILE.pattern}|srtm_\d\d_\d\d|\.hgt|dem).*\.zip$", re.IGNORECASE)
_IN_A_ZIP = re.compile(r"\.zip(?=/)", re.IGNORECASE)


def may_hold_heights(path: str) -> bool:
    return bool(_RASTER.search(path) or _ZIPPED_TILE.search(os.path.basename(path)))


def is_raster(path: str) -> bool:
    name = os.path.basename(path)
    return bool(_RASTER.search(name)) and not (_AUXILIARY.search(name) or name.startswith("."))


def is_zip(path: str) -> bool:
    return path.lower().endswith(".zip") and os.path.isfile(path)


def rasters_in_zip(path: str) -> list[str]:
    """The rasters in a zip, each as ZIP/NAME."""
    with translating_read_errors(path), zipfile.ZipFile(path) as archive:
        return [f"{path}/{name}" for name in sorted(archive.namelist()) if is_raster(name)]


def zip_and_name(path: str) -> tuple[str, str] | None:
    """The two parts of ZIP/NAME. None for any other path."""
    parts = ((path[: found.end()], path[found.end() + 1 :]) for found in _IN_A_ZIP.finditer(path))
    return next((pair for pair in parts if os.path.isfile(pair[0])), None)


def file_holding(path: str) -> str:
    return (zip_and_name(path) or (path,))[0]


def is_called_ellipsoidal(path: str) -> bool:
    """ISCE adds .wgs84 when it moves a DEM onto the ellipsoid, and TanDEM-X writes _W84."""
    return any(found["ellipsoid"] for found in _DATUM.finditer(os.path.basename(path)))


def heights_among(paths: Iterable[str], above_geoid: bool) -> list[str]:
    """The files that hold heights. A tile's other layers are left out, and so is one of two datums."""
    names = {path: os.path.basename(path).lower() for path in paths}
    tiles = {path: found[0] for path, name in names.items() if (found := _TILE.match(name))}
    called_heights = {path for path in tiles if _CALLED_HEIGHTS.search(names[path])}
    settled = {tiles[path] for path in called_heights}
    kept = [path for path in names if path in called_heights or tiles.get(path) not in settled]
    datums = defaultdict(set)
    for path in kept:
        datums[_DATUM.sub("", names[path])].add(is_called_ellipsoidal(path))
    return [
        path
        for path in kept
        if len(datums[_DATUM.sub("", names[path])]) == 1 or is_called_ellipsoidal(path) != above_geoid
    ]
