"""From one row of a table to its answer, and from an answer to the columns that it adds."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from calkb.editions.rules import value_text
from calkb.engine.parameters import Parameters
from calkb.errors import BadValue, CalkbError, Notice, UnreadableValue, WarningCode
from calkb.facts.vocabulary import FACTS, PRODUCT_NAME
from calkb.lookup.resolving import resolve_with
from calkb.options import Options
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.results import Resolution
from calkb.tabular.cells import CellReader, filled
from calkb.tabular.columns import Columns

_KINDS: dict[str, type] = {"power": float, "decibels": float, "number": float, "flag": bool}


class RowResolver:
    """Gives a row what `resolve` gives it, once the table's own conventions for dates and numbers are undone."""

    def __init__(self, edition: KnowledgeBase, columns: Columns, options: Options, cells: CellReader) -> None:
        self.edition = edition
        self.columns = columns
        self.options = options
        self._conventions = cells.reading(edition.facts[name] for name in columns.used if name in edition.facts)

    def _facts(self, cells: Iterable[tuple[str, object]]) -> dict[str, object]:
        facts = filled(cells)
        for name, read in self._conventions.items():
            if name in facts:
                facts[name] = read(facts[name])
        return facts

    def shortcut(self, name: str) -> Callable[[str], object] | None:
        """Reads a number's usual spelling, and gives None for any other. Conventions of the table rule it out."""
        fact = self.edition.facts.get(name)
        return fact.shortcut if fact and fact.kind == "number" and name not in self._conventions else None

    def parsed(self, name: str, cell: object) -> dict[str, object]:
        """The facts in one cell."""
        return self.edition.facts.parse(self._facts([(name, cell)]))

    def __call__(self, cells: Sequence[tuple[str, object]]) -> Resolution | CalkbError:
        try:
            return resolve_with(self._facts(cells), self.edition, self.options)
        except BadValue as error:
            return self._without(error, cells) if self._may_ignore(error, dict(cells)) else error
        except CalkbError as error:
            return error

    def _may_ignore(self, error: BadValue, cells: dict[str, object]) -> bool:
        """Whether a bad cell may be ignored. Release 1.0.0 did not read these columns, so ERS rows must still pass."""
        name = error.field or ""
        if name not in self.columns.guessed or name not in cells:
            return False
        if isinstance(error, UnreadableValue) and not (name in FACTS and FACTS[name].lenient):
            return False  # the lost value could change the answer
        for source in ("mission", PRODUCT_NAME):
            with suppress(CalkbError):
                if mission := self.parsed(source, cells.get(source)).get("mission"):
                    return mission == "ERS" or FACTS["mission"].is_in("ERS", mission)
        return False

    def _without(self, error: BadValue, cells: Sequence[tuple[str, object]]) -> Resolution | CalkbError:
        answer = self([cell for cell in cells if cell[0] != error.field])
        heading = self.columns.headings[self.columns.used[error.field or ""]]
        note = f"Where a value in {heading!r} does not parse, an ERS row is answered without it, and warns advisory."
        if note not in self.columns.notes:
            self.columns.notes.append(note)
        if isinstance(answer, CalkbError):
            return answer
        notice = Notice(WarningCode.ADVISORY, f"{heading!r} is not used. {error.message}")
        return replace(answer, warnings=(*answer.warnings, notice))


def added_columns(edition: KnowledgeBase) -> dict[str, type]:
    """Each name with its type. Those that a release added come last, so that no column ever moves."""
    first, last = (
        {name: _KINDS.get(one.kind, str) for name, one in edition.definitions.items() if one.appended == side}
        for side in (False, True)
    )
    return first | dict.fromkeys(("k_rule", "edition", "edition_digest", "warnings", "error"), str) | last


def parameter_cells(parameters: Parameters | None, edition: KnowledgeBase) -> dict[str, object]:
    """All the added columns but `warnings` and `error`."""
    cells = {name: _cell(parameter.value) for name, parameter in (parameters or {}).items()}
    rule = parameters["k"].rule if parameters else None
    return cells | {"k_rule": rule, "edition": f"{edition.name} {edition.version}", "edition_digest": edition.digest}


@lru_cache(maxsize=1024, typed=True)
def _cell(value: object) -> object:
    return value if value is None or isinstance(value, bool | float) else value_text(value).replace("·", "*")


def warning_codes(answer: Resolution | CalkbError) -> str:
    return (
        "" if isinstance(answer, CalkbError) else " ".join(dict.fromkeys([notice.code for notice in answer.warnings]))
    )


def error_cell(answer: Resolution | CalkbError) -> str | None:
    return f"{answer.code}: {answer.message}" if isinstance(answer, CalkbError) else None


def kept_headings(headings: Sequence[str], added: Collection[str], notes: list[str]) -> list[str]:
    """An input column that has the name of an added one is renamed."""
    kept = list(headings)
    taken = {*added, *headings}
    for index, heading in enumerate(headings):
        if heading in added:
            while kept[index] in taken:
                kept[index] = f"input_{kept[index]}"
            notes.append(f"The column {heading!r} is not used. It passes through as {kept[index]!r}.")
    return kept
