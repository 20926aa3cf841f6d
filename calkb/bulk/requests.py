"""What a caller wants of a table, whether that is a file or a frame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from calkb.backscatter.values import settled
from calkb.bulk.added import Job, chosen_parameters
from calkb.bulk.answering import Lookups
from calkb.bulk.calibrating import Calibrating, require_targets
from calkb.bulk.rows import RowResolver
from calkb.errors import InvalidFact
from calkb.options import Options, Use, options_for
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.overrides import parse_overrides
from calkb.tabular.cells import CellReader
from calkb.tabular.columns import ColumnFinder, Columns, with_inputs


@dataclass(frozen=True)
class TableRequest:
    edition: KnowledgeBase
    options: Options
    finder: ColumnFinder
    parameters: tuple[str, ...] | None
    candidates: bool
    sigma0: bool

    @classmethod
    def of(
        cls,
        kb: EditionLike,
        options: Options,
        columns: Mapping[str, str] | None,
        parameters: str | Iterable[str] | None,
        candidates: bool,
        sigma0: bool,
    ) -> TableRequest:
        """Check and prepare a request, so that any fault in it is raised before a row is read."""
        edition = load(kb)
        parse_overrides(edition, **options.of_the_lookup)
        if not sigma0 and (unused := sorted(options.given().keys() - options_for(Use.BATCH).keys())):
            raise InvalidFact(f"`{unused[0]}` is an option of σ0. Give `sigma0=True` too.", unused[0])
        vocabulary = with_inputs(edition.facts, options.was is not None) if sigma0 else edition.facts
        finder = ColumnFinder(vocabulary, columns)
        return cls(edition, settled(options), finder, chosen_parameters(edition, parameters), candidates, sigma0)

    def job(self, columns: Columns, cells: CellReader) -> Job:
        rows = RowResolver(self.edition, columns, self.options, cells)
        if not self.sigma0:
            return Lookups(rows, self.candidates, self.parameters)
        if columns.headings:
            require_targets(rows)
        return Calibrating(rows, self.candidates, self.parameters)
