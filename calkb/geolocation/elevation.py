"""The ground's height above the ellipsoid: one number, or a DEM plus the geoid."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from calkb.arrays import Array
from calkb.errors import InvalidFact, Notice, OutOfRange, shown
from calkb.facts.numbers import parse_number
from calkb.files.outputs import require_extra
from calkb.files.read_errors import MIB, printable, translating_read_errors
from calkb.geolocation.lattice import Lattice
from calkb.geolocation.locating import checked
from calkb.geolocation.mosaic import Mosaic
from calkb.options import Options
from calkb.records.run import InputFile

_LARGEST_GEOID_M = 150
_CHECKED_BYTES = 16 * MIB
_MOST_FILES_CHECKED = 64  # of a VRT's own, which may be thousands


class Elevation:
    """The ground's height, from the options height, dem and geoid. It is false if none is given."""

    def __init__(self, options: Options) -> None:
        if options.height is not None and options.dem is not None:
            raise InvalidFact("Give height or dem, not both.", "height")
        if options.dem is None and (options.geoid is not None or options.no_slope or options.sea_level):
            raise InvalidFact(
                "geoid, no_slope and sea_level go with a dem. Give height in metres above the ellipsoid.", "dem"
            )
        self.height = None if options.height is None else float(checked("height", options.height))
        self.dem: Mosaic | None = None
        self.geoid: Mosaic | float | None = None
        self._checksums: dict[str, InputFile] = {}
        self.compared_tiles: dict[tuple[str, str], Notice | None] = {}
        if options.dem is None:
            return
        require_extra("raster", "rasterio", "A DEM")
        with suppress(ValueError):
            self.geoid = None if options.geoid is None else parse_number(options.geoid)
        geoid_paths = _paths("geoid", options.geoid) if options.geoid is not None and self.geoid is None else []
        not_a_tile = next(iter(geoid_paths), None)
        self.dem = Mosaic(
            "dem",
            _paths("dem", options.dem),
            sea_level=options.sea_level,
            not_a_tile=not_a_tile,
            above_geoid=bool(geoid_paths or self.geoid),
        )
        if geoid_paths:
            self.geoid = Mosaic("geoid", geoid_paths, holds_rim=True)

    def __bool__(self) -> bool:
        return self.height is not None or self.dem is not None

    def __str__(self) -> str:
        if self.dem is None:
            return f"at a height of {self.height:g} m above the WGS84 ellipsoid"
        geoid = self.geoid.name if isinstance(self.geoid, Mosaic) else f"{self.geoid or 0:g} m"
        return f"at the heights of {self.dem.name}, plus a geoid of {geoid}"

    @property
    def _rasters(self) -> list[Mosaic]:
        return [one for one in (self.dem, self.geoid) if isinstance(one, Mosaic)]

    @property
    def files(self) -> list[str]:
        """All that belong to the DEM and the geoid."""
        return [file for raster in self._rasters for file in raster.files if os.path.exists(file)]

    @property
    def used_files(self) -> list[str]:
        layouts = [layout for raster in self._rasters for layout in raster.used]
        files = dict.fromkeys(file for layout in layouts for file in layout.files[:_MOST_FILES_CHECKED])
        return list(filter(os.path.exists, files))

    @property
    def inputs(self) -> tuple[InputFile, ...]:
        """A raster has no header of a fixed size, so the checksum is of its start."""
        for file in set(self.used_files) - self._checksums.keys():
            with translating_read_errors(file), open(file, "rb") as stream:
                self._checksums[file] = InputFile.of(printable(os.path.basename(file)), stream.read(_CHECKED_BYTES))
        return tuple(self._checksums[file] for file in self.used_files)

    def sample(self, normals: Array, lattice: Lattice, spacing_m: float) -> Array:
        """As `Mosaic.sample`, for a DEM."""
        assert self.dem
        return self.with_geoid(self.dem.sample(normals, lattice, spacing_m), normals, lattice)

    def with_geoid(self, heights: Array, normals: Array, lattice: Lattice) -> Array:
        """The geoid is smooth, so it is read at the nodes alone."""
        if isinstance(self.geoid, Mosaic):
            padded = np.pad(normals, ((0, 1), (0, 1), (0, 0)), "edge")
            geoid = lattice.expand(self.geoid.sample(padded, Lattice(normals.shape[:2], (1, 1)), 0))
            if (np.isnan(geoid) & ~np.isnan(heights)).any():
                raise OutOfRange(
                    f"The geoid {self.geoid.name} does not cover all the ground that the DEM does.", "geoid"
                )
        else:
            geoid = np.asarray(self.geoid or 0, np.float32)
        if (np.abs(geoid) > _LARGEST_GEOID_M).any():
            raise OutOfRange(
                f"The geoid passes ±{_LARGEST_GEOID_M} m, which is too much for a geoid. Is it a DEM?", "geoid"
            )
        return np.asarray(heights + geoid)


def _paths(field: str, given: object) -> list[str]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    if not listed or not all(isinstance(one, str | os.PathLike) for one in listed):
        raise InvalidFact(f"{field}: {shown(given)} is not the path of a raster.", field)
    return [str(os.fspath(one)) for one in listed if isinstance(one, str | os.PathLike)]
