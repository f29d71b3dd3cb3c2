"""A gain that is optimal on the smooth arcs, and pulls every other state onto them.

Any motion costs the least cost plus ∫ ½‖y‖², for an output y = `law` (x, u). Smooth arcs keep
y = 0. A part of y that shows a control only in its q-th derivative is made to obey
(d/dt + bandwidth)^q y = 0, so what it adds to the cost falls as 1 / bandwidth.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from singlq.core.control.decisions import Decided
from singlq.core.control.optimum import Optimum
from singlq.core.control.riccati import solve_riccati
from singlq.core.linalg.matrices import Array
from singlq.core.linalg.subspace import null_space
from singlq.core.structure.chains import orthonormal_rows, reduced_against, walk

# The default bandwidth is this many times the fastest pole of the plant and of its smooth arcs.
SEPARATION = 10.0


class Feedback:
    """All is in balanced units, and gains have the sign of u = Kx.

    The orthonormal rows `off_arcs` vanish on the states from which no impulse is needed.
    """

    def __init__(self, decided: Decided, optimum: Optimum):
        self._A, self._B = decided.matrices["A"], decided.matrices["B"]
        self._decided, self._optimum, part = decided, optimum, optimum.part
        self.law = part.controls + self._on_states(part.B.T @ optimum.part_cost)
        self.off_arcs, self._fixed, self._free, self._steering = zero_output_gains(
            decided, self.law, part.jumps
        )

    @property
    def smooth_gain(self) -> Array:
        """A gain that is right on the smooth arcs, and does nothing to reach them."""
        return np.asarray(self._fixed + self._steering)

    def steer_as(self, gain: Array) -> None:
        """Take the free controls from another gain, if the smooth arcs then come to rest."""
        steering, arcs = self._free @ self._free.T @ gain, null_space(self.constraints)
        loop = arcs.T @ (self._A + self._B @ (self._fixed + steering)) @ arcs
        if np.all(np.linalg.eigvals(loop).real < 0):
            self._steering = steering

    @property
    def is_attained(self) -> bool:
        """Whether one gain has the least cost from every state, so that no bandwidth is needed."""
        return not (len(self.off_arcs) or self._optimum.marginal.size)

    @cached_property
    def constraints(self) -> Array:
        """Orthonormal rows that vanish on the states from which a smooth arc comes to rest."""
        marginal = orthonormal_rows(reduced_against(self.marginal_rows, self.off_arcs))[0]
        return np.vstack([self.off_arcs, marginal])

    @property
    def marginal_rows(self) -> Array:
        """Rows that give the modes that the optimum leaves on the axis. No impulse moves them."""
        return np.asarray(self._marginal_coordinates @ self._optimum.part.states)

    @cached_property
    def rates(self) -> tuple[float, float]:
        """Those of the slowest and the fastest motion that the plant or its arcs have."""
        poles, plant = self._optimum.poles, np.abs(np.linalg.eigvals(self._A))
        fastest = max(np.abs(poles).max(initial=0), plant.max())
        if fastest < 1e-4 and not len(poles):  # integrators, whose eigenvalues are only rounding
            fastest = 1.0
        return float(np.abs(poles).min(initial=fastest)), float(fastest)

    def gain(self, bandwidth: float) -> Array:
        law = self.law
        if self._optimum.marginal.size:
            # These modes cost nothing until they are moved, so they are moved gently.
            slowest, fastest = self.rates
            law = law + self._on_states(self._damping(slowest * min(1, fastest / bandwidth)))
        _, fixing_x, fixing_u = _walk(self._decided, law, bandwidth, None)
        return np.asarray(self._steering - fixing_u.T @ fixing_x)

    def _on_states(self, rows: Array) -> Array:
        return np.pad(rows @ self._optimum.part.states, ((0, 0), (0, self._B.shape[1])))

    @cached_property
    def _marginal_coordinates(self) -> Array:
        """Rows over the regular part that give its marginal modes, and vanish on the others."""
        modes, loop = self._optimum.marginal, self._optimum.part_loop
        rest = null_space(modes.T)
        if not (modes.size and rest.size):
            return modes.T
        coupling = linalg.solve_sylvester(
            modes.T @ loop @ modes, -rest.T @ loop @ rest, modes.T @ loop @ rest
        )
        return np.asarray(modes.T + coupling @ rest.T)

    def _damping(self, rate: float) -> Array:
        """The gain on the regular part that moves each marginal pole left by `rate`."""
        rows = self._marginal_coordinates
        drift = rows @ self._optimum.part_loop @ self._optimum.marginal
        drive = rows @ self._optimum.part.B
        # With no weight on the states, the optimum mirrors each unstable pole.
        found = solve_riccati(drift + rate / 2 * np.eye(len(rows)), drive, np.zeros_like(drift))
        return drive.T @ found.P @ rows if found else np.zeros((drive.shape[1], rows.shape[1]))


def zero_output_gains(
    decided: Decided, law: Array, jumps: Array
) -> tuple[Array, Array, Array, Array]:
    """How to keep y = `law` (x, u) at zero, given the rows `jumps` that span W.

    Returns rows that vanish on the states where that can be done, the gain that does it, columns
    that span the free controls, and their gain. With that they steady the states that they steer
    unseen, under unit weights.
    """
    A, B = decided.matrices["A"], decided.matrices["B"]
    off_arcs, fixing_x, fixing_u = _walk(decided, law, 0.0, A[:0])
    fixed, free = -fixing_u.T @ fixing_x, null_space(fixing_u)
    steering = np.zeros_like(fixed)
    if sum(decided.chains.reaches):
        unseen = null_space(off_arcs @ jumps.T).T @ jumps
        drift, drive = unseen @ (A + B @ fixed) @ unseen.T, unseen @ B @ free
        # With no solution, the check of the closed loop says so.
        if found := solve_riccati(drift, drive, np.eye(len(drift))):
            steering = -free @ drive.T @ found.P @ unseen
    return off_arcs, fixed, free, steering


def _walk(
    decided: Decided, law: Array, shift: float, modulo: Array | None
) -> tuple[Array, Array, Array]:
    A, B = decided.matrices["A"], decided.matrices["B"]
    return walk(
        law[:, : len(A)],
        law[:, len(A) :],
        lambda rows: (rows @ A + shift * rows, rows @ B),
        decided.chains.ranks(with_free=False),
        modulo,
    )
