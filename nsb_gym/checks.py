"""Checks of numeric arguments. Bounds are inclusive; bools, strings and NaN are not numbers."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from nsb_gym.arrays import Array
from nsb_gym.errors import InputError
from nsb_gym.limits import MAX_ENTRIES
from nsb_gym.text import shown

_PLAIN_TYPES = {int, float, np.int64, np.float64}
_LARGEST = 1e308


def whole_number(name: str, value: object, minimum: float = 0, maximum: float = math.inf) -> int:
    """Return `value` as an int. A float such as `1e5` passes if it has no fraction."""
    number = _finite(value)
    if fault := _fault(number, True, minimum, maximum):
        raise InputError(f"{name} {fault}, found {shown(value)}")
    return int(number)


def real_number(name: str, value: object, minimum: float = 0, maximum: float = math.inf) -> float:
    """Return `value` as a finite float."""
    number = _finite(value)
    if fault := _fault(number, False, max(minimum, -_LARGEST), min(maximum, _LARGEST)):
        raise InputError(f"{name} {fault}, found {shown(value)}")
    return float(number)


def check_entries(name: str, count: int) -> None:
    """Refuse an array beyond the limit. Call it before anything of that size is allocated."""
    if count > MAX_ENTRIES:
        raise InputError(f"{name}: {count:,} numbers exceed the limit of {MAX_ENTRIES:,}")


def as_array(name: str, value: object) -> Array:
    """Return `value` as an array within the limit, or as a 0-d `None` if its rows are unequal.

    It is measured first, since a broadcast view, a range or a list that repeats one row takes
    little memory until it is copied.
    """
    count, inner = 1, value
    for _ in range(4):  # No argument has more axes, and a list may hold itself.
        if isinstance(inner, list | tuple | range) and inner:
            count, inner = count * len(inner), inner[0]
    check_entries(name, count * math.prod(getattr(inner, "shape", ())))
    try:
        return np.asarray(value)
    except ValueError:
        return np.array(None)


def number_array(
    name_of: Callable[[int], str],
    values: Sequence[object] | Array,
    *,
    whole: bool,
    minimum: float,
    maximum: float,
    written: Sequence[object] | None = None,
) -> Array:
    """Return a fresh int64 or float64 vector, each item checked as a scalar would be.

    An error calls item `i` by `name_of(i)`, and quotes `written[i]` if that is given.
    """
    dtype = np.int64 if whole else np.float64
    maximum = min(maximum, 2**62 if whole else _LARGEST)
    if isinstance(values, np.ndarray) or set(map(type, values)) <= _PLAIN_TYPES:
        array = np.asarray(values)
        if array.dtype.kind in "iuf" and _all_pass(array, whole, minimum, maximum):
            return array.astype(dtype)
    numbers = np.empty(len(values), dtype)
    for index, value in enumerate(values):
        number = _finite(value)
        if fault := _fault(number, whole, minimum, maximum):
            found = value if written is None else written[index]
            raise InputError(f"{name_of(index)} {fault}, found {shown(found)}")
        numbers[index] = number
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


def _fault(number: Any, whole: bool, minimum: float, maximum: float) -> str | None:
    if number is None or (whole and number != int(number)):
        return f"must be a {'whole' if whole else 'finite'} number"
    if number < minimum:
        return f"must be at least {minimum:,}"
    return f"must be at most {maximum:,}" if number > maximum else None
