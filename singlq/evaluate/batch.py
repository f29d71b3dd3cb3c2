"""What a Dask worker runs. It gets parameters and returns arrays; it touches no file."""

from __future__ import annotations

import ctypes
import time
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from singlq.core.linalg.matrices import Array
from singlq.core.structure.methods import STACKED_METHODS
from singlq.evaluate.failures import failure_status
from singlq.evaluate.kernel import Kernel
from singlq.families.builtin import Builtin
from singlq.families.family import Family
from singlq.families.plant import FileFamily
from singlq.store.fingerprint import fingerprints
from singlq.store.points import COORDINATES, OK, Points

# A batch that was sized on a wrong guess hands the rest back, so a kill loses only seconds.
TIME_LIMIT = 2.0
# It looks at the clock between parts, which are sized to take no longer than this.
PART_SECONDS = 1.0


@dataclass
class Batch:
    """Points of one family, noise and n. Those of one seed are adjacent, to share their draw."""

    noise: str
    methods: Array  # one a point
    coordinates: Array  # a row for each of COORDINATES


class CodeMismatch(Exception):
    """This worker would not compute what the driver's cache keys promise."""


def code_of_this_worker() -> dict[str, str]:
    return fingerprints()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _reuse_freed_memory() -> None:
    """Dask has glibc hand every freed matrix back to the system, which can double a point's time.
    These are the thresholds that glibc would otherwise reach by itself."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 64 * 2**20)
        mallopt(mmap_threshold, 32 * 2**20)


def run_batch(family: Family, batch: Batch, expected_code: dict[str, str]) -> Points:
    """Compute the first points of a batch: all of them, unless that takes too long."""
    if fingerprints() != expected_code:
        raise CodeMismatch(fingerprints())
    # The number of BLAS threads changes the last digits. It is never restored, as another task
    # may be running in this process.
    _blas().limit(limits=1)
    _reuse_freed_memory()
    points = Points.unmeasured(batch.coordinates, OK)
    sizes, delta, tol, seeds = batch.coordinates
    kernel = Kernel(family, batch.noise, int(sizes[0]))
    is_stacked = set(batch.methods) <= STACKED_METHODS.keys()
    is_foreseeable = is_stacked and isinstance(family, Builtin | FileFamily)
    started = last = time.perf_counter()
    # The first point comes alone, to show what a point costs.
    start, end = 0, 1
    while start < len(points) and last - started < TIME_LIMIT:
        part = slice(start, end)
        values, errors = kernel.measure(batch.methods[part], delta[part], tol[part], seeds[part])
        now = time.perf_counter()
        seconds, last = (now - last) / (end - start), now
        points.table[len(COORDINATES) : -1, part] = values
        points.table[-1, part] = np.where(np.isnan(values[0]), np.nan, seconds)
        for positions, error in errors:
            points.status[start + positions] = failure_status(error)
        # A few points cost nearly as much as a stack, so their time says little about one.
        most = max(int(PART_SECONDS / seconds), 2 * kernel.most_seeds if is_foreseeable else 1)
        start, end = end, _next_end(seeds, end, most, kernel.most_seeds)
    return points[:start]


def _next_end(seeds: Array, start: int, most_points: int, most_seeds: int) -> int:
    """Where the part that begins at `start` ends: between two seeds, if it has several."""
    end = min(len(seeds), start + most_points)
    changes = start + 1 + np.flatnonzero(np.diff(seeds[start : end + 1]))
    if len(changes) == 0 or (end == len(seeds) and len(changes) < most_seeds):
        return end
    return int(changes[:most_seeds][-1])
