"""A workbook's table, as the lines of a CSV. Needs the `tables` extra."""

from __future__ import annotations

import csv
import io
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from typing import IO, Any

from calkb.errors import InvalidFact, TooLarge, UnreadableProduct, shown
from calkb.files.damage import MIB, naming_damage
from calkb.files.outputs import require_extra
from calkb.frozen import iso
from calkb.tabular.delimited import find_header

_LARGEST_UNPACKED = 1024 * MIB


def sheet_lines(
    name: str, stream: IO[bytes], recognise: Callable[[str], str | None], sheet: str | None
) -> Iterator[str]:
    """Of the sheet that is named, or else of the only one that holds such a table."""
    sheets = _read_sheets(name, stream)
    if sheet is not None and sheet not in sheets:
        raise InvalidFact(f"{name} has no sheet {shown(sheet)}. It has: {', '.join(sheets)}.", "sheet")
    known = {title: _known_columns(sheets[title], recognise) for title in ([sheet] if sheet else sheets)}
    # A sheet of notes may well use one of the words.
    tables = [title for title, count in known.items() if count >= min(2, max(known.values()))]
    if len(tables) > 1 and known[tables[0]]:
        raise InvalidFact(
            f"{name} has a table on several sheets: {', '.join(tables)}. Choose one with --sheet.", "sheet"
        )
    return _lines(sheets[tables[0]]) if tables else iter(())


def _read_sheets(name: str, stream: IO[bytes]) -> dict[str, Any]:
    if zipfile.is_zipfile(stream):
        with naming_damage(name):
            if sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist()) > _LARGEST_UNPACKED:
                raise TooLarge(f"{name} unpacks to over {_LARGEST_UNPACKED // MIB} MiB, the limit for a workbook.")
    require_extra("tables", "python_calamine", "Reading a workbook")
    from python_calamine import CalamineError, CalamineWorkbook

    stream.seek(0)
    try:
        workbook = CalamineWorkbook.from_filelike(stream)
        return {title: workbook.get_sheet_by_name(title) for title in workbook.sheet_names}
    except CalamineError as error:
        raise UnreadableProduct(
            f"{name} is a damaged or encrypted workbook, or none ({error}). Save it as CSV."
        ) from None


def _known_columns(sheet: Any, recognise: Callable[[str], str | None]) -> int:
    header = find_header(_lines(sheet), recognise)
    return max(1, sum(bool(recognise(heading)) for heading in header[0])) if header else 0


def _lines(sheet: Any) -> Iterator[str]:
    if not sheet.height:
        return
    # A cell that is merged down a column has its value in the first row only, and means it for all.
    merged: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        for row in range(top + 1, min(bottom, sheet.end[0]) + 1) if left == right else ():
            merged[row].append((top, left))
    rows = sheet.to_python(skip_empty_area=False)
    for number, cells in enumerate(rows):
        for top, column in merged.get(number, ()):
            if column < len(cells):
                cells[column] = rows[top][column]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerow(map(_as_text, cells))
        yield text.getvalue()


def _as_text(cell: Any) -> str:
    if isinstance(cell, date):
        return iso(cell)
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
