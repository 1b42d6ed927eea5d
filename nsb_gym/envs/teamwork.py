"""How threads share a batch, and wait for each other, without the GIL."""

import numpy as np

from nsb_gym.arrays import Ints
from nsb_gym.compiling import entry, kernel
from nsb_gym.compiling.intrinsics import fetch_and_add, give_way, look

# A few hundred microseconds.
TURNS, LOOKS = 200, 4000

# A thread claims its share in about this many pieces.
PIECES = 64


def make_tallies(threads: int) -> Ints:
    """For each thread's share, how much of it is claimed. They lie two cache lines apart."""
    return np.zeros((threads, 16), np.int64)


def claim_all(tallies: Ints) -> None:
    """Leave nothing for any thread to claim."""
    tallies[:, 0] = 2**62


@kernel
def claim(tallies: Ints, thread: int, size: int, singly: bool) -> tuple[int, int]:
    """The start and stop of a piece of `range(size)` that no thread has had, or an empty one.

    A thread works through its own share, which stays in its cache from step to step. Then it helps
    the others, since cores start at different moments and run at different speeds.
    """
    shares = len(tallies)
    piece = 1 if singly else 1 + size // (shares * PIECES)
    for turn in range(shares):
        share = (thread + turn) % shares
        start = size * share // shares + fetch_and_add(tallies[share], piece)
        end = size * (share + 1) // shares
        if start < end:
            return start, min(start + piece, end)
    return 0, 0


@entry
def mark_and_wait(own: Ints, mark: int, other: Ints, awaited: int) -> None:
    """Set one counter, then return when another reaches `awaited`, or after TURNS of looking.

    It spins, because a core that goes to sleep can take a whole step to wake. Between turns it
    gives way, because on a busy machine the awaited thread may need this very core.
    """
    own[0] = mark
    for _ in range(TURNS):
        for _ in range(LOOKS):
            if look(other) >= awaited:
                return
        give_way()
