"""The states that a family of arcs can take, and the arc that takes given ones."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import (
    EPS,
    Array,
    dense,
    describe_shape,
    finite_floats,
    real_entries,
)
from singlq.core.linalg.subspace import orthonormal_columns
from singlq.errors import InputError, NoArcError

# Singular values of a matrix whose columns have length at most 1, in balanced units.
ZERO_BELOW = 1e-11
DOUBT_FACTOR = 30.0
# A point counts as on a subspace if it is this near, relative to its own length.
NEAR = 1e-8


def as_point(name: str, value: Any, size: int) -> Array:
    point = dense(finite_floats(name, real_entries(name, value)))
    if point.size != size or max(point.shape, default=1) != size:
        raise InputError(
            f"{name} must have {size} entries, but it is {describe_shape(point.shape)}"
        )
    return point.ravel()


class Image:
    """The range of `matrix`, whose rows are in `units`."""

    def __init__(self, matrix: Array, units: Array, zero_below: float = ZERO_BELOW):
        left, values, right = np.linalg.svd(matrix)
        self.rank = int(np.count_nonzero(values > zero_below))
        self.coimage, self.kernel = right[: self.rank].T, right[self.rank :].T
        self.is_doubtful = bool(
            np.any((values > zero_below / DOUBT_FACTOR) & (values < zero_below * DOUBT_FACTOR))
        )
        self._units, self._left = units, left
        self._scaled_right = self.coimage / values[: self.rank]

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span the range, in the user's units."""
        return orthonormal_columns(self._units[:, None] * self._left[:, : self.rank])

    @cached_property
    def constraints(self) -> Array:
        """Orthonormal rows that vanish on the range, in the user's units."""
        return orthonormal_columns(self._left[:, self.rank :] / self._units[:, None]).T

    def project(self, point: Array) -> Array:
        return np.asarray(point - self.constraints.T @ (self.constraints @ point))

    def preimage(self, points: Array) -> Array:
        """The shortest coefficients that give a point, or each column of points."""
        along = self._left[:, : self.rank].T @ (points.T / self._units).T
        return np.asarray(self._scaled_right @ along)

    def require(self, point: Array, failure: str, obstacle: Callable[[], str]) -> None:
        """Raise NoArcError, starting with `failure`, unless the point is in the range."""
        distance = float(np.linalg.norm(self.constraints @ point))
        # Balanced units decide, or a state in small units could be ignored altogether.
        balanced = point / self._units
        outside = np.linalg.norm(self._left[:, self.rank :].T @ balanced)
        if outside > NEAR * np.linalg.norm(balanced) and distance > 50 * EPS * np.linalg.norm(
            point
        ):
            unsure = " (or double precision cannot resolve the arc)" if self.is_doubtful else ""
            raise NoArcError(
                f"{failure}: the nearest state that has one is at a distance of {distance:.6g}. "
                f"{obstacle()}{unsure}",
                distance,
            )
