"""One zarr-backed xarray dataset a sweep."""

from __future__ import annotations

import shutil
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from singlq.errors import SinglqError
from singlq.store.cache import Cache
from singlq.store.provenance import versions
from singlq.store.survey import MISSING, cached_points
from singlq.study.fingerprint import fingerprints
from singlq.study.grid import DIMENSIONS, Sweep

FORMAT_VERSION = 1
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
    arrays = {name: np.full(sweep.shape, np.nan, dtype) for name, (dtype, _) in VARIABLES.items()}
    status = np.empty(sweep.shape, dtype=object)
    state = np.full(sweep.shape, MISSING, dtype=np.uint8)
    for index, points in cached_points(sweep, cache, state):
        status[index] = points.status
        for name, array in arrays.items():
            array[index] = points.columns[name]
    if lost := np.count_nonzero(state == MISSING):
        raise SinglqError(
            f"{lost:,} points of sweep {sweep.name} have gone from the cache; run again to "
            "recompute them"
        )
    variables = {
        name: (DIMENSIONS, arrays[name], {"description": description})
        for name, (_, description) in VARIABLES.items()
    }
    variables["status"] = (DIMENSIONS, status, {"description": "ok, or why the point failed"})
    # Fixed-width strings would be truncated when datasets are concatenated and saved.
    names = {"family": list(sweep.families), "method": list(sweep.methods)}
    coordinates = {key: np.array(values, dtype=object) for key, values in names.items()}
    attributes = {
        "format_version": FORMAT_VERSION,
        "sweep": sweep.name,
        "noise": sweep.noise,
        "settings": sweep.settings(),
        "fingerprint": {method: fingerprints()[method] for method in sweep.methods},
        "versions": versions(),
    }
    return xr.Dataset(variables, coordinates | sweep.axes, attributes)


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Write beside `path` and rename, so that a store is complete or absent."""
    chunks: list[int] = []
    room = CHUNK_POINTS
    for length in reversed(dataset["angle"].shape):
        chunks.insert(0, min(length, room))
        room = max(1, room // length)
    encoding = {name: {"chunks": chunks, "fill_value": np.nan} for name in VARIABLES}
    encoding["status"] = {"chunks": chunks, "fill_value": "missing"}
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


def open_dataset(path: Path) -> xr.Dataset:
    """Open a store lazily, without Dask."""
    dataset: xr.Dataset = xr.open_zarr(path, chunks=None)
    return dataset
