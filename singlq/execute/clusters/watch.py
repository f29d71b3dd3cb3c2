"""The driver's watch over its workers: are there any, do they run our code, can a point fit?"""

from __future__ import annotations

import sys
import time
from typing import Any

from distributed import Client
from distributed.comm import get_address_host
from distributed.versions import error_message, get_versions

from singlq.errors import SinglqError
from singlq.evaluate.batch import code_of_this_worker
from singlq.execute.backlog import Column, check_memory
from singlq.store.fingerprint import fingerprints
from singlq.study.secrets import redact

LOOK_SECONDS = 1.0
ANSWER_SECONDS = 60
# A retiring worker's batch starts again elsewhere, and Dask would let that go on for ever.
IDLE_GENERATIONS = 10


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


class Watch:
    """Looks at the cluster once a second. `threads` is 0 until there is a worker."""

    def __init__(self, client: Client, columns: list[Column], patience: float):
        self.threads = 0
        self._client, self._columns, self._patience = client, columns, patience
        self._present: set[str] = set()
        self._compared_hosts: set[str] = set()
        self._version_warnings: set[str] = set()
        self._joined_since_answer = self._most_workers = 0
        self._next_look = 0.0
        self._last_staffed = time.monotonic()

    def note_answer(self) -> None:
        """A batch has come back, or its worker has gone: there was one, however briefly."""
        self._joined_since_answer, self._last_staffed = 0, time.monotonic()

    def look(self) -> None:
        now = time.monotonic()
        if now < self._next_look:
            return
        threads = self._ask("ncores")
        self.threads = sum(threads.values())
        self._next_look = now + (LOOK_SECONDS if threads else LOOK_SECONDS / 10)
        if joined := sorted(threads.keys() - self._present):
            self._compare_versions(joined)
            self._check(joined)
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

    def _ask(self, question: str, **arguments: Any) -> Any:
        client = self._client
        try:
            if client.status != "running" or client.scheduler is None:
                raise OSError
            asking = getattr(client.scheduler, question)
            return client.sync(asking, **arguments, callback_timeout=ANSWER_SECONDS)
        except (OSError, RuntimeError, AttributeError):
            raise lost_scheduler() from None

    def _compare_versions(self, joined: list[str]) -> None:
        """Dask's own warning covers only the workers that were there before the client."""
        by_host = {get_address_host(address): address for address in joined}
        asked = [address for host, address in by_host.items() if host not in self._compared_hosts]
        if not asked:
            return
        self._compared_hosts.update(by_host)
        workers = self._ask("broadcast", msg={"op": "versions"}, workers=asked, on_error="ignore")
        warning = error_message(self._ask("versions"), workers, get_versions())["warning"]
        if warning and warning not in self._version_warnings:
            self._version_warnings.add(warning)
            print(f"warning: Dask says: {warning}", file=sys.stderr)

    def _check(self, joined: list[str]) -> None:
        if not self._most_workers:  # a late joiner is checked by each batch, before it computes
            try:
                answers = self._client.run(code_of_this_worker, workers=joined, on_error="return")
            except OSError:
                raise lost_scheduler() from None
            for address, answer in answers.items():
                if answer != fingerprints() and not isinstance(answer, OSError):
                    raise code_mismatch(f"the worker at {address}", repr(answer))
        for address, worker in self._ask("identity", n_workers=-1)["workers"].items():
            if address in joined and worker["memory_limit"]:
                share = worker["memory_limit"] / worker["nthreads"]
                check_memory(self._columns, share, f"a thread of the worker at {address}")
