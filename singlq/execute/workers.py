"""Who does a study's work: a cluster, or this process if that is sooner done."""

from __future__ import annotations

import os
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from singlq.errors import SinglqError
from singlq.evaluate.processes import end_children
from singlq.execute.backlog import check_memory
from singlq.execute.losses import LOSSES_TO_FAIL
from singlq.execute.pool import Pool, WorkerLost
from singlq.execute.rechecks import FREE_SECONDS
from singlq.store.survey import Column
from singlq.store.tokens import Unreachable
from singlq.study.schema import ClusterSection

if TYPE_CHECKING:
    from distributed import Client

    from singlq.execute.clusters.pool import DaskPool

ALONE_SECONDS = 3.0  # about what it takes to start and stop local workers
# A dataset of up to so many points is written and summed up by this process. For a larger one it
# pays to start local workers, and for one ten times larger to wait for a cluster.
ALONE_POINTS = 3_000_000

Result = TypeVar("Result")


class Workers:
    """The cluster starts when it is first needed, and serves stage after stage. A client of the
    user's takes its place, and is never closed."""

    def __init__(
        self,
        section: ClusterSection | None = None,
        folder: Path = Path(),
        client: Client | None = None,
    ):
        self.stop = threading.Event()  # set it to end the work early
        self.cores = available_cores()  # the most local workers
        self.seconds_alone, self.seconds_to_recheck = ALONE_SECONDS, FREE_SECONDS
        # The processes that run the user's functions serve all the sweeps of one run, and no other.
        self.run = uuid.uuid4().hex
        self._with_children: DaskPool | None = None  # a cluster's, which may have such processes
        self._section = section = section or ClusterSection()
        self.are_local = not (client or section.scheduler or section.scheduler_file or section.kind)
        self._folder, self._given = folder, client
        self._own: Client | None = None
        self._started_with = 0  # cores
        self._stack = ExitStack()

    @property
    def may_work_alone(self) -> bool:
        return self.are_local and not self._own

    def are_needed_for(self, points: int) -> bool:
        """Whether a dataset is too large for this process to write or sum up."""
        is_near = self.are_local or self._own or self._given
        return points > (ALONE_POINTS if is_near else 10 * ALONE_POINTS)

    def check(self) -> None:
        if self.stop.is_set():
            raise SinglqError("interrupted")

    @contextmanager
    def alone(self) -> Iterator[Pool]:
        with self._lent(Pool()) as pool:
            yield pool

    @contextmanager
    def cluster(self, tasks: int, columns: Sequence[Column] = ()) -> Iterator[Pool]:
        """With no more local workers than `tasks`, each with the memory for `columns`."""
        # Importing Dask takes half a second, which many runs need not pay.
        from distributed.system import MEMORY_LIMIT

        from singlq.execute.clusters.connection import connect, patience
        from singlq.execute.clusters.pool import DaskPool

        cores, section = min(self.cores, tasks), self._section
        if self.are_local:
            if columns:
                check_memory(columns, MEMORY_LIMIT / cores, f"each of {cores} local workers")
            needed = max((column.family.memory(column.n) for column in columns), default=0)
            if cores > self._started_with or needed > MEMORY_LIMIT / self._started_with:
                self._stop_cluster()
        if not (self._given or self._own):
            self._own = self._stack.enter_context(connect(section, cores, self._folder))
            self._started_with = cores
        client = self._given or self._own
        assert client
        is_ours = not (self._given or section.scheduler or section.scheduler_file)
        pool = DaskPool(client, patience(section), is_ours)
        self._with_children = pool if columns else self._with_children
        with self._lent(pool):
            yield pool

    @contextmanager
    def pool_for(self, points: int) -> Iterator[Pool]:
        """To write or sum up a dataset."""
        with self.cluster(self.cores) if self.are_needed_for(points) else self.alone() as pool:
            yield pool

    def results(self, pool: Pool, tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """In the order of the tasks, so that sums do not depend on which worker was quicker. If a
        worker cannot reach the store, this process does its task."""
        waiting, early, next_index = enumerate(tasks), dict[int, Result](), 0
        while True:
            self.check()
            pool.look()
            while pool.has_room and len(early) <= pool.threads and (each := next(waiting, None)):
                pool.submit((*each, 1), each[1])
            if not pool.flying:
                return
            for (index, task, tries), future in pool.landed():
                if not isinstance(error := future.exception(), WorkerLost):
                    early[index] = task() if isinstance(error, Unreachable) else future.result()
                elif tries < LOSSES_TO_FAIL:
                    pool.submit((index, task, tries + 1), task)
                else:
                    raise SinglqError(
                        f"{tries} workers in a row were lost on one piece of a dataset. Give each "
                        "at least 1 GB of memory. The points are stored"
                    )
            while next_index in early:
                yield early.pop(next_index)
                next_index += 1

    def close(self) -> None:
        self._end_run()
        self._stop_cluster()

    @contextmanager
    def _lent(self, pool: Pool) -> Iterator[Pool]:
        with closing(pool):
            try:
                yield pool
            except BaseException:
                self._end_run()  # the tiles in flight would go on
                raise

    def _end_run(self) -> None:
        run, self.run = self.run, uuid.uuid4().hex
        end_children(run)
        if pool := self._with_children:
            self._with_children = None
            pool.end_run(run)

    def _stop_cluster(self) -> None:
        self._own, self._started_with = None, 0
        self._stack.close()


def available_cores() -> int:
    """A batch system may have given this process only some of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
