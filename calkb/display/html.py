"""A page as one HTML table, for notebooks and reports. Everything that is written to it stays text."""

from __future__ import annotations

import base64
import io
import itertools
from collections.abc import Callable, Iterable, Sequence
from html import escape

from calkb.display.page import Page, escape_controls

_MOST_ROWS = 20
_DOCUMENT_STYLE = """
body { font: 11pt/1.45 system-ui, sans-serif; color: #111; max-width: 60em; margin: 2em auto; padding: 0 1em; }
table { border-collapse: collapse; width: 100%; }
th { font-size: 1.25em; padding: 1.2em 0 0.3em; border-bottom: 1px solid #888; break-after: avoid; }
tr:first-child th { font-size: 1.6em; padding-top: 0; }
td { padding: 0.35em 1em 0.35em 0; overflow-wrap: anywhere; }
td[colspan="1"] { border-top: 1px solid #ddd; }
td[colspan="1"]:first-child { white-space: nowrap; font-weight: 600; }
tr { break-inside: avoid; }
tr:has(th) { break-after: avoid; }
tr:has(pre) { break-inside: auto; }
pre { font-size: 0.8em; }
@media print { body { font-size: 9.5pt; margin: 0; max-width: none; } }
"""


def _cell(tag: str, text: str, style: str = "", span: int = 1, side: str = "left") -> str:
    weight = ";font-weight:bold" if "bold" in style else ""
    # A notebook reads text between dollar signs as a formula, unless they are in separate elements.
    content = escape(escape_controls(text)).replace("$", "<span>$</span>").replace("\n", "<br/>")
    return f'<{tag} colspan="{span}" style="text-align:{side};vertical-align:top{weight}">{content}</{tag}>'


class HtmlPage(Page):
    def __init__(self) -> None:
        super().__init__(io.StringIO())
        self._rows: list[str] = []

    @property
    def html(self) -> str:
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in self._rows)}</table>"

    def document(self, title: str) -> str:
        """The page as a file of its own."""
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(title)}</title><style>{_DOCUMENT_STYLE}</style></head><body>{self.html}</body></html>\n"
        )

    def picture(self, svg: Callable[[], bytes | None], caption: str) -> None:
        if content := svg():
            source = f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
            self._rows.append(f'<td colspan="2"><img style="width:100%" alt="{escape(caption)}" src="{source}"/></td>')

    def verbatim(self, text: str) -> None:
        content = escape(escape_controls(text))
        self._rows.append(f'<td colspan="2"><pre style="text-align:left;white-space:pre-wrap">{content}</pre></td>')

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
