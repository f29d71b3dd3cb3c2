"""What the staircase works on: first constraints, and a rule that differentiates constraints.

A constraint is a row (z, u): its part on the differentiated variables and on the controls.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from singlq.core.matrices import Array, Matrix, dense, norm_bound


class Operator:
    """A dense or sparse matrix that multiplies stacks of rows from the right."""

    def __init__(self, matrix: Matrix):
        self._matrix = matrix
        self._transposed = matrix.T  # scipy builds a new object at every .T

    @cached_property
    def absolute(self) -> Operator:
        return Operator(abs(self._matrix))

    def apply(self, rows: Array) -> Array:
        flat = rows.reshape(-1, rows.shape[-1]) if rows.shape[-1] else rows
        is_sparse = sparse.issparse(self._matrix)
        product = (self._transposed @ flat.T).T if is_sparse else flat @ self._matrix
        # A sparse product comes out transposed, which would slow down every later step.
        return np.ascontiguousarray(product).reshape(*rows.shape[:-1], self._matrix.shape[1])


class Arithmetic(Protocol):
    """How rows are computed: plainly, by magnitudes, or with their rounding errors."""

    def rows(self, data: Array) -> Array: ...

    def times(self, rows: Array, operator: Operator) -> Array: ...


class System(Protocol):
    """Constraints come as a pair of functions so that either part can be had alone."""

    def first_z(self, arithmetic: Arithmetic) -> Array: ...

    def first_u(self, arithmetic: Arithmetic) -> Array: ...

    def next_z(self, z: Array, arithmetic: Arithmetic) -> Array: ...

    def next_u(self, z: Array, arithmetic: Arithmetic) -> Array: ...

    def norm_bound(self) -> float:
        """A bound on how much differentiating a row can lengthen it."""


@dataclass
class Stairs:
    """The constraints that a pass found: orthonormal ones without u, and ones that fix controls."""

    without_u: Array
    fixing_z: Array
    fixing_u: Array
    counts: list[tuple[int, int]]  # of each kind, after each step
    margin: float
    closest: str  # the decision that had the least margin

    @property
    def codims(self) -> list[int]:
        return sorted({sum(pair) for pair in self.counts} - {0})


class Pontryagin:
    """0 = −Nᵀx + Bᵀp − Ru, and (σ, β) ↦ (σA + βQ, −βAᵀ, σB + βN), from weights or factors."""

    def __init__(self, matrices: dict[str, Matrix]):
        self._matrices = matrices
        self._n = matrices["A"].shape[0]
        self._of = {name: Operator(matrix) for name, matrix in matrices.items()}
        self._minus_At = Operator(-matrices["A"].T)
        self._Ct = Operator(matrices["C"].T) if "C" in matrices else None

    def first_z(self, arithmetic: Arithmetic) -> Array:
        beta = arithmetic.rows(dense(self._matrices["B"]).T)
        return np.concatenate([self._first(arithmetic, "N", "C"), beta], axis=-1)

    def first_u(self, arithmetic: Arithmetic) -> Array:
        return self._first(arithmetic, "R", "D")

    def next_z(self, z: Array, arithmetic: Arithmetic) -> Array:
        beta = arithmetic.times(z[..., self._n :], self._minus_At)
        return np.concatenate([self._next(z, arithmetic, "A", "Q", "C"), beta], axis=-1)

    def next_u(self, z: Array, arithmetic: Arithmetic) -> Array:
        return self._next(z, arithmetic, "B", "N", "D")

    def norm_bound(self) -> float:
        norm = {name: norm_bound(matrix) for name, matrix in self._matrices.items()}
        cost = norm["Q"] + norm["N"] if self._Ct is None else norm["C"] * (norm["C"] + norm["D"])
        return norm["A"] + norm["B"] + cost

    def _first(self, arithmetic: Arithmetic, weight: str, factor: str) -> Array:
        if self._Ct is None:
            return arithmetic.rows(-dense(self._matrices[weight]).T)
        return arithmetic.times(arithmetic.rows(-dense(self._matrices["D"]).T), self._of[factor])

    def _next(
        self, z: Array, arithmetic: Arithmetic, drive: str, weight: str, factor: str
    ) -> Array:
        sigma, beta = z[..., : self._n], z[..., self._n :]
        if self._Ct is None:
            cost = arithmetic.times(beta, self._of[weight])
        else:
            cost = arithmetic.times(arithmetic.times(beta, self._Ct), self._of[factor])
        return np.asarray(arithmetic.times(sigma, self._of[drive]) + cost)
