"""Connect to a Dask scheduler, or start a cluster and always stop it."""

from __future__ import annotations

import logging
import resource
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path

import dask
from distributed import Client, Security

from singlq.errors import InputError, SinglqError
from singlq.execute.clusters.managed import close, start_cluster
from singlq.study.schema import ClusterSection
from singlq.study.secrets import redact

CONNECT_SECONDS = 15
MOST_OPEN_FILES = 65_536

_SETTINGS = {
    # Dask's profiler and its checks for a blocked event loop only slow short numpy calls down.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.limit": "60s",
    # Its monitors would cost the driver, which holds the scheduler, more than the tiles do.
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.scheduler.active-memory-manager.interval": "30s",
    # Each connection would keep its last thousand messages, tiles and all.
    "distributed.admin.low-level-log-length": 0,
}


def patience(section: ClusterSection) -> float:
    """How many seconds a run waits while it has no worker. A batch queue may take all night."""
    return section.wait or (86_400 if section.kind else 300)


@contextmanager
def connect(section: ClusterSection, cores: int, folder: Path) -> Iterator[Client]:
    """A client of the study's cluster. Files that the section names are relative to `folder`."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_quiet())
        try:
            if section.scheduler or section.scheduler_file:
                client = _join(section, folder)
            else:
                stack.enter_context(_without_main_script())
                stack.enter_context(_many_open_files())
                with _deaf_to_interrupts():
                    cluster = start_cluster(section, cores, stack)
                client = Client(cluster, set_as_default=False)
        except SinglqError:
            raise
        except Exception as error:
            place = section.scheduler or section.scheduler_file
            action = f"reach the scheduler at {place}" if place else "start the cluster"
            raise SinglqError(redact(f"cannot {action}: {type(error).__name__}: {error}")) from None
        stack.callback(close, client)
        yield client


def _join(section: ClusterSection, folder: Path) -> Client:
    security = None  # Dask's own configuration
    if tls := section.tls:
        security = Security(
            tls_ca_file=str(folder / tls.ca_file),
            tls_client_cert=str(folder / tls.cert),
            tls_client_key=str(folder / tls.key) if tls.key else None,
            require_encryption=True,
        )
    file = folder / section.scheduler_file if section.scheduler_file else None
    deadline = time.monotonic() + CONNECT_SECONDS
    while file and not file.exists():  # Dask would wait for ever
        if time.monotonic() > deadline:
            raise InputError(f"cluster.scheduler_file: {file} does not exist")
        time.sleep(0.2)
    return Client(
        section.scheduler,
        scheduler_file=file and str(file),
        security=security,
        timeout=CONNECT_SECONDS,
        set_as_default=False,
    )


@contextmanager
def _many_open_files() -> Iterator[None]:
    """A scheduler holds several connections to each worker. `dask scheduler` does the same."""
    limits = soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, MOST_OPEN_FILES)
    with suppress(ValueError, OSError):  # macOS refuses some limits that it reports as allowed
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@contextmanager
def _without_main_script() -> Iterator[None]:
    """A new process runs its parent's script again, unless that is a module named __main__.
    Workers need nothing from it, and it may have no guard, or have come from standard input."""
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C goes to every process of a terminal. Workers started here inherit a mask that holds
    it off, so that the driver alone hears it, and stops them in order."""
    resource_tracker.ensure_running()  # starting it later would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _quiet() -> Iterator[None]:
    """The driver reports faults itself. Dask's logs add tracebacks, and may quote job scripts."""
    names = ["distributed", "distributed.client", "dask_jobqueue", "asyncio"]
    names += ["tornado", "tornado.application"]
    levels = {name: logging.getLogger(name).level for name in names}
    for name in names:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed|dask_jobqueue")
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
