"""One arc as it is computed, and as the user gets it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from singlq.core.arcs.impulses import Impulses
from singlq.core.arcs.optimality import Optimality
from singlq.core.linalg.matrices import Array

if TYPE_CHECKING:
    import xarray as xr

# A jump this small beside the states, in balanced units, is rounding.
NO_JUMP = 1e-13


@dataclass
class Path:
    times: Array
    points: Array  # a row (x, p, u) for each time
    cost: float
    moved: float
    unique: bool
    optimality: Optimality
    doubt: str | None
    jumps: Array  # a row for the start, and one for the end
    impulses: Impulses | None

    def dataset(self) -> xr.Dataset:
        import xarray as xr

        n = self.jumps.shape[1]
        x, p, u = np.split(self.points, [n, 2 * n], axis=1)
        states, controls = ("t", "state"), ("t", "control")
        # Flags are integers, since netCDF has no booleans.
        attributes = {
            "verdict": self.optimality.unless(self.doubt).verdict,
            "unique": int(self.unique),
            "reliable": int(self.doubt is None),
            "doubt": self.doubt or "",
            "moved": self.moved,
        }
        variables: dict[str, Any] = {"x": (states, x), "p": (states, p), "u": (controls, u)}
        variables["cost"] = (), self.cost + 0.0
        coordinates: dict[str, Any] = {"t": self.times}
        if self.impulses:
            weights = np.array([self.impulses.weights(jump) for jump in self.jumps])
            variables["jump"] = ("side", "state"), self.jumps + 0.0
            variables["impulse"] = ("side", "derivative", "control"), weights + 0.0
            coordinates |= {"side": ["start", "end"], "derivative": np.arange(weights.shape[1])}
        return xr.Dataset(variables, coordinates, attributes)


def without_rounding(jumps: Array, states: Array, units: Array) -> Array:
    """Zero each row of `jumps` that is only what rounding leaves of the `states`."""
    sizes = np.abs(jumps / units).max(axis=1, keepdims=True)
    return np.asarray(jumps * (sizes > NO_JUMP * np.abs(states / units).max()))
