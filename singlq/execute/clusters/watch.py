"""The driver's watch over its workers: are there any, do they run our code, can a point fit?"""

from __future__ import annotations

import math
import platform
import time
from collections import defaultdict
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from distributed import Client

from singlq.errors import SinglqError
from singlq.evaluate.recipe import CodeMismatch, check_code
from singlq.execute.clusters.batch_jobs import check_jobs
from singlq.progress import log
from singlq.store.fingerprint import fingerprints
from singlq.study.secrets import redact

LOOK_SECONDS = 1.0
ANSWER_SECONDS = 60
PAUSED_SECONDS = 30
# A retiring worker's tile starts again elsewhere, and Dask would let that go on for ever.
IDLE_GENERATIONS = 10


def lost_scheduler() -> SinglqError:
    return SinglqError(
        "lost the connection to the Dask scheduler. The points done so far are stored; "
        "run the same command again to go on"
    )


def code_mismatch(worker: str, cause: BaseException) -> SinglqError:
    found = cause if isinstance(cause, CodeMismatch) else repr(cause)
    return SinglqError(
        redact(
            f"{worker} does not run the driver's code. {found}. "
            "Install the same singlq on every worker"
        )
    )


class Watch:
    """Looks at the cluster once a second. `threads` is 0 until there is a worker."""

    def __init__(self, client: Client, patience: float):
        self.threads = 0
        self.memory, self.smallest = math.inf, ""  # the least that a thread has, and whose that is
        self._client, self._patience = client, patience
        self._present: set[str] = set()
        self._hosts: set[str] = set()
        self._version_warnings: set[str] = set()
        self._joined_since_answer = self._most_workers = 0
        self._next_look = 0.0
        self._last_staffed = self._last_working = time.monotonic()

    def note_answer(self) -> None:
        """A task has come back, or its worker has gone: there was one, however briefly."""
        self._joined_since_answer = 0
        self._last_staffed = self._last_working = time.monotonic()

    def look(self) -> None:
        now = time.monotonic()
        if now < self._next_look:
            return
        check_jobs(self._client.cluster)
        threads = self._ask(self._client.nthreads)
        self.threads = sum(threads.values())
        self._next_look = now + (LOOK_SECONDS if threads else LOOK_SECONDS / 10)
        if joined := sorted(threads.keys() - self._present):
            self._admit(joined)
        self._present = set(threads)  # a later worker may get the address of one that has gone
        self._joined_since_answer += len(joined)
        self._most_workers = max(self._most_workers, len(threads))
        if self._joined_since_answer > IDLE_GENERATIONS * self._most_workers:
            raise SinglqError(
                f"the workers were replaced {IDLE_GENERATIONS} times over and finished no point. "
                "Give their jobs a longer walltime. The points done so far are stored"
            )
        if threads:
            self._last_staffed = now
        elif now - self._last_staffed > self._patience:
            raise SinglqError(
                f"the cluster has had no worker for {self._patience:.0f} s (the key cluster.wait). "
                "The points done so far are stored"
            )
        if now - self._last_working > LOOK_SECONDS * 5:
            self._check_paused(now)

    def _ask(self, question: Callable[..., Any], *arguments: object, **named: object) -> Any:
        try:
            if self._client.status != "running":
                raise OSError
            return question(*arguments, **named, callback_timeout=ANSWER_SECONDS)
        except (OSError, RuntimeError, AttributeError):
            raise lost_scheduler() from None

    def _workers(self) -> dict[str, dict[str, Any]]:
        try:
            return dict(self._client.scheduler_info(n_workers=-1)["workers"])
        except (OSError, RuntimeError, KeyError):
            raise lost_scheduler() from None

    def _check_paused(self, now: float) -> None:
        """Dask pauses a worker whose memory is nearly full, and may never resume or replace it."""
        if {worker["status"] for worker in self._workers().values()} != {"paused"}:
            self._last_working = now
        elif now - self._last_working > PAUSED_SECONDS:
            raise SinglqError(
                f"Dask has kept every worker paused for {PAUSED_SECONDS} s, as their memory is "
                "nearly full. Restart them, or give them more. The points done so far are stored"
            )

    def _admit(self, joined: list[str]) -> None:
        if not self._most_workers:  # a late joiner is checked by its first tile
            answers = self._ask(
                self._client.run, check_code, fingerprints(), workers=joined, on_error="return"
            )
            for address, error in answers.items():
                if error and not isinstance(error, OSError):
                    raise code_mismatch(f"the worker at {address}", error)
        workers = self._workers()
        for address, worker in workers.items():
            if (share := (worker["memory_limit"] or math.inf) / worker["nthreads"]) < self.memory:
                self.memory, self.smallest = share, f"a thread of the worker at {address}"
        hosts = {worker["host"]: address for address, worker in workers.items()}
        if new := [address for host, address in hosts.items() if host not in self._hosts]:
            self._hosts.update(hosts)
            self._compare_versions(new)

    def _compare_versions(self, addresses: list[str]) -> None:
        """Dask's own warning covers only the workers that were there before the client."""
        answers = self._ask(self._client.run, _versions, workers=addresses, on_error="ignore")
        ours, differing = _versions(), defaultdict(set)
        for theirs in answers.values():
            for name in (name for name in ours if theirs.get(name) != ours[name]):
                differing[name].add(str(theirs.get(name)))
        warning = "; ".join(
            f"{name} is {ours[name]} here and {', '.join(sorted(found))} on workers"
            for name, found in sorted(differing.items())
        )
        if warning and warning not in self._version_warnings:
            self._version_warnings.add(warning)
            log.warning(f"Mismatched versions: {warning}")


def _versions() -> dict[str, str]:
    names = "numpy", "scipy", "dask", "distributed", "cloudpickle", "msgpack", "toolz", "tornado"
    return {"python": platform.python_version()} | {name: version(name) for name in names}
