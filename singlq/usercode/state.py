"""The values that a live function uses, so that it shows when a call has changed one."""

from __future__ import annotations

import random
import time
import zlib
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np

from singlq.usercode.closure import Closure

GENERATORS = "its random generators"
OTHERS = "a value that it keeps between calls"
LONGEST_SECONDS = 0.25

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)

State = dict[str, str]


def state_of(function: object) -> State | None:
    """Digests by the names of variables, GENERATORS and OTHERS; None if that takes too long."""
    with suppress(Exception):  # the user's objects may raise anything when they are looked into
        state = _Snapshot(function)
        return state.variables | {GENERATORS: "".join(state.generators), OTHERS: state.digest}
    return None


class _Snapshot(Closure):
    """Its digests hold for this process alone, which makes them much cheaper than a key."""

    def __init__(self, function: object):
        self.variables: dict[str, str] = {}
        self.generators: list[str] = []
        self._deadline = time.process_time() + LONGEST_SECONDS
        super().__init__(function)

    def _contents(self, value: Any) -> list[Any]:
        if time.process_time() > self._deadline:
            raise TimeoutError
        if isinstance(value, _GENERATORS):
            self.generators.append(self._digest(super()._contents(value)))
            return []
        if type(value) is np.ndarray and value.dtype.kind in "biufc":
            return [value.shape, zlib.crc32(value.ravel("K").data)]
        return super()._contents(value)

    def _code(self, code: CodeType) -> Any:
        return id(code)

    def _variable(self, name: str, value: Any) -> Any:
        if not callable(value):
            self.variables[name] = self.variables.get(name, "") + self._digest(value)
        return value
