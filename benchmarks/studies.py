"""Run a study with `singlq run`, and measure its processes."""

import os
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import yaml

CORES = 2
CHECKOUT = Path(__file__).parents[1]


class Measured(NamedTuple):
    seconds: float
    processor_seconds: float  # of the driver and the workers together
    driver_seconds: float  # its share of those; a local scheduler runs in the driver's process
    driver_megabytes: float  # the peak
    worker_megabytes: float  # the peak of the largest


def write_study(folder: Path, sweep: dict, **sections: dict) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    study = {"name": "study", "output": str(folder / "results"), "sweeps": {"sweep": sweep}}
    (folder / "study.yaml").write_text(yaml.safe_dump(study | sections))
    return folder / "study.yaml"


def run_study(study: Path, checkout: Path = CHECKOUT) -> Measured:
    """`checkout` holds the version of singlq to run."""
    return measure_command(study, "run", f"--cores={CORES}", checkout=checkout)


def measure_command(study: Path, verb: str, *flags: str, checkout: Path = CHECKOUT) -> Measured:
    command = [sys.executable, "-m", "singlq", verb, study, *flags]
    log, environment = study.with_suffix(".log"), os.environ | {"PYTHONPATH": str(checkout)}
    started, used, peaks = time.perf_counter(), _processor_time_of_children(), {}
    forks: dict[psutil.Process, float] = {}  # with their processor time, when last seen
    with log.open("w") as stream:
        driver = psutil.Popen(
            command, cwd=study.parent, env=environment, stdout=stream, stderr=subprocess.STDOUT
        )
        while driver.poll() is None:
            with suppress(OSError, IndexError, psutil.Error):
                own = sum(driver.cpu_times()[:2])
                for process in driver, *driver.children(recursive=True):
                    with suppress(OSError, IndexError, psutil.Error):
                        peaks[process.pid] = _peak_megabytes(process.pid)
                        if _runs_users_code(process):
                            forks.setdefault(process, 0)
            for process in forks:  # which may have outlived their template
                with suppress(OSError, IndexError, psutil.Error):
                    forks[process] = sum(process.cpu_times()[:2])
                    peaks[process.pid] = _peak_megabytes(process.pid)
            time.sleep(min(0.02 + (time.perf_counter() - started) / 200, 1))
    if driver.returncode:
        sys.exit(log.read_text())
    seconds, used = time.perf_counter() - started, _processor_time_of_children() - used
    used += sum(forks.values())
    return Measured(seconds, used, own, peaks.pop(driver.pid), max(peaks.values(), default=0))


def _runs_users_code(process: psutil.Process) -> bool:
    """Nothing waits for a fork of the template, so the system adds its time to no parent's."""
    pair = process, psutil.Process(process.ppid())
    return all("run_template" in "".join(each.cmdline()) for each in pair)


def _processor_time_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _peak_megabytes(pid: int) -> float:
    """The kernel's own high-water mark, so that no peak falls between two looks."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
