"""From a study's `python` and `depends` to a function that can travel, with its digest."""

from __future__ import annotations

import ast
import importlib
import inspect
import os
import uuid
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from singlq.errors import InputError
from singlq.faults import within
from singlq.io.text import read_text
from singlq.usercode.closure import Closure
from singlq.usercode.files import Files, relative_name
from singlq.usercode.function import ONE_OFF, Arguments, UserFunction
from singlq.usercode.installed import is_reserved
from singlq.usercode.modules import Importer, Modules
from singlq.usercode.namespace import global_generators_kept
from singlq.usercode.pickling import pickled
from singlq.usercode.sources import Source, imports_of, own_sources, spec_on_path
from singlq.usercode.syntax import digest, first_digest, meaning, reached

MAX_DEPENDS_BYTES = 256 * 2**20


def user_function(
    python: str | Callable[..., Any], depends: list[str], folder: Path, place: str
) -> UserFunction:
    """`place` names the function's section of the study, in warnings."""
    folder = Path(os.path.abspath(folder))
    files = _read_files(depends, folder)
    if isinstance(python, str):
        return _from_file(python, files, folder)
    return _from_object(python, files, folder, place)


def _from_file(reference: str, files: Files, folder: Path) -> UserFunction:
    filename, _, name = reference.rpartition(":")
    if not filename:
        raise InputError("python: expected FILE.py:FUNCTION")
    path = Path(os.path.abspath(folder / Path(filename).expanduser()))
    with within(filename):
        source = Source(path, read_text(path))
    try:
        # A control.py that imports control means the library.
        imports = [each for each in imports_of("", source) if each.partition(".")[0] != path.stem]
        imported = own_sources(imports, path.parent)
        main = _module_name(path)
        modules = Modules(imported | {main: source}, files, folder, main)
        function = getattr(_imported(modules), name, None)
    except (Exception, SystemExit) as error:
        is_absent = isinstance(error, FileNotFoundError)
        hint = "; a data file must be listed under 'depends'" if is_absent else ""
        raise InputError(f"{filename} raised {type(error).__name__}: {error}{hint}") from None
    if not callable(function):
        raise InputError(f"{filename} has no function {name!r}")
    trees = [*reached(ast.parse(source.text), name), *_trees(imported)]
    key = digest([name, meaning(trees), *sorted(imported), files.digest])
    made = UserFunction(name, modules, None, _arguments(function), key, _summary(function))
    is_alone = not (imported or files.contents)
    return replace(made, first_digest=first_digest(source.text, name)) if is_alone else made


def _module_name(path: Path) -> str:
    """The file's own name, unless that would hide a library's module."""
    name = path.stem.replace(".", "_")
    spec = spec_on_path(name)
    is_taken = is_reserved(name) or (spec is not None and not _is_file(spec.origin, path))
    return f"{name}_of_the_study" if is_taken else name


def _is_file(origin: str | None, path: Path) -> bool:
    return origin is not None and Path(origin).resolve() == path.resolve()


@lru_cache(maxsize=1)  # a study's functions are often in one file
def _imported(modules: Modules) -> ModuleType:
    with modules.files.in_working_folder(), global_generators_kept(), Importer(modules):
        return importlib.import_module(str(modules.main))


def _trees(sources: dict[str, Source]) -> list[ast.Module]:
    return [ast.parse(sources[name].text) for name in sorted(sources)]


def _from_object(
    function: Callable[..., Any], files: Files, folder: Path, place: str
) -> UserFunction:
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    name = f"the lambda of {place}" if name == "<lambda>" else name
    closure = Closure(function)
    try:
        imported = own_sources(closure.imports, beside=None)
        data = pickled(function, closure)
    except Exception as error:
        raise InputError(f"{name} cannot be sent to the workers: {error}") from None
    of_imports = [meaning(_trees(imported)), *sorted(imported)] if imported else []
    key = digest([closure.digest, files.digest, *of_imports])
    if closure.unknowns:
        key = f"{ONE_OFF}{uuid.uuid4().hex}"
        warnings.warn(
            f"{place}: {name} {closure.unknowns[0]}, so singlq cannot know whether it has changed. "
            "Its points are computed afresh at each run",
            stacklevel=2,
        )
    modules = Modules(imported, files, folder)
    return UserFunction(name, modules, data, _arguments(function), key, _summary(function))


def _arguments(function: Callable[..., Any]) -> Arguments:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError("python: the function does not say what its arguments are") from None
    if any(each.kind is each.POSITIONAL_ONLY and each.default is each.empty for each in parameters):
        raise InputError("python: the function must take its arguments by name")
    by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    named = [each for each in parameters if each.kind in by_name]
    return Arguments(
        tuple(each.name for each in named),
        tuple(each.name for each in named if each.default is each.empty),
        any(each.kind is each.VAR_KEYWORD for each in parameters),
    )


def _summary(function: Callable[..., Any]) -> str:
    text = function.__doc__ if inspect.isfunction(function) else None
    return (text or "").strip().partition("\n")[0][:200]


def _read_files(depends: list[str], folder: Path) -> Files:
    contents: dict[str, bytes] = {}
    size = 0
    for entry in depends:
        with within(f"depends: {entry}"):
            path = folder / Path(entry).expanduser()
            if not (path.is_file() or path.is_dir()):
                raise InputError("no such file or folder")
            for file in _files_in(path):
                size += file.stat().st_size
                if size > MAX_DEPENDS_BYTES:
                    raise InputError(f"the files exceed {MAX_DEPENDS_BYTES // 2**20} MiB together")
                contents[relative_name(file, folder)] = file.read_bytes()
    return Files(contents)


def _files_in(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.is_dir():
        for inner in sorted(path.iterdir()):
            if not inner.name.startswith(".") and inner.name != "__pycache__":
                yield from _files_in(inner)
