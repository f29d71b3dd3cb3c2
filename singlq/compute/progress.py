"""Progress of a run: a live bar on a terminal, and plain lines in a log."""

from __future__ import annotations

import sys
import time
from contextlib import AbstractContextManager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

LINE_SECONDS = 10.0


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(max(seconds, 0))))


class ProgressDisplay(AbstractContextManager["ProgressDisplay"]):
    def __init__(self, title: str, total: int, cached: int):
        self._title, self._total, self._cached = title, total, cached
        self._started = time.monotonic()
        self._next_line = 0.0
        self._text = ""
        self._bar = Progress(
            BarColumn(bar_width=None),
            TextColumn("{task.description}"),
            console=Console(stderr=True),
            disable=not sys.stderr.isatty(),
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("", total=total, completed=cached)
        if not self._bar.disable:
            self._bar.start()

    def show(self, computed: int, failed: int, worker_seconds_left: float, threads: int) -> None:
        now, done = time.monotonic(), self._cached + computed + failed
        parts = [f"{done:,}/{self._total:,} points", f"{self._cached:,} cached"]
        parts += [f"{failed:,} failed"] if failed else []
        parts.append(f"{(computed + failed) / max(now - self._started, 1e-3):,.0f}/s")
        if not threads:
            parts.append("waiting for workers")
        elif computed:
            parts.append(f"{duration(worker_seconds_left / threads)} left")
        self._text = f"{self._title}: " + ", ".join(parts)
        self._bar.update(self._task, completed=done, description=self._text)
        if self._bar.disable and now >= self._next_line:
            self._next_line = now + LINE_SECONDS
            self._print_line()

    def __exit__(self, *exception: object) -> None:
        if self._bar.disable:
            self._print_line()
        else:
            self._bar.stop()

    def _print_line(self) -> None:
        if self._text:
            print(self._text, file=sys.stderr, flush=True)
        self._text = ""
