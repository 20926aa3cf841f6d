"""Whether two values of a parameter mean the same, and if not, how many dB lie between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from calkb.editions.edition import Edition
from calkb.editions.lookup_tables import LookupTable
from calkb.editions.rules import NEUTRAL, value_text
from calkb.editions.values import ParameterValue
from calkb.facts.numbers import NEGLIGIBLE_DB, decibels, interpolate
from calkb.frozen import Result

COVERAGE = "coverage"
_MOST_LISTED = 3
SignedTables = Sequence[tuple[int, LookupTable]]


@dataclass(frozen=True)
class Change(Result):
    """How one parameter differs between two answers.

    `db` is after minus before. For tables it is the largest change, and `db_range` holds them all.

    A term of an edition's own also has its `unit`, and in `sigma0_db` the least and the most that it moves σ0.
    """

    parameter: str
    before: ParameterValue
    after: ParameterValue
    db: float | None = None
    db_range: tuple[float, float] | None = None
    edited_tables: tuple[str, ...] = ()
    unit: str | None = None
    sigma0_db: tuple[float, float] | None = None


def change_in_db(parameter: str, before: ParameterValue, after: ParameterValue, db: float) -> Change | None:
    return Change(parameter, before, after, round(db, 6)) if abs(db) > NEGLIGIBLE_DB else None


def coverage_change(*refusal_codes: str | None) -> Change:
    """From the code that each of two editions refuses with, or None where it answers."""
    before, after = (f"refused: {code}" if code else "covered" for code in refusal_codes)
    return Change(COVERAGE, before, after)


def compare(parameter: str, old: Edition, before: ParameterValue, new: Edition, after: ParameterValue) -> Change | None:
    definition = new.definitions.get(parameter) or old.definitions[parameter]
    if definition.kind in ("pattern", "adc-table"):
        return _compare_tables(parameter, signed_tables(old, before), before, signed_tables(new, after), after)
    if before == after:
        return None
    if definition.kind in ("power", "decibels") and isinstance(before, float) and isinstance(after, float):
        return change_in_db(
            parameter, before, after, decibels(after / before) if definition.kind == "power" else after - before
        )
    return Change(parameter, before, after)


def signed_tables(edition: Edition, value: Any) -> list[tuple[int, LookupTable]]:
    """The tables that a parameter's value names, each with the sign that it takes in dB."""
    if isinstance(value, Mapping):
        return [(sign, edition.tables[name]) for sign, key in ((1, "multiply"), (-1, "divide")) for name in value[key]]
    return [(1, edition.tables[value])] if value else []


def difference_range(old: SignedTables, new: SignedTables) -> tuple[float, float]:
    """The least and the most of new minus old, in dB. It is piecewise linear, so both lie on the tables' nodes."""
    terms = [*new, *((-sign, table) for sign, table in old)]
    nodes = sorted({node for _, table in terms for node in table.nodes})
    latitudes = sorted({latitude for _, table in terms if table.by_latitude for latitude in table.first_column})
    differences = []
    for latitude in latitudes or [0.0]:
        curves = [(sign, table.nodes, table.values(latitude)) for sign, table in terms]
        differences += [sum(sign * interpolate(node, xs, ys) for sign, xs, ys in curves) for node in nodes]
    return round(min(differences, default=0), 6) + 0.0, round(max(differences, default=0), 6) + 0.0


def _compare_tables(
    parameter: str, old: SignedTables, before: ParameterValue, new: SignedTables, after: ParameterValue
) -> Change | None:
    if (before is None) != (after is None) and isinstance(before or after, Mapping):
        return Change(parameter, before, after)  # no pattern is not the same as a flat one
    span = difference_range(old, new)
    largest = max(span, key=abs)
    if abs(largest) <= NEGLIGIBLE_DB:
        return None
    earlier = {table.id: (table.headings[1:], table.rows) for _, table in old}
    edited = {
        table.id for _, table in new if earlier.get(table.id, content := (table.headings[1:], table.rows)) != content
    }
    return Change(parameter, before, after, largest, span, tuple(sorted(edited)))


def with_effect_on_sigma0(change: Change, old: Edition, new: Edition) -> Change:
    """For a term of an edition's own."""
    definition = new.definitions.get(change.parameter) or old.definitions.get(change.parameter)
    if not (definition and definition.sigma0) or isinstance(change.before, str) or isinstance(change.after, str):
        return change
    before, after = (NEUTRAL[definition.kind] if one is None else one for one in (change.before, change.after))
    moved = compare(change.parameter, old, before, new, after)
    sign = 1 if definition.sigma0 == "multiply" else -1
    least, most = sorted(sign * db + 0.0 for db in (db_span([moved]) if moved else None) or (0.0, 0.0))
    return replace(change, unit=definition.unit, sigma0_db=(least, most))


def change_text(*changes: Change) -> str:
    """One change in words, or several similar ones together."""
    unit = changes[0].unit
    before = _listed([one.before for one in changes], unit)
    after = _listed([one.after for one in changes], unit)
    what = after if all(one.before == one.after for one in changes) else f"{before} → {after}"
    if edited := sorted({table for one in changes for table in one.edited_tables}):
        what += f", with {' and '.join(edited)} edited"
    if effects := [db for one in changes for db in one.sigma0_db or ()]:
        return f"σ0 {span_text(min(effects), max(effects))} ({what})"
    span = db_span(changes)
    return f"{span_text(*span)} ({what})" if span else what


def _listed(values: list[ParameterValue], unit: str | None) -> str:
    ending = "" if unit in (None, "1") else f" {unit}"
    texts = list(dict.fromkeys(value_text(one) + (ending if type(one) is float else "") for one in values))
    return " or ".join(texts) if len(texts) <= _MOST_LISTED else f"{len(texts)} values"


def db_span(changes: Sequence[Change]) -> tuple[float, float] | None:
    """The least and the most of those changes that have a size in dB."""
    sizes = [db for one in changes if one.db is not None for db in one.db_range or (one.db,)]
    return (min(sizes), max(sizes)) if sizes else None


def size_text(db: float) -> str:
    """A size in dB, with no sign."""
    return span_text(db, db).removeprefix("+")


def span_text(least: float, most: float) -> str:
    """A range of dB as text, with enough digits that a change never shows as zero."""
    largest = max(abs(least), abs(most))
    digits = next((count for count in (2, 3, 4) if largest >= 10**-count or not largest), 6)
    return " to ".join(dict.fromkeys(f"{db:+.{digits}f}" for db in (least, most))) + " dB"
