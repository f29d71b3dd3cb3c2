"""The Snakefile's side of a run: which study it is, its signals, and its last words."""

from __future__ import annotations

import atexit
import difflib
import gc
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

from singlq.cli.closing import print_closing
from singlq.console import shown
from singlq.errors import InputError, SinglqError
from singlq.faults import nearest
from singlq.pipeline.run import INTERRUPTED, Run
from singlq.pipeline.state import read_json
from singlq.study.load import Study, load_study
from singlq.study.schema import StudyFile
from singlq.study.secrets import redact

SETTINGS = ("study", "output", "scheduler")  # what `snakemake --config` may set


class Explained(SystemExit):
    """An exit whose cause has been printed."""


def open_run(workflow: Any, config: dict[str, Any], snakefile: str) -> Run:
    """The run that `snakefile` is asked for, whether it is the main one or a module."""
    ending = ExitStack()
    ending.enter_context(shown())
    atexit.register(ending.close)
    with _exit_on_error():
        if snakefile != workflow.main_snakefile:
            run = Run(_study_of_host(config))
        else:
            run = Run(_study_of_command(workflow))
            # Snakemake would copy the study, cluster options and all, into its --report.
            config.clear()
            workflow.configfiles.clear()
        if workflow.is_main_process:
            run.refresh()
        else:
            run.takes_lock = False
    # A module has no onstart and no onsuccess, and neither has a job in a process of its own.
    atexit.register(run.close)
    atexit.register(gc.freeze)  # collecting the libraries' objects would take a second
    if threading.current_thread() is threading.main_thread():
        _prepare_main_thread(run)
    return run


def start(run: Run) -> None:
    with _exit_on_error():
        run.start()

    def interrupt(*_: object) -> None:
        if not run.workers.stop.is_set():  # a second signal must not cut the clean-up short
            run.workers.stop.set()
            raise KeyboardInterrupt

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, interrupt)


def succeed(run: Run) -> None:
    run.close()
    # Jobs may have run in other processes, so the files tell what this run has done.
    files = run.files
    if (record := read_json(files.run)) and files.run.stat().st_mtime_ns >= run.started:
        print_closing(files.folder, record, run.study.results_url)
    tallies = [path for path in map(files.tally, run.study.sweeps) if path.exists()]
    fresh = [read_json(path) for path in tallies if path.stat().st_mtime_ns >= run.started]
    if failed := sum(record["tally"]["failed"] for record in fresh):
        _exit(f"{failed:,} of {run.study.size:,} points failed; the variable 'status' says why")
    if names := [name for record in fresh for name in record["tally"]["valueless"]]:
        _exit(f"the measure {names[0]} failed at every point; its status says why")


def fail(run: Run) -> NoReturn:
    run.close()
    if run.workers.stop.is_set():
        _exit(INTERRUPTED, 130)
    if run.error:
        _exit(run.error)
    sys.exit(f"error: the workflow stopped; see its messages, and {run.files.log('*')}")


def _study_of_command(workflow: Any) -> Study:
    """Read the study ourselves: Snakemake would merge it with the default, and misread 1e-6."""
    settings = {key: str(value) for key, value in workflow.config_settings.config.items()}
    for key in settings.keys() - set(SETTINGS):
        raise InputError(f"--config: unknown key {key!r}; {nearest(key, SETTINGS)}")
    files = [*workflow.overwrite_configfiles, *([settings["study"]] if "study" in settings else [])]
    if len(files) > 1:
        raise InputError("give one study file: studies are not merged")
    path = Path(files[0]) if files else Path(workflow.basedir, "config", "config.yaml")
    return load_study(path, settings.get("output"), settings.get("scheduler"))


def _study_of_host(config: dict[str, Any]) -> Study:
    """A module's config names a study or is one. Its other keys are the host's own."""
    if "sweeps" in config:
        keys = list(StudyFile.model_fields)
        for key in config.keys() - {*keys, *SETTINGS}:
            if close := difflib.get_close_matches(str(key), keys, n=1, cutoff=0.85):
                print(
                    f"warning: singlq ignores {key!r}; did you mean {close[0]!r}?", file=sys.stderr
                )
        study = {key: config[key] for key in keys if key in config}
        return load_study(study, scheduler=config.get("scheduler"))
    if not isinstance(config.get("study"), str | Path):
        raise InputError(
            "singlq's module needs 'config:', with a study's keys or with 'study', its file"
        )
    output = config.get("output")
    return load_study(Path(config["study"]), output and str(output), config.get("scheduler"))


def _prepare_main_thread(run: Run) -> None:
    """Jobs run in threads, which may set no signal handler and hear no Ctrl-C."""
    if kind := run.study.cluster.kind:
        from singlq.execute.clusters.managed import cluster_class

        with suppress(InputError):  # it counts only if there are points to compute
            cluster_class(kind)  # importing dask-jobqueue sets a handler
    if callable(earlier := signal.getsignal(signal.SIGINT)):

        def interrupt(number: int, frame: FrameType | None) -> None:
            run.workers.stop.set()
            earlier(number, frame)

        signal.signal(signal.SIGINT, interrupt)


@contextmanager
def _exit_on_error() -> Iterator[None]:
    try:
        yield
    except SinglqError as error:
        _exit(str(error))


def _exit(message: str, code: int = 1) -> NoReturn:
    print(f"error: {redact(message)}", file=sys.stderr, flush=True)
    raise Explained(code)
