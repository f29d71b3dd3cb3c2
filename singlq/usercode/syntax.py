"""Digests of source code that follow its meaning: not its comments, docstrings or layout, nor the
version of Python that reads it."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any

from singlq.digests import sha256

_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)
_IMMATERIAL = ("ctx", "kind", "type_comment")
# Code that mentions one of these may look any name up at run time.
_REFLECTION = ("globals", "locals", "vars", "eval", "exec", "modules", "__dict__", "__globals__")


def digest(texts: Iterable[str]) -> str:
    return sha256("\0".join(texts))[:16]


def meaning(node: Any, with_messages: bool = True) -> str:
    """A syntax tree as text. `ast.dump` and `ast.unparse` both change between Pythons."""
    if isinstance(node, list):
        return f"[{','.join([meaning(item, with_messages) for item in node])}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        return f"f{meaning(list(_parts_of_f_string(node)), with_messages)}"
    if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call) and not with_messages:
        return f"Raise({meaning(node.exc.func)})"
    fields = []
    for name, value in ast.iter_fields(node):
        if name == "body" and _has_docstring(node):
            value = value[1:]
        # A newer Python adds fields, which are empty in code that an older one can read.
        if value is not None and value != [] and name not in _IMMATERIAL:
            fields.append(f"{name}={meaning(value, with_messages)}")
    return f"{type(node).__name__}({','.join(fields)})"


def reached(module: ast.Module, function: str) -> list[ast.stmt]:
    """A module's statements, without the definitions that `function` never comes to use."""
    statements = [node for node in _without_docstring(module) if not _is_main_block(node)]
    unreached = {node: names for node in statements if (names := _only_defines(node))}
    pending = [ast.Name(function), *(node for node in statements if node not in unreached)]
    while pending:
        nodes = list(ast.walk(pending.pop()))
        # A string that is a statement by itself is a docstring.
        idle = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [
            node.value for node in nodes if isinstance(node, ast.Constant) and node not in idle
        ]
        for node in [*nodes, *map(ast.Name, quoted_names(texts))]:
            name = getattr(node, "id", None) or getattr(node, "attr", None)
            if name in _REFLECTION:
                return statements
            if isinstance(node, ast.Name):
                for statement in [found for found, names in unreached.items() if name in names]:
                    pending.append(statement)
                    del unreached[statement]
    return [node for node in statements if node not in unreached]


def quoted_names(constants: Iterable[object]) -> set[str]:
    """The names in those strings that a library may evaluate, such as "k >= @LIMIT" or "2 * K"."""
    names: set[str] = set()
    for text in constants:
        if isinstance(text, str) and not text.strip().isidentifier():
            names.update(re.findall(r"@(\w+)", text))
            unreadable = SyntaxError, ValueError, RecursionError, MemoryError
            with suppress(*unreadable), warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text.strip(), mode="eval").body
                if not isinstance(tree, ast.Attribute):  # such as "mass.csv"
                    names.update(node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
    return names


def first_digest(source: str, function: str) -> str:
    """The digest by which cache format 1 knew a function. It must stay exactly as it is."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and _has_docstring(node):
            del node.body[0]
    unreached = {
        node.name: node
        for node in tree.body
        if isinstance(node, ast.FunctionDef) and not node.decorator_list and node.name != function
    }
    pending = [node for node in tree.body if node not in unreached.values()]
    while pending:
        for node in ast.walk(pending.pop()):
            if isinstance(node, ast.Name) and node.id in ("globals", "eval"):
                unreached.clear()
            elif isinstance(node, ast.Name) and node.id in unreached:
                pending.append(unreached.pop(node.id))
    return digest(ast.unparse(node) for node in tree.body if node not in unreached.values())


def imported_names(tree: ast.AST, package: str) -> Iterator[str]:
    """The dotted names that code in `package` imports, any of which may be a module."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".") if node.level and package else []
            base = parents[: len(parents) + 1 - node.level] + ([node.module] if node.module else [])
            yield from (".".join([*base, alias.name]) for alias in node.names)
            yield ".".join(base)


def _has_docstring(node: ast.AST) -> bool:
    return isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False) is not None


def _without_docstring(module: ast.Module) -> list[ast.stmt]:
    return module.body[1:] if _has_docstring(module) else module.body


def _parts_of_f_string(node: ast.JoinedStr) -> Iterator[object]:
    """Some versions of Python split its text in other places, or add empty pieces."""
    for is_text, parts in groupby(node.values, lambda part: isinstance(part, ast.Constant)):
        if not is_text:
            yield from parts
        elif text := "".join(vars(part)["value"] for part in parts):
            yield text


def _is_main_block(node: ast.stmt) -> bool:
    is_plain_if = isinstance(node, ast.If) and not node.orelse
    return is_plain_if and ast.unparse(vars(node)["test"]) == "__name__ == '__main__'"


def _only_defines(node: ast.stmt) -> set[str]:
    """The names that a statement binds, if that is all that it does."""
    if isinstance(node, ast.FunctionDef) and not node.decorator_list:
        return {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom):
        names = {alias.asname or alias.name.partition(".")[0] for alias in node.names}
        return set() if "*" in names else names
    if isinstance(node, ast.Assign) and all(isinstance(name, ast.Name) for name in node.targets):
        acts = any(isinstance(part, ast.Call | ast.NamedExpr) for part in ast.walk(node.value))
        return set() if acts else {vars(name)["id"] for name in node.targets}
    return set()
