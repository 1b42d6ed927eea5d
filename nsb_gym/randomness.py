"""Counter-based random numbers: SplitMix64, addressed by key and position.

A draw depends on nothing that was drawn before it, so results are the same for any batch size,
thread count and NumPy version.
"""

import hashlib
from typing import Any

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.compiling import kernel

Key = Any  # a uint64

CERTAIN = 2.0**63


def make_key(*labels: int | str) -> Key:
    """The key of the independent stream with this name, such as `("ties", seed)`."""
    name = "/".join(map(str, labels)).encode()
    return np.uint64(int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), "little"))


@kernel
def draw(key: Key, position: int) -> Key:
    """The 64 random bits at a position of a stream. They can be the key of another stream."""
    bits = key + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def uniform63(key: Key, position: int) -> Key:
    """Uniform on [0, 2**63), so below `p * CERTAIN` with probability `p`."""
    return draw(key, position) >> np.uint64(1)


@kernel
def below(bits: Key, bound: int) -> Any:
    """Turn the low 32 of `bits` into an index in `range(bound)`."""
    return np.uint32(((bits & np.uint64(0xFFFFFFFF)) * np.uint64(bound)) >> np.uint64(32))


@kernel
def shuffle(items: Array, count: int, key: Key) -> None:
    """Put `items[:count]` in a uniformly random order (Fisher and Yates)."""
    for last in range(1, count):
        other = below(draw(key, last), last + 1)
        items[last], items[other] = items[other], items[last]
