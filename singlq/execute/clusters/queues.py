"""Ask a batch system what has become of some jobs, which dask-jobqueue cannot."""

from __future__ import annotations

import re
import subprocess
from contextlib import suppress
from pathlib import Path

from singlq.study.secrets import redact

ANSWER_SECONDS = 30
LOG_LINES = 20
_LOG_BYTES = 4000
_SLURM_ENDS = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
)


def ended_jobs(system: str, ids: list[str]) -> dict[str, str]:
    """The state of each job that has surely ended. Only Slurm and PBS are asked."""
    if system == "slurm":
        # Slurm lists a job for five minutes after its end. One that it does not list at all may
        # have gone to another cluster.
        options = "--all", "--noheader", "--states=all", "--format=%i %T"
        rows = re.findall(
            r"^(\d+) (\w+)$", _ask("squeue", *options, f"--jobs={','.join(ids)}"), re.M
        )
        return {job: state for job, state in rows if job in ids and state in _SLURM_ENDS}
    if system == "pbs":
        answer = _ask("qstat", "-f", *ids)
        gone = re.findall(r"Unknown Job Id\D*(\d+)", answer)
        gone += re.findall(r"(\d+)\S* Job has finished", answer)
        states = re.findall(r"^Job Id: (\d+).*?job_state = (\w)", answer, re.M | re.S)
        gone += [job for job, state in states if state in "CF"]
        return {job: "finished" for job in ids if job in gone}
    return {}


def end_of_log(system: str, job_id: str, log_directory: str | None) -> str:
    """The last lines that a job wrote, under the name of their file."""
    named = re.compile(rf"(^|[-.][eo]?){re.escape(job_id)}(\..*(out|err|OU|ER)|$)")
    files = [file for file in Path(log_directory or ".").glob("*") if named.search(file.name)]
    if system == "slurm":  # the job's directives may have put them elsewhere
        account = _ask("scontrol", "show", "job", job_id)
        given = [Path(name) for name in re.findall(r"^\s*Std(?:Err|Out)=(.+)$", account, re.M)]
        files = [file for file in given if file.is_file()] or files
    parts = []
    for file in sorted(set(files)):
        with suppress(OSError), file.open("rb") as stream:
            stream.seek(max(0, file.stat().st_size - _LOG_BYTES))
            if lines := stream.read().decode(errors="replace").splitlines()[-LOG_LINES:]:
                parts += [f"{file} ends:", *(f"    {line}" for line in lines)]
    return redact("\n".join(parts)) or "Its log is empty, or cannot be found from this machine"


def _ask(*command: str) -> str:
    """Nothing, if the batch system does not answer."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=ANSWER_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout + done.stderr
