"""A user's function, in a form that can travel to workers that lack its files."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from singlq.usercode.files import Files
from singlq.usercode.modules import Modules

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
    code: Modules | bytes  # where it is defined, or the function as the driver pickled it
    files: Files
    arguments: Arguments
    digest: str  # changes whenever what it returns may
    summary: str = ""  # the first line of its docstring
    first_digest: str | None = None  # what cache format 1 knew it by, if that covered all of it

    def load(self) -> Callable[..., Any]:
        if isinstance(self.code, bytes):
            return _unpickle(self.code)
        function: Callable[..., Any] = getattr(self.code.load(), self.name)
        return function

    def key(self, digest: str) -> str:
        """The name in the cache of something that is made with this function."""
        return f"{ONE_OFF if self.digest.startswith(ONE_OFF) else 'python'}_{digest[:16]}"


@lru_cache(maxsize=16)
def _unpickle(code: bytes) -> Callable[..., Any]:
    function: Callable[..., Any] = pickle.loads(code)
    return function
