"""What to do with the points of a worker that has gone.

Dask reports a worker that was pre-empted, or cut off by its walltime, just as one that crashed.
The difference shows later: after a crash the worker's nanny, the process that minds it, is still
there and starts another.
"""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from dataclasses import replace
from itertools import pairwise

import numpy as np

from singlq.evaluate.failures import KILLED
from singlq.evaluate.filling import CRASHES_TO_FAIL
from singlq.execute.backlog import Backlog, Plan
from singlq.store.survey import Gap

SPLIT = 8
LOSSES_BEFORE_TRIAL = 2
# Without a nanny, or when a batch system ends a whole job for its memory, only the count tells.
LOSSES_TO_FAIL = 10
LOST = (
    f"failed: its worker was lost {LOSSES_TO_FAIL} times in a row (out of memory, a crash, or a "
    "job too short for it)"
)


class Losses:
    """A lost tile is split. A point that is lost again and again goes on trial: it runs while
    nothing else does, so that it takes no blame for another."""

    def __init__(self, backlog: Backlog):
        self.suspects: deque[Plan] = deque()
        self._backlog = backlog
        self._on_trial: Plan | None = None
        self._losses: Counter[tuple[Gap, int, tuple[str, ...]]] = Counter()
        self._lost_on_trial: dict[Plan, list[tuple[str, str | None]]] = defaultdict(list)
        self._newest_worker: dict[str, str] = {}  # of each nanny

    def next_trial(self) -> Plan:
        self._on_trial = self.suspects.popleft()
        return self._on_trial

    def after_loss(self, plan: Plan, worker: str, nanny: str | None) -> None:
        if nanny:
            self._newest_worker[nanny] = worker
        if plan is self._on_trial:
            self._judge(plan, worker, nanny)
        elif plan.stop - plan.start > 1:
            cuts = np.unique(np.linspace(plan.start, plan.stop, SPLIT + 1).round().astype(int))
            for start, stop in pairwise(cuts.tolist()):
                self._backlog.put_back(plan.between(start, stop))
        elif len(plan.methods) > 1:
            for method in plan.methods:
                self._backlog.put_back(replace(plan, methods=(method,)))
        else:
            point = plan.gap, plan.start, plan.methods
            self._losses[point] += 1
            if self._losses[point] < LOSSES_BEFORE_TRIAL:
                self._backlog.put_back(plan)
            else:
                self.suspects.append(plan)

    def _judge(self, plan: Plan, worker: str, nanny: str | None) -> None:
        lost = self._lost_on_trial[plan]
        lost.append((worker, nanny))
        crashes = sum(self._newest_worker[its] != gone for gone, its in lost if its)
        if crashes >= CRASHES_TO_FAIL:
            self._backlog.put_back(replace(plan, verdict=KILLED))
        elif len(lost) >= LOSSES_TO_FAIL:
            self._backlog.put_back(replace(plan, verdict=LOST))
        else:
            self.suspects.appendleft(plan)
