"""Compute sweeps in the process of the test, by the code that a driver and its workers run."""

import pickle
from contextlib import contextmanager
from unittest import mock

from singlq.evaluate.task import run_task
from singlq.execute.backlog import Backlog
from singlq.execute.ledger import Ledger
from singlq.store import revisions
from singlq.store.cache import Cache
from singlq.store.dataset import build_dataset
from singlq.store.fingerprint import PARTS, fingerprint
from singlq.study.load import load_study


def compute(sweep, cache):
    """Fill the cache, and return the ledger."""
    backlog = Backlog(sweep, cache)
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


def run_here(study):
    """Load a study that has one sweep and compute it; return its dataset and the ledger."""
    loaded = load_study(study)
    (sweep,) = loaded.sweeps.values()
    cache = Cache(loaded.cache_url)
    ledger = compute(sweep, cache)
    return build_dataset(sweep, cache), ledger


def dict_study(folder, sweep, **sections):
    """A study with the one sweep `a`, as a dict."""
    return {"name": "s", "output": folder / "results", "sweeps": {"a": sweep}} | sections
