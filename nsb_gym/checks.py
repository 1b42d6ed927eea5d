"""Checks of numeric arguments. Bounds are inclusive; bools, strings and NaN are not numbers."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.errors import InputError
from nsb_gym.text import shown

_PLAIN_TYPES = {int, float, np.int64, np.float64}


def whole_number(name: str, value: object, minimum: float = 0, maximum: float = math.inf) -> int:
    """Return `value` as an int. A float such as `1e5` passes if it has no fraction."""
    number = _finite(value)
    if number is None or number != int(number):
        raise InputError(f"{name} must be a whole number, found {shown(value)}")
    _check_range(name, int(number), minimum, maximum, value)
    return int(number)


def real_number(name: str, value: object, minimum: float = 0, maximum: float = math.inf) -> float:
    """Return `value` as a finite float."""
    number = _finite(value)
    if number is None:
        raise InputError(f"{name} must be a finite number, found {shown(value)}")
    _check_range(name, number, max(minimum, -1e308), min(maximum, 1e308), value)
    return float(number)


def number_array(
    name_of: Callable[[int], str],
    values: Sequence[object] | Array,
    *,
    whole: bool,
    minimum: float,
    maximum: float,
) -> Array:
    """Return a fresh int64 or float64 vector, each item checked as a scalar would be.

    `name_of(i)` is what an error calls item `i`.
    """
    dtype = np.int64 if whole else np.float64
    maximum = min(maximum, 2**62 if whole else 1e308)
    if isinstance(values, np.ndarray) or set(map(type, values)) <= _PLAIN_TYPES:
        array = np.asarray(values)
        if array.dtype.kind in "iuf" and _all_pass(array, whole, minimum, maximum):
            return array.astype(dtype)
    check = whole_number if whole else real_number
    numbers = np.empty(len(values), dtype)
    for index, value in enumerate(values):
        try:
            numbers[index] = check("", value, minimum, maximum)
        except InputError as error:
            raise InputError(f"{name_of(index)}{error}") from None
    return numbers


def _all_pass(array: Array, whole: bool, minimum: float, maximum: float) -> bool:
    if array.size and not minimum <= array.min().item() <= array.max().item() <= maximum:
        return False
    return not whole or array.dtype.kind != "f" or bool((array == np.floor(array)).all())


def _finite(value: object) -> Any:
    """Return `value` as a finite Python number, or None if it is anything else."""
    if isinstance(value, np.ndarray | np.number) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Decimal):
        value = float(value) if value.is_finite() else None
    if isinstance(value, bool) or not isinstance(value, int | float | Real):
        return None
    return value if -math.inf < value < math.inf else None  # type: ignore[operator]


def _check_range(name: str, number: float, minimum: float, maximum: float, given: object) -> None:
    if number < minimum:
        raise InputError(f"{name} must be at least {minimum:,}, found {shown(given)}")
    if number > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, found {shown(given)}")
