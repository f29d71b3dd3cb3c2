"""The exponents that bring the entries of several matrices nearest to 1, by least squares."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from singlq.core.matrices import Array, Matrix, stored_values, with_values

DIRECT_SIZE = 300
# Iterations get a fixed budget of arithmetic, so that the time is linear in a large problem.
ITERATION_BUDGET = 100_000_000
MIN_ITERATIONS = 20
# Exponents that no entry settles stay at 0, the user's own units.
RIDGE = 1e-9


class Term:
    """Entries that scale as log₂|entry| + sign·y[row] + y[column] + y[common]."""

    def __init__(
        self, matrix: Matrix, rows: slice, sign: int, cols: slice, common: int, weight: float = 1.0
    ):
        self.rows, self.sign, self.cols, self.common, self.weight = rows, sign, cols, common, weight
        sizes = np.abs(stored_values(matrix))
        absent = sizes == 0
        self.entries = sizes.size - np.count_nonzero(absent)
        self.pattern = with_values(matrix, (~absent).astype(float))
        self.row_counts, self.column_counts = _sums(self.pattern)
        sizes += absent
        self.log_sums = _sums(with_values(matrix, np.log2(sizes, out=sizes)))

    def add_sums(self, total: Array, by_row: Array, by_column: Array) -> None:
        total[self.rows] += self.weight * self.sign * by_row
        total[self.cols] += self.weight * by_column
        total[self.common] += self.weight * by_row.sum(axis=0)

    def add_product(self, total: Array, y: Array) -> None:
        """Add this term's part of the normal matrix, times the columns y."""
        left, right = self.sign * y[self.rows] + y[self.common], y[self.cols]
        self.add_sums(
            total,
            self.row_counts[:, None] * left + self.pattern @ right,
            self.column_counts[:, None] * right + self.pattern.T @ left,
        )


def _sums(matrix: Matrix) -> tuple[Array, Array]:
    return matrix @ np.ones(matrix.shape[1]), np.ones(matrix.shape[0]) @ matrix


def fit_exponents(terms: list[Term], size: int) -> Array:
    """Minimise the weighted sum of squared logarithms over the `size` unknowns y."""
    terms = [term for term in terms if term.entries]
    gradient, diagonal = np.zeros(size), np.full(size, RIDGE)
    for term in terms:
        term.add_sums(gradient, *term.log_sums)
        diagonal[term.rows] += term.weight * term.row_counts
        diagonal[term.cols] += term.weight * term.column_counts
        diagonal[term.common] += term.weight * term.entries

    def normal_matrix_times(y: Array) -> Array:
        y = y.reshape(size, -1)
        total = RIDGE * y
        for term in terms:
            term.add_product(total, y)
        return total

    if not gradient.any():
        return gradient
    if size <= DIRECT_SIZE:
        return np.linalg.solve(normal_matrix_times(np.eye(size)), -gradient)
    work = size + sum(stored_values(term.pattern).size for term in terms)
    exponents, _ = cg(
        LinearOperator((size, size), normal_matrix_times, dtype=float),
        -gradient,
        M=LinearOperator((size, size), lambda residual: residual / diagonal, dtype=float),
        rtol=0,
        atol=1e-2,
        maxiter=min(2 * size, max(MIN_ITERATIONS, ITERATION_BUDGET // work)),
    )
    return np.asarray(exponents)
