"""One run of a study: its lock, its workers, and the log and checksums of each job."""

from __future__ import annotations

import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from singlq.errors import InputError, SinglqError
from singlq.execute.missing import Tally
from singlq.execute.workers import Workers
from singlq.faults import nearest
from singlq.pipeline import state, sweeps, tables
from singlq.pipeline.paths import Paths
from singlq.store import upkeep
from singlq.store.cache import Cache
from singlq.store.fingerprint import PACKAGE
from singlq.store.storage import Folder, storage_errors
from singlq.study.load import Study
from singlq.study.output import is_remote
from singlq.study.secrets import redact

if TYPE_CHECKING:
    from distributed import Client

LOCK_SECONDS = 2  # long enough for a dry run to let go
INTERRUPTED = "interrupted. The points done so far are stored; run the same command to go on"


@contextmanager
def locked(files: Paths, name: str) -> Iterator[None]:
    """A lock that the system frees however this process ends."""
    lock = FileLock(files.lock, thread_local=False)
    with storage_errors("write to", files.folder):
        files.folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=LOCK_SECONDS)
        except Timeout:
            busy = f"another run is writing to {name}; try again when it has ended"
            raise SinglqError(busy) from None
    try:
        yield
    finally:
        lock.release()


class Run:
    """What the jobs of one process share."""

    def __init__(self, study: Study, client: Client | None = None):
        self.study = study
        self.files = Paths.of(study.results_url)
        self.datasets = [self.files.dataset(name) for name in study.sweeps]
        self.remote = Folder(study.results_url) if is_remote(study.output) else None
        self._results = [self.files.result(name) for name in tables.file_names()]
        self._results += [self.files.figures, self.files.run, self.files.page]
        self.targets = [*self.datasets, *self._results]
        self.targets += [self.files.manifest] if self.remote else []
        self.workers = Workers(study, client)
        self.takes_lock = True  # a job in a process of its own runs under the main one's lock
        self.error: str | None = None  # why a job has failed, if it is for the user to put right
        self.started = 0  # when the first job could begin, by the clock of the disk
        self._stale: set[str] = set()  # the sweeps that may yet need the workers
        self._lock: ExitStack | None = None
        self._refusal: SinglqError | None = None
        # Jobs take turns: that bounds the memory, and matplotlib's settings are process-wide.
        self._turn = threading.Lock()

    def __deepcopy__(self, memo: object) -> Run:
        """Snakemake copies its config, in which `singlq run` hands over its run."""
        return self

    @property
    def cache(self) -> Cache:
        """A new view for each job, which counts the damage that it meets."""
        return Cache(self.study.cache_url)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """All that decides the tables, the figures and the page, beside the datasets."""
        patterns = ("analysis/*.*", "report/*.*", "pipeline/tables.py", "pipeline/present.py")
        code = sorted(path for pattern in patterns for path in PACKAGE.glob(pattern))
        return self.study.resolved() | {"code": state.checksum(*code)}

    def sweep_settings(self, name: str) -> dict[str, Any]:
        return sweeps.settings_of(self.study.sweeps[name])

    def lock(self) -> None:
        if self._refusal:  # the jobs were chosen while another run was changing their files
            raise self._refusal
        if self.takes_lock and not self._lock:
            stack = ExitStack()
            stack.enter_context(locked(self.files, self.study.results_url))
            self._lock = stack

    def start(self) -> None:
        self.lock()
        with storage_errors("write to", self.files.folder):
            self.files.lock.touch()
            self.started = self.files.lock.stat().st_mtime_ns
        for line in self.study.accounts:
            print(line, file=sys.stderr)

    def forget(self, names: Sequence[str]) -> None:
        """Drop these sweeps' points from the cache, so that they are computed again."""
        known = self.study.sweeps
        for name in names:
            if name not in known:
                raise InputError(f"there is no sweep {name!r} to recompute; {nearest(name, known)}")
        for name in names:
            self.lock()
            upkeep.forget(known[name], self.cache)

    def refresh(self) -> None:
        """Write anew the settings of whatever is stale, before Snakemake looks at the files."""
        files, self._stale = self.files, set(self.study.sweeps)
        if not files.folder.exists():  # all is yet to be made, and a dry run leaves no trace
            return
        try:
            self.lock()
        except SinglqError as error:  # a dry run or a report can do without the lock
            self._refusal = error
            return
        with storage_errors("write to", files.folder):
            for name, sweep in self.study.sweeps.items():
                settings = self.sweep_settings(name)
                if (
                    state.holds_settings(files.settings(name), settings)
                    and sweeps.has_all_points(sweep, self.cache, files.tally(name))
                    and not state.any_damaged(files, [files.dataset(name)])
                ):
                    self._stale.remove(name)
                else:
                    state.write_settings(settings, files.settings(name))
            if (
                not state.holds_settings(files.study_settings, self.settings)
                or state.any_damaged(files, self._results)
                or not self._is_published()
            ):
                state.write_settings(self.settings, files.study_settings)

    def do(
        self,
        stage: Callable[..., object],
        *inputs: object,
        output: Iterable[str | Path],
        log: Sequence[str | Path],
    ) -> None:
        """Call `stage` with its inputs and then the paths of its outputs."""
        paths = [Path(path) for path in output]
        try:
            with self._turn, storage_errors("write to", self.files.folder):
                self.lock()
                if not all(path.is_relative_to(self.files.folder) for path in paths):
                    raise InputError("a module's 'prefix' cannot move the results; set 'output'")
                _logged(stage, [*inputs, *paths], Path(log[0]))
                for path in paths:
                    if path.parent == self.files.folder:
                        state.note_checksum(self.files, path)
        except SinglqError as error:
            self.error = redact(str(error))
            raise (InputError if isinstance(error, InputError) else SinglqError)(
                self.error
            ) from None

    def compute_points(self, name: str, cores: int, path: Path) -> Tally:
        """The workers start at the first missing point, and stop after the last stale sweep."""
        try:
            tally = sweeps.compute_points(
                self.study.sweeps[name], self.cache, self.workers, cores, path
            )
        except BaseException:
            self.workers.close()
            raise
        self._stale.discard(name)
        if not self._stale:
            self.workers.close()
        return tally

    def close(self) -> None:
        try:
            self.workers.close()
        finally:
            if self._lock:
                self._lock.close()
                self._lock = None

    def _is_published(self) -> bool:
        sizes = state.read_json(self.files.manifest)
        return not (self.remote and sizes) or sizes.items() <= self.remote.sizes().items()


def _logged(stage: Callable[..., object], arguments: list[object], log: Path) -> None:
    log.parent.mkdir(parents=True, exist_ok=True)
    started = time.monotonic()
    with log.open("w", encoding="utf-8") as stream:
        print(f"Started {stage.__name__} at {state.now()}.", file=stream, flush=True)
        try:
            outcome = stage(*arguments)
        except SinglqError as error:
            print(f"error: {redact(str(error))}", file=stream)
            raise
        except BaseException:
            print(redact(traceback.format_exc()), file=stream)
            raise
        if outcome is not None:
            print(outcome, file=stream)
        print(f"Finished in {time.monotonic() - started:.2f} s.", file=stream)
