"""A page of text for a terminal or a pipe."""

from __future__ import annotations

import itertools
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import IO

_PIPED_WIDTH = 80


_WIDEST = 100
_KEYWORD = re.compile(r"`(?P<name>\w++)(?:=(?P<value>[^`]{1,40}))?`")


def escape_controls(text: str) -> str:
    """Escape control characters, so that a header or a file name cannot send commands to the terminal."""
    return (
        text
        if text.isprintable()
        else "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)
    )


class Page:
    """Wraps lines itself, so that piped text has no padding and no boxes. Rich colours it on a terminal."""

    def __init__(self, stream: IO[str] | None = None, flags: Mapping[str, str] | None = None) -> None:
        self._flags = flags or {}
        self._stream = stream or sys.stdout
        self._console = None
        self.width = _PIPED_WIDTH
        if self._stream.isatty():
            from rich.console import Console

            self._console = Console(file=self._stream, highlight=False, markup=False, emoji=False, soft_wrap=True)
            self.width = max(40, min(shutil.get_terminal_size().columns, _WIDEST))
        self._is_empty = True

    def worded(self, message: str) -> str:
        """The library's messages name keywords, as `overwrite=True` or `sheet`. A command shows its flags instead."""

        def as_flag(found: re.Match[str]) -> str:
            if found["name"] not in self._flags:
                return found[0]
            value = (found["value"] or "True").strip("\"'")
            return self._flags[found["name"]] + ("" if value == "True" else f" {value}")

        return _KEYWORD.sub(as_flag, message)

    def line(self, *pieces: tuple[str, str]) -> None:
        """Each piece is text and its style."""
        self._is_empty = False
        if self._console:
            from rich.text import Text

            self._console.print(Text.assemble(*((escape_controls(text), style) for text, style in pieces)))
        else:
            self._stream.write(escape_controls("".join(text for text, _ in pieces)).rstrip() + "\n")

    def heading(self, text: str, style: str = "bold cyan") -> None:
        if not self._is_empty:
            self.line()
        self.text(text, style=style)

    def text(self, text: str, indent: int = 0, style: str = "") -> None:
        self.item("", text, indent, 0, style=style)

    def item(
        self, label: str, text: str, indent: int = 2, label_width: int = 26, label_style: str = "", style: str = ""
    ) -> None:
        """A label, with text that hangs beside it."""
        room = max(16, self.width - indent - label_width)
        lines = [
            part
            for paragraph in escape_controls(text).split("\n")
            for part in textwrap.wrap(paragraph, room, break_on_hyphens=False)
        ]
        if label and len(label) >= label_width:
            self.text(label, indent, label_style)
            label = ""
        for part in lines or ([""] if label else []):
            self.line((" " * indent + label.ljust(label_width), label_style), (part, style))
            label = ""

    def phrases(self, text: str, indent: int, separator: str = ", ", style: str = "") -> None:
        """Breaks lines between phrases where it can, so that a period or a term stays whole."""
        line = ""
        for phrase in re.split(rf"(?<={re.escape(separator)})(?![^(]*\))", text):
            if line and indent + len(line + phrase.rstrip()) > self.width:
                self.text(line, indent, style)
                line = ""
            line += phrase
        self.text(line, indent, style)

    def items(self, *pairs: tuple[str, str | None]) -> None:
        """Pairs whose text is None are left out."""
        shown = [(label, text) for label, text in pairs if text is not None]
        width = min(32, max((len(label) for label, _ in shown), default=0) + 2)
        for label, text in shown:
            self.item(label, text, label_width=width)

    def columns(self, headings: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> None:
        """`align` has < or > for each column."""
        table = [headings, *rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for row in table:
            cells = (f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True))
            self.line(("  " + "  ".join(cells), "dim" if row is headings else ""))

    def picture(self, svg: Callable[[], bytes | None], caption: str) -> None:
        """Text has no pictures, so none is drawn."""

    def choice(self, inputs: Mapping[str, object]) -> None:
        """Offer to take these inputs, on a page that can be acted on."""

    def verbatim(self, text: str) -> None:
        """Text to be copied, whose lines must stay as they are."""
        for line in text.split("\n"):
            self.line((line, ""))

    def csv(self, headings: Sequence[str], rows: Iterable[Sequence[float]]) -> None:
        from calkb.tabular.csv_cells import line

        self._stream.writelines(line(row) + "\n" for row in itertools.chain([headings], rows))


def figure(value: float | None, form: str, unit: str = "") -> str | None:
    return None if value is None else f"{round(value, 9) + 0.0:{form}} {unit}".rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' if count != 1 else ''}"
