"""Digests of singlq's own numerical code, which show an edit to it."""

from __future__ import annotations

import ast
import threading
from collections.abc import Collection
from functools import cache
from pathlib import Path

from singlq.core.structure.methods import METHODS
from singlq.usercode.syntax import digest, imported_names, meaning

PACKAGE = Path(__file__).parents[1]
MEASURES = "measures"
PARTS = (*METHODS, MEASURES)  # each has its own fingerprint, and its own revision

# What every point runs, beside its method. Their imports are followed.
_ROOTS = (
    "singlq.evaluate.kernel",
    "singlq.families.builtin",
    "singlq.families.plant",
    "singlq.families.python",
)
_MEASURING = ("singlq.evaluate.measuring", "singlq.evaluate.robustness")
# These import every method, but an edit to one method must not recompute the others.
_REGISTRIES = ("singlq.core.structure.methods", "singlq.evaluate.kernel")
_REFERENCE_METHOD = "staircase"
_NUMERICAL = ("singlq.core.", "singlq.families.")
# In Python 3.11 two threads cannot parse at once, as a worker's first task and its check would.
_PARSING = threading.Lock()


def fingerprints() -> dict[str, str]:
    """The fingerprint of each method."""
    return {method: fingerprint(method) for method in METHODS}


@cache
def fingerprint(part: str) -> str:
    """A digest of the code that a method's points run, or that a measure may."""
    if part == MEASURES:
        core = [path.relative_to(PACKAGE.parent) for path in PACKAGE.glob("core/**/[!_.]*.py")]
        names = [".".join(path.with_suffix("").parts) for path in core]
        return _digest_modules([*_ROOTS, *_MEASURING, *names], ())
    others = {METHODS[name].__module__ for name in METHODS.keys() - {part, _REFERENCE_METHOD}}
    return _digest_modules([*_ROOTS, METHODS[part].__module__], others)


def _digest_modules(pending: list[str], other_methods: Collection[str]) -> str:
    texts: dict[str, str] = {}
    while pending:
        name = pending.pop()
        if name not in texts:
            texts[name], imports = _read_module(name)
            skipped = other_methods if name in _REGISTRIES else ()
            pending += [module for module in imports if module not in skipped]
    return digest(texts[name] for name in sorted(texts))


@cache
def _read_module(name: str) -> tuple[str, list[str]]:
    with _PARSING:
        tree = ast.parse(_path_of(name).read_text(encoding="utf-8"))
    imports = imported_names(tree, name.rpartition(".")[0])
    modules = [name for name in imports if name.startswith(_NUMERICAL) and _path_of(name).is_file()]
    return meaning(tree, with_messages=False), modules


def _path_of(module: str) -> Path:
    return PACKAGE.parent / f"{module.replace('.', '/')}.py"
