"""Stream the sheets of xlsx and ods files. Libraries give error cells as blank, or hold a sheet's whole rectangle."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Collection, Iterator
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, XMLPullParser
from zipfile import ZipFile

from calkb.files.read_errors import MIB
from calkb.frozen import iso
from calkb.tabular.delimited import MOST_COLUMNS
from calkb.tabular.sheets import Cells, Sheet, StoredDate, number_cell, unreadable

# Gives the sheet to fill for a title, or None if that sheet is not wanted.
NewSheet = Callable[[str], Sheet | None]
_LARGEST_ELEMENT = 8 * MIB
_MOST_SHARED_TEXT = 400 * MIB
_DATE_FORMATS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}  # ECMA-376, 18.8.30
_LONGEST_FORMAT = 255  # Excel's own limit
_NO_VALUE = "is a formula with no stored value (open and save the workbook to store one)"


def _local(tag: str) -> str:
    """A tag's name without its namespace, which differs between writers."""
    return tag.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _elements(archive: ZipFile, path: str, wanted: Collection[str], opening: str = "") -> Iterator[tuple[str, Element]]:
    """Each wanted element once it is whole, and `opening` as it starts. What was yielded is dropped."""
    parser: Any = XMLPullParser(("start", "end"))
    parents = list[Element]()
    pending = 0
    with archive.open(path) as stream:
        while chunk := stream.read(1 << 16):
            if (pending := pending + len(chunk)) > _LARGEST_ELEMENT:
                raise MemoryError
            parser.feed(chunk)
            for event, element in parser.read_events():
                name = _local(element.tag)
                if event == "start":
                    parents.append(element)
                    if name == opening:
                        yield name, element
                elif parents.pop() is not None and name in wanted:
                    yield name, element
                    pending = 0
                    del (parents or [element])[-1][:]
    parser.close()


def serial_date(number: float, from_1904: bool) -> str:
    """A spreadsheet's count of days, as ISO text."""
    if not 1 <= number < 2_900_000:
        return number_cell(number)
    moment = datetime.fromisoformat("1904-01-01" if from_1904 else "1899-12-30")
    moment += timedelta(milliseconds=round(number * 86_400_000))
    return StoredDate(iso(moment.date() if number % 1 == 0 else moment))


def _rich_text(element: Element) -> str:
    """The text of a string with formatting, without its phonetic hints."""
    runs = (part for child in element if _local(child.tag) in ("t", "r") for part in child.iter())
    text = "".join(part.text or "" for part in runs if _local(part.tag) == "t")
    return re.sub("_x(00[0-9A-F]{2})_", lambda escape: chr(int(escape[1], 16)), text) if "_x" in text else text


def _place(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column(letters)


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters.upper()[:-5:-1])) - 1


