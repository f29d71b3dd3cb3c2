"""Workers that are jobs of a batch system: they retire before the walltime, and are replaced."""

from __future__ import annotations

import logging
import math
import re
import threading
import time
from contextlib import AbstractContextManager, suppress
from typing import Any
from weakref import WeakKeyDictionary

import dask
from dask.utils import parse_timedelta
from distributed import Adaptive, Status
from distributed.deploy.utils import nprocesses_nthreads

from singlq.errors import SinglqError
from singlq.execute.clusters.queues import end_of_log, ended_jobs
from singlq.study.secrets import redact

# A worker's clock starts after its job's, and it needs time to hand its results over.
SPARE_SHARE = 0.15
SPARE_SECONDS = (20.0, 300.0)
LOOK_SECONDS = 0.5
RESUBMIT_SECONDS = 30.0
# Between two questions to the batch system: short at first, and longer while jobs only wait.
ASK_SECONDS = (1.0, 60.0)
# The run ends when it has no worker, and this many jobs more than it wants have brought none.
SPARE_JOBS = 2

log = logging.getLogger("singlq")
# For each cluster whose jobs keep ending before a worker connects, the message that says so.
_hopeless: WeakKeyDictionary[Any, str] = WeakKeyDictionary()

_DAY, _HOUR, _MINUTE = 86_400, 3_600, 60
_PBS_UNITS = ((1,), (_MINUTE, 1), (_HOUR, _MINUTE, 1), (_DAY, _HOUR, _MINUTE, 1))
_FROM_HOURS = ((_HOUR,), (_HOUR, _MINUTE), (_HOUR, _MINUTE, 1))
# What each field of a walltime counts, for one field, two fields, and so on.
_UNITS = {
    "slurm": ((_MINUTE,), (_MINUTE, 1), (_HOUR, _MINUTE, 1)),
    "lsf": ((_MINUTE,), (_HOUR, _MINUTE)),
    "oar": _FROM_HOURS,
    "pbs": _PBS_UNITS,
    "moab": _PBS_UNITS,
    "sge": _PBS_UNITS,
}


def job_options(system: str, options: dict[str, Any]) -> dict[str, Any]:
    """The study's options for a class of dask-jobqueue, with ours added.

    An argument hides the same key of Dask's configuration, so what the site set there is merged in.
    """

    def of_site(key: str) -> Any:
        return dask.config.get(f"jobqueue.{options.get('config_name') or system}.{key}", None)

    def setting(key: str) -> Any:
        return of_site(key) if options.get(key) is None else options[key]

    scheduler = {
        key.replace("-", "_"): value
        for given in (of_site("scheduler_options"), options.get("scheduler_options"))
        for key, value in (given or {}).items()
    }
    if "dashboard_address" not in scheduler:
        scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False} | scheduler
    added: dict[str, Any] = {"scheduler_options": scheduler}
    if cores := setting("cores"):
        # Only when it is told this number does Dask know which workers belong to a job.
        added["processes"] = setting("processes") or nprocesses_nthreads(cores)[0]

    arguments = list(setting("worker_extra_args") or setting("extra") or [])
    retires = any(re.search(r"--lifetime(?!-)", str(argument)) for argument in arguments)
    retires = retires or dask.config.get("distributed.worker.lifetime.duration", None)
    has_our_flags = setting("worker_command") in (None, "distributed.cli.dask_worker")
    if has_our_flags and not retires and (limit := walltime_seconds(system, setting("walltime"))):
        spare = min(max(SPARE_SHARE * limit, SPARE_SECONDS[0]), SPARE_SECONDS[1], limit / 2)
        # Staggered, so that those who stay can take the results of those who go.
        stagger = spare / 4
        lifetime = ["--lifetime", f"{limit - spare - stagger:.0f}s"]
        added["worker_extra_args"] = [*lifetime, f"--lifetime-stagger={stagger:.0f}s", *arguments]
    return options | added


def walltime_seconds(system: str, walltime: object) -> int:
    """A walltime as the batch system reads it; 0 where there is no limit, or none that we know."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+)*)", str(walltime))
    if not match:
        return 0
    days, fields = match[1], [int(field) for field in match[2].split(":")]
    for units in _FROM_HOURS if days else _UNITS.get(system, ()):
        if len(units) == len(fields):
            seconds = sum(field * unit for field, unit in zip(fields, units, strict=True))
            return int(days or 0) * _DAY + seconds
    return 0


class WholeJobs(Adaptive):
    """Adapts a job at a time. Wanting one worker, Dask would cancel a queued job of two."""

    def __init__(self, cluster: Any, **options: Any):
        self._processes = len(cluster.new_spec.get("group", [""]))
        super().__init__(cluster, worker_key=_job_of if self._processes > 1 else None, **options)

    async def safe_target(self) -> int:
        return math.ceil(await super().safe_target() / self._processes) * self._processes


def _job_of(worker: Any) -> str:
    return str(worker.name).rpartition("-")[0]


def check_jobs(cluster: object) -> None:
    """Raise if a cluster's jobs will bring no worker. A client may have None for its cluster."""
    if cluster is not None and (message := _hopeless.get(cluster)):
        raise SinglqError(message)


