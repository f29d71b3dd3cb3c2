"""The same study gives the same dataset wherever it runs and wherever it is kept."""

import os
import resource

import psutil
import pytest
import yaml

from singlq import SinglqError
from singlq.execute.clusters import connection as cluster
from singlq.study.schema import ClusterSection
from tests.support.commands import CHECKOUT, background, copy_checkout, edit, run, wait_until
from tests.support.servers import DaskServers, free_port, write_certificate
from tests.support.studies import (
    SMALL,
    blocks_of,
    do_stages,
    numbers_of,
    run_workflow,
    write_study,
    write_troubled_study,
)


def test_a_running_scheduler_by_address(tmp_path, scheduler, local_numbers):
    study = write_study(tmp_path)
    do_stages(study, scheduler)
    assert numbers_of(study).identical(local_numbers)


def test_tls_by_scheduler_file_and_by_dasks_own_settings(tmp_path, local_numbers, monkeypatch):
    certificate = write_certificate(tmp_path / "certificate.pem")
    with DaskServers(tmp_path / "dask", certificate) as servers:
        servers.add_worker()
        assert servers.address.startswith("tls://127.0.0.1:")
        tls = {"ca_file": "../certificate.pem", "cert": "../certificate.pem"}
        by_file = write_study(
            tmp_path / "file", cluster={"scheduler_file": "../dask/scheduler.json", "tls": tls}
        )
        do_stages(by_file)

        by_settings = write_study(tmp_path / "settings")
        monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
        with pytest.raises(SinglqError, match="cannot reach the scheduler at tls://"):
            do_stages(by_settings, servers.address)
        keys = ("CA_FILE", "CLIENT__CERT")
        env = {f"DASK_DISTRIBUTED__COMM__TLS__{key}": str(certificate) for key in keys}
        run("singlq", "run", by_settings, "--scheduler", servers.address, cwd=tmp_path, env=env)
    assert numbers_of(by_file).identical(local_numbers)
    assert numbers_of(by_settings).identical(local_numbers)


def test_an_adaptive_cluster_by_its_class_name_is_stopped(tmp_path, local_numbers):
    section = {"class": "distributed.LocalCluster", "adapt": {"minimum": 0, "maximum": 2}}
    study = write_study(tmp_path, cluster=section)
    do_stages(study)
    assert numbers_of(study).identical(local_numbers)
    commands = [" ".join(child.cmdline()) for child in psutil.Process().children()]
    assert not [command for command in commands if "spawn_main" in command]


def test_a_local_cluster_stays_on_loopback_and_may_open_many_files(tmp_path):
    limits = _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))
    try:
        with cluster.connect(ClusterSection(), 1, tmp_path) as client:
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] == min(hard, 65_536)
            processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
            sockets = [socket for process in processes for socket in process.net_connections()]
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] == 1024
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_slurm_jobs_that_end_are_replaced(tmp_path, with_slurm):
    """benchmarks/walltime.py does this with real walltimes, which are a minute at least."""
    job = {"cores": 2, "processes": 2, "memory": "2GB"}
    cluster = {"class": "slurm", "workers": 2, "wait": 60, "options": job}
    study = write_troubled_study(tmp_path, "waiting", cluster=cluster)
    script = """
        singlq run s.yaml &
        until [ -e started ]; do sleep 0.1; done
        scancel 1
        until grep -qs CANCELLED slurm-1.out; do sleep 0.1; done
        touch hurry && wait $!
    """
    env = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "2s"}
    output = run(*with_slurm, "sh", "-c", script, cwd=tmp_path, env=env)
    assert "Slurm ran 2 jobs, and none is left" in output
    assert (numbers_of(study).status == "ok").all()


def test_slurm_with_the_shipped_example(tmp_path, with_slurm, local_numbers):
    example = yaml.safe_load((CHECKOUT / "config" / "slurm.yaml").read_text())
    study = write_study(tmp_path / "config", cluster=example["cluster"])
    output = run(*with_slurm, "singlq", "run", "config/s.yaml", cwd=tmp_path)
    assert "Slurm ran 2 jobs, and none is left" in output
    assert numbers_of(study).identical(local_numbers)


def test_workers_with_other_code_are_refused_early_or_late(tmp_path):
    other = copy_checkout(tmp_path / "other")
    edit(other / "singlq" / "families" / "noise.py", "return direction", "return -direction")
    with DaskServers(tmp_path / "dask") as servers:
        servers.add_worker()
        late = write_troubled_study(tmp_path / "late", "slow", seeds=5000)
        command = ("singlq", "run", late, "--scheduler", servers.address)
        with background(*command, cwd=late.parent) as process:
            wait_until((late.parent / "started").exists, "the first point")
            servers.add_worker(env={"PYTHONPATH": str(other)})
            assert process.wait(60) == 1
        assert "does not run the driver's code" in process.log.read_text()

        early = write_study(tmp_path / "early")
        with pytest.raises(SinglqError, match=r"worker at tcp://.* does not run the driver's code"):
            do_stages(early, servers.address)
        assert not blocks_of(early)


def test_a_point_too_large_for_its_worker_is_refused(tmp_path, scheduler):
    study = write_study(tmp_path, sweeps={"small": SMALL, "a": SMALL | {"n": [3, 500_000]}})
    for place in None, scheduler:
        with pytest.raises(SinglqError, match=r"s.yaml: sweeps.a.n: .* 500,000 needs about .* GB"):
            do_stages(study, place)
    with pytest.raises(SystemExit, match="1"):
        run_workflow(study)
    assert not blocks_of(study)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"scheduler_file": "absent.json"}, "absent.json does not exist"),
        ({"class": "os.system"}, "no Dask cluster class"),
        ({"class": "absent.Cluster"}, "cannot load absent.Cluster"),
        ({"class": "slurm", "options": {"cores": 1, "memory": "1GB", "token": "t-4711"}}, "start"),
    ],
)
def test_a_cluster_that_cannot_be_had(tmp_path, monkeypatch, section, message):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with pytest.raises(SinglqError, match=message) as caught:
        do_stages(write_study(tmp_path, cluster=section))
    assert "-4711" not in str(caught.value)


def test_an_address_with_no_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with pytest.raises(SinglqError, match=r"cannot reach the scheduler at tcp://127\.0\.0\.1"):
        do_stages(write_study(tmp_path), f"tcp://127.0.0.1:{free_port()}")
