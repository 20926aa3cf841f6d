"""The types of arrays."""

import math
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = NDArray[np.floating[Any]]
Pixels = NDArray[np.float32]
Mask = NDArray[np.bool_]
# All of some values, none of them, or those of a mask.
Where = bool | np.bool_ | Mask


def none_if_nan(value: SupportsFloat) -> float | None:
    """Arrays hold NaN for a number that is not known, and results hold None."""
    return None if math.isnan(value) else float(value)
