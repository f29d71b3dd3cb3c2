"""Lyapunov equations of one closed loop. LAPACK is called directly, as the matrices are small."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from singlq.core.linalg.matrices import Array


def balancing(matrix: Array) -> Array:
    """Powers of two d that give diag(d)⁻¹ · matrix · diag(d) rows and columns of like norms."""
    return np.asarray(lapack.dgebal(matrix, scale=1)[3])


def real_schur(matrix: Array) -> tuple[Array, Array, Array]:
    """The quasi-triangle, its orthogonal basis, and the eigenvalues in the triangle's order."""
    triangle, _, real, imaginary, basis, _, failed = lapack.dgees(lambda *_: 0, matrix)
    if failed:
        raise np.linalg.LinAlgError("the QR algorithm did not converge")
    return triangle, basis, real + 1j * imaginary


class Lyapunov:
    """The motion ẋ = Ax, whose `poles` are the eigenvalues of A."""

    def __init__(self, A: Array):
        scales = balancing(A)
        self._triangle, basis, self.poles = real_schur(A * scales / scales[:, None])
        self._to_schur, self._from_schur = basis * scales[:, None], basis / scales[:, None]

    @property
    def is_stable(self) -> bool:
        return bool(self.poles.real.max() < 0)

    def cost(self, weight: Array) -> Array:
        """The X with AᵀX + XA + weight = 0, so that xᵀXx is the integral of xᵀ weight x."""
        given = self._to_schur.T @ weight @ self._to_schur
        found, scale, perturbed = lapack.dtrsyl(self._triangle, self._triangle, -given, trana="T")
        found = self._by_columns(given) if perturbed else found / scale
        found = self._from_schur @ found @ self._from_schur.T
        return np.asarray((found + found.T) / 2)

    def _by_columns(self, weight: Array) -> Array:
        """LAPACK moves poles that are tiny beside the others; in a graded matrix they are right."""
        triangle, basis = linalg.rsf2csf(self._triangle, np.eye(len(weight)))
        found, adjoint = -basis.conj().T @ weight @ basis, triangle.conj().T
        for index, pole in enumerate(np.diag(triangle)):
            column = found[:, index] - found[:, :index] @ triangle[:index, index]
            shifted = adjoint + pole * np.eye(len(weight))
            found[:, index] = lapack.ztrtrs(shifted, column, lower=1)[0]
        return np.asarray((basis @ found @ basis.conj().T).real)
