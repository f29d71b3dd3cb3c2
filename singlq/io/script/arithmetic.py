"""MATLAB's operators on real matrices, within a budget of memory and time."""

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
            base = self.inverse(left) if power < 0 else left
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

    def inverse(self, matrix: Array) -> Array:
        self.spend(len(matrix), len(matrix))
        return self._solve(matrix, np.eye(len(matrix)))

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
