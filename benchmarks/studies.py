"""Run a study with `singlq run`, and measure its driver."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import yaml

CORES = 2


class Measured(NamedTuple):
    seconds: float
    driver_megabytes: float  # the peak; a local scheduler runs in the driver's process


def write_study(folder: Path, sweep: dict, **sections: dict) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    study = {"name": "study", "output": str(folder / "results"), "sweeps": {"sweep": sweep}}
    (folder / "study.yaml").write_text(yaml.safe_dump(study | sections))
    return folder / "study.yaml"


def run_study(study: Path, *flags: str) -> Measured:
    command = [sys.executable, "-m", "singlq", "run", study, f"--cores={CORES}", *flags]
    log, started, peak = study.with_suffix(".log"), time.perf_counter(), 0
    with log.open("w") as stream:
        driver = psutil.Popen(command, cwd=study.parent, stdout=stream, stderr=subprocess.STDOUT)
        while driver.poll() is None:
            # The kernel's own high-water mark, so that no peak falls between two looks.
            with suppress(OSError, IndexError):
                status = Path(f"/proc/{driver.pid}/status").read_text()
                peak = int(status.split("VmHWM:")[1].split()[0])
            time.sleep(0.05)
    if driver.returncode:
        sys.exit(log.read_text())
    return Measured(time.perf_counter() - started, peak * 1024 / 1e6)
