"""The points that have come back: counted, and stored a block at a time."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from singlq.execute.backlog import Backlog, Job
from singlq.store.blocks import FULL_BLOCK_POINTS
from singlq.store.cache import Cache
from singlq.store.points import Points
from singlq.study.grid import CASE_ROWS

FLUSH_SECONDS = 3.0
MAX_REASONS = 50


class Ledger:
    def __init__(self, backlog: Backlog, cache: Cache):
        self.backlog = backlog
        self.computed = self.failed = 0
        self.failures: dict[str, dict[str, Any]] = {}
        # A measure that fails is no failed point, so measures are counted apart.
        self.measured = 0
        self.measure_failures: dict[str, dict[str, Any]] = {}
        self._cache = cache
        self._unsaved: dict[str, list[Points]] = defaultdict(list)
        self._next_flush = time.monotonic() + FLUSH_SECONDS

    def accept(self, job: Job, points: Points) -> None:
        """Take the first points of a job, and put the rest back."""
        column, count, ok = job.column, len(points), points.ok
        if count < len(job.indices):
            self.backlog.put_back(Job(column, job.indices[count:]))
        case, _, _, method, _ = np.unravel_index(job.indices[:count], column.shape)
        if column.sweep.parameters:
            table = np.vstack([points.table, column.sweep.case_codes[:, case]])
            points = Points(table, points.status, (*points.names, *CASE_ROWS))
        for index, shelf in enumerate(column.shelves):
            if (chosen := method == index).any():
                self._unsaved[shelf].append(points[chosen])
        for status, repeats in Counter(points.status[~ok]).items():
            self._note_failures(job, points, status, repeats)
        succeeded = int(ok.sum())
        if column.layer.measure:
            self.measured += succeeded
        else:
            self.computed += succeeded
            self.failed += count - succeeded
        seconds = float(points.columns["seconds"][ok].mean()) if succeeded else None
        self.backlog.finish(column, count, seconds)

    def give_up(self, job: Job, status: str) -> None:
        """Record every point of a job as failed."""
        self.accept(job, job.column.work.unmeasured(job.task().batch, status))

    def flush_if_due(self) -> None:
        unsaved = sum(len(part) for parts in self._unsaved.values() for part in parts)
        if time.monotonic() > self._next_flush or unsaved >= FULL_BLOCK_POINTS:
            self.flush()

    def flush(self) -> None:
        for shelf in list(self._unsaved):
            self._cache.add(shelf, Points.joined(self._unsaved.pop(shelf)))
        self._next_flush = time.monotonic() + FLUSH_SECONDS

    def _note_failures(self, job: Job, points: Points, status: str, repeats: int) -> None:
        measure = job.column.layer.measure
        failures = self.measure_failures if measure else self.failures
        reason = (f"{measure.name}: " if measure else "") + status.removeprefix("failed: ")
        if reason not in failures and len(failures) >= MAX_REASONS:
            reason = "other reasons"
        if reason not in failures:
            first = Job(job.column, job.indices[[np.argmax(points.status == status)]])
            failures[reason] = {"reason": reason, "points": 0, "example": _place_of(first)}
        failures[reason]["points"] += repeats


def _place_of(point: Job) -> str:
    task = point.task()
    n, delta, tol, seed = task.batch.coordinates[:, 0]
    parts = [
        f"sweep {point.column.sweep.name}",
        f"method {task.batch.methods[0]}" if tol else "",
        *(f"{name} = {value}" for name, value in task.cases[0].items()),
        f"n = {n:.0f}" if n else "",
        f"δ = {delta:g}",
        f"tol = {tol:g}" if tol else "",
        f"seed {seed:.0f}",
    ]
    return ", ".join(filter(None, parts))
