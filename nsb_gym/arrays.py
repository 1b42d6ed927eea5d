"""Short names for the array types in signatures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

# A structured array. Compiled code reads its fields as attributes, which the stubs cannot express.
Records = Any
