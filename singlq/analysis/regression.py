"""A straight line through log–log points, with an interval from resampled seeds (Efron and
Tibshirani, "An Introduction to the Bootstrap", 1993, chapter 9). Both come from sums."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from singlq.core.linalg.matrices import Array

RESAMPLES = 1000
# Beyond this, seeds are pooled into as many groups, which are just as independent.
MAX_GROUPS = 200
_LINES_AT_ONCE = 200


class Line(NamedTuple):
    """log₁₀ y = slope · log₁₀ x + intercept. One seed gives no interval."""

    slope: float
    ci_low: float
    ci_high: float
    intercept: float
    r2: float
    points: int


def fit_line(x: Array, counts: Array, logs: Array, squares: Array, half_width: float) -> Line:
    """Least squares, from the count, the sum and the sum of squares of log₁₀ y at each x."""
    points = int(counts.sum())
    mean_x, mean_y = np.average(np.log10(x), weights=counts), logs.sum() / points
    u, v = np.log10(x) - mean_x, logs - counts * mean_y
    slope = float(_slope(np.array([points, u @ counts, u**2 @ counts, v.sum(), u @ v])))
    spread = squares.sum() - points * mean_y**2
    r2 = slope * (u @ v) / spread if spread > 1e-13 * squares.sum() else np.nan
    return Line(slope, slope - half_width, slope + half_width, mean_y - slope * mean_x, r2, points)


@dataclass(frozen=True)
class Lines:
    """Lines through cells. Each array has a row for each line, and a column for each value of x."""

    cells: Array  # flat indices
    chosen: Array  # whether the line goes through that cell
    u: Array  # log₁₀ x, less its mean over the line's points

    @classmethod
    def through(cls, cells: Array, x: Array, counts: Array) -> Lines:
        """`counts` are of the points that a line takes from each of its cells."""
        logs = np.log10(np.where(x > 0, x, 1))
        mean = counts @ logs / np.maximum(counts.sum(axis=1), 1)
        return cls(cells, counts > 0, logs - mean[:, None])

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, some: slice | Array) -> Lines:
        return Lines(self.cells[some], self.chosen[some], self.u[some])

    def seeds_on(self, fitted: Array) -> Array:
        """For each line, which seeds have a point on it. `fitted` is by cell and seed."""
        return np.asarray((fitted[self.cells] & self.chosen[..., None]).any(axis=1))

    def group_sums(self, fitted: Array, logs: Array, before: Array, total: Array) -> Array:
        """The five sums of a regression, by line and group of seeds.

        A line's seeds are dealt into groups in order: `before` of its `total` come before these.
        """
        powers = self.chosen[:, None] * self.u[:, None] ** np.arange(3)[:, None]
        of_x, of_y = powers @ fitted[self.cells], powers[:, :2] @ (logs * fitted)[self.cells]
        rank = before[:, None] + np.cumsum(of_x[:, 0] > 0, axis=1)  # from 1
        groups, most = np.minimum(total, MAX_GROUPS)[:, None], min(int(total.max()), MAX_GROUPS)
        group = np.maximum(rank * groups - 1, 0) // np.maximum(total, 1)[:, None]
        bins = (group + most * np.arange(len(self))[:, None]).ravel()
        by_seed = [*of_x.swapaxes(0, 1), *of_y.swapaxes(0, 1)]
        sums = [np.bincount(bins, each.ravel(), len(self) * most) for each in by_seed]
        return np.reshape(sums, (5, len(self), most))


def half_widths(group_sums: Array, total: Array) -> Array:
    """Student's t on the resampled spread: percentiles run narrow with as few as eight seeds."""
    widths, counts = np.full(len(total), np.nan), np.minimum(total, MAX_GROUPS)
    for groups in np.unique(counts[counts > 1]).tolist():
        lines = np.flatnonzero(counts == groups)
        factor = stdtrit(groups - 1, 0.975) * np.sqrt(groups / (groups - 1))
        for some in np.split(lines, range(_LINES_AT_ONCE, len(lines), _LINES_AT_ONCE)):
            slopes = _slope(group_sums[:, some, :groups] @ _resamples(groups))
            has_slope = ~np.isnan(slopes).all(axis=1)
            widths[some[has_slope]] = factor * np.nanstd(slopes[has_slope], axis=1)
    return widths


def _slope(sums: Array) -> Array:
    count, u, uu, v, uv = sums
    variance = count * uu - u**2
    return np.asarray(
        (count * uv - u * v) / np.where(variance > 1e-9 * count * uu, variance, np.nan)
    )


@cache
def _resamples(groups: int) -> Array:
    """How often each group is drawn, a column for each resample."""
    draws = np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), RESAMPLES)
    return draws.T.astype(float)
