"""Tables as people save them: CSV, TSV, JSON or JSON Lines, from a file or a stream."""

from __future__ import annotations

import io
import os
import pickle
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

from calkb.errors import InvalidFact, TooLarge, UnreadableProduct
from calkb.files.damage import MIB, naming_damage, printable
from calkb.files.text import mend, open_text
from calkb.tabular.delimited import Row, find_header, read_lines

MOST_COLUMNS = 2000
_JSON_START = re.compile(r"\s*+(?://[^\n]*\s*+|/\*.*?\*/\s*+)*+(\{\s*[\"}/]|\[\s*[{\]/])", re.DOTALL)

TableSource = str | os.PathLike[str] | IO[bytes]


@dataclass(frozen=True)
class Table:
    """`known` maps each recognised name to its column. `notes` may grow while `rows` is read."""

    name: str
    headings: list[str]
    known: dict[str, int]
    rows: Iterator[Row]
    decimal_comma: bool
    notes: list[str]


@contextmanager
def open_table(
    source: TableSource, recognise: Callable[[str], str | None], wanted: str, encoding: str | None = None
) -> Iterator[Table]:
    """`recognise` gives a heading's proper name, if it has one. `wanted` lists such names, for errors."""
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            name = printable(os.fspath(source))
            with naming_damage(name):
                stream: IO[bytes] = stack.enter_context(open(source, "rb"))
        else:
            name, stream = "the input", source
        text = open_text(name, stream, encoding)
        stack.callback(_let_go, text)
        yield _read(name, text, recognise, wanted, stack)


def _let_go(text: io.TextIOWrapper) -> None:
    """Leave the caller's stream open."""
    if not text.closed:
        buffer = text.detach()
        if isinstance(buffer, io.BufferedReader) and not isinstance(buffer.raw, io.RawIOBase):
            buffer.detach()


def _read(
    name: str, text: io.TextIOWrapper, recognise: Callable[[str], str | None], wanted: str, stack: ExitStack
) -> Table:
    notes: list[str] = []
    head = text.buffer.peek(4096)[:4096].decode(text.encoding, "ignore")  # type: ignore[attr-defined]
    if _JSON_START.match(head.lstrip("\ufeff")):
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        headings, rows = _spool_json(name, text, recognise, spool)
        delimiter = ","
    elif header := find_header(read_lines(name, text, notes), recognise):
        headings, delimiter, rows = header
    else:
        problem = f"has no header row with a known column ({wanted})" if head.strip() else "is empty"
        raise UnreadableProduct(f"{name} {problem}.")
    known: dict[str, int] = {}
    for index, heading in enumerate(headings):
        if (proper := recognise(heading)) and known.setdefault(proper, index) != index:
            raise InvalidFact(
                f"{name} has two columns for {proper}: {headings[known[proper]]!r} and {heading!r}.", proper
            )
    if headings and not known:
        raise UnreadableProduct(f"{name} has no known column ({wanted}).")
    return Table(name, headings, known, rows, delimiter != ",", notes)


def _spool_json(
    name: str, text: io.TextIOWrapper, recognise: Callable[[str], str | None], spool: IO[bytes]
) -> tuple[list[str], Iterator[Row]]:
    """Any object may bring a new column, so the rows wait on disk until all columns are known."""
    from calkb.tabular.json_rows import json_items

    headings: list[str] = []
    column_of: dict[str, int] = {}
    by_proper_name: dict[str, int] = {}
    chunks = (chunk if chunk.isascii() else mend(chunk) for chunk in iter(lambda: text.read(MIB), ""))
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
