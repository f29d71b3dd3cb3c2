"""Jobs that end before a worker connects. Slurm is real, and a script answers for PBS."""

import os

from singlq.execute.clusters.queues import end_of_log, ended_jobs
from tests.support.commands import run
from tests.support.studies import counts_of, write_study

QSTAT = """\
#!/bin/sh
printf 'Job Id: 11.head\\n    job_state = Q\\n\\nJob Id: 12.head\\n    job_state = C\\n'
echo 'qstat: 13.head Job has finished, use -x or -H to obtain historical job information' >&2
echo 'qstat: Unknown Job Id 14.head' >&2
exit 153
"""


def test_only_a_job_that_has_surely_ended_counts(tmp_path, monkeypatch):
    ids = ["11", "12", "13", "14", "15"]
    monkeypatch.setenv("PATH", str(tmp_path))
    assert ended_jobs("pbs", ids) == ended_jobs("slurm", ids) == {}
    (tmp_path / "qstat").write_text(QSTAT)
    os.chmod(tmp_path / "qstat", 0o755)
    assert list(ended_jobs("pbs", ids)) == ["12", "13", "14"]


def test_the_log_is_the_jobs_own_and_holds_no_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("A_TOKEN", "not-for-logs")
    (tmp_path / "12.head.ER").write_text("early\n" * 9999 + "no python for not-for-logs\n")
    for other in "112.head.ER", "dask-worker.e123", "12.csv":
        (tmp_path / other).write_text("another's")
    text = end_of_log("pbs", "12", str(tmp_path))
    assert text.endswith("no python for ***")
    assert len(text.splitlines()) == 21


def test_a_slurm_job_that_dies_early_is_replaced_and_many_end_the_run(tmp_path, with_slurm):
    """Only the second job starts its worker, so the first study ends well and the other cannot."""
    prologue = '[ $SLURM_JOB_ID = 2 ] || { echo "no module python for $SLURM_JOB_ID"; exit 1; }'
    job = {"cores": 1, "memory": "2GB", "job_script_prologue": [prologue]}
    cluster = {"class": "slurm", "wait": 120, "options": job}
    sweep = {"family": "nilpotent", "n": 3, "delta": 1e-9, "seeds": 1}
    first = write_study(tmp_path, sweep, "first", cluster=cluster | {"workers": 1})
    adapt = {"adapt": {"maximum": 1}}
    write_study(tmp_path, sweep | {"n": 4}, "second", cluster=cluster | adapt)
    script = "singlq run first.yaml && { singlq run second.yaml; echo exit code $?; }"
    output = run(*with_slurm, "sh", "-c", script, cwd=tmp_path)
    assert "job 1 ended (FAILED) before a worker connected, and is replaced" in output
    assert counts_of(first) == (1, 0, 0)
    _, ending = output.split("3 jobs in a row ended before a worker connected")
    assert "no module python for 5" in ending
    assert "exit code 1\nSlurm ran 5 jobs, and none is left" in ending
