"""config/billion.yaml at growing sizes: the driver's share, the memory, and what else costs beside
a large cache. Given a folder, work there, and end with the whole billion points."""

import sys
import tempfile
from pathlib import Path
from statistics import median

import yaml

from benchmarks.studies import CHECKOUT, Measured, measure_command, run_study, write_study

(SWEEP,) = yaml.safe_load((CHECKOUT / "config" / "billion.yaml").read_text())["sweeps"].values()


def study_of(folder: Path, points: float) -> Path:
    """A smaller study has the first half of the values of δ, where a point costs more."""
    delta = SWEEP["delta"] if points >= 1e9 else SWEEP["delta"][:50]
    return write_study(folder, SWEEP | {"delta": delta, "seeds": round(points / len(delta))})


def measure(folder: Path, points: float, note: str) -> Measured:
    run = run_study(study_of(folder, points))
    sizes = [path.stat().st_size for path in (folder / "results").rglob("*") if path.is_file()]
    workers = run.processor_seconds - run.driver_seconds
    print(
        f"{points:.3g} points, {note}: {run.seconds:.1f} s. Driver {run.driver_seconds:.1f} s and "
        f"{run.driver_megabytes:.0f} MB; workers {workers:.0f} s and {run.worker_megabytes:.0f} MB "
        f"each; {len(sizes):,} files, {sum(sizes) / 1e9:.2f} GB",
        flush=True,
    )
    return run


def tiny_study(folder: Path, turn: int) -> float:
    """Its 160 points are new, and go on the shelf of the large study."""
    sweep = SWEEP | {"delta": [(turn + 1) * 1e-12, (turn + 1) * 1e-10], "seeds": 80}
    return run_study(write_study(folder, sweep, name="tiny")).processor_seconds


def beside_the_cache(folder: Path, points: float, empty: Path) -> None:
    measure(folder, points, "unchanged")
    status = measure_command(study_of(folder, 1e10), "status")
    print(f"status of 1e10 points: {status.seconds:.1f} s")
    ratios = [tiny_study(folder, turn) / tiny_study(empty / str(turn), turn) for turn in range(3)]
    print(f"A tiny study takes {median(ratios):.2f} times its processor time alone.", flush=True)


def main(scratch: Path, goes_on: bool) -> None:
    measure(scratch / "small", 1e7, "from nothing")
    large = scratch / "large"
    first = measure(large, 1e8, "from nothing")
    beside_the_cache(large, 1e8, scratch / "empty")
    more = measure(large, 1.01e8, "with 1% more seeds")
    print(f"That is {more.processor_seconds / first.processor_seconds:.1%} of the first run.")
    if goes_on:
        measure(large, 1e9, "with those in the cache")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1] if sys.argv[1:] else temporary).resolve(), bool(sys.argv[1:]))
