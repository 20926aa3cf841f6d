"""Slips of an edition's author: a value far from the inherited ones, or a table over the wrong axis."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from calkb.editions.conditions import AnyOf
from calkb.editions.coverage import REQUIRED
from calkb.editions.edition import Edition
from calkb.editions.lookup_tables import LookupTable
from calkb.editions.rules import Definition, Problem, Rule
from calkb.editions.source_files import TABLE_INDEX
from calkb.facts.numbers import decibels

_FAR_DB = 10
_LARGEST_DB = 200
_DEGREES = re.compile(r"deg(rees?)?\b|°", re.IGNORECASE)
_NO_LOOK_ANGLE = re.compile(r"incidence|col|pixel|sample|range|azimuth", re.IGNORECASE)


def doubt_about(rule: Rule, definition: Definition, inherited: Iterable[Rule], states_db: bool) -> str | None:
    """A sentence, or None if the value is plausible or there is nothing to compare it with.

    A rule that `states_db`, as `db` or `printed_db`, has shown that its value is linear.
    """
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
    if definition.kind == "power" and not states_db and value < _LARGEST_DB and is_near(linear := 10 ** (value / 10)):
        return f"{rule.parameter} = {value:.10g} looks like dB: {beside}. A value is linear, so write {linear:.7g}."
    if not alike:  # another mission has a scale of its own
        if rule.parameter != REQUIRED or states_db or not _FAR_DB <= value < _LARGEST_DB:
            return None
        return f"k = {value:.10g} looks like dB. If it is, write db = {value:.10g}. If it is linear, add printed_db."
    return f"{rule.parameter} = {value:.10g} is over {_FAR_DB} dB off: {beside}. Check its unit and its power of ten."


def _may_be_the_same_kind(one: Rule, other: Rule) -> bool:
    for fact in ("mission", "product_type"):
        tests = [test for test in (*one.when, *other.when) if isinstance(test, AnyOf) and test.fact == fact]
        if len(tests) == 2 and set(tests[0].accepted).isdisjoint(tests[1].accepted):
            return False
    return True


def doubt_about_axes(table: LookupTable) -> str | None:
    """calkb enters a table by its kind, whatever its axes are called."""
    if table.kind == "periods":
        return None
    name, unit = (str(table.axes[-1][key]) for key in ("name", "unit"))
    is_an_angle = _DEGREES.match(unit) and (not _NO_LOOK_ANGLE.search(name) or "look" in name.lower())
    if table.kind == "adc" and not unit.lower().startswith("db"):
        wanted = "the ADC level in dB"
    elif table.kind == "pattern" and not is_an_angle:
        wanted = "the look angle from boresight, in degrees"
    elif table.by_latitude and not (
        str(table.axes[0]["name"]).lower().startswith("lat") and _DEGREES.match(str(table.axes[0]["unit"]))
    ):
        name, unit, wanted = str(table.axes[0]["name"]), str(table.axes[0]["unit"]), "the latitude in degrees"
    else:
        return None
    return f"the axis of table {table.id} is {name}, in {unit}, but calkb reads it as {wanted}. Convert the table."


def axis_problems(edition: Edition) -> Iterator[Problem]:
    for table in edition.tables.values():
        if doubt := doubt_about_axes(table):
            yield Problem(f"{edition.bundle[-1].table_folder}/{TABLE_INDEX}", table.id, doubt)
