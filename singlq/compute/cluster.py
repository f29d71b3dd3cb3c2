"""Connect to a Dask scheduler, or start a cluster and always stop it."""

from __future__ import annotations

import importlib
import logging
import signal
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from singlq.errors import InputError, SinglqError
from singlq.study.schema import ClusterSection
from singlq.study.secrets import redact

CLASS_NAMES = {
    "local": "distributed.LocalCluster",
    "slurm": "dask_jobqueue.SLURMCluster",
    "pbs": "dask_jobqueue.PBSCluster",
    "kubernetes": "dask_kubernetes.operator.KubeCluster",
    "gateway": "dask_gateway.GatewayCluster",
}
CONNECT_SECONDS = 15
LOOPBACK = "127.0.0.1"

_SETTINGS = {
    # The driver does the retrying: it splits a batch, where Dask would run it again whole.
    "distributed.scheduler.allowed-failures": 0,
    # Dask's profiler and its checks for a blocked event loop only slow short numpy calls down.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    # Each connection would keep its last thousand messages, batches and all.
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
                with _deaf_to_interrupts():
                    cluster = _start(section, cores, stack)
                client = Client(cluster, set_as_default=False)
        except SinglqError:
            raise
        except Exception as error:
            place = section.scheduler or section.scheduler_file
            action = f"reach the scheduler at {place}" if place else "start the cluster"
            raise SinglqError(redact(f"cannot {action}: {type(error).__name__}: {error}")) from None
        stack.callback(_close, client)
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


def _start(section: ClusterSection, cores: int, stack: ExitStack) -> Any:
    factory = cluster_class(section.kind or "local")
    options = dict(section.options)
    if isinstance(factory, type) and issubclass(factory, LocalCluster):
        workers = 0 if section.adapt else section.workers or cores
        local = {"n_workers": workers, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
        # With a host alone, the scheduler's web server still listens on every interface.
        options = local | {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"} | options
        options.setdefault("scheduler_kwargs", {"dashboard": False})
    elif factory.__module__.startswith("dask_jobqueue"):
        web = {"dashboard_address": f"{LOOPBACK}:0", "dashboard": False}
        options["scheduler_options"] = web | options.get("scheduler_options", {})
    cluster = factory(**options)
    stack.callback(_close, cluster)
    if section.adapt is not None:
        # Only a few batches a worker are in flight, so Dask's default pace would never grow.
        pace = {"target_duration": "1s"} if hasattr(cluster, "_adaptive") else {}
        cluster.adapt(**section.adapt, **pace)
    elif section.workers or not (isinstance(cluster, LocalCluster) or "n_workers" in options):
        cluster.scale(section.workers or 1)
    return cluster


def cluster_class(name: str) -> Any:
    module, _, attribute = CLASS_NAMES.get(name.lower(), name).rpartition(".")
    for candidate in [module] if module else ["distributed", "dask_jobqueue"]:
        try:
            factory = getattr(importlib.import_module(candidate), attribute, None)
        except ImportError as error:
            raise InputError(f"cluster.class: cannot load {name}: {error}; install it") from None
        if hasattr(factory, "scale"):
            return factory
    raise InputError(
        f"cluster.class: {name!r} is no Dask cluster class; give package.Class, or one of "
        f"{', '.join(CLASS_NAMES)}"
    )


def _close(resource: Any) -> None:
    with suppress(Exception):  # a lost scheduler must not hide the error that reported it
        resource.close()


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
    names = ("distributed", "distributed.client", "dask_jobqueue", "tornado", "asyncio")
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
