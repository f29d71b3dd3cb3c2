"""The points still to compute, handed out in batches of about a second."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.errors import InputError
from singlq.evaluate.batch import Batch
from singlq.evaluate.task import Task, Work
from singlq.families.family import Family
from singlq.store.cache import Cache
from singlq.store.fingerprint import MEASURES, fingerprint, fingerprints
from singlq.store.revisions import is_edited, revisions_of
from singlq.store.shelves import shelves_of
from singlq.store.survey import DONE, Survey, guess_cost, survey
from singlq.study.grid import Layer, Sweep

BATCH_SECONDS = 1.0
SHORTEST_BATCH_SECONDS = 0.1
MAX_BATCH_POINTS = 200_000
UNTRIED_CODE_SECONDS = 2e-3  # a point; a user's function may be slow, so it starts with a few


@dataclass(eq=False)
class Column:
    """The missing points of one layer, family and n, as flat indices of `shape`."""

    layer: Layer
    work: Work
    n: int
    missing: Array
    cost: float  # seconds a point
    is_measured: bool
    unfinished: int

    @property
    def sweep(self) -> Sweep:
        return self.layer.sweep

    @property
    def family(self) -> Family:
        return self.work.family

    @property
    def shape(self) -> tuple[int, int, int, int, int]:
        _, methods, cases, _, deltas, tols, seeds = self.layer.shape
        return cases, seeds, deltas, methods, tols

    @cached_property
    def shelves(self) -> list[str]:
        """Where its new points go, for each method."""
        methods = self.layer.methods
        return [shelves_of(self.layer, self.work.label, method)[0].name for method in methods]


@dataclass(eq=False)
class Job:
    """Some points of a column, on their way to a worker."""

    column: Column
    indices: Array

    def task(self) -> Task:
        layer, sweep = self.column.layer, self.column.sweep
        case, seed, delta, method, tol = np.unravel_index(self.indices, self.column.shape)
        sizes, axes = np.full(len(seed), self.column.n), layer.axes
        coordinates = np.array([sizes, axes["delta"][delta], axes["tol"][tol], axes["seed"][seed]])
        batch = Batch(sweep.noise, np.array(layer.methods, dtype=object)[method], coordinates)
        cases, starts = np.unique(case, return_index=True)
        code = fingerprints() | ({MEASURES: fingerprint(MEASURES)} if layer.measure else {})
        return Task(batch, starts.tolist(), [sweep.case(index) for index in cases], code)


class Backlog:
    """`total` and `missing` count points to solve. Measures may be missing when none is."""

    def __init__(self, sweep: Sweep, cache: Cache):
        self.columns: list[Column] = []
        corrected: Counter[str] = Counter()
        for layer in sweep.layers:
            found = survey(layer, cache, adopt=True)
            self.columns += _columns(found)
            corrected += found.corrected
        self.total = sweep.size
        self.missing = sum(each.unfinished for each in self.columns if not each.layer.measure)
        self.remarks = _remarks(sweep, corrected) if self.columns else []
        self.seconds_left = sum(column.cost * column.unfinished for column in self.columns)
        # Dear points go first, so that the cheap ones even out the end. Measures come last.
        self._waiting = deque(
            sorted(self.columns, key=lambda column: (bool(column.layer.measure), -column.n))
        )
        self._returned: deque[Job] = deque()
        self._timed: set[str] = set()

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
            per_seed = int(np.prod(job.column.shape[2:]))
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
        if column.work.key not in self._timed:
            self._timed.add(column.work.key)
            for other in self.columns:
                if other.work.key == column.work.key and not other.is_measured:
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


def _columns(found: Survey) -> Iterable[Column]:
    layer, sweep = found.layer, found.layer.sweep
    missing = found.state != DONE
    seconds = found.mean_seconds()
    for i, (label, family) in enumerate(sweep.families.items()):
        work = Work(label, family, layer.measure)
        for k, n in enumerate(sweep.n):
            indices = np.flatnonzero(missing[i, :, :, k].transpose(1, 4, 2, 0, 3)).astype(np.int32)
            if len(indices):
                measured = seconds[i, :, k].mean()
                is_measured = not np.isnan(measured)
                guess = guess_cost(n) + (UNTRIED_CODE_SECONDS if work.is_users_code else 0)
                cost = measured if is_measured else guess
                yield Column(layer, work, n, indices, float(cost), is_measured, len(indices))


def _remarks(sweep: Sweep, corrected: Counter[str]) -> list[str]:
    """Why points that may have been computed before are missing."""
    remarks = [
        f"Computing {count:,} stored points again: {why}." for why, count in corrected.items()
    ]
    if edited := sorted(filter(is_edited, revisions_of(sweep))):
        remarks.append(
            f"The code of {', '.join(edited)} has been edited, so it uses no points but its own. "
            "If its answers are the same, `make record` brings the others back into use."
        )
    return remarks
