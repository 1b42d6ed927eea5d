"""A short busy wait, without the GIL. A core that goes to sleep can take a whole step to wake."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from nsb_gym.arrays import Ints
from nsb_gym.kernels.compile import entry

# A few hundred microseconds.
LOOKS = 1_000_000


@intrinsic  # type: ignore[untyped-decorator]
def _look(context: Any, counter: Any) -> Any:
    """`counter[0]`, read afresh each time."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(counter)(context, builder, values[0])
        return builder.load_atomic(array.data, "acquire", 8)

    return types.int64(counter), generate


@entry
def mark_and_wait(own: Ints, mark: int, other: Ints, awaited: int) -> None:
    """Set one counter, then return when another reaches `awaited`, or after LOOKS looks."""
    own[0] = mark
    for _ in range(LOOKS):
        if _look(other) >= awaited:
            return
