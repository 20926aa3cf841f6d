"""A page as one HTML table, for notebooks. Everything that is written to it stays text."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterable, Sequence
from html import escape

from calkb.display.page import Page, escape_controls

_MOST_ROWS = 20


def _cell(tag: str, text: str, style: str = "", span: int = 1, side: str = "left") -> str:
    weight = ";font-weight:bold" if "bold" in style else ""
    # A notebook reads text between dollar signs as a formula, unless they are in separate elements.
    content = escape(escape_controls(text)).replace("$", "<span>$</span>")
    return f'<{tag} colspan="{span}" style="text-align:{side};vertical-align:top{weight}">{content}</{tag}>'


class HtmlPage(Page):
    def __init__(self) -> None:
        super().__init__(io.StringIO())
        self._rows: list[str] = []

    @property
    def html(self) -> str:
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in self._rows)}</table>"

    def line(self, *pieces: tuple[str, str]) -> None:
        self.item("", "".join(text for text, _ in pieces))

    def heading(self, text: str, style: str = "") -> None:
        self._rows.append(_cell("th", text, span=2))

    def item(
        self, label: str, text: str, indent: int = 2, label_width: int = 26, label_style: str = "", style: str = ""
    ) -> None:
        if label:
            self._rows.append(_cell("td", label) + _cell("td", text, style))
        elif text:
            self._rows.append(_cell("td", text, style, span=2))

    def phrases(self, text: str, indent: int, separator: str = ", ", style: str = "") -> None:
        self.item("", text, style=style)

    def columns(self, headings: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> None:
        sides = ["left" if mark == "<" else "right" for mark in align]
        lines = [
            "".join(
                _cell("th" if row is headings else "td", text, side=side) for text, side in zip(row, sides, strict=True)
            )
            for row in (headings, *rows)
        ]
        self._rows.append(f'<td colspan="2"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></td>')

    def csv(self, headings: Sequence[str], rows: Iterable[Sequence[float]]) -> None:
        first = [[f"{number:.6g}" for number in row] for row in itertools.islice(rows, _MOST_ROWS + 1)]
        first[_MOST_ROWS:] = [["…"] * len(headings)] * (len(first) > _MOST_ROWS)
        self.columns(headings, first, ">" * len(headings))
