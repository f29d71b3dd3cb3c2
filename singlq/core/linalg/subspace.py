"""A subspace given by constraints, and the angle between two."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from singlq.core.linalg.matrices import (
    Array,
    column_norms,
    dense,
    finite_floats,
    norm_bound,
    real_entries,
    row_norms,
)
from singlq.core.linalg.stacks import (
    contiguous,
    gram_of,
    inverse_factor,
    largest_eigenvalue,
    put,
    take,
    where,
)
from singlq.errors import InputError

MAX_BASIS_ENTRIES = 250_000_000  # 2 GB
_WIDEST_SMALL = 100  # up to here, a whole orthogonal matrix is cheap to form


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
        return len(self.balanced_constraints) > 0 and bool(_is_graded(self.units))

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
    basis = large.basis.T[None] if has_small_basis(large.balanced_constraints) else None
    return float(angles(small.normals.T[None], large.normals.T[None], basis)[0])


def has_small_basis(constraints: Array) -> bool:
    """Whether a subspace is quicker to compare with through its basis than its constraints."""
    count, width = constraints.shape[-2:]
    return bool((2 if width > _WIDEST_SMALL else 4) * count > width)


def angles(small: Array, large: Array, large_basis: Array | None) -> Array:
    """`angle` for stacks of orthonormal rows, of which `large` has at least as many. The rows of
    `large_basis`, if given, complete those of `large`."""
    if large_basis is not None:
        outside = large_basis @ small.mT
    else:
        outside = small
        for _ in range(2):  # as the rows may be a little off orthonormal
            outside = outside - (outside @ large.mT) @ large
    if outside.size == 0:
        return np.zeros(len(small))
    narrow = outside if outside.shape[1] <= outside.shape[2] else contiguous(outside.mT)
    sines = np.sqrt(largest_eigenvalue(gram_of(narrow)))
    result = np.arcsin(np.minimum(sines, 1))
    if (wide := sines >= 0.9).any():
        pick = where(wide)
        overlap = take(small, pick) @ (large if len(large) == 1 else take(large, pick)).mT
        result = put(result, pick, np.arccos(np.linalg.svdvals(overlap)[:, -1].copy()))
    return np.asarray(result)


def quick_normals(rows: Array, known: Array | None = None) -> tuple[Array, Array]:
    """Orthonormal rows for what a stack of rows adds to the orthonormal ones `known`, and whether
    each member is well enough conditioned for them to be accurate."""
    if rows.shape[1] == 0:
        return rows, np.ones(len(rows), dtype=bool)
    rows = np.divide(rows, row_norms(rows)[..., None], order="C")
    if known is not None and known.size:
        rows -= (rows @ known.mT) @ known
    whitener = inverse_factor(gram_of(rows))
    return whitener @ rows, norm_bound(whitener) < 100 * np.sqrt(rows.shape[1])


def normals_of(rows: Array, units: Array) -> Array:
    """`Subspace.normals`, as rows, for a stack of constraints with their units."""
    plain = rows / units[:, None]
    normals, is_accurate = quick_normals(plain)
    graded = ~is_accurate & _is_graded(units)
    if (pick := np.flatnonzero(~is_accurate & ~graded)).size:
        normals[pick] = np.linalg.qr(plain[pick].mT)[0].mT
    for member in np.flatnonzero(graded):
        normals[member] = Subspace(rows[member], units[member]).normals.T
    return normals


def complement(normals: Array) -> Array:
    """For a stack of orthonormal rows, the rows that complete them."""
    if normals.shape[2] > _WIDEST_SMALL:
        return np.array([null_space(rows).T for rows in normals], order="C")
    return contiguous(np.linalg.qr(normals.mT, mode="complete")[0].mT[:, normals.shape[1] :])


def _is_graded(units: Array) -> Array:
    return np.asarray(units.max(axis=-1) > 64 * units.min(axis=-1))


def _as_subspace(name: str, value: Any) -> Subspace:
    if isinstance(value, Subspace):
        return value
    rows = np.atleast_2d(dense(finite_floats(name, real_entries(name, value))))
    rows = rows[rows.any(axis=1)]
    if len(rows):
        span = linalg.orth((rows / np.abs(rows).max(axis=1, keepdims=True)).T).T
        rows = rows if len(span) == len(rows) else span
    return Subspace(rows, np.ones(rows.shape[1]))
