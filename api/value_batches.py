"""The items of /v1/sigma0/batch, as the rows of a table."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import NamedTuple

import calkb
from calkb.bulk.added import TableCells
from calkb.bulk.answering import refusal_json
from calkb.bulk.calibrating import Calibrating
from calkb.bulk.input_columns import amplitudes_in_text
from calkb.bulk.rows import RowResolver
from calkb.errors import CalkbError, InvalidFact, shown
from calkb.facts.product import product_of
from calkb.facts.vocabulary import unboxed
from calkb.frozen import Json
from calkb.lookup.resolving import resolve_with
from calkb.options import VALUE_INPUTS, Options, Use, options_for
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import parse_overrides
from calkb.tabular.cells import CellReader
from calkb.tabular.columns import Columns

from .inputs import LIST_VALUES, as_object, check_length, take_options, unknown_name
from .service import Service

VALUE_OPTIONS = tuple(options_for(Use.VALUES))
_REFUSED = '{"error"'
_KEYS = frozenset(("product", "polarisation", *VALUE_INPUTS, *VALUE_OPTIONS))


class _Item(NamedTuple):
    place: int
    facts: Json
    inputs: Json


class ValueBatch:
    """One request for many values of σ0.

    `shared` are the options for every item. Items that have the same options make one table.
    """

    def __init__(self, service: Service, edition: KnowledgeBase, shared: Json) -> None:
        self._service = service
        self._edition = edition
        self._shared = shared
        self._job(shared, [])  # a fault here is the whole request's
        self._tables: dict[str, tuple[Json, list[_Item]]] = {}
        self._facts: dict[str, Json] = {}
        self._results: list[str] = []
        self._inputs_as_read: dict[int, Json] = {}

    def results(self, items: list[object]) -> list[str]:
        """The JSON of each."""
        self._results = [""] * len(items)
        for place, item in enumerate(items):
            try:
                self._add(place, as_object("item", item))
            except CalkbError as error:
                self._results[place] = refusal_json(error)
        for options, rows in self._tables.values():
            for row, result in zip(rows, self._answers(options, rows), strict=True):
                self._results[row.place] = result
        return self._results

    def _add(self, place: int, item: Json) -> None:
        for name in item.keys() - _KEYS:
            raise unknown_name(name, _KEYS)
        options = take_options(item, self._shared, VALUE_OPTIONS)
        given = as_object("product", item.pop("product", None))
        if (polarisation := item.pop("polarisation", None)) is not None:
            given = given | {"polarisation": polarisation}
        if (key := repr(given)) not in self._facts:
            self._facts[key] = product_of(given, self._edition.facts).to_dict()
        if item.get("dn") is not None:
            check_length("dn", item["dn"], LIST_VALUES)
            if isinstance(text := unboxed(item["dn"]), str):
                item["dn"] = amplitudes_in_text(text)
                check_length("dn", item["dn"], LIST_VALUES)
        inputs = {name: one if name == "dn" else unboxed(one) for name, one in item.items() if one is not None}
        self._tables.setdefault(repr(options), (options, []))[1].append(_Item(place, self._facts[key], inputs))

    def _loaded(self, options: Json) -> Json:
        """The options with `was` as a served edition. A client's name is never opened as a path."""
        if (was := options.get("was")) is None:
            return options
        if not isinstance(was, str):
            raise InvalidFact(f"was must name an edition, and is {shown(was)}.", "was")
        return options | {"was": self._service.named(was, "was")}

    def _job(self, given: Json, headings: list[str]) -> Calibrating:
        options = Options.parse(Use.VALUES, self._loaded(given))
        parse_overrides(self._edition, **options.of_the_lookup)
        columns = Columns(headings, {name: index for index, name in enumerate(headings)})
        return Calibrating(RowResolver(self._edition, columns, options, CellReader([])))

    def _answers(self, options: Json, rows: list[_Item]) -> Iterator[str]:
        cells = [row.facts | row.inputs for row in rows]
        headings = list({name: None for row in cells for name in row})
        try:
            job = self._job(options, headings)
        except CalkbError as error:
            return iter([refusal_json(error)] * len(rows))
        answered = job.answer(TableCells(len(rows), lambda index: [row.get(headings[index]) for row in cells]))
        if self._service.audit:
            self._inputs_as_read.update(zip((row.place for row in rows), answered.inputs_as_read(), strict=True))
        return answered.as_json()

    def refusal_codes(self) -> list[str]:
        return [json.loads(result)["error"]["code"] for result in self._results if result.startswith(_REFUSED)]

    def audit_entries(self) -> list[tuple[calkb.Resolution, Json, Json]]:
        """Each answer that was given: its parameters, its inputs as they were read, and the result that was sent."""
        entries = {}
        for given, rows in self._tables.values():
            answered = [row for row in rows if not self._results[row.place].startswith(_REFUSED)]
            options = self._loaded(given) if answered else {}
            parsed = Options.parse(Use.VALUES, options)
            answers: dict[int, calkb.Resolution] = {}
            for row in answered:
                if id(row.facts) not in answers:  # items of one product share their facts
                    answers[id(row.facts)] = resolve_with(row.facts, self._edition, parsed)
                inputs = self._inputs_as_read[row.place]
                if "dn" in inputs:
                    inputs["dn"] = row.inputs["dn"]
                entries[row.place] = answers[id(row.facts)], inputs | options, json.loads(self._results[row.place])
        return [entries[place] for place in sorted(entries)]
