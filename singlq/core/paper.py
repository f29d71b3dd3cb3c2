"""The method `paper`: the decisions of Delgado-Téllez and Ibort's pseudocode."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from singlq.core.matrices import EPS, Array, compact
from singlq.core.problem import Problem
from singlq.core.structure import RELIABLE_MARGIN, Structure

DEFAULT_TOL = 1e-6


def solve_paper(problem: Problem, tol: float | None) -> Structure:
    """Run the recursion with the absolute tolerance `tol`, its faults included."""
    tol = DEFAULT_TOL if tol is None else tol
    A, Q, B, N = compact(problem.A), compact(problem.Q), problem.B, problem.N
    n, m = problem.n, problem.m
    sigma, beta, rho = -N.T, B.T, -problem.R
    phi = IndependentRows(2 * n + m, tol)
    codims: list[int] = []
    margins: list[float] = []
    rows_before, rank_before = m, 0
    doubt = None
    while True:
        block = np.hstack([sigma, beta, rho])
        # Unnormalised powers of A can overflow, or keep the pseudocode's loop going for ever.
        if len(codims) > 2 * n + m or not np.abs(block).max(initial=0) < 1e150:
            doubt = f"the powers of A outgrew double precision at step {len(codims) + 1}"
            break
        phi.margin = np.inf
        phi.extend(block)
        codims.append(len(phi.rows))
        U, singular_values, _ = np.linalg.svd(rho)
        margins.append(min(phi.margin, _clearance(singular_values, tol)))
        rank = np.count_nonzero(singular_values > tol)
        if len(phi.rows) <= rank_before:
            codims.pop()
            break
        if rank >= rows_before:
            break
        rows_before, rank_before = len(rho), phi.default_rank()
        free = U[:, rank:].T
        # The two products are formed apart: Table 3 relies on their cancelling exactly.
        rho = free @ (sigma @ B + beta @ N)
        sigma, beta = free @ (sigma @ A + beta @ Q), free @ -(beta @ A.T)

    margin = 1.0 if doubt else min(margins)
    if doubt is None and margin < RELIABLE_MARGIN:
        doubt = f"a rank at step {np.argmin(margins) + 1} was within a factor {margin:.2g} of tol"
    fixed = int(np.count_nonzero(linalg.svdvals(phi.rows[:, 2 * n :]) > tol))
    doubt = doubt and f"{doubt}; try method 'staircase'"
    return Structure(phi.rows, np.ones(2 * n + m), codims, margin, doubt, m - fixed)


def _clearance(values: Array, tol: float) -> float:
    """The factor between `tol` and the nearest of `values`."""
    values = values[values > 0]
    with np.errstate(over="ignore", divide="ignore"):
        return float(np.maximum(values / tol, tol / values).min(initial=np.inf))


class IndependentRows:
    """The pseudocode's `independent rows`: keep a row if it raises the rank at `tol`.

    With Φ = LQ, Φ has full row rank at `tol` just when I − XXᵀ is positive definite, where
    X = tol·L⁻¹. Both L⁻¹ and that Cholesky factor grow by whole blocks of rows. If a block passes,
    so does every part of it; one that fails is halved, down to single rows.
    """

    def __init__(self, width: int, tol: float):
        self.tol = tol
        self.margin = np.inf
        self.rows = np.empty((0, width))
        self._Q = np.empty((0, width))
        self._L_inverse = np.empty((0, 0))
        self._whitened = np.empty((0, 0))  # X, multiplied by the inverse of the Cholesky factor

    def extend(self, block: Array) -> None:
        if len(block):
            self._add(block, *_project(block, self._Q))

    def default_rank(self) -> int:
        """MATLAB's `rank` without a tolerance, which the pseudocode uses once."""
        condition = np.linalg.norm(self.rows) * np.linalg.norm(self._L_inverse)
        if condition * max(self.rows.shape) * EPS < 1:
            return len(self.rows)
        return int(np.linalg.matrix_rank(self.rows))

    def _add(self, block: Array, along: Array, across: Array) -> None:
        known = len(self.rows)
        if self._accept(block, along, across) or len(block) == 1:
            return
        half = len(block) // 2
        self._add(block[:half], along[:half], across[:half])
        more, rest = _project(across[half:], self._Q[known:])
        self._add(block[half:], np.hstack([along[half:], more]), rest)

    def _accept(self, block: Array, along: Array, across: Array) -> bool:
        count = len(block)
        if len(self.rows) + count > block.shape[1]:
            return False
        shortest = np.linalg.norm(across, axis=1).min()
        if shortest <= self.tol:
            if count == 1:
                self.margin = min(self.margin, _clearance(np.array([shortest]), self.tol))
            return False
        Q, R = linalg.qr(across.T, mode="economic", check_finite=False)
        if np.abs(np.diag(R)).min() <= self.tol:
            return False
        corner = linalg.lapack.dtrtri(R.T, lower=1)[0]
        inverse = np.hstack([-corner @ (along @ self._L_inverse), corner])
        # The norm of the new rows of L⁻¹ estimates 1/σ_min within a factor √count.
        smallest = np.array([1 / np.linalg.norm(inverse)])
        X = self.tol * inverse
        coupling = X[:, : len(self.rows)] @ self._whitened.T
        schur = np.eye(count) - X @ X.T - coupling @ coupling.T
        factor, failed = linalg.lapack.dpotrf(schur, lower=1)
        if failed or not np.isfinite(factor).all():
            if count == 1:
                self.margin = min(self.margin, _clearance(smallest, self.tol))
            return False
        self.margin = min(self.margin, max(1.0, float(smallest[0]) / self.tol))
        X[:, : len(self.rows)] += coupling @ self._whitened
        whitened = linalg.solve_triangular(factor, X, lower=True, check_finite=False)
        self._whitened = _append_triangular(self._whitened, whitened)
        self._L_inverse = _append_triangular(self._L_inverse, inverse)
        self._Q = np.vstack([self._Q, Q.T])
        self.rows = np.vstack([self.rows, block])
        return True


def _project(block: Array, Q: Array) -> tuple[Array, Array]:
    """Split rows into coordinates along the rows of Q, and what is left across them."""
    along = block @ Q.T
    across = block - along @ Q
    again = across @ Q.T
    return along + again, across - again @ Q


def _append_triangular(triangle: Array, rows: Array) -> Array:
    grown = np.zeros((rows.shape[1], rows.shape[1]))
    grown[: len(triangle), : len(triangle)] = triangle
    grown[len(triangle) :] = rows
    return grown
