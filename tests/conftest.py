import os
import shutil
import signal

import pytest

from tests.support.commands import CHECKOUT
from tests.support.installing import install_wheel
from tests.support.servers import DaskServers
from tests.support.studies import do_stages, numbers_of, write_study

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of a running scheduler with one worker, for tests that harm neither."""
    with DaskServers(tmp_path_factory.mktemp("dask")) as servers:
        servers.add_worker()
        yield servers.address


@pytest.fixture(scope="session")
def local_numbers(tmp_path_factory):
    """The small study's dataset, from a LocalCluster of two workers."""
    study = write_study(tmp_path_factory.mktemp("local"), cluster={"class": "local"})
    do_stages(study, cores=2)
    return numbers_of(study)


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """The environment in which singlq is that of a wheel."""
    return {"PYTHONPATH": str(install_wheel(tmp_path_factory.mktemp("wheel")))}


@pytest.fixture
def with_slurm():
    tools = ("munged", "slurmctld", "slurmd", "sbatch", "unshare", "ip")
    if absent := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"Slurm cannot start: {', '.join(absent)} is not installed")
    if os.geteuid() != 0:
        pytest.skip("Slurm cannot start: it needs root, for a network namespace of its own")
    return "unshare", "--net", CHECKOUT / "tests" / "support" / "with_slurm.sh"
