"""What is known of some values of σ0, as their assessment needs it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from calkb.arrays import Vector, Where
from calkb.doubt.alternatives import Alternatives, alternatives_of
from calkb.errors import CalkbError
from calkb.radiometry.swath import Swath
from calkb.resolver.results import Resolution


class SurroundingsFrom(Enum):
    """Where the brightness of the ground around some values is known from."""

    PIXELS = auto()
    OLD_VALUE = auto()
    THE_TARGET = auto()


@dataclass(frozen=True)
class MeasuredValues:
    """Some values of σ0, as linear power, from one product.

    The `swath` has a column for each value. For the mean over an area, it has all the columns of that area instead.
    `surrounding_intensity` gives the mean DN² around each value, and is None if that is not known. It is a function,
    since an image's pixels are read for it only if the budget needs them. `old` is the product's answer by the edition
    that the values were first calibrated by, if they are old ones.
    """

    swath: Swath
    sigma0: Vector
    incidence_angle: Vector
    pixels: Vector | None
    adc_applied: Where
    surrounding_intensity: Callable[[], Vector] | None
    surroundings_from: SurroundingsFrom = SurroundingsFrom.PIXELS
    old: Resolution | None = None
    is_partly_corrected: bool = False  # an area of several patches may have the ADC loss corrected in only some

    @property
    def answer(self) -> Resolution:
        return self.swath.resolution

    @property
    def has_old_adc_correction(self) -> bool:
        """Whether the ADC loss is taken to have been corrected when the old values were made."""
        return self.old is not None and self.old.get("adc_table") is not None

    @property
    def adc_is_corrected(self) -> Where:
        return True if self.has_old_adc_correction or self.is_partly_corrected else self.adc_applied

    @cached_property
    def alternatives(self) -> Alternatives | CalkbError:
        """The product's candidates, or the error if there are too many."""
        try:
            return alternatives_of(self.answer)
        except CalkbError as error:
            return error
