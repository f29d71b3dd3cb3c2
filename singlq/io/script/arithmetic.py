"""MATLAB's operators and functions on real matrices, within a budget of memory and time."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from singlq.core.linalg.matrices import EPS, Array, describe_shape
from singlq.errors import InputError

MAX_COMPUTED_ENTRIES = 30_000_000  # in one file, over all its results
_PRODUCTS_AN_ENTRY = 300  # multiplications that are charged as one entry

_ENTRYWISE: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".\\": lambda left, right: right / left,
    ".^": np.power,
}
_OF_EACH_ENTRY = ("abs", "cos", "exp", "log", "sin", "sqrt", "tan")
FUNCTIONS = (
    "blkdiag",
    "diag",
    "eye",
    "inv",
    "length",
    "ones",
    "pi",
    "size",
    "zeros",
    *_OF_EACH_ENTRY,
)


def scalar(value: float) -> Array:
    return np.array([[value]], dtype=float)


def whole_numbers(value: Array) -> list[int]:
    if value.size > 1_000_000 or not np.all(np.isfinite(value) & (value == np.round(value))):
        raise InputError("a size, index or range must be a whole number")
    return [int(entry) for entry in value.ravel(order="F")]


def whole_number(value: Array) -> int:
    if value.size != 1:
        raise InputError(f"expected one number, not a {describe_shape(value.shape)} matrix")
    return whole_numbers(value)[0]


class Arithmetic:
    """Every value is a two-dimensional array of floats, as in MATLAB."""

    def __init__(self) -> None:
        self._left = MAX_COMPUTED_ENTRIES

    def spend(self, *shape: int) -> None:
        """Call before making an array of this shape."""
        entries = math.prod(max(size, 1) for size in shape)
        if entries > self._left:
            raise InputError(
                f"the file computes matrices past the limit of {MAX_COMPUTED_ENTRIES:,} entries"
            )
        self._left -= entries

    def apply(self, left: Array, operator: str, right: Array) -> Array:
        by_scalar = {
            "*": left.size == 1 or right.size == 1,
            "/": right.size == 1,
            "\\": left.size == 1,
            "^": left.size == 1 and right.size == 1,
        }
        operator = f".{operator}" if by_scalar.get(operator) else operator
        if operator in _ENTRYWISE:
            self.spend(*np.broadcast_shapes(left.shape, right.shape))
            return _ENTRYWISE[operator](left, right)
        if operator == "^":
            power = whole_number(right)
            base = self.call("inv", [left]) if power < 0 else left
            self._spend_on_product(len(left), 2 * power.bit_length() * len(left), len(left))
            return np.linalg.matrix_power(base, abs(power))
        if operator == "*":
            self._spend_on_product(len(left), len(right), right.shape[1])
            return np.asarray(left @ right)
        return self._solve(left, right) if operator == "\\" else self._solve(right.T, left.T).T

    def join(self, parts: list[Array], axis: int) -> Array:
        parts = [part for part in parts if part.shape != (0, 0)]
        if len(sizes := {part.shape[1 - axis] for part in parts}) > 1:
            what = "blocks of a row have" if axis else "rows have"
            counts = " and ".join(map(str, sorted(sizes)[:2]))
            raise InputError(f"the {what} {counts} {'rows' if axis else 'entries'}")
        self.spend(sum(part.size for part in parts))
        return np.concatenate(parts, axis) if parts else np.empty((0, 0))

    def range(self, first: int, step: int, last: int) -> Array:
        count = max((last - first) // step + 1, 0) if step else 0
        self.spend(count)
        return float(first) + float(step) * np.arange(count, dtype=float)[None]

    def call(self, name: str, arguments: list[Array]) -> Array:
        match name, arguments:
            case "pi", []:
                return scalar(math.pi)
            case (("zeros" | "ones" | "eye"), ([_] | [_, _])):
                sizes = [max(size, 0) for size in whole_numbers(self.join(arguments, 1))]
                rows, columns = sizes * 2 if len(sizes) == len(arguments) == 1 else sizes
                self.spend(rows, columns)
                if name == "eye":
                    return np.eye(rows, columns)
                return np.full((rows, columns), float(name == "ones"))
            case "diag", ([matrix] | [matrix, _]) if matrix.size:
                offset = whole_number(arguments[1]) if arguments[1:] else 0
                if 1 not in matrix.shape:
                    return np.diag(matrix, offset)[:, None]
                self.spend(*[matrix.size + abs(offset)] * 2)
                return np.diag(matrix.ravel(), offset)
            case "blkdiag", [_, *_]:
                self.spend(*map(sum, zip(*(part.shape for part in arguments), strict=True)))
                return np.asarray(scipy.linalg.block_diag(*arguments))
            case "inv", [matrix]:
                return self._solve(matrix, self.call("eye", [scalar(len(matrix))]))
            case "size", [matrix]:
                return np.array([matrix.shape], dtype=float)
            case "size", [matrix, axis] if whole_number(axis) in (1, 2):
                return scalar(matrix.shape[whole_number(axis) - 1])
            case "length", [matrix]:
                return scalar(max(matrix.shape) if matrix.size else 0)
            case _, [matrix] if name in _OF_EACH_ENTRY:
                self.spend(*matrix.shape)
                return np.asarray(getattr(np, name)(matrix))
        raise InputError(f"{name} is not an earlier variable, or a call that singlq can work out")

    def _spend_on_product(self, rows: int, inner: int, columns: int) -> None:
        self.spend(rows, columns, 1 + inner // _PRODUCTS_AN_ENTRY)

    def _solve(self, matrix: Array, right: Array) -> Array:
        if matrix.shape != (len(right), len(right)) or not right.size:
            raise InputError("only a square matrix of the same size can be divided by")
        self._spend_on_product(len(matrix), 10 * len(matrix), len(matrix) + right.shape[1])
        *_, solution, reciprocal_condition, _, _, failed = scipy.linalg.lapack.dgesvx(matrix, right)
        if failed or not reciprocal_condition > EPS:
            raise InputError("it divides by a singular matrix")
        return np.asarray(solution)
