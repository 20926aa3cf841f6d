"""The columns of a pandas, Polars or Arrow table as NumPy arrays, and back. It goes through Narwhals."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any, cast

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from calkb.errors import InvalidFact
from calkb.facts.kinds import UnreadableCell
from calkb.tabular.chunks import distinct_cells, is_plain_text

# Narwhals wraps a table of any library.
Frame = nw.DataFrame[Any]
Series = nw.Series[Any]
Cells = Series | list[Any]  # one column, of a frame or of rows
Codes = NDArray[np.intp]
_PIECE = 1000
_NEWER_LAYOUTS = ("_view", "run_end_encoded", "halffloat")
_FIRST_DAY = np.datetime64("0001-01-02")  # a day is left for a time zone
_LAST_DAY = np.datetime64("9999-12-30")
_ISO = re.compile(r"(?!00)\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\dZ?)?", re.ASCII)
MICROSECONDS_A_DAY = 86_400_000_000


def as_frame(native: Any) -> Frame:
    try:
        return cast(Frame, nw.from_native(native, eager_only=True))
    except (TypeError, nw.exceptions.NarwhalsError) as error:
        advice = (
            "Give a pandas or Polars DataFrame or an Arrow table, with distinct column names; collect a lazy one first"
        )
        raise InvalidFact(f"{advice}. ({str(error).splitlines()[0]})", "frame") from None


def with_index(frame: Frame) -> Frame:
    """The frame with the levels of a pandas index as further columns, if they are named or hold text."""
    if not frame.implementation.is_pandas_like():
        return frame
    native = frame.to_native().copy(deep=False)
    for level, name in enumerate(native.index.names):
        values = native.index.get_level_values(level)
        if name is None and values.inferred_type == "string":
            name = "index"
        if name is not None and name not in native.columns:
            native[name] = values.array
    return as_frame(native)


def column_of(frame: Frame, index: int) -> Series:
    """One column, in a type that its library can compute with. Arrow has few functions for its newer layouts."""
    series = frame.get_column(frame.columns[index])
    native = series.to_native()
    stored_as = getattr(native, "type", None) if frame.implementation.is_pyarrow() else None
    if frame.implementation.is_pandas_like():
        stored_as = getattr(native.dtype, "pyarrow_dtype", None)
    if not any(layout in str(stored_as) for layout in _NEWER_LAYOUTS):
        return series
    import pyarrow as pa

    cells = native if frame.implementation.is_pyarrow() else pa.array(native)
    return cast(Series, nw.from_native(pa.chunked_array([pa.array(cells.to_pylist())]), series_only=True))


def rows_of(frame: Frame) -> Iterator[list[object]]:
    for start in range(0, len(frame), _PIECE):
        piece = frame[start : start + _PIECE]
        yield from map(list, zip(*(_listed(column_of(piece, at)) for at in range(len(piece.columns))), strict=True))


def distinct(series: Cells) -> tuple[Codes, list[Any]]:
    """Each row's place in a list of the column's distinct values. Each library has its own quick way."""
    if isinstance(series, list):
        return distinct_cells(series)
    if _far_times(series):
        return distinct_cells(_listed(series))
    native = series.to_native()
    library = series.implementation
    if library.is_pandas_like():
        # pandas takes 6.10 for 6.1, and true for 1, where one column holds such objects.
        infer = nw.get_native_namespace(series).api.types.infer_dtype
        if native.dtype == object and infer(native) not in ("string", "date", "boolean"):
            return distinct_cells(native.tolist())
        try:
            codes, values = native.factorize()
        except (TypeError, NotImplementedError):  # cells that cannot be hashed, such as lists
            return np.arange(len(series)), series.to_list()
        return codes + 1, [None, *(values.to_numpy() if values.dtype.kind == "f" else values.tolist())]
    if series.dtype.is_nested() or series.dtype in (nw.Object, nw.Unknown):
        return np.arange(len(series)), _listed(series)
    if library.is_pyarrow():
        encoded = (
            native.unify_dictionaries() if series.dtype == nw.Categorical else native.dictionary_encode()
        ).combine_chunks()
        values = nw.from_native(nw.get_native_namespace(series).chunked_array([encoded.dictionary]), series_only=True)
        return encoded.indices.cast("int64").fill_null(-1).to_numpy() + 1, [None, *_listed(values)]
    if series.dtype in (nw.String, nw.Categorical, nw.Enum):
        native = native.cast(str)
        values = native.drop_nulls().unique()
        codes = native.cast(nw.get_native_namespace(series).Enum(values)).to_physical().cast(int).fill_null(-1)
        return codes.to_numpy() + 1, [None, *values.to_list()]
    values = series.drop_nulls().unique().sort()
    return (series.rank("dense").fill_null(0).to_numpy().astype(np.intp), [None, *_listed(values)])


def _listed(series: Series) -> list[object]:
    """The cells as a list. Floats stay NumPy's scalars, so that a float32's 6.8 does not become 6.800000190734863."""
    if series.dtype.is_float():
        return list(series.to_numpy())
    if far := _far_times(series):
        near = iter(_listed(series[[row for row in range(len(series)) if row not in far]]))
        return [far[row] if row in far else next(near) for row in range(len(series))]
    try:
        return list(series.to_list())
    except OverflowError:  # a duration, or a time inside a list
        if len(series) == 1:
            return [_out_of_range("#NUM!")]
        return [cell for row in range(len(series)) for cell in _listed(series[row : row + 1])]


def _out_of_range(text: str) -> UnreadableCell:
    cell = UnreadableCell(text)
    cell.cause = f"the time {text} is out of range, so it may be stored in the wrong unit"
    return cell


def _times_in_utc(series: Series) -> NDArray[np.datetime64] | None:
    """The column's times in UTC, or None if it holds none. They keep its unit, since a finer one could overflow."""
    if series.dtype == nw.Date:
        series = series.cast(nw.Datetime("ms"))
    if not isinstance(dtype := series.dtype, nw.Datetime):
        return None
    if dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return series.to_numpy().astype(f"M8[{dtype.time_unit}]", copy=False)


