"""A straight line through log–log points, with an interval from resampled seeds."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from singlq.core.linalg.matrices import Array

RESAMPLES = 1000
# Beyond this, seeds are pooled into as many groups, which are just as independent.
MAX_GROUPS = 200


class Line(NamedTuple):
    """log₁₀ y = slope · log₁₀ x + intercept. One seed gives no interval."""

    slope: float
    ci_low: float
    ci_high: float
    intercept: float
    r2: float
    points: int


def fit_line(x: Array, y: Array) -> Line:
    """Least squares on y, which has a row for each x and a column for each seed; NaN is absent."""
    present = ~np.isnan(y)
    counts = present.sum(axis=1)
    logs = np.log10(y, where=present, out=np.zeros(y.shape))
    mean_x, mean_y = np.average(np.log10(x), weights=counts), logs.sum() / counts.sum()
    u, v = np.log10(x) - mean_x, np.subtract(logs, mean_y, where=present, out=logs)
    sums = np.array([present.sum(axis=0), u @ present, u**2 @ present, v.sum(axis=0), u @ v])
    sums = sums[:, sums[0] > 0]
    slope = float(_slope(sums.sum(axis=1)))
    spread = np.vdot(v, v)
    r2 = slope * sums[4].sum() / spread if spread else np.nan
    error = _half_width(sums)
    return Line(slope, slope - error, slope + error, mean_y - slope * mean_x, r2, int(counts.sum()))


def _slope(sums: Array) -> Array:
    count, u, uu, v, uv = sums
    variance = count * uu - u**2
    return np.asarray(
        (count * uv - u * v) / np.where(variance > 1e-9 * count * uu, variance, np.nan)
    )


def _half_width(sums: Array) -> float:
    """Student's t on the resampled spread: percentiles run narrow with as few as eight seeds."""
    groups = min(sums.shape[1], MAX_GROUPS)
    if groups < 2:
        return np.nan
    sums = np.add.reduceat(sums, np.arange(groups) * sums.shape[1] // groups, axis=1)
    spread = np.nanstd(_slope(sums @ _resamples(groups)))
    return float(stdtrit(groups - 1, 0.975) * np.sqrt(groups / (groups - 1)) * spread)


@cache
def _resamples(groups: int) -> Array:
    """How often each group is drawn, a column for each resample."""
    draws = np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), RESAMPLES)
    return draws.T.astype(float)
