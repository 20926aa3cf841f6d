"""Calibrate any area of an image, strip by strip, from whatever supplies its intensities."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from calkb.arrays import Pixels, Vector
from calkb.errors import WarningLog
from calkb.options import Options
from calkb.radiometry.adc import (
    AdcWindow,
    LossTable,
    as_level_db,
    block_sums,
    box_means,
    has_adc_table,
    level_gain,
    smoothed_levels,
    threshold_intensity,
)
from calkb.radiometry.along_track import AlongTrack
from calkb.radiometry.derived_values import needed
from calkb.radiometry.equation import gain
from calkb.radiometry.geometry import Geometry, column_geometry
from calkb.radiometry.swath import Swath
from calkb.resolver.results import Resolution

_PIXELS_IN_A_STRIP = 1 << 19  # small enough to stay in the processor's cache


@dataclass(frozen=True)
class Area:
    column: int
    row: int
    width: int
    height: int

    @property
    def columns(self) -> range:
        return range(self.column, self.column + self.width)

    @property
    def rows(self) -> range:
        return range(self.row, self.row + self.height)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def clipped(self, left: int, top: int, right: int, bottom: int) -> Area:
        """The part of this area between those bounds; the right and bottom ones are outside it."""
        left, top = max(left, self.column), max(top, self.row)
        return Area(left, top, min(right, self.columns.stop) - left, min(bottom, self.rows.stop) - top)


# Gives an area's DN² as fresh arrays of so many rows each. Zero is no data.
IntensitySource = Callable[[Area, int], Iterator[Pixels]]


@dataclass(frozen=True)
class Strip:
    """Some rows of the area. `loss` has one row for each run of image rows that share an ADC block."""

    row: int
    intensity: Pixels
    loss: Pixels | None = None
    block: int = 1

    def runs(self) -> Iterator[slice]:
        starts = range(-(self.row % self.block), len(self.intensity), self.block)
        return (slice(max(start, 0), start + self.block) for start in starts)

    def corrected(self) -> Pixels:
        """Intensity × power loss, computed in place."""
        for rows, loss in zip(self.runs(), () if self.loss is None else self.loss, strict=False):
            self.intensity[rows] *= loss
        return self.intensity

    @property
    def rows(self) -> range:
        return range(self.row, self.row + len(self.intensity))


class Scene:
    """One area of an image. With no `area`, it is the whole image."""

    def __init__(
        self,
        resolution: Resolution,
        source: IntensitySource,
        image: Area,
        area: Area | None,
        options: Options,
        warnings: WarningLog,
        strip_rows: int | None = None,
        skip_request_checks: bool = False,
    ) -> None:
        self.resolution = resolution
        self.area = area or image
        self._source = source
        self._image = image
        self._is_whole = area is None
        self._box = AdcWindow.of(resolution)
        wanted_rows = strip_rows or _PIXELS_IN_A_STRIP // image.width
        self._strip_rows = max(1, round(wanted_rows / self._box.block)) * self._box.block
        self.swath = Swath(resolution, self._geometry_of(self.area), options, warnings, skip_request_checks)
        self.track = AlongTrack(self.swath, self.area.columns)

    def _geometry_of(self, area: Area) -> Geometry:
        return column_geometry(self.resolution, np.array(area.columns), area.row + (area.height - 1) / 2)

    def needs_adc(self, mode: str) -> bool:
        """`auto` tests the box centred on an area. For a whole image, it tests every box."""
        if mode == "off" or not has_adc_table(self.swath, mode):
            return False
        if mode == "on":
            return True
        threshold = threshold_intensity(self.resolution)
        if self._is_whole:
            return any(means.max() > threshold for means in self._box_means())
        return self._mean_in_centred_box > threshold

    def _box_means(self) -> Iterator[Vector]:
        blocks = (block_sums(strip, self._box.block) for strip in self._source(self._context(), self._strip_rows))
        return box_means(blocks, self._box)

    def surrounding_intensity(self) -> float:
        """The mean DN² that the area's ADC loss comes from. For an area larger than the box, it is the highest."""
        window = needed(self.resolution, "adc_window")
        if self.area.width > window["columns"] or self.area.height > window["rows"]:
            return max(float(means.max()) for means in self._box_means())
        return self._mean_in_centred_box

    @cached_property
    def _mean_in_centred_box(self) -> float:
        window = needed(self.resolution, "adc_window")
        area = self.area
        width, height = int(window["columns"]), int(window["rows"])
        left = area.column + (area.width - width) // 2
        top = area.row + (area.height - height) // 2
        total = 0.0
        count = 0
        box = self._image.clipped(left, top, left + width, top + height)
        for strip in self._source(box, self._strip_rows):
            total += float(strip.sum(dtype=np.float64))
            count += int(np.count_nonzero(strip))
        return total / max(count, 1)

    def strips(self, with_adc: bool) -> Iterator[Strip]:
        """The area's strips. Any refusal is raised by this call, before a pixel is read."""
        if not with_adc:
            rows = self.area.rows[:: self._strip_rows]
            return (
                Strip(row, pixels) for pixels, row in zip(self._source(self.area, self._strip_rows), rows, strict=True)
            )
        context = self._context()
        level_gain(self.swath)  # for the area's refusals and warnings, which its surroundings must not add to
        around = replace(self.swath.part(self._geometry_of(context)), warnings=WarningLog())
        track = AlongTrack(around, context.columns)
        return self._corrected_strips(context, track)

    def _context(self) -> Area:
        """The area with the ADC boxes around it."""
        area = self.area
        box = self._box
        block = self._box.block
        # The blocks lie on the whole image's grid, so that an area agrees with the scene.
        return self._image.clipped(
            (area.column // block - box.wide // 2) * block,
            (area.row // block - box.tall // 2) * block,
            (area.columns[-1] // block + box.wide // 2 + 1) * block,
            (area.rows[-1] // block + box.tall // 2 + 1) * block,
        )

    def _corrected_strips(self, context: Area, track: AlongTrack) -> Iterator[Strip]:
        waiting: deque[Pixels] = deque()
        level_gain_at = track.following(level_gain)
        block = self._box.block

        def kept() -> Iterator[tuple[Pixels, Pixels]]:
            for pixels, top in zip(
                self._source(context, self._strip_rows), context.rows[:: self._strip_rows], strict=True
            ):
                waiting.append(pixels)
                # A row of blocks has the gain of its first line.
                gains = np.empty((-(-len(pixels) // block), context.width), np.float32)
                for rows, node, share in track.runs(range(top, top + len(pixels))):
                    gains[-(-rows.start // block) : -(-rows.stop // block)] = level_gain_at(node, share)
                yield pixels, gains

        table = LossTable(self.resolution)
        row = context.row
        levels = None
        for more in smoothed_levels(kept(), self._box):
            levels = more if levels is None else np.concatenate([levels, more])
            while waiting and len(levels) >= (block_rows := -(-len(waiting[0]) // self._box.block)):
                pixels = waiting.popleft()
                piece = Area(context.column, row, context.width, len(pixels))
                if piece.row < self.area.rows.stop and piece.rows.stop > self.area.row:
                    yield self._crop(piece, pixels, levels, table)
                row = piece.rows.stop
                levels = levels[block_rows:]

    def _crop(self, piece: Area, pixels: Pixels, levels: Vector, table: LossTable) -> Strip:
        area = self.area
        block = self._box.block
        wanted = piece.clipped(area.column, area.row, area.columns.stop, area.rows.stop)
        left, top = wanted.column - piece.column, wanted.row - piece.row
        right, bottom = left + wanted.width, top + wanted.height
        own_levels = levels[top // block : (bottom - 1) // block + 1, left // block : (right - 1) // block + 1]
        loss_db = table.checked_loss_db(self.swath, as_level_db(own_levels))
        loss = np.repeat(np.exp((loss_db * (np.log(10) / 10)).astype(np.float32)), block, axis=1)
        return Strip(wanted.row, pixels[top:bottom, left:right], loss[:, left % block :][:, : wanted.width], block)

    @cached_property
    def _incidence(self) -> Callable[[int, float], Pixels]:
        return self.track.following(lambda swath: swath.geometry.incidence_angle)

    def incidence_angles(self, rows: range) -> Pixels:
        """In degrees, for these rows of the area."""
        return np.array([self._incidence(*self.track.place_of(row)) for row in rows])

    def with_gains(self, strips: Iterable[Strip], quantity: str) -> Iterator[tuple[int, Pixels]]:
        """Each strip's first row and values. No data is NaN."""
        gain_at = self.track.following(partial(gain, quantity=quantity))

        def finished(strip: Strip) -> tuple[int, Pixels]:
            values = strip.corrected()
            for rows, node, share in self.track.runs(strip.rows):
                values[rows] *= gain_at(node, share)
            values = np.ascontiguousarray(values)
            values.reshape(-1)[np.flatnonzero(values == 0)] = np.nan
            return strip.row, values

        return map(finished, strips)


def regrouped(strips: Iterable[Pixels], counts: Iterable[int]) -> Iterator[Pixels]:
    """The same rows, in strips of these heights."""
    source = iter(strips)
    waiting = list[Pixels]()
    for count in counts:
        while sum(map(len, waiting)) < count:
            waiting.append(next(source))
        joined = np.concatenate(waiting)
        yield joined[:count]
        waiting = [joined[count:]]
    deque(source, maxlen=0)  # damage can show after the last line


def in_decibels(values: Pixels) -> Pixels:
    """In place."""
    np.log10(values, out=values)
    values *= 10
    return values


def intensity_of(samples: np.ndarray) -> Pixels:
    """DN² of amplitudes, complex samples, or I and Q along a last axis. Floats, since integers would overflow."""
    if np.iscomplexobj(samples):
        samples = np.stack([samples.real, samples.imag], axis=-1)
    squares = samples.astype(np.float32)
    np.square(squares, out=squares)
    return squares if squares.ndim == 2 else squares[..., 0] + squares[..., 1]
