"""Numbers as people write them: `3.0` for 3, decimal commas, and no guess at what `1,200` means."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from nsb_gym.arrays import Array
from nsb_gym.checks import number_array
from nsb_gym.errors import InputError
from nsb_gym.network.attributes import check_complete
from nsb_gym.network.files.document import option
from nsb_gym.network.model import QUANTITIES, Quantity
from nsb_gym.text import shown

Cells = Sequence[Any]
Place = Callable[[int], str]  # names where a row is

_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WHOLE_AS_FLOAT = re.compile(r"-?(0|[1-9][0-9]{0,14})\.0+|-?[0-9](\.[0-9]+)?[eE]\+(0?[0-9]|1[0-4])")


def to_number(text: str) -> float:
    """Read a number with a decimal point or comma. Anything else is NaN."""
    try:
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return math.nan


def is_number(text: str) -> bool:
    return math.isfinite(to_number(text))


def has_fraction(cells: Iterable[str]) -> bool:
    return any(is_number(cell) and not to_number(cell).is_integer() for cell in cells)


def to_count(text: str) -> int | None:
    """Read a node number or a size, which may be written `3.0`. Anything else is None."""
    if text.isdecimal() and len(text) < 100:
        return int(text)
    plain = without_zero_fraction(text)
    return int(plain) if plain != text and plain.isdecimal() else None


def counts_up(cells: Sequence[str]) -> bool:
    """Tell whether cells number their rows or columns, from 0 or 1."""
    start = to_count(cells[0])
    return start in (0, 1) and all(to_count(cell) == n for n, cell in enumerate(cells, start or 0))


def without_zero_fraction(text: str) -> str:
    """Turn `3.0` and NumPy's `3.000e+00` into `3`, and leave any other text as it is."""
    if _WHOLE_AS_FLOAT.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return text


def parse_column(
    name: str, cells: Cells, place: Place, kind: Quantity, separator: str | None, advice: str
) -> Array:
    """Parse and check a column. Cells that are not text, as in JSON, are only checked."""
    try:
        check_complete(name, cells if name in QUANTITIES else (), place)
        _check_marks(name, cells, place, kind.whole, separator)
        numbers = [to_number(cell) if isinstance(cell, str) else cell for cell in cells]
        return number_array(
            lambda row: f"{place(row)}: {name}", numbers, **kind._asdict(), written=cells
        )
    except InputError as error:
        raise InputError(f"{error}{advice}") from None


def parse_quantity(key: str, cells: Cells, place: Place, separator: str | None = None) -> Array:
    """Parse packets, rate or capacity. Other tools often mean bits per second by the last two."""
    advice = f"; it counts packets per slot, so to ignore it use {option(key, '')}"
    return parse_column(key, cells, place, QUANTITIES[key], separator, advice * (key != "packets"))


def _check_marks(name: str, cells: Cells, place: Place, whole: bool, separator: str | None) -> None:
    """Refuse a column in which a point or a comma may be separating thousands."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    points, commas = ([cell for cell in texts if mark in cell] for mark in ".,")
    if points and commas and is_number(points[0]) and is_number(commas[0]):
        raise InputError(
            f"{place(cells.index(commas[0]))}: {name} has both {shown(commas[0])} and "
            f"{shown(points[0])}; use one decimal mark, and no thousands separator"
        )
    # A point is above suspicion unless the file is European, or a count has one only sometimes.
    suspect_points = separator == ";" or (whole and len(points) < len(texts))
    suspects = commas or (points if suspect_points else [])
    if suspects and all(map(_GROUPED.fullmatch, suspects)):
        found = suspects[0]
        raise InputError(
            f"{place(cells.index(found))}: {name} {shown(found)} could be {to_number(found):g} "
            f"or {re.sub('[.,]', '', found)}; write it without a thousands separator, or with a "
            "fourth decimal"
        )
