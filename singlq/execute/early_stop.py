"""Stop a family whose own code fails at every point.

Its first points share a size and a few seeds, and the fault may be theirs alone. So before the
family is given up, a sample from all over its grid is tried.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from singlq.evaluate.failures import is_users_fault
from singlq.execute.backlog import Column, Job
from singlq.store.points import Points

FIRST_POINTS = 8
SAMPLE_POINTS = 48


class EarlyStop:
    def __init__(self, columns: list[Column]):
        self._columns = columns = [column for column in columns if not column.layer.measure]
        # A family with points in the cache has worked, and is retrying those that did not.
        self._cleared = {column.family.key for column in columns if column.is_measured}
        self._failed: Counter[str] = Counter()
        self._first_status: dict[str, str] = {}
        self._sampled: set[str] = set()

    def note(self, job: Job, points: Points) -> list[Job]:
        """Take note of a result. Return the sample, when it is time to try it."""
        key = job.column.family.key
        if key in self._cleared or job.column.layer.measure:
            return []
        if not all(map(is_users_fault, set(points.status))):
            self._cleared.add(key)
            return []
        self._failed[key] += len(points)
        self._first_status.setdefault(key, points.status[0])
        if key in self._sampled or self._failed[key] < FIRST_POINTS:
            return []
        columns = [column for column in self._columns if column.family.key == key]
        if sum(column.unfinished for column in columns) <= 2 * SAMPLE_POINTS:
            self._cleared.add(key)
            return []
        self._sampled.add(key)
        return _sample(columns)

    def verdict(self, job: Job) -> str | None:
        """The status of a job that is not to be run. Ask only when the samples are back."""
        key = job.column.family.key
        if key in self._cleared or key not in self._sampled:
            return None
        first = self._first_status[key].removeprefix("failed: ")
        return f"failed: the family was stopped early, as all that were tried failed: {first}"


def _sample(columns: list[Column]) -> list[Job]:
    count = min(len(columns), SAMPLE_POINTS)
    chosen = [columns[index] for index in np.linspace(0, len(columns) - 1, count).astype(int)]
    rng = np.random.default_rng(0)  # even steps could keep hitting the same δ
    return [
        Job(column, np.unique(rng.choice(column.missing, SAMPLE_POINTS // count)))
        for column in chosen
    ]
