"""The sheets of Excel's binary formats, xls and xlsb. Needs the `tables` extra."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from datetime import date
from typing import IO, Any
from zipfile import ZipFile

from calkb.files.outputs import require_extra
from calkb.frozen import iso
from calkb.tabular.sheets import StoredDate, number_cell, unreadable
from calkb.tabular.xml_workbooks import NewSheet, serial_date

# Record types of [MS-XLSB], section 2.3.2.
_ROW = 0
_ERRORS = (3, 11)
_VALUES = range(2, 12)
_SHEET = 156
_MERGE = 176
_MOST_XLSB_CELLS = 5_000_000


def read_xls(stream: IO[bytes], new_sheet: NewSheet) -> None:
    require_extra("tables", "xlrd", "Reading an xls workbook")
    import xlrd

    settings = {"on_demand": True, "ragged_rows": True, "formatting_info": True, "logfile": io.StringIO()}
    book = xlrd.open_workbook(file_contents=stream.read(), **settings)

    def text(row: int, column: int, cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return unreadable(row, column, xlrd.error_text_from_code.get(cell.value, "#N/A"))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return serial_date(cell.value, bool(book.datemode))
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return number_cell(cell.value)
        return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    for title in book.sheet_names():
        if sheet := new_sheet(title):
            source = book.sheet_by_name(title)
            for row, cells in enumerate(source.get_rows()):
                sheet.add(row, {column: text(row, column, one) for column, one in enumerate(cells) if one.value != ""})
            for top, below, left, beyond in source.merged_cells:
                sheet.merge(top, left, below - 1, beyond - 1)
            book.unload_sheet(title)


def _records(archive: ZipFile, path: str) -> Iterator[tuple[int, bytes]]:
    def number() -> int | None:
        """Read a number that is stored as seven bits in each byte, with the lowest first."""
        value = shift = 0
        while (byte := stream.read(1)) and shift < 28:
            value = value | (byte[0] & 0x7F) << shift
            shift = shift + 7
            if byte[0] < 0x80:
                return value
        return None

    with archive.open(path) as stream:
        while (kind := number()) is not None:
            yield kind, stream.read(number() or 0)


def read_xlsb(archive: ZipFile, stream: IO[bytes], new_sheet: NewSheet) -> None:
    """Calamine reads the values. It gives errors as blank and holds the whole rectangle, so we look first."""
    require_extra("tables", "python_calamine", "Reading an xlsb workbook")
    from python_calamine import CalamineWorkbook

    listed = re.findall(r"<Relationship [^>]*", archive.read("xl/_rels/workbook.bin.rels").decode())
    links = {link["Id"]: link for link in (dict(re.findall(r'\b(\w++)="([^"]*+)', text)) for text in listed)}
    stream.seek(0)
    book = CalamineWorkbook.from_filelike(stream)
    for record in [data for kind, data in _records(archive, "xl/workbook.bin") if kind == _SHEET]:
        end = 12 + 2 * int.from_bytes(record[8:12], "little")
        link_id = record[12:end].decode("utf-16-le")
        title = record[end + 4 :].decode("utf-16-le")
        link = links.pop(link_id)
        holds_cells = link["Type"].endswith("/worksheet")  # and not a chart, a dialog or macros
        if not (holds_cells and (sheet := new_sheet(title))):
            continue
        path = link["Target"].removeprefix("/xl/")
        row = 0
        last = (0, 0)
        errors = dict[int, dict[int, str]]()
        for kind, data in _records(archive, f"xl/{path}"):
            first = int.from_bytes(data[:4], "little")
            row = first if kind == _ROW else row
            last = (row, max(last[1], first)) if kind in _VALUES else last
            if kind in _ERRORS:
                errors.setdefault(row, {})[first] = unreadable(row, first, "#N/A", "holds an error")
            elif kind == _MERGE:
                top, bottom, left, right = struct.unpack_from("<4I", data)
                sheet.merge(top, left, bottom, right)
        if (last[0] + 1) * (last[1] + 1) > _MOST_XLSB_CELLS:
            sheet.refuse(*last)
            continue
        for row, values in enumerate(book.get_sheet_by_name(title).to_python(skip_empty_area=False)):
            cells = {column: _as_text(value) for column, value in enumerate(values) if value != ""}
            sheet.add(row, cells | errors.get(row, {}))


def _as_text(value: Any) -> str:
    if isinstance(value, date):
        return StoredDate(iso(value))
    return number_cell(value) if isinstance(value, float) else str(value)
