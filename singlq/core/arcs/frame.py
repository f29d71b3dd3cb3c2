"""M∞ in units that suit eigenvalues, which ask more of a scaling than ranks do."""

from __future__ import annotations

import numpy as np

from singlq.core.control.lyapunov import balancing
from singlq.core.linalg.matrices import Array, dense
from singlq.core.linalg.subspace import Subspace, null_space, orthonormal_columns
from singlq.core.problem import Problem
from singlq.core.structure.plant_pencil import examine_in_units
from singlq.core.structure.result import Structure
from singlq.core.structure.staircase.balance import (
    ROUNDING_LEVEL,
    Matrices,
    Units,
    balance,
    normalise,
)
from singlq.core.structure.staircase.method import solve_in_units


class Frame:
    """Every matrix here acts on (x, p, u) / `units`; z is (x, p).

    Attributes
    ----------
    method, tol : how the ranks were decided
    velocity : [H, G], which gives ż
    on_z, phase_basis : orthonormal constraints without u, and their null space
    feedback, free : u = `feedback` z + `free` v on M∞, for any v
    points : an orthonormal basis of the part of M∞ with v = 0
    """

    def __init__(
        self,
        problem: Problem,
        structure: Structure,
        method: str,
        tol: float | None,
        units: Units | None = None,
    ):
        self.method, self.subspace = method, _rebalanced(problem, structure, method, tol, units)
        self.units, self.tol = self.subspace.units, None if method == "exact" else tol
        rows, phase = self.subspace.balanced_constraints, 2 * problem.n
        self.velocity = pontryagin_matrix(problem)[:phase] * self.units / self.units[:phase, None]
        # Both methods list the constraints without u first.
        on_z, fixing = np.split(rows, [structure.codim - problem.m + structure.free_controls])
        self.on_z = orthonormal_columns(on_z[:, :phase].T).T
        self.phase_basis = null_space(self.on_z)
        self.free = null_space(fixing[:, phase:])
        span, triangle = np.linalg.qr(fixing[:, phase:].T)
        self.feedback = -span @ np.linalg.solve(triangle.T, fixing[:, :phase])
        self.points = null_space(np.vstack([rows, np.pad(self.free.T, ((0, 0), (phase, 0)))]))


def pontryagin_matrix(problem: Problem) -> Array:
    """The matrix that takes (x, p, u) to (ẋ, ṗ, ∂H/∂u)."""
    A, B, Q, N = dense(problem.A), problem.B, dense(problem.Q), problem.N
    return np.block([[A, np.zeros_like(A), B], [Q, -A.T, N], [-N.T, B.T, -problem.R]])


def _rebalanced(
    problem: Problem, structure: Structure, method: str, tol: float | None, units: Units | None
) -> Subspace:
    given = {name: dense(matrix) for name, matrix in problem.matrices.items()}
    if units is None:
        rough, first = balance(given, tol or ROUNDING_LEVEL)
        units = first.followed_by(_balance_norms(rough))
    matrices = units.convert_all(given)
    if method == "exact":  # each entry of its rows is accurate, so any units will do
        rows = structure.constraints * units.of_coordinates()
        return Subspace(rows / np.abs(rows).max(axis=1, keepdims=True), units.of_coordinates())
    if tol is None and "C" in matrices:
        again = examine_in_units(matrices, units).structure()
    else:
        again = solve_in_units(matrices, units, tol)
    agrees = (again.codims, again.free_controls) == (structure.codims, structure.free_controls)
    return again if agrees else structure


def _balance_norms(matrices: Matrices) -> Units:
    """Equalise the norms of rows and columns, as nearly as units that stay LQ can."""
    problem = (Problem.from_output if "C" in matrices else Problem)(**matrices)
    sizes = np.abs(pontryagin_matrix(problem))
    np.fill_diagonal(sizes, 0)
    scales = balancing(sizes)
    x, p, u = np.split(np.log2(scales), [problem.n, 2 * problem.n])
    states, controls = (np.rint(e).astype(int) for e in ((x - p) / 2, u - np.mean(x + p) / 2))
    units = Units(states, controls, 0, 0)
    return units.followed_by(normalise(units.convert_all(matrices))[1])
