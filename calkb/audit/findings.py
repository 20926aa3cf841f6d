"""Compare what a file holds with what comes out now. Whatever is not compared is listed."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta

from calkb.facts.dates import parse_moment, start_of
from calkb.frozen import Result, freeze, is_same, plain

# The keys of words that a later release may put otherwise, and of values that a release has since corrected.
_WORDING = frozenset(
    {"message", "source", "reason", "when", "trace", "formula", "references", "obstacles", "used_parameters"}
    | {"citation", "origin", "software", "processing:software", "processing:lineage", "long_name", "caveats"}
    | {"TIFFTAG_SOFTWARE", "CALKB_PLACEMENT", "CALKB_HEIGHT", "CALKB_TERMS", "terms"}
)
_CORRECTED = (
    *("*uncertainty.calibration_accuracy_db", "*uncertainty.adc_precision_db", "factors.rule", "candidates"),
    *("accuracy", "*error_budget", "*error_low_db", "*error_high_db"),
)
_LARGE_PARTS = ("parameters", "trace", "candidates")  # nothing in them is ever skipped
_WARNINGS = ("warnings", "calkb:warnings", "CALKB_WARNINGS")
_ROUNDING_DB = 1e-7  # what inputs of ten digits can do to a sum in dB
_ROUNDING_TIME = timedelta(milliseconds=1)
ABSENT = "(no such key)"


@dataclass(frozen=True)
class Mismatch(Result):
    location: str
    what: str
    stored: object
    recomputed: object


@dataclass
class Findings:
    """What one replay has found in all its files. `answers` counts those that were computed again."""

    answers: int = 0
    pixels: int = 0
    differences: list[Mismatch] = field(default_factory=list)
    compared: list[str] = field(default_factory=list)
    not_checked: dict[tuple[str, str], dict[str, None]] = field(default_factory=dict)

    def leave(self, location: str, why: str, names: Iterable[str]) -> None:
        for name in names:
            self.not_checked.setdefault((location, why), {})[name] = None

    def not_checked_in_words(self) -> tuple[str, ...]:
        return tuple(f"{location}: {', '.join(names)}. {why}" for (location, why), names in self.not_checked.items())


class Comparer:
    """Compares one file's JSON, key by key. A key's path has dots, and a pattern for one may have stars.

    In a file of an earlier release only values are compared, and the keys that it lacks are no difference.
    """

    def __init__(self, findings: Findings, location: str, is_current: bool) -> None:
        self.findings = findings
        self.location = location
        self.is_current = is_current
        self._skipped = _Reasons()
        self._excused = _Reasons()
        self._more_warnings = _Reasons()
        if not is_current:
            self.leave("An earlier release wrote it.", "the wording", "the keys that it may lack")
            self.excuse("A later release has corrected that. The changelog says how.", *_CORRECTED)

    def leave(self, why: str, *names: str) -> None:
        """List these as not checked."""
        self.findings.leave(self.location, why, names)

    def skip(self, why: str, *patterns: str) -> None:
        """Keys that match are not compared, and are listed as they are met."""
        self._skipped.add(why, patterns)

    def excuse(self, why: str, *patterns: str) -> None:
        """Keys that match may differ for a good reason. If they do, they are listed as not checked."""
        self._excused.add(why, patterns)

    def allow_warnings(self, why: str, *codes: str) -> None:
        """The file may hold further warnings, of these codes or of any. They are listed as not checked."""
        self._more_warnings.add(why, codes or ["*"])

    def confirm(self, what: str) -> None:
        self.findings.compared.append(f"{self.location}: {what}")

    def differ(self, what: str, stored: object, now: object) -> None:
        self.findings.differences.append(Mismatch(self.location, what, freeze(stored), freeze(now)))

    def compare(self, stored: object, now: object, what: str = "") -> None:
        self._compare(stored, plain(now), what, what)

    def _compare(self, stored: object, now: object, what: str, path: str) -> None:
        """Compare one value, and all below it. `what` is its path with the indices of lists, and `path` is without."""
        key = path.rpartition(".")[2]
        is_left_out = not self.is_current and (key in _WORDING or stored is ABSENT)
        if why := self._skipped.of(path):
            self.leave(why, path)
        elif is_left_out or (key in _LARGE_PARTS and stored == now):
            return
        elif isinstance(stored, dict) and isinstance(now, dict):
            for name in stored | now:
                below = (f"{start}.{name}" if start else name for start in (what, path))
                self._compare(stored.get(name, ABSENT), now.get(name, ABSENT), *below)
        elif key in _WARNINGS and isinstance(stored, list) and isinstance(now, list):
            self._compare_warnings(stored, now, what, path)
        elif isinstance(stored, list) and isinstance(now, list) and len(stored) == len(now):
            self._compare_lists(stored, now, what, path)
        elif not _is_equal(stored, now, path):
            self._differ_unless_excused(stored, now, what, path)

    def _compare_lists(self, stored: list[object], now: list[object], what: str, path: str) -> None:
        """Compare two lists. For a vector, only the first number that differs is reported."""
        is_vector = bool(now) and isinstance(now[0], int | float)
        for index, (then, one) in enumerate(zip(stored, now, strict=True)):
            if not (is_vector and _is_equal(then, one, path)):
                self._compare(then, one, f"{what}[{index}]", path)
                if is_vector:
                    break

    def _differ_unless_excused(self, stored: object, now: object, what: str, path: str) -> None:
        if why := self._excused.of(path):
            self.leave(why, path)
        else:
            self.differ(what, stored, now)

    def _compare_warnings(self, stored: list[object], now: list[object], what: str, path: str) -> None:
        if not self.is_current:
            self.leave("An earlier release wrote it.", path)
            return
        further = [one for one in stored if one not in now]
        reasons = [self._more_warnings.of(str(one.get("code"))) if isinstance(one, dict) else None for one in further]
        lacking = [one for one in now if one not in stored]
        if lacking or not all(reasons):
            self._differ_unless_excused(further, lacking, what, path)
        for why in filter(None, [*reasons, self._more_warnings.of("any")]):
            self.leave(why, path)


class _Reasons:
    """Patterns of keys, each with its reason. A pattern holds for all that lies below its key too."""

    def __init__(self) -> None:
        self._by_pattern: dict[str, str] = {}
        self._any = re.compile("(?!)")

    def add(self, why: str, patterns: Iterable[str]) -> None:
        self._by_pattern |= {_as_regex(one): why for one in patterns}
        self._any = re.compile("|".join(["(?!)", *self._by_pattern]))

    def of(self, path: str) -> str | None:
        if not self._any.match(path):
            return None
        return next(why for pattern, why in self._by_pattern.items() if re.match(pattern, path))


def _as_regex(pattern: str) -> str:
    return re.escape(pattern).replace(r"\*", ".*") + r"(?:\.|$)"


def _is_equal(stored: object, now: object, path: str) -> bool:
    if isinstance(stored, bool) != isinstance(now, bool):
        return False
    if is_same(stored, now):
        return True
    if isinstance(stored, int | float) and isinstance(now, float):
        return "db" in path and abs(stored - now) < _ROUNDING_DB
    moments = _as_moment(stored), _as_moment(now)
    return bool(moments[0] and moments[1] and abs(start_of(moments[0]) - start_of(moments[1])) < _ROUNDING_TIME)


def _as_moment(text: object) -> date | None:
    if not (isinstance(text, str) and text[:4].isdigit() and text[4:5] == "-"):
        return None
    try:
        return parse_moment(text)
    except ValueError:
        return None
