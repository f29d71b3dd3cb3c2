"""An arc against its own equations, in the user's units: ends, jumps, dynamics and cost.

The arc is sampled on panels of equal steps. Two rules of quadrature integrate each panel, and their
difference allows for what the samples do not resolve.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from singlq.core.arcs.path import Path
from singlq.core.linalg.matrices import EPS, Array, dense
from singlq.core.problem import Problem

# An arc with a larger relative residual is unreliable.
TOLERANCE = 1e-6
PANELS, STEPS = 25, 16  # so that the default times of an arc are among the samples
# The first and last panels are halved, at most so many times, to resolve the fastest mode.
MAX_HALVINGS = 20
# Every panel is split, into at most so many, to resolve an oscillation.
MAX_SPLIT = 8
# A mode is gone after so many time constants.
LIFETIME = 25.0
# An entry of x or u is judged by its own size, plus this share of the largest.
SHARE_OF_LARGEST = 1e-3
# A cost is judged by its own size, plus this share of the terms that cancel in it.
SHARE_OF_TERMS = 1e-7
MISSES_AN_END = "it misses the state at an end"


class Residual(NamedTuple):
    size: float  # relative
    failure: str

    @property
    def at_an_end(self) -> bool:
        return self.failure == MISSES_AN_END

    @property
    def doubt(self) -> str | None:
        if self.size <= TOLERANCE:
            return None
        return (
            f"rounding errors spoil the arc: {self.failure} by {min(self.size, 1):.0e} of its size"
        )


def check_times(horizon: float, poles: Array) -> Array:
    """Where `residual` needs samples of an arc whose modes have these poles."""
    frequency = np.abs(poles.imag)[np.abs(poles.imag) > np.abs(poles.real)].max(initial=0)
    panels = PANELS * int(np.clip(np.ceil(frequency * horizon / PANELS / STEPS), 1, MAX_SPLIT))
    width, fastest = horizon / panels, np.abs(poles).max(initial=0)
    halvings = int(np.clip(np.log2(max(width * fastest, 1)), 0, MAX_HALVINGS))
    near = width * np.exp2(np.arange(-halvings, 0))
    edges = np.sort(np.concatenate([np.linspace(0, horizon, panels + 1), near, horizon - near]))
    return np.append(np.linspace(edges[:-1], edges[1:], STEPS, endpoint=False).T, horizon)


@np.errstate(all="ignore")
def residual(problem: Problem, path: Path) -> Residual:
    """The worst of the arc's relative residuals."""
    found = (Residual(float(np.nan_to_num(size, nan=1)), why) for size, why in _all(problem, path))
    return max(found)


def _all(problem: Problem, path: Path) -> Iterator[tuple[float, str]]:
    A, B, n = dense(problem.A), problem.B, problem.n
    x, _, u = np.split(path.check_points, [n, 2 * n], axis=1)
    x_size, u_size = _sizes(x, np.abs(path.ends).max(axis=0)), _sizes(u, 0.0)
    if len(path.ends) == 2:  # a large x1 causes rounding errors of its size at all times
        x_size[:], u_size[:] = x_size[-1], u_size[-1]

    reached = np.array([x[0] - path.jumps[0], x[-1] + path.jumps[1]])
    missed = reached[: len(path.ends)] - path.ends
    yield _relative(missed, x_size[0]), MISSES_AN_END

    for jump, weights, size in zip(path.jumps, path.weights, x_size[[0, -1]], strict=True):
        made, terms = np.zeros(n), np.zeros(n)
        for weight in weights[::-1]:
            made, terms = A @ made + B @ weight, np.abs(A) @ terms + np.abs(B) @ np.abs(weight)
        yield _relative(made - jump, size + terms), "the impulses miss the jump"

    widths = np.diff(path.check_times[::STEPS])[:, None]
    moved, unresolved = _integrals(path, x @ A.T + u @ B.T)
    x_last, u_last = x_size[STEPS::STEPS], u_size[STEPS::STEPS]
    terms = x_last + widths * (x_last @ np.abs(A).T + u_last @ np.abs(B).T)
    missed = np.maximum(0, np.abs(np.diff(x[::STEPS], axis=0) - moved) - unresolved)
    yield _relative(missed, terms), "the state departs from ẋ = Ax + Bu"

    yield _cost_residual(problem, path, x, u, x_size), "the cost differs from that of the path"


