"""Keep a bounded number of batches in flight, and hand what comes back to the ledger."""

from __future__ import annotations

import queue
import threading
import uuid
from collections.abc import Callable

from distributed import Client, Future, KilledWorker

from singlq.errors import SinglqError
from singlq.evaluate.batch import CodeMismatch
from singlq.evaluate.task import Work, run_task
from singlq.execute.backlog import Job
from singlq.execute.clusters.watch import Watch, code_mismatch, lost_scheduler
from singlq.execute.early_stop import EarlyStop
from singlq.execute.ledger import Ledger
from singlq.execute.losses import Losses
from singlq.store.points import Points
from singlq.study.secrets import redact

BATCHES_PER_THREAD = 3


class Driver:
    """Computes a backlog. Whatever ends `run`, the points that have come back are stored."""

    def __init__(self, client: Client, ledger: Ledger, patience: float):
        self._client, self._ledger, self._backlog = client, ledger, ledger.backlog
        self.watch = Watch(client, self._backlog.columns, patience)
        self._losses = Losses(ledger)
        self._early_stop = EarlyStop(self._backlog.columns)
        self._flying: dict[Future[Points], Job] = {}
        self._landed: queue.SimpleQueue[Future[Points]] = queue.SimpleQueue()
        self._sent: dict[str, Future[Work]] = {}
        self._samples: set[Job] = set()  # tried for the early stop alone, and not stored

    def run(self, stop: threading.Event, report: Callable[[], None]) -> None:
        try:
            while (self._backlog or self._flying or self._losses.suspects) and not stop.is_set():
                self.watch.look()
                self._launch()
                self._collect()
                self._ledger.flush_if_due()
                report()
        finally:
            self._ledger.flush()

    def _launch(self) -> None:
        threads = max(1, self.watch.threads)
        room = 0 if self._samples else BATCHES_PER_THREAD * threads - len(self._flying)
        while self._backlog and room > 0:
            job, room = self._backlog.take(threads), room - 1
            if status := self._early_stop.verdict(job):
                self._ledger.give_up(job, status)
            else:
                self._submit(job)
        if self._losses.suspects and not (self._flying or self._backlog):
            self._submit(self._losses.next_trial())

    def _submit(self, job: Job) -> None:
        work = job.column.work
        try:
            if work.key not in self._sent:
                # As a task it is sent once, and the scheduler can remake it for a new worker.
                self._sent[work.key] = self._client.submit(_identity, work, pure=False)
            future = self._client.submit(
                run_task,
                self._sent[work.key],
                job.task(),
                key=f"points-{uuid.uuid4().hex}",
            )
        except Exception:
            if self._client.status != "running":
                raise lost_scheduler() from None
            raise
        self._flying[future] = job
        future.add_done_callback(self._landed.put)

    def _collect(self) -> None:
        try:
            landed = [self._landed.get(timeout=0.2 if self._flying else 0)]
        except queue.Empty:
            return
        while not self._landed.empty():
            landed.append(self._landed.get())
        self.watch.note_answer()
        for future in landed:
            job = self._flying[future]
            try:
                points = future.result(timeout=1)
            except TimeoutError:  # its worker died with the result, and Dask is computing it again
                future.add_done_callback(self._landed.put)
                continue
            except KilledWorker as loss:
                self._sent.pop(job.column.work.key, None)  # it may have shared the fate
                if job not in self._samples:
                    self._losses.after_loss(job, loss.last_worker.address, loss.last_worker.nanny)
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
                self._accept(job, points)
            del self._flying[future]
            self._samples.discard(job)

    def _accept(self, job: Job, points: Points) -> None:
        if job not in self._samples:
            self._ledger.accept(job, points)
        for sample in self._early_stop.note(job, points):
            self._samples.add(sample)
            self._submit(sample)


def _identity(work: Work) -> Work:
    return work
