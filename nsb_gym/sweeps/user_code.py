"""Users' functions and models, in forms that travel to a worker and start afresh in each run."""

import copy
import functools
import pickle
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from nsb_gym.agents.references import Reference, find_reference
from nsb_gym.errors import InputError
from nsb_gym.models.folder import MODEL, RUN, read_saved_run
from nsb_gym.sweeps.fingerprint import files_fingerprint, fingerprint, is_library
from nsb_gym.text import shown, terminal_text


@dataclass(frozen=True)
class UserCode:
    """Something of the user's that a run needs. `digest` changes when it does."""

    digest: str

    def loaded(self) -> AbstractContextManager[Any]:
        raise NotImplementedError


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
            yield copy.deepcopy(found) if installed else found


@dataclass(frozen=True)
class Pickled(UserCode):
    """A callable or a model that was given from Python."""

    content: bytes

    def loaded(self) -> AbstractContextManager[Any]:
        return nullcontext(pickle.loads(self.content))


@dataclass(frozen=True)
class ModelFolder(UserCode):
    """A saved model, which every worker must see at the same path."""

    folder: Path

    def loaded(self) -> AbstractContextManager[Any]:
        if model_folder(self.folder).digest != self.digest:
            raise InputError(f"the model in {self.folder} is not as it was when the sweep began")
        return nullcontext(self.folder)


def model_folder(folder: Path) -> ModelFolder:
    if not folder.is_dir():
        raise InputError(
            f"{terminal_text(folder)} is not a folder; give the folder that training wrote, or a "
            "function as FILE.py:FUNCTION or MODULE:FUNCTION"
        )
    read_saved_run(folder)
    return ModelFolder(files_fingerprint(folder, [folder / RUN, folder / MODEL]), folder.absolute())


def pickled(value: object) -> Pickled:
    """Pickle by value whatever the user's own module defines, as a worker may not have it."""
    inner = value.func if isinstance(value, functools.partial) else value
    name = getattr(inner, "__module__", None) or ""
    own = name in sys.modules and not is_library(name)
    own = own and name not in cloudpickle.list_registry_pickle_by_value()
    if own:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        return Pickled(fingerprint(value), cloudpickle.dumps(value))
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{shown(value)} cannot be sent to a worker ({terminal_text(error)}); save a model and "
            "give its folder, or put a function in a file and give FILE.py:FUNCTION"
        ) from None
    finally:
        if own:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def named_function(text: str, base: Path) -> NamedFunction:
    reference = find_reference(text, base)
    return NamedFunction(_reference_digest(reference), reference)


def _reference_digest(reference: Reference) -> str:
    return fingerprint([reference.module, reference.attribute, reference.texts()])
