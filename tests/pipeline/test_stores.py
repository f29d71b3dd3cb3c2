"""Results at a URL: written by workers that reach it, or else by the driver, and read in place."""

import shutil

import pytest
import s3fs

import singlq
from singlq.execute import workers
from singlq.pipeline import direct
from tests.support.commands import run
from tests.support.servers import DaskServers, ftp_server, s3_server
from tests.support.studies import SMALL_POINTS, do_stages, numbers, numbers_of, write_study

# A program in which even the smallest dataset is the workers' to write and to sum up.
WITH_WORKERS = """
import sys, singlq.execute.workers, singlq.store.storage
singlq.execute.workers.ALONE_POINTS = 0
write = singlq.store.storage.Folder.write
def noted(folder, name, *rest, **more):
    print("The driver wrote", name)
    write(folder, name, *rest, **more)
singlq.store.storage.Folder.write = noted
singlq.run("s.yaml", scheduler=sys.argv[1])
"""


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("server")) as env:
        options = {"key": "a", "secret": "b", "endpoint_url": env["FSSPEC_S3_ENDPOINT_URL"]}
        s3fs.S3FileSystem(**options).mkdir("bucket")
        yield env, options


def test_s3_with_workers_that_write(tmp_path, s3, local_numbers):
    env, options = s3
    write_study(tmp_path, output="s3://bucket/written")
    with DaskServers(tmp_path / "dask") as servers:
        servers.add_worker("--no-nanny", env=env)
        output = run("python", "-c", WITH_WORKERS, servers.address, cwd=tmp_path, env=env)
    assert "The driver wrote a.zarr/zarr.json" in output
    assert ".block" not in output and "angle/c/" not in output
    stored = numbers("s3://bucket/written/s/a.zarr", storage_options=options)
    assert stored.identical(local_numbers)


def test_s3_with_workers_that_have_no_credentials(tmp_path, s3, scheduler, local_numbers):
    env, options = s3
    files, store = s3fs.S3FileSystem(**options), "s3://bucket/out/s/a.zarr"
    study = write_study(tmp_path, output="s3://bucket/out")
    output = run("python", "-c", WITH_WORKERS, scheduler, cwd=tmp_path, env=env)
    assert ".block" in output and "angle/c/" in output
    assert numbers(store, storage_options=options).identical(local_numbers)

    files.rm("bucket/out/s/fits.csv")
    command = ("singlq", "run", study, "--scheduler", scheduler)
    output += run(*command, cwd=tmp_path, env=env)
    opening = "import singlq; print(len(singlq.open_results('s3://bucket/out/s').fits))"
    assert int(run("python", "-c", opening, cwd=tmp_path, env=env).split()[-1]) > 0

    # On another machine, with a chunk gone, the bucket's cache is enough.
    shutil.rmtree(env["XDG_CACHE_HOME"])
    files.rm(files.find(f"{store}/steps/c"))
    output += run(*command, cwd=tmp_path, env=env)
    assert f"0 computed, {SMALL_POINTS} cached" in output
    files.invalidate_cache()
    assert numbers(store, storage_options=options).identical(local_numbers)

    output += run(*command, "--output", "s3://absent/out", cwd=tmp_path, env=env, code=1)
    assert "s3://absent/out/cache" in output
    written = [output.encode(), *files.cat("bucket", recursive=True, on_error="omit").values()]
    written += [file.read_bytes() for file in tmp_path.rglob("logs/*.log")]
    assert not [content for content in written if b"-4711" in content]


def test_ftp_is_written_by_workers_and_read_in_place(
    tmp_path, scheduler, local_numbers, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "staging"))
    monkeypatch.setattr(workers, "ALONE_POINTS", 0)
    with ftp_server(tmp_path / "server") as url:
        singlq.run(write_study(tmp_path, output=f"{url}/deep/down"), scheduler=scheduler)
        monkeypatch.undo()
        files, record = direct.report(f"{url}/deep/down/s")
        opened = singlq.open_results(f"{url}/deep/down/s")
        assert opened["a"].angle.equals(local_numbers.angle)
    assert record["computed"] == SMALL_POINTS
    for folder in files.folder, opened.folder, tmp_path / "staging":
        assert list(folder.rglob("fits.csv")) and not list(folder.rglob("angle"))
    assert numbers(tmp_path / "server/deep/down/s/a.zarr").identical(local_numbers)


def test_a_local_url_is_a_folder(tmp_path, local_numbers):
    do_stages(study := write_study(tmp_path, output=f"local://{tmp_path}/results"))
    assert numbers_of(study).identical(local_numbers)
