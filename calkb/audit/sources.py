"""What `affected` and `replay` are given: databases, records or series."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from contextlib import suppress

from calkb.errors import CalkbError, InvalidDatabase, InvalidFact, UnreadableProduct
from calkb.files.archives import first_bytes
from calkb.files.databases import identify
from calkb.files.members import local_file
from calkb.files.outputs import PathLike, command_line, paths_in
from calkb.files.read_errors import printable
from calkb.files.tiff_tags import SIGNATURE
from calkb.products.factfile import looks_like_facts
from calkb.products.reading import Reading
from calkb.products.results import read_record
from calkb.records import netcdf
from calkb.records.reading import IsASeries, read_series
from calkb.records.run import SavedSeries

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".pq", ".json")
_MARKS_OF_OURS = ("k_rule", "calibration_constant_db")
NO_RECORD = "It is not a file that calkb wrote about a product."


class IsATable(InvalidDatabase):
    """Raised for a table of results, which holds no record of its run."""


def listed(paths: PathLike | Iterable[PathLike]) -> list[str]:
    found = paths_in(paths)
    if not found:
        raise InvalidFact("Give a database, or at least one record.", "db")
    return found


def is_database(path: str) -> bool:
    """Whether to open this path as a database.

    That is done with anything that cannot be a record, since the attempt says what is wrong with it.
    """
    if not os.path.isfile(path) or identify(path)[0]:
        return True
    member = local_file(path)
    head = first_bytes(member)
    is_record = re.search(SIGNATURE, head) or re.search(netcdf.SIGNATURE, head) or looks_like_facts(member)
    return not (is_record or advice_for_table(path))


def record_in(path: str) -> Reading | SavedSeries | None:
    member = local_file(path)
    try:
        return read_record(member)
    except IsASeries:
        return read_series(member)


def record_at(path: str) -> Reading | SavedSeries:
    if (found := record_in(path)) is not None:
        return found
    if advice := advice_for_table(path):
        raise IsATable(f"{printable(path)}: {advice}")
    raise UnreadableProduct(f"{printable(path)} is not a database, and not a GeoTIFF, netCDF or JSON that calkb wrote.")


def advice_for_table(path: str) -> str | None:
    """If the file is a table that calkb wrote: which command would check it."""
    if not path.lower().endswith(_TABLE_ENDINGS):
        return None
    with local_file(path).open() as stream:
        is_batch_json = re.match(rb'\s*\{\s*"results"\s*:', stream.read(100))
    headings = [] if is_batch_json else _headings(path)
    if is_batch_json:
        advice = "run `calkb batch` on its input again, and compare"
    elif "calibration_constant_db" in headings:
        advice = "run `calkb gains` again with `-o OUT.json`. That JSON can be replayed"
    elif "orbit_state" in headings and "k_rule" in headings:
        advice = "run `calkb series` again with `-o OUT.json`. That JSON can be replayed"
    elif "k_rule" in headings:
        flags = ["--sigma0"] if "sigma0_db" in headings else []
        flags += ["--was", "OLD_EDITION"] if "correction_db" in headings else []
        command = command_line("calkb", "batch", printable(path), *flags, "--kb")
        advice = f"run `{command} EDITION` with your other options, and compare"
    else:
        return None
    return f"It is a table of results, with no record of its run. To check it, {advice}."


def _headings(path: str) -> list[str]:
    from calkb.tabular.tables import open_table

    with (
        suppress(CalkbError),
        open_table(path, lambda heading: heading if heading in _MARKS_OF_OURS else None, "") as table,
    ):
        return table.headings
    return []
