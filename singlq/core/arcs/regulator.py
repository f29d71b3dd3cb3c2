"""The arcs that come to rest, as a state feedback."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from singlq.core.arcs.flow import Flow
from singlq.core.arcs.image import Image, as_point
from singlq.core.arcs.optimality import Optimality, assess
from singlq.core.arcs.reduction import Reduced, as_reduced, warn_unreliable
from singlq.core.matrices import Array
from singlq.core.problem import Problem
from singlq.core.subspace import null_space
from singlq.errors import ManyArcsWarning

# A motion that is unseen at the ends counts as another arc if its x or u is this large.
VISIBLE = 1e-3


class Regulator:
    """The infinite-horizon solution, on the subspace of states from which an arc comes to rest.

    Attributes
    ----------
    basis, constraints : orthonormal columns that span that subspace, and rows that vanish on it.
        For a regular R and a stabilisable system it is the whole state space.
    gain : K, with u = Kx on the subspace. Mind the sign: `lqr` returns −K.
    cost_matrix : P, with the cost ½xᵀPx on the subspace. Off it, K and P mean nothing.
    eigenvalues : those of A + BK on the subspace.
    unique : False if other arcs come to rest from the same states.
    optimality, reliable, doubt : what may be said of the arcs, and how sure that is.
    """

    def __init__(self, reduced: Reduced):
        n, flow = reduced.problem.n, Flow(reduced)
        decaying, is_clear = flow.decaying()
        self.units, self.modes = flow.units, flow.modes(decaying)
        self.states = Image(self.modes.output[:n], flow.units[:n])
        self.basis, self.constraints = self.states.basis, self.states.constraints
        self.optimality: Optimality = assess(reduced)
        self.doubt, self._obstacle = reduced.doubt, reduced.obstacle
        if (self.states.is_doubtful or not is_clear) and not self.doubt:
            self.doubt = "double precision does not settle which states can be brought to rest"
            warn_unreliable(self.doubt)

        lift = self.states.preimage(np.eye(n))
        x, p, u = np.split(flow.units[:, None] * self.modes.output @ lift, [n, 2 * n])
        self.cost_matrix: Array = -(x.T @ p + p.T @ x) / 2
        # Off the subspace any gain would do. This one keeps the form of the feedback on M∞.
        direct = reduced.feedback[:, :n]
        self.gain: Array = u + direct - direct @ x if self.states.rank < n else u
        seen = null_space(self.states.kernel.T)
        self.eigenvalues = np.sort(np.linalg.eigvals(seen.T @ self.modes.generator @ seen))

        # An arc from x = 0 that is more than a costate has a control.
        others = self.modes.output[2 * n :] @ self.states.kernel
        visible = np.abs(others).max(initial=0) > VISIBLE and not self.optimality.convex
        self.unique = check_unique(reduced, bool(visible))

    @property
    def reliable(self) -> bool:
        return self.doubt is None

    def start(self, x0: Any) -> Array:
        """The coefficients of the modes of the arc from x0; NoArcError if there is none."""
        x0 = as_point("x0", x0, len(self.basis))
        self.states.require(x0, "no arc comes to rest from the state x0", self._obstacle)
        return self.states.preimage(x0)

    def cost(self, x0: Any) -> float:
        """The cost of the arc from x0; NoArcError if there is none."""
        point = self.units * (self.modes.output @ self.start(x0))
        n = len(self.basis)
        return float(-point[:n] @ point[n : 2 * n] / 2) + 0.0


def regulator(system: Problem | Reduced) -> Regulator:
    """The stabilising state feedback of a problem, or of the result of `reduce`.

    >>> found = regulator(Problem([[0, 1], [0, 0]], [0, 1], np.eye(2)))
    >>> (found.gain.round(12) + 0).tolist(), round(found.cost([3, -3]), 12)
    ([[1.0, 0.0]], 4.5)
    """
    return Regulator(as_reduced(system))


def check_unique(reduced: Reduced, others_found: bool) -> bool:
    free = reduced.structure.free_controls
    if free or others_found:
        cause = f"{free} of the controls are free" if free else "the ends are conjugate points"
        warnings.warn(
            f"there is more than one arc, all of the same cost, as {cause}; this is one of them",
            ManyArcsWarning,
            stacklevel=4,
        )
    return not (free or others_found)
