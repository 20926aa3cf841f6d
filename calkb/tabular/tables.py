"""Tables as people save them: CSV, TSV, JSON, JSON Lines, workbooks and Parquet, compressed or not; and data frames."""

from __future__ import annotations

import io
import os
import pickle
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any, Protocol

from calkb.errors import InvalidFact, TooLarge, UnreadableProduct
from calkb.facts.vocabulary import PRODUCT_NAME
from calkb.files.read_errors import MIB, printable
from calkb.files.text import decode_stray_bytes, open_text
from calkb.tabular.cells import NumberMarks
from calkb.tabular.delimited import MOST_COLUMNS, Row, find_header, read_lines
from calkb.tabular.parquet import read_parquet, read_parquet_folder
from calkb.tabular.streams import seekable_copy, table_bytes

if TYPE_CHECKING:
    from calkb.tabular.frames import Frame

_JSON_START = re.compile(r"\s*+(?://[^\n]*\s*+|/\*.*?\*/\s*+)*+(\{\s*[\"}/]|\[\s*[{\]/])", re.DOTALL)

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class _Frame(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...


TableSource = str | os.PathLike[str] | IO[bytes] | IO[str] | _Frame


@dataclass(frozen=True)
class Table:
    """A table that is being read.

    `known` maps each recognised name to its column. `notes` may grow while `rows` is read.

    A table that is stored by column also comes as `pieces`, which are frames. Use those or `rows`, not both.
    """

    name: str
    headings: list[str]
    known: dict[str, int]
    rows: Iterator[Row]
    decimal_comma: bool
    notes: list[str]
    pieces: Callable[[], Iterator[Frame]] | None = None
    is_workbook: bool = False

    def number_marks(self, numbers: Iterable[object] = ()) -> NumberMarks:
        """`numbers` are some of the table's cells that hold numbers."""
        return NumberMarks.of(self.decimal_comma, self.is_workbook, numbers)


@contextmanager
def open_table(
    source: TableSource,
    recognise: Callable[[str], str | None],
    wanted: str,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Iterator[Table]:
    """`recognise` gives a heading's proper name, if it has one. `wanted` lists such names, for errors."""
    with ExitStack() as stack:
        notes: list[str] = []
        if hasattr(source, "shape"):
            from calkb.tabular.frames import as_frame, with_index

            frame = with_index(as_frame(source))
            yield _by_column(
                "the frame", [str(name) for name in frame.columns], lambda: iter([frame]), recognise, wanted
            )
            return
        if isinstance(source, str | os.PathLike) and os.path.isdir(source):
            name = printable(os.fspath(source))
            yield _by_column(name, *read_parquet_folder(name, os.fspath(source)), recognise, wanted)
            return
        name, stream, encoding = table_bytes(source, encoding, stack)
        head = stream.peek(8)[:8]
        if sheet is not None and not head.startswith(_WORKBOOK_STARTS):
            raise InvalidFact(f"{name} is not a workbook, so it has no sheets.", "sheet")
        if head.startswith(b"PAR1"):
            yield _by_column(name, *read_parquet(name, seekable_copy(stream, stack)), recognise, wanted)
        elif head.startswith(_WORKBOOK_STARTS):
            from calkb.tabular.workbooks import read_workbook

            if not (found := read_workbook(name, seekable_copy(stream, stack), recognise, sheet, stack)):
                raise UnreadableProduct(f"{name} has no sheet with a header row that names a known column ({wanted}).")
            yield Table(
                name, found[0], _known(name, found[0], recognise, wanted), found[1], False, notes, is_workbook=True
            )
        else:
            yield _read(name, open_text(name, stream, encoding), recognise, wanted, stack)


def _by_column(
    name: str,
    headings: list[str],
    pieces: Callable[[], Iterator[Frame]],
    recognise: Callable[[str], str | None],
    wanted: str,
) -> Table:
    from calkb.tabular.frames import rows_of

    cells = (row for piece in pieces() for row in rows_of(piece))
    rows = ((number, row, None) for number, row in enumerate(cells, 1))
    return Table(name, headings, _known(name, headings, recognise, wanted), rows, False, [], pieces)


def _known(name: str, headings: list[str], recognise: Callable[[str], str | None], wanted: str) -> dict[str, int]:
    known: dict[str, int] = {}
    for index, heading in enumerate(headings):
        # A name with ~ is only a guess so far, which the caller will settle.
        if (proper := recognise(heading)) and known.setdefault(proper, index) != index and proper[0] != "~":
            raise InvalidFact(
                f"{name} has two columns for {proper}: {headings[known[proper]]!r} and {heading!r}.", proper
            )
    if headings and not known and not recognise(PRODUCT_NAME):
        raise UnreadableProduct(f"{name} has no known column ({wanted}).")
    return known


def _read(
    name: str, text: io.TextIOWrapper, recognise: Callable[[str], str | None], wanted: str, stack: ExitStack
) -> Table:
    notes: list[str] = []
    head = text.buffer.peek(4096)[:4096].decode(text.encoding, "ignore")  # type: ignore[attr-defined]
    if _JSON_START.match(head.lstrip("\ufeff")):
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        headings, rows = _spool_json(name, text, recognise, spool)
        return Table(name, headings, _known(name, headings, recognise, wanted), rows, False, notes)
    text.reconfigure(newline="")  # a line ending inside a quoted cell is kept as it is
    header = find_header(read_lines(name, text, notes), recognise)
    if header is None:
        problem = f"has no header row with a known column ({wanted})" if head.strip() else "is empty"
        raise UnreadableProduct(f"{name} {problem}.")
    headings, delimiter, rows = header
    return Table(name, headings, _known(name, headings, recognise, wanted), rows, delimiter != ",", notes)


def _spool_json(
    name: str, text: io.TextIOWrapper, recognise: Callable[[str], str | None], spool: IO[bytes]
) -> tuple[list[str], Iterator[Row]]:
    """Copy the rows to a temporary file while finding the columns, since any object may add one."""
    from calkb.tabular.json_rows import json_items

    headings: list[str] = []
    column_of: dict[str, int] = {}
    by_proper_name: dict[str, int] = {}
    chunks = (chunk if chunk.isascii() else decode_stray_bytes(chunk) for chunk in iter(lambda: text.read(MIB), ""))
    count = 0
    for count, (item, problem) in enumerate(json_items(name, chunks), 1):
        for key in item:
            if key not in column_of:
                column_of[key] = by_proper_name.setdefault(recognise(key) or key, len(headings))
                if column_of[key] == len(headings):
                    headings.append(key)
                if len(column_of) > MOST_COLUMNS:
                    raise TooLarge(f"{name} has more than {MOST_COLUMNS} different keys, which is past the limit.")
        cells = {column_of[key]: value for key, value in item.items()}
        if len(cells) < len(item):
            problem = "it gives one fact twice, under two spellings"
        try:
            spool.write(pickle.dumps((count, cells, problem)))
        except RecursionError:
            pickle.dump((count, {}, "it is nested too deeply"), spool)
    spool.seek(0)

    def rows() -> Iterator[Row]:
        for _ in range(count):
            number, cells, problem = pickle.load(spool)
            values: list[Any] = [cells.get(index) for index in range(len(headings))]
            yield number, values, problem

    return headings, rows()
