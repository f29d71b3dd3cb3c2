"""The Hamiltonian system on the subspace of consistent initial conditions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from singlq.core.arcs.frame import Frame, pontryagin_matrix
from singlq.core.arcs.image import NEAR, ZERO_BELOW, Image, as_point
from singlq.core.control.decisions import check_problem
from singlq.core.linalg.matrices import Array
from singlq.core.linalg.subspace import Subspace, orthonormal_columns
from singlq.core.problem import Problem
from singlq.core.structure.methods import default_structure, solve
from singlq.core.structure.result import Structure
from singlq.errors import InputError, warn_unreliable

MAX_GAIN = 1e12  # in balanced units


class Reduced:
    """The motion on M∞: w = `basis` ξ and ξ̇ = `dynamics` ξ + `gauge` v, for any v(t).

    w is (x, p, u), z is (x, p), and v are the rates of the free controls. All is in the user's
    units.
    """

    def __init__(self, problem: Problem, structure: Structure, frame: Frame):
        self.problem, self.structure, self.frame = problem, structure, frame
        self._phase, self._units, self._on_z = 2 * problem.n, frame.units, frame.on_z
        self._velocity = pontryagin_matrix(problem)[: self._phase]
        self._doubt: str | None = None
        if np.abs(frame.feedback).max(initial=0) > MAX_GAIN:
            self._doubt = (
                f"the feedback on M∞ has a gain of {np.abs(self.feedback).max():.0e}, which is so "
                "large for this plant that rounding swamps the dynamics"
            )
        if structure.free_controls:
            self._split_classes()
        else:  # only gauge freedom gives the form a kernel, so there is no rank to decide
            self._first, self._second = self._on_z[:0], self._on_z

    @property
    def doubt(self) -> str | None:
        """What the data or double precision leave unsettled, or None."""
        return self.structure.doubt or self._doubt

    @property
    def reliable(self) -> bool:
        return self.doubt is None

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span M∞."""
        # Under a large gain some directions are nearly all u. Each gets a column of its own, whose
        # tiny z is made to obey the constraints to its own size, or the z would not span the flow.
        basis, phase, m = self.frame.subspace.basis, self._phase, self.problem.m
        basis = basis @ np.linalg.svd(basis[phase:])[2].T
        normals = Subspace(self._on_z, self._units[:phase]).normals
        basis[:phase, :m] -= normals @ (normals.T @ basis[:phase, :m])
        return np.asarray(basis)

    @cached_property
    def free_directions(self) -> Array:
        """Orthonormal columns that span the controls that no constraint fixes."""
        return orthonormal_columns(self._units[self._phase :, None] * self.frame.free)

    @cached_property
    def feedback(self) -> Array:
        """K, with u = K (x, p) on M∞, plus any combination of `free_directions`."""
        of_z, of_u = np.split(self._units, [self._phase])
        K = of_u[:, None] * self.frame.feedback / of_z
        return np.asarray(K - self.free_directions @ (self.free_directions.T @ K))

    @cached_property
    def gauge(self) -> Array:
        return np.asarray(self.basis[self._phase :].T @ self.free_directions)

    @cached_property
    def dynamics(self) -> Array:
        # u̇ follows from ż, so it is enough to match ż, and no large gain multiplies its rounding.
        equations = np.vstack([self.basis[: self._phase], self.gauge.T])
        span, triangle = np.linalg.qr(equations)
        velocities = span[: self._phase].T @ (self._velocity @ self.basis)
        return np.asarray(linalg.solve_triangular(triangle, velocities))

    @cached_property
    def hamiltonian(self) -> Array:
        """The symmetric h with pᵀ(Ax + Bu) − ½xᵀQx − xᵀNu − ½uᵀRu = ½ ξᵀhξ."""
        # The derivative by u vanishes on M∞, which leaves that by z: Jᵀż.
        h = self.basis[: self._phase].T @ -symplectic_times(self._velocity @ self.basis)
        return np.asarray((h + h.T) / 2)

    @cached_property
    def form(self) -> Array:
        """The matrix of dx ∧ dp in ξ. It is singular just when there are free controls."""
        x, p = np.split(self.basis[: self._phase], 2)
        return np.asarray(x.T @ p - p.T @ x)

    @cached_property
    def first_class(self) -> Array:
        """The constraints on (x, p) whose Poisson brackets with all the others vanish."""
        return Subspace(self._first, self._units[: self._phase]).constraints

    @cached_property
    def second_class(self) -> Array:
        """The other constraints on (x, p), whose brackets make an invertible matrix."""
        return Subspace(self._second, self._units[: self._phase]).constraints

    @property
    def balanced_gauge_orbits(self) -> Array:
        """Orthonormal directions, in the frame's units, in which free controls can move z."""
        return symplectic_times(self._first.T)

    @cached_property
    def dirac_bracket(self) -> Array:
        """The matrix Π with {f, g} = ∇fᵀ Π ∇g, for functions of (x, p)."""
        flows = symplectic_times(self._second.T)
        correction = flows @ np.linalg.solve(self._second @ flows, flows.T)
        balanced = symplectic_times(np.eye(self._phase)) + (correction - correction.T) / 2
        of_z = self._units[: self._phase]
        # Each state's unit times its costate's is the same number.
        return np.asarray(of_z[:, None] * balanced * of_z / (of_z[0] * of_z[self.problem.n]))

    def project(self, w: Any) -> Array:
        """The point of M∞ nearest to w = (x, p, u)."""
        return np.asarray(self.basis @ (self.basis.T @ as_point("w", w, len(self._units))))

    def distance(self, w: Any) -> float:
        """The Euclidean distance of w = (x, p, u) from M∞."""
        return float(
            np.linalg.norm(self.frame.subspace.normals.T @ as_point("w", w, len(self._units)))
        )

    def contains(self, w: Any) -> bool:
        """Whether w = (x, p, u) is in M∞, to 1e-8 of its length."""
        return bool(self.distance(w) <= NEAR * np.linalg.norm(np.asarray(w, dtype=float)))

    def complete(self, x0: Any) -> Array:
        """A point (x0, p, u) of M∞. Where there are many, it is the one with a short costate.

        Raises NoArcError, with the distance, if no singular arc passes through x0.
        """
        n = self.problem.n
        x0 = as_point("x0", x0, n)
        states = Image(self.frame.phase_basis[:n], self._units[:n])
        states.require(
            x0, "no singular arc passes through the state x0", lambda: "An impulse would be needed"
        )
        if states.is_doubtful:
            warn_unreliable("double precision barely settles which states have a singular arc")
        costate = self.frame.phase_basis[n:] @ states.preimage(x0) * self._units[n : 2 * n]
        z = np.concatenate([x0, costate])
        return np.concatenate([z, self.feedback @ z])

    def _split_classes(self) -> None:
        left, values, _ = np.linalg.svd(self._on_z @ symplectic_times(self._on_z.T))
        rank = np.count_nonzero(values[1::2] > ZERO_BELOW) * 2  # they come in pairs
        self._second, self._first = np.split(left.T @ self._on_z, [rank])
        if np.any((values > ZERO_BELOW / 30) & (values < 1e-8)):
            self._doubt = "double precision does not settle which constraints are first class"

    def __repr__(self) -> str:
        dimension = len(self._units) - self.structure.codim
        free = self.structure.free_controls
        return f"Reduced(dimension={dimension}, free_controls={free}, reliable={self.reliable})"


def reduce(problem: Problem, method: str = "staircase", tol: float | None = None) -> Reduced:
    """The dynamics of `problem` on M∞, found by `solve` with "staircase" or "exact".

    >>> reduced = reduce(Problem([[0, 1], [0, 0]], [0, 1], np.eye(2)))
    >>> np.sort(np.linalg.eigvals(reduced.dynamics)).round(12).tolist()
    [-1.0, 1.0]
    """
    if method == "paper":
        raise InputError("method 'paper' can miss constraints; reduce with 'staircase' or 'exact'")
    check_problem(problem)
    structure = solve(problem, method, tol)
    reduced = Reduced(problem, structure, Frame(problem, structure, method, tol))
    if reduced.doubt and not structure.doubt:
        warn_unreliable(reduced.doubt)
    return reduced


def reduce_quietly(problem: Problem) -> Reduced:
    """For callers that warn of what their own result depends on."""
    check_problem(problem)
    structure = default_structure(problem)
    return Reduced(problem, structure, Frame(problem, structure, "staircase", None))


def symplectic_times(columns: Array) -> Array:
    """J times `columns`, where J = [[0, I], [−I, 0]]."""
    x, p = np.split(columns, 2)
    return np.vstack([p, -x])
