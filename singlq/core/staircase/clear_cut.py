"""A quick pass for problems in which no rank is anywhere near doubt.

It keeps a block only if it is well conditioned, far above a worst-case bound on the error. It
drops a block only if that is below `tol` or, without one, if rounding in the last product
explains every entry. Anything in between is left to the tracked pass.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from singlq.core.matrices import EPS, Array
from singlq.core.staircase.system import Arithmetic, Operator, Stairs, System
from singlq.core.staircase.tracked import SIGNAL_TO_NOISE
from singlq.core.structure import RELIABLE_MARGIN


class NotClearCut(Exception):
    """A decision needs the tracked pass."""


class _Plain:
    def rows(self, data: Array) -> Array:
        return data

    def times(self, rows: Array, operator: Operator) -> Array:
        return operator.apply(rows)


class _Magnitudes:
    def rows(self, data: Array) -> Array:
        return np.abs(data)

    def times(self, rows: Array, operator: Operator) -> Array:
        return operator.absolute.apply(np.abs(rows))


class ClearCutPass:
    """One run of the staircase on a balanced system, by Cholesky factorisations alone."""

    def __init__(self, system: System, tol: float | None):
        self._system = system
        self._tol = tol
        self._margin = np.inf

    def run(self) -> Stairs:
        system, plain = self._system, _Plain()
        make_u: Callable[[Arithmetic], Array] = system.first_u
        z, u = system.first_z(plain), make_u(plain)
        found, fixing_z, fixing_u = z[:0], z[:0], u[:0]
        growth = max(1.0, system.norm_bound())
        error = growth * EPS * np.sqrt(z.shape[1])
        counts: list[tuple[int, int]] = []
        while len(z):
            fixes = self._acting_rows(u, make_u)
            if fixes.any():
                fixing_z = np.vstack([fixing_z, z[fixes]])
                fixing_u = np.vstack([fixing_u, u[fixes]])
                whitener, _ = self._whitener(fixing_u, error)
                z, u = z[~fixes], u[~fixes]
            if self._tol and len(fixing_u) and u.any():
                # As in the tracked pass, only what no fixed control explains is dropped.
                z = z - u @ (whitener @ fixing_u).T @ whitener @ fixing_z
            if len(z):
                z, amplification = self._orthonormal(z, found, error)
                error *= growth * max(1.0, amplification)
                found = np.vstack([found, z])
            counts.append((len(found), len(fixing_u)))
            if len(z):
                make_u = partial(system.next_u, z)
                z, u = system.next_z(z, plain), make_u(plain)
        return Stairs(found, fixing_z, fixing_u, counts, self._margin, "")

    def _acting_rows(self, u: Array, make_u: Callable[[Arithmetic], Array]) -> Array:
        """Which rows have a u-part, once the others are shown to be negligible."""
        sizes = np.abs(u).max(axis=1, initial=0)
        acting = sizes > (self._tol or SIGNAL_TO_NOISE * EPS)
        if sizes[~acting].any():
            dropped = np.abs(u[~acting])
            if self._tol is None:
                rounding = EPS * make_u(_Magnitudes())[~acting]
                worst = (dropped / np.maximum(rounding, 1e-300)).max() / SIGNAL_TO_NOISE
            else:
                worst = np.linalg.norm(dropped) / self._tol
            self._clear(1 / max(float(worst), 1e-300))
        return np.asarray(acting)

    def _orthonormal(self, z: Array, found: Array, error: float) -> tuple[Array, float]:
        amplification = 1.0
        for _ in range(2):
            size = np.sqrt(np.einsum("ij,ij->i", z, z).max())
            if len(found):
                z = z - (z @ found.T) @ found
            whitener, inverse_norm = self._whitener(z, error)
            z = whitener @ z
            amplification *= inverse_norm
            if size * inverse_norm < 3 * np.sqrt(len(z)):  # little cancelled, so once is enough
                break
        return z, amplification

    def _whitener(self, rows: Array, error: float) -> tuple[Array, float]:
        """The matrix that makes `rows` orthonormal, and its Frobenius norm."""
        gram = rows @ rows.T
        factor, failed = linalg.lapack.dpotrf(gram, lower=1)
        if failed:
            raise NotClearCut
        inverse = linalg.lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        norm = float(np.linalg.norm(inverse))
        if not norm * np.sqrt(np.trace(gram)) < 1e6:  # the Gram matrix squares the condition
            raise NotClearCut
        self._clear(1 / norm / max(self._tol or 0, SIGNAL_TO_NOISE * error))
        return inverse, norm

    def _clear(self, margin: float) -> None:
        if margin < RELIABLE_MARGIN:
            raise NotClearCut
        self._margin = min(self._margin, margin)
