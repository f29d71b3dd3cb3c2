"""Modes that keep a Riccati equation from having a stabilising solution.

A computed eigenvalue only suggests where to look, as far as its own error allows. A singular
value decides. Each `level` is the size of the errors in the matrices beside it.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import linalg

from singlq.core.control.riccati import hamiltonian
from singlq.core.linalg.matrices import Array
from singlq.core.linalg.subspace import null_space
from singlq.core.structure.chains import orthonormal_rows

# Rounding spreads a multiple eigenvalue, but not by more than this share of the norm.
WIDEST_CLUSTER = 1e-2
# An eigenvector is accurate to about the root of `level`, at worst.
CLEARLY = 1e-6


def unseen_modes(A: Array, C: Array, level: float, unstable_too: bool = False) -> Array:
    """Orthonormal columns that span the modes on the imaginary axis that C does not see."""
    found, rest = np.empty((len(A), 0)), np.eye(len(A))
    while len(A):
        kernels = (_kernel(A, C, value, level) for value in _suspects(A, C, level, unstable_too))
        new = next((kernel for kernel in kernels if kernel.size), None)
        if new is None:
            break
        others = null_space(new.T)
        found, rest = np.hstack([found, rest @ new]), rest @ others
        A, C = others.T @ A @ others, C @ others
    return found


def costless_modes(A: Array, B: Array, Q: Array, level: float) -> tuple[Array, Array]:
    """The same for an indefinite Q, with a symmetric matrix that agrees with P on those modes.

    They are the first half of each Jordan chain that the Hamiltonian has on the axis.
    """
    found, rest, known = np.empty((len(A), 0)), np.eye(len(A)), np.zeros_like(A)
    while pair := _neutral_eigenvectors(A, B, Q, level):
        new, shift = pair
        others = null_space(new.T)
        found, known = np.hstack([found, rest @ new]), known + rest @ shift @ rest.T
        A, Q = less_known_cost(A, B, Q, shift)
        A, B, Q, rest = others.T @ A @ others, others.T @ B, others.T @ Q @ others, rest @ others
    return found, known


def less_known_cost(A: Array, B: Array, Q: Array, known: Array) -> tuple[Array, Array]:
    """A and Q of the Riccati equation for P − known."""
    gain, product = B.T @ known, known @ A
    return A - B @ gain, Q + product + product.T - gain.T @ gain


def symmetric_with(columns: Array, images: Array) -> Array | None:
    """The least symmetric matrix that takes orthonormal columns to their images, if one does."""
    inner = columns.T @ images
    if np.abs(inner - inner.T).max(initial=0) > CLEARLY * max(1, np.abs(images).max(initial=0)):
        return None
    half = (images - columns @ inner / 2) @ columns.T
    return np.asarray(half + half.T)


def gainful_frequency(A: Array, B: Array, Q: Array, level: float) -> tuple[float, float] | None:
    """A frequency at which some oscillation has a negative cost, and the next at which that ends.

    The sign of the Popov function can change only at the Hamiltonian's eigenvalues on the axis.
    """
    n, m = B.shape
    H = hamiltonian(A, B @ B.T, Q)
    edges = sorted({value.imag for value in _suspects(H, H[:0], level, False)}) if n else []
    weight = linalg.block_diag(Q, np.eye(m))
    for low, high in pairwise(edges):
        middle = (low + high) / 2
        motions = linalg.svd(np.hstack([A - 1j * middle * np.eye(n), B]))[2][n:]
        if np.linalg.eigvalsh(motions @ weight @ motions.conj().T).min(initial=0) < -10 * level:
            return float(middle), float(high)
    return None


def _neutral_eigenvectors(A: Array, B: Array, Q: Array, level: float) -> tuple[Array, Array] | None:
    H = hamiltonian(A, B @ B.T, Q)
    for value in _suspects(H, H[:0], level, False) if len(A) else ():
        x, p = np.split(_kernel(H, H[:0], value, level), 2)
        if x.size and x.shape[1] <= len(x) and linalg.svdvals(x)[-1] > CLEARLY:
            rows, mixing = orthonormal_rows(x.T)
            if (shift := symmetric_with(rows.T, p @ mixing.T)) is not None:
                return rows.T, shift
    return None


def _suspects(A: Array, C: Array, level: float, unstable_too: bool) -> list[complex]:
    """0, and the points that may be eigenvalues on the axis (or to its right) and unseen by C."""
    values, left, right = linalg.eig(A, left=True, check_finite=False)
    size = float(np.linalg.norm(A, 1))
    sensitivity = np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), 1e-100)
    errors = np.minimum(level / sensitivity, WIDEST_CLUSTER * size + level)
    near = np.abs(values - values[:, None]) <= 2 * np.minimum(errors, errors[:, None])
    # The mean of a cluster is far more accurate than its members.
    means = near @ values / near.sum(axis=1)
    seen = (near.sum(axis=1) == 1) & (np.linalg.norm(C @ right, axis=0) > 1e6 * errors)
    suspects = [0j]
    for points in means, values:
        offered = ~seen & (points.imag >= 0)
        suspects += list(1j * points[offered & (np.abs(points.real) <= errors)].imag)
        suspects += list(points[offered & (points.real > 0)]) if unstable_too else []
    return list(dict.fromkeys(suspects))


def _kernel(A: Array, C: Array, value: complex, level: float) -> Array:
    """Real orthonormal columns that span the eigenvectors for `value` that C does not see."""
    is_real = abs(value.imag) <= level
    shifted = A - (value.real if is_real else value) * np.eye(len(A))
    _, sizes, right = np.linalg.svd(np.vstack([shifted, C]), full_matrices=False)
    kernel = right[sizes <= level].T
    if is_real or not kernel.size:
        return np.asarray(kernel.real)
    return np.asarray(linalg.orth(np.hstack([kernel.real, kernel.imag]), rcond=CLEARLY))
