"""Find the user's own modules that some code imports, wherever they lie, without running any."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterable
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import NamedTuple

from singlq.faults import within
from singlq.io.text import read_text
from singlq.usercode.installed import is_in_library, is_reserved
from singlq.usercode.syntax import imported_names


class Source(NamedTuple):
    path: Path  # on the driver. That of a package with no __init__.py is its folder
    text: str
    is_package: bool = False
    is_beside: bool = True  # the function's own file; if not, Python's import path leads to it


def imports_of(name: str, source: Source) -> list[str]:
    package = name if source.is_package else name.rpartition(".")[0]
    return list(imported_names(ast.parse(source.text, source.path), package))


def own_sources(imports: Iterable[str], beside: Path | None) -> dict[str, Source]:
    """The user's modules among `imports` and among what those import, by their dotted names."""
    sources: dict[str, Source] = {}
    folders: dict[str, list[Path]] = {}  # in which each package has its modules
    pending = list(imports)
    while pending:
        parts = pending.pop().split(".")
        for length in range(1, len(parts) + 1):
            name, parent = ".".join(parts[:length]), ".".join(parts[: length - 1])
            if name in sources:
                continue
            if parent:
                found = _in_folders(parts[length - 1], folders[parent], sources[parent].is_beside)
            else:
                found = _top_level(name, beside)
            if not found:
                break
            sources[name], folders[name] = found
            pending += imports_of(name, sources[name])
    return sources


def spec_on_path(name: str) -> ModuleSpec | None:
    """Where Python would find a top-level module now, whether or not it has imported one."""
    return next(filter(None, (finder.find_spec(name, None) for finder in sys.meta_path)), None)


def _top_level(name: str, beside: Path | None) -> tuple[Source, list[Path]] | None:
    if not name or is_reserved(name):
        return None
    near = _in_folders(name, [beside], is_beside=True) if beside else None
    if near and near[0].path.is_file():
        return near
    spec = spec_on_path(name)
    # As in Python, a plain folder gives way to a module of its name further along the path.
    if not spec or (near and not spec.origin):
        return near
    folders = [Path(folder).absolute() for folder in spec.submodule_search_locations or ()]
    if spec.origin:
        is_own = spec.origin.endswith(".py") and not is_in_library(spec.origin)
        return (_read(Path(spec.origin).absolute(), False), folders) if is_own else None
    folders = [folder for folder in folders if folder.is_dir() and not is_in_library(str(folder))]
    return (Source(folders[0], "", True, False), folders) if folders else None


def _in_folders(
    name: str, folders: list[Path], is_beside: bool
) -> tuple[Source, list[Path]] | None:
    for folder in folders:
        if (path := folder / name / "__init__.py").is_file():
            return _read(path, is_beside), [path.parent]
        if (path := folder / f"{name}.py").is_file():
            return _read(path, is_beside), []
    plain = [folder / name for folder in folders if name and (folder / name).is_dir()]
    return (Source(plain[0], "", True, is_beside), plain) if plain else None


def _read(path: Path, is_beside: bool) -> Source:
    with within(str(path)):
        text = read_text(path) if path.stat().st_size else ""
    return Source(path, text, path.name == "__init__.py", is_beside)
