"""Arguments that give one value to each link, flow or queue."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nsb_gym import limits
from nsb_gym.arrays import Array, Ints
from nsb_gym.checks import as_array, number_array, real_number, whole_number
from nsb_gym.errors import InputError
from nsb_gym.text import shown


class Items(NamedTuple):
    """What a vector has an entry for: the links, the flows or the queues."""

    noun: str
    size: int
    label: Callable[[int], str]
    find: Callable[..., int | None]  # by the labels of its nodes


def per_item(
    items: Items,
    name: str,
    value: object,
    *,
    whole: bool,
    minimum: float,
    maximum: float,
    missing: float | None = None,
) -> Array:
    """Turn the argument `name` into a fresh vector: int64 if `whole`, else float64.

    `value` is one number, a number for each item, or a mapping from tuples of nodes. Items that
    a mapping leaves out get `missing`, and are an error if that is None.
    Whole numbers may add up to at most `limits.MAX_PACKETS`.
    """
    if isinstance(value, Mapping):
        value = _in_order(items, name, value, missing)
    elif hasattr(value, "__array__"):
        value = np.asarray(value)
    if isinstance(value, np.ndarray) and value.ndim > 1:
        raise _wrong_size(items, name, f"an array of shape {value.shape}")
    if _is_vector(value):
        values: Any = value
        if len(values) != items.size:
            raise _wrong_size(items, name, f"{len(values):,} values")
        vector = number_array(
            lambda index: f"{name} of {items.noun} {items.label(index)}",
            values,
            whole=whole,
            minimum=minimum,
            maximum=maximum,
        )
    elif whole:
        count = whole_number(name, value, minimum, min(maximum, limits.MAX_PACKETS))
        vector = np.full(items.size, count, np.int64)
    else:
        vector = np.full(items.size, real_number(name, value, minimum, maximum))
    if whole:
        check_total(name, vector)
    return vector


def per_slot(items: Items, name: str, rows: object, maximum: int) -> Ints:
    """Turn the argument `name` into a fresh `(slots, m)` table of whole numbers from 0."""
    table, m = as_array(name, rows), items.size
    if table.ndim != 2 or table.shape[1] != m or not len(table):
        other = "rows of unequal length" if _is_vector(rows) else shown(rows)
        raise InputError(
            f"{name} must be a name, a function, a file or an array of shape (slots, {m}), "
            f"found {f'shape {table.shape}' if table.ndim else other}"
        )
    return number_array(
        lambda i: f"{name} in slot {i // m} on {items.noun} {items.label(i % m)}",
        (table.view(np.uint8) if table.dtype == bool else table).ravel(),
        whole=True,
        minimum=0,
        maximum=maximum,
    ).reshape(-1, m)


def check_ordered(name: str, nodes: Any, find: Callable[..., int | None]) -> None:
    """Refuse a set of nodes where their order decides which link or flow they name."""
    if isinstance(nodes, set | frozenset) and find(*nodes) != find(*[*nodes][::-1]):
        raise InputError(f"{name}: the set {shown(nodes)} has no direction; give a tuple")


def check_total(name: str, counts: Array) -> None:
    """Refuse too many packets. A float64 sum cannot wrap round, and is exact up to the limit."""
    if (total := counts.sum(dtype=np.float64)) > limits.MAX_PACKETS:
        raise InputError(
            f"{name} must add up to at most {limits.MAX_PACKETS:,}, found {total:,.0f}"
        )


def _is_vector(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _wrong_size(items: Items, name: str, found: str) -> InputError:
    return InputError(
        f"{name} must be one number, or one for each of the {items.size:,} {items.noun}s, "
        f"found {found}"
    )


def _in_order(
    items: Items, name: str, values: Mapping[Any, object], missing: float | None
) -> list[object]:
    noun, size, label, find = items
    found: dict[int, object] = {}
    for key, value in values.items():
        if not isinstance(key, tuple | frozenset) or len(key) < 2:
            raise InputError(f"the keys of {name} must be pairs of nodes, found {shown(key)}")
        check_ordered(name, key, find)
        if (index := find(*key)) is None:
            raise InputError(f"{name} names {shown(key)}, which is not a {noun} of the network")
        if index in found and not np.array_equal(found[index], value):  # type: ignore[arg-type]
            raise InputError(
                f"{name} gives {noun} {label(index)} both {shown(found[index])} and {shown(value)}"
                + "; a link has one value for both directions, unless directed=True"
                * (noun == "link")
            )
        found[index] = value
    if missing is None and len(found) < size:
        absent = next(index for index in range(size) if index not in found)
        raise InputError(f"{name} has no value for {noun} {label(absent)}")
    return [found.get(index, missing) for index in range(size)]
