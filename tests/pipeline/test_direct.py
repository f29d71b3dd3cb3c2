"""`singlq.run`, `singlq.open_results` and `singlq report`."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client
from threadpoolctl import threadpool_info, threadpool_limits

import singlq
from singlq.execute import workers
from singlq.execute.clusters import connection as cluster
from singlq.pipeline import direct
from tests.support.commands import background, group_of, run, wait_until
from tests.support.studies import (
    SMALL,
    SMALL_POINTS,
    do_stages,
    numbers_of,
    run_workflow,
    write_study,
    write_troubled_study,
)

TINY = {"family": "rank_one_cost", "n": 4, "delta": 1e-9, "seeds": 2}
SCRIPT = """
import singlq

def lag(rate):
    return singlq.Problem([[-rate]], [[1]], [[1]])

sweep = {"family": "lag", "parameters": {"rate": [1, 2]}, "seeds": 1}
study = {"name": "s", "families": {"lag": {"python": lag}}, "sweeps": {"a": sweep}}
print("computed", singlq.run(study, cores=1).run["computed"])
"""


def visible(folder):
    names = [path.relative_to(folder) for path in folder.rglob("*")]
    return {name for name in names if name.parts[0] != "logs" and "/." not in f"/{name}"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The results of a study with one failed point, which are not to be changed."""
    study = write_troubled_study(tmp_path_factory.mktemp("finished"), "raising")
    with pytest.warns(UserWarning, match="1 points? failed"):
        return singlq.run(study, cores=1)


def test_the_same_files_and_cache_as_the_command_line(tmp_path, local_numbers):
    study = write_study(tmp_path / "python")
    with threadpool_limits(2):
        threads = threadpool_info()
        results = singlq.run(study)
        assert threadpool_info()[: len(threads)] == threads
    assert results.run["computed"] == SMALL_POINTS
    assert numbers_of(study).identical(local_numbers)  # which are from Dask's workers
    assert run_workflow(study) == do_stages(study, last="report").jobs == set()
    assert singlq.run(study).run["computed"] == 0

    other = write_study(tmp_path / "command", output=str(tmp_path / "python" / "results"), name="t")
    run_workflow(other)
    opened = singlq.open_results(tmp_path / "python" / "results" / "t")
    assert opened.run["cached"] == SMALL_POINTS
    assert visible(opened.folder) == visible(results.folder)
    assert opened["a"].equals(results["a"])
    for table in "fits", "recovery", "breakdown", "safe_tol":
        pd.testing.assert_frame_equal(getattr(opened, table), getattr(results, table))


def test_earlier_results_outlast_the_next_run(tmp_path):
    study = {"name": "s", "sweeps": {"a": TINY | {"seeds": [5, 6]}}}
    first = singlq.run(study, output=tmp_path)
    second = singlq.run(study | {"sweeps": {"a": TINY | {"seeds": [4, 5, 6]}}}, output=tmp_path)
    assert first["a"].angle.equals(second["a"].angle.sel(seed=[5, 6]))
    assert singlq.run(study, output=tmp_path, recompute="a").run["computed"] == 2


def test_a_cluster_takes_over_from_the_driver_and_serves_every_sweep(
    tmp_path, local_numbers, monkeypatch
):
    started, connect = [], cluster.connect
    monkeypatch.setattr(cluster, "connect", lambda *args: started.append(args) or connect(*args))
    monkeypatch.setattr(workers, "ALONE_SECONDS", 1e-9)
    study = write_study(tmp_path, sweeps={"a": SMALL, "b": TINY})
    assert do_stages(study).tally.computed == SMALL_POINTS + 2
    assert len(started) == 1
    assert numbers_of(study).identical(local_numbers)


@pytest.mark.parametrize("command", ["python script.py", "python - < script.py"])
def test_a_script_needs_no_guard_and_leaves_no_process(tmp_path, command):
    (tmp_path / "script.py").write_text(SCRIPT)
    with background("sh", "-c", command, cwd=tmp_path) as process:
        assert process.wait(120) == 0, process.log.read_text()
        wait_until(lambda: not group_of(process), "every process to end", 5)
    *progress, last = process.log.read_text().splitlines()
    assert last == "computed 2"
    assert "a: 2/2 points" in progress[-1]


def test_the_users_own_client_is_used_and_left_open(tmp_path, scheduler):
    with Client(scheduler, set_as_default=False) as client:
        nowhere = {"class": "absent.Cluster"}
        results = singlq.run(write_study(tmp_path, TINY, cluster=nowhere), scheduler=client)
        assert results.run["computed"] == 2
        assert client.submit(abs, -1).result() == 1
    with pytest.raises(singlq.InputError, match="closed"):
        singlq.run(write_study(tmp_path, TINY), scheduler=client)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"study": [TINY]}, "a path or a dict, not list"),
        ({"study": "absent.yaml"}, "absent.yaml"),
        ({"cores": 0}, "at least 1"),
        ({"scheduler": 8786}, "an address or a distributed.Client"),
        ({"recompute": "b"}, "no sweep 'b'"),
    ],
)
def test_bad_arguments(tmp_path, arguments, message):
    with pytest.raises(singlq.InputError, match=message):
        singlq.run(**{"study": write_study(tmp_path, TINY)} | arguments)
    assert not (tmp_path / "results").exists()


def test_results_show_their_cautions_as_text(finished):
    assert "=<script>" in repr(finished)
    assert "=&lt;script&gt;" in finished._repr_html_()
    assert finished.report.read_text().startswith("<!doctype")
    with pytest.raises(KeyError, match="choose from a"):
        finished["b"]
    with pytest.raises(singlq.InputError, match=r"holds no dataset .* did you mean .*results/s\?"):
        singlq.open_results(finished.folder.parent)


def test_the_report_from_the_datasets_alone(tmp_path, finished):
    shutil.copytree(finished.folder / "a.zarr", tmp_path / "sent" / "a.zarr")
    assert singlq.open_results(tmp_path / "sent").run["failed"] == 1
    output = run("singlq", "report", "sent", cwd=tmp_path)
    assert "15 cached, 1 failed" in output
    assert visible(tmp_path / "sent") | {Path("run.json")} == visible(finished.folder)
    for table in finished.folder.glob("*.csv"):
        assert (tmp_path / "sent" / table.name).read_text() == table.read_text()
    assert "ArithmeticError" in (tmp_path / "sent" / "report.html").read_text()


@pytest.mark.parametrize("harm", ["steps/c", "status/c", "zarr.json"])
def test_a_damaged_dataset_replaces_no_result(tmp_path, finished, harm):
    folder = shutil.copytree(finished.folder, tmp_path / "copy")
    (folder / "a.zarr" / harm).rename(tmp_path / "lost")
    with pytest.raises(singlq.InputError, match=r"a\.zarr .* running its study makes it again"):
        direct.report(str(folder))
    assert (folder / "fits.csv").read_text() == (finished.folder / "fits.csv").read_text()
