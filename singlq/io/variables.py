"""What every reader returns: the named values of a file, not yet given roles."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import dense, real_entries
from singlq.errors import InputError
from singlq.io.labels import Shape, Table


@dataclass(frozen=True)
class Deferred:
    """A value that is read only if it is needed. Its shape is None where that is not known."""

    shape: Shape | None
    read: Callable[[], Any]


def unreadable(reason: str, shape: Shape | None = None) -> Deferred:
    """A value that is an error only if the problem needs it."""

    def refuse() -> None:
        raise InputError(reason)

    return Deferred(shape, refuse)


ONLY_MATLAB = (
    "it holds a MATLAB object such as ss, which only MATLAB can read. Export its matrices with "
    "[A, B, C, D] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D')"
)
OPAQUE = unreadable(ONLY_MATLAB)


@dataclass(frozen=True, eq=False)
class Variable:
    path: tuple[str, ...]  # the structs or sections round it, then its own name
    stored: Any
    made_from: tuple[Variable, ...] = field(default=(), repr=False)

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def leaf(self) -> str:
        return self.path[-1].strip()

    @property
    def section(self) -> tuple[str, ...]:
        return self.path[:-1]

    @cached_property
    def shape(self) -> Shape | None:
        if hasattr(self.stored, "shape"):
            return None if self.stored.shape is None else tuple(self.stored.shape)
        if self.stored is None:
            return (0, 0)
        try:
            return None if isinstance(self.stored, str) else np.shape(self.stored)
        except ValueError:  # rows of different lengths
            return None

    @property
    def is_scalar(self) -> bool:
        return self.shape is not None and math.prod(self.shape) == 1

    @property
    def is_empty(self) -> bool:
        """MATLAB's [] and JSON's null both mean that a matrix is not given."""
        return self.shape is not None and 0 in self.shape

    @cached_property
    def value(self) -> Any:
        value = self.stored
        with as_input_error():
            while isinstance(value, Deferred):
                value = value.read()
        return value

    @property
    def number(self) -> float | None:
        """The value, if it is one real number."""
        if not self.is_scalar:
            return None
        try:
            value = self.value.rows if isinstance(self.value, Table) else self.value
            return float(dense(real_entries(self.name, value)).item())
        except (InputError, OverflowError):
            return None

    def ingredients(self) -> set[Variable]:
        """Every variable that this one was computed from, at any remove."""
        found: set[Variable] = set()
        waiting = list(self.made_from)
        while waiting:
            if (variable := waiting.pop()) not in found:
                found.add(variable)
                waiting += variable.made_from
        return found

    def __str__(self) -> str:
        if self.shape is None:
            return f"{self.name:.80}"
        size = "a scalar" if self.is_scalar else " × ".join(map(str, (*self.shape, 1)[:2]))
        return f"{self.name:.80} ({size if len(self.shape) < 3 else 'an array'})"


def flatten(values: dict[str, Any], section: tuple[str, ...] = ()) -> list[Variable]:
    """The variables of nested dictionaries, which stand for structs."""
    variables = []
    for name, value in values.items():
        path = (*section, name)
        variables += flatten(value, path) if isinstance(value, dict) else [Variable(path, value)]
    return variables


@contextmanager
def as_input_error(kind: str = "") -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError("permission denied") from None
    except Exception as error:  # the libraries fail on damaged bytes in every possible way
        other = f" or is not a {kind} file" if kind else ""
        raise InputError(f"the file is damaged{other} ({error})") from None
