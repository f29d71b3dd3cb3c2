"""What the stages of one process share: a results folder, its lock, and the workers."""

from __future__ import annotations

import logging
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from singlq.errors import InputError, SinglqError
from singlq.execute.workers import Workers
from singlq.pipeline import state
from singlq.pipeline.contents import run_of
from singlq.pipeline.lock import locked
from singlq.pipeline.paths import Paths
from singlq.progress import log
from singlq.store.storage import Folder, storage_errors
from singlq.study.secrets import redact


class Workspace:
    """Enough for the stages that need only the datasets, as `singlq report` runs them."""

    def __init__(self, url: str, files: Paths, sweeps: list[str], workers: Workers):
        refuse_windows()
        self.results = Folder(url)
        self.files = files  # the same folder or, for a URL, the local one where files are made
        self.sweeps = sweeps
        self.workers = workers
        self.takes_lock = True  # a job in a process of its own runs under the main one's lock
        self.error: str | None = None  # why a job has failed, if it is for the user to put right
        self._lock: ExitStack | None = None
        # Jobs take turns: that bounds the memory, and matplotlib's settings are process-wide.
        self._turn = threading.Lock()

    def dataset_url(self, sweep: str) -> str:
        return f"{self.results.url}/{sweep}.zarr"

    @property
    def summaries(self) -> list[Path]:
        return [self.files.summary(sweep) for sweep in self.sweeps]

    def record(self) -> dict[str, Any]:
        """What the page says of the run."""
        from singlq.analysis.summary import Summary

        return run_of(self.files, [Summary.load(path) for path in self.summaries])

    def lock(self) -> None:
        if self.takes_lock and not self._lock:
            stack = ExitStack()
            stack.enter_context(locked(self.files.lock, self.results.url))
            self._lock = stack

    def do(self, name: str, job: Callable[[], object]) -> None:
        """Run a job, with a log under its name."""
        try:
            with self._turn, storage_errors("write to", self.files.folder):
                self.lock()
                with _job_log(self.files.log(name)) as write:
                    if (outcome := job()) is not None:
                        write(str(outcome))
        except SinglqError as error:
            self.error = redact(str(error))
            kind = InputError if isinstance(error, InputError) else SinglqError
            raise kind(self.error) from None

    def close(self) -> None:
        try:
            self.workers.close()
        finally:
            if self._lock:
                self._lock.close()
                self._lock = None


def refuse_windows() -> None:
    if sys.platform == "win32":
        raise SinglqError(
            "studies need Linux or macOS; on Windows, run them in WSL. One plant at a time "
            "(solve, lqr, arc) and open_results work on Windows"
        )


@contextmanager
def _job_log(path: Path) -> Iterator[Callable[[str], None]]:
    """It gets what the job logs, with one traceback for each reason why points failed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    started, tracebacks = time.monotonic(), log.getChild("tracebacks")
    with path.open("w", encoding="utf-8", errors="replace", buffering=1) as stream:
        handler = logging.StreamHandler(stream)
        handler.addFilter(lambda each: each.levelno >= logging.INFO or each.name == tracebacks.name)

        def write(text: str) -> None:
            stream.write(f"{text}\n")

        write(f"Started {path.stem} at {state.now()}.")
        tracebacks.setLevel(logging.DEBUG)
        log.addHandler(handler)
        try:
            yield write
        except SinglqError as error:
            write(f"error: {redact(str(error))}")
            raise
        except BaseException:
            write(redact(traceback.format_exc()))
            raise
        finally:
            log.removeHandler(handler)
            tracebacks.setLevel(logging.NOTSET)
        write(f"Finished in {time.monotonic() - started:.2f} s.")
