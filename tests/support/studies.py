"""Small studies, and what they leave behind."""

import json
import os
import shutil
import signal
import sys
import warnings
from contextlib import ExitStack, chdir, closing
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import xarray as xr
import yaml

from singlq.cli.workflow import hooks
from singlq.cli.workflow.launch import launch
from singlq.execute.tally import Tally
from singlq.pipeline import direct
from singlq.pipeline.run import Run
from singlq.pipeline.state import read_json
from singlq.study.load import load_study

SMALL = {
    "family": ["nilpotent", "rank_one_cost"],
    "method": ["paper", "staircase"],
    "n": [3, 5],
    "delta": [1e-12, 1e-10, 1e-8],
    "seeds": 3,
}
SMALL_POINTS = 72


def write_study(folder, sweep=SMALL, name="s", **sections):
    """A study with the one sweep `a`, whose output is beside it."""
    folder.mkdir(parents=True, exist_ok=True)
    study = {"name": name, "output": str(folder / "results"), "sweeps": {"a": sweep}} | sections
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(study))
    return folder / f"{name}.yaml"


def write_troubled_study(folder, function, seeds=8, delta=(1e-10, 1e-8), **sections):
    """A study of one of the functions in troubles.py. They read and write files in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    module = Path(shutil.copy(Path(__file__).with_name("troubles.py"), folder))
    module.write_text(module.read_text().replace('"FOLDER"', repr(str(folder))))
    sweep = {"family": "own", "n": 3, "delta": list(delta), "seeds": seeds}
    families = {"own": {"python": f"troubles.py:{function}"}}
    return write_study(folder, sweep, families=families, **sections)


def do_stages(path, scheduler=None, last="dataset-a", cores=1):
    """Do the stages up to `last`, which is "points", "dataset-a" or "report", as `singlq.run`
    does. Return the study, the jobs that ran, and the tally of its points."""
    stage = {"points": "compute_points", "dataset-a": "build_dataset", "report": None}[last]
    with closing(Run(load_study(path, scheduler=scheduler))) as run:
        jobs, total = direct.do_stale_jobs(run, cores, stage), Tally()
    for name in run.sweeps:
        tally = Tally(**read_json(run.files.tally(name))["tally"])
        total += tally if f"compute_points-{name}" in jobs else tally.as_cached()
    return SimpleNamespace(study=run.study, jobs=set(jobs), tally=total)


def run_workflow(path, scheduler=None):
    """Let Snakemake choose and run the jobs, as `singlq run` does, but without the seconds that
    a new process takes. Return the names of the jobs that ran."""
    before = {log: log.read_text() for log in results_of(path).glob("logs/*")}
    with ExitStack() as stack:
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.getsignal(number))
        # Snakemake changes the environment and the import path.
        for change in (
            chdir(path.parent),
            patch.dict(os.environ),
            patch.object(sys, "path", [*sys.path]),
        ):
            stack.enter_context(change)
        stack.enter_context(patch.object(hooks, "atexit", SimpleNamespace(register=stack.callback)))
        launch(path, 1, None, scheduler)
    logs = results_of(path).glob("logs/*")
    return {log.stem for log in logs if log.read_text() != before.get(log)}


def results_of(study):
    return study.parent / "results" / study.stem


def numbers(store, **options):
    """A dataset without its timings. Plain xarray must open it without a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(store, **options).drop_vars("seconds").load()


def numbers_of(study):
    return numbers(results_of(study) / "a.zarr")


def counts_of(study):
    run = json.loads((results_of(study) / "run.json").read_text())
    return run["computed"], run["cached"], run["failed"]


def blocks_of(study):
    return sorted((study.parent / "results" / "cache").rglob("*.block"))
