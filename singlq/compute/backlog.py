"""The points still to compute, handed out in batches of about a second."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from singlq.compute.batch import Batch
from singlq.core.matrices import Array
from singlq.errors import InputError
from singlq.families.family import Family
from singlq.store.cache import Cache, shelf_of
from singlq.store.survey import DONE, guess_cost, shelves_of, survey
from singlq.study.grid import Sweep

BATCH_SECONDS = 1.0
SHORTEST_BATCH_SECONDS = 0.1
MAX_BATCH_POINTS = 20_000


@dataclass(eq=False)
class Column:
    """The missing points of one sweep, family and n, as flat indices of (seed, δ, method, tol)."""

    sweep: Sweep
    family: Family
    n: int
    missing: Array
    cost: float  # seconds a point
    is_measured: bool
    unfinished: int

    @property
    def shape(self) -> tuple[int, int, int, int]:
        _, methods, _, deltas, tols, seeds = self.sweep.shape
        return seeds, deltas, methods, tols

    def shelf(self, method: str) -> str:
        return shelf_of(method, self.family, self.sweep.noise)


@dataclass(eq=False)
class Job:
    """Some points of a column, on their way to a worker."""

    column: Column
    indices: Array

    def batch(self) -> Batch:
        sweep, axes = self.column.sweep, self.column.sweep.axes
        seed, delta, method, tol = np.unravel_index(self.indices, self.column.shape)
        sizes = np.full(len(seed), self.column.n)
        coordinates = np.array([sizes, axes["delta"][delta], axes["tol"][tol], axes["seed"][seed]])
        return Batch(sweep.noise, np.array(sweep.methods, dtype=object)[method], coordinates)


class Backlog:
    def __init__(self, sweeps: Iterable[Sweep], cache: Cache):
        self.columns: list[Column] = []
        earlier: list[Sweep] = []
        for sweep in sweeps:
            self.columns += _columns(sweep, cache, earlier)
            earlier.append(sweep)
        self.total = sum(sweep.size for sweep in earlier)
        self.missing = sum(column.unfinished for column in self.columns)
        self.seconds_left = sum(column.cost * column.unfinished for column in self.columns)
        # Dear points go first, so that the cheap ones even out the end.
        self._waiting = deque(sorted(self.columns, key=lambda column: -column.n))
        self._returned: deque[Job] = deque()
        self._measured_families: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._waiting or self._returned)

    def take(self, threads: int) -> Job:
        """The next job. Jobs shrink towards the end, so that all threads finish together."""
        seconds = np.clip(self.seconds_left / (4 * threads), SHORTEST_BATCH_SECONDS, BATCH_SECONDS)
        if self._returned:
            job = self._returned.popleft()
        else:
            column = self._waiting.popleft()
            job = Job(column, column.missing)
        count = int(np.clip(seconds / job.column.cost, 1, MAX_BATCH_POINTS))
        if count < len(job.indices):
            # The points of a seed share a reference solve, so cut between seeds if that is near.
            per_seed = int(np.prod(job.column.shape[1:]))
            first_of_seed = job.indices[count] // per_seed * per_seed
            boundary = int(np.searchsorted(job.indices[:count], first_of_seed))
            count = boundary if 2 * boundary >= count else count
            self.put_back(Job(job.column, job.indices[count:]))
        return Job(job.column, job.indices[:count])

    def put_back(self, job: Job) -> None:
        self._returned.appendleft(job)

    def finish(self, column: Column, points: int, seconds_each: float | None) -> None:
        self.seconds_left -= column.cost * points
        column.unfinished -= points
        if not seconds_each:
            return
        if column.family.key not in self._measured_families:
            self._measured_families.add(column.family.key)
            for other in self.columns:
                if other.family is column.family and not other.is_measured:
                    self._price(other, guess_cost(other.n, column.n, seconds_each))
        earlier = column.cost if column.is_measured else seconds_each
        self._price(column, np.sqrt(earlier * seconds_each))
        column.is_measured = True

    def _price(self, column: Column, cost: Array | float) -> None:
        self.seconds_left += (float(cost) - column.cost) * column.unfinished
        column.cost = float(cost)


def check_memory(columns: Iterable[Column], available: float, holder: str) -> None:
    column = max(columns, key=lambda column: column.family.memory(column.n))
    needed = column.family.memory(column.n)
    if needed > available:
        raise InputError(
            f"sweeps.{column.sweep.name}.n: a point with n = {column.n:,} needs about "
            f"{needed / 1e9:,.1f} GB of memory, but {holder} has {available / 1e9:,.1f} GB. "
            "Lower n, or use fewer workers with more memory each"
        )


def _columns(sweep: Sweep, cache: Cache, earlier: list[Sweep]) -> Iterable[Column]:
    found = survey(sweep, cache)
    missing = found.state != DONE
    # A point that an earlier sweep shares is computed there, once.
    for other in earlier:
        shared = {shelf for _, shelf in shelves_of(other)}
        overlap = np.ix_(*(np.isin(axis, other.axes[name]) for name, axis in sweep.axes.items()))
        for position, shelf in shelves_of(sweep):
            if shelf in shared:
                missing[position][overlap] = False
    for i, family in enumerate(sweep.families.values()):
        for k, n in enumerate(sweep.n):
            indices = np.flatnonzero(missing[i, :, k].transpose(3, 1, 0, 2)).astype(np.int32)
            if len(indices):
                measured = found.seconds[i, :, k].mean()
                is_measured = not np.isnan(measured)
                cost = measured if is_measured else guess_cost(n)
                yield Column(sweep, family, n, indices, float(cost), is_measured, len(indices))
