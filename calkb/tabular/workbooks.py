"""Find the table in a workbook, and read it as a CSV would be read."""

from __future__ import annotations

import csv
import io
import os
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO

from calkb.errors import CalkbError, InvalidFact, TooLarge, UnreadableProduct, shown
from calkb.files.read_errors import MIB
from calkb.tabular.binary_workbooks import read_xls, read_xlsb
from calkb.tabular.delimited import Row, find_header
from calkb.tabular.sheets import Cells, Sheet
from calkb.tabular.xml_workbooks import NewSheet, XlsxReader, read_ods

_LARGEST_UNPACKED = 1024 * MIB
_LARGEST_BINARY = 200 * MIB
_ZIP_START = b"PK\x03\x04"
Recognise = Callable[[str], str | None]


def read_workbook(
    name: str, stream: IO[bytes], recognise: Recognise, wanted: str | None, stack: ExitStack
) -> tuple[list[str], Iterator[Row]] | None:
    """The headings and rows of the sheet that is named, or else of the only one that holds such a table."""
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    titles = []
    sheets = []

    def new_sheet(title: str) -> Sheet | None:
        titles.append(title)
        if wanted not in (None, title):
            return None
        sheets.append(Sheet(name, title, spool))
        return sheets[-1]

    _read_sheets(name, stream, new_sheet)
    if wanted is not None and not sheets:
        raise InvalidFact(f"{name} has no sheet {shown(wanted)}. It has: {', '.join(titles)}.", "sheet")
    known = {sheet: _known_columns(sheet, recognise) for sheet in sheets}
    # A sheet of notes may well use one of the words.
    tables = [sheet for sheet, count in known.items() if count >= min(2, max(known.values()))]
    if len(tables) > 1 and known[tables[0]]:
        listed = ", ".join(sheet.title for sheet in tables)
        raise InvalidFact(f"{name} has a table on several sheets: {listed}. Choose one with `sheet`.", "sheet")
    if problem := next((sheet.problem for sheet in tables if sheet.problem), None):
        raise problem
    return _table(tables[0], recognise) if tables else None


def _package(stream: IO[bytes]) -> zipfile.ZipFile:
    """Some writers on Windows put backslashes in the names of the parts."""
    archive = zipfile.ZipFile(stream)
    for entry in archive.infolist():
        entry.filename = entry.filename.replace("\\", "/").lstrip("/")
        archive.NameToInfo[entry.filename] = entry
    return archive


def _read_sheets(name: str, stream: IO[bytes], new_sheet: NewSheet) -> None:
    try:
        # Only the first bytes tell: an xls can hold a zip, Excel's theme.
        stream.seek(0)
        archive = _package(stream) if stream.read(len(_ZIP_START)) == _ZIP_START else None
        size = sum(entry.file_size for entry in archive.infolist()) if archive else stream.seek(0, os.SEEK_END)
        is_binary = archive is None or "xl/workbook.bin" in archive.namelist()
        limit = _LARGEST_BINARY if is_binary else _LARGEST_UNPACKED
        if size > limit:
            raise TooLarge(f"{name} unpacks to over {limit // MIB} MiB, the limit for such a workbook.")
        stream.seek(0)
        if archive is None:
            read_xls(stream, new_sheet)
        elif is_binary:
            read_xlsb(archive, stream, new_sheet)
        elif "content.xml" in archive.namelist():
            read_ods(archive, new_sheet)
        else:
            XlsxReader(archive).read(new_sheet)
    except CalkbError:
        raise
    except MemoryError:
        raise TooLarge(f"{name} has a row or texts too large to hold. Save it as CSV.") from None
    except Exception as error:  # four formats fail in many ways
        raise UnreadableProduct(f"{name} is damaged, encrypted or not a workbook ({error}). Save it as CSV.") from None


def _known_columns(sheet: Sheet, recognise: Recognise) -> int:
    table = _table(sheet, recognise)
    return max(1, sum(bool(recognise(heading)) for heading in table[0])) if table else 0


def _table(sheet: Sheet, recognise: Recognise) -> tuple[list[str], Iterator[Row]] | None:
    marked: dict[int, Cells] = {}  # the cells that are more than their text, by line

    def lines() -> Iterator[str]:
        done = 0
        for row, cells in sheet.rows():
            yield from "\n" * (row - done)
            if special := {column: cell for column, cell in cells.items() if type(cell) is not str}:
                marked[row + 1] = special
            text = io.StringIO()
            done = row + 1
            csv.writer(text).writerow([cells.get(column, "") for column in range(sheet.width)])
            yield text.getvalue()

    def rows(delimiter: str, split: Iterator[Row]) -> Iterator[Row]:
        for line, cells, problem in split:
            special = marked.pop(line, {}) if delimiter == "," else {}
            yield line, [special.get(column, cell) for column, cell in enumerate(cells)], problem

    header = find_header(lines(), recognise)
    return header and (header[0], rows(*header[1:]))
