"""Short names for the array types in signatures, arrays that cannot change, and digests."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

# A structured array. Compiled code reads its fields as attributes, which the stubs cannot express.
Records = Any


def immutable(array: Array) -> Array:
    """A copy in memory that not even `setflags` can make writable."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def digest(*arrays: Any) -> str:
    """A short name for the numbers in some arrays, which is the same on every machine."""
    content = b"".join(np.ascontiguousarray(array, "<f8").tobytes() for array in arrays)
    return hashlib.sha256(content).hexdigest()[:16]
