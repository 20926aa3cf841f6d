"""Read the columns that hold the inputs of σ0."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from calkb.arrays import Vector
from calkb.backscatter.inputs import DN_COUNT, DN_INTENSITY, LARGEST_INTENSITY, amplitude_inputs, amplitudes_of
from calkb.bulk.added import TableCells
from calkb.bulk.joined_columns import joined_cells
from calkb.bulk.rows import RowResolver
from calkb.errors import CalkbError
from calkb.facts.numbers import ANY_SIZE
from calkb.facts.vocabulary import FACTS
from calkb.options import OPTIONS, VALUE_INPUTS
from calkb.resolver.overrides import parsed_k
from calkb.tabular import frames
from calkb.tabular.cells import CellReader, filled
from calkb.tabular.frames import Codes

_SEPARATORS = re.compile(r"[\s,;\[\]]+")
_SEVERAL_NUMBERS = re.compile(r"[\[;]|,\s|,[^,]*+,|\d\s++\d")


class InputColumns(NamedTuple):
    """A vector for each input, with NaN for a blank. `errors` has the rows with a cell that cannot be read."""

    vectors: dict[str, Vector]
    errors: dict[int, CalkbError]


def read_inputs(cells: TableCells, rows: RowResolver) -> InputColumns:
    found = InputColumns({}, {})
    for name in filter(rows.columns.used.__contains__, VALUE_INPUTS):
        series = joined_cells(name, rows.columns, cells.column_at)
        if (numbers := frames.numbers_of(series, with_float32=True)) is not None:
            found.vectors[name] = numbers
        elif name == "dn":
            _read_amplitudes(frames.listed(series), rows.cells, found)
        else:
            _read_numbers(name, frames.listed(series), rows.cells, found)
    for name, vector in found.vectors.items():
        _refuse_early(name, vector, found.errors)
    return found


def _refuse_early(name: str, vector: Vector, errors: dict[int, CalkbError]) -> None:
    """Refuse the values that `sigma0` refuses before it looks at the product, so that a row gets the same error."""
    if name not in OPTIONS:
        return
    is_odd = np.isinf(vector)
    if name == "pixels":
        is_odd |= np.floor(vector) < vector
    if name == "dn":
        is_odd |= (vector < 0) | (vector > LARGEST_INTENSITY**0.5)
    for row in np.flatnonzero(is_odd).tolist():
        try:
            if name == "dn":
                amplitudes_of([vector[row]])
            OPTIONS[name].parse(vector[row])
        except CalkbError as error:
            errors.setdefault(row, error.with_traceback(None))


def _read_numbers(name: str, cells: list[object], reader: CellReader, found: InputColumns) -> None:
    likely = OPTIONS[name].about.likely
    numbers, odd = reader.plain_numbers(cells)
    for row in odd:
        try:
            if given := filled([(name, cells[row])]):
                numbers[row] = reader.number(name, given[name], likely)
        except CalkbError as error:
            found.errors.setdefault(row, error.with_traceback(None))
    found.vectors[name] = numbers


def _read_amplitudes(cells: list[object], reader: CellReader, found: InputColumns) -> None:
    """Read a column in which each cell is one amplitude, or a list of them."""
    largest, odd = reader.plain_numbers(cells)
    vectors = {"dn": largest, DN_INTENSITY: largest**2, DN_COUNT: largest * 0 + 1}
    for row in odd:
        try:
            if given := filled([("dn", cells[row])]):
                for name, number in amplitude_inputs(amplitudes_of(_amplitudes_in(given["dn"], reader))).items():
                    vectors[name][row] = number
        except CalkbError as error:
            found.errors.setdefault(row, error.with_traceback(None))
    found.vectors.update(vectors)


def amplitudes_in_text(text: str) -> list[str]:
    return _SEPARATORS.sub(" ", text).split() if _SEVERAL_NUMBERS.search(text) else [text]


def _amplitudes_in(cell: object, reader: CellReader) -> Iterable[object]:
    if isinstance(cell, str) and _SEVERAL_NUMBERS.search(cell) and not reader.marks.has_decimal_comma:
        return amplitudes_in_text(cell)
    return cell if isinstance(cell, list | tuple | np.ndarray) else [reader.number("dn", cell)]


def old_constants(cells: TableCells, rows: RowResolver) -> tuple[Codes, list[float | str | CalkbError | None]]:
    """The column `old_k`: each row's place in a list of its distinct values."""
    if "old_k" not in rows.columns.used:
        return np.zeros(cells.length, np.intp), [None]

    def parsed(cell: object) -> float | str | CalkbError | None:
        try:
            given = filled([("old_k", cell)]).get("old_k")
            if given is not None and str(given).lower() != "header":
                given = rows.cells.number("old_k", given, FACTS["header_k"].likely or ANY_SIZE)
            return None if given is None else parsed_k("old_k", given)
        except CalkbError as error:
            return error.with_traceback(None)

    codes, distinct = frames.distinct(joined_cells("old_k", rows.columns, cells.column_at))
    return codes, list(map(parsed, distinct))
