"""Workers come and go, and a point is blamed only for what it did."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

from singlq import SinglqError
from singlq.execute import losses
from singlq.execute.clusters import watch
from tests.support.commands import CHECKOUT, group_of, wait_until
from tests.support.servers import LOOPBACK, DaskServers, free_port
from tests.support.studies import do_stages, write_troubled_study


@pytest.fixture
def servers(tmp_path):
    """A scheduler with Dask's own settings, which retries the tasks of a lost worker itself."""
    with DaskServers(tmp_path / "dask") as servers:
        yield servers


def test_a_point_is_not_blamed_for_being_pre_empted_again_and_again(tmp_path, servers, monkeypatch):
    monkeypatch.setattr(losses, "LOSSES_BEFORE_TRIAL", 1)
    monkeypatch.setattr(losses, "CRASHES_TO_FAIL", 1)
    study = write_troubled_study(tmp_path, "waiting", seeds=1, delta=[1e-8])
    with ThreadPoolExecutor() as pool:
        running = pool.submit(do_stages, study, servers.address)
        try:
            for _ in range(3):  # once in company, then as often on trial as a crash would take
                job = servers.add_worker()
                wait_until(lambda: (tmp_path / "started").exists() or running.done(), "the point")
                assert not running.done(), running.result()
                (tmp_path / "started").unlink()
                time.sleep(0.5)  # the driver would wait long for a dead worker's versions
                for process in group_of(job):
                    process.kill()
        finally:
            (tmp_path / "hurry").touch()
            servers.add_worker()
        tally = running.result(60).tally
    assert (tally.computed, tally.failed) == (1, 0)


@pytest.fixture
def threads():
    """A client and its cluster of one worker in this process, on a fixed port as at some sites."""
    options = {"host": LOOPBACK, "protocol": "tcp", "dashboard_address": f"{LOOPBACK}:0"}
    with (
        LocalCluster(n_workers=1, processes=False, port=free_port(), **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client, cluster


def test_workers_that_come_and_go_without_an_answer_end_the_run(threads, monkeypatch):
    monkeypatch.setattr(watch, "LOOK_SECONDS", 0)
    client, cluster = threads
    watching = watch.Watch(client, patience=60)

    def replace_the_worker():
        for count in 0, 1:
            cluster.scale(count)
            wait_until(lambda count=count: len(client.nthreads()) == count, "the new size")
            watching.look()

    replace_the_worker()
    watching.note_answer()
    for _ in range(watch.IDLE_GENERATIONS):
        replace_the_worker()
    with pytest.raises(SinglqError, match=r"finished no point. Give their jobs a longer walltime"):
        replace_the_worker()


def test_a_run_ends_if_every_worker_stays_paused(threads, monkeypatch):
    monkeypatch.setattr(watch, "LOOK_SECONDS", 0)
    monkeypatch.setattr(watch, "PAUSED_SECONDS", 0)
    client, cluster = threads
    watching = watch.Watch(client, patience=60)
    watching.look()
    cluster.workers[0].memory_manager.memory_pause_fraction = 1e-9
    with pytest.raises(SinglqError, match="kept every worker paused"):
        wait_until(watching.look, "the pause", 30)


def test_mismatched_versions_are_shown(tmp_path, servers, caplog):
    other = tmp_path / "site" / "toolz-0.4711.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Name: toolz\nVersion: 0.4711\n")
    servers.add_worker("--no-nanny", env={"PYTHONPATH": f"{other.parent}:{CHECKOUT}"})
    do_stages(write_troubled_study(tmp_path, "sound", seeds=1), servers.address)
    shown = caplog.text
    assert shown.count("Mismatched versions") == 1
    assert "0.4711" in shown
