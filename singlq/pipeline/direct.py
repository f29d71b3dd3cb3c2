"""The stages one after another, without Snakemake: `singlq.run` and `singlq report`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from singlq.console import shown
from singlq.errors import InputError
from singlq.execute.workers import Workers, available_cores
from singlq.pipeline.contents import datasets_in, local_copy
from singlq.pipeline.paths import Paths
from singlq.pipeline.results import Results
from singlq.pipeline.run import Run
from singlq.pipeline.stages import Job, do_job, jobs_of, stages_from_datasets, stages_of, urgency
from singlq.pipeline.workspace import Workspace
from singlq.progress import log
from singlq.study.load import load_study

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    cores: int | None = None,
    scheduler: str | Client | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    recompute: str | Sequence[str] = (),
) -> Results:
    """Run a study, or go on with it, and return its results.

    `study` is a YAML file, or a dict with a study's keys. Only the points that the cache lacks
    are computed, and the files are those of `singlq run`.

    `cores` is the number of local workers, by default one for each core. `scheduler` is the
    address of a Dask scheduler or a `distributed.Client`, to use in the place of the study's
    cluster. `output` is a folder or URL, in the place of the study's. `recompute` names sweeps
    whose points are computed again, even if the cache has them.

    A point that fails gives NaN, its reason in the variable `status`, and a warning. After an
    interrupt the points done so far are stored, and the same call goes on.
    """
    if cores is not None and (not isinstance(cores, Integral) or cores < 1):
        raise InputError(f"cores must be a whole number of at least 1, not {cores!r}")
    if not isinstance(study, str | os.PathLike | Mapping):
        raise InputError(f"a study is a path or a dict, not {type(study).__name__}")
    # Not in the middle of the work: an interrupted import would stay broken in a notebook.
    import distributed  # noqa: F401

    address, client = _address_or_client(scheduler)
    source = study if isinstance(study, Mapping) else Path(study).expanduser()
    loaded = load_study(source, None if output is None else os.fspath(output), address)
    with shown(unless_configured=True), closing(Run(loaded, client)) as this_run:
        this_run.forget([recompute] if isinstance(recompute, str) else recompute)
        try:
            done = do_stale_jobs(this_run, int(cores or available_cores()))
        except KeyboardInterrupt:
            log.info("The points done so far are stored; run it again to go on.")
            raise
        # With nothing to do, run.json is of an earlier run, whose points are cached now.
        cached = {"computed": 0, "cached": loaded.size, "measured": 0, "seconds": 0.0}
        changes = {} if "write_report" in done else cached
        results = Results(loaded.results_url, this_run.files, this_run.sweeps, changes)
    for caution in results.cautions:
        warnings.warn(caution, stacklevel=2)
    return results


def do_stale_jobs(run: Run, cores: int, last: str | None = None) -> list[str]:
    """Do what Snakemake would, up to the stage `last`. Return the names of the jobs."""
    run.start()
    run.refresh()
    stages, done, fresh = stages_of(run), [], set[Path]()
    for stage in stages:
        names = sorted(run.sweeps, key=lambda name: -urgency(run, stage, name))
        for job in jobs_of([stage], names):
            if fresh.intersection(job.inputs) or _is_older(job):
                do_job(run, job, cores)
                fresh.update(job.outputs)
                done.append(job.name)
        if stage.name == last:
            break
    return done


def report(place: str) -> tuple[Paths, dict[str, Any]]:
    """Make the tables, the figures and the page from the datasets in a folder or at a URL. Return
    where they are on this machine, and what is known of their run."""
    url, files = local_copy(place)
    with closing(Workspace(url, files, datasets_in(url, files), Workers())) as space:
        for job in jobs_of(stages_from_datasets(space), space.sweeps):
            job.do(space)
        return files, space.record()


def _is_older(job: Job) -> bool:
    """Whether an output is absent, or older than an input."""
    if not all(path.exists() for path in job.outputs):
        return True
    made = min(path.stat().st_mtime_ns for path in job.outputs)
    return any(path.stat().st_mtime_ns > made for path in job.inputs)


def _address_or_client(scheduler: str | Client | None) -> tuple[str | None, Client | None]:
    if scheduler is None or isinstance(scheduler, str):
        return scheduler, None
    from distributed import Client

    if not isinstance(scheduler, Client):
        kind = type(scheduler).__name__
        hint = "; give Client(cluster)" if hasattr(scheduler, "scheduler_address") else ""
        raise InputError(f"scheduler is an address or a distributed.Client, not {kind}{hint}")
    if scheduler.asynchronous or scheduler.status != "running":
        raise InputError("scheduler: this Client is closed or asynchronous; give a plain, open one")
    return None, scheduler
