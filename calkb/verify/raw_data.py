"""Raw-data quality, and the power that the 5-bit converter gains or loses (the 1993 paper, section 3.1)."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from calkb.errors import InvalidFact, MeasurementFailed, Notice, OutOfRange, UnreadableProduct
from calkb.facts.numbers import finite
from calkb.files.outputs import PathLike
from calkb.files.read_errors import translating_read_errors
from calkb.frozen import Result, freeze
from calkb.plotting import Plottable, figure, figure_of
from calkb.resolver.loading import EditionLike, load
from calkb.verify.measurements import MeasuredColumn, read_measurements

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {
    "i": MeasuredColumn("number", "i|real|inphase"),
    "q": MeasuredColumn("number", "q|imag|imaginary|quadrature"),
}
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class PowerLoss(Result):
    """A negative loss is a gain, from quantisation noise."""

    output_std: float
    input_std: float
    power_loss_db: float
    source: str


@dataclass(frozen=True)
class Channel(Result):
    """In converter levels, centred on zero."""

    bias: float
    std: float
    top_saturation_percent: float
    bottom_saturation_percent: float


@dataclass(frozen=True)
class RawQuality(Result, Plottable):
    """The statistics of raw echoes, and the power that the converter lost.

    `power_loss_map_db` has a row of blocks for each stretch of azimuth. A block with no figure is None.
    """

    samples: int
    coding: str
    i: Channel
    q: Channel
    gain_imbalance: float
    power_loss_db: float
    power_loss_map_db: tuple[tuple[float | None, ...], ...]
    source: str
    warnings: tuple[Notice, ...]

    def _draw(self, path: PathLike | None, overwrite: bool) -> Figure:
        with figure(path, overwrite, f"ADC power loss by block ({self.power_loss_db:.2f} dB overall)") as (axes,):
            picture = axes.imshow(np.array(self.power_loss_map_db, float), aspect="auto")
            axes.figure.colorbar(picture, label="power loss (dB)")
            axes.set(xlabel="block in range", ylabel="block in azimuth")
            axes.locator_params(integer=True, min_n_ticks=1)
            axes.grid(False)
        return figure_of(axes)


def _output_std(input_std: float, levels: int) -> float:
    """Crossing the step at ±n raises a sample's square from (n - ½)² to (n + ½)², which is by 2n."""
    return math.sqrt(
        0.25 + sum(2 * step * math.erfc(step / input_std / math.sqrt(2)) for step in range(1, levels // 2))
    )


def _input_std(output_std: float, levels: int) -> float | None:
    low, high = 0.25, 1000.0  # beyond these the output hardly depends on the input
    if not _output_std(low, levels) < output_std < _output_std(high, levels):
        return None
    for _ in range(50):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if _output_std(middle, levels) < output_std else (low, middle)
    return high


def adc_power_loss(std: float, kb: EditionLike = None) -> PowerLoss:
    """The power lost by a Gaussian signal whose deviation, after the converter, is `std`.

    >>> round(calkb.verify.adc_power_loss(8.76).power_loss_db, 2)
    0.88
    """
    model = load(kb).reference("adc")
    std = finite("std", std)
    levels = model.value["levels"]
    input_std = _input_std(std, levels)
    if input_std is None:
        raise OutOfRange(
            f"std is {std:g}, but the converter's output deviation lies well between 0.5 and {(levels - 1) / 2:g}.",
            "std",
        )
    return PowerLoss(std, input_std, 20 * math.log10(input_std / std), model.source)


def raw(samples: ArrayLike | PathLike, kb: EditionLike = None) -> RawQuality:
    """Statistics of raw I and Q samples: complex, or paired along a last axis; lines × samples, or one line.

    `samples` is an array, a .npy file, or a table with the columns i and q. The codes may run from
    0 to 31, from -16 to 15, or from -15.5 to 15.5.

    >>> codes = numpy.random.default_rng(1).normal(15.5, 4, (100, 1000, 2)).round().clip(0, 31)
    >>> round(calkb.verify.raw(codes).gain_imbalance, 1)
    1.0
    """
    model = load(kb).reference("adc")
    levels = model.value["levels"]
    (i, q), warnings = _channels(samples)
    coding, offset = _coding(i, q, levels)
    # The blocks overlap by half, so each is the sum of four tiles.
    tile_rows = model.value["block_rows"] // 2
    tile_columns = model.value["block_columns"] // 2
    sums = np.array([_tile_sums(channel, offset, levels, tile_rows, tile_columns) for channel in (i, q)])
    channels = []
    for count, total, squares, top, bottom in sums.sum(axis=(2, 3)).tolist():
        deviation = math.sqrt(max(squares / count - (total / count) ** 2, 0))
        channels.append(Channel(total / count, deviation, 100 * top / count, 100 * bottom / count))
    overall = _loss_db(math.sqrt((channels[0].std ** 2 + channels[1].std ** 2) / 2), levels)
    if overall is None or min(channel.std for channel in channels) < 1e-6:
        raise MeasurementFailed("The samples are constant or wholly clipped, so they fit no Gaussian signal.")
    for axis in (2, 3):
        if sums.shape[axis] > 1:
            sums = np.delete(sums, 0, axis) + np.delete(sums, -1, axis)
    variances = (sums[:, 2] / sums[:, 0] - (sums[:, 1] / sums[:, 0]) ** 2).mean(axis=0).clip(0)
    loss_map = [[_loss_db(std, levels) for std in row] for row in np.sqrt(variances).tolist()]
    imbalance = channels[0].std / channels[1].std
    return RawQuality(
        i.size, coding, channels[0], channels[1], imbalance, overall, freeze(loss_map), model.source, warnings
    )


def _loss_db(std: float, levels: int) -> float | None:
    input_std = _input_std(std, levels)
    return input_std and 20 * math.log10(input_std / std)


def _channels(samples: ArrayLike | PathLike) -> tuple[tuple[np.ndarray, np.ndarray], tuple[Notice, ...]]:
    warnings: tuple[Notice, ...] = ()
    if isinstance(samples, str | os.PathLike):
        with translating_read_errors(os.fspath(samples)), open(samples, "rb") as stream:
            is_npy = stream.read(6) == b"\x93NUMPY"
        if is_npy:
            samples = _load_npy(samples)
        else:
            samples, warnings = read_measurements(samples, _COLUMNS).complete("i", "q")
    try:
        array = np.asarray(samples)
    except ValueError:
        array = np.empty(0)
    is_paired = array.dtype.kind in "iuf" and array.ndim in (2, 3) and array.shape[-1] == 2
    if array.size < 4 or not (is_paired or (array.dtype.kind == "c" and array.ndim in (1, 2))):
        raise InvalidFact(
            "There must be several samples, and they must be complex, or have I and Q along a last axis of length 2.",
            "samples",
        )
    i, q = (array[..., 0], array[..., 1]) if is_paired else (array.real, array.imag)
    return (np.atleast_2d(i), np.atleast_2d(q)), warnings


def _load_npy(path: PathLike) -> Any:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many kinds
        raise UnreadableProduct(f"{path} is not a whole .npy array of numbers: {error}.") from None


def _coding(i: np.ndarray, q: np.ndarray, levels: int) -> tuple[str, float]:
    """The coding's name, and what centres its values on zero."""
    lowest = float(np.min([i.min(), q.min()]))
    highest = float(np.max([i.max(), q.max()]))
    edge = (levels - 1) / 2
    if lowest % 1 == 0.5:
        offset = 0.0
    elif lowest < 0:
        offset = 0.5
    else:
        offset = -edge
    if not -edge <= lowest + offset <= highest + offset <= edge:
        raise InvalidFact(
            f"The samples run from {lowest:g} to {highest:g}, which fits no coding of {levels} levels.", "samples"
        )
    return f"{-edge - offset:g} to {edge - offset:g}", offset


def _tile_sums(channel: np.ndarray, offset: float, levels: int, tile_rows: int, tile_columns: int) -> np.ndarray:
    """The count, sum, sum of squares and the two saturation counts of each tile. The last tiles take the remainder."""
    height, width = channel.shape
    # One line is a bare list of samples, with no place in range.
    starts = np.arange(max(1, width // tile_columns) if height > 1 else 1) * tile_columns
    sums = np.zeros((5, max(1, height // tile_rows), len(starts)))
    edge = (levels - 1) / 2
    for tile in range(sums.shape[1]):
        rows = channel[tile * tile_rows : None if tile == sums.shape[1] - 1 else (tile + 1) * tile_rows]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            values: np.ndarray = rows[first : first + _ROWS_AT_ONCE].astype(np.float32) + np.float32(offset)
            if np.any(values % 1 != 0.5):
                raise InvalidFact(
                    "The samples are not converter codes: they must all be whole, or all end in .5.", "samples"
                )
            for index, part in enumerate((np.ones_like(values), values, values**2, values == edge, values == -edge)):
                sums[index, tile] += np.add.reduceat(part.sum(axis=0, dtype=np.float64), starts)
    return sums
