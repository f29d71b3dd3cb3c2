"""The jumps of the state that have a finite cost, and the impulses that make them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from singlq.core.arcs.image import ZERO_BELOW, Image
from singlq.core.control.decisions import Decided
from singlq.core.control.deflation import factor_of, free_jumps
from singlq.core.control.feedback import Feedback
from singlq.core.control.loop import users_cost
from singlq.core.control.optimum import beyond_control, find_optimum, not_stabilisable
from singlq.core.linalg.matrices import EPS, Array, column_norms
from singlq.core.linalg.subspace import orthonormal_columns
from singlq.errors import InputError, NoLeastCostError

# F − P counts as semidefinite if it is so to this share of the size of F and P.
NEGLIGIBLE = 1e-11


class Impulses:
    """The columns of `reach` span W, the free jumps. Arguments are in the user's units.

    A cost that is not convex becomes so when d(½xᵀPx)/dt is added to it, where P is its least cost.
    `convex` is the problem with that cost, and `storage` is that P, or zero if none is needed.
    """

    def __init__(self, decided: Decided):
        self.storage = np.zeros_like(decided.matrices["A"])
        if "C" not in decided.matrices:
            decided, self.storage = _made_convex(decided)
        self.convex, self._matrices, self._units = decided, decided.matrices, decided.units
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

    def cost(self, before: Array, after: Array) -> float:
        """That of a jump between these states."""
        return float((before - after) @ self.storage @ (before + after) / 2)

    def last_jump(self, terminal: Array) -> tuple[Array, Array]:
        """For the terminal weight F: the J of the best jump Jx, and the G such that the jump and
        the end together cost ½‖Gx‖² + ½xᵀ `storage` x."""
        factor = self._terminal_factor(terminal)
        seen = Image(factor / column_norms(factor.T)[:, None] @ self.reach, np.ones(len(factor)))
        if seen.is_doubtful:
            self.doubt = self.doubt or "rounding decides which jumps the terminal cost sees"
        useful = self.reach @ seen.coimage
        basis, triangle = np.linalg.qr(factor @ useful, mode="complete")
        along, left = np.split(basis.T @ factor, [seen.rank])
        jump = -useful @ np.linalg.solve(triangle[: seen.rank], along)
        return self._states[:, None] * jump / self._states, left / self._states

    def _terminal_factor(self, terminal: Array) -> Array:
        """Rows G, over balanced states, with GᵀG = F − `storage`."""
        if not self.storage.any():
            if (factor := factor_of(terminal)) is None:
                raise InputError(
                    "impulses need a convex cost: the terminal weight must be positive semidefinite"
                )
            return np.asarray(factor * self._states)
        F, P = (M * self._states * self._states[:, None] for M in (terminal, self.storage))
        values, vectors = np.linalg.eigh(F - P)
        noise = NEGLIGIBLE * np.abs(P).max() + 10 * len(F) * EPS * np.abs(F).max()
        if values[0] < -noise:
            raise InputError(
                "impulses need a convex cost. This one can be made so only if the terminal weight "
                "less the least cost P is positive semidefinite"
            )
        return np.asarray((vectors[:, values > noise] * np.sqrt(values[values > noise])).T)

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


def _made_convex(decided: Decided) -> tuple[Decided, Array]:
    """The problem with d(½xᵀPx)/dt added to its cost, and the least cost P in the user's units."""
    A, B = decided.matrices["A"], decided.matrices["B"]
    if (stuck := beyond_control(A, B)).size:
        raise NoLeastCostError(not_stabilisable(A, stuck, decided.units.time))
    optimum, doubt = find_optimum(decided)
    C, D = np.split(Feedback(decided, optimum).law, [len(A)], axis=1)
    convex = replace(decided, matrices={"A": A, "B": B, "C": C, "D": D}, doubt=doubt)
    return convex, users_cost(optimum.cost, decided.units)
