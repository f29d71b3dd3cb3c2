"""Checks on a single matrix, and the few operations that dense and sparse ones spell apart.

Where a shape is written (..., rows, columns), a dense argument may be a stack of matrices.
"""

from __future__ import annotations

import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from singlq.errors import InputError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a scipy.sparse.csr_array

EPS = float(np.finfo(float).eps)
SPARSE_SIZE = 150  # a smaller square matrix is quicker dense, however many zeros it has


def real_entries(name: str, value: Any) -> Matrix:
    """Return `value` as an array of real numbers, in whatever type holds them without loss."""
    if sparse.issparse(value):
        entries = sparse.csr_array(value.reshape(-1, 1) if value.ndim == 1 else value)
    elif np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries")
    else:
        try:
            entries = np.asarray(value)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths") from None
        if isinstance(value, list | tuple) and entries.dtype.kind == "f" and _is_large(entries):
            entries = np.array(value, dtype=object)  # a large integer among floats was rounded
    kind = entries.dtype.kind
    if kind == "c":
        raise InputError(f"{name} has complex entries; it must be real")
    if kind == "O":
        reals = [_real_number(name, entry) for entry in entries.flat]
        entries = np.array(reals, dtype=object).reshape(entries.shape)
    elif kind not in "biuf":
        raise InputError(f"{name} must hold numbers, not text or records")
    if entries.ndim > 2:
        raise InputError(f"{name} has {entries.ndim} dimensions; it must be a matrix")
    return entries


def _real_number(name: str, entry: Any) -> Any:
    if getattr(entry, "is_number", False) and entry.is_real:  # from sympy, such as sqrt(2)
        if entry.is_Rational:
            return int(entry) if entry.is_Integer else Fraction(int(entry.p), int(entry.q))
        return float(entry.evalf(30))
    if not isinstance(entry, numbers.Real | Decimal):
        raise InputError(f"{name} has the entry {entry!r:.60}, which is not a real number")
    return entry


def _is_large(entries: Matrix) -> bool:
    return bool(np.any(np.abs(stored_values(entries).astype(float)) >= 2.0**53))


def rounds_as_float(entries: Matrix) -> bool:
    """Whether conversion to float64 may change an entry."""
    kind = entries.dtype.kind
    return bool(kind == "O" or (kind in "iu" and _is_large(entries)))


def finite_floats(name: str, entries: Matrix) -> Matrix:
    """Return a float64 copy, refusing NaN and inf."""
    try:
        floats = entries.astype(float)
    except OverflowError:
        raise InputError(f"{name} has an entry too large for double precision") from None
    if sparse.issparse(floats):
        floats.sum_duplicates()
        floats.eliminate_zeros()
    values = stored_values(floats)
    if not np.isfinite(values).all():
        found = "NaN" if np.isnan(values).any() else "inf"
        raise InputError(f"{name} contains {found}; every entry must be finite")
    return floats


def shaped(name: str, entries: Matrix, rows: int | None, columns: int | None, why: str) -> Matrix:
    """Check the shape (None is any size); a scalar or flat vector takes the shape that fits."""
    given = entries.shape
    if entries.ndim < 2:
        column = rows == entries.size and columns in (1, None)
        entries = entries.reshape((-1, 1) if column or (rows is None and columns == 1) else (1, -1))
    if rows not in (None, entries.shape[0]) or columns not in (None, entries.shape[1]):
        wanted = f"{'p' if rows is None else rows} × {'m' if columns is None else columns}"
        raise InputError(f"{name} must be {wanted} ({why}), but it is {describe_shape(given)}")
    return entries


def describe_shape(shape: tuple[int, ...]) -> str:
    if len(shape) == 1:
        return f"a flat vector of length {shape[0]}"
    return " × ".join(map(str, shape)) or "a scalar"


def stored_values(matrix: Matrix) -> Array:
    return np.asarray(matrix.data if sparse.issparse(matrix) else matrix)


def largest(matrix: Matrix) -> float:
    values = stored_values(matrix)
    return float(max(values.max(initial=0), -values.min(initial=0)))


def dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def with_values(matrix: Matrix, values: Array) -> Matrix:
    """Return the matrix that has `values` in place of `stored_values(matrix)`."""
    if sparse.issparse(matrix):
        return type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)
    return values


def largest_entries(matrix: Matrix) -> Array:
    """The largest magnitude in each matrix of (..., rows, columns)."""
    if sparse.issparse(matrix):
        return np.asarray(largest(matrix))
    return maxima(np.abs(matrix).reshape(*matrix.shape[:-2], -1))


def maxima(sizes: Array) -> Array:
    """The maxima of sizes ≥ 0 along the last axis."""
    if sizes.shape[-1] == 1:
        return sizes[..., 0]
    if sizes.shape[-1] < 48:  # NumPy is slow to reduce many short rows
        return np.asarray(sizes.T.copy().max(axis=0, initial=0).T)
    return np.asarray(sizes.max(axis=-1))


def scaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """diag(2^rows) · matrix · diag(2^columns), of (..., rows, columns). It does not round."""
    if not rows.any() and not columns.any():
        return matrix
    if sparse.issparse(matrix):
        by_row = np.repeat(rows.ravel(), np.diff(matrix.indptr))
        return with_values(matrix, np.ldexp(matrix.data, by_row + columns.ravel()[matrix.indices]))
    if np.abs(rows).max(initial=0) + np.abs(columns).max(initial=0) < 1000:
        # This is several times faster than ldexp, and has the same bits.
        factors = np.einsum("...i,...j->...ij", _power_of_two(rows), _power_of_two(columns))
        factors *= matrix
        return factors
    return np.ldexp(matrix, rows[..., :, None] + columns[..., None, :], order="C")


def _power_of_two(exponents: Array) -> Array:
    return ((exponents.astype(np.int64, copy=False) + 1023) << 52).view(float)


def column_norms(matrix: Matrix) -> Array:
    """Euclidean norms of the columns of (..., rows, columns), safe from overflow and underflow."""
    if not sparse.issparse(matrix):
        return row_norms(matrix.mT)
    with np.errstate(over="ignore"):
        norms = np.sqrt(np.ones(matrix.shape[0]) @ with_values(matrix, matrix.data**2))
    if (unsafe := _is_unsafe(norms)).any() and matrix.shape[0]:
        norms[unsafe] = dense(abs(matrix[:, unsafe]).max(axis=0)).ravel()
    return np.asarray(norms)


def row_norms(matrix: Array) -> Array:
    """The same for the rows of a dense matrix."""
    if matrix.shape[-1] == 1:
        return np.asarray(np.abs(matrix[..., 0]))
    norms = np.sqrt(np.einsum("...ij,...ij->...i", matrix, matrix))
    if (unsafe := _is_unsafe(norms)).any():
        norms[unsafe] = maxima(np.abs(matrix[unsafe]))
    return np.asarray(norms)


def _is_unsafe(norms: Array) -> Array:
    """At such extremes the largest entry stands in for the norm."""
    return np.asarray((norms < 1e-140) | (norms > 1e140))


def norm_bound(matrix: Matrix) -> Array:
    """A cheap upper bound on the 2-norm of each matrix of (..., rows, columns)."""
    if not sparse.issparse(matrix):
        flat = matrix.reshape(*matrix.shape[:-2], -1)
        return np.asarray(np.sqrt(np.vecdot(flat, flat)))
    sizes = with_values(matrix, np.abs(matrix.data))
    rows, columns = sizes @ np.ones(matrix.shape[1]), np.ones(matrix.shape[0]) @ sizes
    return np.asarray(np.sqrt(rows.max(initial=0) * columns.max(initial=0)))


def compact(matrix: Matrix) -> Matrix:
    """Store a large matrix that is mostly zeros as sparse, and a small one as dense."""
    rows, columns = matrix.shape
    if rows * columns < SPARSE_SIZE**2:
        return dense(matrix)
    if sparse.issparse(matrix):
        return matrix
    present = matrix != 0
    if np.count_nonzero(present) > matrix.size // 20:
        return matrix
    row, column = np.divmod(np.flatnonzero(present), columns)
    starts = np.searchsorted(row, np.arange(rows + 1))
    return sparse.csr_array((matrix[row, column], column, starts), shape=matrix.shape)
