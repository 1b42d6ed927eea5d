"""Users' functions and models, in forms that travel to a worker and start afresh in each run."""

import copy
import functools
import io
import pickle
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from nsb_gym.agents.references import Reference, find_reference
from nsb_gym.errors import InputError
from nsb_gym.models.folder import MODEL, RUN, read_saved_run
from nsb_gym.policies.catalogue import Rule
from nsb_gym.sweeps.fingerprint import files_fingerprint, fingerprint, has_internals, is_library
from nsb_gym.text import shown, terminal_text


@dataclass(frozen=True)
class UserCode:
    """Something of the user's that a run needs. `digest` changes when it does."""

    digest: str
    has_internals: bool = field(default=False, kw_only=True)  # so an upgrade may change it too

    def loaded(self) -> AbstractContextManager[Any]:
        raise NotImplementedError

    def text(self) -> bytes:
        """Its source or its pickle, if it has one."""
        return b""


@dataclass(frozen=True)
class NamedFunction(UserCode):
    """`FILE.py:NAME` or `MODULE:NAME`. A worker imports an installed module for itself."""

    reference: Reference

    @contextmanager
    def loaded(self) -> Iterator[Any]:
        installed = self.reference.sources is None
        if installed and _reference_digest(self.reference) != self.digest:
            raise InputError(
                f"the module {self.reference.module} is not as it was when the sweep began"
            )
        with self.reference.loaded() as found:
            is_model = hasattr(found, "get_vec_normalize_env")  # A copy would lose that.
            yield copy.deepcopy(found) if installed and not is_model else found

    def text(self) -> bytes:
        return b"".join(self.reference.texts().values())


@dataclass(frozen=True)
class Pickled(UserCode):
    """A callable or a model that was given from Python."""

    content: bytes

    def loaded(self) -> AbstractContextManager[Any]:
        return nullcontext(pickle.loads(self.content))

    def text(self) -> bytes:
        return self.content


@dataclass(frozen=True)
class SavedModel(UserCode):
    """A saved model, which every worker must see at the same path."""

    path: Path

    def loaded(self) -> AbstractContextManager[Any]:
        if saved_model(self.path).digest != self.digest:
            raise InputError(f"the model in {self.path} is not as it was when the sweep began")
        return nullcontext(self.path)


def saved_model(path: Path) -> SavedModel:
    if path.suffix == ".zip" and path.is_file():
        return SavedModel(files_fingerprint(path.parent, [path]), path.absolute())
    if not path.is_dir():
        raise InputError(
            f"{terminal_text(path)} is not a folder or a zip file; give the folder that training "
            "wrote, a model's zip, or a function as FILE.py:FUNCTION or MODULE:FUNCTION"
        )
    read_saved_run(path)
    return SavedModel(files_fingerprint(path, [path / RUN, path / MODEL]), path.absolute())


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A `VecNormalize` would drop the environment that tells how its model is to act."""
        kinds = (kind.__name__ for kind in type(value).__mro__)
        if "VecNormalize" in kinds and value.venv is not None:
            state = value.__getstate__(), value.venv
            return object.__new__, (type(value),), state, None, None, _restore
        return super().reducer_override(value)


def _restore(normaliser: Any, state: tuple[Any, Any]) -> None:
    normaliser.__setstate__(state[0])
    normaliser.set_venv(state[1])


def pickled(value: object) -> Pickled:
    """Pickle by value whatever the user's own module defines, as a worker may not have it."""
    own = set(_own_modules(value)) - cloudpickle.list_registry_pickle_by_value()
    for name in own:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        _Pickler(content := io.BytesIO()).dump(value)
        loose = not isinstance(value, Rule) and has_internals(value)
        return Pickled(fingerprint(value), content.getvalue(), has_internals=loose)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{shown(value)} cannot be sent to a worker ({terminal_text(error)}); save a model and "
            "give its folder, or put a function in a file and give FILE.py:FUNCTION"
        ) from None
    finally:
        for name in own:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _own_modules(value: object) -> Iterator[str]:
    if isinstance(value, Rule):
        yield from _own_modules(value.factory)
    elif isinstance(value, functools.partial):
        for part in filter(callable, (value.func, *value.args)):
            yield from _own_modules(part)
    elif (name := getattr(value, "__module__", None)) in sys.modules and not is_library(name):
        yield str(name)


def named_function(text: str, base: Path) -> NamedFunction:
    reference = find_reference(text, base)
    return NamedFunction(_reference_digest(reference), reference)


def _reference_digest(reference: Reference) -> str:
    return fingerprint([reference.module, reference.attribute, reference.texts()])
