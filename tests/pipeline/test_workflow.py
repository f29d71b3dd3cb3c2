"""The workflow under Snakemake, with the habits of its users."""

import re
import shutil
from itertools import pairwise
from textwrap import dedent

import pandas as pd

from singlq.pipeline import tables
from tests.support.commands import CHECKOUT, copy_checkout, edit, run
from tests.support.studies import (
    SMALL,
    SMALL_POINTS,
    counts_of,
    do_stages,
    numbers_of,
    results_of,
    run_workflow,
    write_study,
)

TINY = {"family": "nilpotent", "method": ["paper", "staircase"], "n": 3, "delta": 1e-9, "seeds": 2}
TABLES = {stage.__name__ for stage in tables.STAGES}
SWEEPS = {"resolve_sweep", "compute_points", "build_dataset", "sum_up_dataset"}
PRESENT = {"draw_figures", "write_report"}


def changed_times(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]
    return {path: path.stat().st_mtime_ns for path in files}


def snakemake_on(study, *flags, code=0):
    command = ("snakemake", "--snakefile", CHECKOUT / "Snakefile", *flags, "--configfile", study)
    return run(*command, cwd=study.parent, code=code)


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
    output = snakemake_on(write_study(tmp_path, TINY | {"family": "nilpotnet"}), code=1)
    assert "s.yaml: sweeps.a.family: unknown name 'nilpotnet'; did you mean 'nilpotent'?" in output


def test_only_an_edit_to_the_numerical_code_recomputes(tmp_path, scheduler):
    checkout, study = copy_checkout(tmp_path / "checkout"), write_study(tmp_path, TINY)
    do_stages(study, scheduler, last="report")
    paper = checkout / "singlq" / "core" / "structure" / "paper.py"

    def rerun():
        return run("singlq", "run", study, cwd=tmp_path, env={"PYTHONPATH": str(checkout)})

    edit(paper, "# The two products", "# Both products")
    edit(paper, '"""Run the recursion', '"""Follow the recursion')
    assert "Nothing to be done" in rerun()
    with (checkout / "singlq" / "report" / "figures" / "canvas.py").open("a") as stream:
        stream.write("EDITED = True\n")
    assert "Nothing to be done" not in rerun()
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
    tally = do_stages(study, scheduler, last="points").tally
    assert (tally.computed, tally.cached) == (8, 4)


def test_the_rules_pass_lint_and_read_as_the_pipeline(tmp_path):
    study = write_study(tmp_path)
    assert "good condition" in snakemake_on(study, "--lint")
    graph = snakemake_on(study, "--rulegraph")
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    edges = {(names[tail], names[head]) for tail, head in re.findall(r"(\d+) -> (\d+)", graph)}
    path = ["resolve_sweep", "compute_points", "build_dataset", "sum_up_dataset", "fit_slopes"]
    assert edges >= set(pairwise([*path, "draw_figures", "write_report", "all"]))


def test_a_cluster_executor_is_asked_for_what_a_job_needs(tmp_path):
    """The batch system here notes what each job asks for, and runs it."""
    study = write_study(tmp_path, TINY)
    submit = "echo {rule} {threads} {resources.mem_mb} >> asked.txt; sh >&2"
    flags = "--executor", "cluster-generic", "--cluster-generic-submit-cmd", f"{submit} "
    flags += "--jobs", "2", "--cores", "64", "--seconds-between-status-checks", "1"
    snakemake_on(study, results_of(study) / ".state" / "tallies" / "a.json", *flags)
    asked = pd.read_csv(tmp_path / "asked.txt", sep=" ", names=["threads", "mem_mb"])
    assert asked.threads.to_dict() == {"resolve_sweep": 1, "compute_points": 4}
    assert 500 <= asked.mem_mb["resolve_sweep"] < asked.mem_mb["compute_points"] < 3000
    assert do_stages(study, last="points").tally.cached == 4


