"""What the Snakefile needs to make a rule of a stage."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snakemake.io import directory, report

from singlq.errors import InputError
from singlq.pipeline.run import Run
from singlq.pipeline.stages import SWEEP, Job, Stage, do_job, jobs_of, stages_of, urgency

JOB_THREADS = 4  # under a cluster executor, unless --set-threads says otherwise
PROCESS_MB = 500
BYTES_A_ROW = 600


@dataclass(frozen=True)
class Rule:
    run: Run
    stage: Stage
    workflow: Any

    @property
    def outputs(self) -> list[Any]:
        return [self._flagged(path) for path in self.stage.outputs]

    @property
    def log(self) -> Path:
        return self.run.files.log(Job(self.stage).name)

    @property
    def sweeps(self) -> str:
        return "|".join(map(re.escape, self.run.sweeps))

    def threads(self, wildcards: Any) -> int:
        """Local workers get the cores that Snakemake has here, but a job that it submits must not
        ask for as many as this host happens to have."""
        section = self.run.study.cluster
        if not (self.stage.uses_workers and (self.run.workers.are_local or section.is_local_class)):
            return 1
        if self.workflow.non_local_exec or self.workflow.remote_exec:
            return section.workers or JOB_THREADS
        return int(self.workflow.cores)

    def mem_mb(self, wildcards: Any, threads: int) -> int:
        """The tables' rows, and for each local worker a process with its largest point."""
        sweeps = self.run.study.sweeps
        own = [sweeps[wildcards.sweep]] if self.stage.is_by_sweep else list(sweeps.values())
        total = PROCESS_MB + BYTES_A_ROW * sum(sweep.rows for sweep in own) / 1e6
        if self.stage.uses_workers and (self.run.workers.are_local or threads > 1):
            largest = max(family.memory(max(own[0].n)) for family in own[0].families.values())
            total += threads * (PROCESS_MB + largest / 1e6)
        return math.ceil(total)

    def priority(self, wildcards: Any) -> float:
        return urgency(self.run, self.stage, wildcards.get("sweep", SWEEP))

    def do(self, wildcards: Any, threads: int, outputs: Sequence[str]) -> None:
        job = Job(self.stage, wildcards.get("sweep", SWEEP))
        if list(map(Path, outputs)) != job.outputs:
            self.run.error = "a module's 'prefix' cannot move the results; set 'output'"
            raise InputError(self.run.error)
        do_job(self.run, job, threads)

    def _flagged(self, path: Path) -> Any:
        files, category = self.run.files, self.stage.shown.get(path)
        if path == files.figures:
            return report(directory(path), patterns=["{figure}.svg"], category=category)
        if path == files.dataset(SWEEP):
            return directory(path)
        return report(path, category=category) if category else path


def rules_of(run: Run, workflow: Any) -> dict[str, Rule]:
    return {stage.name: Rule(run, stage, workflow) for stage in stages_of(run)}


def targets_of(run: Run) -> list[Path]:
    return [path for job in jobs_of(stages_of(run), run.sweeps) for path in job.outputs]
