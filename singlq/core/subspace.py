"""A subspace given by constraints, and the angle between two."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from singlq.core.matrices import Array, column_norms, dense, finite_floats, real_entries
from singlq.errors import InputError

MAX_BASIS_ENTRIES = 250_000_000  # 2 GB


class Subspace:
    """The null space of independent rows.

    The rows act on w / `units`: they are kept in the balanced units in which they were found,
    where they are well conditioned. A function that returns them is called on first use.
    """

    def __init__(self, rows: Array | Callable[[], Array], units: Array):
        self._rows = rows
        self.units = units

    @cached_property
    def balanced_constraints(self) -> Array:
        """`constraints` in the coordinates w / `units`."""
        return self._rows() if callable(self._rows) else self._rows

    @cached_property
    def constraints(self) -> Array:
        """Independent rows Φ, in the user's units, such that the subspace is Φw = 0."""
        rows = self.balanced_constraints / self.units
        if self._is_graded:
            triangle, order = self._echelon
            rows[:, order] = triangle
        return np.asarray(rows / column_norms(rows.T)[:, None])

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span the subspace."""
        count, width = self.balanced_constraints.shape
        if width * (width - count) > MAX_BASIS_ENTRIES:
            raise InputError(
                f"a basis would be {width} × {width - count}, past the limit of "
                f"{MAX_BASIS_ENTRIES:,} entries; work with the {count} constraints instead"
            )
        if not self._is_graded:
            return null_space(self.constraints)
        triangle, order = self._echelon
        solved = linalg.solve_triangular(triangle[:, :count], triangle[:, count:])
        null = np.empty((width, width - count))
        null[order] = np.vstack([-solved, np.eye(width - count)])
        return orthonormal_columns(null)

    @property
    def _is_graded(self) -> bool:
        return len(self.balanced_constraints) > 0 and self.units.max() > 64 * self.units.min()

    @cached_property
    def _echelon(self) -> tuple[Array, Array]:
        """The constraints as a unit triangle in a pivot order, well conditioned in any units."""
        triangle, order = linalg.qr(self.balanced_constraints / self.units, mode="r", pivoting=True)
        return triangle / np.diag(triangle)[:, None], order

    @cached_property
    def normals(self) -> Array:
        """Orthonormal columns that span the orthogonal complement of the subspace."""
        return np.asarray(linalg.qr(self.constraints.T, mode="economic", check_finite=False)[0])


def null_space(rows: Array) -> Array:
    """Orthonormal columns that span the null space of independent rows."""
    count, width = rows.shape
    last = np.eye(width, width - count, -count, order="F")
    if count in (0, width):
        return last
    (reflectors, factors), _ = linalg.qr(rows.T, mode="raw", check_finite=False)
    work = 64 * (width + 65)
    return np.asarray(linalg.lapack.dormqr("L", "N", reflectors, factors, last, work)[0])


def orthonormal_columns(columns: Array) -> Array:
    """Orthonormalise independent columns, keeping small rows accurate where sizes are graded."""
    if columns.shape[1] == 0:
        return columns
    order = np.argsort(-np.abs(columns).max(axis=1), kind="stable")
    result = np.empty_like(columns)
    result[order] = linalg.qr(columns[order], mode="economic", pivoting=True)[0]
    return result


def angle(first: Any, second: Any) -> float:
    """The largest principal angle, in radians, between the row spaces of two constraint matrices.

    Each argument is a result of `solve` or `dae_structure`, or a matrix. Where the dimensions
    differ, the angle is over the smaller one, as in MATLAB's `subspace`. It comes from sines, so
    that it resolves 1e-15.

    >>> angle([[1, 0]], [[1, 1e-15]])
    1e-15
    """
    large, small = _as_subspace("the first matrix", first), _as_subspace("the second", second)
    if large.units.size != small.units.size:
        raise InputError(
            f"cannot compare constraints with {large.units.size} and {small.units.size} columns"
        )
    if len(large.balanced_constraints) < len(small.balanced_constraints):
        large, small = small, large
    if 2 * len(large.balanced_constraints) > large.units.size:
        outside = small.normals.T @ large.basis
    else:
        outside = small.normals - large.normals @ (large.normals.T @ small.normals)
    if outside.size == 0:
        return 0.0
    gram = outside.T @ outside if outside.shape[0] > outside.shape[1] else outside @ outside.T
    sine = np.sqrt(np.linalg.eigvalsh(gram)[-1])
    if sine < 0.9:
        return float(np.arcsin(sine))
    return float(np.arccos(linalg.svdvals(large.normals.T @ small.normals)[-1]))


def _as_subspace(name: str, value: Any) -> Subspace:
    if isinstance(value, Subspace):
        return value
    rows = np.atleast_2d(dense(finite_floats(name, real_entries(name, value))))
    rows = rows[rows.any(axis=1)]
    if len(rows):
        span = linalg.orth((rows / np.abs(rows).max(axis=1, keepdims=True)).T).T
        rows = rows if len(span) == len(rows) else span
    return Subspace(rows, np.ones(rows.shape[1]))