def test_a_table_as_the_target_follows_an_edit_to_the_seeds(tmp_path):
    sweep = {"family": "rank_one_cost", "n": 4, "delta": [1e-12, 1e-10, 1e-8], "seeds": 2}
    run_workflow(study := write_study(tmp_path, sweep))
    write_study(tmp_path, sweep | {"seeds": 3})
    shutil.rmtree(tmp_path / ".snakemake")  # and with it all that Snakemake knows of the last run
    fits = results_of(study) / "fits.csv"
    snakemake_on(study, fits)
    assert pd.read_csv(fits).points[0] == 9
    assert run_workflow(study) == TABLES - {"fit_slopes"} | PRESENT
    assert counts_of(study) == (3, 6, 0)


def test_only_what_is_stale_is_made_again(tmp_path):
    study = write_study(tmp_path, sweeps={"a": TINY, "b": TINY | {"n": 4}})
    own = {f"{rule}-{sweep}" for rule in SWEEPS for sweep in "ab"}
    assert run_workflow(study) == {"resolve_study"} | own | TABLES | PRESENT  # each has a log
    assert "4 computed" in (results_of(study) / "logs" / "compute_points-b.log").read_text()
    assert run_workflow(study) == set()

    write_study(tmp_path, sweeps={"a": TINY, "b": TINY | {"n": [4, 5]}})
    assert (
        run_workflow(study)
        == {f"{rule}-b" for rule in SWEEPS - {"resolve_sweep"}} | TABLES | PRESENT
    )
    assert counts_of(study) == (4, 8, 0)

    (results_of(study) / "report.html").unlink()
    assert run_workflow(study) == {"write_report"}
    assert counts_of(study) == (0, 12, 0)

    recovery = results_of(study) / "recovery.csv"
    whole = recovery.read_bytes()
    recovery.write_bytes(whole[:-20])
    run_workflow(study)
    assert recovery.read_bytes() == whole

    write_study(tmp_path, TINY)
    shutil.rmtree(tmp_path / ".snakemake")
    assert run_workflow(study) == TABLES | PRESENT
    assert set(pd.read_csv(recovery).sweep) == {"a"}


def test_an_edit_that_is_undone_after_a_run_from_elsewhere(tmp_path):
    run_workflow(study := write_study(tmp_path, TINY))
    do_stages(write_study(tmp_path, TINY | {"seeds": 3}), last="report")
    run_workflow(write_study(tmp_path, TINY))
    assert numbers_of(study).sizes["seed"] == 2


def test_deleting_all_output_spares_the_cache(tmp_path):
    run_workflow(study := write_study(tmp_path, TINY))
    snakemake_on(study, "--delete-all-output")
    assert [path.name for path in results_of(study).glob("[!.]*")] == ["logs"]
    run_workflow(study)
    assert counts_of(study) == (0, 4, 0)


def test_a_new_table_is_one_function(tmp_path):
    checkout, study = copy_checkout(tmp_path / "checkout"), write_study(tmp_path, TINY)
    page = (CHECKOUT / "CONTRIBUTING.md").read_text()
    for file, text in re.findall(r"^    # In (\S+)\n((?:    .*\n|\n(?=    [^#]))+)", page, re.M):
        with (checkout / file).open("a") as stream:
            stream.write(f"\n\n{dedent(text)}")
    run("singlq", "run", study, cwd=tmp_path, env={"PYTHONPATH": str(checkout)})
    assert list(pd.read_csv(results_of(study) / "largest.csv").method) == ["paper", "staircase"]


def test_a_sweep_is_recomputed_on_demand(tmp_path):
    study = write_study(tmp_path, sweeps={"a": TINY, "b": TINY | {"n": [4, 5]}})
    do_stages(study, last="report")
    output = run("singlq", "run", study, "--recompute", "b", "--recompute=c", cwd=tmp_path, code=1)
    assert "there is no sweep 'c' to recompute" in output
    assert do_stages(study, last="points").tally.computed == 0
    run("singlq", "run", study, "--recompute", "a", cwd=tmp_path)
    assert counts_of(study) == (4, 8, 0)
