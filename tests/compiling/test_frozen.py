"""Frozen values come back in compiled code as they went in, whatever was frozen before them."""

import copy

import numpy as np

from nsb_gym.compiling import entry
from nsb_gym.compiling.frozen import freeze, thaw


@entry
def scaled_corner(frozen):
    table, factor = thaw(frozen)
    return table[0, 1] * factor


def test_values_that_differ_only_in_type_or_layout_are_told_apart():
    table = np.arange(1, 17).reshape(4, 4)
    for variant in (table, table.T, table[::2, ::2], table / 4):
        for factor in (3, 0.5):
            assert scaled_corner(freeze(variant, factor)) == variant[0, 1] * factor


def test_arrays_are_shared_with_the_caller_but_not_with_a_copy():
    table = np.zeros((1, 2), np.int64)
    frozen = freeze(table, 1)
    twin = copy.deepcopy(frozen)
    table[0, 1] = 7
    assert (scaled_corner(frozen), scaled_corner(twin)) == (7, 0)
