"""Time, memory and files of large studies. Given the folder of another version, time that too."""

import sys
import tempfile
from pathlib import Path

from benchmarks.studies import CHECKOUT, run_study, write_study

GRID = {
    "family": "rank_one_cost",
    "method": "paper",
    "n": [2, 3, 4, 5, 6],
    "delta": {"logspace": [-14, -5, 10]},
    "tol": {"logspace": [-10, -6, 5]},
}
POINTS_A_SEED = 250


def measure(folder: Path, points: int, checkout: Path = CHECKOUT) -> float:
    study = write_study(folder, GRID | {"seeds": points // POINTS_A_SEED})
    run = run_study(study, checkout=checkout)
    sizes = [path.stat().st_size for path in (folder / "results").rglob("*") if path.is_file()]
    print(
        f"{points:10,} points: {run.seconds:6.1f} s; driver {run.driver_megabytes:.0f} MB, worker "
        f"{run.worker_megabytes:.0f} MB; {len(sizes):,} files, {sum(sizes) / 1e6:.0f} MB",
        flush=True,
    )
    return run.seconds


def main(folder: Path, others: list[str]) -> None:
    million = measure(folder / "million", 1_000_000)
    print("With 1% more seeds:")
    measure(folder / "million", 1_010_000)
    print("From nothing:")
    measure(folder / "ten", 10_000_000)
    for other in others:
        seconds = measure(folder / "other", 1_000_000, Path(other).resolve())
        print(f"The other version takes {seconds / million:.1f} times as long.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1:2])
