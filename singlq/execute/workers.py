"""Who computes a study's points: a cluster, or this process if that is sooner done."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from singlq.evaluate.task import run_task
from singlq.execute.backlog import Column, check_memory
from singlq.execute.ledger import Ledger
from singlq.study.load import Study

if TYPE_CHECKING:
    from distributed import Client

ALONE_SECONDS = 3.0  # about what it takes to start and stop local workers
ALONE_LARGEST_N = 100

Report = Callable[[int], None]  # takes the number of threads at work


class Workers:
    """The cluster starts when it is first needed, and serves sweep after sweep. A client of the
    user's takes its place, and is never closed."""

    def __init__(self, study: Study, client: Client | None = None):
        self.study = study
        self.stop = threading.Event()  # set it to end the computing early
        section = study.cluster
        elsewhere = client or section.scheduler or section.scheduler_file or section.kind
        self._are_local = not elsewhere
        self._given = client
        self._own: Client | None = None
        self._cores = 0
        self._seconds_alone = ALONE_SECONDS
        self._stack = ExitStack()

    def compute(self, ledger: Ledger, cores: int, report: Report) -> None:
        """Work off the ledger's backlog."""
        columns = ledger.backlog.columns
        # A batch sets the number of BLAS threads for good, and this process may be the user's.
        with threadpool_limits(limits=1):
            if self._are_local and not self._own and all(map(_is_harmless, columns)):
                self._compute_alone(ledger, report)
            if ledger.backlog and not self.stop.is_set():
                self._compute_on_cluster(ledger, cores, report)

    def close(self) -> None:
        self._own = None
        self._stack.close()

    def _compute_alone(self, ledger: Ledger, report: Report) -> None:
        """Go on for as long as the measured costs say that no cluster would pay."""
        backlog = ledger.backlog
        try:
            while backlog and self._seconds_alone > 0 and not self.stop.is_set():
                started = time.monotonic()
                job = backlog.take(threads=8)  # a short one, to learn the cost soon
                ledger.accept(job, run_task(job.column.work, job.task()))
                report(1)
                self._seconds_alone -= time.monotonic() - started
                measured = (c.cost * c.unfinished for c in backlog.columns if c.is_measured)
                if sum(measured) > self._seconds_alone:
                    return
        finally:
            ledger.flush()

    def _compute_on_cluster(self, ledger: Ledger, cores: int, report: Report) -> None:
        # Importing Dask takes half a second, which many runs need not pay.
        from distributed.system import MEMORY_LIMIT

        from singlq.execute.clusters.connection import connect, patience
        from singlq.execute.driver import Driver

        section, columns = self.study.cluster, ledger.backlog.columns
        cores = min(cores, sum(column.unfinished for column in columns))
        if self._are_local:
            check_memory(columns, MEMORY_LIMIT / cores, f"each of {cores} local workers")
            if not self._fit(columns, cores, MEMORY_LIMIT):
                self.close()
        if not (self._given or self._own):
            connection = connect(section, cores, self.study.folder)
            self._own, self._cores = self._stack.enter_context(connection), cores
        client = self._given or self._own
        assert client
        driver = Driver(client, ledger, patience(section))
        driver.run(self.stop, lambda: report(driver.watch.threads))

    def _fit(self, columns: list[Column], cores: int, memory: float) -> bool:
        """Whether the local workers of an earlier sweep are enough, and have enough memory each."""
        needed = max(column.family.memory(column.n) for column in columns)
        return cores <= self._cores and needed <= memory / self._cores


def _is_harmless(column: Column) -> bool:
    """Whether its points can neither crash this process nor hold it up for long."""
    return column.n <= ALONE_LARGEST_N and not column.work.is_users_code
