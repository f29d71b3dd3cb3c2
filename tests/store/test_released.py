"""What each release has stored still opens, whole, and is never computed again.

released/ holds a small study of each format, with the cache, datasets and tables that it gave.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import singlq
from singlq.pipeline import direct
from singlq.store import dataset as datasets
from singlq.store import upkeep
from singlq.store.dataset import open_dataset
from singlq.study.load import load_study
from tests.oracles.problems import SHARED
from tests.support.in_process import as_recorded, build_dataset, cache_at, compute
from tests.support.studies import do_stages, results_of, write_study

OWN = Path(__file__).with_name("released")
STORES = [OWN / "format_1", OWN / "format_2"]
STORES += [SHARED / "released" / commit for commit in ("85a1ba9", "829a0fc")]


@pytest.fixture(params=STORES, ids=lambda store: store.name)
def released(request, tmp_path):
    if not request.param.exists():
        pytest.skip("this release's store is not in the folder shared")
    folder = shutil.copytree(request.param, tmp_path / "released")
    shutil.unpack_archive(folder / "results.tar.gz", folder, filter="data")
    with as_recorded():
        yield folder


def test_its_points_outlast_upkeep_and_are_used_bit_for_bit(released):
    cache = cache_at(released / "results" / "cache")
    assert upkeep.prune(cache) == {}
    upkeep.compact(cache)
    assert upkeep.prune(cache) == {}
    for name, sweep in load_study(released / "study.yaml").sweeps.items():
        tally = compute(sweep, cache)
        assert (tally.cached, tally.measured) == (sweep.size, 0)
        old = open_dataset(released / "results" / "kept" / f"{name}.zarr")
        new = build_dataset(sweep, cache)
        for variable in old.data_vars:  # `seconds` too, which no second computation would repeat
            np.testing.assert_array_equal(new[variable], old[variable])
        if isinstance(sweep.seeds, int) and not sweep.parameters:
            grown = replace(sweep, seeds=sweep.seeds + 1)
            assert compute(grown, cache).cached == sweep.size


def test_its_datasets_open_and_give_its_tables(released):
    old = singlq.open_results(released / "results" / "kept")
    for dataset in old.folder.glob("*.zarr"):
        shutil.copytree(dataset, released / "alone" / dataset.name)
    assert direct.report(str(released / "alone"))[1]["cached"] == old.run["computed"]
    new = singlq.open_results(released / "alone")
    assert all(each.sel(solver="staircase").angle.notnull().all() for each in new.values())
    for table in old.folder.glob("*.csv"):
        theirs, ours = getattr(old, table.stem), getattr(new, table.stem)
        tables = [each[theirs.columns] for each in (theirs, ours)]
        if "sweep" in theirs:
            tables = [
                each.sort_values("sweep", kind="stable", ignore_index=True) for each in tables
            ]
        pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=1e-11)


def test_a_dataset_of_a_later_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(datasets, "FORMAT_VERSION", 4)
        do_stages(study := write_study(tmp_path))
    with pytest.raises(singlq.SinglqError, match="format version 4"):
        singlq.open_results(results_of(study))
