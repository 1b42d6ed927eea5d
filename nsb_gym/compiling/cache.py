"""An on-disk cache of compiled kernels that is safe to share and to upgrade over.

numba's own cache notices edits to a function's file but not to its callees', and keeps an index
that concurrent processes can cross. Here each compiled function is one file, written atomically,
and named by a digest of everything that went into it.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl, NullCache

PACKAGE = Path(__file__).parents[1]
SHARED_SOURCES = [PACKAGE / name for name in ("limits.py", "randomness.py", "envs/features.py")]
for _folder in ("compiling", "solvers", "dynamics"):
    SHARED_SOURCES += sorted((PACKAGE / _folder).rglob("*.py"))
SHARED_SOURCES += [PACKAGE / "envs" / name for name in ("decisions.py", "teamwork.py")]

log = logging.getLogger(__name__)


def parts(function: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
    """Yield a function and, recursively, the functions that it closes over."""
    yield function
    for cell in function.__closure__ or ():
        if inspect.isfunction(cell.cell_contents):
            yield from parts(cell.cell_contents)


@functools.cache
def _file_digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


class KernelCache(NullCache):  # type: ignore[misc]
    """Caches one entry point. Whatever goes wrong with the disk costs only a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        own = [Path(part.__code__.co_filename) for part in parts(function)]
        # Read now: by the first call, an upgrade may have replaced the code that is in memory.
        self._sources = None
        if all(path.is_relative_to(PACKAGE) for path in own):  # A user's may depend on anything.
            with contextlib.suppress(OSError):
                self._sources = _digest([_file_digest(path) for path in (*SHARED_SOURCES, *own)])

    @functools.cached_property
    def _store(self) -> Any:
        """numba's serialiser and its choice of folder, or None if there is nowhere to cache."""
        try:
            return CompileResultCacheImpl(self._function) if self._sources else None
        except (RuntimeError, OSError):
            return None

    def _path(self, signature: Any, codegen: Any) -> Path:
        """`<function>.<which build>.<which sources>.kernel`."""
        build = _digest(
            [(part.__module__, part.__qualname__) for part in parts(self._function)],
            str(signature),
            codegen.magic_tuple(),
            (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK),
        )
        folder = Path(self._store.locator.get_cache_path())
        return folder / f"{self._function.__name__}.{build}.{self._sources}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if self._store is not None:
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                saved = pickle.loads(self._path(signature, context.codegen()).read_bytes())
                return self._store.rebuild(context, saved)
        log.info("compiling %s", self._function.__qualname__)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._store is None or not self._store.check_cachable(compiled):
            return
        with contextlib.suppress(OSError):
            path = self._path(signature, compiled.codegen)
            draft = path.with_name(f"{uuid.uuid4().hex}.draft")
            try:
                draft.write_bytes(serialize.dumps(self._store.reduce(compiled)))
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            for other in path.parent.glob(path.name.rsplit(".", 2)[0] + ".*.kernel"):
                if other != path:
                    other.unlink()
