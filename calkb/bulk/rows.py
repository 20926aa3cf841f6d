"""From one row of a table to its answer."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from calkb.bulk.headers import ProductFiles
from calkb.doubt.spread import Spread, spread_for
from calkb.engine.refusals import Wording, shared_message
from calkb.errors import BadValue, CalkbError, MissingFact, Notice, TooLarge, UnreadableValue, WarningCode
from calkb.facts.named_facts import with_name
from calkb.facts.product import Product, assemble
from calkb.facts.vocabulary import FACTS, PRODUCT_NAME, Facts
from calkb.lookup.resolving import resolve_with
from calkb.options import Options
from calkb.products.inputs import ProductLike
from calkb.products.reading import Reading
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.overrides import Overrides, parse_overrides
from calkb.resolver.results import Resolution
from calkb.tabular.cells import CellReader, filled
from calkb.tabular.columns import Columns


class RowResolver:
    """Gives a row what `resolve` gives it, once the table's own conventions for dates and numbers are undone.

    `table_facts` hold for the rows that do not give them. With `product_files`, a product's name is its path.
    """

    def __init__(
        self,
        edition: KnowledgeBase,
        columns: Columns,
        options: Options,
        cells: CellReader,
        table_facts: Facts | None = None,
        product_files: ProductFiles | None = None,
    ) -> None:
        self.table_facts = {
            name: value for name, value in (table_facts or {}).items() if name in (*edition.facts, PRODUCT_NAME)
        }
        self.product_files = product_files
        self.edition = edition
        self.columns = columns
        self.options = options
        self.overrides = parse_overrides(edition, **options.of_the_lookup)
        self.cells = cells
        self.fact_names = [name for name in columns.used if name in (*edition.facts, PRODUCT_NAME)]
        self._conventions = cells.reading(edition.facts[name] for name in columns.used if name in edition.facts)

    def _facts(self, cells: Iterable[tuple[str, object]]) -> dict[str, object]:
        facts = filled(cells)
        for name, read in self._conventions.items():
            if name in facts:
                facts[name] = read(facts[name])
        return facts

    def parsed(self, name: str, cell: object) -> dict[str, object]:
        """The facts in one cell."""
        return self.edition.facts.parse(self._facts([(name, cell)]))

    def __call__(self, cells: Sequence[tuple[str, object]]) -> Resolution | CalkbError:
        try:
            return self.resolve(self._product(self._facts(cells)))
        except BadValue as error:
            return self._without(error, cells) if self._may_ignore(error, dict(cells)) else error
        except CalkbError as error:
            return error

    def resolve(self, product: ProductLike) -> Resolution:
        return resolve_with(product, self.edition, self.options)

    def _product(self, facts: dict[str, object]) -> ProductLike:
        """A row's product. With `product_files`, its cells override the headers, and the table's facts fill gaps."""
        if self.product_files is None:
            return facts
        path = facts.pop(PRODUCT_NAME, self.table_facts.get(PRODUCT_NAME))
        reading = Reading() if path is None else self.product_files.reading(path)
        given = {*reading.with_parsed_facts(self.edition.facts).facts, *reading.damaged, PRODUCT_NAME}
        missing = {name: value for name, value in self.table_facts.items() if name not in given}
        return reading.overridden(missing | facts)

    def _may_ignore(self, error: BadValue, cells: dict[str, object]) -> bool:
        """Whether a bad cell may be ignored. Release 1.0.0 did not read these columns, so ERS rows must still pass."""
        name = error.field or ""
        if name not in self.columns.guessed or name not in cells:
            return False
        if isinstance(error, UnreadableValue) and not (name in FACTS and FACTS[name].lenient):
            return False  # the lost value could change the answer
        for source in ("mission", PRODUCT_NAME):
            with suppress(CalkbError):
                facts = self.parsed(source, cells.get(source))
                if mission := with_name(facts, facts.get(PRODUCT_NAME), self.edition.facts).get("mission"):
                    return mission == "ERS" or FACTS["mission"].is_in("ERS", mission)
        return False

    def _without(self, error: BadValue, cells: Sequence[tuple[str, object]]) -> Resolution | CalkbError:
        answer = self([cell for cell in cells if cell[0] != error.field])
        heading = self.columns.headings[self.columns.used[error.field or ""]]
        note = f"Where a value in {heading!r} cannot be read, an ERS row is answered without it, and gets an advisory."
        if note not in self.columns.notes:
            self.columns.notes.append(note)
        if isinstance(answer, CalkbError):
            return answer
        notice = Notice(
            WarningCode.ADVISORY,
            f"{heading!r} is not used. {error.message}",
            f"A value in {heading!r} cannot be read, and is not used.",
        )
        return replace(answer, warnings=(*answer.warnings, notice))


def warning_codes(answer: Resolution | CalkbError) -> str:
    return (
        "" if isinstance(answer, CalkbError) else " ".join(dict.fromkeys([notice.code for notice in answer.warnings]))
    )


def missing_names(error: CalkbError) -> tuple[str, ...]:
    """The facts or inputs that a refused row lacks."""
    if not isinstance(error, MissingFact):
        return ()
    if isinstance(error.wording, Wording):
        return error.wording.refusal.missing
    return (error.field,) if error.field else ()


def error_cell(answer: Resolution | CalkbError) -> str | None:
    return f"{answer.code}: {shared_message(answer)}" if isinstance(answer, CalkbError) else None


class Doubt(NamedTuple):
    """A product, and how far its candidates lie apart."""

    product: Product
    spread: Spread


def doubt_behind(answer: Resolution | CalkbError, edition: KnowledgeBase, overrides: Overrides) -> Doubt | None:
    """The candidates of the product that got this answer or refusal. None if its facts were at fault."""
    if isinstance(answer, Resolution):
        product = answer.product
    elif isinstance(answer.wording, Wording):
        product = assemble(answer.wording.facts, edition.facts, Product)
    else:
        return None
    try:
        return Doubt(product, spread_for(product, edition, overrides))
    except TooLarge:
        return None
