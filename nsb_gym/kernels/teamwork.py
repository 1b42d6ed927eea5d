"""How threads share a batch, and wait for each other, without the GIL."""

import sys
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from nsb_gym.arrays import Ints
from nsb_gym.kernels.compile import entry, kernel

# A few hundred microseconds.
TURNS, LOOKS = 200, 4000

_give_way = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)

# A thread claims its share in about this many pieces.
PIECES = 64


def make_tallies(threads: int) -> Ints:
    """For each thread's share, how much of it is claimed. They lie two cache lines apart."""
    return np.zeros((threads, 16), np.int64)


@kernel
def claim(tallies: Ints, thread: int, size: int) -> tuple[int, int]:
    """The start and stop of a piece of `range(size)` that no thread has had, or an empty one.

    A thread works through its own share, which stays in its cache from step to step. Then it helps
    the others, since cores start at different moments and run at different speeds.
    """
    shares = len(tallies)
    piece = 1 + size // (shares * PIECES)
    for turn in range(shares):
        share = (thread + turn) % shares
        start = size * share // shares + _fetch_and_add(tallies[share], piece)
        end = size * (share + 1) // shares
        if start < end:
            return start, min(start + piece, end)
    return 0, 0


@intrinsic  # type: ignore[untyped-decorator]
def _fetch_and_add(context: Any, counter: Any, amount: Any) -> Any:
    """Add to `counter[0]` atomically, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(counter)(context, builder, values[0])
        return builder.atomic_rmw("add", array.data, values[1], "monotonic")

    return types.int64(counter, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _look(context: Any, counter: Any) -> Any:
    """`counter[0]`, read afresh each time."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(counter)(context, builder, values[0])
        return builder.load_atomic(array.data, "acquire", 8)

    return types.int64(counter), generate


@entry
def mark_and_wait(own: Ints, mark: int, other: Ints, awaited: int) -> None:
    """Set one counter, then return when another reaches `awaited`, or after TURNS of looking.

    It spins, because a core that goes to sleep can take a whole step to wake. Between turns it
    gives way, because on a busy machine the awaited thread may need this very core.
    """
    own[0] = mark
    for _ in range(TURNS):
        for _ in range(LOOKS):
            if _look(other) >= awaited:
                return
        _give_way()
