"""A whole `singlq run` of a few hundred small points, beside that of an earlier commit.

The argument is the commit; by default, the first release. Start this in a git checkout.
"""

import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.studies import CORES, write_study
from benchmarks.timing import times_in_turns

CHECKOUT = Path(__file__).parents[1]
SWEEP = {
    "family": "rank_one_cost",
    "n": [4, 6, 8],
    "delta": {"logspace": [-14, -2, 7]},
    "tol": [1e-8, 1e-6],
    "seeds": 8,
}
POINTS, ROUNDS = 336, 5


def run_afresh(code: Path, folder: Path, processor_times: list[float]) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    command = [
        sys.executable,
        "-m",
        "singlq",
        "run",
        write_study(folder, SWEEP),
        f"--cores={CORES}",
    ]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"PYTHONPATH": str(code)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode or f"{POINTS} computed" not in done.stdout:
        sys.exit(done.stdout + done.stderr)
    processor_times.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)


def main(commit: str, scratch: Path) -> None:
    archive = scratch / "earlier.tar"
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=CHECKOUT, check=True)
    shutil.unpack_archive(archive, scratch / "earlier")
    codes = {commit: scratch / "earlier", "this checkout": CHECKOUT}
    for code in codes.values():
        compileall.compile_dir(code / "singlq", quiet=1)  # as an installation does
    processor: dict[str, list[float]] = {name: [] for name in codes}
    runs = {
        name: partial(run_afresh, codes[name], scratch / "run", processor[name]) for name in codes
    }
    elapsed = times_in_turns(runs, ROUNDS)
    print(f"{POINTS} points, from an empty cache to the report; medians of {ROUNDS} turns")
    for name in codes:
        seconds, busy = median(elapsed[name]), median(processor[name])
        print(
            f"{name:>14}: {seconds:5.1f} s ({seconds / median(elapsed[commit]):4.0%}), "
            f"and {busy:5.1f} s of processor time ({busy / median(processor[commit]):4.0%})"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else "85a1ba9", Path(scratch))
