"""The stages one after another, without Snakemake: `singlq.run` and `singlq report`."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from singlq.errors import InputError
from singlq.execute.missing import Tally
from singlq.pipeline import present, sweeps, tables
from singlq.pipeline.found import datasets_in, run_of
from singlq.pipeline.paths import Paths
from singlq.pipeline.results import Results
from singlq.pipeline.run import Run, locked
from singlq.pipeline.state import read_json
from singlq.store.storage import storage_errors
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
    address, client = _address_or_client(scheduler)
    source = study if isinstance(study, Mapping) else Path(study).expanduser()
    loaded = load_study(source, None if output is None else os.fspath(output), address)
    with closing(Run(loaded, client)) as this_run:
        this_run.forget([recompute] if isinstance(recompute, str) else recompute)
        try:
            compute_points(this_run, int(cores or _available_cores()))
        except KeyboardInterrupt:
            print("The points done so far are stored; run it again to go on.", file=sys.stderr)
            raise
        build_datasets(this_run)
        present_results(this_run)
        results = Results(this_run.files, this_run.datasets)
    for caution in results.cautions:
        warnings.warn(caution, stacklevel=2)
    return results


def compute_points(run: Run, cores: int) -> Tally:
    run.start()
    run.refresh()
    files, total = run.files, Tally()
    for sweep in sorted(run.study.sweeps.values(), key=sweeps.urgency, reverse=True):
        path, log = files.tally(sweep.name), files.log(f"compute_points-{sweep.name}")
        run.do(run.compute_points, sweep.name, cores, output=[path], log=[log])
        total += Tally(**read_json(path)["tally"])
    return total


def build_datasets(run: Run) -> None:
    for name, sweep in run.study.sweeps.items():
        path, log = run.files.dataset(name), run.files.log(f"build_dataset-{name}")
        run.do(sweeps.build_dataset, sweep, run.cache, output=[path], log=[log])


def present_results(run: Run) -> None:
    files = run.files

    def do(stage: tables.Stage, *inputs: object, output: list[Path]) -> None:
        run.do(stage, *inputs, output=output, log=[files.log(stage.__name__)])

    for stage, names in tables.STAGES.items():
        do(stage, run.datasets, output=[files.result(name) for name in names])
    do(present.draw_figures, run.datasets, files.result("fits.csv"), output=[files.figures])
    do(present.write_report, run.study, files, output=[files.run, files.page])
    if run.remote:
        do(present.publish_results, files, run.remote, output=[files.manifest])


def report(folder: Path) -> dict[str, Any]:
    """Make the tables, the figures and the page from the datasets in `folder`. Return what is
    known of their run."""
    files, datasets = Paths(folder), datasets_in(folder)
    with locked(files, str(folder)), storage_errors("write to", folder):
        record = run_of(files, datasets)
        for stage, names in tables.STAGES.items():
            stage(datasets, *map(files.result, names))
        present.draw_figures(datasets, files.result("fits.csv"), files.figures)
        present.write_page(record, files.page)
    return record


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


def _available_cores() -> int:
    """A batch system may have given this process only some of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
