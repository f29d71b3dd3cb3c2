"""Digests of code that change with its meaning, not with comments, docstrings or layout."""

from __future__ import annotations

import ast
import hashlib
from functools import cache
from pathlib import Path

from singlq.core.methods import METHODS

PACKAGE = Path(__file__).parents[1]
# What every point runs, beside its method. Their imports are followed.
_ROOTS = (
    "singlq.compute.kernel",
    "singlq.families.builtin",
    "singlq.families.plant",
    "singlq.families.python",
)
# This one imports every method, but an edit to one method must not recompute the others.
_REGISTRY = "singlq.core.methods"
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


@cache
def fingerprints() -> dict[str, str]:
    """For each method, a digest of the numerical code that its points run."""
    return {name: _digest_modules([*_ROOTS, solver.__module__]) for name, solver in METHODS.items()}


def source_digest(paths: list[Path]) -> str:
    """A digest of some of the package's files."""
    texts = {path: path.read_text(encoding="utf-8") for path in paths}
    return _digest([ast.unparse(_parse(t)) if p.suffix == ".py" else t for p, t in texts.items()])


def function_digest(source: str, function: str) -> str:
    """A digest of a user's module, without the plain functions that `function` never reaches."""
    statements = _parse(source).body
    unreached = {
        node.name: node
        for node in statements
        if isinstance(node, ast.FunctionDef) and not node.decorator_list and node.name != function
    }
    pending = [node for node in statements if node not in unreached.values()]
    while pending:
        for node in ast.walk(pending.pop()):
            if isinstance(node, ast.Name) and node.id in ("globals", "eval"):
                unreached.clear()  # names are looked up at run time, so any may be used
            elif isinstance(node, ast.Name) and node.id in unreached:
                pending.append(unreached.pop(node.id))
    reached = [node for node in statements if node not in unreached.values()]
    return _digest([ast.unparse(node) for node in reached])


def _digest_modules(pending: list[str]) -> str:
    texts: dict[str, str] = {}
    while pending:
        name = pending.pop()
        if name not in texts:
            texts[name], imports = _read_module(name)
            pending += imports if name != _REGISTRY else []
    return _digest([texts[name] for name in sorted(texts)])


@cache
def _read_module(name: str) -> tuple[str, list[str]]:
    path = PACKAGE.joinpath(*name.split(".")[1:]).with_suffix(".py")
    tree = _parse(path.read_text(encoding="utf-8"))
    imports = [node.module or "" for node in tree.body if isinstance(node, ast.ImportFrom)]
    return ast.unparse(tree), [module for module in imports if module.startswith("singlq.")]


def _parse(source: str) -> ast.Module:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False) is not None:
            del node.body[0]
    return tree


def _digest(texts: list[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]
