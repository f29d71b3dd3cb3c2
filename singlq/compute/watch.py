"""The driver's watch over its workers: are there any, do they run our code, can a point fit?"""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Any

from distributed import Client

from singlq.compute.backlog import Column
from singlq.compute.batch import code_of_this_worker
from singlq.errors import InputError, SinglqError
from singlq.study.fingerprint import fingerprints
from singlq.study.secrets import redact

LOOK_SECONDS = 1.0
ANSWER_SECONDS = 60


def lost_scheduler() -> SinglqError:
    return SinglqError(
        "lost the connection to the Dask scheduler. The points done so far are stored; "
        "run the same command again to go on"
    )


def code_mismatch(worker: str, found: object) -> SinglqError:
    return SinglqError(
        redact(
            f"{worker} does not run the driver's code. Its fingerprint is {found}, and the "
            f"driver's is {fingerprints()}. Install the same singlq on every worker"
        )
    )


def check_memory(columns: Iterable[Column], available: float, holder: str) -> None:
    column = max(columns, key=lambda column: column.family.memory(column.n))
    needed = column.family.memory(column.n)
    if needed > available:
        raise InputError(
            f"sweeps.{column.sweep.name}.n: a point with n = {column.n:,} needs about "
            f"{needed / 1e9:,.1f} GB of memory, but {holder} has {available / 1e9:,.1f} GB. "
            "Lower n, or use fewer workers with more memory each"
        )


class Watch:
    """Looks at the cluster once a second. `threads` is 0 until there is a worker."""

    def __init__(self, client: Client, columns: list[Column], patience: float):
        self.threads = 0
        self._client, self._columns, self._patience = client, columns, patience
        self._checked: set[str] = set()
        self._next_look = 0.0
        self._last_staffed = time.monotonic()

    def look(self) -> None:
        now = time.monotonic()
        if now < self._next_look:
            return
        threads = self._ask("ncores")
        self.threads = sum(threads.values())
        self._next_look = now + (LOOK_SECONDS if threads else LOOK_SECONDS / 10)
        if joined := sorted(threads.keys() - self._checked):
            self._check(joined)
        if threads:
            self._last_staffed = now
        elif now - self._last_staffed > self._patience:
            raise SinglqError(
                f"the cluster has had no worker for {self._patience:.0f} s (the key cluster.wait). "
                "The points done so far are stored"
            )

    def _ask(self, question: str, **arguments: Any) -> Any:
        client = self._client
        try:
            if client.status != "running" or client.scheduler is None:
                raise OSError
            asking = getattr(client.scheduler, question)
            return client.sync(asking, **arguments, callback_timeout=ANSWER_SECONDS)
        except (OSError, RuntimeError, AttributeError):
            raise lost_scheduler() from None

    def _check(self, joined: list[str]) -> None:
        if not self._checked:  # a late joiner is checked by each batch, before it computes
            try:
                answers = self._client.run(code_of_this_worker, workers=joined, on_error="return")
            except OSError:
                raise lost_scheduler() from None
            for address, answer in answers.items():
                if answer != fingerprints() and not isinstance(answer, OSError):
                    raise code_mismatch(f"the worker at {address}", repr(answer))
        self._checked.update(joined)
        for address, worker in self._ask("identity", n_workers=-1)["workers"].items():
            if address in joined and worker["memory_limit"]:
                share = worker["memory_limit"] / worker["nthreads"]
                check_memory(self._columns, share, f"a thread of the worker at {address}")
