"""A Dask cluster as a pool."""

from __future__ import annotations

import concurrent.futures
import ctypes
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

from distributed import Client, Future, KilledWorker, Scheduler, SchedulerPlugin

from singlq.errors import SinglqError
from singlq.evaluate.processes import end_children
from singlq.evaluate.recipe import CodeMismatch
from singlq.execute.clusters.watch import Watch, code_mismatch, lost_scheduler
from singlq.execute.pool import Pool, WorkerLost
from singlq.store.cache import PointsGone
from singlq.store.tokens import Unreachable
from singlq.study.secrets import redact

# A smaller value travels with each task. Dask sends a task to a worker that has its inputs, and
# so would be slow to spread tasks that all depend on one.
SHARED_BYTES = 200_000
_OURS = (SinglqError, Unreachable, PointsGone)


class DaskPool(Pool):
    tasks_a_thread = 2

    def __init__(self, client: Client, patience: float, owns_workers: bool):
        super().__init__()
        self._client, self._owns_workers = client, owns_workers
        self._watch = Watch(client, patience)
        self._name = f"singlq_{uuid.uuid4().hex[:12]}"
        self._futures: set[Future[Any]] = set()
        self._shared: dict[str, object] = {}
        try:
            client.register_plugin(_ReportEachLoss(self._name), name=self._name)
        except Exception as error:
            raise self._explained(error) from None

    def submit(self, label: object, function: Callable[..., Any], *arguments: object) -> None:
        key = f"{self._name}-{uuid.uuid4().hex}"
        try:
            future = self._client.submit(_call, self._owns_workers, function, *arguments, key=key)
        except Exception:
            if self._client.status != "running":
                raise lost_scheduler() from None
            raise
        self.flying += 1
        self._futures.add(future)
        # A result is waited for with no timeout, which would start a slow transfer anew.
        fetch = threading.Thread(target=self._fetch, args=(label, future), daemon=True)
        future.add_done_callback(lambda _: fetch.start())

    def shared(self, key: str, value: object) -> object:
        if key not in self._shared:
            is_large = len(pickle.dumps(value)) > SHARED_BYTES
            # As a task it is sent once, and the scheduler can remake it for a new worker.
            self._shared[key] = self._client.submit(_same, value, pure=False) if is_large else value
        return self._shared[key]

    def look(self) -> None:
        watch = self._watch
        watch.look()
        self.threads, self.memory, self.smallest = watch.threads, watch.memory, watch.smallest

    def landed(self) -> Iterator[tuple[Any, concurrent.futures.Future[Any]]]:
        for label, future in super().landed():
            self._watch.note_answer()
            if isinstance(future.exception(), WorkerLost):
                self._shared.clear()  # the task that makes one may have failed with that worker
            yield label, future

    def end_run(self, run: str) -> None:
        """End the processes in which the user's functions have run."""
        if self._client.status == "running":
            with suppress(Exception):  # they end by themselves when idle
                self._client.run(end_children, run, on_error="ignore", callback_timeout=5)

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):  # a lost scheduler must not hide the error that reported it
                for future in list(self._futures):
                    future.release()
                self._client.unregister_scheduler_plugin(self._name)
        super().close()

    def _fetch(self, label: object, future: Future[Any]) -> None:
        done: concurrent.futures.Future[Any] = concurrent.futures.Future()
        try:
            done.set_result(future.result())
        except KilledWorker as loss:
            done.set_exception(WorkerLost(loss.last_worker.address, loss.last_worker.nanny))
        except BaseException as error:
            done.set_exception(lost_scheduler() if future.cancelled() else self._explained(error))
        self._futures.discard(future)
        self._landed.put((label, done))

    def _explained(self, error: BaseException) -> BaseException:
        if isinstance(error, _OURS):
            return error
        if isinstance(error, CodeMismatch):
            return code_mismatch("a worker that joined", error)
        if self._client.status != "running" or isinstance(error, OSError):
            return lost_scheduler()
        return SinglqError(
            redact(
                f"a worker or the scheduler cannot run singlq ({type(error).__name__}: {error}). "
                "Install the driver's singlq on all of them"
            )
        )


class _ReportEachLoss(SchedulerPlugin):
    """The driver does the retrying: it splits a tile, where Dask would run it again whole. So our
    tasks start with their allowed failures used up, and other users' tasks keep theirs."""

    def __init__(self, prefix: str):
        self._prefix = prefix

    def update_graph(self, scheduler: Scheduler, *, keys: Any, **_: Any) -> None:
        for key in keys:
            if str(key).startswith(self._prefix) and key in scheduler.tasks:
                scheduler.tasks[key].suspicious = scheduler.allowed_failures


def _call(owns_worker: bool, function: Callable[..., Any], *arguments: object) -> Any:
    if owns_worker:
        _reuse_freed_memory()
    return function(*arguments)


def _same(value: object) -> object:
    return value


@cache
def _reuse_freed_memory() -> None:
    """Dask has glibc hand every freed matrix back to the system, which can double a point's time.
    These are the thresholds that glibc would otherwise reach by itself. They cannot be undone."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 64 * 2**20)
        mallopt(mmap_threshold, 32 * 2**20)
