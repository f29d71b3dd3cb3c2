"""One task of a worker: a batch to solve or to measure, which may span several cases."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from threadpoolctl import threadpool_limits

from singlq.evaluate.batch import TIME_LIMIT, Batch, CodeMismatch, run_batch
from singlq.evaluate.measuring import MEASURE_COLUMNS, measure_batch
from singlq.families.family import Family
from singlq.families.python import PythonFamily
from singlq.store.fingerprint import fingerprint, fingerprints
from singlq.store.points import COLUMNS, Points
from singlq.study.measures import Measure
from singlq.usercode.files import Files
from singlq.usercode.function import UserFunction


@dataclass(frozen=True)
class Work:
    """What many tasks share, and is sent once: a family, and the measure to take of it, if any."""

    label: str
    family: Family
    measure: Measure | None

    @property
    def key(self) -> str:
        return f"{self.family.key} {self.measure.key(self.label) if self.measure else ''}"

    @property
    def is_users_code(self) -> bool:
        return bool(self._functions())

    @cached_property
    def files(self) -> Files:
        listed = [function.files.contents for function in self._functions()]
        return Files({path: data for contents in listed for path, data in contents.items()})

    def unmeasured(self, batch: Batch, status: str) -> Points:
        names = MEASURE_COLUMNS if self.measure else COLUMNS
        return Points.unmeasured(batch.coordinates, status, names)

    def _functions(self) -> list[UserFunction]:
        of_family = self.family.function if isinstance(self.family, PythonFamily) else None
        return list(filter(None, [of_family, self.measure.function if self.measure else None]))


@dataclass
class Task:
    batch: Batch
    starts: list[int]  # where in the batch each case begins
    cases: list[dict[str, Any]]
    code: dict[str, str]  # the driver's fingerprints


def run_task(work: Work, task: Task) -> Points:
    """Compute the first points of a task: all of them, unless that takes too long."""
    if (code := {part: fingerprint(part) for part in task.code}) != task.code:
        raise CodeMismatch(code)
    if work.measure:
        threadpool_limits(1)  # as for a solved point, and for good
    whole, parts = task.batch, []
    deadline = time.perf_counter() + TIME_LIMIT
    with work.files.at_hand():
        for case, start, end in zip(task.cases, task.starts, [*task.starts[1:], None], strict=True):
            batch = Batch(whole.noise, whole.methods[start:end], whole.coordinates[:, start:end])
            family = work.family.bound(case)
            if work.measure:
                told = case | {"family": work.label}
                parts.append(measure_batch(work.measure, family, batch, told, deadline))
            else:
                parts.append(run_batch(family, batch, fingerprints()))
            if len(parts[-1]) < len(batch.methods) or time.perf_counter() > deadline:
                break
    return Points.joined(parts)
