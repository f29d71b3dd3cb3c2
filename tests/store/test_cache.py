import numpy as np
import pytest

from singlq import SinglqError
from singlq.store import blocks, upkeep
from singlq.store.blocks import gather
from singlq.store.boxes import Box
from singlq.store.points import OK, SOLVED, Points
from singlq.store.storage import Draft
from singlq.study.seeds import Seeds
from tests.support.in_process import as_recorded, cache_at

SHELF = "paper-r1/nilpotent-uniform"


def span_of(seeds):
    return Box(np.zeros(1, complex), Seeds.of(seeds), np.array([1e-9]), np.array([1e-6])).whole()


def add(cache, seeds, status=OK, shelf=SHELF):
    points = Points.blank(len(SOLVED), len(seeds))
    points.mark(slice(None), status)
    if status == OK:
        points.table[:] = np.arange(len(points.table))[:, None] + np.divide(seeds, 3)
    return cache.add(shelf, 4, span_of(seeds), points)


def content(cache, seeds):
    points = Points.blank(len(SOLVED), len(seeds))
    for block in cache.blocks(SHELF):
        gather(points, span_of(seeds), cache.load(block))
    return points


def test_equal_content_is_one_block(tmp_path):
    cache = cache_at(tmp_path)
    assert add(cache, [3, 4, 9]) == add(cache, [3, 4, 9]) != add(cache, [3, 4, 8])
    assert len(cache.folder.sizes()) == 2


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(blocks, "FORMAT_VERSION", 4)
        add(cache_at(tmp_path), [0])
    with pytest.raises(SinglqError, match="format version 4"):
        content(cache_at(tmp_path), [0])


def test_compacting_keeps_each_point_once_and_prefers_a_success(tmp_path):
    cache = cache_at(tmp_path)
    for part in ([0, 1], "failed: δ"), ([1, 2],), ([2, 3],):
        add(cache, *part)
    assert upkeep.compact(cache) == (3, 1)
    found = content(cache, [0, 1, 2, 3])
    assert found.status.tolist() == ["failed: δ", "ok", "ok", "ok"]
    np.testing.assert_array_equal(found.table[0], [np.nan, 1 / 3, 2 / 3, 1])
    assert upkeep.compact(cache) == (0, 0)


def test_pruning_takes_only_other_code_damage_and_what_a_kill_left(tmp_path):
    cache = cache_at(tmp_path)
    kept, cut, flipped = (add(cache, [seed]) for seed in range(3))
    other = add(cache, [0], shelf="paper-0123456789abcdef/nilpotent-uniform")
    (tmp_path / cut.name).write_bytes(b"{")
    data = (tmp_path / flipped.name).read_bytes()
    (tmp_path / flipped.name).write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    left = [f"{SHELF}/.1234.partial", ".5678.token"]
    for name in *left, "notes.txt":
        (tmp_path / name).write_text("x")
    with as_recorded():
        assert upkeep.prune(cache).keys() == {cut.name, flipped.name, other.name, *left}
    assert cache.folder.sizes().keys() == {kept.name, "notes.txt"}


def test_a_draft_changes_no_file(tmp_path):
    draft = Draft(str(tmp_path))
    draft.write("a/b", b"123")
    assert (draft.read("a/b"), draft.sizes("a")) == (b"123", {"a/b": 3})
    assert not list(tmp_path.iterdir())
