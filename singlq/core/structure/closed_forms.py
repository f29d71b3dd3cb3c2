"""The paper's closed forms for the constraints (Theorem 2) and their sensitivity (section 4)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power

from singlq.core.linalg.matrices import Array, dense
from singlq.core.problem import Problem
from singlq.errors import InputError


class BlockErrors(NamedTuple):
    """Estimated relative changes, in the 2-norm, of the blocks σ, β and ρ."""

    sigma: float
    beta: float
    rho: float


def constraint_blocks(problem: Problem, step: int) -> tuple[Array, Array, Array]:
    """The blocks (σ, β, ρ) of the constraint σx + βp + ρu = 0 after `step` − 1 differentiations.

    They are the constraints of `problem` as long as every earlier ρ is zero.

    >>> constraint_blocks(Problem(0, 2, 1), step=3)[2].tolist()
    [[4.0]]
    """
    if step < 1:
        raise InputError(f"step must be 1 or more, not {step}")
    A, B, Q, N = dense(problem.A), problem.B, dense(problem.Q), problem.N

    def beta(k: int) -> Array:
        return np.asarray(B.T @ matrix_power(-A.T, k - 1))

    def sigma(k: int) -> Array:
        through_cost = sum(beta(i) @ Q @ matrix_power(A, k - 1 - i) for i in range(1, k))
        return np.asarray(through_cost - N.T @ matrix_power(A, k - 1))

    rho = -problem.R if step == 1 else sigma(step - 1) @ B + beta(step - 1) @ N
    return sigma(step), beta(step), rho


def condition_estimates(problem: Problem, perturbed: Problem, step: int) -> BlockErrors:
    """The paper's first-order estimates of how `constraint_blocks` changes, for `step` ≥ 2.

    With e(X) = κ(X)‖δX‖/‖X‖ and k = `step`, they are e(A) + e(B) + (k−2)e(Q) + (k−1)e(N) for σ,
    (k−1)e(A) + e(B) for β, and (k−1)e(A) + e(B) + (k−2)e(Q) + e(N) for ρ. They are infinite where
    a singular matrix is perturbed, and they are not bounds: σ and ρ are sums that may cancel.

    >>> condition_estimates(Problem(1, 1, 1), Problem(1.25, 1, 1), step=3).beta
    0.5
    """
    if step < 2:
        raise InputError(f"the estimates start at step 2, not {step}")
    if (problem.n, problem.m) != (perturbed.n, perturbed.m):
        raise InputError(f"{problem} and {perturbed} differ in size")
    A, B, Q, N = (
        _amplified_change(dense(getattr(problem, name)), dense(getattr(perturbed, name)))
        for name in "ABQN"
    )
    cost = (step - 2) * Q if step > 2 else 0.0
    return BlockErrors(
        sigma=A + B + cost + (step - 1) * N,
        beta=(step - 1) * A + B,
        rho=(step - 1) * A + B + cost + N,
    )


def _amplified_change(matrix: Array, changed: Array) -> float:
    """κ(X)‖δX‖/‖X‖, which is ‖δX‖ over the smallest singular value of X."""
    if np.array_equal(matrix, changed):
        return 0.0
    with np.errstate(divide="ignore"):
        return float(np.linalg.norm(changed - matrix, 2) / np.linalg.norm(matrix, -2))
