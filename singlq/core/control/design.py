"""A controller in the user's units, and the choice between the two designs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from singlq.core.control.cheap_control import CheapControl
from singlq.core.control.decisions import Decided, check_problem, decide
from singlq.core.control.feedback import Feedback
from singlq.core.control.loop import STEADY, Loop, arcs_loop, close_loop, users_cost, users_gain
from singlq.core.control.optimum import (
    Optimum,
    beyond_control,
    find_optimum,
    not_stabilisable,
    regular_optimum,
)
from singlq.core.linalg.matrices import Array, dense
from singlq.core.problem import Problem
from singlq.errors import NoLeastCostError, SinglqError

ARCS, RICCATI = "arcs", "riccati"
DESIGNS = {
    ARCS: "it is optimal from the states that need no impulse",
    RICCATI: "it is the optimal gain for R + εI",
}
# A sound gain gives way to one that is this many times smaller, at no more cost.
MUCH_SMALLER = 10.0
# A "riccati" gain may be this many times larger than the "arcs" gain whose cost it matches.
MUCH_LARGER = 1000.0
UNSTABLE_WHEN_ROUNDED = "the gain is beyond double precision: rounded, it does not stabilise"


@dataclass
class Design:
    """u = −Kx, the least cost S, the poles E of the loop, and the cost that K has."""

    name: str
    K: Array
    S: Array
    E: Array
    achieved: Array
    bandwidth: float | None
    doubt: str | None


def solve_whole(problem: Problem) -> tuple[Decided, Optimum, str | None]:
    """The optimum from every state, with any doubt; NoLeastCostError if there is none."""
    decided = decide(problem, None, None)
    A, B = decided.matrices["A"], decided.matrices["B"]
    if (stuck := beyond_control(A, B)).size:
        raise NoLeastCostError(not_stabilisable(A, stuck, decided.units.time))
    optimum, doubt = find_optimum(decided)
    return decided, optimum, doubt and _without_options(doubt)


def find_design(problem: Problem, bandwidth: float | None, name: str | None) -> Design:
    """The design of this name, or with None the better of the two."""
    check_problem(problem)
    if quick := regular_optimum(problem):
        S, K = quick
        poles = np.sort_complex(np.linalg.eigvals(dense(problem.A) - problem.B @ K))
        if poles[-1].real < 0:
            return Design(name or RICCATI, K, S, poles, S.copy(), None, None)
    decided, optimum, doubt = solve_whole(problem)
    units, feedback = decided.units, Feedback(decided, optimum)
    speed = bandwidth and float(np.ldexp(bandwidth, units.time))
    loop = arcs_loop(decided, optimum, feedback, speed)
    if is_regular := decided.chains.orders == (0,) * problem.m:  # the two designs are the same
        name = name or (RICCATI if feedback.is_attained else ARCS)
    elif name != ARCS:
        name, loop = _choose(decided, optimum, feedback.law, loop, speed, name == RICCATI)
        # Balanced units give every control a like share of the work, however weak it is.
        if loop and np.ptp(units.controls) > 0:
            cheap = CheapControl(decided, optimum, feedback.law, in_users_units=True)
            if smaller := _much_smaller(cheap, loop, speed):
                name, loop = RICCATI, smaller
    if loop is None:
        advice = ["another bandwidth, or none"] * bool(bandwidth)
        advice += ['the design "riccati"'] * (name == ARCS and not is_regular)
        raise SinglqError("; try ".join([UNSTABLE_WHEN_ROUNDED, *advice]))
    return Design(
        name=name,
        K=-users_gain(loop.gain, units) + 0.0,
        S=users_cost(optimum.cost, units),
        E=np.sort_complex(loop.poles * np.exp2(-units.time)),
        achieved=users_cost(optimum.cost + loop.excess, units),
        bandwidth=loop.bandwidth and float(np.ldexp(loop.bandwidth, -units.time)),
        doubt=doubt or (loop.rounding_doubt if is_regular else loop.doubt),
    )


def replaces_arcs(problem: Problem) -> bool:
    """Whether the default gain is another than that of the design "arcs"."""
    try:
        found = find_design(problem, None, None)
    except SinglqError:
        return False
    if found.name == ARCS:
        return False
    try:
        return not np.array_equal(found.K, find_design(problem, None, ARCS).K)
    except SinglqError:
        return True


def _without_options(doubt: str) -> str:
    """A doubt of `solve`, without its advice of a tol or a method, which only `solve` takes."""
    doubt = doubt.partition(", or use method ")[0]
    reason, advised, _ = doubt.partition(". Try a tol ")
    advice = ". If a tiny entry, or a sum that nearly cancels, stands for zero, make it zero"
    return reason + (advice if advised else "")


def _choose(
    decided: Decided,
    optimum: Optimum,
    law: Array,
    arcs: Loop | None,
    bandwidth: float | None,
    is_forced: bool,
) -> tuple[str, Loop | None]:
    """The "riccati" loop if it is forced or is the better one, or else the "arcs" loop."""
    cheap = CheapControl(decided, optimum, law, in_users_units=False)
    idle = close_loop(decided, optimum, law, np.zeros_like(decided.matrices["B"].T), 0.0)
    # A gain that saves under 1% of what could be saved is no better than none.
    is_useless = bool(arcs and idle and arcs.extra_cost > 0.99 * idle.extra_cost > 0)
    if arcs and not (arcs.doubt or is_useless or is_forced):
        other = _much_smaller(cheap, arcs, bandwidth)
        return (RICCATI, other) if other else (ARCS, arcs)

    other = cheap.at(bandwidth) if bandwidth else None
    if not bandwidth:
        if arcs and arcs.bandwidth and not (arcs.rounding_doubt or arcs.size_doubt or is_useless):
            other = cheap.as_good_as(arcs, MUCH_LARGER * arcs.size)
        if not other or other.doubt:
            other = min(other, cheap.moderate, key=_severity)
    if is_forced or not arcs or _severity(other) < max(_severity(arcs), is_useless):
        return RICCATI, other
    return ARCS, arcs


def _much_smaller(cheap: CheapControl, loop: Loop, bandwidth: float | None) -> Loop | None:
    """A sound "riccati" loop with a much smaller gain and no more cost, if there is one."""
    if not loop.bandwidth:
        return None
    limit = loop.size / MUCH_SMALLER
    other = cheap.at(bandwidth) if bandwidth else cheap.as_good_as(loop, limit)
    if not other or other.size >= limit or other.extra_cost > (1 + STEADY) * loop.extra_cost:
        return None
    return None if other.doubt else other


def _severity(loop: Loop | None) -> int:
    if loop is None:
        return 4
    return 3 if loop.rounding_doubt else 2 if loop.size_doubt else 1 if loop.margin_doubt else 0
