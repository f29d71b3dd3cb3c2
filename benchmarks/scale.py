"""Time, driver memory and files of large studies. The argument is `real` or `cheap`."""

import sys
import tempfile
from pathlib import Path

from benchmarks import cheap_kernel
from benchmarks.studies import run_study, write_study

GRID = {
    "family": "rank_one_cost",
    "method": "paper",
    "n": [2, 3, 4, 5, 6],
    "delta": {"logspace": [-14, -5, 10]},
    "tol": {"logspace": [-10, -6, 5]},
}
POINTS_A_SEED = 250


def measure(folder: Path, points: int, **sections: dict) -> float:
    study = write_study(folder, GRID | {"seeds": points // POINTS_A_SEED}, **sections)
    seconds, megabytes = run_study(study)
    sizes = [path.stat().st_size for path in (folder / "results").rglob("*") if path.is_file()]
    report = (folder / "results" / "study" / "report.html").stat().st_size
    print(
        f"{points:10,} points: {seconds:6.1f} s, {seconds / points * 1e6:6.1f} µs a point; driver "
        f"{megabytes:.0f} MB; {len(sizes):,} files, {sum(sizes) / 1e6:.0f} MB; "
        f"report {report / 1e6:.2f} MB",
        flush=True,
    )
    return seconds


def real(folder: Path) -> None:
    first, second = measure(folder, 1_000_000), measure(folder, 1_010_000)
    print(f"Adding 1% more seeds took {second / first:.1%} of the first run's time.")


def cheap(folder: Path) -> None:
    cluster = {"class": "local", "options": {"preload": [cheap_kernel.__file__]}}
    for points in 1_000_000, 2_500_000, 5_000_000, 10_000_000:
        measure(folder / str(points), points, cluster=cluster)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"real": real, "cheap": cheap}[sys.argv[1]](Path(scratch))
