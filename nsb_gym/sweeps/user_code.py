"""Users' functions and models, in forms that travel to a worker and start afresh in each run."""

import copy
import functools
import importlib
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from nsb_gym.errors import InputError
from nsb_gym.models.folder import MODEL, RUN, read_saved_run
from nsb_gym.sweeps.fingerprint import files_fingerprint, fingerprint, is_library
from nsb_gym.sweeps.sources import Sources
from nsb_gym.text import shown, terminal_text

REFERENCE = re.compile(r"(.+):((?!\d)\w+(?:\.\w+)*)")
FILE_MODULE = "_nsb_gym_user_file"


@dataclass(frozen=True)
class UserCode:
    """Something of the user's that a run needs. `digest` changes when it does."""

    digest: str

    def loaded(self) -> AbstractContextManager[Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class LocalFunction(UserCode):
    """A function in a file, with the modules beside it that it imports.

    The sources are read once. So a worker needs no copy of them, and editing them does not change
    a sweep that is under way.
    """

    module: str
    attribute: str
    sources: Sources

    @contextmanager
    def loaded(self) -> Iterator[Any]:
        with self.sources.importable():
            yield _attribute(self.module, self.attribute)


@dataclass(frozen=True)
class InstalledFunction(UserCode):
    """A function that a worker imports for itself."""

    module: str
    attribute: str

    def loaded(self) -> AbstractContextManager[Any]:
        if _installed_digest(self.module, self.attribute) != self.digest:
            raise InputError(f"the module {self.module} is not as it was when the sweep began")
        return nullcontext(copy.deepcopy(_attribute(self.module, self.attribute)))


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


def named_function(reference: str, base: Path) -> UserCode:
    """Find `FILE.py:FUNCTION` or `MODULE:FUNCTION`. A module in `base` wins over others."""
    module, _, attribute = reference.rpartition(":")
    if module.endswith(".py"):
        path = (base / Path(module).expanduser()).absolute()
        if not path.is_file():
            raise InputError(f"{terminal_text(path)}: no such file")
        module, sources = FILE_MODULE, Sources(path.parent)
        sources.add_file(module, path)
    else:
        sources = Sources(base.absolute())
        sources.add_module(module)
    if module not in sources.files:
        return InstalledFunction(_installed_digest(module, attribute), module, attribute)
    return LocalFunction(
        fingerprint([module, attribute, sources.texts]), module, attribute, sources
    )


def _installed_digest(module: str, attribute: str) -> str:
    """Covers the module's file, and those of its own package that it imports."""
    path, texts = Path(getattr(_import(module), "__file__", None) or ""), {}
    if path.suffix == ".py":
        root = path.parents[module.count(".") + (path.name == "__init__.py")]
        sources = Sources(root, within=module.partition(".")[0])
        sources.add_module(module)
        texts = sources.texts
    return fingerprint([module, attribute, texts])


def _import(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        name = "the file" if module == FILE_MODULE else shown(module)
        raise InputError(
            f"cannot import {name}: {type(error).__name__}: {terminal_text(error)}"
        ) from error


def _attribute(module: str, attribute: str) -> Any:
    found: Any = _import(module)
    file = Path(getattr(found, "__file__", None) or module).name
    try:
        return functools.reduce(getattr, attribute.split("."), found)
    except AttributeError:
        raise InputError(f"{terminal_text(file)} defines no {attribute}") from None
