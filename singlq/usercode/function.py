"""A user's function, in a form that can travel to workers that lack its files."""

from __future__ import annotations

import importlib
import os
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from singlq.usercode.calls import Caller
from singlq.usercode.files import Files
from singlq.usercode.modules import Modules
from singlq.usercode.namespace import Namespace
from singlq.usercode.pickling import unpickled

ONE_OFF = "oneoff"  # starts the digest of a function whose results must never be reused


@dataclass(frozen=True)
class Arguments:
    """What a function can be given by name."""

    named: tuple[str, ...]
    required: tuple[str, ...]
    takes_others: bool

    def takes(self, name: str) -> bool:
        return name in self.named or self.takes_others


@dataclass(frozen=True)
class UserFunction:
    name: str
    modules: Modules
    pickled: bytes | None = field(compare=False)  # unless `modules.main` defines the function
    arguments: Arguments
    digest: str  # changes with its code, the values that this names, and the files that it lists
    summary: str = ""  # the first line of its docstring
    first_digest: str | None = None  # what cache format 1 knew it by, if that covered all of it
    edition: str = ""  # tells apart its points by what else they depend on; see store/editions.py

    @property
    def files(self) -> Files:
        return self.modules.files

    def caller(self, role: str) -> Caller:
        """Loads the function, which is code that the study names, once in each process."""
        return _caller(self, role)

    def key(self, digest: str) -> str:
        """The name in the cache of something that is made with this function."""
        kind = ONE_OFF if self.digest.startswith(ONE_OFF) else "python"
        return "_".join(filter(None, [kind, digest[:16], self.edition]))


def forget_loaded() -> None:
    """Let the next call of any function import its modules anew."""
    _caller.cache_clear()
    _shared_namespace.cache_clear()


os.register_at_fork(after_in_child=forget_loaded)


@lru_cache(maxsize=64)
def _caller(function: UserFunction, role: str) -> Caller:
    def define() -> Any:
        if function.pickled:
            return unpickled(function.pickled)
        return getattr(importlib.import_module(str(function.modules.main)), function.name)

    namespace = (Namespace if function.pickled else _shared_namespace)(function.modules)
    does_own_perturbing = role == "family" and "delta" in function.arguments.named
    return Caller(function.name, define, namespace, role, does_own_perturbing)


# The functions of one file share its globals.
_shared_namespace = lru_cache(maxsize=64)(Namespace)
