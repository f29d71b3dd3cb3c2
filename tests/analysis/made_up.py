"""Datasets and ensembles with known answers."""

import tempfile
import warnings

import numpy as np
import xarray as xr

from singlq.analysis.ensemble import ensembles
from singlq.analysis.pieces import Source
from singlq.analysis.summing import sum_up

DELTAS = 10.0 ** np.arange(-18, 0)


def dataset(
    angle=lambda delta, **_: delta,
    right=lambda **_: True,
    n=(20,),
    delta=DELTAS,
    tol=(1e-6,),
    seeds=8,
    parameters=None,
    measures=None,
    facts=None,
    sweep="a",
):
    """`angle`, `right` and the measures are functions of the axes, got by name as arrays."""
    parameters, measures = parameters or {}, measures or {}
    numeric = {"n": n, "delta": delta, "tol": tol}
    numeric = {name: np.asarray(values).tolist() for name, values in numeric.items()}
    labels = {"family": ["f"], "method": ["paper"]}
    axes = {
        name: np.array(values, dtype=object if isinstance(values[0], str) else None)
        for name, values in (labels | parameters | numeric | {"seed": range(seeds)}).items()
    }
    grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))
    shape = tuple(map(len, axes.values()))
    grid = {name: np.broadcast_to(values, shape) for name, values in grid.items()}
    ones = np.ones(shape, np.float32)

    def status(values):
        return np.array(["ok", "failed: ValueError: <no>"], dtype=object)[np.isnan(values) * 1]

    angles = angle(**grid) * np.ones(shape)
    values = {"angle": angles, "status": status(angles)}
    values["steps"] = np.where(np.isnan(angles), np.nan, right(**grid)).astype(np.float32)
    values |= {"codim": ones, "exact_steps": ones, "exact_codim": ones}
    values["reference_margin"] = 1e6 * np.ones(shape)
    for name, measure in measures.items():
        values[name] = measure(**grid) * np.ones(shape)
        values[f"{name}_status"] = status(values[name])
    settings = labels | numeric | {"seeds": seeds, "noise": "uniform", "parameters": parameters}
    attributes = {"sweep": sweep, "noise": "uniform", "settings": settings}
    attributes |= {"parameters": list(parameters), "measures": list(measures)}
    attributes |= {"families": {"f": facts or {}}, "versions": {}, "fingerprint": {}}
    variables = {name: (list(axes), v, {"description": "made up"}) for name, v in values.items()}
    return xr.Dataset(variables, axes, attributes)


def write(points, path, seeds_a_chunk=None):
    chunks = (*points.angle.shape[:-1], seeds_a_chunk or points.sizes["seed"])
    encoding = {name: {"chunks": chunks} for name in points.data_vars}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        points.to_zarr(path, zarr_format=3, encoding=encoding)
    return path


def summary(points, seeds_a_chunk=None):
    with tempfile.TemporaryDirectory() as folder:
        return sum_up(Source(write(points, f"{folder}/a.zarr", seeds_a_chunk)))


def ensemble(*arguments, **settings):
    return next(ensembles([summary(dataset(*arguments, **settings))]))
