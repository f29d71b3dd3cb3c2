"""A study that outlasts several walltimes of one minute, on a private Slurm. It needs root."""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.studies import write_study

SLURM = Path(__file__).parents[1] / "tests" / "support" / "with_slurm.sh"
POINTS = 400
FAMILY = """
import time
import singlq

def slow(delta):
    time.sleep(1 if delta else 0)
    return singlq.Problem([[1 + delta]], [[1]], [[1]])
"""
JOB = {"cores": 1, "processes": 1, "memory": "2GB", "walltime": "00:01:00"}
CUT_OFF = {"worker_extra_args": ["--lifetime", "1h"]}  # so that Slurm ends the workers
CASES = {
    "two jobs, whose workers retire": {"workers": 2, "options": JOB},
    "two jobs, cut off": {"workers": 2, "options": JOB | CUT_OFF},
    "adaptive, one job of two workers, cut off": {
        "adapt": {"maximum": 2},
        "options": JOB | CUT_OFF | {"cores": 2, "processes": 2},
    },
}


def outlast(case: str) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        folder, started = Path(scratch), time.monotonic()
        (folder / "slow.py").write_text(FAMILY)
        study = write_study(
            folder,
            {"family": "slow", "n": 1, "delta": 1e-9, "seeds": POINTS},
            families={"slow": {"python": "slow.py:slow"}},
            cluster={"class": "slurm", "wait": 120} | CASES[case],
        )
        command = ["unshare", "--net", SLURM, sys.executable, "-m", "singlq", "run", study]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            print(f"{case}:\n{done.stdout}{done.stderr}")
            return False
        run = json.loads((folder / "results" / "study" / "run.json").read_text())
        cut_off = sum("TIME LIMIT" in log.read_text() for log in folder.glob("slurm-*.out"))
        print(
            f"{case}: {run['computed']} points computed and {run['failed']} failed in "
            f"{time.monotonic() - started:.0f} s. {done.stdout.splitlines()[-1]} "
            f"{cut_off} reached the walltime."
        )
        return bool(run["computed"] == POINTS)


if __name__ == "__main__":
    with ThreadPoolExecutor(len(CASES)) as pool:  # the points sleep, so the cases can share cores
        sys.exit(not all(list(pool.map(outlast, CASES))))
