"""What to do with the points of a worker that has gone.

Dask reports a worker that was pre-empted, or cut off by its walltime, just as one that crashed.
The difference shows later: after a crash the worker's nanny, the process that minds it, is still
there and starts another.
"""

from __future__ import annotations

from collections import Counter, defaultdict, deque

import numpy as np

from singlq.execute.backlog import Column, Job
from singlq.execute.ledger import Ledger

SPLIT = 8
LOSSES_BEFORE_TRIAL = 2
CRASHES_TO_FAIL = 2
# Without a nanny, or when a batch system ends a whole job for its memory, only the count tells.
LOSSES_TO_FAIL = 10
KILLED = "failed: it killed its worker each time (out of memory, or a crash)"
LOST = (
    f"failed: its worker was lost {LOSSES_TO_FAIL} times in a row (out of memory, a crash, or a "
    "job too short for it)"
)


class Losses:
    """A lost batch is split. A point that is lost again and again goes on trial: it runs while
    nothing else does, so that it takes no blame for another."""

    def __init__(self, ledger: Ledger):
        self.suspects: deque[Job] = deque()
        self._ledger = ledger
        self._on_trial: Job | None = None
        self._losses: Counter[tuple[Column, int]] = Counter()
        self._lost_on_trial: dict[Job, list[tuple[str, str | None]]] = defaultdict(list)
        self._newest_worker: dict[str, str] = {}  # of each nanny

    def next_trial(self) -> Job:
        self._on_trial = self.suspects.popleft()
        return self._on_trial

    def after_loss(self, job: Job, worker: str, nanny: str | None) -> None:
        if nanny:
            self._newest_worker[nanny] = worker
        if job is self._on_trial:
            self._judge(job, worker, nanny)
        elif len(job.indices) > 1:
            for part in np.array_split(job.indices, min(SPLIT, len(job.indices))):
                self._ledger.backlog.put_back(Job(job.column, part))
        else:
            point = job.column, int(job.indices[0])
            self._losses[point] += 1
            if self._losses[point] < LOSSES_BEFORE_TRIAL:
                self._ledger.backlog.put_back(job)
            else:
                self.suspects.append(job)

    def _judge(self, job: Job, worker: str, nanny: str | None) -> None:
        lost = self._lost_on_trial[job]
        lost.append((worker, nanny))
        crashes = sum(self._newest_worker[its] != gone for gone, its in lost if its)
        if crashes >= CRASHES_TO_FAIL:
            self._ledger.give_up(job, KILLED)
        elif len(lost) >= LOSSES_TO_FAIL:
            self._ledger.give_up(job, LOST)
        else:
            self.suspects.appendleft(job)
