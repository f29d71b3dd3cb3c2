"""A digest of a live function: of its code, and of every value that it uses.

The bytes of a pickle would not do. They hold file names and line numbers, which change with each
kernel, and the order of a set, which changes with each process.
"""

from __future__ import annotations

import ast
import builtins
import dataclasses
import dis
import linecache
import os
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum, EnumType
from functools import cached_property, lru_cache, singledispatchmethod
from itertools import chain, takewhile
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from singlq.core.problem import Problem
from singlq.digests import sha256
from singlq.usercode.installed import is_in_library, is_installed
from singlq.usercode.syntax import digest, meaning, quoted_names

# Each process has its own of these. What a function takes from them is seeded, or observed.
OF_THE_PROCESS = {
    "os.environ": os.environ,
    "numpy.random": vars(np.random.mtrand)["_rand"],
    "random": vars(random)["_inst"],
}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# What Python writes into a class by itself, some of it only once the class has been used.
_BOOKKEEPING = {"_abc_impl"} | {
    f"__{name}__"
    for name in (
        *("dict", "weakref", "doc", "module", "slotnames", "annotations", "annotate_func"),
        *("firstlineno", "static_attributes", "dataclass_params", "replace"),
    )
}
_OF_NAMED_TUPLES = ("_make", "_replace", "_asdict")


