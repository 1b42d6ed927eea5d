"""Changing a user's objects for a while, and putting them back."""

import operator
import random
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from io import IOBase
from threading import Thread
from types import MemberDescriptorType, MethodType, SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np

_LEFT_ALONE = (int, float, str, type, IOBase, Thread, gym.envs.registration.EnvSpec)


@contextmanager
def restored(wrappers: Iterable[Any]) -> Iterator[None]:
    """Afterwards the wrappers, and all that their attributes lead to, hold what they held before.

    They run on their own objects, and not on copies, because a policy or a channel may share those.
    Closures, globals, iterators, files and locks are left as the run leaves them.
    """
    waiting = list(wrappers)
    # The environment beneath them is borrowed by other means, unless it is listed itself.
    seen = {id(w.unwrapped): w.unwrapped for w in waiting if w.unwrapped not in waiting}
    with ExitStack() as undo:
        while waiting:
            if id(value := waiting.pop()) not in seen:
                seen[id(value)] = value
                waiting += _save(value, undo.callback)
        yield


def _save(value: Any, later: Callable[..., Any]) -> list[Any]:
    """Arrange for `value` to be put back in place, and return what it holds."""
    if isinstance(value, _LEFT_ALONE):
        return []
    if isinstance(value, dict | list | set | deque):
        items = list(value.items() if isinstance(value, dict) else value)
        later(_refill, value, items)
        return list(value.values()) if isinstance(value, dict) else items
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, MethodType):
        return [value.__self__]
    torch = sys.modules.get("torch")
    if isinstance(value, np.ndarray):
        if value.flags.writeable:
            later(_overwrite, value, value.copy(), np.array_equal)
    elif torch and isinstance(value, torch.Tensor):
        if not value.is_sparse:
            later(_overwrite, value.data, value.data.clone(), torch.equal)
    elif isinstance(value, np.random.Generator):
        later(setattr, value.bit_generator, "state", value.bit_generator.state)
    elif isinstance(value, np.random.RandomState) or (torch and isinstance(value, torch.Generator)):
        later(value.set_state, value.get_state())
    elif type(value) is random.Random:
        later(value.setstate, value.getstate())
    elif isinstance(value, SimpleNamespace) or not _is_standard(type(value)):
        return _save_attributes(value, later)
    return []


def _is_standard(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in sys.stdlib_module_names


def _save_attributes(value: Any, later: Callable[..., Any]) -> list[Any]:
    held = [vars(value)] if isinstance(getattr(value, "__dict__", None), dict) else []
    for kind in (kind for kind in type(value).__mro__ if "__slots__" in vars(kind)):
        for name, slot in vars(kind).items():
            if isinstance(slot, MemberDescriptorType) and hasattr(value, name):
                held.append(getattr(value, name))
                later(slot.__set__, value, held[-1])
    return held


def _refill(container: Any, items: list[Any]) -> None:
    """A dict is never empty on the way, as it may hold the attributes of something in use."""
    if isinstance(container, dict):
        kept = dict(items)
        for key in container.keys() - kept.keys():
            del container[key]
        for key, item in items:
            if key not in container or container[key] is not item:
                container[key] = item
        for key in kept if list(container) != list(kept) else ():
            container[key] = container.pop(key)
    elif len(container) != len(items) or not all(map(operator.is_, container, items)):
        container.clear()
        (container.update if isinstance(container, set) else container.extend)(items)


def _overwrite(array: Any, saved: Any, equal: Callable[[Any, Any], bool]) -> None:
    if array.shape == saved.shape and not equal(array, saved):
        array[...] = saved


class Hook:
    """Stands in for a method, as `call(method, ...)`. A copy of its owner gets the method."""

    def __init__(self, method: Callable[..., Any], call: Callable[..., Any]) -> None:
        self.method, self._call = method, call

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._call(self.method, *arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.getitem, ((self.method,), 0)


@contextmanager
def hooked(owner: Any, name: str, call: Callable[..., Any]) -> Iterator[None]:
    with ExitStack() as undo:
        if name in vars(owner):
            undo.callback(setattr, owner, name, vars(owner)[name])
        else:
            undo.callback(delattr, owner, name)
        setattr(owner, name, Hook(getattr(owner, name), call))
        yield