class XlsxReader:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._book = next(path for kind, path in self._links("").values() if kind == "officeDocument")
        self._parts = self._links(self._book)
        paths = dict(self._parts.values())
        self._settings = [
            (name, _attributes(element))
            for name, element in _elements(archive, self._book, ("sheet", "workbookPr", "calcPr", "definedName"))
        ]
        flags = {key for _, one in self._settings for key, value in one.items() if value in ("1", "true")}
        self._from_1904 = "date1904" in flags
        self._is_uncalculated = "fullCalcOnLoad" in flags
        self._strings = list(self._shared_strings(paths["sharedStrings"])) if "sharedStrings" in paths else []
        self._date_styles = self._read_date_styles(paths["styles"]) if "styles" in paths else set()

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        folder, file = posixpath.split(part)
        names = {name.lower(): name for name in self._archive.namelist()}
        links = {}
        for _, link in _elements(self._archive, posixpath.join(folder, "_rels", f"{file}.rels"), ("Relationship",)):
            target = link.attrib["Target"].replace("\\", "/")
            path = posixpath.normpath(posixpath.join("/", folder, target)).lstrip("/")
            if path.lower() in names:
                links[link.attrib["Id"]] = link.attrib["Type"].rpartition("/")[2], names[path.lower()]
        return links

    def _shared_strings(self, path: str) -> Iterator[str]:
        size = 0
        for _, element in _elements(self._archive, path, ("si",)):
            text = _rich_text(element)
            if (size := size + text.__sizeof__() + 16) > _MOST_SHARED_TEXT:
                raise MemoryError
            yield text

    def _read_date_styles(self, path: str) -> set[str]:
        formats = set(_DATE_FORMATS)
        styles = []
        is_cell_style = False
        for name, element in _elements(self._archive, path, ("numFmt", "xf", "cellXfs", "cellStyle"), "cellXfs"):
            number = int(element.get("numFmtId", 0))
            if name == "numFmt":
                code = re.sub(r'"[^"]*"|\[[^]]*]|[\\_*].', "", element.get("formatCode", "")[:_LONGEST_FORMAT])
                if re.search("[dmyhs]", code, re.IGNORECASE):
                    formats.add(number)
                else:
                    formats.discard(number)
            elif name == "cellXfs":
                is_cell_style = not is_cell_style
            elif name == "xf" and is_cell_style:
                styles.append(number)
        return {str(index) for index, number in enumerate(styles) if number in formats}

    def read(self, new_sheet: NewSheet) -> None:
        paths_read = set()
        for name, settings in self._settings:
            if name == "sheet" and (sheet := new_sheet(settings["name"])):
                path = self._parts[settings["id"]][1]
                if path in paths_read:
                    raise ValueError("two of its sheets are stored in one part")
                paths_read.add(path)
                self._read_sheet(path, sheet)

    def _read_sheet(self, path: str, sheet: Sheet) -> None:
        row = -1
        for name, element in _elements(self._archive, path, ("row", "mergeCell", "hyperlink", "conditionalFormatting")):
            if name == "mergeCell":
                corners = element.attrib["ref"].split(":")
                sheet.merge(*_place(corners[0]), *_place(corners[-1]))
            elif name == "row":
                row = int(element.get("r", row + 2)) - 1
                column = -1
                cells = Cells()
                for cell in element:
                    column = _column(cell.attrib["r"].rstrip("0123456789")) if "r" in cell.attrib else column + 1
                    if len(cell) and (text := self._cell(cell, row, column)):
                        cells[column] = text
                sheet.add(row, cells)
            if sheet.problem:
                return

    def _cell(self, cell: Element, row: int, column: int) -> str:
        kind = cell.get("t", "n")
        parts = {_local(part.tag): part for part in cell}
        value = parts["v"].text if "v" in parts else None
        if "is" in parts:
            return _rich_text(parts["is"])
        # A formula may give empty text. Writers that cannot calculate store nothing, or 0 and a flag.
        has_no_value = (value is None and not (kind == "str" and "v" in parts)) or (
            value == "0" and self._is_uncalculated
        )
        if "f" in parts and has_no_value:
            return unreadable(row, column, f"={parts['f'].text or ''}", _NO_VALUE)
        if kind == "e":
            return unreadable(row, column, value or "#N/A")
        if value is None or kind in ("str", "d", "inlineStr"):
            return value or ""
        if kind in ("s", "b"):
            return self._strings[int(value)] if kind == "s" else str(value in ("1", "true"))
        is_date = cell.get("s", "0") in self._date_styles
        return serial_date(float(value), self._from_1904) if is_date else number_cell(float(value))


def read_ods(archive: ZipFile, new_sheet: NewSheet) -> None:
    sheet = None
    row = 0
    for name, element in _elements(archive, "content.xml", ("table-row", "style"), "table"):
        if name == "table":
            sheet = new_sheet(_attributes(element).get("name", ""))
            row = 0
        elif name == "table-row" and sheet and not sheet.problem:
            column = 0
            cells = Cells()
            repeats = int(_attributes(element).get("number-rows-repeated", 1))
            for cell in element:
                given = _attributes(cell)
                count = int(given.get("number-columns-repeated", 1))
                text = _ods_cell(cell, given, row, column)
                tall, wide = (max(1, int(given.get(f"number-{side}-spanned", 1))) for side in ("rows", "columns"))
                if text and column + count > MOST_COLUMNS:
                    sheet.refuse(row, column + count - 1)
                if text and not sheet.problem:
                    for at in range(column, column + count):
                        cells[at] = text
                        sheet.merge(row, at, row + tall - 1, at + wide - 1)
                column += count
            sheet.add(row, cells, repeats)
            row += repeats


def _ods_cell(cell: Element, given: dict[str, str], row: int, column: int) -> str:
    paragraphs = [_ods_text(child) for child in cell if _local(child.tag) == "p"]
    text = "\n".join(paragraphs)
    kind = given.get("value-type")
    if kind == "error":
        return unreadable(row, column, text or "#N/A")
    if "value" in given:
        return number_cell(float(given["value"]))
    if "date-value" in given:
        return StoredDate(given["date-value"].removesuffix("T00:00:00"))
    if "formula" in given and not (paragraphs or "string-value" in given or "boolean-value" in given):
        return unreadable(row, column, "=" + given["formula"].partition("=")[2], _NO_VALUE)
    return given["boolean-value"].title() if "boolean-value" in given else given.get("string-value") or text


def _ods_text(element: Element) -> str:
    spaces = " " * min(int(_attributes(element).get("c", 1)), 1000)
    own = {"s": spaces, "tab": "\t", "line-break": "\n"}.get(_local(element.tag), element.text or "")
    return own + "".join(_ods_text(child) + (child.tail or "") for child in element)
