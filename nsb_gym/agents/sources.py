"""A snapshot of a user's modules, to import in another process or on another machine."""

import ast
import importlib.abc
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType


class Sources(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Modules under `root`, with all that they import from there, or from its package `within`."""

    def __init__(self, root: Path, within: str | None = None) -> None:
        self._root, self._within = root, within
        self.files: dict[str, Path] = {}
        self.texts: dict[str, bytes] = {}

    def add_module(self, name: str) -> None:
        """Add a module and the packages above it, as far as they are files under the root."""
        words = name.split(".")
        foreign = words[0] in (*sys.stdlib_module_names, "nsb_gym")
        if foreign or self._within not in (None, words[0]) or not all(map(str.isidentifier, words)):
            return
        for depth in range(1, len(words) + 1):
            stem, module = self._root.joinpath(*words[:depth]), ".".join(words[:depth])
            for path in (stem / "__init__.py", stem.with_suffix(".py")):
                if module not in self.files and path.is_file():
                    self.add_file(module, path)

    def add_file(self, module: str, path: Path) -> None:
        self.files[module] = path
        self.texts[module] = path.read_bytes().replace(b"\r\n", b"\n")
        for name in _imported(self.texts[module], module, path.name == "__init__.py"):
            self.add_module(name)

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Inside, importing one of these modules runs it anew. Outside, nothing has changed."""
        displaced = {name: sys.modules.pop(name) for name in self.files if name in sys.modules}
        search_path = sys.path.copy()
        sys.meta_path.insert(0, self)
        sys.path.append(str(self._root))
        try:
            yield
        finally:
            sys.path[:] = search_path
            sys.meta_path.remove(self)
            for name in self.files:
                sys.modules.pop(name, None)
            sys.modules.update(displaced)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if (file := self.files.get(name)) is None:
            return None
        folders = [str(file.parent)] if file.name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            name, file, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        exec(compile(self.texts[name], self.files[name], "exec"), vars(module))


def _imported(text: bytes, module: str, is_package: bool) -> Iterator[str]:
    """The full name of all that a module's import statements may import."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return  # Importing it says what is wrong.
    position = module.split(".") + ["__init__"] * is_package
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = [*(position[: -node.level] if node.level else []), node.module]
            for alias in node.names:
                yield ".".join(filter(None, [*start, alias.name.strip("*")]))
