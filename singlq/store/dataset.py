"""One zarr-backed xarray dataset a sweep: its layout, its metadata, and how it is opened."""

from __future__ import annotations

import asyncio
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import FsspecStore, LocalStore

from singlq.errors import SinglqError
from singlq.store.facts import family_facts
from singlq.store.fingerprint import fingerprint
from singlq.store.memory import files_in, memory_store
from singlq.store.points import MISSING
from singlq.store.provenance import versions
from singlq.store.revisions import revisions_of
from singlq.store.storage import Folder
from singlq.study.grid import Sweep
from singlq.study.measures import STATUS_SUFFIX

if TYPE_CHECKING:
    import xarray as xr

# Version 1 had no parameters, measures or facts of its families, and version 2 no dimension `case`.
FORMAT_VERSION = 3
ROOT = "zarr.json"  # without this file a dataset does not open
CHUNK_POINTS = 500_000
MOST_SEEDS_LOADED = 1_000_000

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
    "status": (str, "ok, or why the point failed"),
}


def chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A chunk takes all tol, δ and n of some seeds, as the blocks and the fits do, and takes
    several cases, methods or families only if it has all the seeds."""
    seed, chunks, room = len(shape) - 1, list(shape), CHUNK_POINTS
    for axis in (seed - 1, seed - 2, seed - 3, seed, *range(seed - 4, -1, -1)):
        count = -(-shape[axis] // room)
        chunks[axis] = -(-shape[axis] // count)
        room = room // shape[axis] if count == 1 else 1
    return tuple(chunks)


def seeds_a_chunk(count: int) -> int:
    """Of the coordinate `seed`."""
    return min(count, CHUNK_POINTS)


def skeleton(sweep: Sweep) -> dict[str, bytes]:
    """The files of a sweep's dataset but for the chunks of its variables and of its seeds."""
    import xarray as xr

    buffers: dict[str, Any] = {}
    store = memory_store({}, buffers)
    coordinates = _with_solver(xr.Dataset(coords=sweep.coordinates(), attrs=_attributes(sweep)))
    coordinates.to_zarr(store, zarr_format=3, consolidated=False)
    group = zarr.open_group(store, zarr_format=3)
    variables = dict(VARIABLES)
    for measure in sweep.measures:
        for name in measure.variables:
            variables[name] = np.float64, measure.description
            variables[name + STATUS_SUFFIX] = str, f"ok, or what is wrong with {name}"
    for name, (kind, description) in variables.items():
        group.create_array(
            name,
            shape=sweep.shape,
            chunks=chunk_shape(sweep.shape),
            dtype=kind,
            fill_value=MISSING if kind is str else np.nan,
            compressors=ZstdCodec(level=1),
            dimension_names=sweep.dimensions,
            attributes={"description": description},
        )
    count = sweep.shape[-1]
    chunks = (seeds_a_chunk(count),)
    group.create_array("seed", shape=count, chunks=chunks, dtype=np.int64, dimension_names=["seed"])
    with warnings.catch_warnings():
        # Consolidated metadata is not yet in the zarr specification, but xarray asks for it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    return files_in(buffers)


def open_group(url: str) -> zarr.Group:
    return zarr.open_group(_store(url), mode="r", zarr_format=3)


def open_dataset(place: Path | str) -> xr.Dataset:
    """Open a store of any format so far, from a folder or a URL: lazily, and without Dask."""
    import pandas as pd
    import xarray as xr

    attributes: dict[str, Any] = dict(open_group(str(place)).attrs)
    check_format(place, attributes)
    seeds = attributes.get("settings", {}).get("seeds")
    # xarray loads a coordinate whole, but keeps a range as a range.
    are_many = isinstance(seeds, int) and seeds > MOST_SEEDS_LOADED
    dropped = ["seed"] if are_many else []
    dataset: xr.Dataset = xr.open_zarr(_store(str(place)), chunks=None, drop_variables=dropped)
    if are_many:
        dataset = dataset.assign_coords(seed=pd.RangeIndex(seeds))
    dataset.attrs = {"parameters": [], "measures": [], "families": {}} | dataset.attrs
    return _with_solver(dataset).set_xindex("solver")


def check_format(place: object, attributes: dict[str, Any]) -> None:
    if (version := attributes.get("format_version", 1)) > FORMAT_VERSION:
        raise SinglqError(
            f"{place} has format version {version}, and this singlq reads up to version "
            f"{FORMAT_VERSION}; upgrade singlq"
        )


def _store(url: str) -> LocalStore | FsspecStore:
    folder = Folder(url)
    if not folder.is_remote:
        return LocalStore(folder.root, read_only=True)
    if folder.system.async_impl:
        return FsspecStore.from_url(url, read_only=True)
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

    # Such a system, FTP for one, has a single connection, which zarr would use from many threads.
    # The wrapper takes `max_concurrent_tasks` too, but ignores it.
    in_turn = AsyncFileSystemWrapper(folder.system, True, semaphore=asyncio.Semaphore(1))
    return FsspecStore(in_turn, read_only=True, path=folder.root)


def _attributes(sweep: Sweep) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "study": sweep.study,
        "sweep": sweep.name,
        "noise": sweep.noise,
        "settings": sweep.settings(),
        "parameters": list(sweep.parameters),
        "measures": [name for measure in sweep.measures for name in measure.variables],
        "families": {label: family_facts(sweep, label) for label in sweep.families},
        "revisions": revisions_of(sweep),
        "fingerprint": {method: fingerprint(method) for method in sweep.methods},
        "versions": versions(),
    }


def _with_solver(dataset: xr.Dataset) -> xr.Dataset:
    """`sel(method=…)` selects nothing, since `method` is an argument of `sel` itself."""
    return dataset.assign_coords(solver=("method", dataset["method"].values.astype(object)))
