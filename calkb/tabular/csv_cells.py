"""CSV that no spreadsheet will run as a formula."""

from __future__ import annotations

import json
import re
from collections.abc import Collection
from datetime import date
from decimal import Decimal
from typing import Any

from calkb.facts.vocabulary import plain_value
from calkb.frozen import iso

_ODD_START = re.compile(r",[ =+\-@＝＋－＠]")
_FORMULA = re.compile(r"[\s\ufeff]*[=+\-@＝＋－＠]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d++)?")


def number_as_written(value: object) -> object:
    """For `json.dumps`: a Decimal goes back to a number, unless that would change its digits."""
    if isinstance(value, Decimal):
        return float(value) if value.is_finite() and str(float(value)) == str(value) else str(value)
    return iso(value) if isinstance(value, date) else str(value)


def as_text(value: object) -> str:
    value = plain_value(value)
    if value is None:
        return ""
    if isinstance(value, date):
        return iso(value)
    if isinstance(value, Decimal | str):
        return str(value)
    return json.dumps(value, default=number_as_written, ensure_ascii=False)


def cell(value: object) -> str:
    text = value if type(value) is str else as_text(value)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    needs_quotes = "," in text or '"' in text or "\n" in text or "\r" in text
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def line(values: Collection[Any]) -> str:
    try:
        text = ",".join(values)
    except TypeError:  # not all text
        return ",".join(map(cell, values))
    # One look at the whole line shows that most need no quoting or escaping.
    is_plain = text.count(",") == len(values) - 1 and '"' not in text and text.isprintable()
    if is_plain and not _ODD_START.search(f",{text}"):
        return text
    return ",".join(map(cell, values))
