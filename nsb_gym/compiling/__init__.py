"""How Python becomes machine code. All that leans on numba's internals is in this folder.

Kernels check no bounds, so their callers validate shapes first. They allocate nothing, and keep
all random state in integers that the caller owns.
"""

from nsb_gym.compiling.decorators import bind, entry, kernel, macro, routine

__all__ = ["bind", "entry", "kernel", "macro", "routine"]
