"""singlq installed outside the checkout: its command, and its rules in another workflow."""

import json
import os
import signal

import yaml

from tests.support.commands import background, copy_checkout, group_of, run, wait_until
from tests.support.installing import install
from tests.support.studies import (
    blocks_of,
    counts_of,
    results_of,
    write_study,
    write_troubled_study,
)

TINY = {"family": "nilpotent", "n": 3, "delta": 1e-9, "seeds": 4}

HOST = """
import singlq

configfile: "host.yaml"

module study:
    snakefile: singlq.SNAKEFILE
    config: config

use rule * from study as singlq_*

rule count_seeds:
    input: "results/s/a.zarr"
    output: "seeds.txt"
    run:
        import xarray
        seeds = xarray.open_zarr(input[0]).sizes["seed"]
        Path(output[0]).write_text(f"{config['greeting']} {seeds}")
"""


def write_host(folder, **config):
    (folder / "Snakefile").write_text(HOST)
    (folder / "host.yaml").write_text(yaml.safe_dump({"greeting": "hello"} | config))


def test_the_command_from_git(tmp_path):
    checkout = copy_checkout(tmp_path / "checkout")
    commit = "git -c user.name=test -c user.email=test@localhost commit --quiet --message test"
    run("sh", "-c", f"git init --quiet && git add . && {commit}", cwd=checkout)
    site = install(f"git+{checkout.as_uri()}", tmp_path)
    study = write_study(tmp_path / "my studies", TINY)
    run(site / "bin" / "singlq", "run", study, cwd=study.parent, env={"PYTHONPATH": str(site)})
    assert counts_of(study) == (4, 0, 0)


def test_a_module_whose_config_is_the_study_and_the_hosts_too(tmp_path, wheel):
    command = ("snakemake", "--cores", "1", "--force-use-threads", "seeds.txt")
    for seeds in 2, 3:
        write_host(tmp_path, name="s", sweeps={"a": TINY | {"seeds": seeds}}, ouput="elsewhere")
        output = run(*command, cwd=tmp_path, env=wheel)
        assert (tmp_path / "seeds.txt").read_text() == f"hello {seeds}"
    assert "a: 3/3 points, 2 cached" in output
    assert "ignores 'ouput'; did you mean 'output'?" in output


def test_jobs_in_processes_of_their_own_count_and_survive_a_failed_point(
    tmp_path, wheel, scheduler
):
    study = write_troubled_study(tmp_path, "raising")
    write_host(tmp_path, study="s.yaml", scheduler=scheduler)
    run("snakemake", "--cores", "2", "singlq_all", cwd=tmp_path, env=wheel)
    assert counts_of(study) == (15, 0, 1)
    (failure,) = json.loads((results_of(study) / "run.json").read_text())["failures"]
    assert failure["reason"].startswith("ArithmeticError")


def test_an_interrupt_reaches_a_job_in_a_process_of_its_own(tmp_path, scheduler):
    study = write_troubled_study(tmp_path, "slow", seeds=2000)
    write_host(tmp_path, study="s.yaml", scheduler=scheduler, output="results")
    with background("snakemake", "--cores", "1", "seeds.txt", cwd=tmp_path) as process:
        wait_until(lambda: blocks_of(study), "the first block")
        os.killpg(process.pid, signal.SIGINT)
        wait_until(lambda: not group_of(process), "the job to end", 30)
    (tmp_path / "hurry").touch()
    assert "interrupted" in (results_of(study) / "logs" / "compute_points-a.log").read_text()
