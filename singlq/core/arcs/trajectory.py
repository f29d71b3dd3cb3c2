"""An arc as a function of time."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from singlq.core.arcs.attempts import Solver, best_path
from singlq.core.arcs.check import check_times
from singlq.core.arcs.free_end import to_free_end
from singlq.core.arcs.horizon import by_modes
from singlq.core.arcs.image import as_point
from singlq.core.arcs.impulses import Impulses
from singlq.core.arcs.optimality import is_convex
from singlq.core.arcs.path import Path, Request, without_rounding
from singlq.core.arcs.reduction import Reduced, reduce_quietly
from singlq.core.arcs.regulator import check_unique, require_rest
from singlq.core.arcs.rest import arcs_to_rest
from singlq.core.control.decisions import Decided, check_problem, decide
from singlq.core.control.deflation import factor_of
from singlq.core.linalg.matrices import Array, dense, finite_floats, real_entries, shaped
from singlq.core.problem import Problem
from singlq.errors import InputError, NoLeastCostError, warn_unreliable

if TYPE_CHECKING:
    import xarray as xr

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
    impulses : let the state jump at both ends. The cost must be convex, or have a least cost.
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
    ManyArcsWarning
    UnreliableWarning
        among other causes, if the arc fails a check of its ends, jumps, dynamics and cost.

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
    is_free = x1 is None and horizon < math.inf
    weight = _terminal_weight(terminal, problem.n) if is_free else None
    request = Request(np.array(ends), float(horizon), weight, times, nearest, impulses)
    convex = is_convex(problem) and (weight is None or factor_of(weight) is not None)
    if horizon == math.inf:
        solvers: list[Solver] = [partial(_to_rest, request, system)]
    else:
        reduced = system if isinstance(system, Reduced) else reduce_quietly(system)
        solvers = _over_horizon(request, reduced, is_free and (convex or impulses))
    try:
        path = best_path(problem, solvers)
    except NoLeastCostError as error:
        raise InputError(
            f"impulses need a cost that is convex or has a least cost, but {error}"
        ) from None
    if convex:  # rounding can leave a sum of squares just below zero
        path.cost = max(path.cost, 0.0)
    elif impulses:  # it differs from a convex cost only by terms at the ends
        path.optimality = replace(path.optimality, verdict="minimum")
    check_unique(path.free_controls, path.has_others, stacklevel=3)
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


def _over_horizon(request: Request, reduced: Reduced, is_convex_free_end: bool) -> list[Solver]:
    decided: Callable[[], Decided] = cache(
        partial(decide, reduced.problem, reduced.structure, reduced.frame.tol)
    )

    def sum_of_modes(level: float | None) -> Path:
        impulses = Impulses(decided().rebalanced(level)) if request.impulses else None
        return by_modes(request, reduced, impulses, level)

    def sweep(level: float | None) -> Path | None:
        with suppress(np.linalg.LinAlgError):  # the sum of modes then stands, with its doubt
            return to_free_end(request, Impulses(decided().rebalanced(level)))
        return None

    return [sum_of_modes, sweep] if is_convex_free_end else [sum_of_modes]


def _to_rest(request: Request, system: Problem | Reduced, level: float | None) -> Path:
    rest, x0, may_jump = arcs_to_rest(system, level), request.ends[0], request.impulses
    jumps, impulses = np.zeros((2, len(x0))), None
    if may_jump:
        problem = system.problem if isinstance(system, Reduced) else system
        impulses = Impulses(rest.decided or decide(problem, None, None))
    allowed = rest.after_impulses if may_jump else rest.states
    start = allowed.project(x0) if request.nearest else x0
    require_rest(rest, start, may_jump)
    if impulses:
        jumps[0] = impulses.onto(rest.off_arcs, start)
    span = SHOWN_TIME_CONSTANTS * max(1 / -rest.eigenvalues.real, default=1.0)
    times = request.times_up_to(span)
    checked = check_times(span, rest.eigenvalues)
    coefficients = rest.states.preimage(start + jumps[0])
    return Path(
        times=times,
        points=rest.modes.at(times, coefficients) * rest.units,
        poles=rest.eigenvalues,
        check_times=checked,
        check_points=rest.modes.at(checked, coefficients) * rest.units,
        ends=start[None],
        terminal=rest.cost_matrix,
        cost=float(start @ rest.cost_matrix @ start / 2),
        moved=float(np.linalg.norm(start - x0)),
        free_controls=rest.free_controls,
        has_others=rest.has_others,
        optimality=rest.optimality,
        doubt=rest.doubt,
        jumps=without_rounding(jumps, start, rest.units[: len(x0)]),
        impulses=impulses,
    )