def _cost_residual(problem: Problem, path: Path, x: Array, u: Array, x_size: Array) -> float:
    times, last = path.check_times, x[-1] + path.jumps[1]
    weights = np.block([[dense(problem.Q), problem.N], [problem.N.T, problem.R]])
    parts, unresolved = _integrals(path, _halved_forms(weights, np.hstack([x, u])))
    others = np.array([_halved_forms(path.terminal, last), 0])
    if path.impulses:
        others[1] = path.impulses.cost(x[0] - path.jumps[0], x[0]) + path.impulses.cost(x[-1], last)
    missed = abs(parts.sum() + others.sum() - path.cost) - unresolved.sum()

    # A control at rounding level is judged by the size that would move the state in this time.
    drives = np.abs(problem.B).max(axis=0) * times[-1]
    u_size = np.abs(u) + x_size.max(axis=1, keepdims=True) / np.where(drives > 0, drives, np.inf)
    terms = np.trapezoid(_halved_forms(np.abs(weights), np.hstack([x_size, u_size])), times)
    size = np.abs(parts).sum() + np.abs(others).sum() + SHARE_OF_TERMS * terms
    # A heavy terminal weight makes the last state small, and its terms cancel to rounding.
    last_size = 3 * np.abs(last) + SHARE_OF_LARGEST * x_size[-1]
    size += EPS / TOLERANCE * _halved_forms(np.abs(path.terminal), last_size)
    # The square of a state that is left to grow may overflow.
    return _relative(np.maximum(0, missed), size) if 0 < size < np.inf else 0.0


def _sizes(samples: Array, least: Array | float) -> Array:
    """At each time, the size by which the error of each entry is judged."""
    so_far = np.maximum(np.maximum.accumulate(np.abs(samples)), least)
    return np.asarray(so_far + SHARE_OF_LARGEST * so_far.max(axis=1, keepdims=True, initial=0))


def _relative(error: Array, size: Array | float) -> float:
    return float(np.max(np.where(error == 0, 0, np.abs(error) / size), initial=0))


def _halved_forms(matrix: Array, rows: Array) -> Array:
    return np.asarray(np.sum(rows @ matrix * rows, axis=-1) / 2)


def _newton_cotes(steps: int) -> Array:
    """The weights of equal steps over an interval of length 1."""
    values = legendre.legvander(np.linspace(-1, 1, steps + 1), steps)
    return np.asarray(linalg.solve(values.T, np.eye(steps + 1)[0]))


_WHOLE, _HALF = _newton_cotes(STEPS), _newton_cotes(STEPS // 2) / 2
_TWO_HALVES = np.pad(_HALF, (0, STEPS // 2)) + np.pad(_HALF, (STEPS // 2, 0))


def _integrals(path: Path, values: Array) -> tuple[Array, Array]:
    """The integral over each panel, and a generous estimate of its error."""
    panels = np.lib.stride_tricks.sliding_window_view(values, STEPS + 1, axis=0)[::STEPS]
    edges = path.check_times[::STEPS]
    widths, from_an_end = np.diff(edges), np.minimum(edges[:-1], edges[-1] - edges[1:])
    whole, halves = (((panels @ rule).T * widths).T for rule in (_WHOLE, _TWO_HALVES))
    error, scale = np.abs(whole - halves), (np.abs(panels).max(axis=-1).T * widths).T
    # A panel whose samples are too sparse is left unchecked. The two rules disagree there, unless
    # an oscillation is aliased to a slow one, which only the poles show.
    too_fast = np.outer(widths / STEPS, np.abs(path.poles.imag)) > 2
    is_aliased = np.any(too_fast & (np.outer(from_an_end, np.abs(path.poles.real)) < LIFETIME), 1)
    is_sparse = ((error > 1e-4 * scale).T | is_aliased).T
    return halves, np.where(is_sparse, np.inf, 3 * error)
