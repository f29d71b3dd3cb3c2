"""Progress of a run: a live bar on a terminal or in a notebook, and plain lines in a log."""

from __future__ import annotations

import sys
import time
from contextlib import AbstractContextManager
from datetime import timedelta
from html import escape
from typing import Any


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(max(seconds, 0))))


class ProgressDisplay(AbstractContextManager["ProgressDisplay"]):
    """`measures` is how many values of measures are to be taken, after the points."""

    def __init__(self, title: str, total: int, cached: int, measures: int = 0):
        self._title, self._total, self._cached, self._measures = title, total, cached, measures
        self._started = time.monotonic()
        self._next_drawing = 0.0
        self._undrawn: tuple[float, str] | None = None
        self._screen: _Screen = _screen()

    def show(
        self,
        computed: int,
        failed: int,
        worker_seconds_left: float,
        threads: int,
        measured: int = 0,
    ) -> None:
        now, done = time.monotonic(), self._cached + computed + failed
        parts = [f"{done:,}/{self._total:,} points", f"{self._cached:,} cached"]
        parts += [f"{failed:,} failed"] if failed else []
        parts += [f"{measured:,}/{self._measures:,} measures"] if self._measures else []
        rate = (computed + failed + measured) / max(now - self._started, 1e-3)
        parts.append(f"{rate:,.0f}/s")
        if not threads:
            parts.append("waiting for workers")
        elif computed or measured:
            parts.append(f"{duration(worker_seconds_left / threads)} left")
        share = (done + measured) / (self._total + self._measures)
        self._undrawn = share, f"{self._title}: {', '.join(parts)}"
        if now >= self._next_drawing:
            self._next_drawing = now + self._screen.seconds_between
            self._draw()

    def __exit__(self, *exception: object) -> None:
        self._draw()
        self._screen.close()

    def _draw(self) -> None:
        if self._undrawn:
            self._screen.draw(*self._undrawn)
        self._undrawn = None


class _Screen:
    """Plain lines, for a log."""

    seconds_between = 10.0

    def draw(self, share: float, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


class _Terminal(_Screen):
    seconds_between = 0.25

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(bar_width=None), TextColumn("{task.description}")
        self._bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False)
        self._task = self._bar.add_task("", total=1)
        self._bar.start()

    def draw(self, share: float, text: str) -> None:
        self._bar.update(self._task, completed=share, description=text, refresh=True)

    def close(self) -> None:
        self._bar.stop()


class _Notebook(_Screen):
    """One output of the cell, redrawn in place. It needs no widget extension."""

    seconds_between = 0.25

    def __init__(self, ipython: Any):
        self._display = ipython.display.DisplayHandle()
        self._show = self._display.display

    def draw(self, share: float, text: str) -> None:
        bar = f'<progress value="{share:.4f}"></progress> {escape(text)}'
        self._show({"text/html": bar, "text/plain": text}, raw=True)
        self._show = self._display.update


def _screen() -> _Screen:
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook(ipython)
    return _Terminal() if sys.stderr.isatty() else _Screen()
