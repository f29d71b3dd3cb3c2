"""The points that have come back: counted, and stored a block at a time."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from singlq.compute.backlog import Backlog, Job
from singlq.compute.batch import Batch
from singlq.store.blocks import FULL_BLOCK_POINTS
from singlq.store.cache import Cache
from singlq.store.points import Points

FLUSH_SECONDS = 3.0
MAX_REASONS = 50


class Ledger:
    def __init__(self, backlog: Backlog, cache: Cache):
        self.backlog = backlog
        self.computed = self.failed = 0
        self.failures: dict[str, dict[str, Any]] = {}
        self._cache = cache
        self._unsaved: dict[str, list[Points]] = defaultdict(list)
        self._next_flush = time.monotonic() + FLUSH_SECONDS

    def accept(self, job: Job, batch: Batch, points: Points) -> None:
        """Take the first points of a job, and put the rest back."""
        count, ok = len(points), points.ok
        if count < len(job.indices):
            self.backlog.put_back(Job(job.column, job.indices[count:]))
        for method in job.column.sweep.methods:
            if (chosen := batch.methods[:count] == method).any():
                self._unsaved[job.column.shelf(method)].append(points[chosen])
        for status, repeats in Counter(points.status[~ok]).items():
            self._note_failures(job, batch, points, status, repeats)
        succeeded = int(ok.sum())
        self.computed += succeeded
        self.failed += count - succeeded
        seconds = float(points.columns["seconds"][ok].mean()) if succeeded else None
        self.backlog.finish(job.column, count, seconds)

    def give_up(self, job: Job, status: str) -> None:
        """Record every point of a job as failed."""
        batch = job.batch()
        self.accept(job, batch, Points.unmeasured(batch.coordinates, status))

    def flush_if_due(self) -> None:
        unsaved = sum(len(part) for parts in self._unsaved.values() for part in parts)
        if time.monotonic() > self._next_flush or unsaved >= FULL_BLOCK_POINTS:
            self.flush()

    def flush(self) -> None:
        for shelf in list(self._unsaved):
            self._cache.add(shelf, Points.joined(self._unsaved.pop(shelf)))
        self._next_flush = time.monotonic() + FLUSH_SECONDS

    def _note_failures(
        self, job: Job, batch: Batch, points: Points, status: str, repeats: int
    ) -> None:
        is_listed = status in self.failures or len(self.failures) < MAX_REASONS
        reason = status if is_listed else "other reasons"
        if reason not in self.failures:
            first = np.argmax(points.status == status)
            n, delta, tol, seed = batch.coordinates[:, first]
            example = (
                f"sweep {job.column.sweep.name}, method {batch.methods[first]}, n = {n:.0f}, "
                f"δ = {delta:g}, tol = {tol:g}, seed {seed:.0f}"
            )
            short = reason.removeprefix("failed: ")
            self.failures[reason] = {"reason": short, "points": 0, "example": example}
        self.failures[reason]["points"] += repeats
