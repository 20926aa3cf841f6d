"""How a computed warning is declared and run.

A check sees only the facts that its parameters name. A table's rows share an answer only if they agree in all of
those, so no check can make one row's warnings depend on another row.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time
from operator import itemgetter

from calkb.caches import Cache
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
_Derive = Callable[[Facts], object]
_Picker = Callable[[Facts], tuple[object, ...]]
_MIDNIGHT = time()


def is_same_day(facts: Facts) -> bool:
    processed, acquired = facts.get("processing_date"), facts.get("acquisition_time")
    return bool(processed and acquired and processed.toordinal() == acquired.toordinal())


def _midnight(facts: Facts) -> date | None:
    acquired = facts.get("acquisition_time")
    return acquired.date() if isinstance(acquired, datetime) and acquired.time() == _MIDNIGHT else None


# A check or a screen may name these too. They have few distinct values, where acquisition_time has one a row.
DERIVED: dict[str, _Derive] = {"processed_on_acquisition_day": is_same_day, "midnight": _midnight}


def known_in_full(facts: Facts, edition: KnowledgeBase) -> Facts:
    """The facts without those that are known only in part.

    A period of processing stays, as its last day, because the checks warn of late dates.
    """
    return {
        name: value.last if isinstance(value, Period) else value
        for name, value in facts.items()
        if in_full(value) is not None or edition.facts[name].not_before
    }


class _Arguments(Facts):
    """All that a check or a screen may name. A fact that is not given is None."""

    def __missing__(self, key: str | _Derive) -> object:
        return None if isinstance(key, str) else key(self)


def _picker(*names: str) -> _Picker:
    """Takes these from the arguments. A derived value goes by its function, so no edition's own fact can hide it."""
    keys = [DERIVED.get(name, name) for name in names]
    pick = itemgetter(*keys)
    return pick if len(keys) > 1 else lambda arguments: (pick(arguments),)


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
        checks = CHECKS_FOR[*self._facts, *self._options.values]
        if self._known is not self._facts:
            checks = tuple(one for one in checks if one.needs <= {*self._known, *self._options.values})
        values = _Arguments(self._known, lookup=self, limits=self.limits, **self._options.values)
        found: Notices = ()
        for one in checks:
            if one.screen is None or one.screen(*one.screen_arguments(values)):
                found += one.function(*one.arguments(values))
        return found


@dataclass(frozen=True, slots=True)
class Check:
    """One computed warning. `function` reads the facts and options in `reads`, and `screen` those in `screened`."""

    function: CheckFunction
    reads: tuple[str, ...]
    screen: Screen | None
    screened: tuple[str, ...]
    needs: frozenset[str]
    unless: str | None
    arguments: _Picker
    screen_arguments: _Picker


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
        read_names = tuple(one.name for one in reads)
        screened_names = tuple(one.name for one in screened)
        pickers = _picker("lookup", *read_names), _picker("limits", *screened_names)
        CHECKS.append(Check(function, read_names, screen, screened_names, needs, unless, *pickers))
        CHECKS_FOR.clear()

    return declare


def _checks_for(given: tuple[str, ...]) -> tuple[Check, ...]:
    return tuple(one for one in CHECKS if one.needs <= {*given} and one.unless not in given)


# The checks to run, by the names of the facts and options that are given.
CHECKS_FOR = Cache(_checks_for, size=1000)
