"""Never pay twice: which stored points an upgrade keeps, and the record that this rests on."""

import ast
import json
import logging
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from singlq.execute.compute import compute_missing
from singlq.execute.workers import Workers
from singlq.families.noise import Noise
from singlq.store import revisions, upkeep
from singlq.store.blocks import Block
from singlq.store.fingerprint import PACKAGE, PARTS
from singlq.store.revisions import Correction, is_edited
from singlq.study.load import load_study
from singlq.usercode import syntax
from singlq.usercode.function import forget_loaded
from tests.study import record
from tests.support.in_process import as_recorded, cache_at, compute

FIRST_RELEASE = {"staircase": "95424d2654ae8500", "paper": "7d1ee9137f457ef2"}
FIRST_RELEASE_ON_3_12 = {"staircase": "16696e91e4e75ec8", "paper": "99d25350f3cf693f"}


@pytest.fixture
def released_code():
    with as_recorded():
        yield


@pytest.fixture
def first_cache(tmp_path, released_code):
    """What the first release made of answers/study.yaml."""
    later = shutil.ignore_patterns("*-r[0-9]*")
    return cache_at(shutil.copytree(record.ANSWERS / "cache", tmp_path / "cache", ignore=later))


def sweep_of(name):
    return load_study(record.ANSWERS / "study.yaml").sweeps[name]


def test_the_record_is_up_to_date():
    assert not list(filter(is_edited, PARTS)), "numerical code has changed; run: make record"
    assert record.unrecorded_points(record.recorded_cache()) == 0, "run: make record"


def test_the_answers_are_those_of_their_revision(tmp_path, released_code):
    assert record.changed_answers(record.recorded_cache(), cache_at(tmp_path)) == []


def test_changed_answers_are_not_recorded(tmp_path, monkeypatch, request):
    # A loaded function is held to its first answer, which the other noise would contradict.
    forget_loaded()
    request.addfinalizer(forget_loaded)
    draw = Noise.__call__
    monkeypatch.setattr(Noise, "__call__", lambda *args, **named: 1.01 * draw(*args, **named))
    monkeypatch.setattr(record, "RECORD", tmp_path / "record.json")
    with pytest.raises(SystemExit, match=r"(?s)angle was .*Nothing was recorded"):
        record.main()
    assert not record.RECORD.exists()


def test_the_first_release_serves_under_its_names_on_any_python(first_cache):
    folder = Path(first_cache.folder.url)
    for method, name in FIRST_RELEASE.items():
        (folder / f"{method}-{name}").rename(folder / f"{method}-{FIRST_RELEASE_ON_3_12[method]}")
    assert upkeep.prune(first_cache) == {}
    assert compute(sweep_of("builtin"), first_cache).computed == 0


def test_a_correction_recomputes_just_the_points_that_it_can_affect(first_cache):
    sweep = sweep_of("gaussian")
    tally = compute(sweep, first_cache)
    ((reason, count),) = tally.corrected.items()
    assert tally.computed == count == 18 + 9  # the plant that has a C, and the odd seed of `mixed`
    assert "the reference of a problem given by C and D" in reason
    again = compute(sweep, first_cache)
    assert (again.computed, again.corrected) == (0, {})


def test_measures_are_computed_again_just_where_the_gain_was_replaced(tmp_path, released_code):
    later = shutil.ignore_patterns("measures-r[1-9]*")
    cache = cache_at(shutil.copytree(record.ANSWERS / "cache", tmp_path / "cache", ignore=later))
    assert compute(sweep_of("loops"), cache).measured == 0
    tally = compute(sweep_of("replaced_gain"), cache)
    assert (tally.computed, tally.measured) == (0, 2)
    (reason,) = tally.corrected
    assert "the optimal gain for R + εI" in reason


def test_a_correction_of_one_method_leaves_the_others(first_cache, monkeypatch):
    later = Correction("it was wrong", parts=("paper",))
    monkeypatch.setattr(revisions, "CORRECTIONS", (*revisions.CORRECTIONS, later))
    sweep = sweep_of("builtin")
    assert compute(sweep, first_cache).computed == sweep.size / 2
    assert {name.split("-")[0] for name in upkeep.prune(first_cache)} == {"paper"}
    assert compute(sweep, first_cache).computed == 0


def test_edited_code_shares_no_points_and_prunes_none_of_the_release(first_cache, caplog):
    caplog.set_level(logging.INFO, "singlq")
    sweep = sweep_of("spectral")
    with pytest.MonkeyPatch.context() as edited:
        edited.setattr(revisions, "_recorded", dict)
        assert compute_missing(sweep, first_cache, Workers()).computed == sweep.size
        assert "has been edited" in caplog.text
        assert upkeep.prune(first_cache) == {}
    assert sum(Block.named(name).points for name in upkeep.prune(first_cache)) == sweep.size


def test_forgetting_a_sweep_drops_its_points_alone(first_cache):
    whole = sweep_of("builtin")
    part = replace(whole, seeds=[1], methods=["paper"])
    upkeep.forget(part, first_cache)
    assert compute(whole, first_cache).computed == part.size


def test_the_wording_of_an_error_is_no_part_of_a_fingerprint():
    def meaning(text):
        return syntax.meaning(ast.parse(text), with_messages=False)

    before = meaning("if x > 1: raise InputError('no')")
    assert meaning("if x > 1: raise InputError(f'not {x}')") == before
    assert meaning("if x > 1.0: raise InputError('no')") != before


def test_digests_of_source_are_the_same_under_other_pythons():
    others = [shutil.which(f"python3.{minor}") for minor in range(11, 20)]
    others += Path.home().glob(".pyenv/versions/3.1[1-9]*/bin/python")
    script = (
        # Those Pythons may lack NumPy, so singlq's __init__ is left out.
        "import ast, json, pathlib, runpy, sys; package = sys.modules['singlq'] = type(sys)('');"
        "package.__path__ = [str(pathlib.Path(sys.argv[1]).parents[1])];"
        "syntax = runpy.run_path(sys.argv[1]);"
        "trees = [ast.parse(pathlib.Path(name).read_bytes()) for name in sys.argv[2:]];"
        "print(json.dumps([sys.version_info[1], syntax['digest'](map(syntax['meaning'], trees))]))"
    )
    files = [syntax.__file__, *PACKAGE.glob("study/*.py"), *PACKAGE.glob("cli/*.py")]
    runs = [
        subprocess.run([python, "-c", script, *files], capture_output=True)
        for python in filter(None, [sys.executable, *others])
    ]
    found = dict(json.loads(run.stdout) for run in runs if run.returncode == 0)
    if len(found) < 2:
        pytest.skip("there is no other version of Python here")
    assert len(set(found.values())) == 1, found