class Closure:
    """`unknowns` says why `digest` may stay the same although the function's results change."""

    def __init__(self, function: object):
        self.unknowns: list[str] = []
        self.own_modules: set[ModuleType] = set()  # those that it uses and that workers lack
        self.imports: list[str] = []  # the dotted names that it imports as it runs
        # Globals that a function names only inside a string, as `query("k > @LIMIT")` does.
        self.quoted_globals: list[tuple[FunctionType, dict[str, Any]]] = []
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
            return [str(value.dtype), *value.shape, sha256(value.tobytes())]
        if names_of_it := [name for name, own in OF_THE_PROCESS.items() if value is own]:
            return names_of_it
        if kind is dict or kind is type(vars(object)):
            return ["dict", *(part for item in value.items() for part in item)]
        if isinstance(value, ModuleType):
            names = vars(value) if self._is_own(value) else {}
            return [value.__name__, {key: names[key] for key in names if not key.startswith("__")}]
        if name := installed_name(value):
            return [name]
        home = getattr(value, "__module__", None)
        if isinstance(home, str) and hasattr(value, "__name__") and home in sys.modules:
            self._is_own(sys.modules[home])
        if is_dispatcher(value):
            return ["singledispatch", dict(value.registry)]
        if isinstance(value, FunctionType):
            return self._function(value)
        return self._class(value) if isinstance(value, type) else self._object(value)

    def _class(self, kind: type) -> list[Any]:
        members = {key: item for key, item in vars(kind).items() if key not in _BOOKKEEPING}
        if (declared := _declaration(kind)) is None:
            return [kind.__name__, kind.__bases__, dict(sorted(members.items()))]
        # Each version of Python generates other code from the same declaration.
        written = {key: item for key, item in members.items() if _is_written(key, item)}
        return [kind.__name__, kind.__bases__, dict(sorted(written.items())), declared]

    def _object(self, value: Any) -> list[Any]:
        if isinstance(value, Problem):  # it and sparse matrices remember what they were asked
            return ["problem", value.unrounded]
        if sparse.issparse(value):
            entries = value.tocoo()
            return [type(value), value.shape, entries.coords, entries.data]
        if isinstance(value, PurePath):
            return ["path", str(value)]
        if isinstance(value, Enum):
            return [type(value), value.value]
        if isinstance(value, singledispatchmethod):
            return ["singledispatchmethod", value.dispatcher]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, staticmethod | classmethod) or is_memoised(value):
            return [type(value), value.__wrapped__]
        try:
            recipe = value.__reduce_ex__(4)  # how pickle would rebuild it
        except Exception:
            self.unknowns.append(f"uses a {type(value).__name__}, whose state cannot be read")
            return []
        if isinstance(recipe, str):
            return [type(value), recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _function(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        enclosed = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # a variable that has no value yet
                enclosed[name] = cell.cell_contents
        outside = vars(builtins) | function.__globals__
        named = [self._values_named(inner, outside, enclosed) for inner in _nested(code)]
        used = dict(chain(*named))
        texts = [text for inner in _nested(code) for text in inner.co_consts]
        names = quoted_names(text for text in texts if text is not function.__doc__)
        if quoted := {name: outside[name] for name in sorted(names & function.__globals__.keys())}:
            self.quoted_globals.append((function, quoted))
        used = {
            name: self._variable(name, value) for name, value in sorted((quoted | used).items())
        }
        defaults = function.__defaults__, function.__kwdefaults__
        return [self._code(code), defaults, enclosed, used, vars(function)]

    def _code(self, code: CodeType) -> Any:
        return _source_of(code) or _bytecode(code)

    def _variable(self, name: str, value: Any) -> Any:
        return value

    def _values_named(
        self, code: CodeType, outside: Mapping[str, Any], enclosed: Mapping[str, Any]
    ) -> Iterator[tuple[str, Any]]:
        """The values from outside that code names. Of a module, only the attributes it names."""
        scopes = {"LOAD_GLOBAL": outside, "LOAD_NAME": outside, "LOAD_DEREF": enclosed}
        steps = _instructions(code)
        for index, step in enumerate(steps):
            if step.opname in scopes and step.argval in scopes[step.opname]:
                attributes = takewhile(_is_attribute, steps[index + 1 :])
                path = [step.argval, *(attribute.argval for attribute in attributes)]
                name = ("enclosed " if step.opname == "LOAD_DEREF" else "") + ".".join(path)
                yield name, self._follow(scopes[step.opname][path[0]], path[1:])
            elif step.opname == "IMPORT_NAME":
                level, members = (earlier.argval for earlier in steps[index - 2 : index])
                package = str(outside.get("__package__")).rsplit(".", level - 1)[0] if level else ""
                module = ".".join(filter(None, [package, step.argval]))
                self.imports += [module, *(f"{module}.{member}" for member in members or ())]

    def _follow(self, value: Any, attributes: list[str]) -> Any:
        """Down to the value in the user's modules, or to its name in an installed one."""
        for attribute in attributes:
            if not isinstance(value, ModuleType):
                break
            if not self._is_own(value):
                return value.__name__
            if not hasattr(value, attribute):
                break
            value = getattr(value, attribute)
        return value

    def _is_own(self, module: ModuleType) -> bool:
        if is_installed(module):
            return False
        self.own_modules.add(module)
        return True


def installed_name(value: Any) -> str | None:
    """The name by which a library's function or class is imported."""
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    home = getattr(value, "__module__", None)
    if not (isinstance(name, str) and isinstance(home, str) and home in sys.modules):
        return None
    if not is_installed(found := sys.modules[home]):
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


def is_dispatcher(value: object) -> bool:
    """Whether it was made by `functools.singledispatch`."""
    return isinstance(value, FunctionType) and (
        value.__code__.co_qualname == "singledispatch.<locals>.wrapper"
    )


def _declaration(kind: Any) -> Any:
    """What was declared of a class whose other members Python generates; None for any other."""
    if isinstance(kind, EnumType):
        members: Mapping[str, Any] = kind.__members__
        return [(name, member.value, _attributes(member)) for name, member in members.items()]
    if "__dataclass_fields__" in vars(kind):
        options = [getattr(kind.__dataclass_params__, name) for name in ("init", "eq", "order")]
        fields = [
            (each.name, each.default, each.default_factory, each.init, each.compare, each.kw_only)
            for each in kind.__dataclass_fields__.values()
        ]
        given = [[() if part is dataclasses.MISSING else [part] for part in row] for row in fields]
        return options, given
    if issubclass(kind, tuple) and "_fields" in vars(kind):
        return vars(kind)["_fields"], vars(kind).get("_field_defaults")
    return None


def _attributes(member: Enum) -> dict[str, Any]:
    return {name: value for name, value in vars(member).items() if not name.startswith("_")}


def _is_written(name: str, member: Any) -> bool:
    """Whether the user wrote a member of a dataclass, an Enum or a NamedTuple."""
    function = getattr(member, "__func__", member)
    if isinstance(function, FunctionType):
        code, home = function.__code__, str(function.__globals__.get("__name__"))
        is_generated = "__create_fn__" in code.co_qualname or home.startswith("namedtuple_")
        is_special = name.startswith("_") and (name.endswith("_") or name in _OF_NAMED_TUPLES)
        return not (is_special and (is_generated or is_in_library(code.co_filename)))
    is_generated = type(member).__name__ == "_tuplegetter" or type(member).__module__ == "enum"
    return not (is_generated or (name.startswith("_") and name.endswith("_")))


@lru_cache(maxsize=1024)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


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
    """The meaning of a function's source, if that can be found and is what was compiled."""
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
