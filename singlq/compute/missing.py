"""Fill the cache with every point of a study that it lacks."""

from __future__ import annotations

import sys
import threading
import time
from dataclasses import dataclass, field
from typing import Any

from singlq.compute.backlog import Backlog, check_memory
from singlq.compute.ledger import Ledger
from singlq.compute.progress import ProgressDisplay
from singlq.errors import InputError, SinglqError
from singlq.store.cache import Cache
from singlq.study.load import Study


@dataclass
class Tally:
    """Counts of points, which add up to the study's size. One shared by sweeps is computed once."""

    computed: int = 0
    cached: int = 0
    failed: int = 0
    failures: list[dict[str, Any]] = field(default_factory=list)  # the commonest reason first
    seconds: float = 0.0
    measured: int = 0  # values of measures, which are counted apart from the points
    measure_failures: list[dict[str, Any]] = field(default_factory=list)


def compute_missing(study: Study, cache: Cache, cores: int, stop: threading.Event) -> Tally:
    """Run the missing and failed points. No cluster starts if there are none."""
    started = time.monotonic()
    backlog = Backlog(study.sweeps.values(), cache)
    cached = backlog.total - backlog.missing
    if cache.damaged:
        print(f"Ignoring {len(cache.damaged)} damaged cache blocks.", file=sys.stderr)
    for remark in backlog.remarks:
        print(remark, file=sys.stderr)
    if not backlog:
        print(f"All {cached:,} points are cached.", file=sys.stderr)
        return Tally(cached=cached, seconds=time.monotonic() - started)

    # Importing Dask takes a second, which a run with nothing missing need not pay.
    from distributed.system import MEMORY_LIMIT

    from singlq.compute.cluster import connect, patience
    from singlq.compute.driver import Driver

    section, ledger = study.cluster, Ledger(backlog, cache)
    cores = min(cores, backlog.missing + backlog.missing_measures)
    try:
        if not (section.scheduler or section.scheduler_file or section.kind):
            check_memory(backlog.columns, MEMORY_LIMIT / cores, f"each of {cores} local workers")
        with (
            connect(section, cores, study.folder) as client,
            ProgressDisplay(backlog.total, cached) as display,
        ):
            driver = Driver(client, ledger, patience(section))

            def report() -> None:
                threads = driver.watch.threads
                display.show(ledger.computed, ledger.failed, backlog.seconds_left, threads)

            driver.run(stop, report)
    except InputError as error:
        raise InputError(f"{study.label}: {error}") from None
    if stop.is_set():
        raise SinglqError("interrupted")
    failures, measure_failures = (
        sorted(found.values(), key=lambda failure: -failure["points"])
        for found in (ledger.failures, ledger.measure_failures)
    )
    seconds = time.monotonic() - started
    return Tally(
        ledger.computed, cached, ledger.failed, failures, seconds, ledger.measured, measure_failures
    )
