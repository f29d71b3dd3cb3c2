"""The stabilising solution of AᵀP + PA + Q = PBBᵀP: a Schur form starts, and Newton finishes.

The Schur form alone is accurate only beside the norm of the Hamiltonian matrix. Newton's method
does not mind the size of the weights, and converges from any gain that stabilises.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from singlq.core.control.lyapunov import Lyapunov, balancing, real_schur
from singlq.core.linalg.compensated import split_product, two_sum
from singlq.core.linalg.matrices import EPS, Array

# Far from a slow pole, each of Newton's steps only halves the error.
MAX_STEPS = 200
CONVERGED, FAR = 1e-12, 1e-2  # as relative sizes of a step
# The quick solution stands if rounding cannot have moved it by more than this.
QUICK_ERROR = 1e-9
TINY = float(np.finfo(float).tiny)


@dataclass
class Solution:
    P: Array
    poles: Array
    error: float  # relative: the size of Newton's last step


def hamiltonian(A: Array, G: Array, Q: Array) -> Array:
    n = len(A)
    H = np.empty((2 * n, 2 * n))
    H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = A, -G, -Q, -A.T
    return H


def solve_quickly(A: Array, B: Array, Q: Array, Q_error: Array) -> Array | None:
    """P, if one step shows that it is well conditioned, with every pole clear of the axis.

    `Q_error` bounds the error in each entry of Q, in units of rounding.
    """
    scales = _state_scales(A, B, Q)
    both = scales * scales[:, None]
    A, B, Q = A * scales / scales[:, None], B / scales[:, None], Q * both
    P = _from_schur_form(A, B, Q)
    if P is None:
        return None
    gain = B.T @ P
    loop = Lyapunov(A - B @ gain)
    if not loop.is_stable:
        return None
    step = loop.cost(_residual(A, B, Q, P))
    rounding = EPS * ((Q_error * both).max() + (np.abs(P) @ np.abs(A)).max() + (gain**2).max())
    error = np.abs(step) + rounding * np.abs(loop.cost(np.eye(len(A))))
    P += step
    if all((error / by).max() < QUICK_ERROR * np.abs(P / by).max() for by in (1.0, both)):
        return np.asarray(P / both)
    return None


def solve_riccati(A: Array, B: Array, Q: Array) -> Solution | None:
    """The best solution found, or None if no gain was found that stabilises."""
    if not len(A):
        return Solution(A, np.empty(0, dtype=complex), 0.0)
    scales = _state_scales(A, B, Q)
    both = scales * scales[:, None]
    A, B, Q = A * scales / scales[:, None], B / scales[:, None], Q * both
    best = None
    for start in _starts(A, B, Q):
        found = None if start is None else _newton(A, B, Q, start)
        if found and (best is None or found.error < best.error):
            best = found
        if best and best.error < QUICK_ERROR:
            break
    return best and Solution(best.P / both, best.poles, best.error)


def _state_scales(A: Array, B: Array, Q: Array) -> Array:
    """Units of the states that balance the Hamiltonian matrix and keep its form."""
    scales = np.log2(balancing(hamiltonian(A, B @ B.T, Q)))
    return np.asarray(np.exp2(np.rint((scales[: len(A)] - scales[len(A) :]) / 2)))


def _starts(A: Array, B: Array, Q: Array) -> Iterator[Array | None]:
    if not Q.any():
        yield Q
    yield _from_schur_form(A, B, Q)
    if B.any():
        # Under a small Q an unstable mode has a huge P, unless the cost is measured by the control.
        rate, drive = np.abs(A).max() or 1.0, np.abs(B).max() ** 2
        cost_unit, fresh = rate / drive, np.eye(len(A)) * rate
        for extra in 0, 1e-8, 1e-4, 1:  # more weight moves slow poles away from their mirror images
            P = _from_schur_form(A, B * np.sqrt(cost_unit), Q / cost_unit + extra * fresh)
            yield None if P is None else P * cost_unit
        # An expensive control may be needed beside a cheap one. So make every control strong, find
        # a gain that stabilises, and start from the cost of that gain.
        sizes = np.abs(B).max(axis=0)
        boost = np.maximum(1, np.sqrt(rate) / np.where(sizes > 0, sizes, 1))
        if (P := _from_schur_form(A, B * boost, fresh)) is not None:
            gain = boost[:, None] * ((B * boost).T @ P)
            yield Lyapunov(A - B @ gain).cost(Q + gain.T @ gain)
    yield np.zeros_like(Q)


def _from_schur_form(A: Array, B: Array, Q: Array) -> Array | None:
    """By symmetry, just half of the Hamiltonian's eigenvalues are stable."""
    n = len(A)
    triangle, basis, values = real_schur(hamiltonian(A, B @ B.T, Q))
    _, basis, _, _, count, _, _, failed = lapack.dtrsen(values.real < 0, triangle, basis, job="N")
    if failed or count != n:
        return None
    *_, P, singular = lapack.dgesv(basis[:n, :n].T, basis[n:, :n].T)
    return None if singular or not np.abs(P).max() < 1e100 else np.asarray((P + P.T) / 2)


def _residual(A: Array, B: Array, Q: Array, P: Array) -> Array:
    product, gain = P @ A, B.T @ P
    return np.asarray(product + product.T + Q - gain.T @ gain)


def _accurate_residual(A: Array, B: Array, Q: Array, P: Array) -> Array:
    """The terms cancel, so each further digit of them is a further digit of P."""
    (product, product_rest), (gain, gain_rest) = split_product(P, A), split_product(B.T, P)
    gain, gain_rest = two_sum(gain, gain_rest)
    square, square_rest = split_product(gain.T, gain)
    half = product_rest - gain.T @ gain_rest
    total, rest = Q, half + half.T - square_rest
    for term in product, product.T, -square:
        total, error = two_sum(total, term)
        rest = rest + error
    return np.asarray(total + rest)


def _newton(A: Array, B: Array, Q: Array, P: Array) -> Solution | None:
    best, stalled = None, 0
    for _ in range(MAX_STEPS):
        closed = A - B @ (B.T @ P)
        if not (np.isfinite(closed).all() and (loop := Lyapunov(closed)).is_stable):
            break
        step = loop.cost(_accurate_residual(A, B, Q, P))
        if not np.abs(step).max() < 1e100:
            break
        # The gain may rest on entries of P that are far below the others.
        error = max(relative(step, P + step), relative(B @ (B.T @ step), closed))
        if error < CONVERGED:
            return Solution(P + step, loop.poles, error)
        if best is None or error < best.error or best.error > FAR:
            best, stalled = Solution(P, loop.poles, error), 0
        elif (stalled := stalled + 1) == 3:
            break
        P = P + step
    return best if best and best.error <= FAR else None


def relative(change: Array, value: Array) -> float:
    return float(np.abs(change).max(initial=0)) / max(float(np.abs(value).max(initial=0)), TINY)
