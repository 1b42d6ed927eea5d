"""Loading an entry's machine code rather than compiling it, when that is sure to be the same.

numba's own cache notices edits to a function's file, but not to its callees or to the values that
it reads. Here a compiled entry is named by its recipe and by the compiler that was used.
"""

import logging
import pickle
import uuid
from typing import Any

from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from nsb_gym.compiling import store
from nsb_gym.compiling.linking import ROUTINE, EntryLibrary
from nsb_gym.compiling.notice import announce
from nsb_gym.compiling.recipes import Recipe, entry_recipe

log = logging.getLogger(__name__)

_routines: dict[str, Any] = {}  # Those in this process, by name. Each is loaded once.
_dispatchers: list[Any] = []  # Theirs: collecting one would unload a routine that others share.


class EntryCache(NullCache):  # type: ignore[misc]
    """Caches one entry or routine. Whatever goes wrong here costs only a compilation."""

    def __init__(self, dispatcher: Any, name: str) -> None:
        self._dispatcher, self._name = dispatcher, name
        if name.startswith(ROUTINE):
            _dispatchers.append(dispatcher)
        self._awaited: str | None = None  # the recipe of what is being compiled, if it may be saved

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._awaited = None
        try:
            context.refresh()
            recipe = self._recipe(signature, context)
            current = recipe.prepare()
            compiled = _load(f"{self._name}.{recipe.digest}", context)
            if compiled and compiled.signature.args == tuple(signature):
                return compiled
            self._awaited = recipe.digest if current else None
        except Exception as error:
            log.debug("cannot load %s: %r", self._name, error)
        # Symbols are named after this, and those of other processes come in through the cache.
        self._dispatcher.py_func.__qualname__ = f"{self._name}.{self._awaited or uuid.uuid4().hex}"
        announce(self._dispatcher.__name__)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            library = compiled.library
            if not self._awaited or not isinstance(library, EntryLibrary):
                return
            if compiled.lifted or library.has_dynamic_globals:
                return  # It holds addresses in this process.
            if self._recipe(signature, compiled.target_context).digest == self._awaited:
                _remember(library.name, compiled)
                store.write(library.name, serialize.dumps((library.routines(), compiled._reduce())))
        except Exception as error:
            log.debug("cannot save %s: %r", self._name, error)

    def _recipe(self, signature: Any, context: Any) -> Recipe:
        return entry_recipe(self._dispatcher, tuple(signature), context.codegen().magic_tuple())


def _load(name: str, context: Any) -> Any:
    """The code of this name, after the routines that it calls, or None if any is missing."""
    if name in _routines:
        return _routines[name]
    data = store.read(name)
    if data is None:
        return None
    routines, saved = pickle.loads(data)
    if not all(_load(routine, context) for routine in routines):
        return None
    return _remember(name, CompileResult._rebuild(context, *saved))


def _remember(name: str, compiled: Any) -> Any:
    """numba notes a compilation's times in the metadata, and refuses to do so twice."""
    if not name.startswith(ROUTINE):
        return compiled
    return _routines.setdefault(name, compiled._replace(metadata=None))
