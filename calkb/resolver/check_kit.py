"""How a computed warning is declared and run.

A check sees only the facts that its parameters name. A table's rows share an answer only if they agree in all of
those, so no check can make one row's warnings depend on another row.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple

from calkb.engine.parameters import Parameters
from calkb.errors import Notice
from calkb.facts.partial import Period, in_full
from calkb.facts.product import has_partial
from calkb.facts.vocabulary import Facts
from calkb.frozen import Json
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import Overrides, fill_in

Notices = tuple[Notice, ...]
CheckFunction = Callable[..., Notices]
Screen = Callable[..., bool]
_MIDNIGHT = time()


def is_same_day(facts: Facts) -> bool:
    processed, acquired = facts.get("processing_date"), facts.get("acquisition_time")
    return bool(processed and acquired and processed.toordinal() == acquired.toordinal())


def _midnight(facts: Facts) -> date | None:
    acquired = facts.get("acquisition_time")
    return acquired.date() if isinstance(acquired, datetime) and acquired.time() == _MIDNIGHT else None


# A check or a screen may name these too. They have few distinct values, where acquisition_time has one a row.
DERIVED: dict[str, Callable[[Facts], object]] = {"processed_on_acquisition_day": is_same_day, "midnight": _midnight}


def known_in_full(facts: Facts, edition: KnowledgeBase) -> Facts:
    """Without what is known only in part. A period of processing stands for its last day, since late dates warn."""
    return {
        name: value.last if isinstance(value, Period) else value
        for name, value in facts.items()
        if in_full(value) is not None or edition.facts[name].not_before
    }


class Lookup:
    """What a check knows besides the facts that it names."""

    def __init__(self, facts: Facts, parameters: Parameters, edition: KnowledgeBase, options: Overrides) -> None:
        self._facts = facts
        self._known = known_in_full(facts, edition) if has_partial(facts) else facts
        self._options = options
        self.parameters = parameters
        self.edition = edition
        self.limits: Json = edition.limits.by_mission[facts.get("mission")]

    def what_if(self, name: str, value: object) -> Parameters | str:
        """The parameters with one fact changed, or the code of the refusal."""
        if name in self._facts and self.edition.facts[name].kind in ("label", "flag"):
            raise ValueError(f"A check may not change {name} where it is given: rows are grouped by its rules.")
        facts = self._facts | {name: value}
        outcome = self.edition.engine.outcome(facts, self._options.bits)
        if outcome.refusal:
            return outcome.refusal.code
        return fill_in(outcome, facts, self._options)

    def run(self) -> Notices:
        checks = checks_for(*self._facts, *self._options.values)
        if self._known is not self._facts:
            checks = tuple(one for one in checks if one.needs <= {*self._known, *self._options.values})
        values: Facts = {**self._options.values, **self._known}
        for name, derive in DERIVED.items():
            values[name] = derive(self._known)
        found: Notices = ()
        for one in checks:
            if one.screen is None or one.screen(self.limits, *map(values.get, one.screened)):
                found += one.function(self, *map(values.get, one.reads))
        return found


class Check(NamedTuple):
    """One computed warning. `function` reads the facts and options in `reads`, and `screen` those in `screened`."""

    function: CheckFunction
    reads: tuple[str, ...]
    screen: Screen | None
    screened: tuple[str, ...]
    needs: frozenset[str]
    unless: str | None


CHECKS: list[Check] = []


def check(screen: Screen | None = None, unless: str | None = None) -> Callable[[CheckFunction], None]:
    """Declare a check: a function of a Lookup, and of the facts and options that its other parameters name.

    It runs if those without a default are given, and `unless` is not. A `screen` is a function of the mission's limits
    and of dates, numbers or versions. The check runs only where that is true, which keeps large tables quick.
    """

    def declare(function: CheckFunction) -> None:
        reads, screened = (
            list(inspect.signature(one).parameters.values())[1:] if one else [] for one in (function, screen)
        )
        needs = frozenset(one.name for one in (*reads, *screened) if one.default is one.empty) - DERIVED.keys()
        names = [tuple(one.name for one in listed) for listed in (reads, screened)]
        CHECKS.append(Check(function, names[0], screen, names[1], needs, unless))
        checks_for.cache_clear()

    return declare


@lru_cache(maxsize=256)
def checks_for(*given: str) -> tuple[Check, ...]:
    """The checks to run when these facts and options are given."""
    return tuple(one for one in CHECKS if one.needs <= {*given} and one.unless not in given)
