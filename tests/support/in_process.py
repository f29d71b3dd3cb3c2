"""Compute sweeps in the process of the test, by the code that a driver and its workers run."""

import pickle
from contextlib import contextmanager
from unittest import mock

from singlq.compute.backlog import Backlog
from singlq.compute.ledger import Ledger
from singlq.compute.task import run_task
from singlq.study import revisions
from singlq.study.fingerprint import PARTS, fingerprint


def compute(sweep, cache):
    """Fill the cache, and return the ledger."""
    backlog = Backlog([sweep], cache)
    ledger = Ledger(backlog, cache)
    while backlog:
        job = backlog.take(1)
        ledger.accept(job, run_task(*pickle.loads(pickle.dumps((job.column.work, job.task())))))
    ledger.flush()
    return ledger


@contextmanager
def as_recorded():
    """Take the code for that of a release, even if it has been edited since `make record`."""
    with mock.patch.object(revisions, "_recorded", lambda: {p: fingerprint(p) for p in PARTS}):
        yield
