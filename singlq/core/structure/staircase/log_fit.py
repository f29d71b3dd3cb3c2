"""The exponents that bring the entries of several matrices nearest to 1, by least squares."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from singlq.core.linalg.matrices import Array, Matrix, dense, stored_values, with_values

DIRECT_SIZE = 300
# Iterations get a fixed budget of arithmetic, so that the time is linear in a large problem.
ITERATION_BUDGET = 100_000_000
MIN_ITERATIONS = 20
# Exponents that no entry settles stay at 0, the user's own units.
RIDGE = 1e-9


class Term:
    """Entries of (..., rows, columns) that scale as log₂|entry| + sign·y[row] + y[column] +
    y[common]."""

    def __init__(
        self, matrix: Matrix, rows: slice, sign: int, cols: slice, common: int, weight: float = 1.0
    ):
        self.rows, self.sign, self.cols, self.common, self.weight = rows, sign, cols, common, weight
        sizes = np.abs(stored_values(matrix))
        absent = sizes == 0
        self.pattern = with_values(matrix, (~absent).astype(float))
        self.counts = _sums(self.pattern)
        sizes += absent
        self.log_sums = _sums(with_values(matrix, np.log2(sizes, out=sizes)))

    def add_sums(self, total: Array, by_row: Array, by_column: Array, sign: int) -> None:
        total[..., self.rows] += self.weight * sign * by_row
        total[..., self.cols] += self.weight * by_column
        total[..., self.common] += self.weight * np.einsum("...i->...", by_row)

    def add_upper_part(self, half: Array) -> None:
        """Add to `half` what it takes for half + halfᵀ to be the normal matrix off its diagonal."""
        half[..., self.rows, self.cols] += self.weight * self.sign * dense(self.pattern)
        half[..., self.common, self.rows] += self.weight * self.sign * self.counts[0]
        half[..., self.common, self.cols] += self.weight * self.counts[1]

    def add_product(self, total: Array, y: Array, member: tuple[int, ...]) -> None:
        """Add this term's part of one member's normal matrix, times y."""
        own = () if sparse.issparse(self.pattern) else member
        pattern = self.pattern[own] if own else self.pattern
        left, right = self.sign * y[self.rows] + y[self.common], y[self.cols]
        by_row = self.counts[0][own] * left + pattern @ right
        self.add_sums(total, by_row, self.counts[1][own] * right + left @ pattern, self.sign)


def _sums(matrix: Matrix) -> tuple[Array, Array]:
    return matrix @ np.ones(matrix.shape[-1]), np.ones(matrix.shape[-2]) @ matrix


def fit_exponents(terms: list[Term], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Minimise the weighted sum of squared logarithms over the unknowns y, of this shape.

    Also return a typical change of y that the entries leave free, or NaN if that is not known.
    """
    size = shape[-1]
    gradient, diagonal = np.zeros(shape), np.full(shape, RIDGE)
    for term in terms:
        term.add_sums(gradient, *term.log_sums, term.sign)
        term.add_sums(diagonal, *term.counts, 1)
    if size > DIRECT_SIZE:
        for member in np.ndindex(shape[:-1]):
            gradient[member] = _iterate(terms, member, gradient[member], diagonal[member])
        return gradient, np.full(shape, np.nan)
    half = np.zeros((*shape, size))
    for term in terms:
        term.add_upper_part(half)
    normal = half + half.mT
    np.einsum("...ii->...i", normal)[...] += diagonal
    sides = np.empty((*shape, 2))
    sides[..., 0], sides[..., 1] = -gradient, RIDGE * np.cos(np.arange(size) ** 2)
    solved = np.linalg.solve(normal, sides)
    return solved[..., 0].copy(), solved[..., 1].copy()


def _iterate(terms: list[Term], member: tuple[int, ...], gradient: Array, diagonal: Array) -> Array:
    size = len(gradient)
    terms = [term for term in terms if term.counts[0].any()]

    def normal_matrix_times(y: Array) -> Array:
        total = RIDGE * y
        for term in terms:
            term.add_product(total, y, member)
        return total

    patterns = [term.pattern for term in terms]
    work = size + sum(P.nnz if sparse.issparse(P) else P[member].size for P in patterns)
    exponents, _ = cg(
        LinearOperator((size, size), normal_matrix_times, dtype=float),
        -gradient,
        M=LinearOperator((size, size), lambda residual: residual / diagonal, dtype=float),
        rtol=0,
        atol=1e-2,
        maxiter=min(2 * size, max(MIN_ITERATIONS, ITERATION_BUDGET // work)),
    )
    return np.asarray(exponents)
