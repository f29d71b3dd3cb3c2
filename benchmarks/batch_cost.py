"""The processor time that the driver and the scheduler spend on a batch."""

import tempfile
import threading
import time
from pathlib import Path

import psutil

from benchmarks.studies import CORES, write_study
from singlq.execute import backlog
from singlq.execute.clusters.connection import connect
from singlq.execute.driver import Driver
from singlq.execute.ledger import Ledger
from singlq.store.cache import Cache
from singlq.study.load import load_study
from tests.support.servers import DaskServers

BATCHES = 500


def measure(servers: DaskServers, folder: Path, points: int) -> None:
    backlog.MAX_BATCH_POINTS = points  # these points would fill far larger batches
    sweep = {"family": "nilpotent", "method": "paper", "n": 2, "seeds": BATCHES * points // 10}
    sweep["delta"] = {"logspace": [-14, -5, 10]}
    study = load_study(write_study(folder, sweep), scheduler=servers.address)
    cache, scheduler = Cache(study.cache_url), psutil.Process(servers.scheduler.pid)

    def clocks() -> tuple[float, float]:
        return time.process_time(), sum(scheduler.cpu_times()[:2])

    with connect(study.cluster, CORES, folder) as client:
        ledger = Ledger(backlog.Backlog(study.sweeps["sweep"], cache), cache)
        driver = Driver(client, ledger, patience=60)
        before = clocks()
        driver.run(threading.Event(), lambda: None)
        costs = [(end - start) / BATCHES for start, end in zip(before, clocks(), strict=True)]
    print(
        f"{points:5} points a batch: driver {costs[0] * 1e3:.1f} ms, scheduler "
        f"{costs[1] * 1e3:.1f} ms. Projected to saturate at "
        f"{backlog.BATCH_SECONDS / costs[0]:.0f} and {backlog.BATCH_SECONDS / costs[1]:.0f} "
        f"workers, or {backlog.BATCH_SECONDS / sum(costs):.0f} when they share a process"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, DaskServers(Path(scratch)) as servers:
        for _ in range(CORES):
            servers.add_worker()
        for points in 10, 20_000:
            measure(servers, Path(scratch, str(points)), points)


if __name__ == "__main__":
    main()
