"""What the staircase works on: first constraints, and a rule that differentiates constraints.

A constraint is a row (z, u): its part on the differentiated variables and on the controls.
A system is a stack, and so its rows have the shape (members, ..., rows, width).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from singlq.core.linalg.matrices import Array, Matrix, norm_bound
from singlq.core.linalg.stacks import Pick, Stack, contiguous, size_of, take, take_all, transposed

# Up to this many states, one product with [[A, 0], [Q, −Aᵀ]] is quicker than three with its parts.
_MOST_STATES_JOINED = 24


class Operator:
    """A stack of matrices, or one sparse matrix, that multiplies rows from the right."""

    def __init__(self, matrix: Matrix):
        self._matrix = matrix
        self._transposed = transposed(matrix)  # scipy builds a new object at every .T

    @cached_property
    def absolute(self) -> Operator:
        return Operator(abs(self._matrix))

    def apply(self, rows: Array) -> Array:
        shape = (*rows.shape[:-1], self._matrix.shape[-1])
        if rows.size == 0:
            return np.zeros(shape)
        flat = rows.reshape(len(rows), -1, rows.shape[-1])
        if sparse.issparse(self._matrix):
            # A sparse product comes out transposed, which would slow down every later step.
            return contiguous((self._transposed @ flat[0].T).T).reshape(shape)
        return np.asarray(flat @ self._matrix).reshape(shape)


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

    def norm_bound(self) -> Array:
        """For each member, a bound on how much differentiating a row can lengthen it."""

    def take(self, pick: Pick) -> System:
        """The system of some members."""

    def __len__(self) -> int:
        """The number of members."""


@dataclass
class Stairs:
    """The constraints that a pass found for members that took the same decisions: orthonormal
    ones without u, and ones that fix controls."""

    members: Array
    without_u: Array
    fixing_z: Array
    fixing_u: Array
    counts: tuple[tuple[int, int], ...]  # of each kind, after each step
    margin: Array
    closest: Array  # the decision with the least margin: twice its step, plus its question

    @property
    def codims(self) -> tuple[int, ...]:
        return tuple(sorted({sum(pair) for pair in self.counts} - {0}))

    @property
    def free_controls(self) -> int:
        return int(self.fixing_u.shape[2] - self.fixing_u.shape[1])

    def take(self, pick: Pick) -> Stairs:
        rows = (take(rows, pick) for rows in (self.without_u, self.fixing_z, self.fixing_u))
        without_u, z, u = rows
        margin, closest = take(self.margin, pick), take(self.closest, pick)
        return Stairs(take(self.members, pick), without_u, z, u, self.counts, margin, closest)


class Form(System, Protocol):
    """A system that is made of the matrices of linear-quadratic problems."""

    stack: Stack

    def __init__(self, stack: Stack): ...

    @staticmethod
    def outcome(stairs: Stairs, stack: Stack) -> tuple[tuple[int, ...], int]:
        """The codims and free controls that these stairs mean for the problems."""

    def __len__(self) -> int:
        return size_of(self.stack)

    def take(self, pick: Pick) -> Self:
        return self if pick is None else type(self)(take_all(self.stack, pick))


class Pontryagin(Form):
    """0 = −Nᵀx + Bᵀp − Ru, and (σ, β) ↦ (σA + βQ, −βAᵀ, σB + βN), from weights or factors."""

    def __init__(self, stack: Stack):
        self.stack = stack
        self._n = stack["B"].shape[1]
        self._of = {name: Operator(matrix) for name, matrix in stack.items()}
        self._Ct = Operator(transposed(stack["C"])) if "C" in stack else None

    @staticmethod
    def outcome(stairs: Stairs, stack: Stack) -> tuple[tuple[int, ...], int]:
        return stairs.codims, stairs.free_controls

    def first_z(self, arithmetic: Arithmetic) -> Array:
        beta = arithmetic.rows(contiguous(self.stack["B"].mT))
        return np.concatenate([self._first(arithmetic, "N", "C"), beta], axis=-1)

    def first_u(self, arithmetic: Arithmetic) -> Array:
        return self._first(arithmetic, "R", "D")

    def next_z(self, z: Array, arithmetic: Arithmetic) -> Array:
        if self._Ct is None and self._n <= _MOST_STATES_JOINED:
            return arithmetic.times(z, self._hamiltonian)
        beta = arithmetic.times(z[..., self._n :], self._minus_At)
        return np.concatenate([self._next(z, arithmetic, "A", "Q", "C"), beta], axis=-1)

    def next_u(self, z: Array, arithmetic: Arithmetic) -> Array:
        return self._next(z, arithmetic, "B", "N", "D")

    def norm_bound(self) -> Array:
        norm = {name: norm_bound(matrix) for name, matrix in self.stack.items()}
        cost = norm["Q"] + norm["N"] if self._Ct is None else norm["C"] * (norm["C"] + norm["D"])
        return np.asarray(norm["A"] + norm["B"] + cost)

    @cached_property
    def _minus_At(self) -> Operator:
        return Operator(-transposed(self.stack["A"]))

    @cached_property
    def _hamiltonian(self) -> Operator:
        n, A = self._n, self.stack["A"]
        H = np.zeros((len(A), 2 * n, 2 * n))
        H[:, :n, :n], H[:, n:, :n], H[:, n:, n:] = A, self.stack["Q"], -A.mT
        return Operator(H)

    def _first(self, arithmetic: Arithmetic, weight: str, factor: str) -> Array:
        given = self.stack[weight if self._Ct is None else "D"]
        rows = arithmetic.rows(np.negative(given.mT, order="C"))
        return rows if self._Ct is None else arithmetic.times(rows, self._of[factor])

    def _next(
        self, z: Array, arithmetic: Arithmetic, drive: str, weight: str, factor: str
    ) -> Array:
        sigma, beta = z[..., : self._n], z[..., self._n :]
        if self._Ct is None:
            cost = arithmetic.times(beta, self._of[weight])
        else:
            cost = arithmetic.times(arithmetic.times(beta, self._Ct), self._of[factor])
        return np.asarray(arithmetic.times(sigma, self._of[drive]) + cost)
