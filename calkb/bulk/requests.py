"""What a caller wants of a table, whether that is a file or a frame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from calkb.backscatter.values import settled
from calkb.bulk.added import Job, chosen_parameters
from calkb.bulk.answering import Lookups
from calkb.bulk.calibrating import Calibrating, linear_looking, require_targets
from calkb.bulk.headers import ProductFiles
from calkb.bulk.own_output import own_output
from calkb.bulk.rows import RowResolver
from calkb.errors import InvalidFact, shown
from calkb.facts.vocabulary import PRODUCT_NAME, Facts, is_blank
from calkb.options import VALUE_INPUTS, Options, Use, options_for
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.overrides import parse_overrides
from calkb.tabular.cells import CellReader, DateOrder, NumberMarks
from calkb.tabular.columns import MOST_PATHS_TRIED, ColumnFinder, Columns, with_inputs


@dataclass(frozen=True, kw_only=True)
class TableChoices:
    """How a table is read, and what is added to it. `batch` describes each."""

    columns: Mapping[str, str] | None
    facts: Mapping[str, object] | None
    date_order: DateOrder | None
    read_headers: bool
    parameters: str | Iterable[str] | None
    candidates: bool
    sigma0: bool


class TableRequest:
    """A request that has been checked, so that any fault in it is raised before a row is read.

    Paths in the table are relative to `folder`.
    """

    def __init__(self, kb: EditionLike, options: Options, choices: TableChoices, folder: str = "") -> None:
        self.edition = load(kb)
        self.choices = choices
        parse_overrides(self.edition, **options.of_the_lookup)
        if not choices.sigma0 and (unused := sorted(options.given().keys() - options_for(Use.BATCH).keys())):
            raise InvalidFact(f"`{unused[0]}` is an option of σ0. Give `sigma0=True` too.", unused[0])
        self.options = settled(options)
        self._folder = folder
        self._files = ProductFiles(folder)
        self._parameters = chosen_parameters(self.edition, choices.parameters)
        self.table_facts = self._parsed_table_facts()
        vocabulary = with_inputs(self.edition.facts, options.was is not None) if choices.sigma0 else self.edition.facts
        self.finder = ColumnFinder(vocabulary, choices.columns, self._files.exists if choices.read_headers else None)

    def changed(self, options: Options | None = None, choices: TableChoices | None = None) -> TableRequest:
        changed = TableRequest(self.edition, options or self.options, choices or self.choices, self._folder)
        changed._files = self._files  # so that no product is read twice
        return changed

    def columns_of(self, table: str, headings: list[str], sample: Sequence[Sequence[object]]) -> Columns:
        own = own_output(headings, self.edition, self.choices.columns or ())
        return self.finder.find(table, own.headings, sample, own.results)

    def number_cells(self, columns: Columns, sample: Sequence[Sequence[object]]) -> list[object]:
        """The sample's cells in the columns that are used as numbers."""
        facts = self.edition.facts
        places = [
            at
            for name, at in columns.used.items()
            if name in VALUE_INPUTS or (name in facts and facts[name].is_numeric)
        ]
        return [row[at] for row in sample for at in places]

    def _parsed_table_facts(self) -> Facts:
        given = self.choices.facts or {}
        if not isinstance(given, Mapping):
            raise InvalidFact(f"facts must map the names of facts to values, and is {shown(given)}.", "facts")
        vocabulary = self.edition.facts
        cells = CellReader([], date_order=self.choices.date_order)
        in_date_order = dict(given)
        for spelling, value in given.items():
            fact = vocabulary.get(vocabulary.name_of(str(spelling)) or "")
            if fact and fact.is_dated and isinstance(value, str) and not is_blank(value):
                in_date_order[spelling] = cells.fact_moment(fact.name, value)
        return vocabulary.parse(in_date_order)

    def job(self, columns: Columns, sample: Sequence[Sequence[object]], marks: NumberMarks) -> Job:
        """The job that answers this request for a table. `sample` holds the table's first rows."""
        self._check_paths(columns, sample)
        cells = CellReader(columns.notes, marks, self.choices.date_order)
        files = self._files if self.choices.read_headers else None
        rows = RowResolver(self.edition, columns, self.options, cells, self.table_facts, files)
        if not self.choices.sigma0:
            return Lookups(rows, self.choices.candidates, self._parameters)
        if columns.headings:
            require_targets(rows)
        return Calibrating(rows, self.choices.candidates, self._parameters, linear_looking(rows, sample))

    def names_files(self, columns: Columns, sample: Sequence[Sequence[object]]) -> bool:
        index = columns.used.get(PRODUCT_NAME)
        return index is not None and any(self._files.exists(row[index]) for row in sample[:MOST_PATHS_TRIED])

    def _check_paths(self, columns: Columns, sample: Sequence[Sequence[object]]) -> None:
        index = columns.used.get(PRODUCT_NAME)
        if self.choices.read_headers:
            if index is None and PRODUCT_NAME not in self.table_facts and sample:
                raise InvalidFact(
                    "`read_headers=True` needs a column of paths, and no column names files that exist. A path is "
                    "relative to the table. Name the column as product_name with `columns`.",
                    "read_headers",
                )
        elif index is not None and self.names_files(columns, sample):
            columns.notes.append(
                f"The names in {columns.headings[index]!r} are files that exist, but only the names are used. "
                "`read_headers=True` would open them, and take each product's facts from its headers."
            )
