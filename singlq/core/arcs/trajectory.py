"""An arc as a function of time."""

from __future__ import annotations

import math
import numbers
from typing import TYPE_CHECKING, Any

import numpy as np

from singlq.core.arcs.horizon import over_horizon
from singlq.core.arcs.image import as_point
from singlq.core.arcs.impulses import Impulses
from singlq.core.arcs.optimality import is_convex
from singlq.core.arcs.path import Path, without_rounding
from singlq.core.arcs.reduction import Reduced, reduce_quietly
from singlq.core.arcs.regulator import check_unique, require_rest
from singlq.core.arcs.rest import arcs_to_rest
from singlq.core.control.decisions import check_problem, decide
from singlq.core.control.deflation import factor_of
from singlq.core.linalg.matrices import Array, dense, finite_floats, real_entries, shaped
from singlq.core.problem import Problem
from singlq.errors import InputError, warn_unreliable

if TYPE_CHECKING:
    import xarray as xr

SAMPLES = 401
SHOWN_TIME_CONSTANTS = 7.0


def arc(
    system: Problem | Reduced,
    x0: Any,
    x1: Any = None,
    horizon: float = math.inf,
    *,
    times: Any = None,
    nearest: bool = False,
    impulses: bool = False,
    terminal: Any = None,
) -> xr.Dataset:
    """The extremal from x(0) = x0: to rest, or over a finite horizon to x1 or to a free end.

    Parameters
    ----------
    system : a problem, or the result of `reduce`.
    times : where to sample, in increasing order. By default 401 times span the horizon, or seven
        of the slowest time constants.
    nearest : if no arc joins the given states, take the nearest ones that an arc does join.
    impulses : let the state jump at both ends. The cost must be convex.
    terminal : F, for a free end that costs ½x(horizon)ᵀFx(horizon). It is 0 by default.

    Returns
    -------
    A dataset with `x`, `p` and `u` over `t`, and `cost`. Its attributes are `verdict` (see
    `optimality`), `unique`, `reliable`, `doubt`, and `moved`: how far `nearest` moved the ends.

    With `impulses`, those samples are of the smooth part, between the jumps. For each `side`,
    "start" and "end", `jump` is the change of x, and `impulse` has the weights in u of each
    `derivative` of the δ-function, from 0 for δ itself.

    Raises
    ------
    NoArcError
        if no arc fits the states. It says why: most often, an impulse would be needed.

    Warns
    -----
    ManyArcsWarning, UnreliableWarning

    Examples
    --------
    >>> found = arc(Problem(0, 1, 0, R=1), x0=1, x1=7, horizon=2, times=[0, 1, 2])
    >>> found.x.values.round(12).ravel().tolist(), round(float(found.cost), 12)
    ([1.0, 4.0, 7.0], 9.0)
    >>> found = arc(Problem(-2, 1, 1), x0=1, impulses=True)
    >>> found.impulse.sel(side="start").values.round(12).tolist(), float(found.cost)
    ([[-1.0]], 0.0)
    """
    if not (isinstance(horizon, numbers.Real) and horizon > 0):
        raise InputError(f"horizon must be a positive number, not {horizon!r}")
    if x1 is not None and horizon == math.inf:
        raise InputError("give both x1 and a finite horizon, or leave x1 out")
    if terminal is not None and (x1 is not None or horizon == math.inf):
        raise InputError("terminal is the weight of a free end: give a finite horizon, and no x1")
    if times is not None:
        times = as_point("times", times, np.size(times))
        if times.size == 0 or np.any(np.diff(times, prepend=0, append=horizon) < 0):
            raise InputError("times must increase, from 0 to the horizon at most")
    problem = system.problem if isinstance(system, Reduced) else system
    check_problem(problem)
    ends = [as_point("x0", x0, problem.n)] + ([] if x1 is None else [as_point("x1", x1, problem.n)])
    weight = _terminal_weight(terminal, problem.n) if x1 is None else None
    if impulses and not (is_convex(problem) and (weight is None or factor_of(weight) is not None)):
        raise InputError(
            "impulses need a convex cost: [[Q, N], [Nᵀ, R]] and the terminal weight must be "
            "positive semidefinite"
        )
    if horizon == math.inf:
        path = _to_rest(system, ends[0], times, nearest, impulses)
    else:
        reduced = system if isinstance(system, Reduced) else reduce_quietly(system)
        times = np.linspace(0, horizon, SAMPLES) if times is None else times
        jumps = (
            Impulses(decide(problem, reduced.structure, reduced.frame.tol)) if impulses else None
        )
        path = over_horizon(reduced, np.array(ends), weight, float(horizon), times, nearest, jumps)
    if path.doubt:
        warn_unreliable(path.doubt)
    return path.dataset()


def _terminal_weight(given: Any, n: int) -> Array:
    """The symmetric part, which gives the same cost. A plain 0 will do for any n."""
    entries = real_entries("terminal", 0 if given is None else given)
    if entries.shape == () and entries == 0:
        return np.zeros((n, n))
    F = dense(finite_floats("terminal", shaped("terminal", entries, n, n, "the size of A")))
    return np.asarray(F / 2 + F.T / 2)


def _to_rest(
    system: Problem | Reduced, x0: Array, times: Array | None, nearest: bool, may_jump: bool
) -> Path:
    rest, jumps, impulses = arcs_to_rest(system), np.zeros((2, len(x0))), None
    start = (rest.after_impulses if may_jump else rest.states).project(x0) if nearest else x0
    require_rest(rest, start, may_jump)
    if may_jump:
        problem = system.problem if isinstance(system, Reduced) else system
        impulses = Impulses(rest.decided or decide(problem, None, None))
        jumps[0] = impulses.onto(rest.off_arcs, start)
    if times is None:
        slowest = max(1 / -rest.eigenvalues.real, default=1.0)
        times = np.linspace(0, SHOWN_TIME_CONSTANTS * slowest, SAMPLES)
    return Path(
        times=times,
        points=rest.modes.at(times, rest.states.preimage(start + jumps[0])) * rest.units,
        cost=float(start @ rest.cost_matrix @ start / 2),
        moved=float(np.linalg.norm(start - x0)),
        unique=check_unique(rest.free_controls, rest.has_others),
        optimality=rest.optimality,
        doubt=rest.doubt,
        jumps=without_rounding(jumps, start, rest.units[: len(x0)]),
        impulses=impulses,
    )
