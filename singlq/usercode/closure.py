"""A digest of a live function: of its code, and of every value that it uses.

The bytes of a pickle would not do. They hold file names and line numbers, which change with each
kernel, and the order of a set, which changes with each process.
"""

from __future__ import annotations

import ast
import builtins
import dis
import hashlib
import importlib.util
import linecache
import os
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import chain, takewhile
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from singlq.core.problem import Problem
from singlq.usercode.installed import is_installed, reads_files
from singlq.usercode.syntax import digest, meaning

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_LOOKUPS = ("eval", "exec", "globals", "__import__", "import_module", "input")
_ENVIRONMENT = ("environ", "getenv")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
# What Python writes into a class by itself, some of it only once the class has been used.
_BOOKKEEPING = {"_abc_impl"} | {
    f"__{name}__"
    for name in (
        *("dict", "weakref", "doc", "module", "slotnames", "annotations", "annotate_func"),
        *("firstlineno", "static_attributes", "dataclass_params", "replace"),
    )
}


class Closure:
    """`unknowns` says why `digest` may stay the same although the function's results change."""

    def __init__(self, function: object, lists_its_files: bool):
        self.unknowns: list[str] = []
        self.own_modules: set[ModuleType] = set()  # those that it uses and that workers lack
        self._lists_its_files = lists_its_files
        self._seen: dict[int, tuple[object, str]] = {}
        try:
            self.digest = self._digest(function)
        except RecursionError:
            self.digest = ""
            self.unknowns.append("uses values that are nested too deeply")

    def _digest(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return ascii(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle {len(self._seen)}"
            self._seen[id(value)] = value, digest(map(self._digest, self._contents(value)))
        return self._seen[id(value)][1]

    def _contents(self, value: Any) -> list[Any]:
        """Simpler values, which between them decide this one."""
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._digest, value))]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), *value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if value is os.environ:
            self._check("environ")
            return []
        if kind is dict or kind is type(vars(object)):
            return ["dict", *(part for item in value.items() for part in item)]
        if isinstance(value, ModuleType):
            names = vars(value) if self._is_own(value) else {}
            return [value.__name__, {key: names[key] for key in names if not key.startswith("__")}]
        if name := self._installed_name(value):
            self._check(name.rpartition(".")[2])
            return [name]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            members = {key: item for key, item in vars(value).items() if key not in _BOOKKEEPING}
            return [value.__name__, value.__bases__, dict(sorted(members.items()))]
        return self._object(value)

    def _object(self, value: Any) -> list[Any]:
        if isinstance(value, Problem):  # it and sparse matrices remember what they were asked
            return ["problem", value.unrounded]
        if sparse.issparse(value):
            entries = value.tocoo()
            return [type(value), value.shape, entries.coords, entries.data]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, staticmethod | classmethod) or is_memoised(value):
            return [type(value), value.__wrapped__]
        if isinstance(value, _GENERATORS):
            self.unknowns.append("shares one random generator among points (take `rng` instead)")
            return []
        try:
            recipe = value.__reduce_ex__(4)  # how pickle would rebuild it
        except Exception:
            self.unknowns.append(f"uses a {type(value).__name__}, whose state cannot be read")
            return []
        if isinstance(recipe, str):
            return [type(value), recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _function(self, function: FunctionType) -> list[Any]:
        if module := sys.modules.get(function.__module__):
            self._is_own(module)
        code = function.__code__
        enclosed = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # a variable that has no value yet
                enclosed[name] = cell.cell_contents
        outside = vars(builtins) | function.__globals__
        named = [self._values_named(inner, outside, enclosed) for inner in _nested(code)]
        used = sorted(chain(*named), key=lambda pair: pair[0])
        defaults = function.__defaults__, function.__kwdefaults__
        return [_source_of(code) or _bytecode(code), defaults, enclosed, dict(used), vars(function)]

    def _values_named(
        self, code: CodeType, outside: Mapping[str, Any], enclosed: Mapping[str, Any]
    ) -> Iterator[tuple[str, Any]]:
        """The values from outside that code names. Of a module, only the attributes it names."""
        scopes = {"LOAD_GLOBAL": outside, "LOAD_NAME": outside, "LOAD_DEREF": enclosed}
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        has_imports = any(step.opname == "IMPORT_NAME" for step in steps)
        for index, step in enumerate(steps):
            if step.opname in scopes and step.argval in scopes[step.opname]:
                attributes = takewhile(_is_attribute, steps[index + 1 :])
                path = [step.argval, *(attribute.argval for attribute in attributes)]
                name = ("enclosed " if step.opname == "LOAD_DEREF" else "") + ".".join(path)
                yield name, self._follow(scopes[step.opname][path[0]], path[1:])
            elif step.opname == "IMPORT_NAME":
                self._check_import(step.argval)
            elif (step.opname == "IMPORT_FROM" or _is_attribute(step)) and (
                # On anything but a module, these are more often data than functions.
                has_imports or step.argval not in ("load", *_LOOKUPS)
            ):
                self._check(step.argval)

    def _follow(self, value: Any, attributes: list[str]) -> Any:
        """Down to the value in the user's modules, or to its name in an installed one."""
        for index, attribute in enumerate(attributes):
            if not isinstance(value, ModuleType):
                break
            if not self._is_own(value):
                for name in attributes[index:]:
                    self._check(name)
                return value.__name__
            if not hasattr(value, attribute):
                break
            value = getattr(value, attribute)
        return value

    def _check(self, name: str) -> None:
        """Take note if a library's name leads to something that no value here decides."""
        if name in _ENVIRONMENT:
            self.unknowns.append("reads the environment")
        elif name in _LOOKUPS:
            self.unknowns.append(f"calls {name}")
        elif reads_files(name) and not self._lists_its_files:
            self.unknowns.append(f"calls {name}, but lists no file under 'depends'")

    def _check_import(self, name: str) -> None:
        package = name.partition(".")[0]
        spec = importlib.util.find_spec(package) if package not in ("", *sys.modules) else None
        module = importlib.util.module_from_spec(spec) if spec else sys.modules.get(package)
        if not package or (module and not is_installed(module)):
            self.unknowns.append(f"imports {name} as it runs (import it outside the function)")

    def _is_own(self, module: ModuleType) -> bool:
        if is_installed(module):
            return False
        self.own_modules.add(module)
        return True

    def _installed_name(self, value: Any) -> str | None:
        """The name by which a library's function or class is imported."""
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
        home = getattr(value, "__module__", None)
        if not (isinstance(name, str) and isinstance(home, str) and home in sys.modules):
            return None
        if self._is_own(found := sys.modules[home]):
            return None
        for part in name.split("."):
            found = getattr(found, part, found)
        # Where in its package a name is defined may change with an upgrade.
        is_named = found is value or (isinstance(value, type) and home == "builtins")
        return f"{home.partition('.')[0]}.{name}" if is_named else None


def is_memoised(value: object) -> bool:
    return not isinstance(value, type) and all(
        hasattr(value, name) for name in ("cache_parameters", "__wrapped__")
    )


def _is_attribute(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD")


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _bytecode(code: CodeType) -> list[Any]:
    """What a function does, in terms that hold for one version of Python."""
    constants = [_bytecode(item) if isinstance(item, CodeType) else item for item in code.co_consts]
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    steps = code.co_code, code.co_exceptiontable
    return [sys.implementation.cache_tag, steps, constants, names, counts]


def _source_of(code: CodeType) -> str | None:
    """The meaning of a function's source, if that is at hand and is what was compiled."""
    with suppress(SyntaxError, ValueError):
        module = ast.parse("".join(linecache.getlines(code.co_filename)))
        found = [
            (statement, node)
            for statement in module.body
            for node in ast.walk(statement)
            if isinstance(node, ast.FunctionDef | ast.Lambda)
            and [*getattr(node, "decorator_list", []), node][0].lineno == code.co_firstlineno
        ]
        if len(found) == 1:
            statement, node = found[0]
            # A notebook compiles a statement at a time, which gives slightly other bytecode.
            for unit in ast.Module([statement], []), module:
                for inner in _nested(compile(unit, "", "exec", dont_inherit=True)):
                    is_it = inner.co_firstlineno == code.co_firstlineno
                    if is_it and ascii(_bytecode(inner)) == ascii(_bytecode(code)):
                        return meaning(node)
    return None
