"""One Snakemake run of a plan: its study, lock, signals, errors and last words."""

from __future__ import annotations

import gc
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from filelock import FileLock, Timeout
from snakemake.exceptions import SpawnedJobError

from singlq.errors import InputError, SinglqError
from singlq.pipeline.plan import Plan
from singlq.pipeline.stages import summarise
from singlq.store.storage import storage_errors
from singlq.study.faults import nearest
from singlq.study.load import Study, load_study
from singlq.study.secrets import redact

SETTINGS = ("study", "output", "scheduler")  # what `snakemake --config` may set


class _ExplainedFailure(SystemExit, SpawnedJobError):  # type: ignore[misc]
    """Fails a job without a traceback: Snakemake wraps any other exception than the first base,
    and prints any other than the second."""


class Run:
    """The Snakefile's handle on a study. `singlq run` leaves its own plan in `given`."""

    given: Plan | None = None

    def __init__(self, workflow: Any, default_study: str):
        try:
            self.plan = self.given or Plan(_study_of(workflow, Path(default_study)))
        except SinglqError as error:
            _fail(str(error))
        # Snakemake would copy the study, cluster options and all, into its --report.
        workflow.config.clear()
        workflow.configfiles.clear()
        self._lock = FileLock(self.plan.folder / ".lock")
        self._error = "the workflow stopped; see above"

    def start(self) -> None:
        """Take a lock that the system frees however this process ends."""
        folder = self.plan.folder
        try:
            with storage_errors("write to", folder):
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    self._lock.acquire(timeout=1)
                except Timeout:
                    raise SinglqError(_busy(self.plan)) from None
        except SinglqError as error:
            _fail(str(error))
        if any(receipt.is_overtaken() for receipt in self.plan.receipts.values()):
            _fail(_busy(self.plan))
        if kind := self.plan.study.cluster.kind:
            from singlq.compute.managed import cluster_class

            # Importing dask-jobqueue sets a signal handler, which a job's thread may not do.
            with suppress(InputError):  # it counts only if there are points to compute
                cluster_class(kind)
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, self._interrupt)

    def do(self, stage: str, cores: int) -> None:
        try:
            with storage_errors("write to", self.plan.folder):
                self.plan.do(stage, cores)
        except SinglqError as error:
            self._error = str(error)
            raise _ExplainedFailure from None

    def failed(self) -> NoReturn:
        if self.plan.stop.is_set():
            _fail(
                "interrupted. The points done so far are stored; run the same command to go on", 130
            )
        _fail(self._error)

    def finished(self) -> None:
        gc.freeze()  # at exit, collecting the libraries' objects would take a second
        if self.plan.receipts["report"].path.exists():  # else an earlier stage was the target
            lines, cautions = summarise(self.plan.folder)
            print("", *lines, self.plan.where_to_look(), sep="\n", flush=True)
            for caution in cautions:
                print(f"warning: {caution}", file=sys.stderr)
        if failed := self.plan.tally.failed:
            total = self.plan.study.size
            _fail(f"{failed:,} of {total:,} points failed; the variable 'status' says why")

    def _interrupt(self, *_: object) -> None:
        if not self.plan.stop.is_set():  # a second signal must not cut the clean-up short
            self.plan.stop.set()
            raise KeyboardInterrupt


def _study_of(workflow: Any, default: Path) -> Study:
    """Read the study ourselves: Snakemake would merge it with the default, and misread 1e-6."""
    settings = {key: str(value) for key, value in workflow.config_settings.config.items()}
    for key in settings.keys() - set(SETTINGS):
        raise InputError(f"--config: unknown key {key!r}; {nearest(key, SETTINGS)}")
    files = [*workflow.overwrite_configfiles, *([settings["study"]] if "study" in settings else [])]
    if len(files) > 1:
        raise InputError("give one study file: studies are not merged")
    path = Path(files[0]) if files else default
    return load_study(path, settings.get("output"), settings.get("scheduler"))


def _busy(plan: Plan) -> str:
    return f"another run is writing to {plan.study.results_url}; try again when it has ended"


def _fail(message: str, code: int = 1) -> NoReturn:
    print(f"error: {redact(message)}", file=sys.stderr, flush=True)
    raise SystemExit(code)
