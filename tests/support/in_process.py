"""Compute sweeps in the process of the test, by the code that a driver and its workers run."""

import pickle
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from singlq.evaluate import filling, isolation
from singlq.evaluate.tile import run_tile
from singlq.execute.ledger import Ledger
from singlq.execute.workers import Workers
from singlq.pipeline.sweeps import write_dataset
from singlq.store import revisions
from singlq.store.cache import Cache
from singlq.store.dataset import open_dataset
from singlq.store.fingerprint import PARTS, fingerprint
from singlq.store.storage import Folder
from singlq.store.survey import survey
from singlq.store.tokens import token_in
from singlq.study.load import load_study


def cache_at(folder):
    return Cache(Folder(str(folder)))


def inline():
    """Let a user's function run in this process, which spares the start of another."""
    return mock.patch.object(filling, "evaluator_for", isolation.Inline)


def compute(sweep, cache):
    """Fill the cache, and return the tally."""
    ledger = Ledger(sweep, survey(sweep, cache), cache)
    with token_in(cache.folder) as token, inline():
        while ledger.backlog:
            plan = ledger.backlog.take(1.0)
            tile = ledger.tile(plan, token, 1.0, float("inf"))
            sent = pickle.loads(pickle.dumps((plan.pace.recipe, tile)))
            ledger.accept(plan, tile, run_tile(*sent))
    ledger.remove_replaced()
    tally = ledger.tally()
    tally.corrected = ledger.corrected
    return tally


def build_dataset(sweep, cache):
    with tempfile.TemporaryDirectory() as folder:
        write_dataset(sweep, cache, Folder(folder), Workers())
        return open_dataset(Path(folder, f"{sweep.name}.zarr")).load()


@contextmanager
def as_recorded():
    """Take the code for that of a release, even if it has been edited since `make record`."""
    with mock.patch.object(revisions, "_recorded", lambda: {p: fingerprint(p) for p in PARTS}):
        yield


def run_here(study):
    """Load a study that has one sweep and compute it; return its dataset and the tally."""
    loaded = load_study(study)
    (sweep,) = loaded.sweeps.values()
    cache = cache_at(loaded.cache_url)
    tally = compute(sweep, cache)
    return build_dataset(sweep, cache), tally


def dict_study(folder, sweep, **sections):
    """A study with the one sweep `a`, as a dict."""
    return {"name": "s", "output": folder / "results", "sweeps": {"a": sweep}} | sections
