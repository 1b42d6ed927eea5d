"""Users' functions by name: `FILE.py:NAME` or `MODULE:NAME`."""

import functools
import importlib
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from nsb_gym.agents.sources import Sources
from nsb_gym.errors import InputError
from nsb_gym.text import shown, terminal_text

REFERENCE = re.compile(r"(.+):((?!\d)\w+(?:\.\w+)*)")
FILE_MODULE = "_nsb_gym_user_file"


class Reference(NamedTuple):
    """Something in a module.

    A user's own file is read once, with the modules beside it that it imports. So another machine
    needs no copy of them, and editing them does not change what is under way.
    """

    module: str
    attribute: str
    sources: Sources | None  # None for an installed module

    @contextmanager
    def loaded(self) -> Iterator[Any]:
        with nullcontext() if self.sources is None else self.sources.importable():
            yield _attribute(self.module, self.attribute)

    def texts(self) -> dict[str, bytes]:
        """The module's source, and that of the modules beside it that it imports."""
        if self.sources is not None:
            return self.sources.texts
        path = Path(getattr(_import(self.module), "__file__", None) or "")
        if path.suffix != ".py":
            return {}
        root = path.parents[self.module.count(".") + (path.name == "__init__.py")]
        sources = Sources(root, within=self.module.partition(".")[0])
        sources.add_module(self.module)
        return sources.texts


def is_reference(value: object, names: Collection[str]) -> bool:
    """Whether this has the form of a reference, and is not one of `names` with an option."""
    if not isinstance(value, str) or value.partition(":")[0] in names:
        return False
    return bool(REFERENCE.fullmatch(value))


def find_reference(text: str, base: Path) -> Reference:
    """Paths start from `base`, and a module there wins over an installed one."""
    module, _, attribute = text.rpartition(":")
    if module.endswith(".py"):
        path = (base / Path(module).expanduser()).absolute()
        if not path.is_file():
            raise InputError(f"{terminal_text(path)}: no such file")
        module, sources = FILE_MODULE, Sources(path.parent)
        sources.add_file(module, path)
    else:
        sources = Sources(base.absolute())
        sources.add_module(module)
    return Reference(module, attribute, sources if module in sources.files else None)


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
