"""The types of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = NDArray[np.floating[Any]]
Pixels = NDArray[np.float32]
Mask = NDArray[np.bool_]
# All of some values, none of them, or those of a mask.
Where = bool | Mask