class JobKeeper(AbstractContextManager["JobKeeper"]):
    """Replaces each job whose workers have gone or never came, and submits again a refused one.

    Dask goes on counting such a job as running. Only under `adapt`, and only for jobs of one
    process, does it submit another.
    """

    def __init__(self, cluster: Any):
        self._cluster = cluster
        # In this time a job can restart a worker that crashed.
        self._grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._given_up_at: dict[str, float] = {}
        self._next_resubmission = 0.0
        self._ask_seconds = ASK_SECONDS[0]
        self._next_question = time.monotonic() + self._ask_seconds
        self._failed_starts = 0  # since a job last brought a worker
        self._complaints: set[str] = set()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)

    def __enter__(self) -> JobKeeper:
        try:
            self._cluster.sync(self._submit_first)
        except (RuntimeError, OSError) as error:
            self._write_off_refused()
            raise SinglqError(f"cannot submit a job: {_cause(error)}") from None
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._thread.join()
        self._write_off_refused()

    def _refused(self) -> list[Any]:
        return [job for job in list(self._cluster.workers.values()) if job.job_id is None]

    def _write_off_refused(self) -> None:
        """Dask stops half way through closing a cluster that has a job yet to start."""
        for job in self._refused():
            job.status = Status.failed

    def _keep(self) -> None:
        while not self._done.wait(LOOK_SECONDS):
            try:
                self._find_failed_starts()
                if self._cluster in _hopeless:
                    return
                self._cluster.sync(self._replace_ended)
                self._cluster.sync(self._resubmit)
            except Exception as error:
                if (cause := _cause(error)) not in self._complaints:
                    self._complaints.add(cause)
                    log.warning("cannot submit a job; will try again: %s", cause)

    def _find_failed_starts(self) -> None:
        """To Dask, a job that has ended without a worker looks like one that is still queued."""
        cluster, now = self._cluster, time.monotonic()
        awaited = {
            job.job_id: (name, job)
            for name, job in list(cluster.workers.items())
            if job.job_id and name not in self._given_up_at
        }
        if not awaited or now < self._next_question:
            return
        self._ask_seconds = min(1.5 * self._ask_seconds, ASK_SECONDS[1])
        self._next_question = now + self._ask_seconds
        system, wanted = cluster.job_cls.config_name, len(cluster.worker_spec)
        for job_id, state in ended_jobs(system, list(awaited)).items():
            name, job = awaited[job_id]
            self._given_up_at[name] = now
            self._failed_starts += 1
            if self._failed_starts >= wanted + SPARE_JOBS and not cluster.observed:
                _hopeless[cluster] = (
                    f"{self._failed_starts} jobs in a row ended before a worker connected. The "
                    f"last was job {job_id} ({state}). "
                    + end_of_log(system, job_id, job.log_directory)
                )
                return
            if self._failed_starts == 1:
                log.warning(
                    "job %s ended (%s) before a worker connected, and is replaced. %s",
                    *(job_id, state, end_of_log(system, job_id, job.log_directory)),
                )

    async def _submit_first(self) -> None:
        """Raise if no job is accepted. If some are, the others may only be over a quota."""
        with suppress(RuntimeError, OSError):
            await self._cluster
        jobs = list(self._cluster.workers.values())
        if jobs and not any(job.job_id for job in jobs):
            await jobs[0]

    async def _resubmit(self) -> None:
        if (refused := self._refused()) and time.monotonic() > self._next_resubmission:
            self._next_resubmission = time.monotonic() + RESUBMIT_SECONDS
            for job in refused:
                await job

    async def _replace_ended(self) -> None:
        cluster, now = self._cluster, time.monotonic()
        for name in cluster.observed:
            # A job of several processes numbers its workers.
            job = name if name in cluster.worker_spec else str(name).rpartition("-")[0]
            if job not in self._given_up_at:
                self._failed_starts = 0
            self._given_up_at[job] = now + self._grace
        self._given_up_at = {
            job: moment for job, moment in self._given_up_at.items() if job in cluster.worker_spec
        }
        if ended := [job for job, moment in self._given_up_at.items() if moment < now]:
            # The new ones first: they must not get the old names, which Dask is about to cancel.
            cluster.scale(jobs=len(cluster.worker_spec) + len(ended))
            await cluster.scale_down(ended)


def _cause(error: Exception) -> str:
    """What the batch system said: dask-jobqueue's message ends with that."""
    return redact(str(error).rpartition("stderr:")[2].strip())
