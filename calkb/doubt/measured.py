"""What is known of some values of σ0, as their assessment needs it."""

from __future__ import annotations

from dataclasses import dataclass

from calkb.arrays import Vector, Where
from calkb.radiometry.swath import Swath
from calkb.resolver.results import Resolution


@dataclass(frozen=True)
class MeasuredValues:
    """Some values of σ0, as linear power, from one product.

    The `swath` has a column for each value. For the mean over an area, it has all the columns of that area instead.
    """

    swath: Swath
    sigma0: Vector
    incidence_angle: Vector
    pixels: Vector | None
    adc_is_corrected: Where

    @property
    def answer(self) -> Resolution:
        return self.swath.resolution
