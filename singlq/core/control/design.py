"""A controller in the user's units, checked in its closed loop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from singlq.core.control.decisions import Decided, decide
from singlq.core.control.feedback import SEPARATION, Feedback
from singlq.core.control.lyapunov import Lyapunov
from singlq.core.control.optimum import (
    Optimum,
    beyond_control,
    find_optimum,
    not_stabilisable,
    regular_optimum,
)
from singlq.core.linalg.matrices import EPS, Array, dense
from singlq.core.problem import Problem
from singlq.core.structure.staircase.balance import Units
from singlq.errors import NoLeastCostError, SinglqError

# A loop is unreliable if rounding its gain changes its cost by more than this share.
STEADY = 1e-6
# The default bandwidth is lowered, by √10 at a time, until the loop is reliable.
LOWERINGS = 16


@dataclass
class Design:
    """u = −Kx, the least cost S, the poles E of the loop, and the cost that K has."""

    K: Array
    S: Array
    E: Array
    achieved: Array
    bandwidth: float | None
    doubt: str | None


def users_cost(P: Array, units: Units) -> Array:
    exponents = units.time - 2 * units.root_cost - units.states - units.states[:, None]
    return np.asarray(np.ldexp(P, exponents))


def users_gain(K: Array, units: Units) -> Array:
    return np.asarray(np.ldexp(K, units.controls[:, None] - units.states))


def solve_whole(problem: Problem) -> tuple[Decided, Optimum, str | None]:
    """The optimum from every state, with any doubt; NoLeastCostError if there is none."""
    decided = decide(problem, None, None)
    A, B = decided.matrices["A"], decided.matrices["B"]
    if (stuck := beyond_control(A, B)).size:
        raise NoLeastCostError(not_stabilisable(A, stuck, decided.units.time))
    return decided, *find_optimum(decided)


def design(problem: Problem, bandwidth: float | None) -> Design:
    if quick := regular_optimum(problem):
        S, K = quick
        poles = np.sort_complex(np.linalg.eigvals(dense(problem.A) - problem.B @ K))
        if poles[-1].real < 0:
            return Design(K, S, poles, S.copy(), None, None)
    decided, optimum, doubt = solve_whole(problem)
    units, feedback = decided.units, Feedback(decided, optimum)
    loop = close_loop(decided, optimum, feedback, bandwidth and np.ldexp(bandwidth, units.time))
    return Design(
        K=-users_gain(loop.gain, units) + 0.0,
        S=users_cost(optimum.cost, units),
        E=np.sort_complex(loop.poles * np.exp2(-units.time)),
        achieved=users_cost(optimum.cost + loop.excess, units),
        bandwidth=None if feedback.is_attained else float(np.ldexp(loop.bandwidth, -units.time)),
        doubt=doubt or loop.doubt,
    )


@dataclass
class Loop:
    """In balanced units: u = `gain` x, and what that costs beyond the least cost."""

    gain: Array
    poles: Array
    excess: Array
    bandwidth: float
    error: float

    @property
    def doubt(self) -> str | None:
        if self.error <= STEADY:
            return None
        return (
            f"the loop is so sensitive that rounding the gain changes its cost by about "
            f"{min(self.error, 1):.0e} of its size"
        )


def close_loop(
    decided: Decided, optimum: Optimum, feedback: Feedback, bandwidth: float | None
) -> Loop:
    """The loop at this bandwidth, or at the default. It is stable, or SinglqError is raised."""
    count = 1 if bandwidth or feedback.is_attained else LOWERINGS
    best = None
    for speed in (bandwidth or SEPARATION * feedback.rates[1]) / np.sqrt(10) ** np.arange(count):
        with np.errstate(all="ignore"):
            loop = _checked(decided, optimum, feedback, speed)
        if loop and (best is None or loop.error < best.error):
            best = loop
        if best and best.error <= STEADY / 10:
            break
    if best is None:
        advice = "; try another bandwidth, or none" if bandwidth else ""
        raise SinglqError(
            f"the gain is beyond double precision: rounded, it does not stabilise{advice}"
        )
    return best


def _checked(decided: Decided, optimum: Optimum, feedback: Feedback, speed: float) -> Loop | None:
    """Close the loop with the gain, and again with the gain off by a rounding error."""
    A, B = decided.matrices["A"], decided.matrices["B"]
    gain = feedback.smooth_gain if feedback.is_attained else feedback.gain(speed)
    if not np.abs(gain).max(initial=0) < 1e100:
        return None
    rounded = gain * (1 + 2 * EPS * np.random.default_rng(0).choice([-1, 1], gain.shape))
    loops, excesses = [], []
    for K in gain, rounded:
        loops.append(Lyapunov(A + B @ K))
        output = feedback.law @ np.vstack([np.eye(len(A)), K])
        excesses.append(loops[-1].cost(output.T @ output))
    if not (loops[0].is_stable and np.isfinite(excesses).all()):
        return None
    excess = np.zeros_like(A) if feedback.is_attained else excesses[0]
    size = max(np.abs(optimum.cost + excess).max(), 1e-13)
    error = np.abs(excesses[1] - excess).max() / size if loops[1].is_stable else 1.0
    return Loop(gain, loops[0].poles, excess, speed, float(error))
