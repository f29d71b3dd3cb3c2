"""A function that hangs, crashes or leaks costs no other point, and no run."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import psutil
import pytest

from singlq.evaluate.failures import KILLED
from singlq.execute import backlog, early_stop, pool, workers
from singlq.execute.ledger import Ledger
from tests.support.commands import wait_until
from tests.usercode.runs import either, hangs_at_seven, peak_of_a_leak, run, study_of


@either
def test_a_point_that_hangs_is_named_and_the_others_are_stored(tmp_path, monkeypatch, caplog, kind):
    hangs_at_seven(kind, tmp_path, monkeypatch, caplog)


def test_a_first_point_that_hangs_holds_up_no_other(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(backlog, "PATIENCE_SECONDS", 0.25)
    text = f"""
def model(seed):
    pathlib.Path({str(tmp_path)!r}, f"tried-{{seed}}").touch()
    while seed == 0 and not pathlib.Path({str(tmp_path)!r}, "tried-2").exists():
        time.sleep(0.05)
    return Problem(seed, 1, 1)
"""
    with caplog.at_level("INFO", "singlq"):
        found = run(study_of("file", tmp_path, text, seeds=3), is_isolated=True)
    assert found.entry == [0, 1, 2]
    assert "give the sweep a 'timeout'" in caplog.text
    assert "s.yaml a seed=0" in caplog.text


@either
def test_a_timeout_ends_compiled_code_and_what_it_has_started(tmp_path, kind):
    text = f"""
import subprocess
def model(seed):
    if seed == 1:
        program = subprocess.Popen(["sleep", "600"])
        open({str(tmp_path / "pids")!r}, "a").write(f"{{program.pid}} ")
        time.sleep(0.9)
        sum(range(10**12))  # one call, which holds the interpreter's lock
    return Problem(seed, 1, 1)
"""
    found = run(study_of(kind, tmp_path, text, timeout=1, measures=[]), is_isolated=True)
    assert found.status == ["ok", "failed: it took longer than its timeout of 1 s"]
    for pid in map(int, (tmp_path / "pids").read_text().split()):
        wait_until(lambda pid=pid: has_ended(pid), "the end of the program", 10)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@either
def test_a_process_that_leaks_is_replaced_in_time(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(pool.psutil, "virtual_memory", lambda: SimpleNamespace(total=500e6))
    assert peak_of_a_leak(kind, tmp_path, tmp_path / "memory") < 500e6


def test_a_crash_fails_its_own_point_alone(tmp_path):
    text = "model = lambda seed: os.kill(os.getpid(), 9) if seed == 3 else Problem(seed, 1, 1)"
    found = run(study_of("file", tmp_path, text, seeds=9, measures=[]), is_isolated=True)
    assert found.status == [KILLED if seed == 3 else "ok" for seed in range(9)]


def test_a_family_that_always_overruns_is_stopped_early(tmp_path, monkeypatch):
    monkeypatch.setattr(early_stop, "SAMPLE_POINTS", 2)
    study = study_of("file", tmp_path, "model = lambda: time.sleep(9)", seeds=9999, timeout=0.02)
    assert "stopped early" in run(study, is_isolated=True).status[-1]


@pytest.mark.parametrize(("arguments", "most_calls"), [("seed", 1), ("seed, delta", 12)])
def test_a_draw_that_outlasts_a_tile_serves_many_points(
    tmp_path, monkeypatch, arguments, most_calls
):
    """Each call outlasts a tile and the patience, which are scaled down. With `delta` a seed needs
    9 calls, and each further tile one more. The second run goes by the costs in the cache."""
    monkeypatch.setattr(backlog, "PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(backlog, "PATIENCE_POINTS", 5)
    monkeypatch.setattr(backlog, "UNTIMED_PATIENCE", 100)
    monkeypatch.setattr(workers, "FREE_SECONDS", 0)
    tile = Ledger.tile
    monkeypatch.setattr(Ledger, "tile", lambda *given: replace(tile(*given), seconds=0.1))
    text = f"""
def model({arguments}):
    open({str(tmp_path / "calls")!r}, "a").write(str(seed))
    time.sleep(0.2)
    return Problem(1, 1, 1)
"""
    for seeds in 1, 2:
        grid = {"seeds": seeds, "delta": {"logspace": [-12, -5, 8]}, "measures": []}
        found = run(study_of("file", tmp_path, text, **grid), is_isolated=True)
    assert found.status == ["ok"] * 16
    assert max(Counter((tmp_path / "calls").read_text()).values()) <= most_calls
