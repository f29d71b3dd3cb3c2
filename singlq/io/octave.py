"""The text that Octave's `save` writes by default."""

from __future__ import annotations

import math
import re
from collections import deque
from typing import Any

import numpy as np
from scipy import sparse

from singlq.errors import InputError
from singlq.io.limits import MAX_NESTING, check_entries
from singlq.io.text import parse_number
from singlq.io.variables import OPAQUE, Deferred, Shape, unreadable

_START = re.compile(r"^[#%] name: .*\n[#%] type: ", re.M)
_FIELD = re.compile(r"[#%] (\w+): *(.*)")
_NUMBERS = re.compile(r"(float |u?int\d+ )?(scalar|matrix|diagonal matrix)|bool( matrix)?")


def is_octave_text(text: str) -> bool:
    return bool(_START.search(text[:2000]))


def parse_variables(text: str) -> dict[str, Any]:
    """The variables of the file; a struct becomes a dictionary."""
    lines = deque(text.split("\n"))
    _read_body(lines)
    variables = {}
    while lines:
        name, value = _read_variable(lines, 0)
        variables[name] = value  # of two with one name, as from -append, the last counts
    return variables


def _read_variable(lines: deque[str], depth: int) -> tuple[str, Any]:
    if depth > MAX_NESTING:
        raise InputError(f"structs or cells nest past the limit of {MAX_NESTING}")
    name, kind = _read_field(lines, "name"), _read_field(lines, "type").removeprefix("global ")
    if kind.endswith("string"):
        _skip_text(lines)
    header, body = _read_body(lines)
    if kind in ("scalar struct", "struct", "class", "cell", "function handle"):
        count = math.prod(_shape(header, body)) if kind == "cell" else header.get("length", "0")
        members = dict(_read_variable(lines, depth + 1) for _ in range(_count(count)))
        if kind in ("scalar struct", "class"):
            return name, OPAQUE if kind == "class" else members
    if kind in ("sparse matrix", "sparse bool matrix"):
        shape = _shape(header, body)
        return name, Deferred(shape, lambda: _sparse(shape, _count(header.get("nnz")), body))
    if _NUMBERS.fullmatch(kind):
        shape = _shape(header, body)
        return name, Deferred(shape, lambda: _dense(shape, kind, "ndims" in header, body))
    if kind == "null_matrix":
        return name, None
    return name, unreadable(f"it is a {kind:.40} in Octave; save it as a full, real matrix")


def _read_field(lines: deque[str], key: str) -> str:
    field = _FIELD.fullmatch(lines.popleft().strip()) if lines else None
    if not field or field[1] != key:
        raise InputError(f"Octave's text is cut short or damaged: a line '# {key}:' is missing")
    return field[2]


def _read_body(lines: deque[str]) -> tuple[dict[str, str], list[str]]:
    """The fields and the other lines, up to the next variable."""
    header, body = {}, []
    while lines and not lines[0].startswith(("# name:", "% name:")):
        line = lines.popleft().strip()
        if field := _FIELD.fullmatch(line):
            header[field[1]] = field[2]
        elif line[:1] not in ("", "#", "%"):
            body.append(line)
    return header, body


def _skip_text(lines: deque[str]) -> None:
    """Text may have lines that look like a variable, so go by its stated length."""
    if lines and "elements:" in lines[0]:
        for _ in range(_count(_read_field(lines, "elements"))):
            left = _count(_read_field(lines, "length"))
            while lines and left >= 0:
                left -= len(lines.popleft().encode()) + 1


def _count(text: object) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", str(text)):
        raise InputError("Octave's text is cut short or damaged: a size is missing")
    return int(str(text))


def _shape(header: dict[str, str], body: list[str]) -> Shape:
    if "ndims" in header:
        return tuple(map(_count, body[0].split()[:64] if body else [None]))
    if not header:
        return (1, 1)
    return _count(header.get("rows")), _count(header.get("columns"))


def _rows(body: list[str], count: int, width: int) -> list[list[Any]]:
    rows = [[parse_number(cell) for cell in line.split()] for line in body]
    for line, row in zip(body, rows, strict=True):
        if len(row) != width or None in row:
            raise InputError(f"expected {width} numbers, not {line!r:.60}")
    if len(rows) != count:
        raise InputError(f"expected {count} lines of numbers, not {len(rows)}")
    return rows


def _dense(shape: Shape, kind: str, by_columns: bool, body: list[str]) -> Any:
    check_entries("the matrix", shape)
    if by_columns:
        return np.array(_rows(body[1:], math.prod(shape), 1)).reshape(shape, order="F")
    if "diagonal" not in kind:
        return _rows(body, *shape)
    matrix = np.zeros(shape)
    np.fill_diagonal(matrix, _rows(body, min(shape), 1))
    return matrix


def _sparse(shape: Shape, count: int, body: list[str]) -> Any:
    check_entries("the matrix", [max(shape)])
    triplets = np.array(_rows(body, count, 3), dtype=float).reshape(-1, 3)
    places = triplets[:, :2]
    if not np.all((places >= 1) & (places <= shape) & (places == np.round(places))):
        raise InputError("a row or column number is outside the sparse matrix")
    return sparse.csr_array((triplets[:, 2], places.T.astype(np.int64) - 1), shape=shape)
