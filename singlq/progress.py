"""Progress, as records of the logger `singlq`. What shows them is up to its handlers."""

from __future__ import annotations

import logging
import time
from collections.abc import Collection, Iterator
from datetime import timedelta
from typing import Self, TypeVar

log = logging.getLogger("singlq")

LINE_SECONDS = 10.0  # between records at INFO, which suit a log file
FRAME_SECONDS = 0.25  # between those at DEBUG, which suit a bar
QUIET_SECONDS = 2.0

Item = TypeVar("Item")


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(max(seconds, 0))))


class Progress:
    """Its records have `share`, from 0 to 1, and `is_last`. With `quiet`, work that is over within
    moments makes none."""

    def __init__(self, quiet: bool = False):
        self.started = time.monotonic()
        self._next_frame = self._next_line = self.started + (QUIET_SECONDS if quiet else 0)
        self._last: tuple[float, str] | None = None
        self._has_shown = False

    def show(self, share: float, text: str) -> None:
        self._last, now = (share, text), time.monotonic()
        if now >= self._next_line:
            self._next_line = now + LINE_SECONDS
            self._record(logging.INFO, share, text)
        elif now >= self._next_frame:
            self._record(logging.DEBUG, share, text)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._last and self._has_shown:
            self._record(logging.INFO, *self._last, is_last=True)

    def _record(self, level: int, share: float, text: str, is_last: bool = False) -> None:
        self._next_frame, self._has_shown = time.monotonic() + FRAME_SECONDS, True
        log.log(level, "%s", text, extra={"share": share, "is_last": is_last})


class Count(Progress):
    """The progress of steps that take about as long as each other."""

    def __init__(self, title: str, total: int, unit: str):
        super().__init__(quiet=True)
        self._title, self._total, self._unit, self._done = title, total, unit, 0

    def step(self) -> None:
        self._done += 1
        left = (time.monotonic() - self.started) * (self._total / self._done - 1)
        counts = f"{self._done:,}/{self._total:,} {self._unit}"
        self.show(self._done / self._total, f"{self._title}: {counts}, {duration(left)} left")


def counted(title: str, items: Collection[Item], unit: str) -> Iterator[Item]:
    with Count(title, len(items), unit) as count:
        for item in items:
            yield item
            count.step()
