"""Write a table in the format that its name says: CSV, JSON, xlsx or Parquet."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import MAXYEAR, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from calkb.errors import InvalidFact, TooLarge
from calkb.files.outputs import PathLike, require_extra, scratch_folder
from calkb.files.read_errors import printable
from calkb.tabular import csv_cells
from calkb.tabular.chunks import rows_that_fit
from calkb.tabular.delimited import Row

if TYPE_CHECKING:
    import pyarrow as pa

_FORMATS = {".csv": "csv", ".json": "json", ".xlsx": "xlsx", ".parquet": "parquet", ".pq": "parquet"}
_PACKAGES = {"xlsx": "xlsxwriter", "parquet": "pyarrow"}
_OTHER_FORMATS = (
    "xls xlsm xlsb ods numbers tsv tab psv jsonl ndjson geojson xml html htm yaml yml toml md tex pdf doc docx odt "
    "feather arrow ipc orc avro pkl pickle npy npz nc h5 hdf5 mat dta sav rds db sqlite sqlite3 duckdb sql gpkg shp "
    "dbf tif tiff png svg gz tgz bz2 xz zst zip 7z tar"
)
_ROWS_IN_A_GROUP = 1 << 14
_MOST_XLSX_ROWS = 1 << 20
_MOST_XLSX_COLUMNS = 1 << 14
_LONGEST_XLSX_TEXT = 32767
_FIRST_XLSX_YEAR = 1901
_DATE_COLUMN_WIDTH = 19
# Each heading with its type: str, float, int, bool, date, or datetime in UTC.
Schema = Sequence[tuple[str, type]]


def format_of(path: PathLike, default: str = "csv") -> str:
    """The format that a file's ending names. An ending such as .txt gets the default."""
    ending = Path(path).suffix.lower()
    if ending[1:] in _OTHER_FORMATS.split():
        raise InvalidFact(f"calkb does not write {ending} files. End {path} in {', '.join(_FORMATS)}.", "output")
    found = _FORMATS.get(ending, default)
    if found in _PACKAGES:
        require_extra("tables", _PACKAGES[found], f"Writing {found}")
    return found


def distinct_headings(headings: Sequence[str]) -> list[str]:
    """Make the headings distinct, by adding its column's number to a repeated one."""
    taken = set(headings)
    distinct: dict[str, None] = {}
    for number, heading in enumerate(headings, 1):
        if heading in distinct:
            while heading in taken:
                heading = f"{heading} ({number})"
            taken.add(heading)
        distinct[heading] = None
    return list(distinct)


def write_table(path: Path, format: str, schema: Schema, rows: Iterable[Sequence[object]]) -> None:
    headings = [heading for heading, _ in schema]
    if format == "xlsx":
        if len(headings) > _MOST_XLSX_COLUMNS:
            message = f"The output has {len(headings)} columns, and Excel's limit is {_MOST_XLSX_COLUMNS}."
            raise TooLarge(f"{message} Write CSV or Parquet.", "output")
        _write_xlsx(path, itertools.chain([headings], rows))
    elif format == "parquet":
        write_parquet(path, _as_arrow(schema, iter(rows)))
    else:
        with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
            stream.writelines(csv_cells.line(row) + "\n" for row in itertools.chain([headings], rows))


def _write_xlsx(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Text is written as text, so that nothing becomes a formula, a link or a number."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    settings = {"constant_memory": True, "use_zip64": True, "remove_timezone": True}
    try:
        with scratch_folder(path) as scratch, Workbook(path, settings | {"tmpdir": scratch}) as book:
            sheet = book.add_worksheet("calkb")
            sheet.freeze_panes(1, 0)
            day_style = book.add_format({"num_format": "yyyy-mm-dd"})
            time_style = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
            date_columns = set()
            for row, cells in enumerate(rows):
                for column, cell in enumerate(map(_as_excel_holds_it, cells)):
                    if row >= _MOST_XLSX_ROWS or (isinstance(cell, str) and len(cell) > _LONGEST_XLSX_TEXT):
                        raise TooLarge(f"Row {row + 1} is past Excel's limits. Write CSV or Parquet.", "output")
                    if isinstance(cell, date):
                        sheet.write_datetime(row, column, cell, time_style if isinstance(cell, datetime) else day_style)
                        date_columns.add(column)
                    elif not isinstance(cell, str):
                        sheet.write(row, column, cell)
                    elif cell.startswith("<r>"):  # XlsxWriter would take it for markup
                        sheet.write_rich_string(row, column, cell[0], cell[1], cell[2:])
                    elif cell:
                        sheet.write_string(row, column, cell)
            for column in date_columns:  # Excel shows a date that does not fit as ####
                sheet.set_column(column, column, _DATE_COLUMN_WIDTH)
    except FileCreateError as error:
        raise error.args[0] from None


def _as_excel_holds_it(cell: object) -> str | float | date:
    """Excel has no time zones, no early dates, no infinity and only 15 digits. Such values become text."""
    if isinstance(cell, int) and abs(cell) < 10**15:
        return cell
    if isinstance(cell, float) and math.isfinite(cell):
        return cell
    is_in_another_zone = isinstance(cell, datetime) and cell.utcoffset()
    if isinstance(cell, date) and _FIRST_XLSX_YEAR <= cell.year <= MAXYEAR and not is_in_another_zone:
        return cell
    return printable(csv_cells.as_text(cell))


def _as_arrow(schema: Schema, rows: Iterator[Sequence[object]]) -> Iterator[pa.Table]:
    import pyarrow as pa

    types = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
    types |= {date: pa.date32(), datetime: pa.timestamp("us", "UTC")}
    names = distinct_headings([printable(heading) for heading, _ in schema])
    typed = pa.schema([(name, types[kind]) for name, (_, kind) in zip(names, schema, strict=True)])
    yield typed.empty_table()
    numbered: Iterator[Row] = ((number, list(cells), None) for number, cells in enumerate(rows))
    while piece := rows_that_fit(numbered, _ROWS_IN_A_GROUP):
        columns = zip(*(cells for _, cells, _ in piece), strict=True)
        yield pa.table(list(map(list, columns)), schema=typed)


def write_parquet(path: Path, pieces: Iterator[pa.Table]) -> None:
    from pyarrow.parquet import ParquetWriter

    first = next(pieces)
    with path.open("wb") as stream, ParquetWriter(stream, first.schema, write_page_checksum=True) as writer:
        for piece in itertools.chain([first], pieces):
            writer.write_table(piece)
