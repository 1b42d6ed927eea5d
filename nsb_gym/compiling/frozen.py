"""Arguments that are converted to their compiled form once, rather than at every call.

numba converts each array anew whenever Python calls it, and a step has some twenty-five of them.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic, typeof_impl

from nsb_gym.arrays import Ints
from nsb_gym.compiling.decorators import entry
from nsb_gym.compiling.plain import outline

WORDS = 512  # An array takes about seven.


class _Stored(NamedTuple):
    memory: Ints
    kind: Any  # the numba type of what is in it


class Frozen(_Stored):
    """Values for an `entry` to `thaw`. Arrays stay shared: only their addresses are stored."""

    values: tuple[Any, ...]  # Keeps those arrays alive.
    _numba_type_: Any  # A call looks here first.

    def __reduce__(self) -> tuple[Any, ...]:
        return freeze, self.values  # A copy's arrays have other addresses.


def freeze(*values: Any) -> Frozen:
    memory, key = np.zeros(WORDS, np.int64), outline(values)
    if key not in _types:
        kind = numba.typeof(values)
        _types[key] = kind, numba.typeof(_Stored(memory, kind))
    kind, own_type = _types[key]
    frozen = Frozen(memory, kind)
    frozen.values, frozen._numba_type_ = values, own_type
    store_arguments(memory, values)
    return frozen


_types: dict[object, tuple[Any, Any]] = {}
typeof_impl.register(Frozen, lambda frozen, context: frozen._numba_type_)


@entry
def store_arguments(memory: Ints, values: tuple[Any, ...]) -> None:
    _store(memory, values)


@intrinsic  # type: ignore[untyped-decorator]
def _store(context: Any, memory: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[1], _pointer(context, builder, memory, values[0], kind), align=8)

    return numba.void(memory, kind), generate


@intrinsic  # type: ignore[untyped-decorator]
def thaw(context: Any, frozen: Any) -> Any:
    """In compiled code, the tuple of the values that were frozen."""
    memory, kind = frozen[0], frozen[1].instance_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = builder.extract_value(values[0], 0)
        return builder.load(_pointer(context, builder, memory, array, kind), align=8)

    return kind(frozen), generate


def _pointer(context: Any, builder: Any, memory: Any, array: Any, kind: Any) -> Any:
    """The start of an array, as a place for a value of type `kind`."""
    layout = context.get_value_type(kind)
    assert context.get_abi_sizeof(layout) <= 8 * WORDS
    data = context.make_array(memory)(context, builder, array).data
    return builder.bitcast(data, layout.as_pointer())
