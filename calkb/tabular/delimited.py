"""Stream CSV and similar files, detecting the header row and the delimiter."""

from __future__ import annotations

import csv
import itertools
import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import IO, Any

from calkb.errors import TooLarge
from calkb.facts.names import is_product_name
from calkb.facts.vocabulary import PRODUCT_NAME
from calkb.files.read_errors import MIB
from calkb.files.text import decode_stray_bytes

LONGEST_LINE = MIB
MOST_COLUMNS = 2000
TITLE_LINES = 50
_LINES_IN_A_CELL = 200
_DELIMITERS = ",;\t|"

# The line number, the cells, and what is wrong with the row.
Row = tuple[int, list[Any], str | None]


class ShortLastRow(list[str]):
    """The cells, padded with blanks, of a last row that has too few and no line ending. It may have been cut off."""


def short_row_message(number: int) -> str:
    return (
        f"Row {number}, the last, has too few cells and no line ending, so the file may have been cut short. "
        "The missing cells were read as blank, which can change the answer."
    )


def read_lines(name: str, text: IO[str], notes: list[str]) -> Iterator[str]:
    guessed = False
    while line := text.readline(LONGEST_LINE + 1):
        if len(line) > LONGEST_LINE:
            raise TooLarge(f"{name} has a line longer than {LONGEST_LINE // MIB} MiB, which is past the limit.")
        if not line.isascii():
            mended = decode_stray_bytes(line)
            if mended != line and not guessed:
                guessed = True
                notes.append(
                    f"{name} is not UTF-8, so it is read as Windows-1252. If text looks wrong, give the encoding."
                )
            line = mended.lstrip("\ufeff")
        yield line


def _split_loosely(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def find_header(
    lines: Iterator[str], recognise: Callable[[str], str | None]
) -> tuple[list[str], str, Iterator[Row]] | None:
    """The headings, the delimiter and the rows. The header is the early line that names most known columns."""
    seen: list[str] = []
    best: tuple[tuple[int, int, int], str, list[str]] | None = None
    for line in itertools.islice(lines, TITLE_LINES):
        seen.append(line)
        if best and line.upper() == line.lower():
            continue  # only numbers
        is_comment = line.lstrip().startswith("#")
        marks = [mark for mark in _DELIMITERS if mark in line]
        # A mark that is not in the line leaves it whole, so one of those is enough to try.
        for delimiter in [*marks, *[mark for mark in _DELIMITERS if mark not in line][:1], *(" " if not marks else "")]:
            cells = _split_loosely(line, delimiter)
            known = len({recognise(cell) for cell in cells} - {None})
            # Words of a title or a comment are no headings, however familiar.
            if known and (known == len(cells) or not (delimiter == " " or (is_comment and known < 2))):
                score = (known, len(cells), -len(seen))
                if best is None or score > best[0]:
                    best = score, delimiter, cells
        if best and best[0][0] >= 3:
            break
    if best is None:
        return _list_of_names(seen, lines) if recognise(PRODUCT_NAME) else None
    (_, _, before), delimiter, headings = best
    headings = [heading.strip() for heading in headings]
    rest = enumerate(itertools.chain(seen[-before:], lines), 1 - before)
    return headings, delimiter, _rows(rest, delimiter, headings)


def _list_of_names(seen: list[str], lines: Iterator[str]) -> tuple[list[str], str, Iterator[Row]] | None:
    """Read a plain list of product names, which needs no heading."""
    for first, line in enumerate(seen):
        delimiter = next((mark for mark in _DELIMITERS if mark in line), "\t")
        cells = _split_loosely(line, delimiter)
        if any(map(is_product_name, cells)):
            above = [_split_loosely(one, delimiter) for one in seen[:first] if one.strip() and not one.startswith("#")]
            headings = [PRODUCT_NAME if is_product_name(cell) else f"column {at}" for at, cell in enumerate(cells, 1)]
            # A line that starts like a name is a mistyped one, not a heading.
            while above and re.search(r"(?i)(SAR|ASA|ER0\d)_\w", "".join(above[-1])):
                above.pop()
                first = max(at for at in range(first) if seen[at].strip())
            if above and len(above[-1]) == len(cells):
                headings = [heading.strip() for heading in above[-1]]
            return (
                headings,
                delimiter,
                _rows(enumerate(itertools.chain(seen[first:], lines), first + 1), delimiter, headings),
            )
    return None


def _next_line(lines: Iterator[tuple[int, str]], put_back: deque[tuple[int, str]]) -> tuple[int, str] | None:
    return put_back.popleft() if put_back else next(lines, None)


def _rows(lines: Iterator[tuple[int, str]], delimiter: str, headings: list[str]) -> Iterator[Row]:
    width = len(headings)
    put_back: deque[tuple[int, str]] = deque()
    padding = delimiter + " \t\r\n\0\x1a\xa0"
    while entry := _next_line(lines, put_back):
        number, line = entry
        problem = None
        last_line = line
        if not line.strip(padding):
            continue
        if '"' in line:
            cells, problem, last_line = _split_quoted(line, delimiter, lines, put_back)
            if not "".join(cells).strip():
                continue
        else:
            cells = line.split() if delimiter == " " else line.rstrip("\r\n").split(delimiter)
        if width == 1 and line.startswith("# "):
            continue
        if len(cells) > width:
            surplus = delimiter.join(cells[width:]).strip(padding)
            if surplus:
                problem = f"it has {len(cells)} cells for {width} columns; the surplus is {surplus!r}"
            del cells[width:]
        elif len(cells) < width:
            if line.startswith("#") and (len(cells) == 1 or line.lstrip("#")[:1].isspace()):
                continue  # a comment, whereas "#12,ERS-1" is a row
            cells += [""] * (width - len(cells))
            if not last_line.endswith(("\n", "\r")):
                cells = ShortLastRow(cells)
        if cells[0].strip() != headings[0] or [cell.strip() for cell in cells] != headings:
            yield number, cells, problem


def _split_quoted(
    line: str, delimiter: str, lines: Iterator[tuple[int, str]], put_back: deque[tuple[int, str]]
) -> tuple[list[str], str | None, str]:
    """The cells, what is wrong with the row, and its last line.

    A quoted cell may span lines. If its quote never closes, the later lines are rows after all.
    """
    taken: list[tuple[int, str]] = []

    def continuation() -> Iterator[str]:
        yield line
        length = len(line)
        while len(taken) < _LINES_IN_A_CELL and length <= LONGEST_LINE and (entry := _next_line(lines, put_back)):
            taken.append(entry)
            length += len(entry[1])
            yield entry[1]

    try:
        cells = next(csv.reader(continuation(), delimiter=delimiter, skipinitialspace=True, strict=True))
        return cells, None, taken[-1][1] if taken else line
    except csv.Error:
        put_back.extendleft(reversed(taken))
    if not taken and line.count('"') % 2 == 0 and (cells := _split_loosely(line, delimiter)):
        return cells, None, line
    return line.rstrip("\r\n").split(delimiter), "a quoted cell in it is too long or never closed", line
