"""Show singlq's log to a person: progress as a bar on a terminal or in a notebook, and as plain
lines elsewhere. The entrances turn this on; the library itself only logs."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from singlq.progress import log


@contextmanager
def shown(unless_configured: bool = False) -> Iterator[None]:
    """With `unless_configured`, a program that has asked for singlq's log gets it its own way."""
    is_configured = bool(log.handlers) or log.isEnabledFor(logging.INFO)
    if any(isinstance(each, _Console) for each in log.handlers) or (
        unless_configured and is_configured
    ):
        yield
        return
    console, level, propagates = _Console(), log.level, log.propagate
    log.addHandler(console)
    log.setLevel(logging.DEBUG)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(console)
        log.setLevel(level)
        log.propagate = propagates


class _Console(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._bar: _Terminal | _Notebook | None = None

    def emit(self, record: logging.LogRecord) -> None:
        text, share = record.getMessage(), getattr(record, "share", None)
        if share is not None and (bar := self._bar or _new_bar()):
            bar.draw(share, text)
            self._bar = bar
            if getattr(record, "is_last", False):
                bar.close()
                self._bar = None
        elif record.levelno >= logging.INFO:
            start = "warning: " if record.levelno == logging.WARNING else ""
            # A notebook shows stderr in red, as it shows a fault.
            is_plain = record.levelno == logging.INFO and _is_notebook()
            print(start + text, file=sys.stdout if is_plain else sys.stderr, flush=True)


class _Terminal:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(bar_width=None), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False)
        self._task = self._bar.add_task("", total=1)
        self._bar.start()

    def draw(self, share: float, text: str) -> None:
        self._bar.update(self._task, completed=share, description=text, refresh=True)

    def close(self) -> None:
        self._bar.stop()


class _Notebook:
    """One output of the cell, redrawn in place. It needs no widget extension."""

    def __init__(self, ipython: Any):
        self._display = ipython.display.DisplayHandle()
        self._show = self._display.display

    def draw(self, share: float, text: str) -> None:
        bar = f'<progress value="{share:.4f}"></progress> {escape(text)}'
        self._show({"text/html": bar, "text/plain": text}, raw=True)
        self._show = self._display.update

    def close(self) -> None:
        pass


def _new_bar() -> _Terminal | _Notebook | None:
    if _is_notebook():
        return _Notebook(sys.modules["IPython"])
    return _Terminal() if sys.stderr.isatty() else None


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
