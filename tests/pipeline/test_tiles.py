"""Workers store their tiles, write the dataset and sum it up, and no mishap changes a number."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from scipy import special, stats

import singlq
from singlq.analysis import pieces
from singlq.evaluate.tile import run_tile
from singlq.execute import backlog, workers
from singlq.execute.ledger import Ledger
from singlq.execute.status import status_of
from singlq.store import dataset
from singlq.store.storage import Folder
from singlq.store.survey import survey
from singlq.store.tokens import token_in
from singlq.study.load import load_study
from tests.support.in_process import build_dataset, cache_at
from tests.support.servers import DaskServers, slow_link
from tests.support.studies import (
    SMALL,
    SMALL_POINTS,
    blocks_of,
    do_stages,
    numbers_of,
    results_of,
    write_study,
)

CHANCE = {"family": "rank_one_cost", "method": "paper", "n": 2, "noise": "gaussian", "tol": 1e-6}


@pytest.fixture
def written_here(monkeypatch):
    """The names of the files that this process, the driver, writes to a store."""
    names, write = [], Folder.write

    def noted(folder, name, *rest, **more):
        names.append(name)
        write(folder, name, *rest, **more)

    monkeypatch.setattr(Folder, "write", noted)
    return names


def test_the_chance_of_losing_the_structure_follows_its_closed_form(
    tmp_path, scheduler, monkeypatch, written_here
):
    """At n = 2 it is lost just when δ|E₂₂| > tol. Here the dataset has many chunks and pieces."""
    delta, seeds = np.array([3e-7, 4e-7, 6e-7, 1e-6, 1e-5]), 20_000
    monkeypatch.setattr(workers, "ALONE_POINTS", 0)
    monkeypatch.setattr(dataset, "CHUNK_POINTS", 30_000)
    monkeypatch.setattr(pieces, "PIECE_POINTS", 30_000)
    study = write_study(tmp_path, CHANCE | {"delta": delta.tolist(), "seeds": seeds})
    results = singlq.run(study, scheduler=scheduler)
    assert not [name for name in written_here if name.endswith(".block") or "angle/c/" in name]

    lost = (seeds * (1 - results.recovery.share)).round()
    low, high = stats.binom.interval(1 - 1e-5, seeds, special.erfc(1e-6 / (delta * np.sqrt(2))))
    assert ((low <= lost) & (lost <= high) & (low > 0)).all()
    points = results["a"].squeeze()
    assert lost.tolist() == (points.codim != points.exact_codim).sum("seed").values.tolist()
    assert len(list((results.folder / "a.zarr" / "angle" / "c").rglob("[0-9]"))) > 4


def test_a_tile_that_runs_twice_counts_once(tmp_path, local_numbers):
    loaded = load_study(write_study(tmp_path))
    sweep, cache = loaded.sweeps["a"], cache_at(loaded.cache_url)
    ledger = Ledger(sweep, survey(sweep, cache), cache)
    with token_in(cache.folder) as token:
        while ledger.backlog:
            plan = ledger.backlog.take(1.0)
            tile = ledger.tile(plan, token, 60.0, np.inf)
            run_tile(plan.pace.recipe, tile)
            ledger.accept(plan, tile, run_tile(plan.pace.recipe, tile))
    assert sum(block.points for block in cache.blocks()) > SMALL_POINTS
    assert [status.done for status in status_of(sweep, cache).values()] == [SMALL_POINTS]
    assert build_dataset(sweep, cache).angle.equals(local_numbers.angle)


def test_a_worker_killed_in_the_middle_of_a_write_harms_nothing(
    tmp_path, local_numbers, monkeypatch
):
    class Deadly:
        """Half of the first block is written, and later half of the first chunk."""

        def __call__(self):
            replace = Path.replace

            def die_once(partial, target):
                mark = tmp_path / ("block" if target.suffix == ".block" else "chunk")
                if not mark.exists():
                    mark.touch()
                    os.truncate(partial, partial.stat().st_size // 2)
                    os.kill(os.getpid(), signal.SIGKILL)
                return replace(partial, target)

            Path.replace = die_once

    monkeypatch.setattr(workers, "ALONE_POINTS", 0)
    study = write_study(tmp_path)
    with DaskServers(tmp_path / "dask") as servers:
        servers.add_worker()
        with Client(servers.address, set_as_default=False) as client:
            client.register_worker_callbacks(Deadly())
        tally = do_stages(study, servers.address).tally
    assert (tmp_path / "block").exists() and (tmp_path / "chunk").exists()
    assert (tally.computed, tally.failed) == (SMALL_POINTS, 0)
    assert numbers_of(study).identical(local_numbers)


def test_blocks_come_through_the_driver_over_a_slow_link(
    tmp_path, scheduler, monkeypatch, written_here
):
    """Each process has a memory:// of its own, so the worker cannot reach this one. The block
    takes seconds to arrive, and a wait that timed out would start it again."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(backlog.Backlog, "tile_seconds", lambda *_: 60)
    sweep = CHANCE | {"delta": np.geomspace(1e-9, 1e-3, 20).tolist(), "seeds": 1000}
    study = write_study(tmp_path, sweep, output=f"memory://{tmp_path.name}")
    with slow_link(scheduler, 100_000) as address:
        done = do_stages(study, address, last="points")
    blocks = cache_at(done.study.cache_url).blocks()
    assert done.tally.computed == sum(block.points for block in blocks) == 20_000
    assert max(block.size for block in blocks) > 250_000
    assert {block.name for block in blocks} <= set(written_here)


def test_a_rerun_and_the_status_read_no_point_of_a_large_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("singlq.store.cache.CHECKED_BYTES", 0)
    do_stages(study := write_study(tmp_path), last="report")
    read, lengths = Folder.read, []

    def noted(folder, name, length=None):
        lengths.append(length)
        return read(folder, name, length)

    monkeypatch.setattr(Folder, "read", noted)
    assert do_stages(study, last="report").jobs == set()
    huge = load_study(write_study(tmp_path, SMALL | {"seeds": 400_000_000}))
    (status,) = status_of(huge.sweeps["a"], cache_at(huge.cache_url)).values()
    assert (status.done, status.missing) == (SMALL_POINTS, 9_600_000_000 - SMALL_POINTS)
    assert lengths and None not in lengths


def test_a_run_says_what_it_needs_and_refuses_a_disk_that_is_too_small(
    tmp_path, monkeypatch, caplog
):
    caplog.set_level("INFO", "singlq")
    free = shutil.disk_usage(tmp_path)._replace(free=50e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: free)
    study = write_study(tmp_path, SMALL | {"seeds": 400_000_000})
    with pytest.raises(singlq.InputError, match=r"needs about 307.2 GB, .* has 50.0 GB free"):
        do_stages(study)
    assert "To compute: 9,600,000,000 points, in about" in caplog.text
    assert not blocks_of(study)


def test_a_dataset_of_many_seeds_opens_without_loading_them(tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "MOST_SEEDS_LOADED", 2)
    do_stages(study := write_study(tmp_path))
    opened = dataset.open_dataset(results_of(study) / "a.zarr")
    assert isinstance(opened.indexes["seed"], pd.RangeIndex)
    assert opened.angle.sel(seed=2).equals(numbers_of(study).angle.sel(seed=2))
