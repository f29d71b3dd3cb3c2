"""The arcs that come to rest, as a state feedback."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from singlq.core.arcs.image import as_point
from singlq.core.arcs.optimality import Optimality
from singlq.core.arcs.reduction import Reduced
from singlq.core.arcs.rest import Rest, arcs_to_rest
from singlq.core.linalg.matrices import Array
from singlq.core.problem import Problem
from singlq.errors import ManyArcsWarning, warn_unreliable


class Regulator:
    """The infinite-horizon solution.

    Attributes
    ----------
    basis, constraints : orthonormal columns that span the states from which a smooth arc comes to
        rest, and rows that vanish on them. For a regular R that is usually every state.
    gain : K, with u = Kx on that subspace. It pulls other states onto the subspace, so that
        A + BK is stable if the plant is stabilisable. Mind the sign: `lqr` returns −K.
    cost_matrix : P, with the least cost ½xᵀPx from any state that can be brought to rest.
    eigenvalues : those of A + BK on the subspace.
    unique : False if other arcs come to rest from the same states.
    optimality, reliable, doubt : what may be said of the arcs, and how sure that is. If the cost is
        unbounded below, the doubt says so, and K and P describe the extremals on the subspace only.
    """

    def __init__(self, rest: Rest):
        self._rest = rest
        self.gain, doubt_of_gain = rest.gain()
        self.cost_matrix, self.eigenvalues = rest.cost_matrix, np.sort(rest.eigenvalues)
        self.doubt = rest.doubt or doubt_of_gain
        self.optimality: Optimality = rest.optimality.unless(self.doubt)
        if self.doubt:
            warn_unreliable(self.doubt, stacklevel=4)
        self.unique = check_unique(rest.free_controls, rest.has_others)

    @property
    def basis(self) -> Array:
        return self._rest.states.basis

    @property
    def constraints(self) -> Array:
        return self._rest.states.constraints

    @property
    def reliable(self) -> bool:
        return self.doubt is None

    def cost(self, x0: Any) -> float:
        """The cost of the smooth arc from x0; NoArcError if there is none."""
        x0 = as_point("x0", x0, len(self.cost_matrix))
        require_rest(self._rest, x0, impulses=False)
        return float(x0 @ self.cost_matrix @ x0 / 2) + 0.0

    def __repr__(self) -> str:
        start = "Regulator(gain="
        return (
            f"{start}{np.array2string(self.gain, precision=6, separator=', ', prefix=start)},\n"
            f"    smooth arcs from {self.basis.shape[1]} of {len(self.basis)} dimensions, "
            f"verdict={self.optimality.verdict!r}, reliable={self.reliable})"
        )


def regulator(system: Problem | Reduced) -> Regulator:
    """The stabilising state feedback of a problem, or of the result of `reduce`.

    >>> found = regulator(Problem([[0, 1], [0, 0]], [0, 1], np.eye(2)))
    >>> found.gain.round(9).tolist(), round(found.cost([3, -3]), 12)
    ([[-10.0, -11.0]], 4.5)
    """
    return Regulator(arcs_to_rest(system))


def require_rest(rest: Rest, x0: Array, impulses: bool) -> None:
    """Raise NoArcError, with the cause, unless an arc comes to rest from x0."""
    has_least_cost = rest.decided is not None and not rest.barriers
    may_jump = rest.optimality.convex or has_least_cost
    (rest.after_impulses if impulses else rest.states).require(
        x0,
        "no arc comes to rest from the state x0",
        lambda: rest.barrier(x0) or impulse_needed(may_jump, rest.doubt),
    )


def impulse_needed(may_jump: bool, doubt: str | None) -> str:
    advice = ": pass impulses=True to arc" if may_jump else ""
    unsure = f". This is unsure, as {doubt}" if doubt else ""
    return f"An impulse would be needed{advice}{unsure}"


def check_unique(free: int, others_found: bool, stacklevel: int = 4) -> bool:
    if free or others_found:
        cause = f"{free} of the controls are free" if free else "the ends are conjugate points"
        warnings.warn(
            f"there is more than one arc, all of the same cost, as {cause}; this is one of them",
            ManyArcsWarning,
            stacklevel=stacklevel,
        )
    return not (free or others_found)
