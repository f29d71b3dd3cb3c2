"""What a Dask worker runs. It gets parameters and returns arrays; it touches no file."""

from __future__ import annotations

import ctypes
import time
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from singlq.compute.kernel import Draw
from singlq.core.matrices import Array
from singlq.families.family import Family
from singlq.store.points import COORDINATES, OK, Points
from singlq.study.fingerprint import fingerprints
from singlq.study.secrets import redact

# A batch that was sized on a wrong guess hands the rest back, so a kill loses only seconds.
TIME_LIMIT = 2.0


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
    values = points.table[len(COORDINATES) :]
    draw, drawn_seed = None, None
    started = last = time.perf_counter()
    for index, (n, delta, tol, seed) in enumerate(batch.coordinates.T.tolist()):
        try:
            if draw is None or seed != drawn_seed:
                draw = None  # frees the last draw before the next is made
                draw, drawn_seed = Draw(family, batch.noise, int(n), int(seed)), seed
            measures = draw.measure(batch.methods[index], delta, tol)
            if np.isnan(measures[0]):
                raise FloatingPointError("the angle is not a number")
            values[:, index] = (*measures, time.perf_counter() - last)
        except (Exception, SystemExit) as error:
            points.status[index] = redact(f"failed: {type(error).__name__}: {error}")[:300]
        last = time.perf_counter()
        if last - started > TIME_LIMIT:
            return points[: index + 1]
    return points
