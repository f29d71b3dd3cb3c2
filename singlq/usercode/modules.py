"""A user's modules, imported from their text.

They have their true names, but are in `sys.modules` only while the user's code runs. So a process
that outlives an edit, or serves two studies that each have a `helpers.py`, never runs the wrong
one, and a notebook keeps the versions that it imported itself.
"""

from __future__ import annotations

import ast
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from singlq.usercode.files import Files, relative_name
from singlq.usercode.installed import is_in_library
from singlq.usercode.sources import Source
from singlq.usercode.syntax import digest


@dataclass(frozen=True, eq=False)
class Modules:
    """The sources that travel with a function, by their dotted names, and its data files."""

    sources: dict[str, Source]
    files: Files
    folder: Path  # the study's, on the driver
    main: str | None = None  # the module that defines the function, unless that is pickled

    @cached_property
    def _identity(self) -> str:
        return digest([repr(self.sources), self.files.digest, str(self.folder)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Modules) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def on_disk(self) -> Files:
        """All that a module may look for beside its `__file__`."""
        texts = {
            relative_name(source.path, self.folder): source.text.encode()
            for source in self.sources.values()
            if source.text
        }
        return Files(self.files.contents | texts)

    def unpacked(self, path: Path) -> str:
        """What stands for a path of the driver's among the files that have travelled."""
        return os.path.normpath(self.on_disk.unpacked() / relative_name(path, self.folder))


class Importer:
    """One copy of some modules. Inside `with`, Python's imports find it and no other."""

    def __init__(self, modules: Modules):
        self.modules = modules
        # The files of the user's other modules, which no import statement names.
        self.unforeseen: list[str] = []
        self._top_names = {name for name in modules.sources if "." not in name}
        self._names: set[str] = set()
        self._imported: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}
        self._path = list(sys.path)  # the user's code may add to it

    def __enter__(self) -> None:
        if tops := self._top_names & sys.modules.keys():
            self._hidden = {
                name: sys.modules.pop(name)
                for name, module in list(sys.modules.items())
                if name.partition(".")[0] in tops and not _is_compiled(module)
            }
        sys.modules.update(self._imported)
        sys.meta_path.insert(0, self)
        sys.path, self._path = self._path, sys.path

    def __exit__(self, *exception: object) -> None:
        sys.path, self._path = self._path, sys.path
        sys.meta_path.remove(self)
        self._imported = {name: sys.modules.pop(name) for name in self._names & sys.modules.keys()}
        sys.modules.update(self._hidden)
        self._hidden = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if source := self.modules.sources.get(name):
            self._names.add(name)
            return self._spec_of(name, source)
        others = (finder for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, (finder.find_spec(name, path) for finder in others)), None)
        if spec is None and path is None and self.modules.main:
            beside = self.modules.sources[self.modules.main].path.parent
            spec = PathFinder.find_spec(name, self._places_of(beside))
        if spec and spec.has_location and spec.origin and not is_in_library(spec.origin):
            self.unforeseen.append(spec.origin)
            if spec.origin.endswith(".py"):
                self._names.add(name)
                # Python's .pyc would miss an edit of the same length within the same second.
                text = decode_source(Path(spec.origin).read_bytes())
                spec.loader = _TextLoader(name, spec.origin, Source(Path(spec.origin), text))
        return spec

    def _spec_of(self, name: str, source: Source) -> ModuleSpec | None:
        is_plain_folder = source.is_package and source.path.name != "__init__.py"
        path = source.path / "__init__.py" if is_plain_folder else source.path
        # A package elsewhere keeps its place, and so its data, on a machine that has it.
        moves = "__file__" in source.text and (source.is_beside or not path.is_file())
        file = self.modules.unpacked(path) if moves else str(path)
        return spec_from_file_location(
            name,
            file,
            loader=_TextLoader(name, file, source),
            submodule_search_locations=self._places_of(path.parent) if source.is_package else None,
        )

    def _places_of(self, folder: Path) -> list[str]:
        listed = [self.modules.unpacked(folder)] if self.modules.files.contents else []
        return [*listed, str(folder)]


class _TextLoader(SourceFileLoader):
    def __init__(self, name: str, file: str, source: Source):
        super().__init__(name, file)
        self._source = source

    def get_source(self, fullname: str) -> str:
        return self._source.text

    def get_code(self, fullname: str) -> CodeType:
        tree = ast.parse(self._source.text, self._source.path)
        if "." not in fullname and not self._source.is_package:
            tree = ast.fix_missing_locations(_AbsoluteImports().visit(tree))
        return compile(tree, self._source.path, "exec", dont_inherit=True)


class _AbsoluteImports(ast.NodeTransformer):
    """Lets a file that is in no package write `from .helpers import x` for the one beside it."""

    def visit_ImportFrom(self, node: ast.ImportFrom) -> Any:
        if node.level != 1:
            return node
        absolute = ast.ImportFrom(node.module, node.names, 0) if node.module else None
        return ast.copy_location(absolute or ast.Import(node.names), node)


def _is_compiled(module: object) -> bool:
    """Such a module cannot be imported a second time."""
    return str(getattr(module, "__dict__", {}).get("__file__")).endswith((".so", ".pyd"))
