"""Where tasks run. This process is just another pool, as pyMOR's `DummyPool` is."""

from __future__ import annotations

import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import psutil

WAIT_SECONDS = 0.2


class WorkerLost(Exception):
    """A task's worker has gone. `nanny` is the address of the process that minded it, if any."""

    def __init__(self, worker: str, nanny: str | None):
        super().__init__(worker, nanny)
        self.worker, self.nanny = worker, nanny


class Pool:
    """One thread of this process. The loop that feeds it is thus free to show progress."""

    tasks_a_thread = 1

    def __init__(self) -> None:
        self.threads = 1
        # The least that a thread has, and whose that is.
        self.memory, self.smallest = float(psutil.virtual_memory().total), "this process"
        self.flying = 0
        self._landed: queue.SimpleQueue[tuple[Any, Future[Any]]] = queue.SimpleQueue()
        self._thread = ThreadPoolExecutor(1, "singlq")

    @property
    def has_room(self) -> bool:
        return self.flying < self.tasks_a_thread * max(self.threads, 1)

    def submit(self, label: object, function: Callable[..., Any], *arguments: object) -> None:
        self.flying += 1
        future = self._thread.submit(function, *arguments)
        future.add_done_callback(lambda done: self._landed.put((label, done)))

    def shared(self, key: str, value: object) -> object:
        """What to give a task in the place of a value that many tasks take."""
        return value

    def look(self) -> None:
        """Bring `threads` and `memory` up to date, or raise if no work can be done."""

    def landed(self) -> Iterator[tuple[Any, Future[Any]]]:
        """The tasks that have ended, with their labels, after a short wait for the first."""
        try:
            found = [self._landed.get(timeout=WAIT_SECONDS if self.flying else 0)]
        except queue.Empty:
            return
        found += [self._landed.get() for _ in range(self._landed.qsize())]
        for each in found:
            self.flying -= 1
            yield each

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
