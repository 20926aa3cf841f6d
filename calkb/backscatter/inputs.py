"""The inputs of σ0 for many values at once: their limits, and the geometry that they give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, cast

import numpy as np

from calkb.array_inputs import as_numbers, is_an_array
from calkb.arrays import Mask, Vector
from calkb.errors import CalkbError, InvalidFact, MissingFact, OutOfRange, shown
from calkb.facts.numbers import between, finite, whole
from calkb.radiometry.derived_values import gives_sigma0_directly
from calkb.radiometry.geometry import Geometry, angle_geometry, column_geometry, unknown_geometry
from calkb.resolver.results import Resolution

LARGEST_INTENSITY = 1e30
SMALLEST_ANGLE = 1e-3
_LARGEST_OLD_DB = 200
# Vectors of one length by their names, with no blank. Of a value's amplitudes, `dn` is the largest.
Inputs = Mapping[str, Vector]
# These stand beside `dn` where a value has more than one amplitude.
DN_INTENSITY = "dn_intensity"
DN_COUNT = "dn_count"


class Target(NamedTuple):
    """The mean DN² of each value, unless it is an old one, and its number of pixels if that is known."""

    intensity: Vector | None
    pixels: Vector | None


def _require(is_sound: Mask, refuse: Callable[[int], object]) -> None:
    """Refuse the values that fail a test. `refuse` raises the error for one of them, given its index."""
    if not is_sound.all():
        try:
            refuse(int(is_sound.argmin()))
        except CalkbError as error:
            raise error.at(~is_sound) from None


def require_finite(inputs: Inputs) -> None:
    for name in inputs.keys() - {DN_INTENSITY}:
        bounded(inputs, name, -math.inf, math.inf)


def bounded(inputs: Inputs, name: str, lowest: float, highest: float) -> Vector:
    values = inputs[name]
    is_sound = (values >= lowest) & (values <= highest) & np.isfinite(values)
    _require(is_sound, lambda at: finite(name, float(values[at]), lowest, highest))
    return values


def _between(inputs: Inputs, name: str, lowest: float, highest: float | Vector, unit: str) -> Vector:
    values = inputs[name]
    tops = np.broadcast_to(highest, values.shape)
    _require((values > lowest) & (values < highest), lambda at: between(name, values[at], lowest, tops[at], unit))
    return values


def old_values(inputs: Inputs, name: str) -> Vector:
    return bounded(inputs, name, -_LARGEST_OLD_DB, _LARGEST_OLD_DB)


def with_old_value_in_db(inputs: Inputs) -> Inputs:
    """The same inputs, with a linear `old_sigma0` as `old_sigma0_db`."""
    if "old_sigma0" not in inputs:
        return inputs
    for other in ("old_sigma0_db", "mean_intensity", "dn"):
        refuse_both(inputs, other, "old_sigma0")
    power = inputs["old_sigma0"]
    if (is_no_power := power <= 0).any():
        message = f"old_sigma0 is linear power and must be above 0, but is {power[is_no_power][0]:g}."
        raise InvalidFact(f"{message} A value in dB goes in old_sigma0_db.", "old_sigma0").at(is_no_power)
    others = {name: values for name, values in inputs.items() if name != "old_sigma0"}
    return others | {"old_sigma0_db": 10 * np.log10(power)}


def refuse_both(inputs: Inputs, first: str, second: str) -> None:
    if first in inputs and second in inputs:
        raise InvalidFact(f"Give {first} or {second}, not both.", second)


def amplitudes_of(dn: object) -> Vector:
    if isinstance(dn, str | bytes | dict) or not (is_an_array(dn) or isinstance(dn, Iterable)):
        raise InvalidFact(f"dn must be a list of amplitudes, and is {shown(dn)}.", "dn")
    largest = math.sqrt(LARGEST_INTENSITY)
    if is_an_array(dn):
        samples = np.ma.compressed(as_numbers("dn", dn))
        amplitudes: Vector = (np.abs(samples) if samples.dtype.kind == "c" else samples).astype(np.float64)
        if amplitudes.size:
            finite("dn", amplitudes.min(), 0, largest)
            finite("dn", amplitudes.max(), 0, largest)
    else:
        amplitudes = np.array([finite("dn", value, 0, largest) for value in cast(Iterable[object], dn)])
    if not amplitudes.size:
        raise InvalidFact("dn is empty.", "dn")
    return amplitudes


def amplitude_inputs(amplitudes: Vector) -> dict[str, float]:
    """The inputs that stand for all the amplitudes of one value."""
    return {"dn": float(amplitudes.max()), DN_INTENSITY: float(np.mean(amplitudes**2)), DN_COUNT: amplitudes.size}


def target_of(inputs: Inputs) -> Target:
    pixels = None
    if "pixels" in inputs:
        given = pixels = bounded(inputs, "pixels", 1, 1e12)
        _require(given == np.floor(given), lambda at: whole("pixels", given[at]))
    for first, second in (("mean_intensity", "dn"), ("mean_intensity", "old_sigma0_db"), ("dn", "old_sigma0_db")):
        refuse_both(inputs, first, second)
    if "old_sigma0_db" in inputs:
        return Target(None, pixels)
    if "mean_intensity" in inputs:
        return Target(bounded(inputs, "mean_intensity", 0, LARGEST_INTENSITY), pixels)
    if "dn" not in inputs:
        raise MissingFact(
            "σ0 needs mean_intensity, a list dn, old_sigma0_db, or a window on an image.", "mean_intensity"
        )
    amplitude = bounded(inputs, "dn", 0, math.sqrt(LARGEST_INTENSITY))
    counts = inputs.get(DN_COUNT, np.ones_like(amplitude))
    if pixels is not None and (differs := pixels != counts).any():
        message = f"pixels is {pixels[differs][0]:.0f}, but dn has {counts[differs][0]:.0f} values. Leave pixels out."
        raise InvalidFact(message, "pixels").at(differs)
    return Target(inputs.get(DN_INTENSITY, amplitude**2), counts)


def inside(name: str, places: Vector, count: int | None) -> Vector:
    """Return these columns or rows, or refuse those that lie outside the image."""
    if (is_outside := (places < 0) | (places > (count - 1 if count else 1e9))).any():
        extent = f"0 to {count - 1}" if count else "which counts from 0"
        raise OutOfRange(f"{name} {places[is_outside][0]:g} is outside the image ({extent}).", name).at(is_outside)
    return places


def geometry_of(answer: Resolution, inputs: Inputs) -> Geometry:
    """The geometry that the inputs give.

    They may give none where K gives σ0 directly, or for an old value. It is then unknown.
    """
    product = answer.product
    if "row" in inputs and "column" not in inputs:
        raise InvalidFact("row needs column too.", "row")
    if "column" in inputs:
        if inputs.keys() & {"incidence_angle", "look_angle", "slant_range_km"}:
            raise InvalidFact("Give a column, or the angles and range, not both.", "column")
        columns = inside("column", inputs["column"], product.columns)
        return column_geometry(answer, columns, inside("row", inputs["row"], product.rows) if "row" in inputs else None)
    if "incidence_angle" not in inputs:
        if gives_sigma0_directly(answer) or "old_sigma0_db" in inputs:
            return unknown_geometry(len(next(iter(inputs.values()))))
        raise MissingFact("σ0 needs the target's column, or its incidence_angle.", "incidence_angle")
    incidence = _between(inputs, "incidence_angle", SMALLEST_ANGLE, 90, "degrees")
    look = slant_range = None
    if "look_angle" in inputs:  # from orbit it is always the smaller of the two
        look = _between(inputs, "look_angle", 0, incidence, "degrees (the incidence angle)")
    if "slant_range_km" in inputs:
        slant_range = _between(inputs, "slant_range_km", 100, 5000, "km")
    return angle_geometry(answer, incidence, look, slant_range)
