"""From a study's `python` and `depends` to a function that can travel, with its digest."""

from __future__ import annotations

import ast
import functools
import importlib.util
import inspect
import io
import marshal
import os
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from singlq.errors import InputError
from singlq.faults import within
from singlq.io.text import read_text
from singlq.usercode.closure import Closure, is_memoised
from singlq.usercode.files import Files
from singlq.usercode.function import ONE_OFF, Arguments, UserFunction
from singlq.usercode.installed import reads_files
from singlq.usercode.modules import Modules, Source
from singlq.usercode.syntax import digest, first_digest, imported_names, meaning, reached

MAX_DEPENDS_BYTES = 256 * 2**20


def user_function(
    python: str | Callable[..., Any], depends: list[str], folder: Path, place: str
) -> UserFunction:
    """`place` names the function's section of the study, in warnings."""
    files = _read_files(depends, folder)
    if isinstance(python, str):
        return _from_file(python, files, folder, place)
    return _from_object(python, files, place)


def _from_file(reference: str, files: Files, folder: Path, place: str) -> UserFunction:
    filename, _, name = reference.rpartition(":")
    if not filename:
        raise InputError("python: expected FILE.py:FUNCTION")
    path = folder / Path(filename).expanduser()
    with within(filename):
        text = read_text(path)
    main = path.stem.replace(".", "_")
    try:
        sources = {main: Source(_relative(path, folder), text)}
        imported = _add_imports(sources, main, path.parent, folder)
        modules = Modules(main, sources, files)
        with files.at_hand():
            function = getattr(modules.load(), name, None)
    except (Exception, SystemExit) as error:
        is_absent = isinstance(error, FileNotFoundError)
        hint = "; a data file must be listed under 'depends'" if is_absent else ""
        raise InputError(f"{filename} raised {type(error).__name__}: {error}{hint}") from None
    if not callable(function):
        raise InputError(f"{filename} has no function {name!r}")
    trees: list[ast.AST] = [*reached(ast.parse(text), name)]
    trees += [ast.parse(sources[module].text) for module in sorted(imported)]
    if not files.contents and (reader := next(_file_readers(trees), None)):
        warnings.warn(
            f"{place}: {filename} calls {reader}. List the files that it reads under 'depends', or "
            "an edit to them goes unnoticed",
            stacklevel=2,
        )
    key = digest([name, meaning(trees), *sorted(imported), files.digest])
    made = UserFunction(name, modules, files, _arguments(function), key, _summary(function))
    is_alone = not (imported or files.contents)
    return replace(made, first_digest=first_digest(text, name)) if is_alone else made


def _add_imports(sources: dict[str, Source], main: str, beside: Path, folder: Path) -> set[str]:
    """Add the modules that `main` imports from `beside`, and theirs; return their names."""
    imported: set[str] = set()
    pending = [main]
    while pending:
        importer = pending.pop()
        source = sources[importer]
        package = importer if source.is_package else importer.rpartition(".")[0]
        for dotted in imported_names(ast.parse(source.text, source.path), package):
            parts = dotted.split(".")
            if parts[0] in ("", "singlq", *sys.stdlib_module_names) or parts[0] == importer == main:
                continue
            for length in range(1, len(parts) + 1):
                name = ".".join(parts[:length])
                if name not in sources:
                    if not (found := _find(beside.joinpath(*parts[:length]), name, folder)):
                        break
                    sources[name] = found
                    pending.append(name)
                imported.add(name)
    return imported


def _find(stem: Path, name: str, folder: Path) -> Source | None:
    for path in stem / "__init__.py", stem.with_name(f"{stem.name}.py"):
        if path.is_file():
            text = read_text(path) if path.stat().st_size else ""
            return Source(_relative(path, folder), text, is_package=path.parent == stem)
    if not stem.is_dir():
        return None
    # As in Python, a plain folder gives way to an installed package of its name.
    spec = None if "." in name else importlib.util.find_spec(name)
    return None if spec and spec.origin else Source(_relative(stem, folder), "", is_package=True)


def _file_readers(trees: list[ast.AST]) -> Iterator[str]:
    nodes = [node for tree in trees for node in ast.walk(tree)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    for node in nodes:
        if isinstance(node, ast.Call):
            name = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
            if reads_files(name) and name not in own:
                yield name


def _from_object(function: Callable[..., Any], files: Files, place: str) -> UserFunction:
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    closure = Closure(function, lists_its_files=bool(files.contents))
    stream = io.BytesIO()
    with ExitStack() as stack:
        already = cloudpickle.list_registry_pickle_by_value()
        for module in closure.own_modules:
            if module.__name__ in sys.modules and module.__name__ not in already:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Pickler(stream).dump(function)
        except Exception as error:
            raise InputError(f"{name} cannot be sent to the workers: {error}") from None
    key = digest([closure.digest, files.digest])
    if closure.unknowns:
        key = f"{ONE_OFF}{uuid.uuid4().hex}"
        warnings.warn(
            f"{place}: {name} {closure.unknowns[0]}, so singlq cannot know whether it has changed. "
            "Its points are computed afresh at each run",
            stacklevel=2,
        )
    arguments = _arguments(function)
    return UserFunction(name, stream.getvalue(), files, arguments, key, _summary(function))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # Pickle would send only the name of a function under `functools.cache`.
        if is_memoised(value):
            return _memoise, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name, which errors give
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _memoise(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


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
                contents[_relative(file, folder)] = file.read_bytes()
    return Files(contents)


def _files_in(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.is_dir():
        for inner in sorted(path.iterdir()):
            if not inner.name.startswith(".") and inner.name != "__pycache__":
                yield from _files_in(inner)


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()
