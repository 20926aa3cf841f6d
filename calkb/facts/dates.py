"""Dates and times in the spellings of ESA headers, spreadsheets and people. All come out in UTC."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime, time, timedelta

from calkb.facts.numbers import Ambiguous

_MONTH_NAMES = (
    "january januar janvier janv gennaio gen enero ene",
    "february februar février févr febbraio febrero",
    "march märz mär mrz mars marzo",
    "april avril avr aprile abril abr",
    "may mai maggio mag mayo",
    "june juni juin giugno giu junio",
    "july juli juillet juil luglio lug julio",
    "august août agosto ago",
    "september sept septembre settembre set septiembre",
    "october oktober okt octobre ottobre ott octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc dicembre dic diciembre",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in (*names.split(), names[:3])}
_read_iso = datetime.fromisoformat
_read_iso_day = date.fromisoformat
# These are compiled only when a date is not in ISO form.
_ZONE = r"\s*(?:z|utc|gmt|ut)?\s*(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?$"
_CLOCK = (
    r"(?:(?<=\d)[t_]|,?\s+(?:at\s+)?)(?P<hour>\d\d?):\s?(?P<minute>\d\d?)"
    r"(?::\s?(?P<second>\d\d?)(?:[.,](?P<fraction>\d+))?)?\s*(?P<half>[ap])?(?:(?<=[ap])\.?m\.?)?" + _ZONE
)
_COMPACT_CLOCK = r"(?<=^\d{8})[t_ ]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)[.,]?(?P<fraction>\d+)?" + _ZONE
_NUMERIC_DAY = r"(\d{1,4})([-/. _]) ?(\d\d?)\2 ?(\d{1,4})\.?"
_ESA_TIME = r"([0-9]{2})-([A-Z]{3})-([12][0-9]{3}) ([0-9:]{8}(?:\.[0-9]{1,6})?)"
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"


def parse_moment(value: object, order: str | None = None) -> date:
    """A date, or a datetime if a time of day is given. `order` (dmy or mdy) settles 03/04/1996.

    Raises ValueError with the end of a sentence that says what is wrong.
    """
    try:
        if isinstance(value, str):
            return iso_moment(value) or _parse_text(value, order)
        if isinstance(value, datetime) and value == value:  # pandas' NaT is a datetime too
            return in_utc(datetime.combine(value.date(), value.timetz()))
        if type(value) is date:
            return value
        if isinstance(value, int | float) and 0 < value < 10**17 and value == int(value):
            return _parse_text(str(int(value)), order)
    except (OverflowError, NotImplementedError):  # the second is pandas' for a year past 9999
        pass
    raise ValueError("is not a date. Write it as YYYY-MM-DD")


def parse_day(value: object) -> date:
    return day_of(parse_moment(value))


def in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def day_of(moment: date) -> date:
    return moment.date() if isinstance(moment, datetime) else moment


def start_of(moment: date) -> datetime:
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time(), UTC)


def iso_day(text: str) -> date | None:
    try:
        return _read_iso_day(text) if len(text) == 10 and text[4] == text[7] == "-" else None
    except ValueError:
        return None


def iso_moment(text: str) -> date | None:
    try:
        if len(text) == 19 and text[10:17:3] in ("T::", " ::"):
            return _read_iso(text + "Z")
        if len(text) > 19 and text[10:17:3] in ("T::", " ::"):
            return in_utc(_read_iso(text))
    except (ValueError, OverflowError):
        return None
    return iso_day(text)


def _parse_text(text: str, order: str | None) -> date:
    if len(text) > 80:
        raise ValueError("is too long to be a date")
    # Every header has several times like 25-APR-1996 10:30:00.000, so those skip the general parser.
    esa = re.fullmatch(_ESA_TIME, text)
    if esa and (moment := iso_moment(f"{esa[3]}-{_MONTHS.get(esa[2].lower(), 0):02}-{esa[1]}T{esa[4]}")):
        return moment
    text = re.sub(_WEEKDAY, "", " ".join(text.lower().split()))
    text = re.sub("[\u2010-\u2015\u2212]", "-", text).lstrip("'")
    clock = re.search(_CLOCK, text) or re.search(_COMPACT_CLOCK, text)
    year, month, day = _split_day(text[: clock.start()] if clock else text.removesuffix("z"), order)
    try:
        found = date(year, month, day)
        return _with_clock(found, clock.groupdict()) if clock else found
    except ValueError as error:
        raise ValueError(f"is not a real date or time ({error})") from None


def _with_clock(day: date, clock: dict[str, str | None]) -> datetime:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if half := clock.get("half"):
        if not 1 <= hour <= 12:
            raise ValueError("with AM or PM the hour must be in 1..12")
        hour = hour % 12 + (12 if half == "p" else 0)
    microsecond = int((clock["fraction"] or "")[:6].ljust(6, "0"))
    leap_second = second == 60
    local = datetime.combine(day, time(hour, minute, second - leap_second, microsecond), UTC)
    zone_hours = int(clock["zone_hours"] or 0)
    zone_minutes = int(clock["zone_minutes"] or 0)
    if zone_hours > 23 or zone_minutes > 59:
        raise ValueError("the zone offset is too large")
    offset = timedelta(hours=zone_hours, minutes=zone_minutes)
    return local + offset if clock["sign"] == "-" else local - offset


def _split_day(text: str, order: str | None) -> tuple[int, int, int]:
    if re.fullmatch(r"\d{8}", text):
        return int(text[:4]), int(text[4:6]), int(text[6:])
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError("looks like a spreadsheet's day number. Format the cell as YYYY-MM-DD")
    if numeric := re.fullmatch(_NUMERIC_DAY, text):
        first, separator, second, third = numeric.groups()
        return _order_numbers(first, second, third, separator, order)
    words = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| of\b", "", text))
    numbers = [word for word in words if word.isdecimal()]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    if len(words) == 3 and len(numbers) == 2 and months:
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
        return _full_year(year), months[0], int(day)
    raise ValueError("is not a date. Write it as YYYY-MM-DD")


def _order_numbers(first: str, second: str, third: str, separator: str, order: str | None) -> tuple[int, int, int]:
    one = int(first)
    two = int(second)
    three = int(third)
    if len(first) == 4 or one > 31:
        return _full_year(first), two, three
    if separator == "-" and len(third) < 4 and three <= 31 and order is None:
        raise Ambiguous("is ambiguous: the year could be first or last. Write it as YYYY-MM-DD")
    year = _full_year(third)
    if order is None:
        # Dots are day first in every country that writes them.
        if one > 12 or one == two or (separator == "." and two <= 12):
            order = "dmy"
        elif two > 12:
            order = "mdy"
        else:
            raise Ambiguous(
                f"is ambiguous: it could be {year}-{two:02}-{one:02} or {year}-{one:02}-{two:02}. "
                "Write it as YYYY-MM-DD"
            )
    return (year, two, one) if order == "dmy" else (year, one, two)


def _full_year(text: str) -> int:
    if len(text) == 2:
        return datetime.strptime(text, "%y").year
    if len(text) != 4:
        raise ValueError("has no clear year. Write it as YYYY-MM-DD")
    return int(text)
