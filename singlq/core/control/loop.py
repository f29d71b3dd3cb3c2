"""A gain in its closed loop: its poles, what it costs, and what rounding does to it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from singlq.core.control.decisions import Decided
from singlq.core.control.feedback import SEPARATION, Feedback
from singlq.core.control.lyapunov import Lyapunov
from singlq.core.control.margin import gain_margin
from singlq.core.control.optimum import Optimum
from singlq.core.linalg.matrices import EPS, Array
from singlq.core.structure.staircase.balance import Units

# A loop is unreliable if rounding its gain changes its cost by more than this share.
STEADY = 1e-6
# The default bandwidth is lowered, by √10 at a time, until the loop is reliable.
LOWERINGS = 16
# A loop is fragile unless it is stable for every factor on its gain between these.
NEEDED_MARGIN = (0.55, 2.0)
# A gain is too large if rounding x changes BKx by more than this share of ‖A‖‖x‖.
MAX_NOISE = 1e-5


def users_cost(P: Array, units: Units) -> Array:
    exponents = units.time - 2 * units.root_cost - units.states - units.states[:, None]
    return np.asarray(np.ldexp(P, exponents))


def users_gain(K: Array, units: Units) -> Array:
    return np.asarray(np.ldexp(K, units.controls[:, None] - units.states))


@dataclass
class Loop:
    """u = `gain` x, in balanced units.

    Attributes
    ----------
    excess : the matrix of what the gain costs above the least cost
    bandwidth : None if the gain is optimal from every state
    error : the relative change of its cost when the gain is rounded
    """

    decided: Decided
    gain: Array
    poles: Array
    excess: Array
    bandwidth: float | None
    error: float

    @cached_property
    def size(self) -> float:
        """The norm of the gain, in the user's units."""
        return float(np.linalg.norm(users_gain(self.gain, self.decided.units)))

    @cached_property
    def extra_cost(self) -> float:
        """The trace of `excess`, in the user's units."""
        return float(users_cost(self.excess, self.decided.units).trace())

    @cached_property
    def amplification(self) -> float:
        """The size of BK beside that of A, which balancing has made 1."""
        return float(np.abs(self.decided.matrices["B"] @ self.gain).max())

    @property
    def rounding_doubt(self) -> str | None:
        if self.error <= STEADY:
            return None
        return (
            f"the loop is so sensitive that rounding the gain changes its cost by about "
            f"{min(self.error, 1):.0e} of its size"
        )

    @property
    def size_doubt(self) -> str | None:
        if EPS * self.amplification <= MAX_NOISE:
            return None
        return (
            f"the gain is so large ({self.size:.0e}) that rounding errors in x swamp the control. "
            "Try a lower bandwidth"
        )

    @cached_property
    def margin_doubt(self) -> str | None:
        A, B = (self.decided.matrices[name] for name in "AB")
        low, high = gain_margin(A, B, -self.gain, NEEDED_MARGIN)
        limits = [f"below {low:.4g}"] * (low > 0) + [f"above {high:.4g}"] * (high < np.inf)
        if not limits:
            return None
        return (
            "the loop is fragile: it becomes unstable if the gain is multiplied by a factor "
            + " or ".join(limits)
        )

    @property
    def doubt(self) -> str | None:
        return self.rounding_doubt or self.size_doubt or self.margin_doubt


def arcs_loop(
    decided: Decided, optimum: Optimum, feedback: Feedback, bandwidth: float | None
) -> Loop | None:
    """The design "arcs" at this bandwidth or its default; None if, rounded, it is not stable."""
    if feedback.is_attained:
        return close_loop(decided, optimum, feedback.law, feedback.smooth_gain, None)
    best, count = None, 1 if bandwidth else LOWERINGS
    for speed in (bandwidth or SEPARATION * feedback.rates[1]) / np.sqrt(10) ** np.arange(count):
        with np.errstate(all="ignore"):
            loop = close_loop(decided, optimum, feedback.law, feedback.gain(speed), speed)
        if loop and (best is None or loop.error < best.error):
            best = loop
        if best and best.error <= STEADY / 10:
            break
    return best


@np.errstate(all="ignore")
def close_loop(
    decided: Decided, optimum: Optimum, law: Array, gain: Array, bandwidth: float | None
) -> Loop | None:
    """Close the loop with the gain, and again with the gain off by a rounding error.

    A motion costs the least cost plus ∫ ½‖`law` (x, u)‖². None is returned for an unstable loop.
    """
    A, B = decided.matrices["A"], decided.matrices["B"]
    if not np.abs(gain).max(initial=0) < 1e100:
        return None
    rounded = gain * (1 + 2 * EPS * np.random.default_rng(0).choice([-1, 1], gain.shape))
    loops, excesses = [], []
    for K in gain, rounded:
        loops.append(Lyapunov(A + B @ K))
        if not loops[0].is_stable:
            return None
        output = law @ np.vstack([np.eye(len(A)), K])
        excesses.append(loops[-1].cost(output.T @ output))
    if not np.isfinite(excesses).all():
        return None
    excess = np.zeros_like(A) if bandwidth is None else excesses[0]
    size = max(np.abs(optimum.cost + excess).max(), 1e-13)
    error = np.abs(excesses[1] - excess).max() / size if loops[1].is_stable else 1.0
    return Loop(decided, gain, loops[0].poles, excess, bandwidth, float(error))
