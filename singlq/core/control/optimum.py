"""The least cost: the maximal solution of the Lur'e equations, and how sure it is."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from singlq.core.control import axis
from singlq.core.control.decisions import Decided, regular_root
from singlq.core.control.deflation import RegularPart, quotient, regular_part
from singlq.core.control.riccati import relative, solve_quickly, solve_riccati
from singlq.core.linalg.matrices import EPS, Array, column_norms, dense
from singlq.core.problem import Problem
from singlq.core.structure.staircase.balance import Matrices
from singlq.errors import NoLeastCostError, SinglqError

# A mode counts as unseen, or beyond the controls, if errors of this relative size make it so.
HIDDEN = 300 * EPS
# The second solution uses this stricter limit, so a mode between the two can raise a doubt.
HIDDEN_FOR_SURE = 30 * EPS
# A least cost with a larger estimated relative error is unreliable.
ACCURATE = 1e-7
# In balanced units, a P up to this size is zero to rounding. With C and D, the limit is its square.
NO_COST = 1e-12


@dataclass
class Optimum:
    """A solved problem, in balanced units.

    Attributes
    ----------
    part, part_cost : its regular part, and the least cost of that
    marginal : orthonormal columns that span the modes of `part` that the optimum leaves on the axis
    poles : the other poles of the optimal motion of `part`
    error : an estimate of the relative error of the cost
    """

    part: RegularPart
    part_cost: Array
    marginal: Array
    poles: Array
    error: float

    @property
    def cost(self) -> Array:
        P = self.part.known + self.part.states.T @ self.part_cost @ self.part.states
        return np.asarray((P + P.T) / 2)

    @property
    def part_loop(self) -> Array:
        return np.asarray(self.part.A - self.part.B @ (self.part.B.T @ self.part_cost))


def regular_optimum(problem: Problem) -> tuple[Array, Array] | None:
    """P and the K of u = −Kx in the user's units, for a regular, well-conditioned problem."""
    if (root := regular_root(problem.R)) is None:
        return None
    U, condition = root
    B, N, Q = problem.B @ U, problem.N @ U, dense(problem.Q)
    with np.errstate(all="ignore"):
        A, crossed = dense(problem.A) - B @ N.T, N @ N.T
        if not np.isfinite(A.sum() + crossed.sum() + Q.sum() + (B * B).sum()):
            return None
        P = solve_quickly(A, B, Q - crossed, condition * (np.abs(Q) + np.abs(crossed)))
    return None if P is None else (P, U @ (B.T @ P + N.T))


def beyond_control(A: Array, B: Array) -> Array:
    """Orthonormal columns L, with LᵀB = 0, for the modes that neither decay nor can be steered."""
    size, sizes = np.abs(A).max() or 1.0, column_norms(B)
    drives = B[:, sizes > 0] / sizes[sizes > 0] * size
    return axis.unseen_modes(A.T, drives.T, HIDDEN * size, unstable_too=True)


def describe_modes(matrix: Array, time: int) -> str:
    """The eigenvalue of a balanced matrix that is furthest right, in the user's units."""
    values = np.linalg.eigvals(matrix)
    # Rounding spreads a multiple eigenvalue, and leaves a trace of a part that is zero.
    value = values[
        np.abs(values - values[values.real.argmax()]) < 1e-4 * np.abs(matrix).max() + EPS
    ].mean()
    real, imaginary = (
        np.ldexp(x * (abs(x) > 1e-12), -time) + 0.0 for x in (value.real, abs(value.imag))
    )
    return f"{real:.6g} ± {imaginary:.6g}j" if imaginary else f"{real:.6g}"


def not_stabilisable(A: Array, stuck: Array, time: int) -> str:
    return (
        f"the plant is not stabilisable: the mode at the eigenvalue "
        f"{describe_modes(stuck.T @ A @ stuck, time)} is beyond the controls and does not decay"
    )


def find_optimum(decided: Decided) -> tuple[Optimum, str | None]:
    """Solve a stabilisable problem, and say what is in doubt."""
    with np.errstate(all="ignore"):  # a solution that overflows is rejected
        found = _solve_twice(decided, aligned=False)
        if found is None or found.error > ACCURATE / 100:
            other = _solve_twice(decided, aligned=True)
            found = other if other and (found is None or other.error < found.error) else found
    if found is None:
        raise SinglqError(
            "double precision cannot find a gain that stabilises: a mode is all but beyond the "
            "controls, or the weights are too far apart. If R is tiny, try 0"
        )
    if decided.doubt or found.error <= ACCURATE:
        return found, decided.doubt
    error = min(found.error, 1)
    return found, f"rounding errors change the least cost by about {error:.0e} of its size"


def _solve_twice(decided: Decided, aligned: bool) -> Optimum | None:
    """Estimate the error from a second solution, in units that change every rounding error."""
    matrices, random = decided.matrices, np.random.default_rng(0)
    found = solve_once(decided, HIDDEN, aligned)
    if found is None:
        return None
    x, u = (random.uniform(1, 1.5, size) for size in matrices["B"].shape)
    try:
        second = solve_once(
            replace(decided, matrices=_in_units(matrices, x, u)), HIDDEN_FOR_SURE, aligned
        )
    except NoLeastCostError:
        second = None
    if second is None:
        return replace(found, error=1.0)
    P, again = found.cost, second.cost / x / x[:, None]
    size = max(np.abs(P).max(), np.abs(again).max())
    if size <= (NO_COST**2 if "C" in matrices else NO_COST):
        return replace(found, error=0.0)
    users = np.exp2(decided.units.states.min() - decided.units.states)
    errors = [relative(by * (again - P), by * P) for by in (1, users * users[:, None])]
    return replace(
        found, error=max(*errors, found.error * np.abs(found.part_cost).max(initial=0) / size)
    )


def solve_once(decided: Decided, hidden: float, aligned: bool) -> Optimum | None:
    """One solution, whose `error` is only the size of Newton's last step."""
    matrices, time = decided.matrices, decided.units.time
    part = regular_part(matrices, decided.chains)
    part = part.aligned() if aligned and part.B.size else part
    A, B, Q, size = part.A, part.B, part.Q, part.size or 1.0
    if part.C is not None:
        seen = part.C * (size / (np.abs(matrices["C"]).max(initial=0) or 1.0))
        marginal, known = axis.unseen_modes(A, seen, hidden * size), np.zeros_like(A)
    else:
        if gainful := axis.gainful_frequency(A, B, Q, hidden * size):
            frequency, edge = np.ldexp(gainful, -time)
            raise NoLeastCostError(
                f"the cost is unbounded below: an oscillation at the frequency {frequency:.4g} has "
                f"a negative cost (the Hamiltonian has the eigenvalue ±{edge:.6g}j)"
            )
        marginal, known = axis.costless_modes(A, B, Q, hidden * size)
        A, Q = axis.less_known_cost(A, B, Q, known)
    onto, kept = quotient(marginal.T)
    found = solve_riccati(onto @ A[:, kept], onto @ B, Q[np.ix_(kept, kept)])
    if found is None:
        return None
    return Optimum(part, known + onto.T @ found.P @ onto, marginal, found.poles, found.error)


def _in_units(matrices: Matrices, x: Array, u: Array) -> Matrices:
    rows = {"A": 1 / x, "B": 1 / x, "Q": x, "N": x, "R": u}
    return {
        name: np.reshape(rows.get(name, 1.0), (-1, 1)) * matrix * (x if name in "AQC" else u)
        for name, matrix in matrices.items()
    }
