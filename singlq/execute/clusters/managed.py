"""Start a cluster of the class that a study names, and size it."""

from __future__ import annotations

import importlib
import logging
from contextlib import ExitStack, suppress
from typing import Any

import dask
from distributed import LocalCluster, SpecCluster

from singlq.errors import InputError
from singlq.execute.clusters.batch_jobs import JobKeeper, WholeJobs, job_options
from singlq.study.schema import ClusterSection

CLASS_NAMES = {
    "local": "distributed.LocalCluster",
    "slurm": "dask_jobqueue.SLURMCluster",
    "pbs": "dask_jobqueue.PBSCluster",
    "kubernetes": "dask_kubernetes.operator.KubeCluster",
    "gateway": "dask_gateway.GatewayCluster",
}
LOOPBACK = "127.0.0.1"


def start_cluster(section: ClusterSection, cores: int, stack: ExitStack) -> Any:
    """A running cluster, which `stack` stops."""
    factory = cluster_class(section.kind or "local")
    options = dict(section.options)
    has_jobs = hasattr(factory, "job_cls")  # dask-jobqueue's classes, and a site's subclasses
    if isinstance(factory, type) and issubclass(factory, LocalCluster):
        workers = 0 if section.adapt else section.workers or cores
        local = {"n_workers": workers, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
        # With a host alone, the scheduler's web server still listens on every interface.
        options = local | {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"} | options
        options.setdefault("scheduler_kwargs", {"dashboard": False})
        # Dask dismisses for good a worker that is down 15 s after a crash, as it is if it has
        # crashed again. Its nanny would have started another.
        stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "365d"}))
    elif has_jobs:
        options = job_options(factory.job_cls.config_name, options)
    cluster = factory(**options)
    stack.callback(close, cluster)
    if section.adapt is not None:
        # Only a few tiles a worker are in flight, so Dask's default pace would never grow.
        # Kubernetes and Gateway adapt on their own side, and take no pace.
        pace = {"target_duration": "1s"} if isinstance(cluster, SpecCluster) else {}
        by_job = {"Adaptive": WholeJobs} if has_jobs else {}
        cluster.adapt(**{"minimum": 0} | section.adapt, **pace, **by_job)
    elif section.workers or "n_workers" not in options:
        cluster.scale(section.workers or 1)
    if has_jobs:
        stack.enter_context(JobKeeper(cluster))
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


def close(resource: Any) -> None:
    with suppress(Exception):  # a lost scheduler must not hide the error that reported it
        resource.close()
