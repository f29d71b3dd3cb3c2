"""How a fixed feedback u = −Kx does on perturbed plants. Each argument is a stack, (k, ·, ·)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from singlq.core.linalg.matrices import Array

Matrices = Mapping[str, Array]  # A, B, Q, N, R or A, B, C, D

_MOST_STEPS = 100
_CONVERGED = 1e-10


def slowest_pole(plants: Matrices, K: Array) -> Array:
    """The largest real part of the eigenvalues of each A − BK."""
    return np.asarray(np.linalg.eigvals(plants["A"] - plants["B"] @ K).real.max(axis=-1))


def cost_excess(plants: Matrices, nominal: Matrices, K: Array, X: Array) -> Array:
    """tr X′ / tr X − 1, where K has the cost matrix X on `nominal` and X′ on `plants`.

    It is infinite where the loop is unstable, and NaN where it is too nearly so to tell. The
    equation is solved for X′ − X, so that a tiny excess is not lost in the rounding of X.
    """
    loop = plants["A"] - plants["B"] @ K
    change = {name: plants[name] - nominal[name] for name in plants}
    half = X @ (change["A"] - change["B"] @ K)
    if "C" in plants:
        output, more = nominal["C"] - nominal["D"] @ K, change["C"] - change["D"] @ K
        half = half + more.mT @ (output + more / 2)
    else:
        half = half + (change["Q"] + K.mT @ change["R"] @ K) / 2 - change["N"] @ K
    poles = np.linalg.eigvals(loop).astype(complex)
    stable = poles.real.max(axis=-1) < 0
    excess = np.full(len(loop), np.inf)
    excess[stable] = _trace_of_lyapunov(loop[stable], (half + half.mT)[stable], poles[stable])
    return np.asarray(excess / np.trace(X, axis1=-2, axis2=-1))


def _trace_of_lyapunov(A: Array, W: Array, poles: Array) -> Array:
    """tr X for AᵀX + XA + W = 0, by Newton's iteration for the sign of A, which needs only what
    NumPy can do to a stack. Each member stops by itself, so it does not depend on the others."""
    traces = np.full(len(A), np.nan)
    going = np.arange(len(A))
    for _ in range(_MOST_STEPS):
        if len(going) == 0:
            break
        sizes = np.abs(poles)
        scale = np.sqrt(sizes.max(axis=-1) * sizes.min(axis=-1))[:, None]
        poles = (poles / scale + scale / poles) / 2
        A, W = A / scale[..., None], W / scale[..., None]
        inverse = np.linalg.inv(A)
        A, W = (A + inverse) / 2, (W + inverse.mT @ W @ inverse) / 2
        done = np.abs(A + np.eye(A.shape[-1])).max(axis=(-2, -1)) < _CONVERGED
        traces[going[done]] = np.trace(W[done], axis1=-2, axis2=-1) / 2
        A, W, poles, going = A[~done], W[~done], poles[~done], going[~done]
    return traces
