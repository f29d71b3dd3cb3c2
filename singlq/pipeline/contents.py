"""What a results folder holds, and what its datasets tell of the run that made them."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from singlq.errors import InputError
from singlq.execute.tally import Tally
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.pipeline.paths import Paths
from singlq.pipeline.state import read_json
from singlq.store.storage import Folder, write_atomically
from singlq.study.output import check_output, is_remote, plain_place

if TYPE_CHECKING:
    from singlq.analysis.summary import Summary


def local_copy(place: str) -> tuple[str, Paths]:
    """A results folder's URL, and where its small files are. From a remote store those are
    copied to a temporary folder. Of a dataset only the metadata is."""
    from singlq.analysis.csv_files import STAND_IN

    place = plain_place(place)
    if not is_remote(place):
        return place, Paths(Path(place))
    remote, home = Folder(check_output(place)), Path(tempfile.mkdtemp(prefix="singlq-"))
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    for name in remote.sizes():
        first, *rest = parts = name.split("/")
        is_root = first.endswith(".zarr") and rest == ["zarr.json"]
        is_wanted = is_root or not rest or (first == Paths(home).figures.name and len(rest) == 1)
        if is_wanted and not any(part.startswith(".") or not part for part in parts):
            path = home / first / STAND_IN if is_root else home / name
            write_atomically(path, remote.read(name) or b"", durable=False)
    return remote.url, Paths(home)


def datasets_in(url: str, files: Paths) -> list[str]:
    """Their names, in the order of the study if run.json is there to tell it."""
    folder = files.folder
    if not folder.is_dir():
        raise InputError(f"{url}: no such folder; give a study's results, such as results/demo")
    found = sorted(path.stem for path in folder.glob("[!.]*.zarr"))
    if not found:
        below = sorted({path.parent for path in folder.glob("*/[!.]*.zarr")})
        near = [folder.parent] if folder.suffix == ".zarr" else below[:3]
        hint = f"; did you mean {' or '.join(map(str, near))}?" if near else ""
        raise InputError(f"{url} holds no dataset (SWEEP.zarr){hint}")
    from singlq.analysis.pieces import Source

    sweeps = set()
    for name in found:
        if (sweep := Source(f"{url}/{name}.zarr").attributes["sweep"]) in sweeps:
            raise InputError(
                f"{url}/{name}.zarr is a second dataset of sweep {sweep}; move one of them away"
            )
        sweeps.add(sweep)
    order = list(_recorded_sweeps(read_json(files.run)))
    return sorted(found, key=lambda name: [*order, name].index(name))


def run_of(files: Paths, summaries: Sequence[Summary]) -> dict[str, Any]:
    """run.json if it is of these datasets, and else as much of it as they can tell."""
    total, attributes = Tally(), [summary.attributes for summary in summaries]
    for summary in summaries:
        counted = summary.arrays["angle count"]
        done = int(counted.sum())
        total += Tally(0, done, counted.size * summary.seeds - done, summary.failures)
    sweeps = {each["sweep"]: each["settings"] for each in attributes}
    recorded = read_json(files.run)
    if _recorded_sweeps(recorded) == sweeps and recorded.get("failed") == total.failed:
        return recorded
    name = attributes[0].get("study") or files.folder.resolve().name
    return asdict(total) | {
        "unreliable_references": unreliable_references(summaries),
        "versions": attributes[0]["versions"],
        "fingerprint": {k: v for each in attributes for k, v in each["fingerprint"].items()},
        "study": {"name": name, "sweeps": sweeps},
    }


def unreliable_references(summaries: Iterable[Summary]) -> list[str]:
    doubtful = {
        family
        for summary in summaries
        for family, counts in zip(
            summary.coordinates["family"], summary.arrays["doubtful_references"], strict=True
        )
        if family not in BUILTIN_FAMILIES and counts.any()
    }
    return sorted(doubtful)


def _recorded_sweeps(run: dict[str, Any]) -> dict[str, Any]:
    study = run.get("study")
    return dict(study.get("sweeps", {})) if isinstance(study, dict) else {}
