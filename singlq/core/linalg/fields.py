"""Two arithmetics for the method `exact`: modulo a prime, and in as many digits as needed."""

from __future__ import annotations

from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from singlq.core.linalg.matrices import Array, Matrix, dense


class Field(Protocol):
    def convert(self, matrix: Matrix) -> Array: ...

    def reduce(self, values: Array) -> Array: ...

    def product(self, left: Array, right: Array) -> Array: ...

    def inverse(self, value: Any) -> Any: ...

    def pivot(self, block: Array) -> tuple[int, int] | None:
        """The position of the entry to eliminate with, or None if the block is zero."""


class UnluckyPrime(Exception):
    """The prime divides a denominator."""


def _fraction(entry: Any) -> Fraction:
    return Fraction(entry.item() if isinstance(entry, np.generic) else entry)


class Residues:
    """Integers modulo a prime below 2³¹. It records whether each search found a pivot."""

    def __init__(self, prime: int):
        self.prime = prime
        self.found_pivot: list[bool] = []

    def convert(self, matrix: Matrix) -> Array:
        matrix = dense(matrix)
        if matrix.dtype != float:
            residues = [self._residue(_fraction(entry)) for entry in matrix.flat]
            return np.array(residues, dtype=np.int64).reshape(matrix.shape)
        mantissas, exponents = np.frexp(matrix)
        distinct, index = np.unique(exponents, return_inverse=True)
        powers = np.array([pow(2, int(e) - 53, self.prime) for e in distinct], dtype=np.int64)
        integers = np.ldexp(mantissas, 53).astype(np.int64)
        return self.reduce(self.reduce(integers) * powers[index.reshape(matrix.shape)])

    def _residue(self, value: Fraction) -> int:
        if value.denominator % self.prime == 0:
            raise UnluckyPrime
        return value.numerator * pow(value.denominator, -1, self.prime) % self.prime

    def reduce(self, values: Array) -> Array:
        return values % self.prime

    def product(self, left: Array, right: Array) -> Array:
        # In halves of 16 bits, a sum of up to 2¹⁵ products fits in an int64.
        high, low = np.divmod(left, 1 << 16)
        high, low = (np.einsum("ij,jk->ik", half, right) for half in (high, low))
        return self.reduce((self.reduce(high) << 16) + low)

    def inverse(self, value: Any) -> int:
        return pow(int(value), -1, self.prime)

    def pivot(self, block: Array) -> tuple[int, int] | None:
        self.found_pivot.append(bool(block.any()))
        return divmod(int(block.argmax()), block.shape[1]) if self.found_pivot[-1] else None


class Decimals:
    """Decimals at the precision in force, told by a modular run which blocks are zero."""

    def __init__(self, found_pivot: list[bool]):
        self._found_pivot = iter(found_pivot)

    def convert(self, matrix: Matrix) -> Array:
        matrix = dense(matrix)
        result = np.full(matrix.shape, Decimal(0), dtype=object)
        present = np.nonzero(matrix)
        fractions = map(_fraction, matrix[present])
        result[present] = [Decimal(value.numerator) / value.denominator for value in fractions]
        return result

    def reduce(self, values: Array) -> Array:
        return values

    def product(self, left: Array, right: Array) -> Array:
        result = np.full((len(left), right.shape[1]), Decimal(0), dtype=object)
        for target, row in zip(result, left, strict=True):
            used = np.flatnonzero(row)
            if len(used):
                target += row[used] @ right[used]
        return result

    def inverse(self, value: Any) -> Any:
        return 1 / value

    def pivot(self, block: Array) -> tuple[int, int] | None:
        if not next(self._found_pivot):
            return None
        return divmod(int(np.abs(block).argmax()), int(block.shape[1]))