def _far_times(series: Series) -> dict[int, UnreadableCell]:
    """The times that Python cannot hold, by their rows."""
    times = _times_in_utc(series)
    return {} if times is None else {row: _out_of_range(str(times[row])) for row in _far_rows(times)}


def _far_rows(times: NDArray[np.datetime64]) -> list[int]:
    days = times.astype("M8[D]")
    return list(np.flatnonzero((days < _FIRST_DAY) | (days > _LAST_DAY)).tolist())


def is_text(series: Cells) -> bool:
    return is_plain_text(series) if isinstance(series, list) else bool(series.dtype == nw.String)


def numbers_of(series: Cells, with_float32: bool = False) -> NDArray[np.float64] | None:
    """The column's numbers, with NaN for a null. It is None unless the column is of doubles or whole numbers."""
    if isinstance(series, list):
        return None
    if series.dtype.is_integer():  # Arrow refuses to round a large one to a float
        numbers = np.asarray(series.fill_null(0).to_numpy(), np.float64)
        return np.where(series.is_null().to_numpy(), np.nan, numbers)
    if series.dtype == nw.Float64 or (with_float32 and series.dtype.is_float()):
        return np.asarray(series.cast(nw.Float64).fill_null(np.nan).to_numpy(), np.float64)
    return None


def listed(series: Cells) -> list[object]:
    return series if isinstance(series, list) else _listed(series)


def listed_at(series: Cells, rows: Codes) -> list[object]:
    return [series[row] for row in rows.tolist()] if isinstance(series, list) else _listed(series[rows])


def moments_of(series: Cells) -> tuple[NDArray[np.datetime64], NDArray[np.bool_]] | None:
    """UTC times in microseconds, with NaT for a null, and which are bare dates. None unless that is quick to tell."""
    if isinstance(series, list) or (times := _times_in_utc(series)) is None or _far_rows(times):
        return None
    return times.astype("M8[us]", copy=False), np.full(len(series), series.dtype == nw.Date)


class Texts:
    """A column of text as a list that is read in pieces, since a million Python strings take 70 MB."""

    def __init__(self, series: Cells) -> None:
        self._series = series

    def __len__(self) -> int:
        return len(self._series)

    def __getitem__(self, index: Any) -> Any:
        cells = self._series
        if isinstance(cells, list):
            return [cells[one] for one in index.tolist()] if isinstance(index, np.ndarray) else cells[index]
        return cells.item(int(index)) if isinstance(index, int | np.integer) else cells[index].to_list()


def iso_moments(texts: Any) -> tuple[NDArray[np.datetime64], NDArray[np.bool_]]:
    """As `moments_of`, for text. Anything but a plain ISO date or UTC time is NaT, and left to the real parser."""
    pieces = [_iso_moments(texts[start : start + 64 * _PIECE]) for start in range(0, len(texts) or 1, 64 * _PIECE)]
    moments, is_bare = map(np.concatenate, zip(*pieces, strict=True))
    return moments, is_bare


def _iso_moments(texts: list[Any]) -> tuple[NDArray[np.datetime64], NDArray[np.bool_]]:
    # NumPy also takes a year alone, a time zone and the word today, so it is given only the plain forms.
    plain = [text.removesuffix("Z") if type(text) is str and _ISO.fullmatch(text) else "" for text in texts]
    return _parsed_by_numpy(plain), np.fromiter(map(len, plain), np.intp, len(plain)) == len("1996-04-25")


def _parsed_by_numpy(texts: list[str]) -> NDArray[np.datetime64]:
    """Parse ISO times. NumPy refuses a whole list for one impossible day, so the list is halved to find it."""
    try:
        return np.array(texts, "M8[us]")
    except ValueError:
        half = len(texts) // 2
        halves = (texts[:half], texts[half:]) if half else ([""],)
        return np.concatenate(list(map(_parsed_by_numpy, halves)))


def series_of(
    frame: Frame, name: str, kind: type, values: object, codes: Codes | None = None, repeats: bool = False
) -> Series:
    """A column for `frame` of `values[codes]`, with None as null. Text that `repeats` may be stored once."""
    library = nw.get_native_namespace(frame)
    dtype = {float: nw.Float64(), bool: nw.Boolean(), str: nw.String(), datetime: nw.Datetime("us", "UTC")}[kind]
    if frame.implementation.is_pandas_like():
        # NumPy's booleans have no null, and would turn one into false.
        kinds = {float: float, bool: "boolean", str: "category" if repeats else None, datetime: "datetime64[us, UTC]"}
        native = library.Series(values, dtype=kinds[kind], name=name)
        taken = library.Series(native.array if codes is None else native.array.take(codes), name=name, copy=False)
        return cast(Series, nw.from_native(taken, series_only=True))
    series = nw.new_series(name, values, dtype, backend=library)
    if repeats and frame.implementation.is_pyarrow():
        series = nw.from_native(series.to_native().dictionary_encode(), series_only=True).alias(name)
    if isinstance(values, np.ndarray):
        series = series.fill_nan(None)
    return series if codes is None else series[codes]
