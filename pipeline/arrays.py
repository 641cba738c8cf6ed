"""Names for the array types that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Records = NDArray[Any]  # a structured array
Sparse = Any  # a scipy sparse array; scipy ships no types
Json = dict[str, Any]
