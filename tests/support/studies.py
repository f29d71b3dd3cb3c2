"""Small studies, and what they leave behind."""

import json
import os
import shutil
import signal
import sys
import warnings
from contextlib import chdir, closing
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import xarray as xr
import yaml

from singlq.pipeline import direct
from singlq.pipeline.launch import launch
from singlq.pipeline.run import Run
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
    does. Return the study, and the tally of its points."""
    with closing(Run(load_study(path, scheduler=scheduler))) as run:
        tally = direct.compute_points(run, cores)
        if last != "points":
            direct.build_datasets(run)
        if last == "report":
            direct.present_results(run)
    return SimpleNamespace(study=run.study, tally=tally)


def run_workflow(path, scheduler=None):
    """Let Snakemake choose and run the jobs, as `singlq run` does, but without the seconds that
    a new process takes. Return the names of the jobs that ran."""
    before = {log: log.read_text() for log in results_of(path).glob("logs/*")}
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        # Snakemake changes the environment and the import path.
        with chdir(path.parent), patch.dict(os.environ), patch.object(sys, "path", [*sys.path]):
            launch(Run(load_study(path, scheduler=scheduler)), cores=1)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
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
    return sorted((study.parent / "results" / "cache").rglob("*.zarr.zip"))
