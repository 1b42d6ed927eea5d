"""Our short way to index an array agrees with NumPy."""

import numpy as np
import pytest

from nsb_gym.compiling import entry


@entry
def move(target, source, place):
    target[place] = source[place]
    return target[place]


@pytest.mark.parametrize(
    ("target", "source", "place"),
    [
        (np.zeros(3, np.uint32), np.array([1, 2, -3]), -1),
        (np.zeros(3, bool), np.array([0.0, 0.5, 0.0]), np.int8(-2)),
        (np.zeros(300, np.float32), np.arange(300), np.uint8(200)),
        (np.zeros(6, np.int8)[::2], np.arange(9)[::-3], 1),
    ],
)
def test_signs_widths_and_strides(target, source, place):
    expected = np.zeros_like(target)
    expected[place] = source.astype(target.dtype)[place]
    assert move(target, source, place) == expected[place]
    assert (target == expected).all()
