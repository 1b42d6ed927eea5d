"""Loading an entry's machine code rather than compiling it, when that is sure to be the same.

numba's own cache notices edits to a function's file, but not to its callees or to the values that
it reads. Here a compiled entry is named by its recipe and by the compiler that was used.
"""

import logging
import pickle
import sys
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from nsb_gym.compiling import store
from nsb_gym.compiling.linking import EntryLibrary
from nsb_gym.compiling.notice import announce
from nsb_gym.compiling.recipes import Recipe

VERSION = 2  # Raise it when a change to this folder alters the machine code.

SETTINGS = (
    "BOUNDSCHECK",
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "DEBUGINFO_DEFAULT",
    "USING_SVML",
)

log = logging.getLogger(__name__)


class EntryCache(NullCache):  # type: ignore[misc]
    """Caches one entry. Whatever goes wrong here costs only a compilation."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._awaited: dict[Any, Path] = {}  # by signature, where to save what is being compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        function, recipe = self._dispatcher.py_func, None
        self._awaited.pop(signature, None)
        try:
            context.refresh()
            recipe = self._recipe(signature, context)
            current = recipe.prepare()
            if folder := store.find_folder():
                path = folder / f"{function.__name__}.{recipe.digest}.kernel"
                if current:
                    self._awaited[signature] = path
                if data := store.read(path):
                    compiled = CompileResult._rebuild(context, *pickle.loads(data))
                    if compiled.signature.args == tuple(signature):
                        self._awaited.pop(signature, None)
                        return compiled
        except Exception as error:
            log.debug("cannot load %s: %r", function.__name__, error)
        # Symbols are named after this, and those of other processes come in through the cache.
        unique = recipe.digest if recipe and signature in self._awaited else uuid.uuid4().hex
        function.__qualname__ = f"{function.__name__}.{unique}"
        announce(function.__name__)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._awaited.pop(signature, None)
        try:
            if path is None or not isinstance(compiled.library, EntryLibrary):
                return
            if compiled.lifted or compiled.library.has_dynamic_globals:
                return  # It holds addresses in this process.
            if self._recipe(signature, compiled.target_context).digest in path.name:
                store.write(path, serialize.dumps(compiled._reduce()))
        except Exception as error:
            log.debug("cannot save %s: %r", self._dispatcher.__name__, error)

    def _recipe(self, signature: Any, context: Any) -> Recipe:
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        settings = [getattr(numba.config, name, None) for name in SETTINGS]
        compiler = repr((versions, settings, context.codegen().magic_tuple(), VERSION))
        return Recipe(self._dispatcher, tuple(signature), compiler)
