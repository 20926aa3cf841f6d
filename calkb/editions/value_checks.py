"""Check that each rule's value is of its parameter's kind."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from calkb.editions.coverage import REQUIRED
from calkb.editions.edition import Edition
from calkb.editions.rules import Definition, Problem, Rule, is_pattern, value_text
from calkb.errors import did_you_mean, shown


def value_problems(edition: Edition) -> Iterator[Problem]:
    derived = {rule.parameter for rule in edition.rules if rule.from_parameter}
    for rule in edition.rules:
        if rule.kind == "rule":
            definition = edition.definitions[rule.parameter]
            if rule.from_fact or rule.from_parameter:
                fault = _derivation_fault(edition, rule, derived)
            elif rule.value is None:
                is_needed = rule.parameter == REQUIRED
                fault = f"{rule.parameter} cannot be unused. Declare a [[gap]] to refuse." if is_needed else None
            else:
                fault = value_fault(edition, definition, rule.value)
            if fault:
                yield Problem(rule.file, rule.id, fault)
            for reading in rule.other_readings:
                if fault := _reading_fault(edition, rule, reading):
                    yield Problem(rule.file, rule.id, f"in its other reading, {fault}")


def _reading_fault(edition: Edition, rule: Rule, reading: Rule) -> str | None:
    values = dict(reading.also)
    if rule.parameter in values:
        return "`also` is for parameters other than the rule's own."
    if reading.value is not None:
        values[rule.parameter] = reading.value
    elif edition.definitions[rule.parameter].kind != "power" or rule.outcome == value_text(None):
        return "times is for a rule that gives a linear power."
    faults = (value_fault(edition, edition.definitions[name], value) for name, value in values.items())
    return next(filter(None, faults), None)


def _derivation_fault(edition: Edition, rule: Rule, derived: set[str]) -> str | None:
    base = rule.from_parameter
    fact = edition.facts.get(rule.from_fact or "")
    if rule.from_fact and not (fact and fact.is_numeric):
        return f"from_fact needs a fact that is a number, which {shown(rule.from_fact)} is not."
    if base and base not in edition.definitions:
        return f"unknown parameter {shown(base)}.{did_you_mean(base, edition.definitions)}"
    if base in derived:
        return f"{base} is itself taken from a parameter, so no other parameter can be taken from it."
    if any(edition.definitions[name].kind != "power" for name in (rule.parameter, base) if name):
        return "from_fact and from_parameter are for parameters of kind power."
    return None


def _is_number(value: Any, signed: bool) -> bool:
    return type(value) in (int, float) and abs(value) < 1e15 and (signed or value > 0)


def value_fault(edition: Edition, definition: Definition, value: Any) -> str | None:
    match definition.kind:
        case "decibels":
            return None if _is_number(value, True) and abs(value) < 200 else "value must be a number of decibels."
        case "power" | "number":
            return None if _is_number(value, definition.signed) else "value must be a positive number."
        case "flag":
            return None if isinstance(value, bool) else "value must be true or false."
        case "choice":
            return None if value in definition.choices else f"value must be one of {', '.join(definition.choices)}."
        case "adc-table":
            return _table_fault(edition, value, "adc")
        case "pattern":
            if not is_pattern(value) or not all(isinstance(names, tuple) for names in value.values()):
                return 'value must be like { multiply = ["G1"], divide = ["G2c"] }.'
            faults = (_table_fault(edition, name, "pattern") for names in value.values() for name in names)
            return next(filter(None, faults), None)
    if not isinstance(value, Mapping) or value.keys() != set(definition.fields):
        return f"value must have exactly the keys {', '.join(definition.fields)}."
    if not all(
        _is_number(item, definition.signed) and (type(item) is int or not definition.whole) for item in value.values()
    ):
        sign = "" if definition.signed else "positive "
        kind = "whole number" if definition.whole else "number"
        return f"each part of value must be a {sign}{kind}."
    return None


def _table_fault(edition: Edition, name: Any, kind: str) -> str | None:
    fitting = [table.id for table in edition.tables.values() if table.kind == kind]
    return None if name in fitting else f"unknown table {shown(name)}. The {kind} tables are {', '.join(fitting)}."
