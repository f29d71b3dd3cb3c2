"""Studies of the function `model` in some text, from a file or from a dict, and their runs."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from singlq.execute import backlog
from singlq.pipeline.direct import do_stale_jobs
from singlq.pipeline.run import Run
from singlq.pipeline.state import read_json
from singlq.store.blocks import gather
from singlq.store.points import SOLVED, Points
from singlq.store.survey import survey
from singlq.study.load import load_study
from singlq.usercode.function import forget_loaded
from tests.support.commands import wait_until
from tests.support.in_process import cache_at, inline
from tests.support.studies import write_study

HEAD = """\
import configparser, importlib, os, pathlib, random, time
import numpy as np
from singlq import Problem

def entry(problem):
    return problem.A[0, 0]
"""
either = pytest.mark.parametrize("kind", ["file", "dict"])


def study_of(kind, folder, text, depends=(), **sweep):
    """Its measure `entry` is A[0, 0]."""
    if kind == "file":
        (folder / "model.py").write_text(HEAD + text)
        model, entry = "model.py:model", "model.py:entry"
    else:
        exec(HEAD + text, cell := {"__name__": "__main__"})
        model, entry = cell["model"], lambda problem: problem.A[0, 0]
    sweep = {"family": "own", "measures": ["entry"], "seeds": 2} | sweep
    sections = {
        "families": {"own": {"python": model, "depends": list(depends)}},
        "measures": {"entry": {"python": entry}},
    }
    if kind == "file":
        return write_study(folder, sweep, **sections)
    return {"name": "s", "output": folder / "results", "sweeps": {"a": sweep}} | sections


def run(study, scheduler=None, recompute=(), is_isolated=False):
    """As far as the points, as `singlq.run` does. Return the tally's fields and the values."""
    forget_loaded()
    this_run = Run(load_study(study, scheduler=scheduler))
    try:
        with nullcontext() if is_isolated else inline():
            this_run.forget(recompute)
            this_run.workers.seconds_alone = 1e9  # however busy the machine, no cluster starts
            has_run = "compute_points-a" in do_stale_jobs(this_run, 1, "compute_points")
    finally:
        this_run.close()
    tally = read_json(this_run.files.tally("a"))["tally"]
    tally |= {} if has_run else {"computed": 0, "measured": 0}
    return SimpleNamespace(**tally, **stored(this_run.study.sweeps["a"], this_run.cache))


def stored(sweep, cache):
    """Each variable as a list. This is far quicker than to write a dataset and open it."""
    found = {}
    for column in survey(sweep, cache):
        span, measure = column.grid.whole(), column.layer.measure
        names = measure.variables if measure else SOLVED
        points = Points.blank(len(names), len(span))
        for each in next(iter(column.stored.values()), ()):
            gather(points, span, cache.load(each.block))
        found |= dict(zip(names, points.table.tolist(), strict=False))
        found[f"{measure.name}_status" if measure else "status"] = points.status.tolist()
    return found


def hangs_at_seven(kind, folder, monkeypatch, caplog, scheduler=None, flag=None):
    """One point of 40 waits for a file, which comes only when the others are stored."""
    monkeypatch.setattr(backlog, "PATIENCE_SECONDS", 0.5)
    flag = flag or folder / "go"
    text = f"""
def model(seed):
    while seed == 7 and not os.path.exists({str(flag)!r}):
        time.sleep(0.05)
    return Problem(seed, 1, 1)
"""
    study = study_of(kind, folder, text, seeds=40, measures=[])
    named = re.compile(r"39/40 points.* far slower than the others: sweep a, .* seed 7")
    with caplog.at_level("DEBUG", "singlq"), ThreadPoolExecutor() as threads:
        running = threads.submit(run, study, scheduler, is_isolated=True)
        try:
            wait_until(lambda: named.search(caplog.text) or running.done(), "its name")
            blocks = cache_at(folder / "results" / "cache").blocks()
        finally:
            flag.touch()
        assert running.result().status == ["ok"] * 40
    assert sum(block.points for block in blocks) == 39


def peak_of_a_leak(kind, folder, notes, scheduler=None):
    """The most bytes that a process has held, of a family that keeps 640 MB in all."""
    text = f"""
import psutil
KEPT = []
def model(seed):
    KEPT.append(np.ones(10**6))
    open({str(notes)!r}, "a").write(f"{{psutil.Process().memory_info().rss}} ")
    return Problem(seed, 1, 1)
"""
    found = run(study_of(kind, folder, text, seeds=80, measures=[]), scheduler, is_isolated=True)
    assert found.status == ["ok"] * 80
    return max(map(int, notes.read_text().split()))
