"""A user's modules, imported from their text.

Each version of them gets a package of its own, so that a worker that outlives an edit, or serves
two studies that each have a `helpers.py`, never runs the wrong one.
"""

from __future__ import annotations

import builtins
import hashlib
import importlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

from singlq.usercode.files import FOLDER_PREFIX, Files

_PACKAGE_PREFIX = "singlq_user_"


class Source(NamedTuple):
    path: str  # from the study's folder
    text: str
    is_package: bool = False


@dataclass(frozen=True)
class Modules:
    """The module `main` and those beside it that it imports, by their dotted names."""

    main: str
    sources: dict[str, Source]
    files: Files

    @cached_property
    def package(self) -> str:
        everything = repr((self.sources, self.files.digest))
        return _PACKAGE_PREFIX + hashlib.sha256(everything.encode()).hexdigest()[:16]

    @cached_property
    def on_disk(self) -> Files:
        """All that a module may look for beside its `__file__`."""
        texts = {each.path: each.text.encode() for each in self.sources.values() if each.text}
        return Files(self.files.contents | texts)

    def load(self) -> ModuleType:
        """Run the modules, which are code that the study names, once in each process."""
        if self.package not in sys.modules:
            _forget_unpacked_modules()
            sys.meta_path.insert(0, _Importer(self))
        return importlib.import_module(f"{self.package}.{self.main}")


class _Importer(Loader):
    def __init__(self, modules: Modules):
        self._modules = modules
        self._sources = {modules.package: Source("", "", is_package=True)} | {
            f"{modules.package}.{name}": source for name, source in modules.sources.items()
        }

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        source = self._sources.get(name)
        return ModuleSpec(name, self, is_package=source.is_package) if source else None

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        if "__file__" in source.text:
            module.__file__ = str((self._modules.on_disk.unpacked() / source.path).resolve())
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        package, first = self._modules.package, name.partition(".")[0]
        is_itself = (globals or {}).get("__name__") == f"{package}.{self._modules.main}" and (
            first == self._modules.main
        )
        if level or is_itself or first not in self._modules.sources:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{package}.{name}", fromlist=fromlist)
        return module if fromlist else sys.modules[f"{package}.{first}"]


def _forget_unpacked_modules() -> None:
    """Those that another version of the user's code imported by way of `sys.path`."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__") or ""
        if FOLDER_PREFIX in file and not name.startswith(_PACKAGE_PREFIX):
            del sys.modules[name]
