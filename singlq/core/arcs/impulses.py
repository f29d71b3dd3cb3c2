"""The jumps of the state that a convex cost gives for nothing, and the impulses that make them."""

from __future__ import annotations

import numpy as np

from singlq.core.arcs.image import ZERO_BELOW, Image
from singlq.core.control.decisions import Decided
from singlq.core.control.deflation import free_jumps
from singlq.core.linalg.matrices import Array, column_norms
from singlq.core.linalg.subspace import orthonormal_columns


class Impulses:
    """The columns of `reach` span W, the free jumps. Arguments are in the user's units."""

    def __init__(self, decided: Decided):
        self._matrices, self._units = decided.matrices, decided.units
        self._states = np.exp2(decided.units.states)
        self.reach = free_jumps(decided.matrices, decided.chains)[0].T
        # How many controls the cost has seen, and how many states jump, before each derivative.
        self._seen, self._reached = np.cumsum([(0, 0), *decided.chains.ranks(True)], axis=0).T
        self.doubt = decided.doubt

    def directions(self, units: Array) -> Array:
        """Orthonormal columns that span W, for states in other units."""
        return orthonormal_columns(self.reach * (self._states / units)[:, None])

    def onto(self, rows: Array, x: Array) -> Array:
        """The shortest jump from x after which independent, balanced `rows` vanish."""
        along = np.linalg.lstsq(rows @ self.reach, -rows @ (x / self._states), rcond=0)[0]
        return np.asarray(self._states * (self.reach @ along))

    def last_jump(self, factor: Array) -> tuple[Array, Array]:
        """For a terminal cost ½‖Gx‖²: the J of the best jump Jx, and the G of what it leaves."""
        factor = factor * self._states
        seen = Image(factor / column_norms(factor.T)[:, None] @ self.reach, np.ones(len(factor)))
        if seen.is_doubtful:
            self.doubt = self.doubt or "rounding decides which jumps the terminal cost sees"
        useful = self.reach @ seen.coimage
        basis, triangle = np.linalg.qr(factor @ useful, mode="complete")
        along, left = np.split(basis.T @ factor, [seen.rank])
        jump = -useful @ np.linalg.solve(triangle[: seen.rank], along)
        return self._states[:, None] * jump / self._states, left / self._states

    def weights(self, jump: Array) -> Array:
        """Rows aₖ such that u = Σ aₖ δ⁽ᵏ⁾ makes this jump, and no impulse shows in Cx + Du.

        If x has the part Σ ξₖ δ⁽ᵏ⁾, then Aξₖ + Baₖ = ξₖ₋₁ and Cξₖ + Daₖ = 0, where ξ₋₁ is the jump.
        """
        A, B, C, D = (self._matrices[name] for name in "ABCD")
        weights, target = np.zeros((len(self._reached) - 2, B.shape[1])), jump / self._states
        along = np.abs(self.reach.T @ target)
        needed = np.flatnonzero(along > ZERO_BELOW / 100 * along.max(initial=0))
        depth = int(np.searchsorted(self._reached, needed[-1], side="right")) if needed.size else 0
        for derivative, level in enumerate(range(depth, 0, -1)):
            lower = self.reach[:, : self._reached[level - 1]]
            left, values, right = np.linalg.svd(np.block([[A @ lower, B], [C @ lower, D]]))
            rank = self._reached[level] + self._seen[level]
            found = right[:rank].T @ (left[: len(A), :rank].T @ target / values[:rank])
            below, control = np.split(found, [lower.shape[1]])
            exponents = self._units.controls + self._units.time * (derivative + 1)
            weights[derivative], target = np.ldexp(control, exponents), lower @ below
        return weights
