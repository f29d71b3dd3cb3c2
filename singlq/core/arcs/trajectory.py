"""An arc as a function of time."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from singlq.core.arcs.flow import Flow
from singlq.core.arcs.image import Image, as_point
from singlq.core.arcs.optimality import Optimality, assess
from singlq.core.arcs.reduction import Reduced, as_reduced, warn_unreliable
from singlq.core.arcs.regulator import VISIBLE, Regulator, check_unique
from singlq.core.matrices import Array
from singlq.core.problem import Problem
from singlq.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

SAMPLES = 401
SHOWN_TIME_CONSTANTS = 7.0
# Coefficients this much larger than the end states leave fewer than about seven digits.
MAX_AMPLIFICATION = 1e8


@dataclass
class _Path:
    times: Array
    points: Array  # a row (x, p, u) for each time
    cost: float
    moved: float
    unique: bool
    optimality: Optimality
    doubt: str | None


def arc(
    system: Problem | Reduced,
    x0: Any,
    x1: Any = None,
    horizon: float = math.inf,
    *,
    times: Any = None,
    nearest: bool = False,
) -> xr.Dataset:
    """The extremal from x(0) = x0 to x(horizon) = x1, or to rest if the horizon is infinite.

    Parameters
    ----------
    system : a problem, or the result of `reduce`.
    times : where to sample, in increasing order. By default 401 times span the horizon, or seven
        of the slowest time constants.
    nearest : if no arc joins the given states, take the nearest ones that an arc does join.

    Returns
    -------
    A dataset with `x`, `p` and `u` over `t`, and `cost`. Its attributes are `verdict` (see
    `optimality`), `unique`, `reliable`, `doubt`, and `moved`: how far `nearest` moved the ends.

    Raises
    ------
    NoArcError
        if an impulse would be needed.

    Warns
    -----
    ManyArcsWarning, UnreliableWarning

    Examples
    --------
    >>> found = arc(Problem(0, 1, 0, R=1), x0=1, x1=7, horizon=2, times=[0, 1, 2])
    >>> found.x.values.round(12).ravel().tolist(), round(float(found.cost), 12)
    ([1.0, 4.0, 7.0], 9.0)
    """
    if not (isinstance(horizon, numbers.Real) and horizon > 0):
        raise InputError(f"horizon must be a positive number, not {horizon!r}")
    if (x1 is None) != (horizon == math.inf):
        raise InputError("give both x1 and a finite horizon, or neither")
    if times is not None:
        times = as_point("times", times, np.size(times))
        if times.size == 0 or np.any(np.diff(times, prepend=0, append=horizon) < 0):
            raise InputError("times must increase, from 0 to the horizon at most")
    reduced = as_reduced(system)
    n = reduced.problem.n
    x0 = as_point("x0", x0, n)
    if x1 is None:
        path = _to_rest(Regulator(reduced), x0, times, nearest)
    else:
        times = np.linspace(0, horizon, SAMPLES) if times is None else times
        ends = np.concatenate([x0, as_point("x1", x1, n)])
        path = _between(reduced, ends, float(horizon), times, nearest)
    return _dataset(path, n)


def _to_rest(regulator: Regulator, x0: Array, times: Array | None, nearest: bool) -> _Path:
    start = regulator.states.project(x0) if nearest else x0
    coefficients = regulator.start(start)
    if times is None:
        slowest = max(1 / -regulator.eigenvalues.real, default=1.0)
        times = np.linspace(0, SHOWN_TIME_CONSTANTS * slowest, SAMPLES)
    points = regulator.modes.at(times, coefficients) * regulator.units
    moved = float(np.linalg.norm(start - x0))
    cost, unique = regulator.cost(start), regulator.unique
    return _Path(times, points, cost, moved, unique, regulator.optimality, regulator.doubt)


def _between(reduced: Reduced, given: Array, horizon: float, times: Array, nearest: bool) -> _Path:
    """Modes that grow are anchored at the end and the others at the start, so none is large."""
    n, flow = reduced.problem.n, Flow(reduced)
    grows = flow.eigenvalues.real * horizon > _widest_gap(flow.eigenvalues.real * horizon)
    early, late = flow.modes(~grows), flow.modes(grows)
    at_start = np.hstack([early.output, late.output @ late.propagator(-horizon)])
    at_end = np.hstack([early.output @ early.propagator(horizon), late.output])
    if not np.isfinite([at_start, at_end]).all():
        raise InputError(f"the horizon {horizon:g} is too long for double precision")
    sizes = np.maximum(1, np.linalg.norm(at_end[: 2 * n], axis=0))  # marginal modes grow as powers
    units = np.tile(flow.units[:n], 2)
    joined = Image(np.vstack([at_start[:n], at_end[:n]]) / sizes, units)

    def sample(times: Array, coefficients: Array) -> Array:
        of_early, of_late = np.split((coefficients.T / sizes).T, [len(early.generator)])
        return np.asarray(early.at(times, of_early) + late.at(times[::-1] - horizon, of_late)[::-1])

    ends = joined.project(given) if nearest else given
    joined.require(ends, "no arc joins the states x0 and x1 in this time", reduced.obstacle)
    coefficients = joined.preimage(ends)
    doubt = reduced.doubt
    if not doubt and np.linalg.norm(coefficients) > MAX_AMPLIFICATION * np.linalg.norm(
        ends / units
    ):
        doubt = "the end states are barely within reach, so the arc has few correct digits"
        warn_unreliable(doubt)
    optimality, others = assess(reduced), 0.0
    if joined.kernel.size and not optimality.convex:  # a convex cost has no conjugate points
        unseen = sample(np.linspace(0, horizon, 12), joined.kernel)
        others = np.abs(np.delete(unseen, np.s_[n : 2 * n], axis=1)).max()
    # Along an extremal, the running cost is half the rate of xᵀp.
    first, last = (flow.units * (matrix @ (coefficients / sizes)) for matrix in (at_start, at_end))
    cost = float(last[:n] @ last[n : 2 * n] - first[:n] @ first[n : 2 * n]) / 2
    points, moved = sample(times, coefficients) * flow.units, float(np.linalg.norm(ends - given))
    return _Path(
        times, points, cost, moved, check_unique(reduced, others > VISIBLE), optimality, doubt
    )


def _widest_gap(growths: Array) -> float:
    """A level of growth, between 1 and 4 e-folds, that parts no cluster of eigenvalues."""
    levels = np.sort(np.concatenate([[1, 4], np.clip(growths, 1, 4)]))
    widest = np.diff(levels).argmax()
    return float(levels[widest : widest + 2].mean())


def _dataset(path: _Path, n: int) -> xr.Dataset:
    import xarray as xr

    x, p, u = np.split(path.points, [n, 2 * n], axis=1)
    states, controls = ("t", "state"), ("t", "control")
    # Flags are integers, since netCDF has no booleans.
    attributes = {
        "verdict": path.optimality.verdict if path.doubt is None else "undecided",
        "unique": int(path.unique),
        "reliable": int(path.doubt is None),
        "doubt": path.doubt or "",
        "moved": path.moved,
    }
    variables = {"x": (states, x), "p": (states, p), "u": (controls, u), "cost": ((), path.cost)}
    return xr.Dataset(variables, {"t": path.times}, attributes)
