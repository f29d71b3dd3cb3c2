"""One zarr-backed xarray dataset a sweep."""

from __future__ import annotations

import math
import shutil
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from singlq.core.linalg.matrices import Array
from singlq.errors import SinglqError
from singlq.store.cache import Cache
from singlq.store.facts import family_facts
from singlq.store.fingerprint import fingerprint
from singlq.store.provenance import versions
from singlq.store.revisions import revisions_of
from singlq.store.survey import MISSING, Survey
from singlq.study.grid import Layer, Sweep
from singlq.study.measures import STATUS_SUFFIX

FORMAT_VERSION = 2  # version 1 had no parameters, measures or facts of its families
CHUNK_POINTS = 500_000

# Counts are floats too: a failed point or a lost chunk then reads as NaN, never as a plausible 0.
VARIABLES = {
    "angle": (np.float64, "largest principal angle to the unperturbed subspace, in radians"),
    "steps": (np.float32, "steps found"),
    "codim": (np.float32, "codimension found"),
    "exact_steps": (np.float32, "steps of the unperturbed problem"),
    "exact_codim": (np.float32, "codimension of the unperturbed problem"),
    "margin": (np.float64, "factor by which the closest rank decision was clear"),
    "reference_margin": (np.float64, "the same for the unperturbed problem"),
    "seconds": (np.float32, "time that the point took"),
}


def build_dataset(sweep: Sweep, cache: Cache) -> xr.Dataset:
    variables = {
        name: (sweep.dimensions, array, {"description": description})
        for layer in sweep.layers
        for name, (array, description) in _variables_of(layer, cache).items()
    }
    labels = {"family": list(sweep.families), "method": list(sweep.methods)} | sweep.parameters
    # Fixed-width strings would be truncated when datasets are concatenated and saved.
    coordinates = {
        name: np.array(values, dtype=object if isinstance(values[0], str) else None)
        for name, values in labels.items()
    }
    attributes = {
        "format_version": FORMAT_VERSION,
        "study": sweep.study,
        "sweep": sweep.name,
        "noise": sweep.noise,
        "settings": sweep.settings(),
        "parameters": list(sweep.parameters),
        "measures": [measure.name for measure in sweep.measures],
        "families": {label: family_facts(sweep, label) for label in sweep.families},
        "revisions": revisions_of(sweep),
        "fingerprint": {method: fingerprint(method) for method in sweep.methods},
        "versions": versions(),
    }
    return _with_solver(xr.Dataset(variables, coordinates | sweep.axes, attributes))


def _variables_of(layer: Layer, cache: Cache) -> dict[str, tuple[Array, str]]:
    """Each variable's array, over the sweep's whole grid, and its description."""
    sweep, measure = layer.sweep, layer.measure
    rows: dict[str, Any] = {"value": (np.float64, measure.description)} if measure else VARIABLES
    shape = (*layer.shape[:2], math.prod(layer.shape[2:]))
    arrays = {row: np.full(shape, np.nan, dtype) for row, (dtype, _) in rows.items()}
    # xarray would check an array of objects one by one, and copy it.
    status = np.empty(shape, dtype=np.dtypes.StringDType())
    survey = Survey(layer)
    for position, flat, points in survey.read(cache):
        status[position][flat] = points.status
        for row, array in arrays.items():
            array[position][flat] = points.columns[row]
    if lost := survey.count(MISSING):
        raise SinglqError(
            f"{lost:,} points of sweep {sweep.name} have gone from the cache; run again to "
            "recompute them"
        )
    if measure:
        found = {
            measure.name: (arrays["value"], measure.description),
            measure.name + STATUS_SUFFIX: (status, f"ok, or what is wrong with {measure.name}"),
        }
    else:
        found = {row: (arrays[row], description) for row, (_, description) in rows.items()}
        found["status"] = status, "ok, or why the point failed"
    own_shape = (*layer.shape[:2], *map(len, sweep.parameters.values()), *layer.shape[3:])
    return {
        name: (np.broadcast_to(array.reshape(own_shape), sweep.shape), description)
        for name, (array, description) in found.items()
    }


def _with_solver(dataset: xr.Dataset) -> xr.Dataset:
    """`sel(method=…)` selects nothing, since `method` is an argument of `sel` itself."""
    return dataset.assign_coords(solver=("method", dataset["method"].values.astype(object)))


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Write beside `path` and rename, so that a store is complete or absent."""
    chunks: list[int] = []
    room = CHUNK_POINTS
    for length in reversed(dataset["angle"].shape):
        chunks.insert(0, min(length, room))
        room = max(1, room // length)
    encoding = {
        name: {"chunks": chunks, "fill_value": np.nan if variable.dtype.kind == "f" else "missing"}
        for name, variable in dataset.data_vars.items()
    }
    partial = path.with_name(f".{path.name}.partial")
    try:
        with warnings.catch_warnings():
            # Consolidated metadata is not yet in the zarr specification, but xarray asks for it.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            dataset.to_zarr(partial, mode="w", encoding=encoding, zarr_format=3)
        shutil.rmtree(path, ignore_errors=True)
        partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def open_dataset(path: Path | str) -> xr.Dataset:
    """Open a store of any format so far, from a folder or a URL: lazily, and without Dask."""
    dataset: xr.Dataset = xr.open_zarr(path, chunks=None)
    if (version := dataset.attrs.get("format_version", 1)) > FORMAT_VERSION:
        raise SinglqError(
            f"{path} has format version {version}, and this singlq reads up to version "
            f"{FORMAT_VERSION}; upgrade singlq"
        )
    dataset.attrs = {"parameters": [], "measures": [], "families": {}} | dataset.attrs
    return _with_solver(dataset).set_xindex("solver")
