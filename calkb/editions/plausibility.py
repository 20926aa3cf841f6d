"""Whether an edition's own value looks like a slip, beside those that it inherits."""

from __future__ import annotations

from collections.abc import Iterable

from calkb.editions.conditions import AnyOf
from calkb.editions.coverage import REQUIRED
from calkb.editions.rules import Definition, Rule
from calkb.facts.numbers import decibels

_FAR_DB = 10
_LARGEST_DB = 200


def doubt_about(rule: Rule, definition: Definition, inherited: Iterable[Rule]) -> str | None:
    """A sentence, or None if the value is plausible or there is nothing to compare it with."""
    value = rule.value
    is_db = definition.kind == "decibels"
    if type(value) is not float or not (is_db or value > 0):
        return None
    rules = [one for one in inherited if one.parameter == rule.parameter and type(one.value) is float]
    rules = [one for one in rules if is_db or one.value > 0]
    if any(one.value == value for one in rules):
        return None
    alike = [one for one in rules if rule.parameter != REQUIRED or _may_be_the_same_kind(rule, one)]
    known = {one.value for one in alike or rules}

    def is_near(number: float) -> bool:
        return any(abs(number - one if is_db else decibels(number / one)) <= _FAR_DB for one in known)

    if not known or is_near(value):
        return None
    beside = f"the inherited values are {min(known):.7g} to {max(known):.7g}"
    if definition.kind == "power" and value < _LARGEST_DB and is_near(linear := 10 ** (value / 10)):
        return f"{rule.parameter} = {value:.10g} looks like dB: {beside}. A value is linear, so write {linear:.7g}."
    if not alike:
        return None  # another mission has a scale of its own
    return f"{rule.parameter} = {value:.10g} is over {_FAR_DB} dB off: {beside}. Check its unit and its power of ten."


def _may_be_the_same_kind(one: Rule, other: Rule) -> bool:
    for fact in ("mission", "product_type"):
        tests = [test for test in (*one.when, *other.when) if isinstance(test, AnyOf) and test.fact == fact]
        if len(tests) == 2 and set(tests[0].accepted).isdisjoint(tests[1].accepted):
            return False
    return True
