"""Other descriptions of a plant as ẋ = Ax + Bu: transfer functions, and E ẋ = Ax + Bu."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from singlq.core.linalg.matrices import (
    EPS,
    Array,
    Matrix,
    dense,
    finite_floats,
    largest,
    real_entries,
    shaped,
)
from singlq.errors import InputError

# On random plants of five states, the staircase doubts its own answer up to a condition of 1e4;
# from 1e5 on it can be wrong and sure.
MAX_CONDITION = 1e3
MAX_DENSE_STATES = 4000
_MAX_EXACT_STATES = 30
_SHORT = 2**32


def realise(num: Any, den: Any) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of num(s)/den(s), in controllable canonical form.

    Coefficients start from the highest power; `num` has a row for each output. Common factors are
    not cancelled. The arithmetic is exact, so no small coefficient is lost or made.

    >>> A, B, C, D = realise([2], [2, 6, 4])
    >>> A.astype(float).tolist(), C.astype(float).tolist()
    ([[-3.0, -2.0], [1.0, 0.0]], [[0.0, 1.0]])
    """
    num, den = np.atleast_2d(_coefficients("num", num)), _coefficients("den", den)
    if den.ndim == 2 and 1 not in den.shape:
        raise InputError("den must be a vector of coefficients")
    den = np.trim_zeros(den.ravel(), "f")
    n = len(den) - 1
    if n < 1:
        raise InputError("den must have a degree of at least 1, or there are no states")
    if np.any(num[:, : -len(den)] != 0):
        raise InputError("num has a higher degree than den, so no state space realises it")
    padded = np.zeros((len(num), n + 1), dtype=object)
    padded[:, -num.shape[1] :] = num[:, -len(den) :]
    num, den = padded / den[0], den / den[0]
    A = np.eye(n, k=-1, dtype=int).astype(object)
    A[0] = -den[1:]
    return A, np.eye(n, 1), num[:, 1:] - num[:, :1] * den[1:], num[:, :1]


def _coefficients(name: str, value: Any) -> Array:
    entries = real_entries(name, value)
    if not 0 < np.prod(entries.shape) <= 1000:
        raise InputError(f"{name} must have from 1 to 1,000 coefficients")
    finite_floats(name, entries)
    return _fractions(np.atleast_1d(dense(entries)))


def _fractions(entries: Array) -> Array:
    values = [
        Fraction(x) if hasattr(x, "denominator") else Fraction(float(x))
        for x in entries.ravel().tolist()
    ]
    return np.array(values, dtype=object).reshape(entries.shape)


def without_descriptor(E: Any, A: Matrix, B: Matrix) -> tuple[Matrix, Matrix, float]:
    """E⁻¹A, E⁻¹B, and the factor by which they may magnify the rounding of E, A and B.

    A structure rests on entries that are exactly zero. So small problems of whole numbers and
    fractions are solved exactly, and in others an entry below its own error bound becomes zero.
    """
    n = A.shape[0]
    given = shaped("E", real_entries("E", E), n, n, "the size of A")
    E = finite_floats("E", given)
    entries = sparse.csr_array(E)
    if largest(entries - sparse.eye_array(n)) == 0:
        return A, B, 1.0
    if n <= _MAX_EXACT_STATES and B.shape[1] <= _MAX_EXACT_STATES:
        rows = np.hstack([_fractions(dense(part)) for part in (given, A, B)])
        if all(max(abs(x.numerator), x.denominator) < _SHORT for x in rows.flat):
            return *np.hsplit(_eliminate(rows), [n]), 1.0  # type: ignore[return-value]
    A, B = finite_floats("A", A), finite_floats("B", B)
    diagonal = entries.diagonal()
    if entries.nnz == np.count_nonzero(diagonal) == n:
        return _divide_rows(A, diagonal), _divide_rows(B, diagonal), 1.0
    if n > MAX_DENSE_STATES:
        raise InputError(
            f"E is not diagonal, so E⁻¹A is dense, and n is past the limit of {MAX_DENSE_STATES:,}"
        )
    solution, condition = _solve(dense(E), np.hstack([dense(A), dense(B)]))
    return solution[:, :n], solution[:, n:], condition


def _singular() -> InputError:
    return InputError(
        "E is singular, which makes this a descriptor system, E ẋ = Ax + Bu with algebraic "
        "equations; singlq does not handle those"
    )


def _divide_rows(matrix: Matrix, divisors: Array) -> Matrix:
    with np.errstate(over="ignore"):  # the problem refuses an infinite entry
        if not sparse.issparse(matrix):
            return matrix / divisors[:, None]
        matrix.data /= np.repeat(divisors, np.diff(matrix.indptr))
    return matrix


def _eliminate(rows: Array) -> Array:
    """X of the augmented matrix [E, EX], by Gauss–Jordan elimination on fractions."""
    n = len(rows)
    for column in range(n):
        pivot = next((row for row in range(column, n) if rows[row, column]), None)
        if pivot is None:
            raise _singular()
        rows[[column, pivot]] = rows[[pivot, column]]
        rows[column] /= rows[column, column]
        for row in range(n):
            if row != column and rows[row, column]:
                rows[row, column:] -= rows[row, column] * rows[column, column:]
    return rows[:, n:]


def _solve(E: Array, right: Array) -> tuple[Array, float]:
    # Scaling the rows and columns by powers of two keeps units out of the condition number.
    rows, columns, _, _, _, failed = scipy.linalg.lapack.dgeequb(E)
    if failed:
        raise _singular()
    E, right = rows[:, None] * E * columns, rows[:, None] * right
    factors, pivots, failed = scipy.linalg.lapack.dgetrf(E)
    if failed:
        raise _singular()
    inverse = scipy.linalg.lu_solve((factors, pivots), np.eye(len(E)))
    condition = float(np.linalg.norm(E, 1) * np.linalg.norm(inverse, 1))
    if not condition * EPS * len(E) < 1:
        raise _singular()
    with np.errstate(all="ignore"):  # the problem refuses an infinite entry
        solution = scipy.linalg.lu_solve((factors, pivots), right, check_finite=False)
        solution += inverse @ (right - E @ solution)
        rounding = np.sqrt(len(E)) * EPS * (np.abs(E) @ np.abs(solution) + np.abs(right))
        solution[np.abs(solution) < np.abs(inverse) @ (rounding + np.abs(right - E @ solution))] = 0
        return columns[:, None] * solution, condition
