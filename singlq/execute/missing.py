"""Fill the cache with every point of a sweep that it lacks."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from singlq.errors import InputError, SinglqError
from singlq.execute.backlog import Backlog
from singlq.execute.ledger import Ledger
from singlq.execute.progress import ProgressDisplay
from singlq.execute.workers import Workers
from singlq.store.cache import Cache
from singlq.study.grid import Sweep

Failures = list[dict[str, Any]]  # the commonest reason first


@dataclass
class Tally:
    """Counts of points, which add up to the grid's size. One shared by sweeps is computed once."""

    computed: int = 0
    cached: int = 0
    failed: int = 0
    failures: Failures = field(default_factory=list)
    seconds: float = 0.0
    measured: int = 0  # values of measures, which are counted apart from the points
    measure_failures: Failures = field(default_factory=list)

    @property
    def has_failures(self) -> bool:
        return bool(self.failures or self.measure_failures)

    def as_cached(self) -> Tally:
        """The same points, as a later run finds them."""
        return replace(
            self, computed=0, cached=self.computed + self.cached, seconds=0.0, measured=0
        )

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.computed + other.computed,
            self.cached + other.cached,
            self.failed + other.failed,
            _merged(self.failures + other.failures),
            self.seconds + other.seconds,
            self.measured + other.measured,
            _merged(self.measure_failures + other.measure_failures),
        )

    def __str__(self) -> str:
        lines = [
            f"Points: {self.computed:,} computed, {self.cached:,} cached, {self.failed:,} failed."
        ]
        for failure in self.failures + self.measure_failures:
            lines.append("{points:,} such as {example}: {reason}".format(**failure))
        return "\n".join(lines)


def compute_missing(sweep: Sweep, cache: Cache, workers: Workers, cores: int) -> Tally:
    """Run the missing and failed points. No cluster starts if there are none."""
    started = time.monotonic()
    backlog = Backlog(sweep, cache)
    cached = backlog.total - backlog.missing
    if cache.damaged:
        print(f"Ignoring {len(cache.damaged)} damaged cache blocks.", file=sys.stderr)
    for remark in backlog.remarks:
        print(remark, file=sys.stderr)
    if not backlog:
        print(f"{sweep.name}: all {cached:,} points are cached.", file=sys.stderr)
        return Tally(cached=cached, seconds=time.monotonic() - started)

    ledger = Ledger(backlog, cache)
    measures = sum(column.unfinished for column in backlog.columns) - backlog.missing
    with ProgressDisplay(sweep.name, backlog.total, cached, measures) as display:

        def report(threads: int) -> None:
            display.show(
                ledger.computed, ledger.failed, backlog.seconds_left, threads, ledger.measured
            )

        try:
            workers.compute(ledger, cores, report)
        except InputError as error:
            raise InputError(f"{workers.study.label}: {error}") from None
    if workers.stop.is_set():
        raise SinglqError("interrupted")
    return Tally(
        ledger.computed,
        cached,
        ledger.failed,
        _merged(ledger.failures.values()),
        time.monotonic() - started,
        ledger.measured,
        _merged(ledger.measure_failures.values()),
    )


def _merged(failures: Iterable[dict[str, Any]]) -> Failures:
    by_reason: dict[str, dict[str, Any]] = {}
    for failure in failures:
        by_reason.setdefault(failure["reason"], failure | {"points": 0})["points"] += failure[
            "points"
        ]
    return sorted(by_reason.values(), key=lambda failure: -failure["points"])
