"""The geolocation grid, state vectors and antenna records of a product in Envisat format."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from functools import cached_property
from typing import NamedTuple

from calkb.facts.dates import parse_moment, start_of
from calkb.facts.numbers import interpolate
from calkb.facts.vocabulary import FACTS
from calkb.products.annotations import LIGHT_KM_PER_MS, AntennaRecord, GridRow, StateVector, TiePoint, between_rows
from calkb.products.envisat_headers import GRID, MJD2000, PARAMETERS, Headers, shortest

TIE_POINTS = 11
_FIRST_LINE = 25
_LAST_LINE = 279


class _Line(NamedTuple):
    """Where one row of tie points is."""

    row: int
    seconds: float
    record: int
    offset: int


def _seconds(headers: Headers, data_set: str, index: int, offset: int) -> float:
    (days, seconds, microseconds), _ = headers.unpack(data_set, index, offset, ">iII")
    return float(days * 86400 + seconds + microseconds / 1e6)


class Track:
    """Line numbers start again in each slice of a long product, so rows are found by adding up the line counts.

    A cropped product keeps the whole grid. Rows count from the image's first line, so the grid's may be negative.
    """

    def __init__(self, headers: Headers) -> None:
        self._headers = headers
        self.lines: list[_Line] = []
        slices: list[tuple[int, int]] = []
        row = 0
        expected = None
        for index in range(headers.count(GRID)):
            (number, count), _ = headers.unpack(GRID, index, 13, ">II")
            if number != expected:
                slices.append((row, number))
            first = _Line(row, _seconds(headers, GRID, index, 0), index, _FIRST_LINE)
            last = _Line(row + count - 1, _seconds(headers, GRID, index, 267), index, _LAST_LINE)
            self.lines += (first, last)[:count]
            row = row + count
            expected = number + count
        # The grid's numbers may run on where those of the image's lines start again.
        self.has_unknown_restarts = len(slices) < 2 and headers.count(PARAMETERS) > 1
        self._times = [line.seconds for line in self.lines]
        self._is_timed = len(self._times) > 1 and all(self._times) and self._times[0] < self._times[-1]
        self._image_rows = headers.count("MDS1") or row
        self.rows_cut_off = self._rows_before_the_image(row - self._image_rows)
        self.lines = [line._replace(row=line.row - self.rows_cut_off) for line in self.lines]
        self.slices = tuple((first - self.rows_cut_off, number) for first, number in slices)

    def _rows_before_the_image(self, spare_rows: int) -> int:
        if spare_rows <= 0 or not self._is_timed:
            return 0
        try:
            start = parse_moment(self._headers.keyword("FIRST_LINE_TIME")[0])
        except ValueError:
            return 0  # it is reported as a damaged acquisition_time
        (row,) = self._rows_at([(start_of(start) - MJD2000).total_seconds()])
        return max(0, round(row))

    def _rows_at(self, times: list[float]) -> list[float]:
        """Without times to go by, the records are taken to span the image evenly."""
        if not (self._is_timed and all(times)):
            first, last = self.lines[0].row, self.lines[-1].row
            return [first + index * (last - first) / max(len(times) - 1, 1) for index in range(len(times))]
        timed = sorted({line.seconds: line.row for line in self.lines}.items())
        return [interpolate(moment, [seconds for seconds, _ in timed], [row for _, row in timed]) for moment in times]

    @cached_property
    def _state_vectors(self) -> list[StateVector]:
        headers = self._headers
        places = [(index, 1765 + 36 * vector) for index in range(headers.count(PARAMETERS)) for vector in range(5)]
        centimetres = [headers.unpack(PARAMETERS, index, at + 12, ">3i")[0] for index, at in places]
        return [
            StateVector(_seconds(headers, PARAMETERS, *place), x / 100, y / 100, z / 100)
            for place, (x, y, z) in zip(places, centimetres, strict=True)
        ]

    def orbit(self) -> tuple[StateVector, ...]:
        """Slices repeat the vectors at their ends, some a moment apart."""
        kept: list[StateVector] = []
        for vector in sorted(vector for vector in self._state_vectors if vector.seconds and any(vector[1:])):
            if not kept or vector.seconds - kept[-1].seconds > 0.01:
                kept.append(vector)
        return tuple(kept)

    def _orbit_radii(self) -> list[tuple[float, float]]:
        """Each state vector's row, and its distance from the Earth's centre in km."""
        vectors = self._state_vectors
        (lowest, highest) = FACTS["satellite_radius_km"].span
        radii = [math.hypot(*vector[1:]) / 1000 for vector in vectors]
        rows = self._rows_at([vector.seconds for vector in vectors])
        return sorted(
            {row: radius for row, radius in zip(rows, radii, strict=True) if lowest <= radius <= highest}.items()
        )

    def _heights(self) -> list[float]:
        """The height that the processor assumed, for each grid record. Each slice has its own."""
        headers = self._headers
        count = self._headers.count(PARAMETERS)
        heights = [shortest(headers.unpack(PARAMETERS, index, 1541, ">f")[0][0]) for index in range(count)]
        starts: list[float] = [row for row, _ in self.slices]
        if len(starts) != count:
            times = [_seconds(headers, PARAMETERS, index, 0) for index in range(count)]
            first, last = self.lines[0].row, self.lines[-1].row
            even = [first + index * (last + 1 - first) / count for index in range(count)]
            starts = self._rows_at(times) if self._is_timed and all(times) else even
        slices = (max(bisect_right(starts, line.row + 1.5) - 1, 0) for line in self.lines if line.offset == _FIRST_LINE)
        return [height if abs(height := heights[index]) < 10_000 else 0.0 for index in slices]

    def grid(self) -> tuple[GridRow, ...]:
        """The rows that make a geometry: their columns, ranges and angles all rise."""
        orbit = self._orbit_radii() if self.lines else []
        found = []
        rows = [row for row, _ in orbit]
        radii = [radius for _, radius in orbit]
        for line in self.lines:
            values, _ = self._headers.unpack(GRID, line.record, line.offset, ">11I22f")
            samples = values[:11]
            nanoseconds = values[11:22]
            angles = values[22:]
            bounded = (0, *samples), (0, *nanoseconds, 1e8), (0, *angles, 90)
            if all(low < high for series in bounded for low, high in itertools.pairwise(series)):
                radius = interpolate(line.row, rows, radii) if len(rows) > 1 else next(iter(radii), None)
                columns = tuple(sample - 1 for sample in samples)
                times = tuple(time / 1e6 for time in nanoseconds)
                found.append(GridRow(line.row, columns, times, angles, radius))
        return tuple(found)

    @property
    def middle_row(self) -> float:
        """The first line of the middle record, where the product's own facts of geometry are taken."""
        count = self._headers.count(GRID)
        halfway = (self.lines[0].row + self.lines[-1].row) / 2
        return next((line.row for line in self.lines if line.record == count // 2 > 0), halfway)

    def gaps(self) -> tuple[int, ...]:
        """The rows after which the time jumps, where a child product joins scenes that are not neighbours."""
        steps = [
            (above.row, (below.seconds - above.seconds) / (below.row - above.row))
            for above, below in itertools.pairwise(self.lines if self._is_timed else ())
        ]
        usual = steps[0][1] if steps else 0  # inside the first record
        ends = {line.row for line in self.lines if line.offset == _LAST_LINE}
        return tuple(row for row, step in steps if row in ends and not -1.5 * usual < step - usual < 1.5 * usual)

    def tie_points(self) -> tuple[TiePoint, ...]:
        """Each record's first line, and the last line before a gap, a change of height or the image's end."""
        points = []
        last_rows = {self.lines[-1].row, *self.gaps()}
        records = [line.record for line in self.lines if line.offset == _FIRST_LINE]
        heights = dict(zip(records, self._heights(), strict=True))
        for line in self.lines:
            height = heights[line.record]
            if line.offset == _FIRST_LINE or line.row in last_rows or heights.get(line.record + 1, height) != height:
                values, _ = self._headers.unpack(GRID, line.record, line.offset, ">11I11f44x22i")
                for index in range(TIE_POINTS):
                    sample, nanoseconds, latitude, longitude = values[index::TIE_POINTS]
                    timing = line.seconds or math.nan, nanoseconds * LIGHT_KM_PER_MS / 2000 or math.nan
                    points.append(TiePoint(sample - 1, line.row, latitude / 1e6, longitude / 1e6, height, *timing))
        if len({(point.latitude, point.longitude) for point in points}) < 4:
            return ()
        is_cropped = self.lines[0].row < 0 or self.lines[-1].row >= self._image_rows
        return between_rows(points, 0, self._image_rows - 1) if is_cropped else tuple(points)

    def antenna_records(self, data_set: str) -> tuple[AntennaRecord, ...]:
        indices = range(self._headers.count(data_set) if self.lines else 0)
        rows = self._rows_at([_seconds(self._headers, data_set, index, 0) for index in indices])
        records = (self._headers.unpack(data_set, index, 16, ">33f")[0] for index in indices)
        return tuple(
            AntennaRecord(row, tuple(time / 1e6 for time in values[:11]), values[11:22], values[22:])
            for row, values in zip(rows, records, strict=True)
        )
