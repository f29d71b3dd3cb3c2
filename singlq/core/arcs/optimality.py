"""Whether the extremals of a problem are minima."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from singlq.core.arcs.reduction import Reduced, reduce_quietly
from singlq.core.control.deflation import factors
from singlq.core.linalg.matrices import EPS, Array, dense
from singlq.core.problem import Problem
from singlq.core.structure.chains import Chains
from singlq.errors import warn_unreliable

CLEAR_SIGN = 1e4  # times the rounding error of an eigenvalue


@dataclass(frozen=True)
class Optimality:
    """What is known about a problem's extremals.

    Attributes
    ----------
    convex : whether [[Q, N], [Nᵀ, R]] is positive semidefinite, to rounding. Every extremal is
        then a global minimum between its end states.
    legendre_clebsch : whether the generalised Legendre–Clebsch condition, with Goh's for several
        controls, holds. It is necessary for a minimum. None with free controls, where it does not
        apply, and where rounding hides a sign.
    orders : for each control direction, the q such that it first shows in derivative 2q of ∂H/∂u;
        0 is regular. A half means that Goh's condition fails. Empty with free controls.
    verdict : "minimum", "not a minimum" or "undecided"; an unreliable result is no minimum.
    """

    convex: bool
    legendre_clebsch: bool | None
    orders: tuple[float, ...]
    verdict: str

    def unless(self, doubt: str | None) -> Optimality:
        """The same for a result with this doubt, which is never called a minimum."""
        return replace(self, verdict="undecided") if doubt and self.verdict == "minimum" else self


def optimality(system: Problem | Reduced) -> Optimality:
    """Test a problem, or the result of `reduce`, for convexity and Legendre–Clebsch.

    >>> optimality(Problem([[0, 1], [0, 0]], [0, 1], [[1, 0], [0, -1]]))
    Optimality(convex=False, legendre_clebsch=False, orders=(1,), verdict='not a minimum')
    """
    reduced = system if isinstance(system, Reduced) else reduce_quietly(system)
    if reduced.doubt:
        warn_unreliable(reduced.doubt)
    return assess(reduced)


def assess(reduced: Reduced) -> Optimality:
    convex, holds = is_convex(reduced.problem), None
    orders: list[float] = []
    if not reduced.structure.free_controls:
        # Each constraint that does not fix a control has one successor.
        added = np.diff([0, *reduced.structure.codims, reduced.structure.codim])
        fixed = -np.diff(added)
        for derivative, count in enumerate(fixed):
            orders += [derivative / 2 if derivative % 2 else derivative // 2] * count
        holds = convex or (not fixed[1::2].any() and _goh_signs(reduced, fixed[::2]))
    verdict = "minimum" if convex else "not a minimum" if holds is False else "undecided"
    return Optimality(convex, holds, tuple(orders), verdict if reduced.reliable else "undecided")


def of_bounded_cost(convex: bool, chains: Chains) -> Optimality:
    """A cost that is bounded below meets every necessary condition."""
    holds, orders = (None, ()) if chains.reaches else (True, chains.orders)
    return Optimality(convex, holds, orders, "minimum" if convex else "undecided")


def is_convex(problem: Problem) -> bool:
    return problem.C is not None or factors(dense(problem.Q), problem.N, problem.R) is not None


def _goh_signs(reduced: Reduced, ranks: Array) -> bool | None:
    """Whether the weight of the controls of each order is positive, given how many there are.

    Goh's transformation takes the integral of a singular control as the control. That lowers its
    order by one, and gives it a weight.
    """
    n, units = reduced.problem.n, reduced.frame.units
    H, G = np.split(reduced.frame.velocity, [2 * n], axis=1)
    weight = reduced.problem.R * np.outer(units[2 * n :], units[2 * n :]) / (units[0] * units[n])
    size = np.abs(weight)
    for rank in ranks:
        values, vectors = np.linalg.eigh((weight + weight.T) / 2)
        regular, singular = np.split(np.argsort(-np.abs(values)), [rank])
        noise = max(EPS * size.max(), np.abs(values[singular]).max(initial=0))
        if np.any(np.abs(values[regular]) < CLEAR_SIGN * noise):
            return None
        if np.any(values[regular] < 0):
            return False
        # The regular controls go into the dynamics as their feedback.
        settled = G @ vectors[:, regular]
        H = H + settled / values[regular] @ _switching(settled)
        before = G @ vectors[:, singular]
        before /= np.linalg.norm(before, axis=0)
        G = H @ before
        weight = _switching(before) @ G
        size = np.abs(_switching(before)) @ np.abs(H) @ np.abs(before)
    return True


def _switching(drive: Array) -> Array:
    """The rows [−Nᵀ, Bᵀ] of ∂H/∂u, for the columns [B; N]."""
    B, N = np.split(drive, 2)
    return np.hstack([-N.T, B.T])
