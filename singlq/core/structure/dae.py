"""The constraint algorithm for a linear differential-algebraic equation E ẋ = F x."""

from __future__ import annotations

from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array, dense, finite_floats, real_entries, scaled, shaped
from singlq.core.linalg.stacks import Pick, take
from singlq.core.structure.methods import check_tolerance, warn_if_unreliable
from singlq.core.structure.result import Chain, first_difference
from singlq.core.structure.staircase.balance import ROUNDING_LEVEL, balance_pencil
from singlq.core.structure.staircase.method import single_staircase
from singlq.core.structure.staircase.system import Arithmetic


def dae_structure(E: Any, F: Any, tol: float | None = None) -> Chain:
    """Find the consistent initial conditions of E ẋ = F x.

    They are the limit of M₀ = ℝⁿ, Mₖ₊₁ = {x ∈ Mₖ : Fx ∈ E Mₖ}. E and F have one shape, and the
    pencil may be singular or rectangular. For a regular pencil, `steps` is its Kronecker index.
    `tol` is as for the method "staircase" of `solve`.

    >>> chain = dae_structure([[0, 1], [0, 0]], [[1, 0], [0, 1]])
    >>> chain.steps, chain.codim, chain.basis.shape
    (2, 2, (2, 0))
    """
    check_tolerance(tol)
    E = dense(finite_floats("E", shaped("E", real_entries("E", E), None, None, "")))
    rows, columns = E.shape
    F = dense(finite_floats("F", shaped("F", real_entries("F", F), rows, columns, "like E")))
    if E.size == 0:
        return Chain(np.empty((0, columns)), np.ones(columns), [], np.inf, None)
    chain = _chain(E, F, tol)
    cleaned = [M * (np.abs(M) > ROUNDING_LEVEL * np.abs(M).max()) for M in (E, F)]
    if tol is None and not np.array_equal(cleaned, [E, F]):
        second = _chain(cleaned[0], cleaned[1], None)
        if second.codims != chain.codims:
            second.dispute(
                f"step {first_difference(chain.codims, second.codims)} depends on entries at "
                f"rounding level, taken here as zeros: with them there are {chain.steps} steps and "
                f"codim {chain.codim}. Set them to zero, or rescale if they are data"
            )
            chain = second
    warn_if_unreliable(chain)
    return chain


def _chain(E: Array, F: Array, tol: float | None) -> Chain:
    of_E, of_F, columns = balance_pencil(E, F, tol or ROUNDING_LEVEL)
    system = _Velocities(scaled(E, of_E, columns)[None], scaled(F, of_F, columns)[None])
    stairs, doubt = single_staircase(system, tol)
    codims = sorted({on_x_alone for on_x_alone, _ in stairs.counts} - {0})
    return Chain(stairs.without_u[0], np.exp2(columns), codims, stairs.margin[0], doubt)


class _Velocities:
    """The equation as a control system, ẋ = u with the constraint Fx − Eu = 0."""

    def __init__(self, E: Array, F: Array):
        self._E, self._F = E, F

    def __len__(self) -> int:
        return len(self._E)

    def take(self, pick: Pick) -> _Velocities:
        return _Velocities(take(self._E, pick), take(self._F, pick))

    def first_z(self, arithmetic: Arithmetic) -> Array:
        return arithmetic.rows(self._F)

    def first_u(self, arithmetic: Arithmetic) -> Array:
        return arithmetic.rows(-self._E)

    def next_z(self, z: Array, arithmetic: Arithmetic) -> Array:
        return np.zeros_like(z)

    def next_u(self, z: Array, arithmetic: Arithmetic) -> Array:
        return z

    def norm_bound(self) -> Array:
        return np.ones(len(self))
