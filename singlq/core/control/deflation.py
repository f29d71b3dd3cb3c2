"""From a singular problem to a regular one with fewer states.

A control without weight can move some states at once, for nothing. Those states then act as
controls of the rest (Goh's transformation), and so on until every control has a weight.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from singlq.core.control.axis import CLEARLY, symmetric_with
from singlq.core.linalg.matrices import EPS, Array
from singlq.core.linalg.subspace import null_space
from singlq.core.structure.chains import Chains, walk
from singlq.core.structure.staircase.balance import Matrices
from singlq.errors import NoLeastCostError

FAST_GAINS = (
    "the cost is unbounded below: a large or fast enough control makes it as negative as you like"
)


@dataclass
class RegularPart:
    """ξ̇ = Aξ + Bv with the cost ½xᵀ `known` x + ∫ ½ξᵀQξ + ½vᵀv, which is the whole problem's.

    Attributes
    ----------
    C : a factor of Q = CᵀC, if the cost is convex
    states, controls : ξ = `states` x and v = `controls` (x, u)
    jumps : orthonormal rows that span the states that impulses reach, the lowest derivative first
    size : of the terms that made A and Q, to which their rounding errors are proportional
    """

    A: Array
    B: Array
    Q: Array
    C: Array | None
    states: Array
    controls: Array
    known: Array
    jumps: Array
    size: float

    def aligned(self) -> RegularPart:
        """The same in states along the controls, so that a cheap one makes few entries large."""
        basis, triangle, order = linalg.qr(self.B, pivoting=True)
        C = None if self.C is None else self.C @ basis
        return replace(
            self,
            A=basis.T @ self.A @ basis,
            B=triangle[:, np.argsort(order)],
            Q=basis.T @ self.Q @ basis if C is None else C.T @ C,
            C=C,
            states=basis.T @ self.states,
        )


def factors(Q: Array, N: Array, R: Array) -> tuple[Array, Array] | None:
    """C and D with ‖Cx + Du‖² for the cost, or None if that is not convex."""
    factor = factor_of(np.vstack([np.hstack([Q, N]), np.hstack([N.T, R])]))
    return None if factor is None else (factor[:, : len(Q)], factor[:, len(Q) :])


def factor_of(weights: Array) -> Array | None:
    """Independent rows F with FᵀF = weights, if that is positive semidefinite to rounding."""
    used = weights.diagonal() > 0
    if weights[~used].any():
        return None
    if not used.any():
        return weights[:0]
    # With a unit diagonal, a negative weight cannot hide behind a large one in other units.
    sizes = np.sqrt(weights.diagonal()[used])
    scaled, noise = weights[used][:, used] / sizes / sizes[:, None], 10 * EPS * len(sizes)
    triangle, order, rank, _ = linalg.lapack.dpstrf(scaled, tol=noise)
    rows = np.triu(triangle)[:rank, np.argsort(order)]
    if not np.abs(rows.T @ rows - scaled).max() <= 2 * noise:
        return None
    factor = np.zeros((rank, len(weights)))
    factor[:, used] = rows * (np.abs(rows) > 4 * EPS) * sizes
    return factor


def quotient(rows: Array) -> tuple[Array, Array]:
    """The map onto the states modulo the span of `rows`, and which coordinates it keeps.

    It eliminates coordinates, where a rotation would mix sizes and fill in exact zeros.
    """
    count, n = rows.shape
    if not count:
        return np.eye(n), np.arange(n)
    triangle, order = linalg.qr(rows, mode="r", pivoting=True)
    onto = np.empty((n - count, n))
    solved = linalg.solve_triangular(triangle[:, :count], triangle[:, count:])
    onto[:, order] = np.hstack([-solved.T, np.eye(n - count)])
    return onto, order[count:]


def free_jumps(matrices: Matrices, chains: Chains) -> tuple[Array, Array, Array]:
    """For a convex cost: `jumps`, and the rows of Bᵀ and Dᵀ for the controls that are left."""
    A, B, C, D = (matrices[name] for name in "ABCD")
    return walk(B.T, D.T, lambda z: (z @ A.T, z @ C.T), chains.ranks(with_free=True), A[:0])


def regular_part(matrices: Matrices, chains: Chains) -> RegularPart:
    return (_from_factors if "C" in matrices else _from_weights)(matrices, chains)


def _from_factors(matrices: Matrices, chains: Chains) -> RegularPart:
    A, C, D = (matrices[name] for name in "ACD")
    jumps, drive, outputs = free_jumps(matrices, chains)
    states, kept = quotient(jumps)
    B, cancelled = states @ drive.T, outputs @ C[:, kept]
    rest = null_space(outputs).T @ C[:, kept]
    return RegularPart(
        A=states @ A[:, kept] - B @ cancelled,
        B=B,
        Q=rest.T @ rest,
        C=rest,
        states=states,
        controls=outputs @ np.hstack([C, D]),
        known=np.zeros_like(A),
        jumps=jumps,
        size=_largest(A, np.abs(B) @ np.abs(cancelled)),
    )


def _from_weights(matrices: Matrices, chains: Chains) -> RegularPart:
    A, B, Q, N, R = (matrices[name] for name in "ABQNR")
    n, m = B.shape
    states, controls = np.eye(n), np.eye(m, n + m, n)
    known, jumps, rank, size = np.zeros((n, n)), A[:0], 0, _largest(A, Q)
    for fixed, going_on in chains.ranks(with_free=True):
        rank += fixed
        values, vectors = np.linalg.eigh(R)
        order = np.argsort(-np.abs(values))
        weights, (weighted, free) = values[order[:rank]], np.split(vectors[:, order], [rank], 1)
        left, sizes, right = np.linalg.svd(B @ free)
        cross = N @ free @ right.T
        # A control with no weight that moves no state must have no cross term, or the cost is
        # linear in it.
        moving = int(np.count_nonzero(sizes > 10 * EPS * _largest(B)))
        linear = moving < going_on or _largest(cross[:, going_on:]) > CLEARLY * max(size, 1)
        if linear or np.any(weights <= 0):
            raise NoLeastCostError(FAST_GAINS)
        B, N, R, controls = B @ weighted, N @ weighted, np.diag(weights), weighted.T @ controls
        if not going_on:
            break
        # The cost is bounded only if PB + N = 0 for these controls, which gives that part of P.
        moved, rest = np.split(left, [going_on], axis=1)
        shift = symmetric_with(moved, -cross[:, :going_on] / sizes[:going_on])
        if shift is None:
            raise NoLeastCostError(FAST_GAINS)
        known, jumps = known + states.T @ shift @ states, np.vstack([jumps, moved.T @ states])
        Q, N = Q + A.T @ shift + shift @ A, N + shift @ B
        size = max(size, _largest(shift) * size)
        R = np.block([[R, N.T @ moved], [moved.T @ N, moved.T @ Q @ moved]])
        B, N = rest.T @ np.hstack([B, A @ moved]), rest.T @ np.hstack([N, Q @ moved])
        controls = np.vstack([controls, np.pad(moved.T @ states, ((0, 0), (0, m)))])
        A, Q, states = rest.T @ A @ rest, rest.T @ Q @ rest, rest.T @ states
    roots = np.sqrt(weights)
    B, N = B / roots, N / roots
    return RegularPart(
        A=A - B @ N.T,
        B=B,
        Q=Q - N @ N.T,
        C=None,
        states=states,
        controls=roots[:, None] * controls + np.pad(N.T @ states, ((0, 0), (0, m))),
        known=known,
        jumps=jumps,
        size=max(size, _largest(B, N) ** 2),
    )


def _largest(*matrices: Array) -> float:
    return max(float(np.abs(matrix).max(initial=0)) for matrix in matrices)
