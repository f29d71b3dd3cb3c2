import shutil
from pathlib import Path

import numpy as np
import pytest

from singlq import SinglqError
from singlq.store import blocks, upkeep
from singlq.store.cache import Cache
from singlq.store.points import COLUMNS, Points

SHELF = "paper-r1/nilpotent-uniform"
STORED = Path(__file__).parent / "cache_format_1"


def points(seeds, status="ok"):
    made = Points.unmeasured(np.array([[4, 1e-9, 1e-6, seed] for seed in seeds]).T, status)
    if status == "ok":
        made.table[4:] = np.arange(4, len(COLUMNS))[:, None] + np.divide(seeds, 3)
    return made


def content(cache, shelf=SHELF):
    found = Points.joined(list(cache.read(shelf)))
    return found[np.argsort(found.columns["seed"], kind="stable")]


def test_a_stored_cache_of_format_1_opens_whole(tmp_path):
    found = content(
        Cache(shutil.copytree(STORED, tmp_path / "c").as_posix()), "paper-0/old-uniform"
    )
    assert found.status.tolist() == ["ok", "ok", "failed: δ"]
    assert found.columns["delta"].tolist() == [1e-9] * 3
    np.testing.assert_array_equal(found.columns["angle"], [4, 4 + 1 / 3, np.nan])
    np.testing.assert_array_equal(found.columns["seconds"], [11, 11 + 1 / 3, np.nan])


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(blocks, "FORMAT_VERSION", 3)
        Cache(str(tmp_path)).add(SHELF, points([0]))
    with pytest.raises(SinglqError, match="format version 3"):
        content(Cache(str(tmp_path)))


def test_compacting_keeps_each_point_once_and_prefers_a_success(tmp_path):
    cache = Cache(str(tmp_path))
    for part in points([0, 1], "failed: no"), points([1, 2]), points([2, 3]):
        cache.add(SHELF, part)
    assert upkeep.compact(cache) == (3, 1)
    assert content(cache).status.tolist() == ["failed: no", "ok", "ok", "ok"]
    np.testing.assert_array_equal(content(cache).table[:, 1:], points([1, 2, 3]).table)
    assert upkeep.compact(cache) == (0, 0)


def test_a_reader_misses_nothing_while_the_cache_is_compacted(tmp_path):
    cache = Cache(str(tmp_path))
    for seed in range(3):
        cache.add(SHELF, points([seed]))
    reading = cache.read(SHELF)
    first = next(reading)
    upkeep.compact(Cache(str(tmp_path)))
    assert set(Points.joined([first, *reading]).columns["seed"]) == {0, 1, 2}


def test_pruning_takes_only_other_code_and_damaged_blocks(tmp_path):
    cache = Cache(shutil.copytree(STORED, tmp_path / "c").as_posix())
    kept, cut = cache.add(SHELF, points([0])), cache.add(SHELF, points([1]))
    (tmp_path / "c" / cut.name).write_bytes(b"PK")
    (tmp_path / "c" / "notes.txt").write_text("mine")
    assert len(upkeep.prune(cache)) == 2
    assert set(cache.folder.sizes()) == {kept.name, "notes.txt"}
