"""A page as a tree of elements, for the service's web page. It holds no markup, so users' text stays text."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from calkb.display.page import Page, escape_controls

# Text, or a tag with its attributes and its children. The page itself draws the tags field, rule and choice.
Node = str | tuple[str, Mapping[str, object], Sequence["Node"]]
_WORD = re.compile(r"(`\w+(?:=[^`]{1,40})?`|[-+−±]?\w(?:[\w.:-]*\w)?)")
_LONGEST_UNBROKEN = 26


class CardPage(Page):
    """`fields` are the inputs of the page's forms, which it names by their labels. The `rules` become links."""

    def __init__(self, fields: Collection[str] = (), rules: Collection[str] = ()) -> None:
        super().__init__(io.StringIO())
        self._fields = fields
        self._rules = rules
        self.nodes: list[Node] = []

    def _inline(self, text: str) -> list[Node]:
        return list(self._pieces(escape_controls(text)))

    def _pieces(self, text: str) -> Iterator[Node]:
        plain = ""
        for piece in _WORD.split(text):
            if node := self._marked(piece):
                yield from (plain, node)
                plain = ""
            else:
                plain += piece
        yield plain

    def _marked(self, word: str) -> Node | None:
        """A name of one plain word, such as facility, already reads as its label."""
        name, _, value = word.strip("`").partition("=")
        if name in self._fields and ("_" in name or word.startswith("`")):
            return "field", {"name": name}, [f" set to {value}"] if value not in ("", "True") else []
        if word in self._rules:
            return "rule", {"id": word}, []
        if _WORD.fullmatch(word) and re.search(r"[\d-]", word):
            return "span", {"class": "whole" if len(word) <= _LONGEST_UNBROKEN else "long"}, [word]
        return None

    def line(self, *pieces: tuple[str, str]) -> None:
        self.item("", "".join(text for text, _ in pieces))

    def heading(self, text: str, style: str = "") -> None:
        self.nodes.append(("h3", {"class": style}, self._inline(text)))

    def item(
        self, label: str, text: str, indent: int = 2, label_width: int = 26, label_style: str = "", style: str = ""
    ) -> None:
        depth = "deep" if indent > 2 else ""
        if label:
            parts: list[Node] = [
                ("dt", {"class": label_style}, self._inline(label)),
                ("dd", {"class": style}, self._inline(text)),
            ]
            self.nodes.append(("dl", {"class": depth}, parts))
        elif text:
            self.nodes.append(("p", {"class": f"{style} {depth}"}, self._inline(text)))

    def phrases(self, text: str, indent: int, separator: str = ", ", style: str = "") -> None:
        self.item("", text, indent, style=style)

    def columns(self, headings: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> None:
        def line(tag: str, cells: Sequence[str]) -> Node:
            kinds = ("number" if side == ">" else "" for side in align)
            return (
                "tr",
                {},
                [(tag, {"class": kind}, self._inline(text)) for text, kind in zip(cells, kinds, strict=True)],
            )

        self.nodes.append(("table", {"class": "terms"}, [line("th", headings), *(line("td", row) for row in rows)]))

    def choice(self, inputs: Mapping[str, object]) -> None:
        if inputs:
            self.nodes.append(("choice", inputs, []))
