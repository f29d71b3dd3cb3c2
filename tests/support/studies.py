"""Small studies, and what they leave behind."""

import json
import shutil
import warnings
from pathlib import Path

import xarray as xr
import yaml

from singlq.pipeline.plan import Plan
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
    """Do what the workflow would, up to the stage `last`, without the seconds that it takes to
    start. Return the plan."""
    plan = Plan(load_study(path, scheduler=scheduler))
    order = list(plan.receipts)
    for stage in order[: order.index(last) + 1]:
        if not plan.receipts[stage].path.exists():
            plan.do(stage, cores)
    return plan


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
