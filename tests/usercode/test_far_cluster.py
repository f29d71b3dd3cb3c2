"""On a running cluster whose worker outlives each edit, and sees none of the driver's files."""

import shutil
import subprocess

import pytest

from tests.support.servers import DaskServers
from tests.usercode.runs import either, hangs_at_seven, peak_of_a_leak, run, study_of


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    """The cluster's address, the driver's own folder, and the worker's."""
    hidden, own = tmp_path_factory.mktemp("driver"), tmp_path_factory.mktemp("cluster")
    script = 'mount -t tmpfs none "$0" && exec "$@"'
    apart = "unshare", "--map-root-user", "--mount", "sh", "-c", script, hidden
    if not shutil.which("unshare") or subprocess.run([*apart, "true"]).returncode:
        pytest.skip("no worker can be given a mount namespace of its own here")
    with DaskServers(own) as servers:
        servers.add_worker("--no-nanny", "--memory-limit=500MB", launcher=apart, env={"K": "5"})
        yield servers.address, hidden, own


@pytest.fixture
def folder(far, request):
    (path := far[1] / request.node.name).mkdir()
    return path


@either
def test_an_edit_to_a_package_elsewhere_is_noticed(far, folder, monkeypatch, kind):
    (package := folder / "project" / "models").mkdir(parents=True)
    (package / "fam.py").write_text("from models.consts import K")
    monkeypatch.syspath_prepend(package.parent)
    text = f"""
def model():
    from models.fam import K
    assert not os.path.exists({str(folder)!r})
    return Problem(K, 1, 1)
"""
    for K, seeds in (1, 2), (22, 4):
        (package / "consts.py").write_text(f"K = {K}")
        assert run(study_of(kind, folder, text, seeds=seeds), far[0]).entry == [K] * seeds


@either
def test_recompute_takes_an_edit_that_the_worker_has_outlived(far, folder, kind):
    """An installed package is in no key, and a worker would keep what it has imported."""
    (library := far[2] / kind / "site-packages").mkdir(parents=True)
    text = f"""
def model():
    import sys
    sys.path.append({str(library)!r})
    import installed
    return Problem(installed.K, 1, 1)
"""
    (library / "installed.py").write_text("K = 1")
    assert run(study_of(kind, folder, text, seeds=4), far[0]).entry == [1] * 4
    (library / "installed.py").write_text("K = 22")
    assert run(study_of(kind, folder, text), far[0], recompute=["a"]).entry == [22] * 2
    grown = run(study_of(kind, folder, text, seeds=4), far[0])
    assert (grown.entry, grown.computed) == ([22] * 4, 2)
    (library / "installed.py").write_text("K = 333")  # this one, a recheck must find
    assert run(study_of(kind, folder, text, seeds=5), far[0]).entry == [333] * 5


def test_what_only_the_worker_can_read(far, folder, monkeypatch):
    monkeypatch.setattr("singlq.execute.workers.FREE_SECONDS", 0)
    text = "model = lambda: Problem(np.loadtxt('k.txt') * int(os.environ['K']), 1, 1)"
    for k, seeds in (1, 2), (2, 3):
        (far[2] / "worker1" / "k.txt").write_text(str(k))
        found = run(study_of("file", folder, text, seeds=seeds), far[0])
        assert (found.entry, found.cautions) == ([5 * k] * seeds, [])
    monkeypatch.setenv("K", "6")
    caution, *_ = run(study_of("file", folder, text), far[0]).cautions
    assert "variable K, which a worker has in another state" in caution


@either
def test_a_point_that_hangs(far, folder, monkeypatch, caplog, kind):
    hangs_at_seven(kind, folder, monkeypatch, caplog, far[0], flag=far[2] / f"go-{kind}")
    text = "model = lambda seed: Problem(sum(range(10**12 * seed)), 1, 1)"
    found = run(study_of(kind, folder, text, timeout=1, measures=[]), far[0])
    assert found.status == ["ok", "failed: it took longer than its timeout of 1 s"]


@either
def test_a_leak_stays_within_the_workers_memory(far, folder, kind):
    assert peak_of_a_leak(kind, folder, far[2] / f"memory-{kind}", far[0]) < 500e6
