"""Ensembles with known answers."""

import numpy as np
import xarray as xr

from singlq.analysis.ensemble import ensembles
from singlq.study.grid import DIMENSIONS

DELTAS = 10.0 ** np.arange(-18, 0)


def ensemble(angle, right=lambda **_: True, n=(20,), delta=DELTAS, tol=(1e-6,), seeds=8):
    """`angle` and `right` are functions of the axes, which they get by name as arrays."""
    axes = {"n": list(n), "delta": list(delta), "tol": list(tol), "seed": range(seeds)}
    grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    ones = np.ones(grid["n"].shape)
    angles = angle(**grid) * ones
    steps = np.where(np.isnan(angles), np.nan, right(**grid))
    values = {"angle": angles, "steps": steps, "codim": ones}
    values |= {"exact_steps": ones, "exact_codim": ones}
    dataset = xr.Dataset(
        {name: (DIMENSIONS, array[None, None]) for name, array in values.items()},
        {"family": ["f"], "method": ["paper"]} | axes,
        {"sweep": "a", "noise": "uniform"},
    )
    return next(ensembles([dataset]))
