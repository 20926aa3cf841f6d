"""Numbers as programs and people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

from calkb.errors import InvalidFact, OutOfRange, shown

Span = tuple[float, float]
ANY_SIZE: Span = (-math.inf, math.inf)
# Below this, two values differ only in how they were printed (890107 and 890107.2).
NEGLIGIBLE_DB = 1e-5
# A smaller change prints as 0.00 dB.
NOTICEABLE_DB = 0.005

EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {  # compiled only when a number needs them
    mark: rf"[+-]?[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+(?:[{mark}]\d*)?"
    for mark, groups in ((".", ", '’"), (",", ". '’"))
}


class Ambiguous(ValueError):
    """A number or a date that can be read in two ways."""


def parse_number(value: Any, likely: Span = ANY_SIZE, dot_may_group: bool = False) -> float:
    """A finite float. Raises ValueError with the end of a sentence that says what is wrong.

    `205,229` is read whichever way falls in `likely`, and refused if both or neither do. The same
    goes for `205.229` if `dot_may_group`, as in a table that uses decimal commas.
    """
    if isinstance(value, bool | bytes) or (type(value) is str and "_" in value):
        raise ValueError("is not a number")
    try:
        number = float(value)
    except ValueError:
        number = _parse_punctuated(str(value), likely)
    except (TypeError, OverflowError):
        raise ValueError("is not a usable number") from None
    else:
        if dot_may_group and isinstance(value, str) and EITHER_MARK.fullmatch(value):
            number = _choose_reading(value, likely)
    if not math.isfinite(number):
        raise ValueError("is not a finite number")
    return number


def _parse_punctuated(text: str, likely: Span) -> float:
    if len(text) > 80:
        raise ValueError("is not a number")
    text = " ".join(unicodedata.normalize("NFKC", text).split()).replace("\u2212", "-").lstrip("'").removesuffix("°")
    if "," in text and EITHER_MARK.fullmatch(text):
        return _choose_reading(text, likely)
    for mark, pattern in _GROUPED.items():
        if re.fullmatch(pattern, text) and not EITHER_MARK.fullmatch(text):
            text = re.sub(rf"[^\d+\-{mark}]", "", text)
            break
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError("is not a number") from None


def _choose_reading(text: str, likely: Span) -> float:
    readings = float(text.replace(",", ".")), float(re.sub("[.,]", "", text))
    fitting = [reading for reading in readings if likely[0] <= reading <= likely[1]]
    if len(fitting) != 1:
        raise Ambiguous(f"is ambiguous: it could be {readings[0]:g} or {readings[1]:g}. Write one of those")
    return fitting[0]


def finite(
    name: str, value: object, lowest: float = -math.inf, highest: float = math.inf, likely: Span | None = None
) -> float:
    """An input that is not a product's fact, such as an intensity."""
    try:
        number = parse_number(value, likely or (lowest, highest))
    except ValueError as error:
        raise InvalidFact(f"{name}: {shown(value)} {error}.", name) from None
    if not lowest <= number <= highest:
        bound = f"at least {lowest:g}" if number < lowest else f"at most {highest:g}"
        raise InvalidFact(f"{name} must be {bound}, and is {number:g}.", name)
    return number


def whole(
    name: str, value: object, lowest: float = -math.inf, highest: float = math.inf, likely: Span | None = None
) -> int:
    number = finite(name, value, lowest, highest, likely)
    if not number.is_integer():
        raise InvalidFact(f"{name} must be a whole number, and is {number:g}.", name)
    return int(number)


def between(name: str, value: object, lowest: float, highest: float, unit: str) -> float:
    """An input that is physically possible only inside the open interval."""
    number = finite(name, value)
    if not lowest < number < highest:
        raise OutOfRange(f"{name} must lie between {lowest:g} and {highest:g} {unit}, and is {number:g}.", name)
    return number


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InvalidFact(f"{name}: {shown(value)} is not one of {', '.join(choices)}.", name)
    return value.lower()


def decibels(power: float) -> float:
    return 10 * math.log10(power)


def interpolate(x: float, nodes: Sequence[float], values: Sequence[float]) -> float:
    """Linear, holding the edges."""
    right = min(max(bisect_right(nodes, x), 1), len(nodes) - 1)
    share = min(max((x - nodes[right - 1]) / (nodes[right] - nodes[right - 1]), 0.0), 1.0)
    return values[right - 1] * (1 - share) + values[right] * share
