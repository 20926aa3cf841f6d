"""Refusals and warnings. Programs branch on their codes, so codes never change."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property, reduce
from operator import or_
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from calkb.arrays import Mask, Where


class WarningCode(StrEnum):
    """The kind of a warning. To callers, each is plain text."""

    meaning: str

    def __new__(cls, code: str, meaning: str = "") -> Self:
        member = str.__new__(cls, code)
        member._value_ = code
        member.meaning = meaning
        return member

    BOUNDARY_DAY = "boundary-day", "The sources can be read two ways on this day. The message gives the other reading."
    HEADER_DIFFERS = "header-differs", "The header contradicts the rules or itself."
    HEADER_K_USED = "header-k-used", "No published row gives K, so the header's is used."
    SOURCE_CONFLICT = "source-conflict", "The sources contradict each other."
    OUTSIDE_SOURCES = (
        "outside-sources",
        "The answer rests on our inference, or an input is far from anything that ESA reports.",
    )
    VERSION_UNKNOWN = "version-unknown", "The applied pattern depends on a VMP version that is not known."
    ESTIMATED = "estimated", "A value was derived, or replaced by a stand-in."
    TABLE_EDGE = "table-edge", "An angle or latitude lies outside a table, so the value at its edge was used."
    PATTERN_EDGE = "pattern-edge", "The processor did not apply the true pattern in these columns."
    ADC_UNCHECKED = "adc-unchecked", "An ADC correction may be due, and none was made."
    ADC_SATURATED = "adc-saturated", "The level is above the ADC table, so σ0 may be too low."
    ADVISORY = "advisory", "Something to know that changes no number."
    IMPLAUSIBLE = "implausible", "An input is probably a mistake. The message names it."
    PROCESSOR_UNKNOWN = "processor-unknown", "The answer may be for the wrong processor."
    QUALITY_FLAG = "quality-flag", "The processor flagged gaps, missing lines or a failed chirp."
    MISSION_ASSUMED = "mission-assumed", "No mission was given. ERS-2 was assumed, and it could be Envisat."
    NEAR_NOISE = "near-noise", "σ0 lies close to the noise floor, or below it."
    RECORDED_DIFFERS = (
        "recorded-differs",
        "The recorded values differ from those computed now, or the record's edition is not available.",
    )
    FACTS_CONFLICT = "facts-conflict", "Two facts contradict each other. The message names both, and the change in σ0."

    __repr__ = str.__repr__


_LIBRARIES = ("calkb", "xarray", "numpy", "pandas", "rioxarray", "functools", "contextlib")
WARNING_CODES = tuple(code.value for code in WarningCode)


@dataclass(frozen=True, slots=True)
class Notice:
    """A warning that comes with an answer."""

    code: str
    message: str
    _gist: str = dataclasses.field(default="", repr=False, compare=False)
    _documents: tuple[str, ...] = dataclasses.field(default=(), repr=False, compare=False)
    _wording: Callable[[], str] | None = dataclasses.field(default=None, repr=False, compare=False)

    @classmethod
    def worded_later(cls, code: str, wording: Callable[[], str], gist: str) -> Self:
        """For calkb's own use: a warning whose message is costly, and so is written when it is first read."""
        notice = cls(code, "", gist, (), wording)
        object.__delattr__(notice, "message")
        return notice

    if not TYPE_CHECKING:  # which would then accept any misspelt attribute

        def __getattr__(self, name: str) -> object:
            if name == "message" and (wording := self._wording):
                object.__setattr__(self, "message", wording())
                object.__setattr__(self, "_wording", None)
            return object.__getattribute__(self, name)

    @property
    def documents(self) -> tuple[str, ...]:
        """For calkb's own use: the keys of the documents that the warning's rule cites."""
        return self._documents

    @property
    def gist(self) -> str:
        """For calkb's own use: the message without one product's own figures, so that like ones can be counted."""
        return self._gist or self.message

    def to_dict(self) -> dict[str, str]:
        return {"code": str(self.code), "message": self.message}


class WarningLog:
    """Collects the warnings of one run, in order and each once. It is passed to whatever may have one.

    Among many values, a warning may hold for only some. `where` is then the mask of those.
    """

    def __init__(self, notices: Iterable[Notice] = ()) -> None:
        self.entries: dict[Notice, Where] = dict.fromkeys(notices, True)

    def add(self, code: WarningCode, message: str, where: Where = True, gist: str = "") -> None:
        self.extend([Notice(WarningCode(code), message, gist)], where)

    def extend(self, notices: Iterable[Notice], where: Where = True) -> None:
        for notice in notices:
            self.entries[notice] = self.entries[notice] | where if notice in self.entries else where

    def has(self, code: WarningCode) -> bool:
        return any(notice.code == code for notice in self.entries)

    def where(self, code: WarningCode) -> Where:
        """The values that have any warning of this code."""
        masks = [mask for notice, mask in self.entries.items() if notice.code == code]
        return reduce(or_, masks) if masks else False

    @property
    def notices(self) -> tuple[Notice, ...]:
        return tuple(self.entries)


