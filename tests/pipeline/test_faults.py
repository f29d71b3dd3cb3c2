"""Whatever goes wrong, nothing stored is harmed and the same command goes on."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import time

import dask
import distributed  # noqa: F401  (it adds its settings to Dask's)
import numpy as np
import pandas as pd
import pytest

from singlq import SinglqError
from tests.support.commands import CHECKOUT, background, group_of, run, wait_until
from tests.support.servers import DaskServers
from tests.support.studies import (
    SMALL,
    SMALL_POINTS,
    blocks_of,
    counts_of,
    do_stages,
    numbers_of,
    results_of,
    run_workflow,
    write_study,
    write_troubled_study,
)


def undisturbed(folder, scheduler, **settings):
    study = write_troubled_study(folder / "undisturbed", "sound", **settings)
    do_stages(study, scheduler)
    return numbers_of(study)


def status_of(study):
    return json.loads(run("singlq", "status", study, "--json", cwd=study.parent))["a"]


def test_twenty_kills_end_in_the_undisturbed_dataset(tmp_path, scheduler):
    study = write_troubled_study(tmp_path, "slow", seeds=300)
    command = ("singlq", "run", study, "--cores", "2")
    plain = ("snakemake", "--snakefile", CHECKOUT / "Snakefile", "-c2", "--configfile", study)
    moments = random.Random(0)
    later = ["build_dataset-a", "sum_up_dataset-a", "fit_slopes", "count_recovery"]
    later += ["draw_figures", "write_report"]
    for kill in range(20):
        # Kills fall in turn on the start, on the computing and, once that is done, on what follows.
        if kill == 14:
            (tmp_path / "hurry").touch()
            do_stages(study, scheduler, last="points")
        (tmp_path / "started").unlink(missing_ok=True)
        with background(*(command if kill % 3 else plain), cwd=tmp_path) as process:
            if kill >= 14:
                wait_until((results_of(study) / "logs" / f"{later[kill - 14]}.log").exists, "a job")
            elif kill % 2:
                wait_until((tmp_path / "started").exists, "the first point")
            time.sleep(moments.uniform(0, 4 if kill < 14 else 0.1))
            process.kill()
            wait_until(lambda: not group_of(process), "the workers to end", 30)
        assert not re.search(r"error\b", process.log.read_text(), re.IGNORECASE)
    run(*command, cwd=tmp_path)
    assert numbers_of(study).equals(undisturbed(tmp_path, scheduler, seeds=300))
    assert pd.read_csv(results_of(study) / "recovery.csv").seeds.tolist() == [300, 300]
    assert "</html>" in (results_of(study) / "report.html").read_text()


@pytest.mark.parametrize(
    ("number", "send"), [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill)], ids=["^C", "TERM"]
)
def test_an_interrupt_keeps_the_work_and_leaves_no_worker(tmp_path, scheduler, number, send):
    study = write_troubled_study(tmp_path, "slow", seeds=200)
    with background("singlq", "run", study, "--cores", "2", cwd=tmp_path) as process:
        wait_until(lambda: blocks_of(study), "the first block")
        send(process.pid, number)
        assert process.wait(60) == 130
        wait_until(lambda: not group_of(process), "the workers to end", 30)
    assert "run the same command to go on" in process.log.read_text()
    assert "Traceback" not in process.log.read_text()
    (tmp_path / "hurry").touch()
    tally = do_stages(study, scheduler).tally
    assert tally.cached > 0
    assert tally.cached + tally.computed == 400


def test_status_works_and_a_second_run_is_refused_during_a_run(tmp_path, scheduler):
    study = write_troubled_study(tmp_path, "slow", seeds=200)
    command = ("singlq", "run", study, "--scheduler", scheduler)
    with background(*command, cwd=tmp_path) as first:
        wait_until(lambda: blocks_of(study), "the first block")
        status = status_of(study)
        assert "another run is writing" in run(*command, cwd=tmp_path, code=1)
        # Another study may use the same cache meanwhile.
        other = write_study(tmp_path, name="other")
        assert do_stages(other, scheduler).tally.computed == SMALL_POINTS
        (tmp_path / "hurry").touch()
        assert first.wait(120) == 0
    assert 0 < status["done"] == 400 - status["missing"] < 400
    assert status["worker_seconds_left"] >= 0.1 * status["missing"]
    assert counts_of(study) == (400, 0, 0)


def test_a_point_that_raises_is_isolated_reported_and_retried(tmp_path, scheduler):
    delta = (1e-12, 1e-10, 1e-8)
    study = write_troubled_study(tmp_path, "raising", delta=delta)
    command = ("singlq", "run", study, "--scheduler", scheduler)
    assert "1 of 24 points failed" in run(*command, cwd=tmp_path, code=1)
    assert counts_of(study) == (23, 0, 1)
    point = numbers_of(study).sel(seed=2, delta=1e-8).squeeze()
    assert point.status.item().startswith("failed: ArithmeticError: ")
    assert np.isnan(point.drop_vars("status").to_array()).all()
    fit = pd.read_csv(results_of(study) / "fits.csv").iloc[0]
    assert (fit.points, fit.failed) == (23, 1)
    assert "failed" in fit.note
    assert "<script>" not in (results_of(study) / "report.html").read_text()
    assert status_of(study)["failed"] == 1

    (tmp_path / "mended").touch()
    run(*command, cwd=tmp_path)
    assert counts_of(study) == (1, 23, 0)
    assert numbers_of(study).equals(undisturbed(tmp_path, scheduler, delta=delta))


def test_a_killed_worker_costs_no_point(tmp_path, scheduler, monkeypatch):
    study = write_troubled_study(tmp_path, "deadly_to_its_worker_once", cluster={"class": "local"})
    # The only worker comes back, however soon Dask would give it up.
    monkeypatch.setitem(dask.config.config["distributed"]["deploy"], "lost-worker-timeout", "1ms")
    assert do_stages(study, cores=1).tally.failed == 0
    assert (tmp_path / "died").exists()
    assert numbers_of(study).equals(undisturbed(tmp_path, scheduler))


@pytest.mark.parametrize("function", ["deadly", "deadly_to_its_worker"])
def test_a_point_that_always_kills_is_isolated(tmp_path, scheduler, function):
    study = write_troubled_study(tmp_path, function, seeds=4, cluster={"class": "local"})
    assert do_stages(study, cores=1).tally.failed == 1
    found, sound = numbers_of(study), undisturbed(tmp_path, scheduler, seeds=4)
    assert "killed its worker" in found.status.sel(seed=2, delta=1e-8).item()
    others = (found.seed != 2) | (found.delta != 1e-8)
    assert found.angle.equals(sound.angle.where(others))


def truncate(path):
    path.write_bytes(path.read_bytes()[:-5])


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("harm", [truncate, flip_a_bit, os.remove])
def test_harm_to_a_block_or_a_chunk_is_noticed(tmp_path, scheduler, local_numbers, harm):
    study = write_study(tmp_path)
    run_workflow(study, scheduler)
    block = blocks_of(study)[0]
    harm(block)
    run_workflow(study, scheduler)
    assert counts_of(study)[0] == int(block.name.split("-")[0])

    harm(next(p for p in (results_of(study) / "a.zarr" / "steps" / "c").rglob("*") if p.is_file()))
    run_workflow(study, scheduler)
    assert counts_of(study) == (0, SMALL_POINTS, 0)
    assert numbers_of(study).identical(local_numbers)


def test_a_run_that_stops_after_its_points_leaves_the_rest_to_do(tmp_path, scheduler):
    study = write_troubled_study(tmp_path, "raising")
    do_stages(study, scheduler)
    (tmp_path / "mended").touch()
    do_stages(study, scheduler, last="points")
    run_workflow(study, scheduler)
    assert (numbers_of(study).status == "ok").all()


def test_a_lost_chunk_reads_as_no_number(tmp_path, scheduler):
    study = write_study(tmp_path)
    do_stages(study, scheduler)
    for name in "steps", "status":
        shutil.rmtree(results_of(study) / "a.zarr" / name / "c")
    assert numbers_of(study).steps.isnull().all()
    assert (numbers_of(study).status == "missing").all()


def test_a_full_disk(tmp_path, scheduler):
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("a small disk needs a mount namespace, which needs root")
    study = write_troubled_study(tmp_path, "sound", seeds=4)
    do_stages(study, scheduler)
    before = blocks_of(study)
    write_troubled_study(tmp_path, "sound", seeds=20)
    script = f"""
        mv results kept && mkdir results && mount -t tmpfs -o size=1m none results
        cp -r kept/. results && cat /dev/zero > results/filler 2> /dev/null
        singlq run s.yaml --scheduler {scheduler}; code=$?
        rm results/filler && rm -r kept && cp -r results kept && exit $code
    """
    output = run("unshare", "--mount", "sh", "-c", script, cwd=tmp_path, code=1)
    assert "No space left on device" in output
    (tmp_path / "kept").replace(tmp_path / "results")
    assert blocks_of(study) == before
    assert numbers_of(study).equals(undisturbed(tmp_path, scheduler, seeds=4))
    assert do_stages(study, scheduler).tally.cached == 8


def test_a_lost_scheduler(tmp_path, scheduler):
    study = write_troubled_study(tmp_path, "slow", seeds=200)
    with DaskServers(tmp_path / "dask") as servers:
        servers.add_worker()
        with background("singlq", "run", study, "--scheduler", servers.address, cwd=tmp_path) as p:
            wait_until(lambda: blocks_of(study), "the first block")
            servers.scheduler.kill()
            assert p.wait(90) == 1
    assert "lost the connection to the Dask scheduler" in p.log.read_text()
    assert "Traceback" not in p.log.read_text()
    assert "lost the connection" in (results_of(study) / "logs/compute_points-a.log").read_text()
    (tmp_path / "hurry").touch()
    assert do_stages(study, scheduler).tally.cached > 0


def test_a_scheduler_that_never_gets_a_worker(tmp_path):
    with DaskServers(tmp_path / "dask") as servers:
        study = write_study(tmp_path, cluster={"scheduler": servers.address, "wait": 1})
        with pytest.raises(SinglqError, match="no worker for 1 s"):
            do_stages(study)


def test_a_run_that_gets_no_point_leaves_the_earlier_results(tmp_path, local_numbers, capsys):
    run_workflow(study := write_study(tmp_path))
    write_study(tmp_path, SMALL | {"seeds": 4}, cluster={"class": "absent.Cluster"})
    with pytest.raises(SystemExit, match="1"):
        run_workflow(study)
    assert capsys.readouterr().err.count("cannot load absent.Cluster") == 1
    assert numbers_of(study).identical(local_numbers)
    assert (results_of(study) / "report.html").exists()
