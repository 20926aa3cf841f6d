"""Sort rows into groups that `resolve` cannot tell apart, working on whole columns."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from operator import xor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calkb.bulk.added import AddedColumn
from calkb.bulk.check_inputs import check_classes
from calkb.bulk.columns import DAY, PERIOD, VALID, Column, microseconds, read_columns
from calkb.bulk.conflicts import acquisition_times, conflict_classes
from calkb.bulk.partition import Partition
from calkb.bulk.rows import RowResolver
from calkb.bulk.table_facts import own_cells, with_table_facts
from calkb.editions.conditions import OTHER, Bound, Condition, Within, label_of
from calkb.errors import CalkbError
from calkb.facts.dates import day_of
from calkb.facts.partial import in_full
from calkb.facts.product import Product, assemble, reconcile
from calkb.facts.vocabulary import PRODUCT_NAME, Facts
from calkb.resolver.results import Resolution
from calkb.tabular import frames
from calkb.tabular.frames import Cells, Codes

_MOST_LABEL_SETS = 5000  # with more, finding each set's own cuts costs more than it saves

# Gives further classes of rows, which no group may mix.
Finer = Callable[["Grouping"], Iterable[Codes]]


class Grouping:
    """The rows of a chunk, in groups that must get the same answer.

    `groups` numbers each row's group, `examples` has one row of each, and `numbers` each numeric fact's values.
    """

    def __init__(
        self, count: int, column_at: Callable[[int], Cells], rows: RowResolver, finer: Finer | None = None
    ) -> None:
        self._rows = rows
        self._facts = rows.edition.facts
        self._engine = rows.edition.engine
        self._partition = Partition(count)
        self._columns = read_columns(with_table_facts(own_cells(rows, column_at), count, rows), rows)
        for column in self._columns.values():
            if column.classes is not None:
                self._partition.split(column.classes)
        self._label_sets = self._partition.renumber().copy()
        self._masks = self._rules_by_label_set()
        for column in self._columns.values():
            if column.periods is not None:
                self._partition.split(column.periods)
        for classes in conflict_classes(self._columns, self._facts["processor"]):
            self._partition.split(classes)
        ordered = [(column.fact, column) for column in self._columns.values() if column.at is not None]
        self._split_by_order_of_dates([pair for pair in ordered if self._facts[pair[0]].is_dated])
        for _, column in ordered:
            self._split_by_cell(column)
        for classes in check_classes(self._columns, rows.edition, set(rows.overrides.values)):
            self._partition.split(classes)
        self.numbers = {name: column.at for name, column in ordered if self._facts[name].is_numeric}
        for classes in finer(self) if finer else ():
            self._partition.split(classes)
        self.examples = self._partition.examples()
        self.groups = self._partition.groups

    def split_by_numbers(self, names_by_group: Sequence[Collection[str]]) -> list[int]:
        """Split each group by the exact values of the numbers named for it. Returns the old number of each new one."""
        groups = self.groups.copy()
        for name, values in self.numbers.items():
            rows = np.flatnonzero(np.array([name in names for names in names_by_group], bool).take(groups))
            classes = np.zeros(len(groups), np.intp)
            classes[rows] = np.unique(values[rows], return_inverse=True)[1]
            self._partition.split(classes)
        self.examples = self._partition.examples()
        self.groups = self._partition.groups
        return list(groups[self.examples].tolist())

    def acquisition_times(self) -> AddedColumn:
        """Each row's acquisition time, as it was read."""
        return acquisition_times(self._columns) or AddedColumn([None], np.zeros(len(self.groups), np.intp))

    def classes_by(self, conditions: Iterable[Condition]) -> Iterator[Codes]:
        """Classes of rows that these further conditions cannot tell apart. Labels are kept apart anyway."""
        bounds = defaultdict[str, set[Bound]](set)
        for condition in conditions:
            if isinstance(condition, Within):
                bounds[condition.fact].update(condition.bounds)
        for column in self._columns.values():
            fact = self._facts[column.fact]
            if column.fact in bounds and fact.is_dated:
                cuts = np.array(sorted(map(microseconds, bounds[column.fact])), np.int64)
                yield np.searchsorted(cuts, column.at, "right")
                if column.is_bare is not None:
                    yield np.searchsorted(cuts, column.at + (DAY - 1) * column.is_bare, "right")
            elif column.fact in bounds and column.spellings is not None:
                yield column.spellings

    def _facts_at(self, rows: Codes) -> Iterator[Facts | None]:
        """The facts of each of these rows, or None for a row with a cell that could not be parsed."""
        columns = self._columns
        if not columns:
            yield from ({} for _ in rows)
            return
        is_parsed = np.logical_and.reduce([column.is_parsed(rows) for column in columns.values()]).tolist()
        values = zip(*(column.values(rows) for column in columns.values()), strict=True)
        for has_facts, found in zip(is_parsed, values, strict=True):
            if has_facts:
                yield {name: value for name, value in zip(columns, found, strict=True) if value is not None}
            else:
                yield None

    def answers_at(self, rows: Codes) -> Iterator[Resolution | CalkbError]:
        """Resolve these rows. Those with a cell that did not parse are read as `batch` reads them."""
        columns = self._columns
        for row, facts in zip(rows.tolist(), self._facts_at(rows), strict=True):
            try:
                product = None if facts is None else assemble(reconcile(facts, self._facts), self._facts, Product)
            except CalkbError:
                product = None
            if product is None:
                yield self._rows([(name, column.cell(row)) for name, column in columns.items()])
                continue
            try:
                yield self._rows.resolve(product)
            except CalkbError as error:
                yield error.with_traceback(None)

    def _rules_by_label_set(self) -> list[int]:
        """The rules that fit the labels that each set gives. One that it leaves out may be anything.

        So may one that is in a conflict, since the losing fact is a candidate. A name can contradict most labels.
        """
        if self._partition.count > _MOST_LABEL_SETS or not len(self._label_sets) or PRODUCT_NAME in self._columns:
            self._label_sets[:] = 0
            return [-1]
        masks = [-1] * self._partition.count
        examples = self._partition.examples()
        for axis in self._engine.space.axes:
            # A lenient fact or an unknown name may be dropped from a row, and so narrows nothing.
            if axis.labels and axis.fact.name in self._columns and not axis.fact.lenient:
                for index, value in enumerate(self._columns[axis.fact.name].values(examples)):
                    if (
                        in_full(value) is not None
                        and (label := label_of(axis.fact, value)) in axis.labels
                        and label != OTHER
                        and label not in axis.fact.since
                    ):
                        masks[index] &= axis.masks[axis.labels.index(label)]
        return masks

    def _split_by_order_of_dates(self, dates: list[tuple[str, Column]]) -> None:
        for (name, later), (other, earlier) in itertools.permutations(dates, 2):
            if other == self._facts[name].not_before:
                order = np.sign(later.at // DAY - earlier.at // DAY) + 2
                self._partition.split(order * ((later.state >= PERIOD) & (earlier.state >= PERIOD)))

    def _split_by_cell(self, column: Column) -> None:
        """Split the groups at each value where a rule that fits their labels can change."""
        fact = self._facts[column.fact]
        is_valid = column.state == VALID
        # Nothing is processed before it is acquired. So where one date is left out, the other also decides the rules
        # that go by the first.
        partners = [name for name, one in self._facts.items() if fact.name == one.not_before or name == fact.not_before]
        as_number: Any = microseconds if fact.is_dated else float
        changes: dict[float, int] = {}  # the rules that start or stop at each cut
        for axis in self._engine.space.axes:
            if axis.fact.name in partners:
                changes = dict.fromkeys((as_number(day_of(cut)) for cut in axis.cuts), 0) | changes
            elif axis.fact.name == fact.name:
                for cut, (below, above) in zip(axis.cuts, itertools.pairwise(axis.masks), strict=False):
                    changes[as_number(cut)] = below ^ above
        cuts = np.array(sorted(changes), column.at.dtype)
        cells = np.searchsorted(cuts, column.at, "right")
        rules_by_cell = list(itertools.accumulate(map(changes.__getitem__, cuts.tolist()), xor, initial=0))
        by_label_set = [_cell_classes(mask, rules_by_cell) for mask in self._masks]
        classes = (np.array(by_label_set, np.int32) + VALID).take(self._label_sets * (len(cuts) + 1) + cells)
        for name in partners:
            is_alone = self._columns[name].state != VALID if name in self._columns else is_valid
            classes[is_alone] = cells[is_alone] + len(cuts) + 1 + VALID
        np.copyto(classes, column.state, where=~is_valid)
        self._partition.split(classes)
        if column.is_bare is not None:
            self._split_whole_days(column, cuts, cells)

    def _split_whole_days(self, column: Column, cuts: NDArray[np.int64], cells: Codes) -> None:
        """Split the rows that give a bare date by the cells that its whole day spans."""
        assert column.is_bare is not None
        rows = np.flatnonzero(column.is_bare & (column.state == VALID))
        last = np.searchsorted(cuts, column.at[rows] + DAY - 1, "right")
        classes = np.zeros(len(cells), np.intp)
        classes[rows] = 2 * np.where(last > cells[rows], last, 0) + 1
        self._partition.split(classes)


def _cell_classes(mask: int, rules_by_cell: list[int]) -> list[int]:
    """Number the cells, with one number for those in which the same rules of the mask hold."""
    classes: dict[int, int] = {}
    return [classes.setdefault(rules & mask, len(classes)) for rules in rules_by_cell]


class GroupingByPath:
    """Groups of rows that start from a product's headers. Rows share one only if all their facts are equal."""

    def __init__(self, count: int, column_at: Callable[[int], Cells], rows: RowResolver) -> None:
        self._rows = rows
        own = own_cells(rows, column_at)
        # With the paths first, the groups of one product follow each other.
        self._cells = {name: frames.distinct(own[name]) for name in sorted(own, key=PRODUCT_NAME.__ne__)}
        partition = Partition(count)
        for codes, _ in self._cells.values():
            partition.split(codes)
        self.examples = partition.examples()
        self.groups = partition.groups

    def answers_at(self, rows: Codes) -> Iterator[Resolution | CalkbError]:
        for row in rows.tolist():
            yield self._rows([(name, cells[codes[row]]) for name, (codes, cells) in self._cells.items()])
