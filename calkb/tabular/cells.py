"""The values in a table's cells, read in the table's own conventions."""

from __future__ import annotations

import re
from datetime import date
from typing import Any

from calkb.facts.dates import parse_moment
from calkb.facts.numbers import ANY_SIZE, Span, parse_number
from calkb.facts.parsing import FACTS, bad_value
from calkb.files.text import BLANKS
from calkb.tabular.tables import Table

DATE_ORDERS = ("dmy", "mdy")
_DOTTED_EITHER_WAY = re.compile(r"(0?\d|1[0-2])\. ?(?!\1\.)(0?\d|1[0-2])\.")


class CellReader:
    def __init__(self, table: Table, date_order: str | None = None) -> None:
        self._table, self._date_order = table, date_order
        self._columns = list(table.known.items())
        facts = {name: FACTS[name] for name in table.known if name in FACTS}
        self._dates = [name for name, fact in facts.items() if fact.kind == "date"]
        self._numbers = [(name, fact.likely) for name, fact in facts.items() if fact.likely and table.decimal_comma]
        self._noted_dots = False

    def known(self, cells: list[Any]) -> dict[str, Any]:
        """The known columns' cells by proper name, without the blank ones."""
        values = {}
        for name, index in self._columns:
            value = cells[index]
            if type(value) is str:
                value = value.strip()
                if value in BLANKS:
                    continue
            if value is not None:
                values[name] = value
        return values

    def facts(self, cells: list[Any]) -> dict[str, Any]:
        facts = self.known(cells)
        for name in self._dates:
            if name in facts:
                facts[name] = self.moment(name, facts[name])
        for name, likely in self._numbers:
            if name in facts:
                facts[name] = self.number(name, facts[name], likely)
        return facts

    def moment(self, name: str, value: Any) -> date:
        try:
            moment = parse_moment(value, self._date_order)
        except ValueError as error:
            hint = ", or give the date order (--date-order dmy or mdy)" * ("ambiguous" in str(error))
            raise bad_value(name, value, f"{error}{hint}") from None
        if not (self._date_order or self._noted_dots) and "." in str(value)[:3] and _DOTTED_EITHER_WAY.match(value):
            self._noted_dots = True
            self._table.notes.append(f"Dates with dots are read day first: {value!r} is {moment:%Y-%m-%d}.")
        return moment

    def number(self, name: str, value: Any, likely: Span = ANY_SIZE) -> float:
        try:
            return parse_number(value, likely, self._table.decimal_comma)
        except ValueError as error:
            raise bad_value(name, value, error) from None
