"""The workflow under Snakemake, in a checkout and installed."""

import shutil
import sys

import pytest

from tests.support.commands import copy_checkout, edit, run
from tests.support.studies import (
    SMALL,
    SMALL_POINTS,
    counts_of,
    do_stages,
    numbers_of,
    results_of,
    write_study,
)

TINY = {"family": "nilpotent", "method": ["paper", "staircase"], "n": 3, "delta": 1e-9, "seeds": 2}


def changed_times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_another_study_runs_alone_and_once(tmp_path, local_numbers):
    checkout, study = copy_checkout(tmp_path / "checkout"), write_study(tmp_path)

    def snakemake(*flags):
        return run("snakemake", "--cores", "2", *flags, "--configfile", study, cwd=checkout)

    plan = snakemake("--dry-run")
    assert "compute_points" in plan
    assert "table1" not in plan
    assert not (tmp_path / "results").exists()

    assert f"{SMALL_POINTS}/{SMALL_POINTS} points, 0 cached" in snakemake()
    assert numbers_of(study).identical(local_numbers)
    assert not (checkout / "results").exists()
    assert {path.name for path in (tmp_path / "results").iterdir()} == {"cache", "s"}

    before = changed_times(tmp_path / "results")
    assert "Nothing to be done" in snakemake()
    assert "Nothing to be done" in run("singlq", "run", study, cwd=tmp_path)
    snakemake("--report", tmp_path / "snakemake.html")
    assert changed_times(tmp_path / "results") == before
    assert "fits.csv" in (tmp_path / "snakemake.html").read_text()


def test_a_bad_study_stops_snakemake_with_its_cause(tmp_path):
    checkout = copy_checkout(tmp_path / "checkout")
    study = write_study(tmp_path, TINY | {"family": "nilpotnet"})
    output = run("snakemake", "--cores", "1", "--configfile", study, cwd=checkout, code=1)
    assert "s.yaml: sweeps.a.family: unknown name 'nilpotnet'; did you mean 'nilpotent'?" in output


def test_only_an_edit_to_the_numerical_code_recomputes(tmp_path, scheduler):
    checkout, study = copy_checkout(tmp_path / "checkout"), write_study(tmp_path, TINY)
    do_stages(study, scheduler, last="report")
    paper = checkout / "singlq" / "core" / "paper.py"

    def rerun():
        return run("singlq", "run", study, cwd=tmp_path, env={"PYTHONPATH": str(checkout)})

    edit(paper, "# The two products", "# Both products")
    edit(paper, '"""Run the recursion', '"""Follow the recursion')
    assert "Nothing to be done" in rerun()
    edit(checkout / "singlq" / "report" / "style.py", "#0072B2", "#0072B3")
    rerun()
    assert counts_of(study) == (0, 4, 0)
    edit(paper, "< 1e150", "< 1e149")
    rerun()
    assert counts_of(study) == (2, 2, 0)  # the points of the other method stay


def test_a_grown_grid_computes_only_its_new_points(tmp_path, scheduler, local_numbers):
    sweep = SMALL | {"n": [5], "delta": [1e-10], "seeds": [1]}
    known = 0
    for key in "method", "delta", "n", "seeds":
        sweep[key] = SMALL[key]
        plan = do_stages(study := write_study(tmp_path, sweep), scheduler)
        assert (plan.tally.computed, plan.tally.cached) == (plan.study.size - known, known)
        known = plan.study.size
    # Other grids, batches and workers have made these points, and they are the same to the bit.
    assert numbers_of(study).identical(local_numbers)

    shutil.rmtree(results_of(study))
    no_cluster = "tcp://127.0.0.1:0"
    assert do_stages(write_study(tmp_path, name="other"), no_cluster).tally.cached == SMALL_POINTS


def test_a_point_that_two_sweeps_share_is_computed_once(tmp_path, scheduler):
    study = write_study(tmp_path, sweeps={"a": TINY, "b": TINY | {"n": [3, 4]}})
    tally = do_stages(study, scheduler, last="dataset-b").tally
    assert (tally.computed, tally.cached) == (8, 4)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(tmp_path, source):
    checkout, site = copy_checkout(tmp_path / "checkout"), tmp_path / "site"
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-build-isolation", "--no-index"),
    )
    if source == "wheel":
        run(*pip, "wheel", *offline, checkout, cwd=tmp_path)
        (package,) = tmp_path.glob("singlq-*.whl")
    else:
        commit = "git -c user.name=test -c user.email=test@localhost commit --quiet --message test"
        run("sh", "-c", f"git init --quiet && git add . && {commit}", cwd=checkout)
        package = f"git+{checkout.as_uri()}"
    run(*pip, "install", *offline, "--target", site, package, cwd=tmp_path)
    shutil.rmtree(checkout)

    study = write_study(tmp_path / "my studies", TINY)
    run(site / "bin" / "singlq", "run", study, cwd=study.parent, env={"PYTHONPATH": str(site)})
    assert counts_of(study) == (4, 0, 0)
    assert (site / "singlq" / "bundled" / "Snakefile").exists()
