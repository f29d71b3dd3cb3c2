"""What a results folder holds, and what its datasets tell of the run that made them."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from singlq.errors import InputError, SinglqError
from singlq.execute.ledger import MAX_REASONS
from singlq.execute.missing import Tally
from singlq.pipeline.paths import Paths
from singlq.pipeline.present import unreliable_references
from singlq.pipeline.state import read_json
from singlq.store.points import OK

if TYPE_CHECKING:
    import xarray as xr

# No point that has succeeded lacks one of these.
_ALWAYS_THERE = ("angle", "steps", "codim", "exact_steps", "exact_codim")


def datasets_in(folder: Path) -> list[Path]:
    """In the order of the study, if run.json is there to tell it."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; give a study's results, such as results/demo")
    found = sorted(folder.glob("[!.]*.zarr"))
    if not found:
        below = sorted({path.parent for path in folder.glob("*/[!.]*.zarr")})
        near = [folder.parent] if folder.suffix == ".zarr" else below[:3]
        hint = f"; did you mean {' or '.join(map(str, near))}?" if near else ""
        raise InputError(f"{folder} holds no dataset (SWEEP.zarr){hint}")
    order = list(_recorded_sweeps(read_json(Paths(folder).run)))
    return sorted(found, key=lambda path: [*order, path.stem].index(path.stem))


def opened(path: Path) -> xr.Dataset:
    from singlq.store.dataset import open_dataset

    try:
        dataset = open_dataset(path)
    except SinglqError:
        raise
    except Exception as error:  # zarr and xarray have many ways to say that a store is broken
        raise unreadable(path, error) from None
    if not {"sweep", "settings"} <= dataset.attrs.keys() or "status" not in dataset:
        raise InputError(f"{path} is not a dataset of singlq")
    return dataset


def unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} cannot be read ({type(error).__name__}: {error}). If it is a sweep's dataset, "
        "running its study makes it again"
    )


def run_of(files: Paths, paths: list[Path]) -> dict[str, Any]:
    """run.json if it is of these datasets, and else as much of it as they can tell."""
    datasets, total = {}, Tally()
    for path in paths:
        dataset = opened(path)
        if (sweep := dataset.attrs["sweep"]) in datasets:
            raise InputError(f"{path} is a second dataset of sweep {sweep}; move one of them away")
        datasets[sweep] = dataset
        total += _tally_of(dataset, path)
    sweeps = {name: dataset.attrs["settings"] for name, dataset in datasets.items()}
    recorded = read_json(files.run)
    if _recorded_sweeps(recorded) == sweeps and recorded.get("failed") == total.failed:
        return recorded
    attributes = [dataset.attrs for dataset in datasets.values()]
    name = attributes[0].get("study") or files.folder.resolve().name
    return asdict(total) | {
        "unreliable_references": unreliable_references(paths),
        "versions": attributes[0]["versions"],
        "fingerprint": {k: v for each in attributes for k, v in each["fingerprint"].items()},
        "study": {"name": name, "sweeps": sweeps},
    }


def _recorded_sweeps(run: dict[str, Any]) -> dict[str, Any]:
    study = run.get("study")
    return dict(study.get("sweeps", {})) if isinstance(study, dict) else {}


def _tally_of(dataset: xr.Dataset, path: Path) -> Tally:
    try:
        # Every variable is read, so that damage shows before any result is replaced.
        lost = {name: dataset[name].compute().isnull() for name in dataset.data_vars}
        status = dataset["status"].compute()
    except Exception as error:
        raise unreadable(path, error) from None
    ok = status.values == OK
    if (status.values == "missing").any() or any(
        lost[name].values[ok].any() for name in _ALWAYS_THERE
    ):
        raise InputError(f"{path} has lost a chunk; running its study makes it again")
    failures = []
    for reason, points in Counter(status.values[~ok].tolist()).most_common(MAX_REASONS):
        index = np.unravel_index(np.argmax(status.values == reason), status.shape)
        place = (f"{axis} = {status[index][axis].item()}" for axis in status.dims)
        example = f"sweep {dataset.attrs['sweep']}, {', '.join(place)}"
        short = reason.removeprefix("failed: ")
        failures.append({"reason": short, "points": points, "example": example})
    return Tally(cached=int(ok.sum()), failed=int((~ok).sum()), failures=failures)
