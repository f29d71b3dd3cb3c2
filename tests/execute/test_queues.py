"""Slurm is asked for real in tests/pipeline/test_clusters.py. Here a script answers for PBS."""

import os

from singlq.execute.clusters.queues import end_of_log, ended_jobs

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
