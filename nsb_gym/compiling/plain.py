"""Kernels and entries through numba's public interface, for versions that we have not tested.

numba's cache would miss edits to callees, and processes that share it can mix up its index. So
numba is lent a private folder for each compilation, and what it writes there goes into the store.
"""

import logging
import os
import pickle
import shutil
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from nsb_gym.compiling import store
from nsb_gym.compiling.notice import announce
from nsb_gym.compiling.recipes import compiled_from, entry_recipe

USER_OPTIONS: dict[str, Any] = {}

log = logging.getLogger(__name__)


def register_kernel(function: Callable[..., Any], options: dict[str, Any]) -> None:
    options = dict(options)
    inline, twin = options.pop("inline", "never"), _renamed(function)
    overload(function, options, strict=False, inline=inline)(lambda *values, **named: twin)


def make_entry(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return _Entry(function, options)


def outline(value: Any) -> object:
    """All that decides a value's numba type, which itself takes a millisecond to derive."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if not isinstance(value, tuple):
        return value if isinstance(value, numba.types.Type) else type(value)
    return type(value), *map(outline, value)


def _renamed(function: Any) -> FunctionType:
    """Symbols are named after a function, and those of other processes come through the cache."""
    code, defaults = function.__code__, function.__defaults__
    twin = FunctionType(code, function.__globals__, None, defaults, function.__closure__)
    twin.__qualname__ = f"{function.__name__}.{uuid.uuid4().hex}"
    return twin


class _Entry:
    """As much of numba's dispatcher as we use. Each signature is cached by itself."""

    typeof_pyval = staticmethod(numba.typeof)

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._name, self._options = function.__name__, options
        self._body = numba.njit(**options)(_renamed(function))
        self._numba_type_ = numba.typeof(self._body)  # Kernels may call an entry too.
        self._by_outline: dict[object, Any] = {}
        self._by_signature: dict[object, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        key = outline(arguments)
        if key not in self._by_outline:
            self._by_outline[key] = self.compile(tuple(map(numba.typeof, arguments)))
        return self._by_outline[key](*arguments)

    def compile(self, signature: tuple[Any, ...]) -> Any:
        if signature not in self._by_signature:
            try:
                dispatcher = self._cached(signature)
            except Exception as error:  # A fault in the function itself comes again below.
                log.debug("cannot cache %s: %r", self._name, error)
                announce(self._name)
                dispatcher = self._body
            self._by_signature.setdefault(signature, (dispatcher.compile(signature), dispatcher))
        return self._by_signature[signature][0]

    def _cached(self, signature: tuple[Any, ...]) -> Any:
        recipe = entry_recipe(self._body, signature, "plain")
        # numba keeps each kernel as it first compiled it.
        if not recipe.prepare() or any(
            compiled_from.setdefault(callee, part) != part for callee, part in recipe.parts.items()
        ):
            raise LookupError("a callee was compiled with other values")
        name = f"{self._name}.{recipe.digest}"
        with ExitStack() as cleanup:
            source = store.folder() / uuid.uuid4().hex / "entry.py"
            source.parent.mkdir()
            cleanup.callback(shutil.rmtree, source.parent, ignore_errors=True)
            caller = self._caller(source, f"entry_{recipe.digest}", len(signature))
            dispatcher = numba.njit(cache=True, **self._options)(caller)
            lent = Path(dispatcher.stats.cache_path)
            if source.parent.name not in str(lent):
                raise LookupError("numba chose a folder that others may use")
            cleanup.callback(shutil.rmtree, lent, ignore_errors=True)
            if saved := store.read(name):
                for file, content in pickle.loads(saved).items():
                    (lent / file).write_bytes(content)
            else:
                announce(self._name)
            dispatcher.compile(signature)
            files = {file.name: file.read_bytes() for file in lent.iterdir()}
            if files and not dispatcher.stats.cache_hits:
                store.write(name, pickle.dumps(files))
        return dispatcher

    def _caller(self, source: Path, name: str, n_arguments: int) -> Any:
        """A function that calls the body, in a file that looks the same to numba each time."""
        arguments = ", ".join(f"argument{index}" for index in range(n_arguments))
        text = f"def {name}({arguments}): return body({arguments})"
        source.write_text(text, encoding="utf-8")
        os.utime(source, (10**9, 10**9))
        namespace = {"__name__": __name__, "body": self._body}
        exec(compile(text, source, "exec"), namespace)
        return namespace[name]
