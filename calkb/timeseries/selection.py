"""Find the products that may cover a place, in folders, archives and catalogs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
from sqlite_utils import Database

from calkb.arrays import Array
from calkb.catalog.database import empty_catalog, open_database
from calkb.catalog.file_finder import UNITS_WITHOUT_FOOTPRINTS, FileFinder, FileState, ScanUnit
from calkb.catalog.footprints import MEAN_EARTH_RADIUS_M, Footprint
from calkb.catalog.scanning import readings_of
from calkb.catalog.staleness import a_new_product
from calkb.errors import InvalidDatabase, Notice, UnreadableProduct, WarningCode
from calkb.files.databases import identify
from calkb.files.outputs import PathLike, same_file
from calkb.files.read_errors import printable
from calkb.geolocation.geodesy import length, normal_of
from calkb.products.inputs import ProductLike, as_reading
from calkb.products.reading import Reading
from calkb.timeseries.places import Place


@dataclass
class Elsewhere:
    """The products that lie elsewhere: their centres, and how many cover the place with lat and lon swapped."""

    centres: list[Array] = field(default_factory=list)
    at_swapped_place: int = 0

    def __len__(self) -> int:
        return sum(map(len, self.centres))

    def add(self, footprint: Footprint, place: Place) -> None:
        self.centres.append(normal_of([footprint.latitude], [footprint.longitude]))
        self.at_swapped_place += place.may_lie_in(footprint, place.swapped_centre)

    def extend(self, other: Elsewhere) -> None:
        self.centres += other.centres
        self.at_swapped_place += other.at_swapped_place


class Selection:
    """The products that may show a place.

    `units` are the files to open. `readings` are products that were given already read, or cannot be reached.
    """

    def __init__(self, sources: Iterable[ProductLike], place: Place) -> None:
        self.units: dict[str, ScanUnit] = {}
        self.readings: list[Reading] = []
        self.paths: set[str] = set()
        self.elsewhere = Elsewhere()
        self.warnings = list[Notice]()
        self._place = place
        catalogs = {}
        for source in sources:
            if not isinstance(source, str | os.PathLike):
                self.readings.append(as_reading(source))
            elif os.path.isfile(path := os.path.realpath(source)) and _is_database(path):
                catalogs[path] = source
            elif os.path.isfile(path) or os.path.isdir(path):
                self.paths.add(path)
            else:
                self._cannot_reach(printable(path), f"{printable(path)} does not exist, or is not a file or folder.")
        with closing(empty_catalog()) as nothing_known:
            finder = FileFinder(nothing_known, "")
            self.units |= {unit.key: unit for unit in finder.units(self.paths)}
        for path, why in finder.unseen.items():
            self._cannot_reach(path, why)
        self._catalogs = list(catalogs.values())
        for name in self._catalogs:
            with open_database(name, write=False) as catalog:
                self._add_catalog(printable(os.fspath(name)), catalog)

    def product_files_at(self, target: PathLike) -> Iterator[str]:
        """The files of the products that may be at this path. A folder also holds others, such as earlier outputs."""
        for reading in self.readings:
            yield from reading.files
        yield from self._catalogued_files(target)
        for unit in self.units.values():
            paths = [state.path for state in unit.files]
            if any(same_file(path, target) for path in paths) and readings_of(unit):
                yield from paths

    def _catalogued_files(self, target: PathLike) -> Iterator[str]:
        real = os.path.realpath(target)
        for name in self._catalogs:
            with open_database(name, write=False) as db:
                query = "SELECT 1 FROM files JOIN products USING (unit) WHERE path = ?"
                if db.execute(query, [printable(real)]).fetchone():
                    yield real

    def _cannot_reach(self, path: str, why: str) -> None:
        self.readings.append(Reading(path, problem=UnreadableProduct(why)))

    def _add_catalog(self, name: str, db: Database) -> None:
        keys = [unit for (unit,) in db.execute(UNITS_WITHOUT_FOOTPRINTS)]
        if keys:
            message = (
                f"{name} has no footprints yet for {len(keys)} of its products, so all of those were opened. "
                "Run `calkb scan` on their folders again to add them."
            )
            self.warnings.append(Notice(WarningCode.ADVISORY, message))
        if new := a_new_product(db):
            message = f"{name} lacks products that lie beside its own, such as {new}, so they are left out."
            self.warnings.append(Notice(WarningCode.ADVISORY, f"{message} Run `calkb scan` again to add them."))
        joined = "FROM footprints JOIN products USING (location)"
        keys += [unit for (unit,) in db.execute(f"SELECT unit {joined} WHERE outline IS NULL")]
        circles = (
            "SELECT rowid, latitude, longitude, radius_m, lowest_m, highest_m FROM footprints WHERE outline NOT NULL"
        )
        ids, latitudes, longitudes, radii, lowest, highest = np.fromiter(db.execute(circles), np.dtype((float, 6))).T
        centres = normal_of(latitudes, longitudes)
        reach = radii + self._place.reach_m(lowest, highest)

        def units_at(centre: Array) -> list[str]:
            near = ids[MEAN_EARTH_RADIUS_M * length(centres - centre) <= reach]
            query = f"SELECT unit, footprints.* {joined} WHERE footprints.rowid = ?"
            rows = (row for one in near for row in db.query(query, [int(one)]))
            return [row["unit"] for row in rows if self._place.may_lie_in(Footprint.from_row(row), centre)]

        for key in [*keys, *units_at(self._place.centre)]:
            if key not in self.units:
                self.units[key] = _stored_unit(db, key)
        # What shares a unit with a chosen product is counted when that unit is opened.
        query = f"SELECT footprints.rowid {joined} WHERE unit = ?"
        opened = [one for key in self.units for (one,) in db.execute(query, [key])]
        swapped = sum(key not in self.units for key in units_at(self._place.swapped_centre))
        self.elsewhere.extend(Elsewhere([centres[~np.isin(ids, opened)]], swapped))


def _is_database(path: str) -> bool:
    """A damaged database counts, so that opening it gives its error. A file that may not be read does not."""
    try:
        return bool(identify(path)[0])
    except InvalidDatabase:
        return os.access(path, os.R_OK)


def _stored_unit(db: Database, key: str) -> ScanUnit:
    """With its files as they are now. One that is gone fails when it is opened."""
    files = []
    for (path,) in db.execute("SELECT path FROM files WHERE unit = ? ORDER BY path", [key]).fetchall() or [(key,)]:
        if not os.path.exists(path):  # the catalog escapes the bytes of a name that are not valid text
            path = re.sub(r"\\u(dc[0-9a-f]{2})", lambda escape: chr(int(escape[1], 16)), path)
        files.append(FileState(path, os.path.getsize(path) if os.path.exists(path) else None, 0))
    return ScanUnit(key, os.path.dirname(files[0].path), tuple(files))
