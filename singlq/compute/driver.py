"""Keep a bounded number of batches in flight, and store what comes back."""

from __future__ import annotations

import queue
import threading
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

import numpy as np
from distributed import Client, Future, KilledWorker

from singlq.compute.backlog import Backlog, Job
from singlq.compute.batch import Batch, CodeMismatch, run_batch
from singlq.compute.watch import Watch, code_mismatch, lost_scheduler
from singlq.errors import SinglqError
from singlq.families.family import Family
from singlq.store.blocks import FULL_BLOCK_POINTS
from singlq.store.cache import Cache
from singlq.store.points import Points
from singlq.study.fingerprint import fingerprints
from singlq.study.secrets import redact

FLUSH_SECONDS = 3.0
BATCHES_PER_THREAD = 3
SPLIT = 8
MAX_REASONS = 50
KILLED = "failed: it killed its worker each time (out of memory, or a crash)"


class Driver:
    """Computes a backlog. Whatever ends `run`, the points that have come back are stored."""

    def __init__(self, client: Client, backlog: Backlog, cache: Cache, patience: float):
        self.computed = self.failed = 0
        self.failures: dict[str, dict[str, Any]] = {}
        self.watch = Watch(client, backlog.columns, patience)
        self._client, self._backlog, self._cache = client, backlog, cache
        self._flying: dict[Future[Points], tuple[Job, Batch]] = {}
        self._landed: queue.SimpleQueue[Future[Points]] = queue.SimpleQueue()
        self._families: dict[str, Future[Family]] = {}
        self._unsaved: dict[str, list[Points]] = defaultdict(list)
        # Points that were with a dying worker. Each is tried alone, so no other takes its blame.
        self._suspects: deque[Job] = deque()
        self._on_trial: Job | None = None

    def run(self, stop: threading.Event, report: Callable[[], None]) -> None:
        next_flush = time.monotonic() + FLUSH_SECONDS
        try:
            while (self._backlog or self._flying or self._suspects) and not stop.is_set():
                self.watch.look()
                self._launch()
                self._collect()
                unsaved = sum(len(part) for parts in self._unsaved.values() for part in parts)
                if time.monotonic() > next_flush or unsaved >= FULL_BLOCK_POINTS:
                    self._flush()
                    next_flush = time.monotonic() + FLUSH_SECONDS
                report()
        finally:
            self._flush()

    def _launch(self) -> None:
        threads = max(1, self.watch.threads)
        while self._backlog and len(self._flying) < BATCHES_PER_THREAD * threads:
            self._submit(self._backlog.take(threads))
        if self._suspects and not self._flying:
            self._on_trial = self._suspects.popleft()
            self._submit(self._on_trial)

    def _submit(self, job: Job) -> None:
        family, batch = job.column.family, job.batch()
        try:
            if family.key not in self._families:
                # As a task it is sent once, and the scheduler can remake it for a new worker.
                self._families[family.key] = self._client.submit(_identity, family, pure=False)
            future = self._client.submit(
                run_batch,
                self._families[family.key],
                batch,
                fingerprints(),
                key=f"points-{uuid.uuid4().hex}",
            )
        except Exception:
            if self._client.status != "running":
                raise lost_scheduler() from None
            raise
        self._flying[future] = job, batch
        future.add_done_callback(self._landed.put)

    def _collect(self) -> None:
        try:
            landed = [self._landed.get(timeout=0.2)]
        except queue.Empty:
            return
        while not self._landed.empty():
            landed.append(self._landed.get())
        for future in landed:
            job, batch = self._flying[future]
            try:
                points = future.result(timeout=1)
            except TimeoutError:  # its worker died with the result, and Dask is computing it again
                future.add_done_callback(self._landed.put)
                continue
            except KilledWorker:
                self._families.pop(job.column.family.key, None)  # it may have shared the fate
                self._after_death(job, batch)
            except CodeMismatch as error:
                raise code_mismatch("a worker that joined", error) from None
            except Exception as error:
                if (
                    future.cancelled()
                    or self._client.status != "running"
                    or isinstance(error, OSError)
                ):
                    raise lost_scheduler() from None
                raise SinglqError(
                    redact(
                        f"a worker or the scheduler cannot run singlq ({type(error).__name__}: "
                        f"{error}). Install the driver's singlq on all of them"
                    )
                ) from None
            else:
                self._accept(job, batch, points)
            del self._flying[future]

    def _accept(self, job: Job, batch: Batch, points: Points) -> None:
        count, ok = len(points), points.ok
        if count < len(job.indices):
            self._backlog.put_back(Job(job.column, job.indices[count:]))
        for method in job.column.sweep.methods:
            if (chosen := batch.methods[:count] == method).any():
                self._unsaved[job.column.shelf(method)].append(points[chosen])
        for index in np.flatnonzero(~ok):
            self._note_failure(job, batch, int(index), points.status[index])
        succeeded = int(ok.sum())
        self.computed += succeeded
        self.failed += count - succeeded
        seconds = float(points.columns["seconds"][ok].mean()) if succeeded else None
        self._backlog.finish(job.column, count, seconds)

    def _note_failure(self, job: Job, batch: Batch, index: int, status: str) -> None:
        is_listed = status in self.failures or len(self.failures) < MAX_REASONS
        reason = status if is_listed else "other reasons"
        if reason not in self.failures:
            n, delta, tol, seed = batch.coordinates[:, index]
            example = (
                f"sweep {job.column.sweep.name}, method {batch.methods[index]}, n = {n:.0f}, "
                f"δ = {delta:g}, tol = {tol:g}, seed {seed:.0f}"
            )
            short = reason.removeprefix("failed: ")
            self.failures[reason] = {"reason": short, "points": 0, "example": example}
        self.failures[reason]["points"] += 1

    def _after_death(self, job: Job, batch: Batch) -> None:
        if len(job.indices) > 1:
            for part in np.array_split(job.indices, min(SPLIT, len(job.indices))):
                self._backlog.put_back(Job(job.column, part))
        elif job is self._on_trial:
            self._accept(job, batch, Points.unmeasured(batch.coordinates, KILLED))
        else:
            self._suspects.append(job)

    def _flush(self) -> None:
        for shelf in list(self._unsaved):
            self._cache.add(shelf, Points.joined(self._unsaved.pop(shelf)))


def _identity(family: Family) -> Family:
    return family
