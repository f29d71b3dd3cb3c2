"""What singlq asks of each cluster class. None of these tests submits a job or leaves loopback."""

import inspect
import sys
import time
from contextlib import ExitStack

import dask
import pytest

from singlq import InputError, SinglqError
from singlq.execute.clusters import batch_jobs, managed
from singlq.execute.clusters.batch_jobs import job_options, walltime_seconds
from singlq.study.schema import ClusterSection
from tests.support.commands import wait_until

JOB = {"cores": 1, "memory": "1GB"}


def start(stack, **section):
    return managed.start_cluster(ClusterSection(**section), 2, stack)


def stand_in(real, calls):
    """A subclass that does nothing but hold each call against the signature of the real one."""

    def checked(name):
        def method(self, *arguments, **keywords):
            inspect.signature(getattr(real, name)).bind(self, *arguments, **keywords)
            calls[name] = arguments, keywords

        return method

    methods = {name: checked(name) for name in ("__init__", "scale", "adapt", "close")}
    methods |= {"sync": lambda *_: None, "workers": {}}
    # `_adaptive` is on every subclass of Dask's Cluster, whatever its `adapt` takes.
    return type(real.__name__, (real,), methods | {"__del__": lambda _: None, "_adaptive": None})


@pytest.mark.parametrize("size", [{"workers": 3}, {"adapt": {"maximum": 3}}], ids=str)
@pytest.mark.parametrize("name", managed.CLASS_NAMES)
def test_each_named_class_takes_our_calls(monkeypatch, name, size):
    pytest.importorskip(managed.CLASS_NAMES[name].partition(".")[0])
    real, calls = managed.cluster_class(name), {}
    monkeypatch.setattr(managed, "cluster_class", lambda _: stand_in(real, calls))
    with ExitStack() as stack:
        start(stack, **{"class": name}, **size)
    assert "close" in calls
    if "workers" in size:
        assert calls["scale"] == ((3,), {})
    else:
        # Gateway would take any keyword, and fail on it later.
        limits, (_, keywords) = {"minimum": 0, "maximum": 3}, calls["adapt"]
        assert limits.items() <= keywords.items()
        assert (keywords == limits) == (name in ("kubernetes", "gateway"))


def test_a_class_whose_package_is_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_kubernetes.operator", None)
    with pytest.raises(InputError, match=r"cannot load kubernetes: .* install it"):
        managed.cluster_class("kubernetes")


@pytest.mark.parametrize("name", ["slurm", "pbs"])
def test_a_sites_settings_reach_the_scheduler_and_the_job(name):
    managed.cluster_class(name)
    site = {
        f"jobqueue.{name}.scheduler-options": {"host": "127.0.0.1", "idle_timeout": "77s"},
        f"jobqueue.{name}.worker-extra-args": ["--resources", "licence=1"],
        f"jobqueue.{name}.walltime": "02:00:00",
    }
    options = JOB | {"scheduler_options": {"allowed_failures": 7}}
    with dask.config.set(site), ExitStack() as stack:
        cluster = start(stack, **{"class": name}, adapt={"maximum": 1}, options=options)
        scheduler, script = cluster.scheduler, cluster.job_script()
        assert (scheduler.ip, scheduler.idle_timeout) == ("127.0.0.1", 77)
        assert scheduler.allowed_failures == 7
    assert "--lifetime 6825s --lifetime-stagger=75s --resources licence=1" in script


def test_adapting_does_not_cancel_a_queued_job_of_several_workers(tmp_path, monkeypatch):
    job = managed.cluster_class("slurm").job_cls
    queue = tmp_path / "queue"  # in which every job waits for ever
    monkeypatch.setattr(job, "submit_command", f"sh -c 'echo submitted >> {queue}; echo 1'")
    monkeypatch.setattr(job, "cancel_command", f"sh -c 'echo cancelled >> {queue}'")
    monkeypatch.setattr(batch_jobs, "ended_jobs", lambda *_: {})
    options = {"cores": 4, "memory": "1GB", "scheduler_options": {"host": "127.0.0.1"}}
    with dask.config.set({"distributed.adaptive.interval": "20ms"}), ExitStack() as stack:
        start(stack, **{"class": "slurm"}, adapt={"minimum": 1, "maximum": 8}, options=options)
        wait_until(queue.exists, "the job")
        time.sleep(0.5)
        assert queue.read_text() == "submitted\n"


def test_a_refused_job_is_an_error_at_first_and_later_is_tried_again(tmp_path, monkeypatch, caplog):
    job, quota = managed.cluster_class("slurm").job_cls, tmp_path / "quota"
    submit = f"sh -c 'mkdir {quota} 2>&- && echo 1 || ! echo over the quota >&2'"
    monkeypatch.setattr(job, "submit_command", submit)
    monkeypatch.setattr(job, "cancel_command", "true")
    monkeypatch.setattr(batch_jobs, "RESUBMIT_SECONDS", 0)
    monkeypatch.setattr(batch_jobs, "ended_jobs", lambda *_: {})
    options = JOB | {"scheduler_options": {"host": "127.0.0.1"}}
    section = {"class": "slurm", "workers": 2, "options": options}
    with ExitStack() as stack:
        cluster = start(stack, **section)
        wait_until(lambda: "will try again: over the quota" in caplog.text, "a warning")
        quota.rmdir()
        wait_until(lambda: all(each.job_id for each in cluster.workers.values()), "the second job")
    with (
        pytest.raises(SinglqError, match="submit a job: over the quota"),
        ExitStack() as stack,
    ):
        start(stack, **section)


@pytest.mark.parametrize(
    ("system", "walltime", "seconds"),
    [
        ("slurm", 90, 5400),
        ("slurm", "10:30", 630),
        ("slurm", "01:00:00", 3600),
        ("slurm", "2-12", 216_000),
        ("slurm", "1-00:30", 88_200),
        ("slurm", "1-01:01:01", 90_061),
        ("slurm", "UNLIMITED", 0),
        ("pbs", "90", 90),
        ("lsf", "01:30", 5400),
        ("oar", "2", 7200),
        ("htcondor", None, 0),
    ],
)
def test_a_walltime_is_read_as_its_batch_system_does(system, walltime, seconds):
    assert walltime_seconds(system, walltime) == seconds


def test_a_users_own_lifetime_stands():
    own = {"walltime": "01:00:00", "worker_extra_args": ["--lifetime=10m"]}
    assert job_options("slurm", own)["worker_extra_args"] == ["--lifetime=10m"]
