"""Write a table in the format that its name says: CSV, JSON, xlsx or Parquet."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from calkb.errors import InvalidFact, TooLarge
from calkb.files.outputs import PathLike, require_extra
from calkb.files.read_errors import printable
from calkb.tabular import csv_cells

_FORMATS = {".csv": "csv", ".json": "json", ".xlsx": "xlsx", ".parquet": "parquet", ".pq": "parquet"}
_PACKAGES = {"xlsx": "xlsxwriter", "parquet": "pyarrow"}
_OTHER_FORMATS = (
    "xls xlsm xlsb ods numbers tsv tab psv jsonl ndjson geojson xml html htm yaml yml toml md tex pdf doc docx odt "
    "feather arrow ipc orc avro pkl pickle npy npz nc h5 hdf5 mat dta sav rds db sqlite sqlite3 duckdb sql gpkg shp "
    "dbf tif tiff png svg gz tgz bz2 xz zst zip 7z tar"
)
_ROWS_IN_A_GROUP = 1 << 14
_MOST_XLSX_ROWS, _LONGEST_XLSX_TEXT = 1 << 20, 32767
# Each heading with its type: str, float, int or bool.
Schema = Sequence[tuple[str, type]]


def format_of(path: PathLike, default: str = "csv") -> str:
    """An ending that names no format, such as .txt, gets the default."""
    ending = Path(path).suffix.lower()
    if ending[1:] in _OTHER_FORMATS.split():
        raise InvalidFact(f"calkb does not write {ending} files. End {path} in {', '.join(_FORMATS)}.", "output")
    found = _FORMATS.get(ending, default)
    if found in _PACKAGES:
        require_extra("tables", _PACKAGES[found], f"Writing {found}")
    return found


def distinct_headings(headings: Iterable[str]) -> list[str]:
    keys: list[str] = []
    for heading in headings:
        keys.append(heading if heading not in keys else f"{heading} ({len(keys) + 1})")
    return keys


def write_table(path: Path, format: str, schema: Schema, rows: Iterable[Sequence[Any]]) -> None:
    headings = [heading for heading, _ in schema]
    if format == "xlsx":
        _write_xlsx(path, itertools.chain([headings], rows))
    elif format == "parquet":
        write_parquet(path, _as_arrow(schema, iter(rows)))
    elif format == "json":
        path.write_text(json.dumps([dict(zip(headings, row, strict=True)) for row in rows], indent=2) + "\n")
    else:
        with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
            stream.writelines(csv_cells.line(row) + "\n" for row in itertools.chain([headings], rows))


def _write_xlsx(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Text is written as text, so that nothing becomes a formula, a link or a number."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    try:
        with Workbook(path, {"constant_memory": True, "use_zip64": True}) as book:
            sheet = book.add_worksheet("calkb")
            sheet.freeze_panes(1, 0)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    if type(cell) in (bool, float) or (type(cell) is int and abs(cell) < 10**15):
                        cell = cell if math.isfinite(cell) else csv_cells.as_text(cell)
                    else:
                        cell = printable(csv_cells.as_text(cell))
                    if row >= _MOST_XLSX_ROWS or (type(cell) is str and len(cell) > _LONGEST_XLSX_TEXT):
                        raise TooLarge(f"Row {row + 1} is past Excel's limits. Write CSV or Parquet.", "output")
                    if type(cell) is str and cell.startswith("<r>"):  # XlsxWriter would take it for markup
                        sheet.write_rich_string(row, column, cell[0], cell[1], cell[2:])
                    elif cell != "":
                        (sheet.write_string if type(cell) is str else sheet.write)(row, column, cell)
    except FileCreateError as error:
        raise error.args[0] from None


def _as_arrow(schema: Schema, rows: Iterator[Sequence[Any]]) -> Iterator[Any]:
    import pyarrow as pa

    types = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
    names = distinct_headings(heading for heading, _ in schema)
    typed = pa.schema([(name, types[kind]) for name, (_, kind) in zip(names, schema, strict=True)])
    yield typed.empty_table()
    while piece := list(itertools.islice(rows, _ROWS_IN_A_GROUP)):
        yield pa.table([list(column) for column in zip(*piece, strict=True)], schema=typed)


def write_parquet(path: Path, pieces: Iterator[Any]) -> None:
    from pyarrow.parquet import ParquetWriter

    first = next(pieces)
    with path.open("wb") as stream, ParquetWriter(stream, first.schema, write_page_checksum=True) as writer:
        for piece in itertools.chain([first], pieces):
            writer.write_table(piece)
