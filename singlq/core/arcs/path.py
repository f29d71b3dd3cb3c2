"""One arc as it is computed, and as the user gets it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from singlq.core.arcs.image import NEAR
from singlq.core.arcs.impulses import Impulses
from singlq.core.arcs.optimality import Optimality
from singlq.core.linalg.matrices import Array

if TYPE_CHECKING:
    import xarray as xr

SAMPLES = 401
# A jump this small beside the states, in balanced units, is rounding.
NO_JUMP = 1e-13


@dataclass
class Request:
    """The arguments of `arc`.

    `ends` has a row for x0, and one for x1 if it is given. Only a free end has `terminal`.
    """

    ends: Array
    horizon: float
    terminal: Array | None
    times: Array | None
    nearest: bool
    impulses: bool

    def times_up_to(self, last: float) -> Array:
        return np.linspace(0, last, SAMPLES) if self.times is None else self.times


@dataclass
class Path:
    times: Array
    points: Array  # a row (x, p, u) for each time
    poles: Array  # of its modes
    check_times: Array  # where the check samples it
    check_points: Array
    ends: Array  # those of the request, unless they were moved
    terminal: Array  # the weight of what is left to pay after the last of `check_times`
    cost: float
    moved: float
    free_controls: int
    has_others: bool  # whether the ends are conjugate points
    optimality: Optimality
    doubt: str | None
    jumps: Array  # a row for the start, and one for the end
    impulses: Impulses | None

    @cached_property
    def weights(self) -> Array:
        """Of the impulses: by side, derivative and control."""
        if self.impulses is None:
            return np.empty((2, 0, 0))
        return np.array([self.impulses.weights(jump) for jump in self.jumps])

    def moves_further_than(self, other: Path) -> bool:
        """Whether `nearest` moved its ends much further than the other's."""
        return bool(self.moved > 2 * other.moved + NEAR * np.linalg.norm(other.ends))

    def dataset(self) -> xr.Dataset:
        import xarray as xr

        n = self.jumps.shape[1]
        x, p, u = np.split(self.points, [n, 2 * n], axis=1)
        states, controls = ("t", "state"), ("t", "control")
        # Flags are integers, since netCDF has no booleans.
        attributes = {
            "verdict": self.optimality.unless(self.doubt).verdict,
            "unique": int(not (self.free_controls or self.has_others)),
            "reliable": int(self.doubt is None),
            "doubt": self.doubt or "",
            "moved": self.moved,
        }
        variables: dict[str, Any] = {"x": (states, x), "p": (states, p), "u": (controls, u)}
        variables["cost"] = (), self.cost + 0.0
        coordinates: dict[str, Any] = {"t": self.times}
        if self.impulses:
            weights = self.weights
            variables["jump"] = ("side", "state"), self.jumps + 0.0
            variables["impulse"] = ("side", "derivative", "control"), weights + 0.0
            coordinates |= {"side": ["start", "end"], "derivative": np.arange(weights.shape[1])}
        return xr.Dataset(variables, coordinates, attributes)


def without_rounding(jumps: Array, states: Array, units: Array) -> Array:
    """Zero each row of `jumps` that is only what rounding leaves of the `states`."""
    sizes = np.abs(jumps / units).max(axis=1, keepdims=True)
    return np.asarray(jumps * (sizes > NO_JUMP * np.abs(states / units).max()))