class CalkbWarning(UserWarning):
    """Raised through `warnings` where a result has no `.warnings` of its own: frames and xarray datasets.

    `code` is one of the warning codes. A note about a frame's columns is an `advisory`.
    """

    @property
    def code(self) -> str:
        # It is read from the text, since that is all that Dask sends back from a worker.
        named = str(self).partition("] ")[0].removeprefix("[")
        return named if named in WARNING_CODES else WarningCode.ADVISORY.value


def warn_caller(warning: CalkbWarning) -> None:
    """The warning points at the user's own line, however deep in calkb and xarray it arises."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)


class CalkbError(Exception):
    """A refusal. `code` says which kind, and `field` names the input at fault, if one is."""

    code = "error"
    where: Mask | None = None

    def __init__(self, message: str | Callable[[], str], field: str | None = None) -> None:
        """A message that is costly to write may be given as a function. It is called when the message is read."""
        self._message = message
        self.field = field

    def at(self, where: Mask) -> Self:
        """For calkb's own use: among many values, only these are refused. The message is about the first of them."""
        self.where = where
        return self

    @cached_property
    def message(self) -> str:
        return self._message if isinstance(self._message, str) else self._message()

    @property
    def wording(self) -> Callable[[], str] | None:
        """For calkb's own use: the function that writes the message, if there is one."""
        return None if isinstance(self._message, str) else self._message

    @property
    def args(self) -> tuple[str]:  # type: ignore[override]
        return (self.message,)

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.message!r})"

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.message, self.field)

    def to_dict(self) -> dict[str, str]:
        described = {"code": self.code, "message": self.message}
        if self.field:
            described["field"] = self.field
        return described


class InvalidFact(CalkbError):
    """An unknown name, a bad value, or facts that contradict each other."""

    code = "invalid-fact"


class BadValue(InvalidFact):
    """One value does not parse, as opposed to facts that contradict each other."""


class UnreadableValue(BadValue):
    """A spreadsheet's error, or a cell whose value is not in the file."""


class MissingFact(CalkbError):
    """The answer depends on a fact that was not given."""

    code = "missing-fact"


class InDoubt(CalkbError):
    """Another reading of the sources moves σ0 by more than `tolerance_db`."""

    code = "in-doubt"


class NoRule(CalkbError):
    """The sources do not cover this product."""

    code = "no-rule"


class Uncalibrated(CalkbError):
    """ESA says that the product cannot be calibrated."""

    code = "uncalibrated"


class OutOfRange(CalkbError):
    """An impossible angle, a place outside the image or a table, or an area that no product covers."""

    code = "out-of-range"


class UnsupportedProduct(CalkbError):
    """A sound product of a kind that the edition does not calibrate."""

    code = "unsupported-product"


class UnreadableProduct(CalkbError):
    """A missing, damaged, truncated or foreign file."""

    code = "unreadable-product"


class InvalidKnowledgeBase(CalkbError):
    """An edition that is missing or not sound."""

    code = "invalid-knowledge-base"


class TooLarge(CalkbError):
    """The input is past a stated limit."""

    code = "too-large"


class NotFound(CalkbError):
    """An unknown rule, table, route or stored answer."""

    code = "not-found"


class OutputExists(CalkbError):
    """The output would replace a file."""

    code = "output-exists"


class WriteFailed(CalkbError):
    """The output cannot be written."""

    code = "write-failed"


class InvalidDatabase(CalkbError):
    """A foreign, newer or damaged database."""

    code = "invalid-database"


class MeasurementFailed(CalkbError):
    """A check of `verify` found nothing that it could measure."""

    code = "measurement-failed"


class Unavailable(CalkbError):
    """An extra is not installed, a port is in use, or a worker or cluster is lost."""

    code = "unavailable"


ERRORS_BY_CODE = {kind.code: kind for kind in CalkbError.__subclasses__()}


def shown(value: object, limit: int = 60) -> str:
    """Quote a user's value for a message: short, and free of control characters."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge number"
    text = repr(value[: limit + 1]) if isinstance(value, str) else str(value)
    return text if len(text) <= limit else text[:limit] + "…"


def nearest(text: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The most similar choice. None if there is none, or if two are equally similar."""
    from difflib import SequenceMatcher, get_close_matches

    text = text[:80].lower()
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(text, by_lower_case, n=2, cutoff=cutoff)
    is_clear = len({SequenceMatcher(None, match, text).ratio() for match in matches}) == len(matches) > 0
    return by_lower_case[matches[0]] if is_clear else None


def did_you_mean(text: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    match = nearest(text, choices, cutoff)
    return f" Did you mean {match}?" if match else ""
