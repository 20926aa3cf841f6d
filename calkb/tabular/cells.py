"""The values in a table's cells, read in the table's own conventions."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from calkb.facts.dates import day_of, parse_moment
from calkb.facts.kinds import Fact, UnreadableCell, bad_value
from calkb.facts.numbers import ANY_SIZE, Ambiguous, Span, one_of, parse_number
from calkb.facts.partial import Period, parse_period
from calkb.facts.vocabulary import BLANKS, is_blank, plain_value, unboxed

DateOrder = Literal["dmy", "mdy"]
DATE_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_DATE_ORDER_NOTE = "Some dates can be read in two ways. Give `date_order` as dmy or mdy."
_BOTH_MARKS = re.compile(r"[+-]?\d{1,3}(?:,\d{3})+(\.)\d+|[+-]?\d{1,3}(?:\.\d{3})+(,)\d+")
_PLAIN_DECIMAL_COMMA = re.compile(r"[+-]?\d+,(?:\d{1,2}|\d{4,})")
_DOTTED_EITHER_WAY = re.compile(r"(0?\d|1[0-2])\. ?(?!\1\.)(0?\d|1[0-2])\.")


def filled(cells: Iterable[tuple[str, object]]) -> dict[str, object]:
    """Named cells, without the blank ones. One that cannot be read is an error, never a blank."""
    values: dict[str, object] = {}
    for name, value in cells:
        if type(value) is list:
            value = unboxed(value)
        if type(value) is str:
            if (value := value.strip()) not in BLANKS:
                values[name] = value
        elif type(value) is UnreadableCell:
            raise bad_value(name, value, "")
        elif (value := plain_value(value)) is not None:
            values[name] = value
    return values


class NumberMarks(NamedTuple):
    """What a table's dots and commas mean. A number such as 1.320 or 1,320 can be read in two ways.

    If `dot_may_group` is set, the more likely reading is taken. Where both are likely, the `decimal` mark decides,
    if the table's other numbers show which it is.
    """

    has_decimal_comma: bool = False
    dot_may_group: bool = False
    decimal: str | None = None

    @classmethod
    def of(cls, has_decimal_comma: bool, is_workbook: bool, numbers: Iterable[object]) -> NumberMarks:
        """A workbook has no delimiter to go by, and only its cells of text are in doubt."""
        texts = [cell.strip() for cell in numbers if type(cell) is str]
        shown = {found[1] or found[2] for text in texts if (found := _BOTH_MARKS.fullmatch(text))}
        if is_workbook:
            shown |= {"," for text in texts if _PLAIN_DECIMAL_COMMA.fullmatch(text)}
            if not shown and not any("," in text for text in texts):
                shown = {"."}
        return cls(has_decimal_comma, has_decimal_comma or is_workbook, shown.pop() if len(shown) == 1 else None)


class CellReader:
    def __init__(self, notes: list[str], marks: NumberMarks | None = None, date_order: str | None = None) -> None:
        self._notes = notes
        self.marks = marks or NumberMarks()
        self._date_order = date_order and one_of("date_order", date_order, DATE_ORDERS)
        self._noted_dots = False

    def reading(self, facts: Iterable[Fact]) -> dict[str, Callable[[object], object]]:
        """A function for each of these facts that the conventions bear on."""
        return {
            fact.name: partial(self.fact_moment, fact.name)
            if fact.is_dated
            else partial(self.number, fact.name, likely=fact.likely or fact.span)
            for fact in facts
            if fact.is_dated or (fact.is_numeric and self.marks != NumberMarks())
        }

    def fact_moment(self, name: str, value: Any) -> date | Period:
        """Read the date or time of a fact, which may also be a period."""
        try:
            return parse_period(value) or self.moment(name, value)
        except ValueError as error:
            raise bad_value(name, value, error) from None

    def moment(self, name: str, value: Any) -> date:
        try:
            moment = parse_moment(value, self._date_order)
        except ValueError as error:
            hint = ", or give the date order" if isinstance(error, Ambiguous) else ""
            if hint and _DATE_ORDER_NOTE not in self._notes:
                self._notes.append(_DATE_ORDER_NOTE)
            raise bad_value(name, value, f"{error}{hint}") from None
        if not (self._date_order or self._noted_dots) and "." in str(value)[:3] and _DOTTED_EITHER_WAY.match(value):
            self._noted_dots = True
            self._notes.append(f"Dates with dots are read day first: {value!r} is {moment:%Y-%m-%d}.")
        return moment

    def is_before(self, value: object, day: date) -> bool:
        """Whether a cell is a date before this day. It is false for a cell that is not clearly a date."""
        try:
            return day_of(parse_moment(plain_value(value), self._date_order)) < day
        except ValueError:
            return False

    def number(self, name: str, value: Any, likely: Span = ANY_SIZE) -> float:
        try:
            return parse_number(value, likely, self.marks.dot_may_group and type(value) is str)
        except ValueError as error:
            if isinstance(error, Ambiguous) and (decimal := self.marks.decimal):
                return parse_number(value.replace("," if decimal == "." else ".", "").replace(",", "."))
            raise bad_value(name, value, error) from None

    def plain_numbers(self, cells: Sequence[object]) -> tuple[NDArray[np.float64], list[int]]:
        """The numbers that are written plainly, with NaN elsewhere, and the rows whose cells need a closer look."""
        numbers = [math.nan] * len(cells)
        for row, cell in enumerate(cells):
            if type(cell) is float or (type(cell) is str and cell and "_" not in cell and not self.marks.dot_may_group):
                try:  # noqa: SIM105 (suppress would take longer than all the rest)
                    numbers[row] = float(cell)
                except ValueError:
                    pass
        vector = np.array(numbers)
        vector[np.isinf(vector)] = np.nan
        return vector, [row for row in np.flatnonzero(np.isnan(vector)).tolist() if not is_blank(cells[row])]
